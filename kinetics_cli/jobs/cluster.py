"""`--cluster`: a Dask scheduler as a pool of workers. Nothing here waits without end on one that cannot answer."""

import logging
import pickle
import pkgutil
import time
import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError, wait
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from kinetics_cli import __version__
from kinetics_cli.core.deadline import OutOfTimeError, check_time, in_background, interruptibly, time_limit
from kinetics_cli.core.errors import InputError, Place
from kinetics_cli.jobs.work import Job, Report, lost, work

ANSWER_SECONDS = 10.0  # for the scheduler to answer a question
WORKERLESS_SECONDS = 20.0  # for a first worker to join, or a killed one to be replaced
POLL_SECONDS = 1.0
CLOSING_SECONDS = 1.0  # short, since a signal waits for it


class ClusterError(Exception):
    """In words for the user."""


def _other_version(version: str) -> str:
    return f"a worker has kinetics {version}, but this is {__version__}; install the same on every machine"


def _work_pickled(job: bytes, version: str) -> Report | str:
    """A worker may join after the first check. If it is of another version, it only says which."""
    return work(*pickle.loads(job)) if version == __version__ else __version__


def _lent(function: Callable[[bytes], Any], task: bytes, version: str) -> Any:
    return function(task) if version == __version__ else None


def _asked(question: Callable[[], Any], seconds: float = ANSWER_SECONDS) -> Any:
    try:
        with time_limit(seconds), warnings.catch_warnings(action="ignore"):
            return interruptibly(question)
    except OutOfTimeError:
        raise ClusterError(f"the scheduler has not answered for {seconds:g} s") from None
    except Exception as error:
        raise ClusterError(f"the scheduler is lost ({error or type(error).__name__})") from None


class _Ticket(NamedTuple):
    cluster: "Cluster"
    future: Any

    def done(self) -> bool:
        return bool(self.future.done())

    def result(self) -> Report:
        return self.cluster.result(self.future)


class Cluster:
    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            cause = 'needs the cluster extra: in the source folder, pip install ".[cluster]"'
            raise InputError(Place("--cluster"), cause) from None
        logging.disable(logging.ERROR)  # Dask logs tracebacks of what is put into words here
        try:
            with warnings.catch_warnings(action="ignore"):  # of small differences in Dask's own packages
                self._client = Client(address, timeout=ANSWER_SECONDS, set_as_default=False)
        except Exception as error:
            raise InputError(Place("--cluster"), f"no Dask scheduler answers at {address}: {error}") from None
        self._fault: ClusterError | None = None
        try:
            self.width = max(4, self._threads())
            self._check_versions()
        except ClusterError as error:
            self.close()
            raise InputError(Place("--cluster"), str(error)) from None

    def _threads(self) -> int:
        deadline = time.monotonic() + WORKERLESS_SECONDS
        while not (threads := sum(_asked(self._client.nthreads).values())):
            if time.monotonic() > deadline:
                raise ClusterError(f"the scheduler has had no workers for {WORKERLESS_SECONDS:g} s")
            time.sleep(POLL_SECONDS / 4)
        return int(threads)

    def _check_versions(self) -> None:
        # By a function of the standard library, which a worker has whatever else it lacks.
        question = partial(self._client.run, pkgutil.resolve_name, "kinetics_cli:__version__", on_error="return")
        for answer in _asked(question).values():
            if isinstance(answer, ImportError):
                raise ClusterError(f"a worker does not have kinetics; install {__version__} on every machine")
            if isinstance(answer, str) and answer != __version__:
                raise ClusterError(_other_version(answer))

    def submit(self, job: Job) -> _Ticket:
        if self._fault:
            raise self._fault
        # The data travel in the task, since Dask loses scattered data with a killed worker. As bytes, they are not
        # searched for Dask's own keys.
        return _Ticket(self, self._client.submit(_work_pickled, pickle.dumps(job), __version__, pure=False))

    def lend(self, function: Callable[[bytes], Any], task: bytes) -> Callable[[], Any]:
        """Once the cluster has failed, the fit goes on without it."""
        future = None
        with suppress(Exception), warnings.catch_warnings(action="ignore"):  # of a large task
            future = None if self._fault else self._client.submit(_lent, function, task, __version__, pure=False)

        def answer() -> Any:
            try:
                return None if future is None or self._fault else interruptibly(lambda: self._watching(future.result))
            except ClusterError as error:
                self._fault = error
            except (Exception, CancelledError):
                check_time()
            return None

        return answer

    def _watching(self, action: Callable[[], Any]) -> Any:
        """Carry out what may take long, for as long as the cluster shows that it is alive."""
        outcome = in_background(action)
        while not wait([outcome], POLL_SECONDS).done:
            self._threads()
        return outcome.result()

    def result(self, future: Any) -> Report:
        """Once the cluster has failed, no run waits for it again."""
        if self._fault:
            raise self._fault
        try:
            answer: Report | str = self._watching(future.result)
        except ClusterError as error:
            self._fault = error
            raise
        if isinstance(answer, str):
            raise ClusterError(_other_version(answer))
        return answer

    def rescue(self, job: Job, error: Exception) -> Report:
        if not isinstance(error, ClusterError):
            try:
                self._threads()
                self._check_versions()
            except ClusterError as cause:
                error = self._fault = cause
        reason = str(error) if isinstance(error, ClusterError) else type(error).__name__
        return lost(job, f"the cluster could not finish this run: {reason}")

    def close(self) -> None:
        with suppress(ClusterError):
            _asked(partial(self._client.close, timeout=CLOSING_SECONDS), CLOSING_SECONDS)
