"""The entry point of the processors: all that is measured in one window of one station."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from slopewatch.config.analysis import AnalysisSettings
from slopewatch.model.errors import UnmeasurableError
from slopewatch.model.records import Measurement, Window
from slopewatch.model.results import SegmentSpectra, StrikeBand
from slopewatch.processors.dsp.frequencies import frequency_grid
from slopewatch.processors.modal.identification import identify_modes
from slopewatch.processors.modal.site_lines import mark_lines
from slopewatch.processors.polarization.filterbank import band_centres, filter_bands
from slopewatch.processors.polarization.hvip import HvipEstimator
from slopewatch.processors.polarization.time_frequency import PolarizationEstimator
from slopewatch.processors.preprocessing import PreprocessedWindow, screen
from slopewatch.processors.quality import Faults, find_faults
from slopewatch.processors.spectral.hvsr import hvsr
from slopewatch.processors.spectral.psd import psd
from slopewatch.processors.spectral.segments import segment_spectra
from slopewatch.processors.velocity.correlations import correlate

_RESONANCE_PARTS = ("hvsr", "hvip", "polarization", "psd", "modes")
PARTS = (*_RESONANCE_PARTS, "correlations")  # keys of `Measurement.absent`
_LONE_VERTICAL = "the station has a vertical channel only"
_NEEDS_HORIZONTALS = {
    "hvsr": f"{_LONE_VERTICAL}, and H/V needs the horizontals",
    "hvip": f"{_LONE_VERTICAL}, and ellipticity needs the horizontals",
    "polarization": f"{_LONE_VERTICAL}, and a direction needs the horizontals",
    "modes": f"{_LONE_VERTICAL}, and modes are fitted to the horizontals",
    "horizontals": _LONE_VERTICAL,
}
_TONE_AT_MODE = 0.08  # a tone this near a mode does not make the H/V peak there a machine's
_Result = TypeVar("_Result")

# Once glibc has freed a block this large, it keeps smaller ones for reuse. Otherwise it returns
# each window's arrays to the kernel, and faulting them in again takes a sixth of the time.
np.empty(16 << 20, dtype=np.uint8)


def measure(
    raw: Window, settings: AnalysisSettings, *, is_paired: bool = True
) -> tuple[Measurement, SegmentSpectra | None]:
    """Compute H/V, HVIP, polarization, PSD, modes and the correlations for dv/v for one window.

    Bad data raises nothing: the part is None, and `absent` gives the cause. A vertical-only
    window gives the PSD and the correlations.

    Returns:
        The measurement, and the spectra for a site-to-reference ratio if the station `is_paired`.
    """
    faults = find_faults(raw)
    measurement, spectra = measure_resonance(raw, settings, faults, is_paired=is_paired)
    try:
        correlations = correlate(raw, settings.min_coverage, faults)
        return replace(measurement, correlations=correlations), spectra
    except UnmeasurableError as error:
        absent = {**measurement.absent, "correlations": str(error)}
        return replace(measurement, absent=absent), spectra


def measure_resonance(
    raw: Window, settings: AnalysisSettings, faults: Faults | None = None, *, is_paired: bool = True
) -> tuple[Measurement, SegmentSpectra | None]:
    """Measure as `measure` does, without the correlations, which only a series of windows uses."""
    quality, window = screen(raw, settings, faults)
    measurement = Measurement(
        station=raw.station,
        start_ns=raw.start_ns,
        end_ns=raw.end_ns,
        sample_rate_hz=raw.sample_rate_hz,
        units=raw.units,
        quality=quality,
    )
    try:
        frequency_hz = frequency_grid(raw.sample_rate_hz, settings)
    except UnmeasurableError as error:
        window = str(error)
    lacking = _NEEDS_HORIZONTALS if raw.vertical_only else {}
    if isinstance(window, str):
        unusable = {part: window for part in _RESONANCE_PARTS if part not in lacking}
        return replace(measurement, absent=unusable | lacking), None
    absent = {}

    def attempt(part: str, estimate: Callable[[], _Result]) -> _Result | None:
        try:
            return estimate()
        except UnmeasurableError as error:
            absent[part] = str(error)
            return None

    if raw.vertical_only:
        density = attempt("psd", lambda: psd(window, frequency_hz, raw.units, settings.psd))
        measurement = replace(measurement, psd=density, absent=absent | lacking)
        return measurement, _ratio_spectra(raw, settings, window) if is_paired else None
    lines = identify_modes(window, settings)
    centres_hz = band_centres(frequency_hz)
    hvip = HvipEstimator(centres_hz, settings.hvip)
    polarization = PolarizationEstimator(centres_hz, settings.polarization)
    # Both share one pass, so that only one band is in memory at a time.
    band = None
    for band in filter_bands(window, lines.cleaned_spectrum, centres_hz):
        hvip.add(band)
        polarization.add(band)
    if band is None:
        absent["hvip"] = absent["polarization"] = "too short: no stretch outlasts the filters"
    ellipticity = attempt("hvip", lambda: hvip.result(frequency_hz)) if band else None
    if not lines.modes:
        absent["modes"] = "no peak of the horizontal spectrum fits a damped oscillator"
    tones_hz = [
        tone_hz
        for tone_hz in lines.dominant_tones_hz
        if all(abs(mode.frequency_hz / tone_hz - 1) > _TONE_AT_MODE for mode in lines.modes)
    ]
    hv = attempt("hvsr", lambda: hvsr(window, frequency_hz, settings, tones_hz))
    measurement = replace(
        measurement,
        hvsr=hv,
        hvip=ellipticity,
        polarization=polarization.result(frequency_hz, hv.f0_hz if hv else None) if band else None,
        psd=attempt("psd", lambda: psd(window, frequency_hz, raw.units, settings.psd)),
        modes=lines.modes,
        tones=lines.tones,
        absent=absent,
    )
    measurement = mark_lines(measurement)
    spectra = _ratio_spectra(raw, settings, window) if is_paired else None
    return measurement if raw.oriented else without_azimuths(measurement), spectra


def _ratio_spectra(
    raw: Window, settings: AnalysisSettings, window: PreprocessedWindow
) -> SegmentSpectra | None:
    try:
        return segment_spectra(raw, settings, window)
    except UnmeasurableError:
        return None


def without_azimuths(measurement: Measurement) -> Measurement:
    """Blank every azimuth and strike, for a sensor whose north is unknown.

    Whether motion is directional does not depend on north, so that stays.
    """
    if hv := measurement.hvsr:
        peaks = tuple(replace(peak, azimuth_deg=None) for peak in hv.peaks)
        hv = replace(hv, by_azimuth=hv.by_azimuth * np.nan, azimuth_deg=None, peaks=peaks)
    if hvip := measurement.hvip:
        hvip = replace(hvip, by_azimuth=hvip.by_azimuth * np.nan, azimuth_deg=None)
    if polarization := measurement.polarization:
        peak_band = polarization.peak_band
        polarization = replace(
            polarization,
            strike_deg=polarization.strike_deg * np.nan,
            strike_sd_deg=polarization.strike_deg * np.nan,
            bands=tuple(map(_without_strikes, polarization.bands)),
            peak_band=_without_strikes(peak_band) if peak_band else None,
            dominant_strike_deg=None,
            dominant_strike_sd_deg=None,
        )
    return replace(
        measurement,
        hvsr=hv,
        hvip=hvip,
        polarization=polarization,
        modes=tuple(replace(m, strike_deg=None, strike_sd_deg=None) for m in measurement.modes),
        tones=tuple(replace(tone, strike_deg=None) for tone in measurement.tones),
        absent={**measurement.absent, "azimuths": "the orientation of the horizontals is unknown"},
    )


def _without_strikes(band: StrikeBand) -> StrikeBand:
    return replace(band, histogram=band.histogram * np.nan, lobes=())
