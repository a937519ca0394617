"""Many stations at 100 Hz over SeedLink, in real time: how soon is each window stored?

All windows end at the same moment, which is the worst case. The server shares the cores.
Every station starts with learnt baselines, dv/v references and stacks, which cost more than none.

python -m benchmarks.daemon_live [--stations N ...] [--bursts N] [--influxdb] [--learnt-h H]
"""

import argparse
import tempfile
import time
from collections import deque
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks.daemon_network import copies, cpu_s, learn, network, originals, peak_mb
from slopewatch.model.records import Measurement
from slopewatch.storage.journal.entries import KIND_NAMES, Assessment
from tests.support import slopes
from tests.support.daemon import Site
from tests.support.seedlink import SeedLink
from tests.support.servers import Influxd

WINDOW_S, STEP_S, LEAD_S = 600, 300, 20


def stream(count, bursts, with_influxdb, learnt_h):
    stations = network(count)
    ends_s = [WINDOW_S + STEP_S * burst for burst in range(1, bursts + 1)]
    records, live_from_s = originals(ends_s[-1] + 2 * STEP_S), ends_s[0] - LEAD_S
    live = deque(record for record in records if record.end_ns >= slopes.at_ns(live_from_s))
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        seedlink = stack.enter_context(SeedLink())
        keys = {"stations": stations, "sources": [seedlink.source()], "http": {"port": 0}}
        keys["alerts"] = {"learning_h": max(learnt_h / 2, 1)}
        if learnt_h:
            learn(folder, stations, learnt_h, alerts=keys["alerts"])
        if with_influxdb:
            keys["influxdb"] = stack.enter_context(Influxd(folder / "influxd")).create("live")
        seedlink.publish(copies(records[: len(records) - len(live)], stations))
        site = Site(folder, **keys, workers=None)
        daemon = stack.enter_context(site.start(env={}))
        daemon.wait_for(lambda: _has_caught_up(site, live_from_s), 1200)
        daemon.wait_until_forwarded()
        began_s, began_cpu_s = time.monotonic(), cpu_s(daemon.process.pid)
        delays_s = _delays_s(site, seedlink, live, live_from_s, ends_s)
        used_s = cpu_s(daemon.process.pid) - began_cpu_s
        daemon.wait_until_forwarded()
        drained = (
            f", all in InfluxDB by {time.monotonic() - began_s - (ends_s[-1] - live_from_s):.1f} s"
        )
        with site.journal() as journal:
            windows = (journal.series(Measurement, n, slopes.at_ns(WINDOW_S)) for n in stations)
            whole = [m.quality.coverage == 1 for own in windows for _, m in own]
        assert sum(whole) >= count * (bursts + 1) and all(whole), "samples were lost"  # noqa: PT018
        median_s, p99_s = np.percentile(delays_s, [50, 99])
        print(
            f"{count} stations: stored after {median_s:.2f} s (median), {p99_s:.2f} s (p99)"
            f"{drained if with_influxdb else ''}; "
            f"{peak_mb(daemon.process.pid):.0f} MB, {used_s / bursts:.1f} s of CPU a burst"
        )


def _has_caught_up(site, until_s):
    time.sleep(1)
    now = site.status()
    behind_s = time.time() - slopes.at_ns(until_s - 10) / 1e9
    return all(s["time"] and s["lag_s"] < behind_s for s in now["stations"].values())


def _delays_s(site, seedlink, live, from_s, ends_s):
    """From a window's last packet leaving the server to its verdict being in the journal."""
    stations, began_s, seq = site.keys["stations"], time.monotonic(), 0
    sent_s, delays_s = {}, []
    ends_ns = [slopes.at_ns(end_s) for end_s in ends_s]
    with site.journal() as journal:
        while len(delays_s) < len(ends_s) * len(stations):
            due = []
            while live[0].end_ns <= slopes.at_ns(from_s + time.monotonic() - began_s):
                due.append(live.popleft())
            seedlink.publish(due := copies(due, stations))
            for record in due:
                for end_ns in (ns for ns in ends_ns if record.end_ns >= ns - 10**7):
                    channels = sent_s.setdefault((record.station.replace("_", "."), end_ns), {})
                    channels.setdefault(record.stream, time.monotonic())
            stored = journal.query(
                "SELECT seq, station, time_ns FROM entries NOT INDEXED"
                " WHERE seq > ? AND kind = ? AND time_ns >= ?",
                *(seq, KIND_NAMES[Assessment], ends_ns[0]),
            )
            for number, station, end_ns in stored:
                delays_s.append(time.monotonic() - max(sent_s[station, end_ns].values()))
                seq = max(seq, number)
            time.sleep(0.05)
    return delays_s


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stations", type=int, nargs="+", default=[1, 200])
    parser.add_argument(
        "--bursts", type=int, default=1, help="each after the first takes 5 minutes"
    )
    parser.add_argument("--influxdb", action="store_true", help="also run influxd on these cores")
    parser.add_argument("--learnt-h", type=int, default=12, help="0 for new stations")
    arguments = parser.parse_args()
    for station_count in arguments.stations:
        stream(station_count, arguments.bursts, arguments.influxdb, arguments.learnt_h)
