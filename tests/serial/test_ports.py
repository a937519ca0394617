"""One connection, on a pseudo-terminal and over TCP."""

import asyncio
import contextlib
import errno
import os
import re

import pytest
import serialx

from slopewatch.acquisition.serial.source import serial_packets
from slopewatch.model.errors import LinkError
from tests.files.samples import records_of
from tests.serial.devices import gcf_block, gcf_frame, source_of, text_lines
from tests.serial.ports import Cable
from tests.streams.ground import START_NS, chopped, error_of, traces, windows_of

PACKETS = chopped(traces(stop_s=60), 200)
FRAMES = [gcf_frame(gcf_block(packet), number) for number, packet in enumerate(PACKETS)]
ROWS = zip(range(START_NS // 10**6, 2**62, 10), *(p.samples for p in traces(stop_s=60)))  # noqa: B905
SENT = {
    "gcf": b"".join(FRAMES),
    "miniseed": b"".join(records_of(PACKETS)),
    "text": b"".join(text_lines(ROWS, "{},{},{},{}\r\n")),
}
KEYS = {"text": {"columns": ["time", "HHZ", "HHN", "HHE"], "timestamps": "unix_ms"}}
GARBAGE = b"\r\n" + bytes(range(256)) * 3 + b"\r\n"


async def until_it_fails(source):
    packets, faults = [], []
    try:
        async for packet in serial_packets(source, faults.append):
            packets.append(packet)
    except LinkError as error:
        return packets, faults, str(error)


def over_tcp(device, kind, scheme="socket", **keys):
    async def run():
        async def serve(reader, writer):
            with contextlib.closing(writer):
                await device(reader, writer)

        async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
            address = f"{scheme}://127.0.0.1:{server.sockets[0].getsockname()[1]}"
            return await until_it_fails(source_of(kind, address, **KEYS.get(kind, {}), **keys))

    return asyncio.run(run())


def over_pty(cable, device, kind, **keys):
    def play():
        try:
            cable.wait_until_opened()
            device()
        finally:
            cable.unplug()

    async def run():
        source = source_of(kind, str(cable.path), **keys)
        return (await asyncio.gather(until_it_fails(source), asyncio.to_thread(play)))[0]

    return asyncio.run(run())


def sending(data):
    async def device(reader, writer):
        writer.write(data)
        writer.write_eof()
        await reader.read()

    return device


@pytest.mark.parametrize("kind", SENT)
def test_each_framing_over_tcp_after_garbage(kind):
    packets, faults, end = over_tcp(sending(GARBAGE + SENT[kind]), kind, station="XX.CREST")
    assert error_of(windows_of(packets)[60]) < 1e-5
    assert sum(len(packet.samples) for packet in packets) == 18000
    assert faults
    assert end.endswith("the other end closed the connection")


def test_a_converter_that_speaks_rfc_2217():
    settings, agreed = {}, set()

    async def converter(reader, writer):
        """Agrees to each option once, echoes each setting, and then sends with 0xFF doubled."""
        request = re.compile(rb"\xff([\xfb\xfd])(.)|\xff\xfa,(.)(.*?)\xff\xf0", re.DOTALL)
        with contextlib.suppress(TimeoutError):
            while data := await asyncio.wait_for(reader.read(4096), 0.5 if settings else 30):
                for verb, option, key, value in request.findall(data):
                    if verb and (verb, option) not in agreed:
                        agreed.add((verb, option))
                        writer.write(b"\xff" + {b"\xfb": b"\xfd", b"\xfd": b"\xfb"}[verb] + option)
                    elif key:
                        settings[key[0]] = value
                        writer.write(b"\xff\xfa,%c%b\xff\xf0" % (key[0] + 100, value))
        await sending(SENT["miniseed"].replace(b"\xff", b"\xff\xff"))(reader, writer)

    packets, faults, _ = over_tcp(converter, "miniseed", "rfc2217", baud_rate=38400)
    assert (int.from_bytes(settings[1]), faults) == (38400, [])
    assert error_of(windows_of(packets)[60]) < 1e-5


def test_gcf_on_a_pty_is_sent_again_after_a_nack_and_ends_with_the_unplug(tmp_path):
    replies = []

    def digitizer():
        cable.send_gcf(FRAMES[0])
        while cable.reply(0.1):
            pass
        cable.send(FRAMES[1][:50] + b"\0\0" + FRAMES[1][52:])
        replies.append(cable.reply(30))
        for frame in FRAMES[1:]:
            cable.send_gcf(frame)

    descriptors = len(os.listdir("/proc/self/fd"))  # noqa: PTH208
    with Cable(tmp_path / "tty") as cable:
        packets, faults, end = over_pty(cable, digitizer, "gcf", station="XX.CREST")
    assert (replies[0][0], replies[0][2], faults) == (2, 1, ["GCF frame 1 fails its checksum"])
    assert {packet.station for packet in packets} == {"XX.CREST.2"}
    assert error_of(windows_of(packets)[60]) < 1e-5
    assert end.startswith(f"lost {cable.path}")
    assert len(os.listdir("/proc/self/fd")) <= descriptors  # noqa: PTH208


@pytest.mark.parametrize(
    ("data", "cause"),
    [(b"", "has sent nothing for 0.5 s"), (GARBAGE, "no valid gcf: they fit no format")],
    ids=["silence", "a wrong baud rate"],
)
def test_a_line_with_no_frames_times_out(data, cause):
    async def device(reader, writer):
        writer.write(data)
        with contextlib.suppress(OSError):
            await reader.read()

    assert re.search(cause, over_tcp(device, "gcf", timeout_s=0.5)[2])


def test_a_wrong_rate_is_named_when_the_line_times_out():
    async def device(reader, writer):
        writer.write(SENT["text"])
        with contextlib.suppress(OSError):
            await reader.read()

    end = over_tcp(device, "text", timeout_s=0.5, sample_rate_hz=250)[2]
    assert "100 lines come per second, but sample_rate_hz is 250" in end


def test_two_units_on_one_line_are_not_mixed_under_one_name():
    other = gcf_frame(gcf_block(PACKETS[0], unit="BASE"), 1)
    _, _, end = over_tcp(sending(FRAMES[0] + other), "gcf", station="XX.CREST")
    assert "both XX.CRST.2 and XX.BASE.2 send HHZ" in end


def test_ports_that_cannot_be_opened_say_why(tmp_path):
    def end_of(device):
        return asyncio.run(until_it_fails(source_of("miniseed", str(device))))[2]

    assert end_of(tmp_path / "tty").endswith("No such file or directory; is it plugged in?")
    (tmp_path / "file").touch()
    assert end_of(tmp_path / "file").startswith(f"cannot open {tmp_path / 'file'}")


@pytest.mark.parametrize(
    ("number", "advice"), [(errno.EACCES, "usually dialout"), (errno.EPERM, "DeviceAllow=")]
)
def test_a_denied_port_gets_advice(monkeypatch, number, advice):
    async def denied(*arguments):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(serialx, "create_serial_connection", denied)
    assert advice in asyncio.run(until_it_fails(source_of("miniseed", "/dev/ttyUSB0")))[2]


def test_a_port_is_not_shared(tmp_path):
    async def twice():
        source = source_of("miniseed", str(cable.path), timeout_s=1)
        return await asyncio.gather(until_it_fails(source), until_it_fails(source))

    with Cable(tmp_path / "tty") as cable:
        ends = [end for _, _, end in asyncio.run(twice())]
    assert sum(end.endswith("another program has it open") for end in ends) == 1
