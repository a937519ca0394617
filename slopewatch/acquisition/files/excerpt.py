"""Decode a part of an indexed archive in time order, in any process or on any machine."""

import heapq
import math
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from typing import NamedTuple

import numpy as np

from slopewatch.acquisition.files.formats import describe_error, read_file
from slopewatch.acquisition.files.miniseed_file import PERIOD_NS, join_records
from slopewatch.acquisition.files.reading import FileFaults, OnSkip
from slopewatch.acquisition.files.record_table import RecordTable
from slopewatch.acquisition.packets import end_ns
from slopewatch.model.arrays import Integers
from slopewatch.model.errors import InputError
from slopewatch.model.records import Packet
from slopewatch.model.times import SECOND_NS

Source = tuple[str, str]  # the station as recorded, and the channel
Slices = Iterator[tuple[int, list[Packet]]]


class Holding(NamedTuple):
    """What one file holds of one period."""

    period_ns: int
    path: str
    spans: bytes  # pairs of offset and length, as int64; none in a format that is read whole
    content: bytes | list[Packet] | None = None  # for a reader that cannot see the file


@dataclass(frozen=True, kw_only=True)
class Excerpt:
    """Where some channels' samples are, from `from_ns` to just before `end_ns`."""

    holdings: Iterable[Holding]  # in time order
    sources: Collection[Source]
    from_ns: int
    end_ns: int

    def slices(self, slice_ns: int, on_skip: OnSkip) -> Slices:
        """Yield `(until_ns, packets)`, by when every sample before `until_ns` has come once.

        `until_ns` is a multiple of `slice_ns`, or `end_ns`. Packets are in time order, and may
        reach beyond it. Times without samples take no slices.
        """
        reader, holdings = _Reader(self, on_skip), iter(self.holdings)
        unread = next(holdings, None)
        waiting: list[tuple[int, int, Packet]] = []
        arrival = count()
        until_ns = reach_ns = self.from_ns
        while until_ns < self.end_ns:
            upcoming_ns = [until_ns] if reach_ns > until_ns else []
            upcoming_ns += [waiting[0][0]] if waiting else []
            upcoming_ns += [] if unread is None else [max(unread.period_ns, until_ns)]
            if not upcoming_ns:
                return
            previous_ns = until_ns
            until_ns = min((min(upcoming_ns) // slice_ns + 1) * slice_ns, self.end_ns)
            while unread is not None and unread.period_ns < until_ns:
                for packet in reader.packets(unread):
                    heapq.heappush(waiting, (packet.start_ns, next(arrival), packet))
                unread = next(holdings, None)
            packets = []
            while waiting and waiting[0][0] < until_ns:
                packets.append(heapq.heappop(waiting)[2])
            reach_ns = max([reach_ns, *map(end_ns, packets)])
            if reach_ns > previous_ns:
                yield until_ns, packets

    def stamps(self) -> list[tuple[int, int] | None]:
        """Return `file_stamp` of each file that has to be opened."""
        paths = {holding.path for holding in self.holdings if holding.content is None}
        return [file_stamp(Path(path)) for path in sorted(paths)]

    def loaded(self, on_skip: OnSkip) -> "Excerpt":
        """Return a copy that carries its samples. miniSEED stays compressed."""
        reader = _Reader(self, on_skip)
        holdings = tuple(one._replace(content=reader.content(one)) for one in self.holdings)
        return replace(self, holdings=holdings)


def file_stamp(path: Path) -> tuple[int, int] | None:
    """Return a file's size and time of change, by which another machine knows it for the same."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


class _Reader:
    def __init__(self, excerpt: Excerpt, on_skip: OnSkip) -> None:
        self._excerpt, self._on_skip = excerpt, on_skip
        self._whole: dict[str, dict[int, list[Packet]]] = {}  # periods still to come, by file

    def packets(self, holding: Holding) -> list[Packet]:
        content = self.content(holding)
        if isinstance(content, list):
            return content
        table, faults = RecordTable.scan(content), FileFaults()
        if table.rows["length"].sum() != _spans(holding)[:, 1].sum():
            faults.add("the file has changed since it was indexed")
        packets = join_records(content, table, faults.add)
        if faults.kinds:
            self._on_skip(Path(holding.path), str(faults))
        span_ns = self._excerpt.from_ns, self._excerpt.end_ns
        return [part for packet in packets for part in _between(packet, *span_ns)]

    def content(self, holding: Holding) -> bytes | list[Packet]:
        if holding.content is not None:
            return holding.content
        try:
            return _read_spans(holding) if holding.spans else self._period_of_whole(holding)
        except (InputError, OSError) as error:
            self._on_skip(Path(holding.path), describe_error(error))
            return []

    def _period_of_whole(self, holding: Holding) -> list[Packet]:
        """Decode a file once, and hand it out a period at a time."""
        path, excerpt = holding.path, self._excerpt
        if path not in self._whole:
            periods = self._whole[path] = {}
            from_ns = max(excerpt.from_ns, holding.period_ns)
            for packet in read_file(Path(path), lambda already_told: None):
                if (packet.station, packet.channel) in excerpt.sources:
                    for period_ns, piece in in_periods(packet, from_ns, excerpt.end_ns):
                        periods.setdefault(period_ns, []).append(piece)
        packets = self._whole[path].pop(holding.period_ns, [])
        if not self._whole[path]:
            del self._whole[path]
        return packets


def in_periods(packet: Packet, start_ns: int, stop_ns: int) -> Iterator[tuple[int, Packet]]:
    """Cut the part of a packet that lies in a span into periods, each with its start."""
    first_ns, last_ns = max(packet.start_ns, start_ns), min(end_ns(packet), stop_ns)
    for edge_ns in range(first_ns // PERIOD_NS * PERIOD_NS, last_ns, PERIOD_NS):
        for piece in _between(packet, max(edge_ns, first_ns), min(edge_ns + PERIOD_NS, last_ns)):
            yield edge_ns, piece


def _spans(holding: Holding) -> Integers:
    return np.frombuffer(holding.spans, np.int64).reshape(-1, 2)


def _read_spans(holding: Holding) -> bytes:
    parts = []
    with Path(holding.path).open("rb") as file:
        for offset, length in sorted(_spans(holding).tolist()):
            file.seek(offset)
            parts.append(file.read(length))
    return b"".join(parts)


def _between(packet: Packet, start_ns: int, stop_ns: int) -> Iterator[Packet]:
    """Yield the part of a packet from one time to just before another, if there is any."""
    first, stop = _samples_before(packet, start_ns), _samples_before(packet, stop_ns)
    if stop - first == packet.samples.size:
        yield packet
    elif first < stop:
        first_ns = packet.start_ns + round(first * SECOND_NS / packet.sample_rate_hz)
        samples = packet.samples[first:stop]
        yield replace(packet, start_ns=first_ns, samples=samples)


def _samples_before(packet: Packet, time_ns: int) -> int:
    # Sample times are rounded to nanoseconds, hence the half.
    position = (time_ns - packet.start_ns - 0.5) * packet.sample_rate_hz / SECOND_NS
    return min(max(math.ceil(position), 0), packet.samples.size)
