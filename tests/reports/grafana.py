"""As much of Grafana as it takes to run a dashboard's queries, and to check its JSON."""

import json
import re
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path

from slopewatch.reports.grafana.provisioning import grafana_files
from tests.support.waiting import require_program

SCHEMA_FOLDER = Path(sys.prefix) / "grafana-schema"
_MODULES = {
    "heatmap": "heatmap/panelcfg/x/Heatmap",
    "stat": "stat/panelcfg/x/Stat",
    "state-timeline": "statetimeline/panelcfg/x/StateTimeline",
    "table": "table/panelcfg/x/Table",
    "timeseries": "timeseries/panelcfg/x/TimeSeries",
}
# JSON holds the values of enums, which TypeScript does not take for the enums themselves.
_PRELUDE = """
import * as schema from "@grafana/schema";
type Plain<T> = unknown extends T ? T : T extends string ? `${T}`
  : T extends object ? { [K in keyof T]: Plain<T[K]> } : T;
type Look = Plain<Omit<schema.FieldConfig, "custom">>;
"""


def dashboards_for(config):
    files = grafana_files(config).items()
    return {Path(name).stem: json.loads(text) for name, text in files if name.endswith(".json")}


def panel_of(dashboard, title):
    (panel,) = (panel for panel in dashboard["panels"] if panel["title"] == title)
    return panel


@dataclass
class View:
    """A dashboard that someone has open: a time range, and the values chosen for its variables."""

    influxd: object
    database: str
    dashboard: dict
    start_ms: int
    end_ms: int
    chosen: dict = field(default_factory=dict)

    def options(self, name):
        variable = self._variable(name)
        found = self.influxd.query(self.database, self._expanded(variable["query"], None))
        return list(dict.fromkeys(row[1] for series in found for row in series["values"]))

    def run(self, target, panel=None):
        return self.influxd.query(self.database, self._expanded(target["query"], panel))

    def series(self, panel):
        """Times and values, by the names that the aliases give."""
        named = {}
        for target in panel["targets"]:
            for series in self.run(target, panel):
                times, *columns = zip(*series["values"], strict=True)
                for column, values in zip(series["columns"][1:], columns, strict=True):
                    name = target["alias"].replace("$col", column)
                    for tag, value in series.get("tags", {}).items():
                        name = name.replace(f"$tag_{tag}", value)
                    assert "$" not in name, name
                    assert name not in named, f"two series are called {name}"
                    named[name] = times, values
        return named

    def table(self, panel):
        (target,) = panel["targets"]
        return [
            series.get("tags", {}) | dict(zip(series["columns"], values, strict=True))
            for series in self.run(target, panel)
            for values in series["values"]
        ]

    def every_query(self):
        """Of the variables, annotations and panels, as InfluxDB would get them."""
        variables = [v for v in self.dashboard["templating"]["list"] if v["type"] == "query"]
        targets = [(note["target"], None) for note in self.dashboard["annotations"]["list"]]
        targets += [(t, panel) for panel in self.dashboard["panels"] for t in panel["targets"]]
        targets += [(variable, None) for variable in variables]
        return [self._expanded(target["query"], panel) for target, panel in targets]

    def _variable(self, name):
        (variable,) = (v for v in self.dashboard["templating"]["list"] if v["name"] == name)
        return variable

    def _expanded(self, influxql, panel):
        macros = {"$timeFilter": f"time >= {self.start_ms}ms and time <= {self.end_ms}ms"}
        macros["${__to}"] = str(self.end_ms)
        if panel is not None:
            least_ms = 1000 * int(panel["interval"].removesuffix("s"))
            fitting_ms = (self.end_ms - self.start_ms) // panel.get("maxDataPoints", 1000)
            interval_ms = max(least_ms, fitting_ms // 60_000 * 60_000)
            macros |= {"$__interval_ms": str(interval_ms), "$__interval": f"{interval_ms}ms"}
        for macro, text in macros.items():
            influxql = influxql.replace(macro, text)
        return re.sub(r"\$\{(\w+)(:regex)?\}", lambda m: self._value(m[1], m[2]), influxql)

    def _value(self, name, as_regex):
        variable = self._variable(name)
        value = self.chosen.get(name) or variable["current"]["value"]
        if value == "$__all" and "allValue" in variable:
            return variable["allValue"]
        if not as_regex:
            return value
        values = self.options(name) if value == "$__all" else [value]
        return "(" + "|".join(re.sub(r"[\\^$*+?.()|[\]{}/]", r"\\\g<0>", v) for v in values) + ")"


def schema_errors(dashboards, folder):
    """By the dashboard's name, from TypeScript's compiler and the types that Grafana publishes."""
    compiler = SCHEMA_FOLDER / "node_modules/typescript/bin/tsc"
    node = require_program("node", "nodejs")
    require_program(str(compiler), "npm, then run `make test-tools`")
    (folder / "node_modules").symlink_to(SCHEMA_FOLDER / "node_modules")
    for name, dashboard in dashboards.items():
        (folder / f"{name}.ts").write_text(_typescript(dashboard))
    flags = "--strict --noEmit --skipLibCheck --moduleResolution node10 --lib es2020"
    sources = [f"{name}.ts" for name in dashboards]
    done = subprocess.run(
        [node, compiler, *flags.split(), *sources], cwd=folder, capture_output=True, text=True
    )
    errors = re.split(r"\n(?=\S)", done.stdout.strip()) if done.returncode else []
    found = {name: [e for e in errors if e.startswith(f"{name}.ts")] for name in dashboards}
    assert sum(map(len, found.values())) == len(errors), done.stdout + done.stderr
    return found


def _typescript(dashboard):
    """The dashboard's own type leaves each panel's options open, so those are typed apart."""
    # An annotation's target belongs to its data source, for which nothing is published.
    notes = [
        note | {"target": {"refId": note["target"]["refId"]}}
        for note in dashboard["annotations"]["list"]
    ]
    checks = [("Plain<schema.Dashboard>", dashboard | {"annotations": {"list": notes}})]
    for panel in dashboard["panels"]:
        path = (
            f"@grafana/schema/dist/esm/raw/composable/{_MODULES[panel['type']]}PanelCfg_types.gen"
        )
        checks.append((f'Plain<import("{path}").Options>', panel["options"]))
        looks = [dict(panel["fieldConfig"]["defaults"])]
        for override in panel["fieldConfig"]["overrides"]:
            looks.append(look := {})
            for setting in override["properties"]:
                group, _, key = setting["id"].rpartition(".")
                (look.setdefault(group, {}) if group else look)[key] = setting["value"]
        for look in looks:
            if custom := look.pop("custom", None):
                checks.append((f'Partial<Plain<import("{path}").FieldConfig>>', custom))
            checks.append(("Look", look))
    lines = (f"const v{n}: {kind} = {json.dumps(value)};" for n, (kind, value) in enumerate(checks))
    return _PRELUDE + "\n".join(lines)
