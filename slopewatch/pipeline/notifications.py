"""The journal and the config as the `notify` routes see them."""

import hashlib
import re
import socket
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from slopewatch.alerts.delivery.messages import Wording
from slopewatch.alerts.delivery.news import RouteState
from slopewatch.alerts.delivery.notifier import Snapshot
from slopewatch.config.connections import HttpSettings
from slopewatch.config.model import Config
from slopewatch.config.notify import NotifySettings
from slopewatch.model.serialization import load_state
from slopewatch.storage.journal.reader import JournalReader
from slopewatch.storage.journal.writer import Journal

_ROW = ("daemon", "routes")


class JournalRouteOutbox:
    """The journal as one route sees it."""

    def __init__(
        self, journal: Journal, key: str, shown: Callable[[], Mapping[str, Mapping[str, Any]]]
    ) -> None:
        self._journal, self._key, self._shown = journal, key, shown

    def snapshot(self, after_seq: int) -> Snapshot:
        with self._journal.lock:  # so that an old acknowledgement never meets a new escalation
            transitions = self._journal.alerts_after(after_seq, announced_only=False)
            return Snapshot(transitions, self._shown(), self._journal.acknowledged_ids())

    def load(self) -> Any:
        return _saved_routes(self._journal).get(self._key)

    def save(self, state: Any) -> None:
        with self._journal.transaction():
            self._journal.set_state(*_ROW, _saved_routes(self._journal) | {self._key: state})


def wording_for(config: Config, daemon: str, port: int | None = None) -> Wording:
    """Gather what messages say of a site. `port` is the one that the page was given."""
    labels = {name: station.label for name, station in config.stations.items()}
    return Wording(daemon, labels, _page_url(config.http, port), str(config.file or "CONFIG"))


def _page_url(http: HttpSettings | None, port: int | None) -> str | None:
    if http is None or http.public_url is not None:
        return http.public_url if http else None
    host = socket.gethostname() if http.host in ("0.0.0.0", "::", "") else http.host
    host, port = f"[{host}]" if ":" in host else host, port or http.port
    return f"http://{host}:{port}/" if port else None


def route_keys(routes: Sequence[NotifySettings]) -> list[str]:
    """Name each route's state after its URL, so that it survives reordering and a new password."""
    keys, seen = [], Counter[str]()
    for route in routes:
        url = re.sub(r"(?<=://)([^:/@]*):[^/]*@", r"\1@", route.url.get_secret_value())
        url = re.sub(r"(?<=[?&])pass(word)?=[^&]*", "", url)
        seen[url] += 1
        keys.append(hashlib.sha256(f"{seen[url]} {url}".encode()).hexdigest()[:12])
    return keys


def forget_other_routes(journal: Journal, keys: Sequence[str]) -> None:
    """Drop the state of routes that have left the config. One that comes back is new."""
    with journal.transaction():
        if (saved := _saved_routes(journal)).keys() - keys:
            journal.set_state(*_ROW, {key: saved[key] for key in keys if key in saved})


def count_owed(journal: JournalReader) -> int:
    """Count the news that waits, over all routes."""
    count = 0
    for document in _saved_routes(journal).values():
        try:
            count += load_state(RouteState, document).count_owed()
        except ValueError:  # the daemon starts such a route afresh
            continue
    return count


def _saved_routes(journal: JournalReader) -> dict[str, Any]:
    saved = journal.state(*_ROW)
    return saved if isinstance(saved, dict) else {}
