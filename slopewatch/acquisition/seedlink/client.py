"""One connection to a SeedLink 3 or 4 server.

`_Client` holds every use of seedlink-client's internals.
"""

import asyncio
import contextlib
import re
import ssl
import time
from collections.abc import AsyncGenerator, Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from seedlink_client import AsyncSeedLink, Protocol, SeedLinkError
from seedlink_client._commands import Command
from seedlink_client.protocol import HEADSIZE_V3, _RawFrame, parse_header_v3, parse_reply

from slopewatch.acquisition.faults import OnFault
from slopewatch.acquisition.miniseed import decode_record
from slopewatch.acquisition.seedlink.negotiation import Outcome, Subscription, negotiate
from slopewatch.config.connections import SeedLinkSource, tls_context
from slopewatch.model.errors import InputError
from slopewatch.model.records import Packet
from slopewatch.model.times import SECOND_NS
from slopewatch.version import __version__

_V3_FRAME_START = re.compile(rb"SL[0-9A-Fa-f]{6}|SLINFO..", re.DOTALL)
_MAX_RECORD_BYTES = 2**16  # a longer length is corrupt, and waiting for it would stall the link
_PACKETS_PER_TURN = 50  # before other tasks get a turn of the event loop
_INFO_TIMEOUT_S = 6  # a station list is optional, so a check does not wait long for it
_TRIAL_BACKLOG_NS = 600 * SECOND_NS
_MOST_NAMED = 10  # refusals in one message


@dataclass(frozen=True)
class ServerDescription:
    """What a server says of itself, and what it would make of some subscriptions."""

    name: str  # with the protocol in use
    channels: dict[str, set[tuple[str, str]]]  # by NET.STA: (station with location, channel)
    outcomes: list[Outcome]


class _Client(AsyncSeedLink):
    """The library's client, with our own negotiation and recovery from corrupt records.

    The library has one start time for all stations, so one dead station would have the others sent
    again from the day it died. It only logs a refusal. And on protocol 3 it disconnects at a
    corrupt record, which a client that resumes would meet again for ever.
    """

    def __init__(self, source: SeedLinkSource, on_fault: OnFault) -> None:
        super().__init__(
            *source.host_and_port,
            tls=source.uses_tls,
            protocol=Protocol(str(source.protocol)) if source.protocol else None,
            idle_timeout=float("inf"),
        )
        self._source = source
        self._on_fault = on_fault

    def _ssl_context(self) -> ssl.SSLContext:
        return tls_context(self._source.ca_file)

    async def greet(self) -> None:
        """Connect, and agree on the protocol. The server may refuse whatever is optional."""
        await self.connect(handshake=False)
        await self._do_hello()
        if self.protocol is Protocol.V4 and (refusal := await self._ask("SLPROTO 4.0")):
            if self._source.protocol == 4:
                raise SeedLinkError(f"the server refuses protocol 4 ({refusal})")
            self.protocol = Protocol.V3
        if self.protocol is Protocol.V4:
            await self._ask(f"USERAGENT slopewatch/{__version__}")
        elif self.server_capabilities.get("CAP"):
            await self._ask("CAPABILITIES EXTREPLY")  # so that refusals come with their reasons

    async def subscribe(self, subscriptions: Sequence[Subscription]) -> list[Outcome]:
        """Negotiate each station with its own start."""
        version = 4 if self.protocol is Protocol.V4 else 3
        return [await negotiate(self._ask, version, wanted) for wanted in subscriptions]

    async def start_stream(self) -> None:
        """End the negotiation."""
        async with asyncio.timeout(self._source.timeout_s):
            await self._send_command(Command("END"))
        self._streaming = True

    async def _ask(self, command: str) -> str | None:
        async with asyncio.timeout(self._source.timeout_s):
            reply = await self._send_command(Command(command, parse=parse_reply))
        if reply.status == "OK":
            return None
        if reply.status != "ERROR":  # the answers are out of step, and none can be believed
            raise SeedLinkError(f"the server answers {command} with {(reply.message or '')[:60]!r}")
        words = " ".join(filter(None, ["ERROR", reply.code, reply.message]))
        return "".join(filter(str.isprintable, words))[:120]

    async def next_record(self) -> tuple[int, bytes] | None:
        """Return the next miniSEED record after its sequence number, or None for another frame."""
        frame = await self._recv_frame()
        if frame is None:
            raise SeedLinkError("the server ended the stream")
        if not isinstance(frame, _RawFrame):
            raise SeedLinkError(f"the server said {frame.code or ''} {frame.message or 'ERROR'}")
        if self._is_json_error_frame(frame):
            raise SeedLinkError(self._json_error_message(frame.payload))
        return (frame.seqnum or 0, frame.payload) if frame.payload_format in "23" else None

    async def _recv_frame(self) -> Any:
        is_v3_data = self._streaming and self.protocol is Protocol.V3
        if not is_v3_data or await self._peek(3) in (b"END", b"ERR"):
            return await super()._recv_frame()
        if not _V3_FRAME_START.match(await self._peek(HEADSIZE_V3)):
            self._on_fault("bytes between packets were skipped")
            await self._skip_to_frame()
        header = parse_header_v3(await self._read_exact(HEADSIZE_V3))
        try:
            payload, kind = await self._read_mseed_payload(), "X" if header.is_info else "2"
        except SeedLinkError as error:
            if not self.is_connected:
                raise
            self._on_fault(f"a corrupt packet was dropped: {error}")
            await self._skip_to_frame()
            payload, kind = b"", "X"
        return _RawFrame("", header.seqnum, kind, "D", payload, info_continues=False)

    async def _read_exact(self, n: int) -> bytes:
        if n > _MAX_RECORD_BYTES:
            raise SeedLinkError(f"it claims a length of {n} bytes")
        return await super()._read_exact(n)

    async def _skip_to_frame(self) -> None:
        while not _V3_FRAME_START.match(await self._peek(HEADSIZE_V3)):
            await self._read_exact(1)

    def abort(self) -> None:
        """Drop the connection at once. An orderly close would wait for a frozen peer."""
        if self._writer is not None:
            self._writer.transport.abort()


@contextlib.asynccontextmanager
async def _connection(source: SeedLinkSource, on_fault: OnFault) -> AsyncGenerator[_Client, None]:
    client = _Client(source, on_fault)
    try:
        async with asyncio.timeout(source.timeout_s):
            await client.greet()
        yield client
    except TimeoutError:
        raise TimeoutError(f"nothing came for {source.timeout_s:g} s") from None
    except (SeedLinkError, UnicodeError) as error:
        # The library's advice names an argument of its own, which users cannot give.
        raise ConnectionError(str(error).partition(". Use tls_noverify")[0]) from None
    finally:
        client.abort()


async def seedlink_packets(
    source: SeedLinkSource,
    subscriptions: Sequence[Subscription],
    on_outcomes: Callable[[list[Outcome]], None],
    on_fault: OnFault,
) -> AsyncGenerator[tuple[int, Packet], None]:
    """Connect and yield packets after their sequence numbers. A link that fails raises OSError.

    Args:
        source: The server.
        subscriptions: What to request. The caller reconnects, with new starts.
        on_outcomes: Is told what the server granted, before the first packet.
        on_fault: Is told of each corrupt packet that is dropped.
    """
    async with _connection(source, on_fault) as client:
        on_outcomes(outcomes := await client.subscribe(subscriptions))
        if not any(outcome.start for outcome in outcomes):
            raise ConnectionError(problems_of(outcomes))
        await client.start_stream()
        while True:
            for _ in range(_PACKETS_PER_TURN):
                async with asyncio.timeout(source.timeout_s):
                    record = await client.next_record()
                try:
                    packet = decode_record(record[1]) if record else None
                except InputError as error:
                    on_fault(f"a corrupt packet was dropped: {error}")
                    continue
                if record and packet is not None:
                    yield record[0], packet
            # A backlog is read without ever waiting, which would starve every other task.
            await asyncio.sleep(0)


def problems_of(outcomes: Sequence[Outcome]) -> str:
    """Join what a server refused into one message, which is empty if it refused nothing."""
    problems = [outcome.problem for outcome in outcomes if outcome.problem]
    more = len(problems) - _MOST_NAMED
    return "; ".join(problems[:_MOST_NAMED] + [f"and {more} more"] * (more > 0))


async def try_subscriptions(
    source: SeedLinkSource, subscriptions: Sequence[Subscription]
) -> list[Outcome]:
    """Negotiate, and leave before any data come."""
    async with _connection(source, lambda fault: None) as client:
        return await client.subscribe(subscriptions)


async def describe_server(
    source: SeedLinkSource, subscriptions: Sequence[Subscription]
) -> ServerDescription:
    """Try to resume these subscriptions, and ask for as much as the server will list."""
    resumed_ns = time.time_ns() - _TRIAL_BACKLOG_NS
    trials = [replace(wanted, start_ns=resumed_ns, sequence=0) for wanted in subscriptions]
    listing: dict[str, Any] = {}
    async with _connection(source, lambda fault: None) as client:
        assert client.protocol is not None
        name = f"{client.server_id}, protocol {client.protocol.value}"
        outcomes = await client.subscribe(trials)
        with contextlib.suppress(SeedLinkError, OSError, ValueError):
            for level in ("STATIONS", "STREAMS"):  # a data centre is slow to list the second
                async with asyncio.timeout(min(source.timeout_s, _INFO_TIMEOUT_S)):
                    answer = await client.info_dict(level)
                if "station" in (answer := answer.get("seedlink", answer)):
                    listing = answer
    stations = {}
    for entry in listing.get("station", ()):
        site = (entry.get("id") or f"{entry.get('network')}_{entry.get('name')}").replace("_", ".")
        stations[site] = {_listed_channel(site, stream) for stream in entry.get("stream", ())}
    return ServerDescription(name, stations, outcomes)


def _listed_channel(site: str, stream: dict[str, Any]) -> tuple[str, str]:
    location, channel = stream.get("location", ""), stream.get("seedname", "")
    if "id" in stream:  # protocol 4, as in 00_H_H_Z
        location, _, channel = stream["id"].partition("_")
    return f"{site}.{location.strip(' -')}".rstrip("."), channel.replace("_", "").strip()
