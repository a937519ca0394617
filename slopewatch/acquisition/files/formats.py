"""Detect a file's format from its content, unpack archives, and call the reader that fits."""

import bz2
import gzip
import lzma
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path, PurePosixPath
from typing import IO, Any

from slopewatch.acquisition.faults import OnFault
from slopewatch.acquisition.files.columns import is_shark, read_columns
from slopewatch.acquisition.files.miniseed_file import join_records, read_blocks
from slopewatch.acquisition.files.obspy_formats import read_with_obspy
from slopewatch.acquisition.files.record_table import RecordTable
from slopewatch.acquisition.files.saf import is_saf, read_saf
from slopewatch.acquisition.files.text_table import numbered_lines
from slopewatch.acquisition.files.tromino import is_tromino, read_tromino
from slopewatch.acquisition.miniseed import RECORD_START, record_length
from slopewatch.acquisition.tables.text import unicode_encoding
from slopewatch.model.errors import InputError
from slopewatch.model.records import Packet

MAX_UNPACKED_BYTES = 2 << 30  # keeps a small archive from filling the disk
_MAX_NESTING = 2  # a tar inside a gzip
_BEGINNING_BYTES = 1 << 14  # enough to find a valid miniSEED record behind damaged ones
_COMPRESSIONS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b\x08": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}
_PICKLE_MARK_BYTES = 100  # where ObsPy looks for its own name
_ZIP = b"PK\x03\x04"
_UNPACKING_ERRORS = (
    zipfile.BadZipFile,
    tarfile.TarError,
    lzma.LZMAError,
    zlib.error,
    EOFError,
    OSError,
    RuntimeError,  # a password, or an unknown method
    UnicodeError,
)


def read_beginning(path: Path) -> bytes:
    """Read enough of a file to detect its format."""
    if path.exists() and not path.is_file():
        raise InputError("this is not a regular file")
    with path.open("rb") as file:
        beginning = file.read(_BEGINNING_BYTES)
    if not beginning:
        raise InputError("the file is empty")
    return beginning


def is_miniseed(beginning: bytes) -> bool:
    """Detect miniSEED, even behind damaged records. Full SEED volumes are left to ObsPy."""
    if RECORD_START.match(beginning) and record_length(beginning) is not None:
        return True
    if _is_archive(beginning) or _is_seed_volume(beginning):
        return False
    return bool(RecordTable.scan(beginning).rows.size)


def read_file(
    path: Path, on_fault: OnFault, sample_rate_hz: float | None = None, nesting: int = 0
) -> list[Packet]:
    """Read all the waveforms in a file. Raises InputError or OSError.

    Args:
        path: The file. One that holds only logs gives no packets.
        on_fault: Is told of each part that is left out.
        sample_rate_hz: Serves for columns of text that give none.
        nesting: How many archives the file was unpacked from.
    """
    beginning = read_beginning(path)
    if is_miniseed(beginning):
        with path.open("rb") as file:
            blocks = read_blocks(file, on_fault)
            joined = [p for b in blocks for p in join_records(b.content, b.table, on_fault)]
        if not joined or any(packet.channel for packet in joined):
            return joined
        # With no codes, only their order in the file tells the channels apart. ObsPy keeps it.
        return read_with_obspy(path, beginning, on_fault) or joined
    if _is_archive(beginning):
        return _read_archive(path, beginning, on_fault, sample_rate_hz, nesting)
    if b"obspy.core.stream" in beginning[:_PICKLE_MARK_BYTES]:
        raise InputError("this is a Python pickle, which could run any code; save it as miniSEED")
    # Keywords and numbers are ASCII, so Latin-1 serves for every one-byte code page.
    encoding = unicode_encoding(beginning) or "latin-1"
    opening = beginning[:4096].decode(encoding, errors="replace").replace("\r", "\n")
    for recognises, read in ((is_saf, read_saf), (is_tromino, read_tromino)):
        if recognises(opening):
            with path.open(encoding=encoding, errors="replace") as text:
                return read(numbered_lines(text), on_fault)
    if _is_seed_volume(beginning):
        on_fault(
            "the responses and azimuths in a SEED volume are not read; give them as StationXML"
        )
    packets = None if is_shark(opening) else read_with_obspy(path, beginning, on_fault)
    if packets is None and "\0" not in opening:
        with path.open(encoding=encoding, errors="replace") as text:
            packets = read_columns(numbered_lines(text), on_fault, path.name, sample_rate_hz)
    if packets is None:
        raise InputError(
            "this is not miniSEED, SAF, a Tromino export, columns of numbers "
            "or a format that ObsPy reads"
        )
    return packets


def describe_error(error: InputError | OSError) -> str:
    """Return an error's cause, without the path that an OSError adds."""
    return getattr(error, "strerror", None) or str(error)


def _is_seed_volume(beginning: bytes) -> bool:
    return beginning[:6].isdigit() and beginning[6:7] == b"V"


def _is_archive(beginning: bytes) -> bool:
    return beginning.startswith((_ZIP, *_COMPRESSIONS)) or beginning[257:262] == b"ustar"


def _read_archive(
    path: Path, beginning: bytes, on_fault: OnFault, sample_rate_hz: float | None, nesting: int
) -> list[Packet]:
    if nesting >= _MAX_NESTING:
        raise InputError(f"archives are nested more than {_MAX_NESTING} deep")
    packets, errors = [], []
    with tempfile.TemporaryDirectory(prefix="slopewatch-") as folder:
        for member in _unpack(path, beginning, Path(folder)):
            try:
                packets += read_file(member, on_fault, sample_rate_hz, nesting + 1)
            except InputError as error:
                errors.append(f"{member.name}: {error}")
    if errors and not packets:
        raise InputError("; ".join(errors[:3]))
    for message in errors:
        on_fault(message)
    return packets


def _unpack(path: Path, beginning: bytes, folder: Path) -> list[Path]:
    """Unpack an archive, flat. Members keep their names, which may give the component."""
    unpacked: list[Path] = []
    room = MAX_UNPACKED_BYTES
    try:
        for name, member in _members(path, beginning):
            base_name = PurePosixPath(name).name
            if not base_name or base_name.startswith("."):
                continue
            unpacked.append(folder / str(len(unpacked)) / base_name)
            unpacked[-1].parent.mkdir()
            with unpacked[-1].open("wb") as copy:
                while chunk := member.read(1 << 20):
                    room -= copy.write(chunk)
                    if room < 0:
                        raise InputError(f"it unpacks to more than {MAX_UNPACKED_BYTES} bytes")
    except _UNPACKING_ERRORS as error:
        raise InputError(f"it cannot be unpacked: {error}") from None
    if not unpacked:
        raise InputError("the archive holds no files")
    return unpacked


def _members(path: Path, beginning: bytes) -> Iterator[tuple[str, IO[bytes]]]:
    for magic, open_compressed in _COMPRESSIONS.items():
        if beginning.startswith(magic):
            with open_compressed(path) as member:
                yield path.stem, member
            return
    if beginning.startswith(_ZIP):
        with zipfile.ZipFile(path) as zipped:
            for entry in zipped.infolist():
                if not entry.is_dir():
                    with zipped.open(entry) as member:
                        yield entry.filename, member
        return
    with tarfile.open(path, "r:") as tar:
        for item in tar:
            if item.isfile() and (content := tar.extractfile(item)):
                yield item.name, content
