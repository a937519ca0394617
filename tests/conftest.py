import contextlib
import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.support import daemon
from tests.support.demo import copy_of_demo
from tests.support.forks import ForkServer
from tests.support.measuring import share_measurements
from tests.support.seedlink import SeedLink
from tests.support.servers import Influxd, Mosquitto

settings.register_profile(
    "repeatable", derandomize=True, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("repeatable")


def pytest_collection_finish():
    gc.freeze()  # the modules and the tests stay, so no collection need visit them again
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def shared_folder(tmp_path_factory, worker_id):
    """A folder that all the test processes of this run see."""
    base = tmp_path_factory.getbasetemp()
    return base if worker_id == "master" else base.parent


@pytest.fixture(scope="session", autouse=True)
def _each_window_is_measured_once(shared_folder):
    """For pipelines in this process. A test that imports `measure` itself gets the plain one."""
    with pytest.MonkeyPatch.context() as patch:
        share_measurements(shared_folder / "measured", patch.setattr)
        yield


@pytest.fixture(scope="session", autouse=True)
def _commands_are_forked(shared_folder):
    with contextlib.closing(ForkServer(shared_folder / "measured")) as daemon.fork_server:
        yield


@pytest.fixture(scope="session")
def field_data():
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("SLOPEWATCH_FIELD_DATA", default))
    if not (folder / "thorndon").is_dir():
        pytest.skip(f"no field recordings in {folder}; set SLOPEWATCH_FIELD_DATA")
    return folder


@pytest.fixture(scope="session")
def influxd(tmp_path_factory):
    """Shared: make a database of your own in it, and never stop it."""
    with Influxd(tmp_path_factory.mktemp("influxd")) as server:
        yield server


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path / "mosquitto") as server:
        yield server


@pytest.fixture
def seedlink():
    with SeedLink() as server:
        yield server


@pytest.fixture(scope="session")
def demo_run(tmp_path_factory, shared_folder):
    run = copy_of_demo(shared_folder / "shared-demo", tmp_path_factory.mktemp("demo"))
    with run.influxd:
        yield run


@pytest.fixture
def titles(monkeypatch):
    """A station report's panels by title. They are built but not rendered, which costs the most."""
    from slopewatch.reports.page import Chart
    from slopewatch.reports.station import details, response

    found = {}

    def chart(figure, caption):
        found.update({a.get_title(side): a for a in figure.axes for side in ("left", "center")})
        return Chart(b"", 1, 1, caption)

    for module in (details, response):
        monkeypatch.setattr(module, "chart", chart)
    return found
