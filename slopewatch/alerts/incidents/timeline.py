"""A station's past as people read it: incidents, and periods of alert and of maintenance."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from slopewatch.alerts.incidents.active import RANK, SLOPE_KINDS, incident_of
from slopewatch.alerts.incidents.history import ending
from slopewatch.model.records import Action, Alert, Severity
from slopewatch.model.times import from_iso

# How an incident ended, in a word. Where its alerts differ, the first of these counts.
_OUTCOMES = {
    "person": "Ended by a person",
    "reversal": "Reversed",
    "recovery": "Recovered",
    "expiry": "Expired",
}


@dataclass(frozen=True, kw_only=True)
class AlertHistory:
    """One alert, from its raising to its end."""

    id: str
    kind: str
    severity: Severity
    since_ns: int  # the estimated onset
    raised_ns: int
    told_ns: int  # when it was last raised or escalated
    message: str  # as it was told then
    cleared_ns: int | None = None
    ended_by: str | None = None
    ending: str | None = None  # who or what ended it, and why


@dataclass(frozen=True)
class Incident:
    """The alerts of one event at one station: the open ones first, and then the gravest."""

    id: str
    station: str
    alerts: tuple[AlertHistory, ...]

    @property
    def severity(self) -> Severity:
        """That of its gravest open alert or, once it is over, of its gravest."""
        return self.alerts[0].severity

    @property
    def raised_ns(self) -> int:
        """When its first alert was raised."""
        return min(alert.raised_ns for alert in self.alerts)

    @property
    def cleared_ns(self) -> int | None:
        """When its last alert ended, or None while any is open."""
        ends_ns = [alert.cleared_ns for alert in self.alerts if alert.cleared_ns is not None]
        return max(ends_ns) if len(ends_ns) == len(self.alerts) else None

    @property
    def is_about_the_slope(self) -> bool:
        """Whether it holds a warning or critical alert about the ground."""
        return any(is_about_the_slope(alert.kind, alert.severity) for alert in self.alerts)

    @property
    def outcome(self) -> str | None:
        """How it ended, in a word or two, or None while it is open."""
        if self.cleared_ns is None:
            return None
        ways = {alert.ended_by for alert in self.alerts}
        if ways == {"recovery"} and not self.is_about_the_slope:
            return "Over"
        return next((words for way, words in _OUTCOMES.items() if way in ways), "Ended")

    @property
    def endings(self) -> list[str]:
        """How its warnings and critical alerts ended. One action that ended several stands once."""
        serious = (alert for alert in self.alerts if alert.severity != "info")
        return list(dict.fromkeys(alert.ending for alert in serious if alert.ending))

    def acknowledgements(self, actions: Iterable[Action]) -> list[Action]:
        """Select the actions that acknowledged it or any of its alerts."""
        ids = {self.id, *(alert.id for alert in self.alerts)}
        return [a for a in actions if a.action == "acknowledge" and a.target in ids]


@dataclass(frozen=True)
class Period:
    """A time in which a slope had one condition, or its station was being worked on.

    A `rebaseline` has no length: it marks the last window before a new baseline was accepted.
    """

    kind: Literal["warning", "critical", "maintenance", "rebaseline"]
    start_ns: int
    end_ns: int | None  # None while it lasts


def is_about_the_slope(kind: str, severity: str) -> bool:
    """Tell whether an alert sets the slope's condition."""
    return kind in SLOPE_KINDS and severity != "info"


def incidents_since(transitions: Iterable[Alert], start_ns: int) -> list[Incident]:
    """Gather the incidents that were open at some time from `start_ns` on, oldest first."""
    alerts: dict[str, AlertHistory] = {}
    owners: dict[str, tuple[str, str]] = {}
    for transition in transitions:
        alerts[transition.id] = _after(transition, alerts.get(transition.id))
        owners[transition.id] = incident_of(transition.id, transition.evidence), transition.station
    members = defaultdict(list)
    for alert in alerts.values():
        members[owners[alert.id]].append(alert)
    incidents = (
        Incident(*owner, tuple(sorted(own, key=_open_and_grave_first)))
        for owner, own in members.items()
    )
    return [one for one in incidents if one.cleared_ns is None or one.cleared_ns >= start_ns]


def _open_and_grave_first(alert: AlertHistory) -> tuple[bool, int]:
    return alert.cleared_ns is not None, -RANK[alert.severity]


def _after(transition: Alert, before: AlertHistory | None) -> AlertHistory:
    since = transition.evidence.get("since")
    told = AlertHistory(
        id=transition.id,
        kind=transition.kind,
        severity=transition.severity,
        since_ns=from_iso(since) if since else transition.time_ns,
        raised_ns=before.raised_ns if before else transition.time_ns,
        told_ns=transition.time_ns,
        message=transition.message,
    )
    if transition.state != "cleared":
        return told
    return replace(
        before or told,
        cleared_ns=max(transition.time_ns, (before or told).told_ns),
        ended_by=transition.evidence.get("ended_by"),
        ending=ending(transition),
    )


def periods_of(transitions: Iterable[Alert], actions: Sequence[Action]) -> list[Period]:
    """List all that a plot of one station against time shades or marks."""
    accepted_ns = (a.judged_ns for a in actions if a.action == "rebaseline" and a.judged_ns)
    marks = (Period("rebaseline", time_ns, time_ns) for time_ns in accepted_ns)
    return [*_alert_periods(transitions), *maintenance_periods(actions), *marks]


def _alert_periods(transitions: Iterable[Alert]) -> list[Period]:
    """List when one station's slope was at warning, and when critical. No two periods overlap."""
    periods: list[Period] = []
    open_severities: dict[str, Severity] = {}
    condition: Severity = "info"
    for alert in transitions:
        open_severities.pop(alert.id, None)
        if alert.state != "cleared" and alert.kind in SLOPE_KINDS:
            open_severities[alert.id] = alert.severity
        gravest: Severity = max(open_severities.values(), key=RANK.__getitem__, default="info")
        if gravest == condition:
            continue
        if condition != "info" and (last := periods.pop()).start_ns < alert.time_ns:
            periods.append(replace(last, end_ns=alert.time_ns))
        if gravest != "info":
            periods.append(Period(gravest, alert.time_ns, None))
        condition = gravest
    return periods


def maintenance_periods(actions: Iterable[Action]) -> list[Period]:
    """List one station's maintenance periods. A new one, or `end_maintenance`, cuts one short."""
    periods: list[Period] = []
    for action in actions:
        if action.action not in ("maintenance", "end_maintenance"):
            continue
        if periods and action.time_ns < (periods[-1].end_ns or 0):
            periods[-1] = replace(periods[-1], end_ns=action.time_ns)
        if action.action == "maintenance":
            periods.append(Period("maintenance", action.time_ns, action.until_ns))
    return periods
