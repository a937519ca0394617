"""Measure an array's dispersion curve, with its uncertainty and the limits of the layout."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np
from scipy.spatial.distance import pdist

from slopewatch.model.arrays import Flags, Floats
from slopewatch.model.errors import InputError, UnmeasurableError
from slopewatch.model.records import Packet
from slopewatch.model.times import SECOND_NS
from slopewatch.processors.dsp.frequencies import NYQUIST_SHARE
from slopewatch.survey.array.coherency import coherencies, incoherent_stations, lowest_hz
from slopewatch.survey.array.coordinates import read_layout
from slopewatch.survey.array.estimates import Estimate, pick_curve
from slopewatch.survey.array.fk import beamform
from slopewatch.survey.array.response import ArrayLimits, array_limits, is_line
from slopewatch.survey.array.spac import autocorrelate, coefficients
from slopewatch.survey.array.verticals import (
    Vertical,
    require_enough,
    shared_verticals,
    vertical_packets,
)

Method: TypeAlias = Literal["fk", "spac"]
_POINTS_PER_OCTAVE = 12
_FASTEST_AT_ALIASING_M_S = 1000  # sets the top of the default band
_SEARCH_BEYOND_KMAX = 1.5  # a wave that is found beyond the limit cannot pass for an alias in it
_LONG_WAVES_M_S = (5, 160)  # frequency × aperture, for waves longer than the array
# From one point of a branch to the next, with room for the scatter of the picks:
_MAX_GAP_OCTAVES, _MIN_WAVENUMBER_RATIO = 0.5, 0.9
_SLOWNESS_TOLERANCE, _MAX_SLOWNESS_PER_OCTAVE = 0.15, 1.5  # in natural logs


@dataclass(frozen=True, kw_only=True)
class ArraySettings:
    """The options of `array`. With no band, the layout sets it."""

    method: Method = "fk"
    fmin_hz: float | None = None
    fmax_hz: float | None = None
    vmin_m_s: float = 60
    vmax_m_s: float = 4000

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name != "method" and value is not None and not 0 < value < np.inf:
                raise InputError(f"--{name.split('_')[0]} must be above zero, and is {value:g}")
        if self.vmin_m_s >= self.vmax_m_s:
            raise InputError(f"--vmin {self.vmin_m_s:g} is not below --vmax {self.vmax_m_s:g}")


@dataclass(frozen=True, kw_only=True)
class Position:
    """A station's position from the array's centre."""

    station: str
    east_m: float
    north_m: float


@dataclass(frozen=True, kw_only=True)
class Autocorrelation:
    """The SPAC coefficient of each pair of stations."""

    distance_m: Floats  # [pair]
    coefficient: Floats  # [pair, frequency]


@dataclass(frozen=True, kw_only=True)
class Dispersion:
    """A phase-velocity curve. Field names are the keys of `array --json`."""

    method: Method
    start_ns: int
    end_ns: int
    frequency_hz: Floats
    velocity_m_s: Floats
    velocity_sd_m_s: Floats  # scatter between blocks of time
    within_limits: Flags
    fit: Floats
    back_azimuth_deg: Floats  # 0° to 360°, toward the commonest source; f-k only
    limits: ArrayLimits
    stations: tuple[Position, ...]
    autocorrelation: Autocorrelation | None  # SPAC only
    notes: tuple[str, ...]
    settings: ArraySettings


def survey_array(
    packets: Sequence[Packet],
    coordinates: Path,
    settings: ArraySettings,
    start_ns: int | None = None,
    end_ns: int | None = None,
    components: Sequence[str] | None = None,
) -> Dispersion:
    """Measure the dispersion curve of recorded stations, leaving out the faulty ones.

    Args:
        packets: All stations' recordings. Only the verticals are used.
        coordinates: The file of the stations' positions.
        settings: The method, and the ranges to search.
        start_ns: The start of the time to use; by default, that of most stations.
        end_ns: Its end, likewise.
        components: The first names the vertical, where its code does not tell.
    """
    by_station, left_out = vertical_packets(packets, components)
    layout = read_layout(coordinates, list(by_station))
    verticals, unusable = shared_verticals(by_station, start_ns, end_ns)
    left_out |= unusable
    require_enough([vertical.station for vertical in verticals], left_out)
    aperture_m = pdist(np.array(list(layout.positions_m.values()))).max()
    long_waves_hz = np.geomspace(*_LONG_WAVES_M_S, 6) / aperture_m
    top_hz = NYQUIST_SHARE * min(vertical.sample_rate_hz for vertical in verticals) / 2
    left_out |= incoherent_stations(verticals, long_waves_hz[long_waves_hz < top_hz])
    verticals = [vertical for vertical in verticals if vertical.station not in left_out]
    require_enough([vertical.station for vertical in verticals], left_out)
    notes = [*layout.notes, *(f"{name} is left out: {why}" for name, why in left_out.items())]
    positions_m = np.array([layout.positions_m[vertical.station] for vertical in verticals])
    return measure_dispersion(verticals, positions_m, settings, notes)


def measure_dispersion(
    verticals: Sequence[Vertical],
    positions_m: Floats,
    settings: ArraySettings,
    notes: Sequence[str] = (),
) -> Dispersion:
    """Measure the dispersion curve of verticals that are known to be usable.

    Args:
        verticals: One for each station.
        positions_m: [station, (east, north)].
        settings: The method, and the ranges to search.
        notes: Carried into the result.
    """
    if is_line(positions_m):
        if settings.method == "fk":
            raise InputError(
                "the stations stand in a line, where f-k cannot tell a wave's speed from its "
                "direction; try --method spac"
            )
        notes = [*notes, "the stations stand in a line: the curve needs noise from all sides"]
    limits = array_limits(positions_m)
    start_ns = max(vertical.start_ns for vertical in verticals)
    end_ns = min(vertical.end_ns for vertical in verticals)
    frequency_hz = _frequencies(verticals, (end_ns - start_ns) / SECOND_NS, limits, settings)
    distance_m = pdist(positions_m)
    coefficient = np.full((distance_m.size, frequency_hz.size), np.nan)
    candidates: list[list[Estimate]] = [[] for _ in frequency_hz]
    farthest_rad_m = _SEARCH_BEYOND_KMAX * limits.kmax_rad_m
    for index, angular in enumerate(2 * np.pi * frequency_hz):
        blocks = coherencies(verticals, frequency_hz[index])
        span = angular / settings.vmax_m_s, min(angular / settings.vmin_m_s, farthest_rad_m)
        if blocks is None or span[0] >= span[1]:
            continue
        coefficient[:, index] = coefficients(blocks.coherency).mean(axis=0)
        if settings.method == "fk":
            candidates[index] = beamform(blocks, positions_m, limits, span)
        else:
            candidates[index] = autocorrelate(blocks.coherency, positions_m, limits, span)
    estimates = pick_curve(frequency_hz, candidates)
    if not any(estimates):
        raise UnmeasurableError(
            f"no wave crosses the array coherently between {frequency_hz[0]:.3g} and "
            f"{frequency_hz[-1]:.3g} Hz; check the coordinates, the clocks and the record's length"
        )

    def column(name: str) -> Floats:
        return np.array([getattr(estimate, name, None) for estimate in estimates], float)

    wavenumber = column("wavenumber_rad_m")
    velocity_m_s = 2 * np.pi * frequency_hz / wavenumber
    within_limits = _within_limits(wavenumber, limits)
    if not within_limits.any():
        notes = [*notes, "no point lies within the limits of this layout"]
    return Dispersion(
        method=settings.method,
        start_ns=start_ns,
        end_ns=end_ns,
        frequency_hz=frequency_hz,
        velocity_m_s=velocity_m_s,
        velocity_sd_m_s=velocity_m_s * column("log_sd"),
        within_limits=within_limits,
        fit=column("fit"),
        back_azimuth_deg=column("back_azimuth_deg"),
        limits=limits,
        stations=tuple(
            Position(station=vertical.station, east_m=float(east), north_m=float(north))
            for vertical, (east, north) in zip(verticals, positions_m, strict=True)
        ),
        autocorrelation=Autocorrelation(distance_m=distance_m, coefficient=coefficient)
        if settings.method == "spac"
        else None,
        notes=tuple(notes),
        settings=settings,
    )


def _frequencies(
    verticals: Sequence[Vertical], duration_s: float, limits: ArrayLimits, settings: ArraySettings
) -> Floats:
    """Choose the frequencies: by default, all at which a plausible wave is within the limits."""
    low_hz = settings.fmin_hz or settings.vmin_m_s * limits.resolution_rad_m / (2 * np.pi)
    high_hz = settings.fmax_hz or _FASTEST_AT_ALIASING_M_S * limits.kmax_rad_m / (2 * np.pi)
    floor_hz = lowest_hz(max(duration_s, 1e-3))
    ceiling_hz = NYQUIST_SHARE * min(vertical.sample_rate_hz for vertical in verticals) / 2
    steps = np.log2([max(low_hz, floor_hz), min(high_hz, ceiling_hz)]) * _POINTS_PER_OCTAVE
    frequency_hz = 2 ** (np.arange(np.ceil(steps[0]), np.floor(steps[1]) + 1) / _POINTS_PER_OCTAVE)
    if not frequency_hz.size:
        raise UnmeasurableError(
            f"nothing to measure from {low_hz:.3g} to {high_hz:.3g} Hz: {duration_s:.0f} s of "
            f"record show nothing below {floor_hz:.3g} Hz, and the sample rate nothing above "
            f"{ceiling_hz:.3g} Hz"
        )
    return frequency_hz


def _within_limits(wavenumber: Floats, limits: ArrayLimits) -> Flags:
    """Flag the points of the first long, continuous branch that lie between the limits.

    A mode's wavenumber only grows with frequency. Points that fall back between the limits after
    the curve has left them are aliases or other modes.
    """
    branches: list[list[int]] = []
    for index in np.flatnonzero(wavenumber >= limits.resolution_rad_m).tolist():
        for branch in sorted(branches, key=len, reverse=True):
            octaves = (index - branch[-1]) / _POINTS_PER_OCTAVE
            step = np.log(wavenumber[index] / wavenumber[branch[-1]]) - octaves * np.log(2)
            grows = wavenumber[index] > _MIN_WAVENUMBER_RATIO * wavenumber[branch].max()
            highest = _SLOWNESS_TOLERANCE + _MAX_SLOWNESS_PER_OCTAVE * octaves
            if grows and octaves <= _MAX_GAP_OCTAVES and -_SLOWNESS_TOLERANCE < step < highest:
                branch.append(index)
                break
        else:
            branches.append([index])
    longest = max(map(len, branches), default=0)
    curve = next((branch for branch in branches if len(branch) >= max(longest / 2, 3)), [])
    within = np.zeros(wavenumber.size, bool)
    within[list(takewhile(lambda index: wavenumber[index] <= limits.aliasing_rad_m, curve))] = True
    return within
