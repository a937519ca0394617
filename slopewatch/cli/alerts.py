"""`slopewatch alerts`: the journal's alerts."""

from typing import Annotated

import typer

from slopewatch.cli.options import (
    ConfigArgument,
    EndOption,
    JsonFlag,
    Overrides,
    StartOption,
    StationOption,
    time_range_ns,
)


def alerts(
    config: ConfigArgument,
    as_json: JsonFlag = False,
    station: StationOption = None,
    start: StartOption = None,
    end: EndOption = None,
    actions: Annotated[
        bool, typer.Option("--actions", help="Only what people did: who, when and why.")
    ] = False,
    overrides: Overrides = None,
) -> None:
    """List when alerts were raised, escalated and cleared, and what people did, oldest first."""
    from slopewatch.config.loading import load_config
    from slopewatch.reports.terminal import print_actions, print_alerts
    from slopewatch.storage.journal.reader import JournalReader

    settings = load_config(config, overrides, secrets=False)
    with JournalReader(settings.data_dir) as journal:
        if station is not None and not (journal.alerts(station) or station in journal.stations()):
            settings.require_station(station, "--station")
        span_ns = time_range_ns(start, end)
        if actions:
            print_actions(journal.actions(station, *span_ns), as_json)
        else:
            print_alerts(
                journal.alerts(station, *span_ns), as_json, journal.actions(station, *span_ns)
            )
