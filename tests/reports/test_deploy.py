"""What can be checked of deploy/ without Docker."""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import yaml

from slopewatch.config.loading import load_config
from slopewatch.reports.grafana.provisioning import OLDEST_GRAFANA

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
SERVICES = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]


def test_versions_are_pinned_and_ports_are_on_loopback():
    images = [service["image"] for service in SERVICES.values() if "build" not in service]
    images += re.findall(r"^FROM (\S+)", (DEPLOY / "Dockerfile").read_text(), re.M)
    assert len(images) == 5
    assert all(re.search(r":\d+\.\d+\.\d+", image) for image in images)
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert len(ports) == 4
    assert all(port.startswith("127.0.0.1:") for port in ports)


def test_every_password_must_be_given_and_make_env_gives_each_its_own(tmp_path):
    required = {
        re.fullmatch(r"\$\{(\w+):\?.*\}", value)[1]
        for service in SERVICES.values()
        for key, value in service.get("environment", {}).items()
        if "PASSWORD" in key
    }
    script = shutil.copy(DEPLOY / "make-env", tmp_path)
    subprocess.run([script], check=True, capture_output=True)
    made = (tmp_path / ".env").read_text()
    passwords = dict(line.split("=") for line in made.splitlines())
    assert passwords.keys() == required
    assert len({value for value in passwords.values() if len(value) == 32}) == len(required)
    assert (tmp_path / ".env").stat().st_mode & 0o077 == 0
    assert subprocess.run([script], capture_output=True).returncode == 1
    assert (tmp_path / ".env").read_text() == made


def test_the_config_fits_the_services(monkeypatch):
    for name, value in SERVICES["slopewatch"]["environment"].items():
        monkeypatch.setenv(name, value)
    config = load_config(DEPLOY / "config" / "slopewatch.yaml")
    influxdb, mqtt = (SERVICES[name]["environment"] for name in ("influxdb", config.mqtt.host))
    assert config.influxdb.bucket == influxdb["INFLUXDB_DB"]
    assert config.influxdb.username == influxdb["INFLUXDB_USER"]
    assert config.influxdb.password.get_secret_value() == influxdb["INFLUXDB_USER_PASSWORD"]
    assert config.mqtt.password.get_secret_value() == mqtt["MQTT_PASSWORD"]
    grafana = SERVICES["grafana"]["environment"]
    assert grafana["INFLUXDB_USER"] == influxdb["INFLUXDB_READ_USER"]
    assert grafana["INFLUXDB_PASSWORD"] == influxdb["INFLUXDB_READ_USER_PASSWORD"]
    assert f"journal:{config.data_dir}" in SERVICES["slopewatch"]["volumes"]


def copy_as_docker_would(target):
    """Carry out the build stage's COPY lines, on what the ignore file lets into the context."""
    everything, *rules = (DEPLOY / "Dockerfile.dockerignore").read_text().split()
    let_in = {rule[1:] for rule in rules if rule.startswith("!")}
    left_out = [rule.removeprefix("**/") for rule in rules if not rule.startswith("!")]
    assert everything == "*"
    for line in re.findall(r"^COPY (?!--from)(.*)", (DEPLOY / "Dockerfile").read_text(), re.M):
        *names, place = line.split()
        assert set(names) <= let_in
        (folder := target / place.lstrip("/")).mkdir(parents=True, exist_ok=True)
        for source in (ROOT / name for name in names):
            if source.is_dir():
                ignore = shutil.ignore_patterns(*left_out)
                shutil.copytree(source, folder, ignore=ignore, dirs_exist_ok=True)
            else:
                shutil.copy(source, folder)


def test_the_wheel_builds_and_runs_from_exactly_the_images_context(tmp_path):
    copy_as_docker_would(tmp_path)
    source, installed = tmp_path / "source", tmp_path / "installed"
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel"]
    subprocess.run(build, cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next((source / "dist").iterdir())) as wheel:
        wheel.extractall(installed)
        packed = set(wheel.namelist())
    files = (path for path in (source / "slopewatch").rglob("*") if path.is_file())
    assert {str(path.relative_to(source)) for path in files} <= packed

    def run(*arguments):
        # The development install would fill in whatever the wheel lacks, so -S leaves it out.
        paths = [installed, *(path for path in sys.path if path.endswith("site-packages"))]
        environment = {"PYTHONPATH": os.pathsep.join(map(str, paths))}
        command = [sys.executable, "-S", "-m", "slopewatch", *arguments]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    assert run("init", "--systemd") == (ROOT / "systemd" / "slopewatch.service").read_text()
    mounts = {"/config/slopewatch.yaml": DEPLOY / "config/slopewatch.yaml", "/provisioning": "out"}
    run(*(mounts.get(word, word) for word in SERVICES["dashboards"]["command"]))
    home = SERVICES["grafana"]["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"]
    assert (tmp_path / "out" / home.removeprefix("/etc/grafana/provisioning/")).exists()


def test_composes_grafana_is_new_enough():
    used = SERVICES["grafana"]["image"].partition(":")[2]
    assert [*map(int, used.split("."))] >= [*map(int, OLDEST_GRAFANA.split("."))]
    assert (
        f"Grafana {OLDEST_GRAFANA} or newer" in (ROOT / "docs/operator/dashboards.md").read_text()
    )


def test_the_unit_loads_the_driver_of_each_usb_port_that_it_allows():
    """systemd drops a DeviceAllow= group that is not in /proc/devices when the service starts."""
    unit = (ROOT / "systemd" / "slopewatch.service").read_text()

    def values(key):
        return " ".join(re.findall(f"^{key}=(.*)", unit, re.M)).split()

    for group, module in {"char-ttyUSB": "usbserial", "char-ttyACM": "cdc_acm"}.items():
        assert group in values("DeviceAllow")
        assert f"modprobe@{module}.service" in set(values("Wants")) & set(values("After"))
