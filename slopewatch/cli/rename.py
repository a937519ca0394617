"""`slopewatch rename`: give a station's history to its new name."""

from typing import Annotated

import typer

from slopewatch.cli.options import ByOption, ConfigArgument, Overrides, ReasonOption, signed


def rename(
    config: ConfigArgument,
    old: Annotated[str, typer.Argument(metavar="OLD", help="As the journal has it.")],
    new: Annotated[str, typer.Argument(metavar="NEW", help="As the config now has it.")],
    reason: ReasonOption = "",
    by: ByOption = None,
    overrides: Overrides = None,
) -> None:
    """Give a station's history, baselines and alerts to its new name. Stop the daemon first."""
    from slopewatch.config.loading import load_config
    from slopewatch.pipeline.actions.rename import rename_station

    rename_station(load_config(config, overrides, secrets=False), old, new, *signed(by, reason))
    print(f"{old} is now {new}, with its history. The next `run` or `replay` carries on from it.")
