"""Stations with a vertical only, and stations that must never be taken for one."""

import asyncio
import itertools
import threading
import time
from unittest import mock

import numpy as np
import pytest

from slopewatch.alerts.detectors.health import is_sound
from slopewatch.daemon.checks import run_checks
from slopewatch.model.records import Packet
from slopewatch.model.serialization import to_json
from slopewatch.pipeline.intake import Intake
from slopewatch.pipeline.log import RateLimitedLog
from slopewatch.simulation.records import write_miniseed
from slopewatch.storage.journal.writer import Journal
from slopewatch.storage.series import stored_windows
from tests.serial.ports import Cable
from tests.streams.ground import Station, chopped, config_of, error_of, trace, traces
from tests.support import slopes
from tests.support.commands import run
from tests.support.daemon import Site
from tests.support.seedlink import served

RATE_HZ, SD_COUNTS = 20.0, 1000
WHITE_DB = 10 * np.log10(2 * SD_COUNTS**2 / RATE_HZ)
ANALYSIS = slopes.ANALYSIS | {"step_s": 300}


def noise(station, components, start_s=0, stop_s=900, factor=1):
    """White noise that is the same at every station, times a factor."""
    rows = np.random.default_rng(0).normal(0, SD_COUNTS, (round(stop_s * RATE_HZ), 3)).T
    counts = dict(zip("ZNE", factor * np.rint(rows).astype(np.int32), strict=True))
    whole = [Packet(station, f"BH{c}", slopes.START_NS, RATE_HZ, counts[c]) for c in components]
    return slopes.between(whole, start_s, stop_s)


def saved(path, packets):
    write_miniseed(packets, path)
    return path


def replay(site, packets):
    ran = run("replay", site.path, saved(site.folder / "next.mseed", packets))
    assert ran.status == 0, ran.err
    (site.folder / "next.mseed").unlink()


def windows(site, name):
    with site.journal() as journal:
        return list(stored_windows(journal, name, curves=True))


def channels_by_end(station):
    return {end_s: window.channels for end_s, window in station.windows.items()}


def test_a_vertical_waits_once_for_horizontals_and_loses_nothing():
    station = Station().feed(chopped([trace("EHZ", 0, 100)]))
    assert not station.windows
    station.give_up(before_s=100).feed(chopped([trace("EHZ", 100, 180)]))
    assert channels_by_end(station) == dict.fromkeys([60, 90, 120, 150, 180], ("EHZ",))
    assert max(map(error_of, station.windows.values())) < 1e-5


def test_horizontals_that_appear_take_over_however_far_ahead_they_are_read():
    later = [trace("HHZ", 100, 300), *traces(start_s=200, stop_s=300)[1:]]
    live, ahead = (Station().feed([trace("HHZ", 0, 100)]).give_up(100) for _ in range(2))
    live.feed(chopped(later))
    ahead.feed(later[::-1])
    expected = dict.fromkeys([60, 90, 120, 150, 180], ("HHZ",))
    expected |= dict.fromkeys([210, 240, 270, 300], ("HHZ", "HHN", "HHE"))
    assert channels_by_end(live) == channels_by_end(ahead) == expected


def test_a_shake_4d_uses_its_three_components_unless_the_geophone_is_named():
    packets = [trace("EHZ"), *traces("EN")]
    plain, named = (Station(config_of(**keys)) for keys in ({}, {"channels": "EH?"}))
    assert plain.feed(packets).give_up().windows[120].channels == ("ENZ", "ENN", "ENE")
    assert named.feed(packets).give_up().windows[120].channels == ("EHZ",)


def test_two_verticals_need_a_choice_and_a_renamed_one_takes_over():
    both = Station().feed(chopped([trace("EHZ"), trace("HHZ")])).give_up()
    assert not both.windows
    assert "several verticals (XX.CREST EHZ, XX.CREST HHZ)" in both.buffer.ambiguity
    renamed = Station().feed([trace("SHZ", 0, 100, 50.0)]).give_up(100)
    renamed.feed(chopped([trace("EHZ", 110, 240)])).give_up(170)
    assert (renamed.windows[90].channels, renamed.windows[240].channels) == (("SHZ",), ("EHZ",))


def test_replay_gives_psd_correlations_and_the_vertical_ratio_either_way_round(tmp_path):
    stations = {
        "XX.ONE": {"reference": "XX.BASE3"},
        "XX.THREE": {"reference": "XX.BASE1"},
        "XX.BASE1": {},
        "XX.BASE3": {},
    }
    site = Site(tmp_path, stations=stations, analysis=ANALYSIS)
    bases = [*noise("XX.BASE1", "Z"), *noise("XX.BASE3", "ZNE")]
    replay(site, [*noise("XX.ONE", "Z", factor=3), *noise("XX.THREE", "ZNE", factor=2), *bases])
    for name, factor in (("XX.ONE", 3), ("XX.THREE", 2)):
        ratios = [window.comparison.ratio for window in windows(site, name)]
        assert [ratio.vertical for ratio in ratios] == [pytest.approx(factor, rel=0.01)] * 3
        assert all(np.isnan(r.horizontal).all() and r.f0_hz is r.mean is None for r in ratios)
    for window in (stored.measurement for stored in windows(site, "XX.BASE1")):
        assert (window.quality.coverage, window.quality.dead_channels) == (1, ())
        assert window.quality.rms == pytest.approx(SD_COUNTS, rel=0.05)
        assert window.psd.vertical_db.mean() == pytest.approx(WHITE_DB, abs=0.3)
        assert np.isnan([window.psd.north_db, window.psd.east_db]).all()
        assert window.correlations.vertical_only
        assert (window.hvsr, window.hvip, window.polarization, window.modes) == (None,) * 3 + ((),)
        assert set(window.absent) == {"hvsr", "hvip", "polarization", "modes", "horizontals"}
        assert is_sound(window)
    assert not site.alerts()
    notes = {name: shown["note"] for name, shown in site.status()["stations"].items()}
    assert [name for name, note in notes.items() if note] == ["XX.BASE1", "XX.ONE"]
    assert "vertical channel only" in notes["XX.ONE"]
    assert "no H/V" in notes["XX.ONE"]


@pytest.mark.parametrize("first", [["ZNE"], ["ZN"], ["Z", "ZNE"]], ids=str)
def test_horizontals_that_die_stay_a_fault_across_restarts(tmp_path, first):
    site = Site(tmp_path, stations={"XX.S": {}}, analysis=ANALYSIS)
    for run_number, components in enumerate([*first, "Z", "Z"]):
        replay(site, noise("XX.S", components, 1200 * run_number, 1200 * (run_number + 1)))
    assert windows(site, "XX.S")[-1].measurement.quality.dead_channels == ("BHN", "BHE")
    (alert,) = site.alerts()
    assert (alert.state, alert.evidence["fault"]) == ("raised", "dead_channel")
    assert site.status()["stations"]["XX.S"]["note"] is None


def test_a_vertical_that_dies_is_a_dead_channel(tmp_path):
    site = Site(tmp_path, stations={"XX.S": {}}, analysis=ANALYSIS)
    replay(site, [*noise("XX.S", "Z", 0, 600), *noise("XX.S", "Z", 600, 3000, factor=0)])
    assert [alert.evidence["cause"] for alert in site.alerts()] == ["no ground motion on BHZ"]


@pytest.mark.parametrize(
    ("pace", "flows_s", "keys", "decided_s"),
    [
        (1, 1800, {}, 800),  # the first wait ends before a window and `reorder_s` have come
        (50, 1800, {}, 400),
        (50, 100, {}, 1600),  # it may be a backlog whose link broke
        (50, 1800, {"components": ["BHZ", "BHN", "BHE"]}, None),
    ],
)
def test_a_new_vertical_is_measured_at_any_pace(tmp_path, pace, flows_s, keys, decided_s):
    site = Site(tmp_path, stations={"XX.S": keys}, analysis=ANALYSIS, data_dir=str(tmp_path))
    whole = noise("XX.S", "Z", stop_s=pace * flows_s)
    with Journal(tmp_path) as journal, mock.patch(f"{Intake.__module__}.time") as clock:
        clock.time_ns = time.time_ns
        intake = Intake(site.config, journal, [], RateLimitedLog())
        for now_s in range(100, 1900, 100):
            clock.monotonic.return_value = now_s
            for packet in slopes.between(whole, pace * (now_s - 100), pace * now_s):
                intake.add(packet)
            intake.give_up_on_dead_channels()
            if job := intake.next_job():
                break
    assert (now_s if job else None) == decided_s
    assert not job or (job.raw.start_ns, job.raw.channel_set.channels) == (
        slopes.START_NS,
        ("BHZ",),
    )


def test_live_gives_the_windows_of_replay_however_fast_it_comes(tmp_path, seedlink):
    whole = noise("XX.ONE", "Z", stop_s=1190)
    keys = {"stations": {"XX.ONE": {}}, "analysis": ANALYSIS}
    keys["waits"] = {"channel_s": 1, "reorder_s": 10}
    replayed = Site(tmp_path / "replayed", **keys)
    replay(replayed, slopes.between(whole, 0, 900))
    live = Site(tmp_path / "live", sources=[seedlink.source()], **keys)
    seedlink.publish(served(slopes.between(whole, 0, 900)))
    seconds = itertools.count(900, 2)

    def measured_after_two_more_seconds():
        second = next(seconds)
        seedlink.publish(served(slopes.between(whole, second, second + 2)))
        time.sleep(0.1)
        return len(live.rows("XX.ONE")) == 3

    with live.start() as daemon:
        daemon.wait_for(measured_after_two_more_seconds)
        assert "vertical channel only" in live.status()["stations"]["XX.ONE"]["note"]
    assert to_json(windows(live, "XX.ONE")) == to_json(windows(replayed, "XX.ONE"))


def test_check_passes_a_servers_lone_vertical_unless_it_had_horizontals(tmp_path, seedlink):
    seedlink.publish(served(noise("XX.S", "Z", stop_s=60)))
    site = Site(tmp_path, stations={"XX.S": {}}, analysis=ANALYSIS, sources=[seedlink.source()])
    new = asyncio.run(run_checks(site.config))[-1]
    assert (new.passed, "a vertical only at XX.S" in new.detail) == (True, True)
    replay(site, noise("XX.S", "ZNE", stop_s=300))
    old = asyncio.run(run_checks(site.config))[-1]
    assert (old.passed, "but has had BHE, BHN" in old.detail) == (False, True)


def test_check_passes_a_serial_vertical(tmp_path):
    def send():
        cable.wait_until_opened()
        time.sleep(0.3)  # opening a port discards what it held
        for first in range(0, 1200, 40):
            stamps = slopes.START_NS // 10**6 + 50 * np.arange(first, first + 40)
            cable.send("".join(f"{stamp} {stamp % 97}\n" for stamp in stamps).encode())
            time.sleep(0.02)

    text = {"sample_rate_hz": 20, "columns": ["time", "EHZ"], "timestamps": "unix_ms"}
    with Cable(tmp_path / "port") as cable:
        (device := threading.Thread(target=send)).start()
        source = {"type": "serial", "device": cable.path, "station": "XX.S", "format": "text"}
        site = Site(tmp_path, stations={"XX.S": {}}, sources=[source | text])
        check = asyncio.run(run_checks(site.config))[-1]
        device.join()
    assert check.passed, check.detail
    assert check.detail.startswith("sends XX.S EHZ at 20 Hz: a vertical only")


def test_analyze_gives_the_psd_in_ground_units_and_the_vertical_ratio(tmp_path):
    one = saved(tmp_path / "one", noise("XX.ONE", "Z", factor=3))
    base = saved(tmp_path / "base", noise("XX.BASE", "ZNE"))
    site = Site(tmp_path, stations={"XX.ONE": {"gain": 3e8}, "XX.BASE": {"gain": 2e8}})
    arguments = "analyze", one, "--reference", base, "--config", site.path
    found = run(*arguments, "--json").json
    psd = found["psd"]
    expected_db = WHITE_DB + 20 * np.log10(2 * np.pi * np.array(psd["frequency_hz"]) / 1e8)
    assert np.mean(psd["vertical_db"] - expected_db) == pytest.approx(0, abs=0.3)
    assert set(psd["north_db"]) == set(found["ratio"]["horizontal"]) == {None}
    assert np.array(found["ratio"]["vertical"]) == pytest.approx(2, rel=0.01)
    text = run(*arguments).out
    assert "none: the station has a vertical channel only, and H/V needs" in text
    assert "of the verticals only, at most 2" in text


@pytest.mark.parametrize(
    ("command", "components", "factor", "cause"),
    [
        ("analyze", "N", 1, "only one component (BHN)"),
        ("analyze", "ZE", 1, "only two components"),
        ("analyze", "Z", 0, "every channel holds a constant: the sensor is dead"),
        ("events", "Z", 1, "only one component (BHZ)"),
    ],
)
def test_what_is_still_refused(tmp_path, command, components, factor, cause):
    ran = run(command, saved(tmp_path / "file", noise("XX.S", components, factor=factor)))
    assert ran.status != 0
    assert cause in ran.err
