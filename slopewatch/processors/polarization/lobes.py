"""The preferred directions (lobes) of a histogram of strikes.

Lobes are the prominent maxima of a kernel density estimate, with a wrapped Gaussian kernel. The
scatter between blocks of time gives the standard errors. That of a lobe's strike is

    se(θ) = se(slope of the density) / |curvature of the density|
"""

import math
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import fft

from slopewatch.model.arrays import Floats
from slopewatch.model.results import Lobe
from slopewatch.processors.dsp.azimuths import fold_deg
from slopewatch.processors.dsp.peaks import parabolic_offset

BINS = 180  # over 180°
_KERNEL_SD_DEG = 8.0  # sets how close two lobes can be and still be resolved
_SIGMAS = 3.0  # standard errors that make a prominence, or a change of strike, significant
_MIN_PROMINENCE = 0.2  # as a share of the level of an isotropic histogram
_MAX_LOBES = 3  # that are listed
_MIN_BLOCKS = 3  # from which a scatter is estimated
_BOOTSTRAP_DRAWS = 64  # from a fixed seed, so that results repeat
_BEFORE, _AFTER = (np.roll(np.arange(BINS), way) for way in (1, -1))
_HARMONICS = np.arange(BINS // 2 + 1)
_KERNEL = np.exp(-0.5 * (2 * np.pi * _HARMONICS * _KERNEL_SD_DEG / 180) ** 2)


def find_lobes(histograms: Floats) -> tuple[Lobe, ...]:
    """Find the lobes of [block of time, bin] histograms, highest first."""
    return _lobes(*_density(histograms))


def _lobes(density: Floats, deviations: Floats) -> tuple[Lobe, ...]:
    if (blocks := len(deviations)) < _MIN_BLOCKS:
        return ()

    def error_between(one: int, other: int) -> float:
        differences = deviations[:, one % BINS] - deviations[:, other % BINS]
        return float(np.sqrt(np.sum(differences**2) * blocks / (blocks - 1)))

    def is_prominent(top: int) -> bool:
        saddle = max((_valley(density, top, way) for way in (1, -1)), key=lambda at: density[at])
        needed = max(_SIGMAS * error_between(top, saddle), _MIN_PROMINENCE / BINS)
        return bool(density[top] - density[saddle] >= needed)

    tops = []
    is_top = (density > density[_BEFORE]) & (density >= density[_AFTER])
    for top in np.flatnonzero(is_top).tolist():
        if density[top] == density.max() or is_prominent(top):
            tops.append(top)
    tops = sorted(tops, key=lambda top: -density[top])[:_MAX_LOBES]
    if not tops:
        return ()
    apart = np.abs(np.arange(BINS)[:, None] - tops)
    shares = np.bincount(np.minimum(apart, BINS - apart).argmin(axis=1), density)
    lobes = []
    for top, share in zip(tops, shares, strict=True):
        before, at, after = density[top - 1], density[top], density[(top + 1) % BINS]
        sd_bins = error_between(top + 1, top - 1) / 2 / (2 * at - before - after)
        strike_deg = fold_deg((top + 0.5 + parabolic_offset(before, at, after)) * 180 / BINS)
        sd_deg = float(sd_bins * 180 / BINS)
        lobes.append(Lobe(strike_deg=strike_deg, strike_sd_deg=sd_deg, share=float(share)))
    return tuple(lobes)


def main_lobe(histograms: Floats) -> Lobe | None:
    """Find the highest lobe. Its error includes the chance that another one is the highest."""
    density, deviations = _density(histograms)
    if not (lobes := _lobes(density, deviations)):
        return None
    lobe = lobes[0]
    # A wild bootstrap: each draw flips the deviations of some blocks.
    draws = density + np.einsum("ds,sb->db", _signs(len(deviations)), deviations)
    shifts_deg = ((draws.argmax(axis=1) - density.argmax()) * 180 / BINS + 90) % 180 - 90
    jumps_deg = shifts_deg * (
        np.abs(shifts_deg) > max(_SIGMAS * lobe.strike_sd_deg, _KERNEL_SD_DEG)
    )
    sd_deg = math.sqrt(lobe.strike_sd_deg**2 + np.mean(jumps_deg**2))
    return replace(lobe, strike_sd_deg=sd_deg)


@cache
def _signs(blocks: int) -> Floats:
    return np.asarray(np.random.default_rng(0).choice([-1.0, 1.0], (_BOOTSTRAP_DRAWS, blocks)))


def _density(histograms: Floats) -> tuple[Floats, Floats]:
    """Estimate the density of strikes, and how each block that has samples deviates from it."""
    histograms = histograms[histograms.sum(axis=1) > 0] / histograms.sum()
    smooth = fft.irfft(fft.rfft(histograms) * _KERNEL, BINS)
    density = smooth.sum(axis=0)
    return density, smooth - np.outer(histograms.sum(axis=1), density)


def _valley(density: Floats, top: int, way: int) -> int:
    """Find the lowest bin between a maximum and the next higher bin, going one way round."""
    path = (top + way * np.arange(1, BINS)) % BINS
    higher = np.flatnonzero(density[path] > density[top])
    path = path[: max(higher[0], 1) if higher.size else None]
    return int(path[density[path].argmin()])
