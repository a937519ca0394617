"""The daemon as a process: starting, stopping, and what an operator asks of it."""

import contextlib
import json
import shutil
import signal
import socket
import subprocess
from pathlib import Path

import psutil
import pytest

from slopewatch.pipeline.replay import replay_files
from slopewatch.simulation.records import write_miniseed
from tests.support import slopes
from tests.support.daemon import Site, slopewatch
from tests.support.seedlink import served
from tests.support.waiting import free_port, require_program, wait_for

KEYS = {"stations": slopes.STATIONS, **slopes.QUICK}
UNIT = Path(__file__).parents[2] / "systemd" / "slopewatch.service"


@pytest.fixture(scope="module")
def alarmed_data(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("alarmed"), **KEYS)
    write_miniseed(slopes.packets(slopes.QUICK_S, slopes.DAMAGED_S), site.folder / "all.mseed")
    replay_files(site.config, [site.folder / "all.mseed"])
    return site.config.data_dir


@pytest.fixture
def alarmed(alarmed_data, seedlink, tmp_path):
    """A site with open alerts of both kinds."""
    shutil.copytree(alarmed_data, tmp_path / "data")
    return Site(tmp_path, **KEYS, sources=[seedlink.source()])


def open_alerts(site):
    return {a["kind"]: a for a in site.status()["stations"]["XX.CREST"]["open_alerts"]}


def test_status_shows_lag_queues_and_open_alerts_running_or_not(alarmed):
    alarmed.configure(influxdb={"url": f"http://127.0.0.1:{free_port()}"})
    alert_id = open_alerts(alarmed)["resonance_shift"]["id"]
    resting = slopewatch("status", alarmed.path).stdout
    assert "NOT RUNNING" in resting
    assert alert_id in resting
    with alarmed.start() as daemon:
        daemon.wait_for(lambda: "InfluxDB" in " ".join(alarmed.status()["problems"]))
        text = slopewatch("status", alarmed.path).stdout
        now = json.loads(slopewatch("status", alarmed.path, "--json").stdout)
    assert all(word in text for word in ("running since", "critical", alert_id, "not connected"))
    assert now["queues"]["influxdb"] > 2 * 2 * slopes.QUICK_S / 300
    assert now["stations"]["XX.CREST"]["lag_s"] > 86400
    assert now["stations"]["XX.CREST"]["frequency_hz"] == pytest.approx(3.5, rel=0.02)


def test_status_reaches_a_daemon_whose_path_is_too_long_for_a_socket(seedlink, tmp_path):
    site = Site(tmp_path / ("deep" * 30), **KEYS, sources=[seedlink.source()])
    with site.start() as daemon:
        assert daemon.wait_for(lambda: site.status()["running"])


def test_commands_reach_a_running_daemon_and_its_subscribers(alarmed, mosquitto):
    def cleared():
        return [alert for alert in subscriber.alerts() if alert["state"] == "cleared"]

    alarmed.configure(mqtt=mosquitto.section)
    with mosquitto.subscriber() as subscriber, alarmed.start() as daemon:
        daemon.wait_for(lambda: alarmed.status()["running"])
        before = open_alerts(alarmed)
        slopewatch("acknowledge", alarmed.path, before["resonance_shift"]["id"])
        daemon.wait_for(lambda: '"acknowledged":true' in "".join(subscriber.payloads("+/+/state")))
        assert "no open alert" in slopewatch("acknowledge", alarmed.path, "nope", status=2).stderr

        slopewatch("rebaseline", alarmed.path, "XX.CREST", "--reason", "the block was bolted")
        daemon.wait_for(lambda: len(cleared()) >= len(before))
    assert {alert["id"] for alert in cleared()} == {a["id"] for a in before.values()}
    assert all("bolted" in alert["message"] for alert in cleared())


def test_commands_work_with_no_daemon(alarmed):
    slopewatch("acknowledge", alarmed.path, open_alerts(alarmed)["directivity_change"]["id"])
    assert open_alerts(alarmed)["directivity_change"]["acknowledged"]
    assert open_alerts(alarmed)["resonance_shift"]["acknowledged"], "they are one incident"
    assert (
        "nearest is XX.CREST" in slopewatch("rebaseline", alarmed.path, "XX.CRST", status=2).stderr
    )


def test_a_second_writer_is_refused(alarmed, tmp_path):
    with alarmed.start() as daemon:
        daemon.wait_for(lambda: alarmed.status()["running"])
        for arguments in (["run", alarmed.path], ["replay", alarmed.path, tmp_path]):
            refusal = slopewatch(*arguments, status=1).stderr
            assert f"(process {daemon.process.pid}) is already running" in refusal
        assert alarmed.status()["healthy"]


def test_systemd_hears_that_it_is_ready_alive_and_stopping(alarmed):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{(name := f'slopewatch-test-{free_port()}')}")
        systemd.settimeout(60)
        with alarmed.start({"NOTIFY_SOCKET": f"@{name}"}):
            assert [systemd.recv(99), systemd.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
        assert any(systemd.recv(99) == b"STOPPING=1" for _ in range(20))


def test_the_watchdog_starves_while_the_workers_are_stuck(seedlink, tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "import slopewatch.daemon.flow as flow, slopewatch.pipeline.workers as workers, time\n"
        "flow._STUCK_S = 0\nworkers.run_job = lambda job: time.sleep(600)\n"
    )
    seedlink.publish(served(slopes.packets(600)))
    site = Site(tmp_path, **KEYS, sources=[seedlink.source()])
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{(name := f'slopewatch-test-{free_port()}')}")
        with site.start({"NOTIFY_SOCKET": f"@{name}", "PYTHONPATH": str(tmp_path)}) as daemon:
            daemon.wait_for(lambda: "stopped making progress" in str(site.status()["problems"]))
            assert "progress" in slopewatch("status", site.path, status=1).stdout
            systemd.settimeout(0)
            with contextlib.suppress(BlockingIOError):
                while systemd.recv(99):
                    pass
            systemd.settimeout(2.5)
            with pytest.raises(TimeoutError):
                systemd.recv(99)


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_no_worker_outlives_the_daemon(alarmed, how):
    alarmed.configure(workers=2)
    with alarmed.start() as daemon:
        daemon.wait_for(lambda: alarmed.status()["running"])
        children = psutil.Process(daemon.process.pid).children()
        assert len(children) >= 2
        daemon.stop(how)

    def is_gone(child):
        with contextlib.suppress(psutil.NoSuchProcess):
            return child.status() == psutil.STATUS_ZOMBIE
        return True

    wait_for(lambda: all(map(is_gone, children)), "the workers to end")
    assert "Warning" not in daemon.log


def test_a_page_port_that_is_taken_does_not_stop_the_watch(alarmed):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        alarmed.configure(http={"port": taken.getsockname()[1]})
        with alarmed.start() as daemon:
            daemon.wait_for(lambda: "watching 2 station" in daemon.log)
            assert "change http.port" in daemon.log


@pytest.mark.parametrize(
    ("change", "strike_deg"),
    [
        (
            {
                "stations": slopes.STATIONS
                | {"XX.CREST": {"reference": "XX.BASE", "azimuth_deg": 30}}
            },
            70,
        ),
        (
            {
                "stations": slopes.STATIONS
                | {"XX.BASE": {"gain": 1e9}, "XX.CREST": {"reference": "XX.BASE", "gain": 3e9}}
            },
            40,
        ),
        (
            {"analysis": slopes.QUICK["analysis"] | {"frequencies": 40, "ratio": {"smoothing": 8}}},
            40,
        ),
    ],
)
def test_changed_settings_do_not_pass_for_a_change_in_the_slope(tmp_path, change, strike_deg):
    site = Site(tmp_path, **KEYS)
    write_miniseed(slopes.packets(8 * 3600), path := tmp_path / "healthy.mseed")
    replay_files(site.config, [path], (None, slopes.at_ns(3 * 3600)))
    site.configure(**change)
    assert replay_files(site.config, [path]).failures == 0
    assert site.rows("XX.CREST", modes=True)[-1]["strike_deg"] == pytest.approx(strike_deg, abs=3)
    assert site.alerts() == []
    assert site.status()["stations"]["XX.CREST"]["condition"] == "stable"


def test_a_setting_that_the_detectors_never_see_keeps_open_alerts_open(alarmed, tmp_path):
    alarmed.configure(analysis=slopes.QUICK["analysis"] | {"hvsr": {"vs_m_s": 400}})
    write_miniseed(slopes.packets(slopes.QUICK_S + 600, slopes.DAMAGED_S), tmp_path / "more.mseed")
    assert replay_files(alarmed.config, [tmp_path / "more.mseed"]).windows["XX.CREST"] == 2
    assert "resonance_shift" in open_alerts(alarmed)


def test_systemd_accepts_the_unit_that_init_prints(tmp_path):
    (unit := tmp_path / UNIT.name).write_text(slopewatch("init", "--systemd").stdout)
    assert unit.read_text() == UNIT.read_text()
    program = require_program("systemd-analyze", "systemd")
    done = subprocess.run([program, "verify", unit], capture_output=True, text=True)
    assert done.returncode == 0
    assert UNIT.name not in done.stderr
