"""Average many windows' curves, on the frequencies of the newest."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from slopewatch.model.arrays import Floats
from slopewatch.model.records import Measurement
from slopewatch.model.results import Lobe, Psd, StrikeBand
from slopewatch.processors.dsp.peaks import find_peaks
from slopewatch.reports.ratio_curves import RatioCurve, on_grid, ratio_curves
from slopewatch.reports.response_figures import roses_of
from slopewatch.storage.trends import known, mean_strike_deg

_SAME_PEAK = 0.2  # in log frequency; a window's peak further from the mean's is another one


@dataclass(frozen=True)
class Average:
    """A period's geometric mean ratios, mean strike histograms and median PSD."""

    windows: int  # that had curves
    curves: dict[str, RatioCurve]
    roses: dict[str, StrikeBand]
    psd: Psd | None


def average(windows: Sequence[Measurement]) -> Average:
    """Average windows, leaving out those with another reference or other units than the newest."""
    each = [ratio_curves(window) for window in windows]
    curves = {}
    for key in ("hvip", "hvsr", "ratio"):
        if found := [window[key] for window in each if key in window]:
            curves[key] = _mean_curve([curve for curve in found if curve.name == found[-1].name])
    bands: dict[tuple[float, float], list[StrikeBand]] = {}
    for window in windows:
        for band in window.polarization.bands if window.polarization else ():
            if known(band.histogram):
                bands.setdefault((band.fmin_hz, band.fmax_hz), []).append(band)
    spectra = [window.psd for window in windows if window.psd and window.psd.frequency_hz.size]
    spectra = [psd for psd in spectra if psd.units == spectra[-1].units]
    mean_bands = [_mean_band(alike) for alike in bands.values()]
    roses = roses_of(_peak_band(windows, curves.get("hvsr")), mean_bands)
    count = max(len(spectra), sum(map(bool, each)))
    return Average(count, curves, roses, _median_psd(spectra) if spectra else None)


def _peak_band(windows: Sequence[Measurement], hvsr: RatioCurve | None) -> StrikeBand | None:
    """Average the histograms of the windows whose own H/V peak is that of the mean curve."""
    if hvsr is None or hvsr.f0_hz is None:
        return None
    peaks = (window.polarization.peak_band for window in windows if window.polarization)
    alike = [b for b in peaks if b and b.fmin_hz <= hvsr.f0_hz <= b.fmax_hz and known(b.histogram)]
    if not alike:
        return None
    fmin_hz, fmax_hz = np.median([(band.fmin_hz, band.fmax_hz) for band in alike], axis=0)
    return replace(_mean_band(alike), fmin_hz=float(fmin_hz), fmax_hz=float(fmax_hz))


def _over_windows(reduce: Callable[..., Any], rows: Sequence[Floats], **options: Any) -> Floats:
    # Where no window knows a value, NaN is the right answer.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return np.asarray(reduce(np.array(rows), axis=0, **options), dtype=float)


def _mean_curve(curves: Sequence[RatioCurve]) -> RatioCurve:
    newest = curves[-1]
    grid_hz = newest.frequency_hz

    def logs(name: str) -> list[Floats]:
        return [
            np.log(np.maximum(on_grid(grid_hz, curve.frequency_hz, getattr(curve, name)), 1e-30))
            for curve in curves
        ]

    mean = _over_windows(np.nanmean, logs("ratio"))
    spread = _over_windows(np.nanstd, logs("ratio"), ddof=1)
    peak = next(iter(find_peaks(grid_hz, mean, spread / np.sqrt(len(curves)))), None)
    azimuths_deg = [
        curve.azimuth_deg
        for curve in curves
        if peak and curve.f0_hz and abs(np.log(curve.f0_hz / peak.frequency_hz)) < _SAME_PEAK
    ]
    flags = [
        on_grid(grid_hz, curve.frequency_hz, curve.trusted.astype(float))
        for curve in curves
        if curve.trusted is not None
    ]
    has_vertical = newest.vertical is not None
    return replace(
        newest,
        ratio=np.exp(mean),
        log_spread=spread,
        by_azimuth=np.exp(_over_windows(np.nanmean, logs("by_azimuth"))),
        f0_hz=peak.frequency_hz if peak else None,
        amplitude=peak.amplitude if peak else None,
        azimuth_deg=mean_strike_deg(np.array(azimuths_deg, dtype=float)),
        trusted=_over_windows(np.nanmean, flags) >= 0.5 if flags else None,
        vertical=np.exp(_over_windows(np.nanmean, logs("vertical"))) if has_vertical else None,
    )


def _mean_band(bands: Sequence[StrikeBand]) -> StrikeBand:
    directional = sum(band.directional for band in bands) >= len(bands) / 2
    strike_deg = mean_strike_deg(np.array([b.lobes[0].strike_deg for b in bands if b.lobes]))
    lobes: tuple[Lobe, ...] = ()
    if directional and strike_deg is not None:
        lobes = (Lobe(strike_deg=strike_deg, strike_sd_deg=np.nan, share=np.nan),)
    histogram = _over_windows(np.mean, [band.histogram for band in bands])
    return replace(bands[-1], histogram=histogram, directional=directional, lobes=lobes)


def _median_psd(spectra: Sequence[Psd]) -> Psd:
    grid_hz = spectra[-1].frequency_hz
    rows = [
        on_grid(grid_hz, psd.frequency_hz, np.array([psd.vertical_db, psd.north_db, psd.east_db]))
        for psd in spectra
    ]
    vertical, north, east = _over_windows(np.nanmedian, rows)
    return replace(spectra[-1], vertical_db=vertical, north_db=north, east_db=east)
