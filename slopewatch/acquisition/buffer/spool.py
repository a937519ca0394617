"""Keep one channel's backlog on disk while it waits for the other channels."""

import os
import tempfile
import weakref
from array import array
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from slopewatch.model.records import ChannelHeader, Packet

_FILE_BYTES = 64 * 2**20  # space is freed a file at a time, so a long backlog takes many


class _File:
    """A temporary file with no name, freed with the last packet in it or with the process."""

    def __init__(self, folder: Path | None) -> None:
        self.descriptor, name = tempfile.mkstemp(dir=folder)
        weakref.finalize(self, os.close, self.descriptor)
        Path(name).unlink()
        self.size = 0

    def append(self, content: bytes) -> int:
        """Write at the end, and return the offset."""
        if os.pwrite(self.descriptor, content, self.size) != len(content):
            raise OSError("the disk is full")
        self.size += len(content)
        return self.size - len(content)


class Spooled:
    """Packets on disk, of one channel, sample rate and sample type."""

    __slots__ = ("_extents", "_file", "_kind", "_starts_ns")

    def __init__(self, file: _File, packet: Packet) -> None:
        self._file = file
        self._kind = _kind_of(packet)
        self._starts_ns = array("q")
        self._extents = array("q")  # an offset and a size for each packet
        self.extend(packet)

    def extend(self, packet: Packet) -> bool:
        """Append a packet. Return False if it is of another kind."""
        if _kind_of(packet) != self._kind:
            return False
        self._extents.extend((self._file.append(packet.samples.tobytes()), packet.samples.nbytes))
        self._starts_ns.append(packet.start_ns)
        return True

    def load(self, starting_at_ns: int | None = None) -> Iterator[Packet]:
        """Read back all packets, or only those that start at this time."""
        station, channel, rate_hz, sample_type, header = self._kind
        for index, start_ns in enumerate(self._starts_ns):
            if starting_at_ns is None or start_ns == starting_at_ns:
                offset, size = self._extents[2 * index : 2 * index + 2]
                samples = np.frombuffer(os.pread(self._file.descriptor, size, offset), sample_type)
                yield Packet(station, channel, start_ns, rate_hz, samples, header)


class Spool:
    """Temporary files in `folder`, shared by all channels."""

    def __init__(self, folder: Path | None = None) -> None:
        self._folder = folder
        self._current: weakref.ref[_File] | None = None

    def store(self, packet: Packet) -> Spooled:
        """Write a packet to disk, as the first of a new group."""
        file = self._current() if self._current else None
        if file is None or file.size > _FILE_BYTES:
            file = _File(self._folder)
            self._current = weakref.ref(file)
        return Spooled(file, packet)


def _kind_of(packet: Packet) -> tuple[str, str, float, np.dtype[np.generic], ChannelHeader | None]:
    return (
        packet.station,
        packet.channel,
        packet.sample_rate_hz,
        packet.samples.dtype,
        packet.header,
    )
