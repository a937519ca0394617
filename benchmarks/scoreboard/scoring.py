"""Runs a judge through a record, and through damaged futures that branch off it."""

import copy
import math
from collections import defaultdict
from typing import NamedTuple

from slopewatch.model.times import DAY_NS
from slopewatch.pipeline.backtest import by_time


class Trial(NamedTuple):
    """Damage from `day` of the record on. `change` is as for `Learned.verdicts`."""

    name: str
    day: float
    change: object
    within_days: float
    severities: tuple[str, ...] = ("warning", "critical")


class Outcome(NamedTuple):
    years: float
    incidents: int  # that woke someone
    open_years: float
    ends_open: bool
    alerts: list
    found_days: dict[str, list[float]]  # by trial; infinite where it was missed


def score(judge, rows, trials=()):
    """Judge a healthy record. The trials do not touch it."""
    moments, start_ns = list(by_time(rows)), rows[0].time_ns
    waiting, found_days = sorted(trials, key=lambda trial: -trial.day), defaultdict(list)
    alerts, open_ids, open_ns, last_ns = [], set(), 0, start_ns
    for at, same in enumerate(moments):
        time_ns = same[0].time_ns
        while waiting and time_ns >= start_ns + waiting[-1].day * DAY_NS:
            trial = waiting.pop()
            found_days[trial.name].append(_try(copy.deepcopy(judge), moments[at:], trial))
        open_ns, last_ns = open_ns + bool(open_ids) * (time_ns - last_ns), time_ns
        for alert in judge.update(same):
            if alert.state == "cleared":
                open_ids.discard(alert.id)
            elif alert.severity != "info":
                open_ids.add(alert.id)
                alerts.append(alert)
    incidents = {alert.evidence.get("incident", alert.id) for alert in alerts}
    years, open_years = ((ns / DAY_NS / 365.25) for ns in (last_ns - start_ns, open_ns))
    return Outcome(years, len(incidents), open_years, bool(open_ids), alerts, found_days)


def _try(judge, moments, trial):
    for same in moments:
        if (day := (same[0].time_ns - moments[0][0].time_ns) / DAY_NS) > trial.within_days:
            break
        for alert in judge.update([trial.change(row, day) for row in same]):
            is_drop = alert.state != "cleared" and alert.evidence.get("change_percent", 0) < 0
            if is_drop and alert.severity in trial.severities:
                return day
    return math.inf


def figures(outcomes):
    """Sum up the outcomes of one kind of record, as lines of the scoreboard."""
    years, incidents = sum(one.years for one in outcomes), sum(one.incidents for one in outcomes)
    lines = {
        f"warnings a year, in {years:.0f}": f"{incidents / years:.2f}",
        "time with one open": f"{sum(one.open_years for one in outcomes) / years:.1%}",
        "records that end with one open": f"{sum(one.ends_open for one in outcomes)}",
    }
    for name in sorted(outcomes[0].found_days):
        days = [day for one in outcomes for day in one.found_days[name]]
        lines[f"{name}, of {len(days)}"] = f"{sum(map(math.isfinite, days))}"
    return lines
