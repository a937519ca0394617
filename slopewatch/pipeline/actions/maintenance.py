"""Holds back a station's faults while people work on it, and raises those that outlast the work.

The detectors know nothing of this, and a change of the slope is never held back.
"""

import zlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from slopewatch.alerts.incidents.active import RANK
from slopewatch.alerts.incidents.timeline import is_about_the_slope, maintenance_periods
from slopewatch.alerts.monitor import StationMonitor
from slopewatch.model.records import Action, Alert
from slopewatch.model.serialization import to_json, unpack
from slopewatch.model.times import HOUR_NS, to_iso
from slopewatch.storage.journal.writer import Journal

_HELD = "held alerts"
_NOT_FROM_THE_WORK = ("processing", "unconfigured")  # faults
_MENDING_NS = HOUR_NS  # a fault's alert ends this long after its last window


class Maintenance:
    """One station's maintenance periods, and the open alerts that nobody has been told of."""

    def __init__(self, name: str, journal: Journal, aftermath_ns: int) -> None:
        """`aftermath_ns` is how long it takes after the work until there is a window free of it."""
        self._name, self._journal, self._aftermath_ns = name, journal, aftermath_ns
        self._actions = journal.actions(name)
        self._periods = maintenance_periods(self._actions)
        try:
            alerts = [unpack(Alert, text) for text in journal.state(name, _HELD) or ()]
        except (TypeError, ValueError, zlib.error):
            alerts = []
        # The last transition of each. The station may have been renamed since.
        self.held = {alert.id: replace(alert, station=name) for alert in alerts}

    def note(self, action: Action) -> None:
        """Take in an action, which may begin or end a period."""
        self._actions.append(action)
        self._periods = maintenance_periods(self._actions)

    def until_ns(self, now_ns: int, beyond_ns: int = 0) -> int | None:
        """Return the end of the period that holds a time, or that is less than so long ago."""
        ends_ns = (period.end_ns or 0 for period in self._periods if period.start_ns <= now_ns)
        end_ns = max(ends_ns, default=0)
        return end_ns if now_ns < end_ns + beyond_ns else None

    def sift(self, alert: Alert, now_ns: int | None) -> list[Alert]:
        """Return the transitions to tell for this one. `now_ns` is the present of a live run."""
        if alert.id not in self.held:
            is_new = alert.state == "raised" and _may_be_held(alert)
            times_ns = filter(None, (alert.time_ns, now_ns))
            if not (is_new and any(self.until_ns(ns, self._aftermath_ns) for ns in times_ns)):
                return [alert]
        elif alert.state == "cleared":
            held = self._drop(alert.id)
            is_silence = alert.evidence.get("fault") == "silence"
            grace_ns = self._aftermath_ns + (0 if is_silence else _MENDING_NS)
            # A gap that outlasted the work shows only at its end, in a replay.
            was_longer = self.until_ns(held.time_ns, self._aftermath_ns) and not self.until_ns(
                alert.time_ns, grace_ns
            )
            return [_as_raised(held, held.time_ns), alert] if was_longer else []
        self.held[alert.id] = alert
        self._save()
        return []

    def release(self, monitor: StationMonitor, now_ns: int) -> Iterator[Alert]:
        """Yield the held alerts that are due, since the work is over and their cause is not."""
        if not self.held or self.until_ns(now_ns, self._aftermath_ns):
            return
        health = monitor.learnt.health
        for alert in list(self.held.values()):
            fault = health.faults.get(alert.evidence.get("fault", ""))
            is_mending = fault is not None and fault.last_ns < (health.last_end_ns or 0)
            if not is_mending:
                time_ns = max(alert.time_ns, health.last_end_ns or 0)
                yield _as_raised(self._drop(alert.id), time_ns)

    def masked(self, status: dict[str, Any]) -> dict[str, Any]:
        """Take the held alerts out of a status. A slope with one of them is not `stable`."""
        if not self.held:
            return status
        told = [alert for alert in status["open_alerts"] if alert["id"] not in self.held]
        status = status | {"open_alerts": told}
        moved = [a for a in self.held.values() if is_about_the_slope(a.kind, a.severity)]
        grave = [a["severity"] for a in told if is_about_the_slope(a["kind"], a["severity"])]
        if moved and not grave:
            return status | {"condition": "unknown", "reason": moved[0].message}
        return status | {"condition": max(grave, key=RANK.__getitem__)} if moved else status

    def shown_until(self, now_ns: int) -> str | None:
        """Return the state's `maintenance_until`."""
        return to_iso(until_ns) if (until_ns := self.until_ns(now_ns)) else None

    def _drop(self, alert_id: str) -> Alert:
        alert = self.held.pop(alert_id)
        self._save()
        return alert

    def _save(self) -> None:
        self._journal.set_state(self._name, _HELD, [to_json(one) for one in self.held.values()])


def _may_be_held(alert: Alert) -> bool:
    if alert.kind == "station_health":
        return alert.evidence.get("fault") not in _NOT_FROM_THE_WORK
    return alert.kind == "sensor_moved"


def _as_raised(alert: Alert, time_ns: int) -> Alert:
    message = f"{alert.message} This was held back during maintenance, and has outlasted it."
    return replace(alert, state="raised", time_ns=time_ns, message=message)
