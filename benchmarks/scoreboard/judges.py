"""What is compared: today's detectors, the first release's, and a fixed rule.

Each takes the rows of one time, and returns alerts.
"""

import importlib
import io
import statistics
import subprocess
import sys
import tarfile
from collections import defaultdict, deque
from pathlib import Path

from slopewatch.config.alerting import AlertSettings
from slopewatch.model.records import Alert
from slopewatch.model.times import DAY_NS, HOUR_NS
from slopewatch.pipeline.backtest import judge_rows, table_monitor

FIRST_RELEASE = "b00057f"


class Today:
    def __init__(self):
        self.monitor = table_monitor("XX.SITE", AlertSettings())

    def update(self, rows):
        return judge_rows(self.monitor, rows).alerts


class FirstRelease:
    """It judged one mode at a time, and knew neither rain nor dv/v."""

    def __init__(self):
        self.monitors = {}

    def update(self, rows):
        alerts = []
        for row in rows:
            if row.mode not in self.monitors:
                self.monitors[row.mode] = _first("daemon.backtest").SeriesMonitor(
                    _first("config.alerting").AlertSettings(),
                    _first("alerts.ledger").Ledger(f"XX.{row.mode}"),
                )
            alerts += self.monitors[row.mode].update(row).alerts
        return alerts


def _first(module):
    return importlib.import_module(f"first_release.{module}")


def unpack_first_release(folder: Path):
    """Take the first release from this repository's history, as the package `first_release`."""
    command = ["git", "archive", "--prefix=first_release/", f"{FIRST_RELEASE}:slopewatch"]
    with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(command))) as archive:
        archive.extractall(folder, filter="data")
    for path in folder.rglob("*.py"):
        path.write_text(path.read_text().replace("from slopewatch", "from first_release"))
    sys.path.append(str(folder))


class FixedRule:
    """Warn while a mode's last six hours lie 3 % below its last 30 days. 7 % is critical.

    Both are medians, of three values at the least. A warning ends at half of its limit.
    """

    def __init__(self):
        self.values, self.open = defaultdict(deque), {}

    def update(self, rows):
        return [alert for row in rows if row.frequency_hz and (alert := self._judge(row))]

    def _judge(self, row):
        values = self.values[row.mode]
        values.append((row.time_ns, row.frequency_hz))
        while values[0][0] < row.time_ns - 30 * DAY_NS:
            values.popleft()
        count = 3
        while count < len(values) and values[-count - 1][0] > row.time_ns - 6 * HOUR_NS:
            count += 1
        hz = [value for _, value in values]
        percent = 100 * (statistics.median(hz[-count:]) / statistics.median(hz) - 1)
        severity, before = "critical" if percent < -7 else "warning", self.open.get(row.mode)
        if before is None:
            state = "raised" if percent < -3 and len(hz) >= 12 else None
        elif percent > -1.5:
            state = "cleared"
        else:
            state = "escalated" if (before.severity, severity) == ("warning", "critical") else None
        if state is None:
            return None
        alert = Alert(
            id=before.id if before else f"{row.mode} {row.time_ns}",
            station="XX.SITE",
            kind="resonance_shift",
            state=state,
            severity=severity,
            time_ns=row.time_ns,
            message="",
            evidence={"change_percent": percent},
        )
        self.open[row.mode] = None if state == "cleared" else alert
        return alert


JUDGES = {"today": Today, "first release": FirstRelease, "fixed rule": FixedRule}
