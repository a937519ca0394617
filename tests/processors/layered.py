"""The layered model of Kakhki et al. (2022, Table 1): 25 m of soft ground over rock."""

import functools

import numpy as np

from slopewatch.simulation.wavefield import surface_waves
from tests.processors.windows import measured

# Thickness in km, Vp and Vs in km/s, density in g/cm³.
LAYERS = np.array([(0.025, 1.35, 0.2, 1.9), (1.0, 2.0, 1.0, 2.5)])
SCORED = (0.4, 4.0)  # the true ellipticities over which errors are taken


@functools.cache
def _theory():
    from disba import Ellipticity

    # Contiguous rows, as the inversion passes them, or disba would be compiled a second time.
    result = Ellipticity(*LAYERS.T.copy())(1 / np.geomspace(50, 0.1, 600))
    # The angle of the ellipse passes smoothly through the singular peak and the zero.
    angle = np.unwrap(np.arctan(result.ellipticity[::-1]), period=np.pi)
    return np.log(1 / result.period[::-1]), angle


def true_ellipticity(frequency_hz):
    """Of the fundamental Rayleigh mode, from disba; negative where it is prograde."""
    return np.tan(np.interp(np.log(np.maximum(frequency_hz, 1e-3)), *_theory()))


def layered_noise(**options):
    return surface_waves(true_ellipticity, **options)


def median_error(frequency_hz, curve):
    """A frequency without an estimate counts as an infinite error."""
    truth = np.abs(true_ellipticity(frequency_hz))
    scored = (truth >= SCORED[0]) & (truth <= SCORED[1])
    return float(np.median(np.nan_to_num(np.abs(curve / truth - 1), nan=np.inf)[scored]))


def hvip_error(samples, rate_hz=100.0, **settings):
    hvip = measured(samples, rate_hz, **settings).hvip
    return median_error(hvip.frequency_hz, hvip.ellipticity)
