"""What has lately been normal for a series: a drop must leave this range, and ends back inside it.

The range is that of the anomaly, which is what neither the level nor a reading accounts for. Its
centre follows a fall sooner than a rise. The filter may also take a rise for a driver's effect,
so its states are kept for a while as they would be without it, and a drop must go below that too.
"""

import math
from dataclasses import dataclass

from slopewatch.model.serialization import Packed

_FALLING_DAYS, _RISING_DAYS, _SPREAD_DAYS = 5, 15, 30
_CLIP_SD = 3.0


@dataclass
class Rise:
    """A recent rise that nothing explained."""

    without: Packed  # the filter's states
    until_ns: int


@dataclass
class NormalRange:
    """Moving averages of the anomaly and of its square, and the lowest value of all."""

    lowest: float
    centre: float = 0.0
    variance: float = 1e-2
    count: int = 0
    rise: Rise | None = None

    @property
    def sd(self) -> float:
        """The anomaly's usual distance from the centre."""
        return math.sqrt(self.variance)

    def learn(self, anomaly: float, step_days: float) -> None:
        """Take in one bin's anomaly."""
        self.count += 1
        distance = anomaly - self.centre
        days = _FALLING_DAYS if distance < 0 else _RISING_DAYS
        self.centre += distance * max(1 / self.count, -math.expm1(-step_days / days))
        square = min(distance**2, _CLIP_SD**2 * self.variance + 0.1)
        self.variance += (square - self.variance) * max(1 / self.count, step_days / _SPREAD_DAYS)
