"""The Levenberg-Marquardt method within bounds, with the damping of Nielsen (IMM-REP-1999-05), on all lanes at once.

Each lane has its own damping and stopping test, and retires when it is done. The test is on the gradient: it compares
the gain that one more Gauss-Newton step predicts with the sum of squares (the relative offset of Bates and Watts,
Technometrics 23, 179, 1981).
"""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kinetics_cli.core.coordinates import asinh_scales, distance
from kinetics_cli.core.lanes import Array, dot
from kinetics_cli.core.problem import Problem, Solution
from kinetics_cli.core.projection import sum_of_squares
from kinetics_cli.core.sharing import solve_in_shares
from kinetics_cli.optimize.damped_step import (
    MAX_COORDINATE_STEP,
    SINGULAR_RIDGE,
    Iterate,
    evaluate_iterate,
    profile_tangent,
    propose_step,
    within_bounds,
)
from kinetics_cli.optimize.hessian import DenseHessian, Hessian

if TYPE_CHECKING:
    from kinetics_cli.core.solver import ProfileTarget


# Stopping.
OFFSET_TOLERANCE = 1e-10  # the last step is this share of the residual's length: far below any standard error
STALL_TOLERANCE = 1e-9  # of the sum of squares: a lane that is stuck with less than this to gain has converged
STALL_NOISE_MARGIN = 100  # and so has one whose gain would be within so many times the rounding of the sum of squares
MAX_DESCENT_STEPS = 500
MAX_STALLED_STEPS = 3  # in a row
KINK_GAIN_SHARE = 0.01  # of the undamped step's: a step that promises less and still fails has met a kink
TYPICAL_DESCENT_STEPS = 10  # by which the cost of a descent is reckoned, to decide whether workers should share it

# Damping, as a share of the diagonal of the Hessian.
INITIAL_DAMPING = 1e-4  # the first step is nearly that of Gauss-Newton
MAX_DAMPING = 1e12  # past it the steps are too short to do anything
INITIAL_DAMPING_GROWTH = 2.0  # after one failed step; it doubles with each further one
MIN_DAMPING_FACTOR = 0.1  # after a step that gains all that was predicted
SECOND_CHANCE_DAMPING_FACTOR = 0.5  # after a step that succeeds from a higher point, where the gain ratio says little

SMALL_GAIN = 1e-3  # of the sum of squares: a step that gains less is near a minimum, where a secant can be trusted
MIN_SECANT_RATIO = 0.02  # of the measured curvature to the Gauss-Newton one: outside these it is not believed
MAX_SECANT_RATIO = 50
LINEAR_STEP = 0.02  # in the coordinates: over a step this short, the model is as good as linear


class _StoppingRule(NamedTuple):
    """The options of `levenberg_marquardt` that say when a lane is done."""

    tolerance: float
    max_steps: int
    extrapolation_tolerance: float
    stall_tolerance: float
    stops_at_kinks: bool


def levenberg_marquardt(
    problem: Problem,
    starts: Array,
    runs: Array,
    held: Array | None = None,
    *,
    tolerance: float = OFFSET_TOLERANCE,
    steps: int = MAX_DESCENT_STEPS,
    extrapolation_tolerance: float = 0.0,
    stall_tolerance: float = STALL_TOLERANCE,
    target: "ProfileTarget | None" = None,
    kink_normals: Array | None = None,
    stops_at_kinks: bool = False,
) -> Solution:
    """Take each lane of `starts` (lanes, P) to the nearest minimum, by the Levenberg-Marquardt method.

    Args:
        runs: (lanes,), the run whose data each lane fits.
        held: (lanes, P), true for the parameters that must stay where they are.
        tolerance: the relative offset at which a lane has converged.
        steps: the most steps that a lane may take.
        extrapolation_tolerance: the relative offset below which a short last step is taken on trust. The sum of
            squares that is returned is then the predicted one, which saves an evaluation.
        stall_tolerance: a lane that can go no further has converged if its predicted gain is below this share of its
            sum of squares.
        target: lets the refits of a profile stop early, and asks for the profile's tangent in the solution.
        kink_normals: (lanes, K, P), the normals of kinks to which every step must keep.
        stops_at_kinks: a lane ends once even a short step fails, and does not zigzag on along the kink.
    """
    rule = _StoppingRule(tolerance, steps, extrapolation_tolerance, stall_tolerance, stops_at_kinks)
    minimize = partial(_minimize_lanes, rule=rule)
    by_lane = (starts, runs, held, target, kink_normals)
    return solve_in_shares(minimize, problem, by_lane, min(steps, TYPICAL_DESCENT_STEPS))


def _minimize_lanes(
    problem: Problem,
    starts: Array,
    runs: Array,
    held: Array | None,
    target: "ProfileTarget | None",
    kink_normals: Array | None,
    *,
    rule: _StoppingRule,
) -> Solution:
    """Do the work of `levenberg_marquardt` in this process."""
    active = _ActiveLanes.at_start(problem, starts, runs, held, kink_normals)
    tangent = np.zeros(starts.shape) if target else None
    solution = Solution(np.zeros(starts.shape), np.zeros(len(runs)), np.zeros(len(runs), bool), tangent=tangent)
    for steps_taken in range(rule.max_steps + 1):
        if rule.extrapolation_tolerance:
            active.extrapolate_last_step(problem, rule.extrapolation_tolerance)
        best = active.best
        meets_tolerance = best.newton_gain <= rule.tolerance**2 * best.sum_of_squares + active.rounding**2
        if target:
            meets_tolerance |= best.newton_gain < target[active.lanes].tolerance(best.sum_of_squares)
        done = meets_tolerance | active.is_stuck | (steps_taken == rule.max_steps)
        done_count = np.count_nonzero(done)
        if done_count == len(done):
            active.finish(problem, rule, target, meets_tolerance, solution)
            break
        if done_count:
            active.take(done.nonzero()[0]).finish(problem, rule, target, meets_tolerance[done], solution)
            active = active.take((~done).nonzero()[0])
        active.step(problem, rule.stops_at_kinks)
    return solution


@dataclass(eq=False, repr=False)
class _ActiveLanes:
    """The state of the lanes that are still descending. Each array is (lanes,) or (lanes, P)."""

    best: Iterate  # the lowest point so far
    base: Iterate  # where the next step starts: the best point, or a higher one that has been given a second chance
    owed_gain: Array  # what the step to such a higher point should have gained; NaN if there is none
    lanes: Array  # the index of each among all the lanes
    runs: Array
    asinh_scale: Array
    held: Array
    rounding: Array  # the length of a residual vector that is all error of the arithmetic
    damping: Array
    damping_growth: Array  # the factor on the damping, if the next step fails
    stalled_steps: Array  # steps in a row that have done nothing

    @classmethod
    def at_start(
        cls, problem: Problem, starts: Array, runs: Array, held: Array | None, kink_normals: Array | None
    ) -> "_ActiveLanes":
        """Evaluate the starting points, once they have been moved within the bounds."""
        count = len(runs)
        if held is None:
            held = np.zeros(starts.shape, bool)
        if kink_normals is None:
            kink_normals = np.zeros((count, 0, starts.shape[1]))
        asinh_scale = asinh_scales(problem, runs)
        starts = within_bounds(problem, starts)
        first = evaluate_iterate(problem, starts, runs, asinh_scale, held, kink_normals)
        return cls(
            best=first,
            base=first,
            owed_gain=np.full(count, np.nan),
            lanes=np.arange(count),
            runs=runs,
            asinh_scale=asinh_scale,
            held=held,
            rounding=problem.rounding_norm[runs],
            damping=np.full(count, INITIAL_DAMPING),
            damping_growth=np.full(count, INITIAL_DAMPING_GROWTH),
            stalled_steps=np.zeros(count, int),
        )

    def take(self, kept: Array) -> "_ActiveLanes":
        """Return the state of these lanes only."""
        best = self.best.take(kept)
        base = best if self.base is self.best else self.base.take(kept)
        return _ActiveLanes(
            best=best,
            base=base,
            owed_gain=self.owed_gain[kept],
            lanes=self.lanes[kept],
            runs=self.runs[kept],
            asinh_scale=self.asinh_scale[kept],
            held=self.held[kept],
            rounding=self.rounding[kept],
            damping=self.damping[kept],
            damping_growth=self.damping_growth[kept],
            stalled_steps=self.stalled_steps[kept],
        )

    @property
    def noise(self) -> Array:
        """The rounding error of the sum of squares."""
        noise: Array = 4 * self.rounding * (np.sqrt(self.best.sum_of_squares) + self.rounding)
        return noise

    @property
    def is_stuck(self) -> Array:
        """True for the lanes that can go no further."""
        has_stalled = self.stalled_steps >= MAX_STALLED_STEPS
        is_stuck: Array = has_stalled | (self.damping > MAX_DAMPING) | np.isinf(self.best.sum_of_squares)
        return is_stuck

    def finish(
        self,
        problem: Problem,
        rule: _StoppingRule,
        target: "ProfileTarget | None",
        meets_tolerance: Array,
        solution: Solution,
    ) -> None:
        """Enter all these lanes in the solution."""
        lanes = self.lanes
        last = self.best
        noise = self.noise
        negligible_gain = rule.stall_tolerance * last.sum_of_squares + STALL_NOISE_MARGIN * noise
        is_near_enough = meets_tolerance | (last.newton_gain <= negligible_gain)
        solution.parameters[lanes] = _snap_to_bounds(problem, last, self.runs, self.asinh_scale, noise)
        solution.sum_of_squares[lanes] = last.sum_of_squares
        solution.converged[lanes] = is_near_enough & np.isfinite(last.sum_of_squares)
        if target and solution.tangent is not None:
            solution.tangent[lanes] = profile_tangent(last, self.held, target.rise[lanes])

    def extrapolate_last_step(self, problem: Problem, tolerance: float) -> None:
        """Move the lanes that need only one short step to their predicted minima, without evaluating the model."""
        best = self.best
        is_near = best.newton_gain < tolerance**2 * best.sum_of_squares
        if not np.count_nonzero(is_near):
            return
        trial, step = propose_step(problem, best, self.asinh_scale, self.held, np.zeros(len(is_near)))
        is_short = (np.abs(step) < LINEAR_STEP).all(axis=1)
        predicted = best._replace(
            parameters=trial,
            sum_of_squares=best.sum_of_squares - _predicted_gain(best, step),
            newton_gain=0 * best.newton_gain,
        )
        self.best = predicted.where(is_near & is_short, best)

    def step(self, problem: Problem, stops_at_kinks: bool) -> None:
        """Try one step in every lane, and keep it where it is an improvement.

        A long step along a curved valley ends up its side, and one more from there often lands far down the valley. So
        a long step that fails is given a second chance: the next one starts from its end.
        """
        best = self.best
        base = self.base
        noise = self.noise
        is_second_chance = ~np.isnan(self.owed_gain)
        parameters, step = propose_step(problem, base, self.asinh_scale, self.held, self.damping)
        trial = evaluate_iterate(problem, parameters, self.runs, self.asinh_scale, self.held, best.kink_normals)
        predicted_gain = np.where(is_second_chance, self.owed_gain, _predicted_gain(base, step))
        gain = best.sum_of_squares - trial.sum_of_squares
        step_length = np.abs(step).max(axis=1)

        # A gain below the rounding of the sum of squares cannot be seen in it, but still shows in the gradient.
        is_finite = np.isfinite(trial.sum_of_squares)
        is_within_noise = (np.abs(predicted_gain) <= noise) & (np.abs(gain) <= noise)
        accepted = np.where(is_within_noise, trial.newton_gain < best.newton_gain, gain > 0) & is_finite
        is_first_failure = ~(accepted | is_second_chance | is_within_noise)
        gets_second_chance = is_first_failure & is_finite & (step_length > LINEAR_STEP)

        gain_ratio = np.where(is_within_noise, 1.0, np.minimum(np.maximum(gain / predicted_gain, 0.0), 1.0))
        self._update_damping(gain_ratio, accepted, is_second_chance, gets_second_chance)

        stalled_before = self.stalled_steps
        self.stalled_steps = np.where(accepted, 0, stalled_before)
        if np.count_nonzero(is_within_noise):
            # Such a step must at least halve what is left to gain, unless the damping has held it back.
            halves_gain = trial.newton_gain < 0.5 * best.newton_gain
            is_held_back = predicted_gain < 0.1 * best.newton_gain
            has_stalled = is_within_noise & ~(accepted & (halves_gain | is_held_back))
            self.stalled_steps = np.where(has_stalled, stalled_before + 1, self.stalled_steps)
        if stops_at_kinks:
            is_short = predicted_gain < KINK_GAIN_SHARE * best.newton_gain
            self.stalled_steps[is_first_failure & is_short & ~gets_second_chance] = MAX_STALLED_STEPS

        is_ordinary_step = ~is_second_chance & (step_length <= MAX_COORDINATE_STEP)
        hessian = _secant_update(base, trial, step, is_ordinary_step)
        updated = trial if hessian is trial.hessian else trial._replace(hessian=hessian)
        self.best = updated.where(accepted, best)
        if np.count_nonzero(gets_second_chance):
            self.base = trial.where(gets_second_chance, self.best)
        else:
            self.base = self.best
        self.owed_gain = np.where(gets_second_chance, predicted_gain, np.nan)

    def _update_damping(
        self, gain_ratio: Array, accepted: Array, is_second_chance: Array, gets_second_chance: Array
    ) -> None:
        """Apply Nielsen's rule. A step that gets a second chance leaves the damping as it is."""
        quality = 2 * gain_ratio - 1
        factor = np.fmax(MIN_DAMPING_FACTOR, 1 - quality * quality * quality)
        after_success = self.damping * np.where(is_second_chance, SECOND_CHANCE_DAMPING_FACTOR, factor)
        if np.count_nonzero(accepted) == len(accepted):
            self.damping = after_success
            self.damping_growth.fill(INITIAL_DAMPING_GROWTH)
            return
        raised = np.maximum(self.damping * self.damping_growth, SINGULAR_RIDGE)
        after_failure = np.where(gets_second_chance, self.damping, raised)
        self.damping = np.where(accepted, after_success, after_failure)
        growth_after_failure = np.where(gets_second_chance, self.damping_growth, 2 * self.damping_growth)
        self.damping_growth = np.where(accepted, INITIAL_DAMPING_GROWTH, growth_after_failure)


def _predicted_gain(start: Iterate, step: Array) -> Array:
    """Return by how much the quadratic model says that this step lowers the sum of squares."""
    return dot(step, 2 * start.downhill - start.hessian.times(step))


def _secant_update(before: Iterate, after: Iterate, step: Array, allowed: Array) -> Hessian:
    """Return the Hessian after a step, with a BFGS update along that step in the lanes that are near a minimum.

    Gauss-Newton alone converges slowly when the residuals are large.
    """
    hessian = after.hessian
    if not isinstance(hessian, DenseHessian):  # the update would fill the empty blocks of an arrow
        return hessian
    is_near_minimum = before.sum_of_squares - after.sum_of_squares < SMALL_GAIN * before.sum_of_squares
    if not np.count_nonzero(is_near_minimum):
        return hessian
    measured_change = before.downhill - after.downhill
    modelled_change = hessian.times(step)
    measured = dot(measured_change, step)
    modelled = dot(modelled_change, step)
    is_plausible = (measured > MIN_SECANT_RATIO * modelled) & (measured < MAX_SECANT_RATIO * modelled)
    trusted = is_near_minimum & is_plausible & allowed
    if not np.count_nonzero(trusted):
        return hessian
    updated = (
        hessian.matrix
        + measured_change[:, :, None] * (measured_change / measured[:, None])[:, None, :]
        - modelled_change[:, :, None] * (modelled_change / modelled[:, None])[:, None, :]
    )
    return DenseHessian(np.where(trusted[:, None, None], updated, hessian.matrix))


def _snap_to_bounds(problem: Problem, last: Iterate, runs: Array, asinh_scale: Array, noise: Array) -> Array:
    """Return the parameters, with each put on its bound if it is heading there and the gain left is within noise."""
    bound = np.where(last.downhill < 0, problem.low, problem.high)
    if not np.count_nonzero(np.isfinite(bound)):
        return last.parameters
    gap = np.abs(distance(last.parameters, bound, asinh_scale))
    gradient = np.abs(last.downhill)
    is_within_a_step = gap < MAX_COORDINATE_STEP
    is_minimum_beyond = last.hessian.diagonal * gap < gradient
    is_gain_within_noise = 2 * gradient * gap < noise[:, None]
    snaps = is_within_a_step & is_minimum_beyond & is_gain_within_noise & ~last.frozen
    if not np.count_nonzero(snaps):
        return last.parameters
    snapped = np.where(snaps, bound, last.parameters)
    _undo_harmful_snaps(problem, snapped, last, runs, noise)
    return snapped


def _undo_harmful_snaps(problem: Problem, snapped: Array, last: Iterate, runs: Array, noise: Array) -> None:
    """Put back, in place, the lanes whose fit is worse on the bound.

    The fit may jump there: as n goes to 0 in n*dH, a linear dH makes up for it all the way, but not at 0.
    """
    if not problem.linear:
        return
    is_on_bound = (snapped == problem.low) | (snapped == problem.high)
    has_snapped = is_on_bound & (snapped != last.parameters)
    lanes = np.flatnonzero(has_snapped.any(axis=1))
    if not len(lanes):
        return
    allowed = last.sum_of_squares[lanes] * (1 + SMALL_GAIN) + noise[lanes]
    is_harmless = sum_of_squares(problem, snapped[lanes], runs[lanes]) <= allowed
    harmed = lanes[~is_harmless]
    snapped[harmed] = last.parameters[harmed]
