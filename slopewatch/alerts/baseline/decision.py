"""Decides which hypothesis of the change test, if any, counts as a change.

One that has run for t days must be significant, by its own test or with its peers' help:

    |size| ≥ √(smallest(t)² + (threshold(t) · sd)²)

A slow change must be larger, since real ground drifts in ways that no model has, unless it ends in
a record low. Its threshold is lower, since it gets fewer independent looks. A drop must also leave
the normal range.

A drop to far below the lowest value of all is told, however wide its limit is.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from slopewatch.alerts.baseline.change_test import IS_RAMP, SPAN_DAYS, ChangeTest
from slopewatch.alerts.baseline.drivers.weather import Conditions
from slopewatch.alerts.baseline.filter import KalmanFilter
from slopewatch.alerts.baseline.layout import LEVEL, WEEKS, Layout
from slopewatch.alerts.baseline.limits import NEARLY_CRITICAL, Limits
from slopewatch.alerts.baseline.normal_range import NormalRange
from slopewatch.alerts.baseline.peers import Peers
from slopewatch.model.arrays import Flags, Floats
from slopewatch.model.times import DAY_NS, SECOND_NS

LOWEST, CENTRE = range(2)  # of the normal range, as noted at each onset
_STEP_MARGIN, _SLOW_MARGIN = 0.3, 1.1  # on the smallest change: at once, and after weeks
_QUICK_DAYS = 4  # a change within this time is sudden
_FEWER_LOOKS = 0.04  # off the threshold, for each factor e of days
_LEAST_SHARE = 1 - _FEWER_LOOKS * np.log(SPAN_DAYS.max())
_ALONE_SHARE, _ALONE_DAYS = 0.9, 9  # of the threshold; series drift apart over longer times
_OUTSIDE_SD, _OUTSIDE_SHARE = 2.0, 0.5  # of the normal range and of the drop: how far it must leave
_UNDONE_SHARE = 0.6  # of a drop: if a recent rise was larger, the drop only ends it
# A drop is confirmed soonest this far outside the normal range, and with at most this error.
_CLEAR_SD, _CLEAR_ERROR, _MOST_PATIENCE = 3.5, 0.6, 3.5
_RECORD_SHARE, _NOTICE_SHARE = 0.75, 0.5  # of the critical drop, below the lowest value of all
_FROST_Z = 2.5  # in frost even that must be so significant, as a night's ice can be of any size


@dataclass(kw_only=True)
class ChangePoint:
    """A change that has passed its limit, with its onset."""

    change: float
    sd: float
    since_ns: int
    absorbed: float = 0.0  # the part of it that the filter has taken into the level so far
    sudden: bool = True  # a step, or a ramp of a few days
    hypothesis: int = 0
    patience: float = 1.0  # it must last so many times longer than a clear change
    cause: str | None = None  # what may explain it, though it is too large to be explained away


def limit(sd: Floats, age_days: Floats, limits: Limits, may_drift: Flags | bool = True) -> Floats:
    """Return the size from which a change of this error and age is significant."""
    slowness = may_drift * age_days / (age_days + _QUICK_DAYS)
    margin = _STEP_MARGIN + (_SLOW_MARGIN - _STEP_MARGIN) * slowness
    smallest = limits.smallest + min(limits.smallest, 1) * margin
    threshold = limits.threshold_sd * (1 - _FEWER_LOOKS * np.log(np.maximum(age_days, 1)))
    return np.hypot(smallest, threshold * sd)


def smallest_drop(sd: float, normal: NormalRange, melting_ice: float, limits: Limits) -> float:
    """Return the size from which a step with this error would count."""
    significant = limit(np.array([sd]), np.zeros(1), limits).item()
    return max(significant, _OUTSIDE_SD * normal.sd + melting_ice, melting_ice / _OUTSIDE_SHARE)


def _ranked(is_candidate: Flags, size: Floats, sd: Floats) -> list[int]:
    """Rank hypotheses by their likelihood, with Occam's factor against a vague size."""
    candidates: list[int] = is_candidate.nonzero()[0].tolist()
    return sorted(candidates, key=lambda at: math.log(sd[at]) - (size[at] / sd[at]) ** 2 / 2)


class Decision(NamedTuple):
    """One series after a bin, with all that bears on whether it has changed."""

    name: str | None  # None for a series that has no peers, and may change either way
    kalman: KalmanFilter
    layout: Layout
    test: ChangeTest
    normal: NormalRange
    value: float
    now: Conditions
    limits: Limits
    peers: Peers

    def likeliest(self, *, is_learning: bool) -> ChangePoint | None:
        """Return the likeliest of the hypotheses that count."""
        test, limits, z = self.test, self.limits, self.test.z
        has_peers = self.name is not None and len(self.peers.series) > 1
        below_record = self._below_record()
        is_far = limits.period is not None or below_record.max() >= _RECORD_SHARE
        if not (has_peers or is_far) and abs(z).max() < _LEAST_SHARE * limits.threshold_sd:
            return None
        sd, age_days = test.sd(), test.age_days(self.now.time_ns)
        size = z * sd
        if abs(size).max() <= limits.smallest:
            return None
        passes = abs(size) > limit(sd, age_days, limits, below_record < _NOTICE_SHARE)
        if self.name and has_peers:
            passes, sd = self._with_peers(self.name, size, sd, age_days, passes)
        passes &= not is_learning
        is_critical = self._is_critical(size, z) if is_far else np.zeros_like(passes)
        for at in _ranked(passes | is_critical, size, sd):
            if patience := 1.0 if is_critical[at] else self._patience(at, size[at], sd[at]):
                best = at if is_critical[at] else self._best_fit(at, size, sd)
                is_large = abs(limits.wrapped(size[best])) > limits.smallest
                return (
                    self._change_point(best, size[best], sd[best], patience) if is_large else None
                )
        return None

    def record_low(self) -> ChangePoint | None:
        """Return the likeliest fall, if it is large and ends well below the lowest value before."""
        limits = self.limits
        if self._below_record().max() < _NOTICE_SHARE:
            return None
        sd = self.test.sd()
        size = self.test.z * sd
        scatter = self.kalman.noise.variances[0] ** 0.5
        at = self._best_fit(int(self.test.z.argmin()), size, sd)
        if -size[at] < max(_NOTICE_SHARE * limits.critical, limits.smallest, _CLEAR_SD * scatter):
            return None
        return self._change_point(at, size[at], sd[at], 1)

    def _best_fit(self, at: int, size: Floats, sd: Floats) -> int:
        """Return the likeliest of the shapes that see what this one sees, for its truer size."""
        z = size / np.maximum(sd, 1e-9)
        is_settled = self.test.is_settled(self.now.time_ns)
        return next(iter(_ranked(is_settled & (2 * z * z[at] > z[at] ** 2), size, sd)), at)

    def _below_record(self) -> Floats:
        below: Floats = (self.test.before[:, LOWEST] - self.value) / self.limits.critical
        return below

    def _with_peers(
        self, name: str, size: Floats, sd: Floats, age_days: Floats, passes: Flags
    ) -> tuple[Flags, Floats]:
        """Add the drops that pass with the peers' help, and give each the error of that test."""
        limits = self.limits
        is_drop = size < -limits.smallest
        if not is_drop.any():
            return passes, sd
        shared_sd = -size / np.maximum(-self.peers.together(), 1e-9)
        together = is_drop & (-size > limit(shared_sd, age_days, limits))
        z, alone_sd = self.peers.alone(name, self.now.time_ns)
        alone = is_drop & (-z * alone_sd > limit(_ALONE_SHARE * alone_sd, age_days, limits))
        # Ice lifts each mode in its own way.
        alone &= (SPAN_DAYS <= _ALONE_DAYS) & (not self.now.frozen)
        sd = np.where(together, np.minimum(sd, shared_sd), sd)
        return passes | together | alone, np.where(alone, np.minimum(sd, alone_sd), sd)

    def _is_critical(self, size: Floats, z: Floats) -> Flags:
        """Tell the sudden changes of critical size, beyond anything seen and any scatter."""
        limits = self.limits
        scatter = self.kalman.noise.variances[:2].sum() ** 0.5
        least = max(NEARLY_CRITICAL * limits.critical, limits.threshold_sd * scatter)
        is_large = (SPAN_DAYS <= _QUICK_DAYS) & (abs(size) >= least)
        if limits.period is not None:
            return is_large & (abs(limits.wrapped(size)) >= least)
        is_record = (size < 0) & (self._below_record() >= _RECORD_SHARE)
        return is_large & is_record & (abs(z) >= _FROST_Z * self.now.frozen)

    def _patience(self, at: int, size: float, sd: float) -> float:
        """Return how long a significant change must last, or 0 where it does not count."""
        if self.name is None:
            return 1.0
        if size > 0:  # a slow rise, or one in frost, is left to the filter
            return float(not (IS_RAMP[at] or SPAN_DAYS[at] > _QUICK_DAYS or self.now.frozen))
        kalman, layout = self.kalman, self.layout
        absorbed = self.test.absorbed_part(at, size)
        anomaly = (kalman.mean - absorbed).dot(kalman.terms * layout.is_anomaly) + size
        ice_terms = kalman.terms * layout.is_ice * self.now.thawing
        ice = max(0.0, kalman.at_least(ice_terms) - absorbed.dot(ice_terms))
        outside = self.test.before[at, CENTRE] - anomaly - ice
        if outside <= max(_OUTSIDE_SD * self.normal.sd, -_OUTSIDE_SHARE * size):
            return 0.0
        if (rise := self.normal.rise) is not None:
            # No rise was larger than the measured values allow, whatever the filter made of it.
            most = self.value - size - self.test.before[at, LOWEST]
            risen = min((kalman.mean - absorbed - rise.without).dot(kalman.terms), most)
            if risen > -_UNDONE_SHARE * size:
                return 0.0
        if self.limits.criticality(size) >= 1:
            return 1.0
        unclear = max(1, sd / _CLEAR_ERROR, _CLEAR_SD * self.normal.sd / outside)
        return float(min(unclear**2, _MOST_PATIENCE))

    def _change_point(self, at: int, size: float, sd: float, patience: float) -> ChangePoint:
        since_days = max(self.test.onsets[at], self.test.from_days)
        is_quick = self.now.time_ns / DAY_NS - since_days <= _QUICK_DAYS
        return ChangePoint(
            change=float(self.limits.wrapped(size)),
            sd=float(sd),
            since_ns=round(since_days * DAY_NS / SECOND_NS) * SECOND_NS,
            absorbed=float(self.test.absorbed_part(at, size)[[LEVEL, WEEKS]].sum()),
            sudden=bool(is_quick or SPAN_DAYS[at] <= _ALONE_DAYS),
            hypothesis=at,
            patience=patience,
        )
