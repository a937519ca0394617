"""`slopewatch maintenance`: hold back a station's faults while people work on it."""

import time
from typing import Annotated

import typer

from slopewatch.cli.options import (
    ByOption,
    ConfigArgument,
    Overrides,
    ReasonOption,
    StationArgument,
    signed,
)
from slopewatch.model.errors import InputError, SlopewatchError
from slopewatch.model.times import format_time, seconds_to_ns

_LONGEST_H = 168  # so that a slip of the finger cannot silence a station for a season


def maintenance(
    config: ConfigArgument,
    station: StationArgument,
    hours: Annotated[
        float | None,
        typer.Option("--hours", metavar="H", help=f"For this long from now, up to {_LONGEST_H}."),
    ] = None,
    end: Annotated[bool, typer.Option("--end", help="End the period now.")] = False,
    reason: ReasonOption = "",
    by: ByOption = None,
    overrides: Overrides = None,
) -> None:
    """Hold back a station's health and sensor alerts for a time. A drop is still raised."""
    from slopewatch.config.loading import load_config
    from slopewatch.pipeline.actions.commands import send_command

    if end == (hours is not None):
        raise InputError("give either --hours, like --hours 4, or --end")
    if hours is not None and not 0 < hours <= _LONGEST_H:
        raise InputError(f"--hours {hours:g} should be above 0, and at most {_LONGEST_H}")
    settings = load_config(config, overrides, secrets=False)
    settings.require_station(station, "maintenance")
    if hours is None:
        if not send_command(settings, "end_maintenance", station, *signed(by, reason)):
            raise InputError(f"{station} is not in maintenance")
        print(f"The maintenance of {station} is over.")
        return
    until_ns = seconds_to_ns(round(time.time() + 3600 * hours))
    if not send_command(settings, "maintenance", station, *signed(by, reason), until_ns):
        raise SlopewatchError(f"the running daemon does not know {station}; restart it first")
    print(f"{station} is in maintenance until {format_time(until_ns)}.")
