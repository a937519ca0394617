"""The rules hold for random damage of critical size, whatever else goes on."""

import random

import pytest

from tests.stories.story import BOTH, EDITS, REFERENCE, SITE, SLOPE_KINDS, Ground, Line, Story


def random_blocks(draw):
    first = (draw.uniform(2, 4.5), draw.uniform(0, 180), draw.uniform(0.015, 0.05))
    second = (first[0] * draw.uniform(1.45, 1.65), first[1] + draw.uniform(50, 130), 0.025)
    return (first, second)[: draw.choice([1, 1, 2])]


def random_damage(draw, blocks):
    """The blocks at each stage of a drop, a turn or a fall of the first."""
    (frequency_hz, strike_deg, damping), *others = blocks
    kind = draw.choice(["drop", "drop", "drop in stages", "drop and turn", "turn", "fall"])
    drop = draw.uniform(0.075, 0.25) * ("drop" in kind)
    turn_deg = draw.choice([-1, 1]) * draw.uniform(48, 90) * ("turn" in kind)
    shares = [0.3, 0.6, 1] if "stages" in kind else [1]
    moved = [((frequency_hz * (1 - s * drop), strike_deg + turn_deg, damping),) for s in shares]
    return [(*first, *others) for first in ([()] if kind == "fall" else moved)]


def random_line(draw, near_hz):
    return Line(
        frequency_hz=draw.choice(near_hz) * draw.choice([1, draw.uniform(0.8, 1.2)]),
        stations=draw.choice([(SITE,), (REFERENCE,), BOTH]),
        damping=draw.choice([None, draw.uniform(0.005, 0.05)]),
        size=draw.uniform(0.5, 4),
        strike_deg=draw.uniform(0, 180),
    )


def disturb(story, draw):
    """Edit the config, swap the sensor, or lose hours to weeks. Returns changes to the ground."""
    keys, changes = draw.choice([*EDITS.values(), *[({}, {})] * 6])
    story.configure(**keys)
    story.pause(draw.choice([0, 0, 0, 2, 30, 24 * 20]))
    return changes


def tell_random_story(folder, seed):
    """Each `replay` is a restart. Returns the story, once it has checked the rules."""
    draw = random.Random(seed)
    blocks = random_blocks(draw)
    stages = random_damage(draw, blocks)
    near_hz = [block[0] for block in (blocks[0], *stages[-1][:1])]
    lines = tuple(random_line(draw, near_hz) for _ in range(draw.choice([0, 1, 1, 2, 3])))
    story = Story(folder, Ground(blocks=blocks, lines=lines), seed)
    story.replay(3)
    if draw.random() < 0.5:
        story.replay(draw.choice([0.25, 1]), **disturb(story, draw))
    alerts = []
    for stage in stages:
        alerts += story.replay(draw.choice([0.5, 1.5]), blocks=stage, **disturb(story, draw))
    for hours in (1, 2):
        alerts += story.replay(hours, **disturb(story, draw))
        state = story.state()
        assert state["condition"] != "stable", (blocks, story.ground, story.keys)
        assert state["condition"] != "unknown" or state["reason"]
    ended = [a for a in alerts if a["state"] == "cleared" and a["kind"] in SLOPE_KINDS]
    assert not [alert for alert in ended if alert["severity"] != "info"], "nothing recovered"
    return story


@pytest.mark.parametrize("seed", range(4))  # benchmarks.alerts_rules tells many more
def test_critical_damage_never_ends_stable_and_no_alert_ends_without_cause(tmp_path, seed):
    tell_random_story(tmp_path, seed)
