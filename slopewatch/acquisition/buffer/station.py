"""Buffer a station's packets, which come in any order, and cut windows in time order.

What a window holds depends on the samples alone, not on how they were packed or interleaved.

A station is taken for vertical-only when the wait for its horizontals is given up, and it has never
been known to have one. The first horizontal that it sends ends that for good.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from slopewatch.acquisition.buffer.channel import ChannelBuffer
from slopewatch.acquisition.buffer.channel_sets import (
    MIN_RATE_HZ,
    ChannelSet,
    Components,
    RawWindow,
    as_named,
    candidate_sets,
    complete_sets,
    is_horizontal,
    rejection_reason,
    select_channel_set,
    why_apart,
)
from slopewatch.acquisition.buffer.spool import Spool
from slopewatch.acquisition.packets import end_ns
from slopewatch.config.model import Config
from slopewatch.model.errors import InputError
from slopewatch.model.records import Packet
from slopewatch.model.times import DAY_NS, HOUR_NS, SECOND_NS, seconds_to_ns

MAX_BACKLOG_NS = 14 * DAY_NS  # of one channel, while another has not caught up
ALREADY_PASSED = "dated before the windows that are already measured"
_MAX_CHANNELS = 30  # ten sensors; bounds what a faulty source can make the buffer hold
_MAX_PERIOD_NS = round(SECOND_NS / MIN_RATE_HZ)
_CHANGEOVER_NS = 60 * SECOND_NS  # sets that overlap for longer are two sensors, not one renamed
_Key = tuple[str, str]  # the station as recorded, and the channel


@dataclass(frozen=True, kw_only=True)
class SensorChoice:
    """All that a buffer carries from one window to the next, apart from samples and time.

    A buffer that takes it up, and is sent the same samples, cuts the same windows.
    """

    components: Components
    has_begun: bool
    channels: frozenset[_Key]
    channel_set: ChannelSet | None
    is_set_fixed: bool
    other_sensors: frozenset[_Key]
    lone_vertical: tuple[ChannelSet, int] | None  # with when the horizontals came
    ambiguity: str | None


class StationBuffer:
    """A station's rolling buffer, which cuts windows at UTC multiples of the step.

    Args:
        name: The station, as it is configured.
        config: Gives the windows' length and step, and the wait for reordered packets.
        spool: Where a long backlog waits.
        measured_ns: The end of the last window that an earlier run measured.
        components: What earlier runs knew of the station's components.
    """

    def __init__(
        self,
        name: str,
        config: Config,
        spool: Spool,
        measured_ns: int | None,
        components: Components | None = None,
    ) -> None:
        self.name = name
        self.components = components or Components()
        self.ignored: Counter[str] = Counter()  # packets, by cause
        self.ambiguity: str | None = None
        self._pattern = config.stations[name].channels
        self._named = config.stations[name].components
        self._window_ns = seconds_to_ns(config.analysis.window_s)
        self._step_ns = seconds_to_ns(config.analysis.step_s)
        self._reorder_ns = seconds_to_ns(config.waits.reorder_s)
        self._min_coverage = config.analysis_at(name).min_coverage
        self._spool = spool
        self._buffers: dict[_Key, ChannelBuffer] = {}
        self._other_sensors: list[_Key] = []
        self._set: ChannelSet | None = None
        self._is_set_fixed = False
        self._lone_vertical: ChannelSet | None = None  # the set in use until horizontals came
        self._horizontals_from_ns = 2**63
        self._has_begun = measured_ns is not None
        self._next_end_ns = None if measured_ns is None else self._end_after(measured_ns)
        self._given_up_ns = -(2**63)

    @property
    def needed_from_ns(self) -> int | None:
        """The start of the next window. Earlier samples are no longer needed."""
        return None if self._next_end_ns is None else self._next_end_ns - self._window_ns

    @property
    def awaits_horizontals(self) -> bool:
        """Whether it is still open if the station has any horizontals."""
        return not (self._named or self.components.horizontals or self.components.vertical_only)

    @property
    def choice(self) -> SensorChoice:
        """Which channels it has seen, and which of them it uses."""
        lone = self._lone_vertical
        return SensorChoice(
            components=self.components,
            has_begun=self._has_begun,
            channels=frozenset(self._buffers),
            channel_set=self._set,
            is_set_fixed=self._is_set_fixed,
            other_sensors=frozenset(self._other_sensors),
            lone_vertical=None if lone is None else (lone, self._horizontals_from_ns),
            ambiguity=self.ambiguity,
        )

    def take_up(self, choice: SensorChoice) -> None:
        """Carry on from another buffer's `choice`. Call it before any packet is added."""
        self.components, self._has_begun = choice.components, choice.has_begun
        self._buffers = {
            key: ChannelBuffer(key[1], self._spool, self._memory_ns)
            for key in sorted(choice.channels)
        }
        self._set, self._is_set_fixed = choice.channel_set, choice.is_set_fixed
        self._other_sensors, self.ambiguity = sorted(choice.other_sensors), choice.ambiguity
        if choice.lone_vertical is not None:
            self._lone_vertical, self._horizontals_from_ns = choice.lone_vertical

    def why_no_set(self) -> str | None:
        """Say why channels that have come make no sensor: too many do, or their codes differ."""
        return self.ambiguity or (None if self._set else why_apart(self._buffers, self._named))

    def add(self, packet: Packet) -> None:
        """Store a packet, or count it in `ignored` under the cause."""
        if cause := self._store(as_named(packet, self._named)):
            # Causes quote what the source sent, so their number needs a bound too.
            known = cause in self.ignored or len(self.ignored) < _MAX_CHANNELS
            self.ignored[cause if known else "other causes"] += 1

    def give_up_before(self, time_ns: int) -> None:
        """Stop waiting for samples before this time, less the wait for reordering."""
        self._given_up_ns = max(self._given_up_ns, time_ns - self._reorder_ns)

    def is_ready(self) -> bool:
        """Tell whether a window can be cut."""
        return self._ready_end_ns() is not None

    def next_window(self, until_ns: int = 2**63) -> RawWindow | None:
        """Cut the next window that is ready, has samples and ends by then, or return None."""
        while (stop_ns := self._ready_end_ns()) is not None and stop_ns <= until_ns:
            window = self._window_ending(stop_ns)
            if self._shows_no_horizontals(window):
                self.components = Components(vertical_only=True)
                self._choose_set()
                continue
            self._next_end_ns = stop_ns + self._step_ns
            for buffer in self._buffers.values():
                buffer.discard_before(self._next_end_ns - self._window_ns)
            is_due = self._is_worth_measuring(window)
            if is_due:
                self._has_begun, self._is_set_fixed = True, window.channel_set == self._set
            self._switch_set()
            if is_due:
                return window
        return None

    def resume_ns(self) -> int | None:
        """Return the time from which a new connection must deliver to leave no gap."""
        start_ns = self._unfinished_from_ns()
        if start_ns is None or self._set is None:
            return start_ns
        return min(buffer.contiguous_until_ns(start_ns) for buffer in self._buffers_of(self._set))

    def newest_ns(self) -> int | None:
        """Return the end of the latest packet of any channel."""
        ends_ns = (buffer.last_ns for buffer in self._buffers.values())
        return max((last_ns for last_ns in ends_ns if last_ns is not None), default=None)

    def received_ns(self) -> dict[str, int]:
        """Return the total duration of the samples received, by channel."""
        lengths_ns: Counter[str] = Counter()
        for buffer in self._buffers.values():
            lengths_ns[buffer.channel] += buffer.received_ns
        return dict(lengths_ns)

    def tail(self) -> list[Packet]:
        """Return the packets that later windows still need, for the next run to start from."""
        if (start_ns := self._unfinished_from_ns()) is None:
            return []
        stop_ns = max(start_ns, self._first_ns() or start_ns) + self._memory_ns  # after any gap
        return [p for buffer in self._buffers.values() for p in buffer.packets(start_ns, stop_ns)]

    @property
    def _memory_ns(self) -> int:
        return self._window_ns + self._step_ns + min(self._reorder_ns, HOUR_NS) + HOUR_NS // 4

    def _store(self, packet: Packet) -> str | None:
        """Store a packet, or say why it is ignored."""
        if cause := rejection_reason(packet, self._pattern, self._named):
            return cause
        self._note_if_horizontal(packet)
        key = (packet.station, packet.channel)
        if key not in self._buffers and self._was_set_in_use(packet):
            self._is_set_fixed = True
        if self._is_other_sensor(key, packet.start_ns):
            return f"{packet.station} {packet.channel} is not of the set in use, {self._set}"
        if key not in self._buffers:
            if len(self._buffers) >= _MAX_CHANNELS:
                return f"{self.name} has more than {_MAX_CHANNELS} channels"
            self._buffers[key] = ChannelBuffer(packet.channel, self._spool, self._memory_ns)
            if not self._is_set_fixed:
                self._choose_set()
        if self.ambiguity:
            return self.ambiguity
        if (needed_ns := self.needed_from_ns) is not None and end_ns(packet) <= needed_ns:
            if self._has_begun or end_ns(packet) > needed_ns - HOUR_NS:
                return ALREADY_PASSED
            self._next_end_ns = None  # the first packets were misdated, and made no window
        buffer = self._buffers[key]
        if buffer.held_ns > MAX_BACKLOG_NS + DAY_NS:
            return f"the buffer of {packet.channel} is full"
        try:
            buffer.add(packet)
        except OSError as error:
            return f"a backlog could not wait on disk: {error}"
        self._switch_set()
        return None

    def _note_if_horizontal(self, packet: Packet) -> None:
        """Make the station a three-component one, even by a packet that comes too late for use."""
        if not is_horizontal(packet.channel, components=self._named):
            return
        self._horizontals_from_ns = min(self._horizontals_from_ns, packet.start_ns)
        known = self.components
        if packet.channel not in known.horizontals and len(known.horizontals) < _MAX_CHANNELS:
            self.components = Components(known.horizontals | {packet.channel})
        if known.vertical_only:
            self._lone_vertical, self._is_set_fixed, self._other_sensors = self._set, False, []
            self._choose_set()

    def _shows_no_horizontals(self, window: RawWindow) -> bool:
        """Tell whether the first horizontal has been waited for in vain.

        A window that is cut only because the backlog is full shows nothing: they may yet follow.
        """
        is_given_up = window.end_ns <= self._given_up_ns
        return self.awaits_horizontals and is_given_up and self._is_worth_measuring(window)

    def _was_set_in_use(self, newcomer: Packet) -> bool:
        """Tell whether the set is so much older than a new channel that it was the measured one."""
        if not self._has_begun or self._set is None:
            return False
        if newcomer.station == self.name != self._set.recorded_as:
            return False
        return all(
            buffer.first_received_ns is not None
            and buffer.first_received_ns < newcomer.start_ns - _CHANGEOVER_NS
            for buffer in self._buffers_of(self._set)
        )

    def _is_other_sensor(self, key: _Key, start_ns: int) -> bool:
        """Tell whether a channel ran beside the set in use. If so, it never stands in for it."""
        if not self._is_set_fixed or self._set is None or key in self._set.keys:
            return False
        buffer = self._buffers.get(key)
        known_ns = buffer.first_received_ns if buffer else None
        began_ns = start_ns if known_ns is None else known_ns
        ends_ns = [buffer.last_ns for buffer in self._buffers_of(self._set)]
        if all(last_ns is not None and began_ns < last_ns - _CHANGEOVER_NS for last_ns in ends_ns):
            self._buffers.pop(key, None)
            self._other_sensors = [key, *(other for other in self._other_sensors if other != key)]
            del self._other_sensors[_MAX_CHANNELS:]
        return key in self._other_sensors

    def _switch_set(self) -> None:
        """Adopt a set that began when the one in use ended. A new rate often has new codes."""
        if (
            not self._is_set_fixed
            or self._set is None
            or len(self._buffers) == len(self._set.channels)
        ):
            return
        active = {key: buffer for key, buffer in self._buffers.items() if buffer.held_ns}
        complete = complete_sets(active, self.components.vertical_only, self._named)
        if complete and self._set not in complete:
            self._buffers, self._is_set_fixed = active, False
            self._choose_set()
        else:
            self._buffers = {key: self._buffers[key] for key in (*self._set.keys, *active)}

    def _choose_set(self) -> None:
        vertical_only = self.components.vertical_only
        try:
            self._set = select_channel_set(
                self.name, self._buffers, vertical_only=vertical_only, components=self._named
            )
            self.ambiguity = None
        except InputError as error:
            self._set, self.ambiguity = None, str(error)

    def _buffers_of(self, channel_set: ChannelSet) -> list[ChannelBuffer]:
        return [self._buffers[key] for key in channel_set.keys if key in self._buffers]

    def _unfinished_from_ns(self) -> int | None:
        return self._first_ns() if self.needed_from_ns is None else self.needed_from_ns

    def _first_ns(self) -> int | None:
        starts = [buffer.first_ns for buffer in self._buffers.values()]
        return min((start for start in starts if start is not None), default=None)

    def _end_after(self, time_ns: int) -> int:
        return (time_ns // self._step_ns + 1) * self._step_ns

    def _ready_end_ns(self) -> int | None:
        """Return the end of the next window, once no more samples are awaited for it."""
        if self.ambiguity or (first_ns := self._first_ns()) is None:
            return None
        stop_ns = self._end_after(first_ns)
        if self._next_end_ns is not None:
            stop_ns = max(stop_ns, self._next_end_ns)
        if stop_ns <= self._given_up_ns or any(
            buffer.held_ns > MAX_BACKLOG_NS for buffer in self._buffers.values()
        ):
            return stop_ns
        if self._set is None:
            return None
        buffers = self._buffers_of(self._set)
        if any(t.last_ns is None or t.last_ns < stop_ns - SECOND_NS for t in buffers):
            return None
        is_settled = all(
            buffer.contiguous_until_ns(stop_ns - self._window_ns, stop_ns) == stop_ns
            or buffer.holds_beyond(stop_ns, self._reorder_ns, until_ns=stop_ns + HOUR_NS)
            # Samples far ahead may only be misdated, so it takes more of them.
            or buffer.holds_beyond(stop_ns, max(self._reorder_ns, self._window_ns))
            for buffer in buffers
        )
        return stop_ns if is_settled else None

    def _window_ending(self, stop_ns: int) -> RawWindow:
        counts = candidate_sets(self._buffers, self._named)
        chosen = self._set or max(counts, key=counts.__getitem__)
        # Files are read ahead of their windows, which must be those that a live run cuts.
        if self._lone_vertical is not None and stop_ns <= self._horizontals_from_ns:
            chosen = self._lone_vertical
        start_ns = stop_ns - self._window_ns
        held = {t.channel: tuple(t.packets(start_ns, stop_ns)) for t in self._buffers_of(chosen)}
        return RawWindow(
            station=self.name,
            start_ns=start_ns,
            end_ns=stop_ns,
            channel_set=chosen,
            packets=tuple(held.get(channel, ()) for channel in chosen.channels),
        )

    def _is_worth_measuring(self, window: RawWindow) -> bool:
        if self._has_begun:
            return any(window.packets)
        # The ragged start of a station's very first data is no fault to report.
        covered_ns = max(map(_covered_ns, window.packets))
        return covered_ns > max(0, self._min_coverage * self._window_ns - _MAX_PERIOD_NS)


def _covered_ns(packets: Iterable[Packet]) -> int:
    covered_ns, reached_ns = 0, -(2**63)
    for packet in packets:
        covered_ns += max(0, end_ns(packet) - max(packet.start_ns, reached_ns))
        reached_ns = max(reached_ns, end_ns(packet))
    return covered_ns
