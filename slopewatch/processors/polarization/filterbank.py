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
    return np.geomspace(frequency_hz[0], frequency_hz[-1], count)


def filter_bands(
    window: PreprocessedWindow, spectrum: Complexes, centres_hz: Floats
) -> Iterator[Band]:
    """Yield each band that has valid samples, from the lowest up, at about one sample a period.

    Args:
        window: Gives the gaps and the spacing of the bins.
        spectrum: The window's [(Z, N, E), bin], from which tones may have been removed.
        centres_hz: From `band_centres`.
    """
    runs = (window.runs / window.fft_length).tolist()  # as shares of the transform
    for index, periods in enumerate((centres_hz / window.bin_hz).tolist()):
        length = fft.next_fast_len(int(periods) + 2, real=True)
        valid, edge = np.zeros(length, dtype=bool), _EDGE_PERIODS / periods
        for start, stop in runs:
            valid[int((start + edge) * length) + 1 : max(int((stop - edge) * length), 0)] = True
        if count := int(np.count_nonzero(valid)):
            signal = np.zeros((4, length), dtype=np.complex64)
            rms = _pass_band(spectrum, periods, signal)
            if index >= centres_hz.size - _KEPT_PLANS:
                signal = fft.ifft(signal, norm="ortho", overwrite_x=True)
            else:
                np.fft.ifft(signal, norm="ortho", out=signal)
            yield Band(index, signal, rms / math.sqrt(periods), valid, count, length / periods)


@kernel
def _pass_band(spectrum: Complexes, centre: float, shifted: Complexes) -> float:
    """Write the bins under the Gaussian to `shifted`, at a mean power of one. Return the rms."""
    low = int(centre * (1 - _CUTOFF)) + 1
    count = min(int(centre * (1 + _CUTOFF)) + 1, spectrum.shape[1]) - low
    vertical, north, east = spectrum[0, low:], spectrum[1, low:], spectrum[2, low:]
    gains = np.empty(max(count, 0))
    # Two products give the next value of a Gaussian.
    curve = 1 / (BANDWIDTH * centre) ** 2
    gain, bend = math.exp(-0.5 * curve * (low - centre) ** 2), math.exp(-curve)
    growth = math.exp(-curve * (low - centre + 0.5))
    power = 0.0
    for at in range(count):
        z, n, e = vertical[at], north[at], east[at]
        real = z.real * z.real + n.real * n.real + e.real * e.real
        power += gain * gain * (real + z.imag * z.imag + n.imag * n.imag + e.imag * e.imag)
        gains[at] = gain
        gain *= growth
        growth *= bend
    rms = math.sqrt(power) if power > 0 else 1.0
    scale, step = math.sqrt(shifted.shape[1]) / rms, 1 / centre
    for at in range(count):
        z, n, e = vertical[at], north[at], east[at]
        gain = gains[at] * scale
        shifted[0, at] = complex(z.real * gain, z.imag * gain)
        shifted[1, at] = complex(n.real * gain, n.imag * gain)
        shifted[2, at] = complex(e.real * gain, e.imag * gain)
        gain *= (low + at) * step - 1
        shifted[3, at] = complex(z.real * gain, z.imag * gain)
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
