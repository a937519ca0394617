"""Stories that touch nothing but commands, a config and samples, as a user does."""

import copy
import math
import shutil
import zlib
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import obspy
import yaml
from scipy import fft

from tests.support.commands import run

SITE, REFERENCE = "XX.CREST", "XX.BASE"
BOTH = (SITE, REFERENCE)
START = obspy.UTCDateTime("2026-03-01")
RATE_HZ, CHUNK_S = 20, 300
QUICK = {
    "stations": {SITE: {"reference": REFERENCE}, REFERENCE: {}},
    "analysis": {"window_s": 300, "step_s": 300, "fmin_hz": 1, "frequencies": 24},
    "alerts": {"learning_h": 1},
}
EDITS = {  # of the config, and of the ground
    "smoothing": ({"analysis": {"hvsr": {"smoothing": 20}}}, {}),
    "frequencies": ({"analysis": {"frequencies": 32, "fmin_hz": 1.5}}, {}),
    "window": ({"analysis": {"window_s": 600}}, {}),
    "gain": ({"stations": {SITE: {"gain": 3e9}, REFERENCE: {"gain": 1e9}}}, {}),
    "gain at the site": ({"stations": {SITE: {"gain": 3e9}}}, {}),
    "gain at the reference": ({"stations": {REFERENCE: {"gain": 1e9}}}, {}),
    "azimuth": ({"stations": {SITE: {"azimuth_deg": 30}}}, {}),
    "no reference": ({"stations": {SITE: {"reference": None}}}, {}),
    "made a reference": (
        {"stations": {SITE: {"reference": None}, REFERENCE: {"reference": SITE}}},
        {},
    ),
    "channel codes": ({}, {"channels": "SH", "gain": 4}),
}
SLOPE_KINDS = {
    "resonance_shift",
    "directivity_change",
    "amplification_change",
    "velocity_change",
    "sensor_moved",
}


class Line(NamedTuple):
    """A source's spectral line. With no damping it is a machine's pure tone."""

    frequency_hz: float
    stations: tuple = BOTH
    damping: float | None = None
    size: float = 3.0
    strike_deg: float = 110


@dataclass(frozen=True, kw_only=True)
class Ground:
    """What is true for a while. Each block is a frequency, a strike and perhaps a damping."""

    blocks: tuple = ((4.0, 40),)
    lines: tuple = ()
    sensor_turn_deg: float = 0
    gain: float = 1
    channels: str = "BH"
    stations: tuple = BOTH
    names: tuple = BOTH  # under which the two are recorded
    air_c: object = None  # of the hour; each degree above 10 °C lifts the blocks by 0.2 %
    microseism: bool = False


def resonance(frequency_hz, damping, at_hz):
    tuning = at_hz / frequency_hz
    return tuning**2 / (1 - tuning**2 + 2j * damping * tuning)


def along(strike_deg):
    return np.array([0, math.cos(math.radians(strike_deg)), math.sin(math.radians(strike_deg))])


@lru_cache(maxsize=32)
def _white(seed, name, chunk):
    random = np.random.default_rng([seed, zlib.crc32(name.encode()), chunk])
    return random.normal(size=(3, CHUNK_S * RATE_HZ))


@lru_cache(maxsize=768)  # most stories share their seed and their first hours
def _noise(seed, name, chunk):
    return fft.rfft(np.hstack([_white(seed, name, chunk), _white(seed, name, chunk + 1)]))


def motion(ground, chunk, seed):
    """Z, N and E at the stations. Each chunk is the end of a longer record, so it rings on."""
    count = CHUNK_S * RATE_HZ
    at_hz = fft.rfftfreq(2 * count, 1 / RATE_HZ)

    def noise(name):
        return _noise(seed, name, chunk)

    spectra, bedrock = {}, noise("bedrock") * (1 + 10 * ground.microseism * (at_hz < 0.7))
    lift = 1 + 0.002 * (ground.air_c(chunk * CHUNK_S / 3600) - 10) if ground.air_c else 1
    for station in {SITE, *ground.stations}:
        base = bedrock.copy()
        lines = [line for line in ground.lines if station in line.stations]
        for line in (line for line in lines if line.damping):
            peak = (
                2
                * line.damping
                / (1 - (t := at_hz / line.frequency_hz) ** 2 + 2j * line.damping * t)
            )
            base += np.outer(along(line.strike_deg), 3 * line.size * peak * noise(f"{line}")[0])
        spectra[station] = base + 0.3 * noise(station)
        blocks = ground.blocks if station == SITE else ()
        for frequency_hz, strike_deg, damping in ((*block, 0.03)[:3] for block in blocks):
            sway = along(strike_deg) @ base * resonance(lift * frequency_hz, damping, at_hz)
            spectra[station] += np.outer(along(strike_deg), sway)
    samples = {station: fft.irfft(spectrum)[:, count:] for station, spectrum in spectra.items()}
    time_s = chunk * CHUNK_S + np.arange(count) / RATE_HZ
    for line in (line for line in ground.lines if not line.damping):
        tone = line.size * np.sin(2 * np.pi * line.frequency_hz * time_s)
        for station in samples.keys() & line.stations:
            samples[station] += np.outer(along(line.strike_deg), tone)
    axes = [[1, 0, 0], along(ground.sensor_turn_deg), along(ground.sensor_turn_deg + 90)]
    samples[SITE] = ground.gain * np.array(axes) @ samples[SITE]
    return samples


def merged(old, new):
    """Nested keys. None deletes one."""
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return new
    both = old | {key: merged(old.get(key), value) for key, value in new.items()}
    return {key: value for key, value in both.items() if value is not None}


class Story:
    def __init__(self, folder, ground=None, seed=0, **keys):
        folder.mkdir(parents=True, exist_ok=True)
        self.folder, self.ground, self.seed, self.chunk = folder, ground or Ground(), seed, 0
        self.keys = {"data_dir": "data", "workers": 1, **QUICK}
        self.configure(**keys)

    @property
    def path(self):
        return self.folder / "slopewatch.yaml"

    @property
    def now(self):
        return START + self.chunk * CHUNK_S

    def copy_to(self, folder):
        twin = copy.copy(self)
        twin.keys = copy.deepcopy(self.keys)
        twin.folder = shutil.copytree(self.folder, folder, dirs_exist_ok=True)
        return twin

    def configure(self, **changes):
        self.keys = merged(self.keys, changes)
        self.path.write_text(yaml.safe_dump({"http": None} | self.keys))

    def record(self, hours, spoil=None, **changes):
        """The next hours as a stream. The changes to the ground last."""
        self.ground = ground = replace(self.ground, **changes)
        chunks = range(self.chunk, self.chunk + round(hours * 3600 / CHUNK_S))
        parts, stream = [motion(ground, chunk, self.seed) for chunk in chunks], obspy.Stream()
        for station, name in zip(BOTH, ground.names, strict=True):
            if station not in ground.stations:
                continue
            samples = np.hstack([part[station] for part in parts])
            samples = spoil(samples, station) if spoil else samples
            for component, row in zip("ZNE", samples, strict=True):
                header = {"sampling_rate": RATE_HZ, "starttime": self.now}
                trace = obspy.Trace(np.rint(200 * row).astype(np.int32), header)
                trace.id = f"{name}..{ground.channels if station == SITE else 'BH'}{component}"
                stream.append(trace)
        self.chunk = chunks.stop
        return stream

    def replay(self, hours, spoil=None, status=0, **changes):
        """Record and replay the next hours. Returns the alerts' transitions in them."""
        known = self.alerts() if (self.folder / "data").exists() else []
        self.record(hours, spoil, **changes).write(self.folder / "next.mseed", "MSEED")
        self.command("replay", self.folder / "next.mseed", status=status)
        return [alert for alert in self.alerts() if alert not in known]

    def thin_out(self):
        """From now on take one window in three, for a story in which hours count, not windows."""
        self.configure(analysis={"step_s": 3 * CHUNK_S})

    def pause(self, hours):
        self.chunk += round(hours * 3600 / CHUNK_S)

    def command(self, name, *arguments, status=0):
        ran = run(name, self.path, *arguments)
        assert ran.status == status, ran.out + ran.err
        return ran

    def alerts(self):
        return self.command("alerts", "--json").json

    def status(self):
        return self.command("status", "--json").json

    def state(self, station=SITE):
        return self.status()["stations"][station]

    def rows(self, station=SITE):
        return self.command("export", "--json", "--station", station).json

    def open_alerts(self, kind, station=SITE):
        return [alert for alert in self.state(station)["open_alerts"] if alert["kind"] == kind]


def waking(alerts):
    """The transitions of slope alerts that wake somebody, as kind and severity."""
    return {
        (alert["kind"], alert["severity"])
        for alert in alerts
        if alert["kind"] in SLOPE_KINDS and alert["severity"] != "info"
        if alert["state"] != "cleared"
    }


def minutes_after(alert, moment):
    return (obspy.UTCDateTime(alert["time"]) - moment) / 60
