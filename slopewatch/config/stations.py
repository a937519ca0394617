"""The `stations` section: what each station records, and how its sensor is installed."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from slopewatch.config.section import ConfigPath, ConfigSection


def _station_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9-]{1,8}\.[A-Za-z0-9-]{1,8}(\.[A-Za-z0-9-]{1,8})?", name):
        raise ValueError("a station is NET.STA or NET.STA.LOC, each of 1 to 8 letters or digits")
    return name


def _channel_pattern(pattern: str) -> str:
    if not re.fullmatch(r"[A-Z0-9?]{2}[?*]?", pattern):
        raise ValueError('give the band and instrument codes and a question mark, like "HH?"')
    return pattern[:2] + "?"


def _three_codes(given: Any) -> tuple[str, ...]:
    words = re.findall(r"[^\s,]+", given) if isinstance(given, str) else given
    codes = tuple(map(str, words)) if isinstance(words, list | tuple) else ()
    if len(codes) != 3 or not all(re.fullmatch(r"[A-Za-z0-9_]{1,8}", code) for code in codes):
        raise ValueError(
            "give three channel codes: vertical, north (or 1) and east (or 2), like [HH3, HH1, HH2]"
        )
    if len(set(codes)) < 3:
        raise ValueError("the three channel codes must differ")
    return codes


StationName = Annotated[str, AfterValidator(_station_name)]


class TemperatureSettings(ConfigSection):
    """Where a station's temperature comes from: one of `channel`, `topic` and `file`."""

    channel: str | None = Field(None, pattern=r"^[A-Z0-9]{3}$")
    """A channel that arrives with the waveforms, such as LKO."""
    station: StationName | None = None
    """The station that records `channel`, where it is another one."""
    topic: str | None = Field(None, pattern=r"^[^#+\x00]+$")
    """An MQTT topic on the configured broker."""
    key: str = "temperature_c"
    """The key that holds the reading, where the topic carries JSON objects."""
    file: ConfigPath | None = None
    """A CSV file with `time` and `temperature_c`; read again whenever it changes."""
    scale: float = 1
    """Degrees Celsius for each unit of a reading."""
    offset_c: float = 0
    """Added after scaling."""

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        if sum(origin is not None for origin in (self.channel, self.topic, self.file)) != 1:
            raise ValueError("give exactly one of channel, topic and file")
        return self


class SensorSettings(ConfigSection):
    """How to turn a station's channels into ground motion."""

    channels: Annotated[str, AfterValidator(_channel_pattern)] | None = None
    """Such as "HH?". A lone three-component set, or a lone vertical, is found by itself."""
    components: Annotated[tuple[str, str, str], BeforeValidator(_three_codes)] | None = None
    """The codes of the vertical, north (or 1) and east (or 2) channels, where they do not tell."""
    azimuth_deg: float | None = Field(None, ge=-360, le=360)
    """Where channel 1 (or N) points; channel 2 (or E) is 90° clockwise from it."""
    reversed: tuple[Literal["Z", "N", "E", "1", "2"], ...] = ()
    """Components that are wired with the opposite sign."""
    stationxml: ConfigPath | None = None
    """Responses, azimuths and dips."""
    gain: float | None = Field(None, gt=0)
    """Counts per m/s (per m/s² for ?N? channels) of a sensor that is flat in the band."""

    @model_validator(mode="after")
    def _says_each_thing_once(self) -> Self:
        if self.gain is not None and self.stationxml is not None:
            raise ValueError("give gain or stationxml, not both")
        if self.channels is not None and self.components is not None:
            raise ValueError("give channels or components, not both")
        return self


class StationSettings(SensorSettings):
    """One station."""

    reference: StationName | None = None
    """A station on stable ground, also listed under `stations`."""
    label: str | None = Field(None, max_length=200)
    """What people call the place."""
    latitude_deg: float | None = Field(None, ge=-90, le=90)
    """For the map in reports."""
    longitude_deg: float | None = Field(None, ge=-180, le=180)
    """For the map in reports."""
    temperature: TemperatureSettings | None = None
    analysis: dict[str, Any] = Field({})
    """Keys of `analysis` that differ at this station."""
    alerts: dict[str, Any] = Field({})
    """Keys of `alerts` that differ at this station."""
