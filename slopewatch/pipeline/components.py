"""What the journal knows of a station's components, so that a restart forgets no horizontal."""

from collections.abc import Collection

from slopewatch.acquisition.buffer.channel_sets import Components, is_horizontal
from slopewatch.config.model import Config
from slopewatch.storage.journal.entries import Provenance
from slopewatch.storage.journal.reader import JournalReader
from slopewatch.storage.journal.writer import Journal

VERTICAL_ONLY_NOTE = (
    "it has a vertical channel only, which gives dv/v, PSD and the vertical ratio, "
    "but no H/V, HVIP, polarization, modes or earthquake ratios"
)
# A `Provenance` names only a whole sensor that worked, so other horizontals are kept here.
_STATE = "horizontals"


def known_components(journal: JournalReader | None, config: Config, name: str) -> Components:
    """Read which horizontals a station has had, and whether it was measured as a lone vertical.

    Horizontals that the station's `channels` or `components` leaves out are another sensor's.
    """
    if journal is None or name not in config.stations:
        return Components()
    sensors = [record.settings.get("sensor", ()) for _, record in journal.series(Provenance, name)]
    codes = {code for sensor in sensors for code in sensor} | _saved_horizontals(journal, name)
    pattern, named = config.stations[name].channels, config.stations[name].components
    horizontals = frozenset(code for code in codes if is_horizontal(code, pattern, named))
    was_lone = bool(sensors) and len(sensors[-1]) == 1 and not named
    return Components(horizontals, vertical_only=was_lone and not horizontals)


def remember_horizontals(journal: Journal, name: str, codes: Collection[str]) -> None:
    """Stage the codes of horizontals that a station has sent, beside those that it sent before."""
    if not (saved := _saved_horizontals(journal, name)).issuperset(codes):
        journal.set_state(name, _STATE, sorted(saved.union(codes)))


def _saved_horizontals(journal: JournalReader, name: str) -> set[str]:
    saved = journal.state(name, _STATE)
    return set(map(str, saved)) if isinstance(saved, list) else set()
