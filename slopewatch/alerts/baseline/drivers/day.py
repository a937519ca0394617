"""The daily cycle of sun and traffic. Its error is its own size, which varies with the clouds."""

from dataclasses import dataclass

from slopewatch.alerts.baseline.drivers.terms import HARMONICS, Block, Readings, Terms, harmonics
from slopewatch.model.times import DAY_NS

DAY = Block("day", HARMONICS, prior_sd=(1.5, 1.5, 0.7, 0.7), error_days=(1,), is_cycle=True)


@dataclass
class Day:
    """Two harmonics of the UTC day."""

    def advance(self, now: Readings) -> list[Terms]:
        """Return the terms at this time of day."""
        waves = harmonics(now.time_ns, DAY_NS)
        return [Terms(DAY, waves, waves)]
