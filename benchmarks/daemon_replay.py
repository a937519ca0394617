"""`slopewatch replay` of two 100 Hz stations in an SDS tree: its time, memory and shares of CPU.

Times are of the whole command. The shares are of what the longer archive adds, so without start-up.

python -m benchmarks.daemon_replay [--days N] [--factor N] [--one-core]
"""

import argparse
import contextlib
import os
import subprocess
import tempfile
import time
from collections import Counter
from pathlib import Path

import psutil

from benchmarks.daemon_network import SLOPE, family, resident_mb
from slopewatch.config.model import ArchiveSettings
from slopewatch.storage.waveforms import WaveformArchive
from tests.support import slopes
from tests.support.daemon import COMMAND, Site


def write_archive(root, days):
    archive = WaveformArchive(ArchiveSettings(path=root, retention_days=None))
    for packet in SLOPE.packets(days * 86400):
        archive.add(packet)
        archive.flush()
    return root


def note_cpu(main_pid, cpu_s):
    """Judges are the helpers that have the journal open."""
    for process in family(main_pid):
        is_judge = any("journal.sqlite" in file.path for file in process.open_files())
        role = "main" if process.pid == main_pid else "judges" if is_judge else "workers"
        cpu_s[process.pid] = role, sum(process.cpu_times()[:2])


def replay(folder, archive, cores):
    site = Site(Path(tempfile.mkdtemp(dir=folder)), stations=slopes.STATIONS, workers=None)
    allowed = ",".join(map(str, sorted(os.sched_getaffinity(0))[:cores]))
    command = ["taskset", "--cpu-list", allowed, *COMMAND, "replay", site.path, archive]
    began_s, most_mb, cpu_s = time.monotonic(), 0, {}
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                most_mb = max(most_mb, resident_mb(process.pid))
                note_cpu(process.pid, cpu_s)
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(0.25)
    took_s, by_role = time.monotonic() - began_s, Counter()
    assert process.returncode == 0
    for role, seconds in cpu_s.values():
        by_role[role] += seconds
    print(
        f"{archive.name}, {cores} core(s): {len(site.rows())} windows, {took_s:.1f} s, "
        f"{by_role.total():.1f} s of CPU, {most_mb:.0f} MB",
        flush=True,
    )
    return took_s, most_mb, by_role


def main(days, factor, one_core):
    with tempfile.TemporaryDirectory() as folder:
        small, large = (
            write_archive(Path(folder, f"{n:g} days"), n) for n in (days, factor * days)
        )
        replay(folder, write_archive(Path(folder, "warm-up"), 0.02), 1)
        _, small_mb, small_cpu_s = replay(folder, small, 2)
        large_s, large_mb, large_cpu_s = replay(folder, large, 2)
        if one_core:
            print(f"two cores are {replay(folder, large, 1)[0] / large_s:.2f} times as fast as one")
    added_s = large_cpu_s - small_cpu_s
    print(
        f"{factor} times the archive: {large_mb / small_mb:.2f} times the memory; "
        f"a station-day takes {added_s.total() / (2 * (factor - 1) * days):.1f} s of CPU: "
        + ", ".join(f"{role} {100 * s / added_s.total():.1f} %" for role, s in added_s.items())
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=float, default=1)
    parser.add_argument("--factor", type=int, default=5, help="how much longer the second is")
    parser.add_argument("--one-core", action="store_true", help="also time the second on one core")
    main(*vars(parser.parse_args()).values())
