"""Carry one server's stations from each connection to the next, and say what was lost between."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from slopewatch.acquisition.packets import end_ns
from slopewatch.acquisition.seedlink.bookmarks import OLDEST, Bookmark, Bookmarks
from slopewatch.acquisition.seedlink.negotiation import Outcome, Start, Subscription
from slopewatch.model.errors import LinkError
from slopewatch.model.records import Packet
from slopewatch.model.times import SECOND_NS, format_duration, format_time

# Some servers go by a record's start, and would leave out the one that straddles the time asked.
RESUME_MARGIN_NS = 30 * SECOND_NS
_LEAST_GAP_NS = SECOND_NS
_SILENT_TRIES = 2  # one may be the link's fault


class Resumption:
    """The bookmarks of one server's stations, by NET.STA."""

    def __init__(self, saved: Mapping[str, Bookmark]) -> None:
        self.bookmarks = defaultdict(Bookmarks, {s: Bookmarks(mark) for s, mark in saved.items()})
        self._awaited: dict[str, tuple[Subscription, Start]] = {}  # until their first packets
        self._running: set[str] = set()
        self._silences: Counter[str] = Counter()
        self._ends_ns: dict[tuple[str, str], int] = {}  # by station and channel

    def with_sequence(self, wanted: Subscription) -> Subscription:
        """Add the sequence number that stands for a subscription's start."""
        mark = self.bookmarks[wanted.station].at(wanted.start_ns)
        return replace(wanted, sequence=mark.sequence if mark else None)

    def begin(self, wanted: Sequence[Subscription], outcomes: Sequence[Outcome]) -> None:
        """Note how a new connection starts each station."""
        for one, outcome in zip(wanted, outcomes, strict=True):
            self._running.discard(one.station)
            self._awaited.pop(one.station, None)
            if outcome.start:
                self._awaited[one.station] = one, outcome.start

    def note(self, site: str, sequence: int, packet: Packet) -> str | None:
        """Note a packet of this NET.STA. If it is the first after a gap, describe the gap.

        Raises LinkError where another connection may yet close that gap.
        """
        gap = None
        if site in self._awaited:
            gap = self._note_first(*self._awaited.pop(site), sequence, packet)
        if site in self._running:
            self._ends_ns[packet.station, packet.channel] = stop_ns = end_ns(packet)
            self.bookmarks[site].note(sequence, packet.start_ns, stop_ns)
        return gap

    def note_timeout(self, wanted: Sequence[Subscription]) -> None:
        """Give up on bookmarks that bring nothing.

        A bookmark is a packet that has come before. A server that has started counting afresh may
        wait for that number for days.
        """
        for site in (one.station for one in wanted):
            if site in self._awaited and self._awaited.pop(site)[1] == "sequence":
                self._silences[site] += 1
                if self._silences[site] == _SILENT_TRIES:
                    self.bookmarks[site].go_back()
                elif self._silences[site] >= 2 * _SILENT_TRIES:
                    self.bookmarks[site].clear()

    def _note_first(
        self, wanted: Subscription, start: Start, sequence: int, packet: Packet
    ) -> str | None:
        site, marks = wanted.station, self.bookmarks[wanted.station]
        self._running.add(site)
        del self._silences[site]
        if start == "time" and wanted.start_ns is not None:
            marks.begin(Bookmark(sequence, wanted.start_ns, packet.start_ns))
            return None
        mark = marks.at(wanted.start_ns) if start == "sequence" else None
        if mark and (mark.sequence, mark.start_ns) == (sequence, packet.start_ns):
            marks.begin(mark)
            return None
        needed_ns = None if wanted.start_ns is None else wanted.start_ns + RESUME_MARGIN_NS
        from_ns = self._ends_ns.get((packet.station, packet.channel), needed_ns)
        is_gap = from_ns is not None and packet.start_ns >= from_ns + _LEAST_GAP_NS
        if is_gap and mark and mark != OLDEST and sequence <= mark.sequence:
            marks.go_back()
            raise LinkError(f"the server counts {site} afresh, and is asked for its oldest packets")
        marks.clear()
        after_ns = min(packet.start_ns, wanted.start_ns or packet.start_ns)
        marks.begin(Bookmark(sequence, after_ns, packet.start_ns))
        if from_ns is None or not is_gap:
            return None
        if start == "sequence":
            cause = "no longer has those packets"
        elif wanted.sequence is None:
            cause = "no sequence number was known yet"
        else:
            cause = "sequence numbers too"
        return (
            f"{site} has a gap of {format_duration(packet.start_ns - from_ns)} from "
            f"{format_time(from_ns)}: the server refuses time windows, and {cause}"
        )
