import numpy as np
import pytest

from slopewatch.daemon.recent import RecentPackets
from slopewatch.daemon.web.seismograms import seismograms
from slopewatch.model.records import Packet
from slopewatch.model.times import DAY_NS, SECOND_NS
from tests.reports.journals import START_NS
from tests.web.statuses import live_config


@pytest.fixture
def recent(tmp_path):
    return RecentPackets(live_config(tmp_path, {"XX.A": {}}))


def ten_seconds(channel, start_s, level=0, station="XX.A"):
    samples = np.resize(np.int32([level - 3, level + 3]), 200)
    return Packet(station, channel, START_NS + start_s * SECOND_NS, 20, samples)


def test_a_lone_spike_and_a_gap_show_at_their_times(recent):
    for start_s in range(0, 1000, 10):
        for channel in ("HHE", "HHZ", "HHN"):
            packet = ten_seconds(channel, start_s, level=2**31 - 400)
            packet.samples[100] += 300 * (start_s == 900)
            if start_s != 800:
                recent.add(packet)
    assert [len(packets) for packets in recent.of("XX.A")] == [30] * 3
    drawn = seismograms(recent.of("XX.A"))
    assert drawn["start_ms"] == START_NS // 10**6 + 700_000
    assert [channel["name"] for channel in drawn["channels"]] == ["HHZ", "HHN", "HHE"]
    vertical = drawn["channels"][0]
    assert (vertical["mean"] - 2**31, vertical["peak"]) == pytest.approx((-400, 297), abs=0.1)
    assert np.flatnonzero(np.isnan(vertical["lows"])).tolist() == list(range(200, 220))
    assert np.flatnonzero(vertical["highs"] > 1).tolist() == [410]


def test_a_misdated_packet_and_a_dead_channel_hide_nothing_else(recent):
    recent.add(ten_seconds("HHN", -DAY_NS // SECOND_NS))
    for start_s in (0, 10**8, 10):
        recent.add(ten_seconds("HHZ", start_s))
    vertical, north = seismograms(recent.of("XX.A"))["channels"]
    assert np.isfinite(vertical["lows"]).sum() == 40
    assert (north["peak"], north["last_ms"]) == (None, (START_NS - DAY_NS) // 10**6 + 10_000)


def test_only_a_few_seismic_channels_of_listed_stations_are_held(recent):
    recent.add(ten_seconds("HHZ", 0, station="XX.OTHER"))
    recent.add(Packet("XX.A", "LKO", START_NS, 1, np.zeros(10)))
    assert recent.of("XX.A") == recent.of("XX.OTHER") == []
    for number in range(50):
        recent.add(ten_seconds("HHZ", number))
        recent.add(ten_seconds(f"{number:02}Z", 0))
    channels = [packets[0].channel for packets in recent.of("XX.A")]
    assert len(channels) == 6
    assert "HHZ" in channels
