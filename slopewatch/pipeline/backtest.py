"""The daemon's detectors, run over a series from a file."""

import csv
import io
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from operator import attrgetter
from pathlib import Path

from slopewatch.acquisition.tables.series import SeriesRow
from slopewatch.alerts.monitor import StationMonitor
from slopewatch.config.alerting import AlertSettings
from slopewatch.config.model import Config
from slopewatch.model.errors import InputError
from slopewatch.model.records import Alert, Expectation, Measurement, Verdict
from slopewatch.model.results import Mode, Quality, VelocityChange
from slopewatch.model.times import format_time, to_iso
from slopewatch.storage.files import save

_TREND = ("frequency_hz", "expected_hz", "lower_hz", "upper_hz", "corrected_hz", "change_percent")
_SOUND = Quality()
_UNNAMED = "XX.SITE"


@dataclass(frozen=True)
class Backtest:
    """What the detectors made of a series."""

    alerts: list[Alert]
    trend: list[tuple[int, Expectation]]
    summary: str


def by_time(rows: Iterable[SeriesRow]) -> Iterator[list[SeriesRow]]:
    """Gather the rows of each time, which make one window."""
    return (list(same) for _, same in groupby(rows, attrgetter("time_ns")))


def judge_rows(monitor: StationMonitor, rows: Sequence[SeriesRow]) -> Verdict:
    """Judge the rows of one time. A table says nothing of the station's health."""
    window = Measurement(
        station=monitor.learnt.alerts.station,
        start_ns=rows[0].time_ns,
        end_ns=rows[0].time_ns,
        sample_rate_hz=math.nan,
        units="counts",
        quality=_SOUND,
        modes=tuple(_mode(row, row.frequency_hz) for row in rows if row.frequency_hz),
        velocities=tuple(_velocity(row) for row in rows if row.dvv_percent is not None),
    )
    temperatures = (row.temperature_c for row in rows if row.temperature_c is not None)
    verdict = monitor.update(
        window,
        reference=None,
        temperature_c=next(temperatures, None),
        # The same rain may stand on every row of its time, or on the first alone.
        rain_mm=max((row.rain_mm for row in rows if row.rain_mm is not None), default=None),
        drivers={name: value for row in rows for name, value in row.drivers},
    )
    alerts = tuple(alert for alert in verdict.alerts if alert.kind != "station_health")
    return Verdict(alerts=alerts, expectations=verdict.expectations)


def _mode(row: SeriesRow, frequency_hz: float) -> Mode:
    return Mode(
        id=row.mode,
        frequency_hz=frequency_hz,
        frequency_sd_hz=row.frequency_sd_hz or 0,
        damping=math.nan,
        strike_deg=row.strike_deg,
        strike_sd_deg=None,
        amplitude=math.nan,
    )


def _velocity(row: SeriesRow) -> VelocityChange:
    return VelocityChange(
        fmin_hz=row.fmin_hz or 0,
        fmax_hz=row.fmax_hz or 0,
        dvv_percent=row.dvv_percent,
        dvv_sd_percent=row.dvv_sd_percent,
        correlation=1,
    )


def table_monitor(station: str, settings: AlertSettings) -> StationMonitor:
    """Return the daemon's monitor, set to follow every mode that a table names."""
    monitor = StationMonitor(station, settings)
    monitor.learnt.site.most_modes = None
    return monitor


def run_backtest(rows: Sequence[SeriesRow], settings: AlertSettings, station: str) -> Backtest:
    """Judge one station's rows, which are in time order."""
    monitor = table_monitor(station, settings)
    verdicts = [(same[0].time_ns, judge_rows(monitor, same)) for same in by_time(rows)]
    with_temperature = sum(row.temperature_c is not None for row in rows)
    with_rain = sum(row.rain_mm is not None for row in rows)
    summary = (
        f"{len(rows)} rows from {format_time(rows[0].time_ns)} to {format_time(rows[-1].time_ns)}, "
        f"{with_temperature} of them with a temperature"
        f"{f' and {with_rain} with a rain reading' if with_rain else ''}."
    )
    if monitor.is_learning():
        summary += " The series ends while the baseline is still learning, so nothing was judged."
    elif detectable := monitor.status()["detectable_percent"]:
        summary += f" At its end a drop of {detectable:.1f} % would be raised within a day."
    alerts = [alert for _, verdict in verdicts for alert in verdict.alerts]
    trend = [(time_ns, one) for time_ns, verdict in verdicts for one in verdict.expectations]
    return Backtest(alerts, trend, summary)


def backtest_table(
    rows: Sequence[SeriesRow], config: Config, station: str | None, *, with_trend: bool
) -> Backtest:
    """Judge each station of a table. `station` picks one of several, or names the only one."""
    names = sorted({row.station for row in rows})

    def settings(name: str) -> AlertSettings:
        return config.alerts_at(name) if name in config.stations else config.alerts

    if with_trend and not any(row.frequency_hz for row in rows):
        raise InputError("--trend writes frequencies, and the table holds only dv/v")
    if len(names) == 1:
        return run_backtest(rows, settings(station or names[0]), station or _UNNAMED)
    if station is None and with_trend:
        raise InputError(f"--trend needs --station, as the table holds {', '.join(names)}")
    if station is not None and station not in names:
        raise InputError(f"the table has no station {station}, but {', '.join(names)}")
    results = {
        name: run_backtest([row for row in rows if row.station == name], settings(name), name)
        for name in ([station] if station else names)
    }
    alerts = [alert for result in results.values() for alert in result.alerts]
    return Backtest(
        alerts=sorted(alerts, key=attrgetter("time_ns")),
        trend=[entry for result in results.values() for entry in result.trend],
        summary="\n".join(f"{name}: {result.summary}" for name, result in results.items()),
    )


def write_trend(backtest: Backtest, path: Path) -> None:
    """Write each row's frequency beside what was expected, as CSV."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["time", *_TREND, "mode"])
    for time_ns, expectation in backtest.trend:
        numbers = (f"{getattr(expectation, name):.7g}" for name in _TREND)
        writer.writerow([to_iso(time_ns), *numbers, expectation.mode])
    try:
        save(path, text.getvalue())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
