"""Channels are found by their codes or by `components`, or the true obstacle is named."""

import numpy as np
import obspy
import pytest

from slopewatch.simulation.earthquakes import Earthquake, earthquake_records
from slopewatch.simulation.records import write_miniseed
from slopewatch.simulation.slope import Block
from tests.files.ringing import (
    GALPERIN,
    MOTION,
    RATE_HZ,
    START,
    UPRIGHT,
    analyzed,
    assert_refused,
    assert_same,
    each_written,
    epoch,
    pointed,
    sensed,
    stationxml,
    stream,
    table,
    written,
)
from tests.support.commands import run
from tests.support.daemon import Site

TURNED = [(0, -90), (40, 0), (130, 0)]
SECONDS = np.arange(MOTION.shape[1]) / RATE_HZ
CITYSHARK = """Original file name: 03051000.001
Station serial number: 012
Channel number: 3
Starting date: 05.03.2024
Starting time: 10:00:00.000
Ending date: 05.03.2024
Ending time: 10:04:59.950
Sample rate: 20 Hz
Sample number: 6000
Conversion factor: 52428.8
Gain: 64
Latitude :   0  0.000
Maximum amplitude: 9000 / 131072"""
MINISHARK = """#Start date:\t05/03/2024
#Start time:\t10:00:00
#Sample rate (sps):\t20
#Sample number:\t6000
#Gain:\t64
#Conversion factor:\t6710886"""


@pytest.mark.parametrize("kind", ["MSEED", "SAC"])
@pytest.mark.parametrize("codes", ["Z N E", "U N E", "V N E", "hhz hhn hhe", "UD2 NS2 EW2"])
def test_codes_that_know_north(tmp_path, plain, kind, codes):
    ran = analyzed(each_written(tmp_path / "a", stream(codes), kind))
    assert_same(ran, plain, rel=1e-9)
    assert not ran.err


@pytest.mark.parametrize("kind", ["MSEED", "SAC"])
@pytest.mark.parametrize("codes", ["DNZ DNY DNX", "Z Y X", "Z 1 2", "HHZ HHR HHT"])
def test_codes_that_give_no_strike_until_north_is_known(tmp_path, plain, kind, codes):
    folder = each_written(tmp_path / "a", stream(codes, sensed(TURNED)), kind)
    assert_same(analyzed(folder), plain, strike=False)
    assert_same(analyzed(folder, azimuth_deg=40), plain)


@pytest.mark.parametrize("codes", ["DP4 DP2 DP3", "p0 p1 p2", "HH3 HH1 HH2", "HHZ HH2 HH3"])
def test_numbered_channels_need_components(tmp_path, plain, codes):
    path = written(tmp_path / "a", stream(codes, sensed(TURNED)))
    assert_refused(analyzed(path), *codes.split(), "`components`")
    named = codes.replace(" ", ",")
    assert_same(analyzed(path, "--components", named), plain, strike=False)
    assert_same(analyzed(path, components=f"[{named.upper()}]", azimuth_deg=40), plain)


def test_components_mend_swapped_cables(tmp_path, plain):
    path = written(tmp_path / "a", stream("HHZ HHE HHN"))
    ran = analyzed(path, "--components", "HHZ,HHE,HHN")
    assert_same(ran, plain)
    assert "takes HHZ, HHE, HHN for Z, N and E, against their codes" in ran.err


def test_components_serve_the_reference_only_if_it_has_them(tmp_path, crest):
    nodes = written(tmp_path / "a", stream("HH4 HH2 HH3", 2 * MOTION, station="NODE"))
    for base, factor in ((crest, 2), (nodes, 1)):
        ran = analyzed(nodes, "--reference", base, "--components", "HH4,HH2,HH3")
        assert ran.json["ratio"]["mean"] == pytest.approx(factor, rel=0.001)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("HHZ,HHN", "--components: give three channel codes"),
        ("HHZ,HHN,HHX", "only two components (HHN, HHZ), where HHZ, HHN, HHX are needed"),
    ],
)
def test_components_that_do_not_fit(crest, given, cause):
    assert_refused(analyzed(crest, "--components", given), cause)


def test_oblique_axes_are_rotated_by_their_dips(tmp_path, plain):
    codes, gains = "HHU HHV HHW", np.array([1e9, 2e9, 3e9])
    path = written(tmp_path / "a", stream(codes, sensed(GALPERIN) * gains[:, None] / 1e9))
    assert_refused(analyzed(path), "the dips of HHU, HHV, HHW are unknown", "stationxml")
    described = stationxml(tmp_path / "a.xml", epoch(codes, GALPERIN, gains))
    assert_same(analyzed(path, stationxml=described), plain, rel=0.02)
    in_sac = each_written(tmp_path / "sac", pointed(stream(codes, sensed(GALPERIN)), GALPERIN))
    assert_same(analyzed(in_sac), plain)
    level = stationxml(tmp_path / "a.xml", epoch(codes, [(0, 0), (120, 0), (240, 0)]))
    assert_refused(analyzed(path, stationxml=level), "lie nearly in one plane")


def test_z_n_e_go_before_the_raw_axes_beside_them(tmp_path, plain):
    both = stream() + stream("HHU HHV HHW", sensed(GALPERIN)) + stream("BHU BHV BHW")
    assert_same(analyzed(written(tmp_path / "a", both)), plain, rel=1e-9)


def test_one_letter_codes_find_their_stationxml_and_survive_separate(tmp_path, plain):
    path = written(tmp_path / "a", stream("Z N E", sensed(TURNED)))
    described = stationxml(tmp_path / "a.xml", epoch(directions=TURNED))
    assert_same(analyzed(path, stationxml=described), plain, rel=0.02)
    short = written(tmp_path / "b", stream("p0 p1 p2", MOTION[:, :600]))
    assert run("separate", short, "--components", "p0,p1,p2", "--out", tmp_path / "c").status == 0
    assert {one.stats.channel for one in obspy.read(tmp_path / "c")} == {"BHZ", "BH1", "BH2"}


def test_miniseed_with_no_codes_is_taken_in_order_aloud(tmp_path, plain):
    ran = analyzed(written(tmp_path / "a", stream("_ _ _")))
    assert_same(ran, plain)
    assert "taken as Z, N and E in that order" in ran.err


@pytest.mark.parametrize("kind", ["MSEED", "SAC"])
def test_messages_spell_codes_as_the_file_does(tmp_path, kind):
    folder = each_written(tmp_path / "a", stream("Z N", MOTION[:2]), kind)
    assert_refused(analyzed(folder), "only two components (N, Z)")


def test_a_component_at_another_rate_is_named(tmp_path):
    traces = stream(sampling_rate=40)
    traces[2].decimate(2, no_filter=True)
    ran = analyzed(written(tmp_path / "a", traces))
    assert_refused(ran, "150 s of HHE have a sample rate of 20 Hz, and the rest 40 Hz")


@pytest.mark.parametrize(
    ("key", "values", "cause"),
    [
        ("location", "123", "location codes differ (XX.CREST.1 HHZ, XX.CREST.2 HHN"),
        ("channel", ["EHZ", "HHN", "HHE"], "band or instrument codes differ"),
        ("starttime", [START, START, START + 3600], "HHE has 300 s from 2024-03-05T11:00:00Z"),
    ],
)
def test_what_keeps_components_apart_is_named(tmp_path, key, values, cause):
    traces = stream()
    for one, value in zip(traces, values, strict=True):
        one.stats[key] = value
    assert_refused(analyzed(written(tmp_path / "a", traces)), cause)


@pytest.mark.parametrize("date", ["2000-01-01", "2024-03-04", "2038-01-19"])
def test_a_few_misdated_seconds_are_left_out_aloud(tmp_path, plain, date):
    boot = stream(rows=MOTION[:, :200], starttime=obspy.UTCDateTime(date))
    ran = analyzed(written(tmp_path / "a", boot + stream()))
    assert_same(ran, plain, rel=1e-9)
    assert f"10 s from {date}T00:00:00Z" in ran.err


def test_recordings_years_apart_are_listed(tmp_path):
    both = stream() + stream(starttime=obspy.UTCDateTime(2020, 1, 1))
    ran = analyzed(written(tmp_path / "a", both))
    assert_refused(ran, "300 s from 2020-01-01T00:00:00Z, 300 s from 2024-03-05T10:00:00Z")


@pytest.mark.parametrize(("header", "calib"), [(CITYSHARK, 1 / 52428.8), (MINISHARK, 1 / 6710886)])
def test_cityshark_and_minishark(tmp_path, plain, header, calib):
    ran = analyzed(table(tmp_path / "240305_1000.001", header))
    assert_same(ran, plain, rel=1e-6)
    assert ran.json["start"] == "2024-03-05T10:00:00Z"
    assert ran.json["quality"]["rms"] == pytest.approx(plain.json["quality"]["rms"] * calib / 64)


def test_a_citysharks_sensors_are_its_locations(tmp_path, plain):
    path = table(tmp_path / "a", CITYSHARK, np.vstack([MOTION[::-1], MOTION]))
    assert_refused(analyzed(path), "XX.012.1 BH?, XX.012.2 BH?")
    assert_same(analyzed(path, "--set", "stations.XX.012.2.label=second"), plain)


def test_a_real_cityshark_gives_geopsys_peak(field_data):
    ran = run("analyze", field_data / "hard-inputs" / "cityshark", "--json")
    assert ran.json["hvsr"]["f0_hz"] == pytest.approx(0.861, rel=0.02)
    assert ran.json["start"] == "2017-06-26T09:33:08.632000Z"


def test_bare_columns_need_a_rate_and_may_be_numbered(tmp_path, plain):
    path = table(tmp_path / "a.txt", "")
    assert_refused(analyzed(path), "no sample rate; give --sample-rate-hz")
    ran = analyzed(path, "--sample-rate-hz", RATE_HZ)
    assert_same(ran, plain)
    assert "they are Z, N and E" in ran.err
    assert "dated from 1970" in ran.err
    assert_same(analyzed(path, "--sample-rate-hz", RATE_HZ, "--components", "EHZ,EHN,EHE"), plain)
    path = table(tmp_path / "b.txt", "Channel number: 3\nSample rate: 20 Hz", MOTION[[2, 0, 1]])
    assert_same(analyzed(path, "--components", "2,3,1"), plain, strike=False)


@pytest.mark.parametrize(
    ("names", "times", "start"),
    [
        ("time,E,N,Z", SECONDS, "1970"),
        ('"Time (ms)","East","North","Up"', 1000 * SECONDS, "1970"),
        (
            "timestamp,EW [counts],NS [counts],UD [counts]",
            START.timestamp + SECONDS,
            "2024-03-05T10",
        ),
    ],
)
def test_named_columns_with_times(tmp_path, plain, names, times, start):
    rows = np.column_stack([times, np.rint(MOTION[::-1]).T])
    np.savetxt(tmp_path / "a.csv", rows, "%.2f", ",", header=names, comments="")
    ran = analyzed(tmp_path / "a.csv")
    assert_same(ran, plain)
    assert (ran.json["start"][: len(start)], ran.json["sample_rate_hz"]) == (start, RATE_HZ)
    np.savetxt(tmp_path / "a.csv", np.delete(rows, 99, 0), "%.2f", ",", header=names, comments="")
    assert_refused(analyzed(tmp_path / "a.csv"), "does not rise evenly", "row 100")


def test_one_column_in_each_file(tmp_path, plain):
    for component, row in zip("ZNE", MOTION, strict=True):
        table(tmp_path / f"point7_{component}.txt", "", [row])
    table(tmp_path / "weather.txt", "hour\tcelsius", [[1, 2], [8, 9]])
    ran = analyzed(tmp_path, "--sample-rate-hz", RATE_HZ)
    assert_same(ran, plain)
    assert "weather.txt: this text has 2 column(s) of numbers, and nothing names" in ran.err


@pytest.mark.parametrize("kind", ["MSEED", "SAC"])
def test_events_take_kik_nets_codes_and_the_borehole_as_the_reference(tmp_path, kind):
    quakes = [Earthquake(100 + 150 * number, 200, 1.5) for number in range(3)]
    options = {"sample_rate_hz": RATE_HZ, "start_ns": START.ns, "duration_s": 550}
    packets = earthquake_records(quakes, [Block(3, 125, 0.06)], **options)
    write_miniseed(packets[:3], tmp_path / "site")
    write_miniseed(packets[3:], tmp_path / "base")
    expected = run("events", tmp_path / "site", "--reference", tmp_path / "base", "--json").json
    rows = [packet.samples for packet in packets]
    surface = written(tmp_path / "surface", stream("UD2 NS2 EW2", rows[:3]))
    borehole = written(tmp_path / "borehole", stream("UD1 NS1 EW1", rows[3:]))
    found = run("events", surface, "--reference", borehole, "--json").json
    assert found["horizontal"] == expected["horizontal"]
    both = each_written(tmp_path / "both", stream("UD2 NS2 EW2 UD1 NS1 EW1", rows), kind)
    together = run("events", both, "--reference", both, "--json").json
    assert together["horizontal"]["f0_hz"] == pytest.approx(found["horizontal"]["f0_hz"], rel=1e-4)
    assert found["horizontal"]["f0_hz"] == pytest.approx(3, rel=0.05)
    assert found["azimuth_deg"] == pytest.approx(125, abs=8)


@pytest.mark.parametrize(
    ("codes", "directions", "keys"),
    [
        ("DP4 DP2 DP3", TURNED, {"components": ["DP4", "DP2", "DP3"], "azimuth_deg": 40}),
        ("DNZ DNY DNX", TURNED, {"azimuth_deg": 40}),
        ("Z N E", UPRIGHT, {}),
        ("HHU HHV HHW", GALPERIN, {"stationxml": "a.xml"}),
    ],
)
def test_a_stations_windows_take_the_same_layouts(tmp_path, codes, directions, keys):
    stationxml(tmp_path / "a.xml", epoch(codes, directions))
    analysis = {"window_s": 300, "step_s": 300, "fmin_hz": 1, "frequencies": 32}
    site = Site(tmp_path, stations={"XX.CREST": keys}, analysis=analysis)
    ran = run("replay", site.path, written(tmp_path / "a", stream(codes, sensed(directions))))
    assert ran.status == 0, ran.err
    (mode,) = site.rows(modes=True)
    assert (mode["frequency_hz"], mode["strike_deg"]) == pytest.approx((3.2, 60), rel=0.025)
