"""Instrument response removal: division in the frequency domain, with a water level.

    velocity(f) = spectrum(f) / max(|R(f)|, 10⁻⁶ max |R|)

Where the three components' responses differ, their phases relative to Z are removed too.
"""

from functools import lru_cache

import numpy as np

from slopewatch.model.arrays import Complexes, Floats
from slopewatch.model.records import Response
from slopewatch.processors.dsp.frequencies import NYQUIST_SHARE

# Why two stations cannot be compared. It takes the name and the units of each.
UNITS_DIFFER = "{} is in {} and {} in {}: give both a response, with `stationxml` or `gain`"
_WATER_LEVEL = 1e-6  # of the largest gain: limits how far noise is raised outside the passband
_MAX_CACHED_BINS = 1 << 16  # bounds the memory of the cache


def remove_response(
    spectra: Complexes, bin_hz: float, sample_rate_hz: float, response: Response | None
) -> Complexes:
    """Divide [..., (Z, N, E), bin] spectra, which start at 0 Hz, by the response, if any."""
    if response is None:
        return spectra
    bins = spectra.shape[-1]
    known_hz = np.asarray(response.frequency_hz, dtype=np.float64).tobytes()
    shape = np.asarray(response.shape, dtype=np.complex128).tobytes()
    invert = _inverse if bins <= _MAX_CACHED_BINS else _inverse.__wrapped__
    return np.asarray(spectra * invert(known_hz, shape, bins, bin_hz, sample_rate_hz))


def amplitude_response(response: Response | None, bins_hz: Floats) -> Floats:
    """Interpolate |R| to [(Z, N, E), bin], for powers, in which the phase cancels."""
    if response is None:
        return np.ones((3, 1))
    wanted, known = np.log(np.maximum(bins_hz, 1e-6)), np.log(response.frequency_hz)
    return np.exp([np.interp(wanted, known, row) for row in _log_gain(response.shape)])


def _log_gain(shape: Complexes) -> Floats:
    """Apply the water level. In logs, the response's power-law flanks interpolate as lines."""
    gain = np.abs(shape)
    return np.asarray(np.log(np.maximum(gain, _WATER_LEVEL * gain.max())))


@lru_cache(maxsize=16)
def _inverse(known_hz: bytes, shape: bytes, bins: int, bin_hz: float, rate_hz: float) -> Complexes:
    """Compute 1 / R at each bin. The arrays come as bytes, which the cache can hash."""
    rows = np.frombuffer(shape, dtype=np.complex128).reshape(3, -1)
    # Undoing the anti-alias filter would only raise the rounding noise above its corner.
    wanted = np.log(np.clip(np.arange(bins) * bin_hz, bin_hz / 2, NYQUIST_SHARE * rate_hz / 2))
    known, log_gain = np.log(np.frombuffer(known_hz)), _log_gain(rows)
    if np.all(rows == rows[0]):
        return np.asarray(np.exp(-np.interp(wanted, known, log_gain[0])), dtype=np.complex64)
    # The phase that all three share changes no ellipse, and undoing it would move the gaps.
    log_shape = log_gain + 1j * np.unwrap(np.angle(rows * rows[0].conj()))
    return np.asarray(np.exp([-np.interp(wanted, known, row) for row in log_shape]), np.complex64)
