"""`slopewatch array`: a dispersion curve from the verticals of an array."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from slopewatch.cli.options import (
    ComponentsOption,
    EndOption,
    JsonFlag,
    ReportOption,
    StartOption,
    component_codes,
    time_range_ns,
)


def array(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="Simultaneous recordings, or their folder."),
    ],
    coordinates: Annotated[
        Path,
        typer.Option(
            "--coordinates", metavar="F", help="A line for each station: name, east and north in m."
        ),
    ],
    method: Annotated[
        Literal["fk", "spac"],
        typer.Option("--method", case_sensitive=False, help="Beamforming, or autocorrelation."),
    ] = "fk",
    fmin_hz: Annotated[
        float | None,
        typer.Option("--fmin", metavar="HZ", help="Lowest frequency; by default from the layout."),
    ] = None,
    fmax_hz: Annotated[
        float | None,
        typer.Option("--fmax", metavar="HZ", help="Highest frequency; by default from the layout."),
    ] = None,
    vmin_m_s: Annotated[
        float, typer.Option("--vmin", metavar="M/S", help="Slowest wave that is looked for.")
    ] = 60,
    vmax_m_s: Annotated[
        float, typer.Option("--vmax", metavar="M/S", help="Fastest wave that is looked for.")
    ] = 4000,
    start: StartOption = None,
    end: EndOption = None,
    components: ComponentsOption = None,
    as_json: JsonFlag = False,
    report: ReportOption = None,
) -> None:
    """Measure the phase velocity of Rayleigh waves across an array, by f-k or SPAC."""
    from slopewatch.acquisition.files.reading import read_packets
    from slopewatch.reports.survey.array import array_report, findings, point_rows
    from slopewatch.reports.terminal import print_notes, print_survey
    from slopewatch.storage.files import check_targets, save
    from slopewatch.survey.array.dispersion import ArraySettings, survey_array

    check_targets([report], inputs=[*files, coordinates])
    settings = ArraySettings(
        method=method, fmin_hz=fmin_hz, fmax_hz=fmax_hz, vmin_m_s=vmin_m_s, vmax_m_s=vmax_m_s
    )
    # A wildcard in the array's folder takes in the coordinates too.
    recordings = [path for path in files if path.resolve() != coordinates.resolve()] or files
    span_ns, named = time_range_ns(start, end), component_codes(components)
    curve = survey_array(read_packets(recordings), coordinates, settings, *span_ns, named)
    print_notes(curve.notes)
    print_survey(curve, as_json, findings(curve), point_rows(curve))
    if report is not None:
        save(report, array_report(curve))
