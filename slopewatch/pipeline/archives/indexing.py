"""Index an archive's files on the workers. Some formats have to be decoded for it."""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from functools import partial
from pathlib import Path

from slopewatch.acquisition.files.archive import index_here
from slopewatch.acquisition.files.excerpt import file_stamp
from slopewatch.acquisition.files.index import Findings
from slopewatch.pipeline.workers import WorkerLostError, Workers

_BATCH_BYTES, _BATCH_FILES = 8 * 2**20, 100
_STREAMED_BYTES = 2**30  # what is found in a larger file is not held at once
_BYTES_PER_WINDOW = 2**17  # take about as long to index as a window to measure, at the worst
_Stamps = dict[Path, tuple[int, int] | None]


def index_on(
    workers: Workers, is_remote: bool, paths: Iterable[Path], start_ns: int, stop_ns: int
) -> Iterator[Findings]:
    """Do what `index_here` does. Files that the workers do not see are indexed here."""
    pending: deque[tuple[_Stamps, Future[list[Findings] | None] | None]] = deque()

    def settled(most_pending: int) -> Iterator[Findings]:
        while len(pending) > most_pending:
            files, answer = pending.popleft()
            try:
                found = answer.result() if answer else None
            except WorkerLostError:
                found = None
            yield from index_here(files, start_ns, stop_ns) if found is None else found

    for number, (files, size) in enumerate(_batches(paths)):
        work, answer = partial(_index, files, is_remote, start_ns, stop_ns), None
        if number and size < _STREAMED_BYTES:  # the first is done while the workers start
            answer = workers.run(work, 1 + size // _BYTES_PER_WINDOW)
        pending.append((files, answer))
        yield from settled(2 * workers.count)
    yield from settled(0)


def _batches(paths: Iterable[Path]) -> Iterator[tuple[_Stamps, int]]:
    files: _Stamps = {}
    size = 0
    for path in paths:
        files[path] = stamp = file_stamp(path)
        size += stamp[0] if stamp else 0
        if size >= _BATCH_BYTES or len(files) == _BATCH_FILES:
            yield files, size
            files, size = {}, 0
    if files:
        yield files, size


def _index(files: _Stamps, is_remote: bool, start_ns: int, stop_ns: int) -> list[Findings] | None:
    if is_remote and any(file_stamp(path) != stamp for path, stamp in files.items()):
        return None
    return list(index_here(files, start_ns, stop_ns))
