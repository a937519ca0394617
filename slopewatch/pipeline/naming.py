"""The daemon's name. Unless the config gives one, the journal keeps the one that it first had."""

from slopewatch.config.model import Config
from slopewatch.storage.journal.reader import JOURNAL_FILE, JournalReader
from slopewatch.storage.journal.writer import Journal

_ROW = ("daemon", "name")


def daemon_name(config: Config, journal: JournalReader | None = None) -> str:
    """Return the name. Without `journal`, the one in `data_dir` is read, if there is any."""
    if config.name is not None:
        return config.name
    if journal is None and (config.data_dir / JOURNAL_FILE).exists():
        with JournalReader(config.data_dir) as opened:
            return daemon_name(config, opened)
    saved = journal.state(*_ROW) if journal else None
    return saved if isinstance(saved, str) else config.daemon_name


def keep_name(config: Config, journal: Journal) -> Config:
    """Store a default name, so that a new host or `data_dir` keeps it. Return the named config."""
    name = daemon_name(config, journal)
    if config.name is None and journal.state(*_ROW) != name:
        with journal.transaction():
            journal.set_state(*_ROW, name)
    return config.model_copy(update={"name": name})
