"""The seasons. They are small beside a thermometer, and stand in for one that is missing.

Without one, warm and cold spells of days and of weeks are noise.
"""

from dataclasses import dataclass

from slopewatch.alerts.baseline.drivers.terms import HARMONICS, Block, Readings, Terms, harmonics
from slopewatch.model.times import DAY_NS

YEAR_NS = 36525 * DAY_NS // 100
_YEAR = Block("year", HARMONICS[:2], prior_sd=(0.5, 0.5))
# Field sites swing by up to 29 % a year.
SEASON = Block("unmeasured season", HARMONICS, prior_sd=(6, 6, 1, 1))
_SPELLS, _SPELL_SIZES = Block("unmeasured spells", (), (), error_days=(3.5, 25)), (5, 6)
_MEMORY_H = 30 * 24  # a thermometer's last readings tell the season for about this long


@dataclass
class Year:
    """Harmonics of the year, and the same again for as far as temperature is not measured."""

    unmeasured: float = 1.0
    age_h: float = 0.0

    def advance(self, now: Readings) -> list[Terms]:
        """Return the terms at this time of year."""
        self.age_h += now.elapsed_h - now.unseen_h
        gain = min(1.0, now.elapsed_h / min(self.age_h, _MEMORY_H))
        self.unmeasured += gain * (now.no_temperature - self.unmeasured)
        waves = harmonics(now.time_ns, YEAR_NS)
        terms = [Terms(_YEAR, waves[:2])]
        if self.unmeasured:
            terms.append(Terms(SEASON, [self.unmeasured * wave for wave in waves]))
            terms.append(Terms(_SPELLS, (), unknown=[self.unmeasured * s for s in _SPELL_SIZES]))
        return terms
