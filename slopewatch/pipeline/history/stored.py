"""The loop over a station's stored windows, which a rebuild, a backfill and a backtest share."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeVar

from slopewatch.alerts.incidents.active import SLOPE_KINDS
from slopewatch.model.records import Measurement
from slopewatch.model.results import Ratio, Stack
from slopewatch.pipeline.judge import Judge, Judgement
from slopewatch.pipeline.provenance import Provenances
from slopewatch.storage.journal.entries import Assessment, Comparison, Weather
from slopewatch.storage.journal.reader import EARLIEST_NS, JournalReader

Record = TypeVar("Record")
STEP_WINDOWS = 100  # a fraction of a second, for which the other stations wait


@dataclass(frozen=True)
class Stored:
    """All that the journal has for judging one window."""

    window: Measurement
    before_ns: int | None  # the end of the window before
    at_partner: Measurement | None
    ratio: Ratio | None
    assessment: Assessment | None

    @property
    def weather(self) -> Weather:
        """What the gauges gave when it was judged."""
        return self.assessment.weather if self.assessment else Weather()

    @property
    def stack(self) -> Stack | None:
        """The stack that the detectors saw then."""
        return self.assessment.stack if self.assessment else None


class StoredWindows:
    """Feeds a new judge a station's stored windows, with the baselines that people took."""

    def __init__(self, judge: Judge, journal: JournalReader, curves_from_ns: int = 0) -> None:
        """Windows before `curves_from_ns` are read without their arrays, which is quicker."""
        self.judge = judge
        self.first_ns, self._last_ns = journal.span_ns(judge.name) or (0, 0)
        self._journal, self._curves_from_ns = journal, curves_from_ns
        self._before_ns: int | None = None  # the end of the window before the present few
        self._read_ns: int | None = None  # and of the last of them
        self._assessment: Assessment | None = None
        self._rebaselines_ns = deque(sorted(_rebaselines_ns(judge.name, journal)))

    @property
    def share(self) -> float:
        """How much of the history has been read, from 0 to 1."""
        read_ns = (self._read_ns or self.first_ns) - self.first_ns
        return min(1, read_ns / max(self._last_ns - self.first_ns, 1))

    def advance(self) -> bool:
        """Move on to the next few windows. Returns whether there are any."""
        name, after_ns = self.judge.name, self._read_ns or EARLIEST_NS
        if times_ns := self._journal.times_ns(Measurement, name, after_ns, STEP_WINDOWS):
            self._before_ns, self._read_ns = self._read_ns, times_ns[-1]
        return bool(times_ns)

    def read(self) -> list[Stored]:
        """Return the windows that `advance` has moved on to."""
        name, before_ns, end_ns = self.judge.name, self._before_ns, self._read_ns or 0

        def records(kind: type[Record], station: str | None) -> dict[int, Record]:
            span_ns, curves = ((self._before_ns or 0) + 1, end_ns), end_ns > self._curves_from_ns
            return dict(self._journal.series(kind, station or "", *span_ns, curves=curves))

        assessments = records(Assessment, name)
        at_partner = records(Measurement, self.judge.partner)
        ratios = {time_ns: one.ratio for time_ns, one in records(Comparison, name).items()}
        batch = []
        for time_ns, window in records(Measurement, name).items():
            parts = (at_partner.get(time_ns), ratios.get(time_ns), assessments.get(time_ns))
            batch.append(Stored(window, before_ns, *parts))
            before_ns = time_ns
        return batch

    def judge_again(
        self, stored: Stored, window: Measurement, weather: Weather, stack: Stack | None
    ) -> Judgement:
        """Judge a stored window, once it has been followed as `window`."""
        before, self._assessment = self._assessment, stored.assessment
        # Format 1 has no record of a new baseline that ended no alert, but for this.
        told = [one for one in (before, stored.assessment) if one and not one.backfilled]
        was_learning = [one.condition == "learning" for one in told if one.condition != "unknown"]
        is_new = was_learning == [False, True] and self._is_of_format_1(window.end_ns)
        self.rebaseline_before(window.end_ns, is_new)
        at_partner = stored.at_partner if self.judge.partner_for(window) else None
        return self.judge.judge(window, at_partner, stored.ratio, weather, stack)

    def rebaseline_before(self, time_ns: int, is_due: bool = False) -> None:
        """Take a new baseline if a person did since the last window, or if it `is_due` anyway."""
        while self._rebaselines_ns and self._rebaselines_ns[0] < time_ns:
            self._rebaselines_ns.popleft()
            is_due = True
        if is_due:
            self.judge.monitor.rebaseline("as the journal has on record", time_ns)

    def _is_of_format_1(self, end_ns: int) -> bool:
        settings = Provenances(self._journal).settings_at(self.judge.name, end_ns)
        return settings is not None and "thermometer" not in settings  # as all later ones have


def _rebaselines_ns(name: str, journal: JournalReader) -> Iterator[int]:
    for action in journal.actions(name):
        if action.action in ("rebaseline", "retire"):
            yield action.judged_ns or 0
    for alert in journal.alerts(name):
        if alert.state == "cleared" and alert.kind in SLOPE_KINDS and "reason" in alert.evidence:
            yield alert.time_ns
