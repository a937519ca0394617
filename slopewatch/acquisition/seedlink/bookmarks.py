"""Translate the time from which a station is needed into a sequence number to resume at.

The last number received will not do: after a restart, the samples of unfinished windows are
needed again. So a bookmark is set every minute, and resuming goes back to the right one.
"""

import time
from typing import NamedTuple

from slopewatch.model.times import HOUR_NS, SECOND_NS

_SPACING_NS = 60 * SECOND_NS  # up to this much is received twice
_MOST_BOOKMARKS = 300  # bounds the memory while no window is stored


class Bookmark(NamedTuple):
    """A packet's sequence number, and a time by which all packets before it had ended."""

    sequence: int
    after_ns: int
    start_ns: int  # the packet's own, which tells it from another under the same number


OLDEST = Bookmark(0, 0, 0)  # where a server that has lost its buffer begins again


class Bookmarks:
    """One station's bookmarks on one server, oldest first."""

    def __init__(self, saved: Bookmark | None = None) -> None:
        self._marks = [saved] if saved else []
        self._newest_ns = 0

    def at(self, start_ns: int | None) -> Bookmark | None:
        """Return the last bookmark that leaves out nothing after this time, or else the oldest."""
        early = [mark for mark in self._marks if start_ns is not None and mark.after_ns <= start_ns]
        return early[-1] if early else next(iter(self._marks), None)

    def begin(self, first: Bookmark) -> None:
        """Note the first packet of a connection. All that followed it will come again."""
        self._marks = [mark for mark in self._marks if mark.after_ns < first.after_ns] + [first]
        self._newest_ns = first.after_ns

    def note(self, sequence: int, start_ns: int, end_ns: int) -> None:
        """Note each packet in the order of arrival."""
        if self._newest_ns >= self._marks[-1].after_ns + _SPACING_NS:
            self._marks.append(Bookmark(sequence, self._newest_ns, start_ns))
            if len(self._marks) > _MOST_BOOKMARKS:
                del self._marks[1]
        # One date in the future would put every later bookmark out of reach.
        if self._newest_ns < end_ns < time.time_ns() + HOUR_NS:
            self._newest_ns = end_ns

    def release(self, start_ns: int | None) -> Bookmark | None:
        """Forget the bookmarks before the one for this time, and return that one."""
        if mark := self.at(start_ns):
            del self._marks[: self._marks.index(mark)]
        return mark

    def clear(self) -> None:
        """Forget them all, when the server no longer has those packets under those numbers."""
        self._marks.clear()

    def go_back(self) -> None:
        """Put `OLDEST` in the place of them all, when the server has started counting afresh."""
        self._marks = [OLDEST]
