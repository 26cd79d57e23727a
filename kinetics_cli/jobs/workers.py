"""Distribute blocks of runs over worker processes or a Dask cluster, and give their reports back in order."""

import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple, Protocol

from kinetics_cli.core.deadline import POLL_SECONDS, check_time
from kinetics_cli.core.errors import InputError
from kinetics_cli.core.options import Options
from kinetics_cli.core.sharing import Workers, helped_by
from kinetics_cli.jobs.allocator import keep_freed_memory
from kinetics_cli.jobs.children import safe_folder_to_start_in
from kinetics_cli.jobs.work import BlockOutput, Job, lost, source_report, work
from kinetics_cli.programs import Task

QUEUED_BLOCKS_PER_WORKER = 8  # so that one slow block does not leave the other workers idle
MAX_WORKERS_ON_WINDOWS = 61  # ProcessPoolExecutor refuses more there
MAX_WORKERS_PER_CORE = 4  # further ones would only take memory
KINDS_THAT_SHARE_LANES = ("nonlinest", "hougen", "titration")  # one such fit can use several workers

_BlockOfRuns = Sequence[Task] | InputError | None  # None where the input has nothing more for now


class _ReportFuture(Protocol):
    """The part of a future that is used here."""

    def done(self) -> bool: ...
    def result(self) -> BlockOutput: ...


class _WorkerPool(Workers, Protocol):
    """Local processes or a cluster. Besides whole blocks, it can take shares of one fit, as `Workers`."""

    def submit(self, job: Job) -> _ReportFuture:
        """Start a block on a worker."""

    def recover(self, job: Job, error: Exception) -> BlockOutput:
        """Make a report for a block whose worker failed with this error."""

    def close(self) -> None:
        """Let the workers go, without waiting for their work."""


class _PendingReport(NamedTuple):
    """A report that waits for its turn to be written."""

    is_ready: Callable[[], bool]
    wait: Callable[[], BlockOutput]


def solve_on_workers(
    blocks: Iterable[_BlockOfRuns], options: Options, form: str, jobs: int, cluster: str | None
) -> Iterator[BlockOutput]:
    """Solve the blocks on `jobs` processes, or on the cluster at that address, and yield their reports in order."""
    with closing(_open_pool(jobs, cluster)) as pool:
        queue: deque[_PendingReport] = deque()
        max_queued = QUEUED_BLOCKS_PER_WORKER * pool.width
        for block, is_lone_fit in _mark_lone_fits(blocks):
            if isinstance(block, InputError):
                queue.append(_PendingReport(is_ready=lambda: True, wait=partial(source_report, block)))
            elif block and is_lone_fit and not queue:  # it is led from here, and the workers take shares of it
                with helped_by(pool):
                    report = work(block, options, form)
                yield report
            elif block:
                queue.append(_submit_block(pool, (block, options, form)))
            input_is_idle = block is None
            while queue and (input_is_idle or len(queue) > max_queued or queue[0].is_ready()):
                yield queue.popleft().wait()
        while queue:
            yield queue.popleft().wait()


def _open_pool(jobs: int, cluster: str | None) -> _WorkerPool:
    if cluster:
        from kinetics_cli.jobs.cluster import Cluster

        return Cluster(cluster)
    if sys.platform == "win32":
        return _ProcessPool(min(jobs, MAX_WORKERS_ON_WINDOWS))
    cores = os.cpu_count() or jobs
    return _ProcessPool(min(jobs, MAX_WORKERS_PER_CORE * cores))


def _is_shareable_fit(block: _BlockOfRuns) -> bool:
    return isinstance(block, Sequence) and len(block) == 1 and block[0].head.kind in KINDS_THAT_SHARE_LANES


def _mark_lone_fits(blocks: Iterable[_BlockOfRuns]) -> Iterator[tuple[_BlockOfRuns, bool]]:
    """Yield each block, and whether it is a single fit with no other work in sight.

    That takes a look at the next block, so a single fit is held back until then. Other blocks are passed on at once.
    """
    held: _BlockOfRuns = None
    for block in blocks:
        if held:
            yield held, block is None
            held = None
        if _is_shareable_fit(block):
            held = block
        else:
            yield block, False
    if held:
        yield held, True


def _submit_block(pool: _WorkerPool, job: Job) -> _PendingReport:
    """Start a block. If its worker fails, now or later, the pool still makes a report for it."""
    from concurrent.futures import CancelledError

    try:
        future = pool.submit(job)
    except Exception as error:
        report = pool.recover(job, error)
        return _PendingReport(is_ready=lambda: True, wait=lambda: report)

    def wait() -> BlockOutput:
        try:
            return future.result()
        except (Exception, CancelledError) as error:
            return pool.recover(job, error)

    return _PendingReport(is_ready=future.done, wait=wait)


class _ProcessPool:
    """A `_WorkerPool` of `width` processes on this machine."""

    def __init__(self, width: int) -> None:
        self.width = width
        self._executor = _new_executor(width)

    def submit(self, job: Job) -> _ReportFuture:
        future: _ReportFuture = self._submit_call(work, *job)
        return future

    def lend(self, function: Callable[[bytes], Any], task: bytes) -> Callable[[], Any]:
        from concurrent.futures import wait

        try:
            future = self._submit_call(function, task)
        except OSError:  # no more processes can be had
            return lambda: None

        def wait_for_answer() -> Any:
            while not wait([future], POLL_SECONDS).done:
                check_time()
            if future.cancelled() or future.exception():
                return None
            return future.result()

        return wait_for_answer

    def recover(self, job: Job, error: Exception) -> BlockOutput:
        """Try the block once more in a process of its own, since a killed worker takes all queued blocks with it."""
        executor = _new_executor(1)
        try:
            report: BlockOutput = _submit_to(executor, work, *job).result()
        except Exception:
            report = lost(job, "the worker process was killed, twice; it may have run out of memory")
        except BaseException:
            _kill_workers()
            raise
        finally:
            executor.shutdown()
        return report

    def close(self) -> None:
        _kill_workers()
        self._executor.shut_down_after_kill()

    def _submit_call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Return the call's future. An executor that has lost a worker takes no more calls, and is replaced."""
        from concurrent.futures import BrokenExecutor

        try:
            return _submit_to(self._executor, function, *arguments)
        except BrokenExecutor:
            self._executor.shutdown()
            self._executor = _new_executor(self.width)
            return _submit_to(self._executor, function, *arguments)


def _new_executor(width: int) -> Any:
    from kinetics_cli.jobs.executor import KillableExecutor

    working_folder = os.getcwd()
    with safe_folder_to_start_in():  # this starts the resource tracker
        return KillableExecutor(width, _start_worker, working_folder)


def _submit_to(executor: Any, function: Callable[..., Any], *arguments: Any) -> Any:
    with safe_folder_to_start_in():  # workers are started as they are needed
        return executor.submit(function, *arguments)


def _start_worker(working_folder: str) -> None:
    """Set up a worker process, which leaves Ctrl-C to its parent and dies with the parent however that ends."""
    import multiprocessing

    def exit_with(parent: Any) -> None:
        parent.join()
        os._exit(1)

    os.chdir(working_folder)  # it may have been started elsewhere
    keep_freed_memory()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=exit_with, args=(multiprocessing.parent_process(),), daemon=True).start()


def _kill_workers() -> None:
    import multiprocessing

    for child in multiprocessing.active_children():
        child.kill()
