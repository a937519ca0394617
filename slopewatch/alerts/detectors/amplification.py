"""`amplification_change`: the height of the reference ratio's peak, or of the HVIP peak."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from slopewatch.alerts.baseline.decision import ChangePoint
from slopewatch.alerts.baseline.limits import Limits
from slopewatch.alerts.baseline.model import Baseline
from slopewatch.alerts.detectors.attribution import REFERENCE, Cause
from slopewatch.alerts.detectors.change import ChangeDetector
from slopewatch.alerts.detectors.context import Context
from slopewatch.alerts.detectors.excursion import Excursion
from slopewatch.alerts.detectors.series import Series
from slopewatch.config.alerting import AlertSettings
from slopewatch.model.records import Severity

_UNIT = 0.1  # of the natural logarithm
_WORDS = {"ratio": "amplification against the reference", "hvip": "HVIP peak"}
STACKED = "stacked_"  # begins the name of a series that is read off a stack


@dataclass
class Amplification(Series):
    """The height of one peak, of the ratio or of HVIP. Its series is ten times the logarithm."""

    kind, quantity = "amplification_change", "amplification"

    @classmethod
    def start(cls, name: str, amplitude: float, context: Context) -> Self:
        """Begin a series with its first height."""
        baseline = Baseline.start(context.now.time_ns, math.log(amplitude) / _UNIT)
        return cls(name, ChangeDetector(baseline))

    def limits(self, settings: AlertSettings) -> Limits:
        smallest = math.log1p(settings.min_amplification_percent / 100) / _UNIT
        if self.name == f"{STACKED}hvip":  # the mix of waves alone moves a broad peak by a third
            smallest *= 2
        return Limits(settings.learning_h, settings.threshold_sd, smallest)

    def read_evidence(self, evidence: Mapping[str, Any]) -> tuple[float, float, float]:
        level, height = (math.log(evidence[k]) / _UNIT for k in ("expected_amplitude", "amplitude"))
        return level, height - level, evidence["sd_percent"] / 100 / _UNIT

    def update(self, amplitude: float, frequency_hz: float, context: Context) -> None:
        """Judge the height of one peak."""

        def explain(onset: ChangePoint) -> Cause | None:
            if context.is_reference:
                return REFERENCE
            log_change, recurs = _UNIT * onset.change, self.detector.explained_ns is not None
            return context.attribution.of_amplification(
                frequency_hz, log_change, onset.since_ns, recurs
            )

        alerts, time_ns, limits = context.alerts, context.now.time_ns, self.limits(context.settings)
        seen = self.detector.observe(math.log(amplitude) / _UNIT, 0, limits, context, explain)
        if seen is None or seen.estimate.accepted is None:
            return
        estimate, excursion = seen.estimate, self.detector.excursion
        method = self.name.removeprefix(STACKED)
        label = f"The {_WORDS[method]} near {frequency_hz:.3g} Hz at {alerts.station}"
        if seen.transition == "began":
            alerts.reverse(self.subject, time_ns, f"{label} has gone the other way.")
        elif seen.transition == "ended":
            alerts.recover(self.subject, time_ns, f"{label} is back at its usual height.")
        if seen.cause and estimate.change_point:
            excursion = Excursion.start(estimate.change_point, time_ns)
        if excursion is None:
            return
        onset, log_change = excursion.change_point, _UNIT * excursion.change
        percent = 100 * math.expm1(log_change)
        what = f"{label} has {'risen' if percent > 0 else 'fallen'} {abs(percent):.0f} %"
        evidence = {
            "method": self.name,
            "frequency_hz": round(frequency_hz, 5),
            "amplitude": round(math.exp(_UNIT * estimate.expected + log_change), 3),
            "expected_amplitude": round(math.exp(_UNIT * estimate.expected), 3),
            "change_percent": round(percent, 1),
            "sd_percent": round(100 * _UNIT * excursion.sd, 1),
        }
        if seen.cause:
            context.record_explained(self.subject, seen.cause, what, onset.since_ns, evidence)
            return
        # An HVIP peak also follows the mix of waves that arrive; the ratio divides that out.
        wakes = not context.iced and (method == "ratio" or not context.attribution.has_reference())
        caveat = "; it may be frost" if context.iced else ""
        if method == "hvip":
            caveat += "; a new noise source could look the same"
        severity: Severity = "warning" if wakes else "info"
        worse = seen.transition == "deepened"
        self.report(excursion, severity, (what, "", caveat), evidence, context, worse=worse)
