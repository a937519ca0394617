"""Tell a channel's direction from the name that a file gives it, such as `S E` or `North-South`."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

from slopewatch.acquisition.faults import OnFault
from slopewatch.acquisition.packets import channel_code
from slopewatch.model.arrays import Samples
from slopewatch.model.errors import InputError
from slopewatch.model.records import ChannelHeader, Packet

_BEFORE = r"(?:[A-Z][HLNPG]|[AV]|ACC|VEL)?"  # SEED's band and instrument, or the quantity
_DIRECTIONS = {
    "Z": rf"{_BEFORE}Z|V|U|(Z|UD)\d?|UP(DOWN)?|VT|VER(T[A-Z]*)?",
    "N": rf"{_BEFORE}N|(N|NS)\d?|SN|NOR[DT][A-Z]*|SOUTHNORTH",
    "E": rf"{_BEFORE}E|(E|EW)\d?|WE|EO|(EAST|EST|OST)(E|WEST|OVEST|OUEST)?|WESTEAST",
    "1": rf"{_BEFORE}Y|[A-Z][HLNPG]1|H1|L|LONG(ITUDINAL)?|R|RADIAL",
    "2": rf"{_BEFORE}X|[A-Z][HLNPG]2|H2|T|TRAN(S|SVERSE)?",
}
_OPPOSITES = {"Z": "D|DOWN", "N": "S|SOUTH", "E": "W|WEST"}
_AZIMUTHS_DEG = {"N": 0.0, "1": 0.0, "E": 90.0, "2": 90.0}


def direction_of(label: str) -> tuple[str, bool] | None:
    """Return a label's component (Z, N, E, 1 or 2), and whether it points the opposite way.

    >>> direction_of("S E"), direction_of("up-down (mm/s)"), direction_of("South")
    (('E', False), ('Z', False), ('N', True))
    """
    words = re.findall(r"[A-Z0-9]+", re.sub(r"[(\[].*?[)\]]", " ", label.upper()))
    # A lone S beside a direction is a sensor type, so opposites count only where nothing else does.
    for is_opposite, forms in enumerate((_DIRECTIONS, _OPPOSITES)):
        for parts in (["".join(words)], words):
            found = {c for c, form in forms.items() for part in parts if re.fullmatch(form, part)}
            if len(found) == 1:
                return found.pop(), bool(is_opposite)
    return None


def labelled_packets(
    like: Packet,
    rows: Iterable[Samples],
    labels: Sequence[str],
    on_fault: OnFault,
    north_deg: float | None = None,
) -> list[Packet]:
    """Make a packet of each of a sensor's three columns: the vertical, then the horizontals.

    Args:
        like: Gives the station, the time, the rate and the header that all three share.
        rows: The columns' samples.
        labels: The columns' names. Blank ones are Z, N and E in that order.
        on_fault: Is told of what is assumed.
        north_deg: The azimuth of the column that is named N, 1 or Y, if the file gives one.
    """
    components, opposites = _components(labels, on_fault)
    packets = []
    for column, (component, samples) in enumerate(zip(components, rows, strict=True)):
        label = labels[column] if labels[column].isalnum() else str(column + 1)
        header = replace(like.header or ChannelHeader(), label=label)
        is_known = north_deg is not None or (any(opposites) and component in "NE")
        if component in _AZIMUTHS_DEG and is_known:
            azimuth_deg = (north_deg or 0) + _AZIMUTHS_DEG[component] + 180 * opposites[column]
            header = replace(header, azimuth_deg=azimuth_deg % 360)
        elif opposites[column]:
            header = replace(header, dip_deg=90.0)
        channel = channel_code(like.sample_rate_hz, component)
        packets.append(replace(like, channel=channel, samples=samples, header=header))
    return sorted(packets, key=lambda packet: "ZN1E2UVW".index(packet.channel[-1]))


def component_in_name(file_name: str) -> str | None:
    """Find the channel code or the component at the end of the name of a one-channel file."""
    for word in reversed(re.split(r"[\W_]+", file_name.upper())[-2:]):
        if re.fullmatch(r"[A-Z][HLNP][ZNE12]|[ZVNEXY]|UD|UP|NS|EW|VERTICAL|NORTH|EAST", word):
            return word
    return None


def _components(labels: Sequence[str], on_fault: OnFault) -> tuple[list[str], list[bool]]:
    """Return each column's component, and whether it points the opposite way."""
    last_letters = [label.strip().upper()[-1:] for label in labels]
    if sorted(last_letters) == ["U", "V", "W"] and len({label[:-1] for label in labels}) == 1:
        return last_letters, [False] * 3
    is_numbered = all(re.fullmatch(r"(?i)CH\W?\d", label.strip()) for label in labels)
    found = [None if is_numbered else direction_of(label) for label in labels]
    named = [direction[0] if direction else None for direction in found]
    opposites = [bool(direction and direction[1]) for direction in found]
    unnamed = [column for column, component in enumerate(named) if component is None]
    if len(unnamed) == 3 and any(labels):
        on_fault(
            f"the labels {list(labels)} tell no direction, and are taken as Z, N and E in turn"
        )
    wanted = "Z12" if {"1", "2"} & set(named) else "ZNE"
    if set(named) == {"Z", None} and all(labels):
        wanted = "Z12"  # as in Z, 1, 2: the horizontals have names, and those are not N and E
        unnamed.sort(key=lambda column: re.findall(r"\d+", labels[column]))
    missing = [component for component in wanted if component not in named]
    if len(missing) != len(unnamed):
        raise InputError(f"the channels are {list(labels)}, which is not one each of V, N and E")
    if len(unnamed) < 3 and "Z" in missing and (label := labels[unnamed[0]]):
        on_fault(f"no label names the vertical, which is taken to be {label!r}")
    filled = dict(zip(unnamed, missing, strict=True))
    return [component or filled[column] for column, component in enumerate(named)], opposites
