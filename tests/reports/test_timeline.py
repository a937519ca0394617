"""Incidents, the periods that plots shade, and the stretches that a report averages."""

import pytest

from slopewatch.alerts.incidents.timeline import incidents_since, periods_of
from slopewatch.model.times import HOUR_NS, to_iso
from slopewatch.reports.station.history import StationHistory
from slopewatch.reports.station.stretches import stretches
from slopewatch.storage.journal.entries import Provenance
from slopewatch.storage.journal.writer import Journal
from tests.reports.journals import START_NS, config_in, fill
from tests.reports.saga import ONSET_NS, action, transition


def in_hours(*times_ns):
    return tuple(ns and round((ns - ONSET_NS) / HOUR_NS, 1) for ns in times_ns)


def test_a_time_is_shaded_by_the_condition_that_the_slope_had_then():
    alerts = [
        transition("fault", 1, "raised", "warning", kind="station_health"),
        transition("a", 2, "raised", "warning"),
        transition("b", 3, "raised", "warning"),
        transition("a", 4, "escalated", "critical"),
        transition("a", 6, "cleared", "critical"),
        transition("b", 7, "cleared", "warning"),
        transition("c", 9, "raised", "warning"),
        transition("d", 9, "raised", "critical"),
    ]
    deeds = [
        action("maintenance", 1, until_hour=5),
        action("maintenance", 2, until_hour=8),
        action("end_maintenance", 3),
        action("maintenance", 4, until_hour=5),
        action("end_maintenance", 6),
        action("rebaseline", 7),
    ]
    assert [(p.kind, *in_hours(p.start_ns, p.end_ns)) for p in periods_of(alerts, deeds)] == [
        ("warning", 2, 4),
        ("critical", 4, 6),
        ("warning", 6, 7),
        ("critical", 9, None),
        ("maintenance", 1, 2),
        ("maintenance", 2, 3),
        ("maintenance", 4, 5),
        ("rebaseline", 7, 7),
    ]


def test_an_incident_lasts_until_its_last_alert_ends():
    alerts = [
        transition("a", 1, "raised", "critical"),
        transition("b", 2, "raised", "warning", incident="a"),
        transition("a", 3, "cleared", "critical", "It is back.", ended_by="recovery"),
        transition("b", 5, "cleared", "warning", "Accepted.", ended_by="person", incident="a"),
    ]
    (lasting,) = incidents_since(alerts[:3], ONSET_NS + 4 * HOUR_NS)
    assert (lasting.severity, lasting.outcome) == ("warning", None)
    (over,) = incidents_since(alerts, ONSET_NS + 4 * HOUR_NS)
    assert (over.severity, over.outcome) == ("critical", "Ended by a person")
    assert in_hours(over.raised_ns, over.cleared_ns) == (1, 5)
    assert over.endings == ["The ground recovered. It is back.", "Accepted."]
    assert incidents_since(alerts, ONSET_NS + 6 * HOUR_NS) == []


RAISED = transition("a", 2, "raised", "warning")
LATER = transition("b", 12, "raised", "warning", since=to_iso(ONSET_NS + 10 * HOUR_NS))


@pytest.mark.parametrize(
    ("alerts", "new_sensor_hour", "expected"),
    [
        ([], None, {"first 15 h": (-23, -8), "last 15 h": (9, 24)}),
        ([], 20, {"first 15 h": (-23, -8), "last 15 h": (20.2, 24)}),
        ([RAISED], -5, {"before": (-4.8, 0), "after": (1, 24)}),
        ([RAISED, LATER], None, {"before": (0.2, 10), "after": (11, 24)}),
        (
            [
                transition("c", 2, "raised", "critical"),
                transition("c", 5, "cleared", "critical", ended_by="person"),
                LATER,
            ],
            None,
            {"before": (0.2, 10), "after": (11, 24)},
        ),
        (
            [RAISED, transition("a", 20, "cleared", "warning", ended_by="recovery")],
            None,
            {"before": (-24, 0), "after": (1, 2)},
        ),
    ],
)
def test_no_stretch_spans_a_change(tmp_path, alerts, new_sensor_hour, expected):
    config = config_in(tmp_path, {"XX.A": {}})
    for start_ns in (START_NS, ONSET_NS + 23 * HOUR_NS):  # only the first and the last window
        fill(config, "XX.A", 1 / 24, start_ns=start_ns)
    with Journal(config.data_dir, durable=False) as journal, journal.transaction():
        journal.add_alerts(alerts, announce=False)
        if new_sensor_hour:
            changed = Provenance(version="0.0.1", settings={"sensor": "another"})
            journal.add("XX.A", ONSET_NS + new_sensor_hour * HOUR_NS, changed)
    with Journal(config.data_dir) as journal:
        found = stretches(StationHistory(journal, config, "XX.A", *journal.span_ns("XX.A")))
    assert {one.label: in_hours(one.start_ns, one.end_ns) for one in found} == expected
