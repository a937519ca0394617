"""What `status` shows of a stopped daemon, a weak watch and maintenance; the daemon's name."""

import pytest

from slopewatch.daemon import health, status
from slopewatch.pipeline.links import Link
from slopewatch.pipeline.naming import daemon_name, keep_name
from slopewatch.pipeline.station import unmeasured
from slopewatch.storage.journal.writer import Journal
from tests.delivery.transitions import transition
from tests.support.commands import run
from tests.support.daemon import Site


@pytest.fixture
def site(tmp_path):
    site = Site(tmp_path, stations={"XX.CREST": {}, "XX.TOE": {}})
    site.config.data_dir.mkdir()
    state = {"time": "2026-03-01T00:00:00Z", "condition": "stable", "learning": False}
    with Journal(site.config.data_dir) as journal, journal.transaction():
        for name, percent, year in (("XX.CREST", 1.8, 2001), ("XX.TOE", 9.25, 2200)):
            more = {"detectable_percent": percent, "maintenance_until": f"{year}-01-01T08:00:00Z"}
            journal.set_state(name, "shown", unmeasured(name, site.config) | state | more)
    return site


def rows(text):
    return {line.split()[0]: " ".join(line.split()[1:]) for line in text.splitlines() if line}


def test_a_stopped_daemon_shows_no_verdict_as_current(site):
    ran = run("status", site.path)
    assert ran.status == 0
    assert rows(ran.out)["XX.CREST"].startswith("NOT WATCHED (was stable)")
    assert run("status", site.path, "--json").json["stations"]["XX.CREST"]["condition"] == "stable"


def test_a_weak_watch_looks_weak_and_maintenance_shows_while_it_lasts(site, monkeypatch):
    running = site.status() | {"running": True, "healthy": True}
    monkeypatch.setattr(status, "read_status", lambda config: running)
    text = run("status", site.path).out
    assert rows(text)["XX.CREST"].startswith("stable - - 1.8 %")
    assert rows(text)["XX.TOE"].startswith("stable (weak watch) - - 9.2 %")
    assert "XX.TOE: In maintenance until 2200-01-01 08:00 UTC." in text
    assert "XX.CREST:" not in text


def test_one_event_is_one_entry_with_its_label_and_what_to_do(site, monkeypatch):
    def alert(name, incident, kind, severity):
        words = {"kind": kind, "severity": severity, "message": f"About {name}."}
        return {"id": name, "incident": incident, "acknowledged": False, **words}

    document = site.status()
    document["stations"]["XX.CREST"] |= {
        "label": "North\n\x1b[2Jcrest",
        "open_alerts": [
            alert("a", "c", "resonance_shift", "critical"),
            alert("b", "b", "station_health", "warning"),
            alert("c", "c", "directivity_change", "warning"),
        ],
    }
    monkeypatch.setattr(status, "read_status", lambda config: document)
    assert run("status", site.path).out.partition("Open alerts:\n")[2].splitlines() == [
        "XX.CREST (North [2Jcrest)  resonance_shift (critical)  [a]",
        "    About a.",
        "    Also directivity_change (warning)  [c]  About c.",
        "    Follow the site's emergency plan, and call the seismologist now.",
        "XX.CREST (North [2Jcrest)  station_health (warning)  [b]",
        "    About b.",
        "    Call the operator: the slope may not be watched.",
    ]


def test_an_alert_of_the_daemon_can_be_acknowledged_while_it_is_open(site):
    own = {"station": "former-name", "kind": "daemon_health", "fault": "disk"}
    states = [("open", "raised"), ("over", "raised"), ("over", "cleared")]
    with Journal(site.config.data_dir) as journal, journal.transaction():
        journal.add_alerts([transition(*state, **own) for state in states], announce=False)
    assert "daemon_health (warning)  [open]" in run("status", site.path).out
    assert [run("acknowledge", site.path, name).status for name in ("open", "over")] == [0, 2]
    assert "daemon_health (warning, acknowledged)  [open]" in run("status", site.path).out
    with site.journal() as journal:
        assert [(a.station, a.target) for a in journal.actions()] == [("former-name", "open")]


def test_a_dead_route_that_was_removed_is_not_said_to_work_again(site, monkeypatch):
    monkeypatch.setattr(health, "_MENDED_S", 0)
    mended = Link("notify.0 (json)", None)
    mended.connected = True
    with Journal(site.config.data_dir) as journal:
        with journal.transaction():
            for name in (mended.name, "notify.1 (mailto)"):
                own = transition(name, kind="daemon_health", fault="link", link=name)
                journal.add_alerts([own], announce=False)
        ended = health.DaemonHealth("hut", journal, {mended: 60}).check(is_stalled=False)
    assert [alert.message for alert in ended] == [
        "The daemon hut reaches notify.0 (json) again.",
        "The daemon hut no longer has notify.1 (mailto) in its config.",
    ]


def test_the_default_name_survives_a_move_and_a_new_host(site, monkeypatch):
    name = site.config.daemon_name  # as an installation of the first release has it
    with Journal(site.config.data_dir) as journal:
        assert keep_name(site.config, journal).daemon_name == name
    site.config.data_dir.rename(site.folder / "moved")
    site.configure(data_dir="moved")
    monkeypatch.setattr("socket.gethostname", lambda: "spare")
    with Journal(site.config.data_dir) as journal:
        assert keep_name(site.config, journal).daemon_name == name
    assert site.status()["name"] == daemon_name(site.config) == name
    site.configure(name="hut")
    assert site.status()["name"] == "hut"
