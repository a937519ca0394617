"""Build the data of the page's plots. The browser only scales and draws them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from slopewatch.model.arrays import Floats
from slopewatch.model.times import MILLISECOND_NS
from slopewatch.storage import trends
from slopewatch.storage.series import StoredWindow
from slopewatch.storage.trends import Trend, known, name_of, plot_limits

Plot = dict[str, Any]
_Series = tuple[str, Floats, int | str]  # label, values, colour
_INK, _GREY = "ink", "grey"  # the other colours are numbered


def trend_plots(trend: Trend) -> list[Plot]:
    """Build the plots against time, leaving out those with no data."""
    parts = (_frequencies, _velocities, _drivers, _shapes, _stacks, _data)
    return [plot for part in parts for plot in part(trend) if plot["series"]]


def _frequencies(trend: Trend) -> Iterator[Plot]:
    for index, resonance in enumerate(trend.resonances):
        measured_hz, expected_hz = resonance["frequency_hz"], resonance["expected_hz"]
        limits = trends.frequency_limits(measured_hz, expected_hz)
        plot = _plot(f"The {name_of(resonance)}", "Hz", limits, ("measured", measured_hz, index))
        plot["is_resonance"] = True  # which the spectrogram draws too
        if known(expected_hz):
            plot["band"] = [_short(resonance[name]) for name in ("lower_hz", "upper_hz")]
        yield plot
    judged = "as judged", trend.columns["change_percent"], _INK
    changes = _each(trend, "change_percent")
    yield _plot(trend.change_title(), "%", trend.change_limits(), *changes, judged)


def _velocities(trend: Trend) -> Iterator[Plot]:
    changes = _by_band(trend, "dvv_percent")
    yield _plot("Seismic velocity change, dv/v", "%", trend.dvv_limits(), *changes)


def _drivers(trend: Trend) -> Iterator[Plot]:
    if (rain := trend.rain) is not None:
        yield _plot("Rain", rain.unit, rain.limits, ("rain", rain.total_mm, 0)) | {
            "bars_ms": rain.start_ns // MILLISECOND_NS,
            "bar_ms": rain.bin_ns // MILLISECOND_NS,
        }
    yield _fitted("Temperature", "°C", 2, ("temperature", trend.columns["temperature_c"], _INK))
    for name, values in trend.drivers.items():
        yield _plot(name, "", trends.whole_range(values), (name, values, _INK))


def _stacks(trend: Trend) -> Iterator[Plot]:
    for column, quantity, unit in (
        ("f0_hz", "Frequency", "Hz"),
        ("amplitude", "Height", ""),
        ("azimuth_deg", "Direction", "°"),
    ):
        peaks = (
            (label, values, _GREY if index is None else index)
            for label, values, index in trend.stacked(column)
        )
        plot = _plot(f"{quantity} of the stacked peak", unit, trend.stacked_limits(column), *peaks)
        yield plot | {"wraps_at": 180} if column == "azimuth_deg" else plot


def _shapes(trend: Trend) -> Iterator[Plot]:
    columns = trend.columns
    strikes = (
        (name_of(trend.resonances[index]) if index >= 0 else "dominant", values, max(index, 0))
        for index, values in trend.strikes_deg().items()
    )
    yield _fitted("Strike", "°", trends.LEAST_STRIKE_SPAN_DEG, *strikes) | {"wraps_at": 180}
    dampings = ((name, 100 * values, color) for name, values, color in _each(trend, "damping"))
    yield _from_zero("Damping", "%", *dampings)
    peaks = (
        ("to the reference", columns["ratio_amplitude"], 2),
        ("H/V", columns["hvsr_amplitude"], 0),
    )
    yield _from_zero("Height of the spectral peak", "", *peaks)


def _data(trend: Trend) -> Iterator[Plot]:
    columns = trend.columns
    counts = "here and not at the reference", columns["local_events"], 0
    limits = trend.local_count_limits()
    yield _plot("Local events in each window", "", limits, counts) | {"is_count": True}
    energy = "sum in each window", trend.local_energy_db(), 0
    yield _plot("Energy of local events", "dB", trend.local_energy_limits(), energy)
    correlations = _by_band(trend, "correlation")
    yield _plot(
        "Correlation with the reference stack", "", trend.correlation_limits(), *correlations
    )
    steps = "within a day", columns["detectable_percent"], _INK
    yield _from_zero("Smallest step that would be raised", "%", steps)
    yield _plot(
        "Data in each window",
        "%",
        (-6, 106),
        ("covered", 100 * columns["coverage"], 0),
        ("set aside as transients", 100 * columns["rejected_fraction"], 2),
    )


def curve_plots(window: StoredWindow) -> list[Plot]:
    """Build the plots of one window's spectral ratios, and of its PSD if it has no H/V."""
    hvsr, hvip = window.measurement.hvsr, window.measurement.hvip
    ratio = window.comparison.ratio if window.comparison else None
    plots = []
    if hvsr and known(hvsr.ratio):
        curves: list[_Series] = [("H/V", hvsr.ratio, 0)]
        if hvip:
            significant = np.where(hvip.significant, hvip.ellipticity, np.nan)
            if not hvip.significant.all():  # whole, and beneath the rest, so that no gap shows
                curves.append((trends.CHANCE_HVIP, hvip.ellipticity, _GREY))
            curves.append(("HVIP", significant, 1))
        plots.append(_spectrum("H/V of the last window", hvsr.frequency_hz, curves))
    elif (psd := window.measurement.psd) and known(psd.vertical_db):
        limits = trends.at_least_10_db(*trends.whole_range(psd.vertical_db))
        plot = _plot("PSD of the last window", "dB", limits, ("vertical", psd.vertical_db, 2))
        plots.append(plot | {"frequency_hz": _short(psd.frequency_hz)})
    if ratio and (known(ratio.horizontal) or known(ratio.vertical)):
        curves = [("horizontal", ratio.horizontal, 0), ("vertical", ratio.vertical, 2)]
        title = f"Ratio to {ratio.reference} in the last window"
        plots.append(_spectrum(title, ratio.frequency_hz, curves))
    return plots


def _each(trend: Trend, column: str) -> list[_Series]:
    return [(name_of(mode), mode[column], index) for index, mode in enumerate(trend.resonances)]


def _by_band(trend: Trend, column: str) -> list[_Series]:
    bands = enumerate(trend.velocities.items())
    return [(label, band[column], index) for index, (label, band) in bands]


def _spectrum(title: str, frequency_hz: Floats, curves: list[_Series]) -> Plot:
    top = float(np.nanmax([values for _, values, _ in curves]))
    return _plot(title, "", (0, max(1.1 * top, 2)), *curves) | {
        "frequency_hz": _short(frequency_hz)
    }


def _fitted(title: str, unit: str, least_span: float, *series: _Series) -> Plot:
    limits = plot_limits(np.empty(0), *(values for _, values, _ in series), least_span=least_span)
    return _plot(title, unit, limits, *series)


def _from_zero(title: str, unit: str, *series: _Series) -> Plot:
    plot = _fitted(title, unit, 0, *series)
    return plot | {"limits": (0, 1.1 * plot["limits"][1])}


def _plot(title: str, unit: str, limits: tuple[float, float], *series: _Series) -> Plot:
    return {
        "title": title,
        "unit": unit,
        "limits": limits,
        "series": [
            {"label": label, "values": _short(values), "color": color, "is_line": color == _INK}
            for label, values, color in series
            if known(values)
        ],
    }


def _short(values: Floats) -> Floats:
    """Round to four decimals, since the page is read over slow links."""
    return np.round(values.astype(float), 4)
