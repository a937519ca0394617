"""Air temperature, and its conduction into the rock as first-order lags:

    dTₖ/dt = (T − Tₖ) / τₖ

Where the thermometer is silent, stuck or jumps, the air is guessed from the usual day. The error of
that guess passes through the same lags. How warm the rock was at the start is unknown, and fades
from each lag as exp(−t / τₖ).
"""

import math
from dataclasses import dataclass, field

from slopewatch.alerts.baseline.drivers.terms import Block, Readings, Terms, harmonics, lagged
from slopewatch.model.times import DAY_NS, HOUR_NS

_LAGS_H = (0.01, 1, 3, 9, 27, 96, 288, 864)
_HOURS, _DAY, _DAYS, _WEEKS = 2, 4, 5, 6  # indices into them
_PRIOR_SD = 2.5  # field sites change by up to 6 % per 10 °C
AIR = Block(
    "air",
    ("now", "1 h", "3 h", "9 h", "27 h", "3 h squared", "daily cycle by season"),
    prior_sd=(_PRIOR_SD,) * 5 + (0.7, 0.35),
    error_days=(0.2, 4),
)
HEAT = Block(
    "stored heat",
    (
        "4 d",
        "12 d",
        "36 d",
        *(f"start, {lag}" for lag in ("27 h", "4 d", "12 d", "36 d")),
        "squared",
    ),
    prior_sd=(_PRIOR_SD,) * 7 + (0.35,),
    error_days=(100,),
)
UNIT_C = 10.0  # temperatures are centred on this and divided by it, so that terms are near 1
PLAUSIBLE_C = (-70.0, 75.0)  # anything else is a fault, or a code for a missing value
BRIDGED_H = 6.0  # a thermometer may be silent for so long, as a weather station is
_STUCK_H = 30.0  # longer than a daily cycle, which a working thermometer would show
_FLICKER_C = 0.15  # a stuck sensor may still vary by this
_SPIKE_C = 8.0  # beyond the usual day and the error of the guess, air does not jump by more
_SPELL_C, _SPELL_H = 4.0, 24  # the usual size of a warm or cold spell, and its time to set in
_USUAL_DAY_H = 7 * 24  # the memory of the usual day


@dataclass
class Temperature:
    """The lagged temperatures with their errors, and the last reading that could be trusted."""

    lagged_c: list[float] = field(default_factory=list)
    errors_c: list[float] = field(default_factory=lambda: [_SPELL_C] * len(_LAGS_H))
    usual_day_c: list[float] = field(default_factory=lambda: [0.0] * 4)  # of each harmonic
    known_h: float = 0.0
    read_ns: int = 0
    moved_c: float = 0.0  # the last reading that differed from the one before
    trusted_ns: int = 0
    trusted_c: float = 0.0  # less the usual day

    def advance(self, now: Readings) -> list[Terms]:
        """Step the lags. Tells `now` what the rock's temperature is, and whether it is measured."""
        reading_c = now.temperature_c
        if reading_c is not None and not PLAUSIBLE_C[0] < reading_c < PLAUSIBLE_C[1]:
            reading_c = now.temperature_c = None
        if not self.lagged_c:
            if reading_c is None:
                return []
            self.lagged_c, self.trusted_ns = [reading_c] * len(_LAGS_H), now.time_ns
            self.moved_c = self.trusted_c = reading_c
        air_c, error_c = self._air(now, reading_c)
        self.known_h += now.elapsed_h - now.unseen_h
        self.lagged_c = lagged(self.lagged_c, _LAGS_H, self.lagged_c[0], air_c, now.elapsed_h)
        mean_error_c = max(error_c, _guess_error_c(now.unseen_h))
        self.errors_c = lagged(self.errors_c, _LAGS_H, mean_error_c, mean_error_c, now.elapsed_h)
        self.errors_c[0] = error_c
        now.rock_c, now.rock_error_c = self.lagged_c[_HOURS:_WEEKS], self.errors_c[_HOURS]
        w = [value_c / UNIT_C - 1 for value_c in self.lagged_c]
        errors = [value_c / UNIT_C for value_c in self.errors_c]
        curved = (w[_HOURS] ** 2, (w[_HOURS] - w[_DAY]) * w[_WEEKS])
        start = [math.exp(-self.known_h / lag_h) for lag_h in _LAGS_H[_DAY:]]
        return [
            Terms(AIR, [*w[:_DAYS], *curved], errors[:_DAYS]),
            Terms(HEAT, [*w[_DAYS:], *start, w[_DAYS] ** 2], errors[_DAYS:]),
        ]

    def _air(self, now: Readings, reading_c: float | None) -> tuple[float, float]:
        """Return the air's temperature, read or else guessed, and its error."""
        waves = harmonics(now.time_ns, DAY_NS)
        usual_c = sum(map(float.__mul__, waves, self.usual_day_c))
        stale_h = (now.time_ns - self.trusted_ns) / HOUR_NS
        guess_c, error_c = self.trusted_c + usual_c, _guess_error_c(stale_h)
        if reading_c is not None and (moved_c := abs(reading_c - self.moved_c)) > _FLICKER_C:
            self.moved_c = reading_c
            if min(moved_c, abs(reading_c - guess_c)) < _SPIKE_C + 2 * error_c:
                gain = min(now.elapsed_h, 1) / min(self.known_h + 24, _USUAL_DAY_H)
                step_c = 2 * gain * (reading_c - self.lagged_c[_DAY] - usual_c)
                self.usual_day_c = [
                    c + step_c * w for c, w in zip(self.usual_day_c, waves, strict=True)
                ]
                self.trusted_ns, self.trusted_c = now.time_ns, reading_c - usual_c
                guess_c, error_c, stale_h = reading_c, 0.0, 0.0
        if reading_c is None or stale_h > _STUCK_H + now.elapsed_h:
            now.temperature_c = None
            now.no_temperature = now.time_ns - self.read_ns > BRIDGED_H * HOUR_NS
            return guess_c, error_c
        self.read_ns, now.no_temperature = now.time_ns, False
        return reading_c, math.hypot(reading_c - guess_c, error_c) / 2


def _guess_error_c(unseen_h: float) -> float:
    return _SPELL_C * math.sqrt(-math.expm1(-unseen_h / _SPELL_H))
