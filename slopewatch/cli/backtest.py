"""`slopewatch backtest`: the detectors over a series from a CSV file."""

import sys
from datetime import UTC, tzinfo
from pathlib import Path
from typing import Annotated, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import typer

from slopewatch.cli.options import ConfigOption, JsonFlag, Overrides
from slopewatch.model.errors import InputError


def backtest(
    series: Annotated[
        Path | None,
        typer.Argument(
            metavar="SERIES.csv",
            help="Columns time, and frequency_hz or dvv_percent. Optional: mode, temperature_c, "
            "rain_mm and strike_deg.",
        ),
    ] = None,
    config: ConfigOption = None,
    journal: Annotated[
        bool, typer.Option("--journal", help="Judge the config's stored windows, not a table.")
    ] = False,
    overrides: Overrides = None,
    as_json: JsonFlag = False,
    station: Annotated[
        str | None,
        typer.Option(
            "--station",
            metavar="NET.STA",
            help="The name that a table's alerts carry (XX.SITE), or the one station to judge.",
        ),
    ] = None,
    date_order: Annotated[
        Literal["dmy", "mdy"] | None, typer.Option("--date-order", help="How to read 01/02/2026.")
    ] = None,
    timezone: Annotated[
        str | None,
        typer.Option(
            "--timezone", metavar="ZONE", help="Of times with no offset, like Europe/Zurich."
        ),
    ] = None,
    trend: Annotated[
        Path | None,
        typer.Option(
            "--trend", metavar="OUT.csv", help="Write expected and corrected frequencies here."
        ),
    ] = None,
) -> None:
    """Run the detectors over a history of frequencies, to try settings on it."""
    from slopewatch.acquisition.tables.series import read_series
    from slopewatch.config.loading import load_settings
    from slopewatch.pipeline.backtest import backtest_table, write_trend
    from slopewatch.reports.terminal import print_alerts

    if journal:
        if config is None or series or date_order or timezone:
            raise InputError("--journal needs --config, and no table, --date-order or --timezone")
        _backtest_journal(config, overrides, station, trend, as_json)
        return
    if series is None:
        raise InputError("name a table, or give --config CONFIG --journal")
    settings = load_settings(config, overrides)
    if trend is not None and trend.resolve() == series.resolve():
        raise InputError(f"--trend {trend} would overwrite the series; name another file")
    table = read_series(series, date_order, _zone(timezone))
    result = backtest_table(table.rows, settings, station, with_trend=trend is not None)
    if trend is not None:
        write_trend(result, trend)
    print(*table.notes, result.summary, sep="\n", file=sys.stderr)
    print_alerts(result.alerts, as_json)


def _backtest_journal(
    config: Path, overrides: Overrides, station: str | None, trend: Path | None, as_json: bool
) -> None:
    from slopewatch.config.loading import load_config
    from slopewatch.pipeline.backtest import write_trend
    from slopewatch.pipeline.history.hindsight import judge_journal
    from slopewatch.reports.terminal import print_alerts, staged_progress
    from slopewatch.storage.files import check_targets
    from slopewatch.storage.journal.reader import JOURNAL_FILE

    settings = load_config(config, overrides, secrets=False)
    files = (gauge.file for one in settings.stations.values() for gauge in one.gauges.values())
    check_targets([trend], [config, settings.data_dir / JOURNAL_FILE, *files])
    with staged_progress() as progress:
        result = judge_journal(settings, station, with_trend=bool(trend), progress=progress)
    if trend is not None:
        write_trend(result, trend)
    print(result.summary, file=sys.stderr)
    print_alerts(result.alerts, as_json)


def _zone(name: str | None) -> tzinfo:
    try:
        return UTC if name is None else ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"--timezone {name} is unknown; write it like Europe/Zurich") from None
