"""The forwarders that a config asks for. Their libraries are loaded only if it does."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

from slopewatch.alerts.delivery.notifier import Notifier
from slopewatch.config.model import Config
from slopewatch.model.conflicts import Conflict
from slopewatch.model.errors import LinkError
from slopewatch.model.records import Alert
from slopewatch.pipeline.gauges.gauge import Gauge
from slopewatch.pipeline.links import Link
from slopewatch.pipeline.naming import keep_name
from slopewatch.pipeline.network import Pipeline
from slopewatch.pipeline.notifications import (
    JournalRouteOutbox,
    forget_other_routes,
    route_keys,
    wording_for,
)
from slopewatch.pipeline.station import unmeasured
from slopewatch.storage.journal.reader import MQTT_CURSOR, JournalReader
from slopewatch.storage.journal.writer import Journal

_AHEAD = ("daemon", "mqtt delivered ahead")  # alerts past the cursor that jumped the queue
_RETAINED = ("daemon", "mqtt retained")
_GONE = "It is no longer watched: it was renamed, retired or taken out of the config."
States = Mapping[str, Mapping[str, Any]]


class JournalOutbox:
    """The journal as the MQTT publisher sees it."""

    def __init__(
        self, config: Config, journal: Journal, states: Callable[[], States] = dict
    ) -> None:
        self.station_states = states
        self._config, self._journal = config, journal

    def progress(self) -> tuple[int, set[int]]:
        return _mqtt_progress(self._journal)

    def save_progress(self, seq: int, ahead: Collection[int]) -> None:
        with self._journal.lock:
            self._journal.set_state(*_AHEAD, sorted(ahead))
            self._journal.advance(MQTT_CURSOR, seq)

    def alerts_after(self, seq: int) -> list[tuple[int, Alert]]:
        return self._journal.alerts_after(seq, announced_only=True)

    def last_state(self, station: str) -> Mapping[str, Any]:
        verdict = {"condition": "unknown", "reason": _GONE, "learning": False}
        return unmeasured(station, self._config) | verdict

    def retained_stations(self) -> set[str]:
        return set(self._journal.state(*_RETAINED) or ())

    def save_retained_stations(self, stations: Collection[str]) -> None:
        with self._journal.transaction():
            self._journal.set_state(*_RETAINED, sorted(stations))


class Forwarders:
    """The links that carry the journal to InfluxDB, to MQTT and to the `notify` routes."""

    def __init__(self, config: Config, journal: Journal, pipeline: Pipeline) -> None:
        self.links: list[Link] = []
        self.routes: list[Link] = []  # those of `notify`
        self.page_port: int | None = None
        self._conflicts: list[Callable[[], list[Conflict]]] = []
        self._config = config
        self._wakes: list[asyncio.Event] = []
        if config.influxdb is not None:
            from slopewatch.storage.influx.forwarder import InfluxForwarder

            forwarder = InfluxForwarder(config.influxdb, config.daemon_name, journal)
            self.links.append(Link(influx_name(config), forwarder.forward))
            self._wakes.append(forwarder.wake)
            self._conflicts.append(forwarder.signatures.conflicts)
        if config.mqtt is not None:
            from slopewatch.alerts.delivery.mqtt import MqttPublisher

            outbox = JournalOutbox(config, journal, lambda: pipeline.shown)
            publisher = MqttPublisher(
                config.mqtt, config.daemon_name, journal.identity, outbox, _listeners(pipeline)
            )
            self.links.append(Link(mqtt_name(config), publisher.publish))
            self._wakes.append(publisher.wake)
            self._conflicts.append(publisher.writers.conflicts)
        keys = route_keys(config.notify)
        for index, key in enumerate(keys):
            self._add_route(index, JournalRouteOutbox(journal, key, lambda: pipeline.shown))
        forget_other_routes(journal, keys)

    def conflicts(self) -> list[Conflict]:
        """List the other writers of these stations that were seen lately."""
        return [conflict for conflicts in self._conflicts for conflict in conflicts()]

    def wake(self) -> None:
        """Tell them that the journal has news."""
        for event in self._wakes:
            event.set()

    def _add_route(self, index: int, outbox: JournalRouteOutbox) -> None:
        from slopewatch.alerts.delivery.routes import Route

        config, settings = self._config, self._config.notify[index]
        route = Route(index, settings)
        notifier = Notifier(
            route, settings, outbox, lambda: wording_for(config, config.daemon_name, self.page_port)
        )
        link = Link(route.name, notifier.deliver)
        link.connected = not notifier.is_behind  # only a message can show that a route is dead
        self.links.append(link)
        self.routes.append(link)
        self._wakes.append(notifier.wake)


def count_waiting_for_mqtt(journal: JournalReader) -> int:
    """Count the alert transitions that the broker has not had."""
    seq, ahead = _mqtt_progress(journal)
    return sum(later not in ahead for later, _ in journal.alerts_after(seq, announced_only=True))


def _mqtt_progress(journal: JournalReader) -> tuple[int, set[int]]:
    with journal.lock:
        return journal.cursor(MQTT_CURSOR), set(journal.state(*_AHEAD) or ())


def influx_name(config: Config) -> str:
    return f"InfluxDB {config.influxdb and config.influxdb.url}"


def mqtt_name(config: Config) -> str:
    assert config.mqtt is not None
    return f"MQTT {config.mqtt.host}:{config.mqtt.port}"


def drain_to_influx(config: Config, journal: Journal) -> str | None:
    """Send all that waits. Returns what went wrong, if anything did."""
    if config.influxdb is None:
        return None
    from slopewatch.storage.influx.forwarder import InfluxForwarder

    name = keep_name(config, journal).daemon_name
    try:
        asyncio.run(InfluxForwarder(config.influxdb, name, journal).drain())
    except LinkError as error:
        return f"{influx_name(config)}: {error}"
    return None


def drain_to_mqtt(config: Config, journal: Journal) -> str | None:
    """Publish all alerts that wait. Returns what went wrong, if anything did."""
    if config.mqtt is None:
        return None
    from slopewatch.alerts.delivery.mqtt import MqttPublisher

    name, outbox = keep_name(config, journal).daemon_name, JournalOutbox(config, journal)
    try:
        asyncio.run(MqttPublisher(config.mqtt, name, journal.identity, outbox, {}).drain())
    except LinkError as error:
        return f"{mqtt_name(config)}: {error}"
    return None


def _listeners(pipeline: Pipeline) -> dict[str, Callable[[bytes, bool], None]]:
    by_topic = defaultdict(list)
    for gauge in pipeline.gauges:
        if gauge.settings.topic is not None:
            by_topic[gauge.settings.topic].append(gauge)
    return {topic: partial(_tell, gauges) for topic, gauges in by_topic.items()}


def _tell(gauges: list[Gauge], payload: bytes, is_retained: bool) -> None:
    for gauge in gauges:
        gauge.add_message(payload, is_retained)
