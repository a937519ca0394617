"""Preprocessing: drop gaps, faults and transients from a window, then detrend and taper the rest.

Transients are rejected by an anti-trigger on one-second blocks. A block triggers where

    E > r² · median(E) · clip(median(E) / (1.6 · lower quartile(E)), 1, 3)

with r the `trigger_ratio`, and E the energy of the vertical or the horizontal samples, or of their
first or second differences. The last factor allows for the microseism: a second of it is part of
one wave, so its energy fluctuates widely by itself.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from slopewatch.config.analysis import AnalysisSettings
from slopewatch.model.arrays import Complexes, Flags, Floats, Integers
from slopewatch.model.errors import UnmeasurableError
from slopewatch.model.records import Response, Window
from slopewatch.model.results import Quality
from slopewatch.processors.dsp.jit import kernel
from slopewatch.processors.dsp.numeric import long_runs, true_runs, tukey
from slopewatch.processors.dsp.response import remove_response
from slopewatch.processors.quality import Faults, find_faults

_MIN_RUN_S, _MIN_RUN_SAMPLES = 4.0, 16  # a shorter run between gaps is dropped
# Each end of a run is tapered over this many periods of `fmin_hz`, but over an eighth at most.
_TAPER_PERIODS, _TAPER_PARTS = 1.5, 8
# Median over lower quartile of block energy that counts as steady; and the most the limit widens.
_STEADY_QUARTILE_RATIO, _MAX_WIDENING = 1.6, 3.0
# A transient's onset and coda last while the energy exceeds these multiples of limit and median.
_DETRIGGER_SHARE, _DETRIGGER_MEDIANS = 0.25, 2
_MAX_CLIPPED_SHARE = 0.1  # of one second, beyond which its spectrum is distorted


@dataclass(frozen=True)
class PreprocessedWindow:
    """The usable ground motion of a window. Gaps are never filled: they get zero weight."""

    samples: Floats  # [(Z, N, E), sample] in units of `scale`, detrended, zero outside `runs`
    runs: Integers  # [run, (start, stop)] of usable samples
    taper: Floats  # [sample], one inside a run and falling to zero at its ends
    scale: float  # keeps the samples near one, so that float32 holds their fourth power
    sample_rate_hz: float
    response: Response | None
    vertical_only: bool = False  # the rows of N and E are then zero

    @property
    def duration_s(self) -> float:
        """The length of the window, gaps included."""
        return float(self.samples.shape[1] / self.sample_rate_hz)

    @cached_property
    def usable_samples(self) -> int:
        """The number of samples in all runs together."""
        return int(np.sum(self.runs[:, 1] - self.runs[:, 0]))

    @cached_property
    def fft_length(self) -> int:
        """The zero-padded length of the transform behind `spectrum`."""
        return int(fft.next_fast_len(self.samples.shape[1], real=True))

    @property
    def bin_hz(self) -> float:
        """The spacing of the bins of `spectrum`."""
        return self.sample_rate_hz / self.fft_length

    @cached_property
    def spectrum(self) -> Complexes:
        """The Fourier transform [(Z, N, E), bin] of the whole window, with the response removed."""
        spectrum = fft.rfft(self.samples * self.taper, self.fft_length)
        return remove_response(spectrum, self.bin_hz, self.sample_rate_hz, self.response)


def screen(
    window: Window, settings: AnalysisSettings, faults: Faults | None = None
) -> tuple[Quality, PreprocessedWindow | str]:
    """Assess a window's quality, and preprocess it. `faults` are found unless they are given.

    Returns:
        The quality, and the preprocessed window or the reason why nothing in it is usable.
    """
    rate_hz = window.sample_rate_hz
    block = max(round(rate_hz), 4)  # one second, but enough samples for second differences
    min_run = max(_MIN_RUN_S * rate_hz, _MIN_RUN_SAMPLES)
    faults = faults or find_faults(window)
    samples = np.ascontiguousarray(window.samples[: len(window.channels)], dtype=np.float64)
    covered = np.isfinite(samples).all(axis=0)
    covered_count = int(np.count_nonzero(covered))
    intact = long_runs(covered & ~faults.stuck, min_run)
    motion = np.zeros(window.samples.shape)
    squares = detrend(samples, true_runs(intact), motion)
    complete = np.asarray(_blocks(intact, block).all(axis=1))
    energies = np.empty((4, 3, complete.size))
    peak = block_energies(motion, block, energies)

    transient = np.zeros_like(intact)
    if settings.reject_transients and complete.any():
        transient = _per_sample(_anti_trigger(energies, complete, settings), block, intact.size)
    rejected = transient
    if faults.clipped.any():
        saturated = _blocks(faults.clipped, block).mean(axis=1) > _MAX_CLIPPED_SHARE
        rejected = transient | _per_sample(saturated, block, intact.size)
    usable = long_runs(intact & ~rejected, min_run)

    mean_square = np.median(energies[0].sum(axis=0)[complete]) if complete.any() else None
    quality = Quality(
        coverage=covered_count / max(covered.size, 1),
        clipped_fraction=int(np.count_nonzero(faults.clipped & covered)) / max(covered_count, 1),
        rejected_fraction=int(np.count_nonzero(transient & intact)) / max(covered_count, 1),
        dead_channels=() if window.is_all_invented else faults.missing + faults.dead,
        stuck_channels=faults.stuck_channels,
        timing_faults=window.timing_faults,
        rms=None if mean_square is None else float(np.sqrt(mean_square)),
        peak=None if mean_square is None else peak,
    )
    if reason := _why_unusable(quality, faults, intact, usable, settings):
        return quality, f"{reason} ({'; '.join(window.left_out)})" if window.left_out else reason
    runs = true_runs(usable)
    if not np.array_equal(usable, intact):
        motion.fill(0)
        squares = detrend(samples, runs, motion)
    scale = float(np.sqrt(squares / np.count_nonzero(usable)))
    # Detrending a straight line leaves only rounding errors.
    if not scale > 1e-12 * np.abs(samples[:, usable.argmax()]).max():
        return quality, "the samples hold a drift and no ground motion"
    motion *= 1 / scale
    taper, ramp = np.zeros(usable.size), round(_TAPER_PERIODS / settings.fmin_hz * rate_hz)
    for start, stop in runs:
        taper[start:stop] = tukey(stop - start, min(ramp, (stop - start) // _TAPER_PARTS))
    return quality, PreprocessedWindow(
        motion, runs, taper, scale, rate_hz, window.response, window.vertical_only
    )


def preprocess(window: Window, settings: AnalysisSettings) -> PreprocessedWindow:
    """Preprocess a window as `screen` does, but raise UnmeasurableError if nothing is usable."""
    _, preprocessed = screen(window, settings)
    if isinstance(preprocessed, str):
        raise UnmeasurableError(preprocessed)
    return preprocessed


def _why_unusable(
    quality: Quality, faults: Faults, intact: Flags, usable: Flags, settings: AnalysisSettings
) -> str | None:
    needed = f"and min_coverage is {settings.min_coverage:.0%}"
    if faults.missing:
        return f"no samples in {', '.join(faults.missing)}"
    if quality.coverage < settings.min_coverage:
        return f"gaps leave {quality.coverage:.0%} of the window, {needed}"
    if faults.dead:
        return f"dead channel: no ground motion in {', '.join(faults.dead)}"
    if faults.stuck_channels and intact.mean() < settings.min_coverage:
        stuck = ", ".join(faults.stuck_channels)
        return f"stuck channel: {stuck} moves in only {intact.mean():.0%} of the window, {needed}"
    if not intact.any():
        return f"too short: no {_MIN_RUN_S:g} s of samples without a gap"
    if not usable.any():
        cause = "clipping" if quality.clipped_fraction else "transients"
        return f"no quiet stretch is left because of {cause}"
    return None


def _blocks(flags: Flags, block: int) -> Flags:
    """Reshape to [block, sample], without the incomplete last block."""
    return np.reshape(flags[: flags.size // block * block], (-1, block))


def _per_sample(flags: Flags, block: int, count: int) -> Flags:
    """Expand the flags of blocks to `count` samples. Those after the last block take its flag."""
    return np.append(np.repeat(flags, block), np.full(count - flags.size * block, flags[-1:].any()))


def _anti_trigger(energies: Floats, complete: Flags, settings: AnalysisSettings) -> Flags:
    """Flag the blocks that hold a transient, with its onset and coda."""
    # Differences show the footsteps that the microseism would hide. N and E are summed, so that
    # the result does not depend on how the sensor is oriented.
    energy = np.concatenate([energies[1:, 0], energies[1:, 1] + energies[1:, 2]])
    ordered = np.sort(energy[:, complete])
    quartile, median = (ordered[:, ordered.shape[1] // part, None] for part in (4, 2))
    widening = np.clip(median / (_STEADY_QUARTILE_RATIO * quartile + 1e-300), 1, _MAX_WIDENING)
    limit = settings.trigger_ratio**2 * median * widening
    triggered = np.asarray((energy > limit).any(axis=0))
    raised = energy > np.maximum(_DETRIGGER_SHARE * limit, _DETRIGGER_MEDIANS * median)
    flags = np.zeros_like(complete)
    for start, stop in true_runs(raised.any(axis=0)) if triggered.any() else ():
        if triggered[start:stop].any():
            flags[max(start - 1, 0) : stop + 1] = True
    return flags


@kernel
def _linear_trend(row: Floats) -> tuple[float, float]:
    """Fit a least-squares line. Return its value at the first sample, and its step per sample."""
    middle, first = (row.size - 1) / 2, row[0]
    total = moment = 0.0
    for at in range(row.size):
        total += row[at] - first
        moment += (row[at] - first) * (at - middle)
    step = 12 * moment / max(row.size * (row.size * float(row.size) - 1), 1)
    return first + total / row.size - step * middle, step


@kernel
def detrend(samples: Floats, runs: Integers, motion: Floats) -> float:
    """Remove the linear trend of each run, and return the sum of squares of what is left.

    Args:
        samples: [component, sample].
        runs: [run, (start, stop)].
        motion: Receives the detrended runs. Samples outside them are not written.
    """
    squares = 0.0
    for component in range(len(samples)):
        for run in range(len(runs)):
            row = samples[component][runs[run, 0] : runs[run, 1]]
            out = motion[component][runs[run, 0] : runs[run, 1]]
            level, step = _linear_trend(row)
            for at in range(row.size):
                out[at] = value = row[at] - (level + step * at)
                squares += value * value
    return squares


@kernel
def block_energies(motion: Floats, length: int, energies: Floats) -> float:
    """Measure the energy of each block of samples, and return the peak vector amplitude.

    Args:
        motion: [(Z, N, E), sample].
        length: Samples in a block.
        energies: Receives [4, (Z, N, E), block]: the mean square, then the sums of squares of the
            demeaned samples, of their first differences and of their second differences.
    """
    for component in range(3):
        for block in range(energies.shape[2]):
            row = motion[component][block * length : (block + 1) * length]
            middle, last = row[1:], row[2:]
            total, squares = row[0] + row[1], row[0] * row[0] + row[1] * row[1]
            steps, bends = (row[1] - row[0]) * (row[1] - row[0]), 0.0
            for at in range(last.size):
                step = last[at] - middle[at]
                bend = step - (middle[at] - row[at])
                total += last[at]
                squares += last[at] * last[at]
                steps += step * step
                bends += bend * bend
            energies[0, component, block] = squares / length
            energies[1, component, block] = squares - total * total / length
            energies[2, component, block] = steps
            energies[3, component, block] = bends
    peak = 0.0
    for at in range(motion.shape[1]):
        z, n, e = motion[0, at], motion[1, at], motion[2, at]
        peak = max(peak, z * z + n * n + e * e)
    return math.sqrt(peak)
