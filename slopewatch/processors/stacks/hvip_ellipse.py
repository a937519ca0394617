"""The direction of stacked HVIP, from the azimuths that have Rayleigh packets.

A packet is filed under the azimuth θ of its motion at the sensor, which a directional site has
already turned towards its axis θ₀. So packets crowd on an arc, and their ellipticity r is the
radius of an ellipse with the semi-axes a and b:

    1 / r² = cos²(θ − θ₀) / a² + sin²(θ − θ₀) / b²

That is linear in (1, cos 2θ, sin 2θ). One window's arc is too short and too noisy to extend round
the circle, so the normal equations of the regression are stacked, and solved only when read.
"""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from slopewatch.model.arrays import Floats
from slopewatch.model.results import Hvip

MOMENTS = 8  # of the azimuths with packets, to the fourth harmonic, and of 1 / r², to the second
_MAX_INVERSE_SQUARE = 16.0  # a chance packet counts as a quarter of the mean ellipticity at least
# The least variance of (cos 2θ, sin 2θ) along any line: that of an arc of 55°. A circle has 0.5.
_MIN_SPREAD = 0.016


def moments(hvip: Hvip) -> Floats:
    """Return one window's terms of the normal equations, as [moment, frequency]."""
    inverse_square = np.square(hvip.ellipticity / hvip.by_azimuth, dtype=np.float32)
    known, harmonics = np.isfinite(inverse_square), _harmonics(len(inverse_square))
    values = np.where(known, np.minimum(inverse_square, _MAX_INVERSE_SQUARE), 0)
    return np.concatenate([harmonics @ known, harmonics[:3] @ values])


def fit(sums: Sequence[float]) -> complex | None:
    """Solve summed `moments` for k exp(2iθ₀), with a / b = (1 + k) / (1 − k).

    Returns:
        None where the packets cover too short an arc to show the ellipse.
    """
    if not sums[0] > 0:
        return None
    second, fourth, weighted = (complex(*sums[at : at + 2]) / sums[0] for at in (1, 3, 6))
    mean = sums[5] / sums[0]
    # With z = exp(2iθ), the regression is 1 / r² = level + Re(conj(slope) z).
    variance, pseudo_variance = 1 - abs(second) ** 2, fourth - second**2
    if (variance - abs(pseudo_variance)) / 2 < _MIN_SPREAD:
        return None
    covariance = weighted - mean * second
    slope = 2 * (variance * covariance - pseudo_variance * covariance.conjugate())
    slope /= variance**2 - abs(pseudo_variance) ** 2
    level = mean - (slope.conjugate() * second).real
    level = max(level, abs(slope))  # noise may open a slender ellipse into a hyperbola
    return -slope / (level + math.sqrt(level**2 - abs(slope) ** 2))


@lru_cache(maxsize=4)
def _harmonics(count: int) -> Floats:
    """Return [(1, cos 2θ, sin 2θ, cos 4θ, sin 4θ), azimuth], evenly spaced from north."""
    angle = 2 * np.pi * np.arange(count) / count
    rows = [np.ones(count), np.cos(angle), np.sin(angle), np.cos(2 * angle), np.sin(2 * angle)]
    return np.array(rows, np.float32)
