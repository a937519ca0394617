"""Extract the Rayleigh or the Love part of a record, after Kakhki and Mansur (2022)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import fft

from slopewatch.acquisition.packets import channel_code, trim_packet
from slopewatch.config.model import Config
from slopewatch.model.arrays import Complexes, Floats
from slopewatch.model.errors import InputError, UnmeasurableError
from slopewatch.model.records import Packet, Window
from slopewatch.model.times import SECOND_NS, seconds_to_ns, to_iso
from slopewatch.processors.dsp.numeric import true_runs
from slopewatch.storage.files import save
from slopewatch.storage.miniseed import encode_packet
from slopewatch.survey.recording import Recording
from slopewatch.survey.separation.ellipses import Ellipses, Wave, ellipse_parameters, wave_weights
from slopewatch.survey.separation.stransform import STransform, concentration_cells

_MAX_SAMPLES = 1_000_000  # for each channel, to bound the memory
_MIN_SAMPLES = 128  # a shorter record has too few voices
_MAP_COLUMNS = 400  # the times at which ellipses are reported
_RECORD_BYTES = 4096
_PADDED_LENGTH = 1.1  # times the record's, so that its end does not wrap round to its start


@dataclass(frozen=True, kw_only=True)
class SeparationSettings:
    """The options of `separate`."""

    wave: Wave
    sparse: bool = False
    periods: float = 2
    fmin_hz: float | None = None
    fmax_hz: float | None = None
    azimuth_deg: float | None = None

    def __post_init__(self) -> None:
        if not 1 <= self.periods <= 10:
            raise InputError(f"--periods must be from 1 to 10, and is {self.periods:g}")
        if self.azimuth_deg is not None and not -360 <= self.azimuth_deg <= 360:
            raise InputError(f"--azimuth {self.azimuth_deg:g} is no angle in degrees")


@dataclass(frozen=True, kw_only=True)
class Separation:
    """What a separation found. Field names are the keys of `separate --json`.

    The shares of the waves are of the energy in the band.
    """

    station: str
    start_ns: int
    end_ns: int
    units: str
    rayleigh_share: float
    love_share: float
    occupied_share: float  # of the cells, to hold 90 % of the energy
    time_s: Floats  # from the start
    frequency_hz: Floats
    ellipses: Ellipses  # [frequency, time], of the strongest cell round each time
    notes: tuple[str, ...]
    settings: SeparationSettings


def separation_window(
    packets: Sequence[Packet],
    config: Config,
    start_ns: int | None,
    end_ns: int | None,
    components: Sequence[str] | None = None,
) -> Window:
    """Cut a window that starts on a sample of the vertical, to keep the input's times."""
    recording = Recording(packets, config, components=components, needs_horizontals=True)
    if start_ns is None and end_ns is None:
        recording.drop_strays()
    first_ns = recording.start_ns if start_ns is None else max(start_ns, recording.start_ns)
    last_ns = recording.end_ns if end_ns is None else min(end_ns, recording.end_ns)
    recorded = f"it runs from {to_iso(recording.start_ns)} to {to_iso(recording.end_ns)}"
    if last_ns - first_ns < SECOND_NS:
        raise InputError(f"{recording.station} has no samples in that time: {recorded}")
    window = recording.window(first_ns, last_ns)
    if window.samples.shape[1] > _MAX_SAMPLES:
        longest_s = _MAX_SAMPLES / window.sample_rate_hz
        raise InputError(f"{recorded}; choose {longest_s:.0f} s at most with --start and --end")
    parts = (trim_packet(packet, first_ns, last_ns) for packet in recording.packets[0])
    on_sample_ns = min((part.start_ns for part in parts if len(part.samples)), default=first_ns)
    return window if on_sample_ns == first_ns else recording.window(on_sample_ns, last_ns)


def separate(
    window: Window, settings: SeparationSettings, on_progress: Callable[[float], None] | None = None
) -> tuple[Floats, Separation]:
    """Filter a window by polarization in the S-transform's domain.

    Args:
        window: The record.
        settings: The wave type to keep, and the transform's options.
        on_progress: Is told the share of the sparse transform that is done.

    Returns:
        The wave as [(Z, N, E), sample] with NaN in the record's gaps, and the findings.
    """
    if settings.azimuth_deg is not None and not window.oriented:
        raise InputError("--azimuth needs the sensor's bearing: give its azimuth_deg in a config")
    is_known = np.isfinite(window.samples).all(axis=0)
    if is_known.sum() < _MIN_SAMPLES:
        raise UnmeasurableError(f"too short: fewer than {_MIN_SAMPLES} samples have all three")
    ranges = np.ptp(window.samples[:, is_known], axis=1)
    if dead := [component for component, span in zip("ZNE", ranges, strict=True) if not span]:
        raise UnmeasurableError(f"dead channel: no ground motion in {', '.join(dead)}")
    samples = _detrend_and_pad(window.samples)
    transform = STransform(samples.shape[1], window.sample_rate_hz, settings.periods)
    in_band = _voices_in_band(transform, settings)
    cells = (
        transform.sparse(samples, on_progress) if settings.sparse else transform.forward(samples)
    )
    cells *= transform.per_cell(in_band)
    weights = [  # voice by voice, to spare memory
        wave_weights(ellipse_parameters(cells[:, voice.cells]), settings.azimuth_deg)
        for voice in transform.voices
    ]
    whole = transform.inverse(cells)
    parts = {
        wave: transform.inverse(cells * np.concatenate([voice[wave] for voice in weights]))
        for wave in weights[0]
    }
    shares = {
        wave: float(np.vdot(part, whole) / np.vdot(whole, whole)) for wave, part in parts.items()
    }
    count = is_known.size
    time_s, strongest = _strongest_cells(transform, cells, count)
    wanted_cells = transform.per_cell(in_band).sum()
    notes = [] if window.oriented else ["north is unknown, so azimuths count from channel 1"]
    if not is_known.all():
        notes.append("the record has gaps; beside them, slow waves are less well separated")
    return np.where(is_known, parts[settings.wave][:, :count], np.nan), Separation(
        station=window.station,
        start_ns=window.start_ns,
        end_ns=window.end_ns,
        units=window.units,
        rayleigh_share=shares["rayleigh"],
        love_share=shares["love"],
        occupied_share=float(concentration_cells(transform, cells) / wanted_cells),
        time_s=time_s,
        frequency_hz=transform.frequency_hz[in_band > 0],
        ellipses=ellipse_parameters(strongest[:, in_band > 0]),
        notes=tuple(notes),
        settings=settings,
    )


def _detrend_and_pad(samples: Floats) -> Floats:
    """Detrend and pad, with straight lines across the gaps and from the end to the start.

    A step would ring through every voice. What is bridged never reaches the output.
    """
    known = np.flatnonzero(np.isfinite(samples).all(axis=0))
    count = int(fft.next_fast_len(round(_PADDED_LENGTH * samples.shape[1]), real=True))
    rows = []
    for row in samples[:, known]:
        trend = np.polynomial.Polynomial.fit(known, row, 1)
        rows.append(np.interp(np.arange(count), known, row - trend(known), period=count))
    return np.array(rows)


def _voices_in_band(transform: STransform, settings: SeparationSettings) -> Floats:
    frequency_hz = transform.frequency_hz
    low_hz = 0 if settings.fmin_hz is None else settings.fmin_hz
    high_hz = np.inf if settings.fmax_hz is None else settings.fmax_hz
    in_band = (frequency_hz > 0) & (frequency_hz >= low_hz) & (frequency_hz <= high_hz)
    if in_band.sum() < 2:
        raise InputError(
            f"the band from {low_hz:g} to {high_hz:g} Hz is empty or too narrow; this record "
            f"shows {frequency_hz[1]:.3g} to {frequency_hz[-1]:.3g} Hz"
        )
    return in_band.astype(float)


def _strongest_cells(
    transform: STransform, cells: Complexes, count: int
) -> tuple[Floats, Complexes]:
    """Return even times over `count` samples, and the strongest [(Z, N, E), voice, time]."""
    edges = np.linspace(0, count / transform.count, _MAP_COLUMNS + 1)
    rows = []
    for voice in transform.voices:
        own = cells[:, voice.cells]
        power = np.sum(np.abs(own) ** 2, axis=0)
        bounds = np.minimum(np.rint(edges * voice.size).astype(int), voice.size - 1)
        widest = max(int(np.diff(bounds).max()), 1)
        near = np.minimum(
            bounds[:-1, None] + np.arange(widest), np.maximum(bounds[1:] - 1, bounds[:-1])[:, None]
        )
        rows.append(own[:, near[np.arange(_MAP_COLUMNS), power[near].argmax(axis=1)]])
    time_s = (edges[:-1] + edges[1:]) / 2 * transform.count / transform.sample_rate_hz
    return time_s, np.stack(rows, axis=1)


def write_waves(window: Window, samples: Floats, path: Path) -> None:
    """Write the samples that `separate` gave for a window as a miniSEED file."""
    records = (encode_packet(packet, _RECORD_BYTES) for packet in _packets(window, samples))
    save(path, b"".join(record for packet in records for record in packet))


def _packets(window: Window, samples: Floats) -> list[Packet]:
    """Name the channels as in the input, except for horizontals that were rotated to N and E."""
    rate_hz, prefix = window.sample_rate_hz, window.channels[0][:-1]
    if len(prefix) != 2 or any(code[:-1] != prefix for code in window.channels):
        prefix = channel_code(rate_hz, "")  # the input's codes are not SEED's
    return [
        Packet(
            window.station,
            prefix + component,
            window.start_ns + seconds_to_ns(start / rate_hz),
            rate_hz,
            row[start:stop].astype(np.float32),
        )
        for component, row in zip("ZNE" if window.oriented else "Z12", samples, strict=True)
        for start, stop in true_runs(np.isfinite(row)).tolist()
    ]
