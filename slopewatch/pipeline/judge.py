"""The steps from a followed window to its verdict, for new windows and stored ones alike."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from slopewatch.alerts.monitor import StationMonitor
from slopewatch.config.model import Config
from slopewatch.model.records import Measurement, Verdict
from slopewatch.model.results import Ratio, Stack
from slopewatch.model.serialization import load_state
from slopewatch.model.times import seconds_to_ns
from slopewatch.pipeline.provenance import Provenances
from slopewatch.pipeline.trackers import Trackers
from slopewatch.processors.modal.machines import without_shared_lines
from slopewatch.storage.journal.entries import Assessment, Weather

_STORED_STATUS = ("condition", "change_percent", "pending", "reason", "detectable_percent")


@dataclass(frozen=True)
class Judgement:
    """What came of one window."""

    window: Measurement  # less any lines that its reference shows to be a machine's
    weather: Weather
    verdict: Verdict
    stack: Stack | None


class Judge:
    """One station's trackers and detectors, which take its windows in time order."""

    def __init__(
        self,
        name: str,
        config: Config,
        provenances: Provenances,
        saved: Mapping[str, Any] | None = None,
    ) -> None:
        """Start afresh, or from a `saved` state. Raises KeyError, TypeError or ValueError."""
        self.name, self.reference = name, config.stations[name].reference
        sites = (site for site, other in config.stations.items() if other.reference == name)
        # A reference has none of its own, so one of its sites shows what the sources do.
        witness = None if self.reference else min(sites, default=None)
        self.partner = self.reference or witness
        self.trackers = Trackers() if saved is None else load_state(Trackers, saved["trackers"])
        self.monitor = StationMonitor(
            name,
            config.alerts_at(name),
            None if saved is None else dict(saved["monitor"]),
            stable_ground=witness is not None,
            step_s=config.analysis.step_s,
            has_thermometer=config.stations[name].temperature is not None,
        )
        self.step_ns = seconds_to_ns(config.analysis.step_s)
        self._provenances = provenances

    def follow(self, window: Measurement) -> Measurement:
        """Fill in a window's mode ids, broad peak and dv/v. A stored one keeps what it has."""
        return self.trackers.follow(window, self._provenances.setup_at(self.name, window.end_ns))

    def partner_for(self, window: Measurement) -> str | None:
        """Name the station whose window of the same time is needed to judge this one."""
        return self.partner if window.modes else self.reference

    def judge(
        self,
        window: Measurement,
        at_partner: Measurement | None,
        ratio: Ratio | None,
        weather: Weather,
        stored_stack: Stack | None = None,
    ) -> Judgement:
        """Judge a window that has been followed.

        Args:
            at_partner: The window of `partner_for`.
            ratio: To the reference.
            stored_stack: Stands in for a new one, since old windows may have lost their curves.
        """
        if self.reference and at_partner:
            window = without_shared_lines(window, at_partner)
        compared = replace(window, ratio=ratio) if ratio else window
        setup = self._provenances.setup_at(self.name, window.end_ns)
        stack = self.trackers.stack(compared, setup)
        stack = stored_stack or stack
        verdict = self.monitor.update(
            compared,
            reference=at_partner,
            temperature_c=weather.temperature_c,
            rain_mm=weather.rain_mm,
            drivers=weather.drivers,
            setup=setup,
            stack=stack,
        )
        return Judgement(window, weather, verdict, stack)


def assessment_of(status: Mapping[str, Any], judgement: Judgement | None) -> Assessment:
    """Build a window's record from the status after it. A failed one has no `judgement`."""
    return Assessment(
        **vars(judgement.weather if judgement else Weather()),
        **{key: status[key] for key in _STORED_STATUS},
        expectations=judgement.verdict.expectations if judgement else (),
        stack=judgement.stack if judgement else None,
    )
