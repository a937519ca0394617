"""Decode a serial stream of one text line per sample, with or without a timestamp."""

import math
import re
import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise

from slopewatch.acquisition.packets import TIME_LIMIT_NS
from slopewatch.acquisition.serial.framing import ClockReading, Decoded
from slopewatch.acquisition.serial.sample_clock import MAX_RATE_ERROR, SampleClock, SampleRow
from slopewatch.config.serial import SKIPPED_COLUMN, TIME_COLUMN, SerialSource
from slopewatch.model.errors import InputError
from slopewatch.model.times import SECOND_NS, from_iso

MAX_LINE_BYTES = 1024  # bounds the memory on a stream without line ends
_LINE_END = re.compile(rb"[\r\n]")
_NUMBER = re.compile(r"[-+]?(?:\d{1,20}(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d{1,2})?")
_NO_READING = ("nan", "-nan", "inf", "-inf", "ovf")  # what C and Arduino print
_UNITS_NS = {"unix_s": SECOND_NS, "unix_ms": 10**6, "uptime_ms": 10**6, "uptime_us": 10**3}
_UTC_KINDS = ("iso", "unix_s", "unix_ms")
_STAMP_KEYS = "timestamps, and the place of `time` in columns"
_EARLIEST_UTC_NS = 946_684_800 * SECOND_NS  # the year 2000
_STAMP_TOLERANCE_SAMPLES = 0.55  # allows rounded stamps, and still tells a lost line
_MAX_FILLED_S = 1  # longer losses part the packets, where shorter ones become NaN
_NOT_DIGITS = bytes(set(range(256)) - set(b"0123456789"))
_DIGITS_GAIN = 0.1  # the usual number of digits is a moving average over about ten lines


@dataclass(frozen=True, slots=True)
class _Line:
    """One line's samples and its timestamp, which is 0 where lines have none."""

    row: SampleRow
    stamp_ns: int


class _LineError(InputError):
    """A line that cannot be parsed. If every line is like it, one of `keys` is wrong."""

    def __init__(self, cause: str, keys: str) -> None:
        super().__init__(cause)
        self.keys = keys


class TextFraming:
    """Text lines in the columns that `source` describes."""

    def __init__(self, source: SerialSource) -> None:
        if source.station is None or source.sample_rate_hz is None:
            raise ValueError("the source is not a text source")
        self._source = source
        self._station = source.station
        self._rate_hz = source.sample_rate_hz
        self._channels = {
            place: column
            for place, column in enumerate(source.columns)
            if column not in (TIME_COLUMN, SKIPPED_COLUMN)
        }
        separator = re.escape((source.separator or "").strip())
        default = r"\s+" if source.separator else r"\s*[,;]\s*|\s+"
        self._separator = re.compile(rf"\s*{separator}\s*" if separator else default)
        self._missing_row = (math.nan,) * len(self._channels)
        self._clock = self._new_clock()
        self._partial = b""
        self._is_in_broken_line = True  # a connection opens at any point of a line
        self._usual_digits = 0.0
        self._damaged_digits = 0
        self._last_stamp_ns: int | None = None
        self._unconfirmed: _Line | None = None

    @property
    def held_bytes(self) -> int:
        """The size of the unfinished line and of the samples that wait to be timed."""
        return len(self._partial) + 8 * len(self._channels) * self._clock.held_rows

    def feed(self, data: bytes, arrival: ClockReading) -> Decoded:
        """Parse the lines that these bytes complete, and return the packets that are due."""
        decoded = Decoded()
        rows: list[SampleRow] = []
        for raw in self._split(data, decoded):
            try:
                line = self._parse(raw)
            except InputError as error:
                decoded.faults.append(f"{error}: {raw[:60]!r}")
                self._damaged_digits += _digits(raw)
                continue
            if self._source.timestamps is None:
                rows += self._after_damage(line.row, _digits(raw))
                decoded.valid_frames += 1
            else:
                decoded.valid_frames += self._place(line, rows, decoded)
        if rows:
            self._clock.add(rows, arrival, decoded)
        return decoded

    def finish(self) -> Decoded:
        """Return the samples that were held back."""
        decoded = Decoded()
        self._clock.finish(decoded)
        return decoded

    def misfit(self, lines: Sequence[bytes]) -> str:
        """Say which setting keeps these readable lines from giving samples."""
        stamps_ns, errors = [], Counter[str]()
        examples = {}
        for raw in (line.strip() for line in lines if not line.lstrip().startswith(b"#")):
            try:
                stamps_ns.append(self._parse(raw).stamp_ns)
            except _LineError as error:
                errors[error.keys] += 1
                examples[error.keys] = f"{error}, as in {raw[:60].decode()!r}"
        if errors.total() > len(stamps_ns):
            ((keys, _),) = errors.most_common(1)
            return f"{examples[keys]}; check {keys}"
        if len(stamps_ns) < 2:
            return "its lines are comments, and hold no samples"
        return self._misfit_of_stamps([after - before for before, after in pairwise(stamps_ns)])

    def _misfit_of_stamps(self, steps_ns: list[int]) -> str:
        if (mean_ns := statistics.fmean(steps_ns)) <= 0 or statistics.median(steps_ns) < 0:
            return "its `time` column does not advance; check the order of columns"
        rate_hz = SECOND_NS / mean_ns
        if abs(rate_hz / self._rate_hz - 1) <= MAX_RATE_ERROR or not statistics.median(steps_ns):
            return "its timestamps are too coarse or uneven; make that column `skip` in columns"
        if self._source.timestamps == "counter":
            step = self._rate_hz / rate_hz
            return f"its counter goes up by {step:.4g} a line, and not by 1; check timestamps"
        return (
            f"by its timestamps, {rate_hz:.4g} lines come per second, but sample_rate_hz is "
            f"{self._rate_hz:g}; check sample_rate_hz, and the unit in timestamps"
        )

    def _split(self, data: bytes, decoded: Decoded) -> list[bytes]:
        """Return the complete lines, without blank ones and comments."""
        *lines, self._partial = _LINE_END.split(self._partial + data)
        if self._is_in_broken_line and lines:
            self._is_in_broken_line = False
            del lines[0]
        overlong = [line for line in (*lines, self._partial) if len(line) > MAX_LINE_BYTES]
        decoded.faults += [f"a line is longer than {MAX_LINE_BYTES} bytes"] * len(overlong)
        if len(self._partial) > MAX_LINE_BYTES:
            self._partial, self._is_in_broken_line = b"", True
        return [
            text
            for line in lines
            if len(line) <= MAX_LINE_BYTES and (text := line.strip()) and not text.startswith(b"#")
        ]

    def _parse(self, raw: bytes) -> _Line:
        columns = self._source.columns
        text = raw.decode("latin-1")
        if self._source.timestamps == "iso":
            text = re.sub(r"(\d{4}-\d\d-\d\d) (?=\d\d:)", r"\1T", text)
        fields = self._separator.split(text)
        if len(fields) == len(columns) + 1 and not fields[-1]:
            fields.pop()
        if len(fields) != len(columns):
            cause = f"a line has {len(fields)} columns instead of {len(columns)}"
            raise _LineError(cause, "columns and separator")
        row = [_sample(fields[place]) for place in self._channels]
        if self._source.timestamps is None:
            return _Line(row, 0)
        return _Line(row, self._stamp_ns(fields[columns.index(TIME_COLUMN)]))

    def _stamp_ns(self, text: str) -> int:
        kind = self._source.timestamps or ""
        if kind == "iso":
            try:
                stamp_ns = from_iso(text)
            except InputError as error:
                raise _LineError(str(error), _STAMP_KEYS) from None
        elif _NUMBER.fullmatch(text):
            stamp_ns = int(Decimal(text) * Decimal(_UNITS_NS.get(kind, SECOND_NS / self._rate_hz)))
        else:
            raise _LineError("a timestamp is not a number", _STAMP_KEYS)
        earliest_ns = _EARLIEST_UTC_NS if kind in _UTC_KINDS else -TIME_LIMIT_NS
        if not earliest_ns < stamp_ns < TIME_LIMIT_NS:
            raise _LineError(f"a timestamp is out of range for {kind}", _STAMP_KEYS)
        return stamp_ns

    def _after_damage(self, row: SampleRow, digits: int) -> list[SampleRow]:
        """Put NaN rows before `row` for damaged lines, whose number their digits tell."""
        gain = _DIGITS_GAIN if self._usual_digits else 1
        self._usual_digits += (digits - self._usual_digits) * gain
        lost = round(self._damaged_digits / max(self._usual_digits, 1))
        self._damaged_digits = 0
        return [*self._filler(lost), row]

    def _place(self, line: _Line, rows: list[SampleRow], decoded: Decoded) -> bool:
        """Accept a line whose timestamp follows on. A jump waits for the next line to agree."""
        unconfirmed, self._unconfirmed = self._unconfirmed, None
        if self._follows(self._last_stamp_ns, line):
            if unconfirmed:
                decoded.faults.append("a line repeats, or has a wrong timestamp")
            self._accept([line.row], line, rows, decoded)
        elif unconfirmed and self._follows(unconfirmed.stamp_ns, line):
            filler = self._fill_jump(unconfirmed, decoded)
            self._accept([*filler, unconfirmed.row, line.row], line, rows, decoded)
        else:
            if unconfirmed:
                decoded.faults.append("the timestamps do not advance by one sample per line")
            self._unconfirmed = line
        return self._unconfirmed is None

    def _follows(self, before_ns: int | None, line: _Line) -> bool:
        if before_ns is None:
            return False
        step = (line.stamp_ns - before_ns) * self._rate_hz / SECOND_NS
        return abs(step - 1) <= _STAMP_TOLERANCE_SAMPLES

    def _fill_jump(self, line: _Line, decoded: Decoded) -> list[SampleRow]:
        if self._last_stamp_ns is None:
            return []
        lost = round((line.stamp_ns - self._last_stamp_ns) * self._rate_hz / SECOND_NS) - 1
        filler = self._filler(lost)
        # A counter that wraps or restarts needs nothing: the arrivals show whether time was lost.
        if lost and not filler and self._source.timestamps in _UTC_KINDS:
            decoded.faults.append(f"the timestamps jump by {lost / self._rate_hz:+.3f} s")
            self._clock.finish(decoded)
            self._clock = self._new_clock()
        return filler

    def _filler(self, lost: int) -> list[SampleRow]:
        return [self._missing_row] * lost if 0 < lost <= _MAX_FILLED_S * self._rate_hz else []

    def _accept(
        self, new: list[SampleRow], last: _Line, rows: list[SampleRow], decoded: Decoded
    ) -> None:
        self._last_stamp_ns = last.stamp_ns
        if self._source.timestamps in _UTC_KINDS:
            self._clock.add(new, ClockReading(last.stamp_ns, last.stamp_ns), decoded)
        else:
            rows += new

    def _new_clock(self) -> SampleClock:
        return SampleClock(self._station, self._channels.values(), self._rate_hz)


def _sample(text: str) -> float:
    if _NUMBER.fullmatch(text):
        return float(text)
    if text.lower() in _NO_READING:
        return math.nan
    raise _LineError("a sample is not a number", "columns, where `skip` leaves one out")


def _digits(line: bytes) -> int:
    return len(line.translate(None, _NOT_DIGITS))
