"""The dashboard for a duty officer: every station's state, and what is open."""

from slopewatch.alerts.incidents.advice import WEAK_WATCH_PERCENT
from slopewatch.reports.grafana import dashboard, panels, queries
from slopewatch.reports.grafana.panels import BLUE, GREEN, ORANGE, VERMILION, Json, query
from slopewatch.storage.influx.points import CONDITION_LEVELS
from slopewatch.storage.series import MAIN_FREQUENCY

_PURPLE = "#6b6280"
_COLORS = {
    "stable": GREEN,
    "learning": BLUE,
    "unknown": _PURPLE,
    "warning": ORANGE,
    "critical": VERMILION,
}
STATES = panels.value_mappings(
    {level: (name.capitalize(), _COLORS[name]) for name, level in CONDITION_LEVELS.items()}
    | {queries.NO_DATA_LEVEL: ("No data", _PURPLE)}
)
_SEVERITIES = panels.value_mappings(
    {0: ("Info", BLUE)}
    | {
        CONDITION_LEVELS[name]: (name.capitalize(), _COLORS[name])
        for name in ("warning", "critical")
    }
)
_COLORED = {"type": "color-background", "mode": "basic"}


def network(timing: dashboard.Timing) -> Json:
    """Build the Network dashboard."""
    change = queries.binned('mean("change_percent")', "state", "station")
    worst = queries.binned('max("level")', "state", "station")
    return dashboard.build(
        "Network",
        "How each slope is doing.",
        [
            state_tiles((24, 6)),
            _stations(),
            open_alerts((13, 9)),
            panels.time_series(
                "Frequency change, corrected for weather",
                "Of each station's main resonance, against its baseline. A drop is the danger.",
                [query(change, "$tag_station")],
                unit="percent",
                span=(-2, 2),
            ),
            panels.state_timeline(
                "State over time",
                "The gravest state in each interval. A blank means that no window was judged.",
                query(worst, "$tag_station"),
                STATES,
            ),
            main_resonance(),
        ],
        [dashboard.station_variable(several=True), dashboard.overdue_variable(timing.overdue_min)],
        timing,
    )


def main_resonance() -> Json:
    """Build the panel of each station's main resonance."""
    frequency = queries.binned(f'median("{MAIN_FREQUENCY}")', "response", "station")
    return panels.time_series(
        "Frequency of the main resonance",
        "The site's main mode or broad peak, as measured. Blank where it has neither.",
        [query(frequency, "$tag_station")],
        unit="hertz",
        dots=True,
        width=24,
    )


def state_tiles(size: tuple[int, int]) -> Json:
    """Build a tile for each station's state. `size` is width and height in grid units."""
    return panels.stat(
        "State",
        "At the end of the time range. A silent station reads “No data”, unless an alert on its "
        "slope is open.",
        query(queries.newest(f'{queries.shown_level()} AS "state"'), "$tag_station"),
        size,
        mappings=STATES,
        noValue="No data",
        links=_to_station("${__field.labels.station}"),
    )


def _stations() -> Json:
    fields = f'{queries.shown_level()} AS "state", "change_percent", "detectable_percent", '
    fields += f'{queries.AGE_S} AS "age_s"'
    return panels.table(
        "Stations",
        "Each station's last judged window. Change is that of its main resonance, corrected for "
        "weather. Detectable is the smallest step that it would raise, in orange if that is a weak "
        "watch.",
        queries.newest(fields),
        {
            "station": {"displayName": "Station", "links": _to_station("${__value.raw}")},
            "state": {"displayName": "State", "mappings": STATES, "custom_cellOptions": _COLORED},
            "change_percent": {"displayName": "Change", "unit": "percent", "decimals": 1},
            "detectable_percent": {
                "displayName": "Detectable",
                "unit": "percent",
                "decimals": 1,
                "color": {"mode": "thresholds"},
                "thresholds": panels.thresholds("text", {WEAK_WATCH_PERCENT: ORANGE}),
                "custom_cellOptions": {"type": "color-text"},
            },
            "age_s": {"displayName": "Age of data", "unit": "s", "decimals": 0},
        },
        sort_by="State",
        size=(11, 9),
        empty="No station has been measured yet",
    )


def open_alerts(size: tuple[int, int]) -> Json:
    """Build the table of open alerts. `size` is width and height in grid units."""
    return panels.table(
        "Open alerts",
        "Raised and not cleared by the end of the time range, up to ten years before it.",
        queries.open_alerts(),
        {
            "severity_level": {
                "displayName": "Severity",
                "mappings": _SEVERITIES,
                "custom_cellOptions": _COLORED,
                "custom_width": 90,
            },
            "station": {"displayName": "Station", "custom_width": 110},
            "raised": {"displayName": "Raised", "unit": "dateTimeAsIso", "custom_width": 160},
            "message": {"displayName": "What happened", "custom_wrapText": True},
            "id": {"displayName": "Id", "custom_width": 120},
        },
        sort_by="Severity",
        size=size,
        empty="No open alert",
    )


def _to_station(name: str) -> list[Json]:
    url = (
        f"/d/slopewatch-station?var-station={name}&${{datasource:queryparam}}&${{__url_time_range}}"
    )
    return [{"title": "Open this station", "url": url}]
