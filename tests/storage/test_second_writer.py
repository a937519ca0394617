"""Two journals that write one station to a real InfluxDB."""

import asyncio
import contextlib
import itertools
import shutil

import pytest

from slopewatch.config.connections import InfluxSettings
from slopewatch.config.model import Config
from slopewatch.daemon.checks import run_checks
from slopewatch.storage.influx import signatures
from slopewatch.storage.influx.forwarder import InfluxForwarder
from slopewatch.storage.journal.entries import Assessment
from slopewatch.storage.journal.writer import Journal
from tests.support import slopes

STABLE = Assessment(expectations=(), condition="stable", change_percent=0)


class Daemon:
    def __init__(self, journal, section, monkeypatch):
        self.journal, self._section, self._monkeypatch = journal, section, monkeypatch
        self._times_ns = map(slopes.at_ns, itertools.count(0, 300))
        self.restart()

    def restart(self):
        name = self.journal.path.parent.name
        self._forwarder = InfluxForwarder(InfluxSettings(**self._section), name, self.journal)
        self._run = f"{name} {next(self._times_ns)}"

    def write(self, station="XX.A"):
        """Send one more window, and return the conflicts that are known by then."""
        self._monkeypatch.setattr(signatures, "_RUN", self._run)
        self.journal.add(station, next(self._times_ns), STABLE)
        self.journal.commit()
        asyncio.run(self._forwarder.drain())
        return [(c.is_alive, c.words) for c in self._forwarder.signatures.conflicts()]


@pytest.fixture
def section(influxd, request):
    return influxd.create(request.node.name)


@pytest.fixture
def start(tmp_path, section, monkeypatch):
    monkeypatch.setattr(signatures, "_EVERY_S", 0)
    with contextlib.ExitStack() as stack:

        def started(name):
            (tmp_path / name).mkdir(exist_ok=True)
            journal = stack.enter_context(Journal(tmp_path / name, durable=False))
            return Daemon(journal, section, monkeypatch)

        yield started


def test_one_journal_and_its_neighbour_are_not_warned(start):
    hut, valley = start("hut"), start("valley")
    for _ in range(2):
        assert hut.write() + valley.write("XX.B") + hut.write() == []
        hut.restart()


def test_a_trial_and_the_live_site_both_hear_of_each_other_once(start, caplog):
    hut, trial = start("hut"), start("trial")
    hut.write()
    ((is_alive, words),) = trial.write()
    assert not is_alive
    assert "another journal (daemon 'hut') wrote XX.A to InfluxDB" in words
    assert caplog.messages == [words]
    hut.restart()
    assert "(daemon 'trial') wrote XX.A" in hut.write()[0][1]
    hut.restart()
    assert hut.write() == []


def test_two_that_go_on_writing_are_alive(start):
    hut, twin = start("hut"), start("twin")
    for _ in range(3):
        found = hut.write() + twin.write()
    assert [is_alive for is_alive, _ in found] == [True, True]
    assert found[0][1].startswith("The daemon 'twin', with another journal, also writes XX.A")


def test_a_copied_journal_is_told_from_its_original(start, tmp_path):
    hut = start("hut")
    hut.write()
    shutil.copytree(tmp_path / "hut", tmp_path / "copy")
    copy = start("copy")
    copy.write()
    assert "a copy of this journal (daemon 'copy')" in hut.write()[0][1]


def test_points_of_an_older_release_are_another_journals_only_to_a_new_one(start, influxd, section):
    hut = start("hut")
    hut.write()
    influxd.query(section["bucket"], 'DROP MEASUREMENT "writer"')
    assert "already has points of XX.A that this journal has not sent" in start("new").write()[0][1]
    influxd.query(section["bucket"], 'DROP MEASUREMENT "writer"')
    hut.restart()
    assert hut.write() == []


def test_check_warns_before_anything_is_replaced(start, tmp_path, section):
    start("hut").write()
    for name, is_warned in (("hut", False), ("fresh", True)):
        config = Config(
            data_dir=tmp_path / name, stations={"XX.A": {}}, influxdb=section, http=None
        )
        check = asyncio.run(run_checks(config))[-1]
        assert (check.passed, "(daemon 'hut') wrote XX.A" in check.detail) == (True, is_warned)
