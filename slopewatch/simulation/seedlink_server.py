"""A small SeedLink 3 and 4 server on loopback, for the demo and the tests. It keeps everything."""

import asyncio
import contextlib
import json
import re
import ssl
import struct
from collections.abc import AsyncIterator, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from fnmatch import fnmatchcase
from typing import Self

from pymseed import DataEncoding, MS3Record, sourceid2nslc

from slopewatch.model.times import from_iso, to_ns

_OK, _ERROR = b"OK\r\n", b"ERROR\r\n"


@dataclass(frozen=True, slots=True)
class ServedRecord:
    """A record, with the codes and time by which it is selected. The payload may be corrupt."""

    station: str  # NET_STA
    stream: str  # LOC_B_S_C
    end_ns: int
    payload: bytes

    @classmethod
    def of(cls, payload: bytes) -> Self:
        """Take the codes and the time from a valid record's header."""
        record = MS3Record.parse(payload)
        network, station, location, channel = sourceid2nslc(record.sourceid)
        return cls(f"{network}_{station}", "_".join([location, *channel]), record.endtime, payload)


@dataclass
class _Request:
    """What a client asked for of one station."""

    selectors: list[str] = field(default_factory=list)
    start_ns: int | None = None
    sequence: int | None = None  # with neither of the two: from the next record on


class SeedLinkServer:
    """Serves the published `records`, and logs the clients' `commands`."""

    def __init__(self, protocols: Sequence[int] = (3, 4)) -> None:
        self.protocols = protocols
        self.records: list[ServedRecord] = []
        self.commands: list[str] = []
        self.most_clients = 1000
        self.refused: str | None = None  # a regular expression for commands to answer with ERROR
        self._published = asyncio.Event()
        self._clients: set[asyncio.StreamWriter] = set()

    def publish(self, records: Iterable[ServedRecord]) -> None:
        """Add records, and wake the clients that wait for them."""
        self.records += records
        self._published.set()
        self._published = asyncio.Event()

    @contextlib.asynccontextmanager
    async def listen(self, port: int = 0, tls: ssl.SSLContext | None = None) -> AsyncIterator[int]:
        """Serve on loopback while the context lasts, and yield the port."""
        server = await asyncio.start_server(self._serve, "127.0.0.1", port, ssl=tls)
        try:
            yield server.sockets[0].getsockname()[1]
        finally:
            server.close()
            self.hang_up()

    def hang_up(self) -> None:
        """Drop every client's connection."""
        for writer in self._clients:
            writer.transport.abort()
        self.publish(())

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if len(self._clients) >= self.most_clients:
            return writer.close()
        self._clients.add(writer)
        try:
            with contextlib.suppress(OSError, EOFError):
                await _Session(self, writer).run(reader)
        finally:
            self._clients.discard(writer)
            writer.close()

    async def stream(
        self, writer: asyncio.StreamWriter, protocol: int, requests: dict[str, _Request]
    ) -> None:
        """Send a client the records that it requested, until it disconnects."""
        index, known = 0, len(self.records)
        while not writer.is_closing():
            if index == len(self.records):
                await self._published.wait()
                continue
            record, index = self.records[index], index + 1
            request = requests.get(record.station)
            if request and _matches(request, record, index, is_new=index > known):
                writer.write(_frame(protocol, index, record))
                await writer.drain()
            if index % 200 == 0:
                await asyncio.sleep(0)


class _Session:
    """One client's negotiation, and then its stream."""

    def __init__(self, server: SeedLinkServer, writer: asyncio.StreamWriter) -> None:
        self._server = server
        self._writer = writer
        self._protocol = 3
        self._requests: dict[str, _Request] = {}
        self._station, self._request = "", _Request()

    async def run(self, reader: asyncio.StreamReader) -> None:
        """Answer commands until the client starts the stream or leaves."""
        while True:
            words = (await reader.readuntil(b"\r")).decode(errors="replace").split()
            self._server.commands.append(" ".join(words))
            verb, *arguments = words or [""]
            if verb == "END":
                stream = self._server.stream(self._writer, self._protocol, self._requests)
                streaming = asyncio.create_task(stream)
                try:
                    await reader.read()  # until the client hangs up
                finally:
                    streaming.cancel()
                    await asyncio.gather(streaming, return_exceptions=True)
            if verb in ("END", "BYE"):
                return
            self._writer.write(self._answer(verb, arguments))

    def _answer(self, verb: str, arguments: list[str]) -> bytes:
        if (refused := self._server.refused) and re.match(refused, " ".join([verb, *arguments])):
            return b"ERROR UNSUPPORTED not here\r\n" if self._protocol == 4 else _ERROR
        match verb, arguments:
            case "HELLO", []:
                offers = " ".join(f"SLPROTO:{number}.0" for number in self._server.protocols)
                version = max(self._server.protocols)
                return f"SeedLink v{version}.0 (slopewatch) :: {offers}\r\nsimulated\r\n".encode()
            case "SLPROTO", ["4.0"] if 4 in self._server.protocols:
                self._protocol = 4
            case "STATION", codes:
                self._station, self._request = "_".join(reversed(codes)), _Request()
            case "SELECT", [selector]:
                codes = [selector[:-3] or "*", *selector[-3:]]
                self._request.selectors.append(selector if self._protocol == 4 else "_".join(codes))
            case "TIME" | "DATA", _:
                self._start(verb, arguments)
            case "INFO", _:
                return self._station_list(with_streams="STREAMS" in arguments)
            case _ if verb != "USERAGENT":
                return _ERROR
        return _OK

    def _start(self, verb: str, arguments: list[str]) -> None:
        """Activate the station. As on SeisComP, it stays silent until this has succeeded."""
        self._requests[self._station] = self._request
        if verb == "TIME" or len(arguments) > 1:
            self._request.start_ns = _time_ns(arguments[0 if verb == "TIME" else 1])
        elif arguments:
            base = 10 if self._protocol == 4 else 16
            self._request.sequence = 0 if arguments == ["ALL"] else int(arguments[0], base)

    def _station_list(self, with_streams: bool) -> bytes:
        streams: dict[str, list[str]] = {}
        for name, stream in sorted({(r.station, r.stream) for r in self._server.records}):
            streams.setdefault(name, []).extend([stream] if with_streams else [])
        if self._protocol == 4:
            stations = [{"id": n, "stream": [{"id": s} for s in ids]} for n, ids in streams.items()]
            listing = json.dumps({"station": stations}).encode()
            return struct.pack("<4sIQB", b"SEJI", len(listing), 0, 0) + listing
        items = (
            '<station network="{}" name="{}">'.format(*name.split("_"))
            + "".join(
                '<stream location="{}" seedname="{}{}{}"/>'.format(*s.split("_")) for s in ids
            )
            + "</station>"
            for name, ids in streams.items()
        )
        record = MS3Record(reclen=512, encoding=DataEncoding.TEXT)
        record.sourceid, record.formatversion, record.starttime = "FDSN:SL_INFO__I_N_F", 2, 0
        *leading, last = record.generate(f"<seedlink>{''.join(items)}</seedlink>", "t")
        return b"".join(b"SLINFO *" + part for part in leading) + b"SLINFO  " + last


def _time_ns(text: str) -> int:
    if re.fullmatch(r"[\d,]+", text):
        return to_ns(datetime.strptime(text, "%Y,%m,%d,%H,%M,%S").replace(tzinfo=UTC))
    return from_iso(text)


def _matches(request: _Request, record: ServedRecord, sequence: int, is_new: bool) -> bool:
    if request.selectors and not any(fnmatchcase(record.stream, s) for s in request.selectors):
        return False
    if request.sequence is not None:
        return sequence >= request.sequence
    return is_new if request.start_ns is None else record.end_ns >= request.start_ns


def _frame(protocol: int, sequence: int, record: ServedRecord) -> bytes:
    if protocol == 3:
        return b"SL%06X" % (sequence & 0xFFFFFF) + record.payload
    kind = b"SE3D" if record.payload.startswith(b"MS\x03") else b"SE2D"
    header = struct.pack("<4sIQB", kind, len(record.payload), sequence, len(record.station))
    return header + record.station.encode() + record.payload
