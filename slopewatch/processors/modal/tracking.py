"""Mode tracking: gives each of a site's modes an identity that lasts from window to window.

Every line has a track (`tracks`), `matching` pairs the tracks with a window's lines, and `naming`
says which have earned an id. This is the one place that decides a mode's identity. The daemon's
main process runs it, so it imports neither numba nor scipy.
"""

import math
from dataclasses import dataclass, field, replace

from slopewatch.model.records import Measurement
from slopewatch.model.results import BROAD_DAMPING, BROAD_PEAK, BroadPeak, Mode, Tone
from slopewatch.model.times import HOUR_NS
from slopewatch.processors.modal import naming
from slopewatch.processors.modal.broad_peak import BroadPeakTracker
from slopewatch.processors.modal.machine_memory import MachineMemory, is_switched_on
from slopewatch.processors.modal.machines import reclassify_as_tones
from slopewatch.processors.modal.main_resonance import (
    STALE_NS,
    BroadPeakHistory,
    MainResonance,
    hvsr_peak,
)
from slopewatch.processors.modal.matching import match
from slopewatch.processors.modal.tracks import Track, parameters_of

_MAX_NAMED, _MAX_UNNAMED = 16, 16  # that are remembered, which bounds the state
_LONGEST_STEP_NS = HOUR_NS  # between two windows; more is an outage
_PEAK_AT_MODE = 0.1  # in log frequency: how far smoothing moves a mode's own H/V peak
# The H/V peak is no broad peak if a mode or a tone lies this near, in log frequency. A mode that
# the window lacks must be this often present.
_MODE_AT_PEAK, _TONE_AT_PEAK = 0.3, 0.03
_USUAL_PRESENCE = 0.75
_SENIORITY = 0.5  # of the broad peak's sightings: a mode with fewer came later, and is not it
_BENDING_CONTRAST = 5.0  # a fainter line is mostly the ground's own ripple, and stays in the curve


@dataclass
class ModeTracker:
    """Tracks the modes and the broad peak of one station. Nothing here depends on a setting."""

    issued: int = 0  # the highest number in any id
    windows: int = 0  # that were measured
    end_ns: int = 0  # of the last window, measured or not
    tracks: list[Track] = field(default_factory=list)  # oldest first
    machines: MachineMemory = field(default_factory=MachineMemory)
    broad_peak: BroadPeakTracker = field(default_factory=BroadPeakTracker)
    broad_history: BroadPeakHistory = field(default_factory=BroadPeakHistory)
    main: MainResonance = field(default_factory=MainResonance)

    def follow(self, measurement: Measurement) -> Measurement:
        """Fill in mode ids, `broad_peak` and `main_resonance`, and move machine lines to `tones`.

        Measurements must come in time order. One from the journal keeps the ids, the broad peak
        and the main resonance that it has, so that a rebuilt tracker carries on from them. Ids
        without a main resonance date from when every line had one, and must be earned again.
        """
        hours, self.end_ns = self._hours(measurement), measurement.end_ns
        stored_main = measurement.main_resonance
        if not (measurement.modes or measurement.psd or measurement.hvsr):
            # An outage says nothing about any mode.
            return replace(measurement, main_resonance=stored_main or self.main.name)
        self.windows += 1
        window, pairs = self._without_machines(measurement)
        self.machines.remember(window.tones)
        tracks = self._update_tracks(window, pairs, hours)
        if not stored_main:
            window = replace(window, modes=tuple(map(self._named, window.modes, tracks)))
        if (peak := self._broad_peak(window)) is not window.broad_peak:
            window = replace(window, broad_peak=peak)
        self.broad_history.update(window, hours)
        self.main.update([t for t in self.tracks if t.name], self.broad_history, hours)
        self.main.pass_to(stored_main or self.main.name)
        self._hand_down_name()
        self._forget()
        return window if stored_main else replace(window, main_resonance=self.main.name)

    def headline(self) -> tuple[float | None, float | None]:
        """Return the main resonance's frequency and strike, or None once it is an hour overdue.

        A mode gives its latest values, so that a drop shows at once. A broad peak gives running
        means of its frequency and of the azimuth of H/V there.
        """
        name, broad = self.main.name, self.broad_history
        if name == BROAD_PEAK and broad.sightings:
            seen_ns, log_hz, strike_deg = broad.seen_ns, broad.log_hz, broad.strike_deg
        elif track := self._track_named(name):
            last = track.parameters
            seen_ns, log_hz, strike_deg = track.seen_ns, last.log_hz, last.strike_deg
        else:
            return None, None
        return (math.exp(log_hz), strike_deg) if self.end_ns - seen_ns <= STALE_NS else (None, None)

    def _hours(self, window: Measurement) -> float:
        """Return the time that a window adds to the record."""
        step_ns = window.end_ns - self.end_ns
        if not (self.windows and 0 < step_ns <= _LONGEST_STEP_NS):
            step_ns = window.end_ns - window.start_ns
        return step_ns / HOUR_NS

    def _track_named(self, name: str | None) -> Track | None:
        return next((track for track in self.tracks if name and track.name == name), None)

    def _without_machines(self, window: Measurement) -> tuple[Measurement, dict[int, int]]:
        """Return the window as the journal will have it, and the matches of its remaining modes."""
        if window.main_resonance and all(self._track_named(mode.id) for mode in window.modes):
            return window, {}  # the stored ids say it all
        pairs = self._match(window)
        reasons = [
            self.machines.reason(
                mode, self.tracks[pairs[at]] if at in pairs else None, window.tones
            )
            for at, mode in enumerate(() if window.main_resonance else window.modes)
        ]
        if not any(reasons):
            return window, pairs
        window = reclassify_as_tones(window, reasons)
        return window, self._match(window)

    def _update_tracks(
        self, window: Measurement, pairs: dict[int, int], hours: float
    ) -> list[Track]:
        """Update all tracks, and return that of each mode. A stored id overrules its match."""
        time_ns, found = window.end_ns, []
        for index, mode in enumerate(window.modes):
            modal = parameters_of(mode)
            track = self.tracks[pairs[index]] if index in pairs else None
            if window.main_resonance and (track.name if track else None) != mode.id:
                track = self._track_named(mode.id) or (None if track and track.name else track)
            if track is None:
                self.tracks.append(track := Track(modal, time_ns, time_ns))
            if mode.id:
                self.issued = max(self.issued, int(mode.id[1:]))
                track.name = mode.id if window.main_resonance else track.name
            top = hvsr_peak(window, mode.frequency_hz, _PEAK_AT_MODE)
            track.update(modal, mode, top.amplitude if top else 1, time_ns, hours)
            found.append(track)
        updated = set(map(id, found))
        for track in self.tracks:
            if id(track) in updated:
                continue
            if is_switched_on(track, window.tones):
                track.hum(time_ns)
            else:
                track.miss(hours)
        return found

    def _match(self, window: Measurement) -> dict[int, int]:
        """Map the index of each observed mode to that of its track. New lines choose last.

        A window that holds the moment of a jump shows the mode twice, and the new frequency gets
        a track of its own. That must not keep it once the old frequency has disappeared.
        """
        time_ns, length_ns = window.end_ns, window.end_ns - window.start_ns
        seen = [parameters_of(mode) for mode in window.modes]
        pairs: dict[int, int] = {}
        for is_older in (True, False):
            if not (news := [index for index in range(len(seen)) if index not in pairs]):
                return pairs
            olds = [
                index
                for index, track in enumerate(self.tracks)
                if bool(track.name or track.seen_ns - track.born_ns >= length_ns) == is_older
            ]
            known = [self.tracks[index].predict(time_ns) for index in olds]
            matched = match(known, [seen[index] for index in news])
            pairs |= {news[new]: olds[old] for new, old in matched.items()}
        # Damage can change a clear mode beyond recognition, and its baseline must go on judging it.
        for _, new, old in sorted(
            (distance, new, old)
            for new, mode in enumerate(window.modes)
            if new not in pairs and mode.in_ratio is not False
            for old, track in enumerate(self.tracks)
            if track.name and track.can_jump
            if (distance := naming.distance_if_damaged(track, seen[new])) is not None
        ):
            if new not in pairs and old not in pairs.values():
                pairs[new] = old
        return pairs

    def _named(self, mode: Mode, track: Track) -> Mode:
        """Give a mode its track's name, which the track may earn with this window."""
        is_alone = self.main.name is None
        if track.name is None and naming.has_earned_name(track, self.windows, is_alone=is_alone):
            if mode.id and not self._track_named(mode.id):
                track.name = mode.id
            else:
                self.issued += 1
                track.name = f"m{self.issued}"
        return mode if mode.id == track.name else replace(mode, id=track.name)

    def _hand_down_name(self) -> None:
        """Move a missing mode to the line that has taken its place, from the next window on."""
        if succession := naming.find_succession(self.tracks):
            mode, line = succession
            mode.parameters, mode.seen_ns, mode.before_jump = line.parameters, line.seen_ns, None
            mode.misses, mode.absent_h = line.misses, line.absent_h
            self.tracks = [track for track in self.tracks if track is not line]

    def _forget(self) -> None:
        """Drop the tracks that are over, and beyond the limits those that are longest overdue."""
        self.tracks = [track for track in self.tracks if not track.is_over]
        for is_named, limit in ((True, _MAX_NAMED), (False, _MAX_UNNAMED)):
            if len(self.tracks) > limit:
                kind = [track for track in self.tracks if bool(track.name) == is_named]
                kind.sort(key=lambda track: track.misses / track.sightings)
                dropped = set(map(id, kind[limit:]))
                self.tracks = [track for track in self.tracks if id(track) not in dropped]

    def _broad_peak(self, window: Measurement) -> BroadPeak | None:
        """Follow the H/V peak past any lines on it, and return it unless it is itself a line."""
        hvsr, stored = window.hvsr, window.broad_peak
        if not (hvsr and hvsr.ratio.size):
            return stored
        makers = [track for track in self.tracks if self._could_make_peak(track)]
        names = {track.name for track in makers}
        lines: list[Mode | Tone] = [*window.tones]
        lines += [mode for mode in window.modes if mode.id not in names and _may_bend_curve(mode)]
        peak = self.broad_peak.follow(hvsr, [line.frequency_hz for line in lines], stored)
        if peak is None or stored:
            return stored
        log_hz = math.log(peak.frequency_hz)
        if near := [t for t in makers if abs(t.parameters.log_hz - log_hz) < _MODE_AT_PEAK]:
            if self.main.name == BROAD_PEAK:  # the same resonance, which now has a fit
                self.main.pass_to(max(near, key=lambda track: track.amplitude).name)
            return None
        # A tone makes a peak in H/V only where it is at the peak itself, and none was there before.
        offsets = (abs(math.log(tone.frequency_hz) - log_hz) for tone in window.tones)
        is_tone = self.main.name != BROAD_PEAK and min(offsets, default=1) < _TONE_AT_PEAK
        return None if is_tone or window.main_resonance else peak

    def _could_make_peak(self, track: Track) -> bool:
        """Test for a mode that accounts for an H/V peak, rather than riding on a broad one."""
        return (
            track.name is not None
            and (not track.misses or track.presence > _USUAL_PRESENCE)
            and (track.is_strong or self.main.name != BROAD_PEAK)
            and track.sightings >= _SENIORITY * self.broad_history.sightings
        )


def _may_bend_curve(mode: Mode) -> bool:
    return mode.damping < BROAD_DAMPING and (mode.contrast or 0) >= _BENDING_CONTRAST
