"""LETAGROP (Sillén and Warnqvist, 1969): the stream of Rurik instructions."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from kinetics_cli.core.errors import MAX_PARAMETERS, InputError
from kinetics_cli.core.options import Options
from kinetics_cli.core.results import Head, Results
from kinetics_cli.programs.letagrop.annotation import annotated
from kinetics_cli.programs.letagrop.listing import page
from kinetics_cli.programs.letagrop.outcome import run_stream
from kinetics_cli.programs.letagrop.problem_types import check_ready
from kinetics_cli.reading.rurik import StreamRun

__all__ = ["page", "prepare", "solve"]

_NEED_U = (1, 2, 5, 17, 21)


class StreamTask(NamedTuple):
    head: Head
    run: StreamRun

    @property
    def annotation(self) -> str:
        return annotated(self.run)


def prepare(run: StreamRun) -> StreamTask:
    formula, has_zero, relative = None, False, False
    for rurik, place, items, sizes in run.instructions:
        formula = items.get("formula", formula)
        relative = items.get("val", 1) == 2 if rurik in (9, 18) else relative
        has_zero = any(not point[-1] for _, points in items["groups"] for point in points) if rurik == 6 else has_zero
        if len(items.get("k steps", ())) > MAX_PARAMETERS:
            raise InputError(place, f"Rurik {rurik}: this passes the limit of {MAX_PARAMETERS} nonlinear parameters")
        if rurik in _NEED_U:
            check_ready(sizes, formula, place)
            if relative and has_zero:
                raise InputError(
                    place, f"Rurik {rurik}: val 2 takes deviations relative to the data, and one of them is zero"
                )
    if run.instructions and (last := run.instructions[-1]).sizes.complete:  # the result has U as the stream leaves it
        check_ready(last.sizes, formula, last.place)
    return StreamTask(run.head, run)


def solve(tasks: Sequence[StreamTask], options: Options) -> Iterator[Results]:
    return (run_stream(task.run, options) for task in tasks)
