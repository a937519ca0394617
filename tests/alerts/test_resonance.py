"""One mode's frequency, over months of simulated weather."""

import numpy as np
import pytest

from slopewatch.acquisition.tables.series import SeriesRow
from slopewatch.model.times import DAY_NS, HOUR_NS, from_iso
from slopewatch.simulation.series import first_order_lag, healthy_series
from tests.alerts.series import Learned, accelerating, rows_of, shifted, turns, waking


@pytest.fixture(scope="module", params=[0, 1, 4])
def site(request):
    learned = Learned(rows_of(healthy_series(request.param, 260)), 90)
    assert not waking(learned.alerts)
    return learned


@pytest.fixture(scope="module")
def summer():
    history = healthy_series(8, 200)
    assert history.temperature_c[24 * 140 : 24 * 170].min() > 2
    return Learned(rows_of(history), 150)


def test_a_step_is_raised_within_hours_with_its_size_and_onset(site):
    (alert,) = waking(site.run(1, shifted(-3)))
    assert (alert.kind, alert.state, alert.severity) == ("resonance_shift", "raised", "warning")
    assert site.day(alert) < 0.5
    assert alert.evidence["pattern"] == "step"
    assert alert.evidence["change_percent"] == pytest.approx(-3, abs=0.8)
    assert abs(from_iso(alert.evidence["since"]) - site.start_ns) <= 3 * HOUR_NS
    assert f"XX.SITE has dropped {-alert.evidence['change_percent']:.1f} % since" in alert.message


def test_damage_is_not_learned_away(site):
    verdicts = list(site.verdicts(150, shifted(-4)))
    assert turns(alert for verdict in verdicts for alert in verdict.alerts) == [
        ("raised", "warning")
    ]
    month = [verdict.expectations[0].change_percent for verdict in verdicts[24 * 20 : 24 * 40]]
    assert np.median(month) == pytest.approx(-4, abs=1.2)


def test_creep_is_raised_before_five_percent(site):
    first = waking(site.run(25, shifted(lambda day: -0.2 * day)))[0]
    assert (first.severity, first.evidence["pattern"]) == ("warning", "creep")


def test_an_accelerating_decline_turns_critical_before_ten_percent(site):
    alerts = waking(site.run(30, shifted(accelerating)))
    assert (alerts[0].severity, alerts[-1].severity) == ("warning", "critical")
    assert len({alert.id for alert in alerts}) == 1
    assert any("ever faster" in alert.message for alert in alerts)


def test_a_large_step_is_critical_at_once(summer):
    assert turns(summer.run(3, shifted(-12))) == [("raised", "critical")]


def test_a_second_step_escalates_the_same_alert(summer):
    first, second = summer.run(14, shifted(lambda day: -3 if day < 10 else -6))
    assert (second.id, second.state) == (first.id, "escalated")
    assert second.evidence["change_percent"] == pytest.approx(-6, abs=1)


def test_an_alert_clears_only_once_the_recovery_has_lasted(summer):
    def course(day):
        return 0 if 2 < day < 2.3 or day > 5 else -4

    raised, cleared = summer.run(10, shifted(course))
    assert (cleared.id, cleared.state) == (raised.id, "cleared")
    assert 5.5 <= summer.day(cleared) < 7


def test_a_drop_after_a_recovery_is_a_new_alert(summer):
    first, _, second = summer.run(12, shifted(lambda day: 0 if 2 < day < 8 else -4))
    assert second.state == "raised"
    assert second.id != first.id


def test_only_a_lasting_rise_is_reported(summer):
    assert not summer.run(6, shifted(lambda day: 4 * (day < 1)))
    (alert,) = summer.run(6, shifted(4))
    assert alert.severity == "warning"
    assert "has risen" in alert.message
    assert alert.evidence["change_percent"] == pytest.approx(4, abs=1)


def test_a_few_wild_picks_in_a_row_are_nothing(summer):
    assert not summer.run(10, shifted(lambda day: -25 * (day % 1 < 3 / 24)))


def test_a_weeks_outage_raises_nothing_but_hides_nothing(site):
    def resumed(percent):
        return lambda row, day: shifted(percent)(row, day) if day > 7 else None

    assert not waking(site.run(20, resumed(0)))
    assert waking(site.run(12, resumed(-8)))


FAULTS = {
    "missing": lambda first_c, hour: None,
    "stuck": lambda first_c, hour: first_c,
    "flickering": lambda first_c, hour: first_c + 0.1 * (hour % 2),
    "zero": lambda first_c, hour: 0.0,
    "out of range": lambda first_c, hour: 85.0,
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_failed_thermometer_wakes_nobody(site, fault):
    first_c = site.future[0].temperature_c

    def change(row, day):
        reading_c = FAULTS[fault](first_c, round(24 * day))
        return row._replace(temperature_c=reading_c) if day < 7 else row

    assert not waking(site.run(12, change))


def test_a_large_drop_is_found_with_a_failed_thermometer(summer):
    def change(row, day):
        return shifted(-10 * (day > 6))(row._replace(temperature_c=None), day)

    first = waking(summer.run(7, change))[0]
    assert summer.day(first) > 6
    assert "no thermometer" in first.message


def test_the_interval_holds_95_percent_and_the_weather_is_taken_out(site):
    seen = [verdict.expectations[0] for verdict in site.verdicts(60, shifted(0))]
    inside = [e.lower_hz <= e.frequency_hz <= e.upper_hz for e in seen]
    assert np.mean(inside) == pytest.approx(0.95, abs=0.015)
    assert np.median([e.upper_hz / e.lower_hz - 1 for e in seen]) < 0.02

    def spread(name):
        return np.subtract(*np.percentile([getattr(e, name) for e in seen], [90, 10]))

    assert spread("corrected_hz") < spread("frequency_hz") / 2


@pytest.mark.parametrize(("seed", "rock"), [(3, "plain"), (3, "harsh"), (9, "harsh")])
def test_a_winter_of_ice_and_its_thaw_wake_nobody(seed, rock):
    history = healthy_series(seed, 365, rock=rock)
    assert history.ice_percent.max() > 8
    alerts = Learned(rows_of(history), 365).alerts
    assert not waking(alerts)
    assert {alert.kind for alert in alerts} >= {"frost"}


def test_a_year_with_no_thermometer_wakes_nobody():
    rows = rows_of(healthy_series(2, 365), thermometer=False)
    assert not waking(Learned(rows, 365).alerts)


def wintering(days):
    """Softer when warm, and 25 % stiffer in a frost from day 60 to day 90."""
    random, day = np.random.default_rng(0), np.arange(24 * days) / 24
    air_c = 10 + 4 * np.sin(2 * np.pi * day) + 2 * np.sin(day / 2) - 20 * ((day > 60) & (day < 90))
    percent = -0.2 * first_order_lag(air_c, 3) + 2.5 * np.maximum(0, -first_order_lag(air_c, 48))
    frequency_hz = 5 * np.exp((percent + random.normal(0, 0.3, day.size)) / 100)
    columns = zip(frequency_hz.tolist(), air_c.tolist(), strict=True)
    return [SeriesRow(20_000 * DAY_NS + hour * HOUR_NS, *row) for hour, row in enumerate(columns)]


def test_damage_that_grew_under_the_ice_is_raised_after_the_thaw():
    site = Learned(wintering(130), 65)
    assert not waking(site.alerts + site.run(65, shifted(0)))
    first = waking(site.run(65, shifted(lambda day: -0.3 * min(day, 20))))[0]
    assert first.evidence["change_percent"] < -3


def test_ice_does_not_clear_a_standing_drop():
    alerts = Learned(wintering(130), 50).run(80, shifted(-4))
    assert turns(alerts)[0] == ("raised", "warning")
    assert "cleared" not in dict(turns(alerts))


@pytest.mark.parametrize("step_h", [6, 24])
def test_sparse_rows_still_show_a_step(step_h):
    site = Learned(rows_of(healthy_series(8, 200))[::step_h], 150)
    assert not waking(site.alerts + site.run(40, shifted(0)))
    assert site.day(waking(site.run(10, shifted(-5)))[0]) <= 4


def test_a_temperature_every_six_hours_will_do():
    rows = rows_of(healthy_series(2, 110))
    rows = [row._replace(temperature_c=None) if at % 6 else row for at, row in enumerate(rows)]
    site = Learned(rows, 100)
    assert not waking(site.alerts)
    assert waking(site.run(1, shifted(-3)))


def test_the_settings_move_the_limits():
    rows = rows_of(healthy_series(8, 45))
    assert not Learned(rows, 40, min_shift_percent=5).run(3, shifted(-3))
    assert not waking(Learned(rows, 40, threshold_sd=20).run(3, shifted(-3)))
    assert not Learned(rows, 40, learning_h=24 * 50).run(3, shifted(-3))
    alerts = Learned(rows, 40, critical_shift_percent=2).run(3, shifted(-3))
    assert turns(alerts) == [("raised", "critical")]


@pytest.mark.parametrize("thermometer", [True, False])
@pytest.mark.parametrize("factor", [0.8, 1.2])
@pytest.mark.parametrize("wild_row", [0, 1, 2])
def test_a_wild_pick_among_the_first_rows_leaves_no_trace(wild_row, factor, thermometer):
    rows = rows_of(healthy_series(8, 8), thermometer=thermometer)
    rows[wild_row] = rows[wild_row]._replace(frequency_hz=factor * rows[wild_row].frequency_hz)
    site = Learned(rows, 6)
    assert not waking(site.alerts)
    assert waking(site.run(1, shifted(-8)))[0].evidence["change_percent"] == pytest.approx(
        -8, abs=2
    )


@pytest.mark.parametrize("skipped", [3, 10])
def test_a_later_start_hardly_changes_the_results(summer, skipped):
    later = Learned(rows_of(healthy_series(8, 200))[skipped:], 150 - skipped / 24)
    (ours,), (theirs,) = (waking(site.run(1, shifted(-3))) for site in (later, summer))
    assert ours.time_ns == theirs.time_ns
    assert ours.evidence["change_percent"] == pytest.approx(
        theirs.evidence["change_percent"], abs=0.1
    )
