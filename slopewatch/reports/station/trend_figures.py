"""Draw a station's values and curves against time, and its frequency against temperature."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from slopewatch.alerts.incidents.advice import WEAK_WATCH_PERCENT
from slopewatch.alerts.incidents.timeline import Period
from slopewatch.model.arrays import Floats
from slopewatch.model.records import Measurement
from slopewatch.reports import style
from slopewatch.reports.ratio_curves import on_grid, ratio_curves
from slopewatch.reports.station.averaging import Average
from slopewatch.reports.station.ground_figures import draw_correlation, draw_dvv
from slopewatch.reports.station.time_axes import (
    Panel,
    break_at_gaps,
    days,
    dot_size,
    legend_above,
    plot_dots,
    set_title,
    shade,
    time_panels,
    trend_figure,
)
from slopewatch.storage import trends
from slopewatch.storage.trends import (
    Rain,
    Sampling,
    Trend,
    known,
    main_power_db,
    name_of,
    plot_limits,
)


def main_trends(
    trend: Trend, periods: Sequence[Period], span_ns: tuple[int, int], alerted: Collection[str]
) -> Figure | None:
    """Draw what the slope is judged by, above what drives it, or return None if there is none.

    Strike and amplification are drawn only if their kind of alert is among `alerted`.
    """
    panels: list[Panel] = [
        (1.5 if index else 2.1, partial(_draw_frequency, index=index))
        for index in range(len(trend.resonances))
    ]
    if not panels and known(trend.columns["hvsr_f0_hz"]):
        panels.append((2.0, _draw_peak))
    if any(known(resonance["change_percent"]) for resonance in trend.resonances):
        panels.append((1.5, _draw_change))
    if any(known(band["dvv_percent"]) for band in trend.velocities.values()):
        panels.append((1.9, draw_dvv))
    if trend.strikes_deg() and ("directivity_change" in alerted or "sensor_moved" in alerted):
        panels.append((1.3, _draw_strike))
    if _amplifications(trend) and "amplification_change" in alerted:
        panels.append((1.3, _draw_amplification))
    if not panels:
        return None
    if trend.rain is not None:
        panels.append((1.1, partial(_draw_rain, rain=trend.rain)))
    lines = [("Temperature", "°C", trend.columns["temperature_c"])]
    for title, unit, values in lines + [(name, "", row) for name, row in trend.drivers.items()]:
        if known(values):
            panels.append((1.1, partial(_draw_line, title=title, unit=unit, values=values)))
    return trend_figure(panels, trend, periods, span_ns)


def shape_and_data(trend: Trend, periods: Sequence[Period], span_ns: tuple[int, int]) -> Figure:
    """Draw strike, damping and amplification, and how good the data and the watch were."""
    panels: list[Panel] = []
    if trend.strikes_deg():
        panels.append((1.8, _draw_strike))
    if any(known(resonance["damping"]) for resonance in trend.resonances):
        panels.append((1.4, _draw_damping))
    if _amplifications(trend):
        panels.append((1.4, _draw_amplification))
    if trend.velocities:
        panels.append((1.3, draw_correlation))
    if known(trend.columns["detectable_percent"]):
        panels.append((1.2, _draw_detectable))
    return trend_figure([*panels, (1.2, _draw_data)], trend, periods, span_ns)


def _draw_frequency(axes: Axes, trend: Trend, index: int) -> None:
    resonance, color = trend.resonances[index], style.SERIES[index]
    x, expected, lower, upper = break_at_gaps(
        trend.sampling, *(resonance[name] for name in ("expected_hz", "lower_hz", "upper_hz"))
    )
    if x.size:
        axes.fill_between(x, lower, upper, fc=style.GREY, alpha=0.3, label="expected, 95 % band")
        axes.plot(x, expected, color=style.GREY, linewidth=0.6)
    measured_hz = resonance["frequency_hz"]
    limits = trends.frequency_limits(measured_hz, expected)
    plot_dots(axes, trend.sampling, measured_hz, limits, color=color, label="measured")
    set_title(axes, f"The {name_of(resonance)}", "Frequency (Hz)")


def _draw_peak(axes: Axes, trend: Trend) -> None:
    peak_hz = trend.columns["hvsr_f0_hz"]
    plot_dots(axes, trend.sampling, peak_hz, plot_limits(peak_hz), color=style.GREY)
    set_title(axes, "Highest H/V peak (no resonance is being followed)", "Frequency (Hz)")


def _draw_change(axes: Axes, trend: Trend) -> None:
    changes = [resonance["change_percent"] for resonance in trend.resonances]
    _each_resonance(axes, trend, changes, trend.change_limits())
    x, judged = break_at_gaps(trend.sampling, trend.columns["change_percent"])
    if x.size:
        axes.plot(x, judged, color=style.INK, linewidth=1, label="as judged")
    axes.axhline(0, color=style.GREY, linewidth=0.8, zorder=1)
    set_title(axes, trend.change_title(), "Change (%)")


def _draw_rain(axes: Axes, trend: Trend, rain: Rain) -> None:
    starts, ends = days(rain.start_ns), days(rain.start_ns + rain.bin_ns)
    # One outline for each bin: a dry one is a line along the floor, and an unknown one is blank.
    x = np.column_stack([starts, ends, np.full(starts.size, np.nan)]).ravel()
    axes.fill_between(x, np.repeat(rain.total_mm, 3), color=style.BLUE, linewidth=0.8, zorder=3)
    axes.set_ylim(-0.03 * rain.limits[1], rain.limits[1])
    set_title(axes, f"Rain: {rain.total_mm.sum():,.0f} mm in all", rain.unit)


def _draw_line(axes: Axes, trend: Trend, title: str, unit: str, values: Floats) -> None:
    axes.plot(*break_at_gaps(trend.sampling, values), color=style.INK, linewidth=0.8)
    set_title(axes, style.plain(title), unit)


def _draw_detectable(axes: Axes, trend: Trend) -> None:
    steps = trend.columns["detectable_percent"]
    _draw_line(axes, trend, "Smallest step that would be raised within a day", "%", steps)
    axes.axhline(WEAK_WATCH_PERCENT, color=style.GREY, linestyle=":", label="a weak watch above")
    axes.set_ylim(0, 1.15 * max(plot_limits(steps)[1], WEAK_WATCH_PERCENT))


def _draw_strike(axes: Axes, trend: Trend) -> None:
    """Draw each resonance's strike, or else the dominant one."""
    strikes = trend.strikes_deg()
    limits = plot_limits(*strikes.values(), least_span=trends.LEAST_STRIKE_SPAN_DEG)
    for index, strike_deg in strikes.items():
        label = name_of(trend.resonances[index]) if index >= 0 else "dominant"
        color = style.SERIES[max(index, 0)]
        plot_dots(axes, trend.sampling, strike_deg, limits, color=color, label=label)
    axes.yaxis.set_major_formatter(lambda angle_deg, _: f"{angle_deg % 180:g}°")
    set_title(axes, "Strike", "From north")


def _draw_damping(axes: Axes, trend: Trend) -> None:
    dampings = [100 * resonance["damping"] for resonance in trend.resonances]
    _each_resonance(axes, trend, dampings, (0, 1.1 * plot_limits(*dampings)[1]))
    set_title(axes, "Damping", "% of critical")


def _amplifications(trend: Trend) -> list[tuple[str, Floats, str]]:
    """List the known heights, each with its label and the colour that its stack has."""
    columns = trend.columns
    is_significant = columns["hvip_significant"] == 1
    hvip = columns["hvip_amplitude"]
    peaks = [
        (trends.CHANCE_HVIP, np.where(is_significant, np.nan, hvip), style.GREY),
        ("HVIP", np.where(is_significant, hvip, np.nan), style.GREEN),
        ("H/V", columns["hvsr_amplitude"], style.BLUE),
        ("Ratio to the reference", columns["ratio_amplitude"], style.PURPLE),
    ]
    return [peak for peak in peaks if known(peak[1])]


def _draw_amplification(axes: Axes, trend: Trend) -> None:
    peaks = _amplifications(trend)
    limits = 0, 1.1 * plot_limits(*(values for _, values, _ in peaks))[1]
    for label, values, color in peaks:
        plot_dots(axes, trend.sampling, values, limits, color=color, label=label)
    set_title(axes, "Height of the peak", "Ratio")


def _draw_data(axes: Axes, trend: Trend) -> None:
    for name, label, color in (
        ("coverage", "covered by samples", style.INK),
        ("rejected_fraction", "set aside as transients", style.PURPLE),
    ):
        share = 100 * trend.columns[name]
        plot_dots(axes, trend.sampling, share, (-6, 106), color=color, label=label)
    set_title(axes, "Data", "% of a window")


def _each_resonance(
    axes: Axes, trend: Trend, columns: Sequence[Floats], limits: tuple[float, float]
) -> None:
    for resonance, values, color in zip(trend.resonances, columns, style.SERIES, strict=False):
        if known(values):
            label = name_of(resonance)
            plot_dots(axes, trend.sampling, values, limits, color=color, label=label)


def frequency_against_temperature(trend: Trend) -> Figure | None:
    """Draw the main resonance against temperature, as measured and corrected for weather."""
    if (resonance := trend.main) is None:
        return None
    temperature_c = trend.columns["temperature_c"]
    both = np.isfinite(resonance["frequency_hz"] + temperature_c)
    if both.sum() < 2:
        return None
    titles = {"frequency_hz": f"The {name_of(resonance)}, as measured"}
    if known(resonance["corrected_hz"][both]):
        titles["corrected_hz"] = "Corrected for weather"
    figure = style.new_figure(style.HALF_IN * len(titles), 3.0)
    panels = figure.subplots(1, len(titles), sharex=True, sharey=True, squeeze=False)[0]
    time_days = days(trend.sampling.time_ns[both])
    look = {"s": 7, "linewidths": 0, "vmin": time_days[0], "vmax": time_days[-1]}
    for axes, (column, title) in zip(panels, titles.items(), strict=True):
        cloud = axes.scatter(temperature_c[both], resonance[column][both], c=time_days, **look)
        axes.set(xlabel="Temperature (°C)", title=title)
    panels[0].set(ylabel="Frequency (Hz)", ylim=plot_limits(*(resonance[name] for name in titles)))
    span_days = np.ptp(time_days)
    pattern = "%d %b %H:%M" if span_days < 4 else "%d %b" if span_days < 200 else "%b %Y"
    figure.colorbar(
        cloud,
        ticks=dates.AutoDateLocator(minticks=3, maxticks=7),  # type: ignore[no-untyped-call]
        format=dates.DateFormatter(pattern),  # type: ignore[no-untyped-call]
    )
    return figure


@dataclass(frozen=True)
class _Heatmap:
    """The curves of one panel."""

    title: str
    unit: str
    frequency_hz: Floats
    curves: Mapping[int, Floats]  # by the window's end
    is_ratio: bool = True


def heatmaps(
    sampling: Sampling,
    windows: Sequence[Measurement],
    mean: Average,
    trend: Trend,
    periods: Sequence[Period],
) -> Figure | None:
    """Draw each curve that `mean` holds under the trend's resonances, or return None."""
    each = {window.end_ns: ratio_curves(window) for window in windows}
    maps = []
    for key, like in mean.curves.items():
        curves = {
            time_ns: on_grid(like.frequency_hz, found[key].frequency_hz, found[key].ratio)
            for time_ns, found in each.items()
            if key in found and found[key].name == like.name
        }
        maps.append(_Heatmap(like.name, "Ratio", like.frequency_hz, curves))
    if (newest := mean.psd) is not None:
        spectra = {
            window.end_ns: on_grid(newest.frequency_hz, psd.frequency_hz, main_power_db(psd)[1])
            for window in windows
            if (psd := window.psd) and psd.frequency_hz.size and psd.units == newest.units
        }
        title = main_power_db(newest)[0]
        maps.append(_Heatmap(title, "dB", newest.frequency_hz, spectra, is_ratio=False))
    if not maps or sampling.time_ns.size < 2:
        return None
    span_ns = int(sampling.time_ns[0]), int(sampling.time_ns[-1])
    figure, panels = time_panels([1.7] * len(maps), span_ns)
    for axes, heatmap in zip(panels, maps, strict=True):
        _draw_heatmap(axes, sampling, heatmap)
        _draw_tracks(axes, trend)
        shade(axes, periods, span_ns, tinted=False)
    legend_above(panels[0])
    return figure


def _draw_heatmap(axes: Axes, sampling: Sampling, heatmap: _Heatmap) -> None:
    # Every second column lies between two windows. It is blank, and has a width only in a gap.
    values = np.full((2 * sampling.time_ns.size - 1, heatmap.frequency_hz.size), np.nan)
    for column, time_ns in zip(values[::2], sampling.time_ns.tolist(), strict=True):
        column[:] = heatmap.curves.get(time_ns, np.nan)
    edges = days(np.column_stack(sampling.cells_ns()).ravel())
    low, high = trends.color_limits(values, is_ratio=heatmap.is_ratio)
    edges_hz = np.exp(style.cell_edges(np.log(heatmap.frequency_hz)))
    mesh = axes.pcolormesh(edges, edges_hz, values.T, vmin=low, vmax=high)
    axes.set(xlim=edges[[0, -1]], yscale="log", ylim=edges_hz[[0, -1]])
    axes.set_facecolor(style.UNKNOWN_CELL)
    axes.grid(visible=False)
    style.label_log_axis(axes.yaxis, heatmap.frequency_hz[0], heatmap.frequency_hz[-1], 6)
    set_title(axes, style.plain(heatmap.title), "Frequency (Hz)")
    axes.figure.colorbar(mesh, ax=axes, label=heatmap.unit, pad=0.01, aspect=12)


def _draw_tracks(axes: Axes, trend: Trend) -> None:
    x, size = days(trend.sampling.time_ns), 0.7 * dot_size(trend.sampling)
    for resonance, color in zip(trend.resonances, style.SERIES, strict=False):
        measured_hz, label = resonance["frequency_hz"], name_of(resonance)
        axes.plot(x, measured_hz, ".", ms=1.5 * size, mew=0, color="white")
        axes.plot(x, measured_hz, ".", ms=size, mew=0, color=color, label=label)
