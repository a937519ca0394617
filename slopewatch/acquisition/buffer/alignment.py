"""Put a sensor's packets on one time grid. Gaps stay open, and filled ones are opened.

The grid runs at the nominal rate and in step with the vertical's first sample, so clean data is
copied untouched. What lies off the grid, by an offset or by a rate error, is interpolated.
"""

import functools
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from slopewatch.acquisition.buffer.channel_sets import RawWindow
from slopewatch.acquisition.buffer.filled_gaps import find_fills
from slopewatch.acquisition.buffer.segments import Segment, contiguous_segments
from slopewatch.acquisition.packets import EARLY_PERIODS
from slopewatch.model.arrays import Floats
from slopewatch.model.records import Packet
from slopewatch.model.times import SECOND_NS

_NEGLIGIBLE_SAMPLES = 0.02  # miniSEED 2 rounds start times by up to 0.01 samples at 200 Hz
_RATE_TOLERANCE = 0.06  # beyond this, packets at another rate than most of the window are a gap
_DECIMALS = 3  # of a sample; hides that cutting a packet rounds its start to a nanosecond
_TIE_BREAK = 3e-6  # time stamps in microseconds often fall just between two of those decimals
_KERNEL_HALF_WIDTH = 16  # samples; with this taper, flat to 0.01 % up to 0.8 of Nyquist
_KERNEL_PHASES = 4096  # fractions of a sample for which the kernel is tabulated
_KAISER_BETA = 8.6
_CONSTANT = "every channel holds a constant: the sensor is dead, or a gap was filled"
_STUCK_S = 2.0  # a channel that holds a value for so long, while another moves, is stuck
_STUCK_ALONE = 0.9  # of that time; the gaps of one outage differ a little between the channels


@dataclass(frozen=True)
class Aligned:
    """Three rows on one grid, as [channel, sample] with NaN in gaps and in absent channels."""

    sample_rate_hz: float
    samples: Floats
    recorded: Floats  # the nearest recorded value, never interpolated
    timing_faults: int
    stuck_channels: tuple[str, ...]
    left_out: tuple[str, ...]  # says which samples were made gaps, and why
    is_all_invented: bool


@dataclass(frozen=True)
class _Grid:
    """The sample times of a window."""

    origin_ns: int
    rate_hz: float
    length: float  # of the window, in samples
    phase: float  # how many samples after the origin its first point lies

    @property
    def count(self) -> int:
        """The number of points."""
        return round(self.length)


def nominal_rate_hz(sample_rate_hz: float) -> float:
    """Round a measured sample rate to the one that the digitizer was set to.

    >>> [nominal_rate_hz(rate) for rate in (40.000016, 62.5, 99.7)]
    [40.0, 62.5, 100.0]
    """
    eighths = round(sample_rate_hz * 8) / 8
    return eighths if abs(eighths / sample_rate_hz - 1) < 1e-5 else float(round(sample_rate_hz))


def align(raw: RawWindow) -> Aligned:
    """Resample a raw window, which must hold at least one sample, to its prevailing rate."""
    rate_hz = _prevailing_rate_hz(raw)
    segments = [
        contiguous_segments(p for p in packets if _is_at(rate_hz, p)) for packets in raw.packets
    ]
    reference = next(channel[0] for channel in segments if channel)
    leading = reference.timing(raw.start_ns, rate_hz).first
    # Of the grids in step with it, the one that starts nearest to the window's start.
    earliest = EARLY_PERIODS + 1e-6
    length = (raw.end_ns - raw.start_ns) / SECOND_NS * rate_hz
    grid = _Grid(raw.start_ns, rate_hz, length, (leading + earliest) % 1 - earliest)
    samples, recorded = (np.full((3, grid.count), np.nan) for _ in range(2))
    faults = sum(_place(own, grid, samples[row], recorded[row]) for row, own in enumerate(segments))
    stuck, fills = _open_fills(raw.channel_set.channels, samples, recorded, rate_hz)
    overlaps = ["packets overlap with different samples"] if faults else []
    left_out = (*_other_rates(raw, rate_hz), *fills, *overlaps)
    is_all_invented = bool(fills) and _CONSTANT not in fills and bool(np.isnan(recorded).all())
    return Aligned(rate_hz, samples, recorded, faults, stuck, left_out, is_all_invented)


def _is_at(rate_hz: float, packet: Packet) -> bool:
    return abs(rate_hz / packet.sample_rate_hz - 1) <= _RATE_TOLERANCE


def _other_rates(raw: RawWindow, rate_hz: float) -> Iterator[str]:
    for channel, packets in zip(raw.channel_set.channels, raw.packets, strict=True):
        if others := [p for p in packets if not _is_at(rate_hz, p) and len(p.samples)]:
            length_s = sum(len(packet.samples) / packet.sample_rate_hz for packet in others)
            yield (
                f"{length_s:.4g} s of {channel} have a sample rate of "
                f"{nominal_rate_hz(others[0].sample_rate_hz):g} Hz, and the rest {rate_hz:g} Hz"
            )


def _open_fills(
    channels: tuple[str, ...], samples: Floats, recorded: Floats, rate_hz: float
) -> tuple[tuple[str, ...], list[str]]:
    """Turn invented samples into gaps. Return the stuck channels, and what was opened, in words."""
    rows = recorded[: len(channels)]
    if all(row.size and np.fmin.reduce(row) == np.fmax.reduce(row) for row in rows):
        samples[:] = recorded[:] = np.nan
        return (), [_CONSTANT]
    fills = [find_fills(row, rate_hz) for row in rows]
    lengths_s: dict[float, list[str]] = {}
    for row, (channel, own) in enumerate(zip(channels, fills, strict=True)):
        if not own:
            continue
        is_copy = np.array_equal(samples[row], recorded[row], equal_nan=True)
        margin = 0 if is_copy else _KERNEL_HALF_WIDTH  # interpolation has spread the fill
        for start, stop, _ in own:
            samples[row, max(start - margin, 0) : stop + margin] = np.nan
            recorded[row, start:stop] = np.nan
        length_s = sum(stop - start for start, stop, _ in own) / rate_hz
        lengths_s.setdefault(float(f"{length_s:.4g}"), []).append(channel)
    stuck = tuple(
        channel
        for channel, own in zip(channels, fills, strict=True)
        if any(
            is_held
            and stop - start >= _STUCK_S * rate_hz
            and np.isfinite(recorded[:, start:stop]).any(axis=0).mean() > _STUCK_ALONE
            for start, stop, is_held in own
        )
    )
    return stuck, [
        f"{length_s:g} s of {', '.join(names)} are a gap that was filled with a constant or a line"
        for length_s, names in lengths_s.items()
    ]


def _prevailing_rate_hz(raw: RawWindow) -> float:
    """Return the nominal rate at which most of the window's time was recorded."""
    by_rate: Counter[float] = Counter()
    for packet in chain(*raw.packets):
        by_rate[packet.sample_rate_hz] += len(packet.samples)
    seconds: dict[float, float] = {}
    for rate_hz, count in sorted(by_rate.items()):
        nominal_hz = nominal_rate_hz(rate_hz)
        seconds[nominal_hz] = seconds.get(nominal_hz, 0) + count / rate_hz
    return max(seconds, key=seconds.__getitem__)


def _place(segments: list[Segment], grid: _Grid, samples: Floats, recorded: Floats) -> int:
    """Write segments into a row, and count the overlaps that disagree. Those become gaps."""
    is_filled, is_conflicting = np.zeros((2, grid.count), bool)
    for segment in segments:
        span, exact, nearest = _on_grid(segment, grid)
        shared = is_filled[span]
        if shared.any() and not np.array_equal(
            recorded[span][shared], nearest[shared], equal_nan=True
        ):
            is_conflicting[span] |= shared
        samples[span], recorded[span], is_filled[span] = exact, nearest, True
    if not is_conflicting.any():
        return 0
    samples[is_conflicting] = recorded[is_conflicting] = np.nan
    return int(np.count_nonzero(np.diff(is_conflicting, prepend=False) & is_conflicting))


def _on_grid(segment: Segment, grid: _Grid) -> tuple[slice, Floats, Floats]:
    """Return the points that a segment covers, its values there, and its nearest samples."""
    values = segment.values()
    timing = segment.timing(grid.origin_ns, grid.rate_hz)
    first, last = (round(end - grid.phase + _TIE_BREAK, _DECIMALS) for end in timing[:2])
    low, high = round(first), round(last) + 1
    start, stop = max(low, 0), min(high, grid.count)
    # Where the window's edge took one sample more of this channel than of another, that is no gap.
    slack = _NEGLIGIBLE_SAMPLES + 4 * timing.jitter
    if low == 1 and timing.first - 1 < slack - EARLY_PERIODS:
        start = 0
    if high == grid.count - 1 and timing.last + 1 > grid.length - EARLY_PERIODS - slack:
        stop = grid.count
    if start >= stop:
        return slice(0, 0), values[:0], values[:0]
    error = max(abs(first - low), abs(last - (low + segment.count - 1)))
    is_on_grid = error <= max(_NEGLIGIBLE_SAMPLES, timing.jitter)
    if is_on_grid and low <= start and stop <= low + segment.count:
        kept = values[start - low : stop - low]
        return slice(start, stop), kept, kept
    spacing = (last - first) / (segment.count - 1) if segment.count > 1 else 1
    positions = np.clip((np.arange(start, stop) - first) / spacing, -2, segment.count + 1)
    nearest = values[np.clip(np.rint(positions).astype(np.int64), 0, segment.count - 1)]
    return slice(start, stop), interpolate(values, positions), nearest


@functools.cache
def _kernels() -> Floats:
    """Tabulate the Kaiser-windowed sinc kernel as [tap, phase]."""
    taps = np.arange(1 - _KERNEL_HALF_WIDTH, _KERNEL_HALF_WIDTH + 1)
    distance = taps[:, None] - np.arange(_KERNEL_PHASES) / _KERNEL_PHASES
    taper = np.i0(_KAISER_BETA * np.sqrt(1 - (distance / _KERNEL_HALF_WIDTH) ** 2))
    kernels: Floats = np.sinc(distance) * taper
    kernels /= kernels.sum(axis=0)
    return kernels


def interpolate(samples: Floats, positions: Floats) -> Floats:
    """Interpolate a band-limited signal at fractional indices, up to two beyond either end.

    >>> wave = np.sin(2.0 * np.arange(100))
    >>> round(float(interpolate(wave, np.array([50.25]))[0] - np.sin(100.5)), 3) == 0
    True
    """
    margin = _KERNEL_HALF_WIDTH + 3
    padded = np.pad(samples, margin, mode="reflect", reflect_type="odd")
    whole, phase = np.divmod(np.rint(positions * _KERNEL_PHASES).astype(np.int64), _KERNEL_PHASES)
    first_tap = whole + margin + 1 - _KERNEL_HALF_WIDTH
    if (phase == phase[0]).all():
        return np.asarray(np.correlate(padded, _kernels()[:, phase[0]])[first_tap])
    values = np.zeros(len(positions))
    for tap, kernel in enumerate(_kernels()):
        values += kernel[phase] * padded[tap:][first_tap]
    return values
