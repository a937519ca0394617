"""What one route has been told of each incident, and what it is still owed.

An incident is all alerts that share `evidence["incident"]`. It is news when it begins, when it
gets worse and when it ends, and again while it is critical and unacknowledged.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias

from slopewatch.alerts.incidents.active import RANK, incident_of
from slopewatch.model.records import Alert, Severity

Occasion: TypeAlias = Literal["new", "worse", "reminder", "ended"]
_MOST_ENDINGS = 100  # bounds the state of a route that is dead for months


@dataclass(frozen=True, kw_only=True)
class News:
    """One thing to say about one incident."""

    occasion: Occasion
    lead: Alert  # its gravest alert, as it last stood while open
    others: tuple[Alert, ...] = ()
    cleared: Alert | None = None  # the transition that ended it
    is_known: bool = False  # the route has had a message about it
    acknowledged: bool = False


@dataclass(kw_only=True)
class OpenIncident:
    """An open incident, as one route follows it."""

    lead: Alert
    alerts: dict[str, Alert]  # the last transition of each open one, by id
    owed: Occasion | None = None
    told_ns: int | None = None  # by the wall clock
    acknowledged: bool = False


@dataclass
class RouteState:
    """A route's cursor in the journal's alerts, and the incidents as they stood there."""

    added_ns: int
    seq: int = 0
    incidents: dict[str, OpenIncident] = field(default_factory=dict)
    endings: list[News] = field(default_factory=list)
    dropped_endings: int = 0

    def take(self, transition: Alert, min_severity: Severity, *, is_history: bool) -> None:
        """Follow one transition. History is news only where the route knows the incident."""
        holders = (key for key, held in self.incidents.items() if transition.id in held.alerts)
        key = next(holders, None)
        if transition.state == "cleared":
            if key is not None:
                self._clear(key, transition)
            return
        key = key or incident_of(transition.id, transition.evidence)
        is_new = key not in self.incidents
        incident = self.incidents.setdefault(key, OpenIncident(lead=transition, alerts={}))
        incident.alerts[transition.id] = transition
        if is_new or _is_worse(incident, transition):
            incident.lead, incident.acknowledged = transition, False
            if RANK[transition.severity] < RANK[min_severity]:
                return
            if incident.told_ns is not None:
                incident.owed = "worse"
            elif not is_history:
                incident.owed = "new"

    def review(self, shown: Mapping[str, Mapping[str, Any]], now_ns: int, repeat_ns: int) -> None:
        """Note acknowledgements, and the reminders that are due.

        Args:
            shown: The stations' open alerts by id, each with `station` and `acknowledged`.
        """
        for incident in self.incidents.values():
            if (present := shown.get(incident.lead.id)) is None:
                continue
            incident.lead = replace(incident.lead, station=present["station"])  # if it was renamed
            incident.acknowledged |= present["acknowledged"]
            # A clock that was set back must not put the reminder off.
            is_due = incident.told_ns is not None and abs(now_ns - incident.told_ns) >= repeat_ns
            if is_due and incident.lead.severity == "critical" and not incident.acknowledged:
                incident.owed = incident.owed or "reminder"

    def news(self, min_severity: Severity) -> list[News]:
        """List what there is to say: open incidents before ended ones, and the gravest first."""
        items = [
            News(
                occasion=incident.owed or "new",
                lead=incident.lead,
                others=tuple(a for a in incident.alerts.values() if a.id != incident.lead.id),
                is_known=incident.told_ns is not None,
                acknowledged=incident.acknowledged,
            )
            for incident in self._with_news(min_severity)
        ]
        return [*sorted(items, key=_gravest_first), *sorted(self.endings, key=_gravest_first)]

    def begin_delivery(self, min_severity: Severity) -> None:
        """Owe all present news, so that it is told even if it is over when the route works."""
        for incident in self._with_news(min_severity):
            incident.owed = incident.owed or "new"

    def end_delivery(self, now_ns: int) -> None:
        """Record that all that was owed has been told."""
        for incident in self.incidents.values():
            if incident.owed:
                incident.owed, incident.told_ns = None, now_ns
        self.endings, self.dropped_endings = [], 0

    def count_owed(self) -> int:
        """Count the incidents whose news waits for the route."""
        return len(self.endings) + sum(bool(held.owed) for held in self.incidents.values())

    def _with_news(self, min_severity: Severity) -> Iterable[OpenIncident]:
        for incident in self.incidents.values():
            # However old its cause, an alert that is open and unanswered is about the present.
            is_unanswered = incident.told_ns is None and not incident.acknowledged
            is_grave = RANK[incident.lead.severity] >= RANK[min_severity]
            if incident.owed or (is_unanswered and is_grave):
                yield incident

    def _clear(self, key: str, transition: Alert) -> None:
        incident = self.incidents[key]
        del incident.alerts[transition.id]
        if transition.id != incident.lead.id:
            return
        is_notice, is_known = incident.lead.severity == "info", incident.told_ns is not None
        if left := [a for a in incident.alerts.values() if is_notice or a.severity != "info"]:
            incident.lead = max(left, key=lambda alert: RANK[alert.severity])
            return
        del self.incidents[key]
        if incident.owed or (is_known and not is_notice):
            self.endings.append(
                News(occasion="ended", lead=incident.lead, cleared=transition, is_known=is_known)
            )
        if len(self.endings) > _MOST_ENDINGS:
            self.endings.remove(min(self.endings, key=lambda news: RANK[news.lead.severity]))
            self.dropped_endings += 1


def _is_worse(incident: OpenIncident, transition: Alert) -> bool:
    if transition.severity != incident.lead.severity:
        return RANK[transition.severity] > RANK[incident.lead.severity]
    # Several resonances grow together, so the lead speaks for all until someone has answered.
    speaks = transition.id == incident.lead.id or incident.acknowledged
    return transition.state == "escalated" and speaks


def _gravest_first(news: News) -> tuple[int, int]:
    return -RANK[news.lead.severity], -news.lead.time_ns
