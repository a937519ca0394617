"""Judge and store a replay's windows, in processes that each have their own stations.

A site and its reference stay together. Each judge writes its own transactions to the journal,
under the lock that the replay holds.
"""

import contextlib
import logging
import pickle
import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Collection, Iterable
from concurrent.futures import BrokenExecutor, Future
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby
from operator import attrgetter
from pathlib import Path

from slopewatch.acquisition.files.excerpt import Excerpt
from slopewatch.acquisition.files.reading import OnSkip
from slopewatch.config.model import Config
from slopewatch.model.errors import SlopewatchError
from slopewatch.model.records import Action, Alert
from slopewatch.pipeline.archives.stretch import SLICE_NS
from slopewatch.pipeline.gauges.gauge import Gauge
from slopewatch.pipeline.intake import sensor_site
from slopewatch.pipeline.job import Outcome
from slopewatch.pipeline.log import RateLimitedLog, logged_records, relay_records
from slopewatch.pipeline.network import Pipeline
from slopewatch.pipeline.workers import end_pool, process_pool
from slopewatch.storage.journal.writer import Journal

_BATCHES_PER_JUDGE = 3  # that may wait, which bounds the memory
_REBUILD_STEP_S = 1  # between two reports of progress
_ATTEMPTS = 3  # for a batch whose judge dies


@dataclass
class Batch:
    """One group's stretches of the same time."""

    stations: tuple[str, ...]
    until_ns: int  # no further window or reading will come for those that end by then
    readings: Excerpt | None = None  # of the gauges' channels
    outcomes: list[bytes] = field(default_factory=list)
    refusal: tuple[int, str] | None = None  # the window before which the replay stops, and why
    is_repeat: bool = False  # its judge died, perhaps after storing it


@dataclass
class Report:
    """What a judge did with one batch."""

    windows: Counter[str] = field(default_factory=Counter)
    alerts: list[Alert] = field(default_factory=list)
    failures: int = 0
    skips: list[tuple[Path, str]] = field(default_factory=list)
    rebuilding: tuple[str, float] | None = None  # a station, and the share that is done
    records: list[logging.LogRecord] = field(default_factory=list)


def independent_groups(config: Config) -> list[tuple[str, ...]]:
    """Group the stations that references join, directly or not."""
    groups = {name: [name] for name in config.stations}
    for name, station in config.stations.items():
        if station.reference and (own := groups[name]) is not (other := groups[station.reference]):
            other += own
            groups.update(dict.fromkeys(own, other))
    return sorted(tuple(sorted(group)) for group in {id(g): g for g in groups.values()}.values())


class _SharedJournal(Journal):
    """The journal as one judge sees it: without the others' stations and commands."""

    def __init__(self, config: Config, own: Collection[str], is_first: bool) -> None:
        super().__init__(config.data_dir, durable=False)
        self._configured, self._own, self._is_first = set(config.stations), set(own), is_first

    def departed_stations(self, configured: Iterable[str]) -> list[str]:
        return super().departed_stations(self._configured) if self._is_first else []

    def waiting_commands(self) -> list[tuple[int, Action]]:
        commands = super().waiting_commands()
        stations = {alert.id: alert.station for alert in self.open_alerts()} if commands else {}
        return [(n, c) for n, c in commands if self._is_mine(stations.get(c.target, c.target))]

    def _is_mine(self, name: str) -> bool:
        return name in self._own or (self._is_first and name not in self._configured)


class _Judge:
    def __init__(self, config: Config, own: list[str], is_first: bool, announce: bool) -> None:
        self.journal = _SharedJournal(config, own, is_first)
        self._report = Report()
        self._pipeline = Pipeline(
            config.model_copy(update={"stations": {name: config.stations[name] for name in own}}),
            self.journal,
            RateLimitedLog(),
            announce=announce,
            on_alert=lambda alert: self._report.alerts.append(alert),
        )

    def take(self, batch: Batch | None) -> Report:
        """Judge a batch, or else rebuild for a moment. People's commands are obeyed either way."""
        pipeline = self._pipeline
        if batch is not None:
            self._read_gauges(batch)
            self._judge(batch)
        began_s = time.monotonic()
        while pipeline.rebuilding and time.monotonic() - began_s < _REBUILD_STEP_S:
            pipeline.rebuild_step()
            pipeline.commit()
        pipeline.obey_commands()
        pipeline.commit()
        self.journal.commit_or_stop()
        report, self._report = self._report, Report()
        report.failures, pipeline.failures = pipeline.failures, 0
        if pipeline.rebuilding:
            station = pipeline.rebuilding[0]
            report.rebuilding = station.name, station.rebuild.share if station.rebuild else 1
        return report

    def _read_gauges(self, batch: Batch) -> None:
        if batch.readings is None or not batch.readings.holdings:
            return
        gauges: dict[tuple[str, str | None], list[Gauge]] = defaultdict(list)
        for name in batch.stations:
            for gauge in self._pipeline.stations[name].gauges.all:
                origin = sensor_site(gauge.settings.station or name)
                gauges[origin, gauge.settings.channel].append(gauge)
        for _, packets in batch.readings.slices(SLICE_NS, lambda *s: self._report.skips.append(s)):
            for packet in packets:
                for gauge in gauges[sensor_site(packet.station), packet.channel]:
                    gauge.add_packet(packet)

    def _judge(self, batch: Batch) -> None:
        pipeline, stop_ns = self._pipeline, batch.refusal[0] if batch.refusal else 2**63
        outcomes: list[Outcome] = [one for part in batch.outcomes for one in pickle.loads(part)]
        outcomes = [one for one in outcomes if one.end_ns < stop_ns]
        if batch.is_repeat:
            outcomes = [
                o for o in outcomes if o.end_ns > (pipeline.stations[o.station].measured_ns or 0)
            ]
        outcomes.sort(key=attrgetter("end_ns"))
        for end_ns, together in groupby(outcomes, attrgetter("end_ns")):
            for outcome in together:
                pipeline.take(outcome)
                self._report.windows[outcome.station] += outcome.measurement is not None
            pipeline.judge_until(min(end_ns, batch.until_ns), batch.stations)
        if batch.refusal is None:
            pipeline.judge_until(batch.until_ns, batch.stations)


_resident: list[_Judge] = []  # in a judge's own process


def _take_there(open_judge: Callable[[], _Judge] | None, batch: Batch | None) -> Report:
    with logged_records() as records:
        if open_judge is not None:
            _resident.append(open_judge())
        report = _resident[0].take(batch)
    report.records = records
    return report


class _Remote:
    """A judge in a process of its own, which is started again from the journal if it dies."""

    def __init__(self, open_judge: Callable[[], _Judge]) -> None:
        self.waiting: deque[tuple[Batch | None, Future[Report]]] = deque()
        self._open_judge = open_judge
        self._pool, self._is_open = process_pool(1), False

    def submit(self, batch: Batch | None) -> None:
        try:
            opening = None if self._is_open else self._open_judge
            answer = self._pool.submit(_take_there, opening, batch)
        except BrokenExecutor as error:
            answer = Future()
            answer.set_exception(error)
        self.waiting.append((batch, answer))
        self._is_open = True

    def report(self) -> Report:
        for _ in range(_ATTEMPTS):
            try:
                report = self.waiting[0][1].result()
            except BrokenExecutor:
                self._restart()
            else:
                self.waiting.popleft()
                return report
        raise SlopewatchError(
            "the process that judges the windows keeps dying, as for lack of memory; "
            "the same command carries on"
        )

    def close(self) -> None:
        """End it at once. What it has not committed is done again by the next run."""
        end_pool(self._pool)

    def _restart(self) -> None:
        self.close()
        batches = [batch for batch, _ in self.waiting]
        self.waiting.clear()
        self._pool, self._is_open = process_pool(1), False
        for batch in batches:
            if batch is not None:
                batch.is_repeat = True
            self.submit(batch)


class _Local:
    """A judge in this process, which saves a second interpreter."""

    def __init__(self, open_judge: Callable[[], _Judge]) -> None:
        self.waiting: deque[Report] = deque()
        self._judge = open_judge()

    def submit(self, batch: Batch | None) -> None:
        self.waiting.append(self._judge.take(batch))

    def report(self) -> Report:
        return self.waiting.popleft()

    def close(self) -> None:
        self._judge.journal.__exit__()


class Judges(contextlib.ExitStack):
    """Hands each batch to the judge of its stations. Leaving the `with` ends them.

    Args:
        processes: The most to start. With none, this process judges.
        on_report: Is told what came of each batch, in the caller's thread.
    """

    def __init__(
        self,
        config: Config,
        processes: int,
        announce: bool,
        on_report: Callable[[Report], None],
        on_skip: OnSkip,
    ) -> None:
        super().__init__()
        groups = independent_groups(config)
        shares: list[list[str]] = [[] for _ in range(max(1, min(processes, len(groups))))]
        for group in sorted(groups, key=len, reverse=True):
            min(shares, key=len).extend(group)
        self._on_report, self._on_skip = on_report, on_skip
        self._judges: list[_Local | _Remote] = []
        self._judge_of: dict[str, _Local | _Remote] = {}
        for own in shares:
            open_judge = partial(_Judge, config, own, not self._judges, announce)
            self._judges.append(judge := (_Remote if processes else _Local)(open_judge))
            self.callback(judge.close)
            self._judge_of |= dict.fromkeys(own, judge)
            judge.submit(None)

    def take(self, batch: Batch) -> None:
        """Pass a batch on, and wait if its judge is far behind."""
        (judge := self._judge_of[batch.stations[0]]).submit(batch)
        self._settle(judge, _BATCHES_PER_JUDGE - 1 if isinstance(judge, _Remote) else 0)

    def wake(self) -> None:
        """Have all of them obey the commands that wait, even those that get no batches."""
        for judge in self._judges:
            judge.submit(None)
            self._settle(judge, _BATCHES_PER_JUDGE)

    def finish(self) -> None:
        """Wait until all that they were given is in the journal, and every state is rebuilt."""
        while busy := [judge for judge in self._judges if judge.waiting]:
            for judge in busy:
                if self._settle(judge, 0):
                    judge.submit(None)

    def _settle(self, judge: _Local | _Remote, most_waiting: int) -> bool:
        """Take reports. Returns whether the last of them tells of a rebuild."""
        is_rebuilding = False
        while len(judge.waiting) > most_waiting:
            report = judge.report()
            relay_records(report.records)
            for path, cause in report.skips:
                self._on_skip(path, cause)
            self._on_report(report)
            is_rebuilding = report.rebuilding is not None
        return is_rebuilding
