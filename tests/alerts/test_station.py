"""What a station's monitor raises, and under which name."""

from dataclasses import replace

import pytest

from slopewatch.model.results import Stack, StackedPeak
from slopewatch.model.times import HOUR_NS, from_iso
from slopewatch.processors.modal.tracking import ModeTracker
from tests.alerts.stations import (
    GROUND,
    SOUND,
    START_NS,
    Scene,
    Watched,
    about_the_slope,
    kinds,
    measurement,
)

DROP = ("resonance_shift", "raised", "warning")
TURN = ("directivity_change", "raised", "warning")
TWO_MODES = Scene(modes=(("m1", 3, 40), ("m2", 8, 130)))


@pytest.mark.parametrize("step_s", [600, 1800])
def test_two_days_of_history_are_enough_for_a_large_change(step_s):
    alerts = Watched(step_s=step_s, healthy_h=48).run(4, modes=(("m1", 3.68, 25),))
    assert kinds(alerts) == [TURN, ("resonance_shift", "raised", "critical")]


def test_a_short_learning_time_makes_everything_quick():
    watched = Watched(step_s=60, healthy_h=3, learning_h=1)
    alerts = watched.run(1, modes=(("m1", 3.5, 30),))
    assert {alert.kind for alert in alerts} == {"resonance_shift", "directivity_change"}


@pytest.mark.parametrize(("start_deg", "turn_deg"), [(170, 25), (10, -25), (80, 25), (0, 40)])
def test_a_turn_has_its_true_size_across_north_too(start_deg, turn_deg):
    watched = Watched(Scene(modes=(("m1", 4, start_deg),)))
    (alert,) = watched.run(6, modes=(("m1", 4, start_deg + turn_deg),))
    assert kinds([alert]) == [TURN]
    assert alert.evidence["turn_deg"] == pytest.approx(turn_deg, abs=4)
    assert alert.evidence["strike_deg"] == pytest.approx((start_deg + turn_deg) % 180, abs=4)
    assert "a moved sensor or a new noise source could look the same" in alert.message


def test_a_right_angle_is_critical():
    (alert,) = Watched().run(6, modes=(("m1", 4, 80),))
    assert alert.severity == "critical"
    assert abs(alert.evidence["turn_deg"]) == pytest.approx(90, abs=4)


def test_a_slow_turn_is_raised_before_25_degrees():
    watched, alerts = Watched(step_s=6 * 3600, healthy_h=24 * 60), []
    for day in range(250):
        alerts += watched.run(24, modes=(("m1", 4, 170 + 0.1 * day),))
    assert kinds(alerts[:1]) == [TURN]
    assert "slowly turned" in alerts[0].message


def test_directivity_that_vanishes_or_appears():
    isotropic = (("m1", 4, None),)
    (vanished,) = Watched().run(8, modes=isotropic)
    (appeared,) = Watched(Scene(modes=isotropic)).run(8, modes=(("m1", 4, 60),))
    assert kinds([vanished, appeared]) == [TURN, TURN]
    assert (vanished.evidence["pattern"], appeared.evidence["pattern"]) == ("vanished", "appeared")


def test_a_lost_mode_is_reported_until_it_returns():
    watched = Watched(TWO_MODES)
    (lost,) = watched.run(8, modes=TWO_MODES.modes[1:])
    assert (kinds([lost]), lost.evidence["pattern"], lost.evidence["mode"]) == (
        [DROP],
        "lost",
        "m1",
    )
    (back,) = watched.run(4)
    assert (back.id, back.state) == (lost.id, "cleared")


def test_a_mode_that_sleeps_every_night_is_not_lost():
    watched = Watched(TWO_MODES, healthy_h=16)
    for _ in range(6):
        assert not watched.run(8, modes=TWO_MODES.modes[1:]) + watched.run(16)


def test_a_step_that_a_stored_window_gave_a_new_id_is_still_a_drop():
    watched, tracker, alerts = Watched(healthy_h=0), ModeTracker(), []
    for step in range(1, 280):
        scene = Scene() if step < 240 else Scene(modes=(("m7", 3.2, 170),))
        window = tracker.follow(measurement(scene, START_NS + step * HOUR_NS // 4))
        alerts += watched.monitor.update(window, reference=None, temperature_c=None).alerts
    assert [alert.evidence["change_percent"] for alert in alerts] == pytest.approx([-20], abs=1)
    assert window.modes[0].id == "m1"


def test_a_broad_peak_is_followed_where_no_mode_fits():
    watched = Watched(Scene(modes=(), broad_hz=0.7), step_s=600, healthy_h=120)
    first = watched.run(12, broad_hz=0.6)[0]
    assert (first.kind, first.evidence["mode"]) == ("resonance_shift", "broad_peak")
    assert first.evidence["change_percent"] == pytest.approx(-14, abs=5)


@pytest.mark.parametrize(("between", "turns"), [(2.5, 1), (1.5, 0)])
def test_a_broad_peaks_azimuth_counts_where_it_is_usually_clear(between, turns):
    def stack(azimuth_deg, directivity):
        direction = {"azimuth_deg": azimuth_deg, "directivity": directivity, "directional": True}
        return Stack(hours=3, hvsr=StackedPeak(frequency_hz=0.7, amplitude=4, hours=3, **direction))

    watched = Watched(Scene(modes=(), broad_hz=0.7), healthy_h=0)
    for _ in range(3):
        watched.run(60, stack=stack(140, between))
        watched.run(20, stack=stack(140, 2.5))
    alerts = about_the_slope(watched.run(12, stack=stack(110, 2.5)))
    assert [alert.kind for alert in alerts] == ["directivity_change"] * turns


@pytest.mark.parametrize("method", ["ratio", "hvip"])
@pytest.mark.parametrize("factor", [2, 0.5])
def test_amplification(method, factor):
    watched = Watched(Scene(**{method: 6}))
    assert not watched.run(12, **{method: 6.6})
    (alert,) = watched.run(8, **{method: 6.6 * factor})
    assert kinds([alert]) == [("amplification_change", "raised", "warning")]
    assert alert.evidence["amplitude"] == pytest.approx(6.6 * factor, rel=0.15)


def test_amplification_that_changes_with_the_reference_is_the_source():
    alerts = Watched(Scene(ratio=6), GROUND).run(8, ratio=3, reference=replace(GROUND, hvsr=2))
    assert kinds(alerts) == [("source_change", "raised", "info")]


def test_a_turn_at_both_stations_is_the_source():
    watched = Watched(reference=GROUND)
    noisy = replace(GROUND, sources=((0.3, 20, 45),))
    alerts = watched.run(12, modes=(("m1", 4, 15),), reference=noisy)
    assert kinds(alerts) == [("source_change", "raised", "info")]


@pytest.mark.parametrize(
    ("scene", "changes", "reference"),
    [
        (Scene(), {"modes": (("m1", 4, 15),)}, replace(GROUND, sources=((0.3, 20, 45),))),
        (Scene(ratio=6), {"ratio": 3}, replace(GROUND, hvsr=2)),
        (Scene(), {"modes": (("m1", 3.8, 170),)}, Scene(modes=(("m1", 3.6, None),))),
        (GROUND, {"sources": ((0.3, 1, 90),)}, replace(GROUND, sources=((0.3, 1, 90),))),
    ],
)
def test_a_source_that_comes_and_goes_wakes_nobody(scene, changes, reference):
    watched, alerts = Watched(scene, GROUND), []
    for _ in range(7):
        alerts += watched.run(9, reference=reference, **changes) + watched.run(15)
    alerts += watched.run(72)
    unwatched = [a for a in alerts if a.evidence.get("fault") == "no_resonance"]
    assert bool(unwatched) == (scene is GROUND)
    assert {alert.kind for alert in alerts if alert not in unwatched} == {"source_change"}


def test_a_source_in_another_band_excuses_nothing():
    noisy = replace(GROUND, sources=((0.3, 0.8, 45),))
    alerts = Watched(reference=GROUND).run(6, modes=(("m1", 4, 15),), reference=noisy)
    assert kinds(alerts) == [TURN]


def test_a_peak_that_moves_at_both_stations_is_the_source():
    def alerts(moved_hz):
        moved = (("m1", moved_hz, 170),)
        return kinds(Watched(reference=Scene()).run(8, modes=moved, reference=Scene(modes=moved)))

    assert alerts(3.8) == [("source_change", "raised", "info")]
    assert alerts(3.7) == [DROP], "a change of critical size is a warning whatever explains it"
    assert DROP in kinds(Watched(reference=Scene()).run(8, modes=(("m1", 3.8, 170),)))


def test_a_mode_that_is_drawn_to_a_new_peak_in_the_noise_is_the_source():
    def alerts(peak_hz):
        noisy = Scene(modes=(("m1", peak_hz, None),))
        return kinds(Watched(reference=GROUND).run(8, modes=(("m1", 3.8, 170),), reference=noisy))

    assert alerts(3.6) == [("source_change", "raised", "info")]
    assert alerts(4.2) == [DROP]


def test_a_change_at_a_reference_wakes_nobody_but_its_faults_do():
    watched = Watched(GROUND, stable_ground=True)
    assert kinds(watched.run(8, sources=((0.3, 1, 90),))) == [("source_change", "raised", "info")]
    assert watched.monitor.status()["condition"] == "stable"
    alerts = watched.monitor.silence(9000, "no packets")
    assert kinds(alerts) == [("station_health", "raised", "warning")]


def test_an_equal_turn_at_all_frequencies_is_a_moved_sensor():
    moved = [("sensor_moved", "raised", "warning")]
    assert kinds(Watched(TWO_MODES).run(12, modes=(("m1", 3, 65), ("m2", 8, 155)))) == moved
    watched = Watched(Scene(sources=((0.3, 0.8, 90),)))
    assert kinds(watched.run(12, modes=(("m1", 4, 15),), sources=((0.3, 0.8, 115),))) == moved


def test_a_turn_of_one_mode_or_one_with_a_drop_is_the_slope():
    assert kinds(Watched(TWO_MODES).run(6, modes=(("m1", 3, 65), ("m2", 8, 130)))) == [TURN]
    alerts = Watched(TWO_MODES).run(6, modes=(("m1", 2.85, 65), ("m2", 7.6, 155)))
    assert set(kinds(alerts)) == {DROP, TURN}


def test_a_pump_on_working_days_is_one_tone_even_where_it_drowns_the_mode():
    watched, alerts = Watched(Scene(ratio=6)), []
    for _ in range(3):
        alerts += watched.run(10, tone_hz=3.9, modes=(), ratio=40, sources=((3, 5, 20),))
        alerts += watched.run(14)
    assert kinds(alerts) == [("machine_tone", "raised", "info")]


@pytest.mark.parametrize(("later_hz", "recovering"), [(3.9, True), (3.8, False)])
def test_a_drop_after_shaking_says_so_and_whether_it_recovers(later_hz, recovering):
    watched = Watched()
    shaking = watched.run(0.25, quality=replace(SOUND, peak=500_000))
    assert kinds(shaking) == [("strong_shaking", "raised", "info")]
    (drop,) = about_the_slope(watched.run(6, modes=(("m1", 3.8, 170),)))
    assert "after strong shaking" in drop.message
    assert from_iso(drop.evidence["shaking"]) == shaking[0].time_ns
    escalations = about_the_slope(watched.run(24, modes=(("m1", later_hz, 170),)))
    assert [alert.evidence["recovering"] for alert in escalations] == [False] * (not recovering)
    (standing,) = watched.monitor.status()["open_alerts"]
    assert ("is recovering" if recovering else "is not recovering") in standing["message"]
    assert "has recovered from the shaking" in watched.run(30)[-1].message


@pytest.mark.parametrize(
    ("fault", "quality"),
    [
        ("dead_channel", {"dead_channels": ("HHN",)}),
        ("stuck_channel", {"stuck_channels": ("HHZ",)}),
        ("clipping", {"clipped_fraction": 0.02}),
        ("timing", {"timing_faults": 3}),
    ],
)
def test_a_faulty_station_says_so_and_its_numbers_are_not_believed(fault, quality):
    watched, quality = Watched(), replace(SOUND, **quality)
    assert not watched.run(0.25, quality=quality) + watched.run(1)
    (alert,) = watched.run(8, quality=quality, modes=(("m1", 3, 100),))
    assert kinds([alert]) == [("station_health", "raised", "warning")]
    assert alert.evidence["fault"] == fault
    assert watched.monitor.status()["condition"] == "unknown"
    assert kinds(watched.run(3)) == [("station_health", "cleared", "warning")]
    assert watched.monitor.status()["condition"] == "stable"


def test_a_silent_station_never_looks_stable():
    watched = Watched()
    assert not watched.monitor.silence(1000, "no packets")
    (alert,) = watched.monitor.silence(HOUR_NS / 1e9, "no packets")
    assert (alert.kind, alert.evidence["fault"]) == ("station_health", "silence")
    assert not watched.monitor.silence(9000, "no packets")
    status = watched.monitor.status()
    assert (status["condition"], status["change_percent"]) == ("unknown", None)


def test_a_weeks_outage_is_a_matter_of_health_alone():
    watched = Watched(Scene(ratio=6))
    watched.skip(7 * 24)
    raised, cleared = watched.run(48)
    assert (raised.kind, cleared.id, cleared.state) == ("station_health", raised.id, "cleared")
    assert "after 7 days" in cleared.message


def test_a_longer_step_is_learned_and_real_gaps_still_show():
    watched = Watched(step_s=300, healthy_h=2)
    watched.step_s = 3600
    watched.run(2)
    assert not watched.run(12)
    assert not watched.monitor.silence(3500, "no packets")
    watched.skip(2)
    assert [alert.evidence["fault"] for alert in watched.run(1)] == ["silence", "silence"]


def test_a_longer_step_that_is_announced_is_never_a_gap():
    watched = Watched(step_s=300, healthy_h=2)
    watched.step_s = 3600
    watched.restart(step_s=3600)
    assert not watched.monitor.silence(3500, "no packets")
    watched.time_ns -= HOUR_NS // 2  # the first window on the new grid comes early
    assert not watched.run(6)
    assert watched.monitor.silence(5500, "no packets")


def test_ragged_windows_round_a_gap_are_no_second_fault():
    watched, ragged = Watched(healthy_h=2), replace(SOUND, dead_channels=("HHZ",))
    watched.run(0.25, quality=ragged)
    watched.skip(24)
    alerts = watched.run(0.25, quality=ragged) + watched.run(2)
    assert {alert.evidence["fault"] for alert in alerts} == {"silence"}


def test_a_failed_thermometer_is_noted():
    watched = Watched(healthy_h=0)
    assert not watched.run(72, temperature=lambda hour: 10 + abs(hour % 24 - 12))
    (alert,) = watched.run(24)
    assert (alert.severity, alert.evidence["fault"]) == ("info", "thermometer")
    (mended,) = watched.run(25, temperature=lambda hour: 10 + abs(hour % 24 - 12))
    assert mended.state == "cleared"


@pytest.mark.parametrize("healthy_h", [7, 9, 11, 13, 15, 20])
def test_a_step_soon_after_a_short_learning_time_is_raised(healthy_h):
    watched = Watched(healthy_h=healthy_h, step_s=600, learning_h=6)
    alerts = watched.run(4, modes=(("m1", 3.68, 25),))
    assert {alert.kind for alert in alerts} == {"resonance_shift", "directivity_change"}


def test_a_thermometer_that_never_reports_is_noted_until_it_is_given_up():
    watched = Watched(healthy_h=0)
    watched.restart(has_thermometer=True)
    assert not watched.run(5)
    (alert,) = watched.run(3)
    assert (alert.evidence["fault"], alert.severity) == ("thermometer", "info")
    watched.restart(has_thermometer=False)
    assert kinds(watched.run(12)) == [("station_health", "cleared", "info")]


@pytest.mark.parametrize(
    ("mode_hz", "misalignment_deg", "kind", "names_the_sensor"),
    [
        (4, 55, "sensor_moved", False),
        (4, 80, "directivity_change", False),
        (4, -75, "directivity_change", True),
        (4, None, "directivity_change", True),
        (0.9, 55, "directivity_change", True),
    ],
)
def test_the_reference_tells_a_turned_sensor_from_a_lone_mode_that_turns(
    mode_hz, misalignment_deg, kind, names_the_sensor
):
    scene = Scene(modes=(("m1", mode_hz, 170),), ratio=6, misalignment_deg=80)
    watched = Watched(scene, GROUND)
    alerts = watched.run(6, modes=(("m1", mode_hz, 15),), misalignment_deg=misalignment_deg)
    alert, *others = sorted(alerts, key=lambda alert: alert.kind)
    assert [other.kind for other in others] == ["sensor_moved"] * (misalignment_deg == -75)
    assert (alert.kind, "a moved sensor could" in alert.message) == (kind, names_the_sensor)
