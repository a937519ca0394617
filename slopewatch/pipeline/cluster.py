"""Workers on a dask.distributed cluster."""

import contextlib
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from functools import partial
from typing import Any

from slopewatch.model.errors import InputError, SlopewatchError
from slopewatch.pipeline.job import Job, Outcome, run_job
from slopewatch.pipeline.workers import Result, Workers
from slopewatch.version import __version__

_CONNECT_S = 30


class _Cluster:
    def __init__(self, client: Any) -> None:
        self._client = client
        self.count = sum(client.nthreads().values())

    def submit(self, job: Job) -> Future[Outcome]:
        return self.run(partial(run_job, job), 1)

    def run(self, work: Callable[[], Result], windows: int) -> Future[Result]:
        """The scheduler gives a lost worker's work to another."""
        answer: Future[Result] = Future()

        def settle(attempt: Any) -> None:
            try:
                answer.set_result(attempt.result())
            except BaseException as error:
                cause = f"the cluster failed ({type(error).__name__}: {error})"
                answer.set_exception(SlopewatchError(f"{cause}; the same command carries on"))

        version = __version__
        try:
            # In a closure, or Dask would search every packet for tasks of its own.
            attempt = self._client.submit(lambda: _run_here(work, version), pure=False)
        except Exception as error:
            raise SlopewatchError(f"the scheduler is gone ({error})") from None
        attempt.add_done_callback(settle)
        return answer


def _run_here(work: Callable[[], Result], version: str) -> Result:
    if version != __version__:
        raise SlopewatchError(f"a worker has slopewatch {__version__}, and not {version}")
    return work()


@contextlib.contextmanager
def cluster_workers(address: str) -> Iterator[Workers]:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: install slopewatch[cluster]") from None
    try:
        connect: Any = distributed.Client
        client = connect(address, timeout=_CONNECT_S, set_as_default=False)
    except ValueError as error:
        raise InputError(f"--scheduler {address}: {error}") from None
    except OSError as error:
        raise SlopewatchError(f"--scheduler {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=_CONNECT_S)
        except TimeoutError:
            raise SlopewatchError(f"--scheduler {address} has no workers") from None
        yield _Cluster(client)
