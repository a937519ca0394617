"""Single-station correlations of ambient noise, kept as the spectra of their coda.

With S the mean spectral matrix of a window's segments, the rows of three components are

    Re and Im of Sᵢⱼ / √(Sᵢᵢ Sⱼⱼ) for ZN, ZE and NE,    ln(S_NN / S_EE) / 2,
    ln(S_NN S_EE / S_ZZ²) / √12

from all of which the source's spectrum divides out. The factors give each row the same noise. A
vertical channel alone has the one row ln S_ZZ, the spectrum of its cepstrum. There the source is
a term that is added, and it leaves with the trend as far as it is smooth. No division is needed.

A wave at a lag τ ripples a row f τ times a neper of frequency. So smoothing over cells of log
frequency and removing the trend keep the coda, from about 3 to 40 periods of lag.
"""

import math
from functools import cache, lru_cache

import numpy as np
from scipy import fft

from slopewatch.model.arrays import Complexes, Flags, Floats, Integers
from slopewatch.model.errors import UnmeasurableError
from slopewatch.model.records import Window
from slopewatch.model.results import Correlations
from slopewatch.model.times import SECOND_NS
from slopewatch.processors.dsp.jit import kernel
from slopewatch.processors.dsp.numeric import true_runs
from slopewatch.processors.dsp.smoothing import Smoother, banded
from slopewatch.processors.quality import Faults, find_faults
from slopewatch.processors.velocity.bands import (
    BANDS,
    CELLS_PER_NEPER,
    LOWEST_HZ,
    VERTICAL_BANDS,
    bands_at,
)
from slopewatch.processors.velocity.tones import free_of_tones

_SEGMENT_S = 40.0  # several times the coda, and about as long as a rockfall or a passing lorry
_WINDOW_PARTS, _MIN_SEGMENT_S = 4, 15.0  # a short window has shorter segments, down to this
_MIN_SEGMENTS = 3  # the spectral matrix of fewer is singular
_MARGIN = 1.1  # bins are kept to this factor beyond the outer cells, for the smoothing to reach
_LEVEL_CELLS = 36  # a segment's level is smooth over 0.3 nepers, and so leaves the coda alone
_CELL_SD_CELLS = 0.6  # the Gaussian that gathers bins into a cell halves the coda at 37 periods
_TREND_SD_CELLS = 12.0  # what is slower than about 3 periods is the direct wave and the source
_MIN_CELL_SHARE = 0.6  # of a cell's bins that are free of tones, or it is unknown
_MIN_SPREAD_CELLS2 = 1e-3  # keeps the slope of the trend finite at a lone cell
_MIN_KNOWN_SHARE = 0.25  # of the cells: with fewer, no band can be stretched
_POWER_FLOOR = 1e-12  # of the mean power: the rounding noise of single precision
_PAIRS = ((0, 1), (0, 2), (1, 2))  # ZN, ZE, NE


def correlate(window: Window, min_coverage: float, faults: Faults | None = None) -> Correlations:
    """Compute the correlations of one window, from the vertical alone if a horizontal is dead.

    The instrument response is left in: it is smooth, and leaves with the trend.

    Args:
        window: Raw samples. Transients are weighted down here, and need not be removed.
        min_coverage: The share of the window that must be free of gaps and stuck samples.
        faults: The window's, where the caller already has them.

    Raises:
        UnmeasurableError: The sample rate is too low, or too little ground motion is left.
    """
    rate_hz = window.sample_rate_hz
    samples, usable = _usable_samples(window, min_coverage, faults or find_faults(window))
    candidates = VERTICAL_BANDS if len(samples) == 1 else BANDS
    if not (bands := bands_at(rate_hz, candidates)):
        raise UnmeasurableError(
            f"the sample rate is too low: {rate_hz:g} Hz does not show {candidates[0].fmax_hz:g} Hz"
        )
    duration_s = (window.end_ns - window.start_ns) / SECOND_NS
    segment_s = min(_SEGMENT_S, max(duration_s / _WINDOW_PARTS, _MIN_SEGMENT_S))
    length = fft.next_fast_len(round(segment_s * rate_hz), real=True)
    bins, to_cells, to_levels = _kernels(rate_hz / length, bands[-1].cells.stop)
    spectra, power = _equalized(_segment_spectra(samples, usable, length)[..., bins], *to_levels)
    free = free_of_tones(power)
    share = to_cells.along_rows(free.mean(axis=0, dtype=np.float32))
    known = share >= _MIN_CELL_SHARE
    if known.mean() < _MIN_KNOWN_SHARE:
        raise UnmeasurableError("tones hide the ground at most frequencies")
    matrix = to_cells.along_rows(_spectral_matrix(spectra, power, free))
    rows = _rows(matrix, share, len(samples))
    return Correlations(
        coda=_coda(rows, known), vertical_only=len(samples) == 1, duration_s=duration_s
    )


def _usable_samples(window: Window, min_coverage: float, faults: Faults) -> tuple[Floats, Flags]:
    """Return the three components or the vertical alone, and where all of those hold motion."""
    vertical, *horizontals = (name in faults.missing + faults.dead for name in window.channels)
    if vertical:
        raise UnmeasurableError(f"no ground motion in {window.channels[0]}")
    samples = window.samples[:1] if window.vertical_only or any(horizontals) else window.samples
    usable = np.isfinite(samples).all(axis=0) & ~faults.stuck
    if (coverage := np.count_nonzero(usable) / max(usable.size, 1)) < min_coverage:
        raise UnmeasurableError(
            f"gaps leave {coverage:.0%} of the window, and min_coverage is {min_coverage:.0%}"
        )
    return samples, usable


def _segment_spectra(samples: Floats, usable: Flags, length: int) -> Complexes:
    """Transform half-overlapping segments between the gaps, to [component, segment, bin]."""
    starts = [
        start
        for first, stop in true_runs(usable)
        if (room := stop - first - length - 1) >= 0
        for start in np.linspace(first, first + room, 1 + round(2 * room / length)).astype(int)
    ]
    if len(starts) < _MIN_SEGMENTS:
        raise UnmeasurableError(f"too short: fewer than {_MIN_SEGMENTS} segments without a gap")
    pieces = np.empty((len(samples), len(starts), length), dtype=np.float32)
    for row, segments in zip(np.ascontiguousarray(samples, float), pieces, strict=True):
        if not _cut_differences(row, np.array(starts), _hann(length), segments):
            raise UnmeasurableError("the samples hold no ground motion")
    return np.asarray(fft.rfft(pieces))


@kernel
def _cut_differences(row: Floats, starts: Integers, taper: Floats, segments: Floats) -> bool:
    """Write tapered first differences to `segments`, scaled to near one. Tell if any is not zero.

    Differences remove offset and drift, and keep the microseism from leaking into the bands.
    """
    total = 0.0
    for start in starts:
        earlier, later = row[start:], row[start + 1 :]
        for at in range(taper.size):
            total += abs(later[at] - earlier[at])
    gain = starts.size * taper.size / total
    for segment in range(starts.size):
        earlier, later, piece = (
            row[starts[segment] :],
            row[starts[segment] + 1 :],
            segments[segment],
        )
        for at in range(taper.size):
            piece[at] = (later[at] - earlier[at]) * taper[at] * gain
    return total > 0


def _equalized(spectra: Complexes, gather: Smoother, spread: Smoother) -> tuple[Complexes, Floats]:
    """Scale the segments to one level, so that an earthquake counts no more than a quiet spell.

    The level is a geometric mean over frequency, which a tone hardly raises. Components share a
    segment's weight, which keeps their ratios, and the one that is most disturbed sets it.

    Returns:
        The scaled spectra, and their power.
    """
    spectra = np.ascontiguousarray(spectra)
    power = spectra.real**2 + spectra.imag**2
    log_level = gather.along_rows(np.log(power + np.finfo(np.float32).tiny))
    ordered, count = np.sort(log_level, axis=1), log_level.shape[1]
    usual = (ordered[:, (count - 1) // 2, None] + ordered[:, count // 2, None]) / 2  # the median
    raised = (log_level - usual).max(axis=0)
    gain = np.exp(-0.5 * spread.along_rows(raised)) * np.exp(-0.5 * spread.along_rows(usual))
    return spectra * gain, power * gain * gain + np.float32(_POWER_FLOOR)


@kernel
def _spectral_matrix(spectra: Complexes, power: Floats, free: Flags) -> Floats:
    """Average over the segments, with zero where a tone is.

    Returns:
        [row, bin]: the power of each component, then the real parts of the cross-spectra of
        `_PAIRS`, and then their imaginary parts.
    """
    components, segments, bins = spectra.shape
    matrix, weight = np.zeros((components**2, bins), np.float32), np.float32(1 / segments)
    for segment in range(segments):
        counts = free[segment]
        for row in range(components):
            auto, level = matrix[row], power[row, segment]
            for at in range(bins):
                auto[at] += level[at] * np.float32(counts[at]) * weight
        for pair in range(len(_PAIRS) if components > 1 else 0):
            one, other = spectra[_PAIRS[pair][0], segment], spectra[_PAIRS[pair][1], segment]
            real, imag = matrix[components + pair], matrix[2 * components + pair]
            for at in range(bins):
                a, b, share = one[at], other[at], np.float32(counts[at]) * weight
                real[at] += (a.real * b.real + a.imag * b.imag) * share
                imag[at] += (a.imag * b.real - a.real * b.imag) * share
    return matrix


def _rows(matrix: Floats, share: Floats, components: int) -> Floats:
    """Form the [row, cell] of a spectral matrix, each cell of which is free of tones by `share`."""
    share = share + np.float32(_POWER_FLOOR)
    autos = (matrix[:components] + np.float32(_POWER_FLOOR)) / share
    if components == 1:
        return np.asarray(np.log(autos))
    norms = np.sqrt([autos[i] * autos[j] for i, j in _PAIRS]) * share
    coherencies = matrix[components:].reshape(2, *norms.shape) / norms
    z, n, e = np.log(autos)
    return np.vstack([*coherencies, (n - e) / 2, (n + e - 2 * z) / math.sqrt(12)])


def _coda(rows: Floats, known: Flags) -> Floats:
    """Remove the trend of [row, cell], and turn down features that would outvote the rest."""
    moments = _trend_moments(known.size)
    weight = known.astype(np.float32)
    total, first, second = (one.along_rows(weight) + np.float32(_POWER_FLOOR) for one in moments)
    centre = first / total
    spread = second - first * centre + _MIN_SPREAD_CELLS2
    # A local straight line, unlike a local mean, leaves no step beside a tone or at the ends.
    for _ in range(2):  # the second pass removes the curvature of a broad peak too
        level, moment = (one.along_rows(rows * weight) for one in moments[:2])
        rows = (rows - level / total + centre * (moment - centre * level) / spread) * weight
    envelope = moments[0].along_rows((rows**2).mean(axis=0)) / total
    floor = np.median(envelope[known]) + np.float32(_POWER_FLOOR)
    return np.where(known, rows / np.sqrt(np.maximum(envelope, floor)), np.float32("nan"))


@cache
def _trend_moments(count: int) -> list[Smoother]:
    """Return the trend's Gaussian weights times distance⁰, ¹ and ²."""
    cells = np.arange(count, dtype=np.float32)
    distance = cells[:, None] - cells
    weight = _gaussian(distance, _TREND_SD_CELLS)
    return [banded(weight * distance**power) for power in range(3)]


@lru_cache(maxsize=8)
def _kernels(bin_hz: float, count: int) -> tuple[slice, Smoother, list[Smoother]]:
    """Return the bins in use, their weights in `count` cells, and those to and from the levels."""
    cells = np.arange(count)
    cell_hz = LOWEST_HZ * np.exp(cells / CELLS_PER_NEPER)
    bins = slice(int(cell_hz[0] / _MARGIN / bin_hz), math.ceil(cell_hz[-1] * _MARGIN / bin_hz))
    bins_hz = np.arange(bins.start, bins.stop)[:, None] * bin_hz
    # At low frequencies, a cell is narrower than a bin, and must reach its neighbours.
    sd_hz = np.maximum(_CELL_SD_CELLS * cell_hz / CELLS_PER_NEPER, _CELL_SD_CELLS * bin_hz)
    to_levels = CELLS_PER_NEPER * np.log(bins_hz / cell_hz[::_LEVEL_CELLS])
    levels = [banded(_gaussian(distance, _LEVEL_CELLS)) for distance in (to_levels, to_levels.T)]
    return bins, banded(_gaussian(bins_hz - cell_hz, sd_hz)), levels


def _gaussian(distance: Floats, sd: Floats | float) -> Floats:
    """Make Gaussian weights whose columns sum to one."""
    exponent = 0.5 * (distance / sd) ** 2
    # Cut off far out, because arithmetic on subnormal numbers is a hundred times slower.
    weight = np.exp(-np.minimum(exponent, 20)) * (exponent < 20)
    return np.asarray(weight / weight.sum(axis=0), dtype=np.float32)


@lru_cache(maxsize=8)
def _hann(length: int) -> Floats:
    return np.hanning(length)
