"""Read the other formats through ObsPy, and convert its streams to packets."""

import glob
import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from slopewatch.acquisition import gcf
from slopewatch.acquisition.faults import OnFault
from slopewatch.acquisition.files.labels import component_in_name, direction_of
from slopewatch.acquisition.files.sac import is_sac, read_sac, sac_header
from slopewatch.acquisition.packets import channel_code, check_timing, station_name
from slopewatch.model.errors import InputError
from slopewatch.model.records import ChannelHeader, Packet

_WORDS = ("UD", "UP", "VERTICAL", "NS", "NORTH", "EW", "EAST")  # that stand in place of a code
_LETTERS = {"Z": "UD", "V": "UD", "N": "NS", "E": "EW"}
_GCF_BATCH_BYTES = 256 * gcf.BLOCK_BYTES  # one bad block costs the slow decoding of this much
# by dip and azimuth
_DIRECTIONS: dict[tuple[float | None, float | None], str] = {(0, 0): "NS", (0, 90): "EW"}


def read_with_obspy(path: Path, beginning: bytes, on_fault: OnFault) -> list[Packet] | None:
    """Read a file in any format that ObsPy knows, or return None if it knows none that fits.

    Args:
        path: The file.
        beginning: Its first bytes.
        on_fault: Is told of what is assumed.
    """
    import obspy

    with warnings.catch_warnings(action="ignore"):
        try:
            if is_sac(beginning):
                stream = read_sac(path)
            elif gcf.is_gcf_file(path):
                return _read_gcf(path, on_fault)
            else:
                stream = obspy.read(glob.escape(str(path.absolute())), check_compression=False)
        except InputError:
            raise
        except Exception as error:  # its thirty readers raise anything, plain Exception included
            if isinstance(error, TypeError) and "Unknown format" in str(error):
                return None
            cause = " ".join(str(error).split()) or type(error).__name__
            raise InputError(f"ObsPy cannot read it: {cause}") from None
    return traces_to_packets(stream, on_fault, path.name)


def _read_gcf(path: Path, on_fault: OnFault) -> list[Packet]:
    """Read a GCF file in batches, since ObsPy refuses a whole file for one bad block."""
    packets: list[Packet] = []
    with path.open("rb") as file:
        while content := file.read(_GCF_BATCH_BYTES):
            offsets = range(0, len(content), gcf.BLOCK_BYTES)
            blocks = [content[offset : offset + gcf.BLOCK_BYTES] for offset in offsets]
            if (joined := gcf.decode_blocks(blocks)) is not None:
                packets += joined
                continue
            for offset, block in zip(offsets, blocks, strict=True):
                try:
                    packets += filter(None, [gcf.decode_block(block)])
                except InputError as error:
                    on_fault(f"offset {file.tell() - len(content) + offset}: {error}")
    return packets


def traces_to_packets(stream: Any, on_fault: OnFault, file_name: str = "") -> list[Packet]:
    """Convert each waveform trace to a packet, with NaN for masked samples.

    Args:
        stream: An ObsPy `Stream`.
        on_fault: Is told of what is assumed, and of metadata that is not applied.
        file_name: May give the component of a single trace with no channel code.
    """
    traces = [
        trace
        for trace in stream
        if trace.data.size and trace.data.dtype.kind in "iuf" and trace.stats.sampling_rate
    ]
    packets = []
    headers = [_header(trace.stats, on_fault) for trace in traces]
    named = _named(traces, headers, file_name, on_fault)
    for trace, header, (name, label) in zip(traces, headers, named, strict=True):
        stats, samples = trace.stats, trace.data
        rate_hz = float(stats.sampling_rate)
        check_timing(stats.starttime.ns, rate_hz, samples.size)
        if np.ma.is_masked(samples):
            samples = samples.astype(np.float64).filled(np.nan)
        samples = np.asarray(samples, samples.dtype.newbyteorder("="))
        location, channel = stats.location, name
        if kik_net := re.fullmatch(r"(UD|NS|EW)([12])", name):  # borehole and surface
            name, location = kik_net.groups()
        if name.upper() in _WORDS and (direction := direction_of(name)):
            channel, header = channel_code(rate_hz, direction[0]), replace(header, label=label)
        station = station_name(stats.network, stats.station, location)
        kept = None if header == ChannelHeader() else header
        packets.append(Packet(station, channel, stats.starttime.ns, rate_hz, samples, kept))
    if any(trace.stats.get("response") for trace in traces):
        on_fault("the responses that are attached to the traces are not removed")
    return packets


def _header(stats: Any, on_fault: OnFault) -> ChannelHeader:
    """Gather what a trace's format says of its direction and gain."""
    calib = float(stats.calib)
    if not (calib and np.isfinite(calib)):
        on_fault(f"`calib` is {calib:g}, and is taken as unset")
        calib = 1.0
    if "sac" in stats:
        return sac_header(stats.sac, calib)
    if "knet" in stats:
        return ChannelHeader(calib=calib, unit="m/s²")
    if gse := stats.get("gse2"):
        azimuth_deg, inclination_deg = (gse.get(key, -1) for key in ("hang", "vang"))
        # It is in nm for each count at the period `calper`, here brought to 1 s.
        period_s = gse["calper"] if gse.get("calper", 0) > 0 else 1.0
        return ChannelHeader(
            azimuth_deg=None if azimuth_deg < 0 else float(azimuth_deg),
            dip_deg=None if inclination_deg < 0 else inclination_deg - 90.0,
            calib=calib / period_s ** (2 if stats.channel[1:2] == "N" else 1),
        )
    return ChannelHeader(calib=calib)


def _named(
    traces: list[Any], headers: list[ChannelHeader], file_name: str, on_fault: OnFault
) -> list[tuple[str, str]]:
    """Return each trace's code or direction, and the label by which `components` may name it."""
    names = [_name(trace.stats, header) for trace, header in zip(traces, headers, strict=True)]
    if len(traces) == 1 and not names[0]:
        word = component_in_name(file_name) or ""
        names = [_LETTERS.get(word, word)]
    if all(names):
        return [(name, name) for name in names]
    if len(traces) == 3 and not any(names):
        on_fault(
            "the three traces have no channel codes, and are taken as Z, N and E in that order, "
            "unless `components` numbers them"
        )
        return [("UD", "1"), ("NS", "2"), ("EW", "3")]
    raise InputError(
        "a trace has no channel code, so its component is unknown; "
        "set the code, or end the name of each component's file in _Z, _N or _E"
    )


def _name(stats: Any, header: ChannelHeader) -> str:
    if code := re.sub(r"[\s-]", "", stats.channel):
        return code
    if header.dip_deg is not None and abs(header.dip_deg) == 90:
        return "UD"
    direction = _DIRECTIONS.get((header.dip_deg, header.azimuth_deg))
    return direction or str(stats.get("seg2", {}).get("REGISTRATION_DIRECTION", "")).upper()
