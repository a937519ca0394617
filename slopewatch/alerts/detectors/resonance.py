"""`resonance_shift`: a followed frequency that drops, creeps, speeds up or rises unexplained."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from slopewatch.alerts.baseline.decision import ChangePoint
from slopewatch.alerts.baseline.drivers.weather import Conditions
from slopewatch.alerts.baseline.limits import Limits
from slopewatch.alerts.baseline.model import Baseline
from slopewatch.alerts.detectors.attribution import REFERENCE, Cause
from slopewatch.alerts.detectors.change import ChangeDetector, Observation
from slopewatch.alerts.detectors.context import Context
from slopewatch.alerts.detectors.excursion import Excursion
from slopewatch.alerts.detectors.series import Series
from slopewatch.alerts.incidents.active import RANK, Finding
from slopewatch.config.alerting import AlertSettings
from slopewatch.model.records import Expectation, Severity
from slopewatch.model.results import BROAD_PEAK
from slopewatch.model.times import DAY_NS, HOUR_NS, format_time, to_iso

_RISE_LASTS_NS = 2 * DAY_NS  # before it is told, since one cold night lifts a resonance too
# A rise is told beyond so many standard deviations, and so many times the smallest drop.
_FADED_SD, _RISE_FACTOR = 3, 2
# A rise that stays is the level that drops are held against.
# With no thermometer it may be ice, and a winter is long.
_RISE_KEPT_NS = 30 * DAY_NS
_RISE_KEPT_WITHOUT_TEMPERATURE_NS = 180 * DAY_NS
_FROST_PERCENT = 3.0  # a smaller lift hides no drop that matters
_FROST_BINS, _FROST_NOTICE_NS = 48, 7 * DAY_NS  # learnt before frost is told; how long it is shown
_SETTLES_NS = 3 * DAY_NS  # strike and amplification take this long after a thaw
_SHAKING_BEFORE_NS = 6 * HOUR_NS  # an onset is dated no better than this
_RECOVERING = 0.8  # the share of its peak below which a drop after shaking is healing


def rise_kept_ns(now: Conditions) -> int:
    """Return for how long a rise stands before it becomes the normal level."""
    return _RISE_KEPT_WITHOUT_TEMPERATURE_NS if now.no_temperature else _RISE_KEPT_NS


def _percent(change: float) -> float:
    return 100 * math.expm1(change / 100)


def _hz(value: float) -> float:
    return math.exp(value / 100)


def _shaking_before(excursion: Excursion, context: Context) -> int | None:
    earliest_ns = excursion.change_point.since_ns - _SHAKING_BEFORE_NS
    return context.shaken_ns if context.shaken_ns and context.shaken_ns >= earliest_ns else None


@dataclass
class Resonance(Series):
    """One mode's frequency. Its series is 100 times the natural logarithm."""

    kind, quantity = "resonance_shift", "frequency"

    frequency_hz: float
    ice: float = 0.0
    iced_ns: int | None = None
    shaken_ns: int | None = None  # the shaking that the standing drop came after
    recovery_judged: bool = False

    @classmethod
    def start(cls, name: str, frequency_hz: float, context: Context) -> Self:
        """Begin a series with its first frequency."""
        baseline = Baseline.start(context.now.time_ns, 100 * math.log(frequency_hz), name)
        return cls(name, ChangeDetector(baseline), frequency_hz)

    @property
    def iced(self) -> bool:
        """Whether frost is lifting it."""
        return self.ice >= _FROST_PERCENT

    def was_iced(self, now: Conditions) -> bool:
        """Whether frost has lifted it in the last days."""
        if self.iced_ns is None:
            return False
        return now.time_ns - self.iced_ns < _SETTLES_NS or (self.iced and now.may_hold_ice)

    @staticmethod
    def limits(settings: AlertSettings) -> Limits:
        critical = -100 * math.log1p(-settings.critical_shift_percent / 100)
        smallest = settings.min_shift_percent
        return Limits(settings.learning_h, settings.threshold_sd, smallest, critical)

    def read_evidence(self, evidence: Mapping[str, Any]) -> tuple[float, float, float]:
        change = 100 * math.log1p(evidence["change_percent"] / 100)
        return 100 * math.log(evidence["expected_hz"]), change, evidence["sd_percent"]

    def change_percent(self) -> float:
        """Return the change that stands or awaits confirmation."""
        return _percent(self.detector.standing_change())

    def is_pending(self, settings: AlertSettings) -> bool:
        """Whether a change awaits confirmation, as a rise does for its first days."""
        rise = self.detector.excursion
        is_rising = rise and rise.sign > 0 and rise.time_ns - rise.began_ns < _RISE_LASTS_NS
        return bool(is_rising) or super().is_pending(settings)

    def update(
        self, frequency_hz: float, sd_hz: float, context: Context, *, is_slope: bool = True
    ) -> Expectation | None:
        """Judge one frequency. Returns what was expected, once there is a baseline.

        Args:
            is_slope: False for a line at a reference that is not the ground's own resonance.
        """

        def explain(onset: ChangePoint) -> Cause | None:
            cause = context.attribution.of_shift(frequency_hz, onset.change / 100, onset.since_ns)
            return cause if is_slope else REFERENCE

        value, limits = 100 * math.log(frequency_hz), self.limits(context.settings)
        limits = limits if is_slope else limits._replace(critical=math.inf)
        if self.name == BROAD_PEAK and context.has_velocity:
            # Sources move a broad peak by a tenth, and dv/v shows a real softening far better.
            limits = limits._replace(critical=2 * limits.critical)
        seen = self.detector.observe(value, 100 * sd_hz / frequency_hz, limits, context, explain)
        if seen is None:
            return None
        estimate = seen.estimate
        expectation = Expectation(
            mode=self.name,
            frequency_hz=frequency_hz,
            expected_hz=_hz(estimate.expected),
            lower_hz=_hz(estimate.expected - estimate.half_width),
            upper_hz=_hz(estimate.expected + estimate.half_width),
            corrected_hz=_hz(estimate.corrected),
            change_percent=_percent(estimate.corrected - self.detector.level),
        )
        if estimate.accepted is not None:
            self.frequency_hz, self.ice = _hz(estimate.accepted), self.detector.baseline.ice
            self.iced_ns = context.now.time_ns if self.iced else self.iced_ns
            self._report_change(seen, estimate.accepted - estimate.expected, context)
            self._report_frost(context)
            if low := estimate.record_low:
                evidence = self._evidence(Excursion.start(low, context.now.time_ns), context)
                self.note_record_low(self.label(context), low, evidence, context)
        return expectation if self.detector.baseline.bins else None

    def _report_change(self, seen: Observation, change: float, context: Context) -> None:
        excursion, time_ns = self.detector.excursion, context.now.time_ns
        if seen.cause and (onset := seen.estimate.change_point):
            what = f"{self.label(context)} has moved {_percent(onset.change):+.1f} %"
            evidence = self._evidence(Excursion.start(onset, time_ns), context)
            context.record_explained(self.subject, seen.cause, what, onset.since_ns, evidence)
            return
        if seen.transition == "ended":
            back = "is" if self.shaken_ns is None else "has recovered from the shaking, and is"
            message = f"{self.label(context)} {back} back where its baseline expects it."
            percent = round(_percent(change), 2)
            context.alerts.recover(self.subject, time_ns, message, change_percent=percent)
        if excursion is None:
            return
        if seen.transition == "began":
            entry = context.alerts.by_subject.get(self.subject)
            if entry and entry.finding.evidence["change_percent"] * excursion.sign < 0:
                message = f"{self.label(context)} has gone the other way."
                context.alerts.reverse(self.subject, time_ns, message)
            self.shaken_ns, self.recovery_judged = _shaking_before(excursion, context), False
        is_open = self.subject in context.alerts.by_subject
        if self.detector.baseline.is_learning(context.settings.learning_h) and not is_open:
            return
        if excursion.sign < 0:
            self._report_drop(excursion, context, worse=seen.transition == "deepened")
        else:
            self._report_rise(excursion, context)

    def _report_drop(self, excursion: Excursion, context: Context, *, worse: bool) -> None:
        critical = -_percent(excursion.change) >= context.settings.critical_shift_percent
        is_critical = (critical or excursion.accelerating) and not excursion.change_point.cause
        severity: Severity = "critical" if is_critical else "warning"
        entry = context.alerts.by_subject.get(self.subject)
        if entry is not None and RANK[severity] > RANK[entry.finding.severity]:
            excursion.reported = excursion.size  # or the same news would be told twice
        evidence = self._evidence(excursion, context)
        verb = "has dropped" if excursion.change_point.sudden else "has crept down"
        course = " and is falling ever faster" if excursion.accelerating else ""
        if self.shaken_ns is not None:
            recovering = None
            if -excursion.change < min(_RECOVERING * excursion.peak, excursion.peak - excursion.sd):
                recovering = True
            elif context.now.time_ns - excursion.began_ns >= DAY_NS:
                recovering = False
                worse, self.recovery_judged = worse or not self.recovery_judged, True
            words = {True: "is recovering", False: "is not recovering", None: "has yet to recover"}
            course = f", after strong shaking at {format_time(self.shaken_ns)}," + (
                course or f" and {words[recovering]}"
            )
            evidence |= {"shaking": to_iso(self.shaken_ns), "recovering": recovering}
        caveat = ""
        if context.now.no_temperature:
            caveat = "; with no thermometer, weather cannot be ruled out"
        elif context.now.first_winter and context.now.thawing:
            caveat = "; the record began in frost, so it may be the first thaw"
        what = f"{self.label(context)} {verb} {-_percent(excursion.change):.1f} %"
        self.report(excursion, severity, (what, course, caveat), evidence, context, worse=worse)

    def _report_rise(self, excursion: Excursion, context: Context) -> None:
        now = context.now
        lasted_ns = now.time_ns - excursion.began_ns
        if lasted_ns > rise_kept_ns(now):
            # A notice expires with it. A warning stays, for a person to end.
            if (entry := context.alerts.by_subject.get(self.subject)) is not None:
                entry.expires_ns = now.time_ns
            self.detector.accept()
            return
        least = max(_FADED_SD * excursion.sd, _RISE_FACTOR * context.settings.min_shift_percent)
        if lasted_ns < _RISE_LASTS_NS or excursion.back_since_ns or excursion.change < least:
            return
        may_be_ice = now.no_temperature or now.frozen
        caveat = "; it may be frost" if may_be_ice else "; the temperature does not explain it"
        what = f"{self.label(context)} has risen {_percent(excursion.change):.1f} %"
        wording, evidence = (what, " and stayed there", caveat), self._evidence(excursion, context)
        self.report(excursion, "info" if may_be_ice else "warning", wording, evidence, context)

    def _report_frost(self, context: Context) -> None:
        subject, time_ns = f"frost {self.name}", context.now.time_ns
        if not self.iced or context.now.no_temperature or self.detector.baseline.bins < _FROST_BINS:
            return
        entry = context.alerts.by_subject.get(subject)
        finding = Finding(
            kind="frost",
            severity="info",
            since_ns=time_ns if entry is None else entry.finding.since_ns,
            message=f"{self.label(context)} is lifted {_percent(self.ice):.0f} % by frost, "
            "which can hide a smaller drop until the thaw.",
            evidence={"mode": self.name, "lift_percent": round(_percent(self.ice), 1)},
        )
        context.alerts.note(subject, time_ns, finding, _FROST_NOTICE_NS)

    def label(self, context: Context) -> str:
        """Return how messages name it."""
        return f"The {self.frequency_hz:.3g} Hz resonance at {context.alerts.station}"

    def _evidence(self, excursion: Excursion, context: Context) -> dict[str, Any]:
        return {
            "mode": self.name,
            "pattern": excursion.pattern,
            "frequency_hz": round(self.frequency_hz, 5),
            "expected_hz": round(self.frequency_hz / _hz(excursion.change), 5),
            "change_percent": round(_percent(excursion.change), 2),
            "sd_percent": round(excursion.sd, 2),
            "baseline_time": to_iso(excursion.change_point.since_ns),
            "temperature_c": context.now.temperature_c,
        }
