"""Read a table of frequencies or dv/v over time, with the weather beside them."""

import math
from dataclasses import dataclass
from datetime import UTC, tzinfo
from pathlib import Path
from typing import NamedTuple

from slopewatch.acquisition.tables.dates import DateOrder, parse_times_ns
from slopewatch.acquisition.tables.readings import read_timed_table
from slopewatch.acquisition.tables.table import Table
from slopewatch.model.errors import InputError

ONLY_MODE = "f0"  # the name of the mode in a table that names none
_DRIVER = "driver_"
_EXPORTED = rf"station|frequency_sd_hz|dvv_sd_percent|fm(in|ax)_hz|{_DRIVER}.+"
_MAX_DUPLICATE_SHARE = 0.01  # more rows that repeat a time mean that several series are mixed
# More distinct impossible values than a logger has codes, in this share of rows, mean a wrong unit.
_MAX_MISSING_CODES, _MAX_IMPOSSIBLE_SHARE = 3, 0.1


class SeriesRow(NamedTuple):
    """One mode or one band of dv/v at one time. None is a missing value."""

    time_ns: int
    frequency_hz: float | None
    temperature_c: float | None = None
    strike_deg: float | None = None
    rain_mm: float | None = None  # since the time before
    dvv_percent: float | None = None
    frequency_sd_hz: float | None = None
    dvv_sd_percent: float | None = None
    fmin_hz: float | None = None
    fmax_hz: float | None = None
    mode: str = ONLY_MODE
    station: str = ""
    drivers: tuple[tuple[str, float], ...] = ()  # further readings, by name


@dataclass(frozen=True)
class SeriesFile:
    """The rows of a file, with notes on what was left out."""

    rows: list[SeriesRow]  # in time order, one for each time and series
    notes: list[str]  # what was left out, and why


class _Quantity(NamedTuple):
    """A column's aliases, unit and physically possible range."""

    aliases: tuple[str, ...]
    unit: str  # a pattern for what may follow the number
    lowest: float
    highest: float


_QUANTITIES = {
    "frequency_hz": _Quantity(("frequency", "freq", "freq_hz", "f0", "f0_hz"), "Hz", 1e-3, 1000),
    "temperature_c": _Quantity(
        ("temperature", "temp", "temp_c", "temperature_degc", "air_temperature_c"), "°?C", -70, 75
    ),
    "strike_deg": _Quantity(("strike", "azimuth", "azimuth_deg"), "°|deg", -360, 360),
    "rain_mm": _Quantity(
        ("rain", "rainfall", "rainfall_mm", "precipitation", "precipitation_mm"), "mm", 0, 2000
    ),
    "dvv_percent": _Quantity((), "%", -90, 900),
}
_UNCHECKED = _Quantity((), "Hz|%", 0, math.inf)


def read_series(path: Path, date_order: DateOrder | None = None, zone: tzinfo = UTC) -> SeriesFile:
    """Read `time`, `frequency_hz` or `dvv_percent`, and what else of `SeriesRow` the file has.

    Args:
        path: The file.
        date_order: Whether the day or the month comes first. By default the file must show it.
        zone: The zone of times that have no offset of their own.
    """
    columns = {"mode": ("mode_id",)} | {name: one.aliases for name, one in _QUANTITIES.items()}
    table = read_timed_table(path, columns, ["frequency_hz or dvv_percent"], _EXPORTED)
    times_ns = parse_times_ns(table, date_order, zone, advice=", or give --date-order")
    notes: list[str] = []
    rows = _rows(table, times_ns, notes)
    if all(row.frequency_hz is None and row.dvv_percent is None for row in rows):
        name = "frequency_hz" if "frequency_hz" in table.cells else "dvv_percent"
        raise InputError(f"{path}: column {name} has no values")
    first: dict[tuple[object, ...], SeriesRow] = {}
    duplicates = [
        at
        for at, row in enumerate(rows)
        if first.setdefault((row.time_ns, row.station, row.mode, row.fmin_hz), row) != row
    ]
    if len(duplicates) > 1 and len(duplicates) / len(rows) > _MAX_DUPLICATE_SHARE:
        problem = "comes twice with different values; tell the rows apart in a column named mode"
        raise table.error(duplicates[0], "time", problem)
    if duplicates:
        problem = f"comes twice; of such rows ({len(duplicates)}) the first is used"
        notes.append(str(table.error(duplicates[0], "time", problem)))
    return SeriesFile(sorted(first.values(), key=lambda row: (row.time_ns, row.mode)), notes)


def _rows(table: Table, times_ns: list[int], notes: list[str]) -> list[SeriesRow]:
    numeric = SeriesRow._fields[1 : SeriesRow._fields.index("mode")]
    blanks = [None] * len(times_ns)
    values = [_values(table, name, notes) if name in table.cells else blanks for name in numeric]
    modes = table.cells.get("mode", [ONLY_MODE] * len(times_ns))
    for at, (mode, frequency_hz) in enumerate(zip(modes, values[0], strict=True)):
        if frequency_hz and not mode:
            raise table.error(at, "mode", "is empty; name the mode that this frequency belongs to")
    named = {
        name.removeprefix(_DRIVER): table.numbers(name)
        for name in table.cells
        if name.startswith(_DRIVER)
    }
    drivers = (
        tuple((name, value) for name, column in named.items() if (value := column[at]) is not None)
        for at in range(len(times_ns))
    )
    stations = table.cells.get("station", [""] * len(times_ns))
    return [
        SeriesRow._make(row)
        for row in zip(times_ns, *values, modes, stations, drivers, strict=True)
    ]


def _values(table: Table, name: str, notes: list[str]) -> list[float | None]:
    """Parse a column. Impossible values, such as a logger's 0 or −999, count as missing."""
    _, unit, lowest, highest = _QUANTITIES.get(name, _UNCHECKED)
    values = table.numbers(name, unit)
    known = {row: value for row, value in enumerate(values) if value is not None}
    impossible = [row for row, value in known.items() if not lowest <= value <= highest]
    if not impossible:
        return values
    problem = f"is outside {lowest:g} to {highest:g}"
    codes = {known[row] for row in impossible}
    if len(codes) > _MAX_MISSING_CODES and len(impossible) / len(known) > _MAX_IMPOSSIBLE_SHARE:
        raise table.error(impossible[0], name, f"{problem}, as are many others; check the unit")
    problem += f"; such values ({len(impossible)}) are taken as missing"
    notes.append(str(table.error(impossible[0], name, problem)))
    for row in impossible:
        values[row] = None
    return values
