"""Simulate years of hourly weather and resonance frequency at healthy sites."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from numpy.random import Generator

from slopewatch.model.arrays import Floats, Integers
from slopewatch.model.times import HOUR_NS, from_iso

YEAR_H = 8766
Rock: TypeAlias = Literal["plain", "harsh", "softening"]

_NEW_YEAR_NS = from_iso("2024-01-01")
_SPIN_UP_H = 120 * 24  # left out, so that the slow lags have settled
_OUTLIER_SHARE, _OUTLIER_PERCENT = 0.005, 30  # wrong picks: how many, and how far off at most
_OUTAGES_PER_YEAR, _OUTAGE_H = 6, (2, 73)  # from two hours to three days


def first_order_lag(values: Floats, lag: float) -> Floats:
    """Apply y[n] = y[n−1] + (1 − exp(−1 / lag)) (x[n] − y[n−1]), starting from x[0]."""
    gain, state, result = -math.expm1(-1 / lag), float(values[0]), []
    for value in values.tolist():
        state += gain * (value - state)
        result.append(state)
    return np.array(result)


def red_noise(random: Generator, count: int, memory: float) -> Floats:
    """Draw AR(1) noise of unit variance, with a correlation time of `memory` samples."""
    gain = -math.expm1(-1 / memory)
    drive = random.standard_normal(count) * math.sqrt((2 - gain) / gain)
    drive[0] = random.standard_normal()
    return first_order_lag(drive, memory)


@dataclass(frozen=True, kw_only=True)
class Climate:
    """Air temperature with seasons, passing weather and cloudy or clear days."""

    mean_c: float
    seasonal_c: float  # half the range between summer and winter
    daily_c: float  # half the range of an average day
    weather_c: float  # standard deviation of warm and cold spells

    def hourly(self, random: Generator, hours: Floats) -> tuple[Floats, Floats]:
        """Draw air temperature and sunshine (1 at an average noon), by hours since New Year."""
        season = -np.cos(2 * np.pi * (hours - 480) / YEAR_H)
        clouds = red_noise(random, len(hours), 36)
        clearness = np.clip(1 + 0.4 * clouds, 0.1, 2) * (1 + 0.25 * season)
        phase = 2 * np.pi * (hours - 15) / 24
        day = np.cos(phase) + 0.2 * np.cos(2 * phase + 0.8)
        spells = first_order_lag(red_noise(random, len(hours), 96), 6)
        air_c = self.mean_c + self.seasonal_c * season + self.weather_c * spells
        sunshine = clearness * np.maximum(0, np.cos(2 * np.pi * (hours - 12) / 24))
        return air_c + self.daily_c * clearness * day, sunshine


@dataclass(frozen=True, kw_only=True)
class SyntheticSeries:
    """A site's hourly values, with outages left out."""

    time_ns: Integers
    frequency_hz: Floats
    temperature_c: Floats
    strike_deg: Floats
    ice_percent: Floats  # the truth, which no detector sees
    rain_mm: Floats | None = None  # what a gauge caught since the value before


def healthy_series(seed: int, days: float, *, rock: Rock = "plain") -> SyntheticSeries:
    """Draw one site from the range that field studies report, starting on any day of the year.

    Frequency follows temperature by 0.2 to 0.6 %/°C within hours, and as much again within weeks.
    Half of the sites ice up. A harsh site adds what the baseline has no term for.
    A softening one falls with warming, ever less steeply, and stiffens in any night's frost.
    """
    random = np.random.default_rng([seed, list(_ROCKS).index(rock)])
    hours, air_c, sunshine = draw_weather(random, days, mean_c=(4, 14))
    icy = seed % 2 == 1 or rock == "softening"
    percent, ice = _ROCKS[rock](random, air_c, sunshine)
    return record_series(random, hours, air_c, sunshine, percent, icy * ice)


def draw_weather(
    random: Generator, days: float, mean_c: tuple[float, float]
) -> tuple[Floats, Floats, Floats]:
    """Draw hours since New Year, air temperature and sunshine, with a spin-up before them."""
    hours = np.arange(round(24 * days) + _SPIN_UP_H, dtype=float) + 24 * random.integers(365)
    climate = Climate(
        mean_c=random.uniform(*mean_c),
        seasonal_c=random.uniform(7, 13),
        daily_c=random.uniform(3, 7),
        weather_c=random.uniform(2, 4),
    )
    return hours, *climate.hourly(random, hours)


def record_series(
    random: Generator,
    hours: Floats,
    air_c: Floats,
    sunshine: Floats,
    percent: Floats,
    ice_percent: Floats,
) -> SyntheticSeries:
    """Record a site's changes of frequency as a station would, with wrong picks and outages."""
    count, percent = len(hours), percent + ice_percent
    is_outlier = random.random(count) < _OUTLIER_SHARE
    percent[is_outlier] += random.uniform(-_OUTLIER_PERCENT, _OUTLIER_PERCENT, is_outlier.sum())
    strike_deg = random.uniform(0, 180) + red_noise(random, count, 240) + random.normal(0, 2, count)
    strike_deg += random.uniform(0, 3) * sunshine
    strike_deg[is_outlier] = random.uniform(0, 180, is_outlier.sum())
    kept = np.arange(count) >= _SPIN_UP_H
    outages = random.poisson(_OUTAGES_PER_YEAR * count / YEAR_H)
    for start in random.integers(_SPIN_UP_H + 1, count, outages):
        kept[start : start + random.integers(*_OUTAGE_H)] = False
    return SyntheticSeries(
        time_ns=_NEW_YEAR_NS + hours[kept].astype(np.int64) * HOUR_NS,
        frequency_hz=random.uniform(1, 12) * np.exp(percent[kept] / 100),
        temperature_c=np.round(air_c + random.normal(0, 0.2, count), 1)[kept],
        strike_deg=strike_deg[kept] % 180,
        ice_percent=ice_percent[kept],
    )


def _plain_rock(random: Generator, air_c: Floats, sunshine: Floats) -> tuple[Floats, Floats]:
    """Draw a linear response with a fast and a slow lag: the change and the ice's part, in %."""
    count = len(air_c)
    fast_c = first_order_lag(air_c, random.uniform(1, 5))
    slow_c = first_order_lag(air_c, 24 * random.uniform(5, 30))
    percent = random.uniform(0.2, 0.6) * (fast_c + slow_c - 20)
    drift = 0.3 * red_noise(random, count, 24 * random.uniform(5, 30))
    percent += drift + random.normal(0, 0.3, count)
    ice = random.uniform(0.5, 1.7) * np.maximum(0, -first_order_lag(air_c, random.uniform(12, 96)))
    return percent, ice


def _harsh_rock(random: Generator, air_c: Floats, sunshine: Floats) -> tuple[Floats, Floats]:
    """Add either sign, saturation, sun on the face, rain, heavy tails, and ice with a memory."""
    count = len(air_c)
    rock_c = air_c + random.uniform(0, 3) * sunshine + random.normal(0, 1)
    fast_c = first_order_lag(first_order_lag(rock_c, random.uniform(1, 5)), random.uniform(0.5, 3))
    slow_c = np.roll(first_order_lag(rock_c, 24 * random.uniform(3, 40)), random.integers(120))
    bend_c = random.uniform(12, 30)
    response = bend_c * np.tanh((fast_c - random.uniform(0, 20)) / bend_c)
    percent = (
        random.choice([-1, 1]) * random.uniform(0.05, 0.4) * (response + random.random() * slow_c)
    )
    rain = (random.random(count) < 1 / 240) * random.exponential(0.25, count)
    percent -= 72 * first_order_lag(np.append(0, rain[1:]), 72)
    percent += 0.3 * red_noise(random, count, 24 * 20) + 0.2 * red_noise(random, count, 8)
    percent += 0.2 * random.standard_t(3, count) * np.exp(0.3 * red_noise(random, count, 48))
    depth, depths, melt = 0.0, [], random.uniform(0.7, 2)
    for warmth_c in first_order_lag(rock_c, 12).tolist():
        depth = max(0.0, depth - warmth_c / 24 * (1 if warmth_c < 0 else melt))
        depths.append(depth)
    bound = np.tanh(np.sqrt(depths) / 8) * (1 + 0.04 * np.maximum(0, -fast_c))
    return percent, np.exp(random.uniform(np.log(5), np.log(100))) * bound


def _softening_rock(random: Generator, air_c: Floats, sunshine: Floats) -> tuple[Floats, Floats]:
    """Draw an exponential response, with a kink at a freezing point that is not quite 0 °C."""
    count = len(air_c)
    rock_c = first_order_lag(air_c + random.uniform(0, 3) * sunshine, random.uniform(2, 12))
    deep_c = first_order_lag(rock_c, 24 * random.uniform(1, 10))
    bend_c, deep = random.uniform(10, 30), random.uniform(0, 0.6)
    mixed_c = (1 - deep) * rock_c + deep * deep_c
    percent = random.uniform(0.05, 0.3) * bend_c * np.expm1(-(mixed_c - 10) / bend_c)
    percent += 0.3 * red_noise(random, count, 24 * 20) + random.normal(0, 0.3, count)
    frost_c = np.maximum(0, random.uniform(-1.5, 1.5) - mixed_c)
    return percent, random.uniform(5, 20) * np.tanh(frost_c / random.uniform(3, 10))


_ROCKS = {"plain": _plain_rock, "harsh": _harsh_rock, "softening": _softening_rock}
