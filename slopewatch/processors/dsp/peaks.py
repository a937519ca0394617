"""Peak picking on spectral ratios, by height, prominence and significance.

Curves are natural logs of an amplitude ratio on a log-spaced grid, and `log_error` is their
standard error. A peak's prominence is the smaller of the drops on its two sides, each measured up
to the next higher point.
"""

from dataclasses import dataclass

import numpy as np

from slopewatch.model.arrays import Floats

MIN_AMPLITUDE = 1.5  # a lower ratio is not reported as amplification
MIN_LOG_PROMINENCE = 0.15  # a drop of 14 %, required however small the error is
_PROMINENCE_SIGMAS = 2.0  # standard errors by which a peak must drop on both sides
_SIGNIFICANT_SIGMAS = 4.0  # the extremes of a flat, noisy curve seldom lie this far apart
_TOP_SHARE, _TOP_MAX_DEPTH = 0.7, 1.0  # a peak's top: a share of its prominence, in log amplitude
_TOP_HALF_WIDTH = 0.4  # in log frequency, so that a second peak does not pull the centroid
_CENTROID_ITERATIONS = 3  # each centres that half-width on the last centroid


@dataclass(frozen=True)
class CurvePeak:
    """A local maximum: its grid index, and its interpolated frequency and (linear) ratio."""

    index: int
    frequency_hz: float
    amplitude: float


def find_peaks(frequency_hz: Floats, log_ratio: Floats, log_error: Floats) -> list[CurvePeak]:
    """Find the peaks whose prominence exceeds their own noise, highest first.

    A curve that only climbs to its edge has no peak. NaN in `log_error` sets no limit.
    """
    middle = log_ratio[1:-1]
    tops = (middle > log_ratio[:-2]) & (middle >= log_ratio[2:]) & (middle > np.log(MIN_AMPLITUDE))
    needed = np.fmax(_PROMINENCE_SIGMAS * log_error, MIN_LOG_PROMINENCE)
    peaks = [
        _interpolated(frequency_hz, log_ratio, index)
        for index in (np.flatnonzero(tops) + 1).tolist()
        if prominence(log_ratio, index) >= needed[index]
    ]
    return sorted(peaks, key=lambda peak: -peak.amplitude)


def is_significant(log_ratio: Floats, log_error: Floats, index: int) -> bool:
    """Test that the peak at `index` is no ripple on a plateau: one side drops significantly."""
    for way in (slice(index, None, -1), slice(index, None)):
        side = _up_to_higher(log_ratio[way])
        error = np.hypot(log_error[index], log_error[way][: side.size])
        if np.any(side[0] - side > _SIGNIFICANT_SIGMAS * np.nan_to_num(error)):
            return True
    return False


def centroid_hz(frequency_hz: Floats, log_ratio: Floats, index: int) -> float:
    """Compute the centroid of the top of the peak at `index`. It is steadier than the maximum."""
    depth = min(_TOP_MAX_DEPTH, _TOP_SHARE * prominence(log_ratio, index)) + 1e-9
    excess = np.fmax(log_ratio - log_ratio[index] + depth, 0)
    log_hz = np.log(frequency_hz)
    centre = log_hz[index]
    for _ in range(_CENTROID_ITERATIONS):
        weights = excess * (np.abs(log_hz - centre) < _TOP_HALF_WIDTH)
        weights[index] = excess[index]
        centre = (weights * log_hz).sum() / weights.sum()
    return float(np.exp(centre))


def parabolic_offset(before: float, at: float, after: float) -> float:
    """Locate an extremum by parabolic interpolation, in steps from the middle of three values.

    >>> parabolic_offset(0.0, 3.0, 2.0)
    0.25
    """
    curvature = before - 2 * at + after
    return float((before - after) / (2 * curvature)) if curvature else 0.0


def prominence(curve: Floats, index: int) -> float:
    """Return the smaller of the drops on the two sides of `index`, up to the next higher point."""
    values = curve.tolist()
    top, drops = values[index], []
    for side in (values[index::-1], values[index:]):
        lowest = top
        for value in side:
            if value > top:
                break
            if value < lowest:
                lowest = value
        drops.append(top - lowest)
    return float(min(drops))


def _up_to_higher(side: Floats) -> Floats:
    """Cut a curve where it first exceeds its first value."""
    higher = np.flatnonzero(side > side[0])
    return side[: higher[0] if higher.size else None]


def _interpolated(frequency_hz: Floats, log_ratio: Floats, index: int) -> CurvePeak:
    before, at, after = log_ratio[index - 1 : index + 2]
    offset = parabolic_offset(before, at, after)
    step = frequency_hz[index + 1] / frequency_hz[index]
    height = at + offset * (after - before) / 4
    return CurvePeak(index, float(frequency_hz[index] * step**offset), float(np.exp(height)))
