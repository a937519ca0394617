"""All series that are followed at one station, and which part of a measurement feeds each."""

import math
from dataclasses import dataclass, field

from slopewatch.alerts.detectors.amplification import STACKED, Amplification
from slopewatch.alerts.detectors.change import ChangeDetector
from slopewatch.alerts.detectors.context import Context
from slopewatch.alerts.detectors.directivity import MISALIGNMENT, PRESENCE, Strike, report_presence
from slopewatch.alerts.detectors.modes import FollowedMode
from slopewatch.alerts.detectors.presence import Presence
from slopewatch.alerts.detectors.resonance import Resonance
from slopewatch.alerts.detectors.series import Series
from slopewatch.alerts.detectors.setup import Setup
from slopewatch.alerts.detectors.tones import NEAR_TONE, ON_TONE, ToneMask, has_tone
from slopewatch.alerts.detectors.velocity import CORRELATION, Velocity
from slopewatch.alerts.incidents.active import ActiveAlerts
from slopewatch.config.alerting import AlertSettings
from slopewatch.model.records import Expectation, Measurement
from slopewatch.model.results import (
    BROAD_DAMPING,
    BROAD_PEAK,
    MISALIGNMENT_BAND_HZ,
    BroadPeak,
    Mode,
    Stack,
    StackedPeak,
)
from slopewatch.model.times import DAY_NS, HOUR_NS, format_time

_LONGEST_ABSENCE_NS = 180 * DAY_NS  # a winter, after which a mode makes way for another
_AT_BROAD_PEAK = 0.35  # in log frequency: a mode this near stands in for the broad peak
_DOMINANT = "dominant"
# A stack's directivity is clearly there, or clearly not, this far from the limit for `directional`.
_CLEAR_DIRECTIVITY, _NO_DIRECTIVITY = 2.0, 1.25
_STACKS_KEPT = 2000  # the memory of how often it is clear: a week of the default windows


@dataclass
class Site:
    """A station's resonances, strikes, amplifications and velocities."""

    modes: dict[str, FollowedMode] = field(default_factory=dict)
    strikes: dict[str, Strike] = field(default_factory=dict)
    amplifications: dict[str, Amplification] = field(default_factory=dict)
    velocity: Velocity = field(default_factory=Velocity)
    directivity: Presence | None = None
    masks: dict[str, ToneMask] = field(default_factory=dict)
    setup: Setup = field(default_factory=Setup)
    known_h: float = 0.0  # of sound windows
    stacks: int = 0  # that had a direction
    clear_share: float = 0.0  # of the recent ones, in which it was clear
    main_name: str | None = None  # of the main resonance, as the tracker last gave it
    most_modes: int | None = 4  # each has a baseline, so this bounds the state and a window's time

    def series(self) -> dict[str, Series]:
        """Return every series, by the subject of its alerts."""
        resonances = (mode.resonance for mode in self.modes.values())
        everything = (*resonances, *self.strikes.values(), *self.amplifications.values())
        return {one.subject: one for one in (*everything, *self.velocity.bands.values())}

    def main_mode(self) -> FollowedMode | None:
        """Return the main resonance or, where none is named, the one seen most often."""
        return self.modes.get(self.main_name or "") or max(
            self.modes.values(),
            key=lambda mode: round(math.log2(mode.resonance.detector.baseline.bins + 1)),
            default=None,
        )

    def is_learning(self, learning_h: float) -> bool:
        """Whether the station is too young to have learnt a resonance, or has not yet."""
        main = self.main_mode()
        if main is not None and main.presence.is_usual:
            return main.is_learning(learning_h)
        has_begun = any(band.windows for band in self.velocity.bands.values())
        is_young = self.known_h < learning_h * (2 if has_begun else 1)  # dv/v begins an hour late
        return is_young and not self._learnt(learning_h)

    def own_resonances(self) -> set[str]:
        """Name those at which the ground rings. One makes even a reference a slope to watch."""
        return {name for name, mode in self.modes.items() if mode.is_own}

    def why_unjudged(self, since_ns: int, settings: AlertSettings) -> str | None:
        """Say why no learnt resonance or velocity has been judged since then, if none has."""
        if not (learnt := self._learnt(settings.learning_h)):
            return "no resonance has been found that could be followed"
        fresh = [series for series, seen_ns in learnt if seen_ns >= since_ns]
        if any(series.detector.restarting is None for series in fresh):
            return None
        if fresh:
            return "its resonance is being joined to its past, after a new setting or a new tone"
        series, seen_ns = max(learnt, key=lambda pair: pair[1])
        what = "resonance" if isinstance(series, Resonance) else "velocity"
        return f"no learnt {what} has been measured since {format_time(seen_ns)}"

    def detectable_percent(self, since_ns: int, settings: AlertSettings) -> float | None:
        """Return the smallest drop that a series measured since then would raise within a day."""
        drops = [
            series.detector.baseline.detectable(series.limits(settings))
            for series, seen_ns in self._learnt(settings.learning_h)
            if seen_ns >= since_ns and series.detector.restarting is None
        ]
        return round(-100 * math.expm1(-min(drops) / 100), 1) if drops else None

    def is_pending(self, since_ns: int, settings: AlertSettings) -> bool:
        """Whether a series that has been measured since then shows an unconfirmed change."""
        dependable = [mode for mode in self.modes.values() if mode.presence.is_usual]
        presences = [mode.presence for mode in dependable]
        presences += filter(None, [self.directivity, self.velocity.coherence])
        series: list[Series] = [mode.resonance for mode in dependable]
        series += [*self.strikes.values(), *self.velocity.bands.values()]
        series += [one for name, one in self.amplifications.items() if name.endswith("ratio")]
        return any(
            presence.time_ns >= since_ns and presence.is_pending(settings.learning_h)
            for presence in presences
        ) or any(
            one.detector.baseline.time_ns >= since_ns
            and not one.detector.baseline.is_learning(settings.learning_h)
            and one.is_pending(settings)
            for one in series
        )

    def rebaseline(self) -> None:
        """Take whatever comes next as normal, and forget the modes that were lost."""
        for name in [name for name, mode in self.modes.items() if mode.presence.changed]:
            self._forget(name)
        for series in self.series().values():
            series.detector.rebaseline()
        self.directivity = self.velocity.coherence = None

    def adopt(self, setup: Setup, alerts: ActiveAlerts) -> set[str]:
        """Restart the series that depend on what `setup` changes. Returns `Setup.changes`."""
        before, self.setup = self.setup, self.setup.followed_by(setup)
        changes, turn_deg = before.changes(self.setup), before.turn_deg(self.setup)
        for name, strike in self.strikes.items():
            if changes & {"strikes", name}:
                strike.restart(None)
            elif "azimuth" in changes:
                strike.restart(turn_deg)
        for name in changes & {BROAD_PEAK, *self.amplifications}:
            if detector := self._curve_detector(name):
                detector.restart()
        for name, amplification in self.amplifications.items():
            if name.startswith(STACKED) and name.removeprefix(STACKED) in changes:
                amplification.detector.restart()
        if "velocity" in changes:  # the coda is compared with a new stack from now on
            alerts.latch(CORRELATION)
        if _DOMINANT in changes and self.directivity is not None:
            self.directivity = None
            alerts.latch(PRESENCE)
        return changes

    def update(
        self,
        window: Measurement,
        reference: Measurement | None,
        stack: Stack | None,
        context: Context,
    ) -> tuple[Expectation, ...]:
        """Judge a sound window. Returns what was expected of each resonance in it."""
        self.main_name = window.main_resonance or self.main_name
        context.iced = any(mode.resonance.was_iced(context.now) for mode in self.modes.values())
        expectations = self._resonances(window, context)
        is_slope = not context.is_reference or bool(self.own_resonances())
        # One window tells little of a broad peak's direction and height, and hours of them do.
        is_broad = self.main_mode() is self.modes.get(BROAD_PEAK, False)
        if not is_broad:
            self._dominant_strike(window, context, is_slope=is_slope)
        elif stack is not None:
            self._stacks(stack, context)
        angle_deg = window.ratio.misalignment_deg if window.ratio else None
        # A slope that rings as low as the microseism bends it.
        lowest_hz = min((m.resonance.frequency_hz for m in self.modes.values()), default=math.inf)
        if angle_deg is not None and lowest_hz >= 2 * MISALIGNMENT_BAND_HZ[1]:
            self._strike(MISALIGNMENT, angle_deg, context).update(angle_deg, 0.0, None, context)
        for name, peak in (("ratio", window.ratio), ("hvip", window.hvip)):
            if peak and peak.amplitude and peak.f0_hz and not is_broad:
                sources = [window, reference] if name == "ratio" else [window]
                is_humming = any(s and has_tone(s, peak.f0_hz, NEAR_TONE) for s in sources)
                if not self._is_masked(name, is_humming, context):
                    self._amplification(name, peak.amplitude, peak.f0_hz, context)
        if window.velocities:
            sharp_hz = [m.resonance.frequency_hz for m in self.modes.values() if m.sets_velocity]
            bands = [
                band
                for band in window.velocities
                if not any(band.fmin_hz <= hz <= band.fmax_hz for hz in sharp_hz)
            ]
            self.velocity.update(bands, context, is_slope=is_slope)
        context.peers.regress(context.now)
        return tuple(filter(None, expectations))

    def _resonances(self, measurement: Measurement, context: Context) -> list[Expectation | None]:
        found = self._followed_in(measurement, context)
        expectations = []
        for name, line in found.items():
            mode, hz = self.modes[name], line.frequency_hz
            is_slope = not context.is_reference or mode.is_own
            expectations.append(
                mode.resonance.update(hz, line.frequency_sd_hz, context, is_slope=is_slope)
            )
            if isinstance(line, Mode) and line.strike_deg is not None:
                self._strike(name, line.strike_deg, context).update(
                    line.strike_deg, line.strike_sd_deg or 0.0, hz, context, is_slope=is_slope
                )
        for name, mode in self.modes.items():
            hz = mode.resonance.frequency_hz
            # Where a mode fits at the H/V peak, no broad peak is reported, and none is lost.
            offsets = (abs(math.log(line.frequency_hz / hz)) for line in measurement.modes)
            is_fitted = name == BROAD_PEAK and min(offsets, default=1) < _AT_BROAD_PEAK
            is_present = name in found or is_fitted
            if is_present or self.setup.searches(hz, measurement.sample_rate_hz):
                mode.note_presence(is_present, measurement, context)
        return expectations

    def _followed_in(self, window: Measurement, context: Context) -> dict[str, Mode | BroadPeak]:
        """Return a window's followed modes and broad peak, and start to follow any new ones."""
        modes = sorted(window.modes, key=lambda mode: (mode.id not in self.modes, -mode.amplitude))
        if self._is_masked("modes", bool(window.tones), context):
            modes = [mode for mode in modes if not has_tone(window, mode.frequency_hz, ON_TONE)]
        lines: dict[str, Mode | BroadPeak] = {mode.id: mode for mode in modes if mode.id}
        if peak := window.broad_peak:
            is_humming = has_tone(window, peak.frequency_hz, NEAR_TONE)
            lines |= {} if self._is_masked(BROAD_PEAK, is_humming, context) else {BROAD_PEAK: peak}
        time_ns = window.end_ns
        for name, line in lines.items():
            if name not in self.modes and (name == BROAD_PEAK or self._make_room(context)):
                resonance = Resonance.start(name, line.frequency_hz, context)
                presence = Presence(time_ns, 1, 1)
                self.modes[name] = FollowedMode(resonance, presence, time_ns, context.iced)
            if name in self.modes:
                self.modes[name].seen_ns, self.modes[name].station_h = time_ns, self.known_h
                if isinstance(line, Mode):
                    self.modes[name].is_sharp = line.damping < BROAD_DAMPING
                    context.attribution.follow_mode(name, line)
        return {name: line for name, line in lines.items() if name in self.modes}

    def _make_room(self, context: Context) -> bool:
        """Free a place for a new mode, from one that has been gone for longer than it was seen."""
        if self.most_modes is None or len(self.modes.keys() - {BROAD_PEAK}) < self.most_modes:
            return True
        for name, mode in self.modes.items():
            patience_ns = min((mode.learned_h + 1) * HOUR_NS, _LONGEST_ABSENCE_NS)
            is_gone = name != BROAD_PEAK and context.now.time_ns - mode.seen_ns > patience_ns
            if is_gone and not any(s.endswith(f" {name}") for s in context.alerts.by_subject):
                self._forget(name)
                context.peers.series.pop(name, None)
                return True
        return False

    def _forget(self, name: str) -> None:
        del self.modes[name]
        self.strikes.pop(name, None)

    def _dominant_strike(self, window: Measurement, context: Context, *, is_slope: bool) -> None:
        if window.polarization is None:
            return
        strike_deg = window.polarization.dominant_strike_deg
        # A machine has a direction of its own.
        is_masked = self._is_masked(_DOMINANT, bool(window.tones), context)
        is_machine = window.tones and self.directivity and not self.directivity.is_usual
        if not (is_machine and strike_deg is not None):
            self._note_directivity(strike_deg is not None, context)
        by_mode = any(n in self.strikes and m.presence.is_usual for n, m in self.modes.items())
        dominant = self.strikes.get(_DOMINANT)
        is_needed = not by_mode or (dominant and dominant.detector.excursion)
        if strike_deg is not None and is_needed and not is_masked:
            strike = self._strike(_DOMINANT, strike_deg, context)
            strike.update(strike_deg, 0.0, None, context, is_slope=is_slope)

    def _stacks(self, stack: Stack, context: Context) -> None:
        """Judge a broad peak's azimuth and heights. The ratio leads, as sources divide out."""
        method = "ratio" if stack.ratio or context.attribution.has_reference() else "hvsr"
        peak: StackedPeak | None = getattr(stack, method)
        if peak and peak.azimuth_deg is not None and peak.directivity and not context.is_reference:
            is_clear = bool(peak.directional) and peak.directivity >= _CLEAR_DIRECTIVITY
            if is_clear or peak.directivity < _NO_DIRECTIVITY:
                self._note_directivity(is_clear, context)
            self.stacks += 1
            self.clear_share += (is_clear - self.clear_share) / min(self.stacks, _STACKS_KEPT)
            # Where H/V is only now and then so directional, a source makes it so.
            if peak.directional if method == "ratio" else is_clear and self.clear_share > 0.5:
                strike = self._strike(STACKED + method, peak.azimuth_deg, context)
                strike.update(peak.azimuth_deg, 0.0, peak.frequency_hz, context)
        for name, peak in (("ratio", stack.ratio), ("hvip", stack.hvip)):
            if peak and peak.significant is not False:
                self._amplification(STACKED + name, peak.amplitude, peak.frequency_hz, context)

    def _note_directivity(self, directional: bool, context: Context) -> None:
        time_ns, main = context.now.time_ns, self.main_mode()
        self.directivity = self.directivity or Presence(time_ns, directional, directional)
        self.directivity.observe(time_ns, directional, context.settings.learning_h)
        report_presence(self.directivity, main.resonance.frequency_hz if main else None, context)

    def _amplification(self, name: str, height: float, at_hz: float, context: Context) -> None:
        if name not in self.amplifications:
            self.amplifications[name] = Amplification.start(name, height, context)
        self.amplifications[name].update(height, at_hz, context)

    def _strike(self, name: str, strike_deg: float, context: Context) -> Strike:
        if name not in self.strikes:
            self.strikes[name] = Strike.start(name, strike_deg, context)
        return self.strikes[name]

    def _learnt(self, learning_h: float) -> list[tuple[Series, int]]:
        """List the learnt series that can vouch for the slope, with when each was last seen."""
        found: list[tuple[Series, int]] = [(m.resonance, m.seen_ns) for m in self.modes.values()]
        found += [(band, band.seen_ns) for band in self.velocity.bands.values()]
        return [pair for pair in found if not pair[0].detector.baseline.is_learning(learning_h)]

    def _curve_detector(self, name: str) -> ChangeDetector | None:
        """Return the detector of a series that is read off a curve, and not fitted."""
        return next((s.detector for s in self.series().values() if s.name == name), None)

    def _is_masked(self, name: str, is_humming: bool, context: Context) -> bool:
        if not (is_humming or name in self.masks):
            return False
        mask = self.masks.setdefault(name, ToneMask())
        return mask.hides(is_humming, self._curve_detector(name), context)
