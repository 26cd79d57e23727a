"""Spread blocks over worker processes or a Dask cluster, and give their reports back in order."""

import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from typing import Any, Protocol

from kinetics_cli.core.errors import InputError, Place
from kinetics_cli.core.options import Options
from kinetics_cli.core.results import FAILED, Message, Results
from kinetics_cli.jobs.work import Report, report, source_report, work
from kinetics_cli.programs import Task

AHEAD = 8  # blocks in hand for each worker, so that one slow block does not leave the others idle
CONNECT_SECONDS = 10

_Job = tuple[Sequence[Task], Options, str]


class _Ticket(Protocol):
    def done(self) -> bool: ...
    def result(self) -> Report: ...


class _Pool(Protocol):
    width: int

    def submit(self, job: _Job) -> _Ticket: ...
    def rescue(self, job: _Job, error: Exception) -> Report: ...
    def close(self) -> None: ...


def _lost(job: _Job, cause: str) -> Report:
    tasks, options, form = job
    batches = [Results.without_answer(task.head, options.method, FAILED, Message(FAILED, cause)) for task in tasks]
    return report(batches, options, form)


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and die with it however it ends."""
    import multiprocessing

    def watch(parent: Any) -> None:
        parent.join()
        os._exit(1)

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

    def submit(self, job: _Job) -> _Ticket:
        from concurrent.futures import BrokenExecutor

        try:
            ticket: _Ticket = self._pool.submit(work, *job)
        except BrokenExecutor:
            self._pool.shutdown()
            self._pool = self._new_pool(self.width)
            ticket = self._pool.submit(work, *job)
        return ticket

    def rescue(self, job: _Job, error: Exception) -> Report:
        """A killed worker takes every block in hand with it. Each gets one more try, alone."""
        pool = self._new_pool(1)
        try:
            again: Report = pool.submit(work, *job).result()
        except Exception:
            again = _lost(job, "the worker process was killed, twice; it may have run out of memory")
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


class _Cluster:
    def __init__(self, address: str) -> None:
        import logging

        try:
            from distributed import Client
        except ImportError:
            cause = 'needs the cluster extra: in the source folder, pip install ".[cluster]"'
            raise InputError(Place("--cluster"), cause) from None
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        try:
            self._client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except Exception as error:
            raise InputError(Place("--cluster"), f"no Dask scheduler answers at {address}: {error}") from None
        self.width = max(4, sum(self._client.nthreads().values()))

    def submit(self, job: _Job) -> _Ticket:
        import pickle

        # The data travel in the task, since Dask loses scattered data with a killed worker. As bytes, they are not
        # searched for Dask's own keys.
        ticket: _Ticket = self._client.submit(_work_pickled, pickle.dumps(job), pure=False)
        return ticket

    def rescue(self, job: _Job, error: Exception) -> Report:
        return _lost(job, f"the cluster could not finish this run ({type(error).__name__})")

    def close(self) -> None:
        self._client.close(timeout=CONNECT_SECONDS)


def _work_pickled(job: bytes) -> Report:
    import pickle

    return work(*pickle.loads(job))


def spread(
    blocks: Iterable[Sequence[Task] | InputError | None], options: Options, form: str, jobs: int, cluster: str | None
) -> Iterator[Report]:
    with closing(_Cluster(cluster) if cluster else _Processes(jobs)) as pool:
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


def _submitted(pool: _Pool, job: _Job) -> tuple[Callable[[], bool], Callable[[], Report]]:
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
