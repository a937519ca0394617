"""What another writer did to this daemon's stations, on the broker or in InfluxDB."""

import time
from collections.abc import Collection, Iterable
from typing import NamedTuple

_REMEMBERED_S = 3600  # after the other was last seen
_NAMED = 3  # stations in one sentence


class Conflict(NamedTuple):
    """What another writer did, and what to do about it."""

    words: str
    is_alive: bool
    seen_s: float  # on the monotonic clock


def recent(conflicts: Iterable[Conflict]) -> list[Conflict]:
    """Keep the conflicts that were seen lately."""
    known = list(conflicts)  # at once, since any thread may ask
    return [conflict for conflict in known if time.monotonic() - conflict.seen_s < _REMEMBERED_S]


def some_of(stations: Collection[str]) -> str:
    """Name the first few stations."""
    return ", ".join(sorted(stations)[:_NAMED]) + (" and others" if len(stations) > _NAMED else "")
