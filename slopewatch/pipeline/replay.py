"""The daemon's pipeline over files. Stopped at any moment, the same command carries on."""

import logging
import time
from collections import Counter, deque
from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from pathlib import Path

from slopewatch.acquisition.files.archive import Archive
from slopewatch.config.model import Config
from slopewatch.model.errors import InputError
from slopewatch.model.records import Alert
from slopewatch.model.times import DAY_NS, SECOND_NS, seconds_to_ns, to_iso
from slopewatch.pipeline.cluster import cluster_workers
from slopewatch.pipeline.forwarders import drain_to_influx, drain_to_mqtt
from slopewatch.pipeline.history.backfill import Backfill, Backfilled, Progress, revise_history
from slopewatch.pipeline.history.gaps import warn_of_passed_times
from slopewatch.pipeline.intake import Intake
from slopewatch.pipeline.job import Outcome
from slopewatch.pipeline.log import RateLimitedLog
from slopewatch.pipeline.network import Pipeline
from slopewatch.pipeline.trial import refuse_to_forward_a_trial
from slopewatch.pipeline.workers import JOBS_PER_WORKER, Workers, core_count, local_workers
from slopewatch.storage.journal.lock import exclusive
from slopewatch.storage.journal.retention import prune
from slopewatch.storage.journal.writer import Journal

logger = logging.getLogger(__name__)

_SLICE_NS = 600 * SECOND_NS  # of all stations that is read at once, which bounds the memory
_COMMIT_EVERY_S, _FORWARD_EVERY_S = 1, 20  # the work that an interruption costs; a large batch


@dataclass
class Replayed:
    """What a replay did."""

    windows: Counter[str] = field(default_factory=Counter)
    alerts: list[Alert] = field(default_factory=list)
    skipped_files: set[Path] = field(default_factory=set)
    failures: int = 0
    link_faults: list[str] = field(default_factory=list)
    backfilled: Backfilled | None = None


def replay_files(
    config: Config,
    paths: Sequence[Path],
    span_ns: tuple[int | None, int | None] = (None, None),
    scheduler: str | None = None,
    announce: bool = False,
    progress: Progress = lambda stage, done, total: None,
    backfill: bool = False,
) -> Replayed:
    """Measure, judge and store the stations' samples in files, and forward the results.

    Args:
        span_ns: The first and the last time to take in.
        scheduler: The address of a Dask cluster to measure on.
        announce: Publish the alerts over MQTT.
        backfill: First measure what the journal lacks of the times that it has passed.
    """
    refuse_to_forward_a_trial(config)
    with exclusive(config.data_dir), Journal(config.data_dir, durable=False) as journal:
        result, count = Replayed(), config.workers or core_count()
        with cluster_workers(scheduler) if scheduler else local_workers(count) as workers:
            if backfill:
                filler = Backfill(config, journal, workers, progress)
                filler.measure(paths, span_ns)
                result.backfilled, result.failures = filler.result, filler.result.failures
            revise_history(config, journal, announce, result.alerts.append, progress)
            replay = _Replay(config, journal, announce, progress, result)
            replay.run(replay.index(paths, *span_ns), workers)
        faults = [drain_to_mqtt(config, journal)] if announce else []
        faults.append(drain_to_influx(config, journal))
        result.link_faults = list(filter(None, faults))
        return result


class _Replay:
    def __init__(
        self, config: Config, journal: Journal, announce: bool, progress: Progress, result: Replayed
    ) -> None:
        self.result = result
        self._config = config
        self._journal = journal
        self._progress = progress
        log = RateLimitedLog()
        self._pipeline = Pipeline(
            config, journal, log, announce=announce, on_alert=self.result.alerts.append
        )
        self._intake = Intake(config, journal, self._pipeline.gauges, log)
        # In order: windows being measured, and the times up to which all windows precede them.
        self._pending: deque[Future[Outcome] | int] = deque()
        self._committed_s = self._forwarded_s = time.monotonic()

    def index(self, paths: Sequence[Path], start_ns: int | None, end_ns: int | None) -> Archive:
        # A wrong date that was believed would shut out all the real data still to come.
        latest_ns = time.time_ns() + DAY_NS
        archive = Archive(
            paths,
            wanted=self._intake.wants,
            start_ns=start_ns,
            end_ns=end_ns,
            on_skip=self._skip,
            on_progress=lambda done, total: self._progress("Indexing", done, total),
        )
        if archive.span_ns is None:
            found = ", ".join(sorted(archive.stations)[:10])
            raise InputError(
                "the files hold no samples of the stations in the config"
                + (" in that time range" if start_ns or end_ns else "")
                + (f" (they have {found})" if found else "")
            )
        if end_ns is None and archive.span_ns[0] < latest_ns < archive.span_ns[1]:
            logger.warning(
                "samples dated up to %s lie in the future, and are left out; --end takes them in",
                to_iso(archive.span_ns[1]),
            )
            return self.index(paths, start_ns, latest_ns)
        return archive

    def run(self, archive: Archive, workers: Workers) -> None:
        assert archive.span_ns is not None
        while self._pipeline.rebuilding:
            if rebuild := (station := self._pipeline.rebuilding[0]).rebuild:
                self._progress(f"Rebuilding {station.name}", round(100 * rebuild.share), 100)
            self._pipeline.rebuild_step()
        first_ns, last_ns = archive.span_ns
        present = set(filter(None, map(self._config.station_for, archive.stations)))
        if self.result.backfilled is None:
            warn_of_passed_times(self._config, self._journal, present, archive.span_ns)
        feeds = (self._intake.feeds[name] for name in present)
        needed_ns = [first_ns if f.is_ahead else f.buffer.needed_from_ns or first_ns for f in feeds]
        since_ns = max(first_ns, min(needed_ns, default=first_ns) - SECOND_NS)
        for until_ns, packets in archive.slices(_SLICE_NS, since_ns):
            for packet in packets:
                self._intake.add(packet, is_date_trusted=True)
            self._intake.give_up_before(until_ns)
            while job := self._intake.next_job():
                if isinstance(job.calibration, str):
                    self._settle(0)
                    self._commit()
                    raise InputError(
                        f"{job.calibration}; mend that, and run the same command again"
                    )
                self._pending.append(workers.submit(job))
                self._settle(JOBS_PER_WORKER * workers.count)
            self._pending.append(until_ns - seconds_to_ns(self._config.waits.reorder_s))
            self._settle(JOBS_PER_WORKER * workers.count)
            self._progress("Measuring", until_ns - since_ns, last_ns - since_ns)
        self._settle(0)
        for name, feed in self._intake.feeds.items():
            if feed.heard_s is not None:
                self._intake.save_tail(self._journal, name)
        self._commit()
        self._progress("Measuring", 1, 1)
        self.result.failures += self._pipeline.failures
        self._explain_missing_windows(present)

    def _settle(self, most_pending: int) -> None:
        while len(self._pending) > most_pending:
            item = self._pending.popleft()
            if isinstance(item, int):
                self._pipeline.judge_until(item)
                continue
            outcome = item.result()
            self._pipeline.take(outcome)
            self.result.windows[outcome.station] += outcome.measurement is not None
            if time.monotonic() - self._committed_s > _COMMIT_EVERY_S:
                self._commit()

    def _commit(self) -> None:
        self._pipeline.obey_commands()
        self._pipeline.commit()
        self._journal.commit_or_stop()
        # Now and then, so that the size cap finds delivered curves to drop. A fault is told last.
        if time.monotonic() - self._forwarded_s > _FORWARD_EVERY_S:
            fault = drain_to_influx(self._config, self._journal)
            self._forwarded_s = time.monotonic() + (10 * _FORWARD_EVERY_S if fault else 0)
        prune(self._journal, self._config)
        self._committed_s = time.monotonic()

    def _skip(self, path: Path, cause: str) -> None:
        self.result.skipped_files.add(path)
        logger.warning("%s: skipped: %s", path, cause.removeprefix(f"{path}: "))

    def _explain_missing_windows(self, present: set[str]) -> None:
        unusable = []
        for name, feed in self._intake.feeds.items():
            if name not in present:
                logger.warning("%s: the files hold no samples of it", name)
            elif feed.measured_ns is None and (cause := self._intake.hindrance(name)):
                unusable.append(f"{name}: no window: {cause}")
            elif feed.measured_ns is None:
                logger.warning(
                    "%s: no window yet: one that lacks samples waits for waits.reorder_s of "
                    "later data, and the rest wait behind it; the samples are kept",
                    name,
                )
        if unusable:
            raise InputError("\n".join(unusable))
