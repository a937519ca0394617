"""Read files, folders or an SDS tree of any size in time order."""

import heapq
import logging
import math
import os
import re
import sqlite3
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import count, groupby
from operator import itemgetter
from pathlib import Path

import numpy as np

from slopewatch.acquisition.files.formats import (
    describe_error,
    is_miniseed,
    read_beginning,
    read_file,
)
from slopewatch.acquisition.files.miniseed_file import (
    PERIOD_NS,
    FileBlock,
    join_records,
    read_blocks,
)
from slopewatch.acquisition.files.reading import FileFaults, OnSkip, walk
from slopewatch.acquisition.files.record_table import RecordTable, end_times_ns
from slopewatch.acquisition.packets import TIME_LIMIT_NS, end_ns, station_name
from slopewatch.model.errors import InputError, SlopewatchError
from slopewatch.model.records import Packet
from slopewatch.model.times import DAY_NS, SECOND_NS, from_iso

log = logging.getLogger(__name__)

Extent = tuple[int, int, int, int]  # period start and end of data in ns, offset, length
WHOLE_FILE = 0  # the length of an extent in a format that cannot be read in parts

_SCHEMA = """
    PRAGMA journal_mode = OFF;
    CREATE TABLE files (id INTEGER PRIMARY KEY, path BLOB);
    CREATE TABLE extents (period_ns, end_ns, offset, length, file,
                            PRIMARY KEY (period_ns, file, offset)) WITHOUT ROWID;
"""
_SDS_PATH = re.compile(
    r"(?:^|/)(?P<year>[12]\d{3})/(?P<network>\w*)/(?P<station>\w+)/(?P<channel>\w+)\.(?P<type>\w)/"
    r"(?P=network)\.(?P=station)\.(?P<location>[\w-]*)\.(?P=channel)\.(?P=type)\.(?P=year)\."
    r"(?P<day>\d{3})$"
)


class ArchiveIndex:
    """Which bytes of which file belong to each ten minutes of an archive.

    It lives in a temporary SQLite file, so that years of data take no more memory than a day.
    """

    def __init__(self) -> None:
        self._database = sqlite3.connect("", check_same_thread=False)
        self._database.executescript(_SCHEMA)
        weakref.finalize(self, self._database.close)  # which deletes the file

    def add(self, path: Path, extents: Iterable[Extent]) -> None:
        """Record where a file holds each period's samples."""
        try:
            insert = "INSERT INTO files (path) VALUES (?)"
            file = self._database.execute(insert, [os.fsencode(path)]).lastrowid
            self._database.executemany(
                "INSERT INTO extents VALUES (?, ?, ?, ?, ?)",
                ((*extent, file) for extent in extents),
            )
        except sqlite3.OperationalError as error:
            raise SlopewatchError(
                f"cannot write the archive's index: {error}; set TMPDIR to a folder with room"
            ) from None

    def first_period_reaching(self, time_ns: int) -> int | None:
        """Return the earliest period with samples after this time."""
        return self._first_period("end_ns > ?", time_ns)

    def next_period(self, time_ns: int) -> int | None:
        """Return the earliest period that starts at or after this time."""
        return self._first_period("period_ns >= ?", time_ns)

    def spans(self, from_ns: int, until_ns: int) -> Iterator[tuple[Path, list[tuple[int, int]]]]:
        """Yield each file's (offset, length) pairs, for periods that start in a span."""
        rows = self._database.execute(
            "SELECT path, offset, length FROM extents JOIN files ON id = file "
            "WHERE period_ns >= ? AND period_ns < ? ORDER BY file, offset",
            [from_ns, until_ns],
        )
        for path, spans in groupby(rows, itemgetter(0)):
            yield Path(os.fsdecode(path)), [span[1:] for span in spans]

    def _first_period(self, condition: str, time_ns: int) -> int | None:
        query = f"SELECT period_ns FROM extents WHERE {condition} ORDER BY period_ns LIMIT 1"
        row = self._database.execute(query, [time_ns]).fetchone()
        return int(row[0]) if row else None


class Archive:
    """Recordings that are indexed on construction, and decoded slice by slice.

    Args:
        paths: Files and folders.
        wanted: Selects the channels, by station and channel code.
        start_ns: Earlier samples are left out.
        end_ns: Samples from this time on are left out.
        on_skip: Is told of each file, or part of one, that cannot be read, with the cause.
        on_progress: Is told the bytes indexed so far, and their total.
    """

    def __init__(
        self,
        paths: Sequence[Path],
        *,
        wanted: Callable[[str, str], bool],
        start_ns: int | None = None,
        end_ns: int | None = None,
        on_skip: OnSkip,
        on_progress: Callable[[int, int], None] = lambda done, total: None,
    ) -> None:
        self.stations: set[str] = set()  # wanted or not
        self.span_ns: tuple[int, int] | None = None  # of the wanted samples within the range
        self._wanted = wanted
        self._start_ns = -TIME_LIMIT_NS if start_ns is None else _clamp_time(start_ns)
        self._end_ns = TIME_LIMIT_NS if end_ns is None else _clamp_time(end_ns)
        self._on_skip = on_skip
        self._index = ArchiveIndex()
        total = sum(_size(path) for path in walk(paths, lambda path, cause: None))
        done = 0
        for path in walk(paths, on_skip):
            if not self._is_ruled_out_by_name(path):
                for offset in self._index_file(path):
                    on_progress(min(done + offset, total), total)
            done += _size(path)
            on_progress(min(done, total), total)

    def slices(
        self, slice_ns: int, since_ns: int | None = None
    ) -> Iterator[tuple[int, list[Packet]]]:
        """Yield `(until_ns, packets)`, by when every sample before `until_ns` has come once.

        `until_ns` is a multiple of `slice_ns`, except for the last, which is the end of the span.
        Packets are in time order, and may reach beyond it. Samples before `since_ns` are left out.
        """
        if self.span_ns is None:
            return
        from_ns = self._start_ns if since_ns is None else max(self._start_ns, since_ns)
        period_ns = self._index.first_period_reaching(_clamp_time(from_ns))
        waiting: list[tuple[int, int, Packet]] = []
        arrival = count()
        until_ns = reach_ns = from_ns
        while until_ns < self.span_ns[1]:
            upcoming_ns = [until_ns] if reach_ns > until_ns else []
            upcoming_ns += [waiting[0][0]] if waiting else []
            upcoming_ns += [] if period_ns is None else [max(period_ns, until_ns)]
            if not upcoming_ns:
                return
            previous_ns = until_ns
            until_ns = min((min(upcoming_ns) // slice_ns + 1) * slice_ns, self.span_ns[1])
            if period_ns is not None and period_ns < until_ns:
                for packet in self._read(period_ns, until_ns, from_ns):
                    heapq.heappush(waiting, (packet.start_ns, next(arrival), packet))
                period_ns = self._index.next_period(until_ns)
            packets = []
            while waiting and waiting[0][0] < until_ns:
                packets.append(heapq.heappop(waiting)[2])
            reach_ns = max([reach_ns, *map(end_ns, packets)])
            if reach_ns > previous_ns:
                yield until_ns, packets

    def _is_ruled_out_by_name(self, path: Path) -> bool:
        """Judge a file by the channel and day in its SDS path, to skip most of a large tree."""
        sds = _SDS_PATH.search(path.absolute().as_posix())
        if not sds:
            return False
        station = station_name(sds["network"], sds["station"], sds["location"])
        self.stations.add(station)
        day_ns = from_iso(f"{sds['year']}-01-01") + (int(sds["day"]) - 1) * DAY_NS
        # Records that straddle midnight are filed under either day.
        near = self._start_ns - 2 * DAY_NS < day_ns < self._end_ns + DAY_NS
        return not (near and self._wanted(station, sds["channel"]))

    def _index_file(self, path: Path) -> Iterator[int]:
        """Index a file, and yield the offsets reached."""
        with self._reporting(path) as faults:
            if is_miniseed(read_beginning(path)):
                with path.open("rb") as file:
                    for block in read_blocks(file, faults.add):
                        self._index.add(path, self._extents(block))
                        yield block.offset
            else:
                self._index_packets(path, packets := read_file(path, faults.add))
                if packets and faults.kinds:  # it is read, and much of this is only assumed
                    log.warning("%s: %s", path, faults)
                    faults.kinds.clear()

    @contextmanager
    def _reporting(self, path: Path) -> Iterator[FileFaults]:
        """Pass a file's faults, and an error that ends its reading, to `on_skip`."""
        faults = FileFaults()
        try:
            yield faults
        except (InputError, OSError) as error:
            self._on_skip(path, describe_error(error))
        if faults.kinds:
            self._on_skip(path, str(faults))

    def _extents(self, block: FileBlock) -> list[Extent]:
        """Group a block's wanted records by period, and note their stations and span."""
        sources, rows = block.table.sources, block.table.rows
        has_samples = rows["samples"] > 0
        self.stations.update(sources[source][0] for source in set(rows["source"].tolist()))
        wanted = np.array([self._wanted(*source) for source in sources], bool)
        rows = rows.compress(has_samples & wanted[rows["source"]])
        starts_ns, ends_ns = rows["start_ns"], end_times_ns(rows)
        inside = (ends_ns > self._start_ns) & (starts_ns < self._end_ns)
        if inside.any():
            self._widen_span(int(starts_ns[inside].min()), int(ends_ns[inside].max()))
        # Whole periods are kept, so that records are joined the same way whatever the range.
        near = (ends_ns > self._start_ns - 2 * PERIOD_NS) & (starts_ns < self._end_ns + PERIOD_NS)
        if not near.any():
            return []
        periods_ns = starts_ns[near] // PERIOD_NS * PERIOD_NS
        offsets, lengths = block.offset + rows["offset"][near], rows["length"][near]
        follows = (periods_ns[1:] == periods_ns[:-1]) & (offsets[1:] == (offsets + lengths)[:-1])
        firsts = np.flatnonzero(np.append(True, ~follows))
        columns = (
            periods_ns[firsts],
            np.maximum.reduceat(ends_ns[near], firsts),
            offsets[firsts],
            np.add.reduceat(lengths, firsts),
        )
        return list(zip(*(column.tolist() for column in columns), strict=True))

    def _index_packets(self, path: Path, packets: list[Packet]) -> None:
        self.stations.update(packet.station for packet in packets)
        if pieces := list(self._pieces(packets, self._start_ns)):
            first_ns, last_ns = min(piece.start_ns for piece in pieces), max(map(end_ns, pieces))
            self._widen_span(first_ns, last_ns)
            self._index.add(path, [(first_ns // PERIOD_NS * PERIOD_NS, last_ns, 0, WHOLE_FILE)])

    def _widen_span(self, start_ns: int, stop_ns: int) -> None:
        start_ns, stop_ns = max(start_ns, self._start_ns), min(stop_ns, self._end_ns)
        first_ns, last_ns = self.span_ns or (start_ns, stop_ns)
        self.span_ns = (min(first_ns, start_ns), max(last_ns, stop_ns))

    def _read(self, period_ns: int, until_ns: int, from_ns: int) -> Iterator[Packet]:
        for path, spans in self._index.spans(period_ns, until_ns):
            with self._reporting(path) as faults:
                if spans[0][1] == WHOLE_FILE:
                    yield from self._pieces(read_file(path, lambda already_told: None), from_ns)
                else:
                    for packet in _read_spans(path, spans, faults):
                        yield from _between(packet, from_ns, self._end_ns)

    def _pieces(self, packets: list[Packet], from_ns: int) -> Iterator[Packet]:
        """Cut the wanted packets of a whole file into periods."""
        for packet in packets:
            if not self._wanted(packet.station, packet.channel):
                continue
            first_ns, last_ns = max(packet.start_ns, from_ns), min(end_ns(packet), self._end_ns)
            for edge_ns in range(first_ns // PERIOD_NS * PERIOD_NS, last_ns, PERIOD_NS):
                yield from _between(
                    packet, max(edge_ns, first_ns), min(edge_ns + PERIOD_NS, last_ns)
                )


def _read_spans(path: Path, spans: list[tuple[int, int]], faults: FileFaults) -> list[Packet]:
    parts = []
    with path.open("rb") as file:
        for offset, length in spans:
            file.seek(offset)
            parts.append(file.read(length))
    content = b"".join(parts)
    table = RecordTable.scan(content)
    if table.rows["length"].sum() != sum(length for _, length in spans):
        faults.add("the file has changed since it was indexed")
    return join_records(content, table, faults.add)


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


def _clamp_time(time_ns: int) -> int:
    return min(max(time_ns, -TIME_LIMIT_NS), TIME_LIMIT_NS)


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError:
        return 0
