"""Build a dashboard's frame: its variables, links, annotations and layout."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from slopewatch.reports.grafana import queries
from slopewatch.reports.grafana.panels import DATASOURCE, Json

DATASOURCE_UID = "slopewatch"
_COLUMNS = 24  # of Grafana's grid
_ON_LOAD, _ON_NEW_RANGE = 1, 2  # Grafana's codes for when a variable is refreshed
_OVERDUE_CHOICES_MIN = (60, 180, 1440)
_LOOKBACK_CHOICES_DAYS = (2, 30, 730)


@dataclass(frozen=True)
class Timing:
    """The spans of time that the dashboards take from a config."""

    step_s: int  # the shortest bin
    overdue_min: int  # after which a station reads "No data"
    lookback_days: int  # the most that one query may read by default


def build(
    name: str,
    description: str,
    panels: Sequence[Json],
    variables: Sequence[Json],
    timing: Timing,
    *,
    days: int = 7,
    annotations: Sequence[Json] = (),
) -> Json:
    """Build a dashboard's JSON model.

    Args:
        name: Gives its title and uid.
        description: Shown in Grafana's list.
        panels: Laid out in rows, from left to right.
        variables: Template variables, after those of the data source and the look back.
        timing: From the config.
        days: The default time range, where the server allows so much.
        annotations: From `annotation`.
    """
    source = {
        "type": "datasource",
        "name": "datasource",
        "label": "InfluxDB",
        "query": "influxdb",
        "refresh": _ON_LOAD,
        "current": {"text": DATASOURCE_UID, "value": DATASOURCE_UID},
    }
    siblings = {
        "type": "dashboards",
        "title": "slopewatch",
        "tags": ["slopewatch"],
        "keepTime": True,
        "includeVars": False,
        "asDropdown": False,
        "targetBlank": False,
        "icon": "dashboard",
        "tooltip": "",
    }
    return {
        "uid": f"slopewatch-{name.lower()}",
        "title": f"slopewatch: {name}",
        "description": description,
        "tags": ["slopewatch"],
        "schemaVersion": 41,
        "timezone": "utc",
        "refresh": "1m",
        "graphTooltip": 1,
        "time": {"from": f"now-{min(days, timing.lookback_days)}d", "to": "now"},
        "links": [siblings],
        "templating": {"list": [source, _lookback_variable(timing.lookback_days), *variables]},
        "annotations": {"list": list(annotations)},
        # A bin shorter than the step would be empty, and would be drawn as a gap.
        "panels": [panel | {"interval": f"{timing.step_s}s"} for panel in _placed(panels)],
    }


def _placed(panels: Sequence[Json]) -> Iterator[Json]:
    x = y = row_height = 0
    for number, panel in enumerate(panels, start=1):
        size = panel["gridPos"]
        if x + size["w"] > _COLUMNS:
            x, y, row_height = 0, y + row_height, 0
        yield {"id": number, **panel, "gridPos": {"x": x, "y": y, **size}}
        x, row_height = x + size["w"], max(row_height, size["h"])


def query_variable(name: str, influxql: str, *, several: bool) -> Json:
    """Build a template variable whose choices come from a query. `several` is multi-select."""
    variable = {
        "type": "query",
        "name": name,
        "label": name.capitalize(),
        "datasource": DATASOURCE,
        "query": influxql,
        "refresh": _ON_NEW_RANGE,
        "sort": 1,
        "multi": several,
        "includeAll": several,
    }
    return variable | ({"current": {"text": "All", "value": "$__all"}} if several else {})


def station_variable(*, several: bool) -> Json:
    """Build the variable that selects stations. A silent one has no `state`, but has `health`."""
    variable = query_variable("station", queries.stations("state", "health"), several=several)
    # Hundreds of names, each spelled out, would make a very long query.
    return variable | ({"allValue": ".*"} if several else {})


def overdue_variable(default_min: int) -> Json:
    """Build the variable for how old a last window may be before it reads "No data"."""
    return _choice("overdue_min", default_min, _OVERDUE_CHOICES_MIN) | {
        "label": "No data after (min)",
        "description": "A station whose last window is older than this is shown as “No data”.",
    }


def _lookback_variable(default_days: int) -> Json:
    return _choice("lookback", default_days, _LOOKBACK_CHOICES_DAYS, unit="d") | {
        "label": "Look back",
        "description": "How far back to seek each station's last window, and each daemon.",
    }


def _choice(name: str, default: int, others: Sequence[int], unit: str = "") -> Json:
    chosen, texts = f"{default}{unit}", [f"{value}{unit}" for value in sorted({default, *others})]
    return {
        "type": "custom",
        "name": name,
        "query": ",".join(texts),
        "current": {"text": chosen, "value": chosen},
        "options": [{"text": text, "value": text, "selected": text == chosen} for text in texts],
    }


def annotation(name: str, influxql: str, color: str, *, shown: bool = True) -> Json:
    """Build an annotation query, which marks alerts on the time axis."""
    return {
        "name": name,
        "datasource": DATASOURCE,
        "enable": shown,
        "iconColor": color,
        "target": {
            "refId": "Anno",
            "fromAnnotations": True,
            "rawQuery": True,
            "query": influxql,
            "titleColumn": "kind",  # without one, Grafana heads it by the time, as a number
            "textColumn": "message",
            "tagsColumn": "state,severity",
        },
    }
