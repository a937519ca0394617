"""`daemon_health`: a full disk, a dead link or route, a second writer, or a stalled pipeline."""

import hashlib
import shutil
import time
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from slopewatch.model.records import Alert
from slopewatch.model.times import to_iso
from slopewatch.pipeline.links import Link
from slopewatch.storage.journal.writer import Journal

_KIND = "daemon_health"
_LOW_MB = 20
_MENDED_S = 30  # without the fault, so that one that comes and goes is one alert
_ARCHIVE_RETRY_S = 60  # by when another write has been tried, if packets still come
_SHORTEST_OUTAGE_S = 15  # a link is given a few tries, however short `silence_s` is
_WORDS = {  # by fault: what follows from it, and how it ends
    "disk": (
        "alerts still go out, but measurements will be lost unless room is made",
        "has room on its disk again",
    ),
    "link": ("what it could not send waits in the journal", "reaches {link} again"),
    "second_writer": ("people may be shown the wrong state", "sees no second writer any more"),
    "stalled": ("no slope is being watched", "is making progress again"),
}


class _Subject(NamedTuple):
    fault: str
    link: str | None = None


def free_mb(folder: Path) -> float:
    """Return the room left on a folder's disk."""
    return shutil.disk_usage(folder).free / 1e6


def as_shown(alerts: Iterable[Alert], acknowledged: Collection[str]) -> list[dict[str, Any]]:
    """List the daemon's open alerts with the keys that a station's have."""
    return [
        {
            "id": alert.id,
            "incident": alert.id,
            "kind": alert.kind,
            "severity": alert.severity,
            "message": alert.message,
            "since": alert.evidence["since"],
            "acknowledged": alert.id in acknowledged,
        }
        for alert in alerts
    ]


class DaemonHealth:
    """Raises and clears the daemon's own alerts, on the wall clock."""

    def __init__(self, daemon: str, journal: Journal, patience_s: Mapping[Link, float]) -> None:
        """Each link is reported once it has failed for its `patience_s`."""
        self._daemon = daemon
        self._journal = journal
        self._patience_s = patience_s
        self._archive_fault: tuple[str, float] | None = None  # and when
        # Replaced whole and never edited, so any thread may read it.
        self.open_alerts = {
            _Subject(alert.evidence["fault"], alert.evidence.get("link")): alert
            for alert in journal.open_daemon_alerts()
        }
        self.acknowledged = journal.acknowledged_ids()
        self._seen_s = dict.fromkeys(self.open_alerts, time.monotonic())

    def note_archive_fault(self, cause: str) -> None:
        """Remember that the waveform archive could not be written."""
        self._archive_fault = (cause, time.monotonic())

    def check(self, *, is_stalled: bool, second_writer: str | None = None) -> list[Alert]:
        """Return the transitions since the last call."""
        now_s, alerts = time.monotonic(), dict(self.open_alerts)
        causes = {
            _Subject("disk"): self._disk_trouble(),
            _Subject("stalled"): "has windows that are not being measured" if is_stalled else None,
            _Subject("second_writer"): second_writer and f"is not alone ({second_writer})",
        }
        for link, patience_s in self._patience_s.items():
            subject = _Subject("link", link.name)
            is_failing = link.fault and link.failing_s >= max(patience_s, _SHORTEST_OUTAGE_S)
            # After a restart, a link that has not answered yet is not mended.
            if is_failing or (subject in alerts and (link.fault or not link.connected)):
                causes[subject] = f"cannot deliver to {link.name} ({link.fault})"
        transitions = []
        for subject, cause in causes.items():
            if cause is not None:
                self._seen_s[subject] = now_s
                if subject not in alerts:
                    alerts[subject] = self._raised(subject, cause)
                    transitions.append(alerts[subject])
        for subject in [s for s in alerts if now_s - self._seen_s[s] >= _MENDED_S]:
            transitions.append(self._cleared(subject, alerts.pop(subject)))
        self.open_alerts = alerts
        if alerts:
            self.acknowledged = self._journal.acknowledged_ids()
        return transitions

    def _disk_trouble(self) -> str | None:
        if self._journal.fault is not None:
            return f"cannot write its journal to disk ({self._journal.fault})"
        if self._archive_fault and time.monotonic() - self._archive_fault[1] < _ARCHIVE_RETRY_S:
            return f"cannot write its waveform archive to disk ({self._archive_fault[0]})"
        if (left_mb := free_mb(self._journal.path.parent)) < _LOW_MB:
            return f"has a disk that is nearly full ({left_mb:.0f} MB are left)"
        return None

    def _raised(self, subject: _Subject, cause: str) -> Alert:
        now_ns = time.time_ns()
        named = {key: value for key, value in subject._asdict().items() if value}
        return Alert(
            id=hashlib.sha256(f"{self._daemon} {subject} {now_ns}".encode()).hexdigest()[:12],
            station=self._daemon,
            kind=_KIND,
            state="raised",
            severity="warning",
            time_ns=now_ns,
            message=f"The daemon {self._daemon} {cause}; {_WORDS[subject.fault][0]}.",
            evidence={"since": to_iso(now_ns), **named, "cause": cause},
        )

    def _cleared(self, subject: _Subject, alert: Alert) -> Alert:
        is_gone = subject.link not in {None, *(link.name for link in self._patience_s)}
        ending = "no longer has {link} in its config" if is_gone else _WORDS[subject.fault][1]
        message = f"The daemon {self._daemon} {ending.format(link=subject.link)}"
        evidence = {**alert.evidence, "ended_by": "recovery"}
        if subject.fault == "disk":
            evidence["lost_entries"] = lost = self._journal.lost_entries
            self._journal.lost_entries = 0
            message += f"; {lost} journal entries were lost" if lost else ""
        return replace(
            alert, state="cleared", time_ns=time.time_ns(), message=f"{message}.", evidence=evidence
        )
