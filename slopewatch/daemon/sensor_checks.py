"""Say which direction and gain will be used for each channel of each station."""

import time
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from slopewatch.acquisition.buffer.calibration import Calibrations, ChannelCalibration
from slopewatch.acquisition.buffer.channel_sets import (
    ChannelSet,
    has_only_verticals,
    is_selected,
    select_channel_set,
    unlike_sensors,
)
from slopewatch.acquisition.buffer.stationxml import RESPONSE_FREQUENCY_HZ
from slopewatch.config.model import Config
from slopewatch.daemon.checks import Check
from slopewatch.model.errors import InputError

_QUOTED_HZ = 5.0  # where a response's gain is given


class _Vertical(NamedTuple):
    """A station's vertical, which stands for its sensor. A lone Z is a code that is not known."""

    code: str
    calibration: ChannelCalibration


def sensor_checks(config: Config, offered: Mapping[str, ChannelSet]) -> Iterator[Check]:
    """Calibrate every station as `run` would now, with a line for each channel and each doubt.

    Args:
        config: The stations.
        offered: The channels that their sources were found to have.
    """
    now_ns = time.time_ns()
    verticals: dict[str, _Vertical] = {}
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
        verticals[name] = _Vertical(channels.channels[0], found[0])
    for name, site in verticals.items():
        reference = config.stations[name].reference
        if reference in verticals and (doubt := _ratio_doubt(site, verticals[reference])):
            yield Check(f"{name} ratio to {reference}", True, f"warning: {doubt}")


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
        return f"no response, so counts of {channel.motion}{factor}"
    logs = np.log(RESPONSE_FREQUENCY_HZ), np.log(np.abs(channel.response) + 1e-300)
    gain = np.exp(np.interp(np.log(_QUOTED_HZ), *logs))
    return f"{gain:.4g} counts per m/s at {_QUOTED_HZ:g} Hz, by {channel.gain_source}"


def _ratio_doubt(site: _Vertical, reference: _Vertical) -> str | None:
    """Say what keeps a site from having a ratio to its reference, or makes it doubtful."""
    here, there = site.calibration, reference.calibration
    advice = "so there is none; give both a response, with `stationxml` or `gain`"
    if here.response is not None and there.response is not None:
        return None
    if here.response is not None or there.response is not None:
        return f"only one of the two has a response, {advice}"
    if here.motion != there.motion and min(len(site.code), len(reference.code)) > 1:
        return f"the site records {here.motion} and the reference {there.motion}, {advice}"
    return unlike_sensors(site.code, reference.code)
