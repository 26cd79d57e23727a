"""The equilibrium solver of part 8 (Arnek, Sillén and Wahlberg, 1969): one search within another.

B is found for each trial of C, C for each trial of L, and L for each trial of A. Every search starts where it ended
last, and stops as soon as its balance is within the tolerance of Rurik 8, so U depends a little on the way there.
"""

import math
from collections.abc import Callable, Sequence
from operator import mul
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.deadline import check_time
from kinetics_cli.core.lanes import Array
from kinetics_cli.programs.letagrop.originals.mixtures import ABSENT, A, B, C, L, Mixtures, Solver

INNERMOST_FIRST = (B, C, L, A)  # also the order of Rurik 8
FIRST_STEP = 1.0  # in a logarithm, for the first point of a group
NEAR_STEP = 0.4  # of stegbyt, where a neighbour or the last solution is the start
LONGEST_STEP = 1e4  # no concentration is so far off: the balance has no solution
MOST_CHORDS = 2000
LARGEST_LOG = 231.0  # stands for that of a concentration that overflows on the way

Amounts = list[float]  # of each species
Inner = Callable[[list[float]], Amounts]  # from their logs, as far as the outer searches fix them


class Controls(NamedTuple):
    """Rurik 8, in its own order. The defaults serve a stream that leaves it out."""

    switch: float = 0.4  # stegbyt: the step at which halving gives way to chords
    starts: Sequence[float] = (-6.0,) * 4
    tolerances: Sequence[float] = (1e-12,) * 4  # relative to the total; but absolute for A

    def updated(self, switch: float, starts: Sequence[float], tolerances: Sequence[float]) -> "Controls":
        return Controls(
            switch if switch > 0 else self.switch,
            [*starts, *self.starts[len(starts) :]],
            [*tolerances, *self.tolerances[len(tolerances) :]],
        )


class _NoSolutionError(Exception):
    pass


def _amounts(logs: list[float]) -> Amounts:
    try:
        return list(map(math.exp, logs))
    except OverflowError:
        return [math.exp(min(log, LARGEST_LOG)) for log in logs]


class _Search:
    """Kalle: for one component of one point."""

    impurity, acidity = 0.0, 1.0

    def __init__(self, coefficients: list[float], inner: Inner, switch: float) -> None:
        self.coefficients, self.inner, self.switch = coefficients, inner, switch
        self.total = self.tolerance = self.log = self.step = 0.0

    def excess(self, logs: list[float]) -> tuple[float, Amounts]:
        log = self.log
        amounts = self.inner([each + count * log for each, count in zip(logs, self.coefficients, strict=False)])
        total = sum(map(mul, amounts, self.coefficients))
        if self.impurity:
            total -= self.impurity * self.acidity / (self.acidity + math.exp(min(log, LARGEST_LOG)))
        return total - self.total, amounts

    def settle(self, logs: list[float]) -> Amounts:
        """Double the step until the root is passed, halve it until it is below stegbyt, then draw chords."""
        ends: dict[bool, tuple[float, float]] = {}  # the latest log and excess on each side of the root
        for trial in range(MOST_CHORDS):
            excess, amounts = self.excess(logs)
            if abs(excess) < self.tolerance:
                return amounts
            too_much = excess > 0
            ends[too_much] = self.log, excess
            if len(ends) == 2 and self.step < self.switch:
                (low, shortfall), (high, surplus) = ends[False], ends[True]
                chord = low - shortfall * (high - low) / (surplus - shortfall)
                if chord in (low, high):  # the tolerance is below the rounding
                    return amounts
                self.log = chord
                continue
            if trial:
                self.step *= 0.5 if len(ends) == 2 else 2.0
            if self.step > LONGEST_STEP or math.isnan(excess):
                break
            self.log += -self.step if too_much else self.step
        raise _NoSolutionError


class _Mononuclear(_Search):
    """Byksis: where no species holds more than one B, its balance is linear."""

    def settle(self, logs: list[float]) -> Amounts:
        weights = _amounts(logs)
        holding = sum(map(mul, weights, self.coefficients))
        free = self.total / holding if holding > 0 else 0.0
        if not 0 < free < math.inf:
            raise _NoSolutionError
        self.log = math.log(free)
        return [weight * free if count else weight for weight, count in zip(weights, self.coefficients, strict=False)]


class NestedSearch(Solver):
    emf_tolerance, passes = 0.002, 1

    def __init__(self, opens_group: Array, components: int, first_log_a: float = 0.0) -> None:
        """`opens_group` (points,) is True for the first point of each group."""
        self.controls, self.opens_group = Controls(), opens_group
        self.logs = np.zeros((len(opens_group), components))
        self.logs[:, A] = first_log_a
        self.solved = np.zeros(len(opens_group), bool)
        order = [component for component in INNERMOST_FIRST if component < components]
        self.position = {component: order.index(component) for component in order}

    def forget(self) -> None:
        """Each point will start from the one before it, as it did at first."""
        self.solved[:] = False

    def last_logs(self, rows: Array) -> Array:
        return self.logs[rows]

    def _searches(self, composition: Array, sought: Sequence[int]) -> dict[int, _Search]:
        """From the innermost outward."""
        searches: dict[int, _Search] = {}
        inner: Inner = _amounts
        for component in sorted(sought, key=INNERMOST_FIRST.index):
            coefficients = composition[:, component].tolist()
            kind = _Mononuclear if component == B and set(coefficients) <= {0, 1} else _Search
            searches[component] = kind(coefficients, inner, self.controls.switch)
            inner = searches[component].settle
        return searches

    def _set_out(self, searches: dict[int, _Search], row: int, totals: list[float]) -> None:
        controls, solved = self.controls, self.solved[row]
        step = FIRST_STEP if self.opens_group[row] and not solved else NEAR_STEP * controls.switch
        for component, search in searches.items():
            position, total = self.position[component], totals[component]
            search.total, search.step = total, step
            search.tolerance = controls.tolerances[position] * (total if component != A and total > 0 else 1.0)
            search.log = self.logs.item(row, component) if solved else controls.starts[position]

    def _remember(self, row: int, logs: list[float], totals: list[float]) -> None:
        if not self.solved[row]:
            starts = list(self.controls.starts)
            for component, position in self.position.items():
                if component == A or totals[component] > 0:
                    starts[position] = logs[component]
            self.controls = self.controls._replace(starts=starts)
        self.logs[row], self.solved[row] = logs, True

    def solve(self, mixtures: Mixtures, rows: Array) -> Array:
        composition, sought = mixtures.composition, mixtures.sought
        logs = np.broadcast_to(mixtures.logs, mixtures.totals.shape).copy()
        logs[:, list(sought)] = 0.0
        lacks_b = (mixtures.totals[:, B] == 0) & mixtures.never_negative[B] & (B in sought)
        logs[lacks_b, B] = ABSENT
        fixed = np.maximum(np.log(mixtures.constants), ABSENT) + mixtures.offsets + logs @ composition.T
        whole = self._searches(composition, sought)
        without_b = self._searches(composition, [each for each in sought if each != B]) if lacks_b.any() else whole
        impurities = np.broadcast_to(mixtures.impurity, len(rows)).tolist()
        found = logs.tolist()
        for point, (row, totals) in enumerate(zip(rows.tolist(), mixtures.totals.tolist(), strict=True)):
            check_time()
            searches = without_b if lacks_b[point] else whole
            self._set_out(searches, row, totals)
            if A in searches:
                searches[A].impurity, searches[A].acidity = impurities[point], mixtures.acidity.item()
            try:
                if searches:
                    next(reversed(searches.values())).settle(fixed[point].tolist())
            except (_NoSolutionError, ZeroDivisionError):
                found[point] = [math.nan] * len(totals)
                continue
            for component, search in searches.items():
                found[point][component] = search.log
            if math.isfinite(sum(found[point])):
                self._remember(row, found[point], totals)
        return np.array(found)
