"""Keep one route informed of the journal's incidents, at least once and across restarts."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple, NoReturn, Protocol

from slopewatch.alerts.delivery.messages import Message, Wording
from slopewatch.alerts.delivery.news import News, RouteState
from slopewatch.config.notify import NotifySettings
from slopewatch.model.records import Alert
from slopewatch.model.serialization import dump_state, load_state
from slopewatch.model.times import HOUR_NS, seconds_to_ns

logger = logging.getLogger(__name__)

_GATHER_S = 2  # so that the stations of one window share a message
_CATCH_UP_S = 30  # the longest that old news waits for the rest of a backlog of data
_OLD_NS = HOUR_NS
_REVIEW_S = 10  # between looks for reminders that are due


class Snapshot(NamedTuple):
    """The journal at one moment."""

    transitions: Sequence[tuple[int, Alert]]  # with their sequence numbers
    stations: Mapping[str, Mapping[str, Any]]  # their states
    acknowledged: Collection[str]  # the ids that anyone ever has, which settles a daemon's alert


class RouteOutbox(Protocol):
    """The journal as one route sees it. Its methods may block."""

    def snapshot(self, after_seq: int) -> Snapshot:
        """Return the later transitions, and the states that they led to."""

    def load(self) -> Any:
        """Return the route's saved state, or None."""

    def save(self, state: Any) -> None:
        """Commit the route's state."""


class Sender(Protocol):
    """A way to reach people."""

    name: str

    async def send(self, message: Message) -> None:
        """Deliver a message, or raise LinkError."""


class Notifier:
    """Sends a route all its news as one message. Set `wake` when the journal has more."""

    def __init__(
        self,
        route: Sender,
        settings: NotifySettings,
        outbox: RouteOutbox,
        wording: Callable[[], Wording],
    ) -> None:
        """Catch up with the journal. What was stored while no daemon ran is history."""
        self.wake = asyncio.Event()
        self._route, self._settings, self._outbox, self._wording = route, settings, outbox, wording
        self._saved = outbox.load()
        try:
            self._state = load_state(RouteState, self._saved)
        except ValueError:  # a new route, or another release's state
            self._state = RouteState(added_ns=time.time_ns())
        self._stations: Mapping[str, Mapping[str, Any]] = {}
        self.is_behind = bool(self._read(is_history=True))

    async def deliver(self, report: Callable[[str | None], None]) -> NoReturn:
        """Deliver until a message fails with LinkError. `report` gets None when nothing waits."""
        while True:
            self.wake.clear()
            if news := await self._gather():
                self._state.begin_delivery(self._settings.min_severity)
                await asyncio.to_thread(self._save)
                message = self._wording().message(news, self._state.dropped_endings)
                await self._route.send(message)
                self._state.end_delivery(time.time_ns())
                await asyncio.to_thread(self._save)
                logger.info("%s: sent: %s", self._route.name, message.title)
            report(None)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(min(_REVIEW_S, self._settings.repeat_s)):
                    await self.wake.wait()

    async def _gather(self) -> list[News]:
        """Return the news, after a short wait for more, or for old data to be worked off."""
        news = await asyncio.to_thread(self._read)
        deadline_s = time.monotonic() + _CATCH_UP_S
        while news and time.monotonic() < deadline_s:
            before = self._stations
            await asyncio.sleep(_GATHER_S)
            news = await asyncio.to_thread(self._read)
            is_old = all(time.time_ns() - item.lead.time_ns > _OLD_NS for item in news)
            names = {item.lead.station for item in news} & before.keys() & self._stations.keys()
            if not (is_old and any(before[n]["time"] != self._stations[n]["time"] for n in names)):
                break
        return news

    def _read(self, *, is_history: bool = False) -> list[News]:
        state, min_severity = self._state, self._settings.min_severity
        transitions, self._stations, acknowledged = self._outbox.snapshot(state.seq)
        for seq, alert in transitions:
            state.seq = seq
            if alert.evidence.get("link") != self._route.name:  # by now it works again
                is_old = is_history or alert.time_ns < state.added_ns - _OLD_NS
                state.take(alert, min_severity, is_history=is_old)
        shown = {
            alert["id"]: {**alert, "station": name}
            for name, station in self._stations.items()
            for alert in station["open_alerts"]
        }
        for alert in (incident.lead for incident in state.incidents.values()):
            if alert.kind == "daemon_health":
                shown[alert.id] = {
                    "station": alert.station,
                    "acknowledged": alert.id in acknowledged,
                }
        state.review(shown, time.time_ns(), seconds_to_ns(self._settings.repeat_s))
        self._save()
        return state.news(min_severity)

    def _save(self) -> None:
        if (document := dump_state(self._state)) != self._saved:
            self._outbox.save(document)
            self._saved = document
