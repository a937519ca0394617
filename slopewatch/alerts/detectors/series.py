"""The base of every detector that holds one series against its baseline."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from slopewatch.alerts.baseline.decision import ChangePoint
from slopewatch.alerts.baseline.limits import Limits
from slopewatch.alerts.detectors.change import ChangeDetector
from slopewatch.alerts.detectors.context import Context
from slopewatch.alerts.detectors.excursion import Excursion
from slopewatch.alerts.incidents.active import Finding
from slopewatch.config.alerting import AlertSettings
from slopewatch.model.records import Severity
from slopewatch.model.times import DAY_NS, format_time

_RECORD_NOTICE_NS = 14 * DAY_NS
_CLEAR_SD = 6  # from so many standard deviations a message calls a change clear


@dataclass
class Series(ABC):
    """One quantity, scaled so that 1 is a small but real change, and the alerts about it."""

    kind: ClassVar[str]  # of its alerts
    quantity: ClassVar[str]

    name: str
    detector: ChangeDetector

    @property
    def subject(self) -> str:
        """The key of its open alert."""
        return f"{self.quantity} {self.name}"

    @abstractmethod
    def limits(self, settings: AlertSettings) -> Limits:
        """Return the settings in the units of this series."""

    @abstractmethod
    def read_evidence(self, evidence: Mapping[str, Any]) -> tuple[float, float, float]:
        """Return a stored alert's level from before its change, the change, and its error."""

    def is_pending(self, settings: AlertSettings) -> bool:
        """Whether a change awaits confirmation."""
        return self.detector.baseline.is_pending(self.limits(settings))

    def note_record_low(
        self, label: str, low: ChangePoint, evidence: dict[str, Any], context: Context
    ) -> None:
        """Tell of a level well below all earlier ones, which the weather may yet account for."""
        subject, baseline = f"low {self.subject}", self.detector.baseline
        if self.detector.excursion or baseline.is_learning(context.settings.learning_h):
            return
        entry = context.alerts.by_subject.get(subject)
        since_ns = low.since_ns if entry is None else entry.finding.since_ns
        finding = Finding(
            kind=self.kind,
            severity="info",
            since_ns=since_ns,
            message=f"{label} is lower than ever before, and {-evidence['change_percent']:.1f} % "
            "below its baseline. That is within what the weather or an outage could do.",
            evidence=evidence | {"pattern": "record_low"},
        )
        context.alerts.note(subject, context.now.time_ns, finding, _RECORD_NOTICE_NS)

    def report(
        self,
        excursion: Excursion,
        severity: Severity,
        wording: tuple[str, str, str],
        evidence: dict[str, Any],
        context: Context,
        *,
        worse: bool = False,
    ) -> None:
        """Raise or update the alert about a change that stands.

        Args:
            wording: What has happened, how it has gone on since, and what else it could be.
            worse: Escalate, even at the same severity.
        """
        (what, course, caveat), onset = wording, excursion.change_point
        ratio = abs(onset.change) / onset.sd
        cause = f"; {onset.cause}, but it is too large to pass" if onset.cause else ""
        finding = Finding(
            kind=self.kind,
            severity=severity,
            since_ns=onset.since_ns,
            message=f"{what} since {format_time(onset.since_ns)}{course} "
            f"(a {'clear' if ratio >= _CLEAR_SD else 'likely'} change, "
            f"first seen at {ratio:.0f} times the usual error{cause}{caveat}).",
            evidence=evidence,
        )
        context.alerts.report(self.subject, context.now.time_ns, finding, worse=worse)
