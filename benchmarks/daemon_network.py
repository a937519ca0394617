"""A network of 100 Hz stations for the daemon's benchmarks, and the memory that a daemon takes."""

import json
import re
from dataclasses import replace
from pathlib import Path

import psutil

from slopewatch.pipeline.replay import replay_files
from slopewatch.simulation.records import write_miniseed
from slopewatch.simulation.slope import REFERENCE, SITE, Block, Slope
from slopewatch.storage.journal.entries import Provenance
from slopewatch.storage.journal.writer import Journal
from tests.support import slopes
from tests.support.daemon import Site
from tests.support.seedlink import served

SITES_PER_REFERENCE = 9
SLOPE = Slope(
    blocks_at=lambda _: [Block(3.2, 60), Block(7.5, 140, participation=0.5)],
    start_ns=slopes.START_NS,
    sample_rate_hz=100,
)


def network(count):
    """The config's `stations`. Every tenth is the reference of the nine before it."""
    names = [f"XX.S{number:04}" for number in range(count)]
    stations = {name: {} for name in names}
    for first in range(0, count, SITES_PER_REFERENCE + 1):
        *sites, reference = names[first : first + SITES_PER_REFERENCE + 1]
        stations |= {site: {"reference": reference} for site in sites}
    return stations


def learn(folder, stations, hours, **keys):
    """Give every station the state that the simulated pair has after so many hours."""
    earlier = replace(SLOPE, start_ns=slopes.at_ns(300 - 3600 * hours), seed=1)
    pair = Site(folder / "pair", stations=slopes.STATIONS, **keys)
    write_miniseed(list(earlier.packets(3600 * hours)), folder / "earlier.mseed")
    replay_files(pair.config, [folder / "earlier.mseed"])
    (folder / "data").mkdir()
    with pair.journal() as learnt, Journal(folder / "data") as journal:
        for name, settings in stations.items():
            reference = settings.get("reference")
            original = SITE if reference or len(stations) == 1 else REFERENCE
            for key, text in learnt.query(
                "SELECT name, value FROM state WHERE owner = ?", original
            ):
                text = text.replace(REFERENCE, reference or name).replace(SITE, name)
                journal.set_state(name, key, json.loads(text))
            for time_ns, one in learnt.series(Provenance, original):
                own = {**one.settings, "reference": reference}
                journal.add(name, time_ns, replace(one, settings=own))
            journal.commit()


def originals(duration_s):
    return served(SLOPE.packets(duration_s))


def copies(records, stations):
    """The simulated pair's records under the name of each station."""
    is_site = {name: "reference" in keys or len(stations) == 1 for name, keys in stations.items()}
    codes = {
        original.replace(".", "_"): [n[3:] for n in stations if is_site[n] == (original == SITE)]
        for original in (SITE, REFERENCE)
    }
    return [
        replace(
            record,
            station=f"XX_{code}",
            payload=record.payload[:8] + code.encode() + record.payload[13:],
        )
        for record in records
        for code in codes[record.station]
    ]


def family(pid):
    parent = psutil.Process(pid)
    return [parent, *parent.children(recursive=True)]


def resident_mb(pid):
    return sum(process.memory_info().rss for process in family(pid)) / 1e6


def peak_mb(pid):
    """The sum of each process's own peak, which is more than they ever took together."""
    statuses = (Path(f"/proc/{process.pid}/status").read_text() for process in family(pid))
    return sum(int(re.search(r"VmHWM:\s*(\d+)", text)[1]) for text in statuses) * 1024 / 1e6


def cpu_s(pid):
    return sum(sum(process.cpu_times()[:2]) for process in family(pid))
