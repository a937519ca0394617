"""Small array operations that numpy lacks."""

from functools import lru_cache

import numpy as np

from slopewatch.model.arrays import Complexes, Flags, Floats, Integers


def divide(numerator: Floats, denominator: Floats) -> Floats:
    """Divide, giving NaN where the denominator is not positive."""
    return numerator / np.where(denominator > 0, denominator, np.nan)


def true_runs(flags: Flags) -> Integers:
    """Find the runs of consecutive true values, as [run, (start, stop)].

    >>> true_runs(np.array([True, False, True, True])).tolist()
    [[0, 1], [2, 4]]
    """
    padded = np.concatenate(([False], flags, [False]))
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)


def long_runs(flags: Flags, min_length: float) -> Flags:
    """Keep only the runs of at least `min_length` true values.

    >>> long_runs(np.array([True, False, True, True]), 2).tolist()
    [False, False, True, True]
    """
    runs = true_runs(flags)
    kept = np.zeros_like(flags)
    for start, stop in runs[runs[:, 1] - runs[:, 0] >= min_length]:
        kept[start:stop] = True
    return kept


def tukey(length: int, ramp_samples: int) -> Floats:
    """Make a Tukey taper, with a raised cosine of `ramp_samples` (at least one) at each end."""
    ramp, taper = _ramp(max(ramp_samples, 1)), np.ones(length)
    taper[: ramp.size], taper[-ramp.size :] = ramp, ramp[::-1]
    return taper


@lru_cache(maxsize=8)
def _ramp(count: int) -> Floats:
    return np.asarray(np.sin(np.pi / 2 * (np.arange(count) + 0.5) / count) ** 2)


def cross_powers(spectra: Complexes) -> Floats:
    """Turn [..., (Z, N, E), bin] spectra into [..., (ZZ, NN, EE, real part of NE), bin] powers."""
    north, east = spectra[..., 1:2, :], spectra[..., 2:3, :]
    cross = north.real * east.real + north.imag * east.imag
    return np.concatenate([spectra.real**2 + spectra.imag**2, cross], axis=-2)
