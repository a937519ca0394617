"""Rebuilds a station's learnt state from the journal, which is the truth that it caches."""

import contextlib
import logging
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from slopewatch.alerts.incidents.active import SLOPE_KINDS, incident_of, subject_of
from slopewatch.alerts.reconcile import reinstate, settle
from slopewatch.model.records import Alert, Expectation, Measurement
from slopewatch.model.times import DAY_NS, HOUR_NS
from slopewatch.pipeline.history.stored import Stored, StoredWindows
from slopewatch.pipeline.judge import Judge
from slopewatch.storage.journal.writer import Journal

logger = logging.getLogger(__name__)

CURVES_NS = 45 * DAY_NS  # only attribution reads curves, and its longest memory is 30 days


class Rebuild:
    """Judges a station's stored windows again, a few at a time, and stores no alert of theirs."""

    def __init__(
        self, judge: Judge, judged_ns: int, journal: Journal, curves_from_ns: int | None = None
    ) -> None:
        """Prepare to give a new `judge` the windows up to `judged_ns`."""
        self.judge = judge
        self._judged_ns, self._journal = judged_ns, journal
        self._windows = StoredWindows(judge, journal, (curves_from_ns or judged_ns) - CURVES_NS)
        self._expectations: Sequence[Expectation] = ()  # of the last window
        self._settlements = deque(sorted(_settlements(journal.alerts(judge.name))))

    @property
    def share(self) -> float:
        """How much is done, from 0 to 1."""
        return self._windows.share

    def step(self) -> bool:
        """Take in the next windows. Returns whether there were any."""
        if not self._windows.advance():
            return False
        with self._forgiving():
            for stored in self._windows.read():
                self._take(stored)
        return True

    def finish(self, open_alerts: Sequence[Alert], acknowledged: set[str]) -> tuple[Alert, ...]:
        """Give the monitor the alerts that are open. Returns those that only it has found."""
        monitor = self.judge.monitor
        self._settle_before(self._judged_ns + 1)
        self._windows.rebaseline_before(self._judged_ns + 1)
        learnt_from_ns = self._windows.first_ns + round(monitor.settings.learning_h * HOUR_NS)
        return reinstate(monitor, open_alerts, acknowledged, learnt_from_ns, self._expectations)

    @contextlib.contextmanager
    def _forgiving(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # what is left is still better than no baseline
            logger.warning("%s: the rebuild leaves out some windows (%r)", self.judge.name, error)

    def _take(self, stored: Stored) -> None:
        window = self._follow(stored.window)
        if window.end_ns > self._judged_ns:  # it came while there was no tracker to name its modes
            self._journal.revise(self.judge.name, window.end_ns, window)
            return
        self._settle_before(window.end_ns)
        self._judge(stored, window)

    def _follow(self, window: Measurement) -> Measurement:
        return self.judge.follow(window)

    def _judge(self, stored: Stored, window: Measurement) -> None:
        self._expectations = stored.assessment.expectations if stored.assessment else ()
        self._windows.judge_again(stored, window, stored.weather, stored.stack)

    def _settle_before(self, time_ns: int) -> None:
        while self._settlements and self._settlements[0][0] < time_ns:
            settle(self.judge.monitor, self._settlements.popleft()[1])


def _settlements(alerts: Iterable[Alert]) -> Iterator[tuple[int, str]]:
    """Yield when a subject's change was explained, or was over."""
    standing: set[str] = set()
    for alert in alerts:
        subject, is_over = subject_of(alert), alert.state == "cleared"
        if alert.kind in SLOPE_KINDS and is_over:
            standing.discard(subject)
            if "reason" not in alert.evidence:  # or a person took a new baseline
                yield alert.time_ns, subject
        elif alert.kind in ("source_change", "sensor_moved"):
            if not is_over and subject not in standing:
                yield alert.time_ns, subject
        elif alert.kind in SLOPE_KINDS:
            standing.add(subject)


def acknowledged_alerts(name: str, journal: Journal) -> set[str]:
    """Return the ids of a station's open alerts that a person has seen since they last changed."""
    incidents = {alert.id: incident_of(alert.id, alert.evidence) for alert in journal.alerts(name)}
    seen_ns = {
        incidents.get(action.target, action.target): action.judged_ns or 0
        for action in journal.actions(name)
    }
    ever_seen = journal.acknowledged_ids()  # all that format 1 kept
    shown: list[dict[str, Any]] = journal.shown(name).get("open_alerts", [])
    return {alert["id"] for alert in shown if alert["acknowledged"]} | {
        alert.id
        for alert in journal.open_alerts(name)
        if (alert.id in ever_seen and alert.state == "raised")
        or seen_ns.get(incidents[alert.id], 0) >= alert.time_ns
    }
