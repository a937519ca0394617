"""Send a replay's results to InfluxDB as it goes, so that the size cap finds delivered curves."""

import contextlib
import logging
import time
from concurrent.futures import BrokenExecutor, Future

from slopewatch.config.model import Config
from slopewatch.pipeline.forwarders import drain_to_influx
from slopewatch.pipeline.log import logged_records, relay_records
from slopewatch.pipeline.workers import end_pool, process_pool
from slopewatch.storage.journal.writer import Journal

_EVERY_S = 20  # for a large batch
_AFTER_A_FAULT_S = 200


class Forwarding(contextlib.ExitStack):
    """Drains the journal now and then: in a process of its own, unless `is_local`."""

    def __init__(self, config: Config, journal: Journal, is_local: bool) -> None:
        super().__init__()
        self._config, self._journal = config, journal
        self._pool = None if is_local or config.influxdb is None else process_pool(1)
        self._answer: Future[tuple[str | None, list[logging.LogRecord]]] | None = None
        self._due_s = time.monotonic() + _EVERY_S
        self._is_lost = False  # the process has died, so this one forwards
        if self._pool is not None:
            self.callback(end_pool, self._pool)

    def keep_up(self) -> None:
        """Begin a round if one is due. The replay waits for the one before, so as not to outrun."""
        if time.monotonic() >= self._due_s:
            fault = self._wait() or self._begin()
            self._due_s = time.monotonic() + (_AFTER_A_FAULT_S if fault else _EVERY_S)

    def finish(self) -> str | None:
        """Send all that waits. Returns what went wrong, if anything did."""
        self._wait()
        fault = self._begin() or self._wait()
        return drain_to_influx(self._config, self._journal) if self._is_lost else fault

    def _begin(self) -> str | None:
        if self._pool is None or self._is_lost:
            return drain_to_influx(self._config, self._journal)
        try:
            self._answer = self._pool.submit(_drain, self._config)
        except BrokenExecutor:
            self._is_lost = True
        return None

    def _wait(self) -> str | None:
        if (answer := self._answer) is None:
            return None
        self._answer = None
        try:
            fault, records = answer.result()
        except BrokenExecutor:
            self._is_lost = True
            return None
        relay_records(records)
        return fault


def _drain(config: Config) -> tuple[str | None, list[logging.LogRecord]]:
    with logged_records() as records, Journal(config.data_dir, durable=False) as journal:
        fault = drain_to_influx(config, journal)
    return fault, records
