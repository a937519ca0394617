"""Read a station's curves against time, as an image of one byte a cell."""

import base64
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from slopewatch.model.arrays import Floats
from slopewatch.model.times import MILLISECOND_NS
from slopewatch.storage import trends
from slopewatch.storage.journal.reader import JournalReader
from slopewatch.storage.series import StoredWindow

_COLUMNS = 300  # windows; each costs the unpacking of all its arrays
_MOST_ROWS = 256  # frequencies; about the plot's height in pixels
_LEVELS = 255  # the byte 0 is for unknown


class _Curve(NamedTuple):
    title: str  # curves with another title, as of another reference, are not drawn together
    unit: str
    frequency_hz: Floats
    values: Floats


def _ratio(window: StoredWindow) -> _Curve | None:
    if not (ratio := window.comparison and window.comparison.ratio):
        return None
    if trends.known(ratio.horizontal):
        return _Curve(f"Ratio to {ratio.reference}", "", ratio.frequency_hz, ratio.horizontal)
    return _Curve(f"Vertical ratio to {ratio.reference}", "", ratio.frequency_hz, ratio.vertical)


def _hvsr(window: StoredWindow) -> _Curve | None:
    hvsr = window.measurement.hvsr
    return _Curve("H/V", "", hvsr.frequency_hz, hvsr.ratio) if hvsr else None


def _hvip(window: StoredWindow) -> _Curve | None:
    hvip = window.measurement.hvip
    return _Curve("HVIP", "", hvip.frequency_hz, hvip.ellipticity) if hvip else None


def _psd(window: StoredWindow) -> _Curve | None:
    if (psd := window.measurement.psd) is None:
        return None
    title, values_db = trends.main_power_db(psd)
    return _Curve(title, "dB", psd.frequency_hz, values_db)


# By the names on the page's tabs, in the order in which one is chosen unasked.
CURVES: dict[str, Callable[[StoredWindow], _Curve | None]] = {
    "Ratio": _ratio,
    "H/V": _hvsr,
    "HVIP": _hvip,
    "PSD": _psd,
}


def read_spectrograms(
    reader: JournalReader, station: str, span_ns: tuple[int, int], step_ns: int
) -> dict[str, dict[str, Any]]:
    """Build a spectrogram of each of `CURVES` that the period's windows hold.

    Only the part of the period whose curves are still kept is sampled.
    """
    if (from_ns := reader.first_curves_ns(station, *span_ns)) is None:
        return {}
    sampling = trends.sample_windows(reader, station, (from_ns, span_ns[1]), _COLUMNS, step_ns)
    found: dict[str, dict[int, _Curve]] = {name: {} for name in CURVES}
    for window in trends.windows_at(reader, station, sampling.time_ns.tolist(), curves=True):
        for name, pick in CURVES.items():
            if (curve := pick(window)) and np.isfinite(curve.values).sum() > 1:
                found[name][window.measurement.end_ns] = curve
    return {name: _image(curves, sampling) for name, curves in found.items() if curves}


def _image(curves: dict[int, _Curve], sampling: trends.Sampling) -> dict[str, Any]:
    """Put the curves on the newest one's frequencies. The cells run [column, row]."""
    newest = curves[max(curves)]
    band_hz = float(newest.frequency_hz[0]), float(newest.frequency_hz[-1])
    log_hz = np.linspace(
        np.log(band_hz[0]), np.log(band_hz[1]), min(newest.frequency_hz.size, _MOST_ROWS)
    )
    values = np.full((sampling.time_ns.size, log_hz.size), np.nan)
    for column, time_ns in zip(values, sampling.time_ns.tolist(), strict=True):
        if (curve := curves.get(time_ns)) and curve.title == newest.title:
            known_at = np.log(curve.frequency_hz.astype(float))
            is_inside = np.abs(log_hz - log_hz.clip(known_at[0], known_at[-1])) < 1e-4
            column[is_inside] = np.interp(log_hz[is_inside], known_at, curve.values)
    low, high = trends.color_limits(values, is_ratio=not newest.unit)
    levels = 1 + np.round((_LEVELS - 1) * np.clip((values - low) / (high - low), 0, 1))
    starts_ns, ends_ns = sampling.cells_ns()
    return {
        "title": newest.title,
        "unit": newest.unit,
        "limits": (low, high),
        "band_hz": band_hz,
        "starts_ms": starts_ns // MILLISECOND_NS,
        "ends_ms": ends_ns // MILLISECOND_NS,
        "cells": base64.b64encode(np.nan_to_num(levels).astype(np.uint8).tobytes()).decode(),
    }
