"""Read text with a column of samples for each channel: CityShark, MiniShark, or bare columns."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, islice

import numpy as np

from slopewatch.acquisition.faults import OnFault
from slopewatch.acquisition.files.labels import component_in_name, direction_of, labelled_packets
from slopewatch.acquisition.files.text_table import (
    MAX_HEADER_LINES,
    Line,
    header_number,
    header_time_ns,
    read_samples,
    row_width,
)
from slopewatch.acquisition.packets import channel_code, check_timing, station_name
from slopewatch.acquisition.tables.text import normalize_name, parse_number
from slopewatch.model.arrays import Floats
from slopewatch.model.errors import InputError
from slopewatch.model.records import ChannelHeader, Packet
from slopewatch.model.times import SECOND_NS

# The header's keys, as `normalize_name` leaves them.
_RATE = r"(sampl?(e|ing)?(rate|freq(uency)?)|rate|fs|sps)(hz|sps)?"
_START = r"(start(ing)?|recordingstart)?(date|time|datetime)(utc)?|start(utc)?"
_STATION = r"station(code|name|serialnumber)?|(minishark)?serialnumber|site(id)?"
_TIME_COLUMN = r"(t|(date)?time|timestamp|elapsed|seconds?)(s|secs?|seconds|utc|(?P<milli>ms))?"
_PERIOD = r"(dt|delta|sampl(e|ing)(interval|period))s?"
_DATED_ROW = re.compile(r'\s*"?(\d{4}-\d\d-\d\d[T ][\d:.]+(?:Z|[+-][\d:]+)?)"?(?=[\s,;]+\S)')
_MAX_TIME_ERROR = 0.75  # of a period: times are rounded, but a lost row makes a whole one
_RATE_TOLERANCE = 0.01
_UNIX_FROM_S = 3e8  # 1979; smaller times count from the start of the record


@dataclass
class _Header:
    """The lines before the first row of numbers."""

    values: dict[str, str] = field(default_factory=dict)  # by their keys, normalized
    names: list[str] = field(default_factory=list)  # of the columns, if they have any
    width: int = 0

    def find(self, key: str) -> list[str]:
        """List the values whose keys match a regular expression."""
        return [value for name, value in self.values.items() if re.fullmatch(key, name)]


def is_shark(beginning: str) -> bool:
    """Detect the text of a CityShark or a MiniShark from a file's first lines."""
    keys = ("Conversion factor", "Sample rate")
    return all(re.search(rf"(?im)^\W*{key}.*:", beginning) for key in keys)


def read_columns(
    lines: Iterator[Line], on_fault: OnFault, file_name: str, sample_rate_hz: float | None
) -> list[Packet] | None:
    """Read columns of samples. Return None if there is no row of numbers near the top.

    Args:
        lines: The file's lines.
        on_fault: Is told of what is assumed.
        file_name: May give the component of a single column.
        sample_rate_hz: Serves where the file gives no rate.
    """
    header, rows = _read_header(map(_with_unix_time, lines))
    if not header.width:
        return None
    is_logger = bool(header.find("conversionfactor"))
    time, channels = _select_columns(header, is_logger, file_name)
    samples = read_samples(rows, header.width, range(header.width), on_fault)
    times_s = None
    if time is not None:
        unit = re.fullmatch(
            _TIME_COLUMN, normalize_name(header.names[time] if header.names else "")
        )
        times_s = samples[time] / (1000 if unit and unit["milli"] else 1)
    rate_hz = _rate_hz(header, times_s, sample_rate_hz, on_fault)
    start_ns = _start_ns(header, times_s, on_fault)
    check_timing(start_ns, rate_hz, samples.shape[1])
    for text in header.find("samplenumber"):
        if (declared := header_number("the sample number", text)) != samples.shape[1]:
            on_fault(f"the sample number is {declared:.0f}, but there are {samples.shape[1]} rows")
    code = next(iter(header.find(_STATION)), "")
    shared = ChannelHeader(
        calib=_calib(header) if is_logger else 1.0, unit=next(iter(header.find("units?")), None)
    )
    like = Packet(station_name("", code), "", start_ns, rate_hz, samples[0], shared)
    if len(channels) == 1:
        ((column, label),) = channels.items()
        component, _ = direction_of(label) or ("", False)
        own = replace(shared, label=label)
        channel = channel_code(rate_hz, component)
        return [replace(like, channel=channel, samples=samples[column], header=own)]
    if not (is_logger or any(channels.values())):
        on_fault("the columns have no names: they are Z, N and E, unless `components` numbers them")
    packets = []
    columns, labels = list(channels), list(channels.values())
    for first in range(0, len(columns), 3):  # a CityShark II records up to six sensors
        location = str(first // 3 + 1) if len(columns) > 3 else ""
        sensor = replace(like, station=station_name("", code, location))
        own_labels = labels[first : first + 3]
        own_header = replace(shared, unit=shared.unit or _unit_in(own_labels))
        packets += labelled_packets(
            replace(sensor, header=own_header),
            samples[columns[first : first + 3]],
            own_labels,
            on_fault,
        )
    return packets


def _with_unix_time(numbered: Line) -> Line:
    """Write the date and time that a row begins with as a number, like the rest."""
    number, line = numbered
    if (dated := _DATED_ROW.match(line)) and (time_ns := header_time_ns(dated[1])) is not None:
        return number, f"{time_ns / SECOND_NS:.6f}{line[dated.end() :]}"
    return numbered


def _read_header(lines: Iterator[Line]) -> tuple[_Header, Iterator[Line]]:
    """Split off the header, and return it with the remaining lines."""
    header = _Header()
    texts: list[str] = []
    before: Line = 0, ""
    for numbered in islice(lines, MAX_HEADER_LINES):
        text = numbered[1].strip()
        if width := row_width(text):
            # A lone number above wider rows is a title, such as the point's number.
            following = list(islice(lines, 1))
            next_width = row_width(following[0][1]) if following else width
            if width == 1 != next_width:
                return _read_header(chain(following, lines))
            header.width = max(width, next_width)
            # A damaged first row is no header: it is passed on, and refused with its number.
            damaged = [before] if _is_mostly_numbers(before[1], header.width) else []
            header.names = _column_names(texts[: len(texts) - len(damaged)], header.width)
            return header, chain(damaged, [numbered], following, lines)
        before = numbered
        texts.append(text.lstrip("#%/ \t"))
        if pair := re.fullmatch(r"([^:=]+?)\s*[:=][\s,;]*(.*?)[\s,;]*", texts[-1].replace('"', "")):
            header.values.setdefault(normalize_name(pair[1]), pair[2])
    return header, lines


def _is_mostly_numbers(line: str, width: int) -> bool:
    """Tell whether a line is a row with one bad cell. Single digits may be the columns' names."""
    separator = next((mark for mark in "\t;," if mark in line), None)
    cells = [cell.strip() for cell in line.strip().split(separator)]
    count = sum(len(cell) > 1 and parse_number(cell) is not None for cell in cells)
    return count >= max(2, width - 1) and len(cells) == width and not re.search("^# |[:=]", line)


def _column_names(texts: list[str], width: int) -> list[str]:
    """Find the line that names the columns: the last that has as many words, and a direction."""
    candidates = []
    for text in reversed(texts):
        listed = re.sub(r"(?i)^(channels?|columns?|components?)\s*[:=]", "", text.replace('"', ""))
        marks = r"\s*[\t,;]\s*" if re.search("[\t,;]", listed.strip()) else r"\s+(?![\s(\[])"
        names = re.split(marks, listed.strip().rstrip(",;"))
        if len(names) == width and any(names) and not re.search("[:=]", listed):
            candidates.append(names)
    telling = (n for n in candidates if sum(map(bool, map(direction_of, n))) >= min(width - 1, 2))
    return next(telling, candidates[0] if candidates and width > 1 else [])


def _select_columns(
    header: _Header, is_logger: bool, file_name: str
) -> tuple[int | None, dict[int, str]]:
    """Return the column of the times, if any, and the channels' columns with their labels."""
    labels = dict(enumerate(header.names or [""] * header.width))
    time = 0 if not is_logger and header.width in (2, 4) else None
    if header.names:
        timed = (
            c for c, name in labels.items() if re.fullmatch(_TIME_COLUMN, normalize_name(name))
        )
        # T is the transverse component too.
        time = next(
            (c for c in timed if labels[c].upper() != "T" or (c == 0 and header.width != 3)), None
        )
    labels = {column: label for column, label in labels.items() if column != time}
    telling = {column: label for column, label in labels.items() if direction_of(label)}
    if len(telling) == 3 or (len(telling) == 1 == len(labels)):
        return time, telling
    if len(labels) == 3 or (is_logger and not len(labels) % 3):
        return time, labels
    if len(labels) == 1 and (label := component_in_name(file_name)):
        return time, dict.fromkeys(labels, label)
    raise InputError(
        f"this text has {header.width} column(s) of numbers, and nothing names three as "
        "components; name them Z, N and E in a line above, or end the name of a one-column "
        "file in _Z, _N or _E"
    )


def _unit_in(labels: list[str]) -> str | None:
    """Return the unit that follows every column's name in brackets."""
    units = {next(iter(re.findall(r"[(\[](.+)[)\]]", label)), None) for label in labels}
    if len(units) > 1:
        raise InputError(f"the columns {labels} are not in one unit")
    return units.pop()


def _rate_hz(
    header: _Header, times_s: Floats | None, given_hz: float | None, on_fault: OnFault
) -> float:
    stated = [header_number("the sample rate", text) for text in header.find(_RATE)]
    if any(text.lower().endswith("khz") for text in header.find(_RATE)):
        stated = [1000 * rate for rate in stated]
    for text in header.find(_PERIOD):
        period_s = header_number("the sample interval", text) / (1000 if "ms" in text else 1)
        stated.append(1 / period_s if period_s else 0.0)
    if times_s is not None and (timed_hz := _rate_of_times_hz(times_s)):
        if stated and abs(timed_hz / (stated[0] or np.inf) - 1) > _RATE_TOLERANCE:
            raise InputError(f"the header gives {stated[0]:g} Hz, and the times {timed_hz:g} Hz")
        stated.append(timed_hz)
    if stated and given_hz and abs(stated[0] / given_hz - 1) > _RATE_TOLERANCE:
        on_fault(f"the file's own {stated[0]:g} Hz is used, and not --sample-rate-hz {given_hz:g}")
    if (rate_hz := next(iter(stated), given_hz)) is None:
        raise InputError(
            "these columns of numbers have no sample rate; give --sample-rate-hz, "
            "or a line like 'Sample rate: 100 Hz' above them"
        )
    return rate_hz


def _rate_of_times_hz(times_s: Floats) -> float | None:
    """Return the rate of evenly spaced times, or None for a count of samples or milliseconds."""
    if times_s.size < 2:
        return None
    period_s = (times_s[-1] - times_s[0]) / (times_s.size - 1)
    steps = np.abs(np.diff(times_s) - period_s)
    errors = np.abs(times_s - times_s[0] - period_s * np.arange(times_s.size))
    if not period_s > 0 or not max(steps.max(), errors.max()) < _MAX_TIME_ERROR * period_s:
        raise InputError(
            "the column of the times does not rise evenly: "
            f"see the samples' row {steps.argmax() + 2}"
        )
    return float(f"{1 / period_s:.7g}") if period_s < 1 else None


def _start_ns(header: _Header, times_s: Floats | None, on_fault: OnFault) -> int:
    if times_s is not None and times_s[0] > _UNIX_FROM_S:
        first_s = float(times_s[0]) / (1000 if times_s[0] > 1000 * _UNIX_FROM_S else 1)
        return round(first_s * 1e6) * 1000
    # The date goes before the time of day, whichever the header has first.
    text = " ".join(sorted(header.find(_START), key=lambda part: ":" in part[:3]))
    if (start_ns := header_time_ns(text)) is None:
        lack = f"the start {text[:40]!r} is no date and time" if text else "there is no start time"
        on_fault(f"{lack}, so the samples are dated from 1970-01-01")
    return start_ns or 0


def _calib(header: _Header) -> float:
    """Return a CityShark's or MiniShark's volts for each count, before its amplifier."""
    keys = ("conversionfactor", "gain")
    counts = np.prod([header_number(key, text) for key in keys for text in header.find(key)])
    if not counts > 0:
        raise InputError("the gain and the conversion factor must be above zero")
    return float(1 / counts)
