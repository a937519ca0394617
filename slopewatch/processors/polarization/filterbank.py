"""A bank of Gaussian band-pass filters: a continuous wavelet transform with Morlet wavelets.

    G(f) = exp(−½ ((f − fc) / σ)²),  σ = 0.1 fc

Each band's analytic signal is demodulated to 0 Hz, and sampled no faster than its envelope needs.
Burjánek et al. (2010) use this transform for polarization, and Del Gaudio et al. (2018) Gaussian
filters for HVIP.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft

from slopewatch.model.arrays import Complexes, Flags, Floats, Integers
from slopewatch.processors.dsp.frequencies import log_spaced
from slopewatch.processors.dsp.jit import kernel
from slopewatch.processors.preprocessing import PreprocessedWindow

BANDWIDTH = 0.1  # σ of a band, as a share of its centre frequency
CORRELATION_PERIODS = 1 / (BANDWIDTH * np.sqrt(2 * np.pi))  # of a band's power, integrated
# scipy keeps the plans of 16 lengths. They go to the longest bands, and numpy does the others.
_KEPT_PLANS = 15
_CUTOFF = 4 * BANDWIDTH  # the gain there is 0.0003
_EDGE_PERIODS = 2.5 / (2 * np.pi * BANDWIDTH)  # 2.5 σ of the wavelet: the cone of influence


@dataclass(frozen=True)
class Band:
    """The analytic signal of one band, shifted to 0 Hz, which changes no ellipse.

    The fourth row is Z with each bin weighted by its relative distance from the centre. Set
    against Z, it gives a wave's instantaneous frequency inside the band.
    """

    index: int
    signal: Complexes  # [(Z, N, E, detuned Z), sample], complex64, in units of `level`
    level: float  # proportional to the amplitude density
    valid: Flags  # [sample], outside the cone of influence of gaps and edges
    valid_count: int
    samples_per_period: float


def band_centres(frequency_hz: Floats) -> Floats:
    """Span a frequency grid with bands one σ apart. Closer ones would repeat their neighbours."""
    count = int(np.ceil(np.log(frequency_hz[-1] / frequency_hz[0]) / BANDWIDTH)) + 1
    return log_spaced(frequency_hz[0], frequency_hz[-1], count)


def filter_bands(
    window: PreprocessedWindow, spectrum: Complexes, centres_hz: Floats
) -> Iterator[Band]:
    """Yield each band that has valid samples, from the lowest up, at about one sample a period.

    Args:
        window: Gives the gaps and the spacing of the bins.
        spectrum: The window's [(Z, N, E), bin], from which tones may have been removed.
        centres_hz: From `band_centres`.
    """
    runs = window.runs / window.fft_length  # as shares of the transform
    for index, periods in enumerate((centres_hz / window.bin_hz).tolist()):
        length = fft.next_fast_len(int(periods) + 2, real=True)
        valid = np.zeros(length, dtype=bool)
        if count := _mark_valid(runs, _EDGE_PERIODS / periods, valid):
            signal = np.empty((4, length), dtype=np.complex64)
            rms = _pass_band(spectrum, periods, signal)
            if index >= centres_hz.size - _KEPT_PLANS:
                signal = fft.ifft(signal, norm="ortho", overwrite_x=True)
            else:
                np.fft.ifft(signal, norm="ortho", out=signal)
            yield Band(index, signal, rms / math.sqrt(periods), valid, count, length / periods)


@kernel
def _mark_valid(runs: Floats, edge: float, valid: Flags) -> int:
    """Flag the samples that lie over `edge` inside a run, and count them. Both are shares."""
    count = 0
    for run in range(len(runs)):
        first = int((runs[run, 0] + edge) * valid.size) + 1
        inside = valid[first : max(int((runs[run, 1] - edge) * valid.size), 0)]
        for at in range(inside.size):
            inside[at] = True
        count += inside.size
    return count


@kernel
def _pass_band(spectrum: Complexes, centre: float, shifted: Complexes) -> float:
    """Write the bins under the Gaussian to `shifted`, at a mean power of one. Return the rms."""
    low = int(centre * (1 - _CUTOFF)) + 1
    count = max(min(int(centre * (1 + _CUTOFF)) + 1, spectrum.shape[1]) - low, 0)
    gains = np.empty(count)
    # Two products give the next value of a Gaussian.
    curve = 1 / (BANDWIDTH * centre) ** 2
    gain, bend = math.exp(-0.5 * curve * (low - centre) ** 2), math.exp(-curve)
    growth = math.exp(-curve * (low - centre + 0.5))
    for at in range(count):
        gains[at] = gain
        gain *= growth
        growth *= bend
    # Row by row, and so with few arrays in each loop, which lets it vectorize.
    power = 0.0
    for row in range(3):
        bins = spectrum[row][low:]
        for at in range(count):
            value = bins[at]
            power += gains[at] * gains[at] * (value.real * value.real + value.imag * value.imag)
    rms = math.sqrt(power) if power > 0 else 1.0
    scale, step = math.sqrt(shifted.shape[1]) / rms, 1 / centre
    for row in range(4):
        bins, out = spectrum[row % 3][low:], shifted[row]
        first, slope = (scale * (low * step - 1), scale * step) if row == 3 else (scale, 0.0)
        for at in range(count):
            gain = gains[at] * (first + slope * np.int32(at))
            out[at] = complex(bins[at].real * gain, bins[at].imag * gain)
        rest = out[count:]
        for at in range(rest.size):
            rest[at] = 0
    return rms


def interpolate(frequency_hz: Floats, centres_hz: Floats, values: Floats) -> Floats:
    """Interpolate [..., band] to [..., frequency]. Next to a NaN, take the nearer band."""
    position = _band_position(frequency_hz, centres_hz)
    below = np.minimum(position.astype(int), centres_hz.size - 2)
    share = position - below
    between = values[..., below] * (1 - share) + values[..., below + 1] * share
    return np.where(np.isnan(between), values[..., below + (share > 0.5)], between)


def nearest_band(frequency_hz: Floats, centres_hz: Floats) -> Integers:
    """Find the index of the band that is closest to each frequency."""
    return np.rint(_band_position(frequency_hz, centres_hz)).astype(int)


def _band_position(frequency_hz: Floats, centres_hz: Floats) -> Floats:
    return _positions(frequency_hz.tobytes(), centres_hz.tobytes())


@lru_cache(maxsize=16)
def _positions(frequency_hz: bytes, centres_hz: bytes) -> Floats:
    wanted, known = (np.log(np.frombuffer(grid)) for grid in (frequency_hz, centres_hz))
    return np.asarray(np.interp(wanted, known, np.arange(known.size)))
