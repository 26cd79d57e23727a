"""Share the lanes of one heavy fit among workers.

A lane's bits do not depend on its neighbours, so the result is the same whoever works it out. That is why the clock may
decide what is worth sharing, and why a share that a worker loses is simply done here.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import Any, Protocol, TypeVar

import numpy as np

from kinetics_cli.core.deadline import check_time, seconds_left, time_limit
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.problem import Problem, Solution

ALONE_SECONDS = 0.5  # a fit that ends sooner never waits for a worker to start
WORTH_SECONDS = 0.03  # of work in one share, beside the few milliseconds that sending it takes
EARLIER_WORK_WEIGHT = 0.5  # in the estimate of an evaluation's time, since a fit's stages differ in cost

_Value = TypeVar("_Value")


class Workers(Protocol):
    """Processes that can take a share of a fit."""

    width: int  # how many

    def lend(self, function: Callable[[bytes], Any], task: bytes) -> Callable[[], Any]:
        """Start it on a worker. What is returned waits for the answer, and gives None if there will be none."""


class _Scheduler:
    """Decides into how many shares some work is worth cutting, from what like work has cost."""

    def __init__(self, workers: Workers) -> None:
        self.workers = workers
        self.began = time.monotonic()
        self.seconds = 0.0  # that the recent work would have taken one process
        self.evaluations = 0.0  # of single lanes, in that time

    def count_shares(self, lanes: int, evaluations: float) -> int:
        if time.monotonic() - self.began < ALONE_SECONDS or not self.evaluations:
            return 1
        expected_seconds = self.seconds / self.evaluations * lanes * evaluations
        return min(self.workers.width, lanes, int(expected_seconds / WORTH_SECONDS))

    def note_cost(self, seconds: float, evaluations: float) -> None:
        self.seconds = EARLIER_WORK_WEIGHT * self.seconds + seconds
        self.evaluations = EARLIER_WORK_WEIGHT * self.evaluations + evaluations


_SCHEDULER: ContextVar[_Scheduler | None] = ContextVar("scheduler", default=None)


@contextmanager
def helped_by(workers: Workers) -> Iterator[None]:
    """Let `in_shares` use these workers."""
    token = _SCHEDULER.set(_Scheduler(workers))
    try:
        yield
    finally:
        _SCHEDULER.reset(token)


def in_shares(
    work: Callable[..., _Value], problem: Problem, by_lane: Sequence[Any], evaluations: float
) -> list[tuple[slice, _Value]]:
    """Call `work(problem, *by_lane)` in one share or several, and return each share's lanes with its answer.

    Each argument is None, or can be sliced by lanes. The work makes about so many `evaluations` of each lane.
    """
    scheduler = _SCHEDULER.get()
    if scheduler is None:
        return [(slice(None), work(problem, *by_lane))]
    lanes = len(by_lane[0])
    began = time.monotonic()
    count = scheduler.count_shares(lanes, evaluations) if problem.model.independent else 1
    shares = _on_workers(scheduler.workers, work, problem, by_lane, count) if count > 1 else []
    if not shares:
        shares = [(slice(None), work(problem, *by_lane))]
    scheduler.note_cost((time.monotonic() - began) * len(shares), lanes * evaluations)
    return shares


def merge_shares(pieces: Sequence[tuple[slice, Array]]) -> Array:
    """Put the arrays of the shares together, in the order of the lanes."""
    _, first = pieces[0]
    if len(pieces) == 1:
        return first
    count = sum(len(piece) for _, piece in pieces)
    whole = np.empty((count, *first.shape[1:]), first.dtype)
    for lanes, piece in pieces:
        whole[lanes] = piece
    return whole


def solve_in_shares(
    solve: Callable[..., Solution], problem: Problem, by_lane: Sequence[Any], evaluations: float
) -> Solution:
    """Call a solver as `in_shares` does, and put its solutions together."""
    shares = in_shares(solve, problem, by_lane, evaluations)
    if len(shares) == 1:
        _, solution = shares[0]
        return solution
    solution = Solution(
        merge_shares([(lanes, share.parameters) for lanes, share in shares]),
        merge_shares([(lanes, share.sum_of_squares) for lanes, share in shares]),
        merge_shares([(lanes, share.converged) for lanes, share in shares]),
    )
    if problem.callback:  # the workers could not call it
        problem.callback(problem, solution.parameters, solution.sum_of_squares)
    tangents = [(lanes, share.tangent) for lanes, share in shares if share.tangent is not None]
    if tangents:
        return solution._replace(tangent=merge_shares(tangents))
    return solution


def _on_workers(
    workers: Workers, work: Callable[..., _Value], problem: Problem, by_lane: Sequence[Any], count: int
) -> list[tuple[slice, _Value]]:
    """Return no shares if the model cannot be sent, as it holds a function or a formula nested too deeply."""
    import pickle

    cuts = [slice(first, None, count) for first in range(count)]  # neighbours are alike, so they are dealt out
    arguments = []
    for cut in cuts:
        arguments.append([None if each is None else each[cut] for each in by_lane])
    sendable = replace(problem, derived=(), callback=None)
    try:
        tasks = [pickle.dumps((work, sendable, own, seconds_left())) for own in arguments]
    except (pickle.PicklingError, AttributeError, RecursionError):
        return []
    waiters = [workers.lend(_do_share, task) for task in tasks]
    answers = [wait() for wait in waiters]
    check_time()
    for index, answer in enumerate(answers):
        if answer is None:  # its worker was lost
            answers[index] = work(problem, *arguments[index])
    return list(zip(cuts, answers, strict=True))


def _do_share(task: bytes) -> Any:
    import pickle

    work, problem, arguments, seconds = pickle.loads(task)
    with np.errstate(all="ignore"), time_limit(seconds):
        return work(problem, *arguments)
