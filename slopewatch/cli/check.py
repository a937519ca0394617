"""`slopewatch check`: read the config, and try every connection in it."""

import typer

from slopewatch.cli.options import ConfigArgument, JsonFlag, Overrides


def check(config: ConfigArgument, as_json: JsonFlag = False, overrides: Overrides = None) -> None:
    """Check a config, try every file, port and server in it, and show each channel's gain."""
    import asyncio

    from slopewatch.config.loading import load_config
    from slopewatch.reports.terminal import print_json

    settings = load_config(config, overrides)
    from slopewatch.acquisition.buffer.channel_sets import ChannelSet
    from slopewatch.daemon.checks import Check, run_checks
    from slopewatch.daemon.sensor_checks import sensor_checks

    detail = f"{len(settings.stations)} station(s), {len(settings.sources)} source(s)"
    if absent := [name for name in ("influxdb", "mqtt", "notify") if not getattr(settings, name)]:
        detail += f"; nothing is sent to {' or '.join(absent)}, for want of settings"
    offered: dict[str, ChannelSet] = {}
    checks = [Check(f"config {config}", True, detail), *asyncio.run(run_checks(settings, offered))]
    checks += sensor_checks(settings, offered)
    if as_json:
        print_json(checks)
    else:
        for done in checks:
            print(f"{'ok    ' if done.passed else 'FAILED'}  {done.name}: {done.detail}")
    if not all(done.passed for done in checks):
        raise typer.Exit(1)
