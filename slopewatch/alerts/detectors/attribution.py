"""Attribution: whether a change has an innocent cause.

A cause must itself have changed, when the series did and by enough. So every test here compares
a moving average from before the onset with the present one, and whatever is constant cancels.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from slopewatch.model.arrays import Complexes, Floats
from slopewatch.model.records import Measurement
from slopewatch.model.results import LEAKED_SHARE, MISALIGNMENT_BAND_HZ, Mode, VelocityChange
from slopewatch.model.serialization import Packed
from slopewatch.model.times import DAY_NS, HOUR_NS


class Cause(NamedTuple):
    """The kind of alert that records an explained change, and the explanation in words."""

    kind: str
    words: str


SOURCE = Cause("source_change", "the reference station shows the same, so the noise source changed")
REFERENCE = Cause(
    "source_change", "at a reference station that points to the noise source or the sensor"
)
UNSTEADY = Cause("source_change", "that direction has never been steady, as with passing sources")
THAW = Cause("frost", "it first showed in frost, so it may have been another mode, lifted by ice")
SHALLOW = Cause("source_change", "deeper ground has not, as after rain or shaking at the surface")
MOVED = Cause("sensor_moved", "unrelated frequencies turned as far, so the sensor has turned")
TWISTED = Cause("sensor_moved", "the sensor has turned as far against the reference's")

_LOWEST_HZ, _BANDS = 0.125, 18  # half octaves, for strikes and H/V
_GRID_STEP = 0.02  # in log frequency, for peaks and the ratio
_LOG_GRID = np.arange(math.log(0.2), math.log(40), _GRID_STEP)
LAYOUT = (_BANDS, len(_LOG_GRID))  # of the saved averages
_RECENT, _HOURS, _DAYS, _WEEKS, _VARIANCE = range(5)
_MEMORY_NS = (HOUR_NS // 4, 6 * HOUR_NS, 2 * DAY_NS, 30 * DAY_NS, 7 * DAY_NS)
_CURRENT_NS = 3 * HOUR_NS  # an average that has had no value for longer says nothing of now
_SETTLED_COUNT = 12  # values before an average's past means anything
_UNUSUAL_VARIANCES = 6  # about 2.5 standard deviations of what the reference does anyway
_ENOUGH = 0.4  # the share of a change that its cause must show
_SHARED_FALL = 0.5  # neighbouring bands overlap by half, so a shallow fall leaks less than this
_PULL_REACH = 0.15  # in log frequency: a source's peak further off does not bias a mode

_MIN_STRIKE_PULL = 0.15  # of the mean resultant length
_DIRECTED = 0.25  # the mean resultant length from which a band has a direction
_IN_TUNE_PERCENT = 1.5  # a mode that moved less than this still rings as it did


@dataclass
class MovingAverage:
    """Exponential moving averages of an array over minutes, hours, days and weeks."""

    time_ns: int
    means: Packed  # [memory, value]; the last row is the variance of recent about days
    count: int = 1

    def around(self, since_ns: int) -> tuple[Floats, Floats]:
        """Return the values before an onset and now, from the shortest memory that spans it."""
        age_ns = self.time_ns - since_ns
        row = _HOURS if age_ns <= 3 * HOUR_NS else _DAYS if age_ns <= 3 * DAY_NS else _WEEKS
        return self.means[row], self.means[_RECENT]

    def lately(self) -> tuple[Floats, Floats]:
        """Return the values of the last days and now."""
        return self.means[_DAYS], self.means[_RECENT]

    def add(self, time_ns: int, values: Floats) -> None:
        """Take in new values. NaN leaves its average as it is."""
        self.count += 1
        elapsed_ns = min(time_ns - self.time_ns, HOUR_NS)
        gains = [max(1 / self.count, -math.expm1(-elapsed_ns / span)) for span in _MEMORY_NS]
        target = np.array([*[values] * _VARIANCE, (self.means[_RECENT] - self.means[_DAYS]) ** 2])
        moved = self.means + np.array(gains)[:, None] * (target - self.means)
        known = np.where(np.isnan(self.means), target, np.where(np.isnan(moved), self.means, moved))
        self.means, self.time_ns = known.astype("<f4"), time_ns


@dataclass
class Attribution:
    """What the reference and the station's other frequencies have been doing."""

    time_ns: int = 0
    averages: dict[str, MovingAverage] = field(default_factory=dict)
    modes_hz: list[float] = field(default_factory=list)

    def update(self, measurement: Measurement, reference: Measurement | None) -> None:
        """Take in a sound window, and the reference's for the same time if there is one."""
        self.time_ns = measurement.end_ns
        self.modes_hz = [mode.frequency_hz for mode in measurement.modes] or self.modes_hz
        for name, source in (("own", measurement), ("reference", reference)):
            if source and (found := source.polarization) and found.frequency_hz.size:
                doubled = np.radians(2 * found.strike_deg)
                length = np.where(found.directional, found.concentration, 0.0)
                parts = (np.nan_to_num(length * wave(doubled)) for wave in (np.cos, np.sin))
                bands = [_by_band(found.frequency_hz, part) for part in parts]
                self._add(f"{name} strikes", np.concatenate(bands))
        if reference is not None:
            peaks = [peak.frequency_hz for peak in (*reference.modes, reference.broad_peak) if peak]
            self._add("reference peaks", _on_grid(peaks))
            self._add("reference tones", _on_grid([t.frequency_hz for t in reference.tones]))
            if (hvsr := reference.hvsr) and hvsr.ratio.size:
                self._add("reference hvsr", _by_band(hvsr.frequency_hz, np.log(hvsr.ratio)))
        if (ratio := measurement.ratio) is not None and np.isfinite(ratio.horizontal).any():
            curve = np.log(ratio.frequency_hz), np.log(ratio.horizontal)
            self._add("ratio", np.interp(_LOG_GRID, *curve, left=np.nan, right=np.nan))
        if ratio is not None and ratio.misalignment_deg is not None:
            axis = _doubled(ratio.misalignment_deg)
            self._add("misalignment", np.array([axis.real, axis.imag]))
        self.averages = {
            name: average
            for name, average in self.averages.items()
            if self.time_ns - average.time_ns < _MEMORY_NS[_WEEKS]
        }

    def compare_with_site(self, measurement: Measurement, site: Measurement) -> None:
        """At a reference, take in the lines that one of its sites records about as strongly."""
        peaks = [
            line.frequency_hz
            for line in site.modes
            if not any(
                abs(math.log(mode.frequency_hz / line.frequency_hz)) < _PULL_REACH
                and line.amplitude < LEAKED_SHARE * mode.amplitude
                for mode in measurement.modes
            )
        ]
        self._add("reference peaks", _on_grid(peaks))
        self._add("reference tones", _on_grid([tone.frequency_hz for tone in site.tones]))

    def follow_mode(self, name: str, mode: Mode) -> None:
        """Take in a followed mode's strike and frequency."""
        if mode.strike_deg is not None:
            axis = _doubled(mode.strike_deg)
            percent = 100 * math.log(mode.frequency_hz)
            self._add(f"mode {name}", np.array([axis.real, axis.imag, percent]))

    def follow_velocity(self, found: Sequence[VelocityChange]) -> None:
        """Take in each band's dv/v."""
        for band in found:
            if band.dvv_percent is not None:
                self._add(f"velocity {band.fmin_hz:g}", np.array([band.dvv_percent]))

    def of_slowing(self, band: VelocityChange, since_ns: int) -> Cause | None:
        """Explain a fall of one band's velocity that the next deeper band does not share."""
        names = (f"velocity {fmin_hz:g}" for fmin_hz in (band.fmin_hz, band.fmin_hz / 2))
        own, deeper = map(self._current, names)
        if own is None or deeper is None or deeper.count <= _SETTLED_COUNT:
            return None
        fall, deeper_fall = (np.subtract(*one.around(since_ns)).item() for one in (own, deeper))
        return SHALLOW if fall > 0 and deeper_fall < _SHARED_FALL * fall else None

    def of_shift(self, frequency_hz: float, log_change: float, since_ns: int) -> Cause | None:
        """Explain a resonance that has moved by `log_change` to `frequency_hz`.

        The reference must have gained a peak on the side that the resonance moved to, lost one on
        the other side, or have one that moved as far. Sources divide out of the ratio to the
        reference, so a peak of the ratio that moved too rules them out.
        """
        peaks, tones = self._current("reference peaks"), self._current("reference tones")
        if peaks is None or tones is None:
            return None
        offsets = _LOG_GRID - (math.log(frequency_hz) - log_change / 2)
        nearness = np.clip((_PULL_REACH + abs(log_change) / 2 - np.abs(offsets)) / 0.04, 0, 1)
        side = np.clip(2 * offsets / log_change, -1, 1)
        if (ratio := self._current("ratio")) is not None:
            before, now = (_centroid(curve, offsets, nearness) for curve in ratio.around(since_ns))
            if (now - before) / log_change > _ENOUGH:
                return None
        gained, gained_tones = (-np.subtract(*t.around(since_ns)) for t in (peaks, tones))
        # A steady line that is taken now for a peak and now for a tone has not changed.
        for change in (gained * nearness, (gained + gained_tones) * nearness):
            has_only_moved = abs(change.sum()) < _ENOUGH
            if change @ side < (2 * _ENOUGH if has_only_moved else _ENOUGH):
                return None
        return SOURCE

    def of_turn(
        self,
        frequency_hz: float | None,
        from_deg: float,
        turn_deg: float,
        since_ns: int,
        recurs: bool,
    ) -> Cause | None:
        """Explain a strike that has turned. `recurs` is whether a source has turned it before."""
        pull = self._pull_at_reference(frequency_hz, since_ns, recurs)
        moved = _doubled(from_deg + turn_deg) - _doubled(from_deg)
        if pull and abs(cmath.phase(pull / moved)) < math.radians(60):
            return SOURCE
        if self.time_ns - since_ns > 3 * DAY_NS:
            return None
        if self._all_turned(from_deg, turn_deg):
            return MOVED
        if (twist_deg := self.sensor_turn_deg(frequency_hz)) is not None:
            # A sensor that is turned one way sees every strike turn the other way.
            misfit_deg = (twist_deg + turn_deg + 90) % 180 - 90
            return TWISTED if abs(misfit_deg) < _tolerance_deg(turn_deg) else None
        return None

    def sensor_turn_deg(self, frequency_hz: float | None) -> float | None:
        """Return how far the sensor has lately turned against the reference's, if that is known.

        It is not known where the slope rings low enough to bend the microseism itself.
        """
        average = self._current("misalignment", within_ns=HOUR_NS // 2)
        if average is None or average.count <= _SETTLED_COUNT or frequency_hz is None:
            return None
        if min([frequency_hz, *self.modes_hz]) < 2 * MISALIGNMENT_BAND_HZ[1]:
            return None
        before, now = (complex(*axis) for axis in average.lately())
        is_steady = min(abs(before), abs(now)) > 0.8
        return math.degrees(cmath.phase(now / before)) / 2 if is_steady else None

    def of_directivity(self, frequency_hz: float | None, since_ns: int) -> Cause | None:
        """Explain directivity that has appeared or vanished."""
        return SOURCE if self._pull_at_reference(frequency_hz, since_ns) else None

    def of_amplification(
        self, frequency_hz: float, log_change: float, since_ns: int, recurs: bool
    ) -> Cause | None:
        """Explain a peak whose height has changed, by the reference's H/V near it."""
        if (average := self._current("reference hvsr")) is None:
            return None
        bands = slice(_band(frequency_hz / 1.15), _band(frequency_hz * 1.15) + 1)
        change = np.abs(np.subtract(*average.around(since_ns)))[bands]
        unusual = recurs or change**2 > _UNUSUAL_VARIANCES * average.means[_VARIANCE, bands]
        return SOURCE if np.any(unusual & (change > _ENOUGH * abs(log_change))) else None

    def has_reference(self) -> bool:
        """Whether a reference has been delivering sound windows."""
        return self._current("reference strikes") is not None

    def _pull_at_reference(
        self, frequency_hz: float | None, since_ns: int, recurs: bool = False
    ) -> complex:
        """Return how the reference's directivity has changed, if that is more than usual."""
        if (average := self._current("reference strikes")) is None:
            return 0
        before, now = map(_vectors, average.around(since_ns))
        usual = np.nan_to_num(average.means[_VARIANCE]).reshape(2, -1).sum(axis=0)
        pulls = now - before
        limits = np.maximum(_MIN_STRIKE_PULL**2, _UNUSUAL_VARIANCES * usual * (not recurs))
        pulls[np.abs(pulls) ** 2 < limits] = 0
        band = int(np.abs(pulls).argmax()) if frequency_hz is None else _band(frequency_hz)
        return complex(pulls[band])

    def _all_turned(self, from_deg: float, turn_deg: float) -> bool:
        if (average := self._current("own strikes")) is None:
            return False
        before, now = map(_vectors, average.lately())
        directed = (np.abs(before) > _DIRECTED) & (np.abs(now) > _DIRECTED)
        bands = np.flatnonzero(directed)
        misfit_deg = (
            np.degrees(np.abs(np.angle(now[bands] / before[bands] / _doubled(turn_deg)))) / 2
        )
        alike = misfit_deg < _tolerance_deg(turn_deg)
        # One turning block also turns the bands above it, which lie along or across its axis.
        oblique = np.abs(np.sin(np.angle(before[bands] / _doubled(from_deg)))) > 0.5
        below = bands < _band(min(self.modes_hz, default=0.0) / 3)
        unrelated = np.any(alike & (oblique | below)) or self._modes_only_turned(turn_deg)
        return bool(unrelated and alike.sum() >= max(2, 0.8 * len(bands)))

    def _modes_only_turned(self, turn_deg: float) -> bool:
        """Whether several modes have all turned this far, and all ring as they did."""
        verdicts = []
        for name, average in self.averages.items():
            if name.startswith("mode ") and self._current(name) and average.count > _SETTLED_COUNT:
                before, now = average.lately()
                turned = complex(*now[:2]) * complex(*before[:2]).conjugate()
                misfit_deg = math.degrees(abs(cmath.phase(turned / _doubled(turn_deg)))) / 2
                usual = max(_IN_TUNE_PERCENT**2, _UNUSUAL_VARIANCES * average.means[_VARIANCE, 2])
                in_tune = (now[2] - before[2]) ** 2 < usual
                verdicts.append(in_tune and misfit_deg < _tolerance_deg(turn_deg))
        return len(verdicts) >= 2 and all(verdicts)

    def _add(self, name: str, values: Floats) -> None:
        if name in self.averages:
            self.averages[name].add(self.time_ns, values)
        else:
            means = np.array([*[values] * _VARIANCE, 0 * values], dtype="<f4")
            self.averages[name] = MovingAverage(self.time_ns, means)

    def _current(self, name: str, within_ns: int = _CURRENT_NS) -> MovingAverage | None:
        average = self.averages.get(name)
        return average if average and self.time_ns - average.time_ns < within_ns else None


def _tolerance_deg(turn_deg: float) -> float:
    return max(4.0, 0.25 * abs(turn_deg))


def _doubled(strike_deg: float) -> complex:
    return cmath.rect(1, math.radians(2 * strike_deg))


def _vectors(row: Floats) -> Complexes:
    return np.nan_to_num(row[:_BANDS] + 1j * row[_BANDS:]).astype(np.complex128)


def _band(frequency_hz: float) -> int:
    return min(int(2 * math.log2(max(frequency_hz / _LOWEST_HZ, 1))), _BANDS - 1)


def _by_band(frequency_hz: Floats, values: Floats) -> Floats:
    known = np.isfinite(values)
    bands = np.clip(2 * np.log2(frequency_hz[known] / _LOWEST_HZ), 0, _BANDS - 1).astype(int)
    counts = np.bincount(bands, minlength=_BANDS)
    return np.bincount(bands, values[known], _BANDS) / np.where(counts, counts, np.nan)


def _on_grid(frequencies_hz: list[float]) -> Floats:
    """Share each frequency between its two grid points, which keeps its exact position."""
    distances = np.abs(_LOG_GRID - np.log(frequencies_hz)[:, None]) / _GRID_STEP
    return np.asarray(np.maximum(1 - distances, 0).sum(axis=0))


def _centroid(log_curve: Floats, offsets: Floats, nearness: Floats) -> float:
    """Return where a curve peaks. Weighing by its fourth power leaves little to the flanks."""
    weights = np.nan_to_num(np.exp(4 * log_curve.astype(float))) * nearness
    return float(weights @ offsets / (weights.sum() or 1))
