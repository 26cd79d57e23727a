"""Spread blocks over worker processes or a Dask cluster, and give their reports back in order."""

import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from typing import Any, Protocol

from kinetics_cli.core.deadline import GLANCE_SECONDS, check_time
from kinetics_cli.core.errors import InputError
from kinetics_cli.core.options import Options
from kinetics_cli.core.sharing import Workers, helped_by
from kinetics_cli.jobs.allocator import keep_freed_memory
from kinetics_cli.jobs.children import safe_folder_to_start_in
from kinetics_cli.jobs.work import Job, Report, lost, source_report, work
from kinetics_cli.programs import Task

AHEAD = 8  # blocks in hand for each worker, so that one slow block does not leave the others idle
MOST_ON_WINDOWS = 61  # ProcessPoolExecutor refuses more there
MAX_WORKERS_PER_CORE = 4  # further ones would only take memory
KINDS_THAT_SHARE = ("nonlinest", "hougen", "titration")

_Block = Sequence[Task] | InputError | None  # None where the input has nothing more for now


class _Ticket(Protocol):
    def done(self) -> bool: ...
    def result(self) -> Report: ...


class _Pool(Workers, Protocol):
    def submit(self, job: Job) -> _Ticket: ...
    def rescue(self, job: Job, error: Exception) -> Report: ...
    def close(self) -> None: ...


def _start_worker(working_folder: str) -> None:
    """Leave Ctrl-C to the parent, and die with it however it ends."""
    import multiprocessing

    def watch(parent: Any) -> None:
        parent.join()
        os._exit(1)

    os.chdir(working_folder)  # it may have been started elsewhere
    keep_freed_memory()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=watch, args=(multiprocessing.parent_process(),), daemon=True).start()


def _submit_to(executor: Any, *call: Any) -> Any:
    with safe_folder_to_start_in():  # workers are started as they are needed
        return executor.submit(*call)


class _Processes:
    def __init__(self, width: int) -> None:
        self.width = width
        self._pool = self._new_pool(width)

    @staticmethod
    def _new_pool(width: int) -> Any:
        import multiprocessing
        from concurrent.futures import ProcessPoolExecutor

        working_folder = os.getcwd()
        with safe_folder_to_start_in():  # this starts the resource tracker
            return ProcessPoolExecutor(width, multiprocessing.get_context("spawn"), _start_worker, (working_folder,))

    def _submitted(self, *call: Any) -> Any:
        from concurrent.futures import BrokenExecutor

        try:
            return _submit_to(self._pool, *call)
        except BrokenExecutor:
            self._pool.shutdown()
            self._pool = self._new_pool(self.width)
            return _submit_to(self._pool, *call)

    def submit(self, job: Job) -> _Ticket:
        ticket: _Ticket = self._submitted(work, *job)
        return ticket

    def lend(self, function: Callable[[bytes], Any], task: bytes) -> Callable[[], Any]:
        from concurrent.futures import wait

        try:
            future = self._submitted(function, task)
        except OSError:  # no more processes can be had
            return lambda: None

        def answer() -> Any:
            while not wait([future], GLANCE_SECONDS).done:
                check_time()
            return None if future.cancelled() or future.exception() else future.result()

        return answer

    def rescue(self, job: Job, error: Exception) -> Report:
        """A killed worker takes every block in hand with it. Each gets one more try, alone."""
        pool = self._new_pool(1)
        try:
            again: Report = _submit_to(pool, work, *job).result()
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
    if sys.platform == "win32":
        return _Processes(min(jobs, MOST_ON_WINDOWS))
    return _Processes(min(jobs, MAX_WORKERS_PER_CORE * (os.cpu_count() or jobs)))


def _is_lone_fit(block: _Block) -> bool:
    return isinstance(block, Sequence) and len(block) == 1 and block[0].head.kind in KINDS_THAT_SHARE


def _with_next(blocks: Iterable[_Block]) -> Iterator[tuple[_Block, bool]]:
    """Each block, and whether it is a lone fit with no other work in sight. Only such a one waits for the next."""
    held: _Block = None
    for block in blocks:
        if held:
            yield held, block is None
        if not (held := block if _is_lone_fit(block) else None):
            yield block, False
    if held:
        yield held, True


def spread(blocks: Iterable[_Block], options: Options, form: str, jobs: int, cluster: str | None) -> Iterator[Report]:
    with closing(_pool(jobs, cluster)) as pool:
        waiting: deque[tuple[Callable[[], bool], Callable[[], Report]]] = deque()
        for block, alone in _with_next(blocks):
            if isinstance(block, InputError):
                waiting.append((lambda: True, lambda error=block: source_report(error)))  # type: ignore[misc]
            elif block and alone and not waiting:  # it is led from here, and the workers take shares of it
                with helped_by(pool):
                    report = work(block, options, form)
                yield report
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
