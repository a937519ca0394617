"""Split text tables into rows and columns, whatever their separator and decimal mark.

`read_table` is for exports, whose header line shows the separator. `read_rows` is for small typed
tables that may have no header: it takes the separator that gives the most rows of one shape.
"""

import csv
import difflib
import io
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice, product
from pathlib import Path
from typing import Self

from slopewatch.acquisition.tables.text import normalize_name, parse_number, read_text
from slopewatch.model.errors import InputError

_TYPED_UNITS = "m|°|Hz|m/s"  # what may follow a number in a typed table
_MAX_HEADER_LINE = 200  # room for a logger's preamble
_MAX_LINE_CHARACTERS = 20_000  # keeps a line that is no table row within csv's field limit
_MAX_QUOTED_LINES = 20  # a longer cell is taken for an unclosed quote
_MISSPELLING_RATIO = 0.85  # difflib's similarity above which a column's name is queried
_BLANKS = {"", "-", "--", "–", "—", "na", "n/a", "#n/a", "#na", "#nv", "nan", "null", "none"}
_GROUPED = {
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_NUMERIC = re.compile(rf"'?[+\-−]?[.,]?\d[\d.,'\u2019 ]*([eE][+-]?\d+)?\s*(?i:{_TYPED_UNITS})?")
_MIXED_SEPARATOR = re.compile(r"[\s;|:=]+|,(?:\s+|$)")
_TUPLE = re.compile(r"[(\[]([^()\[\]]*[,;] [^()\[\]]*)[)\]]")  # a lone (12.5) may mean −12.5
_DETACHED_UNIT = re.compile(r"\s+(?=[(\[][^\d()\[\]]+[)\]])|(?<=\d) (?=(?:m|Hz|m/s)(?:\s|$))")
_COMMENT = r"(#(?!DIV/0!|VALUE!|REF!|NUM!|NAME\?|N/A)|//|%|```)"


class NoRowsError(InputError):
    """A table has its column names, and nothing under them."""


@dataclass(frozen=True)
class TextRow:
    """The cells of one row, with the number of the line on which it ends."""

    line: int
    cells: list[str]
    is_comment: bool = False

    @property
    def numeric(self) -> list[int]:
        """The indices of the cells that look like numbers."""
        return [index for index, cell in enumerate(self.cells) if _NUMERIC.fullmatch(cell)]

    def cell(self, index: int) -> str:
        """Return a cell, which is blank beyond the row's end."""
        return self.cells[index] if index < len(self.cells) else ""


@dataclass(frozen=True)
class Table:
    """Named columns of text, which can say on which line a cell is wrong."""

    path: Path
    lines: list[int]  # where in the file each row ends
    cells: dict[str, list[str]]  # by column

    @classmethod
    def from_rows(cls, path: Path, rows: Sequence[TextRow], indices: Mapping[str, int]) -> Self:
        """Collect columns from rows. `indices` gives each column's position in a row."""
        cells = {name: [row.cell(index) for row in rows] for name, index in indices.items()}
        return cls(path, [row.line for row in rows], cells)

    def error(self, row: int, column: str, problem: str) -> InputError:
        """Build an error that names the file, the line, the column and the cell."""
        value = self.cells[column][row]
        return InputError(f"{self.path}, line {self.lines[row]}: {column} {value!r} {problem}")

    def numbers(
        self, column: str, unit: str = _TYPED_UNITS, thousands: bool = False
    ) -> list[float | None]:
        """Parse a column as numbers, with None for a blank.

        Args:
            column: The column's name.
            unit: A regular expression for what may follow a number.
            thousands: Whether values are likely to reach the thousands. If not, 1,234 is about
                one, unless the column shows otherwise.
        """
        texts = [_bare_number(cell, unit) for cell in self.cells[column]]
        mark = self._thousands_mark(column, texts, thousands)
        numbers = []
        for row, text in enumerate(texts):
            if mark and _GROUPED[mark].fullmatch(text):
                text = text.replace(mark, "")
            numbers.append(parse_number(text))
            if numbers[-1] is None and text.casefold() not in _BLANKS:
                raise self.error(row, column, "is not a number; correct it or leave it empty")
        return numbers

    def _thousands_mark(self, column: str, texts: list[str], is_likely: bool) -> str | None:
        for mark, other in (",.", ".,"):
            marked = [text for text in texts if mark in text]
            if marked and all(_GROUPED[mark].fullmatch(text) for text in marked):
                telling = texts if is_likely else marked
                if any(other in text or text.count(mark) > 1 for text in telling):
                    return mark
                if is_likely and mark == ",":
                    problem = "may hold a decimal or a thousands comma; write it with a point"
                    raise self.error(texts.index(marked[0]), column, problem)
        return None


def read_table(
    path: Path, columns: Mapping[str, Sequence[str]], required: Collection[str], extras: str = ""
) -> Table:
    """Read the wanted columns of a table with a header line, which may stand under a title.

    Args:
        path: The file.
        columns: Each wanted column's name, with its aliases. Case and punctuation do not matter.
        required: The columns that a line must name to be the header. "a or b" asks for either.
        extras: A regular expression for further columns, in lower case and with underscores.
    """
    text = read_text(path)
    names = {_key(alias): name for name, aliases in columns.items() for alias in (name, *aliases)}
    separator, header = _find_header(path, text, names, required)
    indices = _column_indices(path, header.cells, columns, names)
    for index, cell in enumerate(header.cells):
        name = "_".join(re.findall(r"[^\W_]+", cell.casefold()))
        if extras and re.fullmatch(extras, name):
            indices[name] = index
    rows: list[TextRow] = []
    for row in _split(path, text, separator, skip=header.line):
        cells = row.cells
        is_units = not rows and not any(map(str.isdigit, "".join(cells)))
        if cells == header.cells or is_units or not any(cells) or cells[0][:1] in ("#", "`"):
            continue
        if any(cells[len(header.cells) :]):
            raise InputError(
                f"{path}, line {row.line}: {len(cells)} cells under {len(header.cells)} column "
                "names; a decimal comma needs quotes round the number, or ; between the columns"
            )
        if len(cells) <= max(indices.values()) and separator == " ":
            raise InputError(f"{path}, line {row.line}: a cell is missing; write NA in its place")
        rows.append(row)
    if not rows:
        raise NoRowsError(f"{path}: there are no rows under the column names")
    return Table.from_rows(path, rows, indices)


def read_rows(path: Path, is_data: Callable[[TextRow], bool]) -> list[TextRow]:
    """Read the lines of a typed table that are not blank, comments and titles included.

    Args:
        path: The file.
        is_data: Tells the rows that count in choosing the separator.
    """
    numbered = enumerate(read_text(path).split("\n"), 1)
    lines = [(number, line) for number, line in numbered if line.strip(" \t,;|\"'")]
    if not lines:
        raise InputError(f"{path}: the file is empty")

    def rows_of_one_shape(rows: list[TextRow]) -> int:
        shapes = Counter(tuple(row.numeric) for row in rows if not row.is_comment and is_data(row))
        return max(shapes.values(), default=0)

    separators = (*";\t|, ", None)
    splits = ([_typed_row(path, *line, separator) for line in lines] for separator in separators)
    return max(splits, key=rows_of_one_shape)


def _split(path: Path, text: str, separator: str, skip: int = 0) -> Iterator[TextRow]:
    """Split the text after its first `skip` lines into rows, with CSV's quoting."""
    lines: Iterator[str] = islice(io.StringIO(text), skip, None)
    if separator == " ":
        lines = (line.strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if sum(cell.count("\n") for cell in cells) > _MAX_QUOTED_LINES:
                raise csv.Error("a quote is never closed")
            yield TextRow(skip + reader.line_num, [cell.strip() for cell in cells])
    except csv.Error as error:
        raise InputError(f"{path}, before line {skip + reader.line_num}: {error}") from None


def _split_line(path: Path, line: str, separator: str) -> list[str]:
    return next((row.cells for row in _split(path, line[:_MAX_LINE_CHARACTERS], separator)), [])


def _typed_row(path: Path, number: int, line: str, separator: str | None) -> TextRow:
    """Split a typed line. A separator of None stands for any mixture of them."""
    is_comment = re.match(f'[ "]*{_COMMENT}', line) is not None
    line = line.lstrip("#/% ") if is_comment else re.sub(rf"\s+(?!%){_COMMENT}.*", "", line)
    if separator in (" ", None):
        line = _DETACHED_UNIT.sub("", line).strip()
        if not any(map(str.isdigit, line)) and "  " in line:  # names of two words, set well apart
            line = re.sub(r"(?<=\S) (?=[a-z]{3})", "_", line)
        line = " ".join(line.split())
    if separator is None:
        cells = [cell for cell in _MIXED_SEPARATOR.split(_TUPLE.sub(r" \1 ", line)) if cell]
    else:
        cells = _split_line(path, line, separator)
    while cells and not cells[-1]:
        cells.pop()
    return TextRow(number, cells, is_comment)


def _key(name: str) -> str:
    """Normalize a header's cell, less the letters of a unit in another script."""
    return normalize_name(name).encode("ascii", "ignore").decode()


def _bare_number(cell: str, unit: str) -> str:
    """Strip a number of its unit, and of spaces or apostrophes between its thousands."""
    if parse_number(cell) is not None:
        return cell
    text = re.sub(rf"(?i)(?<=\d)\s*(?:{unit})$", "", cell.replace("−", "-").lstrip("'"))
    return re.sub(r"(?<=\d)[ '\u2019](?=\d{3}\b)", "", text)


def _find_header(
    path: Path, text: str, names: Mapping[str, str], required: Collection[str]
) -> tuple[str, TextRow]:
    """Find the first line and the separator with which all required columns are named."""
    most_found, nearest = 0, TextRow(0, [])
    lines = text.split("\n", _MAX_HEADER_LINE)[:_MAX_HEADER_LINE]
    # Spaces come last, or a title that names the columns would pass for the header.
    for separators in (",;\t|", " "):
        for (number, line), separator in product(enumerate(lines, 1), separators):
            row = TextRow(number, _split_line(path, line.lstrip("# "), separator))
            named = {names.get(_key(cell)) for cell in row.cells}
            found = sum(not named.isdisjoint(either.split(" or ")) for either in required)
            if found == len(required):
                return separator, row
            if (found, len(row.cells)) > (most_found, len(nearest.cells)) and separator != " ":
                most_found, nearest = found, row
    if not nearest.cells:
        raise InputError(f"{path}: the file is empty")
    raise InputError(
        f"{path}: no line names the columns {' and '.join(required)}; "
        f"line {nearest.line} has {', '.join(map(repr, nearest.cells[:12]))}"
    )


def _column_indices(
    path: Path, header: list[str], columns: Collection[str], names: Mapping[str, str]
) -> dict[str, int]:
    """Locate the wanted columns. A name that is ambiguous, or nearly right, is an error."""
    indices = {}
    keys = [_key(cell) for cell in header]
    for name in columns:
        matches = [index for index, key in enumerate(keys) if key == _key(name)]
        matches = matches or [index for index, key in enumerate(keys) if names.get(key) == name]
        if len(matches) > 1:
            cells = " and ".join(repr(header[index]) for index in matches)
            raise InputError(f"{path}: columns {cells} could both be {name}; rename one")
        if matches:
            indices[name] = matches[0]
            continue
        stem = _key(name.split("_")[0])
        for cell, key in zip(header, keys, strict=True):
            is_near = difflib.SequenceMatcher(None, key, _key(name)).ratio() > _MISSPELLING_RATIO
            if key not in names and len(stem) > 4 and (stem in key or is_near):
                raise InputError(
                    f"{path}: is column {cell!r} meant as {name}? If its unit fits, give it that "
                    "name; to leave it out, give it an unrelated one"
                )
    return indices
