"""Learns the variances of the noise from the innovations, by recursive Whittle likelihood.

Where the variances are right, the standardized innovations z are white. So in each band of
frequency b their filtered value u has a mean square of 1. With Wⱼ the share of noise source j in
the spectrum there, θ its log variance, and n the independent samples that a step adds to the band:

    score = Σ n W (u² − 1) / 2        information = Σ n W Wᵀ / 2

θ is a random walk, and takes one Fisher scoring step at a time. The sources are the observation
noise, the transients and each driver's error. So a hard winter widens the limits in frost alone.
"""

import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Self

import numpy as np

from slopewatch.alerts.baseline.layout import TRANSIENT_DAYS, Layout
from slopewatch.model.arrays import Floats
from slopewatch.model.serialization import Packed

_BAND_DAYS = (0.1, 0.5, 2.5, 12)  # low-pass bands. One more is the difference of two innovations
_FIRST_SD = (0.3, 0.15, 0.3, 0.5)  # of the observation noise and the transients
_FIRST_ERROR_SD = 0.3  # as a share of the error that a driver states
_LEAST_SD = 0.1  # as a share of those, so that a quiet month does not make the filter deaf
_LOG_SD, _LOG_DRIFT = 1.5, 0.03  # of a log variance: at the start, and per √day
_ALIKE = 0.7  # the correlation of neighbours: a restless series is so on every time scale
_CLIP = 3.0  # of z and u, so that an outlier or damage teaches little
_STEPS = 3  # between scoring steps, which cost more than the filter's own
_OWN = 1 + len(TRANSIENT_DAYS)


@lru_cache(maxsize=1024)
def _bands(layout: Layout, step_days: float) -> tuple[Floats, Floats]:
    """Return each source's spectrum at unit variance as [band, source], and n for each band."""
    band_days = np.array(_BAND_DAYS)
    angle = np.append(math.pi, np.minimum(step_days / band_days, 1))[:, None]
    kept = np.append(0, np.exp(-step_days / layout.noise_days))
    spectra = (1 - kept**2) / (1 - 2 * kept * np.cos(angle) + kept**2)
    return spectra, np.append(0.5, np.minimum(step_days / band_days / 2, 0.25))


def _prior(size: int) -> tuple[Floats, Floats]:
    covariance, at = np.eye(size), np.arange(_OWN)
    covariance[:_OWN, :_OWN] = _ALIKE ** abs(at - at[:, None])
    return 2 * np.log([*_FIRST_SD, *[_FIRST_ERROR_SD] * (size - _OWN)]), covariance


@dataclass
class Noise:
    """The variance of each source: the observation noise, then the layout's noisy states."""

    variances: Packed
    covariance: Packed  # of their logarithms
    last_z: float = 0.0
    filtered: list[float] = field(default_factory=lambda: [0.0] * len(_BAND_DAYS))
    excess: list[float] = field(default_factory=lambda: [0.0] * (len(_BAND_DAYS) + 1))
    steps: int = 0

    @classmethod
    def start(cls) -> Self:
        """Start from the prior, with the transients alone."""
        logs, covariance = _prior(_OWN)
        return cls(np.exp(logs), _LOG_SD**2 * covariance)

    def begin(self, scatter: float) -> None:
        """Raise the prior of a series whose first values scatter more than it allows."""
        self.variances[:_OWN] *= max(1.0, scatter / _FIRST_SD[0]) ** (2 * _ALIKE ** np.arange(_OWN))

    def rearrange(self, before: list[str], after: list[str]) -> None:
        """Keep what was learnt of the noisy states that stay, by name."""
        logs, covariance = _prior(1 + len(after))
        variances, covariance = np.exp(logs), _LOG_SD**2 * covariance
        new = [0, *(1 + at for at, name in enumerate(after) if name in before)]
        old = [0, *(1 + before.index(name) for name in after if name in before)]
        variances[new] = self.variances[old]
        covariance[np.ix_(new, new)] = self.covariance[np.ix_(old, old)]
        self.variances, self.covariance = variances, covariance

    def learn(
        self, z: float, step_days: float, layout: Layout, terms: Floats, *, only_fast: bool = False
    ) -> None:
        """Take in one standardized innovation, whose regressors were `terms`.

        Args:
            only_fast: Learn nothing from the bands that are slower than a day.
        """
        z = max(-_CLIP, min(z, _CLIP))
        self.excess[0] += (z - self.last_z) ** 2 / 2 - 1
        for band, days in enumerate(_BAND_DAYS):
            kept = math.exp(-step_days / days)
            u = self.filtered[band] = kept * self.filtered[band] + math.sqrt(1 - kept * kept) * z
            if days < 1 or not only_fast:
                self.excess[band + 1] += min(u * u, _CLIP**2) - 1
        self.last_z, self.steps = z, self.steps + 1
        if self.steps == _STEPS:
            self._score(step_days, layout, terms)
            self.excess, self.steps = [0.0] * len(self.excess), 0

    def _score(self, step_days: float, layout: Layout, terms: Floats) -> None:
        spectra, samples = _bands(layout, float(f"{step_days:.1e}"))
        least, alike = _floor(len(self.variances))
        power = self.variances.copy()
        power[1:] *= terms[layout.noisy] ** 2
        shares = spectra * power
        shares /= shares.sum(axis=1, keepdims=True)
        weighted = shares.T * (samples / 2)
        # Mean-reverting, so that a source which is seldom active stays as unknown as at the start.
        forgotten = min(1.0, _STEPS * step_days * (_LOG_DRIFT / _LOG_SD) ** 2)
        known = self.covariance + forgotten * (_LOG_SD**2 * alike - self.covariance)
        coupling = shares.dot(known)
        spread = coupling.dot(shares.T) + np.diag(2 / _STEPS / samples)
        known -= coupling.T.dot(np.linalg.solve(spread, coupling))
        self.covariance = (known + known.T) / 2
        step = self.covariance.dot(weighted.dot(self.excess))
        self.variances = np.maximum(self.variances * np.exp(np.tanh(step)), least)


@lru_cache(maxsize=16)
def _floor(size: int) -> tuple[Floats, Floats]:
    logs, alike = _prior(size)
    return _LEAST_SD**2 * np.exp(logs), alike
