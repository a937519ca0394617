"""`directivity_change`: a strike that turns, and directivity that appears or vanishes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from slopewatch.alerts.baseline.decision import ChangePoint
from slopewatch.alerts.baseline.limits import Limits
from slopewatch.alerts.baseline.model import Baseline
from slopewatch.alerts.detectors.attribution import REFERENCE, UNSTEADY, Cause
from slopewatch.alerts.detectors.change import ChangeDetector, Observation
from slopewatch.alerts.detectors.context import Context
from slopewatch.alerts.detectors.excursion import Excursion
from slopewatch.alerts.detectors.presence import Presence
from slopewatch.alerts.detectors.series import Series
from slopewatch.alerts.incidents.active import Finding
from slopewatch.config.alerting import AlertSettings
from slopewatch.model.records import Severity
from slopewatch.model.times import format_time

PRESENCE = "directivity"
MISALIGNMENT = "misalignment"
_UNIT_DEG = 4.0  # a turn as small but real as 1 % of a frequency
_CRITICAL_TURN_DEG = 45.0  # halfway to a right angle, which is the largest turn
_SLOWEST_GAIN = 0.01  # of the steadiness, which so remembers two days of bins
_STEADY = 0.4  # the mean cosine of twice the error, below which a strike is no direction
_MISALIGNED = Cause("sensor_moved", "that may be its reference's sensor too")


@dataclass
class Strike(Series):
    """One direction of motion. Its series is unwrapped, so that north is no edge."""

    kind, quantity = "directivity_change", "strike"

    last_deg: float
    steadiness: float = 1.0  # 1 where the strike keeps to its level, 0 where it is random

    @classmethod
    def start(cls, name: str, strike_deg: float, context: Context) -> Self:
        """Begin a series with its first strike."""
        baseline = Baseline.start(context.now.time_ns, strike_deg / _UNIT_DEG)
        return cls(name, ChangeDetector(baseline), strike_deg)

    def limits(self, settings: AlertSettings) -> Limits:
        is_slope = self.steadiness >= _STEADY and self.name != MISALIGNMENT
        return Limits(
            settings.learning_h,
            settings.threshold_sd,
            smallest=settings.min_turn_deg / _UNIT_DEG,
            critical=_CRITICAL_TURN_DEG / _UNIT_DEG if is_slope else math.inf,
            period=180 / _UNIT_DEG,
        )

    def is_pending(self, settings: AlertSettings) -> bool:
        """Whether a turn awaits confirmation."""
        return self.steadiness >= _STEADY and super().is_pending(settings)

    def read_evidence(self, evidence: Mapping[str, Any]) -> tuple[float, float, float]:
        level, turn, sd = (evidence[k] / _UNIT_DEG for k in ("expected_deg", "turn_deg", "sd_deg"))
        return level, turn, sd

    def restart(self, turn_deg: float | None) -> None:
        """Join the series across a new setting, which turns it by `turn_deg` if that is known."""
        self.detector.restart(None if turn_deg is None else turn_deg / _UNIT_DEG)

    def update(
        self,
        strike_deg: float,
        sd_deg: float,
        frequency_hz: float | None,
        context: Context,
        *,
        is_slope: bool = True,
    ) -> None:
        """Judge one strike. `is_slope` is False at a reference with no resonance of its own."""

        def explain(onset: ChangePoint) -> Cause | None:
            if self.name == MISALIGNMENT:
                return _MISALIGNED if self.steadiness >= _STEADY else UNSTEADY
            turn_deg, recurs = (
                _UNIT_DEG * onset.change,
                self.detector.explained_ns is not None,
            )
            from_deg = _UNIT_DEG * (self.detector.level - onset.absorbed)
            cause = context.attribution.of_turn(
                frequency_hz, from_deg, turn_deg, onset.since_ns, recurs
            )
            if self.steadiness < _STEADY and not cause:
                return UNSTEADY
            return cause or (REFERENCE if is_source_here else None)

        # A reference's dominant strike follows the sources, and so does any line but its own mode.
        is_source_here = not is_slope or (context.is_reference and frequency_hz is None)
        level_deg = _UNIT_DEG * (self.detector.level + self.detector.baseline.change)
        off_deg = (strike_deg - level_deg + 90) % 180 - 90
        other_deg = off_deg - math.copysign(180, off_deg)
        if abs(off_deg) > 60 and abs(level_deg + other_deg - self.last_deg) < 45:
            off_deg = other_deg  # a right angle can be reached either way round: keep to one
        self.last_deg = level_deg + off_deg
        limits = self.limits(context.settings)
        limits = limits if is_slope else limits._replace(critical=math.inf)
        value, sd = self.last_deg / _UNIT_DEG, sd_deg / _UNIT_DEG
        seen = self.detector.observe(value, sd, limits, context, explain)
        if seen is not None and seen.estimate.accepted is not None:
            if not seen.estimate.jumped:
                gain = max(_SLOWEST_GAIN, 1 / self.detector.baseline.bins)
                self.steadiness += gain * (math.cos(math.radians(2 * off_deg)) - self.steadiness)
            self._report_change(seen, frequency_hz, context)

    def _report_change(
        self, seen: Observation, frequency_hz: float | None, context: Context
    ) -> None:
        excursion, time_ns = self.detector.excursion, context.now.time_ns
        band = "" if frequency_hz is None else f" at {frequency_hz:.3g} Hz"
        what = "sensor's north" if self.name == MISALIGNMENT else "direction of ground motion"
        label = f"The {what}{band} at {context.alerts.station}"
        if seen.transition == "ended":
            context.alerts.recover(self.subject, time_ns, f"{label} is back where it was.")
        from_deg = _UNIT_DEG * self.detector.level
        if seen.cause and seen.estimate.change_point:
            excursion = Excursion.start(seen.estimate.change_point, time_ns)
            from_deg -= _UNIT_DEG * excursion.change  # which the level has already taken
        if excursion is None:
            return
        onset = excursion.change_point
        turn_deg = _UNIT_DEG * excursion.change
        evidence = self._evidence(excursion, from_deg, turn_deg, frequency_hz)
        way = "clockwise" if turn_deg > 0 else "anticlockwise"
        verb = "has turned" if onset.sudden else "has slowly turned"
        what = (
            f"{label} {verb} {abs(turn_deg):.0f}° {way}, "
            f"from {round(from_deg) % 180}° to {round(from_deg + turn_deg) % 180}°,"
        )
        if seen.cause:
            context.record_explained(self.subject, seen.cause, what, onset.since_ns, evidence)
            return
        if self.detector.baseline.is_learning(context.settings.learning_h):
            return
        twist_deg = context.attribution.sensor_turn_deg(frequency_hz)
        has_stayed = twist_deg is not None and abs(twist_deg) < abs(turn_deg) / 4
        others = ["a moved sensor"] if onset.sudden and not has_stayed else []
        others += [] if context.attribution.has_reference() else ["a new noise source"]
        others += ["frost"] if context.iced else []
        caveat = f"; {' or '.join(others)} could look the same" if others else ""
        severity: Severity = "info" if context.iced else "warning"
        if _UNIT_DEG * excursion.size >= _CRITICAL_TURN_DEG or onset.cause:
            severity = "warning" if context.iced or onset.cause else "critical"
        worse = seen.transition == "deepened"
        self.report(excursion, severity, (what, "", caveat), evidence, context, worse=worse)

    def _evidence(
        self, excursion: Excursion, from_deg: float, turn_deg: float, frequency_hz: float | None
    ) -> dict[str, Any]:
        return {
            "mode": self.name,
            "pattern": "step" if excursion.change_point.sudden else "creep",
            "frequency_hz": None if frequency_hz is None else round(frequency_hz, 5),
            "strike_deg": round(from_deg + turn_deg, 1) % 180,
            "expected_deg": round(from_deg, 1) % 180,
            "turn_deg": round(turn_deg, 1),
            "sd_deg": round(_UNIT_DEG * excursion.sd, 1),
        }


def report_presence(presence: Presence, frequency_hz: float | None, context: Context) -> None:
    """Report directivity that has appeared or vanished."""
    alerts, time_ns = context.alerts, context.now.time_ns
    label = f"Ground motion at {alerts.station}"
    if not presence.changed:
        alerts.recover(PRESENCE, time_ns, f"{label} is as directional as it used to be.")
        return
    vanished = presence.is_usual
    what = f"{label} has {'lost its' if vanished else 'taken on a'} preferred direction"
    evidence = {
        "pattern": "vanished" if vanished else "appeared",
        "usual_fraction": round(presence.usual, 2),
        "recent_fraction": round(presence.recent, 2),
    }
    cause = context.attribution.of_directivity(frequency_hz, presence.since_ns)
    cause = REFERENCE if context.is_reference else cause
    if cause and PRESENCE not in alerts.by_subject:
        context.record_explained(PRESENCE, cause, what, presence.since_ns, evidence)
        presence.accept()
        return
    caveat = "" if context.attribution.has_reference() else "; the noise source could be the cause"
    finding = Finding(
        kind="directivity_change",
        severity="info" if context.iced else "warning",
        since_ns=presence.since_ns,
        message=f"{what} since {format_time(presence.since_ns)} (it had one in "
        f"{100 * presence.usual:.0f} % of earlier windows{caveat}).",
        evidence=evidence,
    )
    alerts.report(PRESENCE, time_ns, finding)
