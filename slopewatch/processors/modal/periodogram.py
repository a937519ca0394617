"""The horizontal periodogram of a whole window, and the search for its peaks.

The power along an azimuth θ is linear in three Stokes parameters:

    P(θ) = I + Q cos 2θ + U sin 2θ,  I = (NN + EE) / 2,  Q = (NN − EE) / 2,  U = Re NE

The search slides boxes of several widths along it. A box's contrast is its mean power over that of
the higher of its two flanks, along one of the box's principal axes. With n independent bins in the
box and m in the smaller flank, its score is z = ln contrast / √(1/n + 1/m).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from slopewatch.model.arrays import Complexes, Floats, Integers
from slopewatch.processors.dsp.jit import inlined, kernel
from slopewatch.processors.preprocessing import PreprocessedWindow

_HALF_WIDTHS = (0.002, 0.005, 0.012, 0.03, 0.07)  # of the boxes, in log frequency
_FLANK = (2.5, 7.0)  # where a box's flanks begin and end, in half-widths
_MIN_CONTRAST = 1.8  # of a candidate; its fit must then reach more
_MAX_CANDIDATES = 12  # bounds the cost of the fits
_MAX_CLUSTERS = 64  # among which those are chosen; bounds the cost of the search
_FEW_BINS = 600  # 1 Hz in ten minutes: below this bin, a box of 1 % is too narrow to be significant
_MAX_PEELINGS, _PEELED_WIDTHS = 2, 2.5  # further passes there, and the half-widths left out of them
_WELL_FOUNDED = 0.6  # of the best score: among such boxes, the highest gives a peak's width
_EXCLUSION_WIDTHS = 1.5  # summed half-widths around a chosen box, in which no other is taken
_BOXES_PER_HALF_WIDTH = 1.5  # sets their overlap
_EDGE_PARTS = 8  # the outer eighths of a tone's span give its background
_FIRST_OCTAVE, _MAX_OCTAVE_BINS = 6, 2048  # overdispersion is measured by octave, from bin 2⁶ up
_CAP_MEDIANS = 4  # capping the bins keeps a mode's own fading from counting as bursts
_BURST_BLOCK, _STATIONARY_KURTOSIS = 8, 1.12  # what stationary noise gives in blocks of 8 samples


@dataclass(frozen=True)
class Pole:
    """The parameters of one resonance: first guessed by the search, then fitted."""

    frequency_hz: float
    damping: float
    axis_deg: float
    height: float  # of the power along the axis
    score: float  # of the search, in standard deviations
    contrast: float = 1.0  # once fitted, the peak over the higher of its two sides

    @property
    def half_width_hz(self) -> float:
        """Half of the half-power bandwidth, ζ f."""
        return self.damping * self.frequency_hz


class Cells(NamedTuple):
    """A part of a periodogram, averaged over runs of bins."""

    frequency_hz: Floats
    stokes: Floats  # [(I, Q, U), cell]
    independent_bins: Floats


class Periodogram:
    """The densities (I, Q, U) of a window's `spectrum` [(Z, N, E), bin], with tones masked."""

    def __init__(self, window: PreprocessedWindow, spectrum: Complexes) -> None:
        energy, fourth_powers = _even_moments(window.taper)
        self.bin_hz = window.bin_hz
        to_density = 2 / (window.sample_rate_hz * energy)
        # Independent bins for each bin. Tapers, gaps and padding lower it.
        self.efficiency = energy**2 / (window.fft_length * fourth_powers)
        self.stokes = _stokes(spectrum[1], spectrum[2], to_density)
        log_bins, factors = _overdispersion(spectrum[1:], self.stokes[0], self.efficiency)
        self._dispersions = log_bins + math.log(self.bin_hz), factors
        self.counted = np.ones(spectrum.shape[1])
        self.counted[0] = self.stokes[:, 0] = 0

    def span(self, frequency_hz: float, half_width_hz: float) -> slice:
        """Return the bins within `half_width_hz` of a frequency."""
        low = max(round((frequency_hz - half_width_hz) / self.bin_hz), 1)
        return slice(low, round((frequency_hz + half_width_hz) / self.bin_hz) + 1)

    def mask(self, span: slice) -> None:
        """Leave the bins of a machine tone out of every later sum."""
        self.counted[span] = self.stokes[:, span] = 0

    def power_above_edges(self, span: slice, axis_deg: float) -> float:
        """Integrate the power along an axis, less the background that the span's two ends show."""
        density = power_along(self.stokes[:, span], axis_deg)
        edge = max(density.size // _EDGE_PARTS, 1)
        background = min(density[:edge].mean(), density[-edge:].mean())
        return max(float((density - background).sum()) * self.bin_hz, 0.0)

    def cells(self, edges_hz: Floats) -> Cells:
        """Average between the edges, which are sorted in place. Empty cells are left out."""
        edges_hz.sort()
        means = _cell_means(self.stokes, self.counted, edges_hz, self.bin_hz, self.efficiency)
        return Cells(means[0], means[1:4], means[4])

    def dispersion(self, frequency_hz: Floats | float) -> Floats:
        """Return how many times fewer independent bins there are than in stationary noise."""
        return np.asarray(np.interp(np.log(frequency_hz), *self._dispersions))

    def search(self, fmin_hz: float, fmax_hz: float, min_score: float) -> list[Pole]:
        """Find the peaks whose z-score is at least `min_score`, the best of each pass first."""
        edges, half_width = _boxes(self.bin_hz, self.counted.size, fmin_hz, fmax_hz)
        poles = found = _cluster(self._scored(edges, half_width, self.counted, min_score), ())
        # A low peak has few bins, so only a wide box finds it, and a neighbour in that box's flank
        # hides it. So the low boxes are tried again, without the peaks that have been found.
        is_low = edges[3] < _FEW_BINS
        counted = self.counted[: edges[5, is_low].max(initial=1)].copy()
        for _ in range(_MAX_PEELINGS):
            if not (low := [p for p in found if p.frequency_hz < _FEW_BINS * self.bin_hz]):
                break
            for pole in low:
                counted[self.span(pole.frequency_hz, _PEELED_WIDTHS * pole.half_width_hz)] = 0
            boxes = self._scored(edges[:, is_low], half_width[is_low], counted, min_score)
            found = _cluster(boxes, poles)
            poles = poles + found
        return [poles[at] for at in foremost(poles, _MAX_CANDIDATES)]

    def _scored(
        self, edges: Integers, half_width: Floats, counted: Floats, min_score: float
    ) -> Floats:
        """Return the boxes that reach `min_score` in the `counted` bins, for `_cluster`."""
        stokes = (
            self.stokes if counted is self.counted else self.stokes[:, : counted.size] * counted
        )
        centre_hz = (edges[2] + edges[3] - 1) / 2 * self.bin_hz
        contrast, variance = box_contrasts(stokes, counted, np.ascontiguousarray(edges))
        side, box = np.nonzero(contrast[:2] >= _MIN_CONTRAST)
        error = np.sqrt(variance[box] * self.dispersion(centre_hz[box]) / self.efficiency)
        score = np.log(contrast[side, box]) / error
        axis_deg = np.degrees(np.arctan2(contrast[5, box], contrast[4, box])) / 2 + 90 * side
        height = contrast[2 + side, box]
        boxes = np.array([centre_hz[box], half_width[box], axis_deg, height, score])
        return boxes[:, score >= min_score]


def foremost(poles: Sequence[Pole], count: int) -> list[int]:
    """Choose `count` poles: in turn the lowest, the strongest and the clearest that is left.

    The score alone would favour high modes, since it grows with the root of the bins under a peak.

    Returns:
        Their indices, in rising order.
    """
    costs = [(p.frequency_hz, -p.height * p.half_width_hz, -p.score) for p in poles]
    left = list(range(len(poles)))
    chosen = []
    for turn in range(min(count, len(poles))):
        chosen.append(min((costs[at][turn % len(costs[at])], at) for at in left)[1])
        left.remove(chosen[-1])
    return sorted(chosen)


@kernel
def box_contrasts(stokes: Floats, counted: Floats, edges: Integers) -> tuple[Floats, Floats]:
    """Compare each box with its flanks.

    Args:
        stokes: [(I, Q, U), bin].
        counted: One for each bin that is not masked.
        edges: [(start, stop) of left flank, box and right flank, box], in bins.

    Returns:
        [(contrast on the major and minor axis, their powers, cos 2θ, sin 2θ), box], and the
        variance that each log contrast would have if all bins were independent.
    """
    # Summing from the top keeps the microseism's rounding out of the weak high frequencies.
    above = np.empty((counted.size + 1, 4))
    i = q = u = n = 0.0
    for at in range(counted.size, -1, -1):
        above[at, 0], above[at, 1], above[at, 2], above[at, 3] = i, q, u, n
        if at:
            i, q, u = i + stokes[0, at - 1], q + stokes[1, at - 1], u + stokes[2, at - 1]
            n += counted[at - 1]
    found, variance = np.zeros((6, edges.shape[1])), np.zeros(edges.shape[1])
    means = np.zeros((3, 4))  # [(left flank, box, right flank), (stokes, count)]
    for box in range(edges.shape[1]):
        for piece in range(3):
            start, stop = edges[2 * piece, box], edges[2 * piece + 1, box]
            means[piece, 3] = count = max(above[start, 3] - above[stop, 3], 1e-9)
            for part in range(3):
                means[piece, part] = (above[start, part] - above[stop, part]) / count
        polarized = math.sqrt(means[1, 1] ** 2 + means[1, 2] ** 2) + 1e-300
        cosine, sine = means[1, 1] / polarized, means[1, 2] / polarized
        found[4, box], found[5, box] = cosine, sine
        left = means[0, 1] * cosine + means[0, 2] * sine
        right = means[2, 1] * cosine + means[2, 2] * sine
        least = 1e-9 * max(means[0, 0], means[2, 0]) + 1e-300
        for side in range(2):
            sign = 1 - 2 * side
            found[2 + side, box] = power = means[1, 0] + sign * polarized
            beside = max(means[0, 0] + sign * left, means[2, 0] + sign * right)
            found[side, box] = power / max(beside, least)
        variance[box] = 1 / means[1, 3] + 1 / min(means[0, 3], means[2, 3])
    return found, variance


def _overdispersion(spectra: Complexes, power: Floats, efficiency: float) -> tuple[Floats, Floats]:
    """Return the log of each octave's middle bin, and its envelope's kurtosis over noise's."""
    middles, factors = [0.0], [1.0]
    for octave in range(_FIRST_OCTAVE, power.size.bit_length()):
        size = min(1 << octave, _MAX_OCTAVE_BINS)
        low = min(1 << octave, power.size - size)
        if low < size // 2:
            break
        level = power[low : low + size]
        cap = _CAP_MEDIANS * np.partition(level, size // 2)[size // 2] + 1e-300
        capped = spectra[:, low : low + size] * np.sqrt(cap / np.maximum(level, cap))
        kurtosis = _block_kurtosis(fft.ifft(capped, overwrite_x=True))
        middles.append(math.log(low + size / 2))
        factors.append(max(kurtosis * efficiency / _STATIONARY_KURTOSIS, 1))
    return np.array(middles), np.array(factors)


@kernel
def _block_kurtosis(signal: Complexes) -> float:
    """Return ⟨E²⟩ / ⟨E⟩² of the energy E of [(N, E), sample] in blocks."""
    blocks = signal.shape[1] // _BURST_BLOCK
    total = squares = 0.0
    for block in range(blocks):
        energy = 0.0
        for at in range(block * _BURST_BLOCK, (block + 1) * _BURST_BLOCK):
            n, e = signal[0, at], signal[1, at]
            energy += n.real * n.real + n.imag * n.imag + e.real * e.real + e.imag * e.imag
        total += energy
        squares += energy * energy
    return float(blocks * squares / (total * total + 1e-300))


@kernel
def _even_moments(values: Floats) -> tuple[float, float]:
    """Return the sums of the squares and of the fourth powers."""
    second = fourth = 0.0
    for at in range(values.size):
        square = values[at] * values[at]
        second += square
        fourth += square * square
    return second, fourth


@kernel
def _stokes(north: Complexes, east: Complexes, to_density: float) -> Floats:
    stokes = np.empty((3, north.size))
    for at in range(north.size):
        n, e = north[at], east[at]
        nn, ee = n.real * n.real + n.imag * n.imag, e.real * e.real + e.imag * e.imag
        # Rounding must not make the power across a noise-free mode zero or negative.
        stokes[0, at] = (nn + ee) * (0.5 * (1 + 1e-9) * to_density)
        stokes[1, at] = (nn - ee) * (0.5 * to_density)
        stokes[2, at] = (n.real * e.real + n.imag * e.imag) * to_density
    return stokes


@kernel
def _cell_means(
    stokes: Floats, counted: Floats, edges_hz: Floats, bin_hz: float, efficiency: float
) -> Floats:
    """Return [(frequency, I, Q, U, independent bins), cell] of the cells that hold any power."""
    found, cells = np.empty((5, edges_hz.size)), 0
    for edge in range(edges_hz.size - 1):
        start = max(int(np.rint(edges_hz[edge] / bin_hz)), 1)
        stop = max(min(int(np.rint(edges_hz[edge + 1] / bin_hz)), counted.size), 1)
        count = i = q = u = 0.0
        for at in range(np.uint64(start), np.uint64(stop)):
            count += counted[at]
            i, q, u = i + stokes[0, at], q + stokes[1, at], u + stokes[2, at]
        if count > 0 and i > 0:
            found[0, cells], found[4, cells] = (start + stop - 1) / 2 * bin_hz, count * efficiency
            found[1, cells], found[2, cells], found[3, cells] = i / count, q / count, u / count
            cells += 1
    means = np.empty((5, cells))
    for row in range(5):
        for cell in range(cells):
            means[row, cell] = found[row, cell]
    return means


def power_along(stokes: Floats, axis_deg: float) -> Floats:
    """Compute P(θ) from [(I, Q, U), ...]."""
    doubled = math.radians(2 * axis_deg)
    return np.asarray(stokes[0] + stokes[1] * math.cos(doubled) + stokes[2] * math.sin(doubled))


def _cluster(boxes: Floats, known: Sequence[Pole]) -> list[Pole]:
    """Make one pole of each cluster of boxes, away from the `known` ones.

    `boxes` is [(frequency, half-width, axis, height, score), box], as in `Pole`.
    """
    if not boxes.size:
        return []
    taken = [(pole.frequency_hz, pole.damping, pole.axis_deg, 0.0, 0.0) for pole in known]
    rows = np.ascontiguousarray(np.concatenate([np.reshape(taken, (-1, 5)), boxes.T]))
    places = rows.copy()
    places[:, 0] = np.log(rows[:, 0])
    return [Pole(*row) for row in rows[_choose_boxes(places, len(taken))].tolist()]


@kernel
def _choose_boxes(boxes: Floats, taken: int) -> Integers:
    """Choose one box of each cluster. A wide box over two narrow peaks yields to them.

    Args:
        boxes: [box, (log frequency, half-width, axis, height, score)]. The scores are used up.
        taken: So many of the first boxes have been chosen before.
    """
    chosen, count = np.empty(_MAX_CLUSTERS, np.int64), 0
    for turn in range(taken + _MAX_CLUSTERS):
        best = highest = turn if turn < taken else 0
        if turn >= taken:
            for box in range(len(boxes)):
                best = box if boxes[box, 4] > boxes[best, 4] else best
            if not boxes[best, 4] > 0:
                break
            highest = best
            for box in range(len(boxes)):
                is_founded = boxes[box, 4] > _WELL_FOUNDED * boxes[best, 4]
                if is_founded and boxes[box, 3] > boxes[highest, 3]:
                    highest = box if _overlap(boxes, box, best, 1.0) else highest
            chosen[count], count = highest, count + 1
        for box in range(len(boxes)):
            if _overlap(boxes, box, highest, _EXCLUSION_WIDTHS):
                boxes[box, 4] = 0
    return chosen[:count]


@inlined
def _overlap(boxes: Floats, one: int, other: int, slack: float) -> bool:
    """Test that two boxes overlap in frequency, and lie more along one axis than across."""
    if abs(boxes[one, 0] - boxes[other, 0]) > slack * (boxes[one, 1] + boxes[other, 1]):
        return False
    return bool(abs((boxes[one, 2] - boxes[other, 2] + 90) % 180 - 90) < 45)


@lru_cache(maxsize=8)
def _boxes(bin_hz: float, bins: int, low_hz: float, top_hz: float) -> tuple[Integers, Floats]:
    """Lay out the boxes. Return their `edges` for `box_contrasts`, and their half-widths."""
    offsets = np.array([-_FLANK[1], -_FLANK[0], -1, 1, _FLANK[0], _FLANK[1]])
    edges, widths = [], []
    for half_width in _HALF_WIDTHS:
        step = half_width / _BOXES_PER_HALF_WIDTH
        centres = np.exp(np.arange(np.log(low_hz), np.log(top_hz), step)) / bin_hz
        centres = centres[centres * half_width >= 1]
        bounds = np.rint(np.outer(np.exp(offsets * half_width), centres))
        edges.append(np.clip(bounds, 1, bins).astype(int))
        widths.append(np.full(centres.size, half_width))
    return np.hstack(edges), np.concatenate(widths)
