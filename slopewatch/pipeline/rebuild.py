"""Rebuilds a station's learnt state from the journal, which is the truth that it caches."""

import logging
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, TypeVar

from slopewatch.alerts.detectors.setup import Setup
from slopewatch.alerts.incidents.active import SLOPE_KINDS, incident_of, subject_of
from slopewatch.alerts.monitor import StationMonitor
from slopewatch.alerts.reconcile import reinstate, settle
from slopewatch.model.records import Alert, Measurement
from slopewatch.model.times import DAY_NS, HOUR_NS
from slopewatch.pipeline.trackers import Trackers
from slopewatch.storage.journal.entries import Assessment, Comparison
from slopewatch.storage.journal.writer import Journal

logger = logging.getLogger(__name__)

Record = TypeVar("Record")
_STEP_WINDOWS = 100  # a fraction of a second, for which the other stations wait
_CURVES_NS = 45 * DAY_NS  # only attribution reads curves, and its longest memory is 30 days


class Rebuild:
    """Judges a station's stored windows again, a few at a time, and stores no alert of theirs."""

    def __init__(
        self,
        name: str,
        partner: str | None,
        judged_ns: int,
        monitor: StationMonitor,
        journal: Journal,
        setup_at: Callable[[int], Setup | None],
    ) -> None:
        """Prepare to fill a new `monitor` with the windows up to `judged_ns`.

        Args:
            partner: The station whose windows it is compared with.
            setup_at: Gives the settings behind the window that ends at a time.
        """
        self.monitor, self.trackers = monitor, Trackers()
        self.share = 0.0  # that is done
        self._name, self._partner, self._judged_ns = name, partner, judged_ns
        self._journal, self._setup_at = journal, setup_at
        self._first_ns = (journal.span_ns(name) or (0, 0))[0]
        self._until_ns = self._first_ns - 1
        self._assessment: Assessment | None = None
        self._decisions = deque(sorted(self._read_decisions()))

    def step(self) -> bool:
        """Take in the next windows. Returns whether there were any."""
        times_ns = self._journal.times_ns(Measurement, self._name, self._until_ns, _STEP_WINDOWS)
        if not times_ns:
            return False
        self._until_ns = times_ns[-1]
        self.share = min(
            1, (times_ns[-1] - self._first_ns) / max(self._judged_ns - self._first_ns, 1)
        )
        try:
            self._replay(times_ns[0], times_ns[-1])
        except Exception as error:  # what is left is still better than no baseline
            logger.warning("%s: the rebuild leaves out some windows (%r)", self._name, error)
        return True

    def finish(self, acknowledged: set[str]) -> tuple[Alert, ...]:
        """Give the monitor the journal's open alerts. Returns those that only it has found."""
        self._decide(self._judged_ns + 1, False)
        return reinstate(
            self.monitor,
            self._journal.open_alerts(self._name),
            acknowledged,
            self._first_ns + round(self.monitor.settings.learning_h * HOUR_NS),
            self._assessment.expectations if self._assessment else (),
        )

    def _replay(self, start_ns: int, end_ns: int) -> None:
        def read(kind: type[Record], station: str | None) -> dict[int, Record]:
            curves = end_ns > self._judged_ns - _CURVES_NS
            return dict(self._journal.series(kind, station or "", start_ns, end_ns, curves=curves))

        assessments, ratios = read(Assessment, self._name), read(Comparison, self._name)
        references = read(Measurement, self._partner)
        for time_ns, stored in read(Measurement, self._name).items():
            window = self.trackers.follow(stored, setup := self._setup_at(time_ns))
            if time_ns > self._judged_ns:  # it came while there was no tracker to name its modes
                self._journal.add(self._name, time_ns, window)
                continue
            before, now = self._assessment, assessments.get(time_ns)
            # Format 1 has no record of a new baseline that ended no alert, but for this.
            conditions = [one.condition == "learning" for one in (before, now) if one]
            self._decide(time_ns, conditions == [False, True])
            self._assessment = now
            window = replace(window, ratio=ratios[time_ns].ratio) if time_ns in ratios else window
            stack = self.trackers.stack(window, setup)
            self.monitor.update(
                window,
                reference=references.get(time_ns),
                temperature_c=now.temperature_c if now else None,
                setup=setup,
                stack=(now.stack if now else None) or stack,
            )

    def _decide(self, before_ns: int, is_rebaselined: bool) -> None:
        while self._decisions and self._decisions[0][0] < before_ns:
            if subject := self._decisions.popleft()[1]:
                settle(self.monitor, subject)
            is_rebaselined |= not subject
        if is_rebaselined:
            self.monitor.rebaseline("", before_ns)

    def _read_decisions(self) -> Iterator[tuple[int, str]]:
        """Yield when a subject's change was explained or over. "" is a person's new baseline."""
        for action in self._journal.actions(self._name):
            if action.action in ("rebaseline", "retire"):
                yield action.judged_ns or 0, ""
        standing: set[str] = set()
        for alert in self._journal.alerts(self._name):
            subject, is_over = subject_of(alert), alert.state == "cleared"
            if alert.kind in SLOPE_KINDS and is_over:
                standing.discard(subject)
                yield alert.time_ns, "" if "reason" in alert.evidence else subject
            elif alert.kind in ("source_change", "sensor_moved"):
                yield from [(alert.time_ns, subject)] * (not is_over and subject not in standing)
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
