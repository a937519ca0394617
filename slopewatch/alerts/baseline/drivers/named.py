"""Any series that the user names, such as a piezometer or the snow's depth, in any unit."""

import math
from dataclasses import dataclass, field

from slopewatch.alerts.baseline.drivers.terms import Block, Readings, Terms, lagged

_LAGS_H = (0.01, 24, 192)
_TERMS, _PRIOR_SD = ("now", "1 d", "8 d"), (3.0,) * 3
_GROWTH = 4  # a series that outgrows its scale gets one this much larger, and is learnt again
_STALE_H = 48  # in this time an unread or unchanging series may have moved by half its range


@dataclass
class NamedSeries:
    """One series' lags, as distances from its first reading."""

    first: float
    last: float
    lagged: list[float] = field(default_factory=lambda: [0.0] * len(_LAGS_H))
    furthest: float = 0.0
    stale_h: float = 0.0

    def terms(self, name: str, reading: float | None, now: Readings) -> Terms | None:
        """Step the lags. Returns nothing until the series has changed."""
        self.stale_h += now.elapsed_h
        # A series may rest at zero for months, as snow does.
        if reading is not None and (reading != self.last or reading == 0):
            self.last, self.stale_h = reading, 0.0
        distance = self.last - self.first
        self.lagged = lagged(self.lagged, _LAGS_H, self.lagged[0], distance, now.elapsed_h)
        self.furthest = max(self.furthest, abs(distance))
        if not self.furthest:
            return None
        scale = _GROWTH ** round(math.log(self.furthest, _GROWTH))
        block = Block(f"driver {name} per {scale:g}", _TERMS, _PRIOR_SD, error_days=(0.2, 8))
        error = self.furthest / scale * min(1.0, self.stale_h / _STALE_H)
        return Terms(block, [value / scale for value in self.lagged], [error] * len(_LAGS_H))


@dataclass
class Named:
    """The user's series, by name."""

    series: dict[str, NamedSeries] = field(default_factory=dict)

    def advance(self, now: Readings) -> list[Terms]:
        """Step every series that has ever been read."""
        for name in sorted(now.named.keys() - self.series.keys()):
            self.series[name] = NamedSeries(now.named[name], now.named[name])
        found = (one.terms(name, now.named.get(name), now) for name, one in self.series.items())
        return [terms for terms in found if terms]
