"""Blocks that a line loses are asked for again, as Güralp's Block Recovery Protocol allows."""

import asyncio
import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slopewatch.daemon.sources import source_link
from slopewatch.pipeline import links
from slopewatch.pipeline.log import RateLimitedLog
from slopewatch.storage.journal.writer import Journal
from tests.serial.devices import Host, gcf_block, gcf_frame, source_of
from tests.streams.ground import chopped, trace

PACKETS = chopped([trace("HHZ", 0, 300)], 100)
BLOCKS = [gcf_block(packet) for packet in PACKETS]


def numbers(packets):
    return [(packet.start_ns - PACKETS[0].start_ns) // 10**9 for packet in packets]


def transmit(count, lost, *, first=0, kept=255, unheard=()):
    """Send blocks as the manual has it. `lost` and `unheard` count transmissions, repeats too."""
    host, number, newest = Host(source_of("gcf")), 0, 0
    for transmission in range(10 * count):
        if number == count:
            return host.finish()
        newest, host.replies = max(newest, number), b""
        if transmission not in lost:
            host.read(gcf_frame(BLOCKS[number], first + number))
        assert host.replies[2:3] != b"\x13"
        if host.replies[:1] == b"\2" and transmission not in unheard:
            number = max(number - (first + number - host.replies[2]) % 256, newest - kept, 0)
        else:
            number += 1
    raise AssertionError("the line never got to its last block")


@pytest.mark.parametrize(("first", "lost"), [(0, 1), (0x13 - 5, 3), (250, 40), (0, 254), (0, 255)])
def test_a_jump_is_mended_in_order(first, lost):
    read = transmit(lost + 10, range(5, 5 + lost), first=first)
    assert (numbers(read.packets), read.faults) == (list(range(lost + 10)), [])


@pytest.mark.parametrize(("kept", "missing"), [(0, range(5, 25)), (8, range(5, 17))])
def test_what_the_digitizer_no_longer_has_is_reported(kept, missing):
    read = transmit(40, range(5, 25), kept=kept)
    assert numbers(read.packets) == [number for number in range(40) if number not in missing]
    assert read.faults == [
        f"the sequence skips {len(missing)} GCF blocks, which the digitizer does not send again"
    ]


def test_a_line_that_carries_no_replies_loses_only_what_it_lost():
    read = transmit(30, [5, 6, 8, 20], unheard=range(30))
    assert numbers(read.packets) == [n for n in range(30) if n not in (5, 6, 8, 20)]


@given(
    first=st.integers(0, 255),
    lost=st.sets(st.integers(1, 14), max_size=6),
    unheard=st.sets(st.integers(1, 20), max_size=1),
)
@settings(max_examples=40)
def test_no_block_is_lost_or_repeated_in_silence(first, lost, unheard):
    read = transmit(24, lost, first=first, unheard=unheard)
    found = numbers(read.packets)
    assert found == sorted(set(found))
    assert sum(int(fault.split()[3]) for fault in read.faults) == 24 - len(found)


def test_a_sender_that_does_not_count_is_not_asked_to_rewind():
    read = Host(source_of("gcf")).read(b"".join(gcf_frame(block, 7) for block in BLOCKS[:6]))
    assert (numbers(read.packets), set(read.replies[::6])) == (list(range(6)), {1})


def test_the_sequence_outlives_a_connection_and_a_restart(tmp_path, monkeypatch):
    monkeypatch.setattr(links, "FIRST_PAUSE_S", 0.01)
    connections, packets = [(0, 4), (12, 14), (40, 44)], []

    async def converter(reader, writer):
        with contextlib.closing(writer):
            number, last = connections.pop(0)
            while number <= last:
                writer.write(gcf_frame(BLOCKS[number], number))
                reply = await reader.readexactly(6)
                number = reply[2] if reply[0] == 2 else number + 1

    async def run_until(source, last):
        async def take(packet):
            packets.append(packet)
            if packet.start_ns == PACKETS[last].start_ns:
                reading.cancel()

        with Journal(tmp_path) as journal:
            link = source_link(source, None, journal, None, RateLimitedLog(), take)
            await asyncio.wait([reading := asyncio.create_task(link.keep_up())], timeout=60)
            journal.commit()

    async def run():
        async with await asyncio.start_server(converter, "127.0.0.1", 0) as server:
            source = source_of("gcf", f"socket://127.0.0.1:{server.sockets[0].getsockname()[1]}")
            await run_until(source, 14)
            await run_until(source, 44)

    asyncio.run(run())
    assert numbers(packets) == list(range(45))
