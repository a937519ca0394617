"""The filter and the change test, against what linear Gaussian theory gives."""

import numpy as np
import pytest

from slopewatch.alerts.baseline.change_test import IS_RAMP, ChangeTest
from slopewatch.alerts.baseline.drivers.weather import Weather
from slopewatch.alerts.baseline.filter import KalmanFilter
from slopewatch.alerts.baseline.layout import Layout, Regressors
from slopewatch.alerts.baseline.noise import Noise
from slopewatch.model.times import DAY_NS, HOUR_NS
from slopewatch.simulation.series import red_noise

START_NS = 20_000 * DAY_NS
PLAIN = Regressors.of([])


def filtered(values, *, learn=False):
    """Run the filter and the test over hourly values, with no drivers."""
    kalman, test = KalmanFilter.start(START_NS, 0), ChangeTest.start()
    test.restart(START_NS)
    for hour, value in enumerate(values, 1):
        test.absorbed *= kalman.predict(START_NS + hour * HOUR_NS, PLAIN)
        test.advance(kalman.time_ns)
        seen = kalman.innovation(kalman.terms, value, kalman.noise.variances[0])
        if learn:
            kalman.noise.learn(seen.z, 1 / 24, PLAIN.layout, seen.terms)
        kalman.update(seen)
        test.update(seen)
    return kalman, test


def test_a_hypothesis_is_the_generalized_least_squares_fit_of_its_shape():
    days = np.arange(1, 201) / 24
    values = np.random.default_rng(0).normal(0, 0.3, 200) - 2 * (days > 5)
    kalman, test = filtered(values)
    white, *transients = Noise.start().variances
    apart, earlier = abs(days - days[:, None]), np.minimum(days, days[:, None])
    covariance = 30**2 + transients[2] * earlier / 1000 + white * np.eye(200)
    for variance, scale_days in zip(transients, Layout.of(()).noise_days, strict=True):
        covariance += variance * np.exp(-apart / scale_days)
    weights = np.linalg.inv(covariance)
    for at, age_days in enumerate(test.age_days(kalman.time_ns)):
        since_days = days - (days[-1] - age_days)
        shape = np.maximum(since_days, 0) if IS_RAMP[at] else 1.0 * (since_days > -1e-7)
        assert test.information[at] == pytest.approx(shape @ weights @ shape, rel=2e-3, abs=1e-6)
        assert test.score[at] == pytest.approx(shape @ weights @ values, rel=2e-3, abs=5e-3)


def test_the_noise_is_learnt_on_each_time_scale():
    random, count = np.random.default_rng(1), 24 * 150
    values = random.normal(0, 0.8, count) + 1.5 * red_noise(random, count, 72)
    white, hours, days, _ = filtered(values, learn=True)[0].noise.variances ** 0.5
    assert white == pytest.approx(0.8, rel=0.1)
    assert days == pytest.approx(1.5, rel=0.3)
    assert hours < 0.5


def term(conditions, block, name):
    (terms,) = (one for one in conditions.terms if one.block.name == block)
    at = terms.block.terms.index(name)
    return terms.values[at], terms.errors[at]


def test_a_lag_follows_the_air_as_conduction_would():
    weather, angle = Weather(), 2 * np.pi / 24
    for hour in range(24 * 10 + 1):
        now = weather.advance(START_NS + hour * HOUR_NS, 10 + 5 * np.sin(angle * hour))
    # A first-order lag of τ answers sin ωt with (sin ωt − ωτ cos ωt) / (1 + ω²τ²).
    expected_c = -5 * 9 * angle / (1 + (9 * angle) ** 2)
    assert 10 * term(now, "air", "9 h")[0] == pytest.approx(expected_c, rel=0.02)


@pytest.mark.parametrize("fault", [None, 0.0])
def test_a_silent_or_blocked_gauge_widens_its_terms(fault):
    weather = Weather()
    for hour in range(0, 24 * 100, 6):
        works = hour < 24 * 40
        now = weather.advance(
            START_NS + hour * HOUR_NS, None, 5.0 * (hour % 120 == 0) if works else fault
        )
        if works:
            value, error = term(now, "rain", "2 d")
            assert error == pytest.approx(value)
    assert term(now, "rain", "2 d")[1] > 2.9
