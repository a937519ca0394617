"""`slopewatch dashboards`: Grafana's dashboards and their provisioning files."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from slopewatch.cli.options import ConfigOption, Overrides


def dashboards(
    out: Annotated[
        Path, typer.Option("--out", metavar="DIR", help="The folder to write into.")
    ] = Path("grafana"),
    config: ConfigOption = None,
    overrides: Overrides = None,
) -> None:
    """Write the Grafana dashboards, and the files that provision them."""
    from slopewatch.config.loading import load_settings
    from slopewatch.reports.grafana.provisioning import (
        OLDEST_GRAFANA,
        PROVISIONING_FOLDER,
        grafana_files,
    )
    from slopewatch.storage.files import check_targets, save

    settings = load_settings(config, overrides)
    files = {out / name: text for name, text in grafana_files(settings).items()}
    check_targets(files, inputs=[config])
    for path, text in files.items():
        save(path, text)
        print(path)
    advice = (
        f"Copy what {out} holds into {PROVISIONING_FOLDER}, and restart Grafana, which must be "
        f"{OLDEST_GRAFANA} or newer."
    )
    if settings.influxdb and settings.influxdb.version == 3:
        advice += (
            f" They open on {settings.influxdb.lookback_days} days, to suit InfluxDB 3 Core. For "
            "longer ranges, start it with --query-file-limit at 150 for each day."
        )
    print(advice, file=sys.stderr)
