"""A change that stands: whether it has deepened, is speeding up, or is over.

Its size is the `change` state of the series' Kalman filter, which goes on learning the weather and
the seasons beside it. Sizes are in the units of the series, in which 1 is a small but real change.
"""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Self

from slopewatch.alerts.baseline.decision import ChangePoint
from slopewatch.model.times import DAY_NS, HOUR_NS

_DEEPER_SHARE = 0.25  # of the size last reported: a confirmed growth that is worth reporting
# A change ends once it has been back within this share of its size for this long.
_BACK_SHARE, _BACK_FOR_NS = 0.4, 12 * HOUR_NS
_SEEN_SHARE, _SEEN_NS = 0.25, 3 * DAY_NS  # of its age, and the longest time, that `seen` spans
# A large change accelerates once it has set a record on each of three days, at this rate at least,
# and much faster than before them.
_LARGE, _FAST_A_DAY, _FAST_DAYS, _FASTER_RATIO = 4, 0.4, 3, 1.5


@dataclass(kw_only=True)
class Excursion:
    """The course of one change, from the change point that began it."""

    change_point: ChangePoint
    began_ns: int
    time_ns: int
    change: float
    seen: float  # the change with the anomaly on top, averaged over a share of its age
    sd: float
    peak: float
    reported: float
    back_since_ns: int | None = None
    daily_peaks: list[float] = field(default_factory=list)  # at the end of its last whole days

    @classmethod
    def start(cls, change_point: ChangePoint, time_ns: int) -> Self:
        """Open an excursion at a change point that was confirmed at `time_ns`."""
        size = abs(change_point.change)
        return cls(
            change_point=change_point,
            began_ns=time_ns,
            time_ns=time_ns,
            change=change_point.change,
            seen=change_point.change,
            sd=change_point.sd,
            peak=size,
            reported=size,
            daily_peaks=[size],
        )

    @property
    def sign(self) -> float:
        """The direction of the change: 1 or −1."""
        return math.copysign(1, self.change_point.change)

    @property
    def size(self) -> float:
        """The change in its own direction, which is negative once it has overshot the baseline."""
        return self.sign * self.change

    @property
    def accelerating(self) -> bool:
        """Whether it has lately been growing ever faster."""
        peaks = self.daily_peaks
        if len(peaks) <= _FAST_DAYS or self.size < _LARGE:
            return False
        days_before = (self.time_ns - self.change_point.since_ns) / DAY_NS - _FAST_DAYS
        is_faster = (peaks[-1] - peaks[0]) / _FAST_DAYS * days_before >= _FASTER_RATIO * peaks[0]
        return is_faster and all(b - a >= _FAST_A_DAY for a, b in pairwise(peaks))

    @property
    def pattern(self) -> str:
        """Its course in a word, for an alert's evidence."""
        if self.accelerating:
            return "accelerating"
        return "step" if self.change_point.sudden else "creep"

    def follow(self, time_ns: int, change: float, anomaly: float) -> None:
        """Take in its size after a bin. The filter may put a recovery down to the `anomaly`."""
        memory_ns = min(_SEEN_SHARE * (time_ns - self.began_ns) + 1, _SEEN_NS)
        self.seen += (change + anomaly - self.seen) * -math.expm1(
            (self.time_ns - time_ns) / memory_ns
        )
        if (time_ns - self.began_ns) // DAY_NS > (self.time_ns - self.began_ns) // DAY_NS:
            self.daily_peaks = [*self.daily_peaks[-_FAST_DAYS:], max(self.peak, self.sign * change)]
        self.time_ns, self.change = time_ns, change

    def deepens(self, further: ChangePoint | None, smallest: float) -> bool:
        """Take in any further change point. Returns whether the growth is worth reporting."""
        self.peak = max(self.peak, self.size)
        growth = 0.0 if further is None else further.change * self.sign
        if further and growth > 0:
            self.change_point.cause = self.change_point.cause and further.cause
        needed = _DEEPER_SHARE * self.reported if growth > 0 else max(self.reported, smallest)
        if self.size < self.reported + needed:
            return False
        self.reported = self.size
        return True

    def is_over(self, *, hidden: bool) -> bool:
        """Whether it has stayed back at the normal level, and is not merely `hidden`."""
        if hidden or min(self.size, self.sign * self.seen) > _BACK_SHARE * abs(
            self.change_point.change
        ):
            self.back_since_ns = None
            return False
        self.back_since_ns = self.back_since_ns or self.time_ns
        return self.time_ns - self.back_since_ns >= _BACK_FOR_NS
