"""Model-order selection: likelihood-ratio tests against one oscillator more, and one fewer.

    D = 2 (cost of the smaller model − cost of the larger) / overdispersion

An oscillator is added at D ≥ 24, and one that overlaps a neighbour is kept at half of that.
"""

import math
from dataclasses import replace

import numpy as np

from slopewatch.model.arrays import Floats
from slopewatch.processors.dsp.azimuths import axis_deg
from slopewatch.processors.modal import whittle
from slopewatch.processors.modal.oscillator import Fit, prior_precision
from slopewatch.processors.modal.periodogram import Pole
from slopewatch.processors.modal.whittle import CENTRE, LOG_DAMPING, PER_POLE, SHARED, SLOPE

_OWN, _NEW = slice(SHARED, SHARED + PER_POLE), slice(-PER_POLE, None)
_MIN_DEVIANCE = 24.0  # what an oscillator's four parameters must explain
_SPLIT_CONTRAST = 4.0  # a fainter peak is never split
_RESIDUAL_Z, _RESIDUAL_CELLS = 2.5, 7  # a split is tried where so many cells exceed the model
_RESIDUAL_HALF_WIDTHS = 5  # how far from the peak those are sought
_OLD_NARROWING, _NEW_NARROWING = 0.5, 0.7  # in log damping, with which the two parts start
# A second start is tried for a poor fit of few bins, whose peaks the search cannot resolve: twins
# at the half-power points, a quarter as wide, which together keep the power.
_TWIN_DISPERSION, _TWIN_BINS = 1.4, 1000
_TWIN_OFFSET, _TWIN_NARROWING, _TWIN_HEIGHT = 1.0, math.log(4), 2.0
_SPLIT_PRECISION = (0.1, 0.25, 0, 1)  # of both parts; see `prior_precision`
_OVERLAP_HALF_WIDTHS = 2  # summed: only a neighbour this near can make a pole redundant
_LOG_DAMPING_LIMITS = (-10, 0)  # of a part, so that its own fit can start


def split(fit: Fit) -> tuple[Pole, Pole] | None:
    """Fit a peak as two oscillators, and return them if they explain it significantly better."""
    cells, values = fit.solution.cells, fit.solution.values
    if fit.pole.contrast < _SPLIT_CONTRAST or (second := _residual_peak(fit)) is None:
        return None
    centre, log_damping, height, _ = values[_OWN].tolist()
    damping = math.exp(log_damping)
    start = np.concatenate([values, [second, log_damping - _NEW_NARROWING, height, 0]])
    away = math.copysign(damping / 2, second - centre)
    start[_OWN] = centre - away, log_damping - _OLD_NARROWING, height, 0
    prior = prior_precision(_SPLIT_PRECISION, damping, height)
    precision = np.concatenate([fit.solution.precision, prior])
    precision[_OWN] = prior
    alternative = whittle.fit(cells, start, precision)
    if pair := _parts(fit, alternative, fit.dispersion):
        return pair
    if fit.dispersion < _TWIN_DISPERSION or cells[3].sum() > _TWIN_BINS:
        return None
    # One broad oscillator may span two narrow ones, with its centre in the trough between them.
    # Its misfit is then no measure of the noise, so the test takes that of the pair.
    start[: values.size] = fit.solution.start  # the broad fit's own floor may be negative
    for part, side in ((_OWN, -1), (_NEW, 1)):
        offset = side * _TWIN_OFFSET * damping
        start[part] = centre + offset, log_damping - _TWIN_NARROWING, _TWIN_HEIGHT * height, 0
    twins = whittle.fit(cells, start, precision)
    if not twins.model.all():
        return None
    misfit = twins.misfit() / fit.solution.misfit()
    return _parts(fit, twins, max(fit.dispersion * min(misfit, 1), 1))


def _parts(fit: Fit, larger: whittle.Solution, dispersion: float) -> tuple[Pole, Pole] | None:
    """Return the two poles of the `larger` model, if it fits significantly better."""
    if 2 * (fit.solution.cost - larger.cost) < _MIN_DEVIANCE * dispersion:
        return None
    one, other = (_pole(fit, larger.values, part) for part in (_OWN, _NEW))
    return (one, other) if one and other else None


def is_needed(fit: Fit) -> bool:
    """Test that the neighbours alone explain a peak significantly worse than with its own pole."""
    solution, own = fit.solution, fit.solution.values[_OWN]
    others = solution.values[_OWN.stop :].reshape(-1, PER_POLE)
    overlap = _OVERLAP_HALF_WIDTHS * (np.exp(others[:, LOG_DAMPING]) + fit.pole.damping)
    if not np.any(np.abs(others[:, CENTRE] - own[CENTRE]) < overlap):
        return True
    start, precision = (np.delete(part, _OWN) for part in (solution.start, solution.precision))
    alternative = whittle.fit(solution.cells, start, precision)
    return 2 * (alternative.cost - solution.cost) > _MIN_DEVIANCE / 2 * fit.dispersion


def _residual_peak(fit: Fit) -> float | None:
    """Find where on the line the power most exceeds the model, if by more than chance."""
    position, _, power, count = fit.solution.cells
    box = np.ones(_RESIDUAL_CELLS)
    excess = np.convolve(count * (power / fit.solution.model - 1), box, "same")
    score = excess / np.sqrt(np.convolve(count, box, "same"))
    apart = np.abs(position - fit.solution.values[SHARED + CENTRE])
    score[apart > _RESIDUAL_HALF_WIDTHS * fit.pole.damping] = 0
    best = score.argmax()
    return float(position[best]) if score[best] > _RESIDUAL_Z else None


def _pole(fit: Fit, parameters: Floats, part: slice) -> Pole | None:
    """Make a pole of one `part` of the parameters, on the axis of the power under its peak."""
    position, _, _, count = fit.solution.cells
    frequency_hz, stokes, _ = fit.cells
    centre, log_damping, height, _ = parameters[part].tolist()
    if not (height > 0 and position[0] < centre < position[-1]):
        return None
    damping = math.exp(np.clip(log_damping, *_LOG_DAMPING_LIMITS))
    weights = count / (1 + ((position - centre) / damping) ** 2) ** 2
    _, cosine, sine = (stokes * weights).sum(axis=1)
    return replace(
        fit.pole,
        frequency_hz=float(frequency_hz[0] * math.exp(centre - position[0])),
        damping=damping,
        axis_deg=axis_deg(complex(cosine, sine)),
        height=float(height * math.exp(parameters[SLOPE] * centre) * fit.power_unit),
    )
