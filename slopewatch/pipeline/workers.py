"""Where windows are measured: a thread, local processes or a Dask cluster."""

import contextlib
import multiprocessing
import multiprocessing.connection
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from concurrent.futures import ThreadPoolExecutor as Threads
from dataclasses import dataclass
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, Protocol, TypeVar

from slopewatch.model.errors import SlopewatchError
from slopewatch.pipeline.job import Job, Outcome, failed, run_job, warm_up

JOBS_PER_WORKER = 8  # in flight: enough that none idles, and few enough to bound the memory
_ATTEMPTS = 3  # for a window whose worker dies
_HANGS = 2  # the worker may have been at fault the first time, and not the window
_FIRST_DEADLINE_S = 600  # a first window on a small computer includes compiling the kernels
_DEADLINE_S = 30  # or, if that is longer, this many times the slowest window so far:
_DEADLINE_FACTOR = 20
_KILL_S = 5  # a killed process is gone long before
_QUIET = "ignore:resource_tracker:UserWarning"
Result = TypeVar("Result")


class WorkerLostError(SlopewatchError):
    """Some work killed or hung every worker that was given it."""


class Workers(Protocol):
    """A pool that measures windows."""

    @property
    def count(self) -> int: ...

    def submit(self, job: Job) -> Future[Outcome]:
        """Measure one window. The result is an outcome, also where it failed."""

    def run(self, work: Callable[[], Result], windows: int) -> Future[Result]:
        """Do work that can be pickled, and takes about as long as so many windows."""


def core_count() -> int:
    """Count the cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@dataclass(eq=False)
class _Task:
    work: Callable[[], Any]
    windows: int
    if_lost: Callable[[str], Any] | None  # gives the result instead, from the cause
    answer: Future[Any]
    attempt: Future[Any] | None = None
    deaths: int = 0
    hangs: int = 0


class _LocalWorkers:
    """A pool that is replaced when a worker dies or hangs. New workers take over its windows."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._lock = threading.RLock()
        self._closed = threading.Event()
        self._tasks: list[_Task] = []  # unfinished, oldest first, so the first one is running
        self._first_since_s = time.monotonic()
        self._slowest_s: float | None = None
        self._finished: SimpleQueue[tuple[_Task, Future[Any]]] = SimpleQueue()
        self._start(processes=count > 1)
        threading.Thread(target=self._supervise, name="workers", daemon=True).start()

    def submit(self, job: Job) -> Future[Outcome]:
        return self._take(_Task(partial(run_job, job), 1, partial(failed, job), Future()))

    def run(self, work: Callable[[], Result], windows: int) -> Future[Result]:
        return self._take(_Task(work, windows, None, Future()))

    def _take(self, task: _Task) -> Future[Any]:
        task.answer.set_running_or_notify_cancel()
        with self._lock:
            if not self._tasks:
                self._first_since_s = time.monotonic()
            self._tasks.append(task)
            self._attempt(task)
        return task.answer

    def close(self) -> None:
        with self._lock:
            self._closed.set()
        self._executor.shutdown(wait=False, cancel_futures=True)

    def _start(self, *, processes: bool) -> None:
        self._executor: Executor = Threads(1, "measure")
        if processes:
            self._executor = process_pool(self.count)
        self._warming = [self._executor.submit(warm_up) for _ in range(self.count)]

    def _attempt(self, task: _Task) -> None:
        try:
            task.attempt = self._executor.submit(task.work)
        except BrokenExecutor as error:
            task.attempt = Future()
            task.attempt.set_exception(error)
        # Through a queue, since a broken pool calls back while it holds its own lock.
        task.attempt.add_done_callback(lambda attempt: self._finished.put((task, attempt)))

    def _supervise(self) -> None:
        while not self._closed.is_set():
            try:
                task, attempt = self._finished.get(timeout=1)
            except Empty:
                task = None
            with self._lock:
                if self._closed.is_set():
                    return
                if task is not None and attempt is task.attempt:
                    self._settle(task, attempt)
                self._check_deadline()

    def _settle(self, task: _Task, attempt: Future[Any]) -> None:
        if (error := attempt.exception()) is None:
            if task is self._tasks[0] and not self._warming:
                self._slowest_s = max(self._slowest_s or 0, self._running_s() / task.windows)
            self._finish(task).set_result(attempt.result())
            return
        task.deaths += 1
        if task.deaths == _ATTEMPTS or not isinstance(error, BrokenExecutor):
            self._give_up(task, f"its worker died ({error})")
        if isinstance(error, BrokenExecutor):
            self._replace_pool()

    def _is_retried(self) -> bool:
        return bool(self._tasks and self._tasks[0].hangs)

    def _running_s(self) -> float:
        return time.monotonic() - self._first_since_s

    def _check_deadline(self) -> None:
        if any(warming.done() for warming in self._warming):
            self._first_since_s, self._warming = time.monotonic(), []
        deadline_s: float = _FIRST_DEADLINE_S
        if not self._warming:
            # Until one has finished, nobody knows how long this machine takes for a window.
            patience = _DEADLINE_FACTOR if self._slowest_s is None and self._is_retried() else 1
            deadline_s = max(patience * _DEADLINE_S, _DEADLINE_FACTOR * (self._slowest_s or 0))
        if self._tasks and self._running_s() > deadline_s * self._tasks[0].windows:
            (task := self._tasks[0]).hangs += 1
            if task.hangs == _HANGS:
                self._give_up(task, f"measuring it hung for {deadline_s:.0f} s")
            self._replace_pool()

    def _give_up(self, task: _Task, cause: str) -> None:
        if task.if_lost is None:
            self._finish(task).set_exception(WorkerLostError(cause))
        else:
            self._finish(task).set_result(task.if_lost(cause))

    def _finish(self, task: _Task) -> Future[Any]:
        if task is self._tasks[0]:
            self._first_since_s = time.monotonic()
        self._tasks.remove(task)
        task.attempt = None
        return task.answer

    def _replace_pool(self) -> None:
        """Start new workers. They are processes, since a hung thread cannot be ended."""
        end_pool(self._executor)
        self._start(processes=True)
        self._first_since_s = time.monotonic()
        for task in self._tasks:
            self._attempt(task)


@contextlib.contextmanager
def local_workers(count: int) -> Iterator[Workers]:
    """Run a pool on this machine. One worker is a thread, which saves a second interpreter."""
    with contextlib.closing(_LocalWorkers(count)) as workers:
        yield workers


def process_pool(count: int) -> ProcessPoolExecutor:
    """Make a pool of fresh interpreters, which end when this process does."""
    # A quick stop leaves the pool's semaphores to a helper process, which would grumble.
    if _QUIET not in (filters := os.environ.get("PYTHONWARNINGS", "")):
        os.environ["PYTHONWARNINGS"] = f"{filters},{_QUIET}".lstrip(",")
    return ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _follow_parent)


def end_pool(pool: Executor) -> None:
    """Kill a pool's processes, whatever they are doing. A thread is only given no more work."""
    processes = list((getattr(pool, "_processes", None) or {}).values())
    for process in processes:
        process.kill()
    pool.shutdown(wait=False, cancel_futures=isinstance(pool, Threads))
    for process in processes:
        multiprocessing.connection.wait([process.sentinel], _KILL_S)


def _follow_parent() -> None:
    """Make this worker ignore Ctrl-C, and end when its parent does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()
    assert parent is not None

    def end_with_parent() -> None:
        multiprocessing.connection.wait([parent.sentinel])
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
