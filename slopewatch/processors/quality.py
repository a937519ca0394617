"""Quality control: dead, stuck and clipped channels, found in the samples as they were recorded."""

from dataclasses import dataclass
from itertools import compress

import numpy as np

from slopewatch.model.arrays import Flags, Floats
from slopewatch.model.records import Window
from slopewatch.processors.dsp.numeric import long_runs

_STUCK_S, _STUCK_SAMPLES = 2.0, 50  # a channel that repeats one value for both is stuck
_PROBES = 5  # evenly spaced samples, which any stuck run holds: most rows need no closer look
_NOISE_SD_COUNTS = 3.0  # a channel with less may hold only the digitizer's own noise
_NOISE_SPAN_COUNTS, _NOISE_RATIO = 2, 100  # it does if it spans so little, or is so much weaker
_DEAD_RATIO = 1000  # a channel this much weaker than both others is dead at any level
_SD_PIECES, _MIN_PIECE_SAMPLES = 10, 100  # the median among pieces ignores one transient
_MIN_CLIPPED_SAMPLES = 5  # fewer may share an extreme value by chance
# Clipped samples outnumber those in the outermost hundredth of the range by this factor.
_PILE_UP_RATIO, _RANGE_PARTS = 2, 100
# A noise-free sine also returns to its crest, but leaves it through only a few different values.
_SINE_MAX_EXITS, _SINE_MIN_CRESTS = 3, 20


@dataclass(frozen=True, kw_only=True)
class Faults:
    """The faulty channels of a window, by name, and its faulty samples."""

    missing: tuple[str, ...]  # no samples
    dead: tuple[str, ...]  # samples, but no ground motion in them
    stuck_channels: tuple[str, ...]
    stuck: Flags  # [sample], in any channel
    clipped: Flags


def find_faults(window: Window) -> Faults:
    """Find the faults in `window.recorded`, and flag them on the time grid of `window.samples`."""
    recorded, count = window.recorded[: len(window.channels)], window.samples.shape[1]
    rate_hz = window.sample_rate_hz * recorded.shape[1] / max(count, 1)
    finite = np.isfinite(recorded)
    rows = [row if ok.all() else row[ok] for row, ok in zip(recorded, finite, strict=True)]
    ranges = [(row.min(), row.max()) if row.size else (0.0, 0.0) for row in rows]
    dead = _dead(rows, [high - low for low, high in ranges])
    stuck, clipped = np.zeros((2, *recorded.shape), dtype=bool)
    for index, row in enumerate(rows):
        if row.size and not dead[index]:
            known = slice(None) if row.size == recorded.shape[1] else finite[index]
            stuck[index, known] = _stuck(row, rate_hz)
            clipped[index, known] = _clipped(row, *ranges[index])
    is_stuck = stuck.any(axis=1) | [name in window.stuck_channels for name in window.channels]
    resampled = recorded.shape[1] != count
    nearest = np.arange(count) * recorded.shape[1] // max(count, 1) if resampled else slice(None)
    return Faults(
        missing=tuple(compress(window.channels, (row.size == 0 for row in rows))),
        dead=tuple(compress(window.channels, dead)),
        stuck_channels=tuple(compress(window.channels, is_stuck)),
        stuck=stuck.any(axis=0)[nearest],
        clipped=clipped.any(axis=0)[nearest],
    )


def _dead(rows: list[Floats], spans: list[float]) -> list[bool]:
    """Tell which channels hold a constant, or nothing but the digitizer's own noise."""
    sds = [_robust_sd(row) if span else 0.0 for row, span in zip(rows, spans, strict=True)]
    dead = []
    for index, (row, sd) in enumerate(zip(rows, sds, strict=True)):
        others = sds[:index] + sds[index + 1 :] or [0.0]  # a lone vertical is judged by itself
        is_noise = (
            sd < _NOISE_SD_COUNTS
            and row.size > 1
            and (spans[index] <= _NOISE_SPAN_COUNTS or sd < max(others) / _NOISE_RATIO)
            and bool(np.all(row == np.rint(row)))
        )
        dead.append(row.size > 1 and (sd == 0 or is_noise or sd < min(others) / _DEAD_RATIO))
    return dead


def _robust_sd(row: Floats) -> float:
    """Estimate a standard deviation that one earthquake or spike does not inflate."""
    pieces = _SD_PIECES if row.size >= _SD_PIECES * _MIN_PIECE_SAMPLES else 1
    parts = row[: row.size // pieces * pieces].reshape(pieces, -1)
    parts = parts - parts.mean(axis=1, keepdims=True)
    sds = np.sqrt(np.einsum("ps,ps->p", parts, parts) / parts.shape[1])
    # A channel that is stuck for most of the window is judged by the rest.
    moving = np.sort(sds[sds > 1e-9 * sds.max()])
    return float(moving[moving.size // 2]) if moving.size else 0.0


def _stuck(row: Floats, rate_hz: float) -> Flags:
    """Flag the samples in long runs of one value."""
    length = max(round(_STUCK_S * rate_hz), _STUCK_SAMPLES)
    probes = row[:: length // _PROBES]
    if not long_runs(probes[1:] == probes[:-1], _PROBES - 1).any():
        return np.zeros(row.size, dtype=bool)
    repeats = long_runs(row[1:] == row[:-1], length - 1)
    return np.asarray(np.append(repeats, False) | np.append(False, repeats))


def _clipped(row: Floats, low: float, high: float) -> Flags:
    """Flag samples that pile up at the largest or smallest value, whatever the full scale is."""
    flags = np.zeros(row.size, dtype=bool)
    for rail in (low, high):
        at_rail = row == rail
        count = np.count_nonzero(at_rail)
        if count < _MIN_CLIPPED_SAMPLES:
            continue
        distance = np.abs(row[~at_rail] - rail)
        beside = np.count_nonzero(distance <= max((high - low) / _RANGE_PARTS, distance.min()))
        exits = np.unique(row[1:][at_rail[:-1]]).size
        if count > _PILE_UP_RATIO * beside and (
            exits > _SINE_MAX_EXITS or count < _SINE_MIN_CRESTS
        ):
            flags |= at_rail
    return flags
