"""Divide an archive into stretches for the workers, and collect them in order for the judges.

A stretch needs its station's choice of sensor as the stretch before leaves it. That hardly ever
changes, so stretches are started ahead with the choice known so far, and again if it was wrong.
"""

import functools
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field, replace

from slopewatch.acquisition.files.archive import Archive
from slopewatch.acquisition.files.excerpt import Source
from slopewatch.acquisition.files.reading import OnSkip
from slopewatch.acquisition.packets import end_ns
from slopewatch.config.model import Config
from slopewatch.model.records import Packet
from slopewatch.model.times import DAY_NS, SECOND_NS, seconds_to_ns
from slopewatch.pipeline.archives.judges import Batch, independent_groups
from slopewatch.pipeline.archives.stretch import SLICE_NS, Measured, Stretch, cutting_config
from slopewatch.pipeline.intake import Feed, Intake, sensor_site
from slopewatch.pipeline.workers import WorkerLostError, Workers

# Long enough that the overlap between two costs little, and short enough to lose in a stop.
_STRETCH_WINDOWS = 48
_BATCH_WINDOWS = 1000  # of one group's stretches together, which bounds the memory
_STRETCHES_PER_WORKER = 3  # in flight
_MOST_REMEMBERED_SKIPS = 1000  # neighbouring stretches meet the same faults


class Track:
    """How far one station has come, and what its next stretch starts from."""

    def __init__(self, feed: Feed, config: Config) -> None:
        self.feed, self.config = feed, cutting_config(config, feed.buffer.name)
        self.measured_ns, self.choice = feed.measured_ns, feed.buffer.choice
        self.tail = tuple(feed.buffer.tail())
        self.is_ahead = feed.is_ahead
        self.has_new_tail = False
        self.hindrance: str | None = None
        self.is_settled = False  # a stretch has shown which sensor it uses
        self.tickets: deque[_Ticket] = deque()

    def start_again(self) -> None:
        """Forget windows that were dated in the future. The judge sets them aside."""
        self.measured_ns, self.tail, self.is_ahead = None, (), False
        self.choice = replace(self.choice, has_begun=False)


@dataclass
class _Ticket:
    track: Track
    stretch: Stretch
    answer: Future[Measured | None] | None = None


@dataclass
class _Plan:
    batch: Batch
    tickets: list[_Ticket] = field(default_factory=list)


class Schedule:
    """Keeps the workers busy with one archive after another, each later than the last.

    Args:
        is_remote: The workers are on other machines, which may not see the files.
    """

    def __init__(
        self, config: Config, intake: Intake, workers: Workers, on_skip: OnSkip, is_remote: bool
    ) -> None:
        self.tracks = {name: Track(feed, config) for name, feed in intake.feeds.items()}
        self._config, self._intake, self._workers = config, intake, workers
        self._on_skip = functools.lru_cache(_MOST_REMEMBERED_SKIPS)(on_skip)
        self._is_remote, self._sends_samples = is_remote, False
        self._groups = independent_groups(config)
        self._window_ns = seconds_to_ns(config.analysis.window_s)
        self._step_ns = seconds_to_ns(config.analysis.step_s)
        self._reorder_ns = seconds_to_ns(config.waits.reorder_s)
        self._gauged: dict[Source, set[str]] = defaultdict(set)  # the stations that each serves
        for name, station in config.stations.items():
            for gauge in station.gauges.values():
                if gauge.channel is not None:
                    self._gauged[sensor_site(gauge.station or name), gauge.channel].add(name)

    def wants(self, recorded_as: str, channel: str) -> bool:
        """Whether a channel is of any use to a configured station."""
        is_gauge = (sensor_site(recorded_as), channel) in self._gauged
        return is_gauge or self._config.station_for(recorded_as) is not None

    def needed_from_ns(self, name: str) -> int | None:
        """Return the time from which a station's next windows need samples, if it has had any."""
        track = self.tracks[name]
        if track.measured_ns is None or track.is_ahead:
            return None
        return self._reading_from_ns(track.measured_ns)

    def batches(self, archive: Archive, progress: Callable[[int, int], None]) -> Iterator[Batch]:
        """Yield each group's measured windows, in time order."""
        assert archive.span_ns is not None
        first_ns, last_ns = archive.span_ns
        own, gauges = self._sources_by_station(archive)
        for name in own:
            if self.tracks[name].is_ahead and first_ns < time.time_ns():
                self.tracks[name].start_again()
        since_ns = min((self.needed_from_ns(name) or first_ns for name in own), default=first_ns)
        since_ns, room = max(since_ns, first_ns), _STRETCHES_PER_WORKER * self._workers.count
        plans, pending = self._plans(archive, since_ns, own, gauges), deque[_Plan]()
        while True:
            while len(pending) < 2 or sum(len(plan.tickets) or 1 for plan in pending) < room:
                if (plan := next(plans, None)) is None:
                    break
                pending.append(plan)
            if not pending:
                return
            yield (batch := self._collected(pending.popleft()))
            progress(max(batch.until_ns - since_ns, 0), max(last_ns - since_ns, 1))

    def _sources_by_station(
        self, archive: Archive
    ) -> tuple[dict[str, list[Source]], dict[str, list[Source]]]:
        """Sort the archive's channels into those of stations' sensors, and of their gauges."""
        own, gauges = defaultdict(list), defaultdict(list)
        for source in archive.sources:
            served = self._gauged.get((sensor_site(source[0]), source[1]), ())
            for name in served:
                gauges[name].append(source)
            if not served and (station := self._config.station_for(source[0])):
                own[station].append(source)
        return dict(own), dict(gauges)

    def _plans(
        self,
        archive: Archive,
        since_ns: int,
        own: dict[str, list[Source]],
        gauges: dict[str, list[Source]],
    ) -> Iterator[_Plan]:
        assert archive.span_ns is not None
        last_ns, gauged_ns = archive.span_ns[1], since_ns
        for after_ns, until_ns in self._rounds(archive, since_ns):
            reach_ns = last_ns if until_ns is None else until_ns + self._reorder_ns
            for group in self._groups:
                sources = sorted({source for name in group for source in gauges.get(name, ())})
                readings = archive.excerpt(sources, gauged_ns, reach_ns)
                plan = _Plan(Batch(group, reach_ns - self._reorder_ns, readings))
                for name in group:
                    span_ns = after_ns, until_ns, reach_ns + -reach_ns % SLICE_NS
                    if stretch := self._stretch(name, archive, own.get(name, ()), *span_ns):
                        plan.tickets.append(ticket := _Ticket(self.tracks[name], stretch))
                        ticket.track.tickets.append(ticket)
                        self._start(ticket.track)
                if plan.tickets or readings.holdings or until_ns is None:
                    yield plan
            gauged_ns = max(gauged_ns, reach_ns)

    def _rounds(self, archive: Archive, since_ns: int) -> Iterator[tuple[int, int | None]]:
        """Yield the spans of the stretches, skipping those without samples. The last is open."""
        assert archive.span_ns is not None
        # A file that is decoded whole should not be so for many stretches.
        windows = max(_STRETCH_WINDOWS, min(archive.whole_ns, DAY_NS) // self._step_ns)
        windows = max(1, min(windows, _BATCH_WINDOWS // max(map(len, self._groups))))
        length_ns = windows * self._step_ns
        final_ns = (archive.span_ns[1] - self._reorder_ns) // length_ns * length_ns
        tails = [packet for name in self.tracks for packet in self._tail(name, -(2**63))]
        done_ns = -(2**63)
        while True:
            tails = [p for p in tails if end_ns(p) > self._reading_from_ns(done_ns)]
            next_ns = archive.next_ns(max(since_ns, self._reading_from_ns(done_ns)))
            starts_ns = [final_ns if next_ns is None else next_ns, *(p.start_ns for p in tails)]
            if (after_ns := max(done_ns, min(starts_ns) // length_ns * length_ns)) >= final_ns:
                yield final_ns, None
                return
            yield after_ns, (done_ns := after_ns + length_ns)

    def _reading_from_ns(self, after_ns: int) -> int:
        next_end_ns = (after_ns // self._step_ns + 1) * self._step_ns
        return next_end_ns - self._window_ns - SECOND_NS

    def _tail(self, name: str, after_ns: int) -> tuple[Packet, ...]:
        track = self.tracks[name]
        from_ns = self._reading_from_ns(max(after_ns, track.measured_ns or after_ns))
        return tuple(packet for packet in track.tail if end_ns(packet) > from_ns)

    def _stretch(
        self,
        name: str,
        archive: Archive,
        sources: Sequence[Source],
        after_ns: int,
        until_ns: int | None,
        reach_ns: int,
    ) -> Stretch | None:
        """Describe a station's stretch, unless it is done or has no samples."""
        track = self.tracks[name]
        after_ns = max(after_ns, track.measured_ns or after_ns)
        if until_ns is not None and after_ns >= until_ns:
            return None
        excerpt = archive.excerpt(sources, self._reading_from_ns(after_ns), reach_ns)
        tail = self._tail(name, after_ns)
        if not (excerpt.holdings or any(packet.start_ns < reach_ns for packet in tail)):
            return None
        return Stretch(
            station=name,
            config=track.config,
            calibrations=track.feed.calibrations,
            events=track.feed.events,
            choice=track.choice,
            after_ns=after_ns,
            until_ns=until_ns,
            tail=tail,
            excerpt=excerpt,
        )

    def _start(self, track: Track) -> None:
        """Submit those of a station's stretches that are not under way with its present choice."""
        for ticket in track.tickets:
            if ticket.answer is None or ticket.stretch.choice != track.choice:
                self._submit(ticket)
            if not track.is_settled:
                return

    def _submit(self, ticket: _Ticket) -> None:
        stretch = ticket.stretch = replace(ticket.stretch, choice=ticket.track.choice)
        if self._sends_samples:
            stretch = replace(stretch, excerpt=stretch.excerpt.loaded(self._on_skip))
        elif self._is_remote:
            stretch = replace(stretch, stamps=stretch.excerpt.stamps())
        windows = (stretch.excerpt.end_ns - stretch.after_ns) // self._step_ns
        ticket.answer = self._workers.run(stretch.measure, max(windows, 1))

    def _collected(self, plan: _Plan) -> Batch:
        batch = plan.batch
        for ticket in plan.tickets:
            result, track = self._result(ticket), ticket.track
            track.tickets.popleft()
            track.choice, track.is_settled = result.choice, result.choice.has_begun
            track.measured_ns = result.measured_ns or track.measured_ns
            track.hindrance = result.hindrance or track.hindrance
            if ticket.stretch.until_ns is None:
                track.tail, track.has_new_tail = result.tail, True
            for path, cause in result.skips:
                self._on_skip(path, cause)
            for doubts in result.doubts:
                self._intake.warn_of_doubts(ticket.stretch.station, doubts)
            batch.outcomes.append(result.outcomes)
            if result.refusal is None:
                self._start(track)
            else:
                batch.refusal = min(result.refusal, batch.refusal or result.refusal)
        return batch

    def _result(self, ticket: _Ticket) -> Measured:
        while True:
            assert ticket.answer is not None
            try:
                if (result := ticket.answer.result()) is not None:
                    return result
            except WorkerLostError:  # window by window, so that only the one at fault is lost
                result = Measured(choice=ticket.stretch.choice)
                answers = list(map(self._workers.submit, ticket.stretch.jobs(result)))
                return result.keep([answer.result() for answer in answers])
            self._sends_samples = True
            self._submit(ticket)
