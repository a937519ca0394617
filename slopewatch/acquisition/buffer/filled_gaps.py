"""Find gaps that a digitizer or a program has filled with invented samples.

Zeros, the last value and an interpolated line are all straight, and stay so when the record is
detrended or scaled. Rounded to a quantum q, a line has first differences that span no more than q.
Coarsely quantised ground noise has such stretches too, so one of n samples is a fill only if

    pⁿ < 10⁻²⁴

with p the share of second differences within ±q in the samples beside it, on the quieter side.
A line of 20 s is a fill whatever lies beside it, since the microseism turns within that time.

A line that was rounded, detrended and rounded again spans 2q. So does much coarse noise, so it is
a fill only beside far louder noise, or where it climbs steadily for 20 s.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from slopewatch.model.arrays import Flags, Floats, Integers

_MIN_STEPS = 7  # first differences: no shorter line can reach the chance below
_CHANCE = 1e-24  # far below one in a year's 10¹⁰ samples, since neighbours are not independent
_PRIOR_SAMPLES = 0.03  # added to a count of straight samples, so that no share is zero
_FLANK_SAMPLES, _MIN_FLANK_SAMPLES = 32, 8
_MAX_STRAIGHT_SHARE = 0.75  # beside a fill; smoother noise stays straight for long by itself
_STEPS_PER_KINK = 500  # truncation kinks a line where it crosses zero, and resampling slips
_CERTAIN_S = 20.0
_MAX_NEARLY_STRAIGHT_SHARE = 0.25  # as above, for a line that spans 2q
_CLIMB_S, _MIN_CLIMB_QUANTA = 1.0, 20  # it gains alike in each such time, and so much in all
_ROUNDING_SHARE = 1e-6  # of the larger second differences: what detrending leaves of a line
_ROUNDING_ULPS = 4
_PROBED_SAMPLES = 2000  # enough for a percentile
_DEAD_QUANTA = 2  # a channel that spans no more is dead, which is another fault
# A quantum shows as this many second differences near it, with few between zero and it.
_MIN_NEAR_QUANTUM, _MAX_BETWEEN_SHARE = 30, 1 / 8
_NEAR, _BETWEEN = (0.85, 1.15), (0.3, 0.7)
_MAX_CLIPPED_S = 2.0  # no swing of the ground stays beyond the range for longer
_RAIL_DISTANCE = 0.1  # of the range: clipped samples have others this near, and zeros need not
_Span = tuple[int, int]  # the start and the stop, as indices


class Fill(NamedTuple):
    """Invented samples, by their indices."""

    start: int
    stop: int
    is_held: bool  # one value other than zero, which a stuck channel gives too


def find_fills(row: Floats, sample_rate_hz: float) -> list[Fill]:
    """Find the fills among one channel's samples as they were recorded, with NaN in open gaps.

    >>> row = np.random.default_rng(0).normal(500, 100, 1000).round()
    >>> row[300:400] = 0
    >>> find_fills(row, 100)
    [Fill(start=300, stop=400, is_held=False)]
    """
    steps = np.diff(row)
    bends = np.abs(np.diff(steps))
    if (quantum := _quantum(row, bends)) is None:
        return []
    # Ordinary noise ends here, at little cost.
    if not _rolling(np.logical_and, bends <= 2 * quantum, _MIN_STEPS - 1).any():
        return []
    low, high = float(np.nanmin(row)), float(np.nanmax(row))
    if high - low <= _DEAD_QUANTA * quantum:
        return []
    is_invented = np.zeros(row.size, bool)
    for start, stop in (
        *_unlikely_lines(steps, bends, quantum, _MAX_STRAIGHT_SHARE),
        *_unlikely_lines(steps, bends, 2 * quantum, _MAX_NEARLY_STRAIGHT_SHARE),
        *_lines(steps, round(_CERTAIN_S * sample_rate_hz), quantum),
        *_steady_climbs(row, sample_rate_hz, quantum),
    ):
        is_invented[start:stop] = True
    fills = (_without_real_ends(row, start, stop) for start, stop in _runs(is_invented).tolist())
    longest = _MAX_CLIPPED_S * sample_rate_hz
    return [f for f in fills if f.stop - f.start > longest or not _is_clipping(row, f, low, high)]


def _quantum(row: Floats, bends: Floats) -> float | None:
    """Estimate how far the steps of a line may differ: the quantum, plus floating-point error.

    Second differences are multiples of the quantum, even after a trend was taken away.
    """
    stride = bends.size // _PROBED_SAMPLES + 1
    probed = bends[::stride][np.isfinite(bends[::stride])]
    if not probed.size:
        return None
    whole = np.rint(row)
    if not ((whole < row) | (whole > row)).any():  # a gap is neither
        least = 1 if (bends == 1).any() else np.where(bends > 0, bends, np.inf).min()
        return float(least) if least < np.inf else 0.0
    values = np.abs(row[::stride][np.isfinite(row[::stride])])
    with np.errstate(over="ignore"):
        is_single = np.array_equal(values.astype(np.float32), values)
    precision = float(np.finfo(np.float32 if is_single else np.float64).eps)
    error = _ROUNDING_SHARE * _large(probed) + _ROUNDING_ULPS * precision * _large(values)
    middle = bends[bends.size // 8 : bends.size * 7 // 8]  # a taper has scaled the ends
    ordered = np.sort(middle[middle > error])
    if not ordered.size:
        return error
    return error + max(float(ordered[0]), _blurred_quantum(ordered, _large(probed)))


def _blurred_quantum(ordered: Floats, largest: float) -> float:
    """Find the quantum of counts that were written with a few decimals. 0 is none."""
    tried = ordered[0] * 1.1 ** np.arange(math.log(max(largest / ordered[0], 1), 1.1) + 1)
    near, between = (np.searchsorted(ordered, np.outer(band, tried)) for band in (_NEAR, _BETWEEN))
    count = near[1] - near[0]
    fits = (count >= _MIN_NEAR_QUANTUM) & (between[1] - between[0] <= _MAX_BETWEEN_SHARE * count)
    return float(ordered[near[1, fits][-1] - 1]) if fits.any() else 0.0


def _large(values: Floats) -> float:
    """Return the 95th percentile, which neither spikes nor a long fill move much."""
    place = values.size * 19 // 20
    return float(np.partition(values, place)[place])


def _steady_climbs(row: Floats, sample_rate_hz: float, quantum: float) -> Iterator[_Span]:
    """Yield long lines that were rounded twice, even if no real sample lies beside them."""
    lag, count = (round(span_s * sample_rate_hz) for span_s in (_CLIMB_S, _CERTAIN_S))
    for start, stop in _lines(row[lag:] - row[:-lag], count, 2 * quantum) + np.array([0, lag - 1]):
        if abs(row[stop - 1] - row[start]) >= _MIN_CLIMB_QUANTA * quantum:
            yield start, stop


def _unlikely_lines(
    steps: Floats, bends: Floats, tolerance: float, max_share: float
) -> Iterator[_Span]:
    """Yield the straight stretches that the noise beside them cannot have made."""
    lines = _lines(steps, _MIN_STEPS, tolerance)
    if not lines.size:
        return
    begins = np.flatnonzero(np.append(True, lines[1:, 0] > lines[:-1, 1]))
    starts, stops = lines[begins, 0], np.maximum.reduceat(lines[:, 1], begins)
    kinks = np.diff(begins, append=len(lines)) - 1
    straight, known = (np.append(0, flags.cumsum()) for flags in (bends <= tolerance, bends >= 0))
    shares = []
    for first in (starts - 2 - _FLANK_SAMPLES, stops):
        left, right = np.clip([first, first + _FLANK_SAMPLES], 0, bends.size)
        count = known[right] - known[left]
        share = (straight[right] - straight[left] + _PRIOR_SAMPLES) / np.maximum(count, 1)
        shares.append(np.where(count >= _MIN_FLANK_SAMPLES, share, np.nan))
    share, length = np.fmax(*shares), stops - starts
    is_fill = (
        (share <= max_share)
        & (length * np.log(share) < math.log(_CHANCE))
        & (kinks <= 1 + length // _STEPS_PER_KINK)
    )
    yield from zip(starts[is_fill].tolist(), stops[is_fill].tolist(), strict=True)


def _lines(steps: Floats, count: int, tolerance: float) -> Integers:
    """Find the samples [line, (start, stop)] in which every `count` steps are alike."""
    span = _rolling(np.maximum, steps, count) - _rolling(np.minimum, steps, count)
    return np.asarray(_runs(span <= tolerance) + np.array([0, count]))


def _rolling(combine: np.ufunc, values: Floats | Flags, count: int) -> Floats:
    """Take the largest or least of every `count` values in a row, by doubling the width."""
    width = 1
    while width < count:
        shift = min(width, count - width)
        values = combine(values[:-shift], values[shift:])
        width += shift
    return np.asarray(values)


def _runs(flags: Flags) -> Integers:
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def _without_real_ends(row: Floats, start: int, stop: int) -> Fill:
    """Keep the real samples that a fill was made from: a line's two ends, or the value held."""
    inner = row[start:stop]
    level = float(np.median(inner))
    if np.count_nonzero(inner != level) <= _MIN_STEPS:  # a few real ones may fit by chance
        same = start + np.flatnonzero(inner == level)
        if same.size > _MIN_STEPS:
            first, last = int(same[0]), int(same[-1])
            is_real = level != 0 and _continues(row[:first][::-1], level)
            return Fill(first + is_real, last + 1, level != 0)
    return Fill(
        start + _continues(row[:start][::-1], inner[0]),
        stop - _continues(row[stop:], inner[-1]),
        False,
    )


def _continues(outward: Floats, value: float) -> bool:
    """Tell whether the step from a value to the samples beside it is like those among them."""
    flank = outward[:_FLANK_SAMPLES]
    return flank.size > 1 and bool(abs(flank[0] - value) <= 2 * np.abs(np.diff(flank)).max())


def _is_clipping(row: Floats, fill: Fill, low: float, high: float) -> bool:
    """Tell whether a stretch lies at the end of the channel's range, with other samples near."""
    level = row[fill.start]
    if level not in (low, high) or row[fill.stop - 1] != level:
        return False
    others = row[np.isfinite(row) & (row != level)]
    return bool(np.abs(others - level).min() <= _RAIL_DISTANCE * np.ptp(others))
