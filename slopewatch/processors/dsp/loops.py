"""Compiled forms of small array operations, for which numpy's calls cost more than the work."""

import math

import numpy as np

from slopewatch.model.arrays import Complexes, Floats
from slopewatch.processors.dsp.jit import kernel


@kernel
def inverse(matrix: Floats, ridge: float) -> Floats:
    """Invert a positive definite matrix, whose diagonal is first raised by the share `ridge`.

    This is Gauss-Jordan elimination, scaled to a unit diagonal for accuracy.
    """
    size = len(matrix)
    norms, result = np.empty(size), np.empty((size, size))
    for row in range(size):
        norms[row] = 1 / (math.sqrt(matrix[row, row]) + 1e-150)
    for row in range(size):
        for column in range(size):
            result[row, column] = matrix[row, column] * norms[row] * norms[column]
        result[row, row] += ridge
    for pivot in range(size):
        share, result[pivot, pivot] = 1 / result[pivot, pivot], 1.0
        for column in range(size):
            result[pivot, column] *= share
        for row in range(size):
            if row != pivot:
                factor, result[row, pivot] = result[row, pivot], 0.0
                for column in range(size):
                    result[row, column] -= factor * result[pivot, column]
    for row in range(size):
        for column in range(size):
            result[row, column] *= norms[row] * norms[column]
    return result


@kernel
def power_moments(values: Complexes) -> tuple[Floats, float, float]:
    """Return the squared moduli of a row, their sum, and the sum of their squares."""
    power = np.empty(values.size)
    total = squares = 0.0
    for at in range(values.size):
        value = values[at]
        power[at] = square = value.real * value.real + value.imag * value.imag
        total += square
        squares += square * square
    return power, total, squares
