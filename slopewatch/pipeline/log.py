"""A rate-limited log, for warnings that would otherwise repeat with every packet.

Also the relay of a helper process's log to the main one.
"""

import contextlib
import logging
import re
import time
from collections.abc import Iterable, Iterator
from logging.handlers import QueueHandler
from queue import SimpleQueue

logger = logging.getLogger(__name__)

_QUIET_S = 3600  # between two lines of one kind
_MOST_KINDS = 5000  # bounds the memory


class RateLimitedLog:
    """Logs messages that differ only in their numbers once an hour."""

    def __init__(self) -> None:
        self._said: dict[tuple[str, str], tuple[float, int]] = {}  # when, and repeats since

    def warn(self, subject: str, message: str) -> None:
        """Log a warning about a station or a link, or count it as a repeat."""
        kind = (subject, re.sub(r"\d+", "", message))
        said_s, repeats = self._said.get(kind, (None, 0))
        if said_s is not None and time.monotonic() - said_s < _QUIET_S:
            self._said[kind] = (said_s, repeats + 1)
            return
        if len(self._said) >= _MOST_KINDS:
            self._said.clear()
        self._said[kind] = (time.monotonic(), 0)
        logger.warning("%s: %s%s", subject, message, f" ({repeats + 1} times)" if repeats else "")


@contextlib.contextmanager
def logged_records() -> Iterator[list[logging.LogRecord]]:
    """Collect what this process logs. The list is filled at the end, and can be pickled."""
    root, queue = logging.getLogger("slopewatch"), SimpleQueue[logging.LogRecord]()
    records: list[logging.LogRecord] = []
    root.setLevel(logging.INFO)
    root.addHandler(handler := QueueHandler(queue))
    try:
        yield records
    finally:
        root.removeHandler(handler)
        records += (queue.get() for _ in range(queue.qsize()))


def relay_records(records: Iterable[logging.LogRecord]) -> None:
    """Log here what another process has collected."""
    for record in records:
        if (target := logging.getLogger(record.name)).isEnabledFor(record.levelno):
            target.handle(record)
