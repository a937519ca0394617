"""Which settings, sensor and gauges stand behind each stored window."""

import bisect
from collections.abc import Mapping
from operator import itemgetter
from typing import Any

from slopewatch.alerts.detectors.setup import Setup
from slopewatch.config.model import Config
from slopewatch.storage.journal.entries import Provenance
from slopewatch.storage.journal.reader import JournalReader
from slopewatch.storage.journal.writer import Journal
from slopewatch.version import __version__

_TIME = itemgetter(0)


def settings_of(config: Config, name: str, gauges: Mapping[str, object]) -> dict[str, Any]:
    """Return what the config contributes to a station's `Provenance`, with its gauges' part."""
    return {
        "analysis": config.analysis_at(name).model_dump(mode="json"),
        "reference": config.stations[name].reference,
        **gauges,
    }


class Provenances:
    """The `Provenance` records of all stations, each read from the journal when first needed."""

    def __init__(self, journal: JournalReader) -> None:
        self._journal = journal
        self._records: dict[str, list[tuple[int, Provenance]]] = {}
        self._setups: dict[str, tuple[object, Setup]] = {}  # the last of each station, and of what

    def settings_at(self, name: str, time_ns: int | None) -> Mapping[str, Any] | None:
        """Return the settings behind the window that ends then."""
        provenance = self._at(name, time_ns or 0)
        return provenance.settings if provenance else None

    def setup_at(self, name: str, time_ns: int | None) -> Setup | None:
        """Return the settings behind that window and its reference's, as the detectors see them."""
        if (own := self.settings_at(name, time_ns)) is None:
            return None
        both = own, self.settings_at(own["reference"], time_ns) if own["reference"] else None
        if name not in self._setups or both != self._setups[name][0]:
            self._setups[name] = both, Setup.of(*both)
        return self._setups[name][1]

    def note(
        self,
        journal: Journal,
        name: str,
        time_ns: int,
        settings: Mapping[str, Any],
        sensor: Mapping[str, Any] | None,
        next_ns: int | None = None,
    ) -> None:
        """Stage a window's settings, if they are new. With no `sensor`, it is the one before.

        Args:
            next_ns: The end of a later window that is already stored, and keeps its own.
        """
        before = self._at(name, time_ns)
        if not (sensor := sensor or (before.settings["sensor"] if before else None)):
            return
        provenance = Provenance(version=__version__, settings={**settings, "sensor": sensor})
        if provenance == before:
            return
        records = dict(self._of(name))
        news = {time_ns: provenance}
        if next_ns is not None and (later := self._at(name, next_ns)):
            news[next_ns] = later
        for since_ns, record in news.items():
            journal.add(name, since_ns, record)
        self._records[name] = sorted((records | news).items())

    def forget(self, name: str) -> None:
        """Read a station's records anew, since the journal's have changed."""
        self._records.pop(name, None)

    def _of(self, name: str) -> list[tuple[int, Provenance]]:
        if name not in self._records:
            self._records[name] = list(self._journal.series(Provenance, name))
        return self._records[name]

    def _at(self, name: str, time_ns: int) -> Provenance | None:
        index = bisect.bisect_right(records := self._of(name), time_ns, key=_TIME)
        return records[index - 1][1] if index else None
