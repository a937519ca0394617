"""Notice a second journal that writes this journal's stations to the same database.

A point replaces any other of its series and time, without a trace. So each forwarder signs the
stations that it writes, in the measurement `writer`, and reads the signatures before it does.
"""

import logging
import secrets
import time
from collections.abc import Collection, Mapping
from typing import NamedTuple

from slopewatch.model.conflicts import Conflict, recent, some_of
from slopewatch.model.times import DAY_NS, format_time
from slopewatch.storage.influx.client import InfluxWriter, QueryError
from slopewatch.storage.influx.points import line

logger = logging.getLogger(__name__)

_EVERY_S = 600  # between two looks, and between a station's signatures
_RUN = secrets.token_hex(4)  # tells this process from one that runs on a copy of its journal
_TRIAL = "To try settings beside a live site, use `replay --trial DIR`."


class _Signature(NamedTuple):
    time_ns: int  # by its writer's wall clock
    daemon: str
    run: str


class _Sighting(NamedTuple):
    journal: str
    signature: _Signature | None  # None for points that nobody signed
    is_alive: bool = False


class Signatures:
    """This journal's signatures in one database, and the other writers that it has seen there."""

    def __init__(self, daemon: str, journal: str, *, is_new_here: bool = False) -> None:
        """With `is_new_here`, the journal has sent nothing yet, so any point is another's."""
        self._daemon, self._journal, self._is_new_here = daemon, journal, is_new_here
        self._seen: dict[tuple[str, str], _Signature] | None = None  # by station and journal
        self._untold: dict[str, _Sighting] = {}  # by station, until this journal writes it
        self._looked_s = -float("inf")
        self._can_read = True
        self._signed_s: dict[str, float] = {}
        self._conflicts: dict[str, Conflict] = {}  # by the other's journal

    def conflicts(self) -> list[Conflict]:
        """List the other writers that were seen lately."""
        return recent(self._conflicts.values())

    async def sign(self, writer: InfluxWriter, stations: Collection[str], time_ns: int) -> None:
        """Warn of other writers of these stations, whose points of `time_ns` are next, and sign."""
        now_s = time.monotonic()
        if now_s - self._looked_s >= _EVERY_S:
            await self.look(writer, time_ns)
            self._looked_s = now_s
        for journal, conflict in self.conflicts_over(stations).items():
            if journal not in self._conflicts or self._conflicts[journal][:2] != conflict[:2]:
                logger.warning("%s", conflict.words)
            self._conflicts[journal] = conflict
        due = [name for name in stations if now_s - self._signed_s.get(name, -_EVERY_S) >= _EVERY_S]
        if due and self._can_read:
            fields, now_ns = {"daemon": self._daemon, "run": _RUN}, time.time_ns()
            tags = ({"station": name, "journal": self._journal} for name in due)
            await writer.write([line("writer", now_ns, each, fields) for each in tags])
            self._signed_s |= dict.fromkeys(due, now_s)

    async def look(self, writer: InfluxWriter, time_ns: int) -> None:
        """Read the signatures, and at first any unsigned states of about `time_ns`."""
        is_new_here, self._is_new_here = self._is_new_here, False
        back_ns = (writer.lookback_days if self._seen is None else 1) * DAY_NS
        try:
            rows = await writer.query(
                f'SELECT "daemon", "run" FROM "writer" WHERE time >= {time.time_ns() - back_ns} '
                'GROUP BY "station", "journal" ORDER BY time DESC LIMIT 1'
            )
            found = {
                (row["station"], row["journal"]): _Signature(
                    int(row["time"]), str(row["daemon"])[:64], str(row["run"])
                )
                for row in rows
            }
            if is_new_here:
                states = await writer.query(
                    f'SELECT "level" FROM "state" WHERE time >= {time_ns - back_ns // 2} '
                    f'AND time <= {time_ns + back_ns // 2} GROUP BY "station" LIMIT 1'
                )
                unsigned = {row["station"] for row in states} - {station for station, _ in found}
                self._untold |= dict.fromkeys(unsigned, _Sighting("", None))
        except (QueryError, KeyError, TypeError, ValueError) as error:
            if self._can_read:  # a token may be for writing only, which must not stop the writing
                logger.info(
                    "InfluxDB cannot be read, so a second writer would go unseen: %s", error
                )
            self._can_read = False
            return
        self._can_read = True
        self._note(found)

    def conflicts_over(self, stations: Collection[str]) -> dict[str, Conflict]:
        """Word what has been seen of these stations and not yet told, by the other's journal."""
        groups: dict[str, dict[str, _Sighting]] = {}
        for name in self._untold.keys() & stations:
            sighting = self._untold.pop(name)
            groups.setdefault(sighting.journal, {})[name] = sighting
        return {journal: self._conflict(group) for journal, group in groups.items()}

    def _note(self, found: Mapping[tuple[str, str], _Signature]) -> None:
        for (station, journal), signature in found.items():
            if self._seen is None:  # what came before our own last signature was told then
                own = found.get((station, self._journal))
                is_news, before = own is None or signature.time_ns > own.time_ns, None
            else:
                before = self._seen.get((station, journal))
                is_news = signature != before
            if is_news and (journal, signature.run) != (self._journal, _RUN):
                is_alive = before is not None and before.run == signature.run
                self._untold[station] = _Sighting(journal, signature, is_alive)
        self._seen = {**(self._seen or {}), **found}

    def _conflict(self, group: Mapping[str, _Sighting]) -> Conflict:
        journal, signature, is_alive = max(group.values(), key=lambda seen: seen.is_alive)
        other = "a copy of this journal" if journal == self._journal else "another journal"
        if signature is None:
            words = (
                f"InfluxDB already has points of {some_of(group)} that this journal has not sent "
                f"to that address. Those of the same times are replaced. {_TRIAL}"
            )
        elif is_alive:
            words = (
                f"The daemon {signature.daemon!r}, with {other}, also writes {some_of(group)} to "
                "InfluxDB: stop one of the two, or give it another `influxdb.bucket`."
            )
        else:
            words = (
                f"On {format_time(signature.time_ns)}, {other} (daemon {signature.daemon!r}) wrote "
                f"{some_of(group)} to InfluxDB. Points of the same times replace each other. "
                f"{_TRIAL}"
            )
        return Conflict(words, is_alive, time.monotonic())
