"""Konno-Ohmachi and Parzen smoothing of spectra.

Around each output frequency fc, both windows are the main lobe (|x| < π) of

    W = (sin x / x)⁴

with x = b log₁₀(f / fc) for Konno-Ohmachi, and x = π u (f − fc) / 2 for Parzen, whose lag window
has the length u = 280 / (151 × bandwidth).
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from slopewatch.model.arrays import Floats, Integers
from slopewatch.processors.dsp.jit import kernel

_PARZEN_LAG_BY_BANDWIDTH = 280 / 151
_LOBE_SHARE = 0.999  # stops short of the window's zeros, so that no row sums to zero


@dataclass(frozen=True)
class Smoother:
    """A smoothing operator: a banded matrix with a row for each output. An empty row gives NaN."""

    first: Integers  # [output], the first input under its window
    offsets: Integers  # [output + 1], into `weights`
    weights: Floats

    @cached_property
    def inputs(self) -> int:
        """The number of input bins that the windows reach."""
        return int(np.max(self.first + np.diff(self.offsets)))

    def __call__(self, values: Floats) -> Floats:
        """Smooth [input, ...] to [output, ...], in single precision."""
        columns = np.ascontiguousarray(values.reshape(len(values), -1), dtype=np.float32)
        smooth = np.zeros((self.first.size, columns.shape[1]), dtype=np.float32)
        _apply(self.first, self.offsets, self.weights, columns, smooth)
        smooth[self.offsets[1:] == self.offsets[:-1]] = np.nan
        return smooth.reshape(-1, *values.shape[1:]).astype(np.float64)

    def along_rows(self, values: Floats) -> Floats:
        """Smooth [..., input] to [..., output], which is in single precision."""
        rows = np.ascontiguousarray(values, dtype=np.float32).reshape(-1, values.shape[-1])
        smooth = _apply_along_rows(self.first, self.offsets, self.weights, rows)
        return smooth.reshape(*values.shape[:-1], -1)


def banded(matrix: Floats) -> Smoother:
    """Make a smoother of the weights [input, output], without the zeros around each window."""
    is_used = matrix.T != 0
    first, stop = is_used.argmax(axis=1), len(matrix) - is_used[:, ::-1].argmax(axis=1)
    weights = [column[a:b] for column, a, b in zip(matrix.T, first, stop, strict=True)]
    offsets = np.concatenate(([0], np.cumsum(stop - first)))
    return Smoother(first, offsets, np.concatenate(weights, dtype=np.float32))


def konno_ohmachi(input_hz: Floats, output_hz: Floats, bandwidth: float) -> Smoother:
    """Make a Konno-Ohmachi smoother, or reuse a recent one.

    Args:
        input_hz: Ascending frequencies of the spectrum, as float64.
        output_hz: Centre frequencies of the windows, as float64.
        bandwidth: The coefficient b. Larger is sharper.
    """
    return _konno_ohmachi(input_hz.tobytes(), output_hz.tobytes(), bandwidth)


def parzen(input_hz: Floats, output_hz: Floats, bandwidth_hz: Floats) -> Smoother:
    """Make a Parzen smoother. `bandwidth_hz` has one value for each of `output_hz`."""
    return _main_lobes(input_hz, output_hz, 2 * bandwidth_hz / _PARZEN_LAG_BY_BANDWIDTH)


@lru_cache(maxsize=16)
def _konno_ohmachi(input_hz: bytes, output_hz: bytes, bandwidth: float) -> Smoother:
    inputs = np.log10(np.maximum(np.frombuffer(input_hz), 1e-30))
    outputs = np.log10(np.frombuffer(output_hz))
    return _main_lobes(inputs, outputs, np.full(outputs.size, np.pi / bandwidth))


def _main_lobes(inputs: Floats, outputs: Floats, half_width: Floats) -> Smoother:
    first = np.searchsorted(inputs, outputs - _LOBE_SHARE * half_width)
    counts = np.searchsorted(inputs, outputs + _LOBE_SHARE * half_width) - first
    offsets = np.concatenate(([0], np.cumsum(counts)))
    row = np.repeat(np.arange(outputs.size), counts)
    column = np.arange(offsets[-1]) + (first - offsets[:-1])[row]
    weights = np.square(np.square(np.sinc((inputs[column] - outputs[row]) / half_width[row])))
    weights /= np.bincount(row, weights, outputs.size)[row]
    return Smoother(first, offsets, weights.astype(np.float32))


@kernel
def _apply(
    first: Integers, offsets: Integers, weights: Floats, values: Floats, smooth: Floats
) -> None:
    for output in range(first.size):
        total = smooth[output]
        for step in range(offsets[output + 1] - offsets[output]):
            weight = weights[offsets[output] + step]
            row = values[first[output] + step]
            for column in range(row.size):
                total[column] += weight * row[column]


@kernel
def _apply_along_rows(first: Integers, offsets: Integers, weights: Floats, rows: Floats) -> Floats:
    smooth = np.empty((len(rows), first.size), dtype=np.float32)
    for output in range(first.size):
        # Unsigned indices need no test for wrapping round, which would stop vectorization.
        start, offset = np.uint64(first[output]), np.uint64(offsets[output])
        count = np.uint64(offsets[output + 1] - offsets[output])
        for row in range(len(rows)):
            total = np.float32(0 if count else np.nan)
            for step in range(count):
                total += weights[offset + step] * rows[row, start + step]
            smooth[row, output] = total
    return smooth
