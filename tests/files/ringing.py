"""One known motion, a block at 3.2 Hz along 60°, and how sensors and files hold it."""

import numpy as np
import obspy
import pytest
from obspy.core.inventory import (
    Channel,
    InstrumentSensitivity,
    Inventory,
    Network,
    Response,
    Station,
)

from slopewatch.simulation.slope import Block, ringing
from tests.support.commands import run

RATE_HZ, FREQUENCY_HZ, STRIKE_DEG = 20, 3.2, 60
START = obspy.UTCDateTime("2024-03-05T10:00:00")
MOTION = 300 * ringing([Block(FREQUENCY_HZ, STRIKE_DEG)], duration_s=300, sample_rate_hz=RATE_HZ)
UPRIGHT = [(0, -90), (0, 0), (90, 0)]  # each channel's azimuth and dip
GALPERIN = [(azimuth_deg, -35.26) for azimuth_deg in (270, 30, 150)]
_SETTINGS = ["--set", "analysis.fmin_hz=1", "--set", "analysis.frequencies=32"]


def sensed(directions, motion=MOTION):
    """What channels with these azimuths and dips feel."""
    azimuths, dips = np.radians(directions).T
    up, north, east = motion
    level = np.outer(np.cos(azimuths), north) + np.outer(np.sin(azimuths), east)
    return np.cos(dips)[:, None] * level - np.outer(np.sin(dips), up)


def stream(codes="HHZ HHN HHE", rows=MOTION, dtype="i4", **stats):
    shared = {"network": "XX", "station": "CREST", "starttime": START, "sampling_rate": RATE_HZ}
    counts = np.rint(rows) if dtype == "i4" else np.asarray(rows)
    return obspy.Stream(
        obspy.Trace(row.astype(dtype), shared | stats | {"channel": code.strip("_")})
        for code, row in zip(codes.split(), counts, strict=True)
    )


def written(path, traces, kind="MSEED", **options):
    traces.write(str(path), kind, **options)
    return path


def each_written(folder, traces, kind="SAC", **options):
    folder.mkdir(exist_ok=True)
    for number, trace in enumerate(traces):
        written(folder / f"{number}.{kind}", trace, kind, **options)
    return folder


def pointed(traces, directions):
    """Put azimuths and dips into the headers of SAC and GSE2."""
    for trace, (azimuth_deg, dip_deg) in zip(traces, directions, strict=True):
        trace.stats.sac = {"cmpaz": azimuth_deg, "cmpinc": dip_deg + 90}
        trace.stats.sac["scale"] = trace.stats.calib  # ObsPy writes it only into a new header
        trace.stats.gse2 = {"hang": azimuth_deg, "vang": dip_deg + 90}
    return traces


def table(path, header, rows=MOTION, mark="\t"):
    np.savetxt(path, np.rint(rows).T, "%d", mark, header=header, comments="")
    return path


def saf(path, labels, rows=MOTION, **keys):
    keys = {"SAMP_FREQ": RATE_HZ, "START_TIME": "2024 03 05 10 00 00.000"} | keys
    keys |= {f"CH{column}_ID": label for column, label in enumerate(labels)}
    lines = (f"{key} = {value}" for key, value in keys.items())
    return table(path, "\n".join(["SESAME ASCII data format (saf) v. 1", *lines, "####--"]), rows)


def epoch(codes="HHZ HHN HHE", directions=UPRIGHT, gains=(1e9,) * 3, unit="M/S", **keys):
    """A StationXML's channels. With `stages`, each has its gain as a stage too."""
    location, has_stages = keys.pop("location", ""), keys.pop("stages", False)
    channels = []
    for code, (azimuth, dip), gain in zip(codes.split(), directions, gains, strict=True):
        response = Response.from_paz([], [], gain, 1, "M/S", "COUNTS") if has_stages else Response()
        response.instrument_sensitivity = InstrumentSensitivity(gain, 1, unit, "COUNTS")
        for stage in response.response_stages:
            stage.input_units = unit
        angles = {"azimuth": azimuth, "dip": dip}
        channels.append(Channel(code, location, 0, 0, 0, 0, response=response, **angles, **keys))
    return channels


def stationxml(path, channels):
    Inventory([Network("XX", [Station("CREST", 0, 0, 0, channels)])]).write(path, "STATIONXML")
    return path


def analyzed(*arguments, **station):
    keys = (
        part for key, v in station.items() for part in ("--set", f"stations.XX.CREST.{key}={v}")
    )
    return run("analyze", *arguments, *keys, *_SETTINGS, "--json")


def strike_of(ran):
    return ran.json["modes"][0]["strike_deg"]


def assert_same(ran, expected, strike=True, rel=0.003):
    """The peak, the mode and, unless north is unknown, its strike are those of another run."""
    found, wanted = ran.json, expected.json
    for part, key in (("hvsr", "f0_hz"), ("hvsr", "amplitude"), ("quality", "coverage")):
        assert found[part][key] == pytest.approx(wanted[part][key], rel=rel), key
    assert found["modes"][0]["frequency_hz"] == pytest.approx(FREQUENCY_HZ, rel=0.02)
    if strike:
        assert strike_of(ran) == pytest.approx(strike_of(expected), abs=0.3)
    else:
        assert (strike_of(ran), found["hvsr"]["azimuth_deg"]) == (None, None)
        assert "orientation" in found["absent"]["azimuths"]


def assert_refused(ran, *causes):
    assert (ran.status, ran.out) == (2, "")
    for cause in causes:
        assert cause in ran.err
