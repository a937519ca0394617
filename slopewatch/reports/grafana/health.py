"""The dashboard for whoever keeps the stations and the daemon running."""

from collections.abc import Iterator
from dataclasses import replace

from slopewatch.reports.grafana import dashboard, panels, queries
from slopewatch.reports.grafana.panels import GREEN, GREY, VERMILION, Json, query

_HEALTH_BIN_S = 600  # the daemon notes its health about every five minutes
_DAEMON_OVERDUE_S = 900  # three missed notes


def health(timing: dashboard.Timing) -> Json:
    """Build the Health dashboard."""
    heard = panels.stat(
        "Time since each daemon was heard from",
        "Red means that the daemon has stopped or cannot reach InfluxDB. Then nothing on any "
        "dashboard is current.",
        query(queries.newest(f'{queries.AGE_S} AS "age_s"', "daemon", "daemon"), "$tag_daemon"),
        (24, 4),
        unit="s",
        decimals=0,
        noValue="Never",
        color={"mode": "thresholds"},
        thresholds=panels.thresholds(GREY, {0: GREEN, _DAEMON_OVERDUE_S: VERMILION}),
    )
    return dashboard.build(
        "Health",
        "Whether the data can be trusted.",
        [heard, *_of_stations(), *_of_daemons()],
        [dashboard.station_variable(several=True)],
        replace(timing, step_s=max(timing.step_s, _HEALTH_BIN_S)),
        days=2,
    )


def _of_stations() -> Iterator[Json]:
    def each(fields: str, measurement: str) -> str:
        return queries.binned(fields, measurement, "station")

    for title, description, influxql, unit in (
        ("Lag", "The wall clock minus the newest sample.", each('max("lag_s")', "health"), "s"),
        ("Silence", "The time since the last packet.", each('max("silent_s")', "health"), "s"),
        (
            "Gaps inside windows",
            "The share of the measured windows that had no samples.",
            each('1 - mean("coverage")', "quality"),
            "percentunit",
        ),
        (
            "Gaps between windows",
            "The longest time from one window to the next. With no gap it is the step.",
            queries.longest_pause(),
            "s",
        ),
        (
            "Rejected as transients",
            "The share of the time that was set aside as footsteps, traffic or earthquakes.",
            each('mean("rejected_fraction")', "quality"),
            "percentunit",
        ),
        (
            "Dropped packets",
            "Those that could not be used, since the daemon started.",
            each('max("dropped_packets")', "health"),
            "none",
        ),
    ):
        yield panels.time_series(
            title,
            description,
            [query(influxql, "$tag_station")],
            unit=unit,
            width=8,
            dots=influxql == queries.longest_pause(),
            span=(0, 0.1 if unit == "percentunit" else 10),
        )


def _of_daemons() -> Iterator[Json]:
    for title, description, unit, fields in (
        (
            "Queues",
            "What waits to be measured or sent. “Set aside” counts points that InfluxDB refused.",
            "none",
            'max("queue_windows") AS "windows", max("queue_influxdb") AS "InfluxDB", '
            'max("queue_mqtt") AS "MQTT", max("set_aside") AS "set aside"',
        ),
        (
            "Disk",
            "The journal's size, and the room that is left on its disk.",
            "decmbytes",
            'max("journal_mb") AS "journal", min("disk_free_mb") AS "free"',
        ),
        ("Memory", "The most that it has held.", "decmbytes", 'max("memory_mb") AS "memory"'),
    ):
        target = query(queries.binned(fields, "daemon", "daemon", where=""), "$tag_daemon: $col")
        yield panels.time_series(title, description, [target], unit=unit, width=8, span=(0, 10))
