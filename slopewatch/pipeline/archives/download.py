"""Bring a config's stations from an FDSN web service into a folder, one bounded part at a time."""

import contextlib
import logging
import shutil
from collections import defaultdict
from collections.abc import Generator, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from slopewatch.acquisition.fdsn import SEISMIC_BANDS, FdsnService, Piece, Selection
from slopewatch.config.model import Config
from slopewatch.model.errors import InputError
from slopewatch.model.times import HOUR_NS, SECOND_NS, format_time
from slopewatch.pipeline.intake import sensor_site
from slopewatch.storage.files import save
from slopewatch.storage.journal.reader import JournalReader

logger = logging.getLogger(__name__)

_FOLDER = "download"
_PART_STATION_HOURS = 288  # about 0.5 GB at 100 Hz; two parts are on disk at once
# Some servers go by a record's start, and would leave out the one that straddles the time asked.
_MARGIN_NS = 60 * SECOND_NS
_MOST_NAMED = 10  # shortfalls of one station


@dataclass(frozen=True)
class Part:
    """A folder with all that the service has of a period."""

    folder: Path
    start_ns: int
    end_ns: int


@dataclass
class _Shortfall:
    start_ns: int
    end_ns: int
    lack: str


def with_stationxml(config: Config, journal: JournalReader, service: FdsnService) -> Config:
    """Fetch the StationXML that stations lack, and return a config that uses it.

    A station that was measured without any goes on without, so that its windows stay alike.
    """
    stations = dict(config.stations)
    for name, station in config.stations.items():
        kept = config.fetched_stationxml(name)
        path = station.stationxml or kept
        is_missing = not path.exists()
        has_none = station.stationxml is None and is_missing and journal.measured_ns(name)
        if station.gain is not None or has_none or not (is_missing or path == kept):
            continue
        sharing = [n for n, other in config.stations.items() if other.stationxml == path] or [name]
        networks, codes = (",".join(sorted({n.split(".")[i] for n in sharing})) for i in (0, 1))
        selection = _sensor_selection(config, name)
        if len(sharing) > 1:
            selection = Selection(f"{networks}.{codes}", "*")
        if content := service.stationxml(selection):
            save(path, content)
            logger.info("%s: its StationXML is kept in %s", name, path)
        elif is_missing and station.stationxml is not None:
            raise InputError(f"there is no {path}, and {service.url} has no StationXML of {name}")
        elif is_missing:
            logger.warning(
                "%s: %s has no StationXML of it, so it stays in counts", name, service.url
            )
            continue
        stations[name] = station.model_copy(update={"stationxml": path})
    return config.model_copy(update={"stations": stations})


def _sensor_selection(config: Config, name: str) -> Selection:
    station = config.stations[name]
    return Selection(name, ",".join(station.components or [station.channels or SEISMIC_BANDS]))


class Download:
    """The waveforms of a config's stations and gauges, and what the service lacked of them."""

    def __init__(self, config: Config, service: FdsnService) -> None:
        self.url = service.url
        self.delivered: set[str] = set()  # the stations of which any samples came
        self._service, self._root = service, config.data_dir / _FOLDER
        self._served: dict[Selection, list[str]] = defaultdict(list)
        self._sensors = {_sensor_selection(config, name) for name in config.stations}
        for name, station in config.stations.items():
            self._served[_sensor_selection(config, name)].append(name)
            for gauge in station.gauges.values():
                if gauge.channel is not None:
                    origin = sensor_site(gauge.station or name)
                    self._served[Selection(origin, gauge.channel)].append(name)
        fitting = (n for n in (3, 6, 12, 24) if n * len(self._sensors) <= _PART_STATION_HOURS)
        self._part_ns = max(fitting, default=1) * HOUR_NS
        self._channels: dict[Selection, set[str]] = defaultdict(set)  # that have come so far
        self._shortfalls: dict[Selection, list[_Shortfall]] = defaultdict(list)

    def parts(
        self, spans: Mapping[str, Iterable[tuple[int, int]]], overlap_ns: int = 0
    ) -> Generator[Part, None, None]:
        """Yield the parts that hold each station's spans. The next is fetched in the meantime.

        Each begins `overlap_ns` early.
        A part's folder is deleted when the next is asked for, and all are when this is closed.
        """
        self._service.cancelled.clear()
        shutil.rmtree(self._root, ignore_errors=True)  # what a killed run has left
        fetched = (self._fetch(n, plan, overlap_ns) for n, plan in enumerate(self._plans(spans)))
        with contextlib.ExitStack() as stack:
            stack.callback(shutil.rmtree, self._root, ignore_errors=True)
            stack.callback((thread := ThreadPoolExecutor(1, "download")).shutdown, wait=False)
            stack.callback(self._service.cancelled.set)
            upcoming = thread.submit(next, fetched, None)
            while (part := upcoming.result()) is not None:
                upcoming = thread.submit(next, fetched, None)
                yield part
                shutil.rmtree(part.folder)

    def name_shortfalls(self) -> None:
        """Log the replies that were empty or partial."""
        for selection, shortfalls in list(self._shortfalls.items()):
            name = selection.station
            name += "" if selection in self._sensors else f" {selection.channels}"
            for one in shortfalls[:_MOST_NAMED]:
                period = f"from {format_time(one.start_ns)} to {format_time(one.end_ns)}"
                logger.warning("%s: %s has %s %s", name, self._service.url, one.lack, period)
            if more := len(shortfalls[_MOST_NAMED:]):
                logger.warning("%s: %d later periods were empty or partial too", name, more)
        self._shortfalls.clear()

    def _plans(
        self, spans: Mapping[str, Iterable[tuple[int, int]]]
    ) -> Iterator[dict[Selection, tuple[int, int]]]:
        """Cut the spans at UTC multiples of a part's length, and give each selection its share."""
        cuts: dict[int, list[tuple[int, int, str]]] = defaultdict(list)
        for name, own in spans.items():
            for start_ns, end_ns in own:
                for edge_ns in range(start_ns - start_ns % self._part_ns, end_ns, self._part_ns):
                    cut = max(start_ns, edge_ns), min(end_ns, edge_ns + self._part_ns), name
                    cuts[edge_ns].append(cut)
        for edge_ns in sorted(cuts):
            for joined in _overlapping(cuts.pop(edge_ns)):
                asked = {}
                for selection, names in self._served.items():
                    if needs := [joined[name] for name in names if name in joined]:
                        asked[selection] = min(a for a, _ in needs), max(b for _, b in needs)
                yield asked

    def _fetch(self, number: int, asked: dict[Selection, tuple[int, int]], overlap_ns: int) -> Part:
        (folder := self._root / str(number)).mkdir(parents=True)
        for index, (selection, (first_ns, last_ns)) in enumerate(asked.items()):
            for piece in self._service.waveforms(
                selection, first_ns, last_ns, _MARGIN_NS + overlap_ns
            ):
                self._note(selection, piece)
                if piece.content:
                    name = f"{selection.station}.{piece.start_ns // SECOND_NS}.{index}.mseed"
                    (folder / name).write_bytes(piece.content)
        starts_ns, ends_ns = zip(*asked.values(), strict=True)
        return Part(folder, min(starts_ns) - overlap_ns, max(ends_ns))

    def _note(self, selection: Selection, piece: Piece) -> None:
        self._channels[selection].update(piece.shares)
        if piece.shares and selection in self._sensors:
            self.delivered.add(selection.station)
        if piece.shares and not (lacks := piece.lacks(self._channels[selection])):
            return
        lack = "no samples"
        if piece.shares:
            lack = "only " + ", ".join(f"{int(100 * s)} % of {code}" for code, s in lacks.items())
        known = self._shortfalls[selection]
        if known and known[-1].lack == lack and known[-1].end_ns == piece.start_ns:
            known[-1].end_ns = piece.end_ns
        else:
            known.append(_Shortfall(piece.start_ns, piece.end_ns, lack))


def _overlapping(cuts: list[tuple[int, int, str]]) -> Iterator[dict[str, tuple[int, int]]]:
    """Gather stations' spans that touch, and yield each station's extent in each gathering."""
    joined: dict[str, tuple[int, int]] = {}
    reach_ns = min(cuts)[0]
    for start_ns, end_ns, name in sorted(cuts):
        if start_ns > reach_ns:
            yield joined
            joined = {}
        first_ns, last_ns = joined.get(name, (start_ns, end_ns))
        joined[name], reach_ns = (first_ns, max(last_ns, end_ns)), max(reach_ns, end_ns)
    yield joined
