"""What the user may choose for a whole job."""

import time
from contextvars import ContextVar
from typing import NamedTuple

DEFAULT_SEED = 1980


class Options(NamedTuple):
    method: str = "best"
    brief: bool = False
    uncert: int = 0
    seed: int = DEFAULT_SEED
    profile: bool = False
    time_limit: float | None = None
    estimates_only: bool = False  # nothing else will be shown, so the rest may be left undone
    curves: bool = False  # also work out what a picture needs


class OutOfTimeError(Exception):
    """The run has used up its time limit."""


DEADLINE: ContextVar[float | None] = ContextVar("deadline", default=None)


def check_time() -> None:
    """Called inside every long loop, so that a time limit needs no signal or thread."""
    deadline = DEADLINE.get()
    if deadline is not None and time.monotonic() > deadline:
        raise OutOfTimeError
