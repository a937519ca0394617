"""The kinds of record that the journal stores, keyed by station and time."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from slopewatch.model.records import Action, Expectation, Measurement, Packet
from slopewatch.model.results import Event, LocalEvents, Ratio, SegmentSpectra, Stack, Triggers


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """A window's ratio to its reference, or why there is none, and its local events."""

    ratio: Ratio | None = None
    absent: str | None = None
    local_events: LocalEvents | None = None  # None unless both stations could have triggered


@dataclass(frozen=True, kw_only=True)
class Weather:
    """What a station's gauges give for one window. What is unknown is None, or left out."""

    temperature_c: float | None = None
    rain_mm: float | None = None  # since the window before
    drivers: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Assessment(Weather):
    """The detectors' forecasts and verdict for one window, with the weather that they were told."""

    expectations: tuple[Expectation, ...]
    condition: str
    change_percent: float | None
    pending: bool = False
    reason: str | None = None  # why the condition is unknown
    stack: Stack | None = None  # of the last hours, as the detectors saw it
    detectable_percent: float | None = None  # the smallest lasting step that would be raised
    backfilled: bool = False  # judged in hindsight, so nobody was shown its condition

    @property
    def weather(self) -> Weather:
        """Its weather alone."""
        return Weather(temperature_c=self.temperature_c, rain_mm=self.rain_mm, drivers=self.drivers)


@dataclass(frozen=True, kw_only=True)
class Provenance:
    """The settings and version behind a station's windows from this time on."""

    version: str
    settings: Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class Health:
    """The daemon's metrics at one wall-clock time. Kept only until they are forwarded."""

    daemon: Mapping[str, float | None]
    stations: Mapping[str, Mapping[str, float | None]]


@dataclass(frozen=True, kw_only=True)
class Tail:
    """Samples that were still buffered when a run ended."""

    packets: tuple[Packet, ...]


# These names are stored: they never change.
KINDS: dict[str, type] = {
    "measurement": Measurement,
    "comparison": Comparison,
    "assessment": Assessment,
    "provenance": Provenance,
    "spectra": SegmentSpectra,
    "action": Action,
    "health": Health,
    "tail": Tail,
    "triggers": Triggers,
    "event": Event,
}
KIND_NAMES = {kind: name for name, kind in KINDS.items()}
FORWARDED = ("measurement", "comparison", "assessment", "event", "health")


@dataclass(frozen=True)
class Entry:
    """A stored record with its key."""

    seq: int  # sequence number, in the order of writing
    station: str
    time_ns: int
    record: Any
