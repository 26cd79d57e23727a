"""SWEEP: a series of mixtures."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.errors import MAX_VALUES, InputError, Word, check_distinct, twice
from kinetics_cli.language.draft import of_kind
from kinetics_cli.language.scanner import Scanner
from kinetics_cli.language.setup import Setup


class Sweep(NamedTuple):
    name: Word  # a species, or any name that a formula uses
    start: float
    end: float
    points: int
    logarithmic: bool


def read_sweep(card: Scanner) -> Iterator[object]:
    name, start, end = card.species(), card.number("the first value"), card.number("the last value")
    sweep = Sweep(name, start, end, card.count("the number of points", MAX_VALUES), bool(card.keyword("LOG")))
    card.end()
    if sweep.logarithmic and not (start > 0 and end > 0):
        raise InputError(card.place, "a LOG sweep runs between positive values, not between their logarithms")
    yield sweep


def _sweeps_of(setup: Setup) -> dict[str, Sweep]:
    sweeps: dict[str, Sweep] = {}
    for scope in (setup.common, setup.own):
        own = of_kind(scope.statements, Sweep)
        check_distinct(sweep.name for sweep in own)
        sweeps |= {sweep.name.text: sweep for sweep in own}
    return sweeps


def swept(setup: Setup, species: int) -> Setup:
    """Every row with every value of every sweep, the last changing fastest. With neither, there is one mixture."""
    rows, sweeps = replace(setup.rows, count=max(1, setup.rows.count)), _sweeps_of(setup)
    concentrations = rows.count * math.prod(each.points for each in sweeps.values()) * species
    for name, sweep in sweeps.items():
        if name in rows.columns:
            raise twice(sweep.name, rows.place)
        if concentrations > 3 * MAX_VALUES or rows.count * sweep.points > MAX_VALUES:
            raise InputError(sweep.name.place, f"this run passes the limit of {MAX_VALUES:,} values")
        values = (np.geomspace if sweep.logarithmic else np.linspace)(sweep.start, sweep.end, sweep.points)
        repeated = rows.take(np.repeat(np.arange(rows.count), sweep.points))
        rows = replace(repeated.with_column(name, np.tile(values, rows.count)), place=sweep.name.place)
    return setup._replace(rows=rows)
