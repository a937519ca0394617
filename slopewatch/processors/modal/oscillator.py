"""The fit of one mode as a damped oscillator, along its own axis and together with its neighbours.

The model is that of `whittle`. Its covariance is multiplied by the overdispersion of the bins, as
in a quasi-likelihood.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from slopewatch.model.arrays import Floats
from slopewatch.processors.dsp.jit import kernel
from slopewatch.processors.modal import whittle
from slopewatch.processors.modal.periodogram import Cells, Periodogram, Pole
from slopewatch.processors.modal.strike import Strike, fit_strike
from slopewatch.processors.modal.whittle import CENTRE, HEIGHT, LOG_DAMPING, PER_POLE, SHARED, SLOPE

# A fit spans 5 √contrast half-widths on either side, within limits: a strong line has long wings.
_SPAN_PER_ROOT_CONTRAST, _SPAN_HALF_WIDTHS = 5, (14.0, 30.0)
_MIN_SPAN_BINS, _MAX_SPAN = 40, 0.6  # further limits; the second is in log frequency
_MAX_NEIGHBOURS = 3  # the poles that interfere most are fitted along with it
_WING_HALF_WIDTHS = 3  # a pole is a neighbour if this much of it reaches into the span
_MIN_NEIGHBOUR_SHARE = 0.2  # of the power at its frequency; a weaker neighbour is left out
# Prior precisions of a centre (in half-widths), a log damping, a height and a skew (both in the
# first height): loose for the pole itself, firmer for a neighbour, which has its own fit.
_OWN_PRECISION, _NEIGHBOUR_PRECISION = (0.1, 0.25, 0.0, 0.0), (4, 4.0, 0.1, 1)
_MIN_CELLS = 16  # with fewer in the span, no fit is tried
_MIN_LOG_DAMPING = -20  # a fit that ends below this is rejected
_SIDE_HALF_WIDTHS = 8  # how far from the peak its sides are sought, for the contrast
# The edges of the cells, in half-widths from the pole itself and from a neighbour.
_FINE, _COARSE = np.sinh(np.arange(-80, 81) / 10), np.sinh(np.arange(-32, 33) / 4)


@dataclass(frozen=True, kw_only=True)
class Fit:
    """A fitted pole with its standard errors, and what is needed to test it further."""

    pole: Pole  # its axis is the one along which it was fitted
    frequency_sd_hz: float
    damping_sd: float
    neighbours: Sequence[Pole]
    cells: Cells
    solution: whittle.Solution
    dispersion: float  # of the bins, over what the likelihood assumes
    power_unit: float  # of the model's power
    efficiency: float  # the periodogram's

    @cached_property
    def strike(self) -> Strike:
        """The mode's direction. It is computed on demand, as most fits are only steps to others."""
        model = self.solution.model * self.power_unit
        return fit_strike((self.pole, *self.neighbours), self.cells, model, self.efficiency)


def fit_pole(periodogram: Periodogram, pole: Pole, others: Sequence[Pole]) -> Fit | None:
    """Fit a damped oscillator to a peak. Return None where none is found there.

    Args:
        periodogram: The data.
        pole: The starting values, and the axis along which the power is taken.
        others: The window's other poles, among which the neighbours are chosen.
    """
    resolution = periodogram.bin_hz / pole.frequency_hz
    widths = max(_SPAN_PER_ROOT_CONTRAST * math.sqrt(pole.contrast), _SPAN_HALF_WIDTHS[0])
    widths = min(widths, _SPAN_HALF_WIDTHS[1])
    span = min(max(widths * pole.damping, _MIN_SPAN_BINS * resolution), _MAX_SPAN)
    nearby = [p for p in others if abs(_offset(pole, p)) < span + _WING_HALF_WIDTHS * p.damping]
    nearby = sorted(nearby, key=lambda other: -_interference(pole, other))[:_MAX_NEIGHBOURS]
    cells = periodogram.cells(_edges_hz(pole, nearby, span))
    if cells.frequency_hz.size < _MIN_CELLS:
        return None
    columns = _columns(*cells, pole.frequency_hz, math.radians(2 * pole.axis_deg), pole.height)
    solution = whittle.fit(columns, *_prior(pole, nearby, columns[2]))
    values, model = solution.values, solution.model
    own = values[SHARED : SHARED + PER_POLE].tolist()
    places, levels = columns[0].tolist(), model.tolist()
    if not (own[HEIGHT] > 0 and places[0] < own[CENTRE] < places[-1] and all(levels)):
        return None
    if not _MIN_LOG_DAMPING < own[LOG_DAMPING] < 0:
        return None

    # Real noise comes in bursts, which scatters the bins more than the likelihood assumes.
    bursts = float(periodogram.dispersion(pole.frequency_hz))
    dispersion = max(solution.misfit() / periodogram.efficiency, bursts)
    covariance = solution.covariance() * dispersion
    centre, centre_sd = whittle.averaged_centre(values, covariance)
    if not (places[0] < centre < places[-1] and centre_sd > 0):
        return None
    damping, centre_hz = math.exp(own[LOG_DAMPING]), pole.frequency_hz * math.exp(centre)
    height = own[HEIGHT] * math.exp(values[SLOPE] * own[CENTRE]) * pole.height
    side = _SIDE_HALF_WIDTHS * max(damping, resolution)
    low, top, high = (bisect_left(places, at) for at in (centre - side, centre, centre + side))
    beside = max(min(part, default=math.inf) for part in (levels[low:top], levels[top:high]))
    contrast = max(levels[top - 1 : top + 1]) / beside
    return Fit(
        pole=Pole(centre_hz, damping, pole.axis_deg, height, pole.score, contrast),
        frequency_sd_hz=centre_hz * centre_sd,
        damping_sd=damping * math.sqrt(abs(covariance.diagonal()[SHARED + LOG_DAMPING])),
        neighbours=nearby,
        cells=cells,
        solution=solution,
        dispersion=dispersion,
        power_unit=pole.height,
        efficiency=periodogram.efficiency,
    )


@kernel
def _columns(
    frequency_hz: Floats,
    stokes: Floats,
    count: Floats,
    centre_hz: float,
    doubled_rad: float,
    height: float,
) -> Floats:
    """Lay out the cells as `whittle.fit` takes them, with the power along one axis."""
    columns, cosine, sine = np.empty((4, count.size)), math.cos(doubled_rad), math.sin(doubled_rad)
    for at in range(count.size):
        tuning = frequency_hz[at] / centre_hz
        columns[0, at], columns[1, at], columns[3, at] = math.log(tuning), tuning, count[at]
        columns[2, at] = (stokes[0, at] + stokes[1, at] * cosine + stokes[2, at] * sine) / height
    return columns


def _prior(pole: Pole, nearby: Sequence[Pole], power: Floats) -> tuple[Floats, Floats]:
    """Return the mean and the precision of each parameter's prior."""
    floor = max(float(np.sort(power)[power.size // 10]), 1e-12)  # the lowest decile
    start = [floor / 2, 0.0, 0.0, math.log(pole.damping), 1.0, 0.0]
    precision = [0.0, whittle.SLOPE_SD**-2, *prior_precision(_OWN_PRECISION, pole.damping, 1)]
    for other in nearby:
        offset, angle = _offset(pole, other), math.radians(other.axis_deg - pole.axis_deg)
        height = other.height * math.cos(angle) ** 2 / pole.height
        if height > _MIN_NEIGHBOUR_SHARE * max(floor, 1 / (1 + (offset / pole.damping) ** 2)):
            start += [offset, math.log(other.damping), height, 0.0]
            precision += prior_precision(_NEIGHBOUR_PRECISION, other.damping, height)
    return np.array(start), np.array(precision)


def prior_precision(relative: Sequence[float], damping: float, height: float) -> list[float]:
    """Scale the precisions of a pole's parameters from its half-width and height to the model's."""
    return [relative[0] / damping**2, relative[1], relative[2] / height**2, relative[3] / height**2]


def _offset(pole: Pole, other: Pole) -> float:
    return math.log(other.frequency_hz / pole.frequency_hz)


def _interference(pole: Pole, other: Pole) -> float:
    """Return the power that `other` has at the frequency of `pole`."""
    return other.height / (1 + (_offset(pole, other) / other.damping) ** 2)


def _edges_hz(own: Pole, nearby: Sequence[Pole], span: float) -> Floats:
    """Lay out cells that are fine on each peak and widen away from it."""
    edges = own.damping * _FINE
    if nearby:
        edges = np.concatenate([edges, *(_offset(own, p) + p.damping * _COARSE for p in nearby)])
    return np.asarray(own.frequency_hz * np.exp(np.minimum(np.maximum(edges, -span), span)))
