"""Ratios, earthquakes and local events, from a site's part of a window and its reference's.

The part that comes first waits in the journal, and so outlasts a restart.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from slopewatch.config.model import Config
from slopewatch.model.errors import UnmeasurableError
from slopewatch.model.results import Event, SegmentSpectra, Triggers
from slopewatch.model.serialization import rounded_for_storage
from slopewatch.model.times import DAY_NS, seconds_to_ns
from slopewatch.pipeline.job import Outcome
from slopewatch.processors.events.coincidence import pair_events
from slopewatch.processors.events.local import local_events
from slopewatch.processors.spectral.ratio import spectral_ratio
from slopewatch.storage.journal.entries import Comparison
from slopewatch.storage.journal.writer import Journal

_LONGEST_WAIT_NS = 14 * DAY_NS  # for a partner's backlog, which bounds what waits
Part = TypeVar("Part", SegmentSpectra, Triggers)


class Pairs:
    """Stores each site's ratio to its reference, its earthquakes and its local events."""

    def __init__(
        self, config: Config, journal: Journal, measured_ns: Callable[[str], int | None]
    ) -> None:
        """`measured_ns` tells how far a station has come."""
        self._journal, self._measured_ns, self._events = journal, measured_ns, config.events
        self._analysis = {name: config.analysis_at(name) for name in config.stations}
        self._newest_event_ns: dict[str, int] = {}  # which may not be committed yet
        self._pairs: dict[str, list[tuple[str, str]]] = defaultdict(list)  # site, reference
        for name, station in config.stations.items():
            if station.reference is not None:
                for member in (name, station.reference):
                    self._pairs[member].append((name, station.reference))

    def of(self, name: str) -> list[tuple[str, str]]:
        """List the (site, reference) pairs that a station is in."""
        return self._pairs[name]

    def partners_of(self, name: str) -> list[str]:
        """List a station's reference and its sites."""
        return [reference if site == name else site for site, reference in self._pairs[name]]

    def take(self, outcome: Outcome) -> None:
        """Take in one window of any station, and store what it completes."""
        parts: dict[str, dict[str, Any]] = defaultdict(dict)
        for site, *spectra in self._complete(SegmentSpectra, outcome, outcome.spectra):
            parts[site]["spectra"] = spectra
        for site, *triggers in self._complete(Triggers, outcome, outcome.triggers):
            parts[site]["triggers"] = triggers
        for site, complete in parts.items():
            if comparison := self._compare(site, **complete):
                self._journal.add(site, outcome.end_ns, comparison)

    def compare(self, site: str, at_site: Outcome, at_reference: Outcome) -> Comparison | None:
        """Compare two windows that are both at hand. Their earthquakes are stored."""
        both = at_site, at_reference
        spectra = [one.spectra for one in both if one.spectra]
        return self._compare(site, spectra, [one.triggers for one in both if one.triggers])

    def _compare(
        self, site: str, spectra: Sequence[SegmentSpectra] = (), triggers: Sequence[Triggers] = ()
    ) -> Comparison | None:
        """Each part is the site's and then the reference's. One alone gives nothing."""
        comparison = None
        if len(spectra) == 2:
            try:
                ratio = spectral_ratio(spectra[0], spectra[1], self._analysis[site])
                comparison = Comparison(ratio=rounded_for_storage(ratio))
            except UnmeasurableError as error:
                comparison = Comparison(absent=str(error))
        if len(triggers) == 2:
            at_site, at_reference = triggers
            for event in pair_events(at_site, at_reference, self._events):
                self._store(site, event)
            if (local := local_events(at_site, at_reference, self._events)) is not None:
                absent = f"no usable window both here and at {at_reference.station}"
                comparison = replace(comparison or Comparison(absent=absent), local_events=local)
        return comparison

    def _complete(
        self, kind: type[Part], outcome: Outcome, part: Part | None
    ) -> Iterator[tuple[str, Part, Part]]:
        """Yield each site whose pair this completes, with its part and its reference's."""
        name, end_ns, is_awaited = outcome.station, outcome.end_ns, False
        for (site, _), other in zip(self._pairs[name], self.partners_of(name), strict=True):
            if (self._measured_ns(other) or 0) < end_ns:
                is_awaited = True
                continue
            if part is not None and (waiting := self._journal.get(kind, other, end_ns)):
                yield (site, part, waiting) if site == name else (site, waiting, part)
            self._forget_spent(kind, other, end_ns)
        if is_awaited and part is not None:
            self._journal.add(name, end_ns, part)
            self._forget_spent(kind, name, end_ns)

    def _forget_spent(self, kind: type, name: str, now_ns: int) -> None:
        passed_ns = min(self._measured_ns(m) or 0 for m in (name, *self.partners_of(name)))
        self._journal.discard(kind, name, max(passed_ns, now_ns - _LONGEST_WAIT_NS))

    def _store(self, site: str, event: Event) -> None:
        time_ns, reach_ns = event.time_ns, seconds_to_ns(self._events.duration_s) - 1
        # Where windows barely overlap, the next one may take an S wave for an event.
        is_known = 0 <= time_ns - self._newest_event_ns.get(site, time_ns + 1) <= reach_ns
        near_ns = self._journal.times_between(Event, site, time_ns - reach_ns, time_ns + reach_ns)
        if not (is_known or near_ns):
            self._journal.add(site, time_ns, rounded_for_storage(event))
            self._newest_event_ns[site] = time_ns
