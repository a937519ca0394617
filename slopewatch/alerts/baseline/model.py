"""The baseline of one series: what it should be in this weather, and whether it has changed.

The errors have heavy tails. A value more than 4 standard deviations out is held back as a wrong
pick, and a run of them that lasts is a step. The median of the others in each bin updates the
filter and the change test. A change is confirmed once `decision` has counted it for long enough.

The prediction interval of one value is ± k √S. Its coverage factor k is calibrated online by
stochastic approximation, with a gain g:

    log k += g (1[the value lies outside] − 0.05)
"""

import math
import statistics
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Self

from slopewatch.alerts.baseline.change_test import IS_RAMP, SPAN_DAYS, ChangeTest
from slopewatch.alerts.baseline.decision import ChangePoint, Decision, smallest_drop
from slopewatch.alerts.baseline.drivers.terms import harmonics
from slopewatch.alerts.baseline.drivers.weather import Conditions, usual_step
from slopewatch.alerts.baseline.drivers.year import SEASON, YEAR_NS
from slopewatch.alerts.baseline.filter import Innovation, KalmanFilter
from slopewatch.alerts.baseline.layout import CHANGE, DAYS, HOURS, LEVEL, WEEKS, Layout, Regressors
from slopewatch.alerts.baseline.limits import FIRST_BINS, Limits, Outliers, Run
from slopewatch.alerts.baseline.normal_range import NormalRange, Rise
from slopewatch.alerts.baseline.peers import Peers
from slopewatch.model.arrays import Floats
from slopewatch.model.times import DAY_NS, HOUR_NS

_OUTLIER_SD = 4.0  # Gaussian noise lies this far out less than once in 10,000 values
_RUN_SD = 2.0  # from here a value carries a run of outliers on
_LEVELLING_VALUES = 5  # their median is the first level, whatever two wrong picks do
_LEAST_ICE = -0.7  # ice only stiffens, so damage that grew under it must not pass for its effect
_MISS_RATE, _COVERAGE_GAIN, _COVERAGE_RANGE = 0.05, 0.02, (1.5, 12)
# A change of so many standard deviations over days or more may be damage, which must not be learnt
# as slow noise.
_SUSPECT_SD, _IS_SLOW = 2.5, SPAN_DAYS > 2
_RISE_SD, _SHORT_DAYS = 2.5, 16  # the end of a rise so large and so recent is no drop
_IS_SHORT = SPAN_DAYS <= _SHORT_DAYS


@dataclass(slots=True, kw_only=True)
class Estimate:
    """The prediction for one value, and the outcome of the test if it completed a bin."""

    expected: float  # without the change that stands
    half_width: float  # of the 95 % interval of one value
    corrected: float  # the value, with the weather's part taken out
    accepted: float | None = None  # a finished bin's value
    change_point: ChangePoint | None = None
    record_low: ChangePoint | None = None  # a fall that is large, but within its limit
    jumped: bool = False  # the level has just taken a step


@dataclass
class Baseline:
    """One series' Kalman filter, and the state of its change test."""

    name: str | None  # among its peers; None for a strike or an amplification
    kalman: KalmanFilter
    test: ChangeTest
    normal: NormalRange
    time_ns: int
    levelling: list[float] | None = field(default_factory=list)  # values that are to set the level
    residuals: list[float] = field(default_factory=list)  # of the bin so far
    value: float = 0.0  # the last bin's
    anomaly: float = 0.0  # the part of that which neither the level nor a reading accounts for
    ice: float = 0.0  # how far ice lifts the series, at the least
    melting_ice: float = 0.0
    step_h: float | None = None
    learned_h: float = 0.0
    bins: int = 0
    coverage_factor: float = 2.0
    outliers: Outliers | None = None
    exceedance: Run | None = None  # of bins in which a hypothesis was beyond its limit

    @classmethod
    def start(cls, time_ns: int, value: float, name: str | None = None) -> Self:
        """Start at a first value. A series with a `name` follows the weather, and has peers."""
        kalman, test = KalmanFilter.start(time_ns, value), ChangeTest.start(notes=2)
        return cls(name, kalman, test, NormalRange(value), time_ns, value=value)

    @property
    def level(self) -> float:
        """What is normal for now, without the weather, the last days or a change that stands."""
        return self.kalman.mean.item(LEVEL) + self.kalman.mean.item(WEEKS)

    @property
    def change(self) -> float:
        """The change that stands."""
        return self.kalman.change

    @property
    def transient(self) -> float:
        """How far the last hours and days have been from normal."""
        return self.kalman.mean.item(HOURS) + self.kalman.mean.item(DAYS)

    def unlearnt_season(self, time_ns: int) -> float:
        """Return the season that stands in for a thermometer, until a whole year has been seen."""
        states = zip(self.kalman.names, self.kalman.mean.tolist(), strict=True)
        coefficients = [mean for name, mean in states if name.startswith(SEASON.name)]
        season = sum(map(float.__mul__, coefficients, harmonics(time_ns, YEAR_NS)))
        return season if self.learned_h * HOUR_NS < YEAR_NS else 0.0

    def expect(self, now: Conditions) -> float:
        """Predict a value, and learn nothing."""
        values = self.regressors(now).values
        return float(self.kalman.mean.dot(values))

    def move_to_change(self, size: float) -> None:
        """Count so much of the level as a change that stands."""
        self.kalman.mean[[LEVEL, CHANGE]] += -size, size

    def is_learning(self, learning_h: float) -> bool:
        """Whether there is too little data yet to test for a change."""
        return self.learned_h < learning_h or self.bins < FIRST_BINS or self.levelling is not None

    def is_pending(self, limits: Limits) -> bool:
        """Whether a change has been seen, and awaits confirmation."""
        if (run := self.outliers) is None:
            return self.exceedance is not None
        is_repeated = run.count > 1 and abs(run.size) > limits.smallest
        return is_repeated or 2 * limits.criticality(run.size) >= 1 or self.exceedance is not None

    def detectable(self, limits: Limits) -> float:
        """Return the drop that half of the last day's onsets would by now have shown."""
        test, kalman = self.test, self.kalman
        age_days = test.age_days(self.time_ns)
        is_recent = ~IS_RAMP & (age_days <= 1) & (test.information > 0)
        one_value = kalman.innovation(kalman.terms, 0, kalman.noise.variances[0]).variance ** 0.5
        sd = float(statistics.median(test.sd()[is_recent])) if is_recent.any() else one_value
        return smallest_drop(sd, self.normal, self.melting_ice, limits)

    def regressors(self, now: Conditions, forget: tuple[str, ...] = ()) -> Regressors:
        """Return the regressors, and adopt any new driver. Blocks in `forget` are learnt again."""
        regressors = now.of_stiffness if self.name else now.of_shape
        if forget or regressors.layout.names != self.kalman.names:
            mapping = self.kalman.rearrange(regressors, forget)
            self.test.rearrange(mapping)
            if rise := self.normal.rise:
                rise.without = mapping @ rise.without
        return regressors

    def observe(
        self, now: Conditions, value: float, sd: float, limits: Limits, peers: Peers, *, loud: bool
    ) -> Estimate:
        """Take in one value, and test for a change once its bin is full.

        Args:
            sd: The value's own standard error, or 0 where that is unknown.
            loud: The window may be an earthquake's coda, and so confirms nothing early.
        """
        kalman, regressors = self.kalman, self.regressors(now)
        layout = regressors.layout
        last_ns, self.time_ns = self.time_ns, now.time_ns
        self.step_h, covered_h = usual_step(self.step_h, (now.time_ns - last_ns) / HOUR_NS)
        self.learned_h += covered_h
        kept = kalman.predict(now.time_ns, regressors)
        self.test.absorbed *= kept
        if rise := self.normal.rise:
            rise.without *= kept
        prediction = kalman.innovation(kalman.terms, value, max(kalman.noise.variances[0], sd**2))
        residual, half_width = prediction.residual, self.coverage_factor * prediction.variance**0.5
        expected = value - residual
        estimate = Estimate(
            expected=expected - self.change,
            half_width=half_width,
            corrected=residual + self._unexplained(layout),
        )
        if self.levelling is not None:
            self._find_level(self.levelling, residual, expected, limits, peers)
            return estimate
        run = self._hold(prediction, layout, last_ns, limits, loud=loud)
        if run is None or run.count == 1:  # a step misses once, however long it is held
            gain = _COVERAGE_GAIN + 1 / (self.bins + FIRST_BINS)
            miss = (abs(residual) > half_width) - _MISS_RATE
            factor = self.coverage_factor * math.exp(gain * miss)
            self.coverage_factor = sorted((factor, *_COVERAGE_RANGE))[1]
        if run is None:
            self.residuals.append(residual)
            if now.time_ns // limits.bin_ns == last_ns // limits.bin_ns:
                return estimate
        elif run.are_a_step(now.time_ns, limits):
            self.residuals, self.outliers, estimate.jumped = run.residuals, None, True
            may_be_ice = now.freezing if run.size > 0 else -run.size < self.ice
            if self.name and now.frozen and may_be_ice:
                kalman.allow_jump(kalman.terms * layout.is_ice, run.size)
        else:
            return estimate
        count, self.value = len(self.residuals), expected + statistics.median(self.residuals)
        self.residuals, estimate.accepted = [], self.value
        variance = max(kalman.noise.variances[0] / (count if run else 1), sd**2 / count)
        if count > 1:
            prediction = kalman.innovation(kalman.terms, self.value, variance)
        before = kalman.mean.copy() if run and run.sign > 0 else None
        self._update(prediction, layout, limits, run)
        if self.name and not self.is_learning(limits.learning_h):
            self._remember_rise(before, limits)
        self.melting_ice = max(0.0, self.ice) * now.thawing
        if self.name:
            step_days = None if self.exceedance else self._step_days(limits)
            peers.publish(self.name, kalman, self.test.z, self.value, step_days)
        decision = Decision(
            self.name, kalman, layout, self.test, self.normal, self.value, now, limits, peers
        )
        found = decision.likeliest(is_learning=self.is_learning(limits.learning_h))
        estimate.change_point = self._confirm(found, run, count, last_ns, limits)
        if self.name and found is None:
            estimate.record_low = decision.record_low()
        return estimate

    def adopt(self, found: ChangePoint, state: int, peers: Peers) -> None:
        """Take a change out of the states that had absorbed it, and into `state`."""
        test, kalman, at = self.test, self.kalman, found.hypothesis
        direction = -test.absorbed[at].astype(float) / test.shape[at]
        direction[state] += 1
        kalman.shift(direction, test.size(at), test.shape[at] ** 2 / test.information[at])
        self.anomaly = 0.0
        self.restart_test()
        peers.restart(self.name or "")

    def restart_test(self) -> None:
        """Drop the evidence so far, so that only a further change shows."""
        self.exceedance = self.normal.rise = None
        self.test.restart(self.time_ns, (self.normal.lowest, self.normal.centre))

    def relevel(self) -> None:
        """Forget the level, and take it from the next few values."""
        self.kalman.merge_change(LEVEL)
        self.levelling, self.residuals, self.outliers, self.exceedance = [], [], None, None

    def _find_level(
        self, residuals: list[float], residual: float, expected: float, limits: Limits, peers: Peers
    ) -> None:
        residuals.append(residual)
        needed = _LEVELLING_VALUES
        if self.bins:  # the work that a person has just signed off may not be quite over
            needed = max(needed, round(4 * limits.bin_ns / HOUR_NS / (self.step_h or 1)))
        if len(residuals) < needed:
            return
        kalman, offset = self.kalman, statistics.median(residuals[-_LEVELLING_VALUES:])
        if not self.bins:
            kalman.noise.begin(statistics.median_low(abs(b - a) for a, b in pairwise(residuals)))
        self.value = self.normal.lowest = expected + offset
        kalman.forget_level()
        kalman.update(kalman.innovation(kalman.terms, self.value, kalman.noise.variances[0]))
        self.levelling, self.bins = None, self.bins + _LEVELLING_VALUES
        self.restart_test()
        peers.restart(self.name or "")

    def _hold(
        self, seen: Innovation, layout: Layout, last_ns: int, limits: Limits, *, loud: bool
    ) -> Outliers | None:
        """Hold back a value that is far out, or carries on a run of such. Returns that run."""
        sd, run = self.coverage_factor / 2 * seen.variance**0.5, self.outliers
        sign = math.copysign(1, seen.residual)
        if run is None or run.sign != sign or abs(seen.residual) < _RUN_SD * run.sd:
            run = None
            if abs(seen.residual) > _OUTLIER_SD * sd:
                run = Outliers(sign, last_ns, self.time_ns, sd=sd)
                self._learn_noise(seen, layout, limits)
        if run is not None:
            run.add(seen.residual, self.time_ns, self.time_ns - last_ns, loud=loud)
        self.outliers = run
        return run

    def _unexplained(self, layout: Layout) -> float:
        """Return the prediction without the drivers' part."""
        return self.kalman.mean.item(LEVEL) + self.change + self._anomaly(layout)

    def _anomaly(self, layout: Layout) -> float:
        return float(self.kalman.mean.dot(self.kalman.terms * layout.is_anomaly))

    def _step_days(self, limits: Limits) -> float:
        return max((self.step_h or 1) / 24, limits.bin_ns / DAY_NS)

    def _is_suspect(self) -> bool:
        z = self.test.z[_IS_SLOW]
        return bool((-z if self.name else abs(z)).max() > _SUSPECT_SD)

    def _learn_noise(self, seen: Innovation, layout: Layout, limits: Limits) -> None:
        if self.exceedance is None:
            step_days, is_suspect = self._step_days(limits), self._is_suspect()
            self.kalman.noise.learn(seen.z, step_days, layout, seen.terms, only_fast=is_suspect)

    def _update(self, seen: Innovation, layout: Layout, limits: Limits, step: Run | None) -> None:
        """Take a bin into the filter, the test and the normal range."""
        kalman, normal = self.kalman, self.normal
        self.test.advance(
            self.time_ns, (normal.lowest, normal.centre), only_fast=self._is_suspect()
        )
        if step is None:
            self._learn_noise(seen, layout, limits)
        kalman.update(seen)
        self.test.update(seen)
        ice_terms = kalman.terms * layout.is_ice
        if kalman.mean.dot(ice_terms) < _LEAST_ICE:
            bound = kalman.innovation(ice_terms, _LEAST_ICE, _LEAST_ICE**2)
            kalman.update(bound)
            self.test.update(bound, is_bound=True)
        self.bins, normal.lowest = self.bins + 1, min(normal.lowest, self.value)
        self.anomaly = self._anomaly(layout)
        self.ice = kalman.at_least(ice_terms) if ice_terms.any() else 0.0
        if self.exceedance is None:
            normal.learn(self.anomaly, self._step_days(limits))

    def _remember_rise(self, before_jump: Floats | None, limits: Limits) -> None:
        """Keep the states from before a jump or a short rise, or else earlier and lower ones."""
        test, normal, terms = self.test, self.normal, self.kalman.terms
        if normal.rise and self.time_ns > normal.rise.until_ns:
            normal.rise = None
        if (without := before_jump) is None:
            z = test.z * (_IS_SHORT & test.is_settled(self.time_ns))
            at = int(z.argmax())
            if z[at] < _RISE_SD or test.size(at) < limits.smallest:
                return
            without = self.kalman.mean - test.absorbed_part(at, test.size(at))
        if normal.rise is None or without.dot(terms) < normal.rise.without.dot(terms):
            lasts_h = min(_SHORT_DAYS * 24, self.learned_h)  # young states do not hold for long
            normal.rise = Rise(without, self.time_ns + round(lasts_h * HOUR_NS))

    def _confirm(
        self, found: ChangePoint | None, step: Run | None, count: int, last_ns: int, limits: Limits
    ) -> ChangePoint | None:
        """Return a change once it has lasted. Outliers that proved to be a `step` count too."""
        if found is None:
            self.exceedance = None
            return None
        sign = math.copysign(1, found.change)
        if step is not None and step.sign == sign:
            if not IS_RAMP[found.hypothesis]:
                found.since_ns = step.since_ns
            if found.patience == 1:
                return found
            self.exceedance = self.exceedance or Run(sign, step.since_ns, step.first_ns)
        if self.exceedance is None or self.exceedance.sign != sign:
            self.exceedance = Run(sign, last_ns, self.time_ns)
        self.exceedance.count += count
        return found if self.exceedance.has_lasted(self.time_ns, limits, found.patience) else None
