"""Build Grafana's core panels as JSON. Sizes are width and height in grid units."""

from collections.abc import Mapping, Sequence
from string import ascii_uppercase
from typing import Any

Json = dict[str, Any]

DATASOURCE = {"type": "influxdb", "uid": "${datasource}"}
# Okabe and Ito's, which stay apart under colour blindness.
BLUE, ORANGE, GREEN, VERMILION, GREY = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#8a93a0"
_LEGEND = {"showLegend": True, "displayMode": "list", "placement": "bottom", "calcs": []}
_TOOLTIP = {"mode": "multi", "sort": "none"}


def query(influxql: str, alias: str | None = None) -> Json:
    """Build a query target: time series named by `alias`, or a table without one."""
    shape = {"resultFormat": "time_series", "alias": alias} if alias else {"resultFormat": "table"}
    return {"datasource": DATASOURCE, "rawQuery": True, "query": influxql, **shape}


def override(name: str, **properties: Any) -> Json:
    """Override one field's properties. `custom_width` stands for Grafana's `custom.width`."""
    return {
        "matcher": {"id": "byName", "options": name},
        "properties": [
            {"id": key.replace("_", "."), "value": value} for key, value in properties.items()
        ],
    }


def fixed_color(color: str) -> Json:
    """Build a colour scheme of one colour."""
    return {"mode": "fixed", "fixedColor": color}


def thresholds(lowest: str, steps: Mapping[float, str]) -> Json:
    """Build a scale with the colour `lowest`, and another from each of the values in `steps`."""
    colors = [(None, lowest), *steps.items()]
    return {"mode": "absolute", "steps": [{"value": v, "color": c} for v, c in colors]}


def value_mappings(names: Mapping[float, tuple[str, str]]) -> list[Json]:
    """Map each value to a text and a colour."""
    options = {
        f"{value:g}": {"text": text, "color": color, "index": index}
        for index, (value, (text, color)) in enumerate(names.items())
    }
    return [{"type": "value", "options": options}]


def time_series(
    title: str,
    description: str,
    queries: Sequence[Json],
    *,
    unit: str,
    dots: bool = False,
    width: int = 12,
    height: int = 8,
    overrides: Sequence[Json] = (),
    span: tuple[float | None, float | None] = (None, None),
) -> Json:
    """Build a time series panel. Its axis covers at least `span`, so that quiet looks quiet."""
    custom: Json = {"drawStyle": "line", "lineWidth": 1, "showPoints": "auto", "spanNulls": False}
    if dots:
        custom |= {"drawStyle": "points", "showPoints": "always"}
    for key, value in zip(("axisSoftMin", "axisSoftMax"), span, strict=True):
        if value is not None:
            custom[key] = value
    return _panel("timeseries", title, description, queries, (width, height)) | {
        "maxDataPoints": 1000,
        "options": {"legend": _LEGEND, "tooltip": _TOOLTIP},
        "fieldConfig": {
            "defaults": {
                "unit": unit,
                "color": {"mode": "palette-classic"},
                "custom": custom | {"pointSize": 3},
            },
            "overrides": list(overrides),
        },
    }


def heatmap(title: str, description: str, influxql: str, *, quantity: str) -> Json:
    """Build a heatmap from one series for each frequency, whose name is its frequency in Hz."""
    return _panel("heatmap", title, description, [query(influxql, "$tag_f")], (12, 9)) | {
        "maxDataPoints": 300,
        "options": {
            "calculate": False,
            "rowsFrame": {"layout": "unknown", "value": quantity},
            "cellGap": 0,
            "color": {
                "mode": "scheme",
                "scheme": "Viridis",
                "steps": 64,
                "reverse": False,
                "fill": BLUE,
                "exponent": 1,
            },
            "filterValues": {"le": -1e9},  # by default negative values are hidden, and so all dB
            "exemplars": {"color": VERMILION},
            "legend": {"show": True},
            "showValue": "never",
            "tooltip": {"mode": "single"},
            "yAxis": {"axisPlacement": "left", "axisLabel": "Frequency (Hz)"},
        },
        "fieldConfig": {"defaults": {}, "overrides": []},
    }


def stat(
    title: str, description: str, target: Json, size: tuple[int, int], **properties: Any
) -> Json:
    """Build a stat panel: the newest value of each series, on a coloured background."""
    return _panel("stat", title, description, [target], size) | {
        "options": {
            "reduceOptions": {"calcs": ["lastNotNull"], "fields": "", "values": False},
            "colorMode": "background",
            "graphMode": "none",
            "justifyMode": "center",
            "orientation": "auto",
            "textMode": "value_and_name",
            "wideLayout": False,
            "showPercentChange": False,
            "percentChangeColorMode": "standard",
        },
        # Grafana's own default would colour "No data" green.
        "fieldConfig": {"defaults": {"color": fixed_color(GREY), **properties}, "overrides": []},
    }


def table(
    title: str,
    description: str,
    influxql: str,
    columns: Mapping[str, Json],
    *,
    sort_by: str,
    size: tuple[int, int],
    empty: str,
) -> Json:
    """Build a table of `columns`, each with its properties. With no rows it reads `empty`."""
    shown = {"include": {"names": list(columns)}}
    order = {"indexByName": {name: index for index, name in enumerate(columns)}}
    # Grafana shows one `noValue` for an empty table, and would show it in each empty cell too.
    overrides = [override(name, noValue="–", **properties) for name, properties in columns.items()]
    return _panel("table", title, description, [query(influxql)], size) | {
        "transformations": [
            {"id": "filterFieldsByName", "options": shown},
            {"id": "organize", "options": order},
        ],
        "options": {
            "frameIndex": 0,
            "showHeader": True,
            "sortBy": [{"displayName": sort_by, "desc": True}],
        },
        "fieldConfig": {
            "defaults": {"noValue": empty, "color": fixed_color(GREY)},
            "overrides": overrides,
        },
    }


def state_timeline(title: str, description: str, target: Json, mappings: list[Json]) -> Json:
    """Build a state timeline, whose values are named and coloured by `mappings`."""
    return _panel("state-timeline", title, description, [target], (12, 8)) | {
        "maxDataPoints": 300,
        "options": {
            "mergeValues": True,
            "rowHeight": 0.85,
            "showValue": "auto",
            "perPage": 12,
            "legend": _LEGEND,
            "tooltip": {"mode": "single", "sort": "none"},
        },
        "fieldConfig": {
            "defaults": {
                "mappings": mappings,
                "color": fixed_color(GREY),
                "custom": {"fillOpacity": 90},
            },
            "overrides": [],
        },
    }


def _panel(
    kind: str, title: str, description: str, queries: Sequence[Json], size: tuple[int, int]
) -> Json:
    return {
        "type": kind,
        "title": title,
        "description": description,
        "datasource": DATASOURCE,
        "gridPos": {"w": size[0], "h": size[1]},
        "targets": [
            {"refId": letter, **target}
            for letter, target in zip(ascii_uppercase, queries, strict=False)
        ],
    }
