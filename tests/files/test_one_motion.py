"""One motion, written in any way, gives its peak and strike or names a cause: no other number."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.files.ringing import (
    GALPERIN,
    RATE_HZ,
    analyzed,
    assert_refused,
    assert_same,
    each_written,
    epoch,
    pointed,
    saf,
    sensed,
    stationxml,
    stream,
    table,
    written,
)

# Each sensor's codes, and what the codes alone say of it.
LAYOUTS = {
    "HHZ HHN HHE": "north",
    "Z N E": "north",
    "U N E": "north",
    "UD2 NS2 EW2": "north",
    "EHZ EH1 EH2": "upright",
    "DPZ DPY DPX": "upright",
    "DP4 DP2 DP3": "nothing",
    "HHU HHV HHW": "oblique",
}
UNITS = {"M/S": 1, "m/sec": 1, "UM/S": 1e-6, "nm/s": 1e-9, "m s-1": 1, "m/s^2": 1, "gal": 0.01}
UNITS |= {"M/S**2": 1, "mm": 1e-3, "V": 1}
HAVE_HEADERS, ARE_TEXT = ("SAC", "SACXY", "GSE2"), ("SAF", "columns")


@dataclass
class Fieldwork:
    """How a motion was recorded and described. What the codes do not tell is told elsewhere."""

    kind: str
    codes: str
    order: list
    directions: list
    directions_in: str | None
    gains: list
    gains_in: str | None
    unit: str
    has_stages: bool
    is_named: bool


@st.composite
def fieldwork(draw, kind):
    codes = draw(st.sampled_from([c for c in LAYOUTS if kind not in ARE_TEXT or "4" not in c]))
    keeps_codes = kind == "MSEED" or not (kind in ARE_TEXT or codes.startswith("UD"))
    places = ["header"] * (kind in HAVE_HEADERS) + ["stationxml"] * keeps_codes + [None]
    layout, gains_in = LAYOUTS[codes], draw(st.sampled_from(places))
    directions_in = draw(st.sampled_from(places + ["config"] * (layout != "oblique")))
    turn_deg = 0 if layout == "north" and not directions_in else draw(st.integers(0, 359))
    second_deg, dip_deg = 90, -90
    if directions_in in ("stationxml", "header"):
        second_deg = draw(st.sampled_from([90, -90, 80]))
        dip_deg = draw(st.sampled_from([-90, 90, -78]))
    directions = [(0, dip_deg), (0, 0), (second_deg, 0)] if layout != "oblique" else GALPERIN
    return Fieldwork(
        kind=kind,
        codes=codes,
        order=draw(st.permutations(range(3))),
        directions=[((azimuth + turn_deg) % 360, dip) for azimuth, dip in directions],
        directions_in=directions_in,
        gains=[draw(st.sampled_from([5, -1, 1, 40, -2])) if gains_in else 1 for _ in range(3)],
        gains_in=gains_in,
        unit=draw(st.sampled_from(list(UNITS))),
        has_stages=draw(st.booleans()),
        is_named=layout == "nothing" and draw(st.integers(0, 3)) > 0,
    )


def saved(folder, work):
    """Write the files, and return the arguments of `analyze` and the station's keys."""
    rows = sensed(work.directions) * np.c_[work.gains]
    labels = [work.codes.split()[row] for row in work.order]
    keys = {"azimuth_deg": work.directions[1][0]} if work.directions_in == "config" else {}
    if work.is_named:
        keys["components"] = f"[{work.codes.replace(' ', ',')}]"
    if work.kind == "SAF":
        return saf(folder / "a", labels, rows[work.order], STA_CODE="CREST"), keys
    if work.kind == "columns":
        header = f"Station: CREST\nfs = {RATE_HZ}\n{';'.join(labels)}"
        return table(folder / "a", header, rows[work.order], ";"), keys
    traces = stream(work.codes, rows)
    for trace, gain in zip(traces, work.gains, strict=True):
        trace.stats.calib = 1 / gain if work.gains_in == "header" else 1
    if work.directions_in == "header":
        pointed(traces, work.directions)
    if "stationxml" in (work.directions_in, work.gains_in):
        directions = work.directions if work.directions_in == "stationxml" else [(None, None)] * 3
        gains = 1e6 * UNITS[work.unit] * np.array(work.gains)
        channels = epoch(work.codes, directions, gains, work.unit, stages=work.has_stages)
        for channel in channels if work.gains_in == "header" else ():
            channel.response = None
        keys["stationxml"] = stationxml(folder / "a.xml", channels[::-1])
    traces.traces = [traces[row] for row in work.order]
    write = each_written if work.kind.startswith("SAC") else written
    return write(folder / "a", traces, work.kind), keys


@pytest.mark.parametrize("kind", ["MSEED", "SLIST", *HAVE_HEADERS, *ARE_TEXT])
@settings(max_examples=10)
@given(data=st.data())
def test_the_same_peak_and_strike_or_the_cause(plain, kind, data):
    work = data.draw(fieldwork(kind))
    with tempfile.TemporaryDirectory() as folder:
        path, keys = saved(Path(folder), work)
        ran = analyzed(path, **keys)
    layout = LAYOUTS[work.codes]
    if layout == "nothing" and not work.is_named:
        assert_refused(ran, "`components`")
    elif layout == "oblique" and not work.directions_in:
        assert_refused(ran, "dips", "`stationxml`")
    else:
        # Removing a response tilts the spectra within the smoothing window, and so moves H/V.
        assert_same(ran, plain, strike=layout == "north" or bool(work.directions_in), rel=0.02)
