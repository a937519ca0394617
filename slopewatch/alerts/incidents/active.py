"""One station's active alerts, and their transitions: raised, escalated and cleared.

A warning or critical alert ends by what was measured (`recover`, `reverse`), or by a person
(`dismiss`). Only notices expire.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias

from slopewatch.model.records import Alert, AlertState, Severity
from slopewatch.model.times import DAY_NS, from_iso, to_iso

RANK: dict[Severity, int] = {"info": 0, "warning": 1, "critical": 2}
# A sensor turns with the block that it stands on, so `sensor_moved` is about the slope too.
SLOPE_KINDS = (
    "resonance_shift",
    "directivity_change",
    "amplification_change",
    "velocity_change",
    "sensor_moved",
)
_SAME_EVENT_NS = DAY_NS  # a change that begins later than this after the last news is a new event
EndedBy: TypeAlias = Literal["recovery", "reversal", "person", "expiry"]


def subject_of(alert: Alert) -> str:
    """Return the subject under which a detector holds an alert, or that a notice explains."""
    evidence = alert.evidence
    if evidence.get("pattern") == "record_low":
        return f"low {subject_of(replace(alert, evidence={**evidence, 'pattern': None}))}"
    fixed = {"machine_tone": "tone", "strong_shaking": "shaking", "sensor_moved": "sensor"}
    if alert.kind in fixed:
        return fixed[alert.kind]
    if "lift_percent" in evidence:
        return f"frost {evidence['mode']}"
    if "fault" in evidence:
        return f"health {evidence['fault']}"
    if "fmin_hz" in evidence:
        band = f"velocity {evidence['fmin_hz']:g}-{evidence['fmax_hz']:g}"
        return "correlation" if evidence["pattern"] == "decorrelation" else band
    if "method" in evidence:
        return f"amplification {evidence['method']}"
    if "mode" not in evidence:
        return "directivity"
    series = "strike" if "turn_deg" in evidence else "frequency"
    return f"{'lost' if evidence['pattern'] == 'lost' else series} {evidence['mode']}"


def incident_of(alert_id: str, evidence: Mapping[str, Any]) -> str:
    """Return the id that the alerts of one event share. An alert with none is its own incident."""
    return str(evidence.get("incident", alert_id))


@dataclass(kw_only=True)
class Finding:
    """What a detector reports at this moment."""

    kind: str
    severity: Severity
    since_ns: int
    message: str
    evidence: dict[str, Any]


@dataclass(kw_only=True)
class ActiveAlert:
    """An open alert."""

    id: str
    finding: Finding
    told_ns: int  # when it was last raised or escalated
    acknowledged: bool = False
    expires_ns: int | None = None
    latched: bool = False  # no measurement can show its recovery any more

    @property
    def incident(self) -> str:
        """The id that it shares with the other alerts of the same event."""
        return incident_of(self.id, self.finding.evidence)


@dataclass
class ActiveAlerts:
    """Open alerts by subject, which is the thing watched, such as one mode's strike."""

    station: str
    by_subject: dict[str, ActiveAlert] = field(default_factory=dict)
    transitions: list[Alert] = field(default_factory=list)
    rebuilt_ns: int = 0  # enters the ids of earlier changes, so that no past alert's is used again

    def report(self, subject: str, time_ns: int, finding: Finding, *, worse: bool = False) -> None:
        """Raise an alert, or update an open one. It escalates if `worse` or of higher severity."""
        entry = self.by_subject.get(subject)
        if entry is None:
            name = (
                f"{self.station} {finding.kind} {subject} {max(finding.since_ns, self.rebuilt_ns)}"
            )
            alert_id = hashlib.sha256(name.encode()).hexdigest()[:12]
            finding.evidence = self._incident_for(finding) | finding.evidence
            entry = ActiveAlert(id=alert_id, finding=finding, told_ns=time_ns)
            self.by_subject[subject] = entry
            self._transition(entry, "raised", time_ns, finding.message)
            return
        before, entry.finding = entry.finding, finding
        finding.severity = max(before.severity, finding.severity, key=RANK.__getitem__)
        if "incident" in before.evidence:
            finding.evidence = finding.evidence | {"incident": before.evidence["incident"]}
        if worse or finding.severity != before.severity:
            entry.acknowledged, entry.told_ns = False, time_ns
            self._transition(entry, "escalated", time_ns, finding.message)

    def note(self, subject: str, time_ns: int, finding: Finding, lasts_ns: int) -> None:
        """Report a notice, which expires after `lasts_ns` unless it is noted again."""
        self.report(subject, time_ns, finding)
        self.by_subject[subject].expires_ns = time_ns + lasts_ns

    def expire(self, time_ns: int) -> None:
        """Clear the notices whose time is up."""
        for subject, entry in list(self.by_subject.items()):
            is_due = entry.expires_ns is not None and entry.expires_ns <= time_ns
            if is_due and entry.finding.severity == "info":
                self._end(subject, time_ns, f"No longer current: {entry.finding.message}", "expiry")

    def latch(self, subject: str) -> None:
        """Keep an open alert until a person ends it. A notice expires instead."""
        if (entry := self.by_subject.get(subject)) is not None:
            entry.latched, entry.expires_ns = True, entry.expires_ns or 0

    def recover(self, subject: str, time_ns: int, message: str, **evidence: Any) -> None:
        """Clear an alert, if one is open, because what it was about is measured to be over."""
        if subject in self.by_subject and not self.by_subject[subject].latched:
            self._end(subject, time_ns, message, "recovery", **evidence)

    def reverse(self, subject: str, time_ns: int, message: str) -> None:
        """Clear an alert, if one is open, because a change the other way takes its place."""
        if subject in self.by_subject and not self.by_subject[subject].latched:
            self._end(subject, time_ns, message, "reversal")

    def dismiss(self, subject: str, time_ns: int, message: str, **evidence: Any) -> None:
        """Clear an open alert on a person's word."""
        self._end(subject, time_ns, message, "person", **evidence)

    def acknowledge(self, alert_id: str) -> bool:
        """Mark an alert as seen, with all of its incident. Returns whether any is open here."""
        entries = self.by_subject.values()
        incident = next((entry.incident for entry in entries if entry.id == alert_id), alert_id)
        seen = [entry for entry in entries if entry.incident == incident]
        for entry in seen:
            entry.acknowledged = True
        return bool(seen)

    def reinstate(self, subject: str, alert: Alert, *, acknowledged: bool) -> ActiveAlert:
        """Open an alert from its last stored transition, without announcing it again."""
        evidence = dict(alert.evidence)
        finding = Finding(
            kind=alert.kind,
            severity=alert.severity,
            since_ns=from_iso(evidence.pop("since")),
            message=alert.message,
            evidence=evidence,
        )
        entry = ActiveAlert(
            id=alert.id, finding=finding, told_ns=alert.time_ns, acknowledged=acknowledged
        )
        return self.by_subject.setdefault(subject, entry)

    def drain(self) -> tuple[Alert, ...]:
        """Return the transitions since the last call."""
        transitions, self.transitions = self.transitions, []
        return tuple(transitions)

    def open_alerts(self) -> list[dict[str, Any]]:
        """List the open alerts as users see them, gravest first."""
        return [
            {
                "id": entry.id,
                "incident": entry.incident,
                "kind": entry.finding.kind,
                "severity": entry.finding.severity,
                "message": entry.finding.message,
                "since": to_iso(entry.finding.since_ns),
                "acknowledged": entry.acknowledged,
            }
            for entry in sorted(
                self.by_subject.values(),
                key=lambda entry: (-RANK[entry.finding.severity], entry.id),
            )
        ]

    def _incident_for(self, finding: Finding) -> dict[str, str]:
        """Return the evidence that joins a new slope alert to the open one of the same event."""
        same_event = (
            entry.incident
            for entry in self.by_subject.values()
            if {entry.finding.kind, finding.kind} <= set(SLOPE_KINDS)
            and entry.finding.severity != "info"
            and finding.since_ns < entry.told_ns + _SAME_EVENT_NS
        )
        return next(({"incident": incident} for incident in same_event), {})

    def _end(
        self, subject: str, time_ns: int, message: str, ended_by: EndedBy, **evidence: Any
    ) -> None:
        entry = self.by_subject.pop(subject)
        entry.finding.evidence = entry.finding.evidence | evidence | {"ended_by": ended_by}
        self._transition(entry, "cleared", time_ns, message)

    def _transition(
        self, entry: ActiveAlert, state: AlertState, time_ns: int, message: str
    ) -> None:
        finding = entry.finding
        self.transitions.append(
            Alert(
                id=entry.id,
                station=self.station,
                kind=finding.kind,
                state=state,
                severity=finding.severity,
                time_ns=time_ns,
                message=message,
                evidence={"since": to_iso(finding.since_ns), **finding.evidence},
            )
        )
