"""The rebuild after a backfill, which also stores what one pass would have derived.

From the first backfilled window on, dv/v, stacks, rain and forecasts are worked out again. Alerts,
mode ids and the conditions that people were shown stay as they were.
"""

import logging
from dataclasses import replace
from itertools import chain, islice

from slopewatch.alerts.incidents.active import SLOPE_KINDS
from slopewatch.model.records import Measurement
from slopewatch.model.serialization import to_json
from slopewatch.model.times import DAY_NS, format_time
from slopewatch.pipeline.gauges.weather import Gauges
from slopewatch.pipeline.history.identities import Namer, Scout, has_curves, is_of_format_1
from slopewatch.pipeline.history.rebuild import CURVES_NS, Rebuild
from slopewatch.pipeline.history.stored import STEP_WINDOWS, Stored
from slopewatch.pipeline.judge import Judge, Judgement, assessment_of
from slopewatch.storage.journal.entries import Provenance
from slopewatch.storage.journal.reader import JournalReader
from slopewatch.storage.journal.writer import Journal

logger = logging.getLogger(__name__)

_MARK = "revision due"


def revision_due_ns(journal: JournalReader, name: str) -> int | None:
    """Return the end of a station's first window that its baselines have yet to learn from."""
    from_ns = journal.state(name, _MARK)
    return from_ns if isinstance(from_ns, int) else None


def mark_for_revision(journal: Journal, name: str, end_ns: int) -> None:
    """Stage that a window has changed. The mark lasts until a revision has ended."""
    if end_ns <= (journal.measured_ns(name) or 0):  # a later one will be judged in its turn
        journal.set_state(name, _MARK, min(end_ns, revision_due_ns(journal, name) or end_ns))


class Revision(Rebuild):
    """Goes over a station's windows twice: to find the modes' ids, and to judge them again."""

    def __init__(
        self,
        judges: tuple[Judge, Judge],
        span_ns: tuple[int, int],
        journal: Journal,
        gauges: Gauges,
    ) -> None:
        """Prepare two new judges, for the first window that has changed and the last one judged."""
        (judge, scout), (from_ns, judged_ns) = judges, span_ns
        super().__init__(judge, judged_ns, journal, from_ns)
        self._from_ns, self._gauges = from_ns, gauges
        self._scout = Scout(scout, from_ns)
        self._namer: Namer | None = None
        self._unscouted = chain(
            journal.series(Measurement, judge.name, None, from_ns - CURVES_NS),
            journal.series(Measurement, judge.name, from_ns - CURVES_NS + 1, curves=True),
        )
        self._keeps_velocities = False
        gauges.rewind()

    @property
    def has_lost_history(self) -> bool:
        """Whether retention has dropped windows from which the present baselines have learnt."""
        began_ns = self._journal.times_ns(Provenance, self.judge.name, limit=1)
        return bool(began_ns) and began_ns[0] < self._windows.first_ns - DAY_NS

    def step(self) -> bool:
        """Take in the next windows. Returns whether there were any."""
        if self._namer is not None:
            if not (has_more := super().step()):
                self._journal.set_state(self.judge.name, _MARK, None)
            return has_more
        windows = []
        with self._forgiving():
            windows = [window for _, window in islice(self._unscouted, STEP_WINDOWS)]
            for window in windows:
                self._scout.take(window)
        if not windows:
            self._namer = self._scout.namer()
            self.judge.trackers.velocity.relearn(None, 0, tuple(self._scout.zeros))
        return True

    def _follow(self, window: Measurement) -> Measurement:
        if self._namer is None or window.end_ns < self._from_ns:
            return super()._follow(window)
        # Once a window's dv/v cannot be measured again, the later ones must go on from it.
        self._keeps_velocities |= bool(window.velocities) and not has_curves(window)
        named = self._namer.name(window)
        followed = super()._follow(
            named if self._keeps_velocities else replace(named, velocities=())
        )
        return followed if followed.velocities else replace(followed, velocities=window.velocities)

    def _judge(self, stored: Stored, window: Measurement) -> None:
        end_ns, old = window.end_ns, stored.assessment
        if end_ns < self._from_ns:
            super()._judge(stored, window)
            return
        before_ns = stored.before_ns or end_ns - self.judge.step_ns
        weather = self._gauges.revised(stored.weather, before_ns, end_ns)
        stack = None if has_curves(window) else stored.stack
        judgement = self._windows.judge_again(stored, window, weather, stack)
        self._expectations = old.expectations if old else ()
        if not is_of_format_1(stored.window) and _derived(judgement.window) != _derived(
            stored.window
        ):
            self._journal.revise(self.judge.name, end_ns, judgement.window)
        new = assessment_of(self.judge.monitor.status(), judgement)
        if old is None or old.backfilled:
            new = replace(new, backfilled=True)
            self._tell_of_missed_alerts(judgement)
        else:
            new = replace(new, condition=old.condition, reason=old.reason, pending=old.pending)
        if to_json(new) != to_json(old):
            self._journal.revise(self.judge.name, end_ns, new)

    def _tell_of_missed_alerts(self, judgement: Judgement) -> None:
        for alert in judgement.verdict.alerts:
            if alert.kind in SLOPE_KINDS and alert.severity != "info" and alert.state != "cleared":
                logger.warning(
                    "in hindsight, %s would have been %s (%s) on %s: %s",
                    *(alert.kind, alert.state, alert.severity),
                    *(format_time(alert.time_ns), alert.message),
                )


def _derived(window: Measurement) -> str:
    return to_json([window.modes, window.main_resonance, window.broad_peak, window.velocities])
