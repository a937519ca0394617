"""`check` says what it will use for each channel, and live sources take `components`."""

import numpy as np
import pytest

from slopewatch.acquisition.files.reading import stream_packets
from tests.files.ringing import GALPERIN, MOTION, START, epoch, sensed, stationxml, stream
from tests.support.commands import run
from tests.support.daemon import Site
from tests.support.seedlink import served

TURNED = [(0, -90), (40, 0), (130, 0)]
NODE = {"components": ["DP4", "DP2", "DP3"], "azimuth_deg": 40}


def checked(site, status=0):
    """The lines of `check` about stations and sources, by name."""
    ran = run("check", site.path)
    assert ran.status == status, ran.out
    return dict(line[8:].split(": ", 1) for line in ran.out.splitlines())


def test_each_channels_direction_and_gain_with_their_origin(tmp_path):
    old = epoch("HHZ HH1 HH2", TURNED, start_date=START - 1e8)
    new = epoch("HHZ HH1 HH2", [(0, 90), (115, 0), (25, 0)], [2, 3, 4], "nm/s", start_date=START)
    stationxml(tmp_path / "a.xml", old + new)
    stations = {
        "XX.CREST": {"stationxml": "a.xml", "reference": "XX.BASE"},
        "XX.BASE": {"components": ["DP4", "DP2", "DP3"]},
        "XX.TOE": {"channels": "HN?", "gain": 1000, "azimuth_deg": 30, "reversed": ["E"]},
    }
    lines = checked(Site(tmp_path, stations=stations))
    at_5_hz = "counts per m/s at 5 Hz"
    assert [lines[f"XX.CREST {code}"] for code in ("HHZ", "HH1", "HH2")] == [
        f"vertical, by StationXML, inverted; 2e+09 {at_5_hz}, by StationXML",
        f"azimuth 115°, by StationXML; 3e+09 {at_5_hz}, by StationXML",
        f"azimuth 25°, by StationXML; 4e+09 {at_5_hz}, by StationXML",
    ]
    assert "epochs overlap: the one from 2024-03-05" in lines["XX.CREST sensor"]
    assert "no strikes until `azimuth_deg` is given; no response" in lines["XX.BASE DP2"]
    assert lines["XX.TOE HNE"].startswith(
        f"azimuth 120°, by `azimuth_deg`, inverted; {1000 * 2 * np.pi * 5:.4g} {at_5_hz}, by `gain`"
    )
    assert "in m/s and its reference in counts of a geophone" in lines["XX.CREST reference"]


def test_a_servers_channels_show_unlike_sensors_and_missing_dips(tmp_path, seedlink):
    short = MOTION[:, :400]
    traces = stream(rows=short) + stream("HNZ HNN HNE", short, station="BASE")
    traces += stream("HHU HHV HHW", short, station="TOE")
    seedlink.publish(served(stream_packets(traces)))
    stations = {"XX.CREST": {"reference": "XX.BASE"}, "XX.BASE": {}, "XX.TOE": {}}
    lines = checked(Site(tmp_path, stations=stations, sources=[seedlink.source()]), status=1)
    assert lines["XX.BASE HNN"] == "azimuth 0°, by its code; no response, so counts of acceleration"
    assert "in counts and its reference in counts of acceleration" in lines["XX.CREST reference"]
    assert "the dips of HHU, HHV, HHW are unknown" in lines["XX.TOE sensor"]


def test_oblique_axes_show_their_dips(tmp_path):
    stationxml(tmp_path / "a.xml", epoch("HHU HHV HHW", GALPERIN))
    lines = checked(Site(tmp_path, stations={"XX.CREST": {"stationxml": "a.xml"}}))
    assert lines["XX.CREST HHV"].startswith("azimuth 30°, dip -35.26°, by StationXML")


def test_components_over_seedlink(tmp_path, seedlink):
    traces = stream("DP4 DP2 DP3", sensed(TURNED)) + stream("DP1", MOTION[:1])
    seedlink.publish(served(stream_packets(traces)))
    analysis = {"window_s": 300, "step_s": 300, "fmin_hz": 1, "frequencies": 32}
    keys = {"sources": [seedlink.source()], "analysis": analysis}
    wrong = Site(tmp_path, stations={"XX.CREST": {"components": "DP4 DP2 DP9"}}, **keys)
    assert "no three-component set DP4/DP2/DP9" in str(checked(wrong, status=1))
    site = Site(tmp_path, stations={"XX.CREST": NODE}, **keys)
    lines = checked(site)
    assert lines["XX.CREST DP4"].startswith("vertical, by `components`")
    assert lines["XX.CREST DP3"].startswith("azimuth 130°, by `azimuth_deg`")
    with site.start() as daemon:
        daemon.wait_for(lambda: site.rows(modes=True))
    (mode,) = site.rows(modes=True)
    assert (mode["frequency_hz"], mode["strike_deg"]) == pytest.approx((3.2, 60), rel=0.025)
