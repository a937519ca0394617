"""Where each state of the baseline lies in its vector, and its regressors at one time.

The level, the standing change and three transients come first. Each block of terms follows with
its coefficients, and then one state for each time scale of its error.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from slopewatch.alerts.baseline.drivers.terms import Block, Terms
from slopewatch.model.arrays import Floats, Integers

LEVEL, CHANGE, HOURS, DAYS, WEEKS = range(5)
TRANSIENT_DAYS = (0.1, 3.0, 40.0)
OWN = WEEKS + 1  # the states before the first block
_DRIFT_SHARE = 0.004  # of a coefficient's prior standard deviation, per √day


@dataclass(frozen=True, eq=False)
class Layout:
    """The constants of the model for one set of blocks."""

    names: tuple[str, ...]  # of the states
    prior: Floats  # the variance of each coefficient at the start, and 0 for other states
    drift: Floats  # and what a day adds to it
    noisy: Integers  # the Ornstein-Uhlenbeck states: the transients, then the blocks' errors
    noise_days: Floats  # their time scales
    error_terms: Floats  # [error, state]: 1 at the coefficients of its block
    is_cycle: Floats  # 1 at the errors that keep their sign
    is_ice: Floats  # 1 at the states of ice
    is_anomaly: Floats  # 1 at the noise that no reading accounts for

    @staticmethod
    @lru_cache(maxsize=1024)
    def of(blocks: tuple[Block, ...]) -> "Layout":
        """Lay out these blocks."""
        names = ["level", "change", "hours", "days", "weeks"]
        prior_sd, days, owners = [0.0] * OWN, [0.0, 0.0, *TRANSIENT_DAYS], [-1] * OWN
        for index, block in enumerate(blocks):
            errors = (f"error over {error_days:g} d" for error_days in block.error_days)
            names += (f"{block.name}: {name}" for name in (*block.terms, *errors))
            prior_sd += [*block.prior_sd, *[0.0] * len(block.error_days)]
            days += [*[0.0] * len(block.terms), *block.error_days]
            owners += [index] * (len(block.terms) + len(block.error_days))
        prior, owner, noisy = np.square(prior_sd), np.array(owners), np.flatnonzero(days)
        errors_at = noisy[len(TRANSIENT_DAYS) :]
        return Layout(
            names=tuple(names),
            prior=prior,
            drift=_DRIFT_SHARE**2 * prior,
            noisy=noisy,
            noise_days=np.array(days)[noisy],
            error_terms=1.0 * (owner[errors_at, None] == owner) * (prior > 0),
            is_cycle=np.array([blocks[at].is_cycle for at in owner[errors_at]], float),
            is_ice=np.array([at >= 0 and blocks[at].is_ice for at in owners], float),
            is_anomaly=(np.array(days) > 0)
            * np.array([at < 0 or not blocks[at].terms for at in owners], float),
        )


@dataclass(slots=True)
class Regressors:
    """The terms of all blocks as one vector, and their errors as another."""

    layout: Layout
    values: Floats
    errors: Floats

    @classmethod
    def of(cls, terms: Sequence[Terms]) -> Self:
        """Join the blocks' terms. The filter completes the regressors of the error states."""
        values, errors = [1.0] * OWN, [0.0] * OWN
        for block, block_values, block_errors, unknown in terms:
            values += (*block_values, *(unknown or [0.0] * len(block.error_days)))
            errors += block_errors
            errors += [0.0] * (len(values) - len(errors))
        return cls(Layout.of(tuple(one.block for one in terms)), np.array(values), np.array(errors))
