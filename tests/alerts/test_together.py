"""Several modes of one station, and the real records that have them."""

import numpy as np
import pytest

from slopewatch.acquisition.tables.series import SeriesRow, read_series
from slopewatch.alerts.incidents.active import incident_of
from slopewatch.model.times import DAY_NS, HOUR_NS
from slopewatch.simulation.series import red_noise
from tests.alerts.series import Learned, shifted, turns, waking

MODES = ("m1", "m2", "m3")


def modes(shared, own, days=45):
    """Three modes, with weather of these sizes in %. Half of it changes within hours."""
    random, count = np.random.default_rng(2), 24 * days
    weather = shared * (red_noise(random, count, 6) + red_noise(random, count, 48)) / 2**0.5
    percent = [
        weather + own * red_noise(random, count, 6) + random.normal(0, 0.1, count) for _ in MODES
    ]
    return [
        SeriesRow(20_000 * DAY_NS + hour * HOUR_NS, (2 + at) * np.exp(one[hour] / 100), mode=name)
        for hour in range(count)
        for at, (name, one) in enumerate(zip(MODES, percent, strict=True))
    ]


def alone(rows):
    return [row for row in rows if row.mode == "m2"]


def incidents(alerts):
    return {incident_of(alert.id, alert.evidence) for alert in alerts}


@pytest.fixture(scope="module")
def alike():
    site = Learned(modes(shared=1.3, own=0), 30)
    assert not waking(site.alerts + site.run(15, shifted(0)))
    return site


@pytest.fixture(scope="module")
def quiet():
    return Learned(alone(modes(shared=0.2, own=0)), 25)


def test_the_other_modes_show_a_step_that_one_alone_cannot(alike):
    assert not waking(Learned(alone(modes(shared=1.3, own=0)), 30).run(2, shifted(-3)))
    (alert,) = waking(alike.run(2, shifted(-3, {"m2"})))
    assert alert.evidence["mode"] == "m2"


def test_a_fall_of_all_at_once_is_not_explained_away_and_is_one_incident(alike):
    alerts = waking(alike.run(1, shifted(-8)))
    assert {alert.evidence["mode"] for alert in alerts} == set(MODES)
    assert len(incidents(alerts)) == 1


def test_a_change_long_after_the_last_is_a_new_incident(alike):
    def change(row, day):
        return shifted(-8, {"m1", "m3"} if day > 10 else {"m1"})(row, day)

    assert len(incidents(waking(alike.run(12, change)))) == 2


def test_modes_that_agree_are_stronger_evidence():
    rows = modes(shared=0, own=1.2)
    assert not waking(Learned(alone(rows), 40).run(2, shifted(-3.5)))
    assert waking(Learned(rows, 40).run(2, shifted(-3.5)))


def test_the_detectable_step_is_about_what_is_raised():
    stated = []
    for shared in (0.1, 1.3):
        site = Learned(alone(modes(shared, own=0)), 30)
        stated.append(site.monitor.status()["detectable_percent"])
        assert waking(site.run(1, shifted(-1.5 * stated[-1])))
        assert not waking(site.run(1, shifted(-0.5 * stated[-1])))
    assert 1 < stated[0] < 2 < stated[1]


@pytest.mark.parametrize("percent", [2, 4, 8])
@pytest.mark.parametrize(("rising_days", "days"), [(0.01, 0.5), (0.01, 4), (2, 3), (4, 7)])
def test_the_end_of_a_short_rise_is_no_drop(quiet, percent, rising_days, days):
    rise = shifted(lambda day: percent * min(day / rising_days, 1) * (day < days))
    assert not waking(quiet.run(days + 5, rise))


def test_a_drop_to_below_the_level_before_a_rise_is_raised(quiet):
    (alert,) = waking(quiet.run(5, shifted(lambda day: 2 * day if day < 2 else -4)))
    assert alert.evidence["change_percent"] < -3.5


def test_a_rise_that_is_over_hides_no_later_drop(quiet):
    assert waking(quiet.run(7, shifted(lambda day: 3 * day * (day < 2) - 3 * (day > 6))))


def test_a_record_low_within_the_limits_is_told():
    site = Learned(alone(modes(shared=1.3, own=0)), 30, threshold_sd=20)
    alerts = site.run(3, shifted(-6))
    assert turns(alerts) == [("raised", "info")]
    assert alerts[0].evidence["pattern"] == "record_low"


def test_every_mode_of_yonghe_bridge_tells_of_its_damage(field_data):
    site = Learned(read_series(field_data / "series/yonghe.csv").rows, 8)
    alerts = waking(site.run(0.5, shifted(0)))
    assert {alert.evidence["mode"] for alert in alerts} == {"m1", "m2", "m3", "m4"}


def test_a_spike_at_a_station_in_california_leaves_it_stable(field_data):
    rows = read_series(field_data / "series/california/CI.RPV.csv").rows
    site = Learned(rows[2500:4500], 9999)
    assert not waking(site.alerts)
    assert site.monitor.status()["condition"] == "stable"
