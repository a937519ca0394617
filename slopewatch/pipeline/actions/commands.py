"""An operator's commands. They go through the journal, so they work with or without the daemon."""

import contextlib
import time

from slopewatch.config.model import Config
from slopewatch.model.errors import SlopewatchError
from slopewatch.pipeline.log import RateLimitedLog
from slopewatch.pipeline.network import Pipeline
from slopewatch.storage.journal.lock import BusyError, exclusive, is_locked
from slopewatch.storage.journal.reader import JournalReader
from slopewatch.storage.journal.writer import Journal

_ANSWER_S = 15  # a running daemon looks for commands every second


def send_command(
    config: Config, action: str, target: str, who: str, reason: str, until_ns: int | None = None
) -> bool:
    """Queue a command, and wait for its outcome. Returns whether the target was there."""
    with JournalReader(config.data_dir) as journal:  # says so if there is none
        if journal.is_of_an_older_format and is_locked(config.data_dir):
            raise SlopewatchError("the running daemon is of an older release; restart it first")
    with Journal(config.data_dir) as queue:
        seq = queue.add_command(action, target, reason, who, until_ns)
        deadline_s = time.monotonic() + _ANSWER_S
        while (succeeded := queue.command_outcome(seq)) is None:
            if time.monotonic() > deadline_s:
                raise SlopewatchError("the daemon has not answered; the command waits in its queue")
            with contextlib.suppress(BusyError), exclusive(config.data_dir):
                _obey(config)
        return succeeded


def _obey(config: Config) -> None:
    with Journal(config.data_dir) as journal:
        pipeline = Pipeline(config, journal, RateLimitedLog(), announce=True)
        pipeline.obey_commands()
        while pipeline.rebuilding and journal.waiting_commands():
            pipeline.rebuild_step()
            pipeline.obey_commands()
            pipeline.commit()
        pipeline.commit()
        journal.commit_or_stop()
