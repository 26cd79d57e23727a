"""Profile-likelihood limits: move one quantity, refit the rest, and find where the sum of squares has risen enough.

Every side of every quantity of every run is a lane.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.coordinates import EDGE, distance, followed, knees, stretch
from kinetics_cli.core.lanes import Array, dot, of_runs
from kinetics_cli.core.problem import Block, Model, Polisher, Prediction, Problem, Quantity, Solution, Wrapper
from kinetics_cli.core.release import release
from kinetics_cli.uncertainty.covariance import LinearTheory
from kinetics_cli.uncertainty.walk import FIRST_STEP, Moved, Optimum, Walk

FARTHEST = 70.0  # in the coordinates: thirty decades
FARTHEST_FACTOR = 250.0  # e-folds: an Arrhenius energy goes no farther than its factor can follow, far from overflow
STIFFNESS = 100.0  # of the spring that holds a derived quantity; it widens the limits by a part in 20,000


class Limits(NamedTuple):
    """One entry per lane."""

    run: Array  # index into the runs that were asked for
    entry: Array  # index into everything, then the derived quantities
    upper: Array  # which side
    limit: Array  # infinite on an open side
    at_infinity: Array
    lowest: Array  # the least sum of squares met on the way
    lowest_at: Array  # (lanes, P)
    path: Array  # (lanes, rounds, 2): values and heights, NaN where unused; the limit is at height 1


class _Tethered(Wrapper):
    """The model, with a derived quantity (in its coordinate) as one more observation."""

    def __init__(self, inner: Model, quantity: Quantity, slots: list[int], knee: Array) -> None:
        super().__init__(inner)
        self.quantity, self.slots, self.knee = quantity, slots, knee

    def predict(self, parameters: Array, runs: Array, slopes: bool) -> Sequence[Prediction]:
        value, gradient = self.quantity.evaluate(parameters[:, self.slots], runs)
        row = np.zeros(parameters.shape)
        row[:, self.slots] = gradient / stretch(value, self.knee[runs])[:, None]
        spring = Prediction(np.arcsinh(value / self.knee[runs])[:, None, None], (), lambda _: row[:, None, :, None])
        return [*self.inner.predict(parameters, runs, slopes), spring]


class Profiler:
    """Profiles about one solution. `reach` (runs,) is the square root of the rise at a limit."""

    def __init__(self, problem: Problem, theory: LinearTheory, runs: Array, reach: Array, solver: Polisher) -> None:
        self.problem, self.theory, self.runs, self.reach, self.solver = problem, theory, runs, reach, solver
        self.count = len(problem.parameters)

    def limits(self, wanted: Array) -> Limits:
        """Both limits wherever `wanted` (runs, N + derived) is true."""
        everything = len(self.problem.everything)
        which, index = np.nonzero(wanted[:, : self.count])
        found = [self._of_parameters(which, index, [])] if len(which) else []
        for other in np.flatnonzero(wanted[:, self.count :].any(axis=0)) + self.count:
            which = np.flatnonzero(wanted[:, other])
            if other < everything:
                found.append(self._of_parameters(which, np.full(len(which), other), [int(other)]))
            else:
                found.append(self._of_quantity(which, int(other)))
        return Limits(*(np.concatenate(field) for field in zip(*found, strict=True)))

    def _lanes(self, which: Array, released: list[int]) -> tuple[Problem, Array, Array, list[int]]:
        """A problem with one run per lane, each lane's run here, its side, and where its parameters come from."""
        which, sign = np.repeat(which, 2), np.tile([-1.0, 1.0], len(which))
        size = np.abs(self.theory.values[:, released])
        width = self.theory.spread[:, released] * self.reach[:, None]
        # A coefficient's own size is no scale when it is zero, nor its width when that is without bound.
        own = np.sqrt(dot(self.theory.own[:, released], self.theory.own[:, released])) * self.reach[:, None]
        scale = np.fmax(np.fmax(size, np.fmin(width, own)), 1e-300)[which]
        problem = release(self.problem.copies(self.runs[which]), released, scale)
        return problem, which, sign, [*range(self.count), *released]

    def _optimum(self, problem: Problem, which: Array, sources: list[int], sign: Array, gradient: Array) -> Optimum:
        pull = dot(self.theory.matrix(sources)[which], gradient[:, None])
        spread, reach = np.sqrt(dot(pull, gradient)), self.reach[which]
        return Optimum(
            parameters=self.theory.values[which][:, sources],
            knee=knees(problem, np.arange(len(which))),
            sum_of_squares=self.theory.sum_of_squares[which],
            reach=reach,
            half_width=sign * np.where(spread > 0, spread * reach, np.inf),
            trace=pull * (sign * reach / spread)[:, None],
            run=which,
        )

    def _limits(self, index: Array, walk: Walk) -> Limits:
        walk.to_limits()
        found = walk.limit, walk.at_infinity, walk.lowest, walk.lowest_at[:, : self.count], walk.path
        return Limits(walk.optimum.run, index, walk.sign > 0, *found)

    def _of_parameters(self, which: Array, index: Array, released: list[int]) -> Limits:
        problem, which, sign, sources = self._lanes(which, released)
        index, every = np.repeat(index, 2), np.arange(len(which))
        slot = np.minimum(index, self.count)
        held = slot[:, None] == np.arange(len(sources))
        optimum = self._optimum(problem, which, sources, sign, held.astype(float))
        value, knee, farthest = optimum.parameters[held], optimum.knee[held], np.full(len(which), FARTHEST)
        for factor, energy, lever in problem.pairs:
            to_edge = np.log(EDGE) - sign * np.sign(lever) * np.log(np.abs(optimum.parameters[:, factor]))
            end = value + sign * np.clip(to_edge, 0.0, FARTHEST_FACTOR) / abs(lever)
            farthest = np.where(slot == energy, np.abs(distance(value, end, knee)), farthest)
        scale = np.broadcast_to(of_runs(problem.scale, every), held.shape)[held]
        moved = Moved(value, knee, scale, np.where(sign > 0, problem.high[slot], problem.low[slot]), farthest)

        def refit(lanes: Array, values: Array, starts: Array) -> Solution:
            starts = followed(problem.pairs, starts, np.where(held[lanes], values[:, None], starts))
            return self.solver(problem, starts, lanes, held[lanes])

        return self._limits(index, Walk(problem, moved, optimum, refit))

    def _of_quantity(self, which: Array, index: int) -> Limits:
        quantity = self.problem.derived[index - len(self.problem.everything)]
        problem, which, sign, sources = self._lanes(which, [use for use in quantity.uses if use >= self.count])
        slots, of_lanes = [sources.index(use) for use in quantity.uses], quantity.for_runs(self.runs[which])
        gradient, every = np.zeros((len(which), len(sources))), np.arange(len(which))
        value, gradient[:, slots] = of_lanes.evaluate(self.theory.values[which][:, list(quantity.uses)], every)
        optimum = self._optimum(problem, which, sources, sign, gradient)
        width = np.abs(optimum.half_width)
        knee = np.where(value != 0, np.abs(value), np.where(np.isfinite(width), width, 1.0))
        weight = STIFFNESS * optimum.reach / np.fmin(width / stretch(value, knee), FIRST_STEP)
        model = _Tethered(problem.model, of_lanes, slots, knee)

        def refit(lanes: Array, values: Array, starts: Array) -> Solution:
            target = np.zeros(len(which))
            target[lanes] = np.arcsinh(values / knee[lanes])
            spring = Block(target[:, None, None], weight[:, None, None])
            return self.solver(replace(problem, model=model, blocks=(*problem.blocks, spring)), starts, lanes)

        moved = Moved(value, knee, knee, sign * np.inf, np.full(len(which), FARTHEST))
        return self._limits(np.full(len(which), index), Walk(problem, moved, optimum, refit))
