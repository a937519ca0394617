"""Ground motion that is known at every instant, and digitizers that record it."""

from dataclasses import replace

import numpy as np

from slopewatch.acquisition.buffer.calibration import Calibrations
from slopewatch.acquisition.buffer.orientation import to_window
from slopewatch.acquisition.buffer.spool import Spool
from slopewatch.acquisition.buffer.station import StationBuffer
from slopewatch.config.model import Config
from slopewatch.model.records import Packet
from slopewatch.model.times import DAY_NS, SECOND_NS, from_iso

STATION = "XX.CREST"
START_NS = from_iso("2026-01-01")
TONES_HZ = (1.3, 4.7, 14.9)
AMPLITUDE = 100_000


def motion(component, seconds):
    """Each of Z, N and E has the same tones at its own phases."""
    row = "ZNE".index(component) + 1
    return AMPLITUDE * sum(np.sin(2 * np.pi * hz * seconds + row * hz) for hz in TONES_HZ)


def along(azimuth_deg, seconds):
    azimuth = np.radians(azimuth_deg)
    return np.cos(azimuth) * motion("N", seconds) + np.sin(azimuth) * motion("E", seconds)


def trace(channel, start_s=0.0, stop_s=180.0, rate_hz=100.0, signal=None):
    seconds = start_s + np.arange(round((stop_s - start_s) * rate_hz)) / rate_hz
    values = signal(seconds) if signal else motion(channel[-1], seconds)
    start_ns = START_NS + round(start_s * SECOND_NS)
    return Packet(STATION, channel, start_ns, rate_hz, np.rint(values).astype(np.int32))


def traces(band="HH", **options):
    return [trace(band + component, **options) for component in "ZNE"]


def part(packet, first, stop):
    start_ns = packet.start_ns + round(first * SECOND_NS / packet.sample_rate_hz)
    return replace(packet, start_ns=start_ns, samples=packet.samples[first:stop])


def chopped(packets, count=230):
    """Short packets in the order in which a digitizer finishes them."""
    parts = (part(p, i, i + count) for p in packets for i in range(0, len(p.samples), count))
    return sorted(parts, key=lambda packet: packet.start_ns)


def shifted(packet, seconds):
    return replace(packet, start_ns=packet.start_ns + round(seconds * SECOND_NS))


def config_of(reorder_s=20, **station):
    analysis = {"window_s": 60, "step_s": 30}
    return Config(stations={STATION: station}, analysis=analysis, waits={"reorder_s": reorder_s})


class Station:
    """A buffer that is emptied after every packet, as the daemon does."""

    def __init__(self, config=None, measured_ns=None, spool=None):
        self.config = config or config_of()
        self.buffer = StationBuffer(STATION, self.config, spool or Spool(), measured_ns)
        self.windows = {}  # by their end, in seconds
        self._calibrations = Calibrations(STATION, self.config.stations[STATION])

    def feed(self, packets):
        for packet in packets:
            self.buffer.add(packet)
            self._drain()
        return self

    def give_up(self, before_s=DAY_NS // SECOND_NS):
        self.buffer.give_up_before(START_NS + before_s * SECOND_NS)
        self._drain()
        return self

    def _drain(self):
        while cut := self.buffer.next_window():
            end_s = (cut.end_ns - START_NS) // SECOND_NS
            assert end_s > max(self.windows, default=-np.inf)
            self.windows[end_s] = to_window(cut, self._calibrations.of(cut))


def windows_of(packets, **station):
    return Station(config_of(**station)).feed(packets).windows


def seconds_of(window, phase_s=0.0):
    start_s = (window.start_ns - START_NS) / SECOND_NS
    return start_s + phase_s + np.arange(window.samples.shape[1]) / window.sample_rate_hz


def error_of(window, phase_s=0.0):
    """The largest error as a share of one tone's amplitude, away from the window's tapered ends."""
    seconds = seconds_of(window, phase_s)
    truth = np.array([motion(component, seconds) for component in "ZNE"])
    return np.nanmax(np.abs(window.samples - truth)[:, 16:-16]) / AMPLITUDE


def holes_of(window, row):
    """The (start, stop) in seconds of each stretch without samples."""
    edges = np.flatnonzero(np.diff(np.isnan(window.samples[row]), prepend=False, append=False))
    seconds = seconds_of(window)[0] + edges / window.sample_rate_hz
    return [tuple(pair) for pair in np.round(seconds, 3).reshape(-1, 2).tolist()]


def assert_identical(windows, expected):
    assert list(windows) == list(expected)
    for window, other in zip(windows.values(), expected.values(), strict=True):
        assert window.samples.tobytes() == other.samples.tobytes()
        assert window.recorded.tobytes() == other.recorded.tobytes()
        assert window.timing_faults == other.timing_faults
