"""`slopewatch analyze`: one recording, measured whole."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from slopewatch.cli.options import (
    ComponentsOption,
    ConfigOption,
    JsonFlag,
    Overrides,
    RecordingArgument,
    ReportOption,
    SampleRateOption,
    component_codes,
    split_references,
)


def analyze(
    files: RecordingArgument,
    reference: Annotated[
        list[Path] | None,
        typer.Option(
            "--reference", metavar="FILE...", help="A simultaneous recording on stable ground."
        ),
    ] = None,
    components: ComponentsOption = None,
    sample_rate_hz: SampleRateOption = None,
    config: ConfigOption = None,
    overrides: Overrides = None,
    as_json: JsonFlag = False,
    report: ReportOption = None,
    hv: Annotated[
        Path | None,
        typer.Option("--hv", metavar="OUT.hv", help="Write the H/V curve in Geopsy's format."),
    ] = None,
    csv: Annotated[
        Path | None, typer.Option("--csv", metavar="OUT.csv", help="Write all curves as CSV.")
    ] = None,
) -> None:
    """Measure one recording: H/V, HVIP, polarization, modes and the ratio to a reference."""
    from slopewatch.acquisition.files.reading import read_packets
    from slopewatch.config.loading import load_settings
    from slopewatch.model.serialization import public_document
    from slopewatch.reports.curve_files import curves_csv, geopsy_hv
    from slopewatch.reports.summary import summary_text
    from slopewatch.reports.terminal import print_json
    from slopewatch.storage.files import check_targets, save
    from slopewatch.survey.recording import Recording, analyze_recording

    files, reference = split_references(files, reference or [], sys.argv[1:])
    check_targets([report, hv, csv], inputs=[*files, *reference, config])
    settings = load_settings(config, overrides)
    named = component_codes(components)
    site, stable = Recording(read_packets(files, sample_rate_hz), settings, components=named), None
    if reference:
        packets = read_packets(reference, sample_rate_hz)
        stable = Recording(packets, settings, components=named, is_reference=True)
    measurement = analyze_recording(site, stable)
    if as_json:
        document = public_document(measurement)
        for key in ("correlations", "velocities", "main_resonance"):  # these need many windows
            del document[key]
        print_json(document)
    else:
        print(summary_text(measurement))
    if csv is not None:
        save(csv, curves_csv(measurement))
    if report is not None:
        from slopewatch.reports.recording import recording_report

        save(report, recording_report(measurement, site.settings, settings, files, reference))
    if hv is not None:
        save(hv, geopsy_hv(measurement))
