"""The common solver: Levenberg-Marquardt steps within bounds, on all lanes at once.

Each lane has its own damping and stopping test, and retires when it is done. The test is the gradient's: the gain
that one more Gauss-Newton step promises, against the sum of squares (the relative offset of Bates and Watts,
Technometrics 23, 179, 1981). The damping follows Nielsen (IMM-REP-1999-05).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.coordinates import EDGE, distance, followed, knees, shifted, stretch
from kinetics_cli.core.lanes import Array, dot, gram, of_runs, product, solve
from kinetics_cli.core.problem import Aim, Problem, Solution
from kinetics_cli.core.projection import in_blocks, joined, joined_slopes, squares

TOLERANCE = 1e-10  # the last step is this share of the residual's length: far below any standard error
LONGEST_STEP = 2.0  # in the coordinates: a factor of seven, so no lane leaps onto a plateau
IDLE = 0.01  # of the variance: a parameter whose unit step changes the sum of squares by less may leap
LONGEST_LEAP = 12.0
RIDGE = 4e-15  # keeps a singular normal matrix solvable
FIRST_DAMPING = 1e-4
RELUCTANCE = 1e-3  # of a profile's rise, charged for a unit step in a coordinate, so that idle ones do not follow
HOPELESS_DAMPING = 1e12
EASED_AT_SECOND_TRY = 0.5
NEAR = 1e-3  # a step that gains less than this share is near a minimum, where the secant is trusted
FORESEEABLE = 0.02  # in the coordinates: over a step this short, the model is as good as linear
SETTLED = 1e-9  # of the sum of squares


class Point(NamedTuple):
    """Lanes at one place each, with slopes taken in the coordinates."""

    parameters: Array  # (lanes, P)
    value: Array  # (lanes,): the sum of squares
    downhill: Array  # (lanes, P): minus half its gradient
    curvature: Array  # (lanes, P, P): half its Gauss-Newton Hessian
    frozen: Array  # (lanes, P): held, or pressed against a bound
    longest: Array  # (lanes, P): the longest step allowed
    promise: Array  # (lanes,): what an undamped step should gain
    walls: Array  # (lanes, K, P): the normals of kinks, along which every step must keep

    def take(self, lanes: Array) -> "Point":
        return Point(*(array[lanes] for array in self))

    def where(self, chosen: Array, other: "Point") -> "Point":
        if chosen.all():
            return self
        pairs = zip(self, other, strict=True)
        return Point(*(np.where(chosen.reshape(-1, *[1] * (ours.ndim - 1)), ours, theirs) for ours, theirs in pairs))


def _step(
    curvature: Array, downhill: Array, frozen: Array, longest: Array, walls: Array, damping: "Array | float"
) -> Array:
    diagonal = np.diagonal(curvature, axis1=1, axis2=2)
    # This term keeps a parameter with no effect from taking a long step, and vanishes at a minimum.
    restraint = np.abs(downhill) / longest
    size = diagonal + restraint
    unit = np.where(frozen | (size == 0), 0.0, 1 / np.sqrt(size))
    matrix = curvature * unit[:, :, None] * unit[:, None, :]
    index = np.arange(matrix.shape[1])
    matrix[:, index, index] = 1 + RIDGE * len(index) + damping
    step: Array = solve(matrix, downhill * unit)
    if walls.shape[1]:  # less what the walls push back, by Lagrange's multipliers
        normals = walls * unit[:, None]
        yielding = solve(matrix, normals.swapaxes(1, 2))
        coupling = product(normals, yielding)
        coupling += RIDGE * coupling * np.eye(walls.shape[1]) + 1e-300 * np.eye(walls.shape[1])
        step = step - dot(yielding, solve(coupling, dot(normals, step[:, None]))[:, None])
    step *= unit
    return step


def _leaps(problem: Problem, parameters: Array, runs: Array, knee: Array, downhill: Array) -> Array:
    """(lanes, P): the step that would bring each parameter back to its scale, where that is downhill.

    Far below its scale, a parameter acts in proportion to its value, and far above, to its reciprocal. So its
    coordinate seems to do nothing, and would stay stuck. A step of s is then taken as a change by the factor 1 + s.
    """
    way = distance(parameters, np.copysign(of_runs(problem.scale, runs), parameters), knee)
    free = np.isinf(problem.strides)
    free[[index for pair in problem.pairs for index in pair[:2]]] = False
    return np.where(free & (way * downhill > 0), np.expm1(np.minimum(np.abs(way), LONGEST_LEAP)), 0.0)


def evaluate(problem: Problem, parameters: Array, runs: Array, knee: Array, held: Array, walls: Array) -> Point:
    lanes, count = parameters.shape
    value, downhill, curvature = np.empty(lanes), np.empty((lanes, count)), np.empty((lanes, count, count))
    tangent = stretch(parameters, knee)
    for span, fits in in_blocks(problem, parameters, runs, True):
        slopes = joined_slopes(fits) * tangent[span, :, None]
        for factor, energy, lever in problem.pairs:
            slopes[:, energy] += (lever * tangent[span, energy] * ~held[span, factor])[:, None] * slopes[:, factor]
        value[span] = squares(fits)
        downhill[span] = dot(slopes, joined([fit.residual for fit in fits])[:, None])
        curvature[span] = gram(slopes)
    frozen = held | ((parameters <= problem.low) & (downhill <= 0)) | ((parameters >= problem.high) & (downhill >= 0))
    if (lost := np.abs(parameters) > EDGE).any():  # or every step would overflow, and the others could not move
        for factor, energy, _ in problem.pairs:
            lost[:, energy] |= lost[:, factor]
        frozen |= lost
    sound = np.isfinite(np.diagonal(curvature, axis1=1, axis2=2))
    if not sound.all():  # an infinite slope, as of sqrt at zero, freezes its parameter and lets the others move
        frozen |= ~sound
        downhill = np.where(sound, downhill, 0.0)
        curvature = np.where(sound[:, :, None] & sound[:, None, :], curvature, 0.0)
    longest = np.fmin(LONGEST_STEP, problem.strides / tangent)
    idle = np.diagonal(curvature, axis1=1, axis2=2) < (IDLE / problem.points) * value[:, None]
    if idle.any() and not problem.model.kinked:
        longest = np.where(idle, np.fmax(longest, _leaps(problem, parameters, runs, knee, downhill)), longest)
    promise = np.abs(dot(downhill, _step(curvature, downhill, frozen, longest, walls, 0.0)))
    promise[~(sound | held).all(axis=1)] = np.inf
    return Point(parameters, value, downhill, curvature, frozen, longest, promise, walls)


def moved(problem: Problem, start: Array, step: Array, knee: Array, held: Array) -> tuple[Array, Array]:
    """Where a step in the coordinates leads, and the step as the bounds have cut it."""
    unbounded = shifted(start, step, knee)
    trial = np.clip(unbounded, problem.low, problem.high)
    if (cut := trial != unbounded).any():
        step = np.where(cut, distance(start, trial, knee), step)
    if problem.pairs:
        trial = np.where(held, trial, followed(problem.pairs, start, trial).clip(problem.low, problem.high))
    return trial, step


def _signed(function: Callable[[Array], Array], values: Array) -> Array:
    signed: Array = np.copysign(function(np.abs(values)), values)
    return signed


def propose(problem: Problem, here: Point, knee: Array, held: Array, damping: Array) -> tuple[Array, Array]:
    """The next trial point, and the step in the coordinates that leads to it."""
    step = _step(here.curvature, here.downhill, here.frozen, here.longest, here.walls, damping[:, None])
    blocked = ((here.parameters <= problem.low) & (step < 0)) | ((here.parameters >= problem.high) & (step > 0))
    leaping = here.longest > LONGEST_STEP
    blocked |= leaping & (step * here.downhill < 0)
    if blocked.any():
        step = _step(here.curvature, here.downhill, here.frozen | blocked, here.longest, here.walls, damping[:, None])
    step = np.where(np.isfinite(step), step, 0.0)
    step /= np.maximum(1.0, (np.abs(step) / here.longest).max(axis=1, keepdims=True))
    if not leaping.any():
        return moved(problem, here.parameters, step, knee, held)
    trial, step = moved(problem, here.parameters, np.where(leaping, _signed(np.log1p, step), step), knee, held)
    return trial, np.where(leaping, _signed(np.expm1, step), step)


def _expected_gain(here: Point, step: Array) -> Array:
    return dot(step, 2 * here.downhill - dot(here.curvature, step[:, None]))


def _foreseen(problem: Problem, here: Point, knee: Array, held: Array, near: Array) -> Point:
    """Where the lanes that are `near` their minima would end, if one short step is all that they need."""
    trial, step = propose(problem, here, knee, held, np.zeros(len(near)))
    sure = near & (np.abs(step) < FORESEEABLE).all(axis=1)
    ending = here._replace(parameters=trial, value=here.value - _expected_gain(here, step), promise=0 * here.promise)
    return ending.where(sure, here)


def _with_secant(here: Point, there: Point, step: Array, allowed: Array) -> Array:
    """The curvature there, corrected along the last step: Gauss-Newton alone crawls when residuals are large."""
    change = here.downhill - there.downhill
    expected = dot(there.curvature, step[:, None])
    measured, modelled = dot(change, step), dot(expected, step)
    trusted = (here.value - there.value < NEAR * here.value) & (measured > 0.02 * modelled) & (measured < 50 * modelled)
    if not (trusted := trusted & allowed).any():
        return there.curvature
    corrected = (
        there.curvature
        + change[:, :, None] * (change / measured[:, None])[:, None, :]
        - expected[:, :, None] * (expected / modelled[:, None])[:, None, :]
    )
    return np.where(trusted[:, None, None], corrected, there.curvature)


def _at_last(problem: Problem, here: Point, knee: Array, noise: Array) -> Array:
    """The parameters, with any put on its bound that is pressed toward it and too near for the rest to be seen."""
    bound = np.where(here.downhill < 0, problem.low, problem.high)
    if np.isinf(bound).all():
        return here.parameters
    way = np.abs(distance(here.parameters, bound, knee))
    pull, stiffness = np.abs(here.downhill), np.diagonal(here.curvature, axis1=1, axis2=2)
    unseen = (way < LONGEST_STEP) & (stiffness * way < pull) & (2 * pull * way < noise[:, None])
    return np.where(unseen & ~here.frozen, bound, here.parameters)


def _following(here: Point, held: Array, rise: Array) -> Array:
    """(lanes, P): the step that keeps to the floor of the valley, while the held coordinates rise by one."""
    curvature = here.curvature + RELUCTANCE * rise[:, None, None] * np.eye(held.shape[1])
    pull = -dot(here.curvature, held[:, None] * 1.0)
    step = _step(curvature, pull, here.frozen, np.full(held.shape, np.inf), here.walls, 0.0)
    return np.where(np.isfinite(step), step, 0.0) + held


@dataclass
class _Descent:
    """The lanes that are still under way. Each array is (lanes,) or (lanes, P)."""

    here: Point  # the lowest so far
    base: Point  # where the next step starts: here, or a higher point that has been given a second chance
    hoped: Array  # what the step to such a point should have gained; NaN if there is none
    lanes: Array
    runs: Array
    knee: Array
    held: Array
    rounding: Array
    damping: Array
    growth: Array  # of the damping, if the next step fails
    idle: Array  # steps in a row that have done nothing

    def take(self, chosen: Array) -> "_Descent":
        here, base, *arrays = vars(self).values()
        kept = here.take(chosen)
        return _Descent(kept, kept if base is here else base.take(chosen), *(array[chosen] for array in arrays))

    @property
    def noise(self) -> Array:
        """Of the sum of squares."""
        noise: Array = 4 * self.rounding * (np.sqrt(self.here.value) + self.rounding)
        return noise

    def step(self, problem: Problem) -> None:
        """A long step along a curved valley ends up its side, and one more from there often lands far down it."""
        here, base, noise, second = self.here, self.base, self.noise, ~np.isnan(self.hoped)
        trial, step = propose(problem, base, self.knee, self.held, self.damping)
        there = evaluate(problem, trial, self.runs, self.knee, self.held, here.walls)
        expected, gain = np.where(second, self.hoped, _expected_gain(base, step)), here.value - there.value
        # Gains below the rounding of the sum of squares cannot be seen in it, but still show in the gradient.
        blind = (np.abs(expected) <= noise) & (np.abs(gain) <= noise)
        better = np.where(blind, there.promise < here.promise, gain > 0) & np.isfinite(there.value)
        stride = np.abs(step).max(axis=1)
        reprieved = ~(better | second | blind) & np.isfinite(there.value) & (stride > FORESEEABLE)
        quality = 2 * np.where(blind, 1.0, np.clip(gain / expected, 0.0, 1.0)) - 1
        eased = self.damping * np.where(second, EASED_AT_SECOND_TRY, np.fmax(0.1, 1 - quality * quality * quality))
        stiffened = np.where(reprieved, self.damping, np.maximum(self.damping * self.growth, RIDGE))
        self.damping = np.where(better, eased, stiffened)
        self.growth = np.where(better, 2.0, np.where(reprieved, self.growth, 2 * self.growth))
        # A blind step that is not held back by the damping must at least halve the promise.
        stuck = blind & ~(better & ((there.promise < 0.5 * here.promise) | (expected < 0.1 * here.promise)))
        self.idle = np.where(stuck, self.idle + 1, np.where(better, 0, self.idle))
        self.here = there._replace(curvature=_with_secant(base, there, step, ~second & (stride <= LONGEST_STEP))).where(
            better, here
        )
        self.base = there.where(reprieved, self.here) if reprieved.any() else self.here
        self.hoped = np.where(reprieved, expected, np.nan)


def polish(
    problem: Problem,
    starts: Array,
    runs: Array,
    held: "Array | None" = None,
    *,
    tolerance: float = TOLERANCE,
    steps: int = 500,
    foresight: float = 0.0,
    settled: float = SETTLED,
    aim: Aim | None = None,
    walls: "Array | None" = None,
) -> Solution:
    """Take every lane to the nearest minimum.

    Within a tolerance of `foresight`, a short last step is taken on trust, and its sum of squares is the expected one.
    A lane that can go no further has converged if it is promised less than the share `settled`.
    """
    count = len(runs)
    held = np.zeros(starts.shape, bool) if held is None else held
    walls = np.zeros((count, 0, starts.shape[1])) if walls is None else walls
    knee = knees(problem, runs)
    first = evaluate(problem, np.clip(starts, problem.low, problem.high), runs, knee, held, walls)
    result = Solution(first.parameters.copy(), first.value.copy(), np.zeros(count, bool))
    following = np.zeros(starts.shape)
    live = _Descent(
        here=first,
        base=first,
        hoped=np.full(count, np.nan),
        lanes=np.arange(count),
        runs=runs,
        knee=knee,
        held=held,
        rounding=problem.rounding[runs],
        damping=np.full(count, FIRST_DAMPING),
        growth=np.full(count, 2.0),
        idle=np.zeros(count, int),
    )
    for taken in range(steps + 1):
        if foresight and (near := live.here.promise < foresight**2 * live.here.value).any():
            live.here = _foreseen(problem, live.here, live.knee, live.held, near)
        here = live.here
        arrived = here.promise <= tolerance**2 * here.value + live.rounding**2
        if aim:
            arrived |= here.promise < aim.take(live.lanes).allowance(here.value)
        done = arrived | (live.idle >= 3) | (live.damping > HOPELESS_DAMPING) | np.isinf(here.value) | (taken == steps)
        if done.any():
            near_enough = arrived | (here.promise <= settled * here.value + 100 * live.noise)
            result.parameters[live.lanes[done]] = _at_last(problem, here, live.knee, live.noise)[done]
            result.sum_of_squares[live.lanes[done]] = here.value[done]
            result.converged[live.lanes[done]] = (near_enough & np.isfinite(here.value))[done]
            if aim:
                following[live.lanes[done]] = _following(here.take(done), live.held[done], aim.rise[live.lanes[done]])
            live = live.take(np.flatnonzero(~done))
        if not len(live.lanes):
            break
        live.step(problem)
    return result._replace(following=following) if aim else result
