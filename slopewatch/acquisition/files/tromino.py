"""Read the text that Grilla exports from a Tromino."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import chain, islice

from slopewatch.acquisition.faults import OnFault
from slopewatch.acquisition.files.labels import labelled_packets
from slopewatch.acquisition.files.text_table import (
    MAX_HEADER_LINES,
    Line,
    header_number,
    read_samples,
)
from slopewatch.acquisition.packets import check_timing, station_name
from slopewatch.model.errors import InputError
from slopewatch.model.records import ChannelHeader, Packet
from slopewatch.model.times import DAY_NS, HOUR_NS, seconds_to_ns, to_ns

_COLUMN_NAMES = ("Z", "NS", "EW")
_CLOCK = r"(\d{1,2})[:.](\d\d)[:.](\d\d(?:[.,]\d{1,9})?)"
_LOCAL_START = re.compile(r"(\d{1,2})[/.-](\d{1,2})[/.-](\d{4}|\d\d)\s+" + _CLOCK)
_UTC_START = re.compile(r"(?i)\(UTC time[^)\n]*\):?\s*" + _CLOCK + r"((?: *\+ *-?\d{1,9})*)")
_LONGITUDE = re.compile(r"(?im)^\s*Longitude:\s*(\d{1,3})\D.*([EW])\s*$")


def is_tromino(beginning: str) -> bool:
    """Detect a Tromino export from a file's first lines."""
    return all(re.search(key, beginning, re.I) for key in (r"Site ID\s*:", r"Instrument\s*:"))


def read_tromino(lines: Iterator[Line], on_fault: OnFault) -> list[Packet]:
    """Read the three high-gain velocity channels, in the file's own units."""
    header, names, units, rows = _read_header(lines)
    rate_hz = header_number("the sampling rate", _value(header, "Sampling rate"))
    check_timing(0, rate_hz, 0)
    start_ns = _start_ns(header, rate_hz, on_fault)
    columns = [names.index(name) for name in _COLUMN_NAMES]
    samples = read_samples(rows, len(names), columns, on_fault)
    count = samples.shape[1]
    check_timing(start_ns, rate_hz, count)
    if length := re.search(r"(?i)Trace length:\s*(\d{1,4})h(\d\d)'(\d\d)", header):
        declared_s, found_s = _seconds(*length.groups()), count / rate_hz
        if abs(found_s - declared_s) > 1:
            on_fault(f"the trace length is {declared_s:g} s, but the rows make {found_s:g} s")
    station = station_name("", _value(header, "Site ID").partition(",")[0])
    unit = units[columns[0]] if len(units) == len(names) else None
    like = Packet(station, "", start_ns, rate_hz, samples[0], ChannelHeader(unit=unit))
    return labelled_packets(like, samples, _COLUMN_NAMES, on_fault)


def _read_header(lines: Iterator[Line]) -> tuple[str, list[str], list[str], Iterator[Line]]:
    """Split off the header, and return its text, the columns' names and units, and the rest."""
    header: list[str] = []
    for _, line in islice(lines, MAX_HEADER_LINES):
        names = re.findall(r"[^\s,;]+", line)
        if set(names) >= set(_COLUMN_NAMES):
            below = list(islice(lines, 1))
            units = re.findall(r"\[(.*?)\]", below[0][1]) if below else []
            return "".join(header), names, units, lines if units else chain(below, lines)
        header.append(line)
    raise InputError("the Tromino header has no line that names the columns NS, EW and Z")


def _value(header: str, key: str) -> str:
    match = re.search(rf"(?im)^[ \t]*{key}[ \t]*:(?![ \t]*\(UTC)(.*)$", header)
    if not match:
        raise InputError(f"the Tromino header has no line '{key}:'")
    return match[1].strip()


def _start_ns(header: str, rate_hz: float, on_fault: OnFault) -> int:
    local_ns = _local_start_ns(_value(header, "Start recording"))
    utc = _UTC_START.search(header)
    if not utc:
        on_fault("there is no UTC start time, so the instrument's own clock is taken as UTC")
        return local_ns
    # GPS gives only the time of day. Its date is the one that fits the time zone of the place.
    zone_ns = HOUR_NS  # the middle of all zones, -11 h to +13 h
    if longitude := _LONGITUDE.search(header):
        zone_ns = int(longitude[1]) * HOUR_NS // 15 * (1 if longitude[2] in "Ee" else -1)
    time_of_day_ns = seconds_to_ns(_seconds(*utc.groups()[:3]))
    day = round((local_ns - zone_ns - time_of_day_ns) / DAY_NS)
    extra_samples = sum(map(int, re.findall(r"-?\d+", utc[4])))
    return day * DAY_NS + time_of_day_ns + seconds_to_ns(extra_samples / rate_hz)


def _local_start_ns(text: str) -> int:
    try:
        if not (match := _LOCAL_START.fullmatch(text)):
            raise ValueError
        day, month, year = map(int, match.groups()[:3])
        midnight = datetime(year + 2000 * (year < 100), month, day, tzinfo=UTC)
        return to_ns(midnight) + seconds_to_ns(_seconds(*match.groups()[3:]))
    except ValueError:
        raise InputError(
            f"the start of the recording is {text[:40]!r}; write it like 31/01/2026 12:00:00"
        ) from None


def _seconds(hours: str, minutes: str, seconds: str) -> float:
    return int(hours) * 3600 + int(minutes) * 60 + float(seconds.replace(",", "."))
