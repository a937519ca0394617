"""What people do: it is on record, a maintenance period ends by itself, and a name can change."""

import csv
import time
from unittest import mock

import numpy as np
import obspy
import pytest

from slopewatch.storage.journal.lock import exclusive
from tests.stories.story import REFERENCE, SITE, waking
from tests.stories.test_daemon import daemon, faults
from tests.stories.test_rebuild import DAMAGE, execute
from tests.support.commands import run
from tests.support.waiting import wait_for

NEW = "YY.TOP"


def at_the_storys_time(story):
    """Set the wall clock to where the story's samples have come."""
    now = story.now
    return mock.patch.multiple(time, time=lambda: now.timestamp, time_ns=lambda: now.ns)


def maintain(story, *arguments):
    with at_the_storys_time(story):
        return story.command("maintenance", SITE, *arguments)


def dead_north(samples, station):
    return samples * np.array([[1], [station != SITE], [1]])


def test_actions_say_who_did_what_when_and_why(failing, monkeypatch):
    monkeypatch.setenv("SUDO_USER", "ops")
    (alert,) = failing.open_alerts("resonance_shift")
    failing.command("acknowledge", alert["id"], "--reason", "on my\nway \x1b[2J", "--by", "Duty 1")
    failing.command("rebaseline", SITE, "--reason", "bolted")
    first, second = failing.command("alerts", "--actions", "--json").json
    assert obspy.UTCDateTime(first.pop("time")).timestamp == pytest.approx(time.time(), abs=600)
    assert first == {
        "station": SITE,
        "action": "acknowledge",
        "target": alert["id"],
        "who": "Duty 1",
        "reason": "on my way [2J",
        "until": None,
    }
    assert (second["who"], failing.alerts()[-1]["evidence"]["who"]) == ("ops", "ops")
    told = failing.command("alerts").out
    assert told.index("raised") < told.index(f"Duty 1 acknowledged {alert['id']}: on my way")
    assert told.endswith("ops accepted a new baseline: bolted\n")
    assert "ops" not in failing.command("alerts", "--station", REFERENCE).out
    assert "No actions" in failing.command("alerts", "--actions", "--end", "2026-03-02").out


def test_faults_that_end_with_the_work_are_never_told(healthy):
    unannounced = healthy.copy_to(healthy.folder.with_name("unannounced"))
    maintain(healthy, "--hours", 3, "--reason", "new cable")
    for story in (healthy, unannounced):
        story.pause(1.5)
        story.replay(1.5, dead_north)
        assert story.state()["condition"] == "unknown"
    assert faults(unannounced) == {"silence", "dead_channel"}
    assert healthy.state()["open_alerts"] == []
    healthy.replay(1.5)
    assert {alert["station"] for alert in healthy.alerts()} == {REFERENCE}
    assert healthy.state()["condition"] == "stable"


def test_a_fault_that_outlasts_the_period_is_raised_even_after_a_rebuild(healthy):
    maintain(healthy, "--hours", 5)
    assert not healthy.replay(1, dead_north)
    maintain(healthy, "--end")
    execute(healthy, f"{DAMAGE['not JSON']} WHERE name = 'judged'")
    (alert,) = healthy.replay(0.5, dead_north)
    assert (alert["state"], alert["evidence"]["fault"]) == ("raised", "dead_channel")
    assert alert["time"] == "2026-03-01T05:10:00Z"
    assert [one["id"] for one in healthy.state()["open_alerts"]] == [alert["id"]]


def test_a_gap_that_outlasts_the_period_is_told(healthy):
    maintain(healthy, "--hours", 2)
    healthy.pause(5)
    told = [alert["state"] for alert in healthy.replay(0.25) if alert["station"] == SITE]
    assert told == ["raised", "cleared"]


@pytest.mark.parametrize("is_dark", [False, True], ids=["watched", "switched off"])
def test_a_drop_during_maintenance_is_raised(healthy, is_dark):
    maintain(healthy, "--hours", 2)
    healthy.pause(2 * is_dark)
    assert ("resonance_shift", "critical") in waking(healthy.replay(1, blocks=((3.6, 40),)))
    assert healthy.state()["condition"] == "critical"


def test_a_turned_sensor_waits_for_the_end_of_the_work(healthy):
    healthy.replay(1, microseism=True)
    maintain(healthy, "--hours", 2)
    assert not waking(healthy.replay(2, sensor_turn_deg=25))
    assert (healthy.state()["condition"], healthy.state()["open_alerts"]) == ("unknown", [])
    accepted = healthy.copy_to(healthy.folder.with_name("accepted"))
    accepted.command("rebaseline", SITE)
    assert not waking(accepted.replay(0.25))
    assert waking(healthy.replay(0.25)) == {("sensor_moved", "warning")}


def test_a_live_period_ends_by_itself(healthy, seedlink):
    quick = {"alerts": {"silence_s": 1}, "analysis": {"step_s": 1}}
    healthy.configure(sources=[seedlink.source()], **quick)
    healthy.command("maintenance", SITE, "--hours", 1)
    shortened = (  # the first window after the work would take five minutes
        "from slopewatch.pipeline.actions.maintenance import Maintenance as M; init = M.__init__\n"
        "M.__init__ = lambda self, name, journal, _: init(self, name, journal, 0)"
    )
    with daemon(healthy, shortened):
        wait_for(lambda: healthy.open_alerts("station_health", REFERENCE))
        assert (healthy.state()["open_alerts"], "sent no usable" in healthy.state()["reason"]) == (
            [],
            True,
        )
        assert "In maintenance until" in healthy.command("status").out
        healthy.command("maintenance", SITE, "--hours", 2 / 3600)
        wait_for(lambda: healthy.open_alerts("station_health"))
        assert healthy.state()["maintenance_until"] is None
    assert "held back during maintenance" in healthy.command("alerts", "--station", SITE).out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((SITE,), "either --hours"),
        ((SITE, "--hours", 1, "--end"), "either --hours"),
        ((SITE, "--hours", 0), "above 0"),
        ((SITE, "--hours", "nan"), "above 0"),
        ((SITE, "--hours", 2400), "at most 168"),
        ((SITE, "--end"), "is not in maintenance"),
        (("XX.CRST", "--hours", 1), f"the nearest is {SITE}"),
    ],
)
def test_a_period_that_makes_no_sense_is_refused(healthy, arguments, cause):
    assert cause in healthy.command("maintenance", *arguments, status=2).err


def renamed(story, old, new):
    """Change a name in the config and in the samples to come. Returns the ground's keys."""
    site, reference = (new if name == old else name for name in story.ground.names)
    story.keys["stations"] = {site: {"reference": reference}, reference: {}}
    story.configure()
    return {"names": (site, reference)}


@pytest.mark.parametrize("old", [SITE, REFERENCE])
def test_a_renamed_station_carries_on_as_if_nothing_had_happened(failing, influxd, old):
    database = f"renamed_{old[3:]}"
    failing.configure(influxdb=influxd.create(database) | {"curves": False})
    failing.command("acknowledge", failing.open_alerts("resonance_shift")[0]["id"])
    failing.replay(0.25)
    unchanged = failing.copy_to(failing.folder.with_name("unchanged"))
    unchanged.configure(influxdb=None)
    unchanged.replay(0.25)
    ground = renamed(failing, old, NEW)
    failing.command("rename", old, NEW, "--reason", "new network code")
    assert not failing.replay(0.25, **ground)

    site = ground["names"][0]
    assert failing.rows(NEW) == [row | {"station": NEW} for row in unchanged.rows(old)]
    assert failing.rows(site) == [row | {"station": site} for row in unchanged.rows()]
    assert failing.alerts() == [alert | {"station": site} for alert in unchanged.alerts()]
    assert failing.status()["stations"].keys() == {*ground["names"]}
    for key in ("id", "acknowledged"):
        now, then = failing.state(site)["open_alerts"], unchanged.state()["open_alerts"]
        assert [alert[key] for alert in now] == [alert[key] for alert in then]
    points = influxd.rows(database, f"SELECT coverage FROM quality WHERE station = '{NEW}'")
    assert len(points) == len(unchanged.rows(old))
    assert f"renamed it from {old}: new network code" in failing.command("alerts").out
    execute(failing, DAMAGE["gone"])
    assert not failing.replay(0.25)


def test_a_rename_that_comes_late_joins_the_two_histories(healthy):
    healthy.replay(1, blocks=((3.6, 40),), **renamed(healthy, SITE, NEW))
    assert not waking(healthy.alerts())
    healthy.command("rename", SITE, NEW)
    assert ("resonance_shift", "critical") in waking(healthy.replay(0.25))
    assert len(healthy.rows(NEW)) == 63
    assert {row["mode"] for row in healthy.command("export", "--json", "--modes").json} == {"m1"}


def test_a_rename_that_would_lose_or_mix_anything_is_refused(healthy):
    before = healthy.rows()
    assert "still listed" in healthy.command("rename", SITE, REFERENCE, status=2).err
    renamed(healthy, SITE, NEW)
    assert "is not listed" in healthy.command("rename", SITE, "YY.TIP", status=2).err
    assert f"nearest is {SITE}" in healthy.command("rename", "XX.CRST", NEW, status=2).err
    assert "two stations" in healthy.command("rename", SITE, REFERENCE, status=2).err
    with exclusive(healthy.folder / "data"):
        assert "already running" in healthy.command("rename", SITE, NEW, status=1).err
    assert healthy.rows() == before


def test_a_healthy_station_is_retired_once(healthy):
    healthy.configure(stations={SITE: None})
    healthy.command("retire", SITE, "--reason", "dismantled", "--by", "ops")
    assert "ops retired the station: dismantled" in healthy.command("alerts").out
    for name in (SITE, "XX.NEVER"):
        assert "unknown or already retired" in healthy.command("retire", name, status=2).err
    assert len(healthy.rows()) == 48


def backtest(story, *arguments):
    return run("backtest", "--config", story.path, "--journal", *arguments)


def test_the_journal_is_judged_again_and_left_as_it_is(failing):
    journal, trend = failing.folder / "data" / "journal.sqlite", failing.folder / "trend.csv"
    before = journal.read_bytes()
    with exclusive(journal.parent):  # as beside a daemon
        assert backtest(failing, "--json", "--trend", trend).json == failing.alerts()
    modes = failing.command("export", "--json", "--modes").json
    expected = [row["expected_hz"] for row in modes if row["expected_hz"]]
    judged = [float(row["expected_hz"]) for row in csv.DictReader(trend.read_text().splitlines())]
    assert judged == pytest.approx(expected, rel=1e-6)
    lenient = backtest(failing, "--json", "--set", "alerts.critical_shift_percent=30").json
    assert ("resonance_shift", "warning") in waking(lenient)
    assert lenient != failing.alerts()
    told = backtest(
        failing, "--json", "--station", REFERENCE, "--set", "analysis.hvsr.smoothing=20"
    )
    assert (told.json, "analysis.hvsr.smoothing cannot change windows" in told.err) == ([], True)
    for arguments in (["--trend", journal], ["--station", "XX.NONE"], [trend]):
        assert backtest(failing, *arguments).status == 2
    assert run("backtest", "--journal").status == run("backtest").status == 2
    assert journal.read_bytes() == before
