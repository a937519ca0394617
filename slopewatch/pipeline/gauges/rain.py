"""Rain for each window: all that a gauge has reported since the window before, exactly once.

A tally remembers the last reading that was counted. So overlapping windows share no rain, the
first window after a gap gets the rain of the gap, and a late report goes to the next window.
"""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from slopewatch.acquisition.tables.readings import Reading, read_tips
from slopewatch.config.gauges import RainSettings
from slopewatch.model.records import Packet
from slopewatch.model.serialization import dump_state, load_state
from slopewatch.model.times import DAY_NS, HOUR_NS, to_iso
from slopewatch.pipeline.gauges.gauge import MISSED_REPORTS, Gauge
from slopewatch.pipeline.log import RateLimitedLog
from slopewatch.storage.journal.reader import JournalReader
from slopewatch.storage.journal.writer import Journal

_TALLY = "rain tally"
_LATEST_NS = 3 * DAY_NS  # rain that is reported later than this would pass for a new storm
_DRY_SPELL_NS = 30 * DAY_NS  # after which a gauge that reports only rain is taken for dead
_MOST_MM = 2000  # in one reading; the wettest day on record had a little less
_CLOUDBURST_MM = 400  # about the wettest hour on record, which grows as the root of the time
_JITTER = 0.02  # of a counter's total: a smaller fall is a weighing gauge's noise, and no reset
# A counter that is back at a total this large, this soon after a reset, had only dropped out.
_DROPOUT_MM, _DROPOUT_NS = 10, HOUR_NS
_DIGITS = 6  # of a millimetre, so that sums of tenths print as such
_NAMES = ("rain", "rainfall", "precipitation", "precip", "prcp", "rain_total", "total")


@dataclass(frozen=True, kw_only=True)
class Tally:
    """How far the rain has been handed to windows."""

    since_ns: int  # earlier rain fell before the first window
    counted_ns: int  # the time of the last reading that was counted
    total_mm: float | None = None  # a counter's highest reading since it was reset
    before_reset_mm: float | None = None  # if that reading was a reset
    late_mm: float = 0.0  # in readings that came after later ones had been counted


class RainGauge(Gauge):
    """A gauge that reports amounts, tips or a running total. Its readings are in millimetres."""

    settings: RainSettings
    aliases = (*_NAMES, *(f"{name}_mm" for name in _NAMES), "mm", "tips", "count", "counter")
    unit = "mm"
    memory_ns = _LATEST_NS

    def __init__(
        self,
        station: str,
        name: str,
        settings: RainSettings,
        journal: JournalReader | None,
        log: RateLimitedLog,
    ) -> None:
        self._is_counter = settings.reports == "counter"
        self.column = "tips" if settings.reports == "tips" else "rain_mm"
        self.plausible = (0, Gauge.plausible[1] if self._is_counter else _MOST_MM)
        self._tally: Tally | None = None
        self._saved: Tally | None = None
        self._drawn: tuple[Tally, float] | None = None  # and the late rain that went into it
        self._before_ns = 0
        super().__init__(station, name, settings, journal, log)
        if journal is not None and not self._is_replaced:
            self._tally = self._saved = _load_tally(journal, station)
            self._before_ns = self._tally.counted_ns if self._tally else 0

    @property
    def identity(self) -> list[object]:
        """What a reading's meaning depends on."""
        return [*super().identity, self.settings.reports]

    def between(self, before_ns: int, time_ns: int, stored: float | None = None) -> float | None:
        """Return the rain for the window that ends at `time_ns`, or `stored` if it is unknown.

        The same rain goes to the next window too, unless `settle` is called in between.

        Args:
            before_ns: The end of the window before.
        """
        self._before_ns = before_ns
        last_ns = self._refresh(before_ns - _LATEST_NS, time_ns)
        with self._lock:
            tally = self._tally
            if tally is None or tally.counted_ns > time_ns:  # as after misdated windows
                tally = self._tally = self._new_tally(before_ns + last_ns - time_ns)
            late_mm, count = tally.late_mm, self._count_until(last_ns)
            amounts_mm = [late_mm] if late_mm else []
            for reading in self._readings[self._count_until(tally.counted_ns) : count]:
                since_ns = tally.counted_ns if self._was_cut_off(tally) else reading[0]
                tally, amount_mm = self._count(tally, *reading)
                if amount_mm is not None and self._is_timely(since_ns, amount_mm):
                    amounts_mm.append(amount_mm)
            self._drawn = tally, late_mm
            is_heard = count and not math.isnan(self._readings[count - 1][1])
            if amounts_mm or (is_heard and not self._is_silent(count, last_ns)):
                is_doubted = count and not amounts_mm and self._readings[count - 1][0] > before_ns
                return stored if is_doubted else round(float(sum(amounts_mm)), _DIGITS)
        return self._in_silence(time_ns, stored)

    def settle(self) -> None:
        """Book the rain that `between` last gave as handed over."""
        with self._lock:
            if self._drawn is not None and self._tally is not None:
                (tally, late_mm), self._drawn = self._drawn, None
                self._tally = replace(tally, late_mm=self._tally.late_mm - late_mm)

    def rewind(self) -> None:
        """Count from the start again, for windows that are judged once more."""
        self._tally = self._drawn = None

    def save(self, journal: Journal, judged_ns: int | None) -> None:
        """Stage new readings with the tally, so that a restart finds the two in step."""
        with self._lock:
            if self._tally != self._saved or not self._is_noted:
                journal.set_state(self.station, _TALLY, self._tally and dump_state(self._tally))
                self._saved = self._tally
            super().save(journal, judged_ns)

    def _new_tally(self, since_ns: int) -> Tally:
        tally = Tally(since_ns=since_ns, counted_ns=since_ns)
        count = self._count_until(since_ns)
        if self._is_counter and count and not self._is_silent(count, since_ns):
            return self._count(tally, *self._readings[count - 1])[0]
        return tally

    def _count(self, tally: Tally, time_ns: int, value_mm: float) -> tuple[Tally, float | None]:
        """Return the tally after one more reading, and the rain in that, if it tells any."""
        if math.isnan(value_mm):
            return tally, None
        after, total_mm = replace(tally, counted_ns=time_ns, before_reset_mm=None), tally.total_mm
        if not self._is_counter:
            return after, value_mm
        if total_mm is None:
            return replace(after, total_mm=value_mm), None
        step_ns, former_mm = time_ns - tally.counted_ns, tally.before_reset_mm or 0
        if value_mm >= former_mm > _DROPOUT_MM and step_ns <= _DROPOUT_NS:
            total_mm += former_mm
        if value_mm < (1 - _JITTER) * total_mm:
            after, amount_mm = replace(after, total_mm=value_mm, before_reset_mm=total_mm), value_mm
        else:
            after, amount_mm = replace(after, total_mm=max(value_mm, total_mm)), value_mm - total_mm
        if amount_mm > _CLOUDBURST_MM * math.sqrt(max(step_ns / HOUR_NS, 1 / 60)):
            self._warn(f"the counter jumps by {amount_mm:g} mm at {to_iso(time_ns)}; no rain does")
            return after, None
        return after, max(amount_mm, 0)

    def _was_cut_off(self, tally: Tally) -> bool:
        """Tell whether a counter was silent at the last window, and so holds older rain."""
        count = self._count_until(tally.counted_ns)
        return self._is_counter and count > 0 and self._is_silent(count, self._before_ns)

    def _is_timely(self, fell_ns: int, amount_mm: float) -> bool:
        if fell_ns >= self._before_ns - _LATEST_NS or not amount_mm:
            return True
        self._warn(
            f"{amount_mm:g} mm that fell from {to_iso(fell_ns)} on are reported days late, and "
            "are not taken for new rain"
        )
        return False

    def _note_new(self, reading: Reading) -> None:
        tally, (time_ns, amount_mm) = self._tally, reading
        if tally is None or self._is_counter or not amount_mm > 0:
            return
        counted_ns = (self._drawn[0] if self._drawn else tally).counted_ns
        if tally.since_ns < time_ns <= counted_ns and self._is_timely(time_ns, amount_mm):
            self._tally = replace(tally, late_mm=tally.late_mm + amount_mm)

    def _usual_silence_ns(self, readings: list[Reading]) -> float:
        """Go by how often the gauge reports that it is dry. One that never does may be quiet."""
        steps_ns, dry_steps_ns = [], []
        for (before_ns, before_mm), (time_ns, value_mm) in pairwise(readings):
            steps_ns.append(time_ns - before_ns)
            if value_mm == (before_mm if self._is_counter else 0):
                dry_steps_ns.append(time_ns - before_ns)
        if dry_steps_ns:
            return MISSED_REPORTS * float(np.median(dry_steps_ns))
        usual_ns = super()._usual_silence_ns(readings)
        is_regular = self.settings.reports != "tips" and len(steps_ns) > 1
        is_regular = is_regular and max(steps_ns) <= usual_ns
        return usual_ns if is_regular or self.settings.channel else _DRY_SPELL_NS

    def _parse(self, path: Path) -> list[Reading]:
        if self.settings.reports == "tips":
            return read_tips(path, self.key, self.aliases, self.settings.key is not None)
        return super()._parse(path)

    def _from_file(self, raw: list[Reading]) -> list[Reading]:
        """Keep the rows that have no usable value, which say that the rain is unknown."""
        usable = dict(self._converted(raw))
        return [(time_ns, usable.get(time_ns, math.nan)) for time_ns, _ in raw]

    def _must_keep(self, packet: Packet) -> NDArray[np.bool_]:
        values = packet.samples
        return np.asarray(np.diff(values, prepend=np.nan) if self._is_counter else values, bool)

    def _is_repeat(self, time_ns: int, known_ns: int) -> bool:
        return abs(time_ns - known_ns) <= self._jitter_ns


def _load_tally(journal: JournalReader, station: str) -> Tally | None:
    try:
        return load_state(Tally, journal.state(station, _TALLY))
    except ValueError:  # then counting starts at the last window, which repeats nothing
        return None
