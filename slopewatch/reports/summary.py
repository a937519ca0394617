"""Summarize one measurement in a few lines, for the terminal and the top of its report."""

from collections.abc import Iterator

import numpy as np

from slopewatch.model.records import Measurement
from slopewatch.model.results import (
    Hvip,
    Hvsr,
    Mode,
    Polarization,
    Quality,
    Ratio,
    Sesame,
    StrikeBand,
)
from slopewatch.model.times import format_duration, format_time
from slopewatch.reports.wording import azimuth, counted, number, percent


def summary_text(measurement: Measurement) -> str:
    """Format the summary for a terminal."""
    facts = (f"  {name:<13}{text}" for name, text in findings(measurement))
    heading = f"{measurement.station}  {extent(measurement)}"
    # A file's header may hold anything, and a terminal obeys control characters.
    return "\n".join(
        "".join(letter if letter.isprintable() else "?" for letter in line)
        for line in (heading, *facts)
    )


def extent(measurement: Measurement) -> str:
    """Describe the measurement's length, start and sample rate."""
    length = format_duration(measurement.end_ns - measurement.start_ns)
    return f"{length} from {format_time(measurement.start_ns)}, {measurement.sample_rate_hz:g} Hz"


def findings(measurement: Measurement) -> Iterator[tuple[str, str]]:
    """Yield each finding's name and sentence. An empty name continues the line above."""

    def missing(part: str) -> str:
        return f"none: {measurement.absent.get(part, 'not measured')}"

    hvsr, hvip, polarization = measurement.hvsr, measurement.hvip, measurement.polarization
    yield "H/V", _hvsr(hvsr) if hvsr else missing("hvsr")
    if hvsr and hvsr.sesame:
        yield "SESAME", sesame_verdict(hvsr.sesame)
    yield "HVIP", _hvip(hvip) if hvip else missing("hvip")
    yield "Polarization", _polarization(polarization) if polarization else missing("polarization")
    for band in polarization.bands if polarization else ():
        yield "", _band(band)
    if measurement.ratio:
        yield "Ratio", _ratio(measurement.ratio)
    for index, text in enumerate(map(_mode, measurement.modes)):
        yield "" if index else "Modes", text
    if not measurement.modes:
        yield "Modes", missing("modes")
    if measurement.vertical_only and measurement.psd:
        yield "PSD", "of the vertical; the curve is in the JSON, the CSV and the report"
    if measurement.tones:
        lines = ", ".join(number(tone.frequency_hz) for tone in measurement.tones)
        yield "Machines", f"at {lines} Hz, which are not taken for modes"
    yield "Data", _quality(measurement.quality)


def sesame_verdict(sesame: Sesame) -> str:
    """Say whether the curve is reliable and the peak clear, with the criteria passed."""
    reliability, clarity = (
        f"{sum(criterion.passed for criterion in criteria)} of {len(criteria)}"
        for criteria in (sesame.reliability, sesame.clarity)
    )
    return (
        f"{'reliable' if sesame.reliable else 'unreliable'} curve ({reliability}), "
        f"{'clear' if sesame.clear else 'unclear'} peak ({clarity})"
    )


def _peak(curve: Hvsr | Hvip | Ratio) -> str:
    if curve.f0_hz is None:
        return "no peak"
    along = "" if curve.azimuth_deg is None else f", azimuth {azimuth(curve.azimuth_deg)}"
    return f"peak of {number(curve.amplitude)} at {number(curve.f0_hz, 'Hz')}{along}"


def _hvsr(hvsr: Hvsr) -> str:
    text = f"{_peak(hvsr)} ({counted(hvsr.segments, 'segment')})"
    if hvsr.thickness_m is not None:
        text += f"; soft layer about {number(hvsr.thickness_m, 'm', 2)} thick"
    return text


def _hvip(hvip: Hvip) -> str:
    if hvip.f0_hz is None or hvip.f0_significant:
        return _peak(hvip)
    return f"{_peak(hvip)}; not significant (no more Rayleigh packets than by chance)"


def _polarization(polarization: Polarization) -> str:
    band = polarization.peak_band
    at_peak = f"; {_strikes(band)} at the H/V peak" if band else ""
    if polarization.dominant_strike_deg is None:
        return f"no dominant strike{at_peak}"
    error = polarization.dominant_strike_sd_deg
    margin = "" if error is None else f" ± {error:.1f}°"
    return f"strike {azimuth(polarization.dominant_strike_deg)}{margin} overall{at_peak}"


def _strikes(band: StrikeBand) -> str:
    strikes = " and ".join(azimuth(lobe.strike_deg) for lobe in band.lobes)
    return strikes or ("directional" if band.directional else "no direction")


def _band(band: StrikeBand) -> str:
    return f"{_strikes(band)} from {band.fmin_hz:.3g} to {band.fmax_hz:.3g} Hz"


def _ratio(ratio: Ratio) -> str:
    if ratio.mean is None and np.isfinite(ratio.vertical).any():
        top = np.nanargmax(ratio.vertical)
        return (
            f"to {ratio.reference}: of the verticals only, at most {number(ratio.vertical[top])} "
            f"at {number(ratio.frequency_hz[top], 'Hz')} ({counted(ratio.segments, 'segment')})"
        )
    level = f", {number(ratio.mean)} on average" if ratio.f0_hz is None else ""
    return f"to {ratio.reference}: {_peak(ratio)}{level} ({counted(ratio.segments, 'segment')})"


def _mode(mode: Mode) -> str:
    strike = "" if mode.strike_deg is None else f", strike {azimuth(mode.strike_deg)}"
    doubt = "; in no ratio, so perhaps a source" if mode.in_ratio is False else ""
    return (
        f"{mode.frequency_hz:.3f} ± {mode.frequency_sd_hz:.3f} Hz, "
        f"damping {percent(mode.damping, 1)}{strike}{doubt}"
    )


def _quality(quality: Quality) -> str:
    notes = [
        f"{percent(quality.coverage)} covered",
        f"{percent(quality.rejected_fraction)} set aside as transients",
    ]
    if quality.clipped_fraction:
        notes.append(f"{number(100 * quality.clipped_fraction, '%', 2)} clipped")
    for fault, channels in (("dead", quality.dead_channels), ("stuck", quality.stuck_channels)):
        if channels:
            notes.append(f"{' and '.join(channels)} {fault}")
    if quality.timing_faults:
        notes.append(counted(quality.timing_faults, "timing fault"))
    return ", ".join(notes)
