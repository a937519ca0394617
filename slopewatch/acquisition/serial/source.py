"""Open a serial port, and yield the packets of the digitizer on it."""

import asyncio
import contextlib
import errno
import os
import termios
from collections import deque
from collections.abc import AsyncGenerator, Callable
from dataclasses import replace

import serialx

from slopewatch.acquisition import gcf
from slopewatch.acquisition.faults import OnFault
from slopewatch.acquisition.serial.block_recovery import BlockRecovery
from slopewatch.acquisition.serial.diagnosis import SAMPLE_BYTES, why_invalid
from slopewatch.acquisition.serial.framing import ClockReading, Decoded, Framing, read_host_clocks
from slopewatch.acquisition.serial.gcf_frames import GcfFraming
from slopewatch.acquisition.serial.miniseed_frames import MiniseedFraming
from slopewatch.acquisition.serial.text_lines import TextFraming
from slopewatch.config.serial import SerialSource
from slopewatch.model.errors import InputError, LinkError
from slopewatch.model.records import Packet

_MAX_WAITING_PACKETS = 2000  # reading pauses beyond this, until the consumer catches up
_MAX_UNSENT_BYTES = 4096  # replies are dropped beyond this, if the device does not read them
_MAX_CHANNELS = 1000  # bounds the table of names that corrupt headers could fill
_STRAY_BYTES = 256  # what is left of a frame or line when a device falls silent
_CLOSE_TIMEOUT_S = 1  # a dead port must not hold up reconnecting
_ADVICE = {
    errno.ENOENT: "is it plugged in?",
    errno.EACCES: "add this user to the device's group, which is usually dialout",
    # File modes give EACCES. This comes from a cgroup's device filter.
    errno.EPERM: "a sandbox denies it: under systemd, run `systemctl edit slopewatch` and add "
    "DeviceAllow= for it, or restart the service if its driver was loaded later; in a container, "
    "pass the device in",
    errno.EBUSY: "another program has it open",
    errno.EAGAIN: "another program has it open",
}


async def serial_packets(
    source: SerialSource,
    on_fault: OnFault,
    *,
    recovery: BlockRecovery | None = None,
    now: Callable[[], ClockReading] = read_host_clocks,
) -> AsyncGenerator[Packet, None]:
    """Open the port and yield packets until it fails, which raises LinkError.

    Args:
        source: The port and its format.
        on_fault: Is told of each frame or line that is dropped.
        recovery: Where a GCF line's sequence stood when the last connection ended.
        now: Reads the host's clocks.
    """
    if source.format == "gcf":
        # Importing it at the first block would hold up the event loop, and that block's ACK.
        await asyncio.to_thread(gcf.load_reader)
    link = _Link(source, framing_for(source, recovery), on_fault, now)
    transport = await _open(source, link)
    try:
        while True:
            yield await link.next_packet()
    finally:
        transport.abort()
        with contextlib.suppress(OSError):  # an unplugged port fails once more on closing
            async with asyncio.timeout(_CLOSE_TIMEOUT_S):
                await transport.wait_closed()


def framing_for(source: SerialSource, recovery: BlockRecovery | None = None) -> Framing:
    """Create the framing for a source's format."""
    if source.format == "text":
        return TextFraming(source)
    return GcfFraming(recovery or BlockRecovery()) if source.format == "gcf" else MiniseedFraming()


async def _open(source: SerialSource, link: "_Link") -> serialx.BaseSerialTransport:
    try:
        async with asyncio.timeout(source.timeout_s):
            transport, _ = await serialx.create_serial_connection(
                asyncio.get_running_loop(), lambda: link, source.device, source.baud_rate
            )
    except TimeoutError:
        raise LinkError(f"cannot open {source.device}: it does not answer") from None
    except OSError as error:
        number = error.errno or 0
        cause = os.strerror(number) if number > 0 else str(error)
        advice = f"; {_ADVICE[number]}" if number in _ADVICE else ""
        raise LinkError(f"cannot open {source.device}: {cause}{advice}") from None
    except (serialx.SerialException, termios.error, ValueError) as error:
        raise LinkError(f"cannot open {source.device} as a serial port: {error}") from None
    return transport


class _Link(asyncio.Protocol):
    """Handles bytes as they come, so that ACKs and arrival times do not wait for the consumer."""

    _transport: asyncio.Transport

    def __init__(
        self,
        source: SerialSource,
        framing: Framing,
        on_fault: OnFault,
        now: Callable[[], ClockReading],
    ) -> None:
        self._source = source
        self._on_fault = on_fault
        self._now = now
        self._framing = framing
        self._packets: deque[Packet] = deque()
        self._failure: Exception | None = None
        self._activity = asyncio.Event()
        self._is_paused = False
        self._invalid_bytes = 0  # since the last valid frame
        self._sample = bytearray()  # the latest of them
        self._has_faults = False
        self._recorded_as: dict[tuple[str, str], str] = {}

    async def next_packet(self) -> Packet:
        """Wait for a packet. Raises the link's failure once none is left."""
        while not self._packets:
            if self._failure:
                raise self._failure
            if self._is_paused:
                self._is_paused = False
                self._transport.resume_reading()
            self._activity.clear()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(self._source.timeout_s):
                    await self._activity.wait()
            if not self._activity.is_set():
                self._end(LinkError(self._describe_stall()))
        return self._packets.popleft()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        """Keep the transport, for replies and flow control."""
        assert isinstance(transport, asyncio.Transport)
        self._transport = transport

    def connection_lost(self, exc: Exception | None) -> None:
        """Flush the framing and record the failure."""
        cause = getattr(exc, "strerror", None) or exc or "the other end closed the connection"
        self._end(LinkError(f"lost {self._source.device}: {cause}"))

    def data_received(self, data: bytes) -> None:
        """Decode bytes and send the reply, pausing if too many packets wait."""
        if self._failure:
            return
        self._invalid_bytes += len(data)
        self._sample += data
        del self._sample[:-SAMPLE_BYTES]
        reply = self._collect(lambda: self._framing.feed(data, self._now()))
        if reply and self._transport.get_write_buffer_size() < _MAX_UNSENT_BYTES:
            with contextlib.suppress(OSError):  # `connection_lost` follows, and tells why
                self._transport.write(reply)
        if len(self._packets) > _MAX_WAITING_PACKETS and not self._is_paused:
            self._is_paused = True
            self._transport.pause_reading()

    def _collect(self, step: Callable[[], Decoded]) -> bytes:
        """Queue what a framing step gives. Errors go to the consumer, not the event loop."""
        try:
            decoded = step()
            self._packets.extend(map(self._renamed, decoded.packets))
            for fault in decoded.faults:
                self._has_faults = True
                self._on_fault(fault)
        except Exception as error:
            is_mismatch = isinstance(error, InputError)
            self._failure = LinkError(f"{self._source.device}: {error}") if is_mismatch else error
            self._activity.set()
            return b""
        if decoded.valid_frames:
            self._invalid_bytes, self._has_faults = 0, False
            self._sample.clear()
            self._activity.set()
        return decoded.reply

    def _end(self, failure: Exception) -> None:
        if not self._failure:
            self._failure = failure
            self._collect(self._framing.finish)
            self._activity.set()

    def _renamed(self, packet: Packet) -> Packet:
        if self._source.station is None or self._source.format == "text":
            return packet
        name = ".".join([self._source.station, *packet.station.split(".")[2:]])
        if len(self._recorded_as) >= _MAX_CHANNELS:
            self._recorded_as.clear()
        other = self._recorded_as.setdefault((name, packet.channel), packet.station)
        if other != packet.station:
            raise InputError(
                f"both {other} and {packet.station} send {packet.channel}; "
                "leave `station` out of the source, so that each keeps its own name"
            )
        return replace(packet, station=name)

    def _describe_stall(self) -> str:
        source = self._source
        if not self._has_faults and self._invalid_bytes < _STRAY_BYTES:
            return f"{source.device} has sent nothing for {source.timeout_s:g} s"
        return (
            f"{source.device} has sent {self._invalid_bytes} bytes in {source.timeout_s:g} s, but "
            f"no valid {source.format}: {why_invalid(source, bytes(self._sample))}"
        )
