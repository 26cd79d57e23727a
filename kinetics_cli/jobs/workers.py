"""Spread blocks over worker processes or a Dask cluster, and give their reports back in order."""

import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from typing import Any, Protocol

from kinetics_cli.core.errors import InputError
from kinetics_cli.core.options import Options
from kinetics_cli.jobs.allocator import keep_freed_memory
from kinetics_cli.jobs.work import Job, Report, lost, source_report, work
from kinetics_cli.programs import Task

AHEAD = 8  # blocks in hand for each worker, so that one slow block does not leave the others idle
MOST_ON_WINDOWS = 61  # ProcessPoolExecutor refuses more there


class _Ticket(Protocol):
    def done(self) -> bool: ...
    def result(self) -> Report: ...


class _Pool(Protocol):
    width: int

    def submit(self, job: Job) -> _Ticket: ...
    def rescue(self, job: Job, error: Exception) -> Report: ...
    def close(self) -> None: ...


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and die with it however it ends."""
    import multiprocessing

    def watch(parent: Any) -> None:
        parent.join()
        os._exit(1)

    keep_freed_memory()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=watch, args=(multiprocessing.parent_process(),), daemon=True).start()


class _Processes:
    def __init__(self, width: int) -> None:
        self.width = width
        self._pool = self._new_pool(width)

    @staticmethod
    def _new_pool(width: int) -> Any:
        import multiprocessing
        from concurrent.futures import ProcessPoolExecutor

        return ProcessPoolExecutor(width, multiprocessing.get_context("spawn"), _start_worker)

    def submit(self, job: Job) -> _Ticket:
        from concurrent.futures import BrokenExecutor

        try:
            ticket: _Ticket = self._pool.submit(work, *job)
        except BrokenExecutor:
            self._pool.shutdown()
            self._pool = self._new_pool(self.width)
            ticket = self._pool.submit(work, *job)
        return ticket

    def rescue(self, job: Job, error: Exception) -> Report:
        """A killed worker takes every block in hand with it. Each gets one more try, alone."""
        pool = self._new_pool(1)
        try:
            again: Report = pool.submit(work, *job).result()
        except Exception:
            again = lost(job, "the worker process was killed, twice; it may have run out of memory")
        except BaseException:
            self._kill()
            raise
        finally:
            pool.shutdown()
        return again

    @staticmethod
    def _kill() -> None:
        import multiprocessing

        for child in multiprocessing.active_children():
            child.kill()

    def close(self) -> None:
        self._kill()
        self._pool.shutdown()


def _pool(jobs: int, cluster: str | None) -> _Pool:
    if cluster:
        from kinetics_cli.jobs.cluster import Cluster

        return Cluster(cluster)
    return _Processes(min(jobs, MOST_ON_WINDOWS) if sys.platform == "win32" else jobs)


def spread(
    blocks: Iterable[Sequence[Task] | InputError | None], options: Options, form: str, jobs: int, cluster: str | None
) -> Iterator[Report]:
    with closing(_pool(jobs, cluster)) as pool:
        waiting: deque[tuple[Callable[[], bool], Callable[[], Report]]] = deque()
        for block in blocks:
            if isinstance(block, InputError):
                waiting.append((lambda: True, lambda error=block: source_report(error)))  # type: ignore[misc]
            elif block:
                waiting.append(_submitted(pool, (block, options, form)))
            while waiting and (block is None or len(waiting) > AHEAD * pool.width or waiting[0][0]()):
                yield waiting.popleft()[1]()
        while waiting:
            yield waiting.popleft()[1]()


def _submitted(pool: _Pool, job: Job) -> tuple[Callable[[], bool], Callable[[], Report]]:
    from concurrent.futures import CancelledError

    try:
        ticket = pool.submit(job)
    except Exception as error:
        rescued = pool.rescue(job, error)
        return lambda: True, lambda: rescued

    def result() -> Report:
        try:
            return ticket.result()
        except (Exception, CancelledError) as error:
            return pool.rescue(job, error)

    return ticket.done, result
