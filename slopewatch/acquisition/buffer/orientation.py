"""Convert recorded channels to ground motion: up, north and east."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from slopewatch.acquisition.buffer.alignment import align
from slopewatch.acquisition.buffer.calibration import ChannelCalibration, axes_of
from slopewatch.acquisition.buffer.channel_sets import RawWindow
from slopewatch.acquisition.buffer.stationxml import RESPONSE_FREQUENCY_HZ
from slopewatch.acquisition.packets import trim_packet
from slopewatch.model.arrays import Complexes, Floats
from slopewatch.model.errors import InputError
from slopewatch.model.records import ChannelHeader, Packet, Response, Window

_GAIN_BIN = int(np.searchsorted(RESPONSE_FREQUENCY_HZ, 2.0))  # inside the band at every rate


def to_window(raw: RawWindow, calibration: Sequence[ChannelCalibration]) -> Window:
    """Align a raw window, remove polarities and gains, and rotate it to Z, N and E.

    Args:
        raw: The packets.
        calibration: One for each channel of the set. Without responses the result is in counts,
            and without azimuths it is not oriented.
    """
    raw, left_out = _of_one_instrument(raw, calibration)
    aligned = align(raw)
    samples = aligned.samples
    samples[: len(calibration)] *= np.array([[c.sign * c.calib] for c in calibration])
    responses = [channel.response for channel in calibration if channel.response is not None]
    shape = None
    if len(responses) == len(calibration):
        responses *= 3 // len(responses)  # a lone vertical's fills the rows that hold no samples
        in_band = 0.51 * aligned.sample_rate_hz >= RESPONSE_FREQUENCY_HZ
        gains = np.abs(responses)[:, [_GAIN_BIN]]
        samples /= gains
        shape = np.array(responses)[:, in_band] / gains
    azimuths_deg = [channel.azimuth_deg for channel in calibration]
    dips_deg = [channel.dip_deg for channel in calibration]
    is_upright = set(dips_deg) == {None}
    is_oriented = not is_upright or (len(calibration) == 3 and None not in azimuths_deg[1:])
    if not is_upright or (is_oriented and azimuths_deg[1:] != [0, 90]):
        first = 1 if is_upright else 0  # an upright vertical is spared the horizontals' gaps
        for row in range(first + 1, 3):
            if shape is not None and not np.allclose(shape[first], shape[row], rtol=1e-3):
                # Mixing channels is sound only once they have one response.
                transfer = shape[first] / shape[row]
                samples[row] = _apply_transfer(samples[row], transfer, aligned.sample_rate_hz)
                shape[row] = shape[first]
        axes = axes_of(azimuths_deg, dips_deg)[first:, first:]
        samples[first:] = np.einsum("ij,jk->ik", np.linalg.inv(axes), samples[first:])
    response = None
    if shape is not None and not np.allclose(shape, 1):
        response = Response(frequency_hz=RESPONSE_FREQUENCY_HZ[: shape.shape[1]], shape=shape)
    return Window(
        station=raw.station,
        start_ns=raw.start_ns,
        end_ns=raw.end_ns,
        sample_rate_hz=aligned.sample_rate_hz,
        samples=samples,
        recorded=aligned.recorded,
        channels=raw.channel_set.channels,
        units="counts" if shape is None else "m/s",
        response=response,
        oriented=is_oriented,
        timing_faults=aligned.timing_faults,
        counted=calibration[0].counted,
        stuck_channels=aligned.stuck_channels,
        is_all_invented=aligned.is_all_invented,
        left_out=(*left_out, *aligned.left_out),
    )


def _of_one_instrument(
    raw: RawWindow, calibration: Sequence[ChannelCalibration]
) -> tuple[RawWindow, list[str]]:
    """Leave out what was recorded before or after a change of the instrument, and say so."""
    kept, changed = [], []
    for code, packets, own in zip(raw.channel_set.channels, raw.packets, calibration, strict=True):
        parts = packets
        if own.span_ns[0] > raw.start_ns or own.span_ns[1] < raw.end_ns:
            span_ns = max(own.span_ns[0], raw.start_ns), min(own.span_ns[1], raw.end_ns)
            parts = tuple(trim_packet(packet, *span_ns) for packet in parts)
        if own.header is not None or any(packet.header for packet in parts):
            parts = tuple(filter(None, (_rescaled(packet, own.header) for packet in parts)))
        if parts is not packets and _count(parts) < _count(packets):
            changed.append(code)
        kept.append(parts)
    cause = f"the direction or response of {', '.join(changed)} changes, and only one part is used"
    if changed and not any(map(_count, kept)):
        raise InputError(f"{raw.station}: {cause}, which holds no samples")
    return replace(raw, packets=tuple(kept)), [cause] if changed else []


def _count(packets: Sequence[Packet]) -> int:
    return sum(len(packet.samples) for packet in packets)


def _rescaled(packet: Packet, header: ChannelHeader | None) -> Packet | None:
    """Bring a packet to another header's `calib`. Return None if they differ in more than that."""
    own, wanted = (one or ChannelHeader() for one in (packet.header, header))
    if replace(own, calib=wanted.calib, label=wanted.label) != wanted:
        return None
    if own.calib == wanted.calib:
        return packet
    return replace(packet, samples=packet.samples.astype(np.float64) * (own.calib / wanted.calib))


def _apply_transfer(samples: Floats, transfer: Complexes, sample_rate_hz: float) -> Floats:
    is_known = np.isfinite(samples)
    if not is_known.any():
        return samples
    centred = np.where(is_known, samples - samples[is_known].mean(), 0)
    frequency_hz = np.fft.rfftfreq(len(samples), 1 / sample_rate_hz)
    gain = np.interp(frequency_hz, RESPONSE_FREQUENCY_HZ[: len(transfer)], transfer)
    return np.where(is_known, np.fft.irfft(np.fft.rfft(centred) * gain, len(samples)), np.nan)
