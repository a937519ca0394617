"""Find the files under a list of paths, and read one recording whole."""

import logging
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from slopewatch.acquisition.faults import Faults
from slopewatch.acquisition.files.formats import describe_error, read_file
from slopewatch.acquisition.files.obspy_formats import traces_to_packets
from slopewatch.model.errors import InputError
from slopewatch.model.records import Packet

log = logging.getLogger(__name__)

_NO_WAVEFORMS = "no waveforms, only log or empty records (sample rate 0)"
_MAX_KINDS = 4  # of fault in one message
OnSkip = Callable[[Path, str], None]


class FileFaults:
    """A file's faults by kind, so that neither many of one kind nor the first hides another."""

    def __init__(self) -> None:
        self.kinds: dict[str, Faults] = {}

    def add(self, description: str) -> None:
        """Count a fault."""
        kind = re.sub(r"\d+", "", description)
        if kind not in self.kinds and len(self.kinds) >= _MAX_KINDS:
            kind = next(reversed(self.kinds))
        self.kinds.setdefault(kind, Faults()).add(description)

    def __str__(self) -> str:
        return "; ".join(map(str, self.kinds.values()))


def read_packets(paths: Sequence[Path], sample_rate_hz: float | None = None) -> list[Packet]:
    """Read every waveform in these files and folders.

    A file that was named must be readable. One that was found in a folder, or that holds only
    logs, is skipped with a warning, unless nothing at all can be read. `sample_rate_hz` serves for
    columns of text that give none.
    """
    packets: list[Packet] = []
    skipped: list[str] = []
    for path in walk(paths, lambda path, cause: skipped.append(f"{path}: {cause}")):
        faults = FileFaults()
        try:
            found = read_file(path, faults.add, sample_rate_hz)
            if faults.kinds and not found:
                raise InputError(str(faults))
        except (InputError, OSError) as error:
            if path in paths:
                raise InputError(f"{path}: {describe_error(error)}") from None
            skipped.append(f"{path}: {describe_error(error)}")
            continue
        if faults.kinds:
            log.warning("%s: %s", path, faults)
        if not found:
            skipped.append(f"{path}: {_NO_WAVEFORMS}")
        packets += found
    if not packets:
        raise InputError("; ".join(skipped[:3]) or f"no files in {', '.join(map(str, paths))}")
    for reason in skipped:
        log.warning("skipped %s", reason)
    return packets


def stream_packets(stream: Any) -> list[Packet]:
    """Convert an ObsPy `Stream` to packets, and leave the stream as it is."""
    packets = traces_to_packets(stream, log.warning)
    if not packets:
        raise InputError(
            f"the stream holds {_NO_WAVEFORMS}" if len(stream) else "the stream is empty"
        )
    return packets


def walk(paths: Sequence[Path], on_skip: OnSkip) -> Iterator[Path]:
    """Yield each file once, in name order, following links and skipping hidden names.

    `on_skip` is told of each folder that cannot be listed, and of each broken link.
    """
    for path in paths:
        if not path.exists():
            raise InputError(f"{path}: no such file or folder")
    seen: set[Path] = set()
    for path in paths:
        yield from _visit(path, seen, on_skip)


def _visit(path: Path, seen: set[Path], on_skip: OnSkip) -> Iterator[Path]:
    """Walk one path. `seen` holds only folders, links and named files, to stay small."""
    real = path.resolve()
    if real in seen:
        return
    if not path.is_dir():
        if real.parent not in seen or real.name.startswith("."):
            seen.add(real)
            yield path
        return
    seen.add(real)
    try:
        names = sorted(child.name for child in path.iterdir() if not child.name.startswith("."))
    except OSError as error:
        on_skip(path, error.strerror or str(error))
        return
    for name in names:
        child = path / name
        if not child.exists():
            on_skip(child, "the link leads nowhere")
        elif child.is_symlink() or child.is_dir():
            yield from _visit(child, seen, on_skip)
        elif real / name not in seen:
            yield child
