"""The command, as a user runs it."""

import csv
import json
import statistics
import subprocess
import sys
from itertools import product

import pytest

from slopewatch.config.alerting import AlertSettings
from slopewatch.model.times import DAY_NS, from_iso, to_iso
from slopewatch.pipeline.backtest import judge_rows, table_monitor
from slopewatch.simulation.series import healthy_series
from tests.alerts.series import rows_of

ROWS = rows_of(healthy_series(8, 40), strike=True)
DAMAGED_NS = ROWS[-72].time_ns


def backtest(*arguments):
    command = [sys.executable, "-m", "slopewatch", "backtest", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.fixture
def series(tmp_path):
    lines = ["time,frequency_hz,temperature_c,strike_deg"]
    for time_ns, hz, air_c, deg, *_ in ROWS:
        if time_ns >= DAMAGED_NS:
            hz, deg = 0.95 * hz, (deg + 30) % 180
        lines.append(f"{to_iso(time_ns)},{hz:.4f},{air_c},{deg:.1f}")
    (path := tmp_path / "series.csv").write_text("\n".join(lines))
    return path


def test_alerts_and_trend(series, tmp_path):
    done = backtest(series, "--json", "--station", "CH.WALL", "--trend", tmp_path / "trend.csv")
    alerts = json.loads(done.stdout)
    assert sorted(alert["kind"] for alert in alerts) == ["directivity_change", "resonance_shift"]
    for alert in alerts:
        keys = {"id", "station", "kind", "state", "severity", "time", "message", "evidence"}
        assert (set(alert), alert["station"]) == (keys, "CH.WALL")
        assert 0 < from_iso(alert["time"]) - DAMAGED_NS < DAY_NS / 4
    with (tmp_path / "trend.csv").open() as file:
        last_day = list(csv.DictReader(file))[-24:]
    change = statistics.median(float(row["change_percent"]) for row in last_day)
    assert change == pytest.approx(-5, abs=0.7)


def test_settings_can_be_tried(series):
    done = backtest(series, "--set", "alerts.min_shift_percent=6")
    assert "directivity_change  raised (warning)" in done.stdout
    assert "resonance_shift" not in done.stdout


def test_a_series_too_short_to_judge_says_so(series):
    series.write_text("\n".join(series.read_text().splitlines()[:20]))
    done = backtest(series, "--json")
    assert (done.returncode, json.loads(done.stdout)) == (0, [])
    assert "still learning" in done.stderr


def test_the_trend_never_overwrites_the_series(series):
    before = series.read_text()
    done = backtest(series, "--trend", series)
    assert (done.returncode, series.read_text()) == (2, before)
    assert "would overwrite" in done.stderr


def table(tmp_path, header, cells):
    """Twelve hourly days of these cells, which are given the row and whether it is damaged."""
    lines = [
        f"{to_iso(row.time_ns)},{line}"
        for row in ROWS[-24 * 12 :]
        for line in cells(row, row.time_ns >= DAMAGED_NS)
    ]
    (path := tmp_path / "table.csv").write_text("\n".join([f"time,{header}", *lines]))
    return path


def test_a_table_may_hold_velocity_and_no_frequency(tmp_path):
    def cells(row, damaged):
        yield f"{100 * (row.frequency_hz * (1 - 0.05 * damaged) / 8 - 1)},{row.temperature_c}"

    (alert,) = json.loads(
        backtest(table(tmp_path, "dvv_percent,temperature_c", cells), "--json").stdout
    )
    assert (alert["kind"], alert["severity"]) == ("velocity_change", "warning")
    assert alert["evidence"]["change_percent"] == pytest.approx(-5, abs=0.7)
    assert alert["message"].startswith("Seismic velocity at XX.SITE has fallen")


def test_each_station_and_mode_of_an_export_is_judged(tmp_path):
    def cells(row, damaged):
        for station, mode in product(("XX.A", "XX.B"), range(1, 6)):
            hz = (
                mode
                * row.frequency_hz
                * (0.95 if damaged and (station, mode) == ("XX.B", 5) else 1)
            )
            yield f"{station},m{mode},{hz},{row.temperature_c},0"

    path = table(tmp_path, "station,mode,frequency_hz,temperature_c,rain_mm", cells)
    (alert,) = json.loads(backtest(path, "--json").stdout)
    assert (alert["station"], alert["evidence"]["mode"]) == ("XX.B", "m5")
    own = "stations.XX.B.alerts.min_shift_percent=6"
    assert json.loads(backtest(path, "--json", "--set", own).stdout) == []
    assert "XX.A, XX.B" in backtest(path, "--trend", tmp_path / "trend.csv").stderr
    assert "no station XX.C" in backtest(path, "--station", "XX.C").stderr


@pytest.mark.parametrize("rain_mm", [(6, 6), (6, None), (0, 6)])
def test_the_rain_of_one_time_counts_once(rain_mm):
    def stores(amounts):
        monitor = table_monitor("XX.SITE", AlertSettings())
        judge_rows(
            monitor, [ROWS[0]._replace(mode=f"m{n}", rain_mm=mm) for n, mm in enumerate(amounts)]
        )
        return monitor.learnt.weather.rain.rates

    assert stores(rain_mm) == stores([6]) != stores([12])
