"""`replay --backfill` and `replay --trial`, against one pass and real servers."""

import shutil
from unittest import mock

import obspy
import pytest

from slopewatch.pipeline.history.revision import Revision
from tests.stories.story import REFERENCE, SITE, START, Story, waking
from tests.stories.test_rebuild import execute
from tests.support.commands import run

MEASURED = ("response", "quality", "mode", "velocity", "curve")
GAP_H = (0.53, 1.61)  # in mid-window, so that a ragged one stands on either side


def save(stream, path, *spans_h, station=None):
    """Write the samples of some spans, each without its end."""
    parts = [
        stream.slice(START + 3600 * a, START + 3600 * b - 0.01, nearest_sample=False)
        for a, b in spans_h
    ]
    sum(parts[1:], parts[0]).select(station=station and station[3:]).write(
        path, "MSEED", encoding="STEIM2"
    )
    return path


def tables(story):
    flags = ((), ("--modes",), ("--velocity",))
    return [story.command("export", "--json", *flag).json for flag in flags]


def points(influxd, database, measurements=MEASURED):
    return {name: influxd.rows(database, f'SELECT * FROM "{name}"') for name in measurements}


@pytest.fixture(scope="module")
def whole(tmp_path_factory, influxd):
    """Two healthy hours and one after a drop of 10 %, with rain, replayed in one pass."""
    story = Story(tmp_path_factory.mktemp("whole"))
    rows = (f"{START + 600 * n},{n % 4 / 2}\n" for n in range(19))
    (story.folder / "rain.csv").write_text(f"time,rain_mm\n{''.join(rows)}")
    story.configure(stations={SITE: {"rain": {"file": str(story.folder / "rain.csv")}}})
    stream = (story.record(2) + story.record(1, blocks=((3.6, 40),))).merge()
    path = save(stream, story.folder / "all.mseed", (0, 3))
    story.command("replay", path, "--set", f"influxdb={influxd.create('whole')}")
    return story, stream, path


@pytest.fixture
def story(whole, tmp_path):
    return Story(tmp_path, **whole[0].keys)


@pytest.fixture(scope="module")
def with_a_gap(whole, tmp_path_factory):
    story = Story(tmp_path_factory.mktemp("gappy"), **whole[0].keys)
    story.command(
        "replay", save(whole[1], story.folder / "live.mseed", (0, GAP_H[0]), (GAP_H[1], 3))
    )
    story.command("acknowledge", story.open_alerts("resonance_shift")[0]["id"])
    return story, save(whole[1], story.folder / "card.mseed", (0.25, 1.75))


@pytest.fixture
def gappy(with_a_gap, tmp_path):
    return with_a_gap[0].copy_to(tmp_path / "story"), with_a_gap[1]


def test_a_backfilled_gap_is_as_one_pass_in_the_journal_and_in_influxdb(
    whole, gappy, influxd, mosquitto
):
    story, card = gappy
    story.configure(influxdb=influxd.create("gappy"), mqtt=mosquitto.section)
    assert "--backfill fills its gaps" in story.command("replay", card).out
    alerts, state = story.alerts(), story.state()
    states = influxd.rows("gappy", "SELECT condition, station FROM state")
    assert len(story.rows()) == 36 - 12
    assert "silence" in {alert["evidence"].get("fault") for alert in alerts}

    with mosquitto.subscriber() as subscriber:
        told = story.command("replay", card, "--backfill").out
    assert f"{SITE}: 14 windows and 14 ratios backfilled" in told
    assert len(story.rows()) == 36
    assert tables(story) == tables(whole[0])
    assert points(influxd, "gappy") == points(influxd, "whole")
    assert story.alerts() == alerts
    assert len(influxd.rows("gappy", "SELECT * FROM alert")) == len(alerts)
    shown = influxd.rows("gappy", "SELECT condition, station FROM state")
    assert all(row in shown for row in states), "what people were shown stays"
    assert not subscriber.messages
    for key in ("id", "acknowledged"):
        assert [a[key] for a in story.state()["open_alerts"]] == [
            a[key] for a in state["open_alerts"]
        ]
    assert "lacks no earlier window" in story.command("replay", card, "--backfill").out


def test_a_backfill_that_is_interrupted_is_finished_by_the_next_replay(whole, gappy):
    (story, card), step = gappy, Revision.step

    def stop_at_the_end(revision):
        if not step(revision) and revision.judge.name == SITE:
            raise OSError("the power failed")
        return revision.share < 1 or revision.judge.name == SITE

    with mock.patch.object(Revision, "step", stop_at_the_end):
        assert "the power failed" in story.command("replay", card, "--backfill", status=1).err
    assert story.state()["condition"] == "critical"
    story.command("replay", card)
    assert tables(story) == tables(whole[0])


def test_a_card_with_less_than_the_journal_replaces_nothing(whole, tmp_path):
    story = whole[0].copy_to(tmp_path)
    story.command("replay", save(whole[1], tmp_path / "card.mseed", (1.02, 1.4)), "--backfill")
    assert tables(story) == tables(whole[0])


def test_a_card_of_the_gap_alone_is_joined_with_the_daemons_archive(whole, gappy):
    story, _ = gappy
    (story.folder / "sds").mkdir()
    shutil.move(story.folder / "live.mseed", story.folder / "sds")
    story.configure(archive={"path": "sds"})
    story.command("replay", save(whole[1], story.folder / "card.mseed", GAP_H), "--backfill")
    assert tables(story) == tables(whole[0])


def test_an_older_archive_shows_a_drop_that_was_taken_for_normal(whole, story):
    story.command("replay", save(whole[1], story.folder / "live.mseed", (2, 3)))
    assert story.alerts() == []
    execute(story, "DELETE FROM curves")
    assert "--backfill takes them in" in story.command("replay", whole[2]).err
    story.command("replay", whole[2], "--backfill")
    assert story.state()["condition"] == "critical"
    assert story.state()["change_percent"] == pytest.approx(-10, abs=1)
    assert ("resonance_shift", "critical") in waking(story.alerts())
    assert {alert["time"] for alert in story.alerts()} == {"2026-03-01T03:00:00Z"}
    assert tables(story)[1] == tables(whole[0])[1]


def test_older_modes_take_the_ids_that_the_stored_ones_have(story):
    """The archive meets the higher block first, so one pass would call that m1."""
    story.configure(stations={SITE: {"reference": None, "rain": None}, REFERENCE: None})
    older = story.record(0.5, blocks=((6.5, 130),)) + story.record(1, blocks=((4, 40), (6.5, 130)))
    older.write(story.folder / "older.mseed", "MSEED")
    story.replay(0.5)
    ids = {round(row["frequency_hz"] * 2) / 2: row["mode"] for row in tables(story)[1]}
    assert ids == {4: "m1", 6.5: "m2"}
    story.command("replay", story.folder / "older.mseed", "--backfill")
    rows = tables(story)[1]
    assert {(round(row["frequency_hz"] * 2) / 2, row["mode"]) for row in rows} == {*ids.items()}
    assert rows[0]["time"] == "2026-03-01T00:05:00Z"
    assert not waking(story.alerts())


def test_a_site_that_is_added_later_gets_its_ratios(whole, story):
    keys = story.keys["stations"][SITE]
    story.configure(stations={SITE: None})
    story.command("replay", whole[2])
    story.configure(stations={SITE: keys})
    twin = story.copy_to(story.folder / "twin")

    story.command("replay", whole[2], "--backfill")
    assert story.rows() == whole[0].rows()
    assert story.alerts() == whole[0].alerts()

    assert f"{SITE} gets no ratios until" in twin.command("replay", whole[2]).err
    assert {row["ratio_amplitude"] for row in twin.rows()} == {None}
    twin.command("replay", whole[2], "--backfill")
    assert twin.rows() == whole[0].rows()


def test_a_card_of_one_station_says_why_it_gives_no_ratios(whole, gappy):
    story, _ = gappy
    card = save(whole[1], story.folder / "card.mseed", (0.25, 1.75), station=SITE)
    told = story.command("replay", card, "--backfill").err
    assert f"get no ratio, since the files have no samples of {REFERENCE}" in told
    assert len(story.rows()) == 36


def test_windows_of_a_longer_step_have_no_gaps_between_them(whole, story):
    story.command("replay", whole[2], "--end", START + 3600, "--set", "analysis.step_s=600")
    story.command("replay", whole[2], "--end", START + 3600, "--backfill")
    assert [row["time"][14:16] for row in story.rows()][-6:] == ["10", "20", "30", "40", "50", "00"]


def test_weather_that_is_known_later_goes_to_the_windows_of_its_time(tmp_path):
    story = Story(tmp_path, stations={SITE: {"reference": None}, REFERENCE: None})
    story.replay(0.5)
    (tmp_path / "log.csv").write_text(
        f"time,rain_mm,level_m\n{START + 400},2,7.5\n{START + 900},0.5,7.6"
    )
    log = {"file": "log.csv"}
    story.configure(stations={SITE: {"rain": log, "drivers": {"level_m": log}}})
    assert "new readings" in story.command("replay", tmp_path / "next.mseed", "--backfill").out
    assert [row["rain_mm"] for row in story.rows()] == [None, 2, 0.5, 0, 0, 0]
    assert [row["driver_level_m"] for row in story.rows()] == [None, 7.5, 7.6, 7.6, 7.6, 7.6]


def test_baselines_that_know_more_than_the_journal_are_kept(healthy):
    healthy.pause(48)
    healthy.replay(0.25)
    healthy.record(0.25).write(card := healthy.folder / "card.mseed", "MSEED")
    healthy.replay(0.25)
    execute(
        healthy,
        "DELETE FROM entries WHERE kind = 'measurement' AND time_ns < ?",
        (START + 86400).ns,
    )
    assert "its baselines stay as they were" in healthy.command("replay", card, "--backfill").err
    assert len(healthy.rows()) == 9
    assert ("resonance_shift", "critical") in waking(healthy.replay(0.75, blocks=((3.5, 40),)))


def test_dvv_is_as_in_one_pass_after_a_gap_and_keeps_its_zero_after_an_older_archive(tmp_path):
    scenario = ("--slope", "landslide", "--healthy-h", 1.5, "--damaged-h", 2, "--drop-percent", 2)
    assert run("simulate", tmp_path / "made", *scenario, "--sample-rate-hz", 20).status == 0
    stream = (
        obspy.read(tmp_path / "made" / "waveforms" / "*")
        .select(station="CREST", channel="?H?")
        .merge()
    )
    for trace in stream:
        trace.stats.starttime = START

    def dvv(name, *spans_h, backfill=False):
        story = Story(tmp_path / name, stations={SITE: {"reference": None}, REFERENCE: None})
        story.command(
            "replay", save(stream, tmp_path / "part", *spans_h), *["--backfill"] * backfill
        )
        rows = story.command("export", "--json", "--velocity").json
        return [row["dvv_percent"] for row in rows if row["fmin_hz"] == 2]

    one_pass = dvv("one pass", (0, 3.5))
    assert one_pass[-1] == pytest.approx(-2, abs=0.5)
    assert dvv("gap", (0, 1.25), (2, 3.5)) != one_pass == dvv("gap", (1, 2.25), backfill=True)
    stored = dvv("older", (2, 3.5))[-1]
    joined = dvv("older", (0, 2), backfill=True)
    assert joined[-1] == pytest.approx(stored, abs=0.3)
    assert joined[-1] - joined[0] == pytest.approx(one_pass[-1] - one_pass[0], abs=0.05)


def test_a_trial_leaves_the_journal_influxdb_and_the_broker_untouched(
    whole, gappy, influxd, mosquitto
):
    (story, card), everything = gappy, (*MEASURED, "state", "alert")
    story.configure(influxdb=influxd.create("live"), mqtt=mosquitto.section)
    story.command("replay", card)
    story.configure(influxdb={"username": "me", "password": "${NO_SUCH_SECRET}"})
    journal, trial = story.folder / "data" / "journal.sqlite", story.folder / "trial"
    before = journal.read_bytes(), points(influxd, "live", everything)
    connections = (mosquitto.folder / "log").read_text().count("New connection")

    lenient = ("--set", "alerts.learning_h=100", "--set", "analysis.hvsr.smoothing=20")
    assert (
        "trial.yaml"
        in story.command("replay", whole[2], "--end", START + 1800, "--trial", trial, *lenient).out
    )
    assert (journal.read_bytes(), points(influxd, "live", everything)) == before
    assert (mosquitto.folder / "log").read_text().count("New connection") == connections > 0
    assert run("status", trial / "trial.yaml", "--json").json["stations"][SITE]["learning"]
    assert len(run("export", trial / "trial.yaml", "--json").json) == 2 * 6
    assert "SECRET" not in (trial / "trial.yaml").read_text()

    story.configure(
        influxdb={"password": "known"}, sources=[{"type": "seedlink", "address": "127.0.0.1:9"}]
    )
    for arguments, cause in [
        (("replay", card, "--set", f"data_dir={trial}"), "must not reach influxdb or mqtt"),
        (("run", "--set", f"data_dir={trial}"), "must not reach influxdb or mqtt"),
        (("replay", card, "--trial", journal.parent), "the config's own data_dir"),
        (("replay", card, "--trial", whole[0].folder / "data"), "journal.sqlite of no trial"),
        (("replay", card, "--trial", card), "is a file"),
        (("replay", card, "--trial", trial, "--mqtt"), "writes to no server"),
    ]:
        assert cause in story.command(*arguments, status=2).err
