"""Subscribe to each source, and feed its packets to the intake."""

import asyncio
import contextlib
import time
from collections.abc import AsyncGenerator, Awaitable, Callable, Sequence
from dataclasses import dataclass

from slopewatch.acquisition.seedlink import Subscription, seedlink_packets
from slopewatch.config.connections import SeedLinkSource
from slopewatch.config.model import Config, Source
from slopewatch.config.serial import SerialSource
from slopewatch.model.errors import LinkError
from slopewatch.model.records import Packet
from slopewatch.model.times import HOUR_NS, SECOND_NS, to_ns
from slopewatch.pipeline.intake import Intake, sensor_site
from slopewatch.pipeline.links import Report
from slopewatch.pipeline.log import RateLimitedLog

# Some servers go by a record's start, and would leave out the one that straddles the time asked.
_RESUME_MARGIN_NS = 30 * SECOND_NS
_CLOCK_STEP_S = 600  # a jump of the wall clock this large is a correction, not drift
_BEHIND_NS = HOUR_NS  # up to this much is cheap to receive twice
_SECOND_CONNECTION_S = 1  # lets the main connection go first, where a server allows only one
_REFUSALS = 3  # in a row, before the second connection is given up


def source_name(source: Source) -> str:
    """Name a source for logs and the status."""
    if isinstance(source, SeedLinkSource):
        return f"SeedLink {source.address}"
    return f"serial {source.device}"


def stations_on(config: Config, source: Source) -> set[str]:
    """Return the stations that a source may deliver."""
    if isinstance(source, SeedLinkSource):
        return set(config.stations_of(source))
    return {source.station} if source.station else set(config.stations)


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
        start_ns = first_ns if resumed_ns is None else resumed_ns - _RESUME_MARGIN_NS
        wanted = [(site, station.channels)]
        for gauge in station.gauges.values():
            if gauge.channel:
                wanted.append((sensor_site(gauge.station or name), gauge.channel))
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


def open_source(
    source: Source, wanted: Sequence[Subscription], on_fault: Callable[[str], None]
) -> AsyncGenerator[Packet, None]:
    """Stream one connection's packets. `on_fault` hears of bad data that were skipped."""
    if isinstance(source, SerialSource):
        from slopewatch.acquisition.serial.source import serial_packets

        return serial_packets(source, on_fault)
    return seedlink_packets(source, wanted, on_fault)


@dataclass
class SourceReader:
    """Reads one source, and awaits `_take` for each packet."""

    _source: Source
    _config: Config
    _intake: Intake
    _log: RateLimitedLog
    _take: Callable[[Packet], Awaitable[None]]
    _takes_one_connection: bool = False

    async def read(self, report: Report) -> None:
        """Read until the link fails. Stations that are far behind get a connection of their own.

        ringserver starts all stations of a connection at the earliest time asked for. So one dead
        station would have all the others sent again, from the day it died, at every reconnection.
        """
        wanted = self._subscriptions()
        newest_ns = max((one.start_ns or 0 for one in wanted), default=0)
        behind = {w.station for w in wanted if (w.start_ns or newest_ns) < newest_ns - _BEHIND_NS}
        if not behind or self._takes_one_connection:
            self._takes_one_connection = False
            return await self._connect(wanted, report)
        current = [one for one in wanted if one.station not in behind]
        try:
            async with asyncio.TaskGroup() as both:
                both.create_task(self._connect(current, report))
                both.create_task(self._follow(behind, report))
        except ExceptionGroup as errors:
            raise errors.exceptions[0] from None

    async def _follow(self, stations: set[str], report: Report) -> None:
        refusals = 0
        while refusals < _REFUSALS:
            await asyncio.sleep(_SECOND_CONNECTION_S)
            try:
                await self._connect(
                    [s for s in self._subscriptions() if s.station in stations], report
                )
            except TimeoutError:  # as is to be expected of a dead station
                refusals = 0
            except OSError:
                refusals += 1
        self._takes_one_connection = True
        raise LinkError("a second connection fails, so one will carry all stations")

    async def _connect(self, wanted: Sequence[Subscription], report: Report) -> None:
        clock_lead_s, dropped = time.time() - time.monotonic(), self._intake.future_packets
        async with contextlib.aclosing(open_source(self._source, wanted, self._warn)) as packets:
            async for packet in packets:
                report(None)
                if (
                    self._intake.future_packets > dropped
                    and time.time() - time.monotonic() > clock_lead_s + _CLOCK_STEP_S
                ):
                    raise LinkError("this computer's clock was behind; asking again from then")
                await self._take(packet)

    def _subscriptions(self) -> list[Subscription]:
        if isinstance(self._source, SerialSource):
            return []
        return subscriptions(self._config, self._source, self._resume_ns)

    def _resume_ns(self, name: str) -> int | None:
        feed = self._intake.feeds[name]
        # Asked for a time in the future, a server would never send the true packets.
        return None if feed.is_ahead else feed.buffer.resume_ns()

    def _warn(self, fault: str) -> None:
        self._log.warn(source_name(self._source), fault)
