"""The MQTT outbox: its alerts go out at least once, critical ones first, and are confirmed."""

import asyncio
import time
from collections import deque
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple, Protocol

import aiomqtt

from slopewatch.config.connections import MqttSettings
from slopewatch.model.records import Alert
from slopewatch.model.serialization import public_document, to_json

_ECHO_S = 10  # an alert that is not echoed by then is reported as a problem
_RESEND_UNCONFIRMED_S = 900  # rarely, since subscribers may be getting every copy


class Outbox(Protocol):
    """The publisher's transactional outbox, kept in the journal. Its methods may block."""

    def progress(self) -> tuple[int, set[int]]:
        """Return the sequence number up to which all alerts are delivered, and later ones."""

    def save_progress(self, seq: int, ahead: Collection[int]) -> None:
        """Record that all alerts up to `seq` are delivered, and those in `ahead`."""

    def alerts_after(self, seq: int) -> list[tuple[int, Alert]]:
        """Return the later alerts to publish, with their sequence numbers."""

    def station_states(self) -> Mapping[str, Mapping[str, Any]]:
        """Return each station's state. This one does not block."""

    def last_state(self, station: str) -> Mapping[str, Any]:
        """Return the state to leave for a station that has gone. This one does not block."""

    def retained_stations(self) -> set[str]:
        """Return the stations whose state this journal may have left on the broker."""

    def save_retained_stations(self, stations: Collection[str]) -> None:
        """Record those stations."""


class _Sent(NamedTuple):
    topic: str
    payload: bytes
    at_s: float


class AlertQueue:
    """The outbox's alerts on their way through one connection. Critical ones go first."""

    def __init__(self, settings: MqttSettings, outbox: Outbox, client: aiomqtt.Client) -> None:
        self.unconfirmed: dict[int, _Sent] = {}
        self._settings, self._outbox, self._client = settings, outbox, client
        self._echoes = f"{settings.topic_prefix}/+/alerts/+"
        self._unsent: deque[tuple[int, Alert]] = deque()
        self._critical: set[str] = set()  # ids
        self._read_seq = 0
        self._delivered: set[int] = set()
        self._saved: tuple[int, set[int]] = (0, set())

    @property
    def has_critical(self) -> bool:
        """Whether a transition of a critical alert is unsent."""
        return bool(self._unsent) and self._unsent[0][1].id in self._critical

    @property
    def has_unsent(self) -> bool:
        """Whether any transition is."""
        return bool(self._unsent)

    async def open(self) -> None:
        """Resume from the saved progress."""
        self._saved = await asyncio.to_thread(self._outbox.progress)
        self._read_seq, self._delivered = self._saved[0], set(self._saved[1])
        if self._settings.confirm:
            # A broker acknowledges even what its ACL throws away. Only an echo is proof.
            await self._client.subscribe(self._echoes, qos=1)

    async def read(self) -> None:
        """Take in the outbox's new alerts. The transitions of one alert keep their order."""
        if new := await asyncio.to_thread(self._outbox.alerts_after, self._read_seq):
            self._read_seq = new[-1][0]
            unsent = [*self._unsent, *(item for item in new if item[0] not in self._delivered)]
            self._critical = {alert.id for _, alert in unsent if alert.severity == "critical"}
            self._unsent = deque(
                sorted(unsent, key=lambda i: (i[1].id not in self._critical, i[0]))
            )

    async def send_next(self) -> None:
        """Publish one transition."""
        seq, alert = self._unsent[0]
        sent = _Sent(*alert_message(self._settings, alert), time.monotonic())
        if self._settings.confirm:
            self.unconfirmed[seq] = sent
        await self._client.publish(sent.topic, sent.payload, qos=1)
        self._unsent.popleft()
        if not self._settings.confirm:
            self._delivered.add(seq)

    def confirm(self, payload: bytes) -> bool:
        """Count an alert that came back as delivered. Returns whether one was awaited."""
        seqs = [seq for seq, sent in self.unconfirmed.items() if sent.payload == payload]
        for seq in seqs:
            del self.unconfirmed[seq]
        self._delivered.update(seqs)
        return bool(seqs)

    async def save(self) -> None:
        """Save the progress, so that a link that breaks often still gets through a backlog."""
        waiting = (*self.unconfirmed, *(seq for seq, _ in self._unsent))
        seq = min(waiting, default=self._read_seq + 1) - 1
        self._delivered = {later for later in self._delivered if later > seq}
        if (progress := (seq, set(self._delivered))) != self._saved:
            await asyncio.to_thread(self._outbox.save_progress, *progress)
            self._saved = progress

    async def resend_unconfirmed(self) -> str | None:
        """Publish again what has long gone without an echo. Returns the problem, if any."""
        problem = None
        for seq, sent in list(self.unconfirmed.items()):
            if time.monotonic() - sent.at_s > min(self._settings.timeout_s, _ECHO_S):
                problem = problem or not_confirmed(sent.topic)
            if time.monotonic() - sent.at_s > _RESEND_UNCONFIRMED_S and seq in self.unconfirmed:
                self.unconfirmed[seq] = sent._replace(at_s=time.monotonic())
                await self._client.subscribe(self._echoes, qos=1)
                await self._client.publish(sent.topic, sent.payload, qos=1)
        return problem


def alert_message(settings: MqttSettings, alert: Alert) -> tuple[str, bytes]:
    """Return an alert's topic and payload."""
    topic = f"{settings.topic_prefix}/{alert.station}/alerts/{alert.kind}"
    return topic, to_json(public_document(alert)).encode()


def not_confirmed(topic: str) -> str:
    """Word the problem of a message that the broker did not echo."""
    return (
        f"the broker did not send {topic} back, so its ACL may be dropping it: let this account "
        "read and write below the prefix, or set mqtt.confirm to false if it may only write"
    )
