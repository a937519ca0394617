"""Buffer one channel's packets in time order. A long backlog is spooled to disk."""

import bisect
from collections.abc import Iterator
from dataclasses import dataclass
from operator import attrgetter

from slopewatch.acquisition.buffer.compact import Compacted
from slopewatch.acquisition.buffer.spool import Spool, Spooled
from slopewatch.acquisition.packets import EARLY_PERIODS, end_ns, packet_kind, trim_packet
from slopewatch.model.records import Packet
from slopewatch.model.times import SECOND_NS

_MAX_OVERLAPPING = 4  # bounds a clock that is stuck on one time
_MAX_SPOOLED_NS = 300 * SECOND_NS  # an entry is read back whole, so it stays short
_COMPACT_AFTER_NS = 300 * SECOND_NS  # until then the status page holds the same packets
_COMPACT_EVERY = 32  # packets
_FEWEST_COMPACTED = 8  # packets; longer ones, as from files, have little overhead
_start_of = attrgetter("start_ns")


@dataclass(slots=True)
class _Entry:
    """A packet, or contiguous packets that are compacted or on disk."""

    start_ns: int
    end_ns: int
    sample_rate_hz: float
    content: Packet | Compacted | Spooled

    def packets(self, starting_at_ns: int | None = None) -> Iterator[Packet]:
        """Yield all packets, or only those that start at this time."""
        if not isinstance(self.content, Packet):
            yield from self.content.load(starting_at_ns)
        elif starting_at_ns in (None, self.start_ns):
            yield self.content


class ChannelBuffer:
    """One channel's packets. Beyond `memory_ns` of samples, further ones go to `spool`."""

    def __init__(self, channel: str, spool: Spool, memory_ns: int) -> None:
        self.channel = channel
        self.held_ns = 0  # the length of all that is held, however far apart it lies
        self.received_ns = 0
        self.first_received_ns: int | None = None  # the start of the first packet that came
        self._spool = spool
        self._memory_ns = memory_ns
        self._entries: list[_Entry] = []  # by start
        self._last_ns: int | None = None
        self._added = 0

    @property
    def first_ns(self) -> int | None:
        """The start of the earliest packet that is held."""
        return self._entries[0].start_ns if self._entries else None

    @property
    def last_ns(self) -> int | None:
        """The end of the latest packet that is held."""
        return self._last_ns if self._entries else None

    def add(self, packet: Packet) -> None:
        """Insert a packet, unless it is a duplicate. Raises OSError if the spool is full."""
        start_ns, stop_ns, last_ns = packet.start_ns, end_ns(packet), self.last_ns
        index = len(self._entries)
        if last_ns is not None and start_ns < last_ns:
            index = bisect.bisect_right(self._entries, start_ns, key=_start_of)
            if self._is_duplicate(packet, index):
                return
        is_full = self.held_ns > self._memory_ns
        if is_full and index and self._extend_on_disk(before := self._entries[index - 1], packet):
            self.held_ns += stop_ns - before.end_ns
            before.end_ns = stop_ns
        else:
            content = self._spool.store(packet) if is_full else packet
            self._entries.insert(index, _Entry(start_ns, stop_ns, packet.sample_rate_hz, content))
            self.held_ns += stop_ns - start_ns
        self.received_ns += stop_ns - start_ns
        if self.first_received_ns is None:
            self.first_received_ns = start_ns
        self._last_ns = stop_ns if last_ns is None else max(last_ns, stop_ns)
        self._added += 1
        if self._added % _COMPACT_EVERY == 0:
            self._compact_before(stop_ns - _COMPACT_AFTER_NS)

    def contiguous_until_ns(self, start_ns: int, enough_ns: int | None = None) -> int:
        """Return the time of the first gap after `start_ns`, looking as far as `enough_ns`."""
        reached_ns = start_ns
        for entry in self._entries:
            period_ns = SECOND_NS / entry.sample_rate_hz
            if entry.start_ns - reached_ns > (1 - EARLY_PERIODS) * period_ns:
                break
            reached_ns = max(reached_ns, entry.end_ns)
            if enough_ns is not None and enough_ns - reached_ns <= EARLY_PERIODS * period_ns:
                return enough_ns
        return reached_ns

    def holds_beyond(self, time_ns: int, length_ns: int, until_ns: int = 2**63) -> bool:
        """Tell whether `length_ns` of samples are held between `time_ns` and `until_ns`.

        Samples are counted, so that one misdated packet proves little.
        """
        found_ns = 0
        for entry in self._entries:
            if entry.end_ns > time_ns and entry.start_ns < until_ns:
                found_ns += entry.end_ns - max(entry.start_ns, time_ns)
                if found_ns >= length_ns:
                    return True
        return False

    def packets(self, start_ns: int, stop_ns: int) -> list[Packet]:
        """Return the packets trimmed to a span, in time order."""
        count = bisect.bisect_left(self._entries, stop_ns, key=_start_of)
        parts = []
        for entry in self._entries[:count]:
            is_inside = start_ns <= entry.start_ns and entry.end_ns < stop_ns
            if is_inside and isinstance(entry.content, Packet):  # nearly all, of hundreds
                parts.append(entry.content)
            else:
                parts += (trim_packet(packet, start_ns, stop_ns) for packet in entry.packets())
        return sorted((part for part in parts if len(part.samples)), key=_start_of)

    def discard_before(self, time_ns: int) -> None:
        """Drop the packets that end by this time."""
        count = bisect.bisect_left(self._entries, time_ns, key=_start_of)
        old = self._entries[:count]
        self._entries[:count] = [entry for entry in old if entry.end_ns > time_ns]
        self.held_ns -= sum(e.end_ns - e.start_ns for e in old if e.end_ns <= time_ns)

    def _compact_before(self, time_ns: int) -> None:
        """Compact the last contiguous packets that end by this time."""
        stop = bisect.bisect_left(self._entries, time_ns, key=_start_of)
        stop -= stop > 0 and self._entries[stop - 1].end_ns > time_ns
        run: list[Packet] = []  # the latest first
        for entry in reversed(self._entries[:stop]):
            if not isinstance(packet := entry.content, Packet) or (
                run
                and not (
                    _is_followed(entry, run[-1]) and packet_kind(packet) == packet_kind(run[-1])
                )
            ):
                break
            run.append(packet)
        if len(run) >= _FEWEST_COMPACTED:
            old = self._entries[stop - len(run) : stop]
            joined = _Entry(
                old[0].start_ns, old[-1].end_ns, old[0].sample_rate_hz, Compacted(run[::-1])
            )
            self._entries[stop - len(run) : stop] = [joined]
            self.held_ns += (
                joined.end_ns - joined.start_ns - sum(e.end_ns - e.start_ns for e in old)
            )

    def _is_duplicate(self, packet: Packet, index: int) -> bool:
        before = self._entries[max(0, index - _MAX_OVERLAPPING) : index]
        others = [other for entry in before for other in entry.packets(packet.start_ns)]
        content = packet.samples.tobytes() if others else b""
        is_repeat = any(other.samples.tobytes() == content for other in others)
        return is_repeat or len(others) >= _MAX_OVERLAPPING

    def _extend_on_disk(self, entry: _Entry, packet: Packet) -> bool:
        """Add a contiguous packet to an entry, since weeks of entries would fill the memory."""
        return (
            isinstance(entry.content, Spooled)
            and _is_followed(entry, packet)
            and entry.end_ns - entry.start_ns < _MAX_SPOOLED_NS
            and entry.content.extend(packet)
        )


def _is_followed(entry: _Entry, packet: Packet) -> bool:
    return abs(packet.start_ns - entry.end_ns) * entry.sample_rate_hz <= EARLY_PERIODS * SECOND_NS
