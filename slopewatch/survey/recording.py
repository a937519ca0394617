"""One recording, measured whole, by the same code that measures the daemon's windows."""

import dataclasses
import logging
import re
from collections.abc import Mapping, Sequence
from typing import Any

from slopewatch.acquisition.buffer.calibration import Calibrations
from slopewatch.acquisition.buffer.channel_sets import (
    NAME_THE_COMPONENTS,
    UNKNOWN_DIRECTION,
    ChannelSet,
    RawWindow,
    as_named,
    candidate_sets,
    has_only_verticals,
    kik_net_components,
    rejection_reason,
    select_channel_set,
    why_apart,
)
from slopewatch.acquisition.buffer.orientation import to_window
from slopewatch.acquisition.files.reading import stream_packets
from slopewatch.acquisition.packets import end_ns, trim_packet
from slopewatch.config.analysis import AnalysisSettings
from slopewatch.config.loading import analysis_settings
from slopewatch.config.model import Config, nearest
from slopewatch.config.stations import SensorSettings
from slopewatch.model.errors import InputError, UnmeasurableError
from slopewatch.model.records import Measurement, Packet, Window
from slopewatch.model.results import Ratio
from slopewatch.model.times import DAY_NS, SECOND_NS, to_iso
from slopewatch.processors.measure import measure_resonance
from slopewatch.processors.modal.machines import without_shared_lines
from slopewatch.processors.modal.site_lines import mark_lines
from slopewatch.processors.spectral.ratio import spectral_ratio
from slopewatch.processors.spectral.segments import segment_spectra

logger = logging.getLogger(__name__)

MAX_SAMPLES = 20_000_000  # a channel; two days at 100 Hz
# Parts this far from the longest, and together no more than this share of it, are misdated.
_STRAY_GAP_NS, _STRAY_SHARE = DAY_NS // 4, 0.5
Span = tuple[int, int]


class Recording:
    """One station's three components, over the time that they share, or its lone vertical."""

    def __init__(
        self,
        packets: Sequence[Packet],
        config: Config,
        *,
        components: Sequence[str] | None = None,
        is_reference: bool = False,
        needs_horizontals: bool = False,
    ) -> None:
        """Select the channels.

        Args:
            packets: One station's.
            config: Its keys for that station apply.
            components: Stands in for the station's `components` and `channels`.
            is_reference: It is the reference, so `components` apply only if it has them too.
            needs_horizontals: A lone vertical raises InputError too.
        """
        self.station = _lone_station(packets, config)
        is_listed = self.station in config.stations
        if config.stations and not is_listed:
            logger.warning(
                "%s is not among the config's stations (the nearest is %s), so no azimuth, "
                "response or other key of theirs applies to it",
                *(self.station, nearest(self.station, config.stations)),
            )
        sensor = config.stations[self.station] if is_listed else SensorSettings()
        if is_reference and not _has_channels(packets, components):
            components = None
        is_open = self.station.count(".") == 1 and not sensor.components
        if is_open and (is_reference or not components):
            components = kik_net_components(packets, is_borehole=is_reference) or components
        if components:
            sensor = sensor.model_copy(update={"components": tuple(components), "channels": None})
        self.settings = config.analysis_at(self.station) if is_listed else config.analysis
        self._calibrations = Calibrations(self.station, sensor)
        self._said: set[str] = set()
        packets = [as_named(packet, sensor.components) for packet in packets]
        self.channel_set = _channel_set(self.station, packets, sensor, needs_horizontals)
        usable = [p for p in packets if rejection_reason(p, None, sensor.components) is None]
        usable.sort(key=lambda packet: packet.start_ns)
        self.packets = [  # of each channel, in time order
            [packet for packet in usable if (packet.station, packet.channel) == key]
            for key in self.channel_set.keys
        ]
        self.start_ns = max(channel[0].start_ns for channel in self.packets)
        self.end_ns = min(max(map(end_ns, channel)) for channel in self.packets)
        if self.end_ns - self.start_ns < SECOND_NS:
            what = "its three components share" if self.packets[1:] else "its vertical lasts"
            raise InputError(
                f"{self.station}: too short: {what} less than a second ({self._channel_spans()})"
            )

    def spans_ns(self, max_gap_ns: int) -> list[list[Span]]:
        """List the spans of time that each channel covers, with shorter gaps bridged."""
        found: list[list[Span]] = []
        for first, *others in self.packets:
            found.append(spans := [(first.start_ns, end_ns(first))])
            for packet in others:
                if packet.start_ns <= spans[-1][1] + max_gap_ns:
                    spans[-1] = spans[-1][0], max(spans[-1][1], end_ns(packet))
                else:
                    spans.append((packet.start_ns, end_ns(packet)))
        return found

    def drop_strays(self) -> None:
        """Leave out a little that is dated far from the rest, as before a logger finds the time."""
        spans = self.spans_ns(_STRAY_GAP_NS)[0]
        first_ns, last_ns = main = max(spans, key=lambda span: span[1] - span[0])
        strays = [span for span in spans if span != main]
        if strays and sum(b - a for a, b in strays) <= _STRAY_SHARE * (last_ns - first_ns):
            self._say(f"left out, as dated far from the {_worded([main])}: {_worded(strays)}")
            own = [
                [s for s in channel if s[0] < last_ns and s[1] > first_ns] or [main]
                for channel in self.spans_ns(_STRAY_GAP_NS)
            ]
            self.start_ns = max(channel[0][0] for channel in own)
            self.end_ns = min(channel[-1][1] for channel in own)

    def window(self, start_ns: int | None = None, stop_ns: int | None = None) -> Window:
        """All of it, or the part between two times."""
        start_ns = self.start_ns if start_ns is None else start_ns
        stop_ns = self.end_ns if stop_ns is None else stop_ns
        if (stop_ns - start_ns) / SECOND_NS * self.packets[0][0].sample_rate_hz > MAX_SAMPLES:
            raise InputError(
                f"{self.station} runs from {to_iso(start_ns)} to {to_iso(stop_ns)}, which is more "
                f"than {MAX_SAMPLES} samples a channel (it holds "
                f"{_worded(self.spans_ns(_STRAY_GAP_NS)[0])}); `slopewatch replay` takes any length"
            )
        parts = ([trim_packet(p, start_ns, stop_ns) for p in channel] for channel in self.packets)
        cut = RawWindow(
            station=self.station,
            start_ns=start_ns,
            end_ns=stop_ns,
            channel_set=self.channel_set,
            packets=tuple(tuple(p for p in channel if len(p.samples)) for channel in parts),
        )
        if not any(cut.packets):
            raise UnmeasurableError(f"{self.station} has no samples from {to_iso(start_ns)} on")
        calibration = self._calibrations.of(cut)
        window = to_window(cut, calibration)
        for note in (*calibration[0].notes, *window.left_out):
            self._say(note)
        return window

    def _say(self, note: str) -> None:
        """Warn once of each kind of thing, though many windows may be cut."""
        if (kind := re.sub(r"^[\d.e+]+ s", "", note)) not in self._said:
            self._said.add(kind)
            logger.warning("%s: %s", self.station, note)

    def _channel_spans(self) -> str:
        each = zip(self.channel_set.channels, self.spans_ns(_STRAY_GAP_NS), strict=True)
        return "; ".join(f"{channel} has {_worded(spans)}" for channel, spans in each)


def _has_channels(packets: Sequence[Packet], components: Sequence[str] | None) -> bool:
    return {as_named(packet, components).channel for packet in packets} >= set(components or ())


def _worded(spans: Sequence[Span]) -> str:
    parts = [f"{(b - a) / SECOND_NS:.6g} s from {to_iso(a)}" for a, b in spans[:4]]
    return ", ".join(parts) + (f" and {len(spans) - 4} more parts" if spans[4:] else "")


def analyze(
    stream: Any,
    reference: Any = None,
    settings: AnalysisSettings | Mapping[str, Any] | None = None,
) -> Measurement:
    """Measure one station's ObsPy `Stream`, whole: three components, or a vertical alone.

    `reference` is a simultaneous stream from stable ground. `settings` holds keys of the config's
    `analysis` section. Raises `InputError` with the cause if nothing can be measured.

    >>> import numpy as np, obspy
    >>> noise = np.random.default_rng(0).standard_normal((3, 30000)) * [[1], [3], [3]]
    >>> stream = obspy.Stream([
    ...     obspy.Trace(samples, {"channel": "HH" + letter, "sampling_rate": 50})
    ...     for letter, samples in zip("ZNE", noise)
    ... ])
    >>> round(np.median(analyze(stream, settings={"fmin_hz": 1}).hvsr.ratio))
    3
    """
    config = Config(analysis=analysis_settings(settings))
    site = Recording(stream_packets(stream), config)
    if reference is None:
        return analyze_recording(site, None)
    return analyze_recording(site, Recording(stream_packets(reference), config, is_reference=True))


def analyze_recording(site: Recording, reference: Recording | None) -> Measurement:
    """Measure a recording whole, and its ratio to a simultaneous one on stable ground."""
    for recording in filter(None, (site, reference)):
        recording.drop_strays()
    # A recording is all there is, so whatever its gaps leave is used.
    settings = site.settings.model_copy(update={"min_coverage": 1e-6})
    measurement, _ = measure_resonance(site.window(), settings)
    if measurement.vertical_only and not measurement.psd:
        raise UnmeasurableError(
            f"{site.station}: nothing can be measured: {measurement.absent['psd']}"
        )
    if not (
        measurement.vertical_only
        or measurement.hvsr
        or measurement.hvip
        or measurement.polarization
    ):
        causes = "; ".join(dict.fromkeys(measurement.absent.values()))
        raise UnmeasurableError(f"{site.station}: nothing can be measured: {causes}")
    if reference is None:
        return measurement
    measurement = dataclasses.replace(measurement, ratio=_ratio(site, reference, settings))
    if not measurement.modes:
        return measurement
    stable, _ = measure_resonance(reference.window(*_shared_span_ns(site, reference)), settings)
    return mark_lines(without_shared_lines(measurement, stable))


def _shared_span_ns(site: Recording, reference: Recording) -> tuple[int, int]:
    return max(site.start_ns, reference.start_ns), min(site.end_ns, reference.end_ns)


def _ratio(site: Recording, reference: Recording, settings: AnalysisSettings) -> Ratio:
    span_ns = _shared_span_ns(site, reference)
    try:
        if span_ns[1] - span_ns[0] < SECOND_NS:
            spans = (f"{to_iso(r.start_ns)} to {to_iso(r.end_ns)}" for r in (site, reference))
            raise UnmeasurableError("they do not overlap in time (" + ", and ".join(spans) + ")")
        windows = site.window(*span_ns), reference.window(*span_ns)
        over, under = (segment_spectra(window, settings) for window in windows)
        return spectral_ratio(over, under, settings)
    except UnmeasurableError as error:
        message = f"no ratio of {site.station} to {reference.station}: {error}"
        raise UnmeasurableError(message) from None


def _lone_station(packets: Sequence[Packet], config: Config) -> str:
    if not packets:
        raise InputError("the recording holds no samples")
    seismic = [packet for packet in packets if rejection_reason(packet, None) is None] or packets
    recorded = sorted({packet.station for packet in seismic})
    if len({tuple(name.split(".")[:2]) for name in recorded}) > 1:
        raise InputError(
            f"the recording holds several stations ({', '.join(recorded[:10])}); "
            "give one at a time, and a reference with --reference"
        )
    listed = next(filter(None, map(config.station_for, recorded)), None)
    return listed or (recorded[0] if len(recorded) == 1 else ".".join(recorded[0].split(".")[:2]))


def _channel_set(
    station: str, packets: Sequence[Packet], sensor: SensorSettings, needs_horizontals: bool
) -> ChannelSet:
    named = sensor.components
    causes = {
        (packet.station, packet.channel): rejection_reason(packet, sensor.channels, named)
        for packet in packets
        if f"{packet.station}.".startswith(f"{station}.")
    }
    usable = {key for key, cause in causes.items() if cause is None}
    vertical_only = has_only_verticals(usable) and not (needs_horizontals or named)
    if found := select_channel_set(station, usable, vertical_only=vertical_only, components=named):
        if vertical_only and (others := sorted(code for _, code in causes.keys() - usable)):
            logger.warning("%s: only its vertical is used, and not %s", station, ", ".join(others))
        return found
    if cause := why_apart(usable, named):
        raise InputError(f"{station}: {cause}")
    if len(causes) >= 3 and any(UNKNOWN_DIRECTION in (cause or "") for cause in causes.values()):
        raise InputError(
            f"{station}: the codes {', '.join(sorted({code for _, code in causes}))} do not tell "
            f"the directions; {NAME_THE_COMPONENTS}, or with --components"
        )
    problems = [cause for cause in dict.fromkeys(causes.values()) if cause]
    if usable:
        most = max(candidate_sets(usable, named).values())
        count = "one component" if most == 1 else "two components"
        names = ", ".join(sorted(channel for _, channel in usable))
        needed = ", ".join(named) if named else "Z with N and E, or 1 and 2,"
        problems.insert(0, f"only {count} ({names}), where {needed} are needed")
    raise InputError(f"{station}: {'; '.join(problems[:4])}")
