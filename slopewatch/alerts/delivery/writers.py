"""Notice a second writer: another journal on our stations' states, or another daemon of our name.

Every retained state says who wrote it. One that was there before we came may be a leftover. A
writer is alive once its state arrives live, or has changed between two of our connections.
"""

import json
import logging
import secrets
import time
from collections.abc import Collection
from typing import Any

from slopewatch.model.conflicts import Conflict, recent, some_of

logger = logging.getLogger(__name__)

_MOST_SIGHTINGS = 10_000  # bounds the memory
# A retained state with no signature is most likely our own, from before an upgrade.
_OLDER_RELEASE = {"daemon": "", "journal": "", "run": "", "connection": 0}


class Writers:
    """This daemon's signature, and the other writers that it has seen."""

    def __init__(self, daemon: str, journal: str) -> None:
        self.has_namesake = False
        self._daemon, self._journal, self._run = daemon, journal, secrets.token_hex(4)
        self._connections: dict[tuple[str, str], object] = {}  # as last seen, by run and station
        self._alive: set[str] = set()
        self._stations: dict[str, set[str]] = {}  # ours that it wrote, by run
        self._conflicts: dict[str, Conflict] = {}

    def signature(self, connection: int) -> dict[str, Any]:
        """Return the `writer` of the states that go out on this run's nth connection."""
        own = {"daemon": self._daemon, "journal": self._journal, "run": self._run}
        return {**own, "connection": connection}

    def conflicts(self) -> list[Conflict]:
        """List the other writers that were seen lately."""
        return recent(self._conflicts.values())

    def note(self, station: str, payload: bytes, retained: bool, ours: Collection[str]) -> None:
        """Look at a message on a station's state topic. One that is no state is ignored."""
        state = _parsed(payload)
        is_unsigned = "writer" not in state and state.get("station") == station
        writer = _OLDER_RELEASE if is_unsigned and not retained else state.get("writer") or {}
        try:
            daemon, journal, run = (str(writer[key])[:64] for key in ("daemon", "journal", "run"))
            connection = writer["connection"]
        except (KeyError, TypeError):
            return
        if run == self._run or not (station in ours or daemon == self._daemon):
            return
        if len(self._connections) >= _MOST_SIGHTINGS:
            self._connections, self._alive, self._stations, self._conflicts = {}, set(), {}, {}
        if not retained or self._connections.get((run, station), connection) != connection:
            self._alive.add(run)
        self._connections[run, station] = connection
        if station in ours:
            self._stations.setdefault(run, set()).add(station)
        is_alive = run in self._alive
        if is_alive or (station in ours and journal != self._journal):
            self.has_namesake |= is_alive and daemon == self._daemon
            words = self._words(daemon, journal, run)
            if run not in self._conflicts or self._conflicts[run].is_alive != is_alive:
                logger.warning("%s", words)
            self._conflicts[run] = Conflict(words, is_alive, time.monotonic())

    def _words(self, daemon: str, journal: str, run: str) -> str:
        listed = some_of(stations := self._stations.get(run, set()))
        other = "a copy of this journal" if journal == self._journal else "another journal"
        if run not in self._alive:
            return (
                f"The retained MQTT state of {listed} was written by {other} (daemon {daemon!r}), "
                "and is now replaced. To try settings beside a live site, use `replay --trial DIR`."
            )
        parts = []
        if daemon == self._daemon:
            parts.append(
                f"Another daemon on the broker is also named {daemon}, so each throws the other "
                "off: give each its own `name`."
            )
        if stations:
            who = f"The daemon {daemon!r}" if daemon else "A daemon of an older release"
            parts.append(
                f"{who}, with {other}, also writes the retained MQTT state of "
                f"{listed}: stop one of the two, or give it another `mqtt.topic_prefix`."
            )
        return " ".join(parts)


def is_given_up(payload: bytes) -> bool:
    """Tell whether a message clears a state, or is the last of a daemon that has let it go."""
    return not payload or _parsed(payload).get("writer", "unsigned") is None


def _parsed(payload: bytes) -> dict[str, Any]:
    try:
        state = json.loads(payload)
    except (ValueError, RecursionError):
        return {}
    return state if isinstance(state, dict) else {}
