"""`check` fails a config that would record nothing."""

import asyncio
import threading
import time
from dataclasses import replace

import pytest

from slopewatch.daemon.checks import run_checks
from slopewatch.model.records import Packet
from tests.serial.ports import Cable
from tests.serial.test_daemon import TEXT, send_text, source
from tests.support import slopes
from tests.support.daemon import Site
from tests.support.seedlink import served

CREST = slopes.of(slopes.packets(60), "XX.CREST")


def last_check(folder, source, name, station):
    site = Site(folder, sources=[source], stations={name: station})
    return asyncio.run(run_checks(site.config))[-1]


@pytest.mark.parametrize("protocol", [3, 4])
@pytest.mark.parametrize(
    ("name", "station", "fault"),
    [
        ("XX.CREST", {"temperature": {"channel": "LKO"}}, None),
        ("XX.TWO.10", {}, None),
        ("XX.CREST", {"channels": "EH?"}, 'no three-component set that matches "EH?" in XX.CREST'),
        ("XX.CREST", {"temperature": {"channel": "LK0"}}, "no temperature channel LK0"),
        ("XX.TWO", {}, "several three-component sets (XX.TWO.00 BH?, XX.TWO.10 BH?)"),
        ("XX.TWO.20", {}, "no three-component set in XX.TWO.00 BHE"),
    ],
)
def test_a_servers_channels(tmp_path, seedlink, protocol, name, station, fault):
    slow = [Packet("XX.CREST", code, 0, 1.0, CREST[0].samples) for code in ("LHZ", "LHN", "LHE")]
    two = [replace(packet, station=f"XX.TWO.{place}") for packet in CREST for place in ("00", "10")]
    seedlink.publish(served([*CREST, *slow, replace(slow[0], channel="LKO"), *two]))
    check = last_check(tmp_path, seedlink.source(protocol=protocol), name, station)
    assert check.passed == (fault is None)
    assert (fault or "has every station and channel") in check.detail


@pytest.mark.parametrize(
    ("station", "codes", "passed", "detail"),
    [
        ({"channels": "BH?"}, "BHE BHZ BHN", True, "sends XX.S BH? at 20 Hz"),
        ({"channels": "EH?"}, "BHE BHZ BHN", False, 'does not match channels "EH?"'),
        ({"components": ["DP4", "DP2", "DP3"]}, "DP3 DP4 DP2", True, "sends XX.S DP? at 20 Hz"),
    ],
)
def test_a_serial_devices_channels(tmp_path, station, codes, passed, detail):
    def send():
        cable.wait_until_opened()
        time.sleep(0.3)  # opening a port discards what it held
        for from_s in range(0, 20, 4):
            send_text(cable, slopes.between(CREST, from_s, from_s + 4))
            time.sleep(0.05)

    with Cable(tmp_path / "port") as cable:
        (device := threading.Thread(target=send)).start()
        keys = source(cable, "XX.S", format="text", **TEXT)
        east, *others = codes.split()
        check = last_check(tmp_path, keys | {"columns": [east, "time", *others]}, "XX.S", station)
        device.join()
    assert (check.passed, detail in check.detail) == (passed, True), check.detail
