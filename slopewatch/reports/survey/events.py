"""Build the report of `events`, and the section on earthquakes in a station's report."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from slopewatch.model.arrays import Floats
from slopewatch.model.records import Measurement
from slopewatch.model.results import Event, EventRatios, MeanRatio
from slopewatch.model.times import format_time, to_datetime
from slopewatch.processors.events.means import mean_ratios, ratio_along
from slopewatch.reports import response_figures, style
from slopewatch.reports.page import Block, Section, TableBlock, Text, chart, render_page
from slopewatch.reports.ratio_curves import RatioCurve
from slopewatch.reports.wording import UNKNOWN, azimuth, counted, number
from slopewatch.storage.journal.reader import JournalReader

_MAX_AVERAGED = 1000  # the newest; bounds the curves that are loaded
_MAX_LISTED = 50  # the newest; keeps the table short in a station's report
_MIN_TRUSTED_EVENTS = 3  # a mean of fewer is drawn dotted
_VERDICTS = {True: "fit", False: "unfit", None: "not judged"}
_Curve = tuple[str, MeanRatio]
_Overlay = tuple[str, Floats, Floats]  # label, frequencies, ratio


def event_sections(
    reader: JournalReader, station: str, start_ns: int, end_ns: int, noise: Mapping[str, RatioCurve]
) -> list[Section]:
    """Build the section on a period's earthquakes, if there were any.

    `noise` holds the period's mean curves to compare with, as `ratio_curves` names them.
    """
    # A period is given by its windows' ends, and the first one's events come before that.
    first = next(reader.series(Measurement, station, start_ns, end_ns), None)
    from_ns = min(first[1].start_ns, start_ns) if first else start_ns
    events = [event for _, event in reader.series(Event, station, from_ns, end_ns)]
    if not events:
        return []
    usable = [e for e in events if e.absent is None and e.reference == events[-1].reference]
    whole = (reader.get(Event, station, event.time_ns) for event in usable[-_MAX_AVERAGED:])
    blocks: list[Block] = []
    if with_curves := [event for event in whole if event is not None]:
        blocks += _response(mean_ratios(with_curves), with_curves, noise)
    else:
        blocks.append(Text("No event was clear of the noise, or their curves were dropped."))
    if 0 < len(usable) < len(events):
        unused = counted(len(events) - len(usable), "further trigger")
        blocks.append(Text(f"Not used: {unused}, too weak, faulty or with another reference."))
    blocks.append(_listing(usable or events, _MAX_LISTED))
    return [Section(f"Earthquakes at {station}", blocks)]


def events_report(
    station: str,
    ratios: EventRatios,
    events: Sequence[Event],
    notes: Sequence[str],
    settings: Mapping[str, Any],
) -> str:
    """Render the HTML report on the events in a recording."""
    blocks = list(_response(ratios, events, {}))
    return render_page(
        f"Earthquake response at {station}",
        [Section("Mean over events", blocks), Section("Events", [_listing(events, len(events))])],
        subtitle=f"From {format_time(events[0].time_ns)} to {format_time(events[-1].time_ns)}",
        notes=notes,
        settings=settings,
    )


def findings(ratios: EventRatios, events: Sequence[Event]) -> Iterator[tuple[str, str]]:
    """Yield each finding's name and sentence."""
    used = sum(event.absent is None for event in events)
    yield "Events", f"{used} used" + (f" of {len(events)}" if used < len(events) else "")
    if ratios.reference is not None:
        yield f"Ratio to {ratios.reference}", _peak(ratios, ratios.horizontal)
        if ratios.azimuth_deg is not None:
            strongest = ratios.by_azimuth
            height = f"{number(strongest.amplitude)} at {number(strongest.f0_hz, 'Hz')}"
            yield "Most amplified", f"along {azimuth(ratios.azimuth_deg)}: {height}"
        yield "Vertical ratio", _peak(ratios, ratios.vertical)
    yield "Earthquake H/V", _peak(ratios, ratios.hvsr)
    if ratios.reference is not None:
        check = ratios.reference_check
        yield "Reference", f"{_VERDICTS[check.fit]}: {check.reason}"


def event_rows(events: Sequence[Event]) -> list[list[str]]:
    """Tabulate the events. The first row names the columns."""
    rows = [["Time (UTC)", "Band (Hz)", "Peak (Hz)", "Ratio", "Azimuth", "Left out because"]]
    for event in events:
        band = f"{number(event.fmin_hz)} to {number(event.fmax_hz)}" if event.fmin_hz else UNKNOWN
        peak = [number(event.f0_hz), number(event.amplitude), azimuth(event.azimuth_deg)]
        rows.append([f"{to_datetime(event.time_ns):%Y-%m-%d %H:%M:%S}", band, *peak])
        rows[-1].append(event.absent or "")
    return rows if any(event.absent for event in events) else [row[:-1] for row in rows]


def _peak(ratios: EventRatios, mean: MeanRatio) -> str:
    known_hz = ratios.frequency_hz[mean.count > 0]
    if not known_hz.size:
        return "unknown"
    if mean.f0_hz is None:
        return f"no peak from {number(known_hz[0])} to {number(known_hz[-1], 'Hz')}"
    highest = _height(ratios, mean, mean.f0_hz, mean.amplitude)
    if mean.fundamental_hz is None or mean.fundamental_hz == mean.f0_hz:
        return f"{highest}, which is also the fundamental"
    lowest = _height(ratios, mean, mean.fundamental_hz, mean.fundamental_amplitude)
    return f"{highest}; fundamental {lowest}"


def _height(ratios: EventRatios, mean: MeanRatio, peak_hz: float, amplitude: float | None) -> str:
    at = int(np.abs(ratios.frequency_hz - peak_hz).argmin())
    spread = f", spread ×{np.exp(mean.log_sd[at]):.2f}" if mean.count[at] > 1 else ""
    basis = counted(int(mean.count[at]), "event") + spread
    return f"{number(amplitude)} at {number(peak_hz, 'Hz')} ({basis})"


def _response(
    ratios: EventRatios, events: Sequence[Event], noise: Mapping[str, RatioCurve]
) -> Iterator[Block]:
    yield TableBlock([], list(findings(ratios, events)))
    if ratios.reference_check.fit is False:
        warning = f"{ratios.reference} is a poor reference: {ratios.reference_check.reason}."
        yield Text(warning, "warning")
    noise_ratio = noise.get("ratio")
    if noise_ratio is not None and noise_ratio.name != f"Ratio to {ratios.reference}":
        noise_ratio = None
    if figure := _polar_figure(ratios, noise_ratio):
        yield chart(
            figure,
            "The ratio to the reference by azimuth, with frequency in Hz outwards. Arrows mark "
            "the peak. Grey is where no event is clear of the noise.",
        )
    compared = " The noise curves have their own smoothing, and so lower peaks." if noise else ""
    yield chart(
        _mean_curves_figure(ratios, noise_ratio, noise.get("hvsr")),
        "Geometric means with one standard deviation between events shaded, dotted where fewer "
        "than three events count. A circle marks the highest peak, and a square a fundamental "
        f"below it. Underneath is the number of events.{compared}",
    )


def _listing(events: Sequence[Event], most: int) -> TableBlock:
    columns, *rows = event_rows(events[-most:])
    which = "Each event" if len(events) <= most else f"The last {most} of {len(events)} events"
    return TableBlock(columns, rows, f"{which}, with the band in which it is clear of the noise.")


def _polar_figure(ratios: EventRatios, noise: RatioCurve | None) -> Figure | None:
    if not ratios.by_azimuth.count.any():
        return None
    curves = [
        RatioCurve(
            name="Earthquakes",
            quantity="Standard spectral ratio",
            frequency_hz=ratios.frequency_hz,
            ratio=ratios.horizontal.ratio,
            log_spread=None,
            azimuths_deg=ratios.azimuths_deg,
            by_azimuth=ratios.by_azimuth.ratio,
            f0_hz=ratios.horizontal.f0_hz,
            amplitude=ratios.by_azimuth.amplitude,
            azimuth_deg=ratios.azimuth_deg,
        )
    ]
    if noise is not None and noise.is_oriented:
        curves.append(replace(noise, name="Noise"))
    return response_figures.polar_diagrams({"": curves})


def _mean_curves_figure(
    ratios: EventRatios, noise_ratio: RatioCurve | None, noise_hvsr: RatioCurve | None
) -> Figure:
    panels: dict[str, tuple[list[_Curve], list[_Overlay]]] = {}
    if ratios.horizontal.count.any():
        curves = [("horizontal", ratios.horizontal), ("vertical", ratios.vertical)]
        panels["Ratio to the reference"] = curves, _overlay("noise, horizontal", noise_ratio)
    if (axis_deg := ratios.azimuth_deg) is not None:
        curves = [
            (f"along {azimuth(angle_deg)}", ratio_along(ratios.by_azimuth, angle_deg))
            for angle_deg in (axis_deg, axis_deg + 90)
        ]
        overlays = _overlay(f"noise along {azimuth(axis_deg)}", noise_ratio, axis_deg)
        panels["By direction"] = curves, overlays
    curves = [("site", ratios.hvsr), ("reference", ratios.reference_hvsr)]
    panels["H/V"] = [c for c in curves if c[1].count.any()], _overlay("site, noise", noise_hvsr)

    figure = style.new_figure(style.FULL_IN if len(panels) > 1 else style.HALF_IN, 4.3)
    grid = figure.subplots(2, len(panels), sharex=True, squeeze=False, height_ratios=(4, 1))
    for (above, below), (title, (curves, overlays)) in zip(grid.T, panels.items(), strict=True):
        for label, frequency_hz, ratio in overlays:
            above.plot(frequency_hz, ratio, "--", color=style.INK, lw=1, label=label, zorder=3)
        _draw_means(above, below, ratios.frequency_hz, curves)
        above.set(title=title, xlabel="")
    grid[0, 0].set_ylabel("Spectral ratio")
    grid[1, 0].set_ylabel("Events")
    return figure


def _overlay(
    label: str, curve: RatioCurve | None, along_deg: float | None = None
) -> list[_Overlay]:
    if curve is None or (along_deg is not None and not curve.is_oriented):
        return []
    ratio = curve.ratio if along_deg is None else curve.along(along_deg)
    return [(label, curve.frequency_hz, ratio)]


def _draw_means(above: Axes, below: Axes, frequency_hz: Floats, curves: list[_Curve]) -> None:
    for (label, mean), color in zip(curves, style.SERIES, strict=False):
        trusted = mean.count >= min(_MIN_TRUSTED_EVENTS, int(mean.count.max()))
        style.curve_with_spread(
            above, frequency_hz, mean.ratio, mean.log_sd, label=label, color=color, trusted=trusted
        )
        for peak_hz, amplitude, marker in (
            (mean.fundamental_hz, mean.fundamental_amplitude, "s"),
            (mean.f0_hz, mean.amplitude, "o"),
        ):
            if peak_hz and amplitude and (marker == "o" or peak_hz != mean.f0_hz):
                above.plot(peak_hz, amplitude, marker, ms=4, mfc="white", mec=color)
        below.step(frequency_hz, mean.count, where="mid", color=color, linewidth=1)
    highest = max((np.nanmax(np.append(line.get_ydata(), 1)) for line in above.lines), default=1)
    above.axhline(1, color=style.GREY, linewidth=0.8, zorder=1)
    above.set_ylim(0, max(1.35 * highest, 2.5))
    if curves:
        above.legend(loc="best")
    below.set_ylim(0, None)
    below.yaxis.set_major_locator(MaxNLocator(3, integer=True))
    style.frequency_axis(below, frequency_hz)
