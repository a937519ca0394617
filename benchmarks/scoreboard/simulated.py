"""Seeded years of healthy sites, and the damage that is tried on each."""

from typing import NamedTuple

import numpy as np

from benchmarks.scoreboard.scoring import Trial, figures, score
from slopewatch.model.times import DAY_NS
from slopewatch.simulation.series import healthy_series
from slopewatch.simulation.soil import soil_series
from tests.alerts.series import accelerating, rows_of, shifted

FIRST_SEED = 2000  # the limits were chosen on lower ones
_CREEP = shifted(lambda day: -0.2 * day)
_FALL = shifted(lambda day: -1.4 * min(day, 5))


class Rock(NamedTuple):
    sites: int
    rock: str = "plain"
    thermometer: bool = True
    step_h: int = 1
    strike: bool = False  # it does not depend on the rock or the thermometer
    history_days: int = 0  # more, before any damage

    def run(self, judge, seed):
        history = healthy_series(seed, 365 + self.history_days, rock=self.rock)
        rows = rows_of(history, thermometer=self.thermometer, strike=self.strike)[:: self.step_h]
        # Half of the sites are damaged on day 90, and the others at any later time.
        day = np.random.default_rng(seed).uniform(90, 91 if seed % 4 < 2 else 330)
        day += self.history_days
        days = 1 if self.step_h == 1 else 4
        trials = [Trial(f"{n} % step within {days} d", day, shifted(-n), days) for n in (2, 3, 5)]
        trials += [
            Trial("creep before 5 %", day, _CREEP, 25),
            Trial(
                "accelerating: critical before 10 %", day, shifted(accelerating), 30, ("critical",)
            ),
        ]
        return score(judge, rows, trials)


class Soil(NamedTuple):
    sites: int
    gauge: bool = True

    def run(self, judge, seed):
        history = soil_series(seed, 365)
        days = (history.time_ns - history.time_ns[0]) / DAY_NS
        fallen_mm = np.cumsum(history.rain_mm)
        ahead_mm = np.interp(days + 3, days, fallen_mm) - fallen_mm
        wettest = days[np.argmax(ahead_mm * (days > 90) * (days < 355))]
        any_day = np.random.default_rng(seed).uniform(90, 355)
        trials = [
            Trial("7 % in 5 d before 5 %", any_day, _FALL, 5 / 1.4),
            Trial("the same in the wettest 3 d", wettest, _FALL, 5 / 1.4),
        ]
        return score(judge, rows_of(history, gauge=self.gauge), trials)


CASES = {
    "thermometer": Rock(100, strike=True),
    "daily": Rock(100, step_h=24, strike=True),
    "no-thermometer": Rock(40, thermometer=False),
    "no-thermometer-second-year": Rock(30, thermometer=False, history_days=275),
    "softening": Rock(40, rock="softening"),
    "harsh": Rock(40, rock="harsh"),
    "soil": Soil(40),
    "soil-no-gauge": Soil(10, gauge=False),
}


def _run(case, judge, seed):
    return case.run(judge(), seed)


def measure(name, judge, pool, most_sites):
    case = CASES[name]
    seeds = range(FIRST_SEED, FIRST_SEED + min(case.sites, most_sites))
    return figures(pool.starmap(_run, [(case, judge, seed) for seed in seeds], chunksize=1))
