"""What a duty officer is told and when, from a real journal."""

import asyncio
import contextlib
import time
from pathlib import Path

import pytest

from slopewatch.alerts.delivery import notifier
from slopewatch.alerts.delivery.notifier import Notifier
from slopewatch.config.model import Config
from slopewatch.config.notify import NotifySettings
from slopewatch.model.errors import LinkError
from slopewatch.model.times import DAY_NS, SECOND_NS
from slopewatch.pipeline.notifications import (
    JournalRouteOutbox,
    count_owed,
    forget_other_routes,
    route_keys,
    wording_for,
)
from slopewatch.storage.journal.writer import Journal
from tests.delivery.transitions import transition

CONFIG = Config.model_validate(
    {
        "stations": {"XX.CREST": {"label": "North\n\x1bcrest"}, "XX.TOE": {}},
        "http": {"public_url": "https://example.org/slopes/"},
    },
    context={"file": Path("/etc/north site.yaml")},
)
CREST = "North crest (XX.CREST): resonance shift"


class Officer:
    """One route, and the daemon around it."""

    name = "notify.0 (json)"

    def __init__(self, journal, monkeypatch):
        self.journal, self.is_reachable, self.acknowledged = journal, True, set()
        self.ahead_s, self.windows = 0, iter(())
        real_ns = time.time_ns
        monkeypatch.setattr(time, "time_ns", lambda: real_ns() + self.ahead_s * SECOND_NS)
        monkeypatch.setattr(notifier, "_GATHER_S", 0)

    def start(self, **keys):
        settings = NotifySettings(url="json://127.0.0.1", **keys)
        outbox = JournalRouteOutbox(self.journal, "key", self.shown)
        self.notifier = Notifier(self, settings, outbox, lambda: wording_for(CONFIG, "hut"))

    def shown(self):
        stations = {name: {"time": None, "open_alerts": []} for name in CONFIG.stations}
        if window := next(self.windows, None):
            stations["XX.CREST"]["time"] = window[0]
            self.store(*window[1:])
        for alert in self.journal.open_alerts():
            entry = {"id": alert.id, "acknowledged": alert.id in self.acknowledged}
            stations.get(alert.station, {"open_alerts": []})["open_alerts"].append(entry)
        return stations

    def store(self, *transitions):
        self.acknowledged -= {alert.id for alert in transitions if alert.state == "escalated"}
        with self.journal.transaction():
            self.journal.add_alerts(transitions, announce=False)

    async def send(self, message):
        if not self.is_reachable:
            raise LinkError("down")
        self.message = message

    def hears(self, *transitions, after_s=0):
        """The title of the message that these lead to, or None."""

        def stop(problem):
            raise LinkError("nothing more waits")

        self.message, self.ahead_s = None, self.ahead_s + after_s
        self.store(*transitions)
        with contextlib.suppress(LinkError):
            asyncio.run(self.notifier.deliver(stop))
        return self.message and self.message.title


@pytest.fixture
def officer(tmp_path, monkeypatch):
    with Journal(tmp_path, durable=False) as journal:
        officer = Officer(journal, monkeypatch)
        yield officer


def test_a_message_gives_the_label_what_to_do_and_a_link_first(officer):
    officer.start()
    assert officer.hears(transition("a", severity="critical")) == f"CRITICAL at {CREST}"
    to_do, link, message, _, acknowledging = officer.message.body.splitlines()
    assert "emergency plan" in to_do
    assert link == "https://example.org/slopes/#XX.CREST"
    assert message == "Alert a is raised."
    assert acknowledging.endswith("slopewatch acknowledge '/etc/north site.yaml' a")


def test_one_event_is_one_message_until_it_gets_worse_or_ends(officer):
    def member(name, *rest):
        return transition(name, *rest, incident="a")

    officer.start()
    assert officer.hears(member("a"), member("b")) == f"WARNING at {CREST}"
    assert "Also: Alert b is raised." in officer.message.body
    assert officer.hears(member("c")) is None
    assert officer.hears(member("b", "escalated")) is None
    assert officer.hears(member("a", "escalated")) == f"WARNING, worse, at {CREST}"
    assert officer.hears(member("c", "escalated", "critical")) == f"CRITICAL, worse, at {CREST}"
    assert officer.hears(member("b", "escalated", "critical")) is None
    assert officer.hears(member("c", "cleared", "critical"), member("a", "cleared")) is None
    assert officer.hears(member("b", "cleared", "critical")) == f"ENDED critical at {CREST}"
    assert "The ground recovered" in officer.message.body
    assert officer.hears(after_s=86400) is None


def test_a_critical_is_repeated_until_acknowledged_also_across_a_restart(officer):
    officer.start(repeat_s=600)
    officer.hears(*(transition(name, severity="critical", incident="a") for name in "ab"))
    assert officer.hears(after_s=300) is None
    officer.start(repeat_s=600)
    assert officer.hears() is None
    assert officer.hears(after_s=301) == f"STILL CRITICAL at {CREST}"
    assert officer.hears(after_s=-86400) == f"STILL CRITICAL at {CREST}"  # a clock set back
    officer.acknowledged = {"a", "b"}
    assert officer.hears(after_s=601) is None
    grown = transition("b", "escalated", "critical", incident="a")
    assert officer.hears(grown) == f"CRITICAL, worse, at {CREST}"
    assert officer.hears(after_s=601) == f"STILL CRITICAL at {CREST}"


def test_a_warning_is_not_repeated(officer):
    officer.start()
    assert officer.hears(transition("a"))
    assert officer.hears(after_s=86400) is None


def test_a_route_hears_only_from_its_severity_on(officer):
    officer.start(min_severity="critical")
    assert officer.hears(transition("a"), transition("b"), transition("b", "cleared")) is None
    assert officer.hears(transition("a", "escalated", "critical")) == f"CRITICAL at {CREST}"
    assert officer.hears(transition("tone", severity="info", kind="machine_tone")) is None
    officer.start(min_severity="info")
    assert officer.hears() == "INFO at North crest (XX.CREST): machine tone"
    assert officer.hears(transition("tone", "cleared", "info", ended_by="expiry")) is None


def test_an_outage_ends_in_one_summary_with_the_gravest_first(officer):
    officer.start()
    officer.hears(transition("told"))
    officer.is_reachable = False
    officer.hears(transition("told", "cleared"), transition("brief", kind="station_health"))
    officer.hears(transition("own", station="hut", kind="daemon_health", link=officer.name))
    officer.hears(transition("brief", "cleared"), transition("toe", station="XX.TOE"))
    officer.hears(transition("grave", severity="critical"))
    assert count_owed(officer.journal) == 4
    officer.start()
    officer.is_reachable = True
    assert officer.hears() == f"CRITICAL at {CREST}, and 3 more (summary)"
    lines = [line.split(". Alert")[0] for line in officer.message.body.splitlines()]
    assert [line for line in lines if line.startswith("-")] == [
        f"- CRITICAL at {CREST}",
        "- WARNING at XX.TOE: resonance shift",
        "- RAISED AND ENDED, warning, at North crest (XX.CREST): station health",
        f"- ENDED warning at {CREST}",
    ]
    assert (officer.hears(), count_owed(officer.journal)) == (None, 0)


def test_a_long_outage_gives_a_short_summary_that_counts_all_and_keeps_the_gravest(officer):
    officer.start()
    names = [("grave", "critical"), *((f"a{n}", "warning") for n in range(300))]
    title = officer.hears(
        *(transition(n, s, how) for n, how in names for s in ("raised", "cleared"))
    )
    assert title == f"RAISED AND ENDED, critical, at {CREST}, and 300 more (summary)"
    assert "And 286 more" in officer.message.body
    assert len(officer.message.body) < 4000


def test_history_pages_nobody_but_what_is_open_and_unanswered_does(officer):
    past = [transition("over", severity="critical"), transition("over", "cleared", "critical")]
    officer.store(*past, transition("seen", severity="critical"))
    officer.acknowledged = {"seen"}
    officer.start()
    assert officer.hears(after_s=86400) is None

    officer.store(*past, transition("open", station="XX.TOE"))  # as a replay does
    officer.start()
    assert officer.hears() == "WARNING at XX.TOE: resonance shift"
    assert officer.hears(transition("seen", "escalated", "critical")) == f"CRITICAL at {CREST}"


def test_an_acknowledged_alert_of_the_daemon_is_no_news_to_a_new_route(officer):
    officer.store(*(transition(name, station="hut", kind="daemon_health") for name in "ab"))
    officer.journal.answer_command(
        officer.journal.add_command("acknowledge", "a", ""), succeeded=True
    )
    officer.journal.commit()
    officer.start()
    assert officer.hears() == "WARNING at hut: daemon health"
    assert "Alert b is raised." in officer.message.body


def test_a_first_run_through_old_data_tells_only_where_they_end(officer):
    def old(name, state):
        return transition(name, state, time_ns=time.time_ns() - 30 * DAY_NS)

    officer.start()
    steps = [("a", "raised"), ("a", "escalated"), ("b", "raised"), ("a", "cleared")]
    officer.windows = iter([(f"window {n}", old(*step)) for n, step in enumerate(steps)])
    officer.shown()
    assert officer.hears() == f"WARNING at {CREST}"
    assert "Alert b is raised" in officer.message.body
    assert officer.hears() is None


def test_a_reversal_is_no_all_clear(officer):
    officer.start()
    officer.hears(transition("a"))
    officer.hears(transition("a", "cleared", ended_by="reversal"))
    assert "is not over" in officer.message.body.splitlines()[0]


def test_a_route_with_damaged_state_or_one_that_comes_back_starts_afresh(officer):
    officer.start()
    officer.hears(transition("a"))
    JournalRouteOutbox(officer.journal, "key", dict).save({"seq": "nonsense"})
    assert count_owed(officer.journal) == 0
    officer.start()
    assert officer.hears() == f"WARNING at {CREST}"
    forget_other_routes(officer.journal, [])
    officer.store(transition("a", "cleared"))
    officer.start()
    assert officer.hears() is None


def test_a_route_keeps_its_place_through_reordering_and_a_new_password():
    def keys(*urls):
        return route_keys([NotifySettings(url=url) for url in urls])

    one, other = keys("mailto://a:old@host?to=x", "mailto://a:old@host?to=y")
    assert keys("mailto://a:new@host?to=y", "mailto://a:new@host?to=x") == [other, one]
    assert len({one, other}) == len(set(keys("json://:a@host", "json://:b@host"))) == 2
