"""The log-spaced frequency grids on which curves are reported."""

from functools import lru_cache

import numpy as np

from slopewatch.config.analysis import AnalysisSettings
from slopewatch.model.arrays import Floats
from slopewatch.model.errors import UnmeasurableError

NYQUIST_SHARE = 0.8  # of the Nyquist frequency: above this, anti-alias filters cut in
_geomspace = lru_cache(maxsize=16)(np.geomspace)


def highest_hz(sample_rate_hz: float, settings: AnalysisSettings) -> float:
    """Return `fmax_hz`, or the anti-alias corner where that is lower.

    Raises:
        UnmeasurableError: That frequency is not above `fmin_hz`.
    """
    top_hz = min(settings.fmax_hz, NYQUIST_SHARE * sample_rate_hz / 2)
    if top_hz <= settings.fmin_hz:
        raise UnmeasurableError(
            f"the sample rate is too low: {sample_rate_hz:g} Hz shows nothing above "
            f"{top_hz:g} Hz, and fmin_hz is {settings.fmin_hz:g}"
        )
    return top_hz


def log_spaced(first_hz: float, last_hz: float, count: int) -> Floats:
    """Return `np.geomspace`, which is slow beside a window's work, from a cache."""
    return np.array(_geomspace(first_hz, last_hz, count))


def frequency_grid(sample_rate_hz: float, settings: AnalysisSettings) -> Floats:
    """Spread the frequencies of one station's curves from `fmin_hz` to `highest_hz`."""
    top_hz = highest_hz(sample_rate_hz, settings)
    return log_spaced(settings.fmin_hz, top_hz, settings.frequencies)


def common_grid(sample_rate_hz: float, settings: AnalysisSettings, count: int) -> Floats:
    """Spread `count` frequencies from `fmin_hz` to `fmax_hz`, and drop those above `highest_hz`.

    Stations with different sample rates then share their frequencies, and can be compared.
    """
    frequency_hz = log_spaced(settings.fmin_hz, settings.fmax_hz, count)
    return frequency_hz[frequency_hz <= highest_hz(sample_rate_hz, settings)]
