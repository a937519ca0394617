"""Some hours of one station, which a worker reads, cuts into windows and measures."""

import pickle
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from slopewatch.acquisition.buffer.calibration import Calibrations
from slopewatch.acquisition.buffer.spool import Spool
from slopewatch.acquisition.buffer.station import SensorChoice, StationBuffer
from slopewatch.acquisition.files.excerpt import Excerpt
from slopewatch.config.events import EventSettings
from slopewatch.config.model import Config
from slopewatch.model.records import Packet
from slopewatch.model.times import SECOND_NS, seconds_to_ns
from slopewatch.pipeline.intake import Doubts, Feed
from slopewatch.pipeline.job import Job, Outcome, run_job

SLICE_NS = 600 * SECOND_NS  # that is decoded at once, which bounds the memory


@dataclass(kw_only=True)
class Measured:
    """What came of a stretch."""

    choice: SensorChoice  # that the next stretch must start from
    outcomes: bytes = b""  # a pickled list, which the main process passes on unopened
    measured_ns: int | None = None  # the end of its last window
    tail: tuple[Packet, ...] = ()  # of a station's last stretch: what later windows need
    doubts: list[Doubts] = field(default_factory=list)
    skips: list[tuple[Path, str]] = field(default_factory=list)
    hindrance: str | None = None
    refusal: tuple[int, str] | None = None  # the window that has no calibration, and why

    def keep(self, outcomes: list[Outcome]) -> "Measured":
        """Add the outcomes of its jobs."""
        self.outcomes = pickle.dumps(outcomes, pickle.HIGHEST_PROTOCOL)
        return self


@dataclass(frozen=True, kw_only=True)
class Stretch:
    """The windows of one station that end after `after_ns`, and by `until_ns`.

    They are cut as a replay would cut them that had been stopped at `after_ns`.
    """

    station: str
    config: Config  # only the keys that cutting needs, so that no secret leaves this machine
    calibrations: Calibrations
    events: EventSettings | None
    choice: SensorChoice
    after_ns: int
    until_ns: int | None  # None at the archive's end
    tail: tuple[Packet, ...]  # left over from an earlier part
    excerpt: Excerpt
    stamps: list[tuple[int, int] | None] | None = None  # of its files, for another machine

    def measure(self) -> Measured | None:
        """Do all its work. Returns None where this machine does not see the same files."""
        if self.stamps is not None and self.stamps != self.excerpt.stamps():
            return None
        result = Measured(choice=self.choice)
        return result.keep(list(map(run_job, self.jobs(result))))

    def jobs(self, result: Measured) -> Iterator[Job]:
        """Cut its windows, and note in `result` all but their outcomes."""
        buffer = StationBuffer(self.station, self.config, Spool(), self.after_ns)
        buffer.take_up(self.choice)
        settings = self.config.analysis_at(self.station)
        feed = Feed(buffer, self.calibrations, settings, None, self.events)
        for job in self._cut(feed, result):
            if isinstance(job.calibration, str):
                result.refusal = job.raw.end_ns, job.calibration
                return
            if (doubts := Doubts.of(job)) and [doubts] != result.doubts[-1:]:
                result.doubts.append(doubts)
            result.measured_ns = job.raw.end_ns
            yield job
        result.choice, result.hindrance = buffer.choice, feed.hindrance()
        result.tail = tuple(buffer.tail()) if self.until_ns is None else ()

    def _cut(self, feed: Feed, result: Measured) -> Iterator[Job]:
        buffer, last_ns = feed.buffer, 2**63 if self.until_ns is None else self.until_ns
        window_ns = seconds_to_ns(self.config.analysis.window_s)
        for packet in self.tail:
            buffer.add(packet)
        buffer.ignored.clear()
        for until_ns, packets in self.excerpt.slices(SLICE_NS, lambda *s: result.skips.append(s)):
            for packet in packets:
                buffer.add(packet)
            buffer.give_up_before(until_ns)
            while job := feed.next_job(last_ns):
                yield job
            if (buffer.needed_from_ns or 0) + window_ns > last_ns:
                return
        buffer.give_up_before(self.excerpt.end_ns)
        while job := feed.next_job(last_ns):
            yield job


def cutting_config(config: Config, station: str) -> Config:
    """Reduce a config to what cuts one station's windows."""
    stations = {station: config.stations[station]}
    return Config.model_construct(stations=stations, analysis=config.analysis, waits=config.waits)
