"""What a new user types first."""

import json
import re
import subprocess
import sys

import pytest

from slopewatch import __version__
from slopewatch.config.loading import load_config
from tests.support import slopes
from tests.support.daemon import Site, slopewatch
from tests.support.seedlink import served
from tests.support.waiting import free_port

FIXED = (
    "demo init check run status replay export alerts analyze backtest report dashboards simulate"
)


def test_help_lists_every_command_and_loads_no_numerics():
    command = [sys.executable, "-X", "importtime", "-m", "slopewatch", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert {*FIXED.split(), "events", "array", "invert"} <= set(done.stdout.split())
    assert not re.findall(r"\| +(numpy|pydantic|aiohttp)$", done.stderr, re.MULTILINE)
    assert slopewatch("--version").stdout == f"slopewatch {__version__}\n"


def test_init_writes_a_config_that_loads_and_never_overwrites(tmp_path):
    slopewatch("init", cwd=tmp_path, env={})
    path = tmp_path / "slopewatch.yaml"
    assert load_config(path).stations["XX.CREST"].reference == "XX.BASE"
    path.write_text(text := re.sub(r"(?m)^# (\w+:|  )", r"\1", path.read_text()))
    config = load_config(path, secrets=False)
    assert (config.influxdb.bucket, config.mqtt.port, len(config.notify)) == ("slopewatch", 1883, 2)
    assert "exists already" in slopewatch("init", path, status=2).stderr
    assert path.read_text() == text


def test_check_tries_every_connection(seedlink, influxd, mosquitto, tmp_path):
    seedlink.publish(served(slopes.packets(10)))
    site = Site(
        tmp_path,
        stations=slopes.STATIONS,
        sources=[seedlink.source(protocol=3), seedlink.source(protocol=4)],
        influxdb=influxd.create("checked"),
        mqtt=mosquitto.section,
        http={"port": free_port()},
    )
    told = slopewatch("check", site.path, env={}).stdout
    assert (told.count("\nok "), told.count("has every station")) == (12, 2)
    assert not site.config.data_dir.exists()

    site.configure(
        stations={"XX.CRST": {"stationxml": "none.xml"}},
        influxdb={"url": influxd.url, "bucket": "unmade"},
        mqtt={"host": "127.0.0.1", "port": free_port()},
    )
    checks = json.loads(slopewatch("check", site.path, "--json", status=1).stdout)
    failed = [check["detail"] for check in checks if not check["passed"]]
    causes = [
        "none.xml",
        "nearest is XX.CREST",
        "nearest is XX.CREST",
        "CREATE DATABASE",
        "refused",
    ]
    assert all(cause in detail for cause, detail in zip(causes, failed, strict=True))


def test_bad_input_is_status_2_with_a_sentence(tmp_path):
    site = Site(tmp_path, stations=slopes.STATIONS)
    for arguments, cause in [
        (["run", site.path], "sources: `run` needs one"),
        (["export", site.path], "no journal"),
        (["replay", site.path, tmp_path / "nothing"], "nothing"),
        (["replay", site.path, tmp_path, "--start", "soon"], "'soon' is not a time"),
        (["check", site.path, "--set", "analysis.step=1"], "nearest valid key is step_s"),
    ]:
        done = slopewatch(*arguments, status=2)
        assert (cause in done.stderr, done.stdout) == (True, ""), done.stderr


def test_what_simulate_writes_replays_to_its_stated_truth(tmp_path):
    story = ["--healthy-h=0.5", "--damaged-h=0.5", "--drop-percent=10", "--turn-deg=-70"]
    config = tmp_path / "my slope" / "slopewatch.yaml"
    next_step = slopewatch("simulate", config.parent, *story).stdout.splitlines()[-2]
    subprocess.run(f"{next_step} --set workers=1", shell=True, check=True)
    rows = json.loads(slopewatch("export", config, "--json", "--modes").stdout)
    assert [rows[0]["frequency_hz"], rows[-1]["frequency_hz"]] == pytest.approx(
        [3.2, 2.88], rel=0.02
    )
    assert [rows[0]["strike_deg"], rows[-1]["strike_deg"]] == pytest.approx([60, 170], abs=3)
    assert "not an empty folder" in slopewatch("simulate", tmp_path, status=2).stderr
