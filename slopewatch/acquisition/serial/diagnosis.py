"""Tell from a line's bytes which setting keeps them from being read."""

import re

from slopewatch.acquisition.serial.block_recovery import BlockRecovery
from slopewatch.acquisition.serial.framing import ClockReading
from slopewatch.acquisition.serial.gcf_frames import GcfFraming
from slopewatch.acquisition.serial.miniseed_frames import MAX_RECORD_BYTES, MiniseedFraming
from slopewatch.acquisition.serial.text_lines import TextFraming
from slopewatch.config.serial import SerialSource

SAMPLE_BYTES = 2 * MAX_RECORD_BYTES  # hold a whole frame of any format, wherever they begin
_READABLE = re.compile(rb"[\t -~]*\d[\t -~]*")
_LEAST_LINES = 3
_READABLE_SHARE = 0.8  # at a wrong baud rate hardly any line is readable


def why_invalid(source: SerialSource, data: bytes) -> str:
    """Name the setting that does not fit these bytes, in which the source found nothing valid."""
    lines = [line for line in data.splitlines()[1:-1] if line.strip()]
    readable = list(filter(_READABLE.fullmatch, lines))
    if len(readable) >= max(_LEAST_LINES, _READABLE_SHARE * len(lines)):
        if source.format == "text":
            return TextFraming(source).misfit(readable)
        return f"it sends lines of text, such as {readable[-1][:60].decode()!r}; set format: text"
    for name, framing in (("gcf", GcfFraming(BlockRecovery())), ("miniseed", MiniseedFraming())):
        if name != source.format and framing.feed(data, ClockReading(0, 0)).valid_frames:
            return f"it sends {framing.frame_name}s; set format: {name}"
    is_raw_tcp = source.device.startswith(("socket://", "tcp://"))
    rate = "the converter's baud rate" if is_raw_tcp else "baud_rate"
    return f"they fit no format; check {rate} and format"
