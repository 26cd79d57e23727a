"""Profile-likelihood limits: move one quantity, refit the rest, and find where the sum of squares has risen enough.

Every side of every quantity of every run is a lane. A lane walks outward from the optimum, each refit starting from
the last, until it has passed the limit; then it closes in by false position.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.coordinates import distance, knees, shifted, stretch
from kinetics_cli.core.lanes import Array, dot, of_runs
from kinetics_cli.core.problem import Block, Model, Prediction, Problem, Quantity, Solution, Solver, Wrapper
from kinetics_cli.core.release import release
from kinetics_cli.uncertainty.covariance import LinearTheory

CLOSE, NEAR = 1e-4, 3e-3  # in the height, for a crooked and a straight profile; the last interpolation leaves far less
FIRST_STEP, LONGEST_STEP = 0.5, 3.0  # in the coordinates
FAR = 1e3  # a side may be called open this many times beyond the value and its scale, if the profile has levelled
LEVEL = 2e-3  # the change in squared height over one step that counts as levelled
FARTHEST = 70.0  # thirty decades
FLAT = 1e-4  # an open side whose squared height stays below this has its optimum at infinity
STIFFNESS = 100.0  # of the spring that holds a derived quantity; it widens the limits by a part in 20,000
BEATEN = 0.25  # of the rise at a limit
ROUNDS = 80


class Limits(NamedTuple):
    """One entry per lane."""

    run: Array  # index into the runs that were asked for
    entry: Array  # index into everything, then the derived quantities
    upper: Array  # which side
    limit: Array  # infinite on an open side
    at_infinity: Array
    lowest: Array  # the least sum of squares met on the way
    lowest_at: Array  # (lanes, P)
    path: Array  # (lanes, ROUNDS, 2): values and heights, NaN where unused; the limit is at height 1


class _Side(NamedTuple):
    """Where each lane sets out from."""

    value: Array
    knee: Array
    scale: Array
    bound: Array
    half_width: Array  # signed
    start: Array  # (lanes, P)
    start_knee: Array
    positive: Array  # (P,)
    trace: Array  # (lanes, P): how the parameters move over one half width
    least: Array  # the optimum's sum of squares
    reach: Array
    run: Array


_Refit = Callable[[Array, Array, Array], Solution]  # lanes, the values to hold, starts


def _first_heading(side: _Side, share: Array) -> Array:
    """The step in the coordinates over this share of a half width. What is positive follows by its logarithm."""
    move = side.trace * share[:, None]
    straight = distance(side.start, side.start + move, side.start_knee)
    return np.where(side.positive, move / stretch(side.start, side.start_knee), straight)


def _walk(side: _Side, refit: _Refit) -> tuple[Array, Array, Array, Array, Array]:
    count, sign = len(side.value), np.sign(side.half_width)
    room = np.minimum(np.abs(distance(side.value, side.bound, side.knee)), FARTHEST)
    linear = np.abs(side.half_width) / stretch(side.value, side.knee)
    inner, inner_height, inner_at = np.zeros(count), np.zeros(count), side.start.copy()
    outer, outer_height = np.full(count, np.inf), np.full(count, np.inf)
    trial, streak = np.minimum(np.fmin(linear, FIRST_STEP), room), np.zeros(count, int)
    heading, last_slope = _first_heading(side, trial / linear) / trial[:, None], 1 / linear
    heading = np.where(np.isfinite(heading) & (linear <= 100)[:, None], heading, 0.0)  # else the theory knows nothing
    limit, at_infinity = np.where(room == 0, side.bound, np.nan), np.zeros(count, bool)
    lowest, lowest_at, path = side.least.copy(), side.start.copy(), np.full((count, ROUNDS, 2), np.nan)
    for turn in range(ROUNDS):
        # A run whose optimum has been beaten needs a new one, and no more of these limits.
        beaten = np.isin(side.run, side.run[lowest < side.least - BEATEN * side.reach**2])
        if not len(lanes := np.flatnonzero(np.isnan(limit) & ~beaten)):
            break
        here, stride = trial[lanes], trial[lanes] - inner[lanes]
        at_end = (here >= room[lanes]) & (room[lanes] < FARTHEST)
        value = np.where(at_end, side.bound[lanes], shifted(side.value[lanes], sign[lanes] * here, side.knee[lanes]))
        guess = shifted(inner_at[lanes], np.clip(heading[lanes] * stride[:, None], -9, 9), side.start_knee[lanes])
        fit = refit(lanes, value, guess)
        found, squares = fit.parameters, fit.sum_of_squares
        threshold = side.least[lanes] + (side.reach[lanes] * 1.5) ** 2
        if len(doubt := np.flatnonzero(~(squares <= threshold))):  # the guess may have led astray
            again = refit(lanes[doubt], value[doubt], inner_at[lanes[doubt]])
            wins = again.sum_of_squares < squares[doubt]
            found[doubt[wins]], squares[doubt[wins]] = again.parameters[wins], again.sum_of_squares[wins]
        height = np.sqrt(np.maximum(squares - side.least[lanes], 0.0)) / side.reach[lanes]
        path[lanes, turn] = np.column_stack([value, height])
        lower = squares < lowest[lanes]
        lowest[lanes[lower]], lowest_at[lanes[lower]] = squares[lower], found[lower]

        within = height < 1
        levelled = (np.abs(height**2 - inner_height[lanes] ** 2) < LEVEL) & (stride >= 1)
        far = sign[lanes] * value > FAR * np.maximum(np.abs(side.value[lanes]), side.scale[lanes])
        slope = (height - inner_height[lanes]) / stride
        went, passed = lanes[within], lanes[~within]
        heading[went] = distance(inner_at[went], found[within], side.start_knee[went]) / stride[within, None]
        inner[went], inner_height[went], inner_at[went] = here[within], height[within], found[within]
        outer[passed], outer_height[passed] = here[~within], height[~within]
        outer[went[outer[went] <= inner[went]]] = np.inf  # a second look has found the way open
        streak[lanes] = np.where(within == (streak[lanes] > 0), streak[lanes], 0) + np.where(within, 1, -1)

        low, gap = inner[lanes], outer[lanes] - inner[lanes]
        bracketed = np.isfinite(gap)
        share = (1 - inner_height[lanes]) / (outer_height[lanes] - inner_height[lanes])
        share = np.where((np.abs(streak[lanes]) > 2) | ~(share > 0), 0.5, share)
        secant = here + (1 - height) / slope
        closing = np.where(
            (secant > low) & (secant < low + gap) & (np.abs(height - 1) < 0.2), secant, low + share * gap
        )
        # An outer point that stays high as the inner ones come up to it may be a failed refit: try it again.
        closing = np.where((streak[lanes] % 4 == 0) & within & (height < 0.9), outer[lanes], closing)
        onward = np.minimum(np.where(slope > 0, (1 - height) / slope, np.inf), np.minimum(3 * here, LONGEST_STEP))
        trial[lanes] = np.where(bracketed, closing, np.minimum(here + onward, room[lanes]))

        # The secant errs by the distance that it has to go, times the relative change in its slope.
        miss, bend = np.abs(height - 1), np.abs(slope / last_slope[lanes] - 1)
        hit, last_slope[lanes] = (miss < CLOSE) | ((miss < NEAR) & (miss * bend < 0.1 * CLOSE)), slope
        cliff = bracketed & (gap <= 1e-6 * outer[lanes])
        end = np.where(hit & (np.abs(secant - here) < 0.01 * here), secant, here)
        limit[lanes] = np.where(hit | cliff, shifted(side.value[lanes], sign[lanes] * end, side.knee[lanes]), np.nan)
        endless = within & ~bracketed & ((far & levelled) | (here >= room[lanes])) & ~hit
        limit[lanes[endless]] = side.bound[lanes[endless]]
        at_infinity[lanes] = endless & np.isinf(side.bound[lanes]) & (height**2 < FLAT)
    return limit, at_infinity, lowest, lowest_at, path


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

    def __init__(self, problem: Problem, theory: LinearTheory, runs: Array, reach: Array, solver: Solver) -> None:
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

    def _side(
        self, problem: Problem, which: Array, sources: list[int], sign: Array, gradient: Array
    ) -> dict[str, Array]:
        pull = dot(self.theory.matrix(sources)[which], gradient[:, None])
        spread = np.sqrt(dot(pull, gradient))
        reach = self.reach[which]
        return {
            "half_width": sign * np.where(spread > 0, spread * reach, np.inf),
            "start": self.theory.values[which][:, sources],
            "start_knee": knees(problem, np.arange(len(which))),
            "positive": problem.low >= 0,
            "trace": pull * (sign * reach / spread)[:, None],
            "least": self.theory.sum_of_squares[which],
            "reach": reach,
            "run": which,
        }

    def _limits(self, which: Array, index: Array, side: _Side, refit: _Refit) -> Limits:
        limit, at_infinity, lowest, lowest_at, path = _walk(side, refit)
        return Limits(which, index, side.half_width > 0, limit, at_infinity, lowest, lowest_at[:, : self.count], path)

    def _of_parameters(self, which: Array, index: Array, released: list[int]) -> Limits:
        problem, which, sign, sources = self._lanes(which, released)
        index, every = np.repeat(index, 2), np.arange(len(which))
        slot = np.minimum(index, self.count)
        held = slot[:, None] == np.arange(len(sources))
        common = self._side(problem, which, sources, sign, held.astype(float))
        value, knee = common["start"][held], common["start_knee"][held]
        scale = np.broadcast_to(of_runs(problem.scale, every), held.shape)[held]
        bound = np.where(sign > 0, problem.high[slot], problem.low[slot])

        def refit(lanes: Array, values: Array, starts: Array) -> Solution:
            return self.solver(problem, np.where(held[lanes], values[:, None], starts), lanes, held[lanes])

        return self._limits(which, index, _Side(value, knee, scale, bound, **common), refit)

    def _of_quantity(self, which: Array, index: int) -> Limits:
        quantity = self.problem.derived[index - len(self.problem.everything)]
        problem, which, sign, sources = self._lanes(which, [use for use in quantity.uses if use >= self.count])
        slots, originals = [sources.index(use) for use in quantity.uses], self.runs[which]
        of_lanes = quantity._replace(evaluate=lambda values, lanes: quantity.evaluate(values, originals[lanes]))
        gradient = np.zeros((len(which), len(sources)))
        value, gradient[:, slots] = quantity.evaluate(self.theory.values[which][:, list(quantity.uses)], originals)
        common = self._side(problem, which, sources, sign, gradient)
        width = np.abs(common["half_width"])
        knee = np.where(value != 0, np.abs(value), np.where(np.isfinite(width), width, 1.0))
        weight = STIFFNESS * common["reach"] / np.fmin(width / stretch(value, knee), FIRST_STEP)
        model = _Tethered(problem.model, of_lanes, slots, knee)

        def refit(lanes: Array, values: Array, starts: Array) -> Solution:
            target = np.zeros(len(which))
            target[lanes] = np.arcsinh(values / knee[lanes])
            spring = Block(target[:, None, None], weight[:, None, None])
            return self.solver(replace(problem, model=model, blocks=(*problem.blocks, spring)), starts, lanes)

        return self._limits(which, np.full(len(which), index), _Side(value, knee, knee, sign * np.inf, **common), refit)
