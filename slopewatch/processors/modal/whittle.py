"""The maximum-likelihood fit of damped oscillators to a periodogram (Whittle's likelihood).

With u the log frequency, and for each pole v = u − u₀ and L = 1 / (1 + (sinh v / ζ)²):

    S = exp(p u) · (c + Σ (a + b · sinh 2v / 2ζ) · L)

For one pole this is any quadratic in f² over the oscillator's denominator. So it holds exactly for
displacement, velocity or acceleration, with added noise, and with the ground's own motion
interfering. `p` allows for coloured excitation. Parameters are (c, p), then (u₀, ln ζ, a, b).

The fit minimizes Σ n (ln S + P / S) over cells that hold the mean power P of n independent bins.

Leaving the skew b and the colour p free costs up to half as much error again in the frequency. So
that is averaged over this model and the simpler ones, with p = 0 and with b / 2ζa = −1, 0 or 1,
each weighted by its evidence (Bayesian model averaging).
"""

import math
from dataclasses import dataclass

import numpy as np

from slopewatch.model.arrays import Floats
from slopewatch.processors.dsp.jit import kernel
from slopewatch.processors.dsp.loops import inverse

FLOOR, SLOPE = 0, 1
SHARED = 2  # parameters before those of the first pole
CENTRE, LOG_DAMPING, HEIGHT, SKEW = range(4)
PER_POLE = 4
SLOPE_SD = 1.0  # how far the excitation is expected to be from white, as a power of f
_MAX_STEPS, _CONVERGED_GAIN = 25, 3e-3  # a fit ends after these, or at this gain in log likelihood
# Marquardt's λ: at the start, the most at which a fit can have converged, and where it gives up.
_FIRST_LAMBDA, _SMALL_LAMBDA, _MAX_LAMBDA = 0.03, 0.01, 1e4
_RIDGE = 1e-10  # keeps the information invertible where the data leave a parameter free
_PURE_TILTS = (-1, 0, 1)  # b / 2ζa of a displacement, a velocity and an acceleration
_TILT_DENSITY = 0.15  # the general model's prior density of the tilt, around those values
_WHITE_ODDS, _PURE_ODDS = 0.5, 0.3  # prior odds of the simpler models against the general one


@dataclass(frozen=True)
class Solution:
    """The arguments of `fit`, and the parameters (`values`) that it found."""

    cells: Floats
    start: Floats
    precision: Floats
    values: Floats
    cost: float  # the negative log posterior
    information: Floats
    model: Floats  # the fitted spectrum

    def covariance(self) -> Floats:
        """Invert the Fisher information."""
        return inverse(self.information, _RIDGE)

    def misfit(self) -> float:
        """Return Pearson's χ² for each degree of freedom."""
        excess = self.cells[2] / self.model - 1
        freedom = max(excess.size - self.values.size, 1)
        return float((self.cells[3] * excess * excess).sum()) / freedom


def fit(cells: Floats, start: Floats, precision: Floats) -> Solution:
    """Maximize the posterior by Fisher scoring, with Levenberg-Marquardt damping.

    Args:
        cells: [(u, exp u, power, count), cell]. Each power is the mean of `count` independent bins.
        start: The first parameters, which are also the mean of their Gaussian prior.
        precision: The inverse variance of that prior, or zero for a free parameter.
    """
    return Solution(cells, start, precision, *_maximize(cells, start, precision))


def averaged_centre(values: Floats, covariance: Floats) -> tuple[float, float]:
    """Average the first pole's log frequency over the models. Return it and its standard error.

    Args:
        values: The parameters of a `Solution`.
        covariance: Theirs, widened for any overdispersion.
    """
    position, log_damping, height, skew = values[SHARED : SHARED + PER_POLE].tolist()
    unit = 2 * math.exp(log_damping) * height
    slope, tilt = values.item(SLOPE), skew / unit
    c, s, t, entry = SHARED + CENTRE, SLOPE, SHARED + SKEW, covariance.item  # centre, slope, tilt
    cc, cs, ss = entry(c, c), entry(c, s), entry(s, s)
    ct, st, tt = entry(c, t) / unit, entry(s, t) / unit, entry(t, t) / unit / unit
    if not (ss > 0 and tt * ss > st * st and cc * ss > cs * cs):
        return position, math.sqrt(abs(cc))
    models = [(1.0, position, cc)]  # weight, mean and variance
    # Each constraint conditions the Gaussian; its evidence is the Savage-Dickey ratio.
    evidence = _normal_pdf(slope, ss) / _normal_pdf(0, SLOPE_SD**2)
    position, tilt = position - cs / ss * slope, tilt - st / ss * slope
    cc, ct, tt = cc - cs * cs / ss, ct - cs * st / ss, tt - st * st / ss
    models.append((_WHITE_ODDS * evidence, position, cc))
    for pure in _PURE_TILTS:
        weight = _PURE_ODDS * evidence * _normal_pdf(tilt - pure, tt) / _TILT_DENSITY
        models.append((weight, position + ct / tt * (pure - tilt), cc - ct * ct / tt))
    total = sum(weight for weight, _, _ in models)
    position = sum(weight * at for weight, at, _ in models) / total
    variance = sum(weight * (own + (at - position) ** 2) for weight, at, own in models)
    return position, math.sqrt(abs(variance) / total)


def _normal_pdf(deviation: float, variance: float) -> float:
    return math.exp(-0.5 * deviation * deviation / variance) / math.sqrt(2 * math.pi * variance)


@kernel
def _maximize(
    cells: Floats, start: Floats, precision: Floats
) -> tuple[Floats, float, Floats, Floats]:
    """Return the best parameters, their cost, the Fisher information and S."""
    values = start
    cost, gradient, information, model = evaluate(cells, start, start, precision, math.inf)
    lambda_ = _FIRST_LAMBDA
    for _ in range(_MAX_STEPS):
        moved = marquardt_step(information, gradient, lambda_)
        for at in range(moved.size):
            moved[at] += values[at]
        trial = evaluate(cells, moved, start, precision, cost)
        if trial[0] <= cost:
            gain, values = cost - trial[0], moved
            cost, gradient, information, model = trial
            if gain < _CONVERGED_GAIN and lambda_ < _SMALL_LAMBDA:
                break
            lambda_ /= 10
        else:
            lambda_ = max(10 * lambda_, _SMALL_LAMBDA)
            if lambda_ > _MAX_LAMBDA:
                break
    return values, cost, information, model


@kernel
def evaluate(
    cells: Floats, values: Floats, prior: Floats, precision: Floats, max_cost: float
) -> tuple[float, Floats, Floats, Floats]:
    """Return the negative log posterior, its downhill gradient, the Fisher information and S.

    Above `max_cost` a step is rejected, so the gradient and the information are left at zero.
    """
    size, length = values.size, cells.shape[1]
    gradient, model = np.zeros(size), np.zeros(length)
    information, jacobian = np.zeros((size, size)), np.zeros((size, length))
    for at in range(SHARED, size, PER_POLE):
        sharpness, centre = math.exp(-values[at + LOG_DAMPING]), math.exp(values[at + CENTRE])
        height, skew = values[at + HEIGHT], values[at + SKEW]
        for cell in range(length):
            up, down = cells[1, cell] / centre, centre / cells[1, cell]
            x, cosh = 0.5 * (up - down) * sharpness, 0.5 * (up + down)
            line = 1 / (1 + x * x)
            odd = x * cosh * line
            term = height * line + skew * odd
            model[cell] += term
            bend = skew * line * (2 * cosh * cosh - 1)
            jacobian[at + CENTRE, cell] = (2 * odd * term - bend) * sharpness
            jacobian[at + LOG_DAMPING, cell] = 2 * (1 - line) * term - skew * odd
            jacobian[at + HEIGHT, cell] = line
            jacobian[at + SKEW, cell] = odd
    cost = 0.0
    weights, residuals = np.zeros(length), np.zeros(length)
    for cell in range(length):
        level = model[cell] + values[FLOOR]
        if not level > 0:
            return math.inf, gradient, information, np.zeros(length)
        jacobian[FLOOR, cell], jacobian[SLOPE, cell] = 1.0, cells[0, cell] * level
        model[cell] = level * math.exp(values[SLOPE] * cells[0, cell])
        excess = cells[2, cell] / model[cell]
        cost += cells[3, cell] * (math.log(model[cell]) + excess)
        weights[cell] = cells[3, cell] / (level * level)
        residuals[cell] = cells[3, cell] * (excess - 1) / level
    for row in range(size):
        cost += 0.5 * precision[row] * (values[row] - prior[row]) * (values[row] - prior[row])
    if cost > max_cost:
        return cost, gradient, information, model
    for row in range(size):
        total = precision[row] * (prior[row] - values[row])
        for cell in range(length):
            total += residuals[cell] * jacobian[row, cell]
        gradient[row] = total
        for column in range(row + 1):
            total = 0.0
            for cell in range(length):
                total += weights[cell] * jacobian[row, cell] * jacobian[column, cell]
            information[row, column] = information[column, row] = total
        information[row, row] += precision[row]
    return cost, gradient, information, model


@kernel
def marquardt_step(information: Floats, gradient: Floats, lambda_: float) -> Floats:
    """Solve (I + λ diag I) step = gradient. I is positive definite, so no pivots are needed."""
    size = gradient.size
    matrix, step = np.zeros((size, size)), np.zeros(size)
    for row in range(size):
        step[row] = gradient[row]
        for column in range(size):
            matrix[row, column] = information[row, column]
        matrix[row, row] *= 1 + 1e-10 + lambda_
    for pivot in range(size):
        for row in range(pivot + 1, size):
            factor = matrix[row, pivot] / matrix[pivot, pivot]
            step[row] -= factor * step[pivot]
            for column in range(pivot, size):
                matrix[row, column] -= factor * matrix[pivot, column]
    for row in range(size - 1, -1, -1):
        for column in range(row + 1, size):
            step[row] -= matrix[row, column] * step[column]
        step[row] /= matrix[row, row]
    return step
