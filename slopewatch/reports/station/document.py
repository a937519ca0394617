"""Write the report on stations: choose its stations and period, and order its sections."""

import json
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from slopewatch.config.model import Config, nearest
from slopewatch.model.errors import InputError
from slopewatch.model.records import Measurement
from slopewatch.model.times import DAY_NS, format_duration, format_time
from slopewatch.reports.page import Block, Heading, Section, Text, dotted, render_page
from slopewatch.reports.station.details import main_trends, station_sections
from slopewatch.reports.station.history import StationHistory
from slopewatch.reports.station.log import incident_log
from slopewatch.reports.station.overview import network_map, verdict
from slopewatch.storage.files import save
from slopewatch.storage.journal.reader import EARLIEST_NS, JournalReader

MOST_DETAILED = 12  # the most urgent stations; figures for more make the file too large
_STALE_NS = DAY_NS  # a report whose newest window is older says so at the top


def write_report(
    config: Config,
    path: Path,
    station: str | None = None,
    start_ns: int | None = None,
    end_ns: int | None = None,
    *,
    simulated: bool = False,
) -> None:
    """Write the report from the journal as one HTML file.

    Args:
        config: Gives the journal and the stations.
        path: The file to write.
        station: The one to report on. By default, all that are configured.
        start_ns: The period's start. By default, the first window.
        end_ns: Its end. By default, the newest window.
        simulated: Whether to say at the top that the data are simulated.
    """
    with JournalReader(config.data_dir) as reader:
        names = _stations(reader, config, station)
        span_ns = _period(reader, names, start_ns, end_ns)
        references = config.references

        def history_of(name: str) -> StationHistory:
            return StationHistory(reader, config, name, *span_ns, up_to_now=end_ns is None)

        histories = sorted(
            map(history_of, names),
            key=lambda history: (-history.status.urgency, history.station in references),
        )
        detailed = histories[:MOST_DETAILED]
        logged = [*histories, *map(history_of, _others(reader, names) if station is None else [])]
        summary: list[Block] = list(verdict(histories, logged))
        if simulated:
            summary.insert(0, Text("These data are simulated. No real slope is described.", "note"))
        elif end_ns is None and (age_ns := time.time_ns() - span_ns[1]) > _STALE_NS:
            stale = f"The newest window was {format_duration(age_ns)} old when this was written."
            summary.insert(0, Text(stale, "unknown", lead="This does not describe the present."))
        if len(detailed) < len(histories):
            hint = "`slopewatch report --station` reports on any other"
            summary.append(Text(f"The first {len(detailed)} are shown in full below; {hint}."))
        sections = [
            Section("Verdict", summary),
            Section("Trends", list(_trends(detailed))),
            Section("Incidents", list(incident_log(logged))),
            *(section for history in detailed for section in station_sections(history)),
            Section("Map", list(network_map(config, histories))),
        ]
        page = render_page(
            f"Slope report: {histories[0].title}" if len(histories) == 1 else "Slope report",
            sections,
            subtitle=f"From {format_time(span_ns[0])} to {format_time(span_ns[1])}",
            settings=_settings(config, detailed),
        )
    save(path, page)


def _trends(histories: Sequence[StationHistory]) -> Iterator[Block]:
    for history in histories:
        if (figures := list(main_trends(history))) and len(histories) > 1:
            yield Heading(history.title)
        yield from figures


def _stations(reader: JournalReader, config: Config, station: str | None) -> list[str]:
    if station is None:
        return [*config.stations, *reader.departed_stations(config.stations)]
    known = [*config.stations, *reader.stations()]
    if station not in known:
        raise InputError(f"there is no station {station}; the nearest is {nearest(station, known)}")
    return [station]


def _others(reader: JournalReader, stations: Sequence[str]) -> list[str]:
    """List who else has alerts or actions on record: retired stations, and the daemon."""
    names = {alert.station for alert in reader.alerts()} | {a.station for a in reader.actions()}
    return sorted(names.difference(stations))


def _period(
    reader: JournalReader, stations: Sequence[str], start_ns: int | None, end_ns: int | None
) -> tuple[int, int]:
    held = [span for name in stations if (span := reader.span_ns(name))]
    whose = stations[0] if len(stations) == 1 else "these stations"
    if not held:
        raise InputError(f"the journal in {reader.path.parent} holds no window of {whose} yet")
    first_ns, last_ns = min(span[0] for span in held), max(span[1] for span in held)
    # By the whole journal, so that a station which fell silent before the others is seen to have.
    newest_ns = max(
        reader.last_time_ns(Measurement, name) or EARLIEST_NS
        for name in {*stations, *reader.stations()}
    )
    until_ns = newest_ns if end_ns is None else min(end_ns, max(time.time_ns(), newest_ns))
    from_ns = first_ns if start_ns is None else max(start_ns, first_ns)
    if from_ns > min(until_ns, newest_ns):
        raise InputError(
            f"the journal holds no window of {whose} in that period; "
            f"they run from {format_time(first_ns)} to {format_time(last_ns)}"
        )
    return from_ns, until_ns


def _settings(config: Config, histories: Sequence[StationHistory]) -> dict[str, str]:
    """List the settings last recorded, and for further stations only those that differ."""
    listed: dict[str, str] = {}
    for history in histories:
        is_listed = history.settings is not None
        analysis = config.analysis_at(history.station) if is_listed else config.analysis
        alerts = config.alerts_at(history.station) if is_listed else config.alerts
        own: dict[str, Any] = {"analysis": analysis.model_dump(), "alerts": alerts.model_dump()}
        for _, provenance in history.provenance()[-1:]:
            own |= provenance.settings
        for key, value in dotted(own):
            if not key.startswith(("analysis.", "alerts.")):
                if value not in ("null", "[]"):
                    listed[f"{history.station}: {key}"] = _in_words(key, value)
            elif listed.setdefault(key, value) != value:
                listed[f"{history.station}: {key}"] = value
    return listed


def _in_words(key: str, value: str) -> str:
    """Spell out what a `Provenance` holds of a channel or a gauge. Other settings stay as they are.

    >>> _in_words("sensor.HHN", "[12.0, -1.0, 400.0, 1e6]")
    '12°, reversed, gains 400 and 1e+06'
    >>> _in_words("gauges.rain", '["LRO", "XX.B", "rain_mm", 0.2, 0, "tips"]')
    'LRO at XX.B, times 0.2, tips'
    """
    if not key.startswith(("sensor.", "thermometer", "gauges.")):
        return value
    match json.loads(value):
        case [str(origin), station, _, scale, offset, *kind]:
            words = [f"{origin} at {station}" if station else origin]
            words += [f"times {scale:g}"] * (scale != 1) + [f"plus {offset:g}"] * (offset != 0)
            return ", ".join([*words, *kind])
        case [float() | int() | None as azimuth_deg, sign, *gains]:
            words = [] if azimuth_deg is None else [f"{azimuth_deg:g}°"]
            words += ["reversed"] * (sign < 0)
            words += [f"gains {' and '.join(f'{gain:g}' for gain in gains)}"] if gains else []
            return ", ".join(words) or "as recorded"
    return value
