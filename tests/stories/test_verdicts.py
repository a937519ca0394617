"""`stable` needs evidence, large changes are confirmed quickly, and every ending is explained."""

import numpy as np
import pytest

from tests.stories.story import RATE_HZ, REFERENCE, SITE, Ground, Story, minutes_after, waking

CRITICAL = ("resonance_shift", "critical")


def test_a_slope_with_nothing_to_follow_is_unknown_but_a_reference_is_sound(tmp_path):
    story = Story(tmp_path, Ground(blocks=()), stations={SITE: {"label": "The crest"}})
    story.replay(3)
    site, reference = story.state(), story.state(REFERENCE)
    assert (site["condition"], site["label"]) == ("unknown", "The crest")
    assert "No resonance" in site["reason"]
    assert site["reason"] in story.command("status").out
    assert (reference["condition"], reference["reason"]) == ("stable", None)


def test_a_drop_is_pending_from_its_first_window(healthy):
    assert not healthy.replay(1 / 12, blocks=((3.6, 40),))
    state = healthy.state()
    assert (state["condition"], state["pending"]) == ("unknown", True)
    assert "awaits confirmation" in state["reason"]
    assert state["change_percent"] == pytest.approx(-10, abs=1)
    for _ in range(6):
        healthy.replay(1 / 12)
        assert healthy.state()["condition"] in ("unknown", "critical")


@pytest.fixture(scope="module")
def learnt_with_default_windows(tmp_path_factory):
    keys = {"analysis": {"window_s": None, "step_s": None}, "alerts": {"learning_h": 6}}
    story = Story(tmp_path_factory.mktemp("default-windows"), **keys)
    assert not story.replay(8)
    return story


@pytest.fixture
def default_windows(learnt_with_default_windows, tmp_path):
    return learnt_with_default_windows.copy_to(tmp_path)


@pytest.mark.parametrize("later_h", [0, 1 / 6, 1 / 3])
@pytest.mark.parametrize("drop_percent", [7, 10, 25])
def test_a_critical_drop_is_raised_within_half_an_hour(default_windows, drop_percent, later_h):
    story = default_windows
    if later_h:
        story.replay(later_h)
    began = story.now
    alerts = story.replay(1, blocks=((4 * (1 - drop_percent / 100), 40),))
    first = next(alert for alert in alerts if alert["kind"] == "resonance_shift")
    assert first["severity"] != "info"
    assert minutes_after(first, began) <= 30


def test_one_wild_window_raises_nothing(default_windows):
    alerts = default_windows.replay(1 / 6, blocks=((3.4, 100),))
    alerts += default_windows.replay(2, blocks=((4, 40),))
    assert not waking(alerts)
    assert default_windows.state()["condition"] == "stable"


def test_a_long_coda_that_softens_the_rock_raises_nothing(default_windows):
    def shaken(samples, _):
        return samples * (1 + 300 * np.exp(-np.arange(samples.shape[1]) / RATE_HZ / 400))

    alerts = default_windows.replay(0.5, shaken, blocks=((3.6, 40),))
    alerts += default_windows.replay(2, blocks=((4, 40),))
    assert not waking(alerts)
    assert "strong_shaking" in {alert["kind"] for alert in alerts}


def told_everywhere(story):
    story.command("report", "--out", story.folder / "report.html")
    return story.command("alerts").out, (story.folder / "report.html").read_text()


@pytest.mark.usefixtures("titles")
def test_a_recovery_is_recorded_as_one(failing):
    failing.thin_out()
    alerts = failing.replay(16, blocks=((4, 40),))
    (ended,) = [alert for alert in alerts if alert["kind"] == "resonance_shift"]
    assert (ended["state"], ended["evidence"]["ended_by"]) == ("cleared", "recovery")
    assert all("The ground recovered" in text for text in told_everywhere(failing))


@pytest.mark.usefixtures("titles")
def test_an_ending_by_a_person_is_recorded_with_its_time_and_reason(failing):
    failing.command("rebaseline", SITE, "--reason", "the block was bolted")
    evidence = failing.alerts()[-1]["evidence"]
    assert (evidence["ended_by"], evidence["reason"]) == ("person", "the block was bolted")
    when = evidence["decided"][:16].replace("T", " ")
    for text in told_everywhere(failing):
        assert f"A person accepted a new baseline at {SITE} on {when} UTC (the block was" in text


@pytest.mark.parametrize("outage_h", [3, 24 * 10, 24 * 60])
def test_a_drop_during_an_outage_is_raised(healthy, outage_h):
    healthy.pause(outage_h)
    assert waking(healthy.replay(3, blocks=((3.6, 40),))) >= {CRITICAL}
