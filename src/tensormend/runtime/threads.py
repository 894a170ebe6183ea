"""Independent pieces of work on all cores.

Small eigenproblems and compiled loops gain nothing from BLAS's own threads. While `workers` is open, BLAS runs
single-threaded and the package's threads take its place, so that the two kinds never fight over a core.
"""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Out = TypeVar("Out")

_local = threading.local()


@cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, which must be loaded to be found)

    return ThreadpoolController().select(user_api="blas")


class _SingleThreadedBlas:
    """BLAS's thread count belongs to the process: the first caller in lowers it, and the last one out restores it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limiter: Any = None
        self._threads = 1

    def __enter__(self) -> int:
        with self._lock:
            if not self._users:
                self._threads = max((library["num_threads"] for library in _blas().info()), default=os.cpu_count() or 1)
                self._limiter = _blas().limit(limits=1)
                _let_go()
            self._users += 1
            return self._threads

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limiter.restore_original_limits()
                _let_go()


def _let_go() -> None:
    """From 3.8, threadpoolctl ignores all threads but the first to set a limit, until that one leaves a `with`."""
    with _blas().limit():
        pass


_single_threaded_blas = _SingleThreadedBlas()


@dataclass(eq=False)
class _Job:
    function: Callable[[Any], Any]
    items: list[Any]
    results: list[Any]
    started: int = 0
    running: int = 0
    errors: list[BaseException] = field(default_factory=list)


class _Pool:
    """Threads that take items from the newest job first.

    A standard executor would not do: a caller that waits there cannot help with the jobs that its own items open.
    """

    def __init__(self, threads: int) -> None:
        self.threads, self._changed = threads, threading.Condition()
        self._jobs: list[_Job] = []
        self._helpers, self._closed = 0, False

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def map(self, function: Callable[[Item], Out], items: list[Item]) -> list[Out]:
        job = _Job(function, items, [None] * len(items))
        with self._changed:
            self._jobs.append(job)
            while self._helpers < min(self.threads - 1, len(self._jobs) * (len(items) - 1)):
                self._helpers += 1
                threading.Thread(target=self._serve, name="tensormend").start()
            self._changed.notify_all()
        try:
            while self._work(job):
                pass
        finally:
            with self._changed:
                self._jobs.remove(job)
        if job.errors:
            raise job.errors[0]
        return job.results

    def _serve(self) -> None:
        _local.pool, _local.threads = self, self.threads
        while self._work(None):
            pass

    def _work(self, own: _Job | None) -> bool:
        """Run one item: of the caller's own job, or else of a later one. False once there is no more to wait for."""
        with self._changed:
            while True:
                jobs = reversed(self._jobs) if own is None else self._jobs[self._jobs.index(own) :]
                job = next((job for job in jobs if job.started < len(job.items) and not job.errors), None)
                if self._closed if own is None else job is not own and not own.running:
                    return False
                if job:
                    break
                del jobs  # it would keep a finished job's arrays alive
                self._changed.wait()
            index, job.started, job.running = job.started, job.started + 1, job.running + 1
        try:
            job.results[index] = job.function(job.items[index])
        except BaseException as error:
            job.errors.append(error)
            if own and not isinstance(error, Exception):  # Ctrl-C waits for nobody
                raise
        finally:
            with self._changed:
                job.running -= 1
                self._changed.notify_all()
        return True


@contextmanager
def workers() -> Iterator[None]:
    """Let `parallel_map` use as many threads as BLAS was allowed, which honours OMP_NUM_THREADS and threadpoolctl."""
    if hasattr(_local, "pool"):
        yield
        return
    with _single_threaded_blas as threads:
        _local.threads = threads
        _local.pool = _Pool(threads) if threads > 1 else None
        try:
            yield
        finally:
            if _local.pool:
                _local.pool.close()
            del _local.pool, _local.threads


@contextmanager
def one_thread() -> Iterator[None]:
    """Work in line, with BLAS single-threaded, so that no result depends on how many threads there are."""
    outer = dict(vars(_local))
    with _single_threaded_blas:
        _local.pool, _local.threads = None, 1
        try:
            yield
        finally:
            vars(_local).clear()
            vars(_local).update(outer)


def thread_count() -> int:
    return getattr(_local, "threads", 1)


def parallel_map(function: Callable[[Item], Out], items: Iterable[Item]) -> list[Out]:
    """`function` of each item, in order. Items start in order too, so put the slowest first.

    The caller works as well, and never waits for an item that nobody has started: calls may nest freely.
    """
    tasks = list(items)
    pool = getattr(_local, "pool", None)
    if pool is None or len(tasks) < 2:
        return [function(task) for task in tasks]
    return pool.map(function, tasks)


def side_by_side_if_small(function: Callable[[Item], Out], items: list[Item], entries: int) -> list[Out]:
    """On arrays of many `entries` one task keeps the cores busy, and several at once would take too much memory."""
    return [function(item) for item in items] if entries > 900_000 else parallel_map(function, items)


def split(count: int, parts: int) -> list[slice]:
    """At most `parts` slices of about equal length that cover range(count)."""
    parts = max(1, min(parts, count))
    return [slice(count * part // parts, count * (part + 1) // parts) for part in range(parts)]
