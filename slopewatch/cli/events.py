"""`slopewatch events`: earthquake ratios from recorded files."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from slopewatch.cli.options import (
    ComponentsOption,
    ConfigOption,
    JsonFlag,
    Overrides,
    ReportOption,
    SampleRateOption,
    component_codes,
    split_references,
)


def events(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="The site's three components, or their folder."),
    ],
    reference: Annotated[
        list[Path] | None,
        typer.Option(
            "--reference",
            metavar="FILE...",
            help="The same time on stable ground. Without it, only H/V is measured.",
        ),
    ] = None,
    times: Annotated[
        Path | None,
        typer.Option(
            "--times", metavar="LIST", help="Use these events: times, a table, or QuakeML."
        ),
    ] = None,
    components: ComponentsOption = None,
    sample_rate_hz: SampleRateOption = None,
    config: ConfigOption = None,
    overrides: Overrides = None,
    as_json: JsonFlag = False,
    report: ReportOption = None,
) -> None:
    """Find earthquakes, and average their spectral ratios to a reference and their H/V."""
    from slopewatch.acquisition.files.reading import read_packets
    from slopewatch.config.loading import load_settings
    from slopewatch.model.serialization import public_document, to_document
    from slopewatch.reports.survey.events import event_rows, events_report, findings
    from slopewatch.reports.terminal import print_notes, print_survey
    from slopewatch.storage.files import check_targets, save
    from slopewatch.survey.events.catalog import read_catalog
    from slopewatch.survey.events.search import EventSearch

    files, reference = split_references(files, reference or [], sys.argv[1:])
    check_targets([report], inputs=[*files, *reference, times, config])
    loaded = load_settings(config, overrides)
    stable = read_packets(reference, sample_rate_hz) if reference else None
    site = read_packets(files, sample_rate_hz)
    search = EventSearch(site, stable, loaded, component_codes(components))
    found = search.run(read_catalog(times, search.stations) if times else None)
    used = {
        "events": loaded.events.model_dump(exclude={"enabled"}),
        "analysis": search.analysis.model_dump(include={"fmin_hz", "fmax_hz", "frequencies"}),
    }
    print_notes(found.notes)
    grids = ("frequency_hz", "azimuths_deg", "by_azimuth", "leaning")
    each = [
        {key: value for key, value in public_document(event).items() if key not in grids}
        for event in found.events
        if as_json
    ]
    rest = {"events": each, "notes": found.notes, "settings": used}
    document = {"station": found.station, **to_document(found.ratios), **rest}
    facts = [("Station", found.station), *findings(found.ratios, found.events)]
    print_survey(document, as_json, facts, event_rows(found.events))
    if report is not None:
        save(report, events_report(found.station, found.ratios, found.events, found.notes, used))
