"""What every detector of a station may consult while it judges one window."""

from dataclasses import dataclass
from typing import Any

from slopewatch.alerts.baseline.drivers.weather import Conditions
from slopewatch.alerts.baseline.peers import Peers
from slopewatch.alerts.detectors.attribution import Attribution, Cause
from slopewatch.alerts.incidents.active import ActiveAlerts, Finding
from slopewatch.config.alerting import AlertSettings
from slopewatch.model.times import DAY_NS, HOUR_NS, format_time

_SENSOR = "sensor"
_SAME_EVENT_NS = 3 * HOUR_NS  # onsets this close are one turn of the sensor


@dataclass(slots=True, kw_only=True)
class Context:
    """One window's weather and circumstances, and the station's settings and alerts."""

    now: Conditions
    settings: AlertSettings
    alerts: ActiveAlerts
    attribution: Attribution
    peers: Peers
    shaken_ns: int | None = None  # the latest strong shaking
    iced: bool = False  # frost is lifting one of the station's modes
    loud: bool = False  # the ground moves far more than an hour ago, as in an earthquake's coda
    has_velocity: bool = False  # dv/v has been measured in this window
    is_reference: bool = False  # other stations are compared with it, and it with none

    def record_explained(
        self, subject: str, cause: Cause, what: str, since_ns: int, evidence: dict[str, Any]
    ) -> None:
        """Record a change of `subject` under the name of its cause.

        Each change of the source is a notice of its own. A turned sensor is a warning that only a
        person can end, since the ground may have turned with it.
        """
        message = f"{what} since {format_time(since_ns)}, but {cause.words}"
        finding = Finding(
            kind=cause.kind,
            severity="info",
            since_ns=since_ns,
            message=f"{message}.",
            evidence=evidence,
        )
        if cause.kind != "sensor_moved":
            self.alerts.note(f"explained {subject} {since_ns}", self.now.time_ns, finding, DAY_NS)
            return
        finding.severity = "warning"
        finding.message = f"{message}; unless someone worked there, the ground turned with it."
        known = self.alerts.by_subject.get(_SENSOR)
        if known is None or since_ns - known.finding.since_ns > _SAME_EVENT_NS:
            self.alerts.report(_SENSOR, self.now.time_ns, finding, worse=True)
