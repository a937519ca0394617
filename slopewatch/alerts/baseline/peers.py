"""Judges a station's frequencies and velocities together, in two more tests beside each one's own.

Alone: a second filter regresses each series on the others, which so serve as its thermometer.
Together: for a fall of n series at once, whose standardized changes z have the correlation ρ,

    Σ z / √(n + n (n − 1) ρ)

Any one of the three tests is enough, so no series can explain another's change away.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from slopewatch.alerts.baseline.change_test import HORIZON, HORIZONS, ChangeTest, onset_days
from slopewatch.alerts.baseline.drivers.terms import Block, Terms
from slopewatch.alerts.baseline.drivers.weather import Conditions
from slopewatch.alerts.baseline.filter import KalmanFilter
from slopewatch.alerts.baseline.layout import Regressors
from slopewatch.model.arrays import Floats
from slopewatch.model.serialization import Packed
from slopewatch.model.times import DAY_NS

_PRIOR_SD = 0.5  # of one series' response to another
_STALE_SIZE, _STALE_DAYS = 3.0, 0.5  # how far an unseen series may move, and how soon
_MEMORY_COUNT = 400  # of hypotheses, for ρ
_PRIOR_COUNT = 12  # of them with a ρ of 1, which makes the test no stronger than one series' own


@dataclass
class Peer:
    """One series as the others see it, and its regression on them."""

    first: float
    smoothed: float  # without its observation noise, or a change that stands
    seen_ns: int
    z: Packed  # of its own test
    kalman: KalmanFilter
    test: ChangeTest
    value: float = 0.0  # its last bin, which the regression takes in once all have been seen
    step_days: float | None = None  # None while its noise must not be learnt

    def regress(self, now: Regressors) -> None:
        """Update the regression with the last bin."""
        kalman, test = self.kalman, self.test
        if now.layout.names != kalman.names:
            test.rearrange(kalman.rearrange(now))
        test.absorbed *= kalman.predict(self.seen_ns, now)
        test.advance(self.seen_ns)
        seen = kalman.innovation(kalman.terms, self.value, kalman.noise.variances[0])
        if self.step_days:
            kalman.noise.learn(seen.z, self.step_days, now.layout, seen.terms)
        kalman.update(seen)
        test.update(seen)


@dataclass
class Peers:
    """A station's series by name, and how alike their past hypotheses were."""

    series: dict[str, Peer] = field(default_factory=dict)
    time_ns: int = 0
    products: list[float] = field(default_factory=lambda: [0.0] * HORIZONS)  # of two series' z
    squares: list[float] = field(default_factory=lambda: [0.0] * HORIZONS)

    def publish(
        self, name: str, kalman: KalmanFilter, z: Floats, value: float, step_days: float | None
    ) -> None:
        """Take in one series' bin, after its own filter and test have."""
        time_ns, smoothed = kalman.time_ns, kalman.predicted - kalman.change
        if name not in self.series:
            own = KalmanFilter.start(time_ns, value)
            self.series[name] = Peer(smoothed, smoothed, time_ns, z, own, ChangeTest.start())
            self.restart(name)
        if time_ns != self.time_ns and len(self.series) > 1:
            self._retire((onset_days(time_ns) != onset_days(self.time_ns)).nonzero()[0].tolist())
        peer, self.time_ns = self.series[name], time_ns
        peer.smoothed, peer.seen_ns, peer.z = smoothed, time_ns, z.copy()
        peer.value, peer.step_days = value, step_days

    def regress(self, now: Conditions) -> None:
        """Update the regression of each series that has had a bin in this window."""
        for name, peer in self.series.items() if len(self.series) > 1 else ():
            if peer.seen_ns == now.time_ns:
                peer.regress(Regressors.of([now.terms[0], self._others(name)]))

    def restart(self, name: str) -> None:
        """Let a series begin at a new level, with no evidence."""
        if peer := self.series.get(name):
            peer.kalman.forget_level()
            peer.test.restart(peer.seen_ns)
            peer.z = np.zeros(len(HORIZON))

    def alone(self, name: str, time_ns: int) -> tuple[Floats, Floats]:
        """Return z and sd of each hypothesis, given the other series."""
        test = self.series[name].test
        return test.z * (test.onsets == onset_days(time_ns)), test.sd()

    def together(self) -> Floats:
        """Return z of each hypothesis, for all series at once."""
        z = np.array([peer.z for peer in self.series.values()])
        count = np.maximum((z != 0).sum(axis=0), 1)
        rho = np.add(self.products, _PRIOR_COUNT) / np.add(self.squares, _PRIOR_COUNT)
        together: Floats = z.sum(axis=0) / np.sqrt(count * (1 + (count - 1) * rho.clip(0)[HORIZON]))
        return together

    def _others(self, name: str) -> Terms:
        others = {other: peer for other, peer in self.series.items() if other != name}
        unseen_days = ((self.time_ns - peer.seen_ns) / DAY_NS for peer in others.values())
        return Terms(
            Block("peers", tuple(others), (_PRIOR_SD,) * len(others), error_days=(_STALE_DAYS,)),
            [peer.smoothed - peer.first for peer in others.values()],
            [_STALE_SIZE * (-math.expm1(-days / _STALE_DAYS)) ** 0.5 for days in unseen_days],
        )

    def _retire(self, hypotheses: list[int]) -> None:
        for at in hypotheses:
            z = [value for peer in self.series.values() if (value := peer.z.item(at))]
            if (count := len(z)) > 1:
                square, horizon = sum(value * value for value in z), HORIZON[at]
                product = (sum(z) ** 2 - square) / (count - 1)
                self.products[horizon] += product / count - self.products[horizon] / _MEMORY_COUNT
                self.squares[horizon] += square / count - self.squares[horizon] / _MEMORY_COUNT
            for peer in self.series.values():
                peer.z[at] = 0
