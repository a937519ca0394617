"""One series of a station, as it comes from a channel, an MQTT topic or a CSV file."""

import bisect
import json
import math
import threading
import time
from collections.abc import Iterable
from operator import itemgetter
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from slopewatch.acquisition.packets import end_ns
from slopewatch.acquisition.tables.readings import Reading, read_readings
from slopewatch.acquisition.tables.table import NoRowsError
from slopewatch.config.gauges import GaugeSettings, TemperatureSettings
from slopewatch.model.errors import InputError
from slopewatch.model.records import Packet
from slopewatch.model.times import DAY_NS, HOUR_NS, SECOND_NS, from_iso, to_iso
from slopewatch.pipeline.log import RateLimitedLog
from slopewatch.storage.journal.reader import EARLIEST_NS, LATEST_NS, JournalReader
from slopewatch.storage.journal.writer import Journal

SHORTEST_SILENCE_NS = 3 * HOUR_NS  # some weather stations report no more often
MISSED_REPORTS = 2.5  # a gauge is silent once it has missed two
_SPACING_NS = 60 * SECOND_NS  # air and water change little within it
_MOST_IN_MEMORY = 30 * DAY_NS // _SPACING_NS  # of those that wait for a backlog of windows
_NEIGHBOURS = 100  # readings on either side of a time, which show how often a gauge reports
_MISSING_CODES = (-999, -999.9, -9999, -99999, -6999, -7999)  # as loggers write them
# More distinct impossible values than a logger has codes, in this share of rows, mean a wrong unit.
_MOST_CODES, _MOST_IMPOSSIBLE_SHARE = 3, 0.1
_TIME = itemgetter(0)


class Gauge:
    """A series whose last reading holds until the next, such as the level in a piezometer.

    Readings are added on the event loop, and read on the pipeline's thread. Those of a channel or
    a topic are kept in the journal; a file is its own record. Only `save` writes.
    """

    column: str | None = None  # the usual `key`; by default the gauge's name
    aliases: tuple[str, ...] = ("value",)
    unit = r"[^\d\s.,-]+"  # a pattern for what may follow a number in a file
    plausible = (-1e15, 1e15)
    advice = "check the sensor and scale"
    memory_ns = 0  # how long before the last window judged its readings are still needed

    def __init__(
        self,
        station: str,
        name: str,
        settings: GaugeSettings,
        journal: JournalReader | None,
        log: RateLimitedLog,
    ) -> None:
        """Take up its stored readings. Raises InputError for a file that is there but wrong."""
        self.station, self.name, self.settings = station, name, settings
        self.key = settings.key or self.column or name
        self.offset = settings.offset_c if isinstance(settings, TemperatureSettings) else 0
        self._journal, self._log = journal, log
        self._lock = threading.RLock()
        self._readings: list[Reading] = []
        self._unsaved: list[Reading] = []
        self._jitter_ns = 0  # by which the times of one sample may differ, if it comes twice
        self._file_stamp: tuple[int, int] | None = None
        saved = journal.state(station, f"gauge {name}") if journal else None
        self._is_replaced = saved not in (None, self.identity)
        self._is_noted = saved == self.identity
        self._loaded_from_ns = EARLIEST_NS  # earlier readings are in the journal alone
        if settings.file is None and journal is not None and not self._is_replaced:
            self._loaded_from_ns = LATEST_NS
            self._recall((journal.measured_ns(station) or 0) - self.memory_ns)
        self.heard_until_ns = self._readings[-1][0] if self._readings else None
        if settings.file is not None and settings.file.exists():
            self._read_file(settings.file)  # what is wrong with it should show at once

    @property
    def identity(self) -> list[object]:
        """What a reading's meaning depends on."""
        settings = self.settings
        origin = settings.file.name if settings.file else settings.channel or settings.topic
        return [origin, settings.station, self.key, settings.scale, self.offset]

    def at(self, time_ns: int, stored: float | None = None) -> float | None:
        """Return the last reading for the window that ends then, or if that is stale, `stored`."""
        last_ns = self._refresh(time_ns, time_ns)
        with self._lock:
            count = self._count_until(last_ns)
            if count and not self._is_silent(count, last_ns):
                return self._readings[count - 1][1]
        return self._in_silence(time_ns, stored)

    def add_packet(self, packet: Packet) -> None:
        """Take in a channel's samples. Those kept are the same however packets are cut."""
        period_ns = SECOND_NS / packet.sample_rate_hz
        offsets_ns = np.rint(np.arange(-1, len(packet.samples)) * period_ns).astype(np.int64)
        times_ns = packet.start_ns + offsets_ns
        kept = (np.diff(times_ns // _SPACING_NS) > 0) | self._must_keep(packet)
        readings = zip(times_ns[1:][kept].tolist(), packet.samples[kept].tolist(), strict=True)
        self._jitter_ns = round(period_ns / 2)
        self._add(self._converted(readings))
        self.heard_until_ns = max(self.heard_until_ns or 0, end_ns(packet))

    def add_message(self, payload: bytes, is_retained: bool) -> None:
        """Take in a number, or a JSON object with the reading and perhaps its `time`."""
        try:
            value, stamp = json.loads(payload), None
            if isinstance(value, dict):
                value, stamp = value[self.key], value.get("time")
            if isinstance(value, bool):
                raise TypeError
            if stamp is not None:
                time_ns = from_iso(stamp) if isinstance(stamp, str) else round(stamp * SECOND_NS)
                if not 0 < time_ns < time.time_ns() + DAY_NS:
                    raise ValueError
                self._add(self._converted([(time_ns, float(value))]))
            elif not is_retained:  # nobody knows how old a retained one is
                self._add(self._converted([(time.time_ns(), float(value))]))
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
            self._warn(
                f"{self.settings.topic} should carry a number, or a JSON object with "
                f"{self.key} and perhaps time (ISO 8601 or Unix seconds)"
            )

    def save(self, journal: Journal, judged_ns: int | None) -> None:
        """Stage new readings, and free the memory of those that the next windows do not need."""
        if not self._is_noted:
            if self._is_replaced:
                journal.discard_readings(self.station, self.name)
            journal.set_state(self.station, f"gauge {self.name}", self.identity)
            self._is_noted = True
        with self._lock:
            if not self._unsaved:
                return
            journal.add_readings(self.station, self.name, self._unsaved, self._jitter_ns)
            self._unsaved = []
            spent = self._count_until((judged_ns or 0) - self.memory_ns) - _NEIGHBOURS
            if (spent := max(spent, len(self._readings) - _MOST_IN_MEMORY)) > 0:
                self._loaded_from_ns = self._readings[spent][0]
                del self._readings[:spent]

    def read_file(self, path: Path) -> list[Reading]:
        """Read a file's readings in the gauge's own unit. Raises InputError."""
        try:
            raw = self._parse(path)
        except NoRowsError:  # a logger has only just begun it
            return []
        given = [value for _, value in raw if not math.isnan(value)]
        if not given:
            raise InputError(f"{path}: column {self.key} has no values")
        wrong = [value for value in given if self._in_unit(value) is None]
        if len(set(wrong)) > _MOST_CODES and len(wrong) > _MOST_IMPOSSIBLE_SHARE * len(given):
            raise InputError(
                f"{path}: {self.key} {wrong[0]:g} is impossible, as are many others; {self.advice}"
            )
        return self._from_file(raw)

    def _parse(self, path: Path) -> list[Reading]:
        return read_readings(path, self.key, self.aliases, self.unit)

    def _from_file(self, raw: list[Reading]) -> list[Reading]:
        return self._converted(raw)

    def _must_keep(self, packet: Packet) -> NDArray[np.bool_]:
        """Mark the samples that count even though they are not the first of their minute."""
        return np.zeros(len(packet.samples), bool)

    def _is_repeat(self, time_ns: int, known_ns: int) -> bool:
        """Tell whether a reading adds nothing to a known one."""
        return time_ns // _SPACING_NS == known_ns // _SPACING_NS

    def _note_new(self, reading: Reading) -> None:
        """Learn of a reading that was not known before."""

    def _usual_silence_ns(self, readings: list[Reading]) -> float:
        """Judge from some readings in a row how long the gauge may be quiet, if it is working."""
        steps_ns = np.diff([time_ns for time_ns, _ in readings])
        return MISSED_REPORTS * float(np.median(steps_ns)) if len(steps_ns) else 0

    def _is_silent(self, count: int, time_ns: int) -> bool:
        """Tell whether the last of the first `count` readings is too old by then."""
        age_ns = time_ns - self._readings[count - 1][0]
        if self.settings.silence_h is not None:
            return age_ns > self.settings.silence_h * HOUR_NS
        return age_ns > SHORTEST_SILENCE_NS and age_ns > self._usual_silence_ns(
            self._readings[max(count - _NEIGHBOURS, 0) : count + _NEIGHBOURS]
        )

    def _refresh(self, since_ns: int, time_ns: int) -> int:
        """Bring in the readings from `since_ns` on. Returns the last time in this window."""
        if self.settings.file is None:
            self._recall(since_ns)
        else:
            try:
                self._read_file(self.settings.file)
            except (InputError, OSError) as error:
                self._warn(str(error))
        # As with the waveforms, a channel's sample at a window's end is the next one's.
        return time_ns - (self.settings.channel is not None)

    def _recall(self, since_ns: int) -> None:
        if since_ns < self._loaded_from_ns and self._journal is not None:
            stored = self._journal.readings(self.station, self.name, since_ns, _NEIGHBOURS)
            with self._lock:
                self._readings = sorted((dict(self._readings) | dict(stored)).items())
                self._loaded_from_ns = since_ns

    def _count_until(self, time_ns: int) -> int:
        return bisect.bisect_right(self._readings, time_ns, key=_TIME)

    def _add(self, readings: list[Reading]) -> None:
        with self._lock:
            for reading in readings:
                index = self._count_until(reading[0])
                beside = self._readings[max(index - 1, 0) : index + 1]
                if not any(self._is_repeat(reading[0], ns) for ns, _ in beside):
                    self._readings.insert(index, reading)
                    self._unsaved.append(reading)
                    self._note_new(reading)

    def _read_file(self, path: Path) -> None:
        status = path.stat()
        if (stamp := (status.st_mtime_ns, status.st_size)) == self._file_stamp:
            return
        self._file_stamp = stamp
        if readings := self.read_file(path):
            known = dict(self._readings)
            for reading in readings if known else ():
                if math.isnan(known.get(reading[0], math.nan)):
                    self._note_new(reading)
            # Rows that have gone, as when a logger starts a new file, are still true.
            self._readings = sorted((known | dict(readings)).items())

    def _converted(self, raw: Iterable[Reading]) -> list[Reading]:
        readings = []
        for time_ns, given in raw:
            if (value := self._in_unit(given)) is not None:
                readings.append((time_ns, value))
            elif not math.isnan(given):
                self._warn(f"the reading {given:g} is impossible and left out; {self.advice}")
        return readings

    def _in_unit(self, given: float) -> float | None:
        value = given * self.settings.scale + self.offset
        is_plausible = self.plausible[0] <= value <= self.plausible[1]
        return value if is_plausible and given not in _MISSING_CODES else None

    def _in_silence(self, time_ns: int, stored: float | None) -> float | None:
        """Fall back on a window's stored value, and warn where it has none."""
        if stored is None:
            origin = self.settings.channel or self.settings.topic or self.settings.file
            self._warn(f"{origin} has no reading near {to_iso(time_ns)}; judging without it")
        return stored

    def _warn(self, message: str) -> None:
        self._log.warn(f"{self.station} {self.name}", message)


class Thermometer(Gauge):
    """The air's or the rock's temperature, in degrees Celsius."""

    column = "temperature_c"
    aliases = ("temperature", "temp", "temp_c", "temperature_degc", "air_temperature_c", column)
    unit = "°?C"
    plausible = (-70, 80)  # beyond this a reading is a logger's code or a wrong scale
    advice = "check the sensor, scale and offset_c"

    def _usual_silence_ns(self, readings: list[Reading]) -> float:
        return 0  # an older reading belongs to another time of day
