"""The status for the page's overview, in which only a station with fresh data is "stable"."""

from collections.abc import Mapping, Sequence
from typing import Any

from slopewatch.alerts.incidents.advice import advice, is_weak
from slopewatch.alerts.incidents.timeline import is_about_the_slope
from slopewatch.config.model import Config
from slopewatch.model.times import SECOND_NS, from_iso
from slopewatch.pipeline.components import VERTICAL_ONLY_NOTE

_ALERTED = ("critical", "warning")
_UNWATCHED = ("silent", "behind", "unknown")
# Most urgent first.
STATES = (*_ALERTED, *_UNWATCHED, "maintenance", "waiting", "learning", "stable")
# Of `silence_s`: the page flags a quiet station well before the detectors raise an alert.
_SHARE_OF_SILENCE = 1 / 3
_IF_PENDING = "Look again within half an hour, and tell the seismologist if it stays."


def glance(status: Mapping[str, Any], config: Config) -> dict[str, Any]:
    """Add what the page shows of each station and of the daemon. Who needs a person goes first."""
    references = config.references
    stations = [
        _station(shown, status, config) | {"is_reference": name in references}
        for name, shown in status["stations"].items()
    ]
    stations.sort(
        key=lambda row: (
            not row["needs_person"],
            STATES.index(row["state"]),
            row["is_acknowledged"],
            not row["is_weak"],
            row["is_reference"],
        )
    )
    own_alerts = status.get("open_alerts", [])
    told = {alert["message"] for alert in own_alerts}
    return {
        **status,
        "stations": stations,
        "incidents": _incidents(own_alerts),
        "problems": [problem for problem in _problems(status) if problem not in told],
    }


def _problems(status: Mapping[str, Any]) -> list[str]:
    """List the daemon's problems, and the links that have no fault and yet deliver nothing."""
    quiet = tuple(f"{name}: " for name, link in status["links"].items() if not link["fault"])
    return [*status["problems"], *(why for why in status["not_ready"] if why.startswith(quiet))]


def _station(shown: Mapping[str, Any], status: Mapping[str, Any], config: Config) -> dict[str, Any]:
    age_s = None
    if shown["time"] is not None and not status["simulated"]:
        age_s = (from_iso(status["time"]) - from_iso(shown["time"])) / SECOND_NS
    doubt = _staleness(shown, status, age_s, config)
    state = shown["condition"] if shown["condition"] in STATES else "unknown"
    if doubt and state not in _ALERTED:
        state = doubt[0]
    is_pending = state == "unknown" and shown["pending"] and not doubt
    if state in _UNWATCHED and shown.get("maintenance_until") and not is_pending:
        state = "maintenance"
    incidents = _incidents(shown["open_alerts"])
    serious = [incident for incident in incidents if incident["severity"] != "info"]
    is_acknowledged = bool(serious) and all(incident["acknowledged"] for incident in serious)
    to_do = None
    if state in _ALERTED and serious:
        to_do = serious[0]["advice"]
    elif is_pending:
        to_do = _IF_PENDING
    elif state in _UNWATCHED and not is_acknowledged:
        to_do = advice("station_health", "warning")
    return {
        **shown,
        "state": state,
        "doubt": doubt[1] if doubt else None,
        "age_s": age_s,
        "incidents": incidents,
        "is_acknowledged": is_acknowledged,
        "is_weak": is_weak(shown.get("detectable_percent")),
        "needs_person": state in _ALERTED or to_do is not None,
        "advice": to_do,
    }


def _incidents(open_alerts: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Group open alerts, which come gravest first, by incident. Those about the slope lead."""
    members: dict[str, list[Mapping[str, Any]]] = {}
    for alert in open_alerts:
        members.setdefault(alert.get("incident", alert["id"]), []).append(alert)
    incidents = [
        {
            "id": incident,
            "severity": alerts[0]["severity"],
            "is_about_the_slope": is_about_the_slope(alerts[0]["kind"], alerts[0]["severity"]),
            "advice": advice(alerts[0]["kind"], alerts[0]["severity"]),
            "since": min(alert["since"] for alert in alerts),
            "acknowledged": all(a["acknowledged"] for a in alerts if a["severity"] != "info"),
            "messages": [alert["message"] for alert in alerts],
        }
        for incident, alerts in members.items()
    ]
    return sorted(incidents, key=lambda incident: not incident["is_about_the_slope"])


def _staleness(
    shown: Mapping[str, Any], status: Mapping[str, Any], age_s: float | None, config: Config
) -> tuple[str, str] | None:
    """Return a state and its reason if the last verdict may be stale, and otherwise None."""
    if shown["station"] not in config.stations:
        return "unknown", "It has left the config, and is no longer watched."
    hindrance = (shown.get("note") or "").removesuffix(VERTICAL_ONLY_NOTE).rstrip(".; ")
    note = f": {hindrance}." if hindrance else "."
    if shown["time"] is None:
        state = "silent" if shown["condition"] == "unknown" else "waiting"
        return state, f"No window has been measured yet{note}"
    if age_s is None:  # a simulation has no present to be late for
        return None
    if not status["running"]:
        return "unknown", "The daemon is not running."
    silence_s, silent_s = config.alerts_at(shown["station"]).silence_s, shown.get("silent_s")
    overdue_s = silence_s + config.analysis.step_s
    is_quiet = silent_s is not None and silent_s > _SHARE_OF_SILENCE * silence_s
    if is_quiet or (age_s > overdue_s and silent_s is None):
        return "silent", f"No data are arriving{note}"
    if age_s > overdue_s:
        return "behind", f"Data are arriving, but no recent window has been judged{note}"
    if age_s < -overdue_s:
        return "unknown", "Its data are dated in the future: check its clock and this computer's."
    if not status["healthy"]:
        return "unknown", "The daemon is not working properly."
    return None
