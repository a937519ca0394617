"""Stack one station's HVIP, H/V, reference ratio and strikes over the last hours.

At each frequency, a window x of the weight w changes the total weight W and the mean m by

    W ← W exp(−elapsed / memory) + w,   m ← m + (x − m) w / W

w is the window's hours of new data, and falls as 1 / (x − m)² for an outlier.

A peak is directional if it is amplified, pronounced and persistent. Del Gaudio et al. (2018) take
2 as the least ratio that shows amplification, and ask that the direction of the maximum persist
from one recording to the next, as that of a source does not. HVIP is significant where the share of
Rayleigh packets exceeds that of the controls, by a one-sided t-test over the windows.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from slopewatch.model.arrays import Floats
from slopewatch.model.records import Measurement
from slopewatch.model.results import Stack, StackedPeak
from slopewatch.model.serialization import Packed
from slopewatch.model.times import HOUR_NS
from slopewatch.processors.dsp.azimuths import axis_deg
from slopewatch.processors.stacks import hvip_ellipse
from slopewatch.processors.stacks.curves import (
    HVIP,
    HVSR,
    LEVEL,
    PACKETS,
    PARTS,
    RATIO,
    RATIOS,
    STRIKES,
    VECTOR,
    has_curves,
    regrid,
    window_curves,
)
from slopewatch.processors.stacks.main_peak import follow

MEMORY_H = 3.0  # long enough to steady HVIP, and short enough to show a turn within hours
_WARM_UP_H = 0.9  # of data before a peak is taken, so that it is no chance one: an hour with gaps
_FORGOTTEN_H = 4 * MEMORY_H  # a part that is absent so long has 2 % of its weight, and starts anew
# Further rows of the means: each window's vector at unit length, and the variance of the level.
_UNIT, _VARIANCE, _ROWS = slice(3, 5), 5, 6
_OUTLIER_SIGMAS = 3.0
_MIN_SD = 0.05  # about the scatter of real ln H/V; a few windows may agree by chance
_PEAK_WIDTH = 0.15  # σ in log frequency of the band that gives a direction; half a ridge's damping
_MAX_K = 0.98  # keeps the directivity of purely linear motion finite
_MIN_AMPLITUDE = 2.0  # of a directional peak, along its azimuth
_MIN_DIRECTIVITY = 1.5  # the paper asks for a pronounced maximum, and gives no number
_MIN_PERSISTENCE = 0.5  # that of azimuths which stray by 30° to either side
_STAYS_DIRECTIONAL = 0.9  # of those three limits, so that the verdict does not flicker
_SIGNIFICANT_T = 2.3  # as for one window
_TINY = 1e-12  # stands for zero, as a divisor


@dataclass
class _Progress:
    """What is remembered of one part, beside its curves."""

    end_ns: int = 0  # of the last window that had it
    seen_h: float = 0.0  # of data since it started
    peak_log_hz: float | None = None
    is_directional: bool = False


def _empty(*shape: int) -> Floats:
    return np.zeros(shape, np.float32)


@dataclass
class Stacker:
    """One station's stacks. Pydantic serializes it, and a restored one goes on exactly alike."""

    end_ns: int | None = None  # of the last window that was added
    hours: float = 0.0  # of data, each counted by its weight
    reference: str | None = None
    log_hz: Packed = field(default_factory=lambda: _empty(0))
    weights_h: Packed = field(default_factory=lambda: _empty(PARTS, 0))  # W [part, frequency]
    means: Packed = field(default_factory=lambda: _empty(PARTS, _ROWS, 0))  # [part, row, frequency]
    hvip_moments: Packed = field(default_factory=lambda: _empty(hvip_ellipse.MOMENTS, 0))  # sums
    parts: list[_Progress] = field(default_factory=lambda: [_Progress() for _ in range(PARTS)])

    def add(self, measurement: Measurement) -> Stack | None:
        """Add the next window, and describe the stack.

        Returns:
            None in the first hour of data and again after an outage of over 12 h, for a window
            with no curves, and for one that is no newer than the last.
        """
        sources = measurement.hvsr, measurement.hvip, measurement.polarization, measurement.ratio
        first = next((source for source in sources if source and has_curves(source)), None)
        if first is None or (self.end_ns is not None and measurement.end_ns <= self.end_ns):
            return None
        window_h = (measurement.end_ns - measurement.start_ns) / HOUR_NS
        passed_h = math.inf if self.end_ns is None else (measurement.end_ns - self.end_ns) / HOUR_NS
        # Overlapping windows count their shared time once.
        new_h = min(window_h, passed_h) * measurement.quality.coverage
        fading = math.exp(-passed_h / MEMORY_H)
        self.end_ns, self.hours = measurement.end_ns, self.hours * fading + new_h
        with np.errstate(divide="ignore", invalid="ignore"):
            self._move_to(np.log(first.frequency_hz, dtype=np.float32))
            self.weights_h *= fading
            self.hvip_moments *= fading
            self._forget(measurement)
            known, weight_h = self._update(window_curves(measurement, self.log_hz), new_h)
            if measurement.hvip and known[HVIP][1]:
                self.hvip_moments += hvip_ellipse.moments(measurement.hvip) * weight_h[HVIP]
            for part, (has_level, _) in zip(self.parts, known, strict=True):
                if has_level:
                    part.end_ns, part.seen_h = measurement.end_ns, part.seen_h + new_h
            if max(part.seen_h for part in self.parts) < _WARM_UP_H:
                return None
            return self._describe(known, new_h, window_h)

    def _move_to(self, log_hz: Floats) -> None:
        """Carry the stacks over to other frequencies."""
        if log_hz.tobytes() == self.log_hz.tobytes():
            return
        weights_h, means = _empty(PARTS, log_hz.size), _empty(PARTS, _ROWS, log_hz.size)
        moments = _empty(hvip_ellipse.MOMENTS, log_hz.size)
        if self.log_hz.size:
            # Sums are interpolated, since a mean with no weight must not leak into its neighbours.
            weights_h = np.nan_to_num(regrid(self.weights_h, self.log_hz, log_hz))
            sums = np.nan_to_num(regrid(self.means * self.weights_h[:, None], self.log_hz, log_hz))
            means = sums / np.maximum(weights_h[:, None], _TINY)
            moments = np.nan_to_num(regrid(self.hvip_moments, self.log_hz, log_hz))
        self.log_hz, self.weights_h = log_hz, weights_h
        self.means, self.hvip_moments = means, moments

    def _forget(self, measurement: Measurement) -> None:
        """Empty the parts that have long been absent, and the ratio to another reference."""
        reference = measurement.ratio.reference if measurement.ratio else self.reference
        for index, part in enumerate(self.parts):
            is_old = measurement.start_ns - part.end_ns > _FORGOTTEN_H * HOUR_NS
            if part.seen_h and (is_old or (index == RATIO and reference != self.reference)):
                self.parts[index], self.weights_h[index], self.means[index] = _Progress(), 0, 0
                if index == HVIP:
                    self.hvip_moments[:] = 0
        self.reference = reference

    def _update(self, curves: Floats, new_h: float) -> tuple[list[list[bool]], Floats]:
        """Add a window's curves.

        Returns:
            For each part whether it had a level, and a vector; and its weight by frequency.
        """
        known, means = np.isfinite(curves), self.means
        change = np.zeros(means.shape, np.float32)
        np.subtract(curves, means[:, : _UNIT.start], change[:, : _UNIT.start], where=known)
        length = np.sqrt(curves[:, 1:2] ** 2 + curves[:, 2:3] ** 2 + _TINY)
        np.subtract(
            curves[:, VECTOR] / length, means[:, _UNIT], change[:, _UNIT], where=known[:, 1:]
        )
        square = change[:, LEVEL] ** 2 * (self.weights_h > 0)
        limit = _OUTLIER_SIGMAS**2 * np.maximum(means[:, _VARIANCE], _MIN_SD**2)
        full_h = known[:, LEVEL] * np.float32(new_h)
        weight_h = full_h * (limit / np.maximum(square, limit))
        self.weights_h += weight_h
        # An outlier widens the limit at its full weight, so that a lasting change soon gets in.
        excess = np.minimum(square, limit) - means[:, _VARIANCE]
        means[:, _VARIANCE] += excess * full_h / np.maximum(self.weights_h, new_h)
        means += change * (weight_h / np.maximum(self.weights_h, _TINY))[:, None]
        found: list[list[bool]] = np.logical_or.reduce(known[:, :2], axis=2).tolist()
        return found, weight_h

    def _describe(self, known: list[list[bool]], new_h: float, window_h: float) -> Stack:
        """Follow the three peaks, and read the directions around them."""
        means, weights_h, ratios = self.means, self.weights_h[RATIOS], self.parts[RATIOS]
        # A frequency with under half a window's weight is unknown.
        least_h = [[new_h / 2 if part.seen_h >= _WARM_UP_H else math.inf] for part in ratios]
        curves = np.where(weights_h >= np.array(least_h, np.float32), means[RATIOS, LEVEL], np.nan)
        variances = means[RATIOS, _VARIANCE] * window_h / weights_h
        tops = follow(self.log_hz, curves, variances, [part.peak_log_hz for part in ratios])
        for part, top, (has_level, _) in zip(ratios, tops, known, strict=False):
            # An absent ratio keeps its peak, so that the site's does not move for that.
            if has_level:
                part.peak_log_hz = top.log_hz if top else None
        hvip, hvsr, ratio = (part.peak_log_hz for part in ratios)
        site = next((log_hz for log_hz in (hvsr, ratio, hvip) if log_hz is not None), None)
        offsets = self.log_hz - np.array([hvip, hvsr, ratio, site, hvip], np.float32)[:, None]
        near = np.exp(offsets**2 * (-0.5 / _PEAK_WIDTH**2))
        bands = near * self.weights_h
        around = (np.einsum("prf,pf->pr", means, bands) / bands.sum(axis=1)[:, None]).tolist()

        def peak(index: int) -> StackedPeak | None:
            if not (known[index][LEVEL] and (top := tops[index])):
                return None
            hours, significant = weights_h.item(index, top.at), None
            vector: complex | None = complex(*around[index][VECTOR])
            if index == HVIP:
                vector = hvip_ellipse.fit((self.hvip_moments * near[HVIP]).sum(axis=1).tolist())
                # The count of windows, and the scatter of single frequencies, err on the safe side.
                error = math.sqrt(abs(around[PACKETS][_VARIANCE]) * window_h / hours)
                significant = around[PACKETS][LEVEL] > _SIGNIFICANT_T * error
            found = StackedPeak(
                frequency_hz=math.exp(top.log_hz),
                amplitude=math.exp(top.log_ratio),
                hours=hours,
                significant=significant,
            )
            if vector is None or not known[index][1]:
                return found
            return _with_direction(found, vector, math.hypot(*around[index][_UNIT]), ratios[index])

        strike = complex(*around[STRIKES][VECTOR])
        has_strike = known[STRIKES][1] and math.isfinite(strike.real)
        return Stack(
            hours=self.hours,
            hvip=peak(HVIP),
            hvsr=peak(HVSR),
            ratio=peak(RATIO),
            frequency_hz=None if site is None else math.exp(site),
            strike_deg=axis_deg(strike) if has_strike else None,
            concentration=abs(strike) if has_strike else None,
        )


def _with_direction(
    peak: StackedPeak, vector: complex, persistence: float, part: _Progress
) -> StackedPeak:
    """Add the azimuth and the directivity of k exp(2iθ₀), and whether the peak is directional."""
    k = min(abs(vector), _MAX_K)
    directivity = (1 + k) / (1 - k)
    along = peak.amplitude * (1 + k) / math.hypot(1, k)  # over the quadratic mean of the two axes
    margin = min(
        along / _MIN_AMPLITUDE, directivity / _MIN_DIRECTIVITY, persistence / _MIN_PERSISTENCE
    )
    part.is_directional = margin >= (_STAYS_DIRECTIONAL if part.is_directional else 1)
    return replace(
        peak,
        azimuth_deg=axis_deg(vector),
        directivity=directivity,
        persistence=persistence,
        directional=part.is_directional,
    )
