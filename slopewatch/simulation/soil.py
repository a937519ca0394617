"""Simulate years of a healthy soil slope, which softens after rain and stiffens as it drains.

Rain fills a soil store S of capacity C, which warmth dries. The share (S / C)^b of the rain seeps
on to a water table h, through two lags. That drains faster the higher it stands, and its effect
saturates:

    dh/dt = seepage − (h / τ) √(1 + h / h₀)        softening ∝ h / (h + h₀)

The baseline's rain terms know none of this: no bucket, no evaporation, no delay.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from slopewatch.model.arrays import Floats
from slopewatch.model.times import HOUR_NS
from slopewatch.simulation.series import (
    YEAR_H,
    SyntheticSeries,
    draw_weather,
    first_order_lag,
    record_series,
    red_noise,
)

_TIP_MM = 0.2
_CATCH_ERROR = 0.15  # the gauge is not the slope: each storm's catch is off by about this share


def soil_series(seed: int, days: float) -> SyntheticSeries:
    """Draw one slope. Its wettest spell softens it by 5 to 8 %."""
    random = np.random.default_rng([seed, 7])
    hours, air_c, sunshine = draw_weather(random, days, mean_c=(9, 16))
    rain_mm = _storms(random, hours)
    softening = _softening(random, rain_mm, air_c)
    percent = random.uniform(-0.1, 0.1) * first_order_lag(air_c, 24 * random.uniform(1, 20))
    percent += 0.3 * red_noise(random, len(hours), 24 * 20) + random.normal(0, 0.3, len(hours))
    percent -= random.uniform(5, 8) * softening / softening.max()
    series = record_series(random, hours, air_c, sunshine, percent, np.zeros(len(hours)))
    caught_mm = rain_mm * np.exp(_CATCH_ERROR * red_noise(random, len(hours), 24))
    counter_mm = _TIP_MM * np.floor(np.cumsum(caught_mm) / _TIP_MM)
    # A logger goes on counting while the seismometer is out.
    at = (series.time_ns - series.time_ns[0]) // HOUR_NS + len(hours) - round(24 * days)
    return replace(series, rain_mm=np.diff(counter_mm[at], prepend=counter_mm[at[0] - 1]))


def _storms(random: Generator, hours: Floats) -> Floats:
    """Draw hourly rain in storms that cluster, with a wet season and 700 to 1500 mm a year."""
    count = len(hours)
    season = 1 + random.uniform(0.1, 0.7) * np.cos(2 * np.pi * (hours / YEAR_H - random.random()))
    chance = season * np.exp(0.6 * red_noise(random, count, 24 * 6)) / 110
    rain_mm = np.zeros(count)
    for start in np.flatnonzero(random.random(count) < chance):
        storm = rain_mm[start : start + 1 + round(random.exponential(10))]
        storm += random.gamma(1.2) * random.exponential(1, len(storm))
    return rain_mm * random.uniform(700, 1500) / YEAR_H / float(rain_mm.mean())


def _softening(random: Generator, rain_mm: Floats, air_c: Floats) -> Floats:
    """Route the rain to the water table, and return its effect with that of the wet soil."""
    capacity_mm, shape = random.uniform(50, 150), random.uniform(1, 4)
    soil_mm, wetness = capacity_mm / 2, []
    for fallen_mm, warmth_c in zip(rain_mm.tolist(), air_c.tolist(), strict=True):
        share = min(1.0, soil_mm / capacity_mm)
        soil_mm += fallen_mm * (1 - share**shape) - 0.009 * max(0.0, warmth_c) * share
        wetness.append(share)
    lag_h = random.uniform(2, 18)
    seepage_mm = first_order_lag(first_order_lag(rain_mm * np.power(wetness, shape), lag_h), lag_h)
    drain_h, half_mm = 24 * random.uniform(4, 25), random.uniform(20, 80)
    table_mm, effect = 0.0, []
    for added_mm in seepage_mm.tolist():
        table_mm += added_mm - table_mm / drain_h * (1 + table_mm / half_mm) ** 0.5
        effect.append(table_mm / (table_mm + half_mm))
    softening: Floats = np.array(effect) + random.uniform(0, 0.15) * np.array(wetness)
    return softening
