"""The status document, and the socket on which a running daemon hands it out."""

import asyncio
import contextlib
import json
import os
import socket
import time
from collections.abc import AsyncIterator, Callable, Iterator
from pathlib import Path
from typing import Any

from slopewatch.config.model import Config
from slopewatch.daemon.health import as_shown, free_mb
from slopewatch.model.serialization import to_json
from slopewatch.model.times import SECOND_NS, from_iso, to_iso
from slopewatch.pipeline.components import VERTICAL_ONLY_NOTE, known_components
from slopewatch.pipeline.forwarders import count_waiting_for_mqtt
from slopewatch.pipeline.naming import daemon_name
from slopewatch.pipeline.notifications import count_owed
from slopewatch.pipeline.station import unmeasured
from slopewatch.storage.journal.lock import is_locked
from slopewatch.storage.journal.reader import JOURNAL_FILE, JournalReader, influx_cursors
from slopewatch.version import __version__

Status = dict[str, Any]
_SOCKET_FILE = "status.sock"
_LONGEST_SOCKET_PATH = 100
_ANSWER_S = 5
_DAMAGED_STATE = "Its saved state is damaged; `run` or `replay` rebuilds it."
_OLDER_DAEMON = "The daemon is of an older release; restart it."


def journal_figures(config: Config, journal: JournalReader | None) -> Status:
    """Return the status's queues and sizes, which take reading the disk."""
    queues: dict[str, int | None] = {
        "windows": 0,
        "influxdb": None,
        "mqtt": None,
        "notify": None,
        "set_aside": 0,
    }
    if journal is None:
        return {"queues": queues, "journal_mb": None, "disk_free_mb": None}
    queues["set_aside"] = journal.count_set_aside()
    if config.influxdb is not None:
        entries, alerts = map(journal.cursor, influx_cursors(config.influxdb))
        waiting = journal.alerts_after(alerts, announced_only=False)
        queues["influxdb"] = journal.count_entries_after(entries) + len(waiting)
    if config.mqtt is not None:
        queues["mqtt"] = count_waiting_for_mqtt(journal)
    if config.notify:
        queues["notify"] = count_owed(journal)
    return {
        "queues": queues,
        "journal_mb": round(journal.size_bytes() / 1e6, 1),
        "disk_free_mb": round(free_mb(config.data_dir)),
    }


def heading(config: Config) -> Status:
    """Return the daemon's name and version, and the time."""
    now_ns = time.time_ns() // SECOND_NS * SECOND_NS
    return {"name": config.daemon_name, "version": __version__, "time": to_iso(now_ns)}


def lag_s(newest_ns: int | None) -> float | None:
    """Return the age of the newest data."""
    return None if newest_ns is None else round((time.time_ns() - newest_ns) / SECOND_NS, 1)


def departure(station: str) -> str:
    """Word the problem of a station that has left the config with an open alert."""
    remedy = "put it back, give its new name with `rename`, or `retire` it"
    return f"{station} has left the config with an open alert: {remedy}."


def read_status(config: Config) -> Status:
    """Return the status: from the daemon if it runs, and from its journal if not."""
    with (
        contextlib.suppress(OSError, ValueError),
        _address(config.data_dir) as address,
        socket.socket(socket.AF_UNIX) as line,
    ):
        line.settimeout(_ANSWER_S)
        line.connect(address)
        with line.makefile("rb") as answer:
            return {"ready": False, "not_ready": [_OLDER_DAEMON], **json.load(answer)}
    if not (config.data_dir / JOURNAL_FILE).exists():
        return _resting_status(config, None)
    with JournalReader(config.data_dir) as journal:
        return _resting_status(config, journal)


@contextlib.asynccontextmanager
async def serve_status(data_dir: Path, status: Callable[[], Status]) -> AsyncIterator[None]:
    """Answer `status` on a socket, which works on a full disk and wears no flash memory."""

    def answer(_: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        writer.write(to_json(status()).encode())
        writer.close()

    with _address(data_dir) as address:
        server = await asyncio.start_unix_server(answer, address)
        try:
            (data_dir / _SOCKET_FILE).chmod(0o666)  # the folder decides who may ask
            yield
        finally:
            server.close()
            (data_dir / _SOCKET_FILE).unlink(missing_ok=True)


@contextlib.contextmanager
def _address(data_dir: Path) -> Iterator[str]:
    if len(bytes(path := data_dir.absolute() / _SOCKET_FILE)) <= _LONGEST_SOCKET_PATH:
        yield str(path)
        return
    descriptor = os.open(data_dir, os.O_RDONLY)
    try:
        yield f"/proc/self/fd/{descriptor}/{_SOCKET_FILE}"
    finally:
        os.close(descriptor)


def _resting_status(config: Config, journal: JournalReader | None) -> Status:
    stations = {}
    departed = journal.departed_stations(config.stations) if journal else []
    for name in (*config.stations, *departed):
        blank = unmeasured(name, config)
        saved = journal.shown(name) if journal else {}
        if journal and not saved and journal.span_ns(name):
            saved = {"condition": "unknown", "reason": _DAMAGED_STATE, "learning": False}
        shown = blank | saved | {"label": blank["label"]}
        newest_ns = from_iso(shown["time"]) if shown["time"] else None
        is_lone = known_components(journal, config, name).vertical_only
        note = VERTICAL_ONLY_NOTE if is_lone else None
        stations[name] = {**shown, "lag_s": lag_s(newest_ns), "silent_s": None, "note": note}
    problem = "The daemon is not running, so no slope is being watched."
    if is_locked(config.data_dir):
        problem = "A replay, or a daemon that does not answer, holds the data_dir."
    elif journal is None:
        problem += f" There is no journal in {config.data_dir} yet."
    alerts = journal.open_daemon_alerts() if journal else []
    return {
        **heading(config),
        "name": daemon_name(config, journal),
        "started": None,
        "running": False,
        "healthy": False,
        "simulated": False,
        "ready": False,
        "not_ready": [problem],
        "problems": [problem, *map(departure, departed), *(alert.message for alert in alerts)],
        "open_alerts": as_shown(alerts, journal.acknowledged_ids() if journal else ()),
        "stations": stations,
        "links": {},
        **journal_figures(config, journal),
    }
