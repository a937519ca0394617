"""What the detectors have learnt is a cache, and is rebuilt from the journal."""

import contextlib
import sqlite3

import pytest

from tests.stories.story import REFERENCE, SITE, Ground, Line, Story, waking
from tests.stories.test_daemon import daemon, send
from tests.support.waiting import wait_for

DAMAGE = {
    "gone": "DELETE FROM state",
    "not JSON": "UPDATE state SET value = substr(value, 1, 9)",
    "other JSON": "UPDATE state SET value = '[1]'",
    "renamed field": """UPDATE state SET value = replace(value, '"learned_h"', '"learnt_h"')""",
    "other version": """UPDATE state SET value = replace(value, '"version":[', '"version":[9,')""",
}


def execute(story, statement, *values):
    with contextlib.closing(sqlite3.connect(story.folder / "data" / "journal.sqlite")) as journal:
        journal.execute("PRAGMA foreign_keys = ON")
        assert journal.execute(statement, values).rowcount
        journal.commit()


def results(story):
    modes = story.command("export", "--json", "--modes").json
    return story.alerts(), story.rows(), modes, story.state() | {"lag_s": None}


@pytest.fixture(scope="module")
def eventful(tmp_path_factory):
    """A slope with a past, and what its next two hours give if nothing is damaged."""
    story = Story(tmp_path_factory.mktemp("eventful"), Ground(lines=(Line(6.5, (SITE,)),)))
    story.replay(3)
    story.replay(1, blocks=((3.7, 40),))
    story.command("rebaseline", SITE, "--reason", "bolted")
    story.configure(stations={SITE: {"azimuth_deg": 20}})
    story.replay(2)
    story.replay(1.5, blocks=((3.55, 70),))
    story.command("acknowledge", story.open_alerts("directivity_change")[0]["id"])
    unharmed = story.copy_to(tmp_path_factory.mktemp("unharmed"))
    assert waking(unharmed.replay(2, blocks=((3.3, 70),))) == {("resonance_shift", "critical")}
    return story, results(unharmed)


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_a_rebuilt_station_carries_on_as_if_nothing_had_happened(eventful, tmp_path, damage):
    story = eventful[0].copy_to(tmp_path)
    execute(story, damage)
    assert story.state()["condition"] != "stable"
    story.replay(2, blocks=((3.3, 70),))
    assert results(story) == eventful[1]


@pytest.mark.parametrize("kept_h", [1, 1 / 12])
def test_an_alert_keeps_its_id_and_level_where_old_windows_were_dropped(failing, kept_h):
    (alert,) = failing.open_alerts("resonance_shift")
    windows = "kind IN ('measurement', 'comparison', 'assessment') AND time_ns <= ?"
    execute(failing, f"DELETE FROM entries WHERE {windows}", (failing.now - 3600 * kept_h).ns)
    execute(failing, "DELETE FROM curves")
    execute(failing, DAMAGE["gone"])
    assert not failing.replay(3)
    state = failing.state()
    assert (state["condition"], state["open_alerts"][0]["id"]) == ("critical", alert["id"])
    assert state["change_percent"] == pytest.approx(-10, abs=1)
    failing.thin_out()
    ended = failing.replay(14, blocks=((4, 40),))
    assert (alert["id"], "recovery") in [(a["id"], a["evidence"].get("ended_by")) for a in ended]


def test_a_change_that_was_explained_stays_so_without_its_curves(tmp_path):
    story = Story(tmp_path, Ground(blocks=(), lines=(Line(4, damping=0.02, size=5),)))
    story.replay(3)
    alerts = story.replay(2, lines=(Line(3.85, damping=0.02, size=5),))
    assert "source_change" in {alert["kind"] for alert in alerts}
    execute(story, "DELETE FROM curves")
    execute(story, DAMAGE["gone"])
    assert not story.replay(1)


def test_a_command_waits_for_the_rebuild(failing):
    execute(failing, DAMAGE["not JSON"])
    failing.command("rebaseline", SITE)
    assert not failing.replay(2)
    assert failing.state()["condition"] == "stable"


HOLDS_THE_SITE = f"""
import os, time
from slopewatch.pipeline.history.rebuild import Rebuild
step = Rebuild.step
def held_step(self):
    if self.judge.name == "{SITE}" and os.path.exists(os.path.dirname(__file__) + "/hold"):
        return time.sleep(0.05) or True
    return step(self)
Rebuild.step = held_step
"""


def test_the_other_stations_run_during_a_rebuild(failing, seedlink, mosquitto):
    stored, hold = failing.alerts(), failing.folder / "hold"
    execute(failing, f"{DAMAGE['other version']} WHERE owner = '{SITE}'")
    failing.configure(sources=[seedlink.source()], mqtt=mosquitto.section)
    hold.touch()
    with mosquitto.subscriber() as subscriber, daemon(failing, HOLDS_THE_SITE):
        send(seedlink, failing.record(0.5))
        end = f"{failing.now.isoformat()}Z"
        wait_for(lambda: failing.state(REFERENCE)["time"] == end)
        status = failing.status()
        assert (status["healthy"], status["stations"][SITE]["condition"]) == (True, "critical")
        assert "being rebuilt (0 %)" in " ".join(status["not_ready"])
        hold.unlink()
        wait_for(lambda: failing.state()["time"] == end and subscriber.alerts())
    assert subscriber.alerts() == stored == failing.alerts()
    modes = failing.command("export", "--json", "--modes", "--station", SITE).json
    assert [row["mode"] for row in modes[-7:]] == ["m1"] * 7
