"""Find which bytes of which file hold each ten minutes of each channel."""

import heapq
import os
import sqlite3
import weakref
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from slopewatch.acquisition.files.excerpt import Holding, Source, in_periods
from slopewatch.acquisition.files.formats import (
    describe_error,
    is_miniseed,
    read_beginning,
    read_file,
)
from slopewatch.acquisition.files.miniseed_file import PERIOD_NS, FileBlock, read_blocks
from slopewatch.acquisition.files.reading import FileFaults
from slopewatch.acquisition.files.record_table import end_times_ns
from slopewatch.acquisition.packets import end_ns
from slopewatch.model.errors import InputError, SlopewatchError
from slopewatch.model.records import Packet

_SCHEMA = """
    PRAGMA journal_mode = OFF;
    CREATE TABLE files (id INTEGER PRIMARY KEY, path BLOB);
    CREATE TABLE extents (source, period_ns, file, end_ns, spans,
                          PRIMARY KEY (source, period_ns, file)) WITHOUT ROWID;
"""


class Extent(NamedTuple):
    """The samples of one channel that begin in one period."""

    period_ns: int
    end_ns: int
    spans: bytes  # pairs of offset and length, as int64; none in a format that is read whole


@dataclass
class Findings:
    """What indexing found in a file, or in one block of it."""

    path: Path
    offset: int = 0  # how far into the file it has come
    stations: set[str] = field(default_factory=set)
    extents: dict[Source, list[Extent]] = field(default_factory=dict)
    spans_ns: dict[Source, tuple[int, int]] = field(default_factory=dict)  # within the range
    whole_ns: int = 0  # the time that the file covers, if it cannot be read in parts
    skips: list[str] = field(default_factory=list)  # why all or some of it is left out
    remark: str | None = None  # what was assumed in reading it


def index_file(path: Path, start_ns: int, stop_ns: int) -> Iterator[Findings]:
    """Index a file's samples in a range of time, a block at a time."""
    faults, last = FileFaults(), Findings(path)
    try:
        if is_miniseed(read_beginning(path)):
            with path.open("rb") as file:
                for block in read_blocks(file, faults.add):
                    yield _of_block(path, block, start_ns, stop_ns)
        else:
            last = _of_packets(path, packets := read_file(path, faults.add), start_ns, stop_ns)
            if packets and faults.kinds:  # it is read, and much of this is only assumed
                last.remark = str(faults)
                faults.kinds.clear()
    except (InputError, OSError) as error:
        last.skips.append(describe_error(error))
    last.skips += [str(faults)] if faults.kinds else []
    yield last


def _of_block(path: Path, block: FileBlock, start_ns: int, stop_ns: int) -> Findings:
    sources, rows = block.table.sources, block.table.rows
    found = Findings(path, block.offset, {sources[n][0] for n in set(rows["source"].tolist())})
    rows = rows.compress(rows["samples"] > 0)
    # Whole periods are kept, so that records are joined the same way whatever the range.
    rows = rows.compress(
        (end_times_ns(rows) > start_ns - 2 * PERIOD_NS) & (rows["start_ns"] < stop_ns + PERIOD_NS)
    )
    for number in np.unique(rows["source"]).tolist():
        own = rows.compress(rows["source"] == number)
        own = own.take(np.argsort(own["start_ns"] // PERIOD_NS, kind="stable"))
        starts_ns, ends_ns = own["start_ns"], end_times_ns(own)
        if (inside := (ends_ns > start_ns) & (starts_ns < stop_ns)).any():
            span_ns = int(starts_ns[inside].min()), int(ends_ns[inside].max())
            found.spans_ns[sources[number]] = span_ns
        periods_ns = starts_ns // PERIOD_NS * PERIOD_NS
        offsets, lengths = block.offset + own["offset"], own["length"]
        opens_period = np.append(True, periods_ns[1:] != periods_ns[:-1])
        opens_span = opens_period | np.append(True, offsets[1:] != (offsets + lengths)[:-1])
        firsts, runs = np.flatnonzero(opens_period), np.flatnonzero(opens_span)
        spans = np.column_stack([offsets[runs], np.add.reduceat(lengths, runs)])
        columns = (
            periods_ns[firsts].tolist(),
            np.maximum.reduceat(ends_ns, firsts).tolist(),
            (part.tobytes() for part in np.split(spans, np.searchsorted(runs, firsts[1:]))),
        )
        found.extents[sources[number]] = list(map(Extent, *columns))
    return found


def _of_packets(path: Path, packets: list[Packet], start_ns: int, stop_ns: int) -> Findings:
    found = Findings(path, stations={packet.station for packet in packets})
    for packet in packets:
        source = packet.station, packet.channel
        for period_ns, piece in in_periods(packet, start_ns, stop_ns):
            found.extents.setdefault(source, []).append(Extent(period_ns, end_ns(piece), b""))
            first_ns, last_ns = found.spans_ns.get(source, (piece.start_ns, end_ns(piece)))
            found.spans_ns[source] = min(first_ns, piece.start_ns), max(last_ns, end_ns(piece))
    periods = {extent.period_ns for own in found.extents.values() for extent in own}
    found.whole_ns = len(periods) * PERIOD_NS
    return found


class ArchiveIndex:
    """The extents of an archive's channels.

    It lives in a temporary SQLite file, so that years of data take no more memory than a day.
    """

    def __init__(self) -> None:
        self.sources: dict[Source, int] = {}  # each with its number
        self._reach_ns: dict[Source, int] = {}  # the most by which an extent outlasts its start
        self._database = sqlite3.connect("", check_same_thread=False)
        self._database.executescript(_SCHEMA)
        weakref.finalize(self, self._database.close)  # which deletes the file
        self._last_file: tuple[Path | None, int | None] = (None, None)

    def add(self, path: Path, source: Source, extents: list[Extent]) -> None:
        """Record where a file holds a channel's samples."""
        number = self.sources.setdefault(source, len(self.sources))
        reach_ns = max(extent.end_ns - extent.period_ns for extent in extents)
        self._reach_ns[source] = max(reach_ns, self._reach_ns.get(source, 0))
        try:
            if path != self._last_file[0]:
                insert = "INSERT INTO files (path) VALUES (?)"
                self._last_file = path, self._database.execute(insert, [bytes(path)]).lastrowid
            self._database.executemany(
                "INSERT INTO extents VALUES (?1, ?3, ?2, ?4, ?5) ON CONFLICT DO UPDATE"
                " SET end_ns = max(end_ns, ?4), spans = CAST(spans || ?5 AS BLOB)",
                ((number, self._last_file[1], *extent) for extent in extents),
            )
        except sqlite3.OperationalError as error:
            raise SlopewatchError(
                f"cannot write the archive's index: {error}; set TMPDIR to a folder with room"
            ) from None

    def first_period_ns(self, source: Source, time_ns: int) -> int | None:
        """Return a channel's earliest period with samples after a time."""
        row = self._database.execute(
            "SELECT period_ns FROM extents WHERE source = ? AND period_ns > ? AND end_ns > ?"
            " ORDER BY period_ns LIMIT 1",
            [self.sources[source], max(time_ns - self._reach_ns[source], -(2**63)), time_ns],
        ).fetchone()
        return int(row[0]) if row else None

    def holdings(self, sources: Iterable[Source], from_ns: int, until_ns: int) -> Iterator[Holding]:
        """Yield what each file holds of each period that has samples in a span, in time order."""
        select = (
            "SELECT period_ns, file, path, spans FROM extents JOIN files ON id = file"
            " WHERE source = ? AND period_ns >= ? AND period_ns < ? ORDER BY period_ns, file"
        )
        cursors = [
            self._database.execute(select, [self.sources[source], first_ns, until_ns])
            for source in sources
            if (first_ns := self.first_period_ns(source, from_ns)) is not None
        ]
        for (period_ns, _, path), rows in groupby(heapq.merge(*cursors), itemgetter(0, 1, 2)):
            yield Holding(period_ns, os.fsdecode(path), b"".join(row[3] for row in rows))
