"""`slopewatch separate`: the Rayleigh or the Love part of a record, as miniSEED."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from slopewatch.cli.options import (
    ComponentsOption,
    ConfigOption,
    EndOption,
    JsonFlag,
    Overrides,
    RecordingArgument,
    ReportOption,
    SampleRateOption,
    StartOption,
    component_codes,
    time_range_ns,
)


def separate(
    files: RecordingArgument,
    wave: Annotated[
        Literal["rayleigh", "love"],
        typer.Option("--wave", case_sensitive=False, help="The waves to keep."),
    ] = "rayleigh",
    output: Annotated[
        Path | None, typer.Option("--out", metavar="OUT.mseed", help="Write them here.")
    ] = None,
    sparse: Annotated[
        bool, typer.Option("--sparse", help="Sharpen the transform. Takes far longer.")
    ] = False,
    periods: Annotated[
        float,
        typer.Option(
            "--periods", help="The window's σ. More parts frequencies, fewer parts times."
        ),
    ] = 2,
    azimuth_deg: Annotated[
        float | None,
        typer.Option("--azimuth", metavar="DEG", help="Keep only waves that travel on this axis."),
    ] = None,
    fmin_hz: Annotated[
        float | None, typer.Option("--fmin", metavar="HZ", help="Keep nothing below this.")
    ] = None,
    fmax_hz: Annotated[
        float | None, typer.Option("--fmax", metavar="HZ", help="Keep nothing above this.")
    ] = None,
    start: StartOption = None,
    end: EndOption = None,
    components: ComponentsOption = None,
    sample_rate_hz: SampleRateOption = None,
    config: ConfigOption = None,
    overrides: Overrides = None,
    as_json: JsonFlag = False,
    report: ReportOption = None,
) -> None:
    """Keep the Rayleigh or the Love waves of a record, by their ellipses in an S-transform."""
    from slopewatch.acquisition.files.reading import read_packets
    from slopewatch.config.loading import load_settings
    from slopewatch.reports.survey.separation import findings, separation_report
    from slopewatch.reports.terminal import print_notes, print_survey, staged_progress
    from slopewatch.storage.files import check_targets, save
    from slopewatch.survey.separation import filtering

    check_targets([output, report], inputs=[*files, config])
    settings = filtering.SeparationSettings(
        wave=wave,
        sparse=sparse,
        periods=periods,
        fmin_hz=fmin_hz,
        fmax_hz=fmax_hz,
        azimuth_deg=azimuth_deg,
    )
    loaded, span_ns = load_settings(config, overrides), time_range_ns(start, end)
    packets = read_packets(files, sample_rate_hz)
    window = filtering.separation_window(packets, loaded, *span_ns, component_codes(components))
    with staged_progress() as show:
        samples, found = filtering.separate(
            window, settings, lambda share: show("Sharpening", round(100 * share), 100)
        )
    if output is not None:
        filtering.write_waves(window, samples, output)
    elif not as_json and report is None:
        print_notes(["the waves are not saved; give --out OUT.mseed"])
    print_notes(found.notes)
    print_survey(found, as_json, findings(found))
    if report is not None:
        save(report, separation_report(found, window, samples))
