"""Convert journal entries and alerts to InfluxDB's line protocol."""

from collections.abc import Iterator, Mapping
from typing import Any

from influxdb_client.client.write.point import Point

from slopewatch.model.records import Alert, Measurement
from slopewatch.model.results import Event
from slopewatch.model.serialization import to_json
from slopewatch.model.times import HOUR_NS, MILLISECOND_NS
from slopewatch.storage import series
from slopewatch.storage.journal.entries import Assessment, Comparison, Entry, Health

CONDITION_LEVELS = {"stable": 0, "learning": 1, "unknown": 2, "warning": 3, "critical": 4}
# The curves of a few minutes in every three hours are tagged, so that a query over a year can
# read those alone.
SAMPLE_TAG = {"sample": "3h"}
SAMPLE_EVERY_NS = 3 * HOUR_NS
_SAMPLE_LASTS_NS = HOUR_NS // 6
_CURVE_DIGITS = 4  # further digits would be noise, paid for on the uplink
_Point = tuple[str, dict[str, str], Mapping[str, Any]]  # measurement, further tags, fields

# Each field, and the attribute that fills it.
_STATE = series.ASSESSMENT | series.LATER_ASSESSMENT
_STATE |= series.same_names("condition", "pending", "reason")
_EVENT = {
    "ratio_f0_hz": "f0_hz",
    "ratio_amplitude": "amplitude",
    "ratio_azimuth_deg": "azimuth_deg",
    **series.same_names("fmin_hz", "fmax_hz", "reference", "absent"),
}
_EVENT_CURVES = series.CURVES["ratio"] | series.same_names("hvsr", "reference_hvsr")


def line(measurement: str, time_ns: int, tags: Mapping[str, str], fields: Mapping[str, Any]) -> str:
    """Format a point; empty if no field is known. Numbers are floats, so types never clash."""
    point: Any = Point(measurement).time(time_ns)  # type: ignore[no-untyped-call]
    for name, text in tags.items():
        point.tag(name, text)
    for name, value in fields.items():
        if isinstance(value, str):
            point.field(name, " ".join(value.splitlines()))
        elif value is not None:
            point.field(name, float(value))
    return str(point.to_line_protocol())


def alert_line(alert: Alert) -> str:
    """Format an alert transition as a point."""
    tags = {name: getattr(alert, name) for name in ("station", "kind", "id", "state", "severity")}
    fields = {
        "message": alert.message,
        "evidence": to_json(alert.evidence),
        "open": alert.state != "cleared",
        "level": CONDITION_LEVELS.get(alert.severity, 0),
        "time_ms": alert.time_ns // MILLISECOND_NS,
    }
    return line("alert", alert.time_ns, tags, fields)


def entry_lines(entry: Entry) -> list[str]:
    """Format a journal entry as its points."""
    owner = "daemon" if isinstance(entry.record, Health) else "station"
    is_sampled = entry.time_ns % SAMPLE_EVERY_NS < _SAMPLE_LASTS_NS
    lines = []
    for measurement, tags, fields in _points(entry.record):
        if measurement == "curve" and is_sampled:
            tags |= SAMPLE_TAG
        if measurement in ("state", "daemon"):  # InfluxQL has no arithmetic on `time` itself
            fields = {**fields, "time_ms": entry.time_ns // MILLISECOND_NS}
        lines.append(line(measurement, entry.time_ns, {owner: entry.station, **tags}, fields))
    return [text for text in lines if text]


def _points(record: Any) -> Iterator[_Point]:
    match record:
        case Measurement():
            yield from _measurement_points(record)
        case Comparison():
            yield "response", {}, series.fields_of(record, series.RATIO | series.LOCAL_EVENTS)
            yield from _curve_points(record)
        case Assessment():
            yield from _assessment_points(record)
        case Event():
            yield from _event_points(record)
        case Health():
            yield "daemon", {}, record.daemon
            yield from (("health", {"station": name}, row) for name, row in record.stations.items())
        case _:
            raise TypeError(f"{type(record).__name__} is not forwarded")


def _measurement_points(record: Measurement) -> Iterator[_Point]:
    main = {series.MAIN_FREQUENCY: series.main_frequency_hz(record)}
    yield "response", {}, series.fields_of(record, series.RESPONSE) | main
    faults = {
        "dead_channels": len(record.quality.dead_channels),
        "stuck_channels": len(record.quality.stuck_channels),
        "units": record.units,
    }
    yield "quality", {}, series.fields_of(record, series.QUALITY) | faults
    for mode, fields in series.followed_modes(record).items():
        yield "mode", {"mode": mode}, fields
    for velocity in record.velocities:
        band = series.band_name(velocity.fmin_hz, velocity.fmax_hz)
        yield "velocity", {"band": band}, series.fields_of(velocity, series.VELOCITY)
    yield from _curve_points(record)


def _assessment_points(record: Assessment) -> Iterator[_Point]:
    level = {"level": CONDITION_LEVELS[record.condition]}
    yield "state", {}, series.fields_of(record, _STATE) | level | series.driver_fields(record)
    yield "response", {}, series.fields_of(record, series.STACK)
    for expected in record.expectations:
        yield "mode", {"mode": expected.mode}, series.fields_of(expected, series.EXPECTATION)


def _event_points(event: Event) -> Iterator[_Point]:
    yield "event", {}, series.fields_of(event, _EVENT)
    for frequency_hz, row in series.by_frequency(event, _EVENT_CURVES):
        yield "event_curve", {"f": f"{frequency_hz:.5g}"}, _rounded(row)


def _curve_points(record: Measurement | Comparison) -> Iterator[_Point]:
    rows = series.curve_rows(record)
    for label, row in zip(_frequency_labels(list(rows)), rows.values(), strict=True):
        yield "curve", {"f": label}, _rounded(row)


def _rounded(row: Mapping[str, float]) -> dict[str, float]:
    return {name: float(f"{value:.{_CURVE_DIGITS}g}") for name, value in row.items()}


def _frequency_labels(frequencies_hz: list[float]) -> list[str]:
    """Make distinct tag values that are purely numeric, as Grafana's heatmap needs."""
    for digits in (4, 8):
        labels = [f"{value:.{digits}g}" for value in frequencies_hz]
        if len(set(labels)) == len(labels):
            break
    return labels
