"""From the ground to a person, through an outage of every route and a kill."""

import signal
import time

import obspy

from slopewatch.acquisition.files.reading import stream_packets
from tests.delivery.receivers import PASSWORD, TOKEN, Webhook
from tests.stories import story as stories
from tests.stories.story import SITE, Story
from tests.support.daemon import Site
from tests.support.seedlink import served

HASTY = """
from slopewatch.alerts.delivery import heartbeat, notifier
from slopewatch.daemon import health
from slopewatch.pipeline import links
heartbeat._INTERVAL_S = heartbeat._NOT_READY_S = notifier._GATHER_S = 0.2
health._SHORTEST_OUTAGE_S, links.LONGEST_PAUSE_S = 0, 0.5
import slopewatch.daemon.service as service
service._ROUTE_PATIENCE_S = 0
"""


def test_a_real_alert_and_a_test_reach_every_route(
    tmp_path, seedlink, mosquitto, webhook, mail, monkeypatch
):
    def not_ready():
        return " ".join(site.status()["not_ready"])

    def criticals(receiver):
        return [title for title in receiver.titles if "CRITICAL" in title]

    monkeypatch.setattr(stories, "START", obspy.UTCDateTime(time.time() // 300 * 300 - 9000))
    monkeypatch.setenv("MAIL", mail.url)
    story = Story(
        tmp_path,
        name="hut",
        stations={SITE: {"label": "North crest"}},
        sources=[seedlink.source()],
        mqtt=mosquitto.section,
        notify=[{"url": webhook.url, "min_severity": "critical"}, {"url": "${MAIL}"}],
    )
    story.replay(2.25)
    (tmp_path / "sitecustomize.py").write_text(HASTY)
    hasty = {"PYTHONPATH": f"{tmp_path}:{stories.__file__.rsplit('/', 3)[0]}"}
    with Webhook() as outside, mosquitto.subscriber() as subscriber:
        site = Site(tmp_path, **story.keys, heartbeat_url=outside.heartbeat_url)
        with site.start(hasty) as daemon:
            daemon.wait_for(lambda: outside.calls)
            for server in (webhook, mail, mosquitto):
                server.stop()
            assert story.command("test-alert", status=1).out.count("FAILED") == 3
            stream = story.record(1 / 3, blocks=((3.5, 40),))
            seedlink.publish(served(stream_packets(stream), 4096))
            daemon.wait_for(lambda: all(n in not_ready() for n in ("notify.0", "notify.1", "MQTT")))
            daemon.wait_until_judged(f"{story.now.isoformat()}Z")
            daemon.wait_for(lambda: len(site.status()["open_alerts"]) == 2)
            daemon.stop(signal.SIGKILL)
        calls = len(outside.calls)
        assert story.status()["queues"]["notify"] >= 2

        mail.start()
        mosquitto.start()
        with site.start(hasty) as daemon:
            daemon.wait_for(lambda: criticals(mail) and "MQTT" not in not_ready())
            assert "notify.0 (json): " in not_ready()
            assert "cannot deliver to notify.0 (json)" in mail.messages[0][1]
            assert len(outside.calls) == calls
            webhook.start()
            daemon.wait_for(lambda: len(outside.calls) > calls)
            assert criticals(webhook) == ["CRITICAL at North crest (XX.CREST): resonance shift"]
            assert len(criticals(mail)) == 1

            (own, *_) = site.status()["open_alerts"]
            story.command("acknowledge", own["id"])
            daemon.wait_for(lambda: site.status()["open_alerts"][0]["acknowledged"])
            assert f"(warning, acknowledged)  [{own['id']}]" in story.command("status").out

            before = story.state()
            assert story.command("test-alert").out.count("ok  ") == 3
            assert webhook.titles[-1] == "TEST of slopewatch hut" in mail.titles
            kinds = {("test", "info"), ("resonance_shift", "critical")}
            daemon.wait_for(
                lambda: kinds <= {(a["kind"], a["severity"]) for a in subscriber.alerts()}
            )
            assert story.state()["open_alerts"] == before["open_alerts"]
            told = daemon.log + str(site.status()) + str(mail.messages + subscriber.payloads("#"))
    stored = b"".join(path.read_bytes() for path in site.config.data_dir.glob("journal*"))
    assert "the connection was refused" in daemon.log
    for secret in (TOKEN, PASSWORD, "json://", "mailto://"):
        assert secret not in told
        assert secret.encode() not in stored
