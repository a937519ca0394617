"""What a year of five-minute windows costs the report, the status page and the dashboards.

Usage, from the project's root: .venv/bin/python -m benchmarks.reports
Needs influxd, 5 GB of scratch space and about five minutes.
"""

import json
import tempfile
import time
import zlib
from pathlib import Path

import psutil

from slopewatch.daemon.web.history import HistoryReader
from slopewatch.model.times import DAY_NS
from slopewatch.reports.station.document import write_report
from slopewatch.storage.influx.points import entry_lines
from slopewatch.storage.journal.reader import JournalReader
from slopewatch.storage.journal.writer import Journal
from tests.reports.grafana import View, dashboards_for
from tests.reports.journals import START_NS, config_in, fill
from tests.support.servers import Influxd

SITE = "XX.CREST"
WEEK_NS = 7 * DAY_NS
WEEKS = 52
WEEKS_WITH_CURVES = 13
NETWORK = 200


def cpu_s(work):
    began_s = time.process_time()
    work()
    return time.process_time() - began_s


def repeat_week(config, week, station, shift_ns, *, curves):
    """Writes the first week's rows again, at another time or station."""
    with Journal(config.data_dir, durable=False) as journal:
        journal.query("BEGIN")
        for kind, time_ns, summary, arrays in week:
            if kind == "measurement" and station == SITE:  # the others are only glanced at
                document = json.loads(zlib.decompress(summary)) | {"end_ns": time_ns + shift_ns}
                summary = zlib.compress(json.dumps(document).encode(), 1)
            journal.query(
                "INSERT INTO entries (station, kind, time_ns, summary) VALUES (?, ?, ?, ?)",
                *(station, kind, time_ns + shift_ns, summary),
            )
            if curves and arrays:
                journal.query("INSERT INTO curves VALUES (last_insert_rowid(), ?)", arrays)
        journal.query("COMMIT")


def first_week_lines(config):
    """Each without its time. Of the curves only H/V is kept, since one field shows their cost."""
    with JournalReader(config.data_dir) as reader:
        for entry in reader.entries_after(0, 3 * 7 * 288, curves=True):
            for line in entry_lines(entry):
                series, fields, _ = line.rsplit(" ", 2)
                if series.startswith("curve,"):
                    fields = next((f for f in fields.split(",") if f.startswith("hvsr=")), None)
                if fields:
                    yield f"{series} {fields}", entry.time_ns


def time_dashboards(config, lines, folder):
    with Influxd(folder) as influxd:
        influxd.create("year")
        for week in range(WEEKS):
            for first in range(0, len(lines), 50_000):
                batch = lines[first : first + 50_000]
                influxd.write("year", "\n".join(f"{s} {t + week * WEEK_NS}" for s, t in batch))
        server = psutil.Process(influxd.process.pid)
        while server.cpu_percent(5) > 5:  # until it has finished compacting
            pass
        end_ms = (START_NS + WEEKS * WEEK_NS) // 10**6
        for days in (7, 35, 364):
            costs_s = {}
            for board in dashboards_for(config).values():
                view = View(influxd, "year", board, end_ms - days * 86_400_000, end_ms)
                view.chosen = {"station": SITE, "mode": "m1"}
                for panel in board["panels"]:
                    began_s = sum(server.cpu_times()[:2])
                    if any([view.run(target, panel) for target in panel["targets"]]):  # noqa: C419
                        costs_s[panel["title"]] = sum(server.cpu_times()[:2]) - began_s
            slowest = sorted(costs_s, key=costs_s.get, reverse=True)[:3]
            print(
                f"InfluxDB, {days} days: heatmap {costs_s['H/V']:.2f} s; slowest panels",
                ", ".join(f"{title} {costs_s[title]:.2f} s" for title in slowest),
            )


def main(folder):
    others = {f"XX.S{number}": {} for number in range(NETWORK - 2)}
    config = config_in(folder, {SITE: {"reference": "XX.BASE"}, "XX.BASE": {}, **others}, 300)
    fill(config, SITE, 7)
    lines = list(first_week_lines(config))
    with Journal(config.data_dir) as journal:
        rows = journal.query(
            "SELECT kind, time_ns, summary, arrays FROM entries LEFT JOIN curves USING (seq)"
            " WHERE kind != 'provenance'"
        )
        journal.query("DELETE FROM curves")  # as the journal's size cap would
    for week in range(1, WEEKS):
        repeat_week(config, rows, SITE, week * WEEK_NS, curves=week >= WEEKS - WEEKS_WITH_CURVES)
    for station in others:
        repeat_week(config, rows, station, (WEEKS - 1) * WEEK_NS, curves=False)

    history = HistoryReader(config)
    print(f"Page, glance at {NETWORK} stations: {cpu_s(history.network):.2f} s, ", end="")
    print(f"then {cpu_s(history.network):.3f} s until a new window comes")
    for days in (7, 365):
        took_s = cpu_s(lambda days=days: history.station(SITE, days, None))
        size = len(json.dumps(history.station(SITE, days, None), default=lambda a: a.tolist()))
        print(f"Page, one station's {days} days: {took_s:.2f} s, {size / 1e3:.0f} kB unpacked")
        took_s = cpu_s(lambda days=days: history.spectrogram(SITE, days, None, None))
        print(f"Page, its four spectrograms: {took_s:.2f} s")
    report = folder / "report.html"
    took_s = cpu_s(lambda: write_report(config, report, SITE))
    print(f"Report on a year: {took_s:.1f} s, {report.stat().st_size / 1e6:.2f} MB")
    time_dashboards(config, lines, folder / "influxd")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
