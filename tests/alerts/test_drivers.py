"""Rain, and series that the user names."""

import numpy as np
import pytest

from slopewatch.acquisition.tables.series import SeriesRow
from slopewatch.model.times import DAY_NS, HOUR_NS
from slopewatch.simulation.series import first_order_lag
from slopewatch.simulation.soil import soil_series
from tests.alerts.series import Learned, rows_of, shifted, waking

SOIL = soil_series(0, 365)
DAYS = (SOIL.time_ns - SOIL.time_ns[0]) / DAY_NS
STORM_DAY = 207  # the wettest spell of that year begins


@pytest.fixture(scope="module")
def before_the_storm():
    return Learned(rows_of(SOIL), STORM_DAY)


def test_softening_after_rain_wakes_nobody_who_has_a_gauge(before_the_storm):
    before_hz, after_hz = (
        np.median(SOIL.frequency_hz[abs(DAYS - day) < 0.5]) for day in (STORM_DAY, STORM_DAY + 4)
    )
    assert after_hz < 0.96 * before_hz
    assert not waking(before_the_storm.alerts + before_the_storm.run(20, shifted(0)))
    assert waking(Learned(rows_of(SOIL, gauge=False)[24 * 170 :], 30).run(15, shifted(0)))


def test_rain_is_no_excuse_for_a_fall_that_goes_beyond_it(before_the_storm):
    first = waking(before_the_storm.run(5, shifted(lambda day: -1.4 * day)))[0]
    assert 1.4 * before_the_storm.day(first) < 5


def under_snow(named):
    """Snow falls twice, and each metre of it lowers the frequency by 4 %."""
    random, hours = np.random.default_rng(0), np.arange(24 * 60)
    falls = 60.0 * (hours > 24 * 20) * (hours < 24 * 30) + 150.0 * (hours > 24 * 45)
    snow_cm = first_order_lag(falls, 12) + (falls > 0) * random.normal(0, 0.5, hours.size)
    frequency_hz = 3 * np.exp((-0.04 * snow_cm + random.normal(0, 0.2, hours.size)) / 100)
    columns = zip(hours.tolist(), frequency_hz.tolist(), snow_cm.tolist(), strict=True)
    return [
        SeriesRow(20_000 * DAY_NS + hour * HOUR_NS, hz, drivers=(("snow", cm),) * named)
        for hour, hz, cm in columns
    ]


def test_a_named_series_explains_what_follows_it_and_nothing_else():
    assert waking(Learned(under_snow(named=False), 60).alerts)
    site = Learned(under_snow(named=True), 55)
    assert not waking(site.alerts + site.run(5, shifted(0)))
    (alert,) = waking(site.run(1, shifted(-3)))
    assert alert.evidence["change_percent"] == pytest.approx(-3, abs=0.5)
