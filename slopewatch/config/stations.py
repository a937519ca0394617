"""The `stations` section: what each station records, and how its sensor is installed."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from slopewatch.config.gauges import GaugeSettings, RainSettings, TemperatureSettings
from slopewatch.config.names import DriverName, StationName
from slopewatch.config.section import ConfigPath, ConfigSection


def _channel_pattern(pattern: str) -> str:
    if not re.fullmatch(r"[A-Z0-9?]{2}[?*]?", pattern):
        raise ValueError('give the band and instrument codes and a question mark, like "HH?"')
    return pattern[:2] + "?"


def three_codes(given: Any) -> tuple[str, ...]:
    """Parse `components`, from a list or from text. Raises ValueError."""
    words = re.findall(r"[^\s,]+", given) if isinstance(given, str) else given
    codes = tuple(map(str, words)) if isinstance(words, list | tuple) else ()
    if len(codes) != 3 or not all(re.fullmatch(r"[A-Za-z0-9_]{1,8}", code) for code in codes):
        raise ValueError(
            "give three channel codes: vertical, north (or 1) and east (or 2), like [HH3, HH1, HH2]"
        )
    if len(set(codes)) < 3:
        raise ValueError("the three channel codes must differ")
    return codes


class SensorSettings(ConfigSection):
    """How to turn a station's channels into ground motion."""

    channels: Annotated[str, AfterValidator(_channel_pattern)] | None = None
    """Such as "HH?". A lone three-component set, or a lone vertical, is found by itself."""
    components: Annotated[tuple[str, str, str], BeforeValidator(three_codes)] | None = None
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
    rain: RainSettings | None = None
    drivers: dict[DriverName, GaugeSettings] = Field({}, max_length=8)
    """Further series that may move the slope, such as a piezometer's level, by name."""
    analysis: dict[str, Any] = Field({})
    """Keys of `analysis` that differ at this station."""
    alerts: dict[str, Any] = Field({})
    """Keys of `alerts` that differ at this station."""

    @property
    def gauges(self) -> dict[str, GaugeSettings]:
        """Its `temperature`, its `rain` and each of its `drivers`, by name, as far as given."""
        named = {"temperature": self.temperature, "rain": self.rain, **self.drivers}
        return {name: gauge for name, gauge in named.items() if gauge is not None}
