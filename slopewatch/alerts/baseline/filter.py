"""The state-space model of every series, and its Kalman filter.

    y = level + change + Σ transient + Σ (βᵀφ + s e) + v

Each block of a driver's terms φ has coefficients β, which are slow random walks, as the level is.
Its error e has the regressor s = √E[(βᵀε)²], where ε is how far off the driver says that its terms
may be. So a silent thermometer widens the limits by as much as this slope follows temperature.
The transients and e are Ornstein-Uhlenbeck processes, and v is white. `noise` learns their
variances. `change` is 0 until the change test finds one, and then may heal or deepen.

Values are scaled so that 1 is a small but real change: 1 % of a frequency, for one.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from slopewatch.alerts.baseline.layout import CHANGE, LEVEL, OWN, WEEKS, Layout, Regressors
from slopewatch.alerts.baseline.noise import Noise
from slopewatch.model.arrays import Floats
from slopewatch.model.serialization import Packed
from slopewatch.model.times import DAY_NS

_UNKNOWN_LEVEL = 30.0**2
_LEVEL_DAYS = 1000  # in which the level wanders as far as the slowest transient does
_HEALING_DAYS = 30  # in which a standing change may vary by its own size
_ERRORS = slice(OWN - 2, None)  # of `Layout.noisy`


class Innovation(NamedTuple):
    """One update: its regressors h, the value less its prediction, that one's variance, and K."""

    terms: Floats
    residual: float
    variance: float
    gain: Floats

    @property
    def z(self) -> float:
        """The residual in its standard deviations."""
        return self.residual / math.sqrt(self.variance)


@lru_cache(maxsize=256)
def _transition(layout: Layout, days: float) -> tuple[Floats, Floats, Floats]:
    """Return the diagonal of F, its outer product, and the share of each noise that is renewed."""
    kept = np.ones(len(layout.names))
    kept[layout.noisy] = np.exp(-days / layout.noise_days)
    return kept, np.outer(kept, kept), 1 - kept[layout.noisy] ** 2


@dataclass
class KalmanFilter:
    """The states of one series, by name, with their covariance and its noise."""

    time_ns: int
    names: tuple[str, ...]
    noisy_names: list[str]
    mean: Packed
    covariance: Packed
    terms: Packed  # the last regressors
    noise: Noise

    @classmethod
    def start(cls, time_ns: int, level: float) -> Self:
        """Start with no drivers, near a level."""
        names, noise = Layout.of(()).names, Noise.start()
        covariance = np.diag([_UNKNOWN_LEVEL, 0, *noise.variances[1:]])
        mean = np.array([level, *[0.0] * (OWN - 1)])
        return cls(time_ns, names, list(names[2:]), mean, covariance, np.ones(OWN), noise)

    @property
    def predicted(self) -> float:
        """The series' value, free of observation noise, at the last step."""
        return float(self.mean.dot(self.terms))

    @property
    def change(self) -> float:
        """The change that stands."""
        return self.mean.item(CHANGE)

    def rearrange(self, now: Regressors, forget: tuple[str, ...] = ()) -> Floats:
        """Take on another set of blocks, and keep the prediction as it is.

        Args:
            forget: Blocks that stay, but are learnt again.

        Returns:
            The matrix that maps the old states to the new.
        """
        layout = now.layout
        same = [[a == b and not a.startswith(forget) for b in self.names] for a in layout.names]
        mapping = np.array(same, float)
        is_new = ~mapping.any(axis=1)
        mapping[LEVEL] += self.terms * ~mapping.any(axis=0)
        noisy_names = [layout.names[at] for at in layout.noisy]
        self.noise.rearrange(self.noisy_names, noisy_names)
        prior = layout.prior.copy()
        prior[layout.noisy] = self.noise.variances[1:]
        # Whatever the new coefficients turn out to be, the level makes up for them today.
        mixing = np.eye(len(prior))
        mixing[LEVEL] -= now.values * is_new
        self.covariance = mapping @ self.covariance @ mapping.T
        self.covariance += (mixing * prior * is_new) @ mixing.T
        self.mean, self.terms = mapping @ self.mean, now.values
        self.names, self.noisy_names = layout.names, noisy_names
        return mapping

    def predict(self, time_ns: int, now: Regressors) -> Floats:
        """Run x ← F x and P ← F P Fᵀ + Q, and work out the regressors. Returns F's diagonal."""
        layout, days, self.time_ns = now.layout, (time_ns - self.time_ns) / DAY_NS, time_ns
        kept, kept_covariance, renewed = _transition(layout, days)
        variances = self.noise.variances
        added = layout.drift * days
        added[layout.noisy] = variances[1:] * renewed
        added[LEVEL] = variances[WEEKS - 1] * days / _LEVEL_DAYS
        added[CHANGE] = self.mean[CHANGE] ** 2 * days / _HEALING_DAYS
        self.mean *= kept
        self.covariance *= kept_covariance
        self.covariance.ravel()[:: len(kept) + 1] += added
        errors, at = layout.error_terms * now.errors, layout.noisy[_ERRORS]
        effect = errors.dot(self.mean)
        unknown = abs((errors.dot(self.covariance) * errors).sum(axis=1))
        self.terms = now.values.copy()
        sign = effect * layout.is_cycle + (1 - layout.is_cycle)
        self.terms[at] += np.copysign(np.sqrt(effect * effect + unknown), sign)
        return kept

    def innovation(self, terms: Floats, value: float, variance: float) -> Innovation:
        """Compare an observation of hᵀx, whose own error has this variance, with its prediction."""
        coupling = self.covariance.dot(terms)
        variance += float(terms.dot(coupling))
        return Innovation(terms, value - float(self.mean.dot(terms)), variance, coupling / variance)

    def update(self, innovation: Innovation) -> None:
        """Run x ← x + K ν and P ← P − K S Kᵀ."""
        self.mean += innovation.gain * innovation.residual
        root = innovation.gain[:, None] * innovation.variance**0.5
        self.covariance -= root.dot(root.T)

    def at_least(self, terms: Floats) -> float:
        """Return hᵀx less its standard deviation."""
        return float(self.mean.dot(terms) - abs(terms.dot(self.covariance).dot(terms)) ** 0.5)

    def allow_jump(self, terms: Floats, size: float) -> None:
        """Let the states behind these terms take a jump: the heavy tail of the process noise."""
        direction = size * terms / terms.dot(terms)
        self.covariance += np.outer(direction, direction)

    def shift(self, direction: Floats, size: float, variance: float) -> None:
        """Move the states by an uncertain amount in one direction."""
        self.mean += size * direction
        self.covariance += variance * np.outer(direction, direction)

    def merge_change(self, into: int) -> None:
        """Add the standing change to another state, and leave none."""
        for array in (self.mean, self.covariance, self.covariance.T):
            array[into] += array[CHANGE]
            array[CHANGE] = 0

    def forget_level(self) -> None:
        """Inflate the variance of the level, so that the next value sets it."""
        self.covariance[LEVEL, LEVEL] += _UNKNOWN_LEVEL
