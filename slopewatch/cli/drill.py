"""`slopewatch test-alert`: find out whether an alert would reach anyone."""

from typing import Annotated, Literal

import typer

from slopewatch.cli.options import ConfigArgument, JsonFlag, Overrides
from slopewatch.model.errors import InputError


def drill(
    config: ConfigArgument,
    severity: Annotated[
        Literal["info", "warning", "critical"],
        typer.Option("--severity", help="Raise it to try subscribers that filter by severity."),
    ] = "info",
    as_json: JsonFlag = False,
    overrides: Overrides = None,
) -> None:
    """Send a marked test alert along every route, and say which worked. It changes no state."""
    import asyncio

    from slopewatch.config.loading import load_config
    from slopewatch.reports.terminal import print_json

    settings = load_config(config, overrides)
    if not settings.notify and settings.mqtt is None:
        raise InputError(
            f"{config} has no route, so an alert would reach nobody: add `notify` or `mqtt`"
        )
    from slopewatch.daemon.drill import send_test_alert

    deliveries = asyncio.run(send_test_alert(settings, severity))
    if as_json:
        print_json(deliveries)
    else:
        for done in deliveries:
            print(f"{'ok    ' if done.passed else 'FAILED'}  {done.name}: {done.detail}")
        if any(done.passed for done in deliveries):
            print("A service that took the test may still lose it: ask each person if it came.")
    if not all(done.passed for done in deliveries):
        raise typer.Exit(1)
