"""The generalized likelihood ratio test for a step or a ramp (Willsky and Jones, 1976).

Each hypothesis is a change of shape f and unknown size, from an onset on a fixed grid of times.
The filter has taken the part μ of it into its states, and the rest, g, is in its innovations ν:

    g = f − hᵀμ        μ ← F μ + K g        d = Σ g ν / S        C = Σ g² / S

Its size is f d / C, with the standard deviation f / √C. So whatever the filter is unsure of widens
the test, be it an outage, a missing driver or a season that it has not seen. Real noise is never
quite the model's, so that deviation is scaled by how large d / √C was in earlier hypotheses of
the same horizon which came to nothing.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from slopewatch.alerts.baseline.filter import Innovation
from slopewatch.alerts.baseline.layout import OWN
from slopewatch.model.arrays import Flags, Floats
from slopewatch.model.serialization import Packed
from slopewatch.model.times import DAY_NS

# How long each horizon keeps a hypothesis. The first begins anew with every value.
_STEP_DAYS, _RAMP_DAYS = (1e-4, 0.25, 1.5, 9, 90), (4, 16, 64, 360)
_ONSETS = 6  # of each horizon, evenly staggered
HORIZONS = len(_STEP_DAYS) + len(_RAMP_DAYS)
HORIZON = np.repeat(np.arange(HORIZONS), _ONSETS)[_ONSETS - 1 :]  # of each hypothesis
SPAN_DAYS = np.array([*_STEP_DAYS, *_RAMP_DAYS])[HORIZON]
IS_RAMP = len(_STEP_DAYS) <= HORIZON
_PHASE_DAYS = SPAN_DAYS * (np.arange(1, len(HORIZON) + 1) % _ONSETS) / _ONSETS
_FIRST_VARIANCE = 1.4  # of d / √C: a young model is further from the truth than it knows
_PRIOR_COUNT, _MEMORY_COUNT = 20, 400  # of hypotheses: the weight of that, and its memory
_CLIP_Z = 3.0  # in present scales, so that one event widens the limits little
_NO_INFORMATION = 1e-9


@lru_cache(maxsize=4)
def onset_days(time_ns: int) -> Floats:
    """Return when each hypothesis began, in days since 1970. All series share these times."""
    onsets: Floats = (time_ns / DAY_NS - _PHASE_DAYS) // SPAN_DAYS * SPAN_DAYS + _PHASE_DAYS
    return onsets


@dataclass
class ChangeTest:
    """The statistics of every hypothesis about one series."""

    onsets: Packed  # in days since 1970
    absorbed: Packed  # μ, as [hypothesis, state]
    score: Packed  # d
    information: Packed  # C
    shape: Packed  # f at the last value
    before: Packed  # [hypothesis, value]: whatever the caller noted at each onset
    variances: Packed  # of d / √C, by horizon
    counts: Packed
    z: Packed  # each size, in its scaled standard deviations
    from_days: float = 0.0  # no hypothesis begins before this

    @classmethod
    def start(cls, notes: int = 0) -> Self:
        """Start with no evidence and no drivers, and with room for so many notes an onset."""
        onsets, score, information, shape, z = np.zeros((5, len(HORIZON)))
        absorbed, before = (
            np.zeros((len(HORIZON), OWN), np.float32),
            np.zeros((len(HORIZON), notes)),
        )
        variances, counts = (np.full(HORIZONS, float(n)) for n in (_FIRST_VARIANCE, _PRIOR_COUNT))
        return cls(onsets, absorbed, score, information, shape, before, variances, counts, z)

    def advance(
        self, time_ns: int, notes: tuple[float, ...] = (), *, only_fast: bool = False
    ) -> None:
        """Step to a later time, and begin the hypotheses that are due in place of the oldest.

        Args:
            only_fast: Leave the scales of the horizons beyond a month as they are.
        """
        onsets = onset_days(time_ns)
        for at in (onsets != self.onsets).nonzero()[0].tolist():
            if self.information[at] > _NO_INFORMATION and not (only_fast and SPAN_DAYS[at] > 30):
                horizon = HORIZON[at]
                count = self.counts[horizon] = min(self.counts[horizon] + 1, _MEMORY_COUNT)
                self.variances[horizon] *= 1 + (min(self.z[at] ** 2, _CLIP_Z**2) - 1) / count
            self.absorbed[at] = self.score[at] = self.information[at] = 0
            self.before[at] = notes
        self.onsets = onsets
        self.shape = np.where(IS_RAMP, self.age_days(time_ns), 1.0)

    def update(self, innovation: Innovation, *, is_bound: bool = False) -> None:
        """Take in an update of the filter, by a value or else by a bound on its states."""
        left = (0 if is_bound else self.shape) - self.absorbed.dot(innovation.terms)
        self.absorbed += left[:, None].dot(innovation.gain[None])
        weighted = left / innovation.variance
        self.score += weighted * innovation.residual
        self.information += weighted * left
        self.z = self.score / np.sqrt((self.information + _NO_INFORMATION) * self._variances())

    def restart(self, time_ns: int, notes: tuple[float, ...] = ()) -> None:
        """Drop all evidence, once the filter has been told of a change."""
        self.absorbed[:] = self.score[:] = self.information[:] = self.z[:] = 0
        self.from_days, self.before[:] = time_ns / DAY_NS, notes

    def rearrange(self, mapping: Floats) -> None:
        """Follow `KalmanFilter.rearrange`."""
        self.absorbed = (self.absorbed @ mapping.T).astype(np.float32)

    def age_days(self, time_ns: int) -> Floats:
        """Return for how long each hypothesis has run."""
        return time_ns / DAY_NS - np.maximum(self.onsets, self.from_days)

    def is_settled(self, time_ns: int) -> Flags:
        """Tell all but the ramps of under a day, which can trade any size against its cycle."""
        return ~IS_RAMP | (self.age_days(time_ns) >= 1)

    def size(self, at: int) -> float:
        """Return the size of one hypothesis' change."""
        return float(self.shape[at] * self.score[at] / self.information[at])

    def absorbed_part(self, at: int, size: float) -> Floats:
        """Return what the filter's states have taken in of one hypothesis, at this size."""
        absorbed: Floats = self.absorbed[at] * size / self.shape[at]
        return absorbed

    def sd(self) -> Floats:
        """Return the scaled standard deviation of each hypothesis' size."""
        return self.shape * np.sqrt(self._variances() / (self.information + _NO_INFORMATION))

    def _variances(self) -> Floats:
        variances: Floats = np.maximum(self.variances, 1)[HORIZON]
        return variances
