"""Names the modes of backfilled windows as the windows around them do, and keeps dv/v's zero.

Alerts and InfluxDB refer to the stored ids, so those never change. A scout follows the whole
history as one pass would have, and the stored windows then say which id each of its modes has.
"""

import copy
import math
from collections import Counter, defaultdict
from dataclasses import replace
from itertools import count

from slopewatch.model.records import Measurement
from slopewatch.model.results import VelocityChange
from slopewatch.pipeline.judge import Judge
from slopewatch.processors.modal.tracking import ModeTracker

_VOTES = 100  # the first windows in which both have named a line decide
_SAME_ZERO_SIGMAS = 3  # within which the scout's dv/v agrees with the stored one
_Band = tuple[float, float]


class Scout:
    """Takes all of a station's windows in order. Those from `from_ns` on are followed afresh."""

    def __init__(self, judge: Judge, from_ns: int) -> None:
        self.zeros: list[VelocityChange] = []  # what dv/v must start from, to meet the stored
        self._judge, self._from_ns = judge, from_ns
        self._tracker_then: ModeTracker | None = None
        self._earlier_ids: set[str] = set()
        self._later_ids: set[str] = set()
        self._votes: dict[str, Counter[str]] = defaultdict(Counter)  # by the scout's own id
        self._own_percent: dict[_Band, float] = {}
        self._joined: set[_Band] = set()

    def take(self, window: Measurement) -> None:
        """Follow the next window."""
        stored_ids = {mode.frequency_hz: mode.id for mode in window.modes if mode.id}
        if window.end_ns < self._from_ns:
            self._judge.follow(window)
            self._earlier_ids.update(stored_ids.values())
            self._joined.update(_percent(window))
            return
        self._tracker_then = self._tracker_then or copy.deepcopy(self._judge.trackers.modes)
        own = self._judge.follow(unfollowed(window))
        self._later_ids.update(stored_ids.values())
        for mode in own.modes:
            if mode.id and (votes := self._votes[mode.id]).total() < _VOTES:
                votes.update(filter(None, [stored_ids.get(mode.frequency_hz)]))
        self._own_percent |= _percent(own)
        for change in window.velocities:
            self._join(change)

    def namer(self) -> "Namer":
        """Return what names the windows from `from_ns` on, once all have been taken."""
        names = {name: name for name in self._earlier_ids}
        pairs = [(-n, own, name) for own, votes in self._votes.items() for name, n in votes.items()]
        for _, own, name in sorted(pairs):
            if own not in names and name not in names.values():
                names[own] = name
        taken = self._earlier_ids | self._later_ids
        spare = (name for n in count(1) if (name := f"m{n}") not in taken | self._votes.keys())
        for own in sorted(self._votes.keys() - names.keys()):
            names[own] = next(spare) if own in taken else own
        return Namer(self._tracker_then or ModeTracker(), names)

    def _join(self, stored: VelocityChange) -> None:
        band = stored.fmin_hz, stored.fmax_hz
        if band in self._joined or stored.dvv_percent is None:
            return
        self._joined.add(band)
        own_percent = self._own_percent.get(band, stored.dvv_percent)
        if abs(stored.dvv_percent - own_percent) > _SAME_ZERO_SIGMAS * (stored.dvv_sd_percent or 0):
            offset = math.log1p(stored.dvv_percent / 100) - math.log1p(own_percent / 100)
            zero = replace(stored, dvv_percent=100 * math.expm1(offset), dvv_sd_percent=0)
            self.zeros.append(zero)


class Namer:
    """Repeats the scout's following of the modes, under the journal's ids."""

    def __init__(self, tracker: ModeTracker, names: dict[str, str]) -> None:
        self._tracker = tracker
        self._names: dict[str | None, str] = dict(names.items())

    def name(self, window: Measurement) -> Measurement:
        """Fill in a window's ids, main resonance and broad peak. It keeps any ids that it has."""
        own = self._tracker.follow(unfollowed(window))
        if is_of_format_1(window):
            return window
        ids = {mode.frequency_hz: self._names.get(mode.id) for mode in own.modes}
        free = {hz: name for hz, name in ids.items() if all(m.id != name for m in window.modes)}
        base = window if window.main_resonance else own  # which has moved machines to `tones`
        stored_ids = {mode.frequency_hz: mode.id for mode in window.modes}
        modes = tuple(
            replace(mode, id=stored_ids[mode.frequency_hz] or free.get(mode.frequency_hz))
            for mode in base.modes
        )
        main = window.main_resonance or self._names.get(own.main_resonance, own.main_resonance)
        return replace(
            base,
            modes=modes,
            main_resonance=main,
            broad_peak=own.broad_peak or window.broad_peak,
            velocities=window.velocities,
        )


def has_curves(window: Measurement) -> bool:
    """Tell whether a stored window was read with its arrays, which retention drops first."""
    hvsr, correlations = window.hvsr, window.correlations
    return bool((hvsr and hvsr.ratio.size) or (correlations and correlations.coda.size))


def is_of_format_1(window: Measurement) -> bool:
    """Tell whether a window dates from when every line had an id, lasting or not."""
    return not window.main_resonance and any(mode.id for mode in window.modes)


def unfollowed(window: Measurement) -> Measurement:
    """Return a window without what the trackers gave it, as far as they can give it again."""
    return replace(
        window,
        modes=tuple(replace(mode, id=None) for mode in window.modes),
        main_resonance=None,
        broad_peak=None if has_curves(window) else window.broad_peak,
        velocities=(),
    )


def _percent(window: Measurement) -> dict[_Band, float]:
    changes = window.velocities
    return {(c.fmin_hz, c.fmax_hz): c.dvv_percent for c in changes if c.dvv_percent is not None}
