"""All gauges of one station, and the weather that they give each window."""

import math
from dataclasses import replace

from slopewatch.config.gauges import GaugeSettings, RainSettings, TemperatureSettings
from slopewatch.config.stations import StationSettings
from slopewatch.model.times import format_time
from slopewatch.pipeline.gauges.gauge import Gauge, Thermometer
from slopewatch.pipeline.gauges.rain import RainGauge
from slopewatch.pipeline.log import RateLimitedLog
from slopewatch.storage.journal.entries import Weather
from slopewatch.storage.journal.reader import JournalReader

_FEWEST_GROWING = 5  # different readings in rising order, which showers seldom give


def open_gauge(
    station: str,
    name: str,
    settings: GaugeSettings,
    journal: JournalReader | None,
    log: RateLimitedLog,
) -> Gauge:
    """Build the kind of gauge that the settings describe."""
    if isinstance(settings, RainSettings):
        return RainGauge(station, name, settings, journal, log)
    kind = Thermometer if isinstance(settings, TemperatureSettings) else Gauge
    return kind(station, name, settings, journal, log)


def describe_file(station: str, name: str, settings: GaugeSettings) -> str:
    """Say what a gauge's file holds, so that a wrong unit or kind shows. Raises InputError."""
    assert settings.file is not None
    gauge = open_gauge(station, name, settings, None, RateLimitedLog())
    if not (readings := gauge.read_file(settings.file)):
        return "no readings yet"
    first_ns, last_ns = readings[0][0], readings[-1][0]
    summary = f"{len(readings)} readings, from {format_time(first_ns)} to {format_time(last_ns)}"
    if isinstance(gauge, RainGauge):
        summary += f", with {gauge.between(first_ns - 1, last_ns) or 0:g} mm of rain"
        if gauge.settings.reports == "amounts" and _only_grows([mm for _, mm in readings]):
            summary += "; the readings never fall, and a running total needs `reports: counter`"
    return summary


def _only_grows(values: list[float]) -> bool:
    known = [value for value in values if not math.isnan(value)]
    return len(set(known)) >= _FEWEST_GROWING and known == sorted(known)


class Gauges:
    """A station's thermometer, rain gauge and further drivers, as far as it has them."""

    def __init__(
        self, station: str, settings: StationSettings, journal: JournalReader, log: RateLimitedLog
    ) -> None:
        self.all = [open_gauge(station, *named, journal, log) for named in settings.gauges.items()]
        self.thermometer = next((one for one in self.all if isinstance(one, Thermometer)), None)
        self.rain = next((one for one in self.all if isinstance(one, RainGauge)), None)
        self.drivers = [one for one in self.all if one.name in settings.drivers]

    def identities(self) -> dict[str, object]:
        """Say what the readings mean, for a window's `Provenance`."""
        others = {one.name: one.identity for one in self.all if one is not self.thermometer}
        thermometer = {"thermometer": self.thermometer.identity if self.thermometer else None}
        return {**thermometer, **({"gauges": others} if others else {})}

    def read(self, before_ns: int, end_ns: int, stored: Weather | None = None) -> Weather:
        """Return the weather of a window. Call `settle` once it is stored.

        Args:
            before_ns: The end of the window before.
            stored: What the window had before, which stands where a gauge is silent.
        """
        old, thermometer = stored or Weather(), self.thermometer
        levels = {one.name: one.at(end_ns, old.drivers.get(one.name)) for one in self.drivers}
        return Weather(
            temperature_c=thermometer.at(end_ns, old.temperature_c) if thermometer else None,
            rain_mm=self.rain.between(before_ns, end_ns, old.rain_mm) if self.rain else None,
            drivers={name: value for name, value in levels.items() if value is not None},
        )

    def settle(self) -> None:
        """Book the rain that `read` last gave, so that no other window gets it."""
        if self.rain is not None:
            self.rain.settle()

    def rewind(self) -> None:
        """Prepare to go through stored windows again, with `revised`."""
        if self.rain is not None:
            self.rain.rewind()

    def revised(self, stored: Weather, before_ns: int, end_ns: int) -> Weather:
        """Complete a stored window's weather with what is known by now. Rain is counted afresh."""
        known = self.read(before_ns, end_ns, stored)
        self.settle()
        if stored.temperature_c is not None:
            known = replace(known, temperature_c=stored.temperature_c)
        rain_mm = stored.rain_mm if known.rain_mm is None else known.rain_mm
        return replace(known, rain_mm=rain_mm, drivers={**known.drivers, **stored.drivers})
