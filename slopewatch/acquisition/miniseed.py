"""Decode miniSEED 2 and 3 records into packets.

This is the only module that uses pymseed's internals. It calls libmseed through the C bindings,
which cost a third as much for each record as pymseed's classes.
"""

import re
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from pymseed import get_error_messages, sourceid2nslc
from pymseed.clib import clibmseed, ffi
from pymseed.logging import begin_operation

from slopewatch.acquisition.packets import check_timing, station_name
from slopewatch.model.arrays import Samples
from slopewatch.model.errors import InputError
from slopewatch.model.records import Packet

# How a record of either version begins.
RECORD_START = re.compile(rb"[0-9 \0]{6}[DRQM][ \0]|MS\x03")
RECORD_START_BYTES = 8
MAX_RECORD_BYTES: int = clibmseed.MAXRECLEN
_SAMPLE_TYPES = {b"i": "i4", b"f": "f4", b"d": "f8"}
_TEXT_ENCODING = 0
_MAX_SAMPLES_PER_BYTE = 2  # Steim-2 packs seven into four bytes
_PARSE_FLAGS = clibmseed.MSF_VALIDATECRC | clibmseed.MSF_ATENDOFFILE


class Header(NamedTuple):
    """What a record's header says, with the record's length in bytes."""

    length: int
    station: str
    channel: str
    start_ns: int
    sample_rate_hz: float
    samples: int  # 0 in a record that holds no waveform


def decode_record(payload: bytes) -> Packet | None:
    """Decode one record. Return None for a log, and raise InputError if it is corrupt."""
    handle = ffi.new("MS3Record **")
    try:
        header = _parse(payload, handle)
        if not header.samples:
            return None
        record = handle[0]
        decoded = clibmseed.msr3_unpack_data(record, 0)
        # libmseed only warns when the last sample differs from the one stored to check it.
        messages = get_error_messages()
        if decoded != header.samples or any("integrity" in text for text in messages):
            raise _corrupt(messages, "its samples cannot be decoded")
        samples = _copy_samples(record)
    finally:
        clibmseed.msr3_free(handle)
    return Packet(header.station, header.channel, header.start_ns, header.sample_rate_hz, samples)


def read_header(payload: bytes | memoryview) -> Header:
    """Parse the header of the first record in `payload`, which must hold all of that record."""
    handle = ffi.new("MS3Record **")
    try:
        return _parse(payload, handle)
    finally:
        clibmseed.msr3_free(handle)


def record_length(beginning: bytes | memoryview) -> int | None:
    """Return a record's declared length: 0 if more bytes are needed, None if it is no record."""
    begin_operation()
    length = clibmseed.ms3_detect(ffi.from_buffer(beginning), len(beginning), ffi.new("uint8_t *"))
    return int(length) if 0 <= length <= MAX_RECORD_BYTES else None


def decode_contiguous(payload: bytes | memoryview) -> Samples | None:
    """Decode contiguous records of one channel in one call to libmseed.

    Return None if libmseed reports anything. `decode_record` then finds the record at fault.
    """
    begin_operation()
    handle = ffi.new("MS3TraceList **")
    flags = _PARSE_FLAGS | clibmseed.MSF_UNPACKDATA
    try:
        status = clibmseed.mstl3_readbuffer(
            handle, ffi.from_buffer(payload), len(payload), 0, flags, ffi.NULL, 0
        )
        if status <= 0 or get_error_messages() or handle[0].numtraceids != 1:
            return None
        trace = handle[0].traces.next[0]
        if trace.numsegments != 1 or trace.first.sampletype not in _SAMPLE_TYPES:
            return None
        return _copy_samples(trace.first)
    finally:
        clibmseed.mstl3_free(handle, 0)


def _parse(payload: bytes | memoryview, handle: Any) -> Header:
    begin_operation()
    status = clibmseed.msr3_parse(ffi.from_buffer(payload), len(payload), handle, _PARSE_FLAGS, 0)
    if status > 0:
        raise _corrupt([], f"it is cut short after {len(payload)} bytes")
    if status < 0:
        raise _corrupt(get_error_messages(), ffi.string(clibmseed.ms_errorstr(status)).decode())
    record = handle[0]
    station, channel = _names(ffi.string(record.sid))
    rate_hz = clibmseed.msr3_sampratehz(record)
    count = 0 if rate_hz == 0 or record.encoding == _TEXT_ENCODING else record.samplecnt
    if not 0 <= count <= _MAX_SAMPLES_PER_BYTE * record.reclen:
        raise _corrupt([], f"{count} samples do not fit into {record.reclen} bytes")
    if count:
        check_timing(record.starttime, rate_hz, count)
    return Header(record.reclen, station, channel, record.starttime, rate_hz, count)


@lru_cache(maxsize=8192)
def _names(source_id: bytes) -> tuple[str, str]:
    try:
        if not re.fullmatch(rb"[ -~]+", source_id):
            raise ValueError
        network, station, location, channel = sourceid2nslc(source_id.decode())
    except ValueError:
        raise _corrupt([], f"{source_id!r} does not name a station and channel") from None
    if re.fullmatch(r".?_.?_.?", channel):  # libmseed's spelling of a code with blanks in it
        channel = channel.replace("_", "").replace(" ", "")
    return station_name(network, station, location), channel


def _copy_samples(holder: Any) -> Samples:
    sample_type = np.dtype(_SAMPLE_TYPES[holder.sampletype])
    memory = ffi.buffer(holder.datasamples, holder.numsamples * sample_type.itemsize)
    return np.frombuffer(memory, sample_type).copy()


def _corrupt(messages: list[str], otherwise: str) -> InputError:
    cause = re.sub(r"(Error|Warning): |\w+\(\):? ", "", messages[-1]) if messages else otherwise
    return InputError(f"corrupt miniSEED record: {cause}")
