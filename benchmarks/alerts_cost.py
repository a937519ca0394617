"""CPU time of `backtest` on two years of hourly rows, and what a station's monitor costs.

Usage, from the project's root: .venv/bin/python -m benchmarks.alerts_cost
"""

import json
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from slopewatch.model.times import SECOND_NS, to_iso
from slopewatch.simulation.series import healthy_series
from tests.alerts.series import rows_of
from tests.alerts.stations import GROUND, Scene, Watched, measurement

COLUMNS = ("time", "frequency_hz", "temperature_c", "strike_deg")


def backtest_cpu_s(path, columns):
    rows = rows_of(healthy_series(1, 760), strike=True)[: 2 * 8760]
    cells = [COLUMNS, *((to_iso(row[0]), *(f"{x:.4f}" for x in row[1:4])) for row in rows)]
    path.write_text("\n".join(",".join(row[:columns]) for row in cells))
    before = os.times()
    command = [sys.executable, "-m", "slopewatch", "backtest", path, "--json"]
    subprocess.run(command, check=True, capture_output=True)
    after = os.times()
    return after.children_user + after.children_system - sum(before[2:4])


def monitor_costs():
    scene = Scene(ratio=6, hvip=3)
    watched = Watched(scene, GROUND, step_s=4 * 3600, healthy_h=0)
    watched.run(24 * 150, temperature=lambda hour: 12 + 5 * math.sin(hour / 3.8))
    ends_ns = [watched.time_ns + 300 * step * SECOND_NS for step in range(1, 289)]
    windows = [(measurement(scene, end_ns), measurement(GROUND, end_ns)) for end_ns in ends_ns]
    began_s = time.process_time()
    for site, reference in windows:
        watched.monitor.update(site, reference=reference, temperature_c=None)
    judged_s = time.process_time()
    states = [json.dumps(watched.monitor.state()) for _ in windows]
    print(
        f"one mode, its strike and two amplifications: "
        f"{1000 * (judged_s - began_s) / len(windows):.2f} ms a window; the state takes "
        f"{1000 * (time.process_time() - judged_s) / len(windows):.1f} ms "
        f"and {len(states[0]) / 1000:.0f} kB"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for columns in (3, 4):
            cpu_s = backtest_cpu_s(Path(scratch) / "series.csv", columns)
            print(f"backtest of {', '.join(COLUMNS[:columns])}: {cpu_s:.1f} s")
    monitor_costs()
