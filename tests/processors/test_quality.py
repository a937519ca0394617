import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import slopewatch
from slopewatch.config.analysis import AnalysisSettings
from slopewatch.model.serialization import to_json
from slopewatch.processors.measure import PARTS, measure
from slopewatch.processors.modal.tracking import ModeTracker
from slopewatch.processors.preprocessing import screen
from slopewatch.simulation.slope import Block, ringing
from tests.processors.windows import bump, filtered, measured, stream, white, window


@pytest.fixture
def counts():
    return np.rint(200 * white(0, 600, 25))


def test_a_sound_window(counts):
    quality = measured(counts, 25).quality
    assert (quality.coverage, quality.clipped_fraction, quality.rejected_fraction) == (1, 0, 0)
    assert quality.dead_channels == quality.stuck_channels == ()
    assert quality.rms == pytest.approx(200 * np.sqrt(3), rel=0.02)
    assert quality.peak == pytest.approx(np.linalg.norm(counts, axis=0).max(), rel=0.01)


@pytest.mark.parametrize("microseism", [30, 3000])
def test_the_microseism_neither_triggers_nor_hides_footsteps(microseism):
    records = [filtered(white(seed), bump(0.2, microseism, 0.5)) for seed in range(6)]
    assert (
        np.mean([screen(window(r), AnalysisSettings())[0].rejected_fraction for r in records])
        < 0.003
    )
    for start in range(5000, 55000, 5000):
        records[0][:, start : start + 100] += 8 * white(start, 1)
    assert 0.04 < screen(window(records[0]), AnalysisSettings())[0].rejected_fraction < 0.07


def test_a_gap_is_left_out_and_not_filled(counts):
    whole = measured(counts + 1e6, 25)
    counts[2, 3000:6000] = np.nan
    result = measured(counts + 1e6, 25)
    assert result.quality.coverage == 0.8
    assert result.hvsr.segments == 8
    assert np.mean(result.psd.east_db - whole.psd.east_db) == pytest.approx(0, abs=0.2)


def test_too_many_gaps_leave_only_the_quality(counts):
    counts[:, :7500] = np.nan
    result = measured(counts, 25)
    assert result.absent == dict.fromkeys(
        PARTS, "gaps leave 50% of the window, and min_coverage is 60%"
    )


@pytest.mark.parametrize("row", range(3))
@pytest.mark.parametrize("dead", [0, 8123, "flicker", np.nan])
def test_a_dead_channel_yields_no_curve(counts, row, dead):
    counts[row] = np.random.default_rng(0).integers(0, 2, 15000) if dead == "flicker" else dead
    result, spectra = measure(window(counts, 25), AnalysisSettings())
    assert result.quality.dead_channels == ("ZNE"[row],)
    assert (result.hvsr, result.hvip, result.polarization, result.psd, spectra) == (None,) * 5
    assert result.absent["hvip"].endswith("ZNE"[row])


def test_a_stuck_stretch_is_left_out(counts):
    counts[0, 6000:9000] = counts[0, 6000]
    result = measured(counts, 25)
    assert result.quality.stuck_channels == ("Z",)
    assert np.median(result.hvsr.ratio) == pytest.approx(1.06, abs=0.05)


def test_clipping_is_counted(counts):
    counts[1, 3000:4500] *= 10
    counts[1] = np.clip(counts[1], -1024, 1023)
    result = measured(counts, 25, reject_transients=False)
    assert result.quality.clipped_fraction == np.mean(np.isin(counts[1], (-1024, 1023)))
    assert np.median(result.hvsr.ratio) == pytest.approx(1.06, abs=0.05)


def test_the_top_frequency_is_lowered_to_fit_the_rate(counts):
    assert measured(counts, 25).hvsr.frequency_hz[-1] == pytest.approx(10)
    assert "sample rate is too low" in measured(counts, 25, fmin_hz=11).absent["hvsr"]


def test_an_unoriented_sensor_gives_no_azimuths():
    samples = ringing([Block(4, 30)], sample_rate_hz=25)
    result, _ = measure(window(samples, 25, oriented=False), AnalysisSettings())
    assert result.modes[0].frequency_hz == pytest.approx(4, rel=0.01)
    assert result.polarization.directional.any()
    found = (
        result.modes[0].strike_deg,
        result.hvsr.azimuth_deg,
        result.polarization.dominant_strike_deg,
    )
    assert found == (None, None, None)


@pytest.mark.parametrize(
    ("samples", "cause"), [(np.zeros((3, 9000)), "sensor is dead"), (white(0, 3, 25), "too short")]
)
def test_analyze_names_why_nothing_can_be_measured(samples, cause):
    with pytest.raises(slopewatch.InputError, match=cause):
        slopewatch.analyze(stream(samples, 25))


def odd_samples(kind, count, seed):
    random = np.random.default_rng(seed)
    noise, time = random.standard_normal((3, count)), np.arange(count)
    return {
        "ringing": lambda: ringing([Block(0.1, 40)], duration_s=count, sample_rate_hz=1, seed=seed),
        "one line": lambda: np.outer([0.5, 1, 0.3], noise[0]),
        "sine": lambda: np.sin(random.uniform(0, 3) * time + np.c_[[0, 1.57, 1.57]]),
        "square": lambda: np.sign(np.sin(0.3 * time + np.c_[[0, 1, 2]])),
        "ramp": lambda: np.outer([1, 2, 3], time),
        "walk": lambda: noise.cumsum(axis=1).cumsum(axis=1),
        "spikes": lambda: noise * np.where(random.random(count) < 0.003, 1e9, 1),
        "holes": lambda: np.where(random.random(count) < 0.004, np.nan, noise),
        "coarse": lambda: np.rint(0.7 * noise),
        "huge": lambda: 1e37 * noise,
    }[kind]()


KINDS = [
    "ringing",
    "one line",
    "sine",
    "square",
    "ramp",
    "walk",
    "spikes",
    "holes",
    "coarse",
    "huge",
]
KEYS = st.fixed_dictionaries(
    {},
    optional={
        "fmin_hz": st.sampled_from([0.01, 1, 3.9]),
        "fmax_hz": st.sampled_from([3.901, 6, 1000]),
        "frequencies": st.sampled_from([8, 700]),
        "reject_transients": st.booleans(),
        "trigger_ratio": st.just(1.5),
        "hvsr": st.sampled_from(
            [
                {"segment_s": 1, "smoothing": 500},
                {"segment_periods": 10},
                {"segment_periods": 1000},
                {"smoothing": 5},
            ]
        ),
        "hvip": st.sampled_from(
            [
                {"estimator": "mean", "tolerance_deg": 1},
                {"run_periods": 20, "smoothing": 100},
                {"run_periods": 0, "tolerance_deg": 30},
            ]
        ),
        "polarization": st.sampled_from(
            [{"bands_hz": []}, {"bands_hz": [[3.9, 3.91], [0.001, 900]]}]
        ),
        "ratio": st.sampled_from([{"segment_s": 1}, {"segment_s": 3600}]),
        "psd": st.sampled_from([{"segment_s": 1}, {"parzen_hz": 10}, {"parzen_hz": 0.001}]),
        "modes": st.sampled_from([{"bands_hz": [[1, 5]]}, {"max_damping": 0.3}]),
    },
)


@settings(max_examples=150)
@given(
    st.sampled_from(KINDS),
    st.sampled_from([10, 25, 62.5]),
    st.sampled_from([0.1, 5, 17, 61, 200]),
    st.integers(0, 99),
    KEYS,
)
def test_odd_data_and_settings_raise_nothing(kind, rate_hz, duration_s, seed, keys):
    samples, chosen = odd_samples(kind, round(rate_hz * duration_s), seed), AnalysisSettings(**keys)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = ModeTracker().follow(measure(window(samples, rate_hz), chosen)[0])
    assert to_json(result)
    assert {part for part in PARTS if not getattr(result, part)} == set(result.absent)
