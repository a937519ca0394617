"""Put each station's vertical on its own time grid, over the time that the array shares."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from slopewatch.acquisition.buffer.calibration import Calibrations
from slopewatch.acquisition.buffer.channel_sets import (
    ChannelSet,
    RawWindow,
    as_named,
    complete_sets,
    component_of,
    rejection_reason,
)
from slopewatch.acquisition.buffer.orientation import to_window
from slopewatch.acquisition.packets import end_ns, trim_packet
from slopewatch.config.stations import SensorSettings
from slopewatch.model.arrays import Floats, Samples
from slopewatch.model.errors import InputError
from slopewatch.model.records import Packet
from slopewatch.model.times import SECOND_NS, to_iso

logger = logging.getLogger(__name__)

MIN_STATIONS = 3  # two cannot tell a wave's speed from its direction
_MAX_SAMPLES = 20_000_000  # for each station, to bound the memory
_MIN_COVERAGE = 0.5  # one station's gaps are lost to the whole array
_DEAD_SHARE = 0.9  # of the samples, equal to the one before


@dataclass(frozen=True)
class Vertical:
    """One station's vertical component, less its mean."""

    station: str
    start_ns: int  # of its own first sample, so that offsets of less than a sample are kept
    sample_rate_hz: float
    samples: Floats  # NaN in gaps

    @property
    def end_ns(self) -> int:
        """When the sample after the last is due."""
        return self.start_ns + round(self.samples.size / self.sample_rate_hz * SECOND_NS)


def vertical_packets(
    packets: Sequence[Packet], components: Sequence[str] | None = None
) -> tuple[dict[str, list[Packet]], dict[str, str]]:
    """Group the verticals' packets by station, and give the cause for stations with none.

    The first of `components` is the vertical of the stations that have a channel of that code.
    """
    packets = [as_named(packet, components) for packet in packets]
    seen = {(packet.station, packet.channel) for packet in packets}
    verticals = {key for key in seen if component_of(key[1]) == "Z"}
    verticals |= {found.keys[0] for found in complete_sets(seen, False) if not found.is_oblique}
    if components:
        named = {station for station, channel in seen if channel == components[0]}
        verticals = {key for key in verticals if key[0] not in named}
        verticals |= {(station, components[0]) for station in named}
    by_station: dict[str, list[Packet]] = {}
    for packet in sorted(packets, key=lambda packet: (packet.station, packet.start_ns)):
        is_vertical = (packet.station, packet.channel) in verticals
        if is_vertical and rejection_reason(packet, None, [packet.channel]) is None:
            by_station.setdefault(packet.station, []).append(packet)
    for station, own in by_station.items():
        if len(channels := sorted({packet.channel for packet in own})) > 1:
            raise InputError(
                f"{station} has several verticals ({', '.join(channels)}); give the files of one"
            )
    others = sorted({packet.station for packet in packets} - by_station.keys())
    left_out = dict.fromkeys(others, "it has no vertical channel at a usable sample rate")
    require_enough(list(by_station), left_out)
    return by_station, left_out


def require_enough(stations: Sequence[str], left_out: dict[str, str]) -> None:
    """Raise InputError if there are too few stations, and say why others are left out."""
    if len(stations) < MIN_STATIONS:
        causes = "".join(f"; {name} is left out: {cause}" for name, cause in left_out.items())
        raise InputError(
            f"an array needs {MIN_STATIONS} stations or more that recorded together, and "
            f"there are {len(stations)} ({', '.join(stations) or 'none'}){causes}"
        )


def shared_verticals(
    by_station: dict[str, list[Packet]], start_ns: int | None, stop_ns: int | None
) -> tuple[list[Vertical], dict[str, str]]:
    """Align each vertical over the time that most stations recorded, within the given span.

    Returns:
        The usable verticals, and the cause for each station that is dead or mostly missing.
    """
    first_ns = int(np.median([own[0].start_ns for own in by_station.values()]))
    last_ns = int(np.median([max(map(end_ns, own)) for own in by_station.values()]))
    recorded = f"most stations recorded from {to_iso(first_ns)} to {to_iso(last_ns)}"
    first_ns = first_ns if start_ns is None else max(first_ns, start_ns)
    last_ns = last_ns if stop_ns is None else min(last_ns, stop_ns)
    if last_ns - first_ns < SECOND_NS:
        raise InputError(f"no samples to use: {recorded}")
    verticals, left_out = [], {}
    for station, own in by_station.items():
        if (last_ns - first_ns) / SECOND_NS * own[0].sample_rate_hz > _MAX_SAMPLES:
            raise InputError(f"{recorded}, which is too long; choose with --start and --end")
        kept = [part for p in own if len((part := trim_packet(p, first_ns, last_ns)).samples)]
        vertical = _joined(kept, last_ns) if kept else None
        known = vertical.samples[np.isfinite(vertical.samples)] if vertical else np.empty(0)
        share = known.size / own[0].sample_rate_hz * SECOND_NS / (last_ns - first_ns)
        # Aligning has made gaps of a constant, so a dead sensor shows only in the packets.
        if kept and _is_dead(np.concatenate([part.samples for part in kept])):
            left_out[station] = "its vertical is dead"
        elif vertical is None or share < _MIN_COVERAGE:
            left_out[station] = f"it covers {share:.0%} of the time ({recorded})"
        else:
            verticals.append(vertical)
    return verticals, left_out


def _is_dead(samples: Samples) -> bool:
    return int(np.count_nonzero(np.diff(samples) == 0)) > _DEAD_SHARE * len(samples)


def _joined(packets: list[Packet], stop_ns: int) -> Vertical:
    first = packets[0]
    raw = RawWindow(
        station=first.station,
        start_ns=first.start_ns,
        end_ns=max(stop_ns, end_ns(first)),
        channel_set=ChannelSet(first.station, (first.channel,)),
        packets=(tuple(packets),),
    )
    calibration = Calibrations(first.station, SensorSettings()).of(raw)
    window = to_window(raw, calibration)
    for note in (*calibration[0].notes, *window.left_out):
        logger.warning("%s: %s", first.station, note)
    samples = window.samples[0]
    known = samples[np.isfinite(samples)]
    centred = (samples - (known.mean() if known.size else 0)).astype(np.float32)
    return Vertical(first.station, first.start_ns, window.sample_rate_hz, centred)
