"""Resolve each channel's direction and gain. This is the one place that does, for every source.

The config goes before StationXML, that before a file's header, and that before the channel's code.
Whatever is overruled, assumed or cannot be applied is said in a note.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from slopewatch.acquisition.buffer.channel_sets import (
    ROWS,
    ChannelSet,
    RawWindow,
    component_of,
    is_accelerometer,
    kind_of_counts,
)
from slopewatch.acquisition.buffer.stationxml import ALWAYS_NS, Epoch, StationXml, flat_response
from slopewatch.acquisition.buffer.units import GroundUnit, ground_unit
from slopewatch.acquisition.packets import end_ns
from slopewatch.config.stations import SensorSettings
from slopewatch.model.arrays import Complexes, Floats
from slopewatch.model.errors import InputError
from slopewatch.model.records import ChannelHeader, Motion, Packet

_MAX_TILT_DEG = 5  # where a tilt cannot be corrected, a larger one is refused
_SAME_DEG = 0.01
_MIN_VOLUME = 0.5  # between the axes; those within 30° of parallel would amplify noise
_NO_HEADER = ChannelHeader()
_BY_CODE = "its code"
_Note = Callable[[str], None]


@dataclass(frozen=True, kw_only=True)
class ChannelCalibration:
    """How one channel's samples become ground motion. None is unknown."""

    azimuth_deg: float | None = None  # None for an upright vertical too
    dip_deg: float | None = None  # None for the upright vertical and the level horizontals
    sign: float = 1.0
    calib: float = 1.0  # multiplies the samples; 1 where there is a response
    response: Complexes | None = None  # counts per m/s, at RESPONSE_FREQUENCY_HZ
    counted: str = "counts"  # what the samples are, by the kind of sensor
    header: ChannelHeader | None = None  # of the packets that all this holds for
    span_ns: tuple[int, int] = ALWAYS_NS  # and when it holds
    direction_source: str = _BY_CODE
    gain_source: str | None = None
    notes: tuple[str, ...] = ()  # of the whole sensor

    @property
    def quantity(self) -> str:
        """What the samples will measure, as in `Window.quantity`."""
        return self.counted if self.response is None else "m/s"


class _Direction(NamedTuple):
    azimuth_deg: float | None = None
    dip_deg: float | None = None
    source: str = _BY_CODE


class Calibrations:
    """A station's calibrations through time. StationXML is read at once, to fail at start."""

    def __init__(self, station: str, settings: SensorSettings) -> None:
        self._settings = settings
        path = settings.stationxml
        self.stationxml = StationXml(path, station, settings.components) if path else None

    def of(self, raw: RawWindow) -> tuple[ChannelCalibration, ...]:
        """Calibrate a window's channels for the middle of its samples, as `at` does."""
        held = [packets for packets in raw.packets if packets]
        first_ns = min((packets[0].start_ns for packets in held), default=raw.start_ns)
        last_ns = max((end_ns(packets[-1]) for packets in held), default=raw.end_ns)
        headers = [_prevailing_header(packets) for packets in raw.packets]
        return self.at(raw.channel_set, (first_ns + last_ns) // 2, headers)

    def at(
        self, channel_set: ChannelSet, time_ns: int, headers: Sequence[ChannelHeader | None] = ()
    ) -> tuple[ChannelCalibration, ...]:
        """Return each channel's calibration. Raises InputError where no sound one can be had.

        Args:
            channel_set: The sensor.
            time_ns: Selects the StationXML's epochs.
            headers: What the files say of each channel, if anything.
        """
        codes, xml = channel_set.channels, self.stationxml
        headers = headers or [None] * len(codes)
        said = [header or _NO_HEADER for header in headers]
        epochs = [xml.at(channel_set.recorded_as, c, time_ns) if xml else Epoch() for c in codes]
        notes = self._epoch_notes(codes, epochs)
        directions = self._directions(channel_set, said, epochs, notes.append)
        gains = self._gains(channel_set, said, epochs, notes.append)
        signs = [1.0] * len(codes)
        for row in {ROWS[component] for component in self._settings.reversed}:
            if row < len(codes):
                signs[row] = -1.0
        if directions[0].dip_deg == 90 and all(d.dip_deg == 0 for d in directions[1:]):
            if signs[0] < 0:
                notes.append(f"{codes[0]} points down and is `reversed` too, so the two cancel")
            signs[0], directions[0] = -signs[0], directions[0]._replace(dip_deg=-90)
        is_named = self._settings.components is not None
        return tuple(
            replace(
                gains[row],
                azimuth_deg=None if abs(dip_deg or 0) == 90 else azimuth_deg,
                dip_deg=None if dip_deg == _upright_dip_deg(row) else dip_deg,
                direction_source="`components`" if is_named and source == _BY_CODE else source,
                sign=signs[row],
                header=headers[row],
                span_ns=epochs[row].span_ns,
                notes=tuple(notes),
            )
            for row, (azimuth_deg, dip_deg, source) in enumerate(directions)
        )

    def _epoch_notes(self, codes: Sequence[str], epochs: Sequence[Epoch]) -> list[str]:
        """Word each note once, for all the channels that have it."""
        named: dict[str, list[str]] = {}
        for code, epoch in zip(codes, epochs, strict=True):
            for note in epoch.notes:
                named.setdefault(note, []).append(code)
        return [f"{self._settings.stationxml}: {', '.join(c)}: {note}" for note, c in named.items()]

    def _directions(
        self,
        channel_set: ChannelSet,
        headers: Sequence[ChannelHeader],
        epochs: Sequence[Epoch],
        note: _Note,
    ) -> list[_Direction]:
        """Give every channel a dip, and an azimuth where north is known."""
        codes = channel_set.channels
        found = _header_directions(codes, headers, note)
        for row, (code, epoch) in enumerate(zip(codes, epochs, strict=True)):
            stated = _Direction(epoch.azimuth_deg, epoch.dip_deg, "StationXML")
            found[row] = _overruled(code, found[row], stated, note)
        if channel_set.is_oblique and any(direction.dip_deg is None for direction in found):
            lack = f"the dips of {', '.join(codes)} are unknown"
            if self._settings.components is None:
                raise InputError(
                    f"{channel_set.recorded_as}: {lack}; give them in `stationxml`, or name the "
                    "vertical, north and east of an upright sensor in `components`"
                )
            if channel_set.layout.isalpha():
                note(
                    f"{lack}, and `components` takes them for upright; oblique ones need StationXML"
                )
        if channel_set.contradicts_codes and all(d == _Direction() for d in found):
            note(f"`components` takes {', '.join(codes)} for Z, N and E, against their codes")
        found = _completed(codes, found, note)
        if self._settings.azimuth_deg is not None and len(codes) == 3:
            found = _turned(codes, found, self._settings.azimuth_deg, note)
        return _separable(channel_set, found, note)

    def _gains(
        self,
        channel_set: ChannelSet,
        headers: Sequence[ChannelHeader],
        epochs: Sequence[Epoch],
        note: _Note,
    ) -> list[ChannelCalibration]:
        codes = channel_set.channels
        motions = [_motion(code, header) for code, header in zip(codes, headers, strict=True)]
        given = self._stationxml_gains(channel_set, epochs, note) if self.stationxml else None
        if (gain := self._settings.gain) is not None:
            responses = (flat_response(gain, GroundUnit(motion, 1)) for motion in motions)
            given = [ChannelCalibration(response=r, gain_source="`gain`") for r in responses]
        calibs = [header.calib for header in headers]
        listed = _listed(codes, calibs)
        if given is None:
            given = _header_gains(codes, headers, motions)
            if len(set(calibs)) > 1:
                note(f"the components differ in the header's `calib`, which is applied: {listed}")
            elif calibs[0] != 1 and given[0].response is None:
                note(f"the header's gain is applied: the counts are multiplied by {calibs[0]:.4g}")
        elif set(calibs) != {1} or any(ground_unit(header.unit) for header in headers):
            source = given[0].gain_source
            note(f"the header's unit and `calib` are not applied, since {source} is: {listed}")
        kinds = map(kind_of_counts, codes, motions)
        return [replace(one, counted=kind) for one, kind in zip(given, kinds, strict=True)]

    def _stationxml_gains(
        self, channel_set: ChannelSet, epochs: Sequence[Epoch], note: _Note
    ) -> list[ChannelCalibration] | None:
        codes, path = channel_set.channels, self._settings.stationxml
        lacking = [c for c, epoch in zip(codes, epochs, strict=True) if epoch.response is None]
        if not lacking:
            return [
                ChannelCalibration(response=e.response, gain_source="StationXML") for e in epochs
            ]
        units = sorted({repr(epoch.other_unit) for epoch in epochs if epoch.other_unit})
        lack = (
            f"{path} gives no response to ground motion for {channel_set.recorded_as} "
            + " and ".join(lacking)
            + (f" (its input unit is {' or '.join(units)})" if units else "")
        )
        if len(lacking) < len(codes):
            raise InputError(f"{lack}, but one for the others")
        calibs = [1 / epoch.sensitivity for epoch in epochs if epoch.sensitivity]
        if len(calibs) < len(codes) or len(units) > 1:
            note(f"{lack}, so none is removed")
            return None
        note(f"{lack}, so the sensitivities only balance the components, in {codes[0]}'s counts")
        return [ChannelCalibration(calib=c / calibs[0], gain_source="StationXML") for c in calibs]


def why_no_ratio(site_quantity: str, reference_quantity: str) -> str | None:
    """Word a warning if a site and its reference measure unlike things."""
    if site_quantity == reference_quantity:
        return None
    return (
        f"there is no ratio, since it is in {site_quantity} and its reference in "
        f"{reference_quantity}: give both a response, with `stationxml` or `gain`"
    )


def axes_of(azimuths_deg: Sequence[float | None], dips_deg: Sequence[float | None]) -> Floats:
    """Return unit vectors [channel, (up, north, east)]. A dip of None is an upright sensor's."""
    azimuths = np.radians([azimuth_deg or 0 for azimuth_deg in azimuths_deg])
    dips = np.radians([_upright_dip_deg(r) if d is None else d for r, d in enumerate(dips_deg)])
    level = np.cos(dips)
    return np.column_stack([-np.sin(dips), level * np.cos(azimuths), level * np.sin(azimuths)])


def _upright_dip_deg(row: int) -> float:
    return 0.0 if row else -90.0


def _prevailing_header(packets: Sequence[Packet]) -> ChannelHeader | None:
    if not any(packet.header for packet in packets):  # the usual case, at no cost
        return None
    counts: Counter[ChannelHeader | None] = Counter()
    for packet in packets:
        counts[packet.header] += len(packet.samples)
    return max(counts, key=counts.__getitem__)


def _listed(codes: Sequence[str], values: Sequence[float | None], unit: str = "") -> str:
    pairs = zip(codes, values, strict=True)
    return ", ".join(f"{code} {value:.4g}{unit}" for code, value in pairs if value is not None)


def _is_solid(directions: Sequence[_Direction]) -> bool:
    """Tell whether three axes span space. Azimuths that are unknown are taken to be the best."""
    azimuths_deg, dips_deg, _ = zip(*directions, strict=True)
    if len(directions) == 1:
        return abs(dips_deg[0] or 0) >= 90 - _MAX_TILT_DEG or dips_deg[0] is None
    known = [azimuth for azimuth in azimuths_deg[1:] if azimuth is not None]
    filled = azimuths_deg if len(known) == 2 else (azimuths_deg[0], 0, 90)
    return bool(abs(np.linalg.det(axes_of(filled, dips_deg))) >= _MIN_VOLUME)


def _header_directions(
    codes: Sequence[str], headers: Sequence[ChannelHeader], note: _Note
) -> list[_Direction]:
    """Take the headers' angles, except those that cannot be true, as when they were left at 0."""
    found = [_Direction(h.azimuth_deg, h.dip_deg, "the header") for h in headers]
    dips_alone = [direction._replace(azimuth_deg=None) for direction in found]
    if any(abs(d.dip_deg or 0) > 90 for d in found) or not any(map(_is_solid, (found, dips_alone))):
        dips = _listed(codes, [d.dip_deg for d in found], "°")
        note(f"the header's dips are not those of a sensor, and are not applied: {dips}")
        found = [direction._replace(dip_deg=None) for direction in found]
    if not _is_solid(found):
        azimuths = _listed(codes[1:], [d.azimuth_deg for d in found[1:]], "°")
        note(f"the header's azimuths are not at right angles, and are not applied: {azimuths}")
        found = [direction._replace(azimuth_deg=None) for direction in found]
    return [d if d[:2] != (None, None) else _Direction() for d in found]


def _overruled(code: str, old: _Direction, new: _Direction, note: _Note) -> _Direction:
    """Replace the angles that `new` gives, and note those of `old` that it contradicts."""
    if new[:2] == (None, None):
        return old
    dip_deg = old.dip_deg if new.dip_deg is None else new.dip_deg
    angles = [("dip", old.dip_deg, new.dip_deg)]
    if abs(dip_deg or 0) != 90:
        angles.append(("azimuth", old.azimuth_deg, new.azimuth_deg))
    for name, before, after in angles:
        if old.source == _BY_CODE or before is None or after is None:
            continue
        if abs((after - before + 180) % 360 - 180) > _SAME_DEG:
            note(
                f"{code} has the {name} {after:g}° by {new.source}, which is used, "
                f"and {before:g}° by {old.source}"
            )
    azimuth_deg = old.azimuth_deg if new.azimuth_deg is None else new.azimuth_deg
    return _Direction(azimuth_deg, dip_deg, new.source)


def _completed(codes: Sequence[str], found: list[_Direction], note: _Note) -> list[_Direction]:
    """Fill in what was not stated, from the channels' order and codes."""
    found = [
        direction._replace(dip_deg=_upright_dip_deg(row))
        if direction.dip_deg is None
        else direction
        for row, direction in enumerate(found)
    ]
    unknown = [row for row in range(1, len(found)) if found[row].azimuth_deg is None]
    if len(unknown) == 2 and {component_of(code) for code in codes[1:]} == {"N", "E"}:
        found[1:] = found[1]._replace(azimuth_deg=0.0), found[2]._replace(azimuth_deg=90.0)
    elif len(unknown) == 1 and found[unknown[0]].dip_deg == 0:
        row, other = unknown[0], 3 - unknown[0]
        azimuth_deg = ((found[other].azimuth_deg or 0) + 90 * (row - other)) % 360
        found[row] = found[row]._replace(azimuth_deg=azimuth_deg, source=f"that of {codes[other]}")
        note(f"only {codes[other]} has an azimuth, so {codes[row]} is taken at {azimuth_deg:g}°")
    return found


def _turned(
    codes: Sequence[str], found: list[_Direction], azimuth_deg: float, note: _Note
) -> list[_Direction]:
    """Point the second channel to the config's azimuth, and the third 90° clockwise from it."""
    turn_deg = azimuth_deg - (found[1].azimuth_deg or 0)
    azimuths_deg = [None if d.azimuth_deg is None else d.azimuth_deg + turn_deg for d in found]
    if all(abs(direction.dip_deg or 0) <= _MAX_TILT_DEG for direction in found[1:]):
        azimuths_deg[1:] = azimuth_deg, azimuth_deg + 90
    if abs(found[0].dip_deg or 0) == 90:
        azimuths_deg[0] = None
    return [
        _overruled(code, old, _Direction(new_deg, None, "`azimuth_deg`"), note)
        for code, old, new_deg in zip(codes, found, azimuths_deg, strict=True)
    ]


def _separable(channel_set: ChannelSet, found: list[_Direction], note: _Note) -> list[_Direction]:
    """Return directions from which up, north and east follow, or raise InputError."""
    codes, station = channel_set.channels, channel_set.recorded_as
    dips = _listed(codes, [direction.dip_deg for direction in found], "°")
    upright = [-90.0 if (found[0].dip_deg or 0) < 0 else 90.0, 0.0, 0.0][: len(found)]
    tilt_deg = max(abs((d.dip_deg or 0) - dip) for d, dip in zip(found, upright, strict=True))
    can_rotate = len(found) == 3 and all(
        d.azimuth_deg is not None or abs(d.dip_deg or 0) == 90 for d in found
    )
    if tilt_deg > _MAX_TILT_DEG and not can_rotate:
        raise InputError(
            f"{station} is not upright (the dips are {dips}), and it takes three channels "
            "with their azimuths to correct that"
        )
    if tilt_deg <= _SAME_DEG or not can_rotate:
        if tilt_deg > _SAME_DEG:
            note(f"the dips ({dips}) are not applied, which takes three channels with azimuths")
        found = [d._replace(dip_deg=dip) for d, dip in zip(found, upright, strict=True)]
    if _is_solid(found):
        return found
    if tilt_deg > _MAX_TILT_DEG:
        azimuths = _listed(codes, [direction.azimuth_deg for direction in found], "°")
        raise InputError(
            f"the axes of {station} lie nearly in one plane, by {found[0].source}: "
            f"their dips are {dips}, and their azimuths {azimuths}"
        )
    raise InputError(
        f"the horizontals of {station} are given as {found[1].azimuth_deg:g}° and "
        f"{found[2].azimuth_deg:g}°, which is nowhere near a right angle"
    )


def _motion(code: str, header: ChannelHeader) -> Motion:
    if unit := ground_unit(header.unit) if header.unit else None:
        return unit.motion
    is_acceleration = any(map(is_accelerometer, (code, header.label or "")))
    return header.motion or ("acceleration" if is_acceleration else "velocity")


def _header_gains(
    codes: Sequence[str], headers: Sequence[ChannelHeader], motions: Sequence[Motion]
) -> list[ChannelCalibration]:
    """Take `calib`, which gives a response where its unit is one of ground motion."""
    units = [ground_unit(header.unit) if header.unit else None for header in headers]
    if all(units):
        return [
            ChannelCalibration(response=flat_response(1 / h.calib, unit), gain_source="the header")
            for h, unit in zip(headers, units, strict=True)
            if unit
        ]
    present = [row for row, header in enumerate(headers) if header is not _NO_HEADER]
    present = present or list(range(len(codes)))  # a channel with no samples has no header
    if len({(motions[row], units[row]) for row in present}) > 1:
        kinds = (f"{codes[row]} {headers[row].unit or motions[row]}" for row in present)
        raise InputError(f"the components are not in one unit: {', '.join(kinds)}")
    return [
        ChannelCalibration(calib=h.calib, gain_source=None if h.calib == 1 else "the header")
        for h in headers
    ]
