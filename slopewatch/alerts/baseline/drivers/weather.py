"""All of a station's drivers. A new one is a file beside this, and a field of `Weather`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from slopewatch.alerts.baseline.drivers.day import Day
from slopewatch.alerts.baseline.drivers.frost import Frost
from slopewatch.alerts.baseline.drivers.named import Named
from slopewatch.alerts.baseline.drivers.rain import Rain
from slopewatch.alerts.baseline.drivers.temperature import Temperature
from slopewatch.alerts.baseline.drivers.terms import Driver, Readings, Terms
from slopewatch.alerts.baseline.drivers.year import Year
from slopewatch.alerts.baseline.layout import Regressors
from slopewatch.model.times import HOUR_NS

_FIRST_FROST_H = 14 * 24  # after frost this early in a record, the ice-free level is unknown


@dataclass(kw_only=True)
class Conditions:
    """The drivers' terms and the state of the weather at one time."""

    time_ns: int
    terms: list[Terms]  # the day's come first
    temperature_c: float | None
    no_temperature: bool  # no working thermometer
    frozen: bool  # frost has set in and has not been melted off
    freezing: bool
    thawing: bool
    may_hold_ice: bool  # deep ice can outlast the last frost by weeks
    first_winter: bool  # the record began in frost, and that ice may not have melted yet

    @cached_property
    def of_stiffness(self) -> Regressors:
        """The regressors of a frequency or a velocity, which every driver may move."""
        return Regressors.of(self.terms)

    @cached_property
    def of_shape(self) -> Regressors:
        """Those of a strike or an amplification, which follow the day alone."""
        return Regressors.of(self.terms[:1])


@dataclass
class Weather:
    """The drivers, in the order in which they build on each other."""

    day: Day = field(default_factory=Day)
    temperature: Temperature = field(default_factory=Temperature)
    frost: Frost = field(default_factory=Frost)
    year: Year = field(default_factory=Year)
    rain: Rain = field(default_factory=Rain)
    named: Named = field(default_factory=Named)
    time_ns: int | None = None
    step_h: float | None = None  # the usual time between steps
    first_winter: bool = False

    def advance(
        self,
        time_ns: int,
        temperature_c: float | None,
        rain_mm: float | None = None,
        named: Mapping[str, float] | None = None,
    ) -> Conditions:
        """Step to a later time. None is a missing reading, and `rain_mm` fell since the last."""
        elapsed_h = usual_h = 1.0
        if self.time_ns is not None:
            elapsed_h = (time_ns - self.time_ns) / HOUR_NS
            self.step_h, usual_h = usual_step(self.step_h, elapsed_h)
        self.time_ns = time_ns
        now = Readings(
            time_ns=time_ns,
            elapsed_h=elapsed_h,
            unseen_h=elapsed_h - usual_h,
            temperature_c=temperature_c,
            rain_mm=rain_mm,
            named=named or {},
        )
        drivers: tuple[Driver, ...]
        drivers = (self.day, self.temperature, self.frost, self.year, self.rain, self.named)
        terms = [one for driver in drivers for one in driver.advance(now)]
        may_hold_ice = self.frost.may_hold_ice(time_ns)
        is_young = self.temperature.known_h < _FIRST_FROST_H
        self.first_winter = may_hold_ice and (self.first_winter or is_young)
        return Conditions(
            time_ns=time_ns,
            terms=terms,
            temperature_c=now.temperature_c,
            no_temperature=now.no_temperature,
            frozen=self.frost.shade_degree_days > 0,
            freezing=self.frost.freezing,
            thawing=self.frost.thawing,
            may_hold_ice=may_hold_ice,
            first_winter=self.first_winter,
        )


def usual_step(step_h: float | None, elapsed_h: float) -> tuple[float, float]:
    """Return the usual step after one more, and the part of that one which was no outage."""
    step_h = step_h or min(elapsed_h, 24)
    covered_h = min(elapsed_h, 2 * step_h)
    return step_h + (covered_h - step_h) / 10, covered_h
