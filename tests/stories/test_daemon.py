"""A watch that fails says so, and what nobody has been told goes out."""

import contextlib
import json
import os
import signal
import sys
import time
import urllib.error
import urllib.request

import obspy
import pytest

from slopewatch.acquisition.files.reading import stream_packets
from tests.stories import story as stories
from tests.stories.story import REFERENCE, SITE, Story, waking
from tests.support.commands import run
from tests.support.daemon import launch
from tests.support.seedlink import served
from tests.support.waiting import free_port, wait_for


@contextlib.contextmanager
def daemon(story, fault=None):
    """`fault` is Python that every process of the daemon runs first."""
    env = None
    if fault:
        (story.folder / "sitecustomize.py").write_text(fault)
        env = {"PYTHONPATH": os.pathsep.join([str(story.folder), os.getenv("PYTHONPATH", "")])}
    process = launch(["run", story.path], env, stdout=sys.__stdout__, stderr=sys.__stderr__)
    try:
        wait_for(lambda: story.status()["running"], "the daemon")
        yield process
    finally:
        process.send_signal(signal.SIGTERM)
        process.wait()


def send(seedlink, stream):
    seedlink.publish(served(stream_packets(stream), 4096))


def faults(story):
    return {a["evidence"].get("fault") for a in story.alerts() if a["state"] == "raised"} - {None}


@pytest.fixture
def up_to_now(tmp_path, seedlink, monkeypatch):
    """A learnt slope whose next quarter of an hour ends at about the present."""
    monkeypatch.setattr(stories, "START", obspy.UTCDateTime(time.time() // 300 * 300 - 9000))
    story = Story(tmp_path, sources=[seedlink.source()], http={"port": free_port()})
    story.replay(2.25)
    return story


def probes(story):
    """The exit status and words of `status --check`, and the statuses of /readyz and /healthz."""
    codes = []
    for route in ("readyz", "healthz"):
        try:
            url = f"http://127.0.0.1:{story.keys['http']['port']}/{route}"
            with urllib.request.urlopen(url, timeout=30) as answer:
                codes.append(answer.status)
        except urllib.error.HTTPError as error:
            codes.append(error.code)
        except urllib.error.URLError:
            codes.append(None)
    checked = run("status", story.path, "--check")
    return checked.status, *codes, checked.out


def test_readiness_fails_with_a_dead_broker_and_with_a_dead_daemon(up_to_now, seedlink, mosquitto):
    story = up_to_now
    story.configure(mqtt=mosquitto.section)
    with mosquitto.subscriber() as subscriber, daemon(story) as process:
        wait_for(lambda: probes(story)[:3] == (0, 200, 200), lambda: probes(story))
        mosquitto.stop()
        send(seedlink, story.record(1 / 3, blocks=((3.5, 40),)))
        wait_for(lambda: story.status()["queues"]["mqtt"], "an alert in the queue")
        assert story.state()["condition"] == "critical"
        assert probes(story)[:3] == (1, 503, 200)
        assert "alert(s) wait" in probes(story)[3]

        mosquitto.start()
        wait_for(lambda: waking(subscriber.alerts()) and probes(story)[:2] == (0, 200))
        process.kill()
        process.wait()
        assert probes(story)[0] == 1
        assert "not running" in probes(story)[3]


def test_old_data_are_no_evidence_of_a_stable_slope(healthy, seedlink):
    healthy.configure(sources=[seedlink.source()])
    with daemon(healthy):
        state = healthy.state()
        assert (state["condition"], "out of date" in state["reason"]) == ("unknown", True)
        assert f"{SITE} is not being watched" in healthy.command("status", "--check", status=1).out


def test_an_alert_that_replay_found_is_announced_once(failing, seedlink, mosquitto):
    stored = failing.alerts()
    failing.configure(sources=[seedlink.source()], mqtt=mosquitto.section)
    with mosquitto.subscriber() as subscriber:
        for starts in (1, 2):
            with daemon(failing):
                wait_for(lambda n=starts: len(subscriber.payloads(f"+/{SITE}/state")) >= n)
                wait_for(lambda: not failing.status()["queues"]["mqtt"])
        assert ("resonance_shift", "critical") in waking(subscriber.alerts())
        assert subscriber.alerts() == stored == failing.alerts()


def test_a_restart_loop_does_not_reset_the_silence_clock(tmp_path, seedlink):
    keys = {"analysis": {"step_s": 1}, "alerts": {"silence_s": 6}}
    story = Story(tmp_path, sources=[seedlink.source()], **keys)

    def is_reported_after_a_short_run():
        with daemon(story):
            time.sleep(1.5)
        return "silence" in faults(story)

    assert any(is_reported_after_a_short_run() for _ in range(8))


def test_a_detector_that_fails_in_every_window_is_a_health_alert(healthy, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("math.expm1", lambda _: 1 / 0)  # every baseline needs it
        healthy.replay(0.25, status=1)
    state = healthy.state()
    assert (state["condition"], "division by zero" in state["reason"]) == ("unknown", True)
    assert faults(healthy) == {"processing"}
    healthy.replay(2)
    assert healthy.state()["condition"] == "stable"


@pytest.mark.parametrize("future_h", [1 / 12, 0.5], ids=["one packet", "whole windows"])
def test_a_first_packet_from_the_future_blocks_nothing(tmp_path, seedlink, future_h):
    story = Story(tmp_path, sources=[seedlink.source()])
    early = story.record(future_h)
    for trace in early:
        trace.stats.starttime += 7168 * 86400  # a GPS week rollover
        trace.data = trace.data[: 100 if future_h < 0.5 else None]
    send(seedlink, early)
    with daemon(story):
        if future_h == 0.5:
            wait_for(lambda: story.state()["time"], "a window from the future")
        send(seedlink, story.record(0.5))
        wait_for(lambda: story.state()["time"] == f"{story.now.isoformat()}Z", story.status)
    assert len(story.rows()) == 6


HANGS = f"""
import time
from slopewatch.pipeline import job, workers
measure, workers._DEADLINE_S, workers._DEADLINE_FACTOR = job.run_job, 2, 1
def run_job(task):
    if task.raw.station == "{SITE}" and task.raw.end_ns % (3600 * 10**9) == 600 * 10**9:
        time.sleep(3600)
    return measure(task)
run_job.__module__, job.run_job, workers.run_job = job.__name__, run_job, run_job
"""


def test_a_hung_window_is_given_up_and_holds_up_nobody(tmp_path, seedlink):
    story = Story(tmp_path, sources=[seedlink.source()])
    send(seedlink, story.record(0.5))
    with daemon(story, HANGS):
        end = f"{story.now.isoformat()}Z"
        wait_for(lambda: story.state()["time"] == story.state(REFERENCE)["time"] == end)
    assert (len(story.rows()), len(story.rows(REFERENCE))) == (5, 6)
    (alert,) = story.alerts()
    assert (alert["station"], alert["evidence"]["fault"]) == (SITE, "processing")
    assert "hung" in json.dumps(alert)
