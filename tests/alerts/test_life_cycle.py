"""Status, acknowledgement, new baselines and restarts."""

import json
import math
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slopewatch.alerts.incidents.active import ActiveAlerts, Finding
from slopewatch.alerts.monitor import StationMonitor
from slopewatch.config.alerting import AlertSettings
from slopewatch.model.serialization import public_document
from tests.alerts.stations import GROUND, SOUND, Scene, Watched, kinds, measurement

DROPPED = (("m1", 3.8, 170),)
BUSY = Scene(modes=(("m1", 3, 40), ("m2", 8, 130)), ratio=6, hvip=3)


def test_a_station_is_learning_and_then_stable():
    watched = Watched(healthy_h=0)
    assert watched.monitor.status() == {
        "condition": "learning",
        "reason": None,
        "pending": False,
        "learning": True,
        "open_alerts": [],
        "change_percent": None,
        "detectable_percent": None,
    }
    watched.run(35)
    assert watched.monitor.status()["learning"]
    watched.run(3)
    status = watched.monitor.status()
    assert (status["condition"], status["learning"]) == ("stable", False)
    assert abs(status["change_percent"]) < 0.5


def test_an_escalation_needs_acknowledging_again():
    watched = Watched()
    (alert,) = watched.run(12, modes=DROPPED)
    assert not watched.monitor.acknowledge("no such alert")
    assert watched.monitor.acknowledge(alert.id)
    status = watched.monitor.status()
    assert (status["condition"], status["open_alerts"][0]["acknowledged"]) == ("warning", True)
    assert status["change_percent"] == pytest.approx(-5, abs=0.5)
    (worse,) = watched.run(6, modes=(("m1", 3.5, 170),))
    assert (worse.id, worse.state, worse.severity) == (alert.id, "escalated", "critical")
    assert not watched.monitor.status()["open_alerts"][0]["acknowledged"]


def test_a_new_baseline_clears_the_alerts_and_watches_the_new_level():
    watched, mended = Watched(), (("m1", 3.6, 40),)
    raised = watched.run(6, modes=mended)
    cleared = watched.monitor.rebaseline("block bolted", watched.time_ns)
    assert {(a.id, a.state) for a in cleared} == {(a.id, "cleared") for a in raised}
    assert "block bolted" in cleared[0].message
    assert not watched.run(48, modes=mended)
    assert watched.monitor.status()["condition"] == "stable"
    (alert,) = watched.run(6, modes=(("m1", 3.42, 40),))
    assert alert.evidence["change_percent"] == pytest.approx(-5, abs=0.7)


def test_a_new_baseline_may_come_before_the_change():
    watched = Watched()
    watched.monitor.rebaseline("sensor replaced", watched.time_ns)
    assert not watched.run(48, modes=(("m1", 4.4, 100),))


def test_a_window_is_judged_only_once():
    watched = Watched(healthy_h=5)
    before = watched.monitor.state()
    again = measurement(Scene(modes=DROPPED), watched.time_ns)
    verdict = watched.monitor.update(again, reference=None, temperature_c=None)
    assert (verdict.expectations, watched.monitor.state()) == ((), before)


def test_restarts_change_nothing():
    def air_c(hour):
        return 4 - hour / 12 + 5 * math.sin(hour * math.pi / 12)

    def story(restart):
        watched = Watched(BUSY, GROUND, step_s=1200, healthy_h=0)
        for hour in range(110):
            changes = {} if not 60 <= hour < 80 else {"modes": (("m1", 2.7, 75),), "ratio": 12}
            watched.skip(9 * (hour == 40))
            watched.run(1, temperature=None if 90 < hour < 100 else air_c, **changes)
            if restart:
                watched.restart()
        return watched.verdicts, watched.monitor.state()

    verdicts, state = story(restart=False)
    assert len({alert.kind for verdict in verdicts for alert in verdict.alerts}) >= 4
    assert story(restart=True) == (verdicts, state)


def test_the_state_stays_small():
    watched = Watched(BUSY, GROUND, step_s=4 * 3600, healthy_h=0)
    watched.run(24 * 150, temperature=lambda hour: 12 + 5 * math.sin(hour / 3.8))
    assert len(json.dumps(watched.monitor.state())) < 100_000


def test_a_state_of_another_release_or_a_damaged_one_is_refused():
    state = Watched(healthy_h=2).monitor.state()
    with pytest.raises(ValueError, match="another version"):
        StationMonitor("XX.CREST", AlertSettings(), state | {"version": 99})
    kalman = state["learnt"]["site"]["modes"]["m1"]["resonance"]["detector"]["baseline"]["kalman"]
    kalman["mean"] = {}
    with pytest.raises(ValueError, match=r"site\.modes\.m1"):
        StationMonitor("XX.CREST", AlertSettings(), state)


@pytest.mark.parametrize("renamed", [{}, {"peak_count": 8}])
def test_a_missing_or_renamed_field_never_falls_back_to_its_default(renamed):
    state = Watched(healthy_h=2).monitor.state()
    del state["learnt"]["notices"]["peaks"]
    state["learnt"]["notices"] |= renamed
    with pytest.raises(ValueError, match="fields"):
        StationMonitor("XX.CREST", AlertSettings(), state)


def test_the_same_history_gives_the_same_ids():
    first, second = (Watched().run(6, modes=(("m1", 3.8, 30),)) for _ in range(2))
    assert first == second
    assert len({alert.id for alert in first}) == len(kinds(first)) == 2


SPELLS = st.tuples(
    st.sampled_from([0, 0, 0, 30, 24 * 400]),
    st.sampled_from([1, 8, 30]),
    st.sampled_from([None, -60, -8, 0, 25, 70, math.nan]),
    st.lists(
        st.tuples(
            st.sampled_from(["m1", "m2", "m3", "m4", "m5"]),
            st.floats(0.3, 20),
            st.none() | st.floats(0, 179),
        ),
        max_size=5,
        unique_by=lambda mode: mode[0],
    ),
    st.sampled_from([SOUND, SOUND, replace(SOUND, peak=1e9), replace(SOUND, timing_faults=1)]),
)


@settings(max_examples=30)
@given(st.lists(SPELLS, min_size=3, max_size=8))
def test_any_history_gives_strict_json_and_orderly_lives(spells):
    watched, open_ids = Watched(BUSY, GROUND, step_s=3600, healthy_h=0, learning_h=6), set()
    for gap_h, hours, air_c, modes, quality in spells:
        watched.skip(gap_h)
        temperature = air_c and (lambda hour, air_c=air_c: air_c + 3 * math.sin(hour))
        for alert in watched.run(hours, modes=modes, quality=quality, temperature=temperature):
            assert (alert.id in open_ids) == (alert.state != "raised")
            (open_ids.discard if alert.state == "cleared" else open_ids.add)(alert.id)
            assert public_document(alert)["evidence"] == alert.evidence
        watched.restart()
        assert {alert["id"] for alert in watched.monitor.status()["open_alerts"]} == open_ids
    for verdict in watched.verdicts:
        assert all(0 < e.lower_hz < e.upper_hz < math.inf for e in verdict.expectations)


def test_acknowledging_one_alert_covers_its_incident_until_that_alert_gets_worse():
    alerts = ActiveAlerts("XX.A")

    def report(subject, incident, severity="warning"):
        keys = {"since_ns": 0, "message": subject, "evidence": {"incident": incident}}
        alerts.report(subject, 0, Finding(kind="resonance_shift", severity=severity, **keys))

    def seen():
        return {alert["message"] for alert in alerts.open_alerts() if alert["acknowledged"]}

    for subject, incident in (("m1", "slide"), ("m2", "slide"), ("m3", "other")):
        report(subject, incident)
    assert not alerts.acknowledge("unknown")
    assert alerts.acknowledge(alerts.by_subject["m2"].id)
    assert seen() == {"m1", "m2"}
    report("m1", "slide", "critical")
    assert seen() == {"m2"}
