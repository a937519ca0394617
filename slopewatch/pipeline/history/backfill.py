"""Measures the windows that the journal has passed without having them, and stores them.

They are stored as they are measured, and each station is marked. `revision` then names their
modes and lets the baselines learn from them.
"""

import logging
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Collection, Iterable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from pathlib import Path

from slopewatch.acquisition.files.archive import Archive
from slopewatch.alerts.detectors.health import is_sound
from slopewatch.config.model import Config
from slopewatch.model.errors import InputError
from slopewatch.model.records import Alert, Measurement
from slopewatch.model.times import SECOND_NS, seconds_to_ns, to_iso
from slopewatch.pipeline.forwarders import drain_to_influx
from slopewatch.pipeline.gauges.weather import Gauges
from slopewatch.pipeline.history.gaps import Gaps, Span, Spans
from slopewatch.pipeline.history.revision import mark_for_revision, revision_due_ns
from slopewatch.pipeline.intake import Intake
from slopewatch.pipeline.job import Job, Outcome
from slopewatch.pipeline.log import RateLimitedLog
from slopewatch.pipeline.network import Pipeline
from slopewatch.pipeline.pairs import Pairs
from slopewatch.pipeline.provenance import Provenances, settings_of
from slopewatch.pipeline.workers import JOBS_PER_WORKER, Workers
from slopewatch.storage.journal.entries import Assessment, Comparison
from slopewatch.storage.journal.reader import LATEST_NS
from slopewatch.storage.journal.retention import make_room_by_time
from slopewatch.storage.journal.writer import Journal

logger = logging.getLogger(__name__)

_SLICE_NS = 600 * SECOND_NS  # of all stations that is read at once
_COMMIT_EVERY_S = 1  # the work that an interruption costs
Progress = Callable[[str, int, int], None]  # the stage, how much of it is done, and its total


@dataclass
class Backfilled:
    """What a backfill has added, by station."""

    windows: Counter[str] = field(default_factory=Counter)
    ratios: Counter[str] = field(default_factory=Counter)
    weather: set[str] = field(default_factory=set)  # whose stored windows have new readings
    failures: int = 0


@dataclass(frozen=True)
class _Part:
    """One station's part of a window, while it waits for its partners'."""

    outcome: Outcome
    is_new: bool  # it was stored
    is_poorer: bool  # than the window that the journal has


class Backfill:
    """Fills a journal's gaps from files. `measure` may be called any number of times."""

    def __init__(
        self, config: Config, journal: Journal, workers: Workers, progress: Progress
    ) -> None:
        self.result = Backfilled()
        self._config, self._journal = config, journal
        self._workers, self._progress, self._log = workers, progress, RateLimitedLog()
        self._window_ns = seconds_to_ns(config.analysis.window_s)
        self._gauges = {
            name: Gauges(name, station, journal, self._log)
            for name, station in config.stations.items()
        }
        self._provenances = Provenances(journal)
        self._pairs = Pairs(config, journal, journal.measured_ns)
        self._lacking: dict[str, Spans] = {}  # windows, by station
        self._unpaired: dict[str, Spans] = {}  # windows that may gain a ratio, by site
        self._parts: dict[int, dict[str, _Part]] = defaultdict(dict)  # by the window's end
        self._lone: Counter[tuple[str, str]] = Counter()  # by site, and the station that is absent
        # In order: windows being measured, and the times up to which all windows precede them.
        self._pending: deque[Future[Outcome] | int] = deque()
        self._committed_s = time.monotonic()

    def spans_ns(self, names: Collection[str], first_ns: int, last_ns: int) -> list[Span]:
        """List the stretches of samples that these stations lack, for a period's windows."""
        gaps = Gaps(self._config, self._journal, (first_ns, last_ns + self._window_ns))
        self._lacking = {name: gaps.windows(name) for name in names}
        self._unpaired = {}
        for site in names:
            if (reference := self._config.stations[site].reference) is not None:
                causes = gaps.ratios(site, reference), *map(self._lacking.get, (site, reference))
                self._unpaired[site] = Spans(span for one in causes if one for span in one.spans)
        paired = (spans for site, spans in self._unpaired.items() if self._reference(site) in names)
        ends = (span for spans in (*self._lacking.values(), *paired) for span in spans.spans)
        return Spans(((a - self._window_ns, b) for a, b in ends), _SLICE_NS).spans

    def measure(
        self,
        paths: Sequence[Path],
        span_ns: tuple[int | None, int | None],
        until_ns: int = LATEST_NS,
    ) -> None:
        """Measure and store what the journal lacks, and the files have between two times.

        Windows that end after `until_ns` are left to a later call.
        """
        given = self._index(paths, span_ns, self._intake(LATEST_NS))
        if given.span_ns is None:
            return
        intake, archive = self._intake(given.span_ns[0]), given
        # The daemon's own archive has the samples on either side of a gap, and the reference's.
        if self._config.archive and self._config.archive.path.is_dir():
            around_ns = given.span_ns[0] - self._window_ns, given.span_ns[1] + self._window_ns
            archive = self._index([*paths, self._config.archive.path], around_ns, intake)
        names = set(filter(None, map(self._config.station_for, archive.stations)))
        spans = self.spans_ns(
            names, given.span_ns[0], min(given.span_ns[1], until_ns - self._window_ns)
        )
        done_ns, total_ns = 0, sum(last_ns - first_ns for first_ns, last_ns in spans)
        for first_ns, last_ns in spans:
            for until_ns, packets in archive.slices(_SLICE_NS, first_ns - SECOND_NS):
                for packet in packets:
                    intake.add(packet, is_date_trusted=True)
                self._submit(intake, min(until_ns, last_ns))
                self._progress("Backfilling", done_ns + min(until_ns, last_ns) - first_ns, total_ns)
                if until_ns > last_ns:
                    break
            self._submit(intake, last_ns + seconds_to_ns(self._config.waits.reorder_s))
            done_ns += last_ns - first_ns
        self._settle(0)
        self._commit()
        for name in sorted(names):
            self._look_for_new_weather(name, *given.span_ns)
        self._commit()
        self._progress("Backfilling", 1, 1)
        self._explain_what_is_left(intake, names)

    def _intake(self, first_ns: int) -> Intake:
        """Make buffers that begin at a time. As in one pass, the first window is a whole one."""
        after_ns = {
            name: self._journal.last_time_ns(Measurement, name, first_ns) and first_ns - 1
            for name in self._config.stations
        }
        for gauges in self._gauges.values():
            gauges.rewind()  # or old rain would pass for a late report
        everywhere = (gauge for gauges in self._gauges.values() for gauge in gauges.all)
        return Intake(self._config, self._journal, everywhere, self._log, after_ns)

    def _index(
        self, paths: Sequence[Path], span_ns: tuple[int | None, int | None], intake: Intake
    ) -> Archive:
        return Archive(
            paths,
            wanted=intake.wants,
            start_ns=span_ns[0],
            end_ns=span_ns[1],
            on_skip=lambda path, cause: None,  # the replay that follows names them
            on_progress=lambda done, total: self._progress("Indexing", done, total),
        )

    def _reference(self, site: str) -> str:
        return self._config.stations[site].reference or ""

    def _submit(self, intake: Intake, until_ns: int) -> None:
        intake.give_up_before(until_ns)
        while job := intake.next_job():
            if not self._is_wanted(job, intake):
                continue
            if isinstance(job.calibration, str):
                self._settle(0)
                self._commit()
                raise InputError(f"{job.calibration}; mend that, and run the same command again")
            self._pending.append(self._workers.submit(job))
            self._settle(JOBS_PER_WORKER * self._workers.count)
        self._pending.append(until_ns - seconds_to_ns(self._config.waits.reorder_s))

    def _is_wanted(self, job: Job, intake: Intake) -> bool:
        """Tell whether a window is lacking, or may give a ratio with a partner that has samples."""
        name, end_ns = job.raw.station, job.raw.end_ns

        def has_samples(station: str) -> bool:
            return max(intake.feeds[station].recent_ends_ns, default=0) > job.raw.start_ns

        return end_ns in self._lacking[name] or any(
            end_ns in self._unpaired.get(site, ()) and has_samples(site) and has_samples(reference)
            for site, reference in self._pairs.of(name)
        )

    def _settle(self, most_pending: int) -> None:
        while len(self._pending) > most_pending:
            item = self._pending.popleft()
            if isinstance(item, int):
                for end_ns in sorted(ns for ns in self._parts if ns <= item):
                    self._compare(end_ns, self._parts.pop(end_ns))
            else:
                self._take(item.result())
            if time.monotonic() - self._committed_s > _COMMIT_EVERY_S:
                self._commit()

    def _take(self, outcome: Outcome) -> None:
        name, end_ns, journal = outcome.station, outcome.end_ns, self._journal
        if outcome.failure is not None:
            self.result.failures += 1
            self._log.warn(name, f"the window that ends {to_iso(end_ns)} failed: {outcome.failure}")
        if (window := outcome.measurement) is None:
            return
        stored = [one for _, one in journal.series(Measurement, name, end_ns, end_ns)]
        is_new = end_ns in self._lacking[name] and all(_is_better(window, one) for one in stored)
        if is_new:
            settings = settings_of(self._config, name, self._gauges[name].identities())
            next_ns = next(iter(journal.times_ns(Measurement, name, end_ns, 1)), None)
            self._provenances.note(journal, name, end_ns, settings, outcome.sensor, next_ns)
            journal.add(name, end_ns, window)
            mark_for_revision(journal, name, end_ns)
            self.result.windows[name] += 1
        is_poorer = any(_is_better(one, window) for one in stored)
        self._parts[end_ns][name] = _Part(replace(outcome, measurement=None), is_new, is_poorer)

    def _compare(self, end_ns: int, parts: dict[str, _Part]) -> None:
        """Store the ratios and events of one time, unless the journal's are as good."""
        journal = self._journal
        for site, reference in sorted({pair for name in parts for pair in self._pairs.of(name)}):
            both = [parts[name] for name in (site, reference) if name in parts]
            has_news = any(part.is_new for part in both)
            stored = next(journal.series(Comparison, site, end_ns, end_ns), (0, None))[1]
            if has_news:  # a site is judged with its reference's window
                mark_for_revision(journal, site, end_ns)
            if stored and stored.ratio and (not has_news or any(p.is_poorer for p in both)):
                continue
            if len(both) < 2:
                self._lone[site, reference if site in parts else site] += has_news
                continue
            comparison = self._pairs.compare(site, both[0].outcome, both[1].outcome)
            if comparison and (comparison.ratio or not stored):
                journal.add(site, end_ns, comparison)
                mark_for_revision(journal, site, end_ns)
                self.result.ratios[site] += comparison.ratio is not None

    def _look_for_new_weather(self, name: str, first_ns: int, last_ns: int) -> None:
        """Mark the first stored window of which a gauge has told more since it was judged."""
        gauges, step_ns = self._gauges[name], seconds_to_ns(self._config.analysis.step_s)
        if not gauges.all:
            return
        before_ns = self._journal.last_time_ns(Assessment, name, first_ns - 1)
        for end_ns, stored in self._journal.series(Assessment, name, first_ns, last_ns):
            weather = gauges.revised(stored.weather, before_ns or end_ns - step_ns, end_ns)
            if weather != stored.weather:
                mark_for_revision(self._journal, name, end_ns)
                self.result.weather.add(name)
                break
            before_ns = end_ns
        gauges.rewind()

    def _explain_what_is_left(self, intake: Intake, names: Iterable[str]) -> None:
        for name in sorted(names):
            is_unread = self._lacking[name].spans and not self.result.windows[name]
            if is_unread and (cause := intake.feeds[name].buffer.why_no_set()):
                logger.warning("%s: nothing is backfilled: %s", name, cause)
        for (site, absent), count in sorted((+self._lone).items()):
            logger.warning(
                "%s: %d window(s) get no ratio, since the files have no samples of %s for them; "
                "give the files of both stations together",
                *(site, count, absent),
            )
        self._lone.clear()

    def _commit(self) -> None:
        for name, gauges in self._gauges.items():
            for gauge in gauges.all:
                gauge.save(self._journal, self._journal.measured_ns(name))
        self._journal.commit_or_stop()
        self._committed_s = time.monotonic()


def revise_history(
    config: Config,
    journal: Journal,
    announce: bool,
    on_alert: Callable[[Alert], None],
    progress: Progress,
) -> None:
    """Let the baselines learn from all that was backfilled, now or in an interrupted run."""
    if all(revision_due_ns(journal, name) is None for name in config.stations):
        return
    pipeline = Pipeline(config, journal, RateLimitedLog(), announce=announce, on_alert=on_alert)
    while pipeline.rebuilding:
        station = pipeline.rebuilding[0]
        pipeline.rebuild_step()
        pipeline.commit()
        journal.commit_or_stop()
        share = station.rebuild.share if station.rebuild else 1
        progress(f"Relearning {station.name}", round(100 * share), 100)
    drain_to_influx(config, journal)  # a fault is told when the replay ends
    make_room_by_time(journal, config)


def _is_better(window: Measurement, other: Measurement) -> bool:
    """Tell whether a window has more of its samples, or as many and no fault."""
    own, theirs = ((one.quality.coverage, is_sound(one)) for one in (window, other))
    return own > theirs and own[1] >= theirs[1]
