"""Detection of machine tones (harmonics) in one window: pure sines, and lines of steady amplitude.

A sine at f₀ has the spectrum A W(f − f₀), where W is the transform of the window's taper, gaps
included. A is fitted by least squares, and the sine is accepted by a harmonic F-test: |A|² against
the mean power of the residual in the bins beside it.

A resonance that noise drives has a Rayleigh-distributed envelope e, whose kurtosis ⟨e⁴⟩ / ⟨e²⟩² is
two. That of a machine is near one, even where its speed wanders over a band as wide as a mode's.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import fft

from slopewatch.model.arrays import Complexes, Floats
from slopewatch.model.results import Tone
from slopewatch.processors.dsp.azimuths import axis_deg
from slopewatch.processors.dsp.loops import power_moments
from slopewatch.processors.dsp.peaks import parabolic_offset
from slopewatch.processors.modal.periodogram import Periodogram, Pole
from slopewatch.processors.preprocessing import PreprocessedWindow

_BLOCK_BINS, _SPIKE_RATIO = 32, 25.0  # a candidate has this multiple of its block's median power
_MAX_SINES = 16  # bounds the cost
_MIN_F, _COARSE_SHARE = 45.0, 0.8  # of the F-test, and the share of it before f₀ is refined
_FIT_BINS, _LEAKAGE_BINS = 6, 256  # on either side: where a sine is fitted, and where subtracted
_NEAR = np.arange(-_FIT_BINS, _FIT_BINS + 1)
_CELLS = 8 * _LEAKAGE_BINS  # of time, to which the taper is reduced
_FINE_CELLS = 32
_STEPS_PER_BIN, _TRIALS = 8, np.arange(-6, 7)  # the grid search for f₀, from the highest bin
_STEPS = _STEPS_PER_BIN * _NEAR - _TRIALS[:, None]  # from each trial's f₀ to each fitted bin
_MIN_LINEARITY = 0.25  # the linearly polarized share of a sine's power that gives it a strike
_NARROW_HALF_WIDTHS, _NARROW_BINS = 5, 20  # the first band of the envelope test: the larger one
_WIDE_SHARE = 0.05  # of the frequency: the second band, for a machine whose speed wanders
_MIN_WIDENING = 1.5  # the second band is skipped unless it is this much wider
_MAX_KURTOSIS, _KURTOSIS_SIGMAS = 1.6, 3.5  # a steady line is below this, and significantly below 2
_RUNNING_QUANTILE, _RUNNING_SHARE = 0.95, 0.25  # a machine runs above this share of that power
_STEADY_RATIO = 0.9  # between the envelope's quartiles then; a resonance gives about 0.7


def remove_sines(
    window: PreprocessedWindow, spectrum: Complexes, fmin_hz: float, fmax_hz: float
) -> list[Tone]:
    """Find the pure sines between two frequencies, and subtract each with its spectral leakage.

    `spectrum` is the window's [(Z, N, E), bin], and is changed in place.
    """
    if not (spikes := _spikes(spectrum, fmin_hz / window.bin_hz, fmax_hz / window.bin_hz)):
        return []
    tones, leakage = [], _Leakage(window)
    for top in spikes:
        bins = spectrum[:, top - _FIT_BINS : top + _FIT_BINS + 1]
        if (shift := leakage.best_shift(bins)) is None:
            continue
        leaked = leakage.of_sine(shift)
        amplitude, f_ratio = _fit_sine(bins, leaked[_NEAR])
        if f_ratio < _MIN_F:
            continue
        span = slice(max(top - _LEAKAGE_BINS, 1), top + _LEAKAGE_BINS + 1)
        offsets = np.arange(*span.indices(spectrum.shape[1])) - top
        spectrum[:, span] -= amplitude[:, None] * leaked[offsets]
        _, north, east = amplitude.tolist()
        power = float((np.abs(amplitude) ** 2).sum())
        doubled = complex(abs(north) ** 2 - abs(east) ** 2, 2 * (north * east.conjugate()).real)
        tone = Tone(
            frequency_hz=(top + shift) * window.bin_hz,
            strike_deg=axis_deg(doubled) if abs(doubled) > _MIN_LINEARITY * power else None,
            amplitude=math.sqrt(2 * power) / leakage.total_weight * window.scale,
            reason="it is one pure sine",
        )
        tones.append(tone)
    return tones


def _fit_sine(bins: Complexes, shape: Complexes) -> tuple[Complexes, float]:
    """Fit each component's complex amplitude by least squares. Return them and the F-ratio."""
    amplitude = (bins * shape.conj()).sum(axis=1) / (np.abs(shape) ** 2).sum()
    residual = (amplitude.conj()[:, None] * (bins - amplitude[:, None] * shape)).sum(axis=0)
    power = (np.abs(amplitude) ** 2).sum()
    return amplitude, float(power**2 * residual.size / ((np.abs(residual) ** 2).sum() + 1e-300))


def steady_half_width(spectrum: Complexes, pole: Pole, periodogram: Periodogram) -> int | None:
    """Test a line's envelope, along the pole's axis in the [(Z, N, E), bin] of `spectrum`.

    Returns:
        The bins on either side over which its amplitude is steady, or None if it is not.
    """
    centre, half_width = np.divide([pole.frequency_hz, pole.half_width_hz], periodogram.bin_hz)
    top, narrow = round(centre), round(max(_NARROW_HALF_WIDTHS * half_width, _NARROW_BINS))
    wide = max(round(_WIDE_SHARE * centre), narrow)
    first = max(top - wide, 1)
    _, north, east = spectrum[:, first : top + wide + 1]
    angle, efficiency = math.radians(pole.axis_deg), periodogram.efficiency
    line = math.cos(angle) * north + math.sin(angle) * east
    for width in (narrow, wide) if wide > _MIN_WIDENING * narrow else (narrow,):
        band = line[max(top - first - width, 0) : top - first + width + 1]
        power, total, squares = power_moments(
            fft.ifft(band, 1 << (3 * band.size // 2).bit_length())
        )
        if not squares:
            return None
        kurtosis = efficiency * power.size * squares / total**2
        _, band_total, band_squares = power_moments(band)
        independent = 2 * efficiency * band_total**2 / band_squares
        if kurtosis < min(_MAX_KURTOSIS, 2 * math.exp(-_KURTOSIS_SIGMAS / independent**0.5)):
            return width
        # A machine that runs for part of the window is steady only while it runs.
        power = (power / total).astype(np.float32)  # which sorts twice as fast
        power.sort()
        least = _RUNNING_SHARE * power[int(_RUNNING_QUANTILE * power.size)]
        running = power[power.searchsorted(least) :]
        if running[running.size // 4] >= _STEADY_RATIO**2 * running[3 * running.size // 4]:
            return width
    return None


class _Leakage:
    """The spectral window W: the spectrum of a sine after the window's tapers and gaps."""

    def __init__(self, window: PreprocessedWindow) -> None:
        length = window.fft_length
        self._time, self._delay, delays = _phase_ramps(length)
        edges = np.minimum(np.arange(_CELLS + 1) * length / _CELLS, window.taper.size)
        below = np.minimum(edges.astype(int), window.taper.size - 1)
        whole = np.add.reduceat(window.taper, below)[:-1] * (below[1:] > below[:-1])
        self._taper = whole + np.diff((edges - below) * window.taper[below])
        self.total_weight = float(self._taper.sum())
        self._taper /= self.total_weight
        # One padded transform holds the shape for every trial shift.
        padded = fft.rfft(self._taper, _STEPS_PER_BIN * _CELLS)[np.abs(_STEPS)]
        self._trials = np.where(_STEPS < 0, padded.conj(), padded) * delays
        self._matched = self._trials.conj() / np.linalg.norm(self._trials, axis=1, keepdims=True)

    def of_sine(self, shift: float) -> Complexes:
        """Compute W by offset from the bin that the sine lies `shift` bins above. Its peak is 1."""
        # The times are evenly spaced, so two short rows of exponentials give them all.
        coarse, fine = self._time[::_FINE_CELLS], self._time[:_FINE_CELLS] - self._time[0]
        phasor = np.outer(*(np.exp(2j * np.pi * shift * time) for time in (coarse, fine))).ravel()
        return np.asarray(fft.fft(self._taper * phasor) * self._delay)

    def best_shift(self, bins: Complexes) -> float | None:
        """Locate the sine that best explains the bins. Return None where none comes close."""
        explained = (np.abs(np.einsum("cb,tb->tc", bins, self._matched)) ** 2).sum(axis=1)
        best = min(max(int(explained.argmax()), 1), explained.size - 2)
        if _fit_sine(bins, self._trials[best])[1] < _COARSE_SHARE * _MIN_F:
            return None
        offset = min(max(parabolic_offset(*np.log(explained[best - 1 : best + 2] + 1e-300)), -1), 1)
        return float(_TRIALS[best] + offset) / _STEPS_PER_BIN


@lru_cache(maxsize=4)
def _phase_ramps(fft_length: int) -> tuple[Floats, Complexes, Complexes]:
    """Return the cells' times, and the phase that the first one's adds at each bin and step."""
    time = (np.arange(_CELLS) + 0.5) / _CELLS - 0.5 / fft_length
    bins, steps = fft.fftfreq(_CELLS, 1 / _CELLS), _STEPS / _STEPS_PER_BIN
    return time, np.exp(-2j * np.pi * time[0] * bins), np.exp(-2j * np.pi * time[0] * steps)


def _spikes(spectrum: Complexes, low: float, high: float) -> list[int]:
    """Find the bins far above their block, in horizontal or in vertical power, highest first."""
    blocks = spectrum.shape[1] // _BLOCK_BINS
    z, n, e = (power_moments(row[: blocks * _BLOCK_BINS])[0] for row in spectrum)
    power = np.array([z, n + e], np.float32).reshape(2, blocks, _BLOCK_BINS)
    ordered = np.sort(power)
    height = ordered[..., -1] / np.maximum(ordered[..., _BLOCK_BINS // 2], 1e-30)
    tops: list[int] = []
    low, high = max(low, _FIT_BINS + 1), min(high, spectrum.shape[1] - _FIT_BINS - 1)
    components, hits = np.nonzero(height > _SPIKE_RATIO)
    for index in np.argsort(-ordered[components, hits, -1], kind="stable"):
        top = int(hits[index] * _BLOCK_BINS + power[components[index], hits[index]].argmax())
        if low <= top <= high and all(abs(top - other) > _FIT_BINS for other in tops):
            tops.append(top)
    return tops[:_MAX_SINES]
