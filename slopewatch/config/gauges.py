"""A station's `temperature`, `rain` and `drivers`: where each series comes from."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from slopewatch.config.names import StationName
from slopewatch.config.section import ConfigPath, ConfigSection, matching

_CHANNEL = matching(r"[A-Z0-9]{3}", "a channel code is three capital letters or digits, like LKO")
_TOPIC = matching(r"[^#+\x00]+", "name one topic, like hut/air, with no wildcard # or +")


class GaugeSettings(ConfigSection):
    """Where a series comes from: one of `channel`, `topic` and `file`."""

    channel: Annotated[str, _CHANNEL] | None = None
    """A channel that arrives with the waveforms, such as LKO."""
    station: StationName | None = None
    """The station that records `channel`, where it is another one."""
    topic: Annotated[str, _TOPIC] | None = None
    """An MQTT topic on the configured broker."""
    file: ConfigPath | None = None
    """A CSV file with `time` and a column of readings; read again whenever it changes."""
    key: str | None = Field(None, min_length=1)
    """The file's column, or the key in the topic's JSON objects, where it is not the usual one."""
    scale: float = 1
    """Each reading is multiplied by this."""
    silence_h: float | None = Field(None, gt=0, le=10_000)
    """The series is unknown after this long without a reading."""

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        if sum(origin is not None for origin in (self.channel, self.topic, self.file)) != 1:
            raise ValueError("give exactly one of channel, topic and file")
        return self


class TemperatureSettings(GaugeSettings):
    """The thermometer, in degrees Celsius."""

    offset_c: float = 0
    """Added after scaling."""


class RainSettings(GaugeSettings):
    """The rain gauge, in millimetres."""

    reports: Literal["amounts", "tips", "counter"] = "amounts"
    """The rain since the reading before, tips of a bucket, or a running total that may reset."""
    scale: float = Field(1, gt=0)
    """Millimetres for each unit of a reading, or for each tip."""

    @model_validator(mode="after")
    def _knows_its_bucket(self) -> Self:
        if self.reports == "tips" and "scale" not in self.model_fields_set:
            raise ValueError("tips need a scale: the millimetres in one tip, such as 0.2")
        return self
