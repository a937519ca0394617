"""The strike of a fitted mode: the axis of the part of the spectrum that has its line shape.

It comes from a weighted regression of the Stokes parameters on the Lorentzian L of each pole, its
dispersive partner and a constant. With (Q, U) the coefficients of the mode's own L, the strike is
½ atan2(U, Q).
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from slopewatch.model.arrays import Floats
from slopewatch.processors.dsp.azimuths import axis_deg
from slopewatch.processors.dsp.jit import kernel
from slopewatch.processors.dsp.loops import inverse
from slopewatch.processors.modal.periodogram import Cells, Pole

_MIN_LINEARITY = 1 / 3  # twice the power along the axis as across it
_MAX_SD_DEG = 20  # a less certain strike is not reported
_HANN = np.hanning(41)  # smooths the power across the axis, over cells
_RIDGE = 1e-9  # keeps the regression solvable where two poles nearly coincide


class Strike(NamedTuple):
    """A mode's azimuth and its standard error. Both are None where it has no direction."""

    azimuth_deg: float | None = None
    sd_deg: float | None = None


def fit_strike(poles: Sequence[Pole], cells: Cells, model: Floats, efficiency: float) -> Strike:
    """Estimate the strike of the first of `poles`, beside which the others are its neighbours.

    Args:
        poles: The axis of the first is the one along which it was fitted.
        cells: The periodogram around it.
        model: The fitted power along that axis, in each cell.
        efficiency: The periodogram's.
    """
    frequency_hz, stokes, count = cells
    doubled_rad = math.radians(2 * poles[0].axis_deg)
    polarized = stokes[1] * math.cos(doubled_rad) + stokes[2] * math.sin(doubled_rad)
    # The cross-spectrum, which holds the error of the axis, has this variance.
    variance = model * _running_mean(stokes[0] - polarized, count) / (2 * count)
    shapes = np.array([(pole.frequency_hz, pole.damping) for pole in poles])
    basis, normal = _design(frequency_hz, shapes, variance)
    weights, coefficients = _regress(basis, inverse(normal, _RIDGE), variance, stokes)
    mean, cosine, sine = coefficients[:, 0].tolist()
    doubled = complex(cosine, sine)
    if not abs(doubled) > _MIN_LINEARITY * mean > 0:
        return Strike()
    # einsum, because BLAS rounds differently with its number of threads.
    misfit = stokes - np.einsum("pa,ac->pc", coefficients, basis)
    residual = (misfit[2] * cosine - misfit[1] * sine) / abs(doubled)
    scatter = (residual * residual / variance).sum() / max(count.size - len(basis), 1)
    # The error grows with the power that each cell has, not with what it was expected to have.
    actual = variance * (stokes[0] + polarized) / model
    error = math.sqrt(scatter / efficiency * (weights * weights * actual).sum())
    sd_deg = math.degrees(error / (2 * abs(doubled)))
    return Strike(axis_deg(doubled), sd_deg) if sd_deg < _MAX_SD_DEG else Strike()


def _running_mean(power: Floats, count: Floats) -> Floats:
    """Smooth the cells' power by a running geometric mean, corrected for the log's bias."""
    logs = np.log(power) + 0.5 / np.maximum(count, 1)
    return np.asarray(np.exp(_hann_sums(logs) / _hann_totals(power.size)))


def _hann_sums(values: Floats) -> Floats:
    return np.correlate(values, _HANN, "full")[_HANN.size // 2 :][: values.size]


@cache
def _hann_totals(cells: int) -> Floats:
    return _hann_sums(np.ones(cells))


@kernel
def _design(frequency_hz: Floats, shapes: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """Return the regressors [term, cell] of [pole, (frequency, damping)], and the normal matrix."""
    poles, length = len(shapes), frequency_hz.size
    terms = 2 * poles + 1
    basis, normal = np.empty((terms, length)), np.empty((terms, terms))
    for cell in range(length):
        for pole in range(poles):
            tuning = frequency_hz[cell] / shapes[pole, 0]
            x = 0.5 * (tuning - 1 / tuning) / shapes[pole, 1]
            basis[pole, cell] = line = 1 / (1 + x * x)
            basis[poles + pole, cell] = x * line
        basis[terms - 1, cell] = 1.0
    for row in range(terms):
        for column in range(row + 1):
            total = 0.0
            for cell in range(length):
                total += basis[row, cell] * basis[column, cell] / variance[cell]
            normal[row, column] = normal[column, row] = total
    return basis, normal


@kernel
def _regress(
    basis: Floats, covariance: Floats, variance: Floats, values: Floats
) -> tuple[Floats, Floats]:
    """Return each cell's weight in the first coefficient, and the coefficients [row, term]."""
    terms, length = basis.shape
    weights, coefficients = np.empty(length), np.zeros((len(values), terms))
    for term in range(terms - 1, -1, -1):
        for cell in range(length):
            total = 0.0
            for other in range(terms):
                total += covariance[term, other] * basis[other, cell]
            weights[cell] = weight = total / variance[cell]
            for row in range(len(values)):
                coefficients[row, term] += weight * values[row, cell]
    return weights, coefficients
