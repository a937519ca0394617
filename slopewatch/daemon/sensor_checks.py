"""Say which direction and gain will be used for each channel of each station."""

import time
from collections.abc import Iterator, Mapping

import numpy as np

from slopewatch.acquisition.buffer.calibration import Calibrations, ChannelCalibration, why_no_ratio
from slopewatch.acquisition.buffer.channel_sets import (
    ChannelSet,
    has_only_verticals,
    is_selected,
    select_channel_set,
)
from slopewatch.acquisition.buffer.stationxml import RESPONSE_FREQUENCY_HZ
from slopewatch.config.model import Config
from slopewatch.daemon.checks import Check
from slopewatch.model.errors import InputError

_QUOTED_HZ = 5.0  # where a response's gain is given


def sensor_checks(config: Config, offered: Mapping[str, ChannelSet]) -> Iterator[Check]:
    """Calibrate every station as `run` would now, with a line for each channel and each doubt.

    Args:
        config: The stations.
        offered: The channels that their sources were found to have.
    """
    now_ns = time.time_ns()
    quantities: dict[str, str] = {}
    guessed = set()  # stations in counts, whose codes are not known
    for name, station in config.stations.items():
        try:
            calibrations = Calibrations(name, station)
        except InputError:
            continue  # the check of its StationXML has said why
        try:
            known = offered.get(name) or _configured_set(config, name, calibrations, now_ns)
            if known is None and calibrations.stationxml is not None:
                yield Check(
                    f"{name} sensor",
                    True,
                    "not shown: the StationXML has none for today, or several",
                )
                continue
            channels = known or _usual_set(name, station.channels)
            found = calibrations.at(channels, now_ns)
        except InputError as error:
            yield Check(f"{name} sensor", False, str(error))
            continue
        caveat = "" if known else " (if that is its code)"
        for row, (code, own) in enumerate(zip(channels.channels, found, strict=True)):
            yield Check(f"{name} {code}", True, f"{_direction(own, row)}; {_gain(own)}{caveat}")
        yield from (Check(f"{name} sensor", True, f"warning: {note}") for note in found[0].notes)
        quantities[name] = found[0].quantity
        if not (known or station.channels) and found[0].response is None:
            guessed.add(name)
    for name, here in quantities.items():
        reference = config.stations[name].reference
        there = quantities.get(reference or name, here)
        is_sure = "m/s" in (here, there) or not guessed & {name, reference}
        if is_sure and (cause := why_no_ratio(here, there)):
            yield Check(f"{name} reference", True, f"warning: {cause}")


def _configured_set(
    config: Config, name: str, calibrations: Calibrations, now_ns: int
) -> ChannelSet | None:
    """Find the channels from `components` or the StationXML, where no source has listed them."""
    station = config.stations[name]
    if calibrations.stationxml is None:
        return ChannelSet(name, station.components) if station.components else None
    described = [
        (recorded_as, code)
        for recorded_as, code in calibrations.stationxml.channels_at(now_ns)
        if config.station_for(recorded_as) == name
        and is_selected(code, station.channels, station.components)
    ]
    lone = has_only_verticals(described) and not station.components
    try:
        return select_channel_set(
            name, described, vertical_only=lone, components=station.components
        )
    except InputError:  # only the data can show which of several sensors is recorded
        return None


def _usual_set(name: str, pattern: str | None) -> ChannelSet:
    return ChannelSet(name, tuple((pattern or "?")[:-1] + letter for letter in "ZNE"))


def _direction(channel: ChannelCalibration, row: int) -> str:
    if channel.azimuth_deg is None and row and channel.dip_deg is None:
        words = "horizontal, with no azimuth, so there are no strikes until `azimuth_deg` is given"
    else:
        angles = {"azimuth": channel.azimuth_deg, "dip": channel.dip_deg}
        known = [f"{name} {value:g}°" for name, value in angles.items() if value is not None]
        words = f"{', '.join(known) or 'vertical'}, by {channel.direction_source}"
    return words + (", inverted" if channel.sign < 0 else "")


def _gain(channel: ChannelCalibration) -> str:
    if channel.response is None:
        factor = f" × {channel.calib:.4g}, by {channel.gain_source}" if channel.gain_source else ""
        return f"no response, so {channel.counted}{factor}"
    logs = np.log(RESPONSE_FREQUENCY_HZ), np.log(np.abs(channel.response) + 1e-300)
    gain = np.exp(np.interp(np.log(_QUOTED_HZ), *logs))
    return f"{gain:.4g} counts per m/s at {_QUOTED_HZ:g} Hz, by {channel.gain_source}"
