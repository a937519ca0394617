import copy
import itertools
import json
import re
from dataclasses import replace

import numpy as np
import pytest
import yaml

from slopewatch.config.loading import load_config
from slopewatch.config.model import Config
from slopewatch.model.records import Alert
from slopewatch.model.times import DAY_NS, HOUR_NS
from slopewatch.storage.influx.points import alert_line, entry_lines
from slopewatch.storage.journal.entries import Assessment, Entry, Health
from tests.reports.grafana import View, dashboards_for, panel_of, schema_errors
from tests.reports.journals import START_NS, measured
from tests.support.daemon import slopewatch

BOARDS = dashboards_for(Config())
MINUTE_NS = HOUR_NS // 60
# The demo's block has no coda, and so no dv/v. test_soft_slopes.py checks these panels' values.
NEED_CODA = {"Seismic velocity change, dv/v", "Correlation with the reference stack"}
# Nor has it a rain gauge. A test below has known answers for these.
NEED_GAUGES = {"Rain"}
CORE = dashboards_for(Config(influxdb={"url": "http://db:8181", "version": 3, "token": "t"}))


def ms(time_ns):
    return time_ns // 1_000_000


def test_json_fits_grafanas_published_schema_and_a_slip_would_not(tmp_path):
    slips = {name: copy.deepcopy(BOARDS["station"]) for name in ("frame", "option", "override")}
    slips["frame"]["panels"][0]["gridPos"]["width"] = 4
    panel_of(slips["option"], "HVIP")["options"]["color"]["mode"] = "viridis"
    overrides = panel_of(slips["override"], "Frequency of $mode")["fieldConfig"]["overrides"]
    overrides[0]["properties"].append({"id": "custom.fillTo", "value": "Lower"})
    errors = schema_errors(BOARDS | slips, tmp_path)
    assert {name: errors[name] for name in BOARDS} == {name: [] for name in BOARDS}
    assert [len(errors[name]) for name in slips] == [1, 1, 1]


@pytest.fixture(scope="module")
def demo_views(demo_run):
    influxd, database = demo_run.influxd, demo_run.database
    times_ns = [row["time"] for row in influxd.rows(database, 'SELECT "level" FROM "state"')]
    # The daemon's health goes by the wall clock, and all else by the story's time.
    beats_ns = [row["time"] for row in influxd.rows(database, 'SELECT * FROM "daemon"')]
    spans_ns = {"network": times_ns, "station": times_ns, "health": times_ns + beats_ns}
    boards = dashboards_for(load_config(demo_run.config_path, secrets=False))
    return {
        name: View(influxd, database, boards[name], ms(min(span_ns)), ms(max(span_ns)) + 1)
        for name, span_ns in spans_ns.items()
    }


def numbers_in(values):
    assert all(value is None or isinstance(value, int | float) for value in values)
    return [value for value in values if value is not None]


@pytest.mark.parametrize(
    ("board", "title"),
    [
        (name, panel["title"])
        for name, board in BOARDS.items()
        for panel in board["panels"]
        if panel["title"] not in NEED_CODA | NEED_GAUGES
    ],
)
def test_every_panel_gets_data_of_its_shape_from_the_demo(demo_views, board, title):
    view = demo_views[board]
    panel = panel_of(view.dashboard, title)
    if "repeat" in panel:
        view = replace(view, chosen=view.chosen | {"mode": view.options("mode")[0]})
    assert all(view.run(target, panel) for target in panel["targets"])
    styled = {override["matcher"]["options"] for override in panel["fieldConfig"]["overrides"]}
    if panel["type"] == "table":
        rows = view.table(panel)
        assert all(any(row[column] is not None for row in rows) for column in styled)
        return
    series = view.series(panel)
    assert styled <= series.keys()
    filled = {name for name, (_, values) in series.items() if numbers_in(values)}
    # Stable ground has no resonance, and so no change of one.
    assert filled >= series.keys() - {"XX.BASE"} != set()
    mappings = panel["fieldConfig"]["defaults"].get("mappings")
    for times_ns, values in series.values():
        assert list(times_ns) == sorted(set(times_ns))
        assert len(times_ns) <= 1.2 * panel.get("maxDataPoints", 1)
        if mappings:
            assert {f"{v:g}" for v in numbers_in(values)} <= mappings[0]["options"].keys()
    if panel["type"] == "heatmap":
        steps = np.diff(np.log(sorted(map(float, series))))
        assert len(steps) > 50
        assert steps == pytest.approx(steps.mean(), rel=0.1)
        (grid_ns,) = {times_ns for times_ns, _ in series.values()}
        assert len(set(np.diff(grid_ns))) == 1


def test_variables_and_annotations_find_the_demos_stations_and_alerts(demo_views):
    assert demo_views["network"].options("station") == ["XX.BASE", "XX.CREST"]
    assert "XX.CREST" in demo_views["health"].options("station")
    view = replace(demo_views["station"], chosen={"station": "XX.CREST"})
    assert "XX.CREST" in view.options("station")
    raised, *others = (view.run(note["target"]) for note in view.dashboard["annotations"]["list"])
    assert raised[0]["columns"] == ["time", "message", "kind", "state", "severity"]
    for note in view.dashboard["annotations"]["list"]:
        named = [note["target"][f"{part}Column"] for part in ("text", "title", "tags")]
        assert ",".join(named).split(",") == raised[0]["columns"][1:]
    assert "resonance_shift" in {row[2] for row in raised[0]["values"]}
    assert all(
        row[3] == "cleared" or row[4] == "info"
        for s in itertools.chain(*others)
        for row in s["values"]
    )


def test_the_demos_band_holds_its_frequency_until_the_damage(demo_views):
    view = replace(demo_views["station"], chosen={"station": "XX.CREST"})
    view.chosen["mode"] = view.options("mode")[0]
    series = view.series(panel_of(view.dashboard, "Frequency of $mode"))
    low, measured_hz, high = (np.array(series[n][1], float) for n in ("Lower", "Measured", "Upper"))
    assert np.nanmax(high / low) < 1.1  # or the band would squash the axis
    judged = np.flatnonzero(np.isfinite(low))
    inside = ((low < measured_hz) & (measured_hz < high))[judged]
    assert inside[: judged.size // 2].mean() > 0.85
    assert (measured_hz < low)[judged[-1]]


@pytest.fixture
def seen(influxd, request):
    """Writes lines, and opens a dashboard on the day that ends at START_NS."""
    database = request.node.originalname
    influxd.create(database)

    def opened(board, lines, days=1, boards=BOARDS, **chosen):
        influxd.write(database, "\n".join(lines))
        span_ms = ms(START_NS - days * DAY_NS), ms(START_NS)
        return View(influxd, database, boards[board], *span_ms, chosen)

    return opened


def judged(station, condition, ago_ns, change_percent=None):
    assessment = Assessment(
        temperature_c=None, expectations=(), condition=condition, change_percent=change_percent
    )
    return entry_lines(Entry(1, station, START_NS - ago_ns, assessment))[0]


def test_a_silent_station_is_never_shown_as_stable(seen):
    cases = {
        "XX.FRESH": ("stable", 34 * MINUTE_NS, "Stable"),
        "XX.LATE": ("stable", 36 * MINUTE_NS, "No data"),
        "XX.GONE": ("stable", 400 * DAY_NS, "No data"),
        "XX.NEW": ("learning", 0, "Learning"),
        "XX.FELL": ("critical", 3 * DAY_NS, "Critical"),
        "XX.SLID": ("warning", HOUR_NS, "Warning"),
    }
    lines = [judged(name, condition, ago_ns) for name, (condition, ago_ns, _) in cases.items()]
    view = seen("network", [*lines, judged("XX.NEW", "stable", HOUR_NS, change_percent=-1)])
    tiles = panel_of(view.dashboard, "State")
    words = tiles["fieldConfig"]["defaults"]["mappings"][0]["options"]
    shown = {name: words[f"{v[0]:g}"]["text"] for name, (_, v) in view.series(tiles).items()}
    assert shown == {name: word for name, (_, _, word) in cases.items()}
    rows = {row["station"]: row for row in view.table(panel_of(view.dashboard, "Stations"))}
    assert rows["XX.LATE"]["age_s"] == 36 * 60
    assert rows["XX.NEW"]["change_percent"] is None


@pytest.mark.parametrize("name", BOARDS)
def test_no_query_reads_more_files_than_influxdb_3_core_allows(name):
    """It refuses 432, and makes one for each ten minutes that hold a point. Few hold an alert."""
    end_ms, days = ms(START_NS), int(CORE[name]["time"]["from"].removeprefix("now-")[:-1])
    chosen = {"station": "XX.A", "mode": "m1"}
    view = View(None, "", CORE[name], ms(START_NS - days * DAY_NS), end_ms, chosen)
    bounds = r"time >= (\d+)ms(?: - (\d+)d)? (?:AND|and) time <= (\d+)ms"
    for influxql in view.every_query():
        (read,) = re.findall(r'FROM "(\w+)".*? WHERE (.*?)(?:GROUP BY|$)', influxql)
        start_ms, back_days, stop_ms = (int(n or 0) for n in re.search(bounds, read[1]).groups())
        files = (stop_ms - start_ms + back_days * ms(DAY_NS)) / 600_000
        assert files < 432 or read[0] == "alert", influxql


def test_a_station_that_is_silent_for_weeks_stays_in_the_picker(seen):
    health = Health(daemon={"set_aside": 0}, stations={"XX.GONE": {"dropped_packets": 0}})
    lines = [judged("XX.GONE", "stable", 30 * DAY_NS), judged("XX.A", "stable", 0)]
    lines += entry_lines(Entry(1, "hut", START_NS, health))
    for name in CORE:
        assert sorted(seen(name, lines, boards=CORE).options("station")) == ["XX.A", "XX.GONE"]


def test_rain_drivers_and_the_detectable_step_are_shown(seen):
    stations = {"XX.A": {"drivers": {"water-level_m": {"topic": "well"}}}}
    boards = dashboards_for(Config(stations=stations, mqtt={"host": "broker"}))
    lines = []
    for minute, (rain_mm, level_m, step_percent) in enumerate([(0.4, 3, 2), (1.2, 4, 7)]):
        known = Assessment(
            rain_mm=rain_mm,
            drivers={"water-level_m": level_m},
            detectable_percent=step_percent,
            expectations=(),
            condition="stable",
            change_percent=0,
        )
        lines += entry_lines(Entry(1, "XX.A", START_NS - HOUR_NS + minute * MINUTE_NS, known))
    view = seen("station", lines, boards=boards, station="XX.A")
    for title, value in (("Rain", 1.6), ("water-level_m", 3.5), ("Smallest detectable step", 7)):
        ((_, values),) = view.series(panel_of(view.dashboard, title)).values()
        assert numbers_in(values) == [pytest.approx(value)]
    view = seen("network", lines)
    assert view.table(panel_of(view.dashboard, "Stations"))[0]["detectable_percent"] == 7


def test_open_alerts_are_those_that_were_not_cleared(seen):
    def turn(name, state, severity, ago_ns):
        fields = {"station": "XX.A", "kind": "resonance_shift", "evidence": {}}
        when = {"state": state, "severity": severity, "time_ns": START_NS - ago_ns}
        return alert_line(Alert(id=name, message=f"{name} {state}", **fields, **when))

    lines = [
        turn("old", "raised", "warning", 90 * DAY_NS),
        turn("old", "escalated", "critical", 80 * DAY_NS),
        turn("over", "raised", "warning", 2 * HOUR_NS),
        turn("over", "cleared", "warning", HOUR_NS),
        turn("backlog", "raised", "warning", HOUR_NS),
        turn("backlog", "cleared", "warning", 2 * HOUR_NS),
        turn("later", "raised", "warning", -HOUR_NS),
    ]
    view = seen("network", lines)
    (row,) = view.table(panel_of(view.dashboard, "Open alerts"))
    assert (row["id"], row["station"], row["message"]) == ("old", "XX.A", "old escalated")
    assert (row["severity_level"], row["raised"]) == (4, ms(START_NS - 90 * DAY_NS))


def test_strikes_either_side_of_north_average_to_north(seen):
    lines = [
        f"mode,station=XX.A,mode={mode} strike_deg={strike_deg},expected_hz=4 "
        f"{START_NS - HOUR_NS + second * 10**9}"
        for mode, strikes_deg in {"m1": (172, 4, 178), "m2": (88, 96, 92)}.items()
        for second, strike_deg in enumerate(strikes_deg)
    ]
    view = seen("station", lines, station="XX.A")
    for title, expected in (("Strike", [178, 92]), ("Strike, about north", [-2, -88])):
        series = view.series(panel_of(view.dashboard, title))
        assert [series[mode][1][0] for mode in ("m1", "m2")] == pytest.approx(expected)


def test_a_name_is_matched_as_text(seen):
    odd = 'XX.A\'/ OR "1"=.*, $x'
    lines = [judged(name, "stable", 0) for name in (odd, "XX.A", "XXBA")]
    for name in (odd, "XX.A"):
        view = seen("network", lines, station=name)
        assert [row["station"] for row in view.table(panel_of(view.dashboard, "Stations"))] == [
            name
        ]


def test_a_long_range_reads_only_the_sampled_curves(seen):
    whole = measured()[0]
    lines = []
    for ago_ns, height in ((3 * HOUR_NS, 2), (2 * HOUR_NS, 8)):
        hvsr = replace(whole.hvsr, ratio=np.full_like(whole.hvsr.ratio, height))
        lines += entry_lines(Entry(1, "XX.A", START_NS - ago_ns, replace(whole, hvsr=hvsr)))
    for days, heights in ((1, {2, 8}), (365, {2})):
        view = seen("station", lines, days, station="XX.A")
        _, values = view.series(panel_of(view.dashboard, "H/V"))["0.3"]
        assert set(numbers_in(values)) == heights


def test_panels_do_not_overlap():
    for board in BOARDS.values():
        cells = [
            cell
            for box in (panel["gridPos"] for panel in board["panels"])
            for cell in itertools.product(
                range(box["x"], box["x"] + box["w"]), range(box["y"], box["y"] + box["h"])
            )
        ]
        assert len(cells) == len(set(cells))
        assert max(x for x, _ in cells) == 23


def test_the_command_writes_provisioning_with_no_secret(tmp_path):
    influxdb = {"url": "http://db:8086", "version": 2, "org": "o", "bucket": "a$b", "token": "hush"}
    (tmp_path / "c.yaml").write_text(
        json.dumps({"influxdb": influxdb, "analysis": {"step_s": 900}})
    )
    done = slopewatch("dashboards", "--config", "c.yaml", cwd=tmp_path)
    assert "Grafana, which must be 11.2 or newer" in done.stderr
    written = done.stdout.split()
    texts = {name.removeprefix("grafana/"): (tmp_path / name).read_text() for name in written}
    assert not any("hush" in text for text in texts.values())
    (source,) = yaml.safe_load(texts["datasources/slopewatch.yaml"])["datasources"]
    assert (source["url"], source["jsonData"]["dbName"]) == ("http://db:8086", "a$$b")
    assert source["secureJsonData"] == {"httpHeaderValue1": "Token $INFLUXDB_TOKEN"}
    (provider,) = yaml.safe_load(texts["dashboards/slopewatch.yaml"])["providers"]
    folder = provider["options"]["path"].removeprefix("/etc/grafana/provisioning/")
    network = json.loads(texts[f"{folder}/network.json"])
    variables = {v["name"]: v["current"]["value"] for v in network["templating"]["list"]}
    assert (variables["datasource"], variables["overdue_min"]) == (source["uid"], "45")
    assert {panel["interval"] for panel in network["panels"]} == {"900s"}
