"""False warnings and detections on simulated slopes amid changing sources, from samples.

Usage, from the project's root: .venv/bin/python -m benchmarks.alerts_soft [CASE...] [--cache DIR]
Each slope is judged twice, with its reference and alone. Neither has a thermometer. The settings
are the defaults, but that the windows do not overlap, which halves the work. With --cache,
measured windows are kept for the next run.
"""

import argparse
import pickle
import shutil
import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path

from slopewatch.acquisition.buffer.calibration import Calibrations
from slopewatch.acquisition.buffer.channel_sets import ChannelSet, RawWindow
from slopewatch.alerts.incidents.active import SLOPE_KINDS
from slopewatch.config.model import Config
from slopewatch.config.stations import SensorSettings
from slopewatch.model.records import Packet
from slopewatch.model.times import DAY_NS, HOUR_NS, SECOND_NS, from_iso
from slopewatch.pipeline.job import Job, run_job
from slopewatch.pipeline.log import RateLimitedLog
from slopewatch.pipeline.network import Pipeline
from slopewatch.simulation.ground import LANDSLIDE, RIDGE
from slopewatch.simulation.slope import CHUNK_S, REFERENCE, SITE, Block, Slope
from slopewatch.simulation.soft_slope import SoftSlope
from slopewatch.storage.journal.retention import prune
from slopewatch.storage.journal.writer import Journal

RATE_HZ, CHANNELS, CHUNKS_A_DAY = 25, ("BHZ", "BHN", "BHE"), 86400 // CHUNK_S
TRIAL_DAYS = (20, 22, 24, 26, 28)
DAMAGE = {
    "2 % softening": {"softening_percent_at": lambda _: 2.0},
    "25° turn": {"turn_deg_at": lambda _: 25.0},
}
NETWORKS = {
    "with a reference": {SITE: {"reference": REFERENCE}, REFERENCE: {}},
    "alone": {SITE: {}},
}


def soft(ground, start, seed):
    return SoftSlope(ground=ground, start_ns=from_iso(start), sample_rate_hz=RATE_HZ, seed=seed)


BLOCK = Slope(
    blocks_at=lambda _: [Block(4, 40)], start_ns=from_iso("2026-05-01"), sample_rate_hz=RATE_HZ
)
CASES = {  # the slope, and its healthy days
    "ridge-1": (soft(RIDGE, "2026-03-02", 11), 30),
    "landslide-1": (soft(LANDSLIDE, "2026-06-01", 12), 30),
    "ridge-2": (soft(RIDGE, "2026-09-07", 13), 30),
    "landslide-2": (soft(LANDSLIDE, "2026-11-02", 14), 24),
    "block": (BLOCK, 8),
}


def config_of(folder, stations):
    keys = {"analysis": {"step_s": CHUNK_S}, "journal": {"retention_days": 0.1}}
    return Config.model_validate({"data_dir": folder, "stations": stations, **keys})


def measured_day(slope, day, cache):
    """The outcomes of a day's windows at both stations."""
    if cache is not None and cache.exists():
        return pickle.loads(cache.read_bytes())
    outcomes, paired = [], {"settings": Config().analysis, "events": Config().events}
    for chunk in range(day * CHUNKS_A_DAY, (day + 1) * CHUNKS_A_DAY):
        start_ns = slope.start_ns + chunk * CHUNK_S * SECOND_NS
        for station, motion in slope.motion(chunk).items():
            rows = zip(CHANNELS, motion.round().astype("int32"), strict=True)
            raw = RawWindow(
                station=station,
                start_ns=start_ns,
                end_ns=start_ns + CHUNK_S * SECOND_NS,
                channel_set=ChannelSet(station, CHANNELS),
                packets=tuple((Packet(station, c, start_ns, RATE_HZ, row),) for c, row in rows),
            )
            calibration = Calibrations(station, SensorSettings()).at(raw.channel_set, start_ns)
            outcomes.append(run_job(Job(raw=raw, calibration=calibration, **paired)))
    if cache is not None:
        cache.write_bytes(pickle.dumps(outcomes))
    return outcomes


def judge(folder, stations, outcomes, conditions):
    """Take a day's outcomes through the pipeline. Returns the slope warnings that it raised."""
    folder.mkdir(exist_ok=True)
    config, alerts = config_of(folder, stations), []
    with Journal(folder, durable=False) as journal:
        pipeline = Pipeline(
            config, journal, RateLimitedLog(), announce=False, on_alert=alerts.append
        )
        for outcome in outcomes:
            if outcome.station in stations:
                pipeline.take(outcome)
            if outcome.station == REFERENCE:
                conditions[pipeline.stations[SITE].shown()["condition"]] += 1
        pipeline.commit()
        assert not pipeline.failures
        prune(journal, config)
    woken = (a for a in alerts if a.kind in SLOPE_KINDS and a.severity != "info")
    return [alert for alert in woken if alert.state == "raised"]


def run_case(name, scratch, cache):
    (slope, days), conditions = CASES[name], {network: Counter() for network in NETWORKS}

    def measured(slope, day, label):
        return measured_day(slope, day, cache and cache / f"{name} {label} {day}")

    for day in range(days):
        for label, change in DAMAGE.items() if "ridge" in name and day in TRIAL_DAYS else ():
            outcomes = measured(replace(slope, **change), day, label)
            for network, stations in NETWORKS.items():
                trial = shutil.copytree(scratch / network, scratch / "trial")
                raised = [
                    f"{a.kind} {(a.time_ns - slope.start_ns - day * DAY_NS) / HOUR_NS:.1f} h"
                    for a in judge(trial, stations, outcomes, Counter())
                ]
                print(f"{name}, {network}, {label} on day {day}: {', '.join(raised) or 'MISSED'}")
                shutil.rmtree(trial)
        outcomes = measured(slope, day, "healthy")
        for network, stations in NETWORKS.items():
            for alert in judge(scratch / network, stations, outcomes, conditions[network]):
                print(f"{name}, {network}, FALSE on day {day}: {alert.message}", flush=True)
    for network, counts in conditions.items():
        shares = ", ".join(f"{c} {100 * n / counts.total():.1f} %" for c, n in counts.items())
        print(f"{name}, {network}, {days} healthy days: {shares}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--cache", type=Path)
    arguments = parser.parse_args()
    for case in arguments.cases:
        with tempfile.TemporaryDirectory() as folder:
            run_case(case, Path(folder), arguments.cache)
