"""Sorts packets into their stations' buffers, and hands out the windows that are ready."""

import statistics
import time
from collections import defaultdict, deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from slopewatch.acquisition.buffer.calibration import Calibrations, ChannelCalibration, why_no_ratio
from slopewatch.acquisition.buffer.spool import Spool
from slopewatch.acquisition.buffer.station import ALREADY_PASSED, StationBuffer
from slopewatch.acquisition.packets import end_ns
from slopewatch.config.analysis import AnalysisSettings
from slopewatch.config.events import EventSettings
from slopewatch.config.model import Config
from slopewatch.model.errors import InputError
from slopewatch.model.records import Packet
from slopewatch.model.times import HOUR_NS, SECOND_NS, seconds_to_ns, to_iso
from slopewatch.pipeline.components import VERTICAL_ONLY_NOTE, known_components
from slopewatch.pipeline.gauges.gauge import Gauge
from slopewatch.pipeline.job import Job
from slopewatch.pipeline.log import RateLimitedLog
from slopewatch.storage.journal.entries import Provenance, Tail
from slopewatch.storage.journal.writer import Journal

_CLOCK_SLACK_NS = HOUR_NS  # by which a packet may be ahead of this computer's clock
_LIVE_PACE = (0.3, 3.0)  # seconds of samples a second: neither a dead link nor a backlog
# A vertical that came in a burst and ended may be a backlog whose link broke, so it waits longer.
_WAITS_AFTER_SILENCE = 5
_FLOWING_S = 120  # a quiet channel may take this long to fill a record


@dataclass
class Feed:
    """One station's buffer, and how its packets have been coming."""

    buffer: StationBuffer
    calibrations: Calibrations
    settings: AnalysisSettings
    measured_ns: int | None
    events: EventSettings | None = None  # None at a station with no partner to confirm them
    heard_s: float | None = None  # on the monotonic clock
    first_heard_s: float | None = None
    recent_ends_ns: deque[int] = field(default_factory=lambda: deque(maxlen=5))
    future_packets: int = 0
    note: str | None = None  # why no windows come
    refusal: str | None = None  # a server's, to send this station
    stall: tuple[float, dict[str, int]] | None = None  # since when, and what had come by then
    ignored_before: dict[str, int] = field(default_factory=dict)
    first_ns: int | None = None  # the earliest date that it has believed
    awaited_s: float | None = None  # since when a first window has lacked only horizontals
    quantity: str | None = None  # what its last window measured
    doubts: set[str] = field(default_factory=set)  # that were logged of its calibration
    rival: StationBuffer | None = None  # plausibly dated packets, while all others are ahead

    @property
    def is_ahead(self) -> bool:
        """Whether all its data so far lie in the future. Its clock or this computer's is wrong."""
        return self.first_ns is not None and _is_future(self.first_ns)

    @property
    def latest_ns(self) -> int | None:
        """The stream's present. A median, so that a stray date does not move it."""
        return statistics.median_low(self.recent_ends_ns) if self.recent_ends_ns else None

    @property
    def dropped_packets(self) -> int:
        """How many were lost. Unused channels and packets sent twice do not count."""
        ignored = self.buffer.ignored.items()
        return self.future_packets + sum(
            n for cause, n in ignored if "full" in cause or "disk" in cause
        )

    def next_job(self, until_ns: int = 2**63) -> Job | None:
        """Cut the next window that is ready and ends by then."""
        if (raw := self.buffer.next_window(until_ns)) is None:
            return None
        self.measured_ns, self.stall, self.note = raw.end_ns, None, None
        self.ignored_before = dict(self.buffer.ignored)
        calibration: tuple[ChannelCalibration, ...] | str
        try:
            calibration = self.calibrations.of(raw)
        except InputError as error:
            calibration = str(error)
        return Job(
            raw=raw,
            calibration=calibration,
            settings=self.settings,
            events=self.events,
            horizontals=self.buffer.components.horizontals,
        )

    def hindrance(self) -> str | None:
        """Say what stands between its packets and its next window, as far as is known."""
        if cause := self.refusal or self.buffer.why_no_set() or self.note:
            return cause
        ignored = {c: n - self.ignored_before.get(c, 0) for c, n in self.buffer.ignored.items()}
        channels = sorted(self.buffer.received_ns())
        known = self.buffer.components
        if len(channels) >= (
            1 if known.vertical_only else 3
        ):  # then other channels are no hindrance
            is_behind = (self.latest_ns or 0) <= (self.buffer.needed_from_ns or 0)
            return (
                f"packets are {ALREADY_PASSED}"
                if is_behind and ignored.get(ALREADY_PASSED)
                else None
            )
        lack = "of three components" if known.horizontals else "and horizontals are still awaited"
        causes = [f"only {', '.join(channels)} came, {lack}"] if channels else []
        causes += [cause for cause, count in ignored.items() if count]
        return "; ".join(causes[:3]) or None


class Doubts(NamedTuple):
    """What a window's calibration leaves open."""

    notes: tuple[str, ...]
    quantity: str  # which its reference must share

    @classmethod
    def of(cls, job: Job) -> "Doubts | None":
        """Read them off a job, unless it has no calibration at all."""
        if isinstance(job.calibration, str):
            return None
        return cls(job.calibration[0].notes, job.calibration[0].quantity)


class Intake:
    """The rolling buffers of all stations."""

    def __init__(
        self,
        config: Config,
        journal: Journal,
        gauges: Iterable[Gauge],
        log: RateLimitedLog,
        after_ns: Mapping[str, int | None] | None = None,
    ) -> None:
        """Carry on where the journal ends, or else with each station's window after `after_ns`."""
        self.feeds: dict[str, Feed] = {}
        self.ready: dict[str, None] = {}  # stations with a window to cut, longest waiting first
        self.future_packets = 0
        self._config = config
        self._log = log
        self._gauges: dict[tuple[str, str], list[Gauge]] = defaultdict(list)
        pairs = [(n, s.reference) for n, s in config.stations.items() if s.reference is not None]
        paired = {name for pair in pairs for name in pair}
        self._spool = spool = Spool(config.data_dir)
        for name, station in config.stations.items():
            measured_ns = journal.measured_ns(name) if after_ns is None else after_ns[name]
            components = known_components(journal, config, name)
            buffer = StationBuffer(name, config, spool, measured_ns, components)
            calibrations = Calibrations(name, station)
            events = config.events if name in paired else None
            settings = config.analysis_at(name)
            self.feeds[name] = Feed(buffer, calibrations, settings, measured_ns, events)
            saved = journal.get(Tail, name, 0) if after_ns is None else None
            tail = saved.packets if saved else ()
            for packet in tail:
                buffer.add(packet)
            oldest = next(journal.series(Provenance, name), (measured_ns,))[0]
            self.feeds[name].first_ns = oldest or min((p.start_ns for p in tail), default=None)
            buffer.ignored.clear()
            self._note_if_ready(name)
        for gauge in gauges:
            if (channel := gauge.settings.channel) is not None:
                origin = sensor_site(gauge.settings.station or gauge.station)
                self._gauges[origin, channel].append(gauge)

    def wants(self, recorded_as: str, channel: str) -> bool:
        """Whether a channel is of any use to a configured station."""
        is_gauge = (sensor_site(recorded_as), channel) in self._gauges
        return is_gauge or self._config.station_for(recorded_as) is not None

    def add(self, packet: Packet, *, is_date_trusted: bool = False) -> str | None:
        """Buffer a packet. Returns the station that it went to, if any."""
        if self._gauges and (
            gauges := self._gauges.get((sensor_site(packet.station), packet.channel))
        ):
            for gauge in gauges:
                gauge.add_packet(packet)
            return None
        if (name := self._config.station_for(packet.station)) is None:
            self._log.warn(packet.station, "is not listed under stations, and is ignored")
            return None
        feed = self.feeds[name]
        if not is_date_trusted and self._is_from_the_future(feed, packet):
            feed.future_packets += 1
            self.future_packets += 1
            feed.note = (
                f"packets dated {to_iso(packet.start_ns)} are ahead of this computer's clock and "
                "of the station's own stream, and are dropped: check both clocks"
            )
            self._log.warn(name, feed.note)
            return None
        if feed.is_ahead and not _is_future(packet.start_ns):
            if not self._has_come_back(name, packet):
                return None
        else:
            feed.buffer.add(packet)
            feed.first_ns = min(feed.first_ns or packet.start_ns, packet.start_ns)
        feed.heard_s = time.monotonic()
        feed.first_heard_s = feed.first_heard_s or feed.heard_s
        feed.recent_ends_ns.append(end_ns(packet))
        self._note_if_ready(name)
        return name

    def next_job(self) -> Job | None:
        """Cut the next ready window. Stations take turns, so that no backlog holds up others."""
        while self.ready:
            name = next(iter(self.ready))
            del self.ready[name]
            if (job := self.feeds[name].next_job()) is not None:
                self._note_if_ready(name)
                if (doubts := Doubts.of(job)) is not None:
                    self.warn_of_doubts(name, doubts)
                return job
        return None

    def give_up_before(self, time_ns: int) -> None:
        """Stop waiting for samples from before then."""
        for name, feed in self.feeds.items():
            feed.buffer.give_up_before(time_ns)
            self._note_if_ready(name)

    def give_up_on_dead_channels(self) -> None:
        """Stop waiting for a channel while the others run live. A backlog may come one by one.

        This is also how a new station is found to be vertical-only, at whatever pace it comes.
        """
        window_ns = seconds_to_ns(self._config.analysis.window_s)
        for name, feed in self.feeds.items():
            due_ns = (feed.buffer.needed_from_ns or -window_ns) + window_ns
            if name in self.ready or feed.latest_ns is None or feed.latest_ns < due_ns:
                continue
            now_s, received_ns = time.monotonic(), feed.buffer.received_ns()
            since_s, before_ns = feed.stall = feed.stall or (now_s, received_ns)
            feed.awaited_s = feed.awaited_s or now_s
            if now_s - since_s < (wait_s := self._config.waits.channel_s):
                continue
            feed.stall = None
            gains_ns = (ns - before_ns.get(channel, 0) for channel, ns in received_ns.items())
            pace = max(gains_ns, default=0) / SECOND_NS / (now_s - since_s)
            is_flowing = now_s - (feed.heard_s or since_s) < wait_s / 2 and pace >= _LIVE_PACE[0]
            is_lone = feed.buffer.awaits_horizontals and (
                is_flowing or now_s - feed.awaited_s >= _WAITS_AFTER_SILENCE * wait_s
            )
            if is_lone or _LIVE_PACE[0] <= pace <= _LIVE_PACE[1]:
                feed.buffer.give_up_before(feed.latest_ns)
                self._note_if_ready(name)

    def hindrance(self, name: str) -> str | None:
        """Say what stands between a station's packets and its next window, as far as is known."""
        return self.feeds[name].hindrance()

    def why_overdue(self, name: str) -> str | None:
        """Say why a station has no new window, or return None while its first cannot be due."""
        feed, config, now_s = self.feeds[name], self._config, time.monotonic()
        patience_s = min(config.alerts_at(name).silence_s, _FLOWING_S)
        if feed.heard_s is None or now_s - feed.heard_s > patience_s:
            return self.hindrance(name) or "no packets come"
        filling_s = config.analysis.window_s + config.analysis.step_s
        filling_s += config.waits.reorder_s + config.waits.channel_s + config.waits.reference_s
        if feed.measured_ns is None and now_s - (feed.first_heard_s or now_s) < filling_s:
            return None
        return self.hindrance(name) or "packets come, but have not yet filled a window"

    def note(self, name: str) -> str | None:
        """Word a station's `note` in the status: any hindrance, and what it cannot measure."""
        is_lone = self.feeds[name].buffer.components.vertical_only
        notes = self.hindrance(name), VERTICAL_ONLY_NOTE if is_lone else None
        return "; ".join(filter(None, notes)) or None

    def save_tail(self, journal: Journal, name: str) -> None:
        """Store the samples of unfinished windows, which serial lines and files do not resend."""
        journal.add(name, 0, Tail(packets=tuple(self.feeds[name].buffer.tail())))

    def warn_of_doubts(self, name: str, doubts: Doubts) -> None:
        """Log what a calibration assumed or overruled, and a reference of another kind, once."""
        feed, reference = self.feeds[name], self._config.stations[name].reference
        feed.quantity, notes = doubts.quantity, set(doubts.notes)
        if reference and (other := self.feeds[reference].quantity):
            notes.update(filter(None, [why_no_ratio(doubts.quantity, other)]))
        for note in sorted(notes - feed.doubts):
            self._log.warn(name, note)
        feed.doubts = notes

    def _has_come_back(self, name: str, packet: Packet) -> bool:
        """Hold a plausibly dated packet of a station that began in the future.

        Once such packets fill a window, it was the first dates that were wrong, and the station
        starts again from these.
        """
        feed = self.feeds[name]
        feed.rival = feed.rival or StationBuffer(
            name, self._config, self._spool, None, feed.buffer.components
        )
        feed.rival.add(packet)
        if feed.measured_ns is not None and not feed.rival.is_ready():
            return False
        feed.buffer, feed.rival, feed.first_ns = feed.rival, None, packet.start_ns
        feed.measured_ns = feed.stall = None
        feed.recent_ends_ns.clear()
        self._log.warn(name, "its first packets were dated in the future, and are set aside")
        return True

    def _note_if_ready(self, name: str) -> None:
        if name not in self.ready and self.feeds[name].buffer.is_ready():
            self.ready[name] = None

    @staticmethod
    def _is_from_the_future(feed: Feed, packet: Packet) -> bool:
        """Whether a packet's date would carry the station past all real data still to come.

        This computer's clock may be the one that is behind, so a stream that carries on from its
        own past is believed whatever its date.
        """
        if not _is_future(packet.start_ns):
            return False
        if (anchor_ns := feed.latest_ns or feed.measured_ns) is None:
            return False
        silent_ns = seconds_to_ns(time.monotonic() - (feed.heard_s or time.monotonic()))
        return packet.start_ns > anchor_ns + silent_ns + _CLOCK_SLACK_NS


def _is_future(time_ns: int) -> bool:
    return time_ns > time.time_ns() + _CLOCK_SLACK_NS


def sensor_site(station: str) -> str:
    """NET.STA, without the location."""
    return ".".join(station.split(".", 2)[:2])
