"""Makes a monitor that is being rebuilt agree with the alerts that the journal has on record.

The journal is the truth. Its windows may have lost their curves, the oldest may be gone, and
another release may have judged them, so the same alerts need not come out again.
"""

import math
from collections import ChainMap
from collections.abc import Collection, Sequence
from dataclasses import replace

from slopewatch.alerts.detectors.health import Fault
from slopewatch.alerts.incidents.active import SLOPE_KINDS, subject_of
from slopewatch.alerts.monitor import StationMonitor
from slopewatch.model.records import Alert, Expectation
from slopewatch.model.times import DAY_NS, from_iso

_SAME_MODE = 0.35  # in log frequency, for an alert that names a mode by an id no window has
_SELF_CLEARING = ("silence", "no_resonance", "unconfigured", "thermometer")  # faults


def settle(monitor: StationMonitor, subject: str) -> None:
    """Accept a change that the journal has as explained or over, unless it is of critical size."""
    for series in monitor.learnt.site.series().values():
        is_meant = series.subject == subject or (subject, series.quantity) == ("sensor", "strike")
        if is_meant and (excursion := series.detector.excursion) and monitor.conditions:
            if series.limits(monitor.settings).criticality(excursion.change) >= 1:
                continue
            series.detector.accept()
        if is_meant:
            monitor.learnt.alerts.by_subject.pop(series.subject, None)


def reinstate(
    monitor: StationMonitor,
    open_alerts: Sequence[Alert],
    acknowledged: Collection[str] = (),
    learnt_from_ns: int = 0,
    expectations: Sequence[Expectation] = (),
) -> tuple[Alert, ...]:
    """Put the journal's open alerts in place of the monitor's own. Returns any that are news.

    Args:
        acknowledged: The ids of those that a person has seen.
        learnt_from_ns: A change from before then is held against the level in its evidence.
        expectations: Of the last window, whose levels allow for today's weather.
    """
    alerts, end_ns = monitor.learnt.alerts, monitor.learnt.health.last_end_ns or 0
    rebuilt, alerts.by_subject, alerts.rebuilt_ns = alerts.by_subject, {}, end_ns
    for alert in open_alerts:
        since_ns = from_iso(alert.evidence["since"])
        subject = _subject(monitor, alert, since_ns)
        twin = rebuilt.pop(subject, None)
        entry = alerts.reinstate(subject, alert, acknowledged=alert.id in acknowledged)
        if twin and twin.id == alert.id and twin.finding.severity == alert.severity:
            # The twin's words are those of the last window.
            incident = {key: alert.evidence[key] for key in {"incident"} & alert.evidence.keys()}
            twin.finding.evidence.pop("incident", None)
            entry.finding = replace(twin.finding, evidence=twin.finding.evidence | incident)
        if alert.kind == "station_health":
            if (fault := alert.evidence["fault"]) not in _SELF_CLEARING:
                monitor.learnt.health.faults.setdefault(fault, Fault(since_ns, end_ns))
        elif alert.kind not in SLOPE_KINDS or (subject, alert.severity) == ("sensor", "info"):
            entry.expires_ns = twin.expires_ns if twin else alert.time_ns + DAY_NS
        elif twin and (twin.id == alert.id or since_ns >= learnt_from_ns):
            entry.expires_ns, entry.latched = twin.expires_ns, twin.latched
        elif not _hold(monitor, subject, alert, expectations) and not twin:
            alerts.latch(subject)
    for subject, entry in rebuilt.items():
        is_about_ground = entry.finding.kind in SLOPE_KINDS and subject != "sensor"
        if is_about_ground and entry.finding.severity != "info":
            entry.finding.evidence.pop("incident", None)
            alerts.report(subject, end_ns, entry.finding)
    return alerts.drain()


def _subject(monitor: StationMonitor, alert: Alert, since_ns: int) -> str:
    modes, name = monitor.learnt.site.modes, alert.evidence.get("mode", "")
    frequency_hz, is_lost = alert.evidence.get("frequency_hz"), "usual_fraction" in alert.evidence
    if frequency_hz and name.startswith("m") and name not in modes and not is_lost:
        hz = {key: mode.resonance.frequency_hz for key, mode in modes.items()}
        offset, key = min(((abs(math.log(hz[k] / frequency_hz)), k) for k in hz), default=(1, name))
        if offset < _SAME_MODE:
            alert = replace(alert, evidence={**alert.evidence, "mode": key})
    subject = subject_of(alert)
    is_frost_notice = "lift_percent" in alert.evidence
    if alert.kind == "source_change" or (alert.kind == "frost" and not is_frost_notice):
        subject = f"explained {subject} {since_ns}"
    return f"{subject} {alert.id}" if subject in monitor.learnt.alerts.by_subject else subject


def _hold(
    monitor: StationMonitor, subject: str, alert: Alert, expectations: Sequence[Expectation]
) -> bool:
    """Hold an alert's series against its level from before. Returns whether it has a series."""
    series = monitor.learnt.site.series().get(subject)
    if series is None or monitor.conditions is None:
        return False
    today = [{"expected_hz": e.expected_hz} for e in expectations if e.mode == series.name]
    series.detector.hold(
        *series.read_evidence(ChainMap(*today, dict(alert.evidence))),
        since_ns=from_iso(alert.evidence["since"]),
        limits=series.limits(monitor.settings),
    )
    return True
