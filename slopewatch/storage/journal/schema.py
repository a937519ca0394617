"""The journal's tables, and the migrations from every released format."""

import os
import sqlite3
from collections.abc import Sequence
from pathlib import Path

from slopewatch.model.errors import InputError, SlopewatchError

APPLICATION_ID = 0x534C5057  # "SLPW"
_RESERVE_FILE = "reserve"
_RESERVE_BYTES = 2**18  # room for SQLite's shared-memory file and a few pages of log
_BUSY_TIMEOUT_S = 30  # outlasts another process's commit on slow flash memory
_NO_ROOM = ("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_CANTOPEN")

# Item N turns format N into format N + 1. A released item is never edited: append another.
MIGRATIONS: Sequence[Sequence[str]] = (
    (
        """CREATE TABLE entries (
            seq INTEGER PRIMARY KEY AUTOINCREMENT,
            station TEXT NOT NULL, kind TEXT NOT NULL, time_ns INTEGER NOT NULL,
            summary BLOB NOT NULL,
            UNIQUE (station, kind, time_ns))""",
        """CREATE TABLE curves (
            seq INTEGER PRIMARY KEY REFERENCES entries ON DELETE CASCADE,
            arrays BLOB NOT NULL)""",
        """CREATE TABLE alerts (
            seq INTEGER PRIMARY KEY,
            station TEXT NOT NULL, time_ns INTEGER NOT NULL, announce INTEGER NOT NULL,
            alert TEXT NOT NULL)""",
        """CREATE TABLE state (
            owner TEXT NOT NULL, name TEXT NOT NULL, value TEXT NOT NULL,
            PRIMARY KEY (owner, name))""",
        """CREATE TABLE temperatures (
            station TEXT NOT NULL, time_ns INTEGER NOT NULL, celsius REAL NOT NULL,
            PRIMARY KEY (station, time_ns)) WITHOUT ROWID""",
        "CREATE TABLE cursors (name TEXT PRIMARY KEY, seq INTEGER NOT NULL)",
        """CREATE TABLE set_aside (
            seq INTEGER PRIMARY KEY AUTOINCREMENT, line TEXT NOT NULL, reason TEXT NOT NULL)""",
        """CREATE TABLE commands (
            seq INTEGER PRIMARY KEY AUTOINCREMENT,
            action TEXT NOT NULL, target TEXT NOT NULL, note TEXT NOT NULL, succeeded INTEGER)""",
    ),
    (),  # records gained fields and kinds that a reader of format 1 does not know
    (
        """CREATE TABLE readings (
            station TEXT NOT NULL, gauge TEXT NOT NULL, time_ns INTEGER NOT NULL,
            value REAL NOT NULL,
            PRIMARY KEY (station, gauge, time_ns)) WITHOUT ROWID""",
        "INSERT INTO readings SELECT station, 'temperature', time_ns, celsius FROM temperatures",
        "DROP TABLE temperatures",
        "UPDATE state SET name = 'gauge temperature' WHERE name = 'thermometer'",
        # A copy of each assessment's rain, which can be summed without unpacking any.
        """CREATE TABLE rain (
            seq INTEGER PRIMARY KEY REFERENCES entries ON DELETE CASCADE, mm REAL NOT NULL)""",
        "CREATE INDEX entries_by_time ON entries (time_ns)",
        "ALTER TABLE commands ADD COLUMN who TEXT NOT NULL DEFAULT ''",
        "ALTER TABLE commands ADD COLUMN until_ns INTEGER",
        "INSERT INTO state VALUES ('journal', 'identity', json_quote(lower(hex(randomblob(8)))))",
    ),
)
_READ_AS_THEY_ARE = (1, 2)  # older formats that hold all that a reader asks for


def connect(
    path: Path, *, read_only: bool = False, migrations: Sequence[Sequence[str]] = MIGRATIONS
) -> sqlite3.Connection:
    """Open the journal in the current format, creating or migrating it if need be."""
    try:
        connection = _open(path, "ro" if read_only else "rwc")
        try:
            found = _format_of(connection, path, len(migrations))
            # Reading alone must not shut an older daemon out of its journal.
            if found < len(migrations) and not (read_only and found in _READ_AS_THEY_ARE):
                connection.close()
                connection = _open(path, "rwc")
                _migrate(connection, path, migrations)
        except BaseException:
            connection.close()
            raise
    except sqlite3.OperationalError as error:
        if error.sqlite_errorname.startswith(_NO_ROOM) and _release_reserve(path):
            return connect(path, read_only=read_only, migrations=migrations)
        raise SlopewatchError(f"{path}: the journal cannot be opened: {error}") from None
    except sqlite3.DatabaseError as error:
        raise InputError(
            f"{path} is damaged or is no journal ({error}); it was left as it is. "
            "Restore it, or move it away to start afresh"
        ) from None
    return connection


def keep_reserve(path: Path) -> None:
    """Keep a ballast file, to be deleted when the disk is too full to open the journal."""
    if not (reserve := path.with_name(_RESERVE_FILE)).exists():
        try:
            reserve.write_bytes(os.urandom(_RESERVE_BYTES))  # which no file system can compress
        except OSError:
            _release_reserve(path)


def _release_reserve(path: Path) -> bool:
    try:
        path.with_name(_RESERVE_FILE).unlink()
    except OSError:
        return False
    return True


def _open(path: Path, mode: str) -> sqlite3.Connection:
    connection = sqlite3.connect(
        f"{path.absolute().as_uri()}?mode={mode}",
        uri=True,
        timeout=_BUSY_TIMEOUT_S,
        isolation_level=None,
        check_same_thread=False,
    )
    connection.execute("PRAGMA foreign_keys = ON")
    return connection


def _format_of(connection: sqlite3.Connection, path: Path, newest: int) -> int:
    """Read the format's number. Raises InputError for a foreign or a newer file."""
    application, version, tables = connection.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_schema)"
        " FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if tables and application != APPLICATION_ID:
        raise InputError(f"{path} is another program's database; it was left as it is")
    if version > newest:
        raise InputError(
            f"{path} is in format {version}, and this slopewatch knows formats up to {newest}; "
            "upgrade slopewatch"
        )
    return int(version)


def _migrate(
    connection: sqlite3.Connection, path: Path, migrations: Sequence[Sequence[str]]
) -> None:
    connection.execute("PRAGMA auto_vacuum = INCREMENTAL")
    connection.execute("PRAGMA journal_mode = WAL")
    with connection:  # atomic, even across a power cut
        connection.execute("BEGIN IMMEDIATE")
        for statements in migrations[_format_of(connection, path, len(migrations)) :]:
            for statement in statements:
                connection.execute(statement)
        connection.execute(f"PRAGMA application_id = {APPLICATION_ID}")
        connection.execute(f"PRAGMA user_version = {len(migrations)}")
