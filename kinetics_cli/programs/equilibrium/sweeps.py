"""SWEEP: a series of mixtures."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.errors import MAX_VALUES, InputError
from kinetics_cli.language.draft import Draft, of_kind, twice
from kinetics_cli.language.experiments import Experiment
from kinetics_cli.language.scanner import Scanner, Word


class Sweep(NamedTuple):
    name: Word  # a species, or any name that a formula uses
    start: float
    end: float
    points: int
    logarithmic: bool


def read_sweep(card: Scanner, draft: Draft) -> None:
    name, start, end = card.species(), card.number("the first value"), card.number("the last value")
    sweep = Sweep(name, start, end, card.count("the number of points", MAX_VALUES), bool(card.keyword("LOG")))
    card.end()
    if sweep.logarithmic and not (start > 0 and end > 0):
        raise InputError(card.place, "a LOG sweep runs between positive values, not between their logarithms")
    for earlier in of_kind(draft.scope.statements, Sweep):
        if earlier.name.text == name.text:
            raise twice(name, earlier.name.place)
    draft.scope.statements.append(sweep)


def swept(experiment: Experiment, species: int) -> Experiment:
    """Every row with every value of every sweep, the last changing fastest. With neither, there is one mixture."""
    rows = replace(experiment.rows, count=max(1, experiment.rows.count))
    sweeps = {sweep.name.text: sweep for sweep in of_kind(experiment.statements, Sweep)}
    for name, sweep in sweeps.items():
        if name in rows.columns:
            raise twice(sweep.name, rows.place)
        if (
            rows.count * math.prod(each.points for each in sweeps.values()) * species > 3 * MAX_VALUES
            or rows.count * sweep.points > MAX_VALUES
        ):
            raise InputError(sweep.name.place, f"this run passes the limit of {MAX_VALUES:,} values")
        values = (np.geomspace if sweep.logarithmic else np.linspace)(sweep.start, sweep.end, sweep.points)
        column = np.tile(values, (1, rows.count))
        rows = rows.take(np.repeat(np.arange(rows.count), sweep.points))
        rows.columns[name], rows.place = partial(np.asarray, column), sweep.name.place
        rows.numeric.append(name)
    return replace(experiment, rows=rows)
