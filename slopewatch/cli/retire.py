"""`slopewatch retire`: end the alerts of a station that has left the config."""

from slopewatch.cli.options import (
    ByOption,
    ConfigArgument,
    Overrides,
    ReasonOption,
    StationArgument,
    signed,
)
from slopewatch.model.errors import InputError


def retire(
    config: ConfigArgument,
    station: StationArgument,
    reason: ReasonOption = "no reason was given",
    by: ByOption = None,
    overrides: Overrides = None,
) -> None:
    """Retire a station that has left the config, and end its alerts. Its history is kept."""
    from slopewatch.config.loading import load_config
    from slopewatch.pipeline.actions.commands import send_command

    settings = load_config(config, overrides, secrets=False)
    if station in settings.stations:
        raise InputError(f"{station} is still listed under stations; take it out first")
    if not send_command(settings, "retire", station, *signed(by, reason)):
        raise InputError(
            f"{station} is unknown or already retired, or a running daemon still has it in its "
            "config and must be restarted first"
        )
    print(f"{station} is retired.")
