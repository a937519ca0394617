"""Directions, gains and units in StationXML and in headers are applied, or else named."""

import numpy as np
import obspy
import pytest

import slopewatch
from slopewatch.acquisition.buffer.units import ground_unit
from slopewatch.simulation.earthquakes import Earthquake, earthquake_records
from slopewatch.simulation.records import write_miniseed
from slopewatch.storage.journal.entries import Comparison
from tests.files.ringing import (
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
    saf,
    sensed,
    stationxml,
    stream,
    written,
)
from tests.support.commands import run
from tests.support.daemon import Site

TURNED = [(0, -90), (40, 0), (130, 0)]
LOUD_Z = MOTION * [[4], [1], [1]]
Y2020, Y2022, Y2023 = (obspy.UTCDateTime(year, 1, 1) for year in (2020, 2022, 2023))


def level_db(ran):
    return np.mean(ran.json["psd"]["vertical_db"])


def white_db(ran, sd):
    """The acceleration PSD of white noise in velocity."""
    omega = 2 * np.pi * np.array(ran.json["psd"]["frequency_hz"])
    return np.mean(10 * np.log10(2 * sd**2 / RATE_HZ * omega**2))


@pytest.mark.parametrize("order", [1, -1])
def test_the_newest_of_overlapping_epochs_is_used_and_both_are_named(tmp_path, crest, plain, order):
    old = epoch(directions=TURNED, gains=[1e8] * 3, start_date=Y2020)
    channels = [*old, *epoch(start_date=Y2023)][::order]
    ran = analyzed(crest, stationxml=stationxml(tmp_path / "a.xml", channels))
    assert_same(ran, plain)
    assert level_db(ran) == pytest.approx(white_db(ran, 300 / 1e9), abs=0.5)
    assert "from 2023-01-01T00:00:00Z with no end is used, and not the one from 2020" in ran.err


def test_epochs_that_are_closed_or_agree_cause_no_warning(tmp_path, crest, plain):
    closed = epoch(directions=TURNED, start_date=Y2020, end_date=Y2022)
    channels = [*closed, *epoch(start_date=Y2022), *epoch(start_date=Y2023)]
    ran = analyzed(crest, stationxml=stationxml(tmp_path / "a.xml", channels))
    assert_same(ran, plain)
    assert not ran.err


def test_an_open_epoch_that_outlasts_its_successor_is_named(tmp_path, crest):
    channels = [
        *epoch(start_date=Y2020),
        *epoch(directions=TURNED, start_date=Y2022, end_date=Y2023),
    ]
    ran = analyzed(crest, stationxml=stationxml(tmp_path / "a.xml", channels))
    assert "and not the one from 2022-01-01T00:00:00Z to 2023" in ran.err


def test_a_recording_across_a_change_of_sensor_uses_one_sensor(tmp_path):
    change, first = START + 60, 60 * RATE_HZ
    rows = np.hstack([10 * sensed(TURNED)[:, :first], MOTION[:, first:]])
    old = epoch(directions=TURNED, gains=[1e10] * 3, end_date=change)
    path = stationxml(tmp_path / "a.xml", [*old, *epoch(start_date=change)])
    ran = analyzed(written(tmp_path / "a", stream(rows=rows)), stationxml=path)
    assert ran.json["quality"]["coverage"] == pytest.approx(0.8)
    assert ran.json["modes"][0]["strike_deg"] == pytest.approx(60, abs=1.5)
    assert level_db(ran) == pytest.approx(white_db(ran, 300 / 1e9), abs=0.5)
    assert "the direction or response of HHZ, HHN, HHE changes" in ran.err


def test_a_time_that_no_epoch_covers_is_refused_with_the_epochs(tmp_path, crest):
    path = stationxml(tmp_path / "a.xml", epoch(start_date=Y2020, end_date=Y2022))
    assert_refused(analyzed(crest, stationxml=path), "it has that channel from 2020-01-01")


@pytest.mark.parametrize("blank", ["--", "  "])
def test_dashes_are_a_blank_location(tmp_path, crest, plain, blank):
    ran = analyzed(crest, stationxml=stationxml(tmp_path / "a.xml", epoch(location=blank)))
    assert_same(ran, plain)
    assert ran.json["units"] == "m/s"


@pytest.mark.parametrize(
    ("motion", "size", "spellings"),
    [
        ("velocity", 1, "M/S|m/sec|m s-1|m·s⁻¹|MPS|meters per second|M/S - Velocity in Meters"),
        ("velocity", 1e-6, "UM/S|µm/s|μm/s|micrometres/second|micron/s"),
        ("velocity", 1e-9, "NM/S|nm/sec"),
        ("velocity", 1e-3, "mm/s|[mm/s]"),
        ("velocity", 0.0254, "in/s|inches per second"),
        (
            "acceleration",
            1,
            "M/S**2|m/s^2|m/s²|M/S/S|M/S2|m/(s**2)|M/SEC**2|m s^-2|m*s**-2|m/sec/sec",
        ),
        ("acceleration", 1, "metre per second squared|meters per second per second"),
        ("acceleration", 0.01, "cm/s^2|CM/SEC**2|gal|Gal"),
        ("acceleration", 9.80665, "g|G"),
        ("acceleration", 0.00980665, "mg|milli-g"),
        ("displacement", 1, "M|metres"),
        ("displacement", 1e-3, "MM"),
        ("displacement", 1e-9, "nm"),
        (None, None, "V|COUNTS|count|PA|rad/s|m/m|T|degC|s|g/s||mV|min"),
    ],
)
def test_units_however_they_are_spelled(motion, size, spellings):
    expected = (motion, pytest.approx(size)) if motion else None
    found = {text: ground_unit(text) for text in spellings.split("|")}
    assert found == dict.fromkeys(found, expected)


@pytest.mark.parametrize("stages", [False, True])
@pytest.mark.parametrize(
    ("unit", "size", "derivatives"),
    [
        ("m/s^2", 1, 1),
        ("CM/SEC**2", 0.01, 1),
        ("UM/S", 1e-6, 0),
        ("NM/S", 1e-9, 0),
        ("nm", 1e-9, -1),
    ],
)
def test_a_response_is_applied_in_any_unit(tmp_path, plain, unit, size, derivatives, stages):
    channels = epoch(gains=np.array([4e5, 1e5, 1e5]) * size, unit=unit, stages=stages)
    path = stationxml(tmp_path / "a.xml", channels)
    ran = analyzed(written(tmp_path / "a", stream(rows=LOUD_Z)), stationxml=path)
    assert_same(ran, plain, rel=0.02)
    omega = 2 * np.pi * np.array(ran.json["psd"]["frequency_hz"])
    expected_db = white_db(ran, 300 / 1e5) - derivatives * np.mean(20 * np.log10(omega))
    assert (level_db(ran), ran.err) == (pytest.approx(expected_db, abs=0.5), "")


@pytest.mark.parametrize("stages", [False, True])
def test_a_unit_that_is_not_ground_motion_is_named(tmp_path, plain, stages):
    path = stationxml(tmp_path / "a.xml", epoch(gains=[4e5, 1e5, 1e5], unit="V", stages=stages))
    ran = analyzed(written(tmp_path / "a", stream(rows=LOUD_Z)), stationxml=path)
    assert_same(ran, plain)
    assert ran.json["units"] == "counts"
    assert "no response to ground motion" in ran.err
    assert "its input unit is 'V'" in ran.err


def test_a_response_that_ends_in_volts_is_named(tmp_path, crest):
    channels = epoch(gains=[800] * 3)
    for channel in channels:
        channel.response.instrument_sensitivity.output_units = "V"
    ran = analyzed(crest, stationxml=stationxml(tmp_path / "a.xml", channels))
    assert "HHZ, HHN, HHE: the response ends in V" in ran.err


@pytest.mark.parametrize(
    ("stated", "note"), [(2e9, "they give 0.5 times the stated sensitivity"), (None, "")]
)
def test_stages_go_before_the_overall_sensitivity(tmp_path, crest, stated, note):
    channels = epoch(stages=True)
    for channel in channels:
        if stated:
            channel.response.instrument_sensitivity.value = stated
        else:
            channel.response.instrument_sensitivity = None
    ran = analyzed(crest, stationxml=stationxml(tmp_path / "a.xml", channels))
    assert level_db(ran) == pytest.approx(white_db(ran, 300 / 1e9), abs=0.5)
    assert note in ran.err


@pytest.mark.parametrize(
    ("labels", "directions", "keys"),
    [
        (["S E", "S N", "S Z"], UPRIGHT[::-1], {}),
        (["S Z", "S E", "S N"], [(0, -90), (90, 0), (0, 0)], {}),
        (["Nord-Sud", "Est-Ovest", "Verticale"], [(0, 0), (90, 0), (0, -90)], {}),
        (["Down", "South", "East"], [(0, 90), (180, 0), (90, 0)], {}),
        (["V", "N", "E"], TURNED, {"NORTH_ROT": 40}),
        (["HHZ", "HH1", "HH2"], TURNED, {"NORTH_ROT": 40}),
        (["", "", ""], UPRIGHT, {"START_TIME": "05Mar2024_100000"}),
    ],
)
def test_saf_labels_and_dates(tmp_path, plain, labels, directions, keys):
    ran = analyzed(saf(tmp_path / "a.saf", labels, sensed(directions), **keys))
    assert_same(ran, plain)
    assert (ran.json["start"], ran.err) == ("2024-03-05T10:00:00Z", "")


@pytest.mark.parametrize("labels", [["HHZ", "HH1", "HH2"], ["Z", "1", "2"], ["Z", "Y", "X"]])
def test_saf_labels_that_do_not_know_north_give_no_strike(tmp_path, plain, labels):
    assert_same(analyzed(saf(tmp_path / "a.saf", labels, sensed(TURNED))), plain, strike=False)


def test_saf_labels_that_tell_nothing_are_named(tmp_path, plain):
    ran = analyzed(saf(tmp_path / "a.saf", ["CH1", "CH2", "CH3"]))
    assert_same(ran, plain)
    assert "['CH1', 'CH2', 'CH3'] tell no direction" in ran.err


def test_a_saf_unit_is_applied(tmp_path):
    ran = analyzed(saf(tmp_path / "a.saf", "VNE", UNITS="nm/s"))
    assert level_db(ran) == pytest.approx(white_db(ran, 300e-9), abs=0.5)


@pytest.mark.parametrize(
    ("kind", "calibs", "one_file"),
    [
        ("GSE2", [0.25, 1, 1], True),
        ("GSE2", [0.25, 1, 1], False),
        ("SAC", [0.25, 1, 1], False),
        ("SAC", [8e8, 2e8, 2e8], False),  # as data centres write `scale`: counts per m/s
    ],
)
def test_calib_is_applied_within_and_across_files(tmp_path, plain, kind, calibs, one_file):
    traces = stream(rows=LOUD_Z)
    for trace, calib in zip(traces, calibs, strict=True):
        trace.stats.calib = calib
    ran = analyzed((written if one_file else each_written)(tmp_path / "a", traces, kind))
    assert_same(ran, plain)
    assert "the components differ in the header's `calib`, which is applied" in ran.err


def test_a_calib_that_changes_between_files_is_followed(tmp_path, plain):
    first = 100 * RATE_HZ
    parts = stream(rows=8 * MOTION[:, :first], calib=0.125)
    parts += stream(rows=MOTION[:, first:], starttime=START + 100)
    ran = analyzed(each_written(tmp_path / "a", parts))
    assert_same(ran, plain)
    assert level_db(ran) == pytest.approx(level_db(plain), abs=0.01)


def test_a_calib_that_the_config_overrules_is_named(tmp_path):
    ran = analyzed(each_written(tmp_path / "a", stream(calib=0.5)), gain=1e9)
    assert level_db(ran) == pytest.approx(white_db(ran, 300 / 1e9), abs=0.5)
    assert "`calib` are not applied, since `gain` is" in ran.err


@pytest.mark.parametrize("kind", ["SAC", "GSE2"])
@pytest.mark.parametrize(
    ("codes", "directions"),
    [
        ("HHZ HHN HHE", [(0, -90), (0, 0), (270, 0)]),
        ("HHZ HH1 HH2", [(0, -90), (115, 0), (25, 0)]),
        ("HHZ HHN HHE", [(0, 90), (15, 0), (100, 0)]),
        ("HHZ HHN HHE", [(200, -80), (0, 8), (90, -3)]),
    ],
)
def test_every_azimuth_and_dip_in_a_header_is_applied(tmp_path, plain, kind, codes, directions):
    traces = pointed(stream(codes, sensed(directions)), directions)
    ran = analyzed(each_written(tmp_path / "a", traces, kind))
    assert_same(ran, plain)
    assert not ran.err


@pytest.mark.parametrize(
    ("stated", "note"),
    [
        ([(0, -90)] * 3, "dips are not those of a sensor"),  # all left at zero
        ([(0, -180), (0, -90), (90, -90)], "dips are not those of a sensor"),  # dips in cmpinc
        ([(0, -90), (0, 0), (0, 0)], "azimuths are not at right angles"),
    ],
)
def test_sac_angles_that_cannot_be_true_are_named(tmp_path, plain, stated, note):
    ran = analyzed(each_written(tmp_path / "a", pointed(stream(), stated)))
    assert_same(ran, plain)
    assert note in ran.err


def test_one_azimuth_gives_the_other_aloud(tmp_path, plain):
    traces = stream(rows=sensed(TURNED))
    traces[1].stats.sac = {"cmpaz": 40}
    ran = analyzed(each_written(tmp_path / "a", traces))
    assert_same(ran, plain)
    assert "only HHN has an azimuth, so HHE is taken at 130°" in ran.err


def test_the_config_goes_before_stationxml_and_that_before_the_header(tmp_path, plain):
    folder = each_written(tmp_path / "a", pointed(stream(rows=sensed(TURNED)), UPRIGHT))
    ran = analyzed(folder, stationxml=stationxml(tmp_path / "a.xml", epoch(directions=TURNED)))
    assert_same(ran, plain)
    assert "HHN has the azimuth 40° by StationXML, which is used, and 0° by the header" in ran.err
    ran = analyzed(folder, stationxml=stationxml(tmp_path / "a.xml", epoch()), azimuth_deg=40)
    assert_same(ran, plain)
    assert "HHE has the azimuth 130° by `azimuth_deg`, which is used, and 90° by St" in ran.err


def test_the_python_api_and_replay_apply_headers_too(tmp_path):
    traces = stream("HHZ HH1 HH2", sensed(TURNED) * [[4], [1], [1]])
    traces[0].stats.calib = 0.25
    pointed(traces, TURNED)
    whole = slopewatch.analyze(traces, settings={"fmin_hz": 1, "frequencies": 32})
    analysis = {"window_s": 300, "step_s": 300, "fmin_hz": 1, "frequencies": 32}
    site = Site(tmp_path, stations={"XX.CREST": {}}, analysis=analysis)
    ran = run("replay", site.path, each_written(tmp_path / "sac", traces))
    (mode,), (window,) = site.rows(modes=True), site.rows()
    assert [whole.modes[0].strike_deg, mode["strike_deg"]] == pytest.approx([60, 60], abs=1.5)
    assert window["hvsr_amplitude"] == pytest.approx(whole.hvsr.amplitude, rel=0.001)
    assert "`calib`, which is applied" in ran.err


@pytest.mark.parametrize("order", "<>")
def test_sac_with_fortrans_true(tmp_path, plain, order):
    folder = each_written(tmp_path / "a", stream(), byteorder=order)
    for path in folder.iterdir():
        words = np.memmap(path, f"{order}i4", "r+")
        words[105:108] = -1  # leven, lpspol and lovrok
        words.flush()
    assert_same(analyzed(folder), plain, rel=1e-9)
    words[105] = 0
    words.flush()
    assert_refused(analyzed(path), "no evenly spaced samples")


def reference(tmp_path, codes, rows=MOTION):
    return written(tmp_path / "base", stream(codes, rows, station="BASE"))


def test_a_seismometer_over_an_accelerometer_needs_responses(tmp_path, crest):
    omega = 2 * np.pi * np.fft.rfftfreq(MOTION.shape[1], 1 / RATE_HZ)
    base = reference(tmp_path, "HNZ HNN HNE", np.fft.irfft(1j * omega * np.fft.rfft(MOTION)))
    ran = analyzed(crest, "--reference", base)
    assert_refused(ran, "no ratio", "XX.BASE in counts of acceleration", "give both a response")
    ran = analyzed(crest, "--reference", base, "--set", "stations.XX.BASE.gain=1e9", gain=1e9)
    assert np.array(ran.json["ratio"]["horizontal"]) == pytest.approx(1, rel=0.05)


def test_a_header_may_be_what_tells_of_an_accelerometer(tmp_path, crest):
    base = saf(tmp_path / "a.saf", "VNE", SENSOR_TYPE="Accelerometer")
    assert_refused(analyzed(crest, "--reference", base), "in counts of acceleration")


@pytest.mark.parametrize(
    ("prefix", "kind"), [("EH", "short-period"), ("DP", "geophone"), ("HL", "low-gain")]
)
def test_unlike_seismometers_need_responses_too(tmp_path, crest, prefix, kind):
    base = reference(tmp_path, f"{prefix}Z {prefix}N {prefix}E")
    assert_refused(analyzed(crest, "--reference", base), "no ratio", f"in counts of a {kind}")
    ran = analyzed(crest, "--reference", base, "--set", "stations.XX.BASE.gain=2e9", gain=1e9)
    assert ran.json["ratio"]["mean"] == pytest.approx(2)


def test_a_band_code_alone_makes_no_other_sensor(tmp_path, crest):
    ran = analyzed(crest, "--reference", reference(tmp_path, "BHZ BHN BHE"))
    assert (ran.json["ratio"]["mean"], ran.err) == (pytest.approx(1), "")


def test_unlike_sensors_give_no_ratio_in_replay_or_of_earthquakes(tmp_path):
    options = {"sample_rate_hz": RATE_HZ, "start_ns": START.ns, "duration_s": 300}
    packets = earthquake_records([Earthquake(150, 200, 1.5)], [], **options)
    write_miniseed(packets[:3], tmp_path / "site")
    base = stream("BNZ BNN BNE", [packet.samples for packet in packets[3:]], station="BASE")
    files = tmp_path / "site", written(tmp_path / "base", base)
    ran = run("events", files[0], "--reference", files[1], "--json")
    assert ["counts of acceleration" in event["absent"] for event in ran.json["events"]] == [True]
    assert set(ran.json["horizontal"]["ratio"]) == {None}
    stations = {packets[0].station: {"reference": "XX.BASE"}, "XX.BASE": {}}
    site = Site(tmp_path, stations=stations, analysis={"window_s": 300, "fmin_hz": 1})
    run("replay", site.path, *files)
    with site.journal() as journal:
        ((_, comparison),) = journal.series(Comparison, packets[0].station)
    assert comparison.ratio is None
    assert "counts of acceleration" in comparison.absent
