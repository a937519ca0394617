"""An innocent cause must itself have changed, and never hides a change of critical size."""

import pytest

from tests.stories.story import BOTH, REFERENCE, SITE, Ground, Line, Story, waking

CRITICAL, WARNING = ("resonance_shift", "critical"), ("resonance_shift", "warning")


def explained(alerts):
    return [a for a in alerts if a["kind"] == "source_change" and a["state"] == "raised"]


@pytest.mark.parametrize(
    "hum", [Line(3.3, (REFERENCE,), 0.02), Line(3.3, (REFERENCE,)), Line(3.3, BOTH, 0.02)]
)
def test_a_constant_hum_excuses_nothing(tmp_path, hum):
    story = Story(tmp_path / "healthy", Ground(lines=(hum,)))
    assert not waking(story.replay(4))
    for dropped_hz, alert in ((3.6, CRITICAL), (3.8, WARNING)):
        alerts = story.copy_to(tmp_path / str(dropped_hz)).replay(2, blocks=((dropped_hz, 40),))
        assert alert in waking(alerts)
        assert not explained(alerts)


def source_at(frequency_hz):
    return {"lines": (Line(frequency_hz, BOTH, 0.02, 5, 40),)}


@pytest.fixture(scope="module")
def learnt_under_a_source(tmp_path_factory):
    """Ground whose strongest line is a source's, which the reference records too."""
    story = Story(tmp_path_factory.mktemp("source"), Ground(blocks=(), **source_at(4.0)))
    assert not waking(story.replay(4))
    return story


@pytest.fixture
def under_a_source(learnt_under_a_source, tmp_path):
    return learnt_under_a_source.copy_to(tmp_path)


def test_each_explained_change_leaves_its_own_record(under_a_source):
    alerts = under_a_source.replay(3, **source_at(3.9)) + under_a_source.replay(3, **source_at(3.8))
    records = [alert for alert in explained(alerts) if alert["station"] == SITE]
    assert len({alert["id"] for alert in records}) == 2
    assert [a["evidence"]["change_percent"] for a in records] == pytest.approx([-2.5] * 2, abs=0.7)
    assert not waking(alerts)


def test_explained_changes_that_add_up_to_a_critical_one_are_a_warning(under_a_source):
    assert not waking(under_a_source.replay(3, **source_at(3.82)))
    assert waking(under_a_source.replay(3, **source_at(3.64))) == {WARNING}


def test_a_critical_change_is_a_warning_whatever_explains_it(under_a_source):
    alerts = under_a_source.replay(2, **source_at(3.6))
    assert waking(alerts) == {WARNING}
    assert any("the reference station shows the same" in alert["message"] for alert in alerts)


def test_a_fall_is_not_the_undoing_of_an_explained_rise(under_a_source):
    assert explained(under_a_source.replay(4, **source_at(4.32)))
    lines = (Line(4.32, (REFERENCE,), 0.02, 5, 40), Line(3.93, (SITE,), 0.02, 5, 40))
    assert waking(under_a_source.replay(2, lines=lines)) & {CRITICAL, WARNING}
    assert under_a_source.state()["change_percent"] == pytest.approx(-9, abs=1)


@pytest.mark.parametrize("tone_hz", [3.4, 4.25])
def test_a_tone_nearby_does_not_hide_a_lost_mode(tmp_path, tone_hz):
    story = Story(tmp_path, Ground(lines=(Line(tone_hz, (SITE,)),)))
    assert not waking(story.replay(4))
    story.replay(0.5, blocks=())
    assert story.state()["condition"] != "stable"
    lost = [alert for alert in story.replay(7) if alert["evidence"].get("pattern") == "lost"]
    assert waking(lost) == {WARNING}


@pytest.mark.parametrize("block_deg", [40, 80], ids=["the sensor alone", "with its block"])
def test_a_turned_sensor_is_a_warning_until_a_person_ends_it(tmp_path, block_deg):
    story = Story(tmp_path, Ground(microseism=True), analysis={"fmin_hz": 0.2})
    assert not waking(story.replay(4))
    alerts = story.replay(3, blocks=((4, block_deg),), sensor_turn_deg=40)
    assert ("sensor_moved", "warning") in waking(alerts)
    story.replay(3)
    assert story.state()["condition"] == "warning"
    story.command("rebaseline", SITE, "--reason", "the sensor was levelled")
    assert not waking(story.replay(3))
    assert story.state()["condition"] == "stable"


def test_a_strike_that_goes_round_is_back_where_it_was(healthy):
    alerts = []
    for strike_deg in (170, 120, 75):
        alerts += healthy.replay(2, blocks=((4, strike_deg),))
    healthy.thin_out()
    alerts += healthy.replay(20, blocks=((4, 41),))
    turns = [alert for alert in alerts if alert["kind"] == "directivity_change"]
    assert all(abs(alert["evidence"]["turn_deg"]) <= 90 for alert in turns)
    assert turns[0]["evidence"]["turn_deg"] == pytest.approx(-50, abs=3)
    assert (turns[-1]["state"], turns[-1]["evidence"]["ended_by"]) == ("cleared", "recovery")
    assert healthy.state()["condition"] == "stable"
