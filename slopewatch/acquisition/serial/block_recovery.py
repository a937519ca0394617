"""Güralp's Block Recovery Protocol: after a jump in sequence, ask for the missed blocks again.

A NACK names the block to rewind to, up to 255 back. A unit that has lost that block, or knows only
two-byte replies, sends something else, so a few tries are all that a jump gets.
"""

import zlib
from typing import NamedTuple

_SEQUENCES = 256
_MOST_TRIES = 3  # a NACK or the block that it asks for may itself be lost


class Verdict(NamedTuple):
    """What to do about one frame."""

    blocks: list[bytes]  # to be passed on, in order
    rewind_to: int | None = None  # None: acknowledge it
    lost: int = 0  # blocks that were given up


class BlockRecovery:
    """The sequence of one line's frames. It outlives a connection, as the digitizer's does."""

    def __init__(self, expected: int | None = None) -> None:
        self.expected = expected
        self._is_counting = False  # some senders give every frame the same number
        self._passed: dict[int, int] = {}  # each sequence number's last block, as its CRC
        # Passed on at once, these would close the windows that wait for the missed blocks.
        self._early: dict[int, bytes] = {}
        self._tries = 0

    @property
    def held_bytes(self) -> int:
        """The size of the blocks that wait for those before them."""
        return sum(map(len, self._early.values()))

    def judge(self, sequence: int, block: bytes) -> Verdict:
        """Place a frame whose checksum is right."""
        missed = 0 if self.expected is None else (sequence - self.expected) % _SEQUENCES
        if missed and self._passed.get(sequence) == zlib.crc32(block):
            return Verdict([])  # our ACK was lost, or it has gone back further than needed
        self._is_counting |= sequence == self.expected
        if not missed or (missed == _SEQUENCES - 1 and not self._is_counting):
            self._early.pop(sequence, None)
            return Verdict(self._pass({sequence: block}))
        self._early[sequence] = block
        if self._tries < _MOST_TRIES:
            self._tries += 1
            return Verdict([], rewind_to=self.expected)
        # Those beyond this one stay: a unit that rewound part of the way has more to send first.
        due = sorted((s for s in self._early if self._distance(s) <= missed), key=self._distance)
        blocks = self._pass({number: self._early.pop(number) for number in due})
        return Verdict(blocks, lost=missed + 1 - len(blocks))

    def release(self) -> list[bytes]:
        """Give up the blocks that wait, when a connection ends. The next one asks again."""
        blocks = [self._early.pop(number) for number in sorted(self._early, key=self._distance)]
        self._tries = 0
        return blocks

    def _distance(self, sequence: int) -> int:
        return (sequence - (self.expected or 0)) % _SEQUENCES

    def _pass(self, blocks: dict[int, bytes]) -> list[bytes]:
        for sequence, block in blocks.items():
            self._passed[sequence] = zlib.crc32(block)
            self.expected, self._tries = (sequence + 1) % _SEQUENCES, 0
        return list(blocks.values())
