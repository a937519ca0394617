"""Decides when a line has become one of the site's modes, and when it carries on a lost one.

One window cannot tell a resonance from a source. A resonance stays through day and night, and
shows in a ratio. The fainter a line is, the longer it must last.
"""

from collections.abc import Sequence

from slopewatch.model.results import BROAD_DAMPING
from slopewatch.processors.modal.matching import ModalParameters, could_become
from slopewatch.processors.modal.tracks import Track

# How long a line must have lasted, in hours, and in what share of that time it must have shown.
_STRONG_H, _STRONG_SHARE = 12.0, 0.5  # longer than a working day
_FAINT_H, _FAINT_SHARE = 24.0, 0.6  # more than either the day or the night
_ALONE_H, _ALONE_SHARE = 1.0, 0.25  # where the station has nothing else to watch
_NO_RATIO_H = 72.0  # a tower can shake the vertical too, but so does any source
_NO_RATIO_CONTRAST = 20.0
_STEADY_SHARE = 0.9  # asked of a line that is in doubt for any other reason
_SUCCESSOR_REACH = 0.4  # in log frequency: a drop of a third
# A line that takes over from a mode has been seen this often since. That is this share of the
# windows, and of all its sightings: a source that comes whenever the mode sleeps has a past.
_SUCCESSOR_SIGHTINGS, _SUCCESSOR_SHARE = 6, 0.7
_SUCCESSOR_OVERLAP_H = 1.0  # for which both may have shown, as in the windows that hold the jump
_DEPENDABLE_SHARE = 0.5  # the absence of a mode that shows less often means nothing


def has_earned_name(track: Track, windows: int, *, is_alone: bool) -> bool:
    """Test whether a line has lasted, and belongs to the site.

    Args:
        windows: How many the station has had.
        is_alone: Whether the station has no resonance yet.
    """
    is_steady = track.daily_share >= _STEADY_SHARE
    if not track.belongs:
        is_very_strong = track.is_strong and track.contrast >= _NO_RATIO_CONTRAST
        return is_very_strong and is_steady and track.age_h >= _NO_RATIO_H
    if track.is_strong:
        hours, share = (_ALONE_H, _ALONE_SHARE) if is_alone else (_STRONG_H, _STRONG_SHARE)
        is_from_start = track.sightings >= _STRONG_SHARE * windows
        return is_from_start or (track.age_h >= hours and track.daily_share >= share)
    if is_alone and is_steady and track.age_h >= _ALONE_H:
        return True
    is_usual = is_steady if track.damping >= BROAD_DAMPING else track.daily_share >= _FAINT_SHARE
    return is_usual and track.age_h >= _FAINT_H


def distance_if_damaged(mode: Track, line: ModalParameters) -> float | None:
    """Return how far an established mode moved if damage made it into `line`. None if it cannot."""
    distance = abs(line.log_hz - mode.parameters.log_hz)
    is_near = mode.is_established and distance < _SUCCESSOR_REACH
    return distance if is_near and could_become(mode.parameters, line) else None


def find_succession(tracks: Sequence[Track]) -> tuple[Track, Track] | None:
    """Find a missing mode, and the unnamed line that came when it went and has stayed since.

    This is the only way in which a faint mode keeps its id through a jump.
    """
    options = [
        (distance, mode, line)
        for mode in tracks
        if mode.name and mode.misses >= _SUCCESSOR_SIGHTINGS and mode.share >= _DEPENDABLE_SHARE
        for line in tracks
        if line.name is None
        and line.spell.sightings >= _SUCCESSOR_SIGHTINGS
        and line.spell.sightings >= _SUCCESSOR_SHARE * max(line.spell.windows, line.sightings)
        and line.belongs
        and abs(line.spell.hours - mode.absent_h) <= _SUCCESSOR_OVERLAP_H
        and (distance := distance_if_damaged(mode, line.parameters)) is not None
    ]
    return min(options, key=lambda option: option[0])[1:] if options else None
