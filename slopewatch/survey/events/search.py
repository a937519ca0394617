"""Find and measure the earthquakes in recordings of any length, by trigger or at listed times."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from slopewatch.config.model import Config
from slopewatch.model.errors import InputError, UnmeasurableError
from slopewatch.model.records import Packet, Window
from slopewatch.model.results import Event, EventRatios
from slopewatch.model.times import HOUR_NS, SECOND_NS, seconds_to_ns, to_iso
from slopewatch.processors.events.coincidence import coincidences_ns, excerpt_start_ns
from slopewatch.processors.events.means import mean_ratios
from slopewatch.processors.events.ratios import StationExcerpt, event_ratios
from slopewatch.processors.events.spectra import ExcerptSpectra
from slopewatch.processors.events.triggers import sta_lta_triggers_ns
from slopewatch.survey.events.catalog import CatalogEntry
from slopewatch.survey.recording import Recording, Span

_MAX_TRAVEL_NS = 60 * SECOND_NS  # from a listed origin; some 400 km for the P wave
_LIST_ERROR_NS = 5 * SECOND_NS  # a trigger may come this long before a listed time
_MAX_GAP_NS = 10 * SECOND_NS  # a longer gap parts two recordings


@dataclass(frozen=True, kw_only=True)
class EventSurvey:
    """The events at one station, and their mean spectral ratios."""

    station: str
    ratios: EventRatios
    events: tuple[Event, ...]
    notes: tuple[str, ...]


class EventSearch:
    """A search for earthquakes in the time that a site and its reference both recorded."""

    def __init__(
        self,
        site: Sequence[Packet],
        reference: Sequence[Packet] | None,
        config: Config,
        components: Sequence[str] | None = None,
    ) -> None:
        read = partial(Recording, config=config, components=components, needs_horizontals=True)
        self._recordings = [read(site)]
        if reference is not None:
            self._recordings.append(read(reference, is_reference=True))
        self.stations = [recording.station for recording in self._recordings]
        self.analysis = self._recordings[0].settings
        self._settings = settings = config.events
        self._spans = _intersection([r.spans_ns(_MAX_GAP_NS) for r in self._recordings])
        if not self._spans:
            spans = (f"{to_iso(r.start_ns)} to {to_iso(r.end_ns)}" for r in self._recordings)
            names = " and ".join(self.stations)
            raise InputError(f"{names} do not overlap in time ({', and '.join(spans)})")
        self._margin_ns = seconds_to_ns(3 * settings.duration_s + settings.lta_s)

    def run(self, listed: Sequence[CatalogEntry] | None = None) -> EventSurvey:
        """Measure the `listed` events, or else all that trigger STA/LTA at both stations."""
        notes: list[str] = []
        events = list(self._triggered() if listed is None else self._listed(listed, notes))
        if not events:
            cause = "; ".join(notes) or (
                f"STA/LTA never exceeds {self._settings.trigger_ratio:g} at "
                f"{' and at once at '.join(self.stations)}; lower events.trigger_ratio, "
                "or give the times with --times"
            )
            raise UnmeasurableError(f"no event was found: {cause}")
        if len(self.stations) == 1:
            events = [_judged_by_hvsr(event) for event in events]
        ratios = mean_ratios(events)
        if not ratios.horizontal.count.any() and not ratios.hvsr.count.any():
            causes = "; ".join(list(dict.fromkeys(event.absent or "" for event in events))[:3])
            raise UnmeasurableError(f"none of {len(events)} events can be used: {causes}")
        return EventSurvey(
            station=self.stations[0], ratios=ratios, events=tuple(events), notes=tuple(notes)
        )

    def _triggered(self) -> Iterator[Event]:
        for span in self._spans:
            for from_ns in range(span[0], span[1], HOUR_NS):
                windows = self._windows(span, from_ns, from_ns + HOUR_NS)
                for time_ns in self._coincidences_ns(windows):
                    if from_ns <= time_ns < from_ns + HOUR_NS:
                        yield self._event(span, time_ns)

    def _listed(self, listed: Sequence[CatalogEntry], notes: list[str]) -> Iterator[Event]:
        """Measure each entry at the first trigger after it, since most lists give origins."""
        unrecorded, last_ns = 0, None
        duration_ns = seconds_to_ns(self._settings.duration_s)
        for entry in listed:
            latest_ns = entry.time_ns + (0 if entry.is_arrival else _MAX_TRAVEL_NS)
            spans = (s for s in self._spans if s[0] <= latest_ns and entry.time_ns < s[1])
            span = next(spans, None)
            if span is None:
                unrecorded += 1
                continue
            arrivals_ns = self._coincidences_ns(self._windows(span, entry.time_ns, latest_ns))
            time_ns = next(
                (ns for ns in arrivals_ns if entry.time_ns - _LIST_ERROR_NS <= ns <= latest_ns),
                max(entry.time_ns, span[0]),
            )
            if last_ns is not None and time_ns - last_ns < duration_ns:
                notes.append(f"{to_iso(entry.time_ns)} falls in the record of the event before it")
                continue
            last_ns = time_ns
            yield self._event(span, time_ns)
        if unrecorded:
            recorded = f"{to_iso(self._spans[0][0])} to {to_iso(self._spans[-1][1])}"
            notes.append(
                f"{unrecorded} of the {len(listed)} listed times were not recorded "
                f"(the files run from {recorded})"
            )

    def _windows(self, span: Span, from_ns: int, until_ns: int) -> list[Window]:
        start_ns = max(span[0], from_ns - self._margin_ns)
        stop_ns = min(span[1], until_ns + self._margin_ns)
        return [recording.window(start_ns, stop_ns) for recording in self._recordings]

    def _coincidences_ns(self, windows: Sequence[Window]) -> list[int]:
        triggers = [sta_lta_triggers_ns(window, self._settings) for window in windows]
        return coincidences_ns(triggers[0], triggers[-1], self._settings)

    def _event(self, span: Span, time_ns: int) -> Event:
        halves = []
        for window in self._windows(span, time_ns, time_ns):
            excerpts = ExcerptSpectra(window, self.analysis, self._settings)
            halves.append(
                StationExcerpt(
                    station=window.station,
                    frequency_hz=excerpts.frequency_hz,
                    excerpt=excerpts.at(excerpt_start_ns(time_ns, window.start_ns, self._settings)),
                    units=window.quantity,
                    oriented=window.oriented,
                )
            )
        return event_ratios(time_ns, halves[0], halves[1] if halves[1:] else None, self._settings)


def _judged_by_hvsr(event: Event) -> Event:
    """Mark an event with no reference as usable wherever it gives H/V."""
    known_hz = event.frequency_hz[np.isfinite(event.hvsr)]
    if not known_hz.size:
        return event
    return replace(event, absent=None, fmin_hz=float(known_hz[0]), fmax_hz=float(known_hz[-1]))


def _intersection(stations: Sequence[list[list[Span]]]) -> list[Span]:
    shared, *others = (spans for components in stations for spans in components)
    for spans in others:
        overlaps = ((max(a[0], b[0]), min(a[1], b[1])) for a in shared for b in spans)
        shared = [span for span in overlaps if span[1] - span[0] >= SECOND_NS]
    return shared
