"""Read the SESAME ASCII format (SAF)."""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from slopewatch.acquisition.faults import OnFault
from slopewatch.acquisition.files.labels import labelled_packets
from slopewatch.acquisition.files.text_table import (
    MAX_HEADER_LINES,
    Line,
    header_number,
    header_time_ns,
    read_samples,
)
from slopewatch.acquisition.packets import check_timing, station_name
from slopewatch.model.errors import InputError
from slopewatch.model.records import ChannelHeader, Motion, Packet

_SENSOR_TYPES: dict[str, Motion] = {"acc": "acceleration", "dis": "displacement"}


def is_saf(beginning: str) -> bool:
    """Detect SAF from a file's first lines."""
    return bool(re.search(r"(?im)^\W*SESAME\s+ASCII\s+data\s+format", beginning))


def read_saf(lines: Iterator[Line], on_fault: OnFault) -> list[Packet]:
    """Read the vertical and the horizontals, as CH0_ID to CH2_ID name them."""
    header = _read_header(lines)
    for key in ("SAMP_FREQ", "START_TIME"):
        if key not in header:
            raise InputError(f"the SAF header has no {key}")
    rate_hz = header_number("SAMP_FREQ", header["SAMP_FREQ"])
    if (start_ns := header_time_ns(header["START_TIME"])) is None:
        raise InputError(
            f"START_TIME is {header['START_TIME'][:40]!r}; write it like 2026 01 31 12 00 00.000"
        )
    north_deg = header_number("NORTH_ROT", header["NORTH_ROT"]) if "NORTH_ROT" in header else None
    check_timing(start_ns, rate_hz, 0)
    samples = read_samples(lines, 3, range(3), on_fault)
    count = samples.shape[1]
    check_timing(start_ns, rate_hz, count)
    if "NDAT" in header and (declared := header_number("NDAT", header["NDAT"])) != count:
        on_fault(f"NDAT is {declared:.0f}, but there are {count} rows of samples")
    motion = _SENSOR_TYPES.get(header.get("SENSOR_TYPE", "")[:3].lower())
    shared = ChannelHeader(unit=header.get("UNITS"), motion=motion)
    station = station_name("", header.get("STA_CODE", ""))
    like = Packet(station, "", start_ns, rate_hz, samples[0], shared)
    labels = [header.get(f"CH{column}_ID", "") for column in range(3)]
    packets = labelled_packets(like, samples, labels, on_fault, north_deg)
    if north_deg and not np.shares_memory(packets[1].samples, samples[1]):
        on_fault("NORTH_ROT is taken as the azimuth of the channel labelled N, which is not CH1")
    return packets


def _read_header(lines: Iterator[Line]) -> dict[str, str]:
    header: dict[str, str] = {}
    for _, line in islice(lines, MAX_HEADER_LINES):
        if re.match(r"\s*####\s*(-|$)", line):
            return header
        key, _, value = line.partition("#")[0].partition("=")
        if value.strip():
            header[key.strip().upper()] = value.strip()
    raise InputError("the SAF header does not end in a line that starts with ####-")
