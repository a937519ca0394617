"""Histories of one mode, and what the detectors make of them."""

import copy
import functools
import math

from slopewatch.acquisition.tables.series import SeriesRow
from slopewatch.config.alerting import AlertSettings
from slopewatch.model.times import DAY_NS
from slopewatch.pipeline.backtest import by_time, judge_rows, table_monitor


def rows_of(history, *, thermometer=True, strike=False, gauge=True):
    count = len(history.time_ns)
    columns = (
        history.time_ns.tolist(),
        history.frequency_hz.tolist(),
        history.temperature_c.tolist() if thermometer else [None] * count,
        history.strike_deg.tolist() if strike else [None] * count,
        history.rain_mm.tolist() if gauge and history.rain_mm is not None else [None] * count,
    )
    return [SeriesRow(*row) for row in zip(*columns, strict=True)]


def waking(alerts):
    return [alert for alert in alerts if alert.severity != "info" and alert.state != "cleared"]


def turns(alerts):
    return [(alert.state, alert.severity) for alert in alerts if alert.kind != "frost"]


class Learned:
    """A monitor that has seen the first days of some rows, to try many futures on."""

    def __init__(self, rows, days, **settings):
        self.monitor = table_monitor("XX.SITE", AlertSettings(**settings))
        self.future = [row for row in rows if row.time_ns >= rows[0].time_ns + days * DAY_NS]
        self.start_ns = (self.future or rows[-1:])[0].time_ns
        past = rows[: len(rows) - len(self.future)]
        verdicts = (judge_rows(self.monitor, same) for same in by_time(past))
        self.alerts = [alert for verdict in verdicts for alert in verdict.alerts]

    def day(self, record):
        return (record.time_ns - self.start_ns) / DAY_NS

    def verdicts(self, days, change):
        """`change` takes a row and its day, and gives the row as it is to be, or None."""
        monitor = copy.deepcopy(self.monitor)
        for same in by_time(self.future):
            if (day := self.day(same[0])) > days:
                return
            if changed := list(filter(None, (change(row, day) for row in same))):
                yield judge_rows(monitor, changed)

    def run(self, days, change):
        return [alert for verdict in self.verdicts(days, change) for alert in verdict.alerts]


def shifted(percent, modes=None):
    """`percent` is a number, or a function of the day. It moves these modes, or else all."""
    return functools.partial(_shift, percent, modes)


def _shift(percent, modes, row, day):
    if modes is not None and row.mode not in modes:
        return row
    shift = percent(day) if callable(percent) else percent
    return row._replace(frequency_hz=row.frequency_hz * (1 + shift / 100))


def accelerating(day):
    """A decline that grows e-fold in six days and reaches 10 % on day 30."""
    return -10 * math.expm1(min(day, 34) / 6) / math.expm1(5)
