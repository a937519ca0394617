"""The files that go into Grafana's provisioning folder. None holds a secret."""

import json
import math
from typing import Any

import yaml

from slopewatch.config.connections import InfluxSettings
from slopewatch.config.model import Config
from slopewatch.reports.grafana.dashboard import DATASOURCE_UID, Timing
from slopewatch.reports.grafana.health import health
from slopewatch.reports.grafana.network import network
from slopewatch.reports.grafana.station import station

PROVISIONING_FOLDER = "/etc/grafana/provisioning"
OLDEST_GRAFANA = "11.2"  # older heatmaps draw a missing value as 0
_LOCAL_INFLUXDB = InfluxSettings(url="http://127.0.0.1:8086")


def grafana_files(config: Config) -> dict[str, str]:
    """Return each file's text by its path inside the provisioning folder."""
    step_s = math.ceil(config.analysis.step_s)
    overdue_min = math.ceil((config.alerts.silence_s + step_s) / 60)
    influxdb = config.influxdb or _LOCAL_INFLUXDB
    timing = Timing(step_s, overdue_min, influxdb.lookback_days)
    drivers = sorted({name for settings in config.stations.values() for name in settings.drivers})
    first_slope = next((name for name in config.stations if name not in config.references), None)
    dashboards = {
        "network": network(timing),
        "station": station(timing, first_slope, drivers),
        "health": health(timing),
    }
    provider = {
        "name": "slopewatch",
        "folder": "slopewatch",
        "type": "file",
        "options": {"path": f"{PROVISIONING_FOLDER}/dashboards/slopewatch"},
    }
    source = _datasource(influxdb, step_s)
    return {
        "datasources/slopewatch.yaml": _yaml(datasources=[source]),
        "dashboards/slopewatch.yaml": _yaml(providers=[provider]),
        **{
            f"dashboards/slopewatch/{name}.json": json.dumps(board, indent=2) + "\n"
            for name, board in dashboards.items()
        },
    }


def _datasource(influxdb: InfluxSettings, step_s: int) -> dict[str, Any]:
    """Describe the data source. Grafana expands `$NAME` from its environment, and `$$` to `$`."""
    source: dict[str, Any] = {
        "name": DATASOURCE_UID,
        "uid": DATASOURCE_UID,
        "type": "influxdb",
        "access": "proxy",
        "url": influxdb.url.replace("$", "$$"),
        "jsonData": {
            "version": "InfluxQL",
            "dbName": influxdb.bucket.replace("$", "$$"),
            "httpMode": "POST",
            "timeInterval": f"{step_s}s",
        },
    }
    if influxdb.version > 1:
        source["jsonData"]["httpHeaderName1"] = "Authorization"
        source["secureJsonData"] = {"httpHeaderValue1": "Token $INFLUXDB_TOKEN"}
    elif influxdb.username:
        source |= {"basicAuth": True, "basicAuthUser": "$INFLUXDB_USER"}
        source["secureJsonData"] = {"basicAuthPassword": "$INFLUXDB_PASSWORD"}
    return source


def _yaml(**content: Any) -> str:
    return yaml.safe_dump({"apiVersion": 1, **content}, sort_keys=False, allow_unicode=True)
