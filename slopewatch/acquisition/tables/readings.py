"""Read a gauge's log: a table of times, with one column of readings."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import compress, groupby, pairwise
from operator import itemgetter
from pathlib import Path

from slopewatch.acquisition.tables.dates import merge_date_column, parse_times_ns
from slopewatch.acquisition.tables.table import Table, read_table
from slopewatch.model.errors import InputError
from slopewatch.model.times import SECOND_NS

Reading = tuple[int, float]  # a time and a value, which is NaN where the log says it is missing
_TIME_NAMES = ("time_utc", "timestamp", "timestamp_utc", "datetime", "datetime_utc", "date")
_MAX_CONFLICT_SHARE = 0.01  # more rows that repeat a time mean that several gauges are mixed
_SUMMARY = re.compile(r"(?i)(grand )?(total[es]?|sum(me)?|mean|average|m(in|ax)(imum)?):?")
_NO_VALUE = re.compile(r"(?i)[+-]?inf(inity)?|#[A-Z/0]+[!?]")  # a sensor's or a formula's fault
_THOUSANDS = re.compile(r"[1-9][.,]\d{3}")
_HUNDREDS = re.compile(r"(?!999)[1-9]\d\d")  # 999 is a logger's code for no value
# Real tips are not so even: nine in ten of them, and so many, at one interval of this length.
_MIN_LOG_STEPS, _SHORTEST_LOG_STEP_NS = 20, 300 * SECOND_NS


def read_timed_table(
    path: Path, columns: Mapping[str, Sequence[str]], required: Sequence[str], extras: str = ""
) -> Table:
    """Read a table's `time`, which may stand in two columns, and these columns by their aliases."""
    named = {"date": (), "time": _TIME_NAMES, **columns}
    table = read_table(path, named, ("time", *required), extras)
    labels = zip(table.cells.get("date", table.cells["time"]), table.cells["time"], strict=True)
    kept = [not _SUMMARY.fullmatch(date or time) for date, time in labels]
    cells = {name: list(compress(column, kept)) for name, column in table.cells.items()}
    table = Table(path, list(compress(table.lines, kept)), cells)
    merge_date_column(table)
    return table


def _read_log(path: Path, column: str, aliases: Sequence[str], required: list[str]) -> Table:
    table = read_timed_table(path, {column: aliases}, required)
    if cells := table.cells.get(column):
        cells[:] = ["" if _NO_VALUE.fullmatch(cell) else cell for cell in cells]
    return table


def read_readings(path: Path, column: str, aliases: Sequence[str], unit: str) -> list[Reading]:
    """Read one column in time order. A row that comes twice, as downloads overlap, counts once.

    Args:
        unit: A regular expression for what may follow a number.
    """
    table = _read_log(path, column, aliases, [column])
    _refuse_thousands_marks(table, column)
    rows = list(zip(parse_times_ns(table), table.numbers(column, unit), strict=True))
    by_time: dict[int, float | None] = {}
    conflicts = [
        row for row, (at_ns, value) in enumerate(rows) if by_time.setdefault(at_ns, value) != value
    ]
    if len(conflicts) > max(1, _MAX_CONFLICT_SHARE * len(rows)):
        problem = "comes twice with different values; a file holds one gauge"
        raise table.error(conflicts[0], "time", problem)
    return sorted((at_ns, math.nan if value is None else value) for at_ns, value in by_time.items())


def read_tips(path: Path, column: str, aliases: Sequence[str], is_named: bool) -> list[Reading]:
    """Read the tips of a bucket, in time order: the number in `column`, or else one a row.

    Args:
        is_named: The config names the column, so it must be there.
    """
    table = _read_log(path, column, aliases, [column] * is_named)
    times_ns = parse_times_ns(table)
    if column not in table.cells and _is_regular(times_ns):
        raise InputError(
            f"{path}: its rows come at one interval, so they are not single tips; "
            "name the column that counts them with `key`"
        )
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


def _refuse_thousands_marks(table: Table, column: str) -> None:
    """Raise InputError for readings such as 998 and 1,001, which would pass for decimals."""
    cells = table.cells[column]
    marked = [cell for cell in cells if "," in cell or "." in cell]
    if marked and all(map(_THOUSANDS.fullmatch, marked)) and any(map(_HUNDREDS.fullmatch, cells)):
        problem = "seems to have a thousands mark; write the numbers without one"
        raise table.error(cells.index(marked[0]), column, problem)


def _is_regular(times_ns: list[int]) -> bool:
    """Tell whether times are those of a log that is written at fixed intervals."""
    steps_ns = Counter(abs(later - earlier) for earlier, later in pairwise(times_ns))
    return any(
        step_ns >= _SHORTEST_LOG_STEP_NS and count >= max(_MIN_LOG_STEPS, 0.9 * len(times_ns))
        for step_ns, count in steps_ns.items()
    )
