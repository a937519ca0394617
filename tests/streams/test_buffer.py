"""Which windows come out, and when."""

import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slopewatch.acquisition.buffer.alignment import align
from slopewatch.acquisition.buffer.channel import ChannelBuffer
from slopewatch.acquisition.buffer.spool import Spool
from slopewatch.model.times import SECOND_NS
from tests.streams.ground import (
    START_NS,
    Station,
    assert_identical,
    chopped,
    config_of,
    error_of,
    holes_of,
    part,
    shifted,
    trace,
    traces,
    windows_of,
)


def test_a_window_comes_out_with_its_last_sample():
    station = Station().feed([*traces(stop_s=59.99), *traces(start_s=59.99, stop_s=60)[:2]])
    assert not station.windows
    assert list(station.feed([trace("HHE", 59.99, 60)]).windows) == [60]


def test_duplicates_and_reordering_change_nothing():
    packets = chopped(traces())
    random = np.random.default_rng(0)
    arrivals = np.tile(np.arange(len(packets)), 2) + random.uniform(0, 20, 2 * len(packets))
    disordered = [packets[index % len(packets)] for index in np.argsort(arrivals)]
    assert_identical(windows_of(disordered), windows_of(packets))


def test_a_hole_is_waited_for_as_long_as_reorder_s():
    late = trace("HHN", 50, 52)
    rest = [trace("HHZ", 0, 79), trace("HHN", 0, 50), trace("HHN", 52, 79), trace("HHE", 0, 79)]
    patient, impatient = (Station().feed(chopped(rest)) for _ in range(2))
    assert not patient.windows
    assert patient.buffer.resume_ns() == START_NS + 50 * SECOND_NS
    assert holes_of(patient.feed([late]).windows[60], 1) == []
    assert holes_of(impatient.feed(traces(start_s=79, stop_s=80)).windows[60], 1) == [(50, 52)]


@given(
    rate_hz=st.sampled_from([20.0, 40.000016, 100.0, 99.97, 128.0]),
    lags=st.lists(st.integers(0, 9999), min_size=3, max_size=3),
    seed=st.integers(0, 2**32),
)
@settings(max_examples=40)
def test_windows_do_not_depend_on_how_samples_are_packed(rate_hz, lags, seed):
    random = np.random.default_rng(seed)
    whole = []
    for component, lag in zip("ZNE", lags, strict=True):
        packet = trace("HH" + component, lag / 1e6, 130, rate_hz)
        hole = int(random.integers(1, len(packet.samples) - 50))
        whole += [part(packet, 0, hole), part(packet, hole + int(random.integers(40)), None)]
    pieces = []
    for packet in whole:
        edges = np.unique([0, *random.integers(len(packet.samples), size=30), len(packet.samples)])
        for first, stop in zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True):
            pieces.append(part(packet, first, stop + int(random.choice([0, 0, 25]))))
    pieces += pieces[::7]
    random.shuffle(pieces)
    config = config_of(reorder_s=3600)
    expected = Station(config).feed(whole).give_up().windows
    assert len(expected) == 5
    assert_identical(Station(config).feed(pieces).give_up().windows, expected)


def test_a_backlog_that_comes_channel_by_channel_waits_on_disk(tmp_path):
    whole = traces("BH", stop_s=3 * 3600, rate_hz=40.0)
    station = Station(spool=Spool(tmp_path))
    tracemalloc.start()
    for packet in whole[:2]:
        station.feed(replace(p, samples=p.samples.copy()) for p in chopped([packet], 400))
    held_bytes, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held_bytes < 0.2 * 2 * whole[0].samples.nbytes
    assert not station.windows
    station.feed([*chopped(whole[:1], 400), *chopped(whole[2:], 400)])
    assert station.buffer.received_ns() == {p.channel: 3 * 3600 * SECOND_NS for p in whole}
    assert_identical(station.windows, windows_of(chopped(whole, 400)))
    assert not list(tmp_path.iterdir())


def test_a_backlog_with_no_disk_is_asked_for_again(tmp_path):
    station = Station(spool=Spool(tmp_path / "missing"))
    station.feed(chopped(traces("BH", stop_s=1800, rate_hz=20.0)[:2], 2000))
    station.feed([trace("BHE", 0, 1800, 20.0)])
    assert "could not wait on disk" in next(iter(station.buffer.ignored))
    assert station.buffer.resume_ns() == START_NS + 1100 * SECOND_NS


def test_a_dead_channel_holds_up_windows_only_until_it_is_given_up():
    station = Station().feed(chopped([trace("HHZ"), trace("HHN"), trace("HHE", 0, 70)]))
    assert list(station.windows) == [60]
    assert list(station.give_up(before_s=170).windows) == [60, 90, 120, 150]
    assert holes_of(station.windows[150], 2) == [(90, 150)]
    assert error_of(station.windows[150]) < 1e-5


def test_a_whole_first_window_counts_as_whole_at_any_rate():
    config = config_of(analysis={"min_coverage": 1})
    assert min(Station(config).feed(traces(rate_hz=100.001)).windows) == 60


def test_an_outage_makes_no_empty_windows():
    windows = windows_of(chopped([*traces(stop_s=90), *traces(start_s=86400, stop_s=86460)]))
    assert list(windows) == [60, 90, 120, 86430, 86460]


@pytest.mark.parametrize("rate_hz", [100.0, 99.97])
def test_a_later_run_goes_on_from_the_tail(rate_hz):
    packets = chopped([trace("HH" + c, 0.002 * i, 181, rate_hz) for i, c in enumerate("ZNE")])
    first = Station().feed(packets[:130])
    second = Station(measured_ns=START_NS + max(first.windows) * SECOND_NS)
    second.feed([*first.buffer.tail(), *packets[120:]])
    assert_identical(first.windows | second.windows, windows_of(packets))


def test_a_clock_that_is_stuck_does_not_fill_the_buffer():
    station = Station().feed(shifted(trace("HHZ", s, s + 1), -s) for s in range(100))
    assert len(station.buffer.tail()) == 4


@pytest.mark.parametrize(
    ("packet", "cause"),
    [
        (trace("LHZ", rate_hz=1.0), "the sample rate of 1 Hz is too low (10 to 5000 Hz are taken)"),
        (
            trace("GHZ", 0, 1, 8000.0),
            "the sample rate of 8000 Hz is too high (10 to 5000 Hz are taken)",
        ),
        (
            trace("HDF", signal=np.sin),
            "the code HDF tells no direction, and `components` does not name it",
        ),
    ],
)
def test_other_channels_are_counted_with_their_cause(packet, cause):
    station = Station().feed([packet, *traces()])
    assert station.buffer.ignored == {cause: 1}
    assert error_of(station.windows[60]) < 1e-5


def test_two_sensors_need_a_choice():
    packets = chopped([*traces(), *traces("HN", signal=np.zeros_like)])
    station = Station().feed(packets).give_up()
    assert not station.windows
    assert "(XX.CREST HH?, XX.CREST HN?); choose one with `channels`" in station.buffer.ambiguity
    assert error_of(windows_of(packets, channels="HH?")[120]) < 1e-5


def test_a_new_rate_under_new_codes_takes_over():
    old, new = traces(stop_s=100), traces("BH", start_s=110, stop_s=240, rate_hz=40.0)
    station = Station().feed(chopped([*old, *new])).give_up(before_s=170)
    found = {end_s: (w.channels[0], w.sample_rate_hz) for end_s, w in station.windows.items()}
    assert found == {
        **dict.fromkeys([60, 90, 120, 150], ("HHZ", 100)),
        **dict.fromkeys([180, 210, 240], ("BHZ", 40)),
    }
    assert max(map(error_of, station.windows.values())) < 1e-5


def test_new_codes_take_over_from_the_tail_of_an_earlier_run():
    first = Station().feed(chopped(traces(stop_s=100)))
    second = Station(measured_ns=START_NS + 90 * SECOND_NS).feed(first.buffer.tail())
    second.feed(chopped(traces("BH", start_s=300, stop_s=420, rate_hz=40.0))).give_up(170)
    assert second.buffer.ambiguity is None
    assert second.windows[420].channels == ("BHZ", "BHN", "BHE")


def test_horizontals_that_are_renamed_take_over():
    renamed = [trace("HH" + c, 100, 300, signal=np.sin) for c in "12"]
    packets = chopped([trace("HHZ", 0, 300), *traces(stop_s=100)[1:], *renamed])
    station = Station().feed(packets).give_up(170)
    assert station.windows[300].channels == ("HHZ", "HH1", "HH2")
    assert not np.isnan(station.windows[300].samples).any()


def test_a_second_sensor_never_stands_in_for_a_dead_one():
    other = [replace(p, station="XX.CREST.10") for p in traces(stop_s=400, signal=np.zeros_like)]
    station = Station().feed(chopped([*traces(), *other])).give_up()
    assert list(station.windows) == [60, 90, 120, 150, 180, 210]
    assert max(map(error_of, station.windows.values())) < 1e-5


@pytest.mark.parametrize(("rate_hz", "jitter_s"), [(100.0, 0), (100.0, 1e-3), (99.97, 0)])
def test_a_window_is_the_same_once_it_is_sent_to_a_worker(rate_hz, jitter_s):
    random, station = np.random.default_rng(0), Station()
    packets = [shifted(p, random.uniform(0, jitter_s)) for p in chopped(traces(rate_hz=rate_hz))]
    packets[5] = replace(packets[5], samples=packets[5].samples.astype(np.float32))
    for packet in packets[:9] + packets[10:] + [part(packets[3], 50, 200)]:
        station.buffer.add(packet)
    station.buffer.give_up_before(2**62)
    raw = station.buffer.next_window()
    sent = pickle.loads(pickle.dumps(raw))
    assert np.array_equal(align(sent).samples, align(raw).samples, equal_nan=True)
    if rate_hz == 100 and not jitter_s:
        assert 4 * sum(map(len, sent.packets)) < sum(map(len, raw.packets))


@pytest.mark.parametrize("step", [100, 2**20, 2**31 - 1])
def test_compacted_samples_come_back_exactly_and_still_show_a_duplicate(step):
    samples = np.random.default_rng(0).integers(-step, step, 60_000).cumsum().astype(np.int32)
    packets = chopped([replace(trace("HHZ", 0, 600), samples=samples)])
    buffer = ChannelBuffer("HHZ", Spool(), 10**12)
    for packet in [*packets, packets[3]]:
        buffer.add(packet)
    held = buffer.packets(START_NS, START_NS + 600 * SECOND_NS)
    assert len(held) < 0.6 * len(packets)
    assert buffer.held_ns == 600 * SECOND_NS
    assert np.array_equal(np.concatenate([packet.samples for packet in held]), samples)
