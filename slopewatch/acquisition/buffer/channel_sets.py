"""Select one sensor among a station's channels: three components, or a lone vertical."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import Any

from slopewatch.acquisition.packets import Bundle
from slopewatch.model.errors import InputError
from slopewatch.model.records import Motion, Packet

MIN_RATE_HZ = 10.0  # slower channels carry weather or state of health
MAX_RATE_HZ = 5000.0  # bounds the size of a window
ROWS = {"Z": 0, "N": 1, "1": 1, "E": 2, "2": 2}  # each usual component's place in a set
UNKNOWN_DIRECTION = "tells no direction, and `components` does not name it"
NAME_THE_COMPONENTS = "name the vertical, north (or 1) and east (or 2) in `components`"
_RATE_SLACK = 0.97  # a fitted rate may lie a little below its nominal one
# The last letters of a sensor's codes: its vertical, then its horizontals clockwise.
_USUAL_LAYOUTS = ("ZNE", "Z12")
_OBLIQUE_LAYOUTS = ("UVW", "ABC", "123")  # none is known to be the vertical
_LAYOUTS = (*_USUAL_LAYOUTS, "ZYX", "ZRT", "UNE", "VNE", *_OBLIQUE_LAYOUTS)
_SEISMIC_INSTRUMENTS = "HLNPG"  # in SEED; other instruments use the rarer letters otherwise
# SEED's codes of those that are not broadband
_SEISMOMETERS = {
    "[GDES]H.": "a short-period seismometer",
    "[A-Z]P.": "a geophone",
    "[A-Z][LG].": "a low-gain sensor",
}
# K-NET and KiK-net put the direction first, and 1 for the borehole or 2 for the surface last.
_NIED_CODE = re.compile(r"(UD|NS|EW)([12]?)")
_NIED_DIRECTIONS = {"UD": "Z", "NS": "N", "EW": "E"}
_Key = tuple[str, str]  # the station as recorded, and the channel


@dataclass(frozen=True)
class Components:
    """What is known of a station's components. At first it is neither of the two kinds."""

    horizontals: frozenset[str] = frozenset()  # the codes of all that it has ever sent
    vertical_only: bool = False  # horizontals were waited for, and none has ever come


@dataclass(frozen=True)
class ChannelSet:
    """The channels of one sensor: three, or a vertical alone."""

    recorded_as: str  # the station as packets name it, with its location
    channels: tuple[str, ...]  # the vertical, then any horizontals clockwise

    @property
    def keys(self) -> list[tuple[str, str]]:
        """The (station, channel) pairs."""
        return [(self.recorded_as, channel) for channel in self.channels]

    @property
    def layout(self) -> str:
        """The components' letters, such as ZNE."""
        return "".join(map(component_of, self.channels))

    @property
    def contradicts_codes(self) -> bool:
        """Whether the codes are the usual ones in another order, as `components` may give them."""
        is_usual = any(set(self.layout) == set(layout) for layout in _USUAL_LAYOUTS)
        return is_usual and self.layout not in _USUAL_LAYOUTS

    @property
    def is_oblique(self) -> bool:
        """Whether the codes are those of three axes of which none need be vertical."""
        return self.layout in _OBLIQUE_LAYOUTS

    def __str__(self) -> str:
        prefixes = {channel[:-1] for channel in self.channels}
        if len(self.channels) == 1 or len(prefixes) > 1 or prefixes == {""}:
            return f"{self.recorded_as} {'/'.join(self.channels)}"
        return f"{self.recorded_as} {prefixes.pop()}?"


def component_of(channel: str) -> str:
    """Return the letter that tells a channel's direction.

    >>> component_of("HHZ"), component_of("n"), component_of("EW2")
    ('Z', 'N', 'E')
    """
    return _split(channel)[1]


@lru_cache(maxsize=1024)
def is_component(channel: str) -> bool:
    """Tell whether a code is one that a seismic sensor's layout has."""
    is_seismic = len(channel) < 3 or channel[-2].upper() in _SEISMIC_INSTRUMENTS
    letters = "".join(_LAYOUTS if is_seismic else _USUAL_LAYOUTS)
    return bool(channel) and component_of(channel) in letters


def is_accelerometer(channel: str) -> bool:
    """Tell whether a code is an accelerometer's: ?N? in SEED, or one of KiK-net's."""
    return bool(re.fullmatch(r"[A-Z]N[A-Z0-9]|(UD|NS|EW)[12]", channel.upper()))


def kind_of_counts(channel: str, motion: Motion) -> str:
    """Say what a channel with no response counts, as far as its code shows the instrument.

    >>> [kind_of_counts(code, "velocity") for code in ("HHZ", "BHZ", "Z", "EHZ")]
    ['counts', 'counts', 'counts', 'counts of a short-period seismometer']
    """
    if motion != "velocity":
        return f"counts of {motion}"
    kinds = (kind for form, kind in _SEISMOMETERS.items() if re.fullmatch(form, channel.upper()))
    return f"counts of {kind}" if (kind := next(kinds, None)) else "counts"


def is_selected(channel: str, pattern: str | None, components: Sequence[str] | None) -> bool:
    """Tell whether a code may be the sensor's, by the station's `channels` and `components`."""
    return (
        channel in components
        if components
        else is_component(channel) and _matches(channel, pattern)
    )


def is_horizontal(
    channel: str, pattern: str | None = None, components: Sequence[str] | None = None
) -> bool:
    """Tell whether a code is of a channel beside the vertical, among those that are selected."""
    if components:
        return channel in components[1:]
    return is_selected(channel, pattern, None) and component_of(channel) != "Z"


def as_named(packet: Packet, components: Sequence[str] | None) -> Packet:
    """Give a packet the code by which `components` names it, in any case or by its label."""
    if not components or packet.channel in components:
        return packet
    names = [packet.channel.upper(), _label(packet).upper()]
    code = next((code for code in components if code.upper() in names), None)
    layout = "".join(map(component_of, components))
    row = ROWS.get(component_of(packet.channel))
    if code is None and row is not None and _label(packet).isdigit() and layout in _USUAL_LAYOUTS:
        code = components[row]  # columns that have only numbers take these names in turn
    return packet if code is None else replace(packet, channel=code)


def kik_net_components(packets: Iterable[Packet], is_borehole: bool) -> tuple[str, ...] | None:
    """Name one sensor of a KiK-net station, if the packets hold both."""
    codes = {sensor: tuple(word + sensor for word in _NIED_DIRECTIONS) for sensor in "12"}
    has_both = set(map(_label, packets)) >= {*codes["1"], *codes["2"]}
    return codes["1" if is_borehole else "2"] if has_both else None


def rejection_reason(
    packet: Packet, pattern: str | None, components: Sequence[str] | None = None
) -> str | None:
    """Say why a packet cannot belong to a channel set, or return None if it can.

    Args:
        packet: The packet.
        pattern: The station's `channels` setting, a shell-style pattern.
        components: The station's `components` setting.
    """
    if components and packet.channel not in components:
        label = _label(packet) or "a blank code"
        return f"{label} is not among the `components` {', '.join(components)}"
    if not _matches(packet.channel, pattern):
        return f'{packet.channel} does not match channels "{pattern}"'
    if not MIN_RATE_HZ * _RATE_SLACK <= packet.sample_rate_hz <= MAX_RATE_HZ:
        side = "high" if packet.sample_rate_hz > MAX_RATE_HZ else "low"
        return (
            f"the sample rate of {packet.sample_rate_hz:g} Hz is too {side} "
            f"({MIN_RATE_HZ:g} to {MAX_RATE_HZ:g} Hz are taken)"
        )
    if not packet.channel:
        return "a channel's code is blank, so its component is unknown"
    if not components and not is_component(packet.channel):
        return f"the code {packet.channel} {UNKNOWN_DIRECTION}"
    return None


def candidate_sets(
    seen: Collection[_Key], components: Sequence[str] | None = None
) -> dict[ChannelSet, int]:
    """Group (station, channel) pairs by sensor, and count each sensor's components."""
    sensors: dict[tuple[str, str], dict[str, str]] = {}
    for station, channel in sorted(seen):
        sensor, letter = ("", channel) if components else _split(channel)
        sensors.setdefault((station, sensor), {})[letter] = channel
    found = {}
    for (station, sensor), codes in sensors.items():
        fullest = components or max(_LAYOUTS, key=lambda layout: len(codes.keys() & {*layout}))
        channels = tuple(c if components else codes.get(c) or _joined(sensor, c) for c in fullest)
        found[ChannelSet(station, channels)] = len(codes.keys() & {*fullest})
    return found


def complete_sets(
    seen: Collection[_Key], vertical_only: bool, components: Sequence[str] | None = None
) -> list[ChannelSet]:
    """List the sets that lack no channel. At a vertical-only station, each vertical is one."""
    if vertical_only:
        return [ChannelSet(station, (z,)) for station, z in sorted(seen) if component_of(z) == "Z"]
    complete = [found for found, count in candidate_sets(seen, components).items() if count == 3]
    # Many sensors send their raw axes beside Z, N and E.
    return [found for found in complete if found.layout in _USUAL_LAYOUTS] or complete


def has_only_verticals(seen: Collection[_Key]) -> bool:
    """Tell whether (station, channel) pairs hold a vertical, and no horizontal of any sensor."""
    channels = [channel for _, channel in seen]
    return "Z" in map(component_of, channels) and not any(map(is_horizontal, channels))


def select_channel_set(
    name: str,
    seen: Collection[_Key],
    *,
    vertical_only: bool = False,
    components: Sequence[str] | None = None,
) -> ChannelSet | None:
    """Return the one complete set, or None while there is none. Several raise InputError.

    Args:
        name: The configured station. A set recorded under this very name goes before others.
        seen: The (station, channel) pairs that were recorded.
        vertical_only: The station has no horizontals, so a vertical is complete by itself.
        components: The station's `components` setting.
    """
    complete = complete_sets(seen, vertical_only, components)
    complete = [found for found in complete if found.recorded_as == name] or complete
    if len(complete) > 1:
        kind = "verticals" if vertical_only else "three-component sets"
        raise InputError(
            f"{name} has several {kind} ({', '.join(map(str, complete))}); "
            "choose one with `channels` or `components`, or with the location in the station's name"
        )
    return complete[0] if complete else None


def why_apart(seen: Collection[_Key], components: Sequence[str] | None = None) -> str | None:
    """Say what keeps apart three channels that would make a sensor together, if there are such."""
    if complete_sets(seen, False, components):
        return None
    listed = ", ".join(f"{station} {channel}" for station, channel in sorted(seen)[:9])
    if complete_sets({("", channel) for _, channel in seen}, False, components):
        return f"the components' location codes differ ({listed}); a sensor's must be the same"
    if complete_sets({(station, component_of(channel)) for station, channel in seen}, False):
        return (
            f"the components' band or instrument codes differ ({listed}); "
            "if they are one sensor's, name them in `components`"
        )
    sensors = Counter((station, _split(channel)[0]) for station, channel in seen)
    if not components and max(sensors.values(), default=0) >= 3:
        return f"the codes ({listed}) do not tell the directions; {NAME_THE_COMPONENTS}"
    return None


def _label(packet: Packet) -> str:
    """Return a channel's name as its source spells it."""
    return packet.header.label if packet.header and packet.header.label else packet.channel


def _matches(channel: str, pattern: str | None) -> bool:
    """Apply the `channels` setting. A lone letter has no band or instrument to contradict it."""
    return pattern is None or len(channel) == 1 or fnmatchcase(channel, pattern)


@lru_cache(maxsize=1024)
def _split(channel: str) -> tuple[str, str]:
    """Split a code into its sensor's pattern, such as HH?, and its component's letter."""
    if nied := _NIED_CODE.fullmatch(channel):
        return f"??{nied[2]}", _NIED_DIRECTIONS[nied[1]]
    return f"{channel[:-1]}?", channel[-1:].upper()


def _joined(sensor: str, letter: str) -> str:
    """Make the code that a sensor's missing component would have."""
    if sensor in ("??", "??1", "??2"):
        return next(word for word, own in _NIED_DIRECTIONS.items() if own == letter) + sensor[2:]
    return sensor[:-1] + letter


@dataclass(frozen=True, kw_only=True)
class RawWindow:
    """One window's packets as they were recorded, before alignment and calibration."""

    station: str
    start_ns: int
    end_ns: int
    channel_set: ChannelSet
    packets: tuple[tuple[Packet, ...], ...]  # for each of the set's channels, in time order

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"packets": [list(Bundle.of(own)) for own in self.packets]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        packets = (tuple(p for bundle in own for p in bundle.packets()) for own in state["packets"])
        vars(self).update(state, packets=tuple(packets))
