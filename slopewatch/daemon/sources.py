"""Name each source, and feed its packets to the intake."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable
from functools import partial

from slopewatch.config.connections import SeedLinkSource
from slopewatch.config.model import Config, Source
from slopewatch.config.serial import SerialSource
from slopewatch.daemon.seedlink_reader import SeedLinkReader
from slopewatch.model.records import Packet
from slopewatch.pipeline.intake import Intake
from slopewatch.pipeline.links import Link, Report
from slopewatch.pipeline.log import RateLimitedLog
from slopewatch.storage.journal.writer import Journal

_Take = Callable[[Packet], Awaitable[None]]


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


def source_link(
    source: Source,
    config: Config,
    journal: Journal,
    intake: Intake,
    log: RateLimitedLog,
    take: _Take,
) -> Link:
    """Build the link that reads a source, and awaits `take` for each packet."""
    name = source_name(source)
    warn = partial(log.warn, name)
    if isinstance(source, SerialSource):
        return Link(name, _serial_reader(source, journal, warn, take))
    return Link(name, SeedLinkReader(source, config, journal, intake, warn, take).read)


def _serial_reader(
    source: SerialSource, journal: Journal, warn: Callable[[str], None], take: _Take
) -> Callable[[Report], Awaitable[None]]:
    from slopewatch.acquisition.serial.block_recovery import BlockRecovery
    from slopewatch.acquisition.serial.source import serial_packets

    # The digitizer keeps what it sent while the daemon restarted, so the sequence is stored.
    row = "daemon", f"gcf sequence {source.device}"
    saved = journal.state(*row)
    recovery = BlockRecovery(saved if isinstance(saved, int) else None)

    def stage(expected: int) -> None:
        with journal.lock:
            journal.set_state(*row, expected)

    async def read(report: Report) -> None:
        packets, before = serial_packets(source, warn, recovery=recovery), recovery.expected
        try:
            async with contextlib.aclosing(packets):
                async for packet in packets:
                    report(None)
                    await take(packet)
        finally:
            if recovery.expected is not None and recovery.expected != before:
                await asyncio.to_thread(stage, recovery.expected)

    return read
