"""Read a station's directions and responses from StationXML, epoch by epoch."""

import copy
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from slopewatch.acquisition.buffer.channel_sets import is_component
from slopewatch.acquisition.buffer.units import GroundUnit, derivatives_of_velocity, ground_unit
from slopewatch.acquisition.packets import station_name
from slopewatch.model.arrays import Complexes
from slopewatch.model.errors import InputError
from slopewatch.model.times import to_iso

# up to the Nyquist frequency of the highest rate that is taken
RESPONSE_FREQUENCY_HZ = np.geomspace(0.002, 2500, 1200)
ALWAYS_NS = (-(2**63), 2**63)
_SENSITIVITY_TOLERANCE = 0.05  # as evalresp's own


@dataclass(frozen=True, kw_only=True)
class Epoch:
    """What the StationXML says of one channel for one period."""

    span_ns: tuple[int, int] = ALWAYS_NS
    station_span_ns: tuple[int, int] = ALWAYS_NS  # of the station's epoch that holds it
    azimuth_deg: float | None = None
    dip_deg: float | None = None
    response: Complexes | None = None  # counts per m/s, at RESPONSE_FREQUENCY_HZ
    other_unit: str | None = None  # of a response that is not to ground motion
    sensitivity: float | None = None  # counts per `other_unit`
    notes: tuple[str, ...] = ()

    @property
    def start_ns(self) -> int:
        """When both the channel and its station have begun."""
        return max(self.span_ns[0], self.station_span_ns[0])

    def agrees_with(self, other: "Epoch") -> bool:
        """Tell whether two epochs describe the same instrument, pointing the same way."""
        mine, theirs = ((e.azimuth_deg, e.dip_deg, e.sensitivity) for e in (self, other))
        if self.response is None or other.response is None:
            return mine == theirs and self.response is other.response
        return mine == theirs and np.allclose(self.response, other.response, rtol=1e-3, atol=0)

    def __str__(self) -> str:
        start = "no date" if self.start_ns == ALWAYS_NS[0] else to_iso(self.start_ns)
        end = "with no end" if self.span_ns[1] == ALWAYS_NS[1] else f"to {to_iso(self.span_ns[1])}"
        return f"from {start} {end}"


class StationXml:
    """The epochs of one station's seismic channels, and of those that `components` names."""

    def __init__(self, path: Path, name: str, components: Sequence[str] | None) -> None:
        self.path = path
        self._epochs = _read_epochs(path, name, components)

    def channels_at(self, time_ns: int) -> list[tuple[str, str]]:
        """List the (station, channel) pairs that are described at a time."""
        return [key for key, epochs in self._epochs.items() if _covering(epochs, time_ns)]

    def at(self, station: str, channel: str, time_ns: int) -> Epoch:
        """Return the newest epoch that covers a time, or raise InputError.

        Its `span_ns` reaches as far either way as no other instrument is described.
        """
        epochs = self._epochs_of(station, channel)
        if not (covering := _covering(epochs, time_ns)):
            listed = [f"that channel {epoch}" for epoch in epochs]
            listed = listed or [" ".join(key) for key in self._epochs]
            raise InputError(
                f"{self.path} does not describe {station} {channel} at {to_iso(time_ns)}; "
                f"it has {', '.join(listed[:9])}"
            )
        newest = covering[-1]
        rivals = [e for e in covering if not e.agrees_with(newest)]
        # An old epoch that was never closed comes back when its successor ends.
        rivals += [e for e in epochs if newest.start_ns < e.start_ns < e.span_ns[1] <= time_ns]
        overlaps = (
            f"epochs overlap: the one {newest} is used, and not the one {rival}"
            for rival in rivals
            if not rival.agrees_with(newest)
        )
        notes = (*newest.notes, *overlaps)
        return replace(newest, span_ns=_unchanged_span_ns(epochs, newest, time_ns), notes=notes)

    def _epochs_of(self, station: str, channel: str) -> list[Epoch]:
        """Find a channel. A one-letter code stands for the only one that ends in that letter."""
        found = [
            epochs
            for (name, code), epochs in self._epochs.items()
            if name.upper() == station.upper() and channel.upper() in (code.upper(), code[-1:])
        ]
        return found[0] if len(found) == 1 else []


def flat_response(counts_per_unit: float, unit: GroundUnit) -> Complexes:
    """Return the counts per m/s of a sensor that is flat to the motion of this unit."""
    slope = (2j * np.pi * RESPONSE_FREQUENCY_HZ) ** derivatives_of_velocity(unit.motion)
    return np.asarray(counts_per_unit / unit.size * slope, np.complex128)


def _covering(epochs: list[Epoch], time_ns: int) -> list[Epoch]:
    """List the epochs that hold a time, oldest first. Those of a closed station come last."""
    own = [e for e in epochs if e.span_ns[0] <= time_ns < e.span_ns[1]]
    return [e for e in own if e.station_span_ns[0] <= time_ns < e.station_span_ns[1]] or own


def _unchanged_span_ns(epochs: list[Epoch], used: Epoch, time_ns: int) -> tuple[int, int]:
    def differs(at_ns: int) -> bool:
        covering = _covering(epochs, at_ns)
        return bool(covering) and covering[-1] is not used and not covering[-1].agrees_with(used)

    edges = {edge for e in epochs for edge in (*e.span_ns, *e.station_span_ns)} - {*ALWAYS_NS}
    return (
        max((ns for ns in edges if ns <= time_ns and differs(ns - 1)), default=ALWAYS_NS[0]),
        min((ns for ns in edges if ns > time_ns and differs(ns)), default=ALWAYS_NS[1]),
    )


def _read_epochs(
    path: Path, name: str, components: Sequence[str] | None
) -> dict[tuple[str, str], list[Epoch]]:
    import obspy

    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            inventory = obspy.read_inventory(file, format="STATIONXML")
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None
    except Exception as error:  # ObsPy and lxml raise many kinds
        raise InputError(f"{path}: not StationXML: {error}") from None
    network_code, station_code = name.split(".")[:2]
    named = [code.upper() for code in components or ()]
    epochs: dict[tuple[str, str], list[Epoch]] = {}
    for network in inventory.select(network=network_code, station=station_code):
        for station, channel in [(own, channel) for own in network for channel in own]:
            if channel.code.upper() in named or is_component(channel.code):
                key = station_name(network_code, station_code, channel.location_code), channel.code
                epoch = replace(
                    _response(channel.response, f"{path}: {' '.join(key)}"),
                    span_ns=_span_ns(channel),
                    station_span_ns=_span_ns(station),
                    azimuth_deg=None if channel.azimuth is None else float(channel.azimuth),
                    dip_deg=None if channel.dip is None else float(channel.dip),
                )
                epochs.setdefault(key, []).append(epoch)
    if not epochs:
        others = sorted({f"{n.code}.{station.code}" for n in inventory for station in n})
        raise InputError(
            f"{path} describes no seismic channel of {name}; "
            f"it has the stations {', '.join(others[:9]) or 'of no network'}"
        )
    return {key: sorted(own, key=lambda epoch: epoch.start_ns) for key, own in epochs.items()}


def _span_ns(node: Any) -> tuple[int, int]:
    return (
        ALWAYS_NS[0] if node.start_date is None else node.start_date.ns,
        ALWAYS_NS[1] if node.end_date is None else node.end_date.ns,
    )


def _response(response: Any, what: str) -> Epoch:
    """Evaluate an ObsPy response: its stages where they begin with ground motion, else its gain."""
    stages = response.response_stages if response else []
    stated = response.instrument_sensitivity if response else None
    stated = stated if stated is not None and stated.value else None
    stated_unit = ground_unit(stated.input_units) if stated else None
    first_unit = stages[0].input_units if stages else None
    if stages and (unit := ground_unit(first_unit) if first_unit else stated_unit):
        values = _evaluated(response, unit, what)
        mismatch = _sensitivity_mismatch(values, stated, stated_unit)
        return Epoch(response=values, notes=(*mismatch, *_in_volts(stages[-1].output_units)))
    if stated is None:
        return Epoch(other_unit=first_unit)
    if stated_unit is None:
        return Epoch(other_unit=stated.input_units or "no unit", sensitivity=float(stated.value))
    note = f"the stages begin with {first_unit}, so only the overall sensitivity is used"
    notes = (*([note] if stages else []), *_in_volts(stated.output_units))
    return Epoch(response=flat_response(stated.value, stated_unit), notes=notes)


def _in_volts(output_unit: str | None) -> tuple[str, ...]:
    """Note a response that describes the sensor alone."""
    if not re.fullmatch(r"(?i)m?v(olts?)?", (output_unit or "").strip()):
        return ()
    return (f"the response ends in {output_unit}, so levels are wrong if the samples are counts",)


def _evaluated(response: Any, unit: GroundUnit, what: str) -> Complexes:
    frequency_hz = RESPONSE_FREQUENCY_HZ
    for stage in response.response_stages:
        # A response that is given as a table is held at its ends.
        if listed := [float(row.frequency) for row in getattr(stage, "response_list_elements", ())]:
            frequency_hz = np.clip(frequency_hz, min(listed), max(listed))
    # ObsPy knows few spellings, and scales only some of those, so it is given no unit to convert.
    response = copy.deepcopy(response)
    response.response_stages[0].input_units = "M/S"
    try:
        with warnings.catch_warnings(action="ignore"):
            if response.instrument_sensitivity is None or not response.instrument_sensitivity.value:
                response.instrument_sensitivity = _any_sensitivity(response.response_stages[0])
            response.instrument_sensitivity.input_units = "M/S"
            values = response.get_evalresp_response_for_frequencies(
                frequency_hz, "VEL", hide_sensitivity_mismatch_warning=True
            )
    except Exception as error:  # evalresp's failures come as many kinds
        raise InputError(f"{what}: the response cannot be evaluated: {error}") from None
    if not (np.isfinite(values).all() and values.any()):
        raise InputError(f"{what}: the response is zero or undefined; check its gains and A0")
    return np.asarray(values * flat_response(1, unit), np.complex128)


def _any_sensitivity(stage: Any) -> Any:
    """Make the overall sensitivity that evalresp insists on, and then computes for itself."""
    from obspy.core.inventory import InstrumentSensitivity

    return InstrumentSensitivity(1.0, stage.stage_gain_frequency or 1.0, "M/S", "COUNTS")


def _sensitivity_mismatch(
    values: Complexes, stated: Any, unit: GroundUnit | None
) -> tuple[str, ...]:
    if unit is None or not stated.frequency:
        return ()
    shares = np.abs(values / flat_response(stated.value, unit))
    share = float(np.interp(stated.frequency, RESPONSE_FREQUENCY_HZ, shares))
    if abs(share - 1) <= _SENSITIVITY_TOLERANCE:
        return ()
    return (f"the stages are used, though they give {share:.3g} times the stated sensitivity",)
