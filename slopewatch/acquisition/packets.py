"""Name, validate and trim packets, whatever format they came in."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby, pairwise
from operator import attrgetter

import numpy as np

from slopewatch.model.arrays import Samples
from slopewatch.model.errors import InputError
from slopewatch.model.records import ChannelHeader, Packet
from slopewatch.model.times import SECOND_NS

DEFAULT_NETWORK = "XX"
DEFAULT_STATION = "SITE"
MIN_SAMPLE_RATE_HZ = 1e-5  # slow enough for a thermometer that reports once a day
MAX_SAMPLE_RATE_HZ = 10_000.0  # a higher rate is taken for a corrupt header
TIME_LIMIT_NS = 7_258_118_400 * SECOND_NS  # the year 2200, which leaves room in 64 bits
# SEED's band codes, each with its lowest sample rate in Hz
_BANDS = ((1000, "F"), (250, "C"), (80, "H"), (10, "B"), (2, "M"), (0.5, "L"), (0.05, "V"))
# A sample belongs to a span if it lies no more than this many periods before the span's start.
# Just under a half, and no round number, since digitizers sample there and rounding would decide.
EARLY_PERIODS = 0.463713
packet_kind = attrgetter("station", "channel", "sample_rate_hz", "header", "samples.dtype")


def station_name(network: str, station: str, location: str = "") -> str:
    """Build NET.STA or NET.STA.LOC from codes, with defaults for blank ones.

    >>> station_name("", "Crête nord", "--"), station_name("UT", "STN11", "00")
    ('XX.Crete-nord', 'UT.STN11.00')
    """
    network, station, location = map(_ascii_code, (network, station, location))
    name = f"{network or DEFAULT_NETWORK}.{station or DEFAULT_STATION}"
    return f"{name}.{location}" if location else name


def _ascii_code(code: str) -> str:
    letters = (c for c in unicodedata.normalize("NFKD", code) if not unicodedata.combining(c))
    return "-".join(re.findall(r"[A-Za-z0-9]+", "".join(letters)))


def channel_code(sample_rate_hz: float, component: str) -> str:
    """Return a seismometer's SEED channel code, for formats that name only the component.

    >>> channel_code(100, "Z"), channel_code(50, "N")
    ('HHZ', 'BHN')
    """
    band = next((code for lowest_hz, code in _BANDS if sample_rate_hz >= lowest_hz), "U")
    return f"{band}H{component}"


def zne_packets(
    station: str, start_ns: int, sample_rate_hz: float, rows: Iterable[Samples]
) -> list[Packet]:
    """Make a packet of each of three rows of samples: Z, N and E."""
    return [
        Packet(station, channel_code(sample_rate_hz, component), start_ns, sample_rate_hz, samples)
        for component, samples in zip("ZNE", rows, strict=True)
    ]


def check_timing(start_ns: int, sample_rate_hz: float, count: int) -> None:
    """Raise InputError for a sample rate or a date that no seismic recording has."""
    if not MIN_SAMPLE_RATE_HZ <= sample_rate_hz <= MAX_SAMPLE_RATE_HZ:
        raise InputError(
            f"the sample rate of {sample_rate_hz:g} Hz is outside the limits of "
            f"{MIN_SAMPLE_RATE_HZ:g} to {MAX_SAMPLE_RATE_HZ:g} Hz"
        )
    if not -TIME_LIMIT_NS < start_ns < TIME_LIMIT_NS - count * SECOND_NS / sample_rate_hz:
        raise InputError("the samples are dated outside the years 1740 to 2199")


def end_ns(packet: Packet) -> int:
    """Return the time at which the sample after the packet's last is due."""
    return packet.start_ns + round(len(packet.samples) * SECOND_NS / packet.sample_rate_hz)


def trim_packet(packet: Packet, start_ns: int, stop_ns: int) -> Packet:
    """Return the part of a packet between two times, which may hold no samples."""
    period_ns = SECOND_NS / packet.sample_rate_hz
    if start_ns <= packet.start_ns and len(packet.samples) * period_ns <= stop_ns - packet.start_ns:
        return packet
    first, last = (
        max(0, math.ceil((time_ns - packet.start_ns) / period_ns - EARLY_PERIODS))
        for time_ns in (start_ns, stop_ns)
    )
    if first == 0 and last >= len(packet.samples):
        return packet
    start_ns = packet.start_ns + round(first * period_ns)
    samples = packet.samples[first:last]
    return Packet(
        packet.station, packet.channel, start_ns, packet.sample_rate_hz, samples, packet.header
    )


@dataclass(frozen=True)
class Bundle:
    """Packets of one kind in a single array, which is far cheaper to pickle than hundreds."""

    kind: tuple[str, str, float, ChannelHeader | None]  # station, channel, sample rate and header
    starts_ns: list[int]
    offsets: list[int]  # into `samples`, of each start
    samples: Samples

    @classmethod
    def of(cls, packets: Iterable[Packet]) -> Iterator["Bundle"]:
        """Bundle packets in their order. One that follows to the nanosecond is joined on."""
        for (*_, rate_hz, header, _), alike in groupby(packets, packet_kind):
            run, period_ns, count = list(alike), SECOND_NS / rate_hz, 0
            starts_ns, offsets = [run[0].start_ns], [0]
            for packet in run:
                if packet.start_ns - starts_ns[-1] != (count - offsets[-1]) * period_ns:
                    starts_ns.append(packet.start_ns)
                    offsets.append(count)
                count += len(packet.samples)
            kind = run[0].station, run[0].channel, rate_hz, header
            yield cls(kind, starts_ns, offsets, np.concatenate([one.samples for one in run]))

    def packets(self) -> Iterator[Packet]:
        """Yield the same samples at the same times."""
        station, channel, rate_hz, header = self.kind
        edges = pairwise([*self.offsets, len(self.samples)])
        for start_ns, (first, stop) in zip(self.starts_ns, edges, strict=True):
            yield Packet(station, channel, start_ns, rate_hz, self.samples[first:stop], header)
