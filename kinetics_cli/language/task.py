"""A keyword run as a task."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from kinetics_cli.core.options import Options
from kinetics_cli.core.results import Head, Results
from kinetics_cli.language.experiments import Files
from kinetics_cli.language.ranking import ranked
from kinetics_cli.reading.control import KeywordRun

Calculation = Callable[[list[Head], Options], Results]
Builder = Callable[[KeywordRun, Files], dict[str, Calculation]]  # one for each variant


class KeywordTask:
    """Built at once, which finds every fault. Only the cards and tables go to a worker, which builds it again."""

    def __init__(self, run: KeywordRun, builder: Builder) -> None:
        self.head, self._run, self._builder, self._files = run.head, run, builder, Files(run.head.file)
        with np.errstate(all="ignore"):
            self._calculations: dict[str, Calculation] | None = builder(run, self._files)

    @property
    def files(self) -> list[str]:
        return [path for path, _ in self._files.tables]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_calculations": None}

    def results(self, options: Options) -> Results:
        calculations = self._calculations or self._builder(self._run, self._files)
        found = {name: calculate([self.head], options) for name, calculate in calculations.items()}
        return found[""] if "" in found else ranked(found)


def solve(tasks: Sequence[KeywordTask], options: Options) -> Iterator[Results]:
    """The `solve` of a program whose runs are all keyword tasks."""
    return (task.results(options) for task in tasks)
