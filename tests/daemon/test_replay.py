import contextlib
import csv
import io
import json
import multiprocessing
import signal
import subprocess
import sys

import pytest

from slopewatch.config.model import ArchiveSettings
from slopewatch.model.errors import InputError
from slopewatch.model.times import DAY_NS
from slopewatch.pipeline.archives import schedule
from slopewatch.pipeline.replay import replay_files
from slopewatch.simulation.records import write_miniseed
from slopewatch.storage.waveforms import WaveformArchive
from tests.support import slopes
from tests.support.daemon import COMMAND, Site, slopewatch
from tests.support.seedlink import served
from tests.support.waiting import free_port, wait_for

KEYS = {"stations": slopes.STATIONS, **slopes.QUICK}


@pytest.fixture(scope="module")
def recorded():
    """The reference drops out for a while, in mid-window."""
    whole = slopes.packets(slopes.QUICK_S, slopes.DAMAGED_S)
    base = slopes.of(whole, "XX.BASE")
    gappy = slopes.between(base, 0, 5333) + slopes.between(base, 6100, slopes.QUICK_S)
    return slopes.of(whole, "XX.CREST") + gappy


@pytest.fixture(scope="module")
def sds(recorded, tmp_path_factory):
    archive = WaveformArchive(ArchiveSettings(path=(root := tmp_path_factory.mktemp("sds"))))
    for packet in recorded:
        archive.add(packet)
    archive.flush()
    return root


def results(site):
    return site.rows(), site.rows(modes=True), site.alerts()


@pytest.fixture(scope="module")
def one_pass(sds, tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("one-pass"), **KEYS)
    replay_files(site.config, [sds])
    assert len(site.rows("XX.CREST")) == slopes.QUICK_S / 300
    assert {alert.kind for alert in site.alerts()} >= {"resonance_shift", "directivity_change"}
    return site


@pytest.mark.parametrize("join_s", [100, 5400, 5990, 11_111.11])
def test_two_parts_by_time_range(sds, one_pass, tmp_path, join_s):
    site = Site(tmp_path, **KEYS)
    replay_files(site.config, [sds], (None, slopes.at_ns(join_s)))
    replay_files(site.config, [sds], (slopes.at_ns(join_s), None))
    assert results(site) == results(one_pass)


def test_two_parts_in_separate_files_each_repeated(recorded, one_pass, tmp_path):
    site = Site(tmp_path, **KEYS)
    for part in ((0, 7777), (7777, slopes.QUICK_S)):
        write_miniseed(slopes.between(recorded, *part), tmp_path / "part.mseed")
        assert replay_files(site.config, [tmp_path / "part.mseed"]).windows
        assert not replay_files(site.config, [tmp_path / "part.mseed"]).windows
    assert results(site) == results(one_pass)


def test_a_reference_that_is_replayed_later_still_gives_the_ratios(recorded, one_pass, tmp_path):
    site = Site(tmp_path, **KEYS)
    for station in slopes.STATIONS:
        write_miniseed(slopes.of(recorded, station), tmp_path / station)
        replay_files(site.config, [tmp_path / station])
    ratios = [[row["ratio_amplitude"] for row in s.rows("XX.CREST")] for s in (site, one_pass)]
    assert ratios[0] == ratios[1]
    assert ratios[0].count(None) == 2  # the windows that lie wholly in its gap


@pytest.mark.parametrize(("how", "status"), [(signal.SIGINT, 1), (signal.SIGKILL, -9)])
def test_an_interrupted_run_carries_on(sds, one_pass, tmp_path, how, status):
    site = Site(tmp_path, **KEYS)
    # With many slow commits, there is a middle to stop in, however quick the machine.
    slowed = (
        "import time; from slopewatch.pipeline import network;"
        "from slopewatch.pipeline.archives import schedule;"
        "from slopewatch.cli import main;"
        "schedule._STRETCH_WINDOWS = 2; commit = network.Pipeline.commit;"
        "network.Pipeline.commit = lambda self: (time.sleep(0.05), commit(self)); main()"
    )
    with subprocess.Popen([sys.executable, "-c", slowed, "replay", site.path, sds]) as process:
        wait_for(lambda: len(site.rows()) > 20)
        process.send_signal(how)
    assert process.returncode == status
    assert len(site.rows()) < len(one_pass.rows())
    replay_files(site.config, [sds])
    assert results(site) == results(one_pass)


def test_worker_processes_one_of_which_is_killed(sds, one_pass, tmp_path, monkeypatch):
    monkeypatch.setattr(schedule, "_STRETCH_WINDOWS", 5)
    site, killed = Site(tmp_path, **KEYS, workers=2), []

    def kill_a_worker(stage, done, total):
        if stage == "Measuring" and done > total / 3 and not killed:
            killed.append(min(multiprocessing.active_children(), key=lambda p: p._identity))
            killed[0].kill()

    assert replay_files(site.config, [sds], progress=kill_a_worker).failures == 0
    assert killed
    assert results(site) == results(one_pass)


@contextlib.contextmanager
def dask(role, *arguments):
    command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *map(str, arguments)]
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with subprocess.Popen([*command, *loopback]) as process:
        try:
            yield process
        finally:
            process.kill()


def test_a_dask_cluster_that_loses_a_worker(sds, one_pass, tmp_path, monkeypatch):
    from distributed import Client

    monkeypatch.setattr(schedule, "_STRETCH_WINDOWS", 5)
    site, address = Site(tmp_path, **KEYS), f"tcp://127.0.0.1:{(port := free_port())}"
    worker = ("worker", address, "--nthreads=1", "--no-nanny", "--local-directory", tmp_path)
    with dask("scheduler", "--port", port), dask(*worker) as doomed, dask(*worker):
        with Client(address, timeout=120, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)

        def kill_a_worker(stage, done, total):
            if stage == "Measuring" and done > total / 3:
                doomed.kill()

        replay_files(site.config, [sds], scheduler=address, progress=kill_a_worker)
        assert doomed.poll() == -9
    assert results(site) == results(one_pass)


def test_run_carries_on_where_replay_ended(recorded, sds, one_pass, seedlink, tmp_path):
    site = Site(tmp_path, **KEYS, sources=[seedlink.source()])
    replay_files(site.config, [sds], (None, slopes.at_ns(10_000)))
    seedlink.publish(served(slopes.between(recorded, 10_000, slopes.QUICK_S)))
    with site.start() as daemon:
        daemon.wait_until_judged(slopes.at(slopes.QUICK_S))
    assert results(site) == results(one_pass)
    assert f"DATA ALL {slopes.at(10_000 - 30)[:-1]}" in " ".join(seedlink.server.commands)


def test_old_alerts_reach_influxdb_but_mqtt_only_if_asked(
    sds, one_pass, influxd, mosquitto, tmp_path
):
    links = {"influxdb": influxd.create("replayed"), "mqtt": mosquitto.section}
    ids = [alert.id for alert in one_pass.alerts()]
    with mosquitto.subscriber() as subscriber:
        quiet = Site(tmp_path / "quiet", **KEYS, **links)
        slopewatch("replay", quiet.path, sds)
        assert {row["id"] for row in influxd.rows("replayed", "SELECT * FROM alert")} == set(ids)
        assert len(influxd.rows("replayed", "SELECT * FROM response")) == len(one_pass.rows())
        assert quiet.status()["queues"]["mqtt"] == 0
        assert not subscriber.messages

        slopewatch("replay", Site(tmp_path / "loud", **KEYS, **links).path, sds, "--mqtt")
        wait_for(lambda: len(subscriber.alerts()) >= len(ids))
        assert sorted(alert["id"] for alert in subscriber.alerts()) == sorted(ids)


def test_an_unreadable_file_is_named_and_skipped(sds, one_pass, tmp_path):
    site = Site(tmp_path, **KEYS)
    (tmp_path / "photo.jpg").write_bytes(b"\xff\xd8\xff" + bytes(5000))
    done = slopewatch("replay", site.path, tmp_path / "photo.jpg", sds)
    assert "photo.jpg: skipped" in done.stderr
    assert "XX.CREST: 72 new windows" in done.stdout
    assert results(site) == results(one_pass)


def test_export_prints_the_same_as_csv_and_as_json(one_pass):
    selection = (one_pass.path, "--modes", "--station", "XX.CREST", "--end", slopes.at(3600))
    rows = json.loads(slopewatch("export", *selection, "--json").stdout)
    table = list(csv.DictReader(io.StringIO(slopewatch("export", *selection).stdout)))
    assert table == [{k: "" if v is None else str(v) for k, v in row.items()} for row in rows]
    assert rows[-1]["time"] == slopes.at(3600)
    assert all(row["frequency_hz"] == pytest.approx(4, rel=0.02) for row in rows)


def test_export_into_a_pipe_that_closes_early_is_quiet(one_pass):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*COMMAND, "export", one_pass.path], **pipes) as process:
        process.stdout.close()
        assert process.stderr.read() == b""


def test_data_older_than_the_journal_is_not_dropped_in_silence(sds, tmp_path, caplog):
    site = Site(tmp_path, **KEYS)
    replay_files(site.config, [sds], (slopes.at_ns(20_000), None))
    assert not replay_files(site.config, [sds]).windows
    assert "XX.CREST: the journal's windows begin at" in caplog.text


def test_a_date_in_the_future_does_not_shut_out_later_data(recorded, tmp_path, caplog):
    site, first = Site(tmp_path, **KEYS), slopes.between(recorded, 0, 900)
    write_miniseed(first + slopes.shifted(first, 20_000 * DAY_NS), tmp_path / "first.mseed")
    write_miniseed(slopes.between(recorded, 900, 1800), tmp_path / "second.mseed")
    for name in ("first.mseed", "second.mseed"):
        replay_files(site.config, [tmp_path / name])
    assert [row["time"] for row in site.rows("XX.BASE")] == [
        slopes.at(300 * n) for n in range(1, 7)
    ]
    assert "lie in the future" in caplog.text


@pytest.mark.parametrize(
    ("stations", "cause"),
    [
        ({"XX.OTHER": {}}, "no samples of the stations in the config .* have XX.BASE, XX.CREST"),
        ({"XX.BASE": {"channels": "HH?"}}, 'XX.BASE: no window: BH. does not match channels "HH'),
    ],
)
def test_files_that_give_nothing_are_an_error_with_its_cause(sds, tmp_path, stations, cause):
    with pytest.raises(InputError, match=cause):
        replay_files(Site(tmp_path, stations=stations).config, [sds], (None, slopes.at_ns(1800)))


def test_a_slope_that_is_named_as_a_reference_is_still_watched(sds, tmp_path):
    swapped = {"XX.BASE": {"reference": "XX.CREST"}, "XX.CREST": {}}
    site = Site(tmp_path, **KEYS | {"stations": swapped})
    replay_files(site.config, [sds])
    assert site.status()["stations"]["XX.CREST"]["condition"] == "critical"
