"""The change detector of one series: when a change begins, is explained away, deepens and ends."""

import math
import statistics
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, TypeAlias

from slopewatch.alerts.baseline.decision import ChangePoint
from slopewatch.alerts.baseline.drivers.weather import Conditions
from slopewatch.alerts.baseline.layout import CHANGE, LEVEL, WEEKS
from slopewatch.alerts.baseline.limits import Limits
from slopewatch.alerts.baseline.model import Baseline, Estimate
from slopewatch.alerts.detectors.attribution import Cause
from slopewatch.alerts.detectors.context import Context
from slopewatch.alerts.detectors.excursion import Excursion
from slopewatch.model.times import DAY_NS, HOUR_NS

Transition: TypeAlias = Literal["began", "deepened", "ended"]

_SETTING_SHARE = 0.5  # of the critical drop: no setting moves a frequency by more
_EXPLAINED_KEPT_NS = 30 * DAY_NS  # explained changes this close together add up
_RESTART_NS, _RESTART_VALUES = HOUR_NS, 4  # to measure the step that a new setting makes


class Observation(NamedTuple):
    """The estimate for one value, and the transition or attribution that it led to."""

    estimate: Estimate
    transition: Transition | None = None
    cause: Cause | None = None  # what explained `estimate.change_point` away


@dataclass
class Restart:
    """A new setting or sensor, while the step that it makes in a series is being measured."""

    known_steps: list[float] | None  # all that it can be, or None where it can be any
    first_ns: int | None = None
    residuals: list[float] = field(default_factory=list)

    def step(self, limits: Limits) -> float:
        """Return the part of the measured step that is put down to the setting."""
        first = self.residuals[0]
        measured = first + statistics.median(limits.wrapped(r - first) for r in self.residuals)
        if self.known_steps is not None:
            return min(self.known_steps, key=lambda step: abs(limits.wrapped(measured - step)))
        is_too_large = limits.period is None and limits.criticality(measured) > _SETTING_SHARE
        return 0.0 if is_too_large else measured


def _is_new(beyond_normal: float, found: ChangePoint, limits: Limits) -> bool:
    """Whether a change goes on beyond the normal level, and is not just the way back to it."""
    significant = math.hypot(limits.smallest, limits.threshold_sd * found.sd)
    return beyond_normal > min(significant, max(limits.smallest, abs(found.change) / 2))


@dataclass
class ChangeDetector:
    """One series' baseline, and the change that stands against it."""

    baseline: Baseline
    excursion: Excursion | None = None
    offset: float = 0.0  # what new settings have added to the series since the baseline began
    restarting: Restart | None = None
    explained: float = 0.0  # the sum of the changes that were lately explained away
    explained_ns: int | None = None

    @property
    def level(self) -> float:
        """The normal level, as the series reads today."""
        return self.baseline.level + self.offset

    def observe(
        self,
        value: float,
        sd: float,
        limits: Limits,
        context: Context,
        explain: Callable[[ChangePoint], Cause | None],
    ) -> Observation | None:
        """Judge one value. Returns None while the series restarts.

        After "began", an excursion the other way may have taken the place of the last one.

        Args:
            sd: The value's own standard error, or 0 where that is unknown.
            explain: Looks for an innocent cause of a change.
        """
        now, value = context.now, value - self.offset
        if self.restarting is not None:
            self._measure_restart(self.restarting, value, now, limits)
            return None
        if self.explained_ns is not None and now.time_ns - self.explained_ns > _EXPLAINED_KEPT_NS:
            self.explained, self.explained_ns = 0.0, None
        estimate = self.baseline.observe(now, value, sd, limits, context.peers, loud=context.loud)
        estimate.expected += self.offset
        estimate.corrected += self.offset
        if estimate.accepted is None:
            return Observation(estimate)
        estimate.accepted += self.offset
        if (found := estimate.change_point) is not None:
            if (cause := explain(found)) and self._attribute(cause, found, context, limits):
                return Observation(estimate, cause=cause)
            self.baseline.adopt(found, CHANGE, context.peers)
        return Observation(estimate, self._follow(found, now, limits))

    def standing_change(self) -> float:
        """Return the change that stands, with the last days' and any that awaits confirmation."""
        outliers = self.baseline.outliers
        lasting = self.excursion.change if self.excursion else self.baseline.transient
        return lasting + (outliers.residuals[-1] if outliers else 0.0)

    def accept(self) -> None:
        """Take the present level as the normal one from here on."""
        self.excursion = None
        self.baseline.kalman.merge_change(LEVEL)

    def rebaseline(self) -> None:
        """Take whatever level comes next as the normal one."""
        self.excursion = self.restarting = self.explained_ns = None
        self.explained = 0.0
        self.baseline.relevel()

    def restart(self, known_step: float | None = None) -> None:
        """Join the series to its past across a new setting. A change that stands goes on standing.

        Args:
            known_step: What the setting adds, unless the sensor was changed to match it.
        """
        earlier = [0.0] if self.restarting is None else self.restarting.known_steps
        if earlier is None or known_step is None:
            self.restarting = Restart(None)
        else:
            self.restarting = Restart([*earlier, *(step + known_step for step in earlier)])

    def hold(self, level: float, change: float, sd: float, since_ns: int, limits: Limits) -> None:
        """Let a change stand whose onset this baseline has not seen.

        Args:
            level: What the series would read today without the change.
            change: Its size when it was last reported, with standard deviation `sd`.
        """
        self.accept()
        baseline = self.baseline
        baseline.restart_test()
        baseline.move_to_change(limits.wrapped(baseline.kalman.predicted + self.offset - level))
        onset = ChangePoint(change=change, sd=sd, since_ns=since_ns)
        self.excursion = held = Excursion.start(onset, baseline.time_ns)
        held.change = held.seen = baseline.change
        held.reported = held.peak = max(held.peak, held.size)

    def _measure_restart(
        self, restart: Restart, value: float, now: Conditions, limits: Limits
    ) -> None:
        restart.residuals.append(value - self.baseline.expect(now))
        restart.first_ns = restart.first_ns or now.time_ns
        needed_ns = min(_RESTART_NS, _RESTART_VALUES * limits.bin_ns)
        if (
            now.time_ns - restart.first_ns >= needed_ns
            and len(restart.residuals) >= _RESTART_VALUES
        ):
            self.offset += restart.step(limits)
            self.restarting = None

    def _attribute(
        self, cause: Cause, change: ChangePoint, context: Context, limits: Limits
    ) -> bool:
        """Attribute a change to a cause if its size allows, and return whether it did.

        This is the one place where a change is explained away. One of critical size never is,
        alone or together with those before it.
        """
        excursion, total = self.excursion, limits.wrapped(self.explained + change.change)
        if excursion is not None:
            # Where this cause was suspected all along, its going away is a recovery.
            if excursion.change_point.cause and change.change * excursion.sign < 0:
                return False
            total = change.change
        if max(limits.criticality(change.change), limits.criticality(total)) >= 1:
            change.cause = cause.words
            if limits.criticality(total) > limits.criticality(change.change):
                # The alert is held against the level from before the changes that were explained.
                self.baseline.move_to_change(self.explained)
            self.explained = 0.0
            return False
        self.explained, self.explained_ns = total if excursion is None else 0.0, context.now.time_ns
        self.baseline.adopt(change, LEVEL, context.peers)
        return True

    def _follow(
        self, found: ChangePoint | None, now: Conditions, limits: Limits
    ) -> Transition | None:
        """Update the excursion after a bin, or open one, and return any transition."""
        baseline, excursion = self.baseline, self.excursion
        change = limits.wrapped(baseline.change)
        if excursion is not None:
            season = baseline.unlearnt_season(now.time_ns)
            season -= baseline.unlearnt_season(excursion.change_point.since_ns)
            excursion.follow(now.time_ns, change, baseline.anomaly + season * now.no_temperature)
            excursion.sd = baseline.kalman.covariance.item(CHANGE, CHANGE) ** 0.5
            if limits.period is not None and abs(change) > limits.smallest:
                # An angle can go on round, and is back only where it began.
                onset = excursion.change_point
                onset.change = math.copysign(onset.change, change)
            if found is None or not _is_new(-excursion.size, found, limits):
                if excursion.deepens(found, limits.smallest):
                    return "deepened"
                if not excursion.is_over(
                    hidden=excursion.sign < 0 and baseline.ice > limits.smallest / 2
                ):
                    return None
                baseline.kalman.merge_change(WEEKS)
                self.excursion = None
                return "ended"
        if found is None:
            return None
        if not _is_new(change * math.copysign(1, found.change), found, limits):
            baseline.kalman.merge_change(WEEKS)
            return None
        self.excursion = Excursion.start(replace(found, change=change), now.time_ns)
        return "began"
