"""Read the journal. This is safe beside a running daemon, and from several threads."""

import json
import sqlite3
import threading
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeVar

from slopewatch.config.connections import InfluxSettings
from slopewatch.model.errors import InputError
from slopewatch.model.records import Action, Alert, Measurement
from slopewatch.model.serialization import needs_arrays, unpack
from slopewatch.storage.journal import schema
from slopewatch.storage.journal.entries import FORWARDED, KIND_NAMES, KINDS, Entry

JOURNAL_FILE = "journal.sqlite"
EARLIEST_NS, LATEST_NS = -(2**63), 2**63 - 1
Record = TypeVar("Record")
_PAGE_ROWS = 200  # a few megabytes with curves
_FAR_BEHIND_ROWS = 10_000  # beyond this, the narrow index is quicker to count than the table
# `alerts.announce` is 0 (stored only), 1 (also published) or this: a copy, only to be published.
REPEAT = 2
IS_FORWARDED = f"kind IN {FORWARDED!r}"
MQTT_CURSOR = "mqtt"


class InfluxCursors(NamedTuple):
    """The names of the InfluxDB forwarder's two cursors."""

    entries: str
    alerts: str


def influx_cursors(settings: InfluxSettings) -> InfluxCursors:
    """Name the cursors after the server and bucket, so that a new one gets the whole journal."""
    target = f"{settings.url} {settings.bucket}"
    return InfluxCursors(f"influxdb entries {target}", f"influxdb alerts {target}")


class JournalReader:
    """A read-only connection to the journal in `data_dir`. As a context manager, it closes it."""

    def __init__(self, data_dir: Path, connection: sqlite3.Connection | None = None) -> None:
        self.path = data_dir / JOURNAL_FILE
        if connection is None and not self.path.exists():
            raise InputError(f"there is no journal in {data_dir} yet: `run` or `replay` makes it")
        self._connection = connection or schema.connect(self.path, read_only=True)
        self.lock = threading.RLock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        with self.lock:
            self._connection.close()

    def query(self, statement: str, *values: Any) -> list[Any]:
        """Run one SQL statement with its parameters, and return all rows."""
        with self.lock:
            return self._connection.execute(statement, values).fetchall()

    @property
    def identity(self) -> str:
        """The random id that this journal was given at its making, and keeps wherever it moves.

        It is empty in a journal of format 1 that no writer has upgraded yet.
        """
        return str(self.state("journal", "identity") or "")

    @property
    def is_of_an_older_format(self) -> bool:
        """Whether a writer would have to upgrade it."""
        return bool(self.query("PRAGMA user_version")[0][0] < len(schema.MIGRATIONS))

    def stations(self) -> list[str]:
        """List every station that was ever measured, whether or not it is still configured."""
        return [name for name in self._owners() if " " not in name and self.measured_ns(name)]

    def actions(
        self, station: str | None = None, start_ns: int | None = None, end_ns: int | None = None
    ) -> list[Action]:
        """List what people have done, at one station or at all, oldest first."""
        actions = (
            replace(action, station=name, time_ns=time_ns)
            for name in (self._owners() if station is None else [station])
            for time_ns, action in self.series(Action, name, start_ns, end_ns)
        )
        return sorted(actions, key=lambda action: action.time_ns)

    def _owners(self) -> list[str]:
        # Steps through the index from one name to the next, and so reads no more than that.
        statement = "SELECT min(station) FROM entries WHERE station > ?"
        names = [""]
        while name := self.query(statement, names[-1])[0][0]:
            names.append(name)
        return names[1:]

    def state(self, owner: str, name: str) -> Any:
        """Return a saved JSON value of a station or the daemon. None if missing or unreadable."""
        rows = self.query("SELECT value FROM state WHERE owner = ? AND name = ?", owner, name)
        try:
            return json.loads(rows[0][0])
        except (IndexError, ValueError):
            return None

    def measured_ns(self, station: str) -> int | None:
        """Find the end of the last window that was cut, whether or not it could be measured."""
        saved = self.state(station, "measured")
        end_ns = saved.get("end_ns") if isinstance(saved, dict) else None
        return end_ns if isinstance(end_ns, int) else self.last_time_ns(Measurement, station)

    def shown(self, station: str) -> dict[str, Any]:
        """Return a station's state as users last saw it, or nothing if that is unreadable."""
        saved = self.state(station, "shown")
        return saved if isinstance(saved, dict) and saved.get("station") == station else {}

    def acknowledged_ids(self) -> set[str]:
        """Return the ids of all alerts that a person has acknowledged at some time."""
        rows = self.query("SELECT target FROM commands WHERE action = 'acknowledge' AND succeeded")
        return {target for (target,) in rows}

    def get(self, kind: type[Record], station: str, time_ns: int) -> Record | None:
        """Return one record with its arrays, or None if it or its arrays are not stored."""
        source = "summary, arrays FROM entries LEFT JOIN curves USING (seq)"
        rows = self._select(source, kind, station, time_ns, time_ns)
        if not rows or (rows[0][1] is None and needs_arrays(rows[0][0])):
            return None
        return unpack(kind, *rows[0])

    def times_ns(
        self, kind: type, station: str, after_ns: int = EARLIEST_NS, limit: int = -1
    ) -> list[int]:
        """List the times of a station's records of one kind, later than `after_ns`, in order."""
        first = f"LIMIT {limit}"
        rows = self._select("time_ns FROM entries", kind, station, after_ns + 1, None, first)
        return [time_ns for (time_ns,) in rows]

    def times_between(self, kind: type, station: str, start_ns: int, end_ns: int) -> list[int]:
        """List those times in a period, both ends included. Only the index is read."""
        rows = self._select("time_ns FROM entries", kind, station, start_ns, end_ns)
        return [time_ns for (time_ns,) in rows]

    def last_time_ns(self, kind: type, station: str, until_ns: int = LATEST_NS) -> int | None:
        """Find the time of the last record of one kind, up to and including `until_ns`."""
        rows = self._select("time_ns FROM entries", kind, station, None, until_ns, "DESC LIMIT 1")
        return int(rows[0][0]) if rows else None

    def span_ns(self, station: str) -> tuple[int, int] | None:
        """Find the ends of a station's oldest and newest windows."""
        rows = self._select("time_ns FROM entries", Measurement, station, None, None, "LIMIT 1")
        last_ns = self.last_time_ns(Measurement, station)
        return (rows[0][0], last_ns) if rows and last_ns is not None else None

    def first_curves_ns(self, station: str, start_ns: int, end_ns: int) -> int | None:
        """Find the end of a period's oldest window whose curves retention has not dropped."""
        source = "time_ns FROM entries CROSS JOIN curves USING (seq)"
        rows = self._select(source, Measurement, station, start_ns, end_ns, "LIMIT 1")
        return int(rows[0][0]) if rows else None

    def series(
        self,
        kind: type[Record],
        station: str,
        start_ns: int | None = None,
        end_ns: int | None = None,
        *,
        curves: bool = False,
    ) -> Iterator[tuple[int, Record]]:
        """Yield the time and record of a station's entries of one kind, in time order.

        Args:
            kind: The records' class.
            station: Their station.
            start_ns: The earliest time, included; None is unbounded.
            end_ns: The latest time, included; None is unbounded.
            curves: Read the arrays too. Otherwise, or once dropped, they are empty.
        """
        arrays = "(SELECT arrays FROM curves WHERE seq = entries.seq)" if curves else "NULL"
        source = f"time_ns, summary, {arrays} FROM entries"
        # In pages, since one long read would keep the daemon's write-ahead log from shrinking.
        while rows := self._select(source, kind, station, start_ns, end_ns, f"LIMIT {_PAGE_ROWS}"):
            for time_ns, summary, blob in rows:
                yield time_ns, unpack(kind, summary, blob)
            if rows[-1][0] == end_ns:
                return
            start_ns = rows[-1][0] + 1

    def readings(
        self, station: str, gauge: str, start_ns: int, earlier: int = 0
    ) -> list[tuple[int, float]]:
        """List a gauge's (time, value) readings from `start_ns` on, after a few `earlier` ones."""
        if not self._has_table("readings"):
            return []
        select = "SELECT time_ns, value FROM readings WHERE station = ? AND gauge = ? AND time_ns"
        key = (station, gauge, start_ns)
        before = self.query(f"{select} < ? ORDER BY time_ns DESC LIMIT ?", *key, earlier)
        return before[::-1] + self.query(f"{select} >= ? ORDER BY time_ns", *key)

    def rain_totals_mm(
        self, station: str, start_ns: int, end_ns: int, bin_ns: int
    ) -> list[tuple[int, float]]:
        """Sum the rain of the windows that end in a closed period, by UTC multiples of `bin_ns`.

        Returns:
            The start and the total of each bin in which any window's rain is known.
        """
        if not self._has_table("rain"):
            return []
        return self.query(
            "SELECT (time_ns - 1) / ?1 * ?1 AS bin, round(sum(mm), 6)"
            " FROM entries CROSS JOIN rain USING (seq) WHERE station = ?2 AND kind = 'assessment'"
            " AND time_ns BETWEEN ?3 AND ?4 GROUP BY bin ORDER BY bin",
            *(bin_ns, station, start_ns, end_ns),
        )

    def driver_names(self, station: str) -> list[str]:
        """List the further drivers that a station has ever had."""
        statement = "SELECT name FROM state WHERE owner = ? AND name LIKE 'gauge %' ORDER BY name"
        names = (name.removeprefix("gauge ") for (name,) in self.query(statement, station))
        return [name for name in names if name not in ("temperature", "rain")]

    def alerts(
        self, station: str | None = None, start_ns: int | None = None, end_ns: int | None = None
    ) -> list[Alert]:
        """List alert transitions in time order, of one station or all, both ends included.

        Those of one alert keep their own order: a backlog ends a silence with an older window.
        """
        rows = self.query(
            f"SELECT alert FROM alerts WHERE announce < {REPEAT} AND station = coalesce(?, station)"
            " AND time_ns BETWEEN coalesce(?, time_ns) AND coalesce(?, time_ns)"
            " ORDER BY max(time_ns) OVER (PARTITION BY json_extract(alert, '$.id') ORDER BY seq),"
            " station, seq",
            *(station, start_ns, end_ns),
        )
        return [unpack(Alert, alert) for (alert,) in rows]

    def open_alerts(self, station: str | None = None) -> list[Alert]:
        """Return the last transition of every alert that is open, oldest first."""
        rows = self.query(
            f"SELECT alert, max(seq) AS last FROM alerts WHERE announce < {REPEAT}"
            " AND station = coalesce(?, station) GROUP BY json_extract(alert, '$.id')"
            " HAVING json_extract(alert, '$.state') != 'cleared' ORDER BY last",
            station,
        )
        return [unpack(Alert, alert) for alert, _ in rows]

    def open_daemon_alerts(self) -> list[Alert]:
        """Return those of the daemon's own. Their `station` holds the name that it had then."""
        return [alert for alert in self.open_alerts() if alert.kind == "daemon_health"]

    def departed_stations(self, configured: Iterable[str]) -> list[str]:
        """List the stations that have left the config with a warning or critical alert open."""
        alerts = (alert for alert in self.open_alerts() if alert.kind != "daemon_health")
        return sorted({a.station for a in alerts if a.severity != "info"}.difference(configured))

    def unannounced_alerts(self) -> list[Alert]:
        """Return the transitions that subscribers have missed, and need to know the present.

        Those belong to warnings and criticals that are open, and to alerts that were announced.
        """
        rows = self.query("SELECT alert, announce FROM alerts ORDER BY seq")
        sent = {text for text, announce in rows if announce}
        transitions = [(unpack(Alert, text), text in sent) for text, _ in rows]
        wanted = {alert.id for alert, is_sent in transitions if is_sent}
        wanted |= {alert.id for alert in self.open_alerts() if alert.severity != "info"}
        return [alert for alert, is_sent in transitions if alert.id in wanted and not is_sent]

    def cursor(self, name: str) -> int:
        """Return the sequence number of the last entry or alert that a forwarder delivered."""
        rows = self.query("SELECT seq FROM cursors WHERE name = ?", name)
        return int(rows[0][0]) if rows else 0

    def entries_after(self, seq: int, limit: int, *, curves: bool) -> Sequence[Entry]:
        """Return at most `limit` entries to forward after `seq`, in the order of writing."""
        rows = self.query(
            f"SELECT seq, station, time_ns, kind, summary, {'arrays' if curves else 'NULL'}"
            " FROM entries NOT INDEXED LEFT JOIN curves USING (seq)"
            f" WHERE seq > ? AND {IS_FORWARDED} ORDER BY seq LIMIT ?",
            *(seq, limit),
        )
        return [Entry(row[0], row[1], row[2], unpack(KINDS[row[3]], *row[4:])) for row in rows]

    def count_entries_after(self, seq: int) -> int:
        """Count the entries to forward after `seq`."""
        statement = f"SELECT count(*) FROM entries WHERE +seq > ? AND {IS_FORWARDED}"
        newest = self.query("SELECT coalesce(max(seq), 0) FROM entries")[0][0]
        if newest - seq < _FAR_BEHIND_ROWS:
            statement = statement.replace("+seq", "seq")
        return int(self.query(statement, seq)[0][0])

    def alerts_after(self, seq: int, *, announced_only: bool) -> list[tuple[int, Alert]]:
        """Return the alert transitions after `seq`, each with its own sequence number.

        With `announced_only`, these are the ones for subscribers, repeats included. Without it,
        they are all transitions, each once.
        """
        rows = self.query(
            "SELECT seq, alert FROM alerts WHERE seq > ? AND announce != ? ORDER BY seq",
            *(seq, 0 if announced_only else REPEAT),
        )
        return [(seq, unpack(Alert, alert)) for seq, alert in rows]

    def count_set_aside(self) -> int:
        """Count the points that InfluxDB has ever refused (the dead letters)."""
        return int(self.query("SELECT coalesce(max(seq), 0) FROM set_aside")[0][0])

    def size_bytes(self) -> int:
        """Return the size in use. Free pages inside the file do not count."""
        statement = (
            "SELECT (page_count - freelist_count) * page_size"
            " FROM pragma_page_count, pragma_freelist_count, pragma_page_size"
        )
        return int(self.query(statement)[0][0])

    def _has_table(self, name: str) -> bool:
        """Tell whether a table is there, which it may not be in a journal of an older format."""
        return bool(self.query("SELECT * FROM sqlite_schema WHERE name = ?", name))

    def _select(
        self,
        source: str,
        kind: type,
        station: str,
        start_ns: int | None,
        end_ns: int | None,
        suffix: str = "",
    ) -> list[Any]:
        """Select `source` for a station's entries of one kind in a closed period, by time."""
        return self.query(
            f"SELECT {source} WHERE station = ? AND kind = ? AND time_ns BETWEEN ? AND ?"
            f" ORDER BY time_ns {suffix}",
            *(station, KIND_NAMES[kind]),
            EARLIEST_NS if start_ns is None else start_ns,
            LATEST_NS if end_ns is None else end_ns,
        )
