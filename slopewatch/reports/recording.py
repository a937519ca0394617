"""Build the HTML report on one recording."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from slopewatch.config.analysis import AnalysisSettings
from slopewatch.config.model import Config
from slopewatch.model.records import Measurement
from slopewatch.model.times import HOUR_NS, format_duration, seconds_to_ns
from slopewatch.reports import response_figures as figures
from slopewatch.reports import tables
from slopewatch.reports.page import Block, Section, TableBlock, Text, chart, render_page
from slopewatch.reports.ratio_curves import ratio_curves
from slopewatch.reports.response_figures import POLAR_CAPTION, PSD_CAPTION, ROSES_CAPTION
from slopewatch.reports.site_map import MapSymbol, site_map
from slopewatch.reports.summary import extent, findings, sesame_verdict
from slopewatch.reports.wording import azimuth, number

_MAX_FILE_NAMES = 6  # enough for two stations with a file for each component


def recording_report(
    measurement: Measurement,
    settings: AnalysisSettings,
    config: Config,
    files: Sequence[Path],
    reference_files: Sequence[Path] = (),
) -> str:
    """Render the report of `analyze`.

    Args:
        measurement: The result.
        settings: Those that it was measured with.
        config: Gives the station's label and coordinates.
        files: The recording's files, which are listed by name.
        reference_files: Those of the reference.
    """
    facts = [*findings(measurement), ("Files", _names(files))]
    if reference_files:
        facts.append(("Reference", _names(reference_files)))
    sections = [
        Section("Verdict", [*_verdict(measurement), *_cautions(measurement, settings)]),
        Section("Spectral ratios", list(_ratios(measurement))),
        Section("Findings", [TableBlock([], facts)]),
        Section("SESAME criteria", list(_sesame(measurement))),
        Section("Polarization", list(_polarization(measurement))),
        Section("Spectra and modes", list(_spectra(measurement))),
        Section("Map", list(_map(measurement, config))),
    ]
    station = config.stations.get(measurement.station)
    label = f" ({station.label})" if station and station.label else ""
    return render_page(
        f"Site response at {measurement.station}{label}",
        sections,
        subtitle=extent(measurement),
        settings={"analysis": settings.model_dump(exclude={"window_s", "step_s", "min_coverage"})},
    )


def _names(files: Sequence[Path]) -> str:
    """List file names without their folders, since a report is handed on."""
    more = len(files) - _MAX_FILE_NAMES
    names = ", ".join(path.absolute().name for path in files[:_MAX_FILE_NAMES])
    return f"{names} and {more} more" if more > 0 else names


def _verdict(measurement: Measurement) -> Iterator[Text]:
    """Say whether the site resonates, where, how surely and in which direction."""
    if (hvsr := measurement.hvsr) is None:
        reason = measurement.absent.get("hvsr", "it was not measured")
        yield Text(f"{reason[0].upper()}{reason[1:]}.", "unknown", lead="There is no H/V curve.")
        return
    lead, is_sure = "H/V has no peak.", False
    sentences = []
    if hvsr.f0_hz is not None:
        is_sure = bool(hvsr.sesame and hvsr.sesame.reliable and hvsr.sesame.clear)
        lead = (
            f"The site {'resonates' if is_sure else 'may resonate'} at {number(hvsr.f0_hz, 'Hz')}."
        )
        criteria = f"; by SESAME, {sesame_verdict(hvsr.sesame)}" if hvsr.sesame else ""
        sentences.append(f"H/V reaches {number(hvsr.amplitude)} there{criteria}.")
    if band := measurement.polarization and measurement.polarization.peak_band:
        strikes = " and ".join(azimuth(lobe.strike_deg) for lobe in band.lobes)
        along = f"runs along {strikes}" if strikes else "has a direction"
        sentences.append(
            f"The motion {along if band.directional else 'has no significant direction'} there."
        )
    if (ratio := measurement.ratio) and ratio.f0_hz is not None:
        peak = f"{number(ratio.amplitude)} times at {number(ratio.f0_hz, 'Hz')}"
        sentences.append(f"Against {ratio.reference} it amplifies {peak}.")
    elif ratio and ratio.mean is not None:
        sentences.append(f"The ratio to {ratio.reference} has no peak.")
    if modes := [mode for mode in measurement.modes if mode.in_ratio is not False]:
        listed = ", ".join(number(mode.frequency_hz, "Hz") for mode in modes)
        sentences.append(f"Fitted {'modes' if len(modes) > 1 else 'mode'}: {listed}.")
    yield Text(" ".join(sentences), "note" if is_sure else "unknown", lead=lead)


def _cautions(measurement: Measurement, settings: AnalysisSettings) -> Iterator[Text]:
    if reason := measurement.absent.get("azimuths"):
        yield Text(f"No azimuth is given: {reason}.", "note")
    if measurement.ratio:
        used_ns = seconds_to_ns(measurement.ratio.segments * settings.ratio.segment_s)
        if used_ns < HOUR_NS:
            yield Text(
                f"The ratio to the reference rests on {format_duration(used_ns)} of noise. "
                "Burjánek et al. (2010) advise an hour or more.",
                "note",
            )


def _ratios(measurement: Measurement) -> Iterator[Block]:
    curves = list(ratio_curves(measurement).values())
    if curves:
        yield chart(
            figures.curves_by_direction(curves),
            "Geometric means, with one standard deviation between segments (for HVIP, between "
            "samples) shaded. HVIP is dotted where Rayleigh packets do not outnumber chance.",
        )
    if oriented := [curve for curve in curves if curve.is_oriented]:
        yield chart(figures.polar_diagrams({"": oriented}), POLAR_CAPTION)
    if measurement.hvsr and len(measurement.hvsr.peaks) > 1:
        yield tables.peaks_table(measurement.hvsr.peaks)


def _sesame(measurement: Measurement) -> Iterator[Block]:
    if measurement.hvsr and measurement.hvsr.sesame:
        yield tables.sesame_table(measurement.hvsr.sesame, "The highest H/V peak")
    else:
        yield Text("There is no H/V peak to test.")


def _polarization(measurement: Measurement) -> Iterator[Block]:
    if (polarization := measurement.polarization) is None:
        return
    if roses := figures.roses_of(polarization.peak_band, polarization.bands):
        yield chart(figures.strike_roses({"": roses}), ROSES_CAPTION)
    yield chart(
        figures.strike_by_frequency(polarization),
        "Strike of the particle motion's major axis. Concentration is 1 where it never turns, "
        "and ellipticity is 0 where the motion is linear.",
    )


def _spectra(measurement: Measurement) -> Iterator[Block]:
    if measurement.psd:
        modes_hz = [mode.frequency_hz for mode in measurement.modes]
        tones_hz = [tone.frequency_hz for tone in measurement.tones]
        figure = figures.power_spectra(measurement.psd, modes_hz=modes_hz, tones_hz=tones_hz)
        yield chart(figure, PSD_CAPTION)
    if measurement.hvip:
        yield chart(
            figures.packet_shares(measurement.hvip),
            "How much of the recording HVIP classes as each type of wave.",
        )
    if measurement.modes:
        yield tables.modes_table(measurement.modes, measurement.units)


def _map(measurement: Measurement, config: Config) -> Iterator[Block]:
    strike_deg = measurement.polarization.dominant_strike_deg if measurement.polarization else None
    symbol = MapSymbol(strike_deg=strike_deg)
    for source, peak in (("hvsr", measurement.hvsr), ("ratio", measurement.ratio)):
        if peak and peak.f0_hz is not None:
            symbol = replace(
                symbol, source=source, frequency_hz=peak.f0_hz, amplitude=peak.amplitude
            )
    symbols = {measurement.station: symbol}
    if measurement.ratio:
        symbols.setdefault(measurement.ratio.reference, MapSymbol(source="reference"))
    if drawn := site_map(config, symbols, "in this recording"):
        yield drawn
