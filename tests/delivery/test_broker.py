"""The MQTT publisher against a real Mosquitto: quotas, backlogs and second writers."""

import asyncio
import contextlib
import gc
import json

import pytest

from slopewatch.alerts.delivery.mqtt import MqttPublisher
from slopewatch.config.connections import MqttSettings
from slopewatch.config.model import Config
from slopewatch.pipeline import links
from slopewatch.pipeline.forwarders import JournalOutbox, count_waiting_for_mqtt
from slopewatch.pipeline.links import Link
from slopewatch.storage.journal.writer import Journal
from tests.delivery.transitions import transition
from tests.support.waiting import wait_for

PUBLISH, SUBSCRIBE = 3, 8


class Gate:
    """Stands before the broker, and ends a connection that passes a quota of one kind of packet."""

    def __init__(self, port, kind, quota):
        self.connections, self.on_packet = 0, lambda count: None
        self._port, self._kind, self._quota = port, kind, quota

    async def open(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        return self._server.sockets[0].getsockname()[1]

    async def _serve(self, reader, writer):
        async def copy_back():
            with contextlib.suppress(OSError):
                while data := await answers.read(65536):
                    writer.write(data)

        self.connections, count = self.connections + 1, 0
        answers, broker = await asyncio.open_connection("127.0.0.1", self._port)
        back = asyncio.create_task(copy_back())
        with contextlib.suppress(asyncio.IncompleteReadError, OSError, asyncio.CancelledError):
            while True:
                head = await reader.readexactly(2)
                while head[-1] & 0x80:
                    head += await reader.readexactly(1)
                size = sum((byte & 0x7F) << 7 * n for n, byte in enumerate(head[1:]))
                if head[0] >> 4 == self._kind:
                    self.on_packet(count := count + 1)
                if count > self._quota:
                    break
                broker.write(head + await reader.readexactly(size))
        back.cancel()
        broker.close()
        writer.close()


class Daemon:
    def __init__(self, journal, port, stations=(), name="hut", listeners=None, **keys):
        self.states = {station: {"condition": "stable"} for station in stations}
        settings = MqttSettings(host="127.0.0.1", port=port, **keys)
        outbox = JournalOutbox(Config(), journal, lambda: self.states)
        self.publisher = MqttPublisher(settings, name, journal.identity, outbox, listeners or {})
        self.link = Link("MQTT", self.publisher.publish)

    async def __aenter__(self):
        self._task = asyncio.create_task(self.link.keep_up())
        return self

    async def __aexit__(self, *error):
        self._task.cancel()
        await asyncio.wait([self._task], timeout=5)

    def show(self, **states):
        self.states = {name.replace("_", "."): {"condition": c} for name, c in states.items()}
        self.publisher.wake.set()

    @property
    def conflicts(self):
        return [(c.is_alive, c.words) for c in self.publisher.writers.conflicts()]


async def until(condition):
    return await asyncio.to_thread(wait_for, condition, timeout_s=60)


@pytest.fixture
def journals(tmp_path, monkeypatch):
    monkeypatch.setattr(links, "FIRST_PAUSE_S", 0.05)
    for name in "ab":
        (tmp_path / name).mkdir()
    with Journal(tmp_path / "a", durable=False) as a, Journal(tmp_path / "b", durable=False) as b:
        yield a, b


def store(journal, *transitions):
    with journal.transaction():
        journal.add_alerts(transitions, announce=True)


def health_alerts(count):
    return [transition(f"h{n}", station=f"XX.S{n}", kind="station_health") for n in range(count)]


def test_fifty_subscriptions_do_for_a_network_and_a_critical_goes_first(journals, mosquitto):
    journal, stations, heard = journals[0], [f"XX.S{n}" for n in range(60)], []
    listeners = {f"air/{name}/c": lambda *_, name=name: heard.append(name) for name in stations}
    store(journal, *health_alerts(60), transition("a"), transition("a", "escalated", "critical"))

    async def scene():
        gate = Gate(mosquitto.port, SUBSCRIBE, 50)
        async with Daemon(journal, await gate.open(), stations, listeners=listeners):
            await until(lambda: len(subscriber.payloads("+/+/state")) == 60)
            for topic in ("air/XX.OTHER/c", *listeners):
                subscriber.client.publish(topic, "3", qos=1)
            await until(lambda: len(heard) == 60 and not count_waiting_for_mqtt(journal))
        assert gate.connections == 1

    with mosquitto.subscriber() as subscriber:
        asyncio.run(scene())
    sent = [(alert["id"], alert["state"]) for alert in subscriber.alerts()]
    assert sent == [("a", "raised"), ("a", "escalated"), *((f"h{n}", "raised") for n in range(60))]
    assert heard == stations


@pytest.mark.parametrize("confirm", [True, False])
def test_a_link_that_keeps_breaking_gets_through_a_backlog(journals, mosquitto, confirm):
    journal = journals[0]
    grave = (transition(f"c{n}", severity="critical") for n in range(15))
    store(journal, *health_alerts(15), *grave)

    async def scene():
        port = await Gate(mosquitto.port, PUBLISH, 10).open()
        for _ in range(6):  # each a new process, which knows only what the journal does
            daemon = Daemon(journal, port, confirm=confirm, timeout_s=2)
            async with daemon:
                await until(lambda d=daemon: d.link.fault or not count_waiting_for_mqtt(journal))

    with mosquitto.subscriber() as subscriber:
        asyncio.run(scene())
        assert count_waiting_for_mqtt(journal) == 0
        wait_for(lambda: len({alert["id"] for alert in subscriber.alerts()}) == 30)
    first_copies = list(dict.fromkeys(alert["id"] for alert in subscriber.alerts()))
    assert first_copies == [f"{kind}{n}" for kind in "ch" for n in range(15)]


def test_a_new_critical_overtakes_a_backlog_that_is_under_way(journals, mosquitto):
    journal = journals[0]
    store(journal, *health_alerts(40))

    async def scene():
        def raise_critical(count):
            if count == 6:  # the presence, and five alerts
                store(journal, transition("grave", severity="critical"))
                daemon.publisher.wake.set()

        gate = Gate(mosquitto.port, PUBLISH, 1000)
        gate.on_packet = raise_critical
        async with Daemon(journal, await gate.open()) as daemon:
            await until(lambda: len(subscriber.alerts()) == 41)

    with mosquitto.subscriber() as subscriber:
        asyncio.run(scene())
    assert subscriber.alerts()[5]["id"] == "grave"


def test_a_station_that_leaves_is_unknown_and_another_daemon_may_have_it(journals, mosquitto):
    def states(station):
        return subscriber.payloads(f"slopewatch/{station}/state")

    async def scene():
        async with Daemon(journals[0], mosquitto.port, ["XX.OLD", "XX.MOVED"]):
            await until(lambda: states("XX.MOVED"))
        async with Daemon(journals[1], mosquitto.port, ["XX.MOVED"], "dam") as heir:
            ((is_alive, words),) = await until(lambda: heir.conflicts)
            assert not is_alive
            assert "XX.MOVED was written by another journal (daemon 'hut')" in words
            await until(lambda: len(states("XX.MOVED")) == 2)
            async with Daemon(journals[0], mosquitto.port, ["XX.NEW"]) as first:
                await until(lambda: len(states("XX.MOVED")) == 4 and len(states("XX.OLD")) == 2)
                assert not first.conflicts

    with mosquitto.subscriber() as subscriber:
        asyncio.run(scene())
    with mosquitto.subscriber("+/+/state") as late:
        wait_for(lambda: len(late.messages) == 3)
    left = {m.topic.split("/")[1]: json.loads(m.payload) for m in late.messages}
    assert [left[name]["writer"]["daemon"] for name in ("XX.NEW", "XX.MOVED")] == ["hut", "dam"]
    assert (left["XX.OLD"]["condition"], left["XX.OLD"]["open_alerts"]) == ("unknown", [])
    assert "no longer watched" in left["XX.OLD"]["reason"]


def test_a_daemon_of_an_older_release_is_a_second_writer_only_while_it_writes(journals, mosquitto):
    def publish_unsigned():
        state = json.dumps({"station": "XX.CREST", "condition": "stable"})
        subscriber.client.publish("slopewatch/XX.CREST/state", state, 1, True).wait_for_publish()

    async def scene():
        publish_unsigned()
        async with Daemon(journals[0], mosquitto.port, ["XX.CREST"]) as one:
            await until(lambda: one.link.connected)
            assert not one.conflicts
            publish_unsigned()
            ((is_alive, words),) = await until(lambda: one.conflicts)
        assert is_alive
        assert words.startswith("A daemon of an older release, with another journal, also writes")

    with mosquitto.subscriber() as subscriber:
        asyncio.run(scene())


def test_namesakes_that_may_not_read_still_name_the_likely_cause(journals, mosquitto, caplog):
    async def scene():
        async with (
            Daemon(journals[0], mosquitto.port, confirm=False) as one,
            Daemon(journals[1], mosquitto.port, confirm=False),
        ):
            await until(lambda: "if another daemon is also named hut" in str(one.link.fault))

    asyncio.run(scene())
    gc.collect()
    assert "never retrieved" not in caplog.text


def test_two_live_writers_of_a_station_both_say_so_and_a_restart_is_none(journals, mosquitto):
    async def scene():
        for _ in range(2):
            async with Daemon(journals[0], mosquitto.port, ["XX.CREST"]) as one:
                await until(lambda: one.link.connected)
        assert not one.conflicts
        async with Daemon(journals[0], mosquitto.port, ["XX.CREST"]) as one:
            await until(lambda: one.link.connected)
            for junk in ("[", "[]", '{"writer": 3}', '{"condition": "stable"}'):
                subscriber.client.publish("slopewatch/XX.CREST/state", junk, qos=1)
            async with Daemon(journals[1], mosquitto.port, ["XX.CREST"], "dam") as other:
                await until(lambda: one.conflicts)
                one.show(XX_CREST="critical")
                await until(lambda: any(is_alive for is_alive, _ in other.conflicts))
        assert one.link.fault is None
        for daemon, rival in ((one, "dam"), (other, "hut")):
            ((is_alive, words),) = daemon.conflicts
            assert is_alive
            assert f"'{rival}', with another journal, also writes" in words

    with mosquitto.subscriber() as subscriber:
        asyncio.run(scene())


@pytest.mark.parametrize("is_copy", [False, True], ids=["other stations", "a copied journal"])
def test_namesakes_explain_their_flapping_and_stop_it(journals, mosquitto, is_copy):
    second = (journals[0], ["XX.CREST"]) if is_copy else (journals[1], ["XX.TOE"])

    async def scene():
        async with (
            Daemon(journals[0], mosquitto.port, ["XX.CREST"], timeout_s=2) as one,
            Daemon(second[0], mosquitto.port, second[1], timeout_s=2) as other,
        ):
            await until(lambda: "also named hut" in str(one.conflicts + other.conflicts))
            await until(lambda: one.link.connected and other.link.connected)
            for _ in range(2):  # the second time, any that was about to be thrown off has been
                seen = len(subscriber.payloads("+/+/state"))
                one.show(XX_CREST=f"one {seen}")
                other.show(**{second[1][0]: f"other {seen}"})
                for name in ("one", "other"):
                    await until(lambda w=f"{name} {seen}": w in str(subscriber.payloads("#")))
            await until(lambda: all("also named hut" in str(d.conflicts) for d in (one, other)))
            assert "slopewatch-hut-" in (mosquitto.folder / "log").read_text()

    with mosquitto.subscriber() as subscriber:
        asyncio.run(scene())
