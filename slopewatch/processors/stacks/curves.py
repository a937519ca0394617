"""Reduce one window to the few curves that are stacked, all on one grid.

The log of an elliptical ratio with the major axis θ₀ and the directivity D is

    ln r(θ) = mean + k cos 2(θ − θ₀) + higher harmonics,   D = (1 + k) / (1 − k)

So the vector k exp(2iθ₀) stands for all azimuths, and θ₀ lies on no grid. HVIP lacks most
azimuths, so its vector here tells only whether windows agree: `hvip_ellipse` gives its direction.
"""

import math
from functools import lru_cache

import numpy as np

from slopewatch.model.arrays import Floats, Integers
from slopewatch.model.records import Measurement
from slopewatch.model.results import Hvip, Hvsr, Polarization, Ratio

# Each part has a level and a doubled-angle vector: ln r and k exp(2iθ₀) for the three ratios, the
# strike at the length of its concentration, and the share of Rayleigh packets less that of chance.
HVIP, HVSR, RATIO, STRIKES, PACKETS = range(5)
PARTS, RATIOS = 5, slice(0, 3)
LEVEL, VECTOR = 0, slice(1, 3)
_TONE_HALF_WIDTH = 0.14  # in log frequency: the default smoothing spreads a strong tone this far
_TONE_LOG_EFFECT = 0.12  # a tone that moves a curve less is left in, as bridging flattens a peak
_GRID_ROUNDING = 1e-3  # in grid steps: more than the journal's rounding of frequencies


def has_curves(part: Hvip | Hvsr | Polarization | Ratio) -> bool:
    """Test that a part has its arrays, which the journal drops from old windows."""
    return part.frequency_hz.size > 2


def window_curves(measurement: Measurement, log_hz: Floats) -> Floats:
    """Return [part, (level, real and imaginary part of the vector), frequency], NaN if unknown.

    Args:
        measurement: The window.
        log_hz: The grid: that of its H/V, HVIP and polarization, where it has any of them.
    """
    curves = np.full((PARTS, 3, log_hz.size), np.nan, np.float32)
    if (hvip := measurement.hvip) and has_curves(hvip):
        basis, logs = _basis(hvip.azimuths_deg.size), np.log(hvip.by_azimuth, dtype=np.float32)
        unknown = np.isnan(logs)
        logs[unknown] = 0
        sums, counts = basis @ logs, basis @ ~unknown
        curves[HVIP, LEVEL] = np.log(hvip.ellipticity)
        curves[HVIP, VECTOR] = sums[VECTOR] - counts[VECTOR] * (sums[LEVEL] / counts[LEVEL])
        if hvip.chance_fraction is not None:
            curves[PACKETS, LEVEL] = hvip.rayleigh_fraction - hvip.chance_fraction
    if (hvsr := measurement.hvsr) and has_curves(hvsr):
        curves[HVSR] = _harmonics(hvsr.ratio, hvsr.by_azimuth)
    if (ratio := measurement.ratio) and has_curves(ratio):
        rows = _harmonics(ratio.horizontal, ratio.by_azimuth)
        curves[RATIO] = regrid(rows, np.log(ratio.frequency_hz, dtype=np.float32), log_hz)
    if (polarization := measurement.polarization) and has_curves(polarization):
        doubled = polarization.strike_deg * (math.pi / 90)
        curves[STRIKES, LEVEL] = length = polarization.concentration
        curves[STRIKES, VECTOR] = length * np.cos(doubled), length * np.sin(doubled)
    # HVIP and the strikes were measured with the tones already taken out.
    for low, high in _tone_spans(measurement, log_hz):
        _bridge(curves[HVSR : RATIO + 1], low, high)
    return curves


def regrid(values: Floats, from_log_hz: Floats, to_log_hz: Floats) -> Floats:
    """Interpolate the last axis between two grids in single precision, with NaN outside."""
    below, above, share = _interpolation(from_log_hz.tobytes(), to_log_hz.tobytes())
    lower = values.take(below, axis=-1)
    return lower + (values.take(above, axis=-1) - lower) * share


@lru_cache(maxsize=16)
def _interpolation(from_log_hz: bytes, to_log_hz: bytes) -> tuple[Integers, Integers, Floats]:
    """Return the neighbours of each new frequency, and its share of the way between them."""
    old, new = (np.frombuffer(grid, np.float32) for grid in (from_log_hz, to_log_hz))
    place = np.interp(new, old, np.arange(old.size))
    slack = _GRID_ROUNDING * (old[1] - old[0])
    below, above = np.floor(place + _GRID_ROUNDING), np.ceil(place - _GRID_ROUNDING)
    share = np.where((new >= old[0] - slack) & (new <= old[-1] + slack), place - below, np.nan)
    return below.astype(int), above.astype(int), share.astype(np.float32)


def _harmonics(total: Floats, by_azimuth: Floats) -> Floats:
    """Return the level and the vector of a ratio that is known at all azimuths or at none."""
    rows = _basis(len(by_azimuth)) @ np.log(by_azimuth, dtype=np.float32)
    rows[LEVEL] = np.log(total)
    return np.asarray(rows)


@lru_cache(maxsize=4)
def _basis(count: int) -> Floats:
    """Return [(1, cos 2θ, sin 2θ), azimuth] × 2 / count, for azimuths evenly spaced from north."""
    doubled = 2 * np.pi * np.arange(count) / count
    return np.array([np.ones(count), np.cos(doubled), np.sin(doubled)], np.float32) * (2 / count)


def _tone_spans(measurement: Measurement, log_hz: Floats) -> list[list[int]]:
    """Find the indices that tones cover, but for tones that a resonance of the site outweighs."""
    spans: list[list[int]] = []
    first, step = float(log_hz[0]), float(log_hz[1] - log_hz[0])
    for tone in sorted(measurement.tones, key=lambda tone: tone.frequency_hz):
        centre = math.log(tone.frequency_hz)
        if any(
            mode.in_ratio
            and mode.amplitude > tone.amplitude
            and abs(math.log(mode.frequency_hz) - centre) < _TONE_HALF_WIDTH
            for mode in measurement.modes
        ):
            continue
        low = max(math.ceil((centre - _TONE_HALF_WIDTH - first) / step), 0)
        high = min(math.ceil((centre + _TONE_HALF_WIDTH - first) / step), log_hz.size)
        if spans and low <= spans[-1][1]:
            spans[-1][1] = high
        elif high > low:
            spans.append([low, high])
    return spans


@lru_cache(maxsize=64)
def _shares(count: int) -> Floats:
    """Return `count` evenly spaced shares between zero and one."""
    return np.linspace(0, 1, count + 2, dtype=np.float32)[1:-1]


def _bridge(curves: Floats, low: int, high: int) -> None:
    """Replace a span by a straight line, if a tone bends it. At an end, the line is level."""
    last = curves.shape[-1] - 1
    before = low - 1 if low else min(high, last)
    start, end = curves[..., before, None], curves[..., high if high <= last else before, None]
    line = start + (end - start) * _shares(high - low)
    if np.count_nonzero(np.abs(line - curves[..., low:high]) > _TONE_LOG_EFFECT):
        curves[..., low:high] = line
