"""Read a gauge's log: a table of times, with one column of readings."""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby
from operator import itemgetter
from pathlib import Path

from slopewatch.acquisition.tables.dates import merge_date_column, parse_times_ns
from slopewatch.acquisition.tables.table import Table, read_table

Reading = tuple[int, float]  # a time and a value, which is NaN where the log says it is missing
_TIME_NAMES = ("time_utc", "timestamp", "timestamp_utc", "datetime", "datetime_utc", "date")
_MAX_CONFLICT_SHARE = 0.01  # more rows that repeat a time mean that several gauges are mixed


def read_timed_table(
    path: Path, columns: Mapping[str, Sequence[str]], required: Sequence[str]
) -> Table:
    """Read a table's `time`, which may stand in two columns, and these columns by their aliases."""
    table = read_table(path, {"date": (), "time": _TIME_NAMES, **columns}, ("time", *required))
    merge_date_column(table)
    return table


def read_readings(path: Path, column: str, aliases: Sequence[str], unit: str) -> list[Reading]:
    """Read one column in time order. A row that comes twice, as downloads overlap, counts once.

    Args:
        unit: A regular expression for what may follow a number.
    """
    table = read_timed_table(path, {column: aliases}, [column])
    rows = list(zip(parse_times_ns(table), table.numbers(column, unit), strict=True))
    by_time: dict[int, float | None] = {}
    conflicts = [
        row for row, (at_ns, value) in enumerate(rows) if by_time.setdefault(at_ns, value) != value
    ]
    if len(conflicts) > max(1, _MAX_CONFLICT_SHARE * len(rows)):
        problem = "comes twice with different values; a file holds one gauge"
        raise table.error(conflicts[0], "time", problem)
    return sorted((at_ns, math.nan if value is None else value) for at_ns, value in by_time.items())


def read_tips(path: Path, column: str, aliases: Sequence[str]) -> list[Reading]:
    """Read the tips of a bucket, in time order: the number in `column`, or else one a row."""
    table = read_timed_table(path, {column: aliases}, [])
    times_ns = parse_times_ns(table)
    counts = table.numbers(column, "tips?") if column in table.cells else [1.0] * len(times_ns)
    for row, count in enumerate(counts):
        if count is not None and count % 1:
            problem = "is no whole number of tips; for millimetres, leave out reports and scale"
            raise table.error(row, column, problem)
    # Tips in a row may share a time stamp. One that comes again later is a second download.
    by_time: dict[int, float] = {}
    for time_ns, rows in groupby(zip(times_ns, counts, strict=True), itemgetter(0)):
        by_time.setdefault(time_ns, sum(math.nan if count is None else count for _, count in rows))
    return sorted(by_time.items())
