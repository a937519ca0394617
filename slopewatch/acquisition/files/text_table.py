"""Read waveforms from text files with a header and then one row of numbers per sample."""

import re
import string
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import islice
from typing import TextIO

import numpy as np

from slopewatch.acquisition.faults import OnFault
from slopewatch.acquisition.tables.text import parse_number
from slopewatch.model.arrays import Floats
from slopewatch.model.errors import InputError
from slopewatch.model.times import seconds_to_ns, to_ns

MAX_LINE_CHARACTERS = 4096  # bounds the memory that a file without line ends takes
MAX_HEADER_LINES = 1000  # ends the search in a file whose header never closes
_BATCH_LINES = 20_000  # for each call to numpy; only a batch with an odd line is parsed slowly
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MARK = r"[\s:/.,_-]"
_DATES = (
    rf"(?P<year>\d{{4}}){_MARK}+(?P<month>\d\d?|[a-z]{{3,9}}){_MARK}+(?P<day>\d\d?)",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)",
    rf"(?P<day>\d\d?){_MARK}*(?P<month>[a-z]{{3,9}}){_MARK}*(?P<year>\d{{4}})",
    rf"(?P<month>[a-z]{{3,9}}){_MARK}*(?P<day>\d\d?){_MARK}+(?P<year>\d{{4}})",
    rf"(?P<day>\d\d?){_MARK}+(?P<month>\d\d?){_MARK}+(?P<year>\d{{4}})",
)
_CLOCKS = (
    rf"(?:{_MARK}+|t)(?P<hour>\d\d?){_MARK}+(?P<minute>\d\d?){_MARK}+(?P<second>\d\d?([.,]\d*)?)",
    rf"(?:{_MARK}*|t)(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d([.,]\d*)?)",
)
_ZONE = r"\s*(z|utc|gmt)?(?:(?P<hours>[+-]\d\d):?(?P<minutes>\d\d))?"
_GROUPED = re.compile(r"-?[1-9]\d{0,2}[.,]\d{3}")

Line = tuple[int, str]  # its number from 1, and its text with the line end


def numbered_lines(file: TextIO) -> Iterator[Line]:
    """Yield the lines that are not blank, with their numbers."""
    number = 0
    while line := file.readline(MAX_LINE_CHARACTERS + 1):
        number += 1
        if len(line) > MAX_LINE_CHARACTERS and not line.endswith("\n"):
            raise InputError(f"line {number} is longer than {MAX_LINE_CHARACTERS} characters")
        if not line.isspace():
            yield number, line.replace("\xa0", " ")


def header_number(name: str, text: str) -> float:
    """Parse a header's value, which may have a unit after it. `name` is for the error."""
    digits = text.rstrip(string.ascii_letters + "°").rstrip()
    if len(text) > 40 or (number := parse_number(digits)) is None:
        raise InputError(f"{name} is {text[:40]!r}, which is not a number")
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", digits):
        raise InputError(f"{name} is {text!r}, which is ambiguous: write it without a comma")
    return number


def header_time_ns(text: str) -> int | None:
    """Parse a date and time as loggers write them, or return None. The day precedes the month.

    >>> spellings = "2024 03 05 10 00 00.000", "05Mar2024_100000", "05.03.2024 11:00:00+01:00"
    >>> {header_time_ns(text) for text in spellings}
    {1709632800000000000}
    """
    forms = (date + clock + _ZONE for date in _DATES for clock in _CLOCKS)
    for match in filter(None, (re.fullmatch(form, text[:60].strip().lower()) for form in forms)):
        with suppress(ValueError, OverflowError):
            name = match["month"]
            month = int(name) if name.isdigit() else _MONTHS.index(name[:3]) + 1
            year, day, hour, minute = (int(match[key]) for key in ("year", "day", "hour", "minute"))
            second = float(match["second"].replace(",", "."))
            hours, minutes = match["hours"] or "+0", int(match["minutes"] or 0)
            zone_s = 3600 * int(hours) + (-60 if hours[0] == "-" else 60) * minutes
            if second < 61:
                whole = datetime(year, month, day, hour, minute, tzinfo=UTC)
                return to_ns(whole) + seconds_to_ns(second) - seconds_to_ns(zone_s)
    return None


def row_width(line: str) -> int:
    """Count the numbers in a row. A line that holds anything else has none.

    >>> [row_width(line) for line in ("1,5 2,5 3,5", "1,2,3", "1.5, 2, 3,", "Gain: 2")]
    [3, 3, 3, 0]
    """
    bare = line.replace('"', "")
    for spelling in (bare.replace(",", "."), bare.replace(",", " ")):
        width = len(spelling.replace(";", " ").split())
        if width and _numbers(line, width) is not None:
            return width
    return 0


def read_samples(
    lines: Iterator[Line], width: int, keep: Sequence[int], on_fault: OnFault
) -> Floats:
    """Read the rows of samples as [column, sample], with NaN for what is not finite.

    Args:
        lines: The lines after the header.
        width: The number of columns in the file.
        keep: The columns to return, in this order.
        on_fault: Is told if the last line is cut short.
    """
    parts = []
    while batch := list(islice(lines, _BATCH_LINES)):
        number, last = batch[-1]
        if not last.endswith("\n") and _numbers(last, width) is None:
            if last.strip("\x1a\0 \t"):
                on_fault(f"line {number}: the file ends in mid-line")
            batch.pop()
        if batch:
            rows = _parse(batch, width)
            _refuse_thousands_marks(batch, rows)
            parts.append(rows[:, list(keep)].T)
    if not parts:
        raise InputError("there are no samples after the header")
    samples = np.concatenate(parts, axis=1)
    return np.ascontiguousarray(np.where(np.isfinite(samples), samples, np.nan))


def _parse(batch: list[Line], width: int) -> Floats:
    with suppress(ValueError):
        rows = np.loadtxt([line for _, line in batch], comments=None, ndmin=2)
        if rows.shape == (len(batch), width):
            return rows
    return np.array(list(_parse_slowly(batch, width))).reshape(-1, width)


def _refuse_thousands_marks(batch: list[Line], rows: Floats) -> None:
    """Raise InputError for counts such as 852 and 1,173, which would pass for decimals."""
    is_whole = rows == np.rint(rows)
    is_mixed = is_whole.any(axis=0) & ~is_whole.all(axis=0)
    for column in np.flatnonzero(is_mixed & (is_whole | (np.abs(rows) >= 1)).all(axis=0)):
        split = ((number, re.findall(r'[^\s;"]+', line)) for number, line in batch)
        cells = [(number, row[column]) for number, row in split if len(row) == rows.shape[1]]
        marked = [cell for cell in cells if re.search("[.,]", cell[1])]
        if 0 < len(marked) < len(cells) and all(_GROUPED.fullmatch(text) for _, text in marked):
            number, text = marked[0]
            raise InputError(
                f"line {number}: {text} seems to have a thousands mark; save the numbers without"
            )


def _parse_slowly(batch: Iterable[Line], width: int) -> Iterator[list[float]]:
    for number, line in batch:
        if re.match(r"\s*(#(?![A-Z/0]+[!?]|N/A)|```)", line) or not line.strip("\x1a\0,; \t\n"):
            continue
        # A damaged line may stand for any number of samples, so later times would be a guess.
        if (row := _numbers(line, width)) is None:
            raise InputError(f"line {number} is not {width} numbers: {line.strip()[:60]!r}")
        yield row


def _numbers(line: str, width: int) -> list[float] | None:
    """Parse a row. Commas are decimal marks if that gives the full width, and else separators."""
    line = line.replace('"', "").replace("\N{MINUS SIGN}", "-")
    for spelling in (line.replace(",", "."), line.replace(",", " ")):
        fields = spelling.replace(";", " ").split()
        if len(fields) == width and not any(field.endswith(".") for field in fields if "," in line):
            try:
                return [float(field) for field in fields]
            except ValueError:
                continue
    return None
