"""One run of the demo, into a real InfluxDB and a real broker, for all the tests that read it."""

import fcntl
import json
import shutil
from dataclasses import dataclass
from pathlib import Path

from tests.support.daemon import slopewatch
from tests.support.servers import Influxd, Mosquitto
from tests.support.waiting import wait_for

DATABASE = "demo"


@dataclass
class DemoRun:
    config_path: Path
    report_path: Path
    stdout: str
    mqtt: list  # topic, payload and QoS of all that a subscriber got
    influxd: Influxd
    database: str = DATABASE


def copy_of_demo(shared, own):
    """The test process that asks first runs it. Each gets a copy, with influxd not started."""
    shared.mkdir(exist_ok=True)
    with (shared / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (shared / "told.json").exists():
            _run(shared)
    shutil.copytree(shared, own, dirs_exist_ok=True)
    return DemoRun(
        config_path=own / "results" / "slopewatch.yaml",
        report_path=own / "results" / "report.html",
        influxd=Influxd(own / "influxd"),
        **json.loads((own / "told.json").read_text()),
    )


def _run(folder):
    with (
        Influxd(folder / "influxd") as influxd,
        Mosquitto(folder / "mosquitto") as broker,
        broker.subscriber() as subscriber,
    ):
        sections = {"influxdb": influxd.create(DATABASE), "mqtt": broker.section}
        overrides = [f"--set={name}={json.dumps(keys)}" for name, keys in sections.items()]
        stdout = slopewatch("demo", "--out", folder / "results", *overrides, env={}).stdout
        wait_for(lambda: "offline" in subscriber.payloads("+/daemons/+/status"), "the farewell")
        mqtt = [(m.topic, m.payload.decode(), m.qos) for m in subscriber.messages]
        influxd.stop()
    (folder / "told.json").write_text(json.dumps({"stdout": stdout, "mqtt": mqtt}))
