"""`slopewatch acknowledge`: say that someone is dealing with an alert."""

from typing import Annotated

import typer

from slopewatch.cli.options import ByOption, ConfigArgument, Overrides, ReasonOption, signed
from slopewatch.model.errors import InputError


def acknowledge(
    config: ConfigArgument,
    alert_id: Annotated[str, typer.Argument(metavar="ID", help="As `status` shows it.")],
    reason: ReasonOption = "",
    by: ByOption = None,
    overrides: Overrides = None,
) -> None:
    """Mark an open alert as seen. It stays open, and is announced again if it gets worse."""
    from slopewatch.config.loading import load_config
    from slopewatch.pipeline.actions.commands import send_command

    settings = load_config(config, overrides, secrets=False)
    if not send_command(settings, "acknowledge", alert_id.strip("[] "), *signed(by, reason)):
        raise InputError(f"there is no open alert {alert_id}; `slopewatch status` lists them")
    print(f"Acknowledged {alert_id}.")
