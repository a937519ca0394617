"""Draw a site's response: ratios by frequency and azimuth, strikes and power spectra."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from slopewatch.model.arrays import Floats
from slopewatch.model.results import Hvip, Polarization, Psd, StrikeBand
from slopewatch.reports import style
from slopewatch.reports.ratio_curves import RatioCurve
from slopewatch.reports.wording import azimuth, number
from slopewatch.storage.trends import at_least_10_db, known, psd_unit

POLAR_CAPTION = (
    "Ratios by frequency and azimuth. Frequency grows outwards on a logarithmic scale, with the "
    "rings in Hz. Arrows point at the peak. Grey is unknown, as where HVIP found no packet."
)
ROSES_CAPTION = (
    "How often the motion points each way, weighted by amplitude. A rose is grey where its "
    "direction is weak, or could be chance. That at f₀ covers the H/V peak."
)
PSD_CAPTION = (
    "Power of each component, with the fitted modes and the lines of machines. Peterson's noise "
    "models are drawn where the response is known."
)
F0_ROSE = "At f₀"
_EARLIER, _LATER = style.BLUE, style.PURPLE  # of two stretches that are compared
_HOLE = 0.15  # of a polar diagram's radial range, so that a low peak is no dot in the middle
_LABEL_WIDTH = 1.5  # of a mode's label on the PSD, as a factor of frequency
_SCALE_PERCENTILE = 99.7  # one outlier must not use up the colour scale
_ARCS_PER_SECTOR = 5  # a sector that is drawn in one piece has straight sides
_ON_A_CURVE: dict[str, Any] = {  # how a label is written that may lie on what is drawn
    "ha": "center",
    "va": "center",
    "path_effects": [patheffects.withStroke(linewidth=2.5, foreground="white")],
}
_OFF_THE_TOP = 0.97  # a marker below this share of its peak's height is visibly beside it


def polar_diagrams(rows: Mapping[str, Sequence[RatioCurve]]) -> Figure:
    """Draw a row of polar diagrams for each label. Curves of one name share a colour scale."""
    rows = {label: curves for label, curves in rows.items() if curves}
    names = list(dict.fromkeys(curve.name for curves in rows.values() for curve in curves))
    figure = style.new_figure(
        min(style.FULL_IN * len(names) / 3, style.FULL_IN), 1 + 3.4 * len(rows)
    )
    for column, name in enumerate(names):
        alike = [
            (row, label, curve)
            for row, (label, curves) in enumerate(rows.items())
            for curve in curves
            if curve.name == name
        ]
        top, panels = max(_top(curve) for _, _, curve in alike), []
        for row, label, curve in alike:
            axes = style.compass_axes(figure, len(rows), len(names), row * len(names) + column + 1)
            mesh = _draw_polar(axes, curve, top)
            lead = f"{label}: " * (len(rows) > 1)
            axes.set_title(f"{style.plain(curve.title)}\n{lead}{_direction(curve)}")
            panels.append(axes)
        is_cut = any(np.nanmax(curve.by_azimuth) > top for _, _, curve in alike)
        look: dict[str, Any] = {"location": "bottom", "shrink": 0.8, "aspect": 28, "pad": 0.02}
        extend = "max" if is_cut else "neither"
        figure.colorbar(mesh, ax=panels, label=alike[0][2].quantity, extend=extend, **look)
    return figure


def _top(curve: RatioCurve) -> float:
    """Choose the end of a colour scale. It reaches 2 at least, so that a flat ratio looks flat."""
    return max(
        float(np.nanpercentile(curve.by_azimuth, _SCALE_PERCENTILE)), curve.amplitude or 0, 2
    )


def _direction(curve: RatioCurve) -> str:
    if curve.f0_hz is None:
        return "no peak"
    along = "" if curve.azimuth_deg is None else f" along {azimuth(curve.azimuth_deg)}"
    return number(curve.f0_hz, "Hz") + along


def _draw_polar(axes: Any, curve: RatioCurve, top: float) -> Any:
    """Draw a ratio as colour on `compass_axes`, with log frequency outwards. Returns the mesh."""
    radius = np.log10(curve.frequency_hz)
    values = np.repeat(np.tile(curve.by_azimuth, (2, 1)), _ARCS_PER_SECTOR, axis=0)
    first_deg = curve.azimuths_deg[0] - 90 / len(curve.azimuths_deg)
    edges = np.radians(first_deg + np.linspace(0, 360, len(values) + 1))
    mesh = axes.pcolormesh(edges, style.cell_edges(radius), values.T, vmin=0, vmax=top)
    axes.set(ylim=(radius[0], radius[-1]), facecolor=style.UNKNOWN_CELL, axisbelow=False)
    axes.set_rorigin(radius[0] - _HOLE * np.ptp(radius))
    _draw_rings(axes, curve.frequency_hz, label_deg=(curve.azimuth_deg or 90) + 90)
    if curve.f0_hz is not None and curve.azimuth_deg is not None:
        _draw_arrows(axes, np.log10(curve.f0_hz), curve.azimuth_deg)
    return mesh


def _draw_rings(axes: Any, frequency_hz: Floats, label_deg: float) -> None:
    inner, outer = axes.get_ylim()
    ticks_hz = style.log_ticks(frequency_hz[0], frequency_hz[-1], 6)
    rings_hz = [hz for hz in ticks_hz if 0.08 < (np.log10(hz) - inner) / (outer - inner) < 0.96]
    axes.set_yticks(np.log10(rings_hz), [])
    axes.grid(color="white", alpha=0.35, linewidth=0.5)
    halo = [patheffects.withStroke(linewidth=2, foreground=style.INK)]
    look = {"ha": "center", "va": "center", "color": "white", "path_effects": halo}
    for hz in rings_hz:
        axes.text(np.radians(label_deg), np.log10(hz), f"{hz:g}", fontsize=7, **look)


def _draw_arrows(axes: Any, radius: float, azimuth_deg: float) -> None:
    inner, outer = axes.get_ylim()
    span = outer - inner
    outwards = 1 if radius < inner + 0.68 * span else -1
    tip, tail = (radius + outwards * share * span for share in (0.05, 0.32))
    arrow = {"fc": style.PURPLE, "ec": "white", "lw": 0.7, "width": 2.5, "headwidth": 8}
    for angle in np.radians([azimuth_deg, azimuth_deg + 180]):
        axes.annotate("", (angle, tip), (angle, tail), arrowprops=arrow | {"headlength": 7})


def curves_by_direction(curves: Sequence[RatioCurve]) -> Figure:
    """Draw each mean with its spread, and the curves along and across its peak's azimuth."""
    figure, panels = _curve_panels(len(curves))
    for axes, curve in zip(panels, curves, strict=True):
        _draw_curve(axes, curve, "mean" if curve.vertical is None else "horizontal", style.BLUE)
        if curve.azimuth_deg is not None and curve.is_oriented and curve.trusted is None:
            for turn_deg, color, dashes in ((0, style.PURPLE, "-"), (90, style.INK, "--")):
                along_deg = curve.azimuth_deg + turn_deg
                look: dict[str, Any] = {"color": color, "linewidth": 0.8, "zorder": 1.9}
                label = f"along {azimuth(along_deg)}"
                axes.plot(curve.frequency_hz, curve.along(along_deg), dashes, label=label, **look)
        _finish_curves(axes, curve, f"{style.plain(curve.title)}\n{_peak(curve)}")
    return figure


def curves_by_time(stretches: Mapping[str, Mapping[str, RatioCurve]]) -> Figure:
    """Draw the means of one or two labelled stretches, with a panel for each of their keys."""
    newest = {key: curve for curves in stretches.values() for key, curve in curves.items()}
    figure, panels = _curve_panels(len(newest))
    for axes, (key, last) in zip(panels, newest.items(), strict=True):
        for (label, curves), color in zip(stretches.items(), (_EARLIER, _LATER), strict=False):
            if (curve := curves.get(key)) and curve.name == last.name:
                _draw_curve(axes, curve, f"{label}: {_peak(curve)}", color)
        _finish_curves(axes, last, style.plain(last.title))
    return figure


def _curve_panels(count: int) -> tuple[Figure, list[Axes]]:
    figure = style.new_figure(style.FULL_IN if count > 1 else style.HALF_IN, 3.3)
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def _peak(curve: RatioCurve) -> str:
    if curve.f0_hz is None:
        return "no peak"
    height, place = number(curve.amplitude), number(curve.f0_hz, "Hz")
    if _height_at(curve, curve.f0_hz) < _OFF_THE_TOP * (curve.amplitude or 0):
        return f"up to {height}, centred on {place}"
    return f"{height} at {place}"


def _height_at(curve: RatioCurve, frequency_hz: float) -> float:
    return float(np.interp(np.log(frequency_hz), np.log(curve.frequency_hz), curve.ratio))


def _draw_curve(axes: Axes, curve: RatioCurve, label: str, color: str) -> None:
    frequency_hz, ratio = curve.frequency_hz, curve.ratio
    style.curve_with_spread(
        axes, frequency_hz, ratio, curve.log_spread, label=label, color=color, trusted=curve.trusted
    )
    if curve.f0_hz is not None:
        # Not at its amplitude: HVIP's f0 is the centroid of the peak, which may miss its top.
        height = _height_at(curve, curve.f0_hz)
        axes.plot(curve.f0_hz, height, "o", ms=5, mfc="white", mec=color, mew=1.4, zorder=3)


def _finish_curves(axes: Axes, curve: RatioCurve, title: str) -> None:
    if curve.trusted is not None and not curve.trusted.all():
        axes.plot([], [], ":", color=style.GREY, linewidth=1, label="not significant")
    if curve.vertical is not None:
        axes.plot(curve.frequency_hz, curve.vertical, color=style.GREEN, lw=1, label="vertical")
    highest = np.nanmax(np.concatenate([np.asarray(line.get_ydata()) for line in axes.lines]))
    axes.axhline(1, color=style.GREY, linewidth=0.8, zorder=1)
    axes.set(ylim=(0, max(1.5 * highest, 2)), ylabel=curve.quantity)
    axes.set_title(title, fontsize=9)
    axes.legend(loc="best")


def packet_shares(hvip: Hvip) -> Figure:
    """Draw the shares of the time that HVIP classes as Rayleigh and as Love waves."""
    figure, axes = style.half_width_axes(3.3)
    frequency_hz = hvip.frequency_hz
    if hvip.chance_fraction is not None:
        chance = 100 * hvip.chance_fraction
        axes.fill_between(frequency_hz, chance, fc=style.GREY, alpha=0.4, label="by chance")
    axes.plot(frequency_hz, 100 * hvip.rayleigh_fraction, label="Rayleigh-type")
    axes.plot(frequency_hz, 100 * hvip.love_fraction, "--", color=style.PURPLE, label="Love-type")
    style.frequency_axis(axes, frequency_hz)
    axes.set(ylim=(0, None), ylabel="Share of the time (%)", title="Wave types")
    axes.legend()
    return figure


def roses_of(peak: StrikeBand | None, bands: Sequence[StrikeBand]) -> dict[str, StrikeBand]:
    """Name the histograms that are known, with that at the site's own peak first."""
    named = {f"{band.fmin_hz:.3g}–{band.fmax_hz:.3g} Hz": band for band in bands}
    named = {F0_ROSE: peak, **named} if peak else named
    return {name: band for name, band in named.items() if known(band.histogram)}


def strike_roses(stretches: Mapping[str, Mapping[str, StrikeBand]]) -> Figure:
    """Draw the last stretch's named roses, with those of an earlier stretch outlined over them."""
    *earlier, (last_label, roses) = stretches.items()
    columns = min(len(roses), 4)
    rows = -(-len(roses) // columns)
    figure = style.new_figure(style.HALF_IN if columns <= 2 else style.FULL_IN, 3.4 * rows)
    for index, (name, band) in enumerate(roses.items()):
        axes = style.compass_axes(figure, rows, columns, index + 1)
        edges, shares = _petals(band.histogram)
        color = style.GREY if not band.directional else _LATER if earlier else style.BLUE
        look: dict[str, Any] = {"align": "edge", "fc": color, "ec": "white", "lw": 0.3}
        axes.bar(edges[:-1], shares, np.diff(edges), label=last_label, **look)
        lines = [f"{last_label}: " * bool(earlier) + _strikes(band)]
        for label, others in earlier:
            if name in others:
                _outline(axes, others[name], label)
                lines.insert(0, f"{label}: {_strikes(others[name])}")
        reach = f", {band.fmin_hz:.3g}–{band.fmax_hz:.3g} Hz" * (name == F0_ROSE)
        axes.set_title("\n".join([name + reach, *lines]), fontsize=9)
        rim = int(axes.get_ylim()[1]) + 1
        axes.set_rgrids([rim / 2, rim], [])
        across = edges[band.histogram.argmax()] + np.pi / 2
        axes.text(across, rim / 2, f"{rim / 2:g} %", fontsize=7, **_ON_A_CURVE)
    if earlier:
        keys = figure.axes[0].get_legend_handles_labels()
        figure.legend(*keys, loc="outside lower center", ncols=2)
    return figure


def _strikes(band: StrikeBand) -> str:
    strikes = " and ".join(azimuth(lobe.strike_deg) for lobe in band.lobes)
    return (strikes or "directional") if band.directional else "not directional"


def _outline(axes: Any, band: StrikeBand, label: str) -> None:
    edges, shares = _petals(band.histogram)
    middles = np.append(edges[:-1], edges[0]) + (edges[1] - edges[0]) / 2
    axes.plot(middles, np.append(shares, shares[0]), color=_EARLIER, linewidth=1.2, label=label)


def _petals(histogram: Floats) -> tuple[Floats, Floats]:
    """Return a rose's edges and percentages. An axis points both ways, so each comes twice."""
    return np.linspace(0, 2 * np.pi, 2 * histogram.size + 1), 100 * np.tile(histogram, 2)


def strike_by_frequency(polarization: Polarization) -> Figure:
    """Draw strike, concentration and ellipticity against frequency."""
    figure = style.new_figure(style.HALF_IN, 3.3)
    above, below = figure.subplots(2, 1, sharex=True, height_ratios=(3, 2))
    frequency_hz, directional = polarization.frequency_hz, polarization.directional
    # Dots, since a line would cross the whole panel between 179° and 1°.
    for chosen, color, label in (
        (directional, style.BLUE, "directional"),
        (~directional, "#c3c9d1", "not directional"),
    ):
        strike_deg = polarization.strike_deg[chosen]
        above.plot(frequency_hz[chosen], strike_deg, ".", ms=4, color=color, label=label)
    above.set(ylim=(0, 180), yticks=range(0, 181, 45), ylabel="Strike (°)")
    above.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, borderaxespad=0)
    below.plot(frequency_hz, polarization.concentration, color=style.INK, label="concentration")
    below.plot(frequency_hz, polarization.ellipticity, "--", c=style.PURPLE, label="ellipticity")
    below.set(ylim=(0, 1), ylabel="0 to 1")
    below.legend(ncols=2, loc="best")
    style.frequency_axis(below, frequency_hz)
    return figure


def power_spectra(
    psd: Psd, *, modes_hz: Sequence[float] = (), tones_hz: Sequence[float] = ()
) -> Figure:
    """Draw each component's PSD, over Peterson's noise models if the response is known.

    Modes and the tones of machines are marked on the stronger horizontal.
    """
    figure, axes = style.half_width_axes(3.3)
    if psd.low_noise_db is not None and psd.high_noise_db is not None:
        band = psd.frequency_hz, psd.low_noise_db, psd.high_noise_db
        axes.fill_between(*band, fc=style.GREY, alpha=0.2, label="Peterson's low to high noise")
    axes.plot(psd.frequency_hz, psd.vertical_db, color=style.INK, linewidth=1, label="vertical")
    if known(psd.north_db):
        axes.plot(psd.frequency_hz, psd.north_db, color=style.BLUE, label="north")
        axes.plot(psd.frequency_hz, psd.east_db, "--", color=style.GREEN, label="east")
        _label_modes(axes, _mark_lines(axes, psd, sorted(modes_hz), "resonance", "o", style.INK))
        _mark_lines(axes, psd, tones_hz, "machine", "x", style.PURPLE)
    style.frequency_axis(axes, psd.frequency_hz)
    low_db, high_db = at_least_10_db(*axes.get_ylim())
    axes.set_ylim(low_db, high_db + 0.06 * (high_db - low_db))  # room for a mode's label
    axes.set(ylabel=f"PSD ({psd_unit(psd)})", title="Power spectral density")
    axes.legend()
    return figure


def _label_modes(axes: Axes, places: Sequence[tuple[float, float]]) -> None:
    """Write each mode's frequency above it, or below it where its neighbour's is in the way."""
    look: dict[str, Any] = {"textcoords": "offset points", "fontsize": 8, **_ON_A_CURVE}
    above_hz = 0.0
    for hz, db in places:
        is_above = hz > _LABEL_WIDTH * above_hz
        above_hz = hz if is_above else above_hz
        offset = 0, 10 if is_above else -11
        axes.annotate(number(hz), (hz, db), offset, **look)


def _mark_lines(
    axes: Axes, psd: Psd, lines_hz: Sequence[float], label: str, marker: str, color: str
) -> list[tuple[float, float]]:
    """Mark frequencies on the stronger horizontal, and return the places."""
    hz = np.array([hz for hz in lines_hz if psd.frequency_hz[0] <= hz <= psd.frequency_hz[-1]])
    if not hz.size:
        return []
    rows = (
        np.interp(np.log(hz), np.log(psd.frequency_hz), db) for db in (psd.north_db, psd.east_db)
    )
    db = np.fmax(*rows)
    axes.plot(hz, db, marker, ms=5, mfc="white", mec=color, mew=1.4, label=label)
    return list(zip(hz.tolist(), db.tolist(), strict=True))
