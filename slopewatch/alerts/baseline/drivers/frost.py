"""Ice in the cracks, which stiffens a slope: by degrees of frost, and by freezing degree-days.

Ice grows with the root of the degree-days F (Stefan's law). They are counted twice: by the
thermometer, and as they would be in the shade, where rock is colder and thaws more slowly.
"""

import math
from dataclasses import dataclass

from slopewatch.alerts.baseline.drivers.temperature import UNIT_C
from slopewatch.alerts.baseline.drivers.terms import Block, Readings, Terms
from slopewatch.model.times import DAY_NS

# Field sites stiffen by up to 17 % per 10 °C of frost.
FROST = Block(
    "frost",
    ("3 h", "9 h", "27 h", "4 d", "3 h in the shade", "ice", "ice in the shade"),
    prior_sd=(6,) * 7,
    error_days=(0.2, 8),
    is_ice=True,
)
_SHADE_C = 2.0  # rock in the shade freezes while a thermometer still reads this much
_MELT_RATIO, _SHADE_MELT_RATIO = 1.4, 0.7  # of thawing to freezing, degree for degree
_DEEP_DEGREE_DAYS = 64  # by then the cracks are mostly filled
_DEEP_ICE_NS = 45 * DAY_NS  # for so long after the last frost, cracks may still hold ice


@dataclass
class Frost:
    """Freezing degree-days, and when there last were any."""

    degree_days: float = 0.0
    shade_degree_days: float = 0.0
    frozen_ns: int | None = None
    freezing: bool = False  # at some depth, while it may be thawing at another
    thawing: bool = True

    def advance(self, now: Readings) -> list[Terms]:
        """Step the degree-days. Returns nothing before the first frost."""
        if not now.rock_c:
            return []
        days, shade_c = now.elapsed_h / 24, _SHADE_C + now.rock_error_c
        cold_c = -now.rock_c[1]
        self.degree_days = _freeze(self.degree_days, cold_c * days, _MELT_RATIO)
        self.shade_degree_days = _freeze(
            self.shade_degree_days, (cold_c + shade_c) * days, _SHADE_MELT_RATIO
        )
        self.freezing, self.thawing = min(now.rock_c) < shade_c, max(now.rock_c) > -shade_c
        if self.shade_degree_days > 0:
            self.frozen_ns = now.time_ns
        if self.frozen_ns is None:
            return []
        shaded = [max(0.0, shade_c - rock_c) / UNIT_C for rock_c in now.rock_c]
        frost = [max(0.0, -rock_c) / UNIT_C for rock_c in now.rock_c]
        ice, shade_ice = _filled(self.degree_days), _filled(self.shade_degree_days)
        in_shade = max(0.0, _SHADE_C - now.rock_c[0]) / UNIT_C
        errors = [*shaded, shaded[0], shade_ice, shade_ice]
        return [Terms(FROST, [*frost, in_shade, ice, shade_ice], errors)]

    def may_hold_ice(self, time_ns: int) -> bool:
        """Whether deep ice may have outlasted the last frost."""
        return self.frozen_ns is not None and time_ns - self.frozen_ns < _DEEP_ICE_NS


def _freeze(degree_days: float, added: float, melt_ratio: float) -> float:
    return max(0.0, degree_days + added * (melt_ratio if added < 0 else 1))


def _filled(degree_days: float) -> float:
    return math.tanh(math.sqrt(degree_days / _DEEP_DEGREE_DAYS))
