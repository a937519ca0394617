"""What a driver is given, and what it supplies."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol


class Block(NamedTuple):
    """Named terms that belong together, and what is known of their coefficients beforehand."""

    name: str
    terms: tuple[str, ...]
    prior_sd: tuple[float, ...]  # of each coefficient, in the units of the series
    error_days: tuple[float, ...] = ()  # the time scales on which the terms' errors vary
    is_ice: bool = False
    is_cycle: bool = False  # its errors are a varying amplitude, and so keep the sign of its terms


class Terms(NamedTuple):
    """A block's regressors at one time, and how far off each may be."""

    block: Block
    values: Sequence[float]
    errors: Sequence[float] = ()
    unknown: Sequence[float] = ()  # on each time scale, the size of what no term stands for


@dataclass(slots=True, kw_only=True)
class Readings:
    """One step's inputs. A driver may add what it has derived, for those that follow it."""

    time_ns: int
    elapsed_h: float
    unseen_h: float  # the part of that which was an outage
    temperature_c: float | None
    rain_mm: float | None
    named: Mapping[str, float]
    no_temperature: bool = True
    rock_c: Sequence[float] = ()  # the air's temperature, lagged by hours to days
    rock_error_c: float = 0.0


class Driver(Protocol):
    """Turns readings into terms. Its fields are saved with the detectors' state."""

    def advance(self, now: Readings) -> Sequence[Terms]:
        """Step to a later time. Returns nothing until it has had a reading."""


def lagged(
    states: Sequence[float], lags_h: Sequence[float], before: float, after: float, elapsed_h: float
) -> list[float]:
    """Solve ds/dt = (input − s) / lag over one step, for an input that changes linearly."""
    rate = (after - before) / elapsed_h
    return [
        after - rate * lag_h + (state - before + rate * lag_h) * math.exp(-elapsed_h / lag_h)
        for state, lag_h in zip(states, lags_h, strict=True)
    ]


def harmonics(time_ns: int, period_ns: int) -> list[float]:
    """Return cos φ, sin φ, cos 2φ and sin 2φ, for the phase φ of a time in its period."""
    phase = math.tau * (time_ns % period_ns) / period_ns
    return [math.cos(phase), math.sin(phase), math.cos(2 * phase), math.sin(2 * phase)]


HARMONICS = ("cos", "sin", "cos 2", "sin 2")
