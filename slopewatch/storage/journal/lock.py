"""The single-writer lock on a data directory. The kernel releases it when its process ends."""

import contextlib
import fcntl
import os
import time
from collections.abc import Iterator
from pathlib import Path

from slopewatch.model.errors import InputError, SlopewatchError

_LOCK_FILE = "lock"
_RETRY_S = 0.2  # `is_locked` holds the lock for an instant


class BusyError(SlopewatchError):
    """Another process writes to the data directory."""


@contextlib.contextmanager
def exclusive(data_dir: Path) -> Iterator[None]:
    """Hold the lock, making the directory if need be. Raises BusyError if it is taken."""
    try:
        data_dir.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(data_dir / _LOCK_FILE, os.O_RDWR | os.O_CREAT, 0o644)
    except OSError as error:
        raise InputError(f"data_dir: cannot write in {data_dir}: {error.strerror}") from None
    try:
        if not _try_lock(descriptor, fcntl.LOCK_EX):
            time.sleep(_RETRY_S)
            if not _try_lock(descriptor, fcntl.LOCK_EX):
                owner = os.pread(descriptor, 20, 0).decode(errors="replace").strip() or "unknown"
                raise BusyError(
                    f"another slopewatch (process {owner}) is already running on {data_dir}; "
                    "stop it first (`replay --trial DIR` and `backtest --journal` run beside it)"
                )
        with contextlib.suppress(OSError):  # a full disk must not keep the daemon from starting
            os.pwrite(descriptor, f"{os.getpid():<20}".encode(), 0)
        yield
    finally:
        os.close(descriptor)


def is_locked(data_dir: Path) -> bool:
    """Tell whether a daemon or a replay holds the lock."""
    try:
        with (data_dir / _LOCK_FILE).open("rb") as file:
            return not _try_lock(file.fileno(), fcntl.LOCK_SH)
    except FileNotFoundError:
        return False


def _try_lock(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
