"""A line that gives nothing valid names the setting that is wrong, and no other."""

import asyncio

import numpy as np
import pytest

from slopewatch.acquisition.serial.diagnosis import SAMPLE_BYTES, why_invalid
from slopewatch.daemon import service
from slopewatch.daemon.service import open_daemon
from tests.files.samples import records_of
from tests.serial.devices import Host, source_of
from tests.serial.test_ports import PACKETS, SENT
from tests.support.daemon import Site
from tests.support.waiting import until

MS = 1_767_225_600_000
TIMED = ["time", "HHZ", "HHN", "HHE"]


def lines(form):
    return "".join(f"{form(number)}\r\n" for number in range(400)).encode()


def timed(kind, **keys):
    return {"columns": TIMED, "timestamps": kind, **keys}


@pytest.mark.parametrize(
    ("form", "keys", "words"),
    [
        (lambda n: "21.5,1,2,3", {}, "4 columns instead of 3, as in '21.5,1,2,3'; check columns"),
        (lambda n: "1|2|3", {}, "check columns and separator"),
        (lambda n: "A,2,3", {}, "a sample is not a number, as in 'A,2,3'; check columns"),
        (lambda n: f"{MS + 20 * n},1,2,3", timed("unix_ms"), "50 lines come per second, but"),
        (lambda n: f"{MS + 4 * n},1,2,3", timed("unix_ms"), "250 lines come per second, but"),
        (lambda n: f"{10_000 * n},1,2,3", timed("uptime_ms"), "the unit in timestamps"),
        (lambda n: f"{MS + 10 * n},1,2,3", timed("unix_s"), "out of range for unix_s"),
        (lambda n: f"{MS + 10 * n},1,2,3", timed("iso"), "check timestamps"),
        (lambda n: f"1,2,3,{MS + 10 * n}", timed("unix_ms"), "the place of `time` in columns"),
        (lambda n: f"1,2,3,{n}", timed("counter"), "check the order of columns"),
        (lambda n: f"{10 * n},1,2,3", timed("counter"), "goes up by 10 a line"),
        (lambda n: f"{MS // 1000 + n // 100},1,2,3", timed("unix_s"), "make that column `skip`"),
        (lambda n: f"# waiting for GPS, {n}", {}, "comments"),
    ],
)
def test_readable_lines_never_blame_the_baud_rate(form, keys, words):
    source = source_of("text", "/dev/ttyUSB0", **keys)
    assert not Host(source).read(lines(form)).finish().packets
    cause = why_invalid(source, lines(form))
    assert words in cause
    assert "baud" not in cause


@pytest.mark.parametrize(("sent", "kind"), [(a, b) for a in SENT for b in SENT if a != b])
def test_a_wrong_format_is_told_the_right_one(sent, kind):
    cause = why_invalid(source_of(kind), SENT[sent][-SAMPLE_BYTES - 77 : -77])
    assert cause.endswith(f"set format: {sent}")


@pytest.mark.parametrize("kind", SENT)
def test_noise_blames_the_baud_rate_where_it_is_set(kind):
    noise = np.random.default_rng(0).bytes(SAMPLE_BYTES)
    assert "check baud_rate" in why_invalid(source_of(kind, "/dev/ttyUSB0"), noise)
    assert "check the converter's baud rate" in why_invalid(source_of(kind), noise)


def test_a_new_station_is_silent_only_once_its_packets_stop(tmp_path, monkeypatch):
    """Its first window takes ten minutes, which is far longer than `silence_s`."""
    monkeypatch.setattr(service, "_TICK_S", 0.1)

    async def digitizer(reader, writer):
        for record in records_of(PACKETS)[:20]:
            writer.write(record)
            await asyncio.sleep(0.2)
        while_sending.set_result(daemon.status()["stations"]["XX.CREST"])
        await reader.read()
        writer.close()

    async def run():
        nonlocal daemon, while_sending
        while_sending = asyncio.get_running_loop().create_future()
        async with await asyncio.start_server(digitizer, "127.0.0.1", 0) as server:
            device = f"socket://127.0.0.1:{server.sockets[0].getsockname()[1]}"
            site = Site(
                tmp_path,
                sources=[{"type": "serial", "device": device, "format": "miniseed"}],
                stations={"XX.CREST": {}},
                analysis={"window_s": 600, "step_s": 1},
                alerts={"silence_s": 2},
            )
            with open_daemon(site.config) as daemon:
                running = asyncio.create_task(daemon.run(stop := asyncio.Event()))
                assert (await while_sending)["open_alerts"] == []
                await until(site.alerts)
                stop.set()
                await running
        return site.alerts()

    daemon = while_sending = None
    (alert,) = asyncio.run(run())
    assert alert.evidence["cause"] == "no packets come"
