"""Export the journal's series as CSV or JSON, streamed row by row."""

import csv
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Literal, TextIO, TypeAlias

from slopewatch.model.serialization import to_document, to_json
from slopewatch.model.times import to_iso
from slopewatch.storage import series
from slopewatch.storage.journal.reader import JournalReader

Table: TypeAlias = Literal["windows", "modes", "velocity"]
_Rows: TypeAlias = Callable[[series.StoredWindow], Iterable[series.Fields]]
# Each table's columns after `time` and `station`, and what gives a window's rows.
_TABLES: dict[Table, tuple[Iterable[str], _Rows]] = {
    "windows": (series.WINDOW_COLUMNS, lambda window: [series.window_row(window)]),
    "modes": (("mode", *series.MODE_COLUMNS, *series.WEATHER), series.mode_rows),
    "velocity": (series.VELOCITY, series.velocity_rows),
}


def write_export(
    file: TextIO,
    journal: JournalReader,
    stations: Sequence[str],
    span_ns: tuple[int | None, int | None],
    *,
    table: Table,
    as_json: bool,
) -> None:
    """Write one of the tables of `export`.

    Args:
        file: Where to write.
        journal: Where to read.
        stations: Those to export, one after the other.
        span_ns: The earliest and latest window end; None is unbounded.
        table: A row for each window, or for each of its tracked modes or bands of dv/v.
        as_json: Write a JSON array in place of CSV.
    """
    own_columns, rows_of = _TABLES[table]
    columns = ["time", "station", *own_columns]
    if "temperature_c" in columns:
        drivers = {name for station in stations for name in journal.driver_names(station)}
        columns += map(series.driver_column, sorted(drivers))
    rows = (
        {name: row.get(name) for name in columns}
        for station in stations
        for row in _rows(station, series.stored_windows(journal, station, *span_ns), rows_of)
    )
    if as_json:
        file.write("[")
        for index, row in enumerate(rows):
            file.write(f"{',' if index else ''}\n{to_json(row)}")
        file.write("\n]\n")
        return
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(columns)
    for row in rows:
        values = to_document(list(row.values()))
        writer.writerow(int(value) if isinstance(value, bool) else value for value in values)


def _rows(
    station: str, windows: Iterable[series.StoredWindow], rows_of: _Rows
) -> Iterator[series.Fields]:
    """Yield a station's rows. The rain of a window that has none goes to the next that has."""
    rain_mm: float | None = None
    for window in windows:
        if window.assessment and window.assessment.rain_mm is not None:
            rain_mm = round((rain_mm or 0) + window.assessment.rain_mm, 6)
        shared = {"time": to_iso(window.measurement.end_ns), "station": station, "rain_mm": rain_mm}
        for row in rows_of(window):
            yield row | shared
            rain_mm = None
