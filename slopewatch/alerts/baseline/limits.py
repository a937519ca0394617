"""The thresholds of one series, and how long evidence must last before it counts."""

import math
import statistics
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from slopewatch.model.arrays import Floats
from slopewatch.model.times import HOUR_NS

_Size = TypeVar("_Size", float, Floats)
FIRST_BINS = 12  # the fewest from which a baseline is learnt
NEARLY_CRITICAL = 0.85  # a change of critical size may be measured this much too small
_BIN_H = 0.5  # windows overlap and share their weather, so only each half hour's median counts
# A run is too long to be wrong picks with a few values over hours, or with many over a few bins.
_FEW_VALUES, _MANY_VALUES, _LASTING_NS = 3, 12, 7 * HOUR_NS // 2
# The shortest time to confirm. With it the default windows span 25 minutes of samples, which
# one disturbed window and the two that overlap it cannot fill.
_QUICKEST_NS = HOUR_NS // 4
_QUICKEST_SD = 8.0  # a change of this many standard deviations is confirmed in that time
_PLAIN_BINS = 5  # and in this many bins, whatever its size and however far apart the values are
_DENSE_NS = HOUR_NS // 3  # values further apart are single picks, and no window checks another


class Limits(NamedTuple):
    """The thresholds of the change test, in the units of one series.

    Attributes:
        learning_h: How much data a baseline needs before it tests.
        threshold_sd: The limit, in standard deviations of a change's size.
        smallest: The least change that counts, however precise the baseline.
        critical: The size of a drop or a turn that is critical.
    """

    learning_h: float
    threshold_sd: float
    smallest: float
    critical: float = math.inf
    period: float | None = None  # of an angle

    def wrapped(self, change: _Size) -> _Size:
        """Return a change of an angle as the shorter way round, and any other as it is."""
        if self.period is None:
            return change
        return (change + self.period / 2) % self.period - self.period / 2

    def criticality(self, change: float) -> float:
        """Return a change as a share of the critical one. Only falls and turns have any."""
        return max(0.0, -change if self.period is None else abs(change)) / self.critical

    @property
    def bin_ns(self) -> int:
        """A bin's length, which is less where learning is brief."""
        return round(HOUR_NS * min(_BIN_H, self.learning_h / FIRST_BINS))


@dataclass
class Run:
    """Values in a row that speak for a change in one direction."""

    sign: float
    since_ns: int  # of the value before its first
    first_ns: int
    count: int = 0

    def has_lasted(self, time_ns: int, limits: Limits, patience: float = 1) -> bool:
        """Whether it is `patience` times too long to be wrong picks, at any pace of values."""
        is_dense = self.count >= _MANY_VALUES * patience**2
        needed_ns = patience * (2 * limits.bin_ns if is_dense else _LASTING_NS)
        return self.count >= _FEW_VALUES and time_ns - self.first_ns >= needed_ns


@dataclass
class Outliers(Run):
    """A run of values far out on one side, held back until they prove to be a step."""

    sd: float = 0.0  # of one value, as it was before them
    residuals: list[float] = field(default_factory=list)  # the last few
    quiet_ns: int = 0  # since when they have come densely, and in no earthquake's coda
    quiet_count: int = 0

    @property
    def size(self) -> float:
        """Their median."""
        return statistics.median(self.residuals)

    def add(self, residual: float, time_ns: int, elapsed_ns: int, *, loud: bool) -> None:
        """Take in one more."""
        if loud or elapsed_ns > _DENSE_NS or not self.count:
            self.quiet_ns, self.quiet_count = time_ns, 0
        self.count, self.quiet_count = self.count + 1, self.quiet_count + 1
        self.residuals = [*self.residuals[-4:], residual]

    def are_a_step(self, time_ns: int, limits: Limits) -> bool:
        """Whether they have lasted: at the least 15 min × (8 sd / size)² × (critical / size)².

        Neither factor goes below 1. The first holds the evidence, size² × t / sd², constant. The
        second gives the attribution of a small change the time that it needs.
        """
        strength = min(1, abs(self.size) / self.sd / _QUICKEST_SD)
        criticality = min(1, limits.criticality(self.size) / NEARLY_CRITICAL)
        is_quick = (time_ns - self.quiet_ns) * (strength * criticality) ** 2 >= _QUICKEST_NS
        is_plain = (
            strength == 1
            and min(self.count, 1 + (time_ns - self.first_ns) // limits.bin_ns) >= _PLAIN_BINS
        )
        return (
            (is_quick and self.quiet_count >= _FEW_VALUES)
            or is_plain
            or self.has_lasted(time_ns, limits)
        )
