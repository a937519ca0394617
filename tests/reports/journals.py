"""Journals of any length, made quickly: one measured window, retuned and judged many times."""

import functools
import math
from dataclasses import replace

import numpy as np

from slopewatch.alerts.monitor import StationMonitor
from slopewatch.config.model import Config
from slopewatch.model.serialization import rounded_for_storage
from slopewatch.model.times import DAY_NS, HOUR_NS, SECOND_NS, from_iso
from slopewatch.simulation.earthquakes import Earthquake, earthquake_records
from slopewatch.simulation.slope import REFERENCE, SITE, Block, Slope
from slopewatch.storage.journal.entries import Assessment, Comparison, Provenance
from slopewatch.storage.journal.writer import Journal
from slopewatch.survey.events.search import EventSearch
from slopewatch.survey.recording import Recording, analyze_recording

START_NS = from_iso("2026-03-01")
FREQUENCY_HZ = 4.0


@functools.cache
def measured(strike_deg=125.0):
    """Ten minutes on a block that rings at 4 Hz, and on stable ground beside it."""
    slope = Slope(blocks_at=lambda _: [Block(FREQUENCY_HZ, strike_deg)], start_ns=START_NS)
    packets = list(slope.packets(600))
    site, base = (
        Recording([packet for packet in packets if packet.station == name], Config())
        for name in (SITE, REFERENCE)
    )
    return analyze_recording(site, base), analyze_recording(base, None)


@functools.cache
def earthquakes():
    """Three, on the same block, in the first quarter of an hour."""
    quakes = [Earthquake(onset_s, 300) for onset_s in (200, 400, 600)]
    blocks = [Block(FREQUENCY_HZ, 125, 0.06)]
    packets = earthquake_records(
        quakes, blocks, start_ns=START_NS, duration_s=800, sample_rate_hz=50
    )
    return EventSearch(packets[:3], packets[3:], Config()).run().events


def config_in(folder, stations, step_s=3600, **keys):
    (folder / "data").mkdir(exist_ok=True)
    return Config.model_validate(
        {"data_dir": folder / "data", "stations": stations, "analysis": {"step_s": step_s}, **keys}
    )


def fill(
    config,
    station,
    days,
    *,
    start_ns=START_NS,
    rings=True,
    drop=(math.inf, 0.0),
    gap_days=(0, 0),
    thermometer=True,
    strike_deg=125.0,
    new_id_after_drop=False,
    assessed=lambda day: {},
):
    """`drop` is a day and a fraction, and `assessed` gives further fields of each assessment.

    Returns the station's monitor as it is left.
    """
    whole = rounded_for_storage(measured(strike_deg)[0 if rings else 1])
    reference = config.stations[station].reference
    ratio = replace(whole.ratio, reference=reference) if reference else None
    monitor = StationMonitor(station, config.alerts, stable_ground=station in config.references)
    random = np.random.default_rng(1)
    step_ns = round(config.analysis.step_s) * SECOND_NS
    with Journal(config.data_dir, durable=False) as journal:
        settings = {"analysis": config.analysis.model_dump(mode="json")}
        if journal.span_ns(station) is None:
            journal.add(station, start_ns + step_ns, Provenance(version="0.0.1", settings=settings))
        for end_ns in range(start_ns + step_ns, start_ns + round(days * DAY_NS) + 1, step_ns):
            day = (end_ns - start_ns) / DAY_NS
            if gap_days[0] < day < gap_days[1]:
                continue
            celsius = 10 + 6 * math.sin(2 * math.pi * day) + 8 * math.sin(2 * math.pi * day / 365)
            factor = (1 + 0.003 * (celsius - 10) + random.normal(0, 0.0015)) * (
                1 - drop[1] * (day >= drop[0])
            )
            modes = tuple(
                replace(
                    mode,
                    id="m9" if new_id_after_drop and day >= drop[0] else "m1",
                    frequency_hz=FREQUENCY_HZ * factor,
                    strike_deg=(strike_deg + random.normal(0, 2)) % 180,
                )
                for mode in whole.modes[:1]
            )
            window = replace(
                whole,
                station=station,
                start_ns=end_ns - HOUR_NS // 6,
                end_ns=end_ns,
                modes=modes,
                ratio=None,
            )
            temperature_c = celsius if thermometer else None
            verdict = monitor.update(window, reference=None, temperature_c=temperature_c)
            status = monitor.status()
            assessment = Assessment(
                temperature_c=temperature_c,
                expectations=verdict.expectations,
                condition=status["condition"],
                change_percent=status["change_percent"],
                pending=status["pending"],
                reason=status["reason"],
                **assessed(day),
            )
            journal.add(station, end_ns, window)
            if ratio:
                journal.add(station, end_ns, Comparison(ratio=ratio))
            journal.add(station, end_ns, assessment)
            journal.add_alerts(verdict.alerts, announce=False)
            journal.set_state(station, "measured", {"end_ns": end_ns})
            if end_ns % DAY_NS == 0:
                journal.commit()
        journal.commit()
    return monitor
