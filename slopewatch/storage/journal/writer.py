"""Write the journal: changes are staged in memory, then committed in one transaction.

When the disk refuses a commit, the changes stay staged and can still be read, so the detectors
and the alerts carry on until there is room again.
"""

import contextlib
import json
import sqlite3
import zlib
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import pydantic_core

from slopewatch.model.errors import SlopewatchError
from slopewatch.model.records import Action, Alert
from slopewatch.model.results import SegmentSpectra
from slopewatch.model.serialization import pack, to_json, unpack
from slopewatch.storage.journal import schema
from slopewatch.storage.journal.entries import KIND_NAMES, Weather
from slopewatch.storage.journal.reader import JOURNAL_FILE, REPEAT, JournalReader, Record

MAX_STAGED_BYTES = 64 * 2**20  # bounds memory while the disk is full
_RECENT_RECORDS = 16  # cached unpacked, since the pipeline reads back what it has just added
_SET_ASIDE_KEPT = 1000  # dead letters; enough to see what a server refuses
_LOG_LIMIT_BYTES = 8 * 2**20  # the write-ahead log is cut back to this after a checkpoint
_VACUUM_PAGES = 5000  # at once, so that no writer waits long
_ADD_READING = """INSERT INTO readings SELECT ?1, ?2, ?3, ?4 WHERE NOT EXISTS (
    SELECT * FROM readings WHERE station = ?1 AND gauge = ?2
    AND time_ns BETWEEN ?3 - ?5 AND ?3 + ?5)"""
_Key = tuple[str, str, int]  # station, kind, time


class Journal(JournalReader):
    """The writable journal. Changes take effect on disk at `commit`.

    `get`, `state`, `cursor` and `alerts_after` see staged changes; the other reads do not.
    """

    def __init__(self, data_dir: Path, *, durable: bool = True) -> None:
        """Open or create it. Unless it is `durable`, a power cut may undo the last commits."""
        super().__init__(data_dir, schema.connect(data_dir / JOURNAL_FILE))
        self.query(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
        self.query(f"PRAGMA journal_size_limit = {_LOG_LIMIT_BYTES}")
        self.fault: str | None = None  # why the last commit failed
        self.lost_entries = 0
        self._entries: dict[_Key, tuple[bytes, bytes | None]] = {}
        self._staged_bytes = 0
        self._alerts: list[tuple[int, int, Alert]] = []
        self._states: dict[tuple[str, str], str] = {}
        self._cursors: dict[str, int] = {}
        self._rain_mm: dict[_Key, float] = {}
        self._readings: list[tuple[str, str, int, float, int]] = []
        self._statements: dict[Any, tuple[Any, ...]] = {}
        self._recent: OrderedDict[_Key, Any] = OrderedDict()
        self._alert_seq: int = self.query("SELECT coalesce(max(seq), 0) FROM alerts")[0][0]

    @contextlib.contextmanager
    def transaction(self) -> Iterator[None]:
        """Hold the lock, so that other threads see no partial change, and commit at the end."""
        with self.lock:
            yield
            self.commit()

    def add(self, station: str, time_ns: int, record: Any) -> None:
        """Stage a record. It replaces any of the same station, kind and time."""
        key = (station, KIND_NAMES[type(record)], time_ns)
        self._unstage(key)
        # Spectra only wait for a partner's, and are soon deleted.
        self._entries[key] = pack(record, is_kept=not isinstance(record, SegmentSpectra))
        self._staged_bytes += _size(self._entries[key])
        if isinstance(record, Weather) and record.rain_mm is not None:
            self._rain_mm[key] = record.rain_mm
        self._recent[key] = record
        if len(self._recent) > _RECENT_RECORDS:
            self._recent.popitem(last=False)

    def revise(self, station: str, time_ns: int, record: Any) -> None:
        """Stage a stored record again. If it was read without its arrays, it has none."""
        self.add(station, time_ns, record)
        key = (station, KIND_NAMES[type(record)], time_ns)
        summary, arrays = self._entries[key]
        if arrays is not None and not zlib.decompressobj().decompress(arrays, 1):
            self._entries[key] = summary, None
            self._staged_bytes -= len(arrays)

    def discard(self, kind: type, station: str, until_ns: int) -> None:
        """Stage the deletion of a station's records of one kind, up to and including a time."""
        name = KIND_NAMES[kind]
        for key in [k for k in self._entries if k[1] == name and k[0] == station]:
            if key[2] <= until_ns:
                self._unstage(key)
        statement = "DELETE FROM entries WHERE station = ? AND kind = ? AND time_ns <= ?"
        self._statements[station, name] = (statement, station, name, until_ns)

    def add_alerts(self, alerts: Iterable[Alert], *, announce: int) -> None:
        """Stage alert transitions. Subscribers get them only if `announce` is true."""
        for alert in alerts:
            self._alert_seq += 1
            self._alerts.append((self._alert_seq, announce, alert))

    def announce_missed(self) -> None:
        """Queue the transitions that `replay`, or a run with no broker, stored unpublished."""
        self.add_alerts(self.unannounced_alerts(), announce=REPEAT)

    def set_aside_entries(self, station: str) -> None:
        """Quarantine a station's misdated entries, at once, under a name that nothing reads."""
        for name in ("measured", "tracked", "judged"):
            self.set_state(station, name, None)
        self.commit()
        self._recent.clear()
        statement = "UPDATE OR REPLACE entries SET station = ? WHERE station = ?"
        self.query(statement, f"{station} misdated", station)

    def set_state(self, owner: str, name: str, value: Any) -> None:
        """Stage a JSON value of a station or the daemon."""
        try:  # several times as fast with a station's thousands of floats
            text = pydantic_core.to_json(value).decode()
        except ValueError:  # text that is not valid Unicode, as a person's reason may be
            text = json.dumps(value, separators=(",", ":"))
        self._states[owner, name] = text

    def add_readings(
        self, station: str, gauge: str, readings: Iterable[tuple[int, float]], jitter_ns: int = 0
    ) -> None:
        """Stage a gauge's (time, value) readings, unless one is known within `jitter_ns`."""
        self._readings += [(station, gauge, *reading, jitter_ns) for reading in readings]

    def discard_readings(self, station: str, gauge: str) -> None:
        """Stage the deletion of a gauge's committed readings."""
        statement = "DELETE FROM readings WHERE station = ? AND gauge = ?"
        self._statements["readings", station, gauge] = (statement, station, gauge)

    def advance(self, cursor: str, seq: int, set_aside: Iterable[tuple[str, str]] = ()) -> None:
        """Commit a cursor's new position, with any dead letters as (line, reason)."""
        with self.transaction():
            self._cursors[cursor] = seq
            for line, reason in set_aside:
                statement = "INSERT INTO set_aside (line, reason) VALUES (?, ?)"
                self._statements[line] = (statement, line, reason)
                self._statements.pop("set aside", None)
                self._statements["set aside"] = (
                    "DELETE FROM set_aside WHERE seq <= (SELECT max(seq) FROM set_aside) - ?",
                    _SET_ASIDE_KEPT,
                )

    def stage(self, statement: str, *values: object) -> None:
        """Stage an SQL statement. Those run in their order, before any staged record is written."""
        self._statements[statement, values] = (statement, *values)

    def define(self, name: str, function: Callable[[bytes], bytes]) -> None:
        """Let staged statements call a function of one blob."""
        self._connection.create_function(name, 1, function)

    def add_command(
        self, action: str, target: str, reason: str, who: str = "", until_ns: int | None = None
    ) -> int:
        """Queue an operator's command for the writer, at once, and return its sequence number.

        Any process may do this, beside the one that holds the lock.
        """
        statement = "INSERT INTO commands (action, target, note, who, until_ns) VALUES (?,?,?,?,?)"
        try:
            self.query(statement, action, target, reason, who, until_ns)
        except sqlite3.OperationalError as error:
            raise SlopewatchError(f"{self.path} cannot be written ({error})") from None
        return int(self.query("SELECT last_insert_rowid()")[0][0])

    def command_outcome(self, seq: int) -> bool | None:
        """Tell whether a command succeeded, or return None while it waits."""
        ((succeeded,),) = self.query("SELECT succeeded FROM commands WHERE seq = ?", seq)
        return None if succeeded is None else bool(succeeded)

    def answer_command(self, seq: int, *, succeeded: bool) -> None:
        """Stage a command's outcome."""
        statement = "UPDATE commands SET succeeded = ? WHERE seq = ?"
        self._statements["command", seq] = (statement, succeeded, seq)

    def waiting_commands(self) -> list[tuple[int, Action]]:
        """List the unanswered commands with their sequence numbers."""
        rows = self.query(
            "SELECT seq, action, target, note, who, until_ns FROM commands WHERE succeeded IS NULL"
        )
        return [
            (seq, Action(action=action, target=target, reason=note, who=who, until_ns=until_ns))
            for seq, action, target, note, who, until_ns in rows
            if ("command", seq) not in self._statements
        ]

    def get(self, kind: type[Record], station: str, time_ns: int) -> Record | None:
        """Return one record with its arrays, staged or committed, or None."""
        key = (station, KIND_NAMES[kind], time_ns)
        with self.lock:
            if isinstance(recent := self._recent.get(key), kind):
                return recent
            if key in self._entries:
                return unpack(kind, *self._entries[key])
            return super().get(kind, station, time_ns)

    def state(self, owner: str, name: str) -> Any:
        """Return a saved JSON value, staged or committed, or None."""
        with self.lock:
            staged = self._states.get((owner, name))
            return super().state(owner, name) if staged is None else json.loads(staged)

    def cursor(self, name: str) -> int:
        """Return a forwarder's position, staged or committed."""
        with self.lock:
            return self._cursors.get(name) or super().cursor(name)

    def alerts_after(self, seq: int, *, announced_only: bool) -> list[tuple[int, Alert]]:
        """Return the committed alert transitions after `seq`, then the staged ones."""
        with self.lock:
            return super().alerts_after(seq, announced_only=announced_only) + [
                (number, alert)
                for number, announce, alert in self._alerts
                if number > seq and announce != (0 if announced_only else REPEAT)
            ]

    def commit(self) -> None:
        """Write all staged changes in one transaction.

        If the disk refuses, `fault` says why and they stay staged. Beyond `MAX_STAGED_BYTES`, the
        oldest entries are then dropped and counted in `lost_entries`.
        """
        with self.lock:
            staged = (self._entries, self._alerts, self._states, self._cursors)
            if not any((*staged, self._readings, self._statements)):
                return
            try:
                with self._connection:
                    self._connection.execute("BEGIN IMMEDIATE")
                    self._write()
            except sqlite3.OperationalError as error:
                self.fault = str(error)
                while self._staged_bytes > MAX_STAGED_BYTES:
                    self._unstage(next(iter(self._entries)))
                    self.lost_entries += 1
                return
            self.fault = None
            self._staged_bytes = 0
            for changes in (*staged, self._rain_mm, self._readings, self._statements):
                changes.clear()

    def commit_or_stop(self) -> None:
        """Commit, or raise SlopewatchError: for a command that can be repeated."""
        self.commit()
        if self.fault is not None:
            raise SlopewatchError(
                f"{self.path} cannot be written ({self.fault}); "
                "make room, and the same command carries on"
            )

    def shrink(self) -> None:
        """Return some free pages to the file system, by an incremental vacuum."""
        with self.lock:
            self._connection.executescript(f"PRAGMA incremental_vacuum({_VACUUM_PAGES})")

    def _write(self) -> None:
        execute, execute_many = self._connection.execute, self._connection.executemany
        for statement, *values in self._statements.values():
            execute(statement, values)
        for key, (summary, arrays) in self._entries.items():
            statement = "REPLACE INTO entries (station, kind, time_ns, summary) VALUES (?, ?, ?, ?)"
            seq = execute(statement, (*key, summary)).lastrowid
            if arrays is not None:
                execute("INSERT INTO curves VALUES (?, ?)", (seq, arrays))
            if key in self._rain_mm:
                execute("INSERT INTO rain VALUES (?, ?)", (seq, self._rain_mm[key]))
        if self._alerts:  # a replay's judges share the journal, so others may have taken numbers
            ((first,),) = execute("SELECT coalesce(max(seq), 0) + 1 FROM alerts")
            first = max(first, self._alerts[0][0])
            self._alerts[:] = [(n, *rest[1:]) for n, rest in enumerate(self._alerts, first)]
            self._alert_seq = self._alerts[-1][0]
        execute_many(
            "INSERT INTO alerts VALUES (?, ?, ?, ?, ?)",
            [(seq, a.station, a.time_ns, sent, to_json(a)) for seq, sent, a in self._alerts],
        )
        states = [(*key, value) for key, value in self._states.items()]
        execute_many("REPLACE INTO state VALUES (?, ?, ?)", states)
        execute_many(_ADD_READING, self._readings)
        execute_many("REPLACE INTO cursors VALUES (?, ?)", self._cursors.items())

    def _unstage(self, key: _Key) -> None:
        self._recent.pop(key, None)
        self._rain_mm.pop(key, None)
        if key in self._entries:
            self._staged_bytes -= _size(self._entries.pop(key))


def _size(packed: tuple[bytes, bytes | None]) -> int:
    return len(packed[0]) + len(packed[1] or b"")
