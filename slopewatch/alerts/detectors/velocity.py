"""`velocity_change`: a fall of seismic velocity (dv/v), or a lasting loss of correlation.

Each band has a baseline of its own, and the bands are judged together. Rain or shaking can slow the
shallowest ground by 2 % within an hour, so a fall that a deeper band does not share is explained.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from slopewatch.alerts.baseline.decision import ChangePoint
from slopewatch.alerts.baseline.limits import Limits
from slopewatch.alerts.baseline.model import Baseline
from slopewatch.alerts.detectors.attribution import REFERENCE, Cause
from slopewatch.alerts.detectors.change import ChangeDetector, Observation
from slopewatch.alerts.detectors.context import Context
from slopewatch.alerts.detectors.excursion import Excursion
from slopewatch.alerts.detectors.presence import Presence
from slopewatch.alerts.detectors.resonance import Resonance, rise_kept_ns
from slopewatch.alerts.detectors.series import Series
from slopewatch.alerts.incidents.active import RANK, Finding
from slopewatch.config.alerting import AlertSettings
from slopewatch.model.records import Severity
from slopewatch.model.results import VelocityChange
from slopewatch.model.times import DAY_NS, format_time

CORRELATION = "correlation"  # the subject of its loss
_COHERENT_SHARE = 0.5  # of a band's usual correlation, below which its coda counts as changed
_CORRELATION_WINDOWS = 2000  # the memory of that: a week, so that it spans the working days
_RELEARNT_NS = 5 * DAY_NS // 2  # soon after this, the coda is compared with a new reference stack


def _log_percent(percent: float) -> float:
    return 100 * math.log1p(percent / 100)


@dataclass
class VelocityBand(Series):
    """One band's dv/v. Its series is 100 ln(v / v₀), which scales as a frequency's does."""

    kind, quantity = "velocity_change", "velocity"

    seen_ns: int = 0
    usual_correlation: float = 0.0
    windows: int = 0

    def limits(self, settings: AlertSettings) -> Limits:
        return Resonance.limits(settings)

    def read_evidence(self, evidence: Mapping[str, Any]) -> tuple[float, float, float]:
        level, change = (_log_percent(evidence[k]) for k in ("expected_percent", "change_percent"))
        return level, change, evidence["sd_percent"]

    def is_coherent(self, found: VelocityChange) -> bool:
        """Whether a window's coda matches the reference stack about as well as usual."""
        is_alike = found.correlation >= _COHERENT_SHARE * self.usual_correlation
        return is_alike and found.dvv_percent is not None

    def update(self, found: VelocityChange, context: Context, *, is_slope: bool) -> None:
        """Judge a coherent window. `is_slope` is False at a reference on stable ground."""

        def explain(onset: ChangePoint) -> Cause | None:
            if onset.change > 0:  # it may be ice, or healing: its end must not pass for a fall
                return None
            cause = context.attribution.of_slowing(found, onset.since_ns)
            return cause if is_slope else REFERENCE

        self.seen_ns, self.windows = context.now.time_ns, self.windows + 1
        memory = min(self.windows, _CORRELATION_WINDOWS)
        self.usual_correlation += (found.correlation - self.usual_correlation) / memory
        value, limits = _log_percent(found.dvv_percent or 0), self.limits(context.settings)
        seen = self.detector.observe(value, found.dvv_sd_percent or 0, limits, context, explain)
        if seen is not None and seen.estimate.accepted is not None:
            self._report_change(seen, found, context)

    def _report_change(self, seen: Observation, found: VelocityChange, context: Context) -> None:
        alerts, now, excursion = context.alerts, context.now, self.detector.excursion
        band = f" at {found.fmin_hz:g} to {found.fmax_hz:g} Hz" if found.fmax_hz else ""
        label = f"Seismic velocity{band} at {alerts.station}"
        if low := seen.estimate.record_low:
            evidence = _evidence(Excursion.start(low, now.time_ns), seen, found)
            self.note_record_low(label, low, evidence, context)
        if seen.cause and seen.estimate.change_point:
            excursion = Excursion.start(seen.estimate.change_point, now.time_ns)
        if excursion is None or excursion.sign > 0:
            if seen.transition is not None:
                alerts.recover(self.subject, now.time_ns, f"{label} is no longer low.")
            if excursion and now.time_ns - excursion.began_ns > rise_kept_ns(now):
                self.detector.accept()
            return
        onset, percent = excursion.change_point, 100 * math.expm1(excursion.change / 100)
        what = f"{label} has {'fallen' if onset.sudden else 'crept down'} {-percent:.1f} %"
        evidence = _evidence(excursion, seen, found)
        if seen.cause:
            context.record_explained(self.subject, seen.cause, what, onset.since_ns, evidence)
            return
        is_critical = -percent >= context.settings.critical_shift_percent or excursion.accelerating
        severity: Severity = "critical" if is_critical and not onset.cause else "warning"
        if self.is_news(severity, context):
            caveat = "; with no thermometer, weather cannot be ruled out" * now.no_temperature
            worse = seen.transition == "deepened"
            self.report(excursion, severity, (what, "", caveat), evidence, context, worse=worse)

    def is_news(self, severity: Severity, context: Context) -> bool:
        """Whether to report it. One band's alert speaks for the others, unless they are worse."""
        open_alerts = context.alerts.by_subject
        told = (a.finding.severity for s, a in open_alerts.items() if s.startswith("velocity "))
        is_told = any(RANK[other] >= RANK[severity] for other in told)
        is_learning = self.detector.baseline.is_learning(context.settings.learning_h)
        return self.subject in open_alerts or not (is_told or is_learning)


def _evidence(excursion: Excursion, seen: Observation, found: VelocityChange) -> dict[str, Any]:
    return {
        "pattern": excursion.pattern,
        "fmin_hz": found.fmin_hz,
        "fmax_hz": found.fmax_hz,
        "expected_percent": round(100 * math.expm1(seen.estimate.expected / 100), 2),
        "change_percent": round(100 * math.expm1(excursion.change / 100), 2),
        "sd_percent": round(excursion.sd, 2),
        "correlation": round(found.correlation, 2),
    }


@dataclass
class Velocity:
    """A station's bands, and whether its coda is as coherent as it usually is."""

    bands: dict[str, VelocityBand] = field(default_factory=dict)
    coherence: Presence | None = None

    def update(self, found: Sequence[VelocityChange], context: Context, *, is_slope: bool) -> None:
        """Judge the bands that one window has a reference stack for."""
        context.attribution.follow_velocity(found)
        coherent = []
        for change in found:
            name = f"{change.fmin_hz:g}-{change.fmax_hz:g}"
            if name not in self.bands and change.dvv_percent is not None:
                first = Baseline.start(context.now.time_ns, _log_percent(change.dvv_percent), name)
                self.bands[name] = VelocityBand(name, ChangeDetector(first))
            if band := self.bands.get(name):
                coherent.append(band.is_coherent(change))
                if coherent[-1]:
                    band.update(change, context, is_slope=is_slope)
        if coherent:
            self.coherence = self.coherence or Presence(context.now.time_ns, 1, 1)
            is_coherent = 2 * sum(coherent) >= len(coherent)
            self.coherence.observe(context.now.time_ns, is_coherent, context.settings.learning_h)
            _report_coherence(self.coherence, found, context, is_slope=is_slope)


def _report_coherence(
    coherence: Presence, found: Sequence[VelocityChange], context: Context, *, is_slope: bool
) -> None:
    alerts, time_ns = context.alerts, context.now.time_ns
    label = f"The scattered waves at {alerts.station}"
    if not coherence.changed:
        alerts.recover(CORRELATION, time_ns, f"{label} match their past again.")
        return
    what, since_ns = f"{label} have not matched their past", coherence.since_ns
    evidence = {
        "pattern": "decorrelation",
        "fmin_hz": found[0].fmin_hz,
        "fmax_hz": found[-1].fmax_hz,
        "correlation": round(max(change.correlation for change in found), 2),
        "usual_fraction": round(coherence.usual, 2),
    }
    cause = context.attribution.of_directivity(None, since_ns) if is_slope else REFERENCE
    if CORRELATION not in alerts.by_subject and (cause or not coherence.is_usual):
        if cause and coherence.is_usual:
            context.record_explained(CORRELATION, cause, what, since_ns, evidence)
        coherence.accept()
        return
    finding = Finding(
        kind=VelocityBand.kind,
        severity="info" if context.iced else "warning",
        since_ns=since_ns,
        message=f"{what} since {format_time(since_ns)} (they did in {100 * coherence.usual:.0f} % "
        "of earlier windows; new cracks, a moved sensor or a new noise source can do this).",
        evidence=evidence,
    )
    alerts.report(CORRELATION, time_ns, finding)
    if time_ns - since_ns > _RELEARNT_NS:
        alerts.latch(CORRELATION)  # a match with the new stack is no recovery
