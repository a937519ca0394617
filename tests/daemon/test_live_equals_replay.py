import asyncio
import random
from collections import defaultdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slopewatch.daemon.flow import Flow
from slopewatch.model.records import Packet
from slopewatch.model.serialization import to_json
from slopewatch.pipeline.intake import Intake
from slopewatch.pipeline.log import RateLimitedLog
from slopewatch.pipeline.network import Pipeline
from slopewatch.pipeline.replay import replay_files
from slopewatch.pipeline.workers import local_workers
from slopewatch.simulation.records import write_miniseed
from slopewatch.storage.journal.writer import Journal
from slopewatch.storage.series import stored_windows
from tests.support import slopes
from tests.support.daemon import Site
from tests.support.seedlink import served

LENGTH_S = 1200
KEYS = {
    "stations": {
        "XX.CREST": {"reference": "XX.BASE", "temperature": {"channel": "LKO"}},
        "XX.BASE": {},
    },
    "analysis": slopes.ANALYSIS,
}


def everything(site):
    """Every number of every window, curves too."""
    with site.journal() as journal:
        return {
            name: [to_json(window) for window in stored_windows(journal, name, curves=True)]
            for name in journal.stations()
        }


@pytest.fixture(scope="module")
def recorded():
    whole = slopes.packets(LENGTH_S)
    warming = np.linspace(5, 9, LENGTH_S + 60, dtype=np.float32)
    temperature = Packet("XX.CREST", "LKO", slopes.START_NS, 1.0, warming)
    return [*slopes.between(whole, 0, 400), *slopes.between(whole, 407.3, LENGTH_S), temperature]


@pytest.fixture(scope="module")
def replayed(recorded, tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("replayed"), **KEYS)
    write_miniseed(recorded, site.folder / "all.mseed")
    replay_files(site.config, [site.folder / "all.mseed"])
    rows = site.rows("XX.CREST")
    assert [row["time"] for row in rows] == [slopes.at(s) for s in range(300, LENGTH_S + 1, 150)]
    assert all(row["ratio_amplitude"] > 4 and 5 < row["temperature_c"] < 9 for row in rows)
    return everything(site)


def recut(recorded, longest_s, chance):
    """Each channel's packets, with new boundaries, some sent twice and some overtaking others."""
    channels = defaultdict(list)
    for packet in recorded:
        start_s = (packet.start_ns - slopes.START_NS) / 1e9
        stop_s = start_s + len(packet.samples) / packet.sample_rate_hz
        queue = channels[packet.station, packet.channel]
        while start_s < stop_s:
            length_s = chance.uniform(0.05, longest_s)
            queue += slopes.between([packet], start_s, start_s + length_s) * chance.choice(
                [1, 1, 2]
            )
            start_s += length_s
            is_swappable = longest_s < 30 and packet.channel != "LKO" and len(queue) % 5 == 4
            if is_swappable and chance.random() < 0.3:
                queue[-2:] = queue[-1], queue[-2]
    return list(channels.values())


def interleaved(queues, longest_run, chance):
    while queues := [queue for queue in queues if queue]:
        queue, count = chance.choice(queues), chance.randint(1, longest_run)
        yield from queue[:count]
        del queue[:count]


async def run_live(config, arrivals, workers):
    config.data_dir.mkdir()
    with Journal(config.data_dir, durable=False) as journal:
        pipeline = Pipeline(config, journal, RateLimitedLog(), announce=False)
        intake = Intake(config, journal, pipeline.gauges, RateLimitedLog())
        flow = Flow(intake, pipeline, journal, workers)
        collector = asyncio.create_task(flow.collect())
        for packet in arrivals:
            await flow.add_when_there_is_room(packet)
        while flow.windows_waiting:  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        await flow.record(pipeline.judge_overdue)
        collector.cancel()


@pytest.fixture(scope="module")
def workers():
    with local_workers(1) as thread:
        yield thread


@settings(max_examples=12)
@given(
    longest_s=st.sampled_from([2, 10, 25, 400]),
    longest_run=st.sampled_from([1, 20, 10_000]),
    seed=st.integers(0, 2**32),
)
def test_however_packets_are_cut_or_interleaved(
    recorded, replayed, workers, tmp_path_factory, longest_s, longest_run, seed
):
    chance = random.Random(seed)
    site = Site(tmp_path_factory.mktemp("live"), **KEYS)
    arrivals = interleaved(recut(recorded, longest_s, chance), longest_run, chance)
    asyncio.run(run_live(site.config, arrivals, workers))
    assert everything(site) == replayed


@pytest.mark.parametrize(("record_bytes", "version"), [(256, 2), (4096, 3)])
def test_through_a_socket_one_channel_after_another(
    recorded, replayed, seedlink, tmp_path, record_bytes, version
):
    records = served(recorded, record_bytes, version)
    seedlink.publish(sorted(records, key=lambda record: (record.station, record.stream)))
    site = Site(tmp_path, sources=[seedlink.source()], **KEYS)
    with site.start() as daemon:
        daemon.wait_until_judged(slopes.at(LENGTH_S))
    assert everything(site) == replayed
