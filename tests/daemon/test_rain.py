"""Each millimetre goes to exactly one window, however the gauge reports it."""

import json
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slopewatch.config.gauges import GaugeSettings, RainSettings
from slopewatch.model.records import Packet
from slopewatch.pipeline.gauges.weather import describe_file, open_gauge
from slopewatch.pipeline.log import RateLimitedLog
from slopewatch.storage.journal.writer import Journal
from tests.support.slopes import START_NS, at, at_ns


@pytest.fixture
def journal(tmp_path):
    with Journal(tmp_path) as opened:
        yield opened


def gauge(journal=None, **keys):
    return open_gauge("XX.A", "rain", RainSettings(**keys), journal, RateLimitedLog())


def tell(one, *readings):
    for minute, value in readings:
        one.add_message(json.dumps({one.key: value, "time": at(60 * minute)}).encode(), False)


def rain(one, *minutes):
    """The rain of the windows that end at all but the first of these times."""
    amounts_mm = []
    for before, end in pairwise(minutes):
        amounts_mm.append(one.between(at_ns(60 * before), at_ns(60 * end)))
        one.settle()
    return amounts_mm


def test_a_gap_in_the_windows_loses_no_rain_and_a_repeat_adds_none():
    one = gauge(topic="t")
    tell(one, (10, 0.2), (20, 0.4), (20, 0.4), (30, 0), (40, 1.5), (50, 2))
    assert rain(one, 0, 5, 10, 15, 20, 60) == [None, 0.2, 0, 0.4, 3.5]


@pytest.mark.parametrize(
    ("totals", "amounts"),
    [
        ([50, 51, 51, 53.5], [1, 0, 2.5]),
        ([50, 51, 0.4, 1], [1, 0.4, 0.6]),  # a reset
        ([50, 49.9, 50, 50.2], [0, 0, 0.2]),  # a weighing gauge's noise
        ([50, 0, 50.2, 50.4], [0, 0.2, 0.2]),  # a dropout
        ([50, 5000, 5001, 5001], [None, 1, 0]),  # another counter
    ],
)
def test_a_counter_gives_its_rises(totals, amounts):
    one = gauge(topic="t", reports="counter")
    tell(one, *zip(range(0, 40, 10), totals, strict=True))
    assert rain(one, 0, 10, 20, 30) == amounts


def test_a_file_of_single_tips(tmp_path):
    (path := tmp_path / "tips.csv").write_text("\n".join(["time", *map(at, (61, 61, 290, 1000))]))
    assert rain(gauge(file=path, reports="tips", scale=0.2), 0, 5, 10, 20) == [0.6, 0, 0.2]


def test_a_late_report_goes_to_the_next_window_unless_it_is_days_late(caplog):
    one, week = gauge(topic="t"), 7 * 1440
    tell(one, (10, 0), (30, 0))
    assert rain(one, 0, 30) == [0]
    tell(one, (20, 3), (40, 1))
    assert rain(one, 30, 40, 50) == [4, 0]
    tell(one, (week - 10, 0), (week, 0), (week + 10, 0))
    assert rain(one, 50, week, week + 10) == [0, 0]
    tell(one, (60, 25), (week + 20, 0))
    assert rain(one, week + 10, week + 20) == [0]
    assert "25 mm that fell from" in caplog.text


def test_a_silent_gauge_is_unknown_unless_it_only_ever_reports_rain():
    regular, by_event = gauge(topic="t"), gauge(topic="t")
    tell(regular, (10, 0), (20, 0), (30, 0))
    tell(by_event, (10, 0.2), (12, 0.2), (13, 0.2), (30, 0.2))
    ends = (0, 30, 200, 220, 29 * 1440, 31 * 1440)
    assert rain(regular, *ends) == [0, 0, None, None, None]
    assert rain(by_event, *ends) == [0.8, 0, 0, 0, None]


@settings(max_examples=20)
@given(
    tips=st.lists(st.sampled_from([0, 0, 0, 1, 2]), min_size=120, max_size=120),
    cuts=st.sets(st.integers(1, 119), max_size=4),
    is_counter=st.booleans(),
)
def test_restarts_with_samples_sent_twice_keep_every_tip(tmp_path_factory, tips, cuts, is_counter):
    """A channel has a sample every 10 s, and each window is a minute after the last."""
    tips[0] = 0
    samples = np.cumsum(tips) if is_counter else np.array(tips)
    keys = {"channel": "VRR", "scale": 0.5, "reports": "counter" if is_counter else "tips"}
    amounts_mm, first = [], 0
    with Journal(tmp_path_factory.mktemp("rain"), durable=False) as journal:
        for last in (*sorted(cuts), 120):
            one, again = gauge(journal, **keys), max(first - 3, 0)
            one.add_packet(Packet("XX.A", "VRR", at_ns(10 * again), 0.1, samples[again:last]))
            amounts_mm += rain(one, *range(first // 6, last // 6 + 1))
            one.save(journal, at_ns(last // 6 * 60))
            journal.commit()
            first = last
    expected_mm = 0.5 * np.reshape(tips, (20, 6)).sum(axis=1)
    assert [amount or 0 for amount in amounts_mm] == expected_mm.tolist()


def test_a_driver_holds_its_level_until_it_has_missed_two_reports(journal):
    level = open_gauge("XX.A", "level_m", GaugeSettings(topic="t"), journal, RateLimitedLog())
    tell(level, (0, 3.5), (1440, 3.6), (2880, 3.9))
    days = (-0.1, 0.5, 1, 4.4, 4.6)
    assert [level.at(at_ns(86400 * day)) for day in days] == [None, 3.5, 3.6, 3.9, None]


def test_readings_in_another_unit_are_not_carried_over(journal):
    before = gauge(journal, channel="VRR", reports="counter")
    before.add_packet(Packet("XX.A", "VRR", START_NS, 1 / 60, np.array([10, 10, 12])))
    assert rain(before, 0, 3) == [2]
    before.save(journal, None)
    journal.commit()
    after = gauge(journal, channel="VRR", reports="counter", scale=0.1)
    after.add_packet(Packet("XX.A", "VRR", at_ns(180), 1 / 60, np.array([12, 12, 22])))
    assert rain(after, 3, 6) == [1]


def test_check_points_out_a_running_total_that_is_read_as_amounts(tmp_path):
    def advice(amounts_mm, **keys):
        rows = (f"{at(3600 * hour)},{mm}" for hour, mm in enumerate(amounts_mm))
        (path := tmp_path / "rain.csv").write_text("\n".join(["time,rain_mm", *rows]))
        return "reports: counter" in describe_file("XX.A", "rain", RainSettings(file=path, **keys))

    assert advice(range(400, 408))
    assert not advice(range(400, 408), reports="counter")
    assert not advice([0, 1, 2, 3, 4, 0])
