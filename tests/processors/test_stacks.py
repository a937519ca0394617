"""Stacks of curves whose peaks are known, and of real ground."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from pydantic import TypeAdapter

from slopewatch.model.results import Tone
from slopewatch.model.serialization import pack, rounded_for_storage, unpack
from slopewatch.model.times import HOUR_NS, from_iso
from slopewatch.processors.measure import without_azimuths
from slopewatch.processors.stacks.stacker import Stacker
from slopewatch.simulation.soft_slope import SoftSlope
from tests.processors.soft import measured_in_turn, merapi, with_ratio
from tests.processors.windows import bump

GRID_HZ = np.geomspace(0.3, 20, 128)
STEP_NS = HOUR_NS // 6


@pytest.fixture(scope="module")
def ridge():
    slope = SoftSlope(start_ns=from_iso("2026-06-01"), sample_rate_hz=25)
    return [with_ratio(slope, chunk) for chunk in range(9)]


@pytest.fixture
def site(ridge):
    """Makes a window whose three ratios are ellipses, with peaks of the given (Hz, height)."""

    def make(peaks=((4, 3),), azimuth_deg=63.0, directivity=2.0, hz=GRID_HZ, excess=0.02):
        total = np.prod([bump(*peak)(hz) for peak in peaks], axis=0)

        def grid(part, power=1):
            """A ratio is the ellipse's projection on an azimuth. HVIP is its radius: power −1."""
            angle = np.radians(part.azimuths_deg - azimuth_deg)[:, None]
            shape = np.hypot(directivity**power * np.cos(angle), np.sin(angle)) ** power
            return {"frequency_hz": hz, "by_azimuth": total * shape / np.sqrt(np.mean(shape**2))}

        old, ones = ridge[0], np.ones(hz.size)
        shares = {"rayleigh_fraction": (0.03 + excess) * ones, "chance_fraction": 0.03 * ones}
        strikes = {"strike_deg": azimuth_deg * ones, "concentration": 0.6 * ones}
        return replace(
            old,
            hvsr=replace(old.hvsr, ratio=total, **grid(old.hvsr)),
            hvip=replace(old.hvip, ellipticity=total, **grid(old.hvip, -1), **shares),
            ratio=replace(old.ratio, horizontal=total, **grid(old.ratio)),
            polarization=replace(old.polarization, frequency_hz=hz, **strikes),
            modes=(),
            tones=(),
        )

    return make


def stacks(windows, stacker=None, after_h=0):
    stacker = stacker or Stacker()
    first_ns = (stacker.end_ns or 0) + after_h * HOUR_NS
    return [
        stacker.add(replace(w, start_ns=start_ns, end_ns=start_ns + STEP_NS))
        for start_ns, w in zip(range(first_ns, 2**62, STEP_NS), windows, strict=False)
    ]


def test_a_known_peak_comes_back_after_an_hour(site):
    *early, stack = stacks([rounded_for_storage(site())] * 6)
    assert early == [None] * 5
    for peak in (stack.hvip, stack.hvsr, stack.ratio):
        found = peak.frequency_hz, peak.amplitude, peak.azimuth_deg, peak.directivity, peak.hours
        assert found == pytest.approx((4, 3, 63, 2, stack.hours), rel=0.01)
        assert peak.directional
    assert (stack.frequency_hz, stack.strike_deg, stack.concentration, stack.hours) == (
        pytest.approx((4, 63, 0.6, 0.874), rel=0.005)
    )


def test_each_criterion_of_a_directional_site(site):
    wandering = [site(azimuth_deg=0, directivity=9), *[site(azimuth_deg=90, directivity=1.05)] * 2]
    for windows in ([site(directivity=1.3)], [site([(4, 1.55)], directivity=1.6)], wandering):
        stack = stacks(windows * 12)[-1]
        assert (stack.hvsr.directional, stack.hvip.directional) == (False, False)
    assert stacks([site([(4, 1.2)])] * 9)[-1].hvsr is None


def test_hvip_needs_more_packets_than_chance(site):
    for mean, expected in ((0.01, True), (0, False)):
        windows = [site(excess=mean + 0.01), site(excess=mean - 0.01)] * 12
        assert stacks(windows)[-1].hvip.significant is expected


@pytest.mark.parametrize("arc_deg", [(30, 100), (50, 130), (0, 60), (90, 170)])
def test_hvip_with_packets_on_one_arc(site, arc_deg):
    hvip = (window := site()).hvip
    hvip.by_azimuth[(hvip.azimuths_deg < arc_deg[0]) | (hvip.azimuths_deg > arc_deg[1])] = np.nan
    peak = stacks([window] * 6)[-1].hvip
    assert (peak.azimuth_deg, peak.directivity) == pytest.approx((63, 2), rel=0.001)


def test_hvip_with_packets_from_one_source_has_no_direction(site):
    hvip = (window := site()).hvip
    hvip.by_azimuth[np.abs(hvip.azimuths_deg - 100) > 20] = np.nan
    peak = stacks([window] * 6)[-1].hvip
    assert peak.frequency_hz == pytest.approx(4, rel=0.01)
    assert (peak.azimuth_deg, peak.directivity, peak.directional) == (None,) * 3


def test_a_turn_across_north_shows_within_the_memory(site):
    found = stacks([site(azimuth_deg=170)] * 90 + [site(azimuth_deg=15)] * 18)[-1]
    assert found.hvsr.azimuth_deg == pytest.approx(170 + 25 * (1 - 1 / np.e) - 180, abs=0.5)


def test_an_outlier_is_passed_over_and_a_lasting_change_is_not(site):
    wild = site([(4, 30)], azimuth_deg=120)
    found = stacks([site()] * 30 + [wild] + [site()] * 30 + [site([(4, 6)])] * 72)
    assert (found[30].hvsr.amplitude, found[30].hvsr.azimuth_deg) == pytest.approx(
        (3, 63), rel=0.01
    )
    assert found[-1].hvsr.amplitude == pytest.approx(6, rel=0.03)


def test_a_peak_yields_only_to_one_that_is_clearly_higher(site):
    heights = [2.8] * 12 + [3.3] * 60 + [4.5] * 40
    found = [s.hvsr.frequency_hz for s in stacks([site([(1, h), (6, 3)]) for h in heights])[5:]]
    assert found[:67] == pytest.approx([6] * 67, rel=0.01)
    assert found[-1] == pytest.approx(1, rel=0.01)


def test_a_tone_is_no_peak(site):
    window, line = site(), bump(9, 8, 0.04)(GRID_HZ)
    hvsr = window.hvsr
    window = replace(window, hvsr=replace(hvsr, ratio=hvsr.ratio * line))
    assert stacks([window] * 9)[-1].hvsr.frequency_hz == pytest.approx(9, rel=0.02)
    tone = Tone(frequency_hz=9, strike_deg=None, amplitude=1, reason="")
    found = stacks([replace(window, tones=(tone,))] * 9)[-1]
    assert found.hvsr.frequency_hz == pytest.approx(4, rel=0.01)


def test_new_frequencies_absent_parts_and_outages(site):
    stacker = Stacker()
    stacks([site()] * 18, stacker)
    (found,) = stacks([site(hz=np.geomspace(1, 30, 60))], stacker)
    assert (found.hvsr.frequency_hz, found.hvsr.hours) == pytest.approx((4, found.hours), rel=0.01)
    (found,) = stacks([replace(site(), hvsr=None, polarization=None)], stacker)
    assert (found.hvsr, found.strike_deg, found.hvip.directional) == (None, None, True)
    (found,) = stacks([without_azimuths(site())], stacker)
    assert (found.hvsr.azimuth_deg, found.hvip.directional, found.strike_deg) == (None,) * 3
    moved = replace(site(), ratio=replace(site([(2, 3)]).ratio, reference="XX.OTHER"))
    found = stacks([moved] * 6, stacker)
    assert (found[0].ratio, found[-1].ratio.frequency_hz) == (None, pytest.approx(2, rel=0.01))
    assert stacker.add(site()) is None  # an old window
    assert stacks([unpack(type(moved), pack(moved)[0])], stacker) == [None]
    assert stacks([site()], stacker, after_h=6)[0].hours == pytest.approx(0.46, abs=0.03)
    *early, found = stacks([site(azimuth_deg=100)] * 6, stacker, after_h=13)
    assert (early, found.hvsr.azimuth_deg) == ([None] * 5, pytest.approx(100))


def test_a_restored_stacker_goes_on_alike_and_finds_the_ridge(ridge):
    adapter, stacker = TypeAdapter(Stacker), Stacker()
    for window in ridge:
        restored = adapter.validate_json(adapter.dump_json(stacker))
        stack = stacker.add(window)
        assert restored.add(window) == stack
    assert stack.ratio.frequency_hz == pytest.approx(4, rel=0.12)
    for peak in (stack.hvip, stack.hvsr, stack.ratio):
        assert peak.azimuth_deg == pytest.approx(60, abs=4)
    assert unpack(type(stack), *pack(stack)) == stack


def test_the_hvip_peak_of_real_ground_does_not_hop(field_data):
    windows = measured_in_turn(merapi(field_data, "GRW0")[:24])
    single_hz = [w.hvip.f0_hz for w in windows if w.hvip.f0_hz]
    assert max(single_hz) > 3 * min(single_hz)
    stacked_hz = [stack.hvip.frequency_hz for stack in stacks(windows)[5:]]
    assert stacked_hz == pytest.approx([3.4] * 19, rel=0.08)


def test_the_main_process_needs_neither_scipy_nor_numba():
    modules = "slopewatch.processors.stacks.stacker, slopewatch.processors.modal.site_lines"
    code = f"import sys, {modules}; sys.exit(bool({{'scipy', 'numba'}} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
