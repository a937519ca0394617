"""Test every file, port and server in a config. Only a test point and message are written."""

import asyncio
import contextlib
import os
import re
import socket
import time
from collections.abc import Awaitable, Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

from slopewatch.acquisition.buffer.calibration import Calibrations
from slopewatch.acquisition.buffer.channel_sets import (
    NAME_THE_COMPONENTS,
    ChannelSet,
    as_named,
    has_only_verticals,
    is_selected,
    rejection_reason,
    select_channel_set,
)
from slopewatch.acquisition.seedlink.client import ServerDescription, describe_server, problems_of
from slopewatch.config.connections import HttpSettings, InfluxSettings, MqttSettings, SeedLinkSource
from slopewatch.config.gauges import GaugeSettings
from slopewatch.config.model import Config, nearest
from slopewatch.config.serial import SerialSource
from slopewatch.daemon.drill import check_route
from slopewatch.daemon.seedlink_reader import subscriptions
from slopewatch.daemon.sources import source_name
from slopewatch.model.errors import InputError, SlopewatchError
from slopewatch.pipeline.components import known_components
from slopewatch.pipeline.forwarders import influx_name, mqtt_name
from slopewatch.pipeline.gauges.weather import describe_file
from slopewatch.pipeline.intake import sensor_site
from slopewatch.pipeline.naming import daemon_name
from slopewatch.storage.journal.lock import is_locked
from slopewatch.storage.journal.reader import JOURNAL_FILE, JournalReader

_DEADLINE_S = 15  # for a server: long enough for a slow link, and a person is waiting
_Channel = tuple[str, str]  # the station as recorded, and the channel
_SLOW_CODE = re.compile("[MLVUWRPTQ]..")  # SEED's bands of less than 10 samples a second
_SERIAL_S = 45  # a device with no clock may take 30 s to show its rate
_ROUNDS = 3  # by when a channel has come this often, all the others have come too
_LONE_ROUNDS = 10  # of a lone vertical: quiet horizontals fill their records more slowly
_LONE_LIMITS = "which gives no H/V, HVIP, polarization or modes"
_MOST_FAULTS = 10  # that one line names
_RESUMING = {
    "time": "it resumes by time",
    "sequence": "it refuses time windows, so it is resumed by sequence number",
    "live": "it resumes neither by time nor by sequence number, so every outage will be a gap",
}


@dataclass(frozen=True)
class Check:
    """The outcome of one test. `detail` says what was found, or why it failed."""

    name: str
    passed: bool
    detail: str


async def run_checks(config: Config, sets: dict[str, ChannelSet] | None = None) -> list[Check]:
    """Run all of a config's checks concurrently. `sets` receives each station's channels."""
    probes = _probes(config, {} if sets is None else sets, is_running=is_locked(config.data_dir))
    return await asyncio.gather(*(_outcome(name, probe) for name, probe in probes))


def _probes(
    config: Config, sets: dict[str, ChannelSet], is_running: bool
) -> Iterator[tuple[str, Awaitable[str]]]:
    """Yield each check's name, and a probe that describes what it found or raises."""
    yield f"data_dir {config.data_dir}", _data_dir(config)
    for name, station in config.stations.items():
        if station.stationxml is not None:
            yield f"{name} stationxml", _stationxml(config, name)
        for key, gauge in station.gauges.items():
            if gauge.file:
                yield f"{name} {key}", _gauge_file(name, key, gauge)
    for source in config.sources:
        if isinstance(source, SeedLinkSource):
            yield source_name(source), _seedlink(config, source, sets)
        else:
            yield source_name(source), _serial(config, source, sets, is_running)
    if config.archive is not None:
        yield f"archive {config.archive.path}", asyncio.to_thread(_folder, config.archive.path)
    if config.influxdb is not None:
        yield influx_name(config), _with_deadline(_influx(config, config.influxdb))
    if config.mqtt is not None:
        yield mqtt_name(config), _with_deadline(_mqtt(config, config.mqtt))
    for index, route in enumerate(config.notify):
        yield route.name(index), check_route(config, index)
    if config.http is not None:
        yield f"page {config.http.host}:{config.http.port}", _port(config.http, is_running)


async def _outcome(name: str, probe: Awaitable[str]) -> Check:
    try:
        return Check(name, True, await probe)
    except (OSError, SlopewatchError) as error:
        return Check(name, False, str(error) or f"no answer within {_DEADLINE_S} s")


async def _with_deadline(probe: Awaitable[str]) -> str:
    async with asyncio.timeout(_DEADLINE_S):
        return await probe


def _folder(path: Path) -> str:
    existing = next(folder for folder in (path, *path.absolute().parents) if folder.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise SlopewatchError(f"{existing} is not a folder that this user can write in")
    return "can be written"


async def _data_dir(config: Config) -> str:
    if (config.data_dir / JOURNAL_FILE).exists():
        with JournalReader(config.data_dir) as journal:
            count = len(journal.stations())
        return f"{_folder(config.data_dir)}, and its journal has {count} station(s)"
    return _folder(config.data_dir)


async def _stationxml(config: Config, name: str) -> str:
    await asyncio.to_thread(Calibrations, name, config.stations[name])
    return "describes the station"


async def _gauge_file(station: str, name: str, settings: GaugeSettings) -> str:
    return await asyncio.to_thread(describe_file, station, name, settings)


async def _influx(config: Config, settings: InfluxSettings) -> str:
    from slopewatch.storage.influx.client import influx_writer
    from slopewatch.storage.influx.signatures import Signatures

    name, identity = daemon_name(config), ""
    if (config.data_dir / JOURNAL_FILE).exists():
        with JournalReader(config.data_dir) as journal:
            identity = journal.identity
    signatures = Signatures(name, identity)
    async with influx_writer(settings, name) as writer:
        await writer.probe()
        await signatures.look(writer, time.time_ns())
    warnings = (conflict.words for conflict in signatures.conflicts_over(config.stations).values())
    return ". ".join([f"took a point into {settings.bucket}", *warnings])


async def _mqtt(config: Config, settings: MqttSettings) -> str:
    from slopewatch.alerts.delivery.mqtt import check_round_trip

    await check_round_trip(settings, daemon_name(config))
    return "a message went there and back" if settings.confirm else "took a message"


async def _port(http: HttpSettings, is_running: bool) -> str:
    if is_running:
        return "not tried, since the daemon is running"
    family = socket.AF_INET6 if ":" in http.host else socket.AF_INET
    socket.create_server((http.host, http.port), family=family).close()
    return "the port is free"


async def _seedlink(config: Config, source: SeedLinkSource, sets: dict[str, ChannelSet]) -> str:
    """Try to resume every station, and say what the server has and can do."""
    # The deadline is for each answer, since hundreds of stations take many of them.
    patient = source.model_copy(update={"timeout_s": min(source.timeout_s, _DEADLINE_S)})
    server = await describe_server(patient, subscriptions(config, source, lambda name: None))
    words = [_offer(config, source, server, sets)]
    if refused := [outcome for outcome in server.outcomes if not outcome.start]:
        raise SlopewatchError(f"{server.name}: {problems_of(refused)}")
    starts = {outcome.start for outcome in server.outcomes}
    words += [phrase for start, phrase in _RESUMING.items() if start in starts]
    if source.start is not None and starts - {"time"}:
        words.append("`start` has no effect")
    return "; ".join(filter(None, [*words, problems_of(server.outcomes)]))


def _offer(
    config: Config, source: SeedLinkSource, listing: ServerDescription, sets: dict[str, ChannelSet]
) -> str:
    """Check that the server lists every station and channel that the config asks of it."""
    server, offered = listing.name, listing.channels
    if not offered:
        return f"{server}; it lists no stations, so only its answers to them are checked"
    names = config.stations_of(source)
    if missing := sorted(set(map(sensor_site, names)) - offered.keys()):
        hints = (
            f"{name} (the nearest is {nearest(name, offered)})" for name in missing[:_MOST_FAULTS]
        )
        raise SlopewatchError(f"{server} does not have {', '.join(hints)}")
    if not any(offered.values()):
        return f"{server}, has every station; it lists no channels, so they are not checked"
    faults, lone = [], []
    for name in names:
        try:
            sets[name] = _offered_set(config, name, offered[sensor_site(name)])
            if len(sets[name].channels) == 1:
                lone.append(name)
        except InputError as error:
            faults.append(str(error))
        for key, gauge in config.stations[name].gauges.items():
            origin = sensor_site(gauge.station or name)
            if gauge.channel not in {None, *(channel for _, channel in offered.get(origin, ()))}:
                faults.append(f"{origin} has no {key} channel {gauge.channel}")
    if faults:
        raise SlopewatchError(f"{server}: {'; '.join(faults[:_MOST_FAULTS])}")
    caveat = f"; a vertical only at {', '.join(lone)}, {_LONE_LIMITS}" if lone else ""
    return f"{server}, has every station and channel{caveat}"


async def _serial(
    config: Config, source: SerialSource, sets: dict[str, ChannelSet], is_running: bool
) -> str:
    """Listen until the device has sent a configured station's three components, or only its Z."""
    from slopewatch.acquisition.serial.source import serial_packets

    if is_running:
        return "not tried, since the daemon is reading it"
    # The link says best why it is silent, so its own deadline must come first.
    shortened = source.model_copy(update={"timeout_s": min(source.timeout_s, _SERIAL_S - 5)})
    faults = ["no whole frame"]
    rejections: dict[_Channel, list[str | None]] = {}
    name, usable, rate_hz = None, [], 0.0
    try:
        async with (
            asyncio.timeout(_SERIAL_S),
            contextlib.aclosing(serial_packets(shortened, faults.append)) as packets,
        ):
            async for packet in packets:
                if (name := config.station_for(packet.station)) is None:
                    raise InputError(
                        f"it sends {packet.station}, which is not listed under stations"
                    )
                pattern, named = config.stations[name].channels, config.stations[name].components
                own = as_named(packet, named)
                history = rejections.setdefault((own.station, own.channel), [])
                history.append(rejection_reason(own, pattern, named))
                usable = [key for key, reasons in rejections.items() if reasons[-1] is None]
                rate_hz = rate_hz if history[-1] else packet.sample_rate_hz
                if found := select_channel_set(name, usable, components=named):
                    sets[name] = found
                    return f"sends {found} at {rate_hz:.6g} Hz"
                is_lone = has_only_verticals(usable) and len(history) >= _LONE_ROUNDS
                if is_lone or (
                    min(map(len, rejections.values())) >= _ROUNDS and len(rejections) >= 3
                ):
                    break
    except TimeoutError:
        if not rejections:
            raise InputError(f"no samples came in {_SERIAL_S} s: {faults[-1]}") from None
    if name and (found := _lone_vertical(config, name, usable)):
        sets[name] = found
        return f"sends {found} at {rate_hz:.6g} Hz: a vertical only, {_LONE_LIMITS}"
    refusals = dict.fromkeys(filter(None, (reasons[-1] for reasons in rejections.values())))
    raise InputError("; ".join([f"no three-component set in {_listed(rejections)}", *refusals][:3]))


def _offered_set(config: Config, name: str, channels: Collection[_Channel]) -> ChannelSet:
    """Return the set that a station would use among a server's channels, or raise InputError."""
    pattern, named = config.stations[name].channels, config.stations[name].components
    spelled = {code.upper(): code for code in named or ()}
    usable = [
        (station, code)
        for station, channel in channels
        if config.station_for(station) == name
        and is_selected(code := spelled.get(channel.upper(), channel), pattern, named)
        and (pattern or named or not _SLOW_CODE.fullmatch(code))
    ]
    found = select_channel_set(name, usable, components=named)
    if found := found or _lone_vertical(config, name, usable):
        return found
    wanted = f' that matches "{pattern}"' if pattern else f" {'/'.join(named)}" if named else ""
    is_open = not (named or pattern) and len(channels) >= 3
    advice = f"; if three are one sensor's, {NAME_THE_COMPONENTS}" if is_open else ""
    raise InputError(f"{name} has no three-component set{wanted} in {_listed(channels)}{advice}")


def _lone_vertical(config: Config, name: str, usable: Collection[_Channel]) -> ChannelSet | None:
    """Return a vertical with no horizontal beside it. Raise InputError if the station had any."""
    if config.stations[name].components or not has_only_verticals(usable):
        return None
    if (config.data_dir / JOURNAL_FILE).exists():
        with JournalReader(config.data_dir) as journal:
            if lost := sorted(known_components(journal, config, name).horizontals):
                raise InputError(f"{name} has a vertical only, but has had {', '.join(lost)}")
    return select_channel_set(name, usable, vertical_only=True)


def _listed(channels: Collection[_Channel]) -> str:
    return ", ".join(f"{station} {channel}" for station, channel in sorted(channels)[:20]) or "it"
