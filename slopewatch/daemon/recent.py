"""The newest packets of each station, from which the status page draws its seismograms."""

from collections import deque
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

from slopewatch.config.model import Config
from slopewatch.model.records import Packet

RECENT_S = 300
_LEAST_RATE_HZ = 5  # slower channels carry weather or state of health
_MOST_CHANNELS = 6  # two sensors; bounds what a faulty source can make it hold


@dataclass
class _Channel:
    packets: deque[Packet] = field(default_factory=deque)
    held_s: float = 0


class RecentPackets:
    """Holds the last `RECENT_S` of samples that came on each channel, whatever their dates.

    Packets are shared with the rolling buffers, not copied. Only the event loop may call it.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        self._stations: dict[str, dict[tuple[str, str], _Channel]] = {}

    def add(self, packet: Packet) -> None:
        """Keep a packet, if there is a page and it is a seismic channel of a listed station."""
        if self._config.http is None or packet.sample_rate_hz < _LEAST_RATE_HZ:
            return
        if (name := self._config.station_for(packet.station)) is None:
            return
        if not fnmatchcase(packet.channel, self._config.stations[name].channels or "*"):
            return
        channels, key = self._stations.setdefault(name, {}), (packet.station, packet.channel)
        channel = channels.pop(key) if key in channels else _Channel()
        channels[key] = channel  # the last heard goes last
        if len(channels) > _MOST_CHANNELS:
            del channels[next(iter(channels))]
        channel.packets.append(packet)
        channel.held_s += _length_s(packet)
        while channel.held_s - _length_s(channel.packets[0]) >= RECENT_S:
            channel.held_s -= _length_s(channel.packets.popleft())

    def of(self, station: str) -> list[tuple[Packet, ...]]:
        """Return each channel's packets in the order of arrival, as a copy for any thread."""
        return [tuple(channel.packets) for channel in self._stations.get(station, {}).values()]


def _length_s(packet: Packet) -> float:
    return len(packet.samples) / packet.sample_rate_hz
