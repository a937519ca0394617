"""Read files, folders or an SDS tree of any size in time order."""

import logging
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from pathlib import Path

from slopewatch.acquisition.files.excerpt import Excerpt, Slices, Source
from slopewatch.acquisition.files.index import ArchiveIndex, Findings, index_file
from slopewatch.acquisition.files.reading import OnSkip, walk
from slopewatch.acquisition.packets import TIME_LIMIT_NS, station_name
from slopewatch.model.times import DAY_NS, from_iso

log = logging.getLogger(__name__)

Indexer = Callable[[Iterable[Path], int, int], Iterable[Findings]]
_SDS_PATH = re.compile(
    r"(?:^|/)(?P<year>[12]\d{3})/(?P<network>\w*)/(?P<station>\w+)/(?P<channel>\w+)\.(?P<type>\w)/"
    r"(?P=network)\.(?P=station)\.(?P<location>[\w-]*)\.(?P=channel)\.(?P=type)\.(?P=year)\."
    r"(?P<day>\d{3})$"
)


def index_here(paths: Iterable[Path], start_ns: int, stop_ns: int) -> Iterator[Findings]:
    """Index files one after another, in this process."""
    for path in paths:
        yield from index_file(path, start_ns, stop_ns)


class Archive:
    """Recordings that are indexed on construction, and decoded slice by slice.

    Args:
        paths: Files and folders.
        wanted: Selects the channels, by station and channel code.
        start_ns: Earlier samples are left out.
        end_ns: Samples from this time on are left out.
        on_skip: Is told of each file, or part of one, that cannot be read, with the cause.
        on_progress: Is told the bytes indexed so far, and their total.
        indexer: Does what `index_here` does, perhaps on other cores.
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
        indexer: Indexer = index_here,
    ) -> None:
        self.stations: set[str] = set()  # wanted or not
        self.span_ns: tuple[int, int] | None = None  # of the wanted samples within the range
        self.whole_ns = 0  # the longest time in one file that cannot be read in parts
        self._wanted = wanted
        self._start_ns = -TIME_LIMIT_NS if start_ns is None else _clamp_time(start_ns)
        self._end_ns = TIME_LIMIT_NS if end_ns is None else _clamp_time(end_ns)
        self._on_skip = on_skip
        self._index = ArchiveIndex()
        total = sum(map(_size, self._files(paths, lambda path, cause: None)))
        done, current = 0, None
        for found in indexer(self._files(paths, on_skip), self._start_ns, self._end_ns):
            if found.path != current:
                done, current = done + (_size(current) if current else 0), found.path
            self._note(found)
            on_progress(min(done + found.offset, total), total)
        on_progress(total, total)

    @property
    def sources(self) -> Collection[Source]:
        """The wanted channels that it has, each as its station and its code."""
        return self._index.sources.keys()

    def slices(self, slice_ns: int, since_ns: int | None = None) -> Slices:
        """Decode all wanted channels from `since_ns` on, as `Excerpt.slices` does."""
        if self.span_ns is None:
            return iter(())
        from_ns = self._from_ns(-TIME_LIMIT_NS if since_ns is None else since_ns)
        holdings = self._index.holdings(self.sources, from_ns, self.span_ns[1])
        whole = Excerpt(
            holdings=holdings, sources=self.sources, from_ns=from_ns, end_ns=self.span_ns[1]
        )
        return whole.slices(slice_ns, self._on_skip)

    def excerpt(self, sources: Collection[Source], since_ns: int, until_ns: int) -> Excerpt:
        """Say where some channels' samples in a span are, for another process to decode."""
        from_ns = self._from_ns(since_ns)
        end_ns = min(until_ns, self.span_ns[1] if self.span_ns else from_ns)
        holdings = tuple(self._index.holdings(sources, from_ns, end_ns)) if from_ns < end_ns else ()
        return Excerpt(holdings=holdings, sources=tuple(sources), from_ns=from_ns, end_ns=end_ns)

    def next_ns(self, since_ns: int) -> int | None:
        """Return a time from `since_ns` on, at or shortly before the next sample, if one comes."""
        from_ns = self._from_ns(since_ns)
        periods_ns = (self._index.first_period_ns(source, from_ns) for source in self.sources)
        return min((max(ns, from_ns) for ns in periods_ns if ns is not None), default=None)

    def _from_ns(self, since_ns: int) -> int:
        return max(self._start_ns, _clamp_time(since_ns))

    def _files(self, paths: Sequence[Path], on_skip: OnSkip) -> Iterator[Path]:
        return (path for path in walk(paths, on_skip) if not self._is_ruled_out_by_name(path))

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

    def _note(self, found: Findings) -> None:
        self.stations |= found.stations
        for source, extents in found.extents.items():
            if self._wanted(*source):
                self._index.add(found.path, source, extents)
                self.whole_ns = max(self.whole_ns, found.whole_ns)
                if source in found.spans_ns:
                    self._widen_span(*found.spans_ns[source])
        if found.remark:
            log.warning("%s: %s", found.path, found.remark)
        for cause in found.skips:
            self._on_skip(found.path, cause)

    def _widen_span(self, start_ns: int, stop_ns: int) -> None:
        start_ns, stop_ns = max(start_ns, self._start_ns), min(stop_ns, self._end_ns)
        first_ns, last_ns = self.span_ns or (start_ns, stop_ns)
        self.span_ns = (min(first_ns, start_ns), max(last_ns, stop_ns))


def _clamp_time(time_ns: int) -> int:
    return min(max(time_ns, -TIME_LIMIT_NS), TIME_LIMIT_NS)


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except OSError:
        return 0
