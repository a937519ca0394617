"""Each framing through `slopewatch run` on a pseudo-terminal that is unplugged half way."""

import contextlib
import time

import numpy as np
import pytest

from slopewatch.model.records import Measurement
from slopewatch.model.times import SECOND_NS
from tests.files.samples import records_of
from tests.serial.devices import gcf_block, gcf_frame, text_lines
from tests.serial.ports import Cable
from tests.streams.ground import chopped
from tests.support import slopes
from tests.support.daemon import Site

GARBAGE = b"\r\n" + np.random.default_rng(0).bytes(3000) + b"\r\n"
TEXT = {"sample_rate_hz": 20, "columns": ["BHE", "time", "BHZ", "BHN"], "timestamps": "unix_ms"}


def send_gcf(cable, packets):
    for number, packet in enumerate(chopped(packets, 200)):
        cable.send_gcf(gcf_frame(gcf_block(packet, 3), number))


def send_miniseed(cable, packets):
    cable.send(b"".join(records_of(chopped(packets, 200))))


def send_text(cable, packets):
    for first in range(0, len(packets), 3):
        vertical, north, east = (packet.samples for packet in packets[first : first + 3])
        stamps = packets[first].start_ns // 10**6 + 50 * np.arange(vertical.size)
        rows = zip(east, stamps, vertical, north, strict=True)
        cable.send(b"".join(text_lines(rows, "{} {} {} {}\r\n")))


DEVICES = {
    "XX.GCF": (send_gcf, {"format": "gcf"}),
    "XX.MSEED": (send_miniseed, {"format": "miniseed"}),
    "XX.TEXT": (send_text, {"format": "text", **TEXT}),
}


def source(cable, station, **keys):
    return {"type": "serial", "device": cable.path, "station": station, **keys}


def send_all(cables, packets):
    for name, (send, _) in DEVICES.items():
        cables[name].wait_until_opened()
        time.sleep(0.3)  # opening a port discards what it held
        cables[name].send(GARBAGE)
        send(cables[name], packets)


def test_every_framing_measures_the_same_block_before_and_after_an_unplug(tmp_path):
    whole = slopes.of(slopes.packets(1200, damaged_s=600), "XX.CREST")
    with contextlib.ExitStack() as stack:
        cables = {name: stack.enter_context(Cable(tmp_path / name)) for name in DEVICES}
        site = Site(
            tmp_path,
            sources=[source(cables[name], name, **keys) for name, (_, keys) in DEVICES.items()],
            stations={name: {} for name in DEVICES},
            analysis=slopes.ANALYSIS,
            waits={"reorder_s": 10},
        )
        with site.start() as daemon:
            send_all(cables, slopes.between(whole, 0, 500))
            daemon.wait_until_judged(slopes.at(450))
            for cable in cables.values():
                cable.unplug()
            daemon.wait_for(lambda: daemon.log.count("is it plugged in?") >= 3)
            for cable in cables.values():
                cable.plug()
            send_all(cables, slopes.between(whole, 590, 1100))
            daemon.wait_until_judged(slopes.at(1050))
    for name in DEVICES:
        rows = {row["time"]: row for row in site.rows(name)}
        for end_s, frequency_hz, strike_deg in ((450, 4, 40), (1050, 3.5, 80)):
            row = rows[slopes.at(end_s)]
            assert row["coverage"] == 1
            assert row["strike_deg"] == pytest.approx(strike_deg, abs=3)
            (mode,) = (m for m in site.rows(name, modes=True) if m["time"] == row["time"])
            assert mode["frequency_hz"] == pytest.approx(frequency_hz, rel=0.01)
        assert rows[slopes.at(750)]["coverage"] == pytest.approx(0.7, abs=0.01)
    frequencies = [site.rows(name, modes=True)[-1]["frequency_hz"] for name in DEVICES]
    assert len(set(frequencies)) == 1


def test_a_device_with_no_clock_is_timed_by_the_host(tmp_path):
    """Its oscillator is 4 % fast, so taken at its word its 10 Hz would read as 9.6 Hz."""
    random = np.random.default_rng(0)
    analysis = {"window_s": 10, "step_s": 1, "fmin_hz": 5, "frequencies": 8, "min_coverage": 1}
    with Cable(tmp_path / "tty") as cable:
        site = Site(
            tmp_path,
            sources=[source(cable, "XX.TEXT", format="text", sample_rate_hz=100)],
            stations={"XX.TEXT": {}},
            analysis=analysis,
            waits={"reorder_s": 1},
        )
        with site.start() as daemon:
            cable.wait_until_opened()
            began_s, began_ns, count = time.monotonic(), time.time_ns(), 0

            def has_a_window():
                nonlocal count
                numbers = np.arange(count, count := int((time.monotonic() - began_s) * 104))
                tone = 9000 * np.sin(2 * np.pi * 10 * numbers / 104)
                rows = random.normal(0, 300, (numbers.size, 3)) + np.outer(tone, [0, 1, 0])
                cable.send(b"".join(text_lines(rows.astype(int))))
                return count > 1500 and any(row["coverage"] == 1 for row in site.rows())

            daemon.wait_for(has_a_window)
    with site.journal() as journal:
        # The first window may begin just before the first sample.
        windows = journal.series(Measurement, "XX.TEXT")
        end_ns, measurement = next(pair for pair in windows if pair[1].quality.coverage == 1)
    assert measurement.tones[0].frequency_hz == pytest.approx(10, rel=0.01)
    assert 9 < (end_ns - began_ns) / SECOND_NS < 30
