"""The daemon, in this process, on servers that refuse some of what it asks."""

import asyncio
import contextlib
import logging
import time

import pytest

from slopewatch.acquisition.seedlink.bookmarks import Bookmark, Bookmarks
from slopewatch.daemon import seedlink_reader
from slopewatch.daemon.service import open_daemon
from slopewatch.model.times import DAY_NS, SECOND_NS
from slopewatch.pipeline import links
from slopewatch.simulation.seedlink_server import SeedLinkServer
from tests.support import slopes
from tests.support.daemon import Site
from tests.support.seedlink import served
from tests.support.waiting import free_port, until

WHOLE = slopes.packets(1200)
CREST = served(slopes.of(WHOLE, "XX.CREST"))
ANALYSIS = slopes.ANALYSIS | {"step_s": 300}
TIME = r"TIME|DATA \S+ \S"


@pytest.fixture(autouse=True)
def _hurried(monkeypatch):
    monkeypatch.setattr(links, "FIRST_PAUSE_S", 0.02)
    monkeypatch.setattr(seedlink_reader, "_SAVE_S", 0.02)
    monkeypatch.setattr(seedlink_reader, "_ASK_AGAIN_S", 0.2)


def records(from_s, to_s):
    return [r for r in CREST if slopes.at_ns(from_s) < r.end_ns <= slopes.at_ns(to_s)]


class Scene:
    def __init__(self, folder, protocol, refused, stations=None, **keys):
        self.server, self.port = SeedLinkServer([protocol]), free_port()
        self.server.refused = refused
        source = {"type": "seedlink", "address": f"127.0.0.1:{self.port}", **keys}
        stations = stations or {"XX.CREST": {}}
        waits = {"reorder_s": 10, "reference_s": 0}
        self.site = Site(
            folder, sources=[source], stations=stations, analysis=ANALYSIS, waits=waits
        )

    def play(self, story):
        async def serve():
            async with self.server.listen(self.port):
                await story()

        asyncio.run(serve())

    @contextlib.asynccontextmanager
    async def daemon(self):
        with open_daemon(self.site.config, simulated=True) as daemon:
            streams = self.server.commands.count("END")
            running = asyncio.create_task(daemon.run(stop := asyncio.Event()))
            try:
                await until(lambda: self.server.commands.count("END") > streams)
                await asyncio.sleep(0)
                yield daemon
            finally:
                stop.set()
                await running

    async def drop(self, missed):
        """Cut the link, and wait until it is back."""
        streams = self.server.commands.count("END")
        self.server.hang_up()
        self.server.publish(missed)
        await until(lambda: self.server.commands.count("END") > streams)
        await asyncio.sleep(0)

    def coverage(self):
        return [row["coverage"] for row in self.site.rows()]


async def judged(daemon, elapsed_s):
    await until(lambda: (daemon.pipeline.shown["XX.CREST"]["time"] or "") >= slopes.at(elapsed_s))


@pytest.mark.parametrize(("protocol", "refused"), [(3, None), (3, TIME), (4, TIME)])
def test_nothing_is_lost_to_a_dropped_link_or_a_restart(tmp_path, caplog, protocol, refused):
    scene = Scene(tmp_path, protocol, refused)

    async def story():
        async with scene.daemon() as daemon:
            scene.server.publish(records(0, 400))
            await judged(daemon, 300)
            await scene.drop(records(400, 800))
            await judged(daemon, 600)
            await asyncio.sleep(0.1)
        scene.server.publish(records(800, 1200))
        async with scene.daemon() as daemon:
            await judged(daemon, 1200)
            assert daemon.status()["problems"] == []

    scene.play(story)
    assert scene.coverage() == [1, 1, 1, 1]
    starts = [c.split() for c in scene.server.commands if c.startswith(("TIME", "DATA "))]
    assert {len(words) for words in starts if words[0] == "DATA"} == (
        set() if refused is None else {2} if protocol == 3 else {2, 3}
    )
    if refused:  # the dropped link costs a minute or two again, and not the whole ring
        first = next(
            int(w[1], 16 if protocol == 3 else 10) for w in starts if w[0] == "DATA" and len(w) == 2
        )
        assert slopes.at_ns(240) < CREST[first - 1].end_ns < slopes.at_ns(400)
    assert not [r for r in caplog.records if not r.name.startswith("slopewatch")]


@pytest.mark.parametrize(
    ("refused", "cause"),
    [(r"TIME|DATA \S", "sequence numbers too"), (TIME, "no longer has those packets")],
)
def test_what_cannot_be_resumed_is_reported_as_a_gap(tmp_path, caplog, refused, cause):
    scene = Scene(tmp_path, 3, refused)

    async def story():
        async with scene.daemon() as daemon:
            scene.server.publish(records(0, 400))
            await judged(daemon, 300)
            if refused == TIME:  # the server restarts with an empty ring, and counts afresh
                scene.server.hang_up()
                scene.server.records.clear()
            await scene.drop([] if refused == TIME else records(400, 600))
            scene.server.publish(records(600, 1200))
            await judged(daemon, 1200)
            (problem,) = daemon.status()["problems"]
            assert "XX.CREST has a gap of" in problem
            assert "from 2026-03-01 00:06 UTC: the server refuses time windows, and" in problem
            assert problem.endswith(cause)
            assert problem in caplog.messages

    scene.play(story)
    assert scene.coverage()[-1] == 1


def test_a_server_that_counts_afresh_is_asked_for_its_oldest_packets(tmp_path):
    scene = Scene(tmp_path, 3, TIME)

    async def story():
        async with scene.daemon() as daemon:
            scene.server.publish(records(0, 400))
            await judged(daemon, 300)
            scene.server.hang_up()
            scene.server.records.clear()
            await scene.drop(records(400, 1200))
            await judged(daemon, 1200)
            assert daemon.status()["problems"] == []

    scene.play(story)
    assert scene.coverage() == [1, 1, 1, 1]


def test_a_number_that_the_server_has_not_reached_is_given_up(tmp_path):
    scene = Scene(tmp_path, 4, TIME, timeout_s=0.5)

    async def story():
        async with scene.daemon() as daemon:
            scene.server.publish(records(0, 400))
            await judged(daemon, 300)
            scene.server.hang_up()
            scene.server.records.clear()
            scene.server.commands.clear()
            await until(lambda: scene.server.commands[-2:] == ["DATA", "END"])

    scene.play(story)
    numbers = [int(c[5:]) for c in scene.server.commands if c.removeprefix("DATA ").isdigit()]
    assert numbers[0] == numbers[1] > numbers[2] == 0


@pytest.mark.parametrize("protocol", [3, 4])
def test_refusals_are_named_and_cost_the_other_stations_nothing(tmp_path, caplog, protocol):
    caplog.set_level(logging.INFO)
    stations = {"XX.BASE": {}, "XX.CREST": {"channels": "BH?", "temperature": {"channel": "LKO"}}}
    refused = r"STATION.*BASE|SELECT.*B_?H|USERAGENT"
    scene = Scene(tmp_path, protocol, refused, stations, start="2026-01-01T00:00:00Z")
    scene.server.publish(served(slopes.between(WHOLE, 0, 300)))

    async def story():
        async with scene.daemon() as daemon:
            await judged(daemon, 300)
            (problem,) = daemon.status()["problems"]
            assert "the server refuses the station XX.BASE (ERROR" in problem
            assert "at XX.CREST the server refuses the selector BH? (ERROR" in problem
            assert daemon.status()["stations"]["XX.BASE"]["note"] in problem
            scene.server.refused = None
            await until(lambda: daemon.pipeline.shown["XX.BASE"]["time"])
            assert daemon.status()["problems"] == []

    scene.play(story)
    assert not [r for r in caplog.records if not r.name.startswith("slopewatch")]


def test_a_bookmark_never_lies_after_a_packet_that_is_needed():
    """Even where channels come one after another, and one packet is dated in the future."""
    ends_ns = [second * SECOND_NS for _ in "ZNE" for second in range(10, 900, 10)]
    ends_ns[5] = time.time_ns() + DAY_NS
    marks = Bookmarks()
    marks.begin(Bookmark(0, 0, 0))
    for sequence, end_ns in enumerate(ends_ns):
        marks.note(sequence, end_ns - 10 * SECOND_NS, end_ns)
    for start_s in range(0, 900, 7):
        skipped = ends_ns[: marks.at(start_s * SECOND_NS).sequence]
        latest_s = max((ns for ns in skipped if ns < DAY_NS), default=0) / SECOND_NS
        assert start_s - 70 <= latest_s <= start_s
