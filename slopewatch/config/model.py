"""The whole configuration, and the checks that span its sections."""

import difflib
import hashlib
import re
import socket
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Self, TypeVar

from pydantic import Field, PrivateAttr, field_validator, model_validator

from slopewatch.config.alerting import AlertSettings
from slopewatch.config.analysis import AnalysisSettings
from slopewatch.config.connections import (
    HttpSettings,
    InfluxSettings,
    MqttSettings,
    SeedLinkSource,
)
from slopewatch.config.events import EventSettings
from slopewatch.config.names import StationName
from slopewatch.config.notify import HeartbeatUrl, NotifySettings
from slopewatch.config.section import ConfigPath, ConfigSection, matching
from slopewatch.config.serial import SerialSource
from slopewatch.config.stations import StationSettings
from slopewatch.model.errors import InputError

MAX_STATIONS = 2000
MAX_ROUTES = 100
_NAME = matching(
    r"[A-Za-z0-9_.-]{1,64}",
    "a name is 1 to 64 plain letters, digits, dots, hyphens or underscores, like north-hut",
)
_Part = TypeVar("_Part", bound=ConfigSection)
Source = SeedLinkSource | SerialSource


def nearest(word: str, choices: Iterable[str]) -> str:
    """Return the choice that is most like `word`, ignoring case, for a hint."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    return by_lower_case[difflib.get_close_matches(word.lower(), by_lower_case, 1, 0)[0]]


class WaitSettings(ConfigSection):
    """How long to wait for what is late."""

    reorder_s: float = Field(120, ge=0, le=86400)
    """A window with a hole is cut once every channel has this much data beyond it."""
    channel_s: float = Field(300, ge=1, le=86400)
    """A channel counts as missing once the others have run live without it for this long."""
    reference_s: float = Field(60, ge=0, le=3600)
    """The detectors wait this long for the reference's window and a temperature channel."""


class JournalSettings(ConfigSection):
    """Bounds on the journal."""

    max_mb: float = Field(4000, ge=1)
    """Size cap. Delivered curves go first; alerts never go."""
    retention_days: float | None = Field(None, gt=0)
    """Drop what was delivered and is this much older than its station's newest window."""


class ArchiveSettings(ConfigSection):
    """An SDS archive of the waveforms that `run` receives."""

    path: ConfigPath
    """The root of the tree."""
    retention_days: int | None = Field(30, ge=1)
    """Delete day files this much older than their channel's newest; null keeps all."""


class Config(ConfigSection):
    """The whole configuration."""

    data_dir: ConfigPath = Field(Path("data"), validate_default=True)
    """Holds the journal. Relative paths start at the config file."""
    name: Annotated[str, _NAME] | None = None
    """Tells daemons apart on a shared broker or database. By default, from host and `data_dir`."""
    workers: int | None = Field(None, ge=1, le=256)
    """Windows measured at once. By default all cores, but 1 for `run` with up to 16 stations."""
    sources: tuple[Annotated[Source, Field(discriminator="type")], ...] = ()
    stations: dict[StationName, StationSettings] = Field({}, max_length=MAX_STATIONS)
    analysis: AnalysisSettings = AnalysisSettings()
    alerts: AlertSettings = AlertSettings()
    events: EventSettings = EventSettings()
    waits: WaitSettings = WaitSettings()
    journal: JournalSettings = JournalSettings()
    archive: ArchiveSettings | None = None
    influxdb: InfluxSettings | None = None
    mqtt: MqttSettings | None = None
    notify: tuple[NotifySettings, ...] = Field((), max_length=MAX_ROUTES)
    heartbeat_url: HeartbeatUrl | None = None
    """Called every minute while the daemon is ready."""
    http: HttpSettings | None = HttpSettings()
    _file: Path | None = PrivateAttr(None)

    def model_post_init(self, context: Any) -> None:
        """Remember the file, which the loader names in the validation's context."""
        self._file = (context or {}).get("file")

    @property
    def file(self) -> Path | None:
        """The file that it was loaded from, if any."""
        return self._file

    @property
    def daemon_name(self) -> str:
        """`name`, or else the host's name and a hash of `data_dir`, which a journal then keeps."""
        if self.name is not None:
            return self.name
        host = re.sub(r"[^A-Za-z0-9_-]", "-", socket.gethostname())[:40]
        return f"{host}-{hashlib.sha256(bytes(self.data_dir.resolve())).hexdigest()[:6]}"

    @property
    def references(self) -> set[str]:
        """The stations that serve as another's reference."""
        return {station.reference for station in self.stations.values() if station.reference}

    def analysis_at(self, station: str) -> AnalysisSettings:
        """Return `analysis` with a station's own keys applied."""
        return _overlaid(self.analysis, self.stations[station].analysis)

    def alerts_at(self, station: str) -> AlertSettings:
        """Return `alerts` with a station's own keys applied."""
        return _overlaid(self.alerts, self.stations[station].alerts)

    def fetched_stationxml(self, station: str) -> Path:
        """Return where `replay --fdsn` keeps the StationXML of a station that names none."""
        return self.data_dir / "stationxml" / f"{station}.xml"

    def stations_of(self, source: SeedLinkSource) -> tuple[str, ...]:
        """List the stations that a source names, or else all that no source names."""
        claimed = {name for other in self.sources for name in _named_by(other)}
        return _named_by(source) or tuple(name for name in self.stations if name not in claimed)

    def station_for(self, recorded_as: str) -> str | None:
        """Find the configured station of a packet's codes. NET.STA matches any location."""
        for name in (recorded_as, ".".join(recorded_as.split(".")[:2])):
            if name in self.stations:
                return name
        return None

    def require_station(self, name: str, key: str) -> None:
        """Raise InputError, naming `key` as the culprit, unless the station is configured."""
        if name not in self.stations:
            hint = f"; the nearest is {nearest(name, self.stations)}" if self.stations else ""
            raise InputError(f"{key}: {name} is not listed under stations{hint}")

    @field_validator("notify", mode="before")
    @classmethod
    def _null_is_no_route(cls, routes: Any) -> Any:
        return () if routes is None else routes

    @model_validator(mode="after")
    def _names_are_known(self) -> Self:
        for index, source in enumerate(self.sources):
            for name in _named_by(source):
                self.require_station(name, f"sources.{index}")
        for name, station in self.stations.items():
            if station.reference == name:
                raise ValueError(f"stations.{name}.reference: a station cannot be its own")
            if station.reference is not None:
                self.require_station(station.reference, f"stations.{name}.reference")
            for key, gauge in station.gauges.items():
                if gauge.topic and self.mqtt is None:
                    place = f"drivers.{key}" if key in station.drivers else key
                    raise ValueError(f"stations.{name}.{place}.topic needs an mqtt section")
            for key in station.analysis.keys() & {"window_s", "step_s"}:
                raise ValueError(f"stations.{name}.analysis.{key}: all stations share this key")
        return self


def _named_by(source: Source) -> tuple[str, ...]:
    if isinstance(source, SeedLinkSource):
        return source.stations or ()
    return (source.station,) if source.station else ()


def _overlaid(base: _Part, changes: Mapping[str, Any]) -> _Part:
    if not changes:
        return base
    return type(base).model_validate(_merged(base.model_dump(exclude_unset=True), changes))


def _merged(base: Any, changes: Any) -> Any:
    if not (isinstance(base, Mapping) and isinstance(changes, Mapping)):
        return changes
    return {**base, **{key: _merged(base.get(key), value) for key, value in changes.items()}}
