"""Decode Güralp's serial transport: G, sequence number, size, a truncated GCF block, checksum."""

import struct

import numpy as np

from slopewatch.acquisition import gcf
from slopewatch.acquisition.serial.block_recovery import BlockRecovery
from slopewatch.acquisition.serial.framing import BinaryFraming, Decoded
from slopewatch.model.errors import InputError

_FRAME_HEADER = struct.Struct(">cBH")
_CHECKSUM_BYTES = 2
_ACK, _NACK = 1, 2
_ENTER_COMMAND_MODE = 0x13  # a reply must never hold this as its third byte
_DIFFERENCES_OFFSET = gcf.HEADER_BYTES + 4  # after the first sample; the last one follows them


class GcfFraming(BinaryFraming):
    """GCF frames, each of which is answered with an ACK or a NACK."""

    frame_name = "GCF frame"

    def __init__(self, recovery: BlockRecovery) -> None:
        super().__init__()
        self._recovery = recovery

    @property
    def held_bytes(self) -> int:
        """How much waits for more input."""
        return super().held_bytes + self._recovery.held_bytes

    def finish(self) -> Decoded:
        """Decode what is left, with the blocks that waited for missed ones."""
        decoded = super().finish()
        _decode(self._recovery.release(), decoded)
        return decoded

    def _scan(self, is_final: bool) -> Decoded:
        decoded = Decoded()
        content = self._buffer
        while True:
            start = content.find(b"G")
            self._skip(start if start >= 0 else len(content), decoded)
            if len(content) < _FRAME_HEADER.size + gcf.HEADER_BYTES:
                return decoded
            _, _, size = _FRAME_HEADER.unpack_from(content)
            header = content[_FRAME_HEADER.size : _FRAME_HEADER.size + gcf.HEADER_BYTES]
            length = _FRAME_HEADER.size + size + _CHECKSUM_BYTES
            # Where a frame is due, even one with a damaged header is worth a NACK.
            is_plausible = self._is_synchronized or size in _possible_sizes(header)
            if not (is_plausible and gcf.HEADER_BYTES <= size <= gcf.BLOCK_BYTES):
                self._skip(1, decoded)
            elif len(content) >= length:
                self._answer(bytes(content[:length]), decoded)
            elif is_final:
                self._reject("a GCF frame is cut short", decoded)
            else:
                return decoded

    def _answer(self, frame: bytes, decoded: Decoded) -> None:
        sequence, block = frame[1], frame[_FRAME_HEADER.size : -_CHECKSUM_BYTES]
        # Güralp's manual sums the block, and its own reader the frame's header as well.
        block_sum = sum(block)
        sums = (block_sum % 65536, (block_sum + sum(frame[: _FRAME_HEADER.size])) % 65536)
        if int.from_bytes(frame[-_CHECKSUM_BYTES:]) not in sums:
            expected = self._recovery.expected  # the frame's own number may be what is damaged
            decoded.reply += _nack(sequence if expected is None else expected, block)
            self._reject(f"GCF frame {sequence} fails its checksum", decoded)
            return
        self._consume(len(frame))
        blocks, rewind_to, lost = self._recovery.judge(sequence, block)
        # It came as it was sent, so asking again would not mend a block that cannot be decoded.
        decoded.reply += _reply(_ACK, 0, block) if rewind_to is None else _nack(rewind_to, block)
        if lost:
            decoded.faults.append(
                f"the sequence skips {lost} GCF blocks, which the digitizer does not send again"
            )
        decoded.valid_frames += 1  # the line is sound, whatever becomes of the block
        _decode(blocks, decoded)


def _decode(blocks: list[bytes], decoded: Decoded) -> None:
    for block in blocks:
        try:
            decoded.packets += filter(None, [gcf.decode_block(_as_stored(block))])
        except InputError as error:
            decoded.faults.append(str(error))


def _nack(rewind_to: int, block: bytes) -> bytes:
    # Going back one block further costs only a duplicate.
    return _reply(_NACK, rewind_to - (rewind_to == _ENTER_COMMAND_MODE), block)


def _reply(kind: int, third_byte: int, block: bytes) -> bytes:
    return bytes([kind, block[7], third_byte, block[6], block[5], block[4]])


def _possible_sizes(header: bytes | bytearray) -> tuple[int, ...]:
    words = header[gcf.WORDS_BYTE]
    if header[gcf.RATE_BYTE] == 0:
        return (gcf.HEADER_BYTES + 4 * words, gcf.BLOCK_BYTES)
    bytes_per_word = {1: (4, 3), 2: (4,), 4: (4,)}.get(header[gcf.FORMAT_BYTE] & 7, ())
    sizes = [_DIFFERENCES_OFFSET + width * words + 4 for width in bytes_per_word]
    return (*sizes, gcf.BLOCK_BYTES) if sizes else ()


def _as_stored(block: bytes) -> bytes:
    """Pad a block, and widen differences that were sent as three bytes."""
    words = block[gcf.WORDS_BYTE]
    has_whole_words = block[gcf.RATE_BYTE] and block[gcf.FORMAT_BYTE] & 7 == 1
    if has_whole_words and words and len(block) == _DIFFERENCES_OFFSET + 3 * words + 4:
        triples = np.frombuffer(block, np.uint8, 3 * words, _DIFFERENCES_OFFSET).reshape(-1, 3)
        first = int.from_bytes(block[gcf.HEADER_BYTES : _DIFFERENCES_OFFSET], signed=True)
        # A difference of 24-bit samples may need 25 bits, so the sums are what wraps.
        sums = first + np.cumsum(triples @ np.array([1 << 16, 1 << 8, 1], np.int64))
        samples = (sums + (1 << 23)) % (1 << 24) - (1 << 23)
        differences = np.diff(samples, prepend=first).astype(">i4")
        block = block[:_DIFFERENCES_OFFSET] + differences.tobytes() + block[-4:]
    return block.ljust(gcf.BLOCK_BYTES, b"\0")
