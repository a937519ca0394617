"""Choose the stretches of a period whose curves are averaged. None of them spans a change."""

from dataclasses import dataclass

from slopewatch.alerts.incidents.active import RANK
from slopewatch.alerts.incidents.timeline import AlertHistory, Incident, is_about_the_slope
from slopewatch.model.times import DAY_NS, HOUR_NS, format_duration
from slopewatch.reports.station.history import StationHistory

_LONGEST_NS = DAY_NS  # whole days compare, whatever the daily cycle
_SHORTEST_NS = 2 * HOUR_NS  # a period that does not hold three of these is one stretch
_RECOVERY_NS = DAY_NS  # the ground may have been back for this long when its alert clears
_CONFIRMATION_NS = HOUR_NS  # a change had its size about this long before it was told


@dataclass(frozen=True)
class Stretch:
    """The windows that end from `start_ns` to `end_ns`, both included."""

    label: str
    start_ns: int
    end_ns: int


def main_incident(history: StationHistory) -> Incident | None:
    """Return the slope's open incident, or else the period's gravest; of equals, the latest."""
    return max(
        (incident for incident in history.incidents if incident.is_about_the_slope),
        key=lambda incident: (
            incident.cleared_ns is None,
            max(RANK[alert.severity] for alert in incident.alerts),
            incident.raised_ns,
        ),
        default=None,
    )


def stretches(history: StationHistory) -> list[Stretch]:
    """Return those before and after the main incident, or else the period's first and last."""
    if history.curves_from_ns is None or history.last_ns is None:
        return []
    first_ns, last_ns, breaks_ns = history.curves_from_ns, history.last_ns, _breaks_ns(history)

    def until(label: str, end_ns: int, earliest_ns: int) -> Stretch:
        clear_ns = [ns + history.window_ns for ns in breaks_ns if ns < end_ns]
        return Stretch(label, min(max([earliest_ns, *clear_ns]), end_ns), end_ns)

    def end_after(start_ns: int, length_ns: int) -> int:
        return min(start_ns + length_ns, last_ns, *(ns for ns in breaks_ns if ns >= start_ns))

    if (incident := main_incident(history)) is not None:
        alerts = _slope_alerts(incident)
        onset_ns = min(alert.since_ns for alert in alerts)
        told_ns = max(alert.told_ns for alert in alerts)
        end_ns = last_ns if incident.cleared_ns is None else end_after(told_ns, _LONGEST_NS)
        return [
            until("before", onset_ns, onset_ns - _LONGEST_NS),
            until("after", end_ns, max(told_ns - _CONFIRMATION_NS, end_ns - _LONGEST_NS)),
        ]
    length_ns = min((last_ns - first_ns) // 3 // HOUR_NS * HOUR_NS, _LONGEST_NS)
    if length_ns < _SHORTEST_NS:
        return [until("mean", last_ns, first_ns)]
    first, last = (f"{which} {format_duration(length_ns)}" for which in ("first", "last"))
    return [
        Stretch(first, first_ns, end_after(first_ns, length_ns)),
        until(last, last_ns, last_ns - length_ns),
    ]


def _slope_alerts(incident: Incident) -> list[AlertHistory]:
    return [alert for alert in incident.alerts if is_about_the_slope(alert.kind, alert.severity)]


def _breaks_ns(history: StationHistory) -> list[int]:
    """List the times after which the ground, the sensor or a setting was another."""
    breaks_ns = [time_ns - 1 for time_ns, _ in history.provenance()[1:]]
    for incident in history.incidents:
        for alert in _slope_alerts(incident):
            breaks_ns.append(alert.since_ns)
            if alert.cleared_ns is not None and alert.ended_by != "person":
                breaks_ns += [max(alert.cleared_ns - _RECOVERY_NS, alert.told_ns), alert.cleared_ns]
    return breaks_ns
