"""Forward the journal to InfluxDB, at least once. Writes are idempotent, so retries are safe."""

import asyncio
import logging
from collections.abc import Callable
from typing import NamedTuple, NoReturn

from slopewatch.config.connections import InfluxSettings
from slopewatch.storage.influx.client import InfluxWriter, influx_writer
from slopewatch.storage.influx.points import alert_line, entry_lines
from slopewatch.storage.influx.signatures import Signatures
from slopewatch.storage.journal.entries import Health
from slopewatch.storage.journal.reader import influx_cursors
from slopewatch.storage.journal.writer import Journal

logger = logging.getLogger(__name__)

# In one request. An entry with curves is hundreds of lines, and an alert is one.
_MOST_ENTRIES = 64
_MOST_ALERTS = 500
_QUICK_SHARE = 1 / 8  # of the timeout; after a request this quick, one twice as long is safe


class _Batch(NamedTuple):
    cursor: str
    last_seq: int
    lines: list[str]
    stations: set[str]
    health_ns: int | None = None  # of the last `Health` among them


class InfluxForwarder:
    """Sends what lies beyond its cursors. Set `wake` when the journal has more."""

    def __init__(self, settings: InfluxSettings, daemon: str, journal: Journal) -> None:
        self.wake = asyncio.Event()
        self._settings = settings
        self._daemon = daemon
        self._journal = journal
        self._cursors = influx_cursors(settings)
        is_new_here = not journal.cursor(self._cursors.entries)
        self.signatures = Signatures(daemon, journal.identity, is_new_here=is_new_here)

    async def forward(self, report: Callable[[str | None], None]) -> NoReturn:
        """Forward until the link fails with LinkError. Calls `report(None)` once it is up."""
        async with influx_writer(self._settings, self._daemon) as writer:
            await writer.probe()
            report(None)
            while True:
                self.wake.clear()
                await self._drain(writer)
                await self.wake.wait()

    async def drain(self) -> None:
        """Send the backlog, and return."""
        async with influx_writer(self._settings, self._daemon) as writer:
            await self._drain(writer)

    async def _drain(self, writer: InfluxWriter) -> None:
        # Slow start, so that a link too slow for a full batch still makes progress.
        batch_size = 1
        while batch := await asyncio.to_thread(self._next_batch, batch_size):
            if batch.lines and batch.stations:
                await self.signatures.sign(writer, batch.stations, _time_ns(batch.lines[0]))
            began_s = asyncio.get_running_loop().time()
            set_aside = await deliver(writer, batch.lines)
            took_s = asyncio.get_running_loop().time() - began_s
            is_quick = took_s < self._settings.timeout_s * _QUICK_SHARE
            batch_size = min(2 * batch_size, _MOST_ENTRIES) if is_quick else -(-batch_size // 2)
            if set_aside:
                logger.warning(
                    "InfluxDB refused %d points, which are set aside: %s",
                    *(len(set_aside), set_aside[0][1]),
                )
            await asyncio.to_thread(self._acknowledge, batch, set_aside)

    def _next_batch(self, size: int) -> _Batch | None:
        """Return what to send next. Alerts go first."""
        journal, cursors = self._journal, self._cursors
        if alerts := journal.alerts_after(journal.cursor(cursors.alerts), announced_only=False):
            del alerts[_MOST_ALERTS:]
            lines = [alert_line(alert) for _, alert in alerts]
            return _Batch(cursors.alerts, alerts[-1][0], lines, set())
        after = journal.cursor(cursors.entries)
        if entries := journal.entries_after(after, size, curves=self._settings.curves):
            lines = [line for entry in entries for line in entry_lines(entry)]
            stations = {entry.station for entry in entries if not isinstance(entry.record, Health)}
            health_ns = [entry.time_ns for entry in entries if isinstance(entry.record, Health)]
            last_health_ns = max(health_ns, default=None)
            return _Batch(cursors.entries, entries[-1].seq, lines, stations, last_health_ns)
        return None

    def _acknowledge(self, batch: _Batch, set_aside: list[tuple[str, str]]) -> None:
        with self._journal.lock:
            if batch.health_ns is not None:
                self._journal.discard(Health, self._daemon, batch.health_ns)
            self._journal.advance(batch.cursor, batch.last_seq, set_aside)


async def deliver(writer: InfluxWriter, lines: list[str]) -> list[tuple[str, str]]:
    """Write every line that the server accepts, and return the others with their reasons.

    Servers differ in whether one bad line costs its batch, and none says reliably which line it
    was, so a refused batch is bisected until the line stands alone.
    """
    set_aside: list[tuple[str, str]] = []
    parts = [sorted(lines, key=_time_ns)] if lines else []
    is_server_sound = False
    while parts:
        part = parts.pop()  # the newest
        if (refusal := await writer.write(part)) is None:
            continue
        if not is_server_sound:
            await writer.probe()  # a server that refuses everything says nothing about the lines
            is_server_sound = True
        if len(part) > 1:
            parts += [part[: len(part) // 2], part[len(part) // 2 :]]
            continue
        if refusal.blames_age:  # then all that is older is too old as well
            part += [line for older in parts for line in older]
            parts.clear()
        set_aside += [(line, refusal.body) for line in part]
    return set_aside


def _time_ns(line: str) -> int:
    return int(line.rpartition(" ")[2])
