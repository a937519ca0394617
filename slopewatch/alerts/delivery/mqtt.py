"""Publish alerts and station states to the MQTT broker, and receive the weather from it."""

import asyncio
import contextlib
import logging
import re
import secrets
import socket
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Mapping
from typing import Any, NoReturn

import aiomqtt

from slopewatch.alerts.delivery.outbox import AlertQueue, Outbox, alert_message, not_confirmed
from slopewatch.alerts.delivery.subscriptions import topic_filters
from slopewatch.alerts.delivery.writers import Writers, is_given_up
from slopewatch.config.connections import MqttSettings, tls_context
from slopewatch.model.errors import LinkError
from slopewatch.model.records import Alert
from slopewatch.model.serialization import to_json

logger = logging.getLogger(__name__)
_client_logger = logger.getChild("client")
_client_logger.setLevel(logging.CRITICAL)  # what goes wrong also ends in the link's own fault

_CHECK_ECHO_S = 5  # for the echo in `check` and `test-alert`, where a person is waiting
_DISCONNECT_S = 1  # a frozen broker must not hold up the daemon's exit
_MOST_QUEUED = 10_000  # incoming messages; bounds memory if a topic floods
# With the one for alerts, these stay below the 50 subscriptions that AWS IoT gives a connection.
_MOST_WEATHER_FILTERS, _MOST_STATE_FILTERS = 24, 16
_SHORT_LIVED_S = 60  # a namesake comes back, and throws us off, within this
_SUBSCRIPTION_REFUSED = 0x80  # and any reason code above
_CLOSED = "the broker closed the connection"
Listener = Callable[[bytes, bool], None]  # the payload, and whether it was retained


class MqttPublisher:
    """Delivers the outbox at least once. Set `wake` when it has more.

    `journal` is the journal's identity. `listeners` maps each further topic to subscribe to, to
    the callback for its messages.
    """

    def __init__(
        self,
        settings: MqttSettings,
        daemon: str,
        journal: str,
        outbox: Outbox,
        listeners: Mapping[str, Listener],
    ) -> None:
        self.wake = asyncio.Event()
        self.writers = Writers(daemon, journal)
        self._settings = settings
        self._daemon = daemon
        self._outbox = outbox
        self._listeners = listeners
        self._presence_topic = f"{settings.topic_prefix}/daemons/{daemon}/status"
        self._spare_identifier = f"slopewatch-{daemon}-{secrets.token_hex(4)}"
        self._connections = self._short_lived = 0
        self._published: dict[str, Mapping[str, Any]] = {}  # on this connection, by station

    @property
    def _suspects_namesake(self) -> bool:
        return self._short_lived >= 2 or self.writers.has_namesake

    async def publish(self, report: Callable[[str | None], None]) -> None:
        """Publish until the link fails with LinkError. `report` gets each problem, or None."""
        will = aiomqtt.Will(self._presence_topic, "offline", qos=1, retain=True)
        # A broker throws off the older of two clients with one identifier.
        usual = f"slopewatch-{self._daemon}"
        identifier = self._spare_identifier if self.writers.has_namesake else usual
        async with _connection(self._settings, identifier, will) as client:
            began_s = time.monotonic()
            self._connections, self._published = self._connections + 1, {}
            queue = AlertQueue(self._settings, self._outbox, client)
            jobs = self._listen(client, queue), self._send(client, queue, report)
            tasks = [asyncio.create_task(job) for job in jobs]
            try:
                await next(asyncio.as_completed(tasks))
            except asyncio.CancelledError:
                # The broker sends no last will after a clean disconnect.
                with contextlib.suppress(aiomqtt.MqttError):
                    await client.publish(
                        self._presence_topic, "offline", qos=1, retain=True, timeout=_DISCONNECT_S
                    )
                raise
            except aiomqtt.MqttError as error:
                is_short = time.monotonic() - began_s < _SHORT_LIVED_S
                self._short_lived = self._short_lived + 1 if is_short else 0
                if self._suspects_namesake and _cause(error) == _CLOSED:
                    raise LinkError(
                        f"{_CLOSED} again: if another daemon is also named {self._daemon}, "
                        "give each its own `name`"
                    ) from None
                raise
            finally:
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)

    async def drain(self) -> None:
        """Send the backlog of alerts, and return. Presence and states are not published."""
        async with _connection(self._settings, f"slopewatch-{self._daemon}") as client:
            queue = AlertQueue(self._settings, self._outbox, client)
            await queue.open()
            await queue.read()
            while queue.has_unsent:
                await queue.send_next()
                while len(client.messages):
                    queue.confirm((await anext(client.messages)).payload)
                await queue.save()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(self._settings.timeout_s):
                    while queue.unconfirmed:
                        queue.confirm((await anext(client.messages)).payload)
            await queue.save()
            if queue.unconfirmed:
                raise LinkError(not_confirmed(next(iter(queue.unconfirmed.values())).topic))

    async def _listen(self, client: aiomqtt.Client, queue: AlertQueue) -> None:
        async for message in client.messages:
            topic = message.topic.value
            if listener := self._listeners.get(topic):
                listener(message.payload, message.retain)
            elif message.topic.matches(self._state_topic("+")):
                station = topic.split("/")[-2]
                ours = self._outbox.station_states()
                self.writers.note(station, message.payload, message.retain, ours)
                if station in self._published and is_given_up(message.payload):
                    del self._published[station]
                    self.wake.set()  # by the daemon that had this station before
            elif queue.confirm(message.payload):
                self.wake.set()

    async def _send(
        self, client: aiomqtt.Client, queue: AlertQueue, report: Callable[[str | None], None]
    ) -> NoReturn:
        """Send one message at a time, so that a new critical alert waits for no other."""
        await client.publish(self._presence_topic, "online", qos=1, retain=True)
        await queue.open()
        filters = deque(self._filters())
        retained = await asyncio.to_thread(self._outbox.retained_stations)
        stations: deque[str] = deque()
        self.wake.set()
        while True:
            if self.wake.is_set():
                self.wake.clear()
                await queue.read()
                stations = await self._outdated_states(stations, retained)
            await queue.save()
            if queue.has_critical or (queue.has_unsent and not filters):
                await queue.send_next()
            elif filters:
                await _subscribe(client, filters.popleft())
            elif stations:
                await self._send_state(client, stations.popleft(), retained)
            else:
                report(await queue.resend_unconfirmed())
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(1 if queue.unconfirmed else None):
                        await self.wake.wait()

    def _filters(self) -> list[str]:
        filters = topic_filters(self._listeners, _MOST_WEATHER_FILTERS)
        if not self._settings.confirm:  # the account may not read below the prefix
            return filters
        # A namesake may have other stations. Only then are all states worth their traffic.
        stations = ["+"] if self._suspects_namesake else self._outbox.station_states()
        return [*filters, *topic_filters(map(self._state_topic, stations), _MOST_STATE_FILTERS)]

    async def _outdated_states(self, waiting: deque[str], retained: set[str]) -> deque[str]:
        """Add the stations whose state is to be published or given up to those that wait."""
        states = self._outbox.station_states()
        if not retained.issuperset(states):
            retained.update(states)
            await asyncio.to_thread(self._outbox.save_retained_stations, retained)
        changed = (name for name, state in states.items() if self._published.get(name) != state)
        return deque(dict.fromkeys([*waiting, *changed, *sorted(retained.difference(states))]))

    async def _send_state(self, client: aiomqtt.Client, station: str, retained: set[str]) -> None:
        topic = self._state_topic(station)
        if (state := self._outbox.station_states().get(station)) is None:
            # An empty payload would clear the topic, but break subscribers that expect JSON.
            last = {**self._outbox.last_state(station), "writer": None}
            await client.publish(topic, to_json(last), qos=1, retain=True)
            retained.discard(station)
            await asyncio.to_thread(self._outbox.save_retained_stations, retained)
            return
        self._published[station] = state
        writer = self.writers.signature(self._connections)
        await client.publish(topic, to_json({**state, "writer": writer}), qos=1, retain=True)

    def _state_topic(self, station: str) -> str:
        return f"{self._settings.topic_prefix}/{station}/state"


async def check_round_trip(settings: MqttSettings, daemon: str) -> None:
    """Publish a test message below the prefix. Raises LinkError unless it gets through."""
    await _publish_once(settings, f"{settings.topic_prefix}/daemons/{daemon}/check", b"check")


async def publish_alert(settings: MqttSettings, alert: Alert) -> None:
    """Publish one alert, beside any running daemon. Raises LinkError unless it gets through."""
    await _publish_once(settings, *alert_message(settings, alert))


async def _publish_once(settings: MqttSettings, topic: str, payload: bytes) -> None:
    async with _connection(settings, f"slopewatch-check-{secrets.token_hex(4)}") as client:
        if settings.confirm:
            await client.subscribe(topic, qos=1)
        await client.publish(topic, payload, qos=1)
        try:
            async with asyncio.timeout(min(settings.timeout_s, _CHECK_ECHO_S)):
                while settings.confirm and (await anext(client.messages)).payload != payload:
                    pass
        except TimeoutError:
            raise LinkError(not_confirmed(topic)) from None


async def _subscribe(client: aiomqtt.Client, topic_filter: str) -> None:
    (answer,) = await client.subscribe(topic_filter, qos=1)
    if getattr(answer, "value", answer) >= _SUBSCRIPTION_REFUSED:
        logger.warning("the broker refuses to send %s: let this account read it", topic_filter)


class _Client(aiomqtt.Client):
    """Waits to write only on a socket that is still open.

    aiomqtt queues the socket's number, which another file may have by the time the loop gets to it.
    """

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        def watch() -> None:
            if sock.fileno() >= 0:
                self._loop.add_writer(sock.fileno(), client.loop_write)

        self._loop.call_soon_threadsafe(watch)


@contextlib.asynccontextmanager
async def _connection(
    settings: MqttSettings, identifier: str, will: aiomqtt.Will | None = None
) -> AsyncIterator[aiomqtt.Client]:
    files = settings.ca_file, settings.cert_file, settings.key_file
    # A new client each time: a used one would send its failed messages again by itself.
    client = _Client(
        settings.host,
        settings.port,
        username=settings.username,
        password=settings.password.get_secret_value() if settings.password else None,
        identifier=identifier,
        will=will,
        logger=_client_logger,
        timeout=settings.timeout_s,
        keepalive=max(5, round(2 * settings.timeout_s)),
        tls_context=tls_context(*files) if settings.uses_tls else None,
        max_queued_incoming_messages=_MOST_QUEUED,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )
    # aiomqtt may leave a dropped link's error unread in this future, which asyncio would then log.
    if isinstance(dropped := getattr(client, "_disconnected", None), asyncio.Future):
        dropped.add_done_callback(lambda done: done.cancelled() or done.exception())
    try:
        async with client:
            try:
                yield client
            finally:
                client.timeout = _DISCONNECT_S
    except aiomqtt.MqttError as error:
        raise LinkError(_cause(error)) from None


def _cause(error: aiomqtt.MqttError) -> str:
    text = str(error)
    if "authorized" in text or "password" in text:
        return f"{text}: check the username and password under mqtt"
    if "timed out" in text:
        return "the broker did not answer in time: check the port, and whether it needs mqtt.tls"
    return _CLOSED if re.search("Disconnected|not currently connected", text) else text
