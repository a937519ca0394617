"""Reduce a station's newest packets to seismograms: the range of the samples in each column."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from slopewatch.acquisition.packets import end_ns, trim_packet
from slopewatch.daemon.recent import RECENT_S
from slopewatch.model.arrays import Floats
from slopewatch.model.records import Packet
from slopewatch.model.times import MILLISECOND_NS, SECOND_NS

_COLUMNS = 600  # about a plot's width in pixels
_COLUMN_NS = RECENT_S * SECOND_NS // _COLUMNS
_LEVELS = 100  # either side of zero; finer than a pixel, and short to send


def seismograms(channels: Sequence[Sequence[Packet]]) -> dict[str, Any]:
    """Return the last `RECENT_S` of each channel, on one time axis that ends with the newest.

    A channel has its mean removed, and `lows` and `highs` in hundredths of its own `peak`.
    They are NaN in a gap.
    """
    if not channels:
        return {"channels": []}
    stop_ns = -(-max(end_ns(packets[-1]) for packets in channels) // _COLUMN_NS) * _COLUMN_NS
    start_ns = stop_ns - _COLUMNS * _COLUMN_NS
    has_locations = len({packets[0].station for packets in channels}) > 1
    drawn = []
    for packets in sorted(channels, key=lambda packets: _order(packets[0])):
        last = packets[-1]
        drawn.append(
            {
                "name": f"{last.station} {last.channel}" if has_locations else last.channel,
                "sample_rate_hz": last.sample_rate_hz,
                "last_ms": end_ns(last) // MILLISECOND_NS,
                **_envelope([trim_packet(p, start_ns, stop_ns) for p in packets], start_ns),
            }
        )
    return {
        "start_ms": start_ns // MILLISECOND_NS,
        "end_ms": stop_ns // MILLISECOND_NS,
        "channels": drawn,
    }


def _order(packet: Packet) -> tuple[str, str, int, str]:
    """Sort a sensor's channels as Z, N, E."""
    return packet.station, packet.channel[:-1], -"E2N1Z".find(packet.channel[-1:]), packet.channel


def _envelope(packets: Sequence[Packet], start_ns: int) -> dict[str, Any]:
    values = np.concatenate([packet.samples for packet in packets], dtype=float)
    offsets_ns = np.concatenate([_offsets_ns(packet, start_ns) for packet in packets])
    is_known = np.isfinite(values)
    if not is_known.any():
        return {"mean": None, "peak": None, "lows": [], "highs": []}
    values, columns = values[is_known], (offsets_ns[is_known] // _COLUMN_NS).astype(int)
    mean = float(values.mean()) if np.ptp(values) else float(values[0])
    peak = float(np.abs(values - mean).max())
    levels = np.round(_LEVELS * (values - mean) / (peak or 1))
    lows, highs = np.full((2, _COLUMNS), np.nan)
    np.fmin.at(lows, columns.clip(0, _COLUMNS - 1), levels)
    np.fmax.at(highs, columns.clip(0, _COLUMNS - 1), levels)
    return {"mean": mean, "peak": peak, "lows": lows, "highs": highs}


def _offsets_ns(packet: Packet, start_ns: int) -> Floats:
    steps_ns = np.arange(len(packet.samples)) * (SECOND_NS / packet.sample_rate_hz)
    return float(packet.start_ns - start_ns) + steps_ns
