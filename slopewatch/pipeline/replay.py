"""The daemon's pipeline over files or a web service. Stopped at any moment, it carries on.

Workers read and measure, judges judge and store, and this process only directs them.
"""

import contextlib
import logging
import time
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from slopewatch.acquisition.fdsn import FdsnService
from slopewatch.acquisition.files.archive import Archive
from slopewatch.config.model import Config
from slopewatch.model.errors import InputError
from slopewatch.model.records import Alert
from slopewatch.model.times import DAY_NS, seconds_to_ns, to_iso
from slopewatch.pipeline.archives.download import Download, with_stationxml
from slopewatch.pipeline.archives.forwarding import Forwarding
from slopewatch.pipeline.archives.indexing import index_on
from slopewatch.pipeline.archives.judges import Judges, Report, independent_groups
from slopewatch.pipeline.archives.schedule import Schedule
from slopewatch.pipeline.cluster import cluster_workers
from slopewatch.pipeline.forwarders import drain_to_mqtt
from slopewatch.pipeline.history.backfill import Backfill, Backfilled, Progress, revise_history
from slopewatch.pipeline.history.gaps import warn_of_passed_times
from slopewatch.pipeline.intake import Intake
from slopewatch.pipeline.log import RateLimitedLog
from slopewatch.pipeline.trial import refuse_to_forward_a_trial
from slopewatch.pipeline.workers import Workers, core_count, local_workers
from slopewatch.storage.journal.entries import Tail
from slopewatch.storage.journal.lock import exclusive
from slopewatch.storage.journal.retention import prune
from slopewatch.storage.journal.writer import Journal

logger = logging.getLogger(__name__)

_TIDY_EVERY_S = 1
_WORKERS_PER_JUDGE = (
    4  # following and judging a window take up to a quarter as long as measuring it
)
Range = tuple[int | None, int | None]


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
    span_ns: Range = (None, None),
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
    paths = [path.absolute() if scheduler else path for path in paths]
    with _resources(config, scheduler) as (journal, workers):
        filler = Backfill(config, journal, workers, progress) if backfill else None
        if filler is not None:
            filler.measure(paths, span_ns)
        with _Replay(config, journal, workers, bool(scheduler), announce, progress) as replay:
            replay.begin(filler)
            archive = _index_files(replay, paths, *span_ns)
            assert archive.span_ns is not None
            present = set(filter(None, map(config.station_for, archive.stations)))
            if filler is None:
                warn_of_passed_times(config, journal, present, archive.span_ns)
            replay.run(archive, partial(progress, "Measuring"))
            progress("Measuring", 1, 1)
            for name in (name for name in config.stations if name not in present):
                logger.warning("%s: the files hold no samples of it", name)
            return replay.finish(present)


def replay_service(
    config: Config,
    url: str,
    span_ns: Range = (None, None),
    scheduler: str | None = None,
    announce: bool = False,
    progress: Progress = lambda stage, done, total: None,
    backfill: bool = False,
) -> Replayed:
    """Do as `replay_files` does, with the waveforms and StationXML of an FDSN web service."""
    service, end_ns = FdsnService(url), min(span_ns[1] or 2**63, time.time_ns())
    with _resources(config, scheduler) as (journal, workers), contextlib.ExitStack() as stack:
        starts_ns = _starts_ns(config, journal, span_ns[0])
        config = with_stationxml(config, journal, service)
        stack.callback((download := Download(config, service)).name_shortfalls)
        filler = Backfill(config, journal, workers, progress) if backfill else None
        if filler is not None:
            _backfill_from(download, config, filler, starts_ns, end_ns)
        with _Replay(config, journal, workers, bool(scheduler), announce, progress) as replay:
            replay.begin(filler)
            for name, start_ns in starts_ns.items():
                starts_ns[name] = max(start_ns, replay.schedule.needed_from_ns(name) or start_ns)
            if filler is None and span_ns[0] is not None:
                warn_of_passed_times(config, journal, config.stations, (span_ns[0], end_ns))
            first_ns = min(starts_ns.values())
            spans = {name: [(ns, end_ns)] for name, ns in starts_ns.items() if ns < end_ns}
            for part in stack.enter_context(contextlib.closing(download.parts(spans))):
                archive = replay.index([part.folder], part.start_ns, part.end_ns)
                if archive.span_ns is not None:
                    replay.run(archive, lambda done, total: None)
                progress("Measuring", part.end_ns - first_ns, end_ns - first_ns)
            if not (download.delivered or any(map(journal.measured_ns, config.stations))):
                raise InputError(
                    f"{service.url} has no samples of the stations in the config in that time range"
                )
            return replay.finish(download.delivered)


@contextlib.contextmanager
def _resources(config: Config, scheduler: str | None) -> Iterator[tuple[Journal, Workers]]:
    refuse_to_forward_a_trial(config)
    count = config.workers or core_count()
    with (
        exclusive(config.data_dir),
        Journal(config.data_dir, durable=False) as journal,
        cluster_workers(scheduler) if scheduler else local_workers(count) as workers,
    ):
        yield journal, workers


def _index_files(
    replay: "_Replay", paths: Sequence[Path], start_ns: int | None, end_ns: int | None
) -> Archive:
    # A wrong date that was believed would shut out all the real data still to come.
    latest_ns = time.time_ns() + DAY_NS
    archive = replay.index(paths, start_ns, end_ns, partial(replay.progress, "Indexing"))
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
        return _index_files(replay, paths, start_ns, latest_ns)
    return archive


def _starts_ns(config: Config, journal: Journal, start_ns: int | None) -> dict[str, int]:
    """Find from when a service may be asked for each station: `--start`, or its oldest window."""
    if start_ns is not None:
        return dict.fromkeys(config.stations, start_ns)
    spans_ns = {name: journal.span_ns(name) for name in config.stations}
    if new := [name for name, span_ns in spans_ns.items() if span_ns is None]:
        raise InputError(f"--fdsn needs --start, since the journal has no window of {new[0]} yet")
    return {name: span_ns[0] for name, span_ns in spans_ns.items() if span_ns}


def _backfill_from(
    download: Download, config: Config, filler: Backfill, starts_ns: dict[str, int], end_ns: int
) -> None:
    """Fetch and measure only what the journal lacks, of a site and its reference together."""
    spans = {}
    for group in independent_groups(config):
        first_ns = min(starts_ns[name] for name in group)
        lacking = filler.spans_ns(group, first_ns, end_ns)
        for name in group:
            spans[name] = [(max(a, first_ns), min(b, end_ns)) for a, b in lacking]
    # The parts overlap, so that each window lies whole in one of them.
    overlap_ns = seconds_to_ns(config.analysis.window_s)
    with contextlib.closing(download.parts(spans, overlap_ns)) as parts:
        for part in parts:
            filler.measure([part.folder], (part.start_ns, part.end_ns), part.end_ns)


class _Replay(contextlib.ExitStack):
    """Directs the workers and the judges through one archive, or several in time order."""

    def __init__(
        self,
        config: Config,
        journal: Journal,
        workers: Workers,
        is_remote: bool,
        announce: bool,
        progress: Progress,
    ) -> None:
        super().__init__()
        self.progress, self._result = progress, Replayed()
        self._config, self._journal, self._announce = config, journal, announce
        self._indexer = partial(index_on, workers, is_remote)
        intake = Intake(config, journal, (), RateLimitedLog())
        self.schedule = Schedule(config, intake, workers, self._skip, is_remote)
        self._judge_count = min(workers.count // _WORKERS_PER_JUDGE + 2, core_count())
        if workers.count == 1 and not is_remote:
            self._judge_count = 0
        self._tidied_s = time.monotonic()

    def begin(self, filler: Backfill | None) -> None:
        """Let the baselines learn from any backfill, and start the judges."""
        config, journal, result = self._config, self._journal, self._result
        if filler is not None:
            result.backfilled, result.failures = filler.result, filler.result.failures
        revise_history(config, journal, self._announce, result.alerts.append, self.progress)
        self._judges = self.enter_context(
            Judges(config, self._judge_count, self._announce, self._note, self._skip)
        )
        self._forwarding = self.enter_context(Forwarding(config, journal, not self._judge_count))

    def index(
        self,
        paths: Sequence[Path],
        start_ns: int | None,
        end_ns: int | None,
        progress: Callable[[int, int], None] = lambda done, total: None,
    ) -> Archive:
        """Index the configured stations' files."""
        return Archive(
            paths,
            wanted=self.schedule.wants,
            start_ns=start_ns,
            end_ns=end_ns,
            on_skip=self._skip,
            on_progress=progress,
            indexer=self._indexer,
        )

    def run(self, archive: Archive, progress: Callable[[int, int], None]) -> None:
        """Measure, judge and store an archive, and keep the samples that it leaves over."""
        self._judges.finish()  # any rebuild
        for batch in self.schedule.batches(archive, progress):
            self._judges.take(batch)
            if batch.refusal is not None:
                self._judges.finish()
                raise InputError(f"{batch.refusal[1]}; mend that, and run the same command again")
            if time.monotonic() - self._tidied_s > _TIDY_EVERY_S:
                self._tidy()
        self._judges.finish()
        for name, track in self.schedule.tracks.items():
            if track.has_new_tail:
                self._journal.add(name, 0, Tail(packets=track.tail))
                track.has_new_tail = False
        self._journal.commit_or_stop()
        self._tidy()

    def finish(self, present: Collection[str]) -> Replayed:
        """Explain why any of the stations that had samples has no window, and forward the rest."""
        self._judges.wake()
        self._judges.finish()
        self._explain_missing_windows(present)
        faults = [drain_to_mqtt(self._config, self._journal)] if self._announce else []
        self._result.link_faults = list(filter(None, [*faults, self._forwarding.finish()]))
        return self._result

    def _note(self, report: Report) -> None:
        self._result.windows.update(report.windows)
        self._result.alerts += report.alerts
        self._result.failures += report.failures
        if report.rebuilding is not None:
            name, share = report.rebuilding
            self.progress(f"Rebuilding {name}", round(100 * share), 100)

    def _tidy(self) -> None:
        if self._journal.waiting_commands():
            self._judges.wake()
        self._forwarding.keep_up()
        prune(self._journal, self._config)
        self._tidied_s = time.monotonic()

    def _skip(self, path: Path, cause: str) -> None:
        self._result.skipped_files.add(path)
        logger.warning("%s: skipped: %s", path, cause.removeprefix(f"{path}: "))

    def _explain_missing_windows(self, present: Collection[str]) -> None:
        unusable = []
        for name, track in self.schedule.tracks.items():
            if name not in present or track.measured_ns is not None:
                continue
            if track.hindrance:
                unusable.append(f"{name}: no window: {track.hindrance}")
            else:
                logger.warning(
                    "%s: no window yet: one that lacks samples waits for waits.reorder_s of "
                    "later data, and the rest wait behind it; the samples are kept",
                    name,
                )
        if unusable:
            raise InputError("\n".join(unusable))
