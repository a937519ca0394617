"""Invented samples are a gap, however they were filled. Real ones never are, however coarse."""

import numpy as np
import obspy
import pytest
from scipy import signal

from slopewatch.acquisition.buffer.filled_gaps import find_fills
from slopewatch.simulation.slope import Block, ringing
from tests.files.ringing import MOTION, RATE_HZ, START, analyzed, assert_same, stream, written
from tests.streams.ground import error_of, holes_of, trace, traces, windows_of
from tests.support.commands import run
from tests.support.daemon import Site

FILLS = [0, "latest", "interpolate"]
OFFSETS = np.array([[12000], [-7000], [3000]])
AFTERWARDS = {
    "as it is": lambda row: row,
    "detrended": lambda row: signal.detrend(row.astype(float)),
    "detrended in single": lambda row: signal.detrend(row.astype("f4")).astype("f4"),
    "detrended and rounded": lambda row: np.rint(signal.detrend(row.astype(float))).astype("i4"),
    "detrended, to two decimals": lambda row: signal.detrend(row.astype(float)).round(2),
    "scaled": lambda row: (row - row.mean()) / 4.1e8,
    "scaled in single": lambda row: (row / 4.1e8).astype("f4"),
}


def parted(rows, first_s, stop_s, dtype="i4"):
    before = stream(rows=rows[:, : first_s * RATE_HZ], dtype=dtype)
    return before + stream(rows=rows[:, stop_s * RATE_HZ :], dtype=dtype, starttime=START + stop_s)


@pytest.fixture(scope="module")
def open_gap(tmp_path_factory):
    ran = analyzed(
        written(tmp_path_factory.mktemp("open") / "a", parted(MOTION + OFFSETS, 70, 230))
    )
    assert ran.json["quality"]["coverage"] == pytest.approx(140 / 300)
    return ran


@pytest.mark.parametrize("fill", FILLS)
@pytest.mark.parametrize(
    ("dtype", "afterwards"), [*(("i4", name) for name in AFTERWARDS), ("f4", "detrended")]
)
def test_a_filled_gap_gives_the_values_of_the_open_one(tmp_path, open_gap, fill, dtype, afterwards):
    merged = parted(MOTION + OFFSETS, 70, 230, dtype).merge(fill_value=fill)
    for one in merged:
        one.data = AFTERWARDS[afterwards](one.data)
    ran = analyzed(written(tmp_path / "a", merged))
    assert_same(ran, open_gap, rel=0.01)
    assert ran.json["quality"]["coverage"] == pytest.approx(140 / 300, abs=0.001)
    assert ran.json["quality"]["stuck_channels"] == ran.json["quality"]["dead_channels"] == []
    assert "a gap that was filled" in ran.err


@pytest.mark.parametrize("fill", FILLS)
@pytest.mark.parametrize(("sd", "length"), [(500, 12), (20, 40), (2, 200), (0.7, 2100)])
def test_short_fills_and_fills_in_coarse_noise_are_found(fill, sd, length):
    row = np.random.default_rng(1).normal(30 * sd, sd, 30000).round().astype("i4")
    is_lost = (np.arange(row.size) - 1000) % 5000 < length
    (merged,) = obspy.Trace(np.ma.array(row, mask=is_lost)).split().merge(fill_value=fill)
    is_found = np.zeros(row.size, bool)
    for start, stop, _ in find_fills(merged.data.astype(float), 100):
        is_found[start:stop] = True
    assert np.count_nonzero(is_lost & ~is_found) <= 6  # an end of each, where it fits the noise
    assert np.count_nonzero(is_found & ~is_lost) <= 6 * 8


def test_a_line_in_a_tapered_record_is_found():
    merged = parted(MOTION + OFFSETS, 70, 230).merge(fill_value="interpolate")
    row = merged[0].detrend("linear").taper(0.05).data
    assert [fill[:2] for fill in find_fills(row, RATE_HZ)] == [(70 * RATE_HZ, 230 * RATE_HZ)]


@pytest.mark.parametrize("sd", [0.4, 0.7, 1.5, 4])
@pytest.mark.parametrize("microseism", [0, 30, 3000])
def test_coarsely_quantised_noise_is_no_fill(sd, microseism):
    white, slow = np.random.default_rng(2).standard_normal((2, 200_000))
    slow = signal.sosfilt(signal.butter(4, [0.1, 0.3], "band", fs=100, output="sos"), slow)
    row = sd * white + microseism * slow / slow.std()
    row[90_000:92_000] += 1e4 * white[:2000]  # an earthquake, beside which all else is straight
    for form in (np.rint(row), np.rint(row) * 1e-9, row.astype("f4").astype(float)):
        assert find_fills(form, 100) == []


def test_clipping_oversampling_and_a_dead_channel_are_no_fills():
    noise = np.random.default_rng(3).normal(0, 500, 6000)
    clipped = np.clip(noise + 4000 * np.sin(np.arange(6000) / 20), -2048, 2047).round()
    repeated, interpolated = (
        np.repeat(noise, 10),
        np.interp(np.arange(0, 600, 0.1), range(6000), noise),
    )
    dead = np.where(np.arange(60000) % 3000, 17.0, 18.0)
    assert [find_fills(row, 100) for row in (clipped, repeated, interpolated, dead)] == [[]] * 4


def test_a_fill_is_not_spread_by_resampling():
    late = trace("HHE", 0.003, 180.003)
    late.samples[2000:3000] = 0
    window = windows_of([*traces()[:2], late])[60]
    assert holes_of(window, 2) == [(19.84, 30.16)]
    assert error_of(window) < 1e-3


@pytest.mark.parametrize(("rows", "stuck"), [([1], ("HHN",)), ([0, 1, 2], ())])
def test_a_value_that_one_channel_alone_holds_is_stuck_too(rows, stuck):
    packets = traces()
    for row in rows:
        packets[row].samples[2000:3000] = packets[row].samples[1999]
    window = windows_of(packets)[60]
    assert (holes_of(window, 1), window.stuck_channels) == ([(20, 30)], stuck)


@pytest.mark.parametrize(
    ("dtype", "fill", "afterwards"),
    [
        ("f4", "interpolate", "as it is"),
        ("i4", 0, "as it is"),
        ("i4", "interpolate", "detrended and rounded"),
    ],
)
def test_replay_counts_a_filled_gap_in_coverage_and_health(tmp_path, dtype, fill, afterwards):
    rows = 300 * ringing([Block(3.2, 60)], duration_s=3600, sample_rate_hz=RATE_HZ) + OFFSETS
    bridged = parted(rows, 450, 3150, dtype).merge(fill_value=fill)
    for one in bridged:
        one.data = AFTERWARDS[afterwards](one.data)
    analysis = {"window_s": 300, "step_s": 300, "fmin_hz": 1, "frequencies": 24}
    site = Site(tmp_path, stations={"XX.CREST": {}}, analysis=analysis)
    assert run("replay", site.path, written(tmp_path / "a", bridged)).status == 0
    coverages = [row["coverage"] for row in site.rows()]
    assert coverages == pytest.approx([1, 0.5, *[0] * 8, 0.5, 1], abs=0.001)
    assert [round(mode["frequency_hz"], 1) for mode in site.rows(modes=True)] == [3.2, 3.2]
    (alert,) = site.alerts()
    fault = "unusable_data" if fill else "dead_channel"  # zeros are what a dead sensor gives too
    assert (alert.kind, alert.evidence["fault"]) == ("station_health", fault)


@pytest.mark.parametrize("folder", ["thorndon", "merapi", "array"])
def test_real_records_hold_no_fills(field_data, folder):
    paths = [path for path in (field_data / folder).iterdir() if path.stat().st_size > 1e6]
    assert paths
    for one in (one for path in paths for one in obspy.read(path)):
        assert find_fills(one.data[:200_000].astype(float), one.stats.sampling_rate) == []
