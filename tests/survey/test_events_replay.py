"""Earthquakes through the daemon's pipeline, to the journal, InfluxDB's lines and the report."""

import json

import numpy as np
import pytest

from slopewatch.config.model import Config
from slopewatch.model.results import Event, Triggers
from slopewatch.model.times import SECOND_NS, from_iso
from slopewatch.simulation.earthquakes import Earthquake, earthquake_records
from slopewatch.simulation.records import write_miniseed
from slopewatch.simulation.slope import REFERENCE, SITE, Block
from slopewatch.storage.influx.points import entry_lines
from slopewatch.storage.journal.entries import Entry
from slopewatch.storage.journal.reader import JournalReader
from slopewatch.survey.events.search import EventSearch
from tests.support.commands import run
from tests.support.daemon import slopewatch

START_NS = from_iso("2026-01-01")
ONSETS_S = [200, 449, 750, 1000]


@pytest.fixture(scope="module")
def packets():
    quakes = [Earthquake(onset_s, 300) for onset_s in ONSETS_S]
    return earthquake_records(
        quakes, [Block(4, 125, 0.08)], start_ns=START_NS, duration_s=1200, sample_rate_hz=40
    )


def replayed(folder, *batches, **analysis):
    config = {
        "workers": 1,
        "stations": {SITE: {"reference": REFERENCE}, REFERENCE: {}},
        "analysis": {"frequencies": 32} | analysis,
    }
    (folder / "config.yaml").write_text(json.dumps(config))
    for batch in batches:
        write_miniseed(batch, folder / "batch.mseed")
        slopewatch("replay", folder / "config.yaml", folder / "batch.mseed")
    with JournalReader(folder / "data") as reader:
        assert not reader.times_ns(Event, REFERENCE)
        assert not reader.times_ns(Triggers, SITE), "spent halves must not pile up"
        return [event for _, event in reader.series(Event, SITE, curves=True)]


@pytest.mark.usefixtures("titles")
def test_replay_finds_what_the_command_finds_even_if_the_reference_comes_later(packets, tmp_path):
    events = replayed(tmp_path, packets[:3], packets[3:])
    on_files = EventSearch(packets[:3], packets[3:], Config()).run().events
    assert [(event.time_ns - START_NS) / SECOND_NS for event in events] == ONSETS_S
    for live, whole in zip(events, on_files, strict=True):
        np.testing.assert_allclose(live.horizontal, whole.horizontal, rtol=1e-3)

    summary, *curve = entry_lines(Entry(1, SITE, events[0].time_ns, events[0]))
    assert summary.startswith("event,station=XX.CREST ")
    assert f"ratio_f0_hz={events[0].f0_hz}" in summary
    assert summary.endswith(f" {events[0].time_ns}")
    assert sum("ratio_horizontal=" in line for line in curve) == sum(events[0].horizontal > 0)

    assert run("report", tmp_path / "config.yaml", "--out", tmp_path / "out.html").status == 0
    page = (tmp_path / "out.html").read_text()
    assert "Earthquakes at XX.CREST" in page
    assert "4 used" in page
    assert "The noise curves have their own smoothing" in page


def test_a_late_s_wave_in_the_next_window_is_no_second_event(tmp_path):
    quake = Earthquake(570, 300, s_delay_s=40)
    packets = earthquake_records([quake], [], start_ns=START_NS, duration_s=1200, sample_rate_hz=20)
    assert len(replayed(tmp_path, packets, step_s=600)) == 1
