"""`slopewatch rebaseline`: accept a station's present state as normal."""

from slopewatch.cli.options import (
    ByOption,
    ConfigArgument,
    Overrides,
    ReasonOption,
    StationArgument,
    signed,
)
from slopewatch.model.errors import SlopewatchError


def rebaseline(
    config: ConfigArgument,
    station: StationArgument,
    reason: ReasonOption = "by an operator",
    by: ByOption = None,
    overrides: Overrides = None,
) -> None:
    """Accept a new baseline, as after maintenance. This clears the station's slope alerts."""
    from slopewatch.config.loading import load_config
    from slopewatch.daemon.status import read_status
    from slopewatch.pipeline.actions.commands import send_command

    settings = load_config(config, overrides, secrets=False)
    if station not in read_status(settings)["stations"]:
        settings.require_station(station, "rebaseline")
    if not send_command(settings, "rebaseline", station, *signed(by, reason)):
        raise SlopewatchError(f"the running daemon does not know {station}; restart it first")
    print(f"{station} takes what comes next as its new normal.")
