"""Rain, held in leaky stores from half a day to over a month.

The terms are each store, saturating, and the same again for the rain that fell on wet ground, which
is what reaches the water table (Jakeman and Hornberger's effective rainfall). The slow ones also
vary with the season, as summer dries the soil. No slope follows this law exactly, so the terms'
error is their own size, and more where the gauge is silent.
"""

import math
from dataclasses import dataclass, field

from slopewatch.alerts.baseline.drivers.terms import Block, Readings, Terms, harmonics, lagged
from slopewatch.alerts.baseline.drivers.year import YEAR_NS

_LAGS_H = (12, 48, 192, 960)
_FULL_MM = (30, 45, 80, 200)  # what each store holds in a wet spell
_STORES = ("12 h", "2 d", "8 d", "40 d")
RAIN = Block(
    "rain",
    (
        *_STORES,
        *(f"{store} on wet ground" for store in _STORES),
        *(f"{store} by season, {wave}" for wave in ("cos", "sin") for store in _STORES[1:]),
    ),
    prior_sd=(2.5,) * 8 + (1.5,) * 6,
    error_days=(0.2, 8),
)
_USUAL_MM_H = 0.15  # stands in for a silent gauge: a wet climate's 1300 mm a year
_LONGEST_DRY_H = 30 * 24  # or twice the longest dry spell so far: then the gauge may be blocked


@dataclass
class Rain:
    """The stores, as mean rates in mm/h, and the share of each that was not measured."""

    rates: list[float] = field(default_factory=list)
    wet_rates: list[float] = field(default_factory=lambda: [0.0] * len(_LAGS_H))
    unmeasured: list[float] = field(default_factory=lambda: [0.0] * len(_LAGS_H))
    dry_h: float = 0.0
    longest_dry_h: float = _LONGEST_DRY_H / 2

    def advance(self, now: Readings) -> list[Terms]:
        """Fill and drain the stores."""
        rain_mm, hours = now.rain_mm, now.elapsed_h
        if not self.rates:
            if rain_mm is None:
                return []
            self.rates = [0.0] * (len(_LAGS_H) - 1) + [_USUAL_MM_H / 2]
        self.dry_h += hours - now.unseen_h
        if rain_mm:
            self.longest_dry_h, self.dry_h = max(self.longest_dry_h, self.dry_h), 0.0
        is_blocked = self.dry_h > 2 * self.longest_dry_h
        # Nobody knows when in an outage its rain fell.
        unmeasured = max(rain_mm is None or is_blocked, now.unseen_h / hours)
        rate = _USUAL_MM_H if rain_mm is None else rain_mm / hours
        self.unmeasured = lagged(self.unmeasured, _LAGS_H, unmeasured, unmeasured, hours)
        self.rates = lagged(self.rates, _LAGS_H, rate, rate, hours)
        stores = _saturated(self.rates)
        wet_rate = 2 * rate * stores[2] * stores[3]
        self.wet_rates = lagged(self.wet_rates, _LAGS_H, wet_rate, wet_rate, hours)
        seasons = harmonics(now.time_ns, YEAR_NS)[:2]
        by_season = [wave * store for wave in seasons for store in stores[1:]]
        values = [*stores, *_saturated(self.wet_rates), *by_season]
        errors = [v + 3 * u for v, u in zip(values, self.unmeasured * 2, strict=False)]
        return [Terms(RAIN, values, errors + by_season)]


def _saturated(rates: list[float]) -> list[float]:
    stores = zip(rates, _LAGS_H, _FULL_MM, strict=True)
    return [math.tanh(rate * lag_h / full_mm) for rate, lag_h, full_mm in stores]
