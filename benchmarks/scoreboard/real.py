"""Real records: a palace, two damaged bridges, and stable ground in California."""

import os
from pathlib import Path

import numpy as np
from scipy.io import loadmat

from benchmarks.scoreboard.scoring import Trial, figures, score
from slopewatch.acquisition.tables.series import SeriesRow, read_series
from slopewatch.model.times import DAY_NS, HOUR_NS
from tests.alerts.series import shifted

SERIES = Path(os.environ.get("SLOPEWATCH_FIELD_DATA", "field-data")) / "series"


def consoli(judge, pool, most_sites):
    rows = read_series(SERIES / "consoli.csv").rows
    trials = [
        Trial(f"{percent} % step in {mode} within 1 d", day, shifted(-percent, {mode}), 1)
        for percent in (3, 2)
        for mode in ("m1", "m3", "m4")
        for day in np.linspace(30, 365, 20)
    ]
    late_days = (rows[40].time_ns - rows[0].time_ns) / DAY_NS
    same_times = [trial._replace(day=trial.day - late_days) for trial in trials]
    runs = [(judge(), rows, trials), (judge(), rows[40:], same_times)]
    whole, later = pool.starmap(score, runs)
    days, later_days = (
        [run.found_days[name] for name in whole.found_days] for run in (whole, later)
    )
    differing = (np.isfinite(days) != np.isfinite(later_days)).sum()
    return figures([whole]) | {
        "begun 40 rows later: warnings": f"{later.incidents}",
        f"begun 40 rows later: trials that differ, of {len(trials)}": f"{differing}",
    }


def _station(judge, path):
    return score(judge(), read_series(path).rows)


def california(judge, pool, most_sites):
    paths = sorted((SERIES / "california").glob("*.csv"), key=lambda path: path.stem != "CI.RPV")
    outcomes = pool.starmap(_station, [(judge, path) for path in paths[:most_sites]], chunksize=1)
    return figures(outcomes) | {"CI.RPV ends": "open" if outcomes[0].ends_open else "stable"}


def yonghe(judge, pool, most_sites):
    rows = read_series(SERIES / "yonghe.csv").rows
    last_day_ns = rows[-1].time_ns // DAY_NS * DAY_NS
    alerts = score(judge(), rows).alerts
    late = [alert for alert in alerts if alert.time_ns >= last_day_ns]
    return {
        "last day told after": f"{(late[0].time_ns - last_day_ns) / HOUR_NS:.0f} h"
        if late
        else "never",
        "modes that tell it, of 4": f"{len({alert.id for alert in late})}",
    }


def z24(judge, pool, path):
    """The file holds four modes in hourly slots, and marks the last row before the damage."""
    record = loadmat(path, simplify_cells=True)
    times_ns = (np.flatnonzero(record["idx"]) * HOUR_NS).tolist()
    damaged_ns = times_ns[record["nc"]]
    values = list(zip(times_ns, record["data"].tolist(), record["Z24_Tair"].tolist(), strict=True))
    days, runs = range(90, damaged_ns // DAY_NS - 1, 5), {}
    for case in ("hourly", "no thermometer", "daily"):
        rows = [
            SeriesRow(time_ns, hz, None if case == "no thermometer" else air_c, mode=f"m{number}")
            for time_ns, modes_hz, air_c in values
            for number, hz in enumerate(modes_hz, 1)
            if case != "daily" or time_ns % DAY_NS == 0
        ]
        runs[f"{case}, modes together"] = rows
        for mode in ("m1", "m2", "m3", "m4"):
            runs[f"{case}, {mode} alone"] = [row for row in rows if row.mode == mode]
    trials = [Trial(f"{n} %", day, shifted(-n), 1) for n in (3, 5) for day in days]
    jobs = [(judge(), rows, trials * (name[:9] == "hourly, m")) for name, rows in runs.items()]
    lines = {}
    for name, outcome in zip(runs, pool.starmap(score, jobs, chunksize=1), strict=True):
        false = {alert.id for alert in outcome.alerts if alert.time_ns < damaged_ns}
        found_ns = [a.time_ns - damaged_ns for a in outcome.alerts if a.time_ns >= damaged_ns]
        found = f"{found_ns[0] / DAY_NS:.1f} d" if found_ns else "never"
        lines[f"{name}: false, found after"] = f"{len(false)}, {found}"
        if outcome.found_days:
            hits = (str(np.isfinite(days).sum()) for _, days in sorted(outcome.found_days.items()))
            lines[f"{name}: 3 and 5 % steps, of {len(days)}"] = ", ".join(hits)
    return lines
