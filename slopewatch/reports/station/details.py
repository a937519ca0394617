"""Build one station's parts of the report."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from slopewatch.model.records import Measurement
from slopewatch.model.times import DAY_NS, format_duration, format_time
from slopewatch.reports import tables
from slopewatch.reports.page import Block, Heading, Section, TableBlock, Text, chart, dotted
from slopewatch.reports.station import ground_figures, trend_figures
from slopewatch.reports.station.averaging import Average, average
from slopewatch.reports.station.history import StationHistory
from slopewatch.reports.station.response import site_response
from slopewatch.reports.survey.events import event_sections
from slopewatch.reports.wording import counted, percent
from slopewatch.storage.series import unmeasured_parts
from slopewatch.storage.trends import Sampling, Trend, known

_RECENT_NS = 7 * DAY_NS  # drawn again on its own in a long report, where it would be too narrow
_SILENCE_SHOWN = 0.25  # of the time with data; more of a last silence would squeeze them


def main_trends(history: StationHistory) -> Iterator[Block]:
    """Yield the figures of what a station is judged by, which follow the report's verdict."""
    trend = history.whole
    if not trend.sampling.windows:
        return
    span_ns = _span_ns(history)
    remarks = _thinning(trend.sampling)
    if span_ns[1] < history.end_ns:
        remarks += f" No window followed up to {format_time(history.end_ns)}."
    if any(known(band["dvv_percent"]) for band in trend.velocities.values()):
        remarks += " Negative dv/v is slower, and higher bands see shallower ground."
    draw = partial(trend_figures.main_trends, periods=history.periods, alerted=history.alerted)
    if figure := draw(trend, span_ns=span_ns):
        yield chart(
            figure,
            f"Trends at {history.station}. A slope that loses stiffness rings lower than "
            f"expected. A triangle stands for a lone value beyond the axis.{remarks}",
        )
    if span_ns[1] - span_ns[0] > 6 * _RECENT_NS:
        recent_ns = history.end_ns - _RECENT_NS, history.end_ns
        if figure := draw(history.trend(*recent_ns), span_ns=recent_ns):
            yield chart(figure, "The same for the last seven days.")


def station_sections(history: StationHistory) -> list[Section]:
    """Build a station's section, and that on its earthquakes if it has any."""
    sampling, windows = history.curve_windows()
    mean = average(windows)
    span_ns = history.start_ns, history.end_ns
    return [
        Section(history.title, list(_details(history, sampling, windows, mean))),
        *event_sections(history.reader, history.station, *span_ns, mean.curves),
    ]


def _details(
    history: StationHistory, sampling: Sampling, windows: Sequence[Measurement], mean: Average
) -> Iterator[Block]:
    status, trend = history.status, history.whole
    yield Text("at the end of the period.", status.tone, lead=status.label)
    if not trend.sampling.windows:
        return
    yield TableBlock([], list(_facts(history, trend)))
    if windows and windows[-1].hvsr is None:
        for sentence in unmeasured_parts(windows[-1]):
            yield Text(sentence, "note", lead="In the last window.")
    yield Heading("Site response")
    if history.curves_from_ns is None:
        yield Text(
            "The journal holds no curves for this period: none could be measured, or they were "
            "dropped to keep within journal.max_mb.",
            "note",
        )
    else:
        if history.curves_from_ns > int(trend.sampling.time_ns[0]) + DAY_NS:
            since = format_time(history.curves_from_ns)
            yield Text(f"The journal holds curves only from {since} on.", "note")
        if figure := trend_figures.heatmaps(sampling, windows, mean, trend, history.periods):
            caption = "Each curve against time. Dots are the followed resonances; grey is unknown."
            yield chart(figure, caption)
        yield from site_response(history)
    verdicts = [(w.end_ns, w.hvsr.sesame) for w in windows if w.hvsr and w.hvsr.sesame]
    if verdicts:
        caption = f"SESAME criteria for the H/V peak at {format_time(verdicts[-1][0])}"
        yield tables.sesame_table(verdicts[-1][1], caption, [sesame for _, sesame in verdicts])
    yield Heading("Further trends")
    yield from _further_trends(history, trend)


def _span_ns(history: StationHistory) -> tuple[int, int]:
    sampling = history.whole.sampling
    start_ns, last_ns = int(sampling.time_ns[0]) - sampling.step_ns, int(sampling.time_ns[-1])
    if not history.is_overdue:
        return start_ns, history.end_ns
    return start_ns, min(history.end_ns, last_ns + round(_SILENCE_SHOWN * (last_ns - start_ns)))


def _thinning(sampling: Sampling) -> str:
    if sampling.time_ns.size == sampling.windows:
        return ""
    return f" {sampling.time_ns.size:,} windows are drawn, spread evenly over the period."


def _facts(history: StationHistory, trend: Trend) -> Iterator[tuple[str, str]]:
    sampling = trend.sampling
    first_ns = int(sampling.time_ns[0])
    due = (history.end_ns - first_ns) // sampling.step_ns + 1
    windows = (
        f"{sampling.windows:,} from {format_time(first_ns)}, "
        f"one every {format_duration(sampling.step_ns)}: "
        f"{percent(min(sampling.windows / due, 1), 1)} of those that were due"
    )
    yield "Windows", windows
    reference = history.settings.reference if history.settings else None
    yield "Reference", reference or "none"
    gauges = {"thermometer": known(trend.columns["temperature_c"]), "rain gauge": bool(trend.rain)}
    in_use = [*(name for name, is_known in gauges.items() if is_known), *trend.drivers]
    if in_use or trend.resonances or trend.velocities:
        yield "Gauges", ", ".join(in_use) or "none, so only larger changes can be told from weather"
    if not trend.resonances:
        yield "Resonances", "none was followed in this period"
    if (counts := trend.columns["local_events"][np.isfinite(trend.columns["local_events"])]).size:
        yield "Local events", f"{counts.sum():,.0f} in {counted(counts.size, 'window')} examined"
    before: dict[str, str] = {}
    for time_ns, provenance in history.provenance():
        now = {"version": provenance.version, **dict(dotted(provenance.settings))}
        changes = [f"{key} = {value}" for key, value in now.items() if before.get(key) != value]
        if before and changes:
            yield "Changed", f"from {format_time(time_ns)}: {'; '.join(changes)}"
        elif not before:
            yield "Measured by", f"slopewatch {provenance.version}"
        before = now


def _further_trends(history: StationHistory, trend: Trend) -> Iterator[Block]:
    periods, span_ns = history.periods, _span_ns(history)
    if figure := trend_figures.frequency_against_temperature(trend):
        yield chart(
            figure,
            "Frequency against temperature, coloured by date. Weather moves the dots within one "
            "cloud; a change in the slope moves them out of it.",
        )
    yield chart(
        trend_figures.shape_and_data(trend, periods, span_ns),
        "What else each window showed, and how complete its data were."
        + " A lasting fall in correlation is a change of the ground or the sources that no "
        "stretch describes." * bool(trend.velocities),
    )
    if figure := ground_figures.stacked_peaks(trend, periods, span_ns):
        yield chart(
            figure,
            "The main peak of each ratio, stacked over the hours before each window. Direction is "
            "the azimuth of the largest ratio, beside the strike of the particle motion.",
        )
    if figure := ground_figures.local_events(trend, periods, span_ns):
        yield chart(
            figure,
            "Local events, which trigger here and not at the reference: rockfalls and cracking, "
            f"but also footsteps and machines. They raise no alert.{_thinning(trend.sampling)}",
        )
