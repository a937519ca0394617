"""Keep one SeedLink server's stations coming, from where each of them left off."""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable, Sequence
from typing import NoReturn

from slopewatch.acquisition.seedlink.bookmarks import Bookmark
from slopewatch.acquisition.seedlink.client import problems_of, seedlink_packets, try_subscriptions
from slopewatch.acquisition.seedlink.negotiation import Outcome, Subscription
from slopewatch.acquisition.seedlink.resumption import RESUME_MARGIN_NS, Resumption
from slopewatch.config.connections import SeedLinkSource
from slopewatch.config.model import Config
from slopewatch.model.errors import LinkError
from slopewatch.model.records import Packet
from slopewatch.model.times import HOUR_NS, seconds_to_ns, to_ns
from slopewatch.pipeline.intake import Intake, sensor_site
from slopewatch.pipeline.links import Report
from slopewatch.storage.journal.writer import Journal

_CLOCK_STEP_S = 600  # a jump of the wall clock this large is a correction, not drift
_BEHIND_NS = HOUR_NS  # up to this much is cheap to receive twice
_SECOND_CONNECTION_S = 1  # lets the main connection go first, where a server allows only one
_REFUSALS = 3  # in a row, before the second connection is given up
_ASK_AGAIN_S = 300  # for a station that the server refused
_SAVE_S = 1  # between looks at whether the bookmarks have moved
_GAP_SHOWN_S = 3600  # in the status; the log and `coverage` keep it for longer


def subscriptions(
    config: Config, source: SeedLinkSource, resume_ns: Callable[[str], int | None]
) -> list[Subscription]:
    """Build a subscription for each NET.STA, from `resume_ns` of its stations or from `start`."""
    first_ns = None if source.start is None else to_ns(source.start)
    selectors: dict[str, list[str | None]] = {}
    starts_ns: dict[str, list[int | None]] = {}
    for name in config.stations_of(source):
        station, site = config.stations[name], sensor_site(name)
        resumed_ns = resume_ns(name)
        start_ns = first_ns if resumed_ns is None else resumed_ns - RESUME_MARGIN_NS
        wanted = [(site, _selector(code)) for code in station.components or [station.channels]]
        for gauge in station.gauges.values():
            if gauge.channel:
                wanted.append((sensor_site(gauge.station or name), _selector(gauge.channel)))
        for origin, selector in wanted:
            selectors.setdefault(origin, []).append(selector)
            starts_ns.setdefault(origin, []).append(start_ns)
    return [
        Subscription(
            site,
            () if None in patterns else tuple(dict.fromkeys(filter(None, patterns))),
            min((ns for ns in starts_ns[site] if ns is not None), default=None),
        )
        for site, patterns in selectors.items()
    ]


def _selector(code: str | None) -> str | None:
    """Only SEED's three characters can be selected. For other codes, every channel is taken."""
    return code if code and len(code) == 3 and "_" not in code and code == code.upper() else None


class SeedLinkReader:
    """Reads one server, and awaits `take` for each packet. `warn` hears of what was lost."""

    def __init__(
        self,
        source: SeedLinkSource,
        config: Config,
        journal: Journal,
        intake: Intake,
        warn: Callable[[str], None],
        take: Callable[[Packet], Awaitable[None]],
    ) -> None:
        self._source, self._config, self._journal, self._intake = source, config, journal, intake
        self._warn, self._take = warn, take
        self._row = "daemon", f"bookmarks {source.address}"
        self._saved = _bookmarks_in(journal.state(*self._row))
        self._resumption = Resumption(self._saved)
        self._outcomes: dict[str, Outcome] = {}
        self._refusals = ""  # of stations and selectors
        self._gap: tuple[str, float] | None = None  # the latest, and when it was found
        self._takes_one_connection = False

    async def read(self, report: Report) -> None:
        """Read until the link fails. Stations that are far behind get a connection of their own.

        ringserver starts all stations of a connection at the earliest time asked for. So one dead
        station would have all the others sent again, from the day it died, at every reconnection.
        """
        wanted = self._subscriptions()
        newest_ns = max(
            (one.start_ns or 0 for one in wanted if not self._is_refused(one)), default=0
        )
        behind = {w.station for w in wanted if (w.start_ns or newest_ns) < newest_ns - _BEHIND_NS}
        behind -= {w.station for w in wanted if self._takes_one_connection or self._is_refused(w)}
        self._takes_one_connection = False
        try:
            async with asyncio.TaskGroup() as tasks:
                current = [one for one in wanted if one.station not in behind]
                tasks.create_task(self._connect(current, report))
                tasks.create_task(self._save_bookmarks())
                tasks.create_task(self._ask_again())
                if behind:
                    tasks.create_task(self._follow(behind, report))
        except ExceptionGroup as errors:
            raise errors.exceptions[0] from None

    async def _follow(self, stations: set[str], report: Report) -> NoReturn:
        refusals = 0
        while refusals < _REFUSALS:
            await asyncio.sleep(_SECOND_CONNECTION_S)
            wanted = [one for one in self._subscriptions() if one.station in stations]
            if all(map(self._is_refused, wanted)):
                continue  # `_ask_again` sees to those
            try:
                await self._connect(wanted, report)
            except TimeoutError:  # as is to be expected of a dead station
                refusals = 0
            except OSError:
                refusals += 1
        self._takes_one_connection = True
        raise LinkError("a second connection fails, so one will carry all stations")

    async def _connect(self, wanted: Sequence[Subscription], report: Report) -> None:
        def on_outcomes(outcomes: list[Outcome]) -> None:
            self._resumption.begin(wanted, outcomes)
            self._outcomes |= {outcome.station: outcome for outcome in outcomes}
            self._refusals = problems_of(list(self._outcomes.values()))
            for name in self._config.stations_of(self._source):
                if outcome := self._outcomes.get(sensor_site(name)):
                    self._intake.feeds[name].refusal = None if outcome.start else outcome.problem
            if self._refusals and any(outcome.start for outcome in outcomes):
                report(self._problem())

        clock_lead_s, dropped = time.time() - time.monotonic(), self._intake.future_packets
        packets = seedlink_packets(self._source, wanted, on_outcomes, self._warn)
        try:
            async with contextlib.aclosing(packets):
                async for sequence, packet in packets:
                    if gap := self._resumption.note(sensor_site(packet.station), sequence, packet):
                        self._gap = gap, time.monotonic()
                    report(self._problem())
                    if (
                        self._intake.future_packets > dropped
                        and time.time() - time.monotonic() > clock_lead_s + _CLOCK_STEP_S
                    ):
                        raise LinkError("this computer's clock was behind; asking again from then")
                    await self._take(packet)
        except TimeoutError:
            self._resumption.note_timeout(wanted)
            raise

    def _problem(self) -> str | None:
        if self._gap and time.monotonic() - self._gap[1] < _GAP_SHOWN_S:
            return "; ".join(filter(None, [self._refusals, self._gap[0]]))
        return self._refusals or None

    async def _ask_again(self) -> NoReturn:
        """Reconnect once a refused station is offered. Asking aside leaves the stream whole."""
        while True:
            await asyncio.sleep(_ASK_AGAIN_S)
            if refused := list(filter(self._is_refused, self._subscriptions())):
                try:
                    outcomes = await try_subscriptions(self._source, refused)
                except OSError:
                    continue
                if offered := [outcome.station for outcome in outcomes if outcome.start]:
                    raise LinkError(f"the server now offers {', '.join(offered)}")

    async def _save_bookmarks(self) -> NoReturn:
        """Stage the bookmarks from which the next run would finish the windows not yet stored."""
        names, bookmarks = self._config.stations_of(self._source), self._resumption.bookmarks
        seen = None
        while True:
            await asyncio.sleep(_SAVE_S)
            cut_ns = [self._intake.feeds[name].measured_ns for name in names]
            progress = cut_ns, [marks.at(None) for marks in bookmarks.values()]
            if progress == seen:
                continue
            seen = progress
            needed_ns = await asyncio.to_thread(self._needed_after_a_restart, names)
            marks = {
                wanted.station: mark
                for wanted in subscriptions(self._config, self._source, needed_ns.get)
                if (mark := bookmarks[wanted.station].release(wanted.start_ns))
            }
            if marks != self._saved:
                await asyncio.to_thread(self._stage, marks)

    def _needed_after_a_restart(self, names: Sequence[str]) -> dict[str, int]:
        window_ns = seconds_to_ns(self._config.analysis.window_s)
        ends_ns = {name: self._journal.measured_ns(name) for name in names}
        return {name: ns - window_ns for name, ns in ends_ns.items() if ns is not None}

    def _stage(self, marks: dict[str, Bookmark]) -> None:
        with self._journal.lock:
            self._journal.set_state(*self._row, marks)
            self._saved = marks

    def _is_refused(self, wanted: Subscription) -> bool:
        return wanted.station in self._outcomes and not self._outcomes[wanted.station].start

    def _subscriptions(self) -> list[Subscription]:
        wanted = subscriptions(self._config, self._source, self._resume_ns)
        return list(map(self._resumption.with_sequence, wanted))

    def _resume_ns(self, name: str) -> int | None:
        feed = self._intake.feeds[name]
        # Asked for a time in the future, a server would never send the true packets.
        return None if feed.is_ahead else feed.buffer.resume_ns()


def _bookmarks_in(saved: object) -> dict[str, Bookmark]:
    """Read the journal's bookmarks. Damaged ones cost a gap, at worst, and must not stop a run."""
    if not isinstance(saved, dict):
        return {}
    try:
        return {site: Bookmark(*map(int, mark)) for site, mark in saved.items()}
    except (TypeError, ValueError):
        return {}
