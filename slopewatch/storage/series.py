"""Flatten a window's results to named numbers: InfluxDB's fields and the columns of `export`."""

import heapq
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter
from typing import Any

from slopewatch.model.records import Measurement
from slopewatch.model.results import BROAD_PEAK
from slopewatch.storage.journal.entries import Assessment, Comparison
from slopewatch.storage.journal.reader import JournalReader

Fields = dict[str, Any]


def same_names(*names: str, part: str = "") -> dict[str, str]:
    """Map columns to the attributes of the same names, in the record or in one `part` of it."""
    return {name: f"{part}.{name}" if part else name for name in names}


# Each column, and the attribute that fills it.
RESPONSE = {
    "hvsr_f0_hz": "hvsr.f0_hz",
    "hvsr_amplitude": "hvsr.amplitude",
    "hvsr_azimuth_deg": "hvsr.azimuth_deg",
    "hvip_f0_hz": "hvip.f0_hz",
    "hvip_amplitude": "hvip.amplitude",
    "hvip_azimuth_deg": "hvip.azimuth_deg",
    "hvip_significant": "hvip.f0_significant",
    "strike_deg": "polarization.dominant_strike_deg",
    "strike_sd_deg": "polarization.dominant_strike_sd_deg",
}
RATIO = {
    "ratio_f0_hz": "ratio.f0_hz",
    "ratio_amplitude": "ratio.amplitude",
    "ratio_azimuth_deg": "ratio.azimuth_deg",
    "ratio_mean": "ratio.mean",
    "misalignment_deg": "ratio.misalignment_deg",
}
LOCAL_EVENTS = {"local_events": "local_events.count", "local_event_energy": "local_events.energy"}
STACKED_RATIOS = {"hvsr": "H/V", "hvip": "HVIP", "ratio": "Ratio to the reference"}  # and labels
_STACKED_PEAK = {"f0_hz": "frequency_hz"} | same_names("amplitude", "azimuth_deg", "directional")
STACK = {
    "stack_hours": "stack.hours",
    **{
        f"stack_{ratio}_{column}": f"stack.{ratio}.{name}"
        for ratio in STACKED_RATIOS
        for column, name in _STACKED_PEAK.items()
    },
    "stack_hvip_significant": "stack.hvip.significant",
    "stack_strike_deg": "stack.strike_deg",
}
MAIN_FREQUENCY = "main_frequency_hz"
ASSESSMENT = same_names("temperature_c", "change_percent")
LATER_ASSESSMENT = same_names("rain_mm", "detectable_percent")
QUALITY = same_names(
    *("coverage", "clipped_fraction", "rejected_fraction", "timing_faults", "rms", "peak"),
    part="quality",
)
WEATHER = same_names("temperature_c", "rain_mm")
MODE = same_names(
    "frequency_hz", "frequency_sd_hz", "damping", "strike_deg", "strike_sd_deg", "amplitude"
)
EXPECTATION = same_names("expected_hz", "lower_hz", "upper_hz", "corrected_hz", "change_percent")
VELOCITY = same_names("fmin_hz", "fmax_hz", "dvv_percent", "dvv_sd_percent", "correlation")
# New columns go last, so that the others keep their places in a CSV file.
WINDOW_COLUMNS = (
    *(*RESPONSE, *RATIO, *ASSESSMENT, *QUALITY),
    *(MAIN_FREQUENCY, *STACK, *LOCAL_EVENTS, *LATER_ASSESSMENT),
)
MODE_COLUMNS = (*MODE, *EXPECTATION)
# By the keys of `Measurement.absent`.
_HORIZONTAL_PARTS = {"hvsr": "H/V", "hvip": "HVIP"} | same_names("polarization", "modes")
_PART_LABELS = _HORIZONTAL_PARTS | {"psd": "PSD", "correlations": "dv/v"}
# For each part of a record: each column, and the array that fills it.
CURVES = {
    "hvsr": {"hvsr": "ratio", "hvsr_log_sd": "log_sd"},
    "hvip": {
        "hvip": "ellipticity",
        "hvip_log_sd": "log_sd",
        "hvip_significant": "significant",
        "rayleigh_fraction": "rayleigh_fraction",
        "love_fraction": "love_fraction",
    },
    "polarization": {"strike_deg": "strike_deg", "directional": "directional"},
    "psd": {"psd_z_db": "vertical_db", "psd_n_db": "north_db", "psd_e_db": "east_db"},
    "ratio": {"ratio_horizontal": "horizontal", "ratio_vertical": "vertical"},
}


def fields_of(record: Any, columns: Mapping[str, str]) -> Fields:
    """Read each column's attribute from a record. Columns of an absent part are None."""
    fields: Fields = {}
    for column, path in columns.items():
        *parts, name = path.split(".")
        holder = record
        for part in parts:
            holder = None if holder is None else getattr(holder, part)
        fields[column] = getattr(holder, name, None)
    return fields


def driver_column(name: str) -> str:
    """Name a driver's column, so that it cannot clash with another."""
    return f"driver_{name}"


def driver_fields(assessment: Assessment | None) -> Fields:
    """Return the column and value of each driver that is known."""
    drivers = assessment.drivers if assessment else {}
    return {driver_column(name): value for name, value in drivers.items()}


def by_frequency(
    result: Any, columns: Mapping[str, str]
) -> Iterator[tuple[float, dict[str, float]]]:
    """Yield each frequency at which any of a result's curves is known, with those values."""
    curves = {column: getattr(result, name).tolist() for column, name in columns.items()}
    for index, frequency_hz in enumerate(result.frequency_hz.tolist()):
        if row := {c: float(v[index]) for c, v in curves.items() if math.isfinite(v[index])}:
            yield frequency_hz, row


def curve_rows(record: Measurement | Comparison) -> dict[float, dict[str, float]]:
    """Merge a record's curves into one row for each frequency, lowest first. A flag is 0 or 1."""
    rows: dict[float, dict[str, float]] = {}
    for name, columns in CURVES.items():
        if (part := getattr(record, name, None)) is not None:
            for frequency_hz, row in by_frequency(part, columns):
                rows.setdefault(frequency_hz, {}).update(row)
    return dict(sorted(rows.items()))


def followed_modes(measurement: Measurement) -> dict[str, Fields]:
    """Return the fields of each tracked mode by its id, and those of any broad peak."""
    modes = {mode.id: fields_of(mode, MODE) for mode in measurement.modes if mode.id is not None}
    if measurement.broad_peak is not None:
        modes[BROAD_PEAK] = fields_of(measurement.broad_peak, MODE)
    return modes


def main_frequency_hz(measurement: Measurement) -> float | None:
    """Return the frequency of the site's main resonance, or None if this window lacks it.

    In a window that names none, it is the strongest tracked mode or else the broad peak.
    """
    modes = followed_modes(measurement)
    strongest = max(modes, key=lambda mode: modes[mode]["amplitude"] or 0, default="")
    main = modes.get(measurement.main_resonance or strongest)
    return None if main is None else float(main["frequency_hz"])


def unmeasured_parts(measurement: Measurement) -> list[str]:
    """Say what a window has no result for, in a sentence for each reason."""
    labels: dict[str, list[str]] = {}
    for part, label in _PART_LABELS.items():
        if (reason := measurement.absent.get(part)) and not getattr(measurement, part):
            if part in _HORIZONTAL_PARTS:  # a sensor with no horizontals is one reason for all
                reason = measurement.absent.get("horizontals", reason)
            labels.setdefault(reason.rstrip("."), []).append(label)
    return [f"Not measured ({', '.join(parts)}): {reason}." for reason, parts in labels.items()]


def band_name(fmin_hz: float, fmax_hz: float) -> str:
    """Name a band of dv/v, as InfluxDB's tag does.

    >>> band_name(1.0, 4.0)
    '1-4'
    """
    return f"{fmin_hz:g}-{fmax_hz:g}"


@dataclass(frozen=True)
class StoredWindow:
    """The journal's records of one window."""

    measurement: Measurement
    comparison: Comparison | None
    assessment: Assessment | None


def stored_windows(
    journal: JournalReader,
    station: str,
    start_ns: int | None = None,
    end_ns: int | None = None,
    *,
    curves: bool = False,
) -> Iterator[StoredWindow]:
    """Yield the windows that end in a closed period, in order; with `curves`, with their arrays."""
    kinds: tuple[type, ...] = (Measurement, Comparison, Assessment)
    series: Iterator[Iterator[tuple[int, Any]]] = (
        journal.series(kind, station, start_ns, end_ns, curves=curves) for kind in kinds
    )
    for _, group in groupby(heapq.merge(*series, key=itemgetter(0)), key=itemgetter(0)):
        parts: dict[type, Any] = {type(record): record for _, record in group}
        if Measurement in parts:
            yield StoredWindow(parts[Measurement], parts.get(Comparison), parts.get(Assessment))


def window_row(window: StoredWindow) -> Fields:
    """Flatten a window to `WINDOW_COLUMNS`, and the drivers that it has."""
    return {
        **fields_of(window.measurement, RESPONSE),
        **fields_of(window.comparison, RATIO),
        **fields_of(window.assessment, ASSESSMENT),
        **fields_of(window.measurement, QUALITY),
        MAIN_FREQUENCY: main_frequency_hz(window.measurement),
        **fields_of(window.assessment, STACK),
        **fields_of(window.comparison, LOCAL_EVENTS),
        **fields_of(window.assessment, LATER_ASSESSMENT),
        **driver_fields(window.assessment),
    }


def velocity_rows(window: StoredWindow) -> Iterator[Fields]:
    """Yield the columns of `VELOCITY` for each band that was compared with its reference stack."""
    for velocity in window.measurement.velocities:
        yield fields_of(velocity, VELOCITY)


def mode_rows(window: StoredWindow) -> Iterator[Fields]:
    """Yield `MODE_COLUMNS` for each tracked mode, with its id and the weather."""
    assessment = window.assessment
    expected = {e.mode: e for e in assessment.expectations} if assessment else {}
    for mode, fields in followed_modes(window.measurement).items():
        yield {
            "mode": mode,
            **fields,
            **fields_of(expected.get(mode), EXPECTATION),
            **fields_of(assessment, WEATHER),
            **driver_fields(assessment),
        }
