import time

import numpy as np
import pytest

from slopewatch.config.gauges import TemperatureSettings
from slopewatch.model.errors import InputError
from slopewatch.model.records import Packet
from slopewatch.pipeline.gauges.gauge import Thermometer
from slopewatch.pipeline.log import RateLimitedLog
from slopewatch.storage.journal.writer import Journal
from tests.support.slopes import START_NS, at, at_ns


@pytest.fixture
def journal(tmp_path):
    with Journal(tmp_path) as opened:
        yield opened


def thermometer(journal, **keys):
    return Thermometer(
        "XX.A", "temperature", TemperatureSettings(**keys), journal, RateLimitedLog()
    )


def test_counts_are_scaled_go_stale_and_outlast_a_restart(journal):
    keys = {"channel": "LKO", "scale": 0.01, "offset_c": -10}
    before = thermometer(journal, **keys)
    before.add_packet(Packet("XX.A", "LKO", START_NS, 0.1, np.arange(0, 6000, 100)))
    before.save(journal, None)
    journal.commit()
    for one in (before, thermometer(journal, **keys)):
        assert [one.at(at_ns(s)) for s in (0, 1, 60, 130, 3 * 3600, 4 * 3600)] == [
            None,
            -10,
            -10,
            2,
            44,
            None,
        ]


def test_a_failed_sensor_gives_no_reading(journal, caplog):
    one = thermometer(journal, channel="LKO")
    one.add_packet(Packet("XX.A", "LKO", START_NS, 1 / 60, np.array([np.nan, -127, 85, 9999])))
    assert one.at(at_ns(600)) is None
    assert "check the sensor, scale and offset_c" in caplog.text


def test_a_bare_number_is_for_now_unless_it_was_retained(journal):
    one = thermometer(journal, topic="t")
    one.add_message(b"4.5", True)
    assert one.at(time.time_ns()) is None
    one.add_message(b"5.5", False)
    assert one.at(time.time_ns()) == 5.5


@pytest.mark.parametrize(
    "payload",
    [
        b"",
        b"\xff",
        b"true",
        b"null",
        b"[1]",
        b"{}",
        b"[" * 100_000,
        b'{"temperature_c": 1, "time": 1e18}',
        b'{"temperature_c": 1, "time": "noon"}',
    ],
    ids=lambda payload: repr(payload[:40]),
)
def test_other_payloads_are_told_and_not_believed(journal, caplog, payload):
    one = thermometer(journal, topic="t")
    one.add_message(payload, False)
    assert one.at(time.time_ns()) is None
    assert "should carry a number" in caplog.text


def test_a_file_is_read_again_when_it_grows_and_may_come_late(journal, tmp_path, caplog):
    one = thermometer(journal, file=(path := tmp_path / "air.csv"))
    assert one.at(at_ns(0)) is None
    assert "air.csv" in caplog.text
    path.write_text(f"time,temperature_c\n{at(0)},1.5\n")
    assert one.at(at_ns(4000)) == 1.5
    path.write_text(f"{path.read_text()}{at(3600)},2.5\n")
    assert one.at(at_ns(4000)) == 2.5


def test_a_file_that_is_wrong_is_refused_at_the_start(journal, tmp_path):
    (path := tmp_path / "air.csv").write_text("time,wind\n2026-01-01,3\n")
    with pytest.raises(InputError, match="temperature_c"):
        thermometer(journal, file=path)


def test_a_channel_that_never_comes_is_named(journal, caplog):
    assert thermometer(journal, channel="LK0").at(at_ns(600)) is None
    assert f"LK0 has no reading near {at(600)}" in caplog.text
