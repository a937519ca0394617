"""Build the dashboards' InfluxQL. Names reach a query only as escaped regular expressions."""

import math

from slopewatch.model.times import MILLISECOND_NS
from slopewatch.storage.influx.points import CONDITION_LEVELS, SAMPLE_EVERY_NS, SAMPLE_TAG

STATION = '"station" =~ /^${station:regex}$/'
NO_DATA_LEVEL = CONDITION_LEVELS["warning"] - 0.5  # outranks all but an alert on the slope
AGE_S = '(${__to} - "time_ms") / 1000'
# Further back than the time range, so that a station does not vanish once its silence outlasts it.
_LOOKED_BACK = "time >= ${__to}ms - ${lookback} AND time <= ${__to}ms"
# Alerts are few, so InfluxDB 3 Core's limit on files allows years of them.
_ALERTS_LOOKED_BACK = "time >= ${__to}ms - 3650d AND time <= ${__to}ms"
_LEAST_MODE_WINDOWS = 3  # a mode judged less often is a stray pick, and gets no panel
_MOST_ANNOTATIONS = 500  # more would bury the plot


def binned(
    fields: str, measurement: str, by: str = "", *, where: str = STATION, fill: str = "null"
) -> str:
    """Aggregate `fields` in bins of the panel's interval, grouped by the tags in `by`."""
    groups = ", ".join(["time($__interval)", *(f'"{tag}"' for tag in by.split())])
    conditions = " AND ".join(filter(None, [where, "$timeFilter"]))
    return f'SELECT {fields} FROM "{measurement}" WHERE {conditions} GROUP BY {groups} fill({fill})'


def newest(fields: str, measurement: str = "state", by: str = "station") -> str:
    """Select each series' newest point. `last()` would fill a missing field from an older one."""
    where = f"{STATION} AND {_LOOKED_BACK}" if by == "station" else _LOOKED_BACK
    selection = f'SELECT {fields} FROM "{measurement}" WHERE {where} GROUP BY "{by}"'
    return f"{selection} ORDER BY time DESC LIMIT 1"


def shown_level() -> str:
    """Compute the last level, or "no data" once overdue. InfluxQL has arithmetic but no `if`."""
    periods = f"floor({AGE_S} / 60 / ${{overdue_min}})"
    is_overdue = f"(1 + {periods} - abs({periods} - 1)) / 2"  # the smaller of `periods` and 1
    least = f"{NO_DATA_LEVEL} * {is_overdue}"
    return f'("level" + {least} + abs("level" - {least})) / 2'  # the larger of the two


def open_alerts() -> str:
    """Select the alerts that have no clearing.

    The last transition does not tell: when a backlog ends a silence, the clearing is dated first.
    """
    return (
        'SELECT "severity_level", "raised", "message" FROM ('
        'SELECT min("open") AS "is_open", max("level") AS "severity_level", '
        'min("time_ms") AS "raised", last("message") AS "message" '
        f'FROM "alert" WHERE {STATION} AND {_ALERTS_LOOKED_BACK} GROUP BY "station", "id"'
        ') WHERE "is_open" = 1 GROUP BY "station", "id"'
    )


def mean_strike(
    measurement: str, by: str, *, lowest_deg: int, where: str = STATION, field: str = "strike_deg"
) -> str:
    """Select the circular mean of strikes, by doubled angles, in [lowest_deg, lowest_deg + 180)."""
    doubled = f'"{field}" * {math.radians(2)}'
    mean_deg = f'atan2(mean("sine"), mean("cosine")) * {math.degrees(0.5)}'
    return (
        f'SELECT ({mean_deg} + {180 - lowest_deg}) % 180 - {-lowest_deg} AS "strike_deg" FROM ('
        f'SELECT sin({doubled}) AS "sine", cos({doubled}) AS "cosine" '
        f'FROM "{measurement}" WHERE {where} AND $timeFilter GROUP BY "{by}"'
        f') WHERE $timeFilter GROUP BY time($__interval), "{by}" fill(none)'
    )


def curve(fields: str) -> str:
    """Select curves by frequency. Where every bin holds a tagged sample, only those are read."""
    ((tag, value),) = SAMPLE_TAG.items()
    is_fine = f"$__interval_ms < {SAMPLE_EVERY_NS // MILLISECOND_NS}"
    return binned(fields, "curve", "f", where=f"{STATION} AND (\"{tag}\" = '{value}' OR {is_fine})")


def stations(*measurements: str) -> str:
    """List the stations in these measurements. With no bound, InfluxDB 3 would look back a day."""
    names = ", ".join(f'"{name}"' for name in measurements)
    return f'SHOW TAG VALUES FROM {names} WITH KEY = "station" WHERE {_LOOKED_BACK}'


def judged_modes() -> str:
    """Select the modes that the detectors judged in the time range."""
    return (
        'SELECT distinct("mode") FROM (SELECT "windows", "mode" FROM ('
        f'SELECT count("expected_hz") AS "windows" FROM "mode" WHERE {STATION} AND $timeFilter '
        f'GROUP BY "mode") WHERE "windows" >= {_LEAST_MODE_WINDOWS})'
    )


def longest_pause() -> str:
    """Select the longest time between consecutive windows in each bin."""
    return (
        'SELECT max("pause_s") FROM (SELECT elapsed("coverage", 1s) AS "pause_s" FROM "quality" '
        f'WHERE {STATION} AND $timeFilter GROUP BY "station"'
        ') WHERE $timeFilter GROUP BY time($__interval), "station" fill(none)'
    )


def alert_transitions(condition: str) -> str:
    """Select the newest alert transitions that meet an InfluxQL `condition`."""
    return (
        f'SELECT "message", "kind", "state", "severity" FROM "alert" WHERE {STATION} '
        f"AND {condition} AND $timeFilter ORDER BY time DESC LIMIT {_MOST_ANNOTATIONS}"
    )
