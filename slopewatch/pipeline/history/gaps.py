"""Finds the windows that a journal lacks, or has only in part."""

import bisect
import logging
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from itertools import chain
from operator import itemgetter

from slopewatch.alerts.detectors.health import is_sound
from slopewatch.config.model import Config
from slopewatch.model.records import Measurement
from slopewatch.model.results import SegmentSpectra
from slopewatch.model.times import seconds_to_ns, to_iso
from slopewatch.pipeline.provenance import Provenances
from slopewatch.storage.journal.entries import Comparison
from slopewatch.storage.journal.reader import JournalReader

logger = logging.getLogger(__name__)

Span = tuple[int, int]  # the first and the last time, both included


class Spans:
    """A set of times, held as sorted spans."""

    def __init__(self, spans: Iterable[Span], joined_within_ns: int = 0) -> None:
        self.spans: list[Span] = []
        for first_ns, last_ns in sorted(spans):
            if self.spans and first_ns <= self.spans[-1][1] + joined_within_ns:
                self.spans[-1] = self.spans[-1][0], max(self.spans[-1][1], last_ns)
            else:
                self.spans.append((first_ns, last_ns))

    def __contains__(self, time_ns: int) -> bool:
        index = bisect.bisect_right(self.spans, time_ns, key=itemgetter(0))
        return index > 0 and time_ns <= self.spans[index - 1][1]


class Gaps:
    """What the journal lacks of a period. All times are the ends of windows."""

    def __init__(self, config: Config, journal: JournalReader, period_ns: Span) -> None:
        self._config, self._journal = config, journal
        self._first_ns, self._last_ns = period_ns
        self._step_ns = seconds_to_ns(config.analysis.step_s)
        self._provenances = Provenances(journal)

    def windows(self, name: str) -> Spans:
        """Find the windows that a station has passed, and that are missing, ragged or faulty."""
        return self._on_grid(self._lacking_windows(name))

    def ratios(self, site: str, reference: str) -> Spans:
        """Find the windows without a ratio, of those that either station has passed."""
        journal, period_ns = self._journal, (self._first_ns, self._last_ns)
        known = {ns for ns, one in journal.series(Comparison, site, *period_ns) if one.ratio}
        stored_ns = journal.times_between(Measurement, site, *period_ns)
        behind = (journal.measured_ns(site) or 0) + 1, journal.measured_ns(reference) or 0
        return self._on_grid([behind, *((ns, ns) for ns in stored_ns if ns not in known)])

    def _lacking_windows(self, name: str) -> Iterator[Span]:
        journal = self._journal
        before_ns = journal.last_time_ns(Measurement, name, self._first_ns - 1) or 0
        inside = journal.series(Measurement, name, self._first_ns, self._last_ns)
        after = [(ns, None) for ns in journal.times_ns(Measurement, name, self._last_ns, 1)]
        for end_ns, window in chain(inside, after):
            # Windows of a longer step than today's have no gaps between them.
            if end_ns - before_ns > max(self._step_at(name, ns) for ns in (before_ns, end_ns)):
                yield before_ns + 1, end_ns - 1
            if window and (window.quality.coverage < 1 or not is_sound(window)):
                yield end_ns, end_ns
            before_ns = end_ns
        yield before_ns + 1, journal.measured_ns(name) or 0

    def _step_at(self, name: str, end_ns: int) -> int:
        settings = self._provenances.settings_at(name, end_ns)
        return seconds_to_ns(settings["analysis"]["step_s"]) if settings else self._step_ns

    def _on_grid(self, spans: Iterable[Span]) -> Spans:
        step_ns = self._step_ns
        clipped = ((max(a, self._first_ns), min(b, self._last_ns)) for a, b in spans)
        snapped = ((a + -a % step_ns, b - b % step_ns) for a, b in clipped)
        return Spans((span for span in snapped if span[0] <= span[1]), step_ns)


def warn_of_passed_times(
    config: Config, journal: JournalReader, names: Collection[str], files_ns: Span
) -> None:
    """Log what a replay of these stations will leave out, and a backfill would not."""
    slack_ns = seconds_to_ns(config.analysis.window_s + config.analysis.step_s)
    pairs = defaultdict(list)  # each station's partners, with the site of the two
    for site, station in config.stations.items():
        if station.reference is not None:
            pairs[site].append((site, station.reference))
            pairs[station.reference].append((site, site))
    for name in sorted(names):
        if (stored_ns := journal.span_ns(name)) and files_ns[0] + slack_ns < stored_ns[0]:
            logger.warning(
                "%s: the journal's windows begin at %s, and any earlier samples are left out; "
                "--backfill takes them in",
                *(name, to_iso(stored_ns[0])),
            )
        for site, partner in pairs[name]:
            # The partner's spectra wait for this station, but not for ever.
            waiting_ns = journal.times_ns(SegmentSpectra, partner, limit=1)
            passed_ns = min([journal.measured_ns(partner) or 0, files_ns[1], *waiting_ns])
            first_ns = max(files_ns[0], journal.measured_ns(name) or 0) + slack_ns
            if journal.times_between(Measurement, partner, first_ns, passed_ns - 1):
                logger.warning(
                    "%s gets no ratios until %s, since %s was measured that far without %s; "
                    "--backfill gives them, from the files of both",
                    *(site, to_iso(passed_ns), partner, name),
                )
