"""Predictor-corrector continuation along a profile, to the endpoint of a confidence interval, for many lanes at once.

Each lane steps out from the optimum until the threshold is crossed, and then closes in by false position, as
`bracket.py` directs. At each trial the other parameters are predicted from the profile's tangent, and then refitted.
"""

from collections.abc import Callable

import numpy as np

from kinetics_cli.core.coordinates import (
    distance,
    step_values,
    steps_between,
    value_per_coordinate,
    with_factors_compensated,
)
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.problem import Problem, Solution
from kinetics_cli.core.solver import ProfileTarget
from kinetics_cli.uncertainty.profile_likelihood.bracket import Bracket
from kinetics_cli.uncertainty.profile_likelihood.records import ProfiledQuantity, ProfileOrigin, ProfilePoints
from kinetics_cli.uncertainty.profile_likelihood.settings import ProfileSettings

# A share of the rise: a profile that falls so far below the optimum shows that this was not the best minimum. It is no
# setting, since the diagnostics must use the same figure.
LOWER_MINIMUM_SHARE = 0.25

MAX_GUIDING_HALF_WIDTH = 100  # in position: an asymptotic interval that is wider is no guide to the tangent
SCOUTING_ITERATIONS = 3  # the third trial on a flat profile lies some decades out
MIN_FIRST_STEP_SHARE = 0.1  # of the usual first step, from a start that is already next to the threshold
SECANT_ERROR_SHARE = 0.1  # of the tolerance in height: the most that the last interpolation may be expected to err
MAX_FINAL_CORRECTION = 0.01  # of the position: a longer interpolation is not trusted without a refit
MIN_LEVELLING_STEP = 1  # in position: only over a step so long can a profile be seen to have levelled

# Takes some lanes, the values at which to hold their quantities, starting parameters, and how exact the refits must be.
ProfileRefit = Callable[[Array, Array, Array, ProfileTarget], Solution]
# Takes some lanes and their trials. Returns a mask of those whose quantities could not be held, and the points of the
# profile that the trials have come to instead.
AttainmentTest = Callable[[Array, ProfilePoints], tuple[Array, ProfilePoints]]


class EndpointSearch:
    """The search for one endpoint in each lane. Call `find_endpoints`, and then read these arrays, each (lanes,).

    Attributes:
        endpoint: NaN until a lane has found it, and the bound on an open side.
        is_on_threshold: the last trial met the threshold, as it does not at a jump or on an open side.
        is_unproved: the refit that shows the crossing did not converge.
        is_optimum_at_infinity: the side is open, and fits as well as the estimate all the way.
        is_unattainable: the search ended because the quantity could not be held at the value that was asked for.
        lowest: the point with the least sum of squares that was met.
        path: (lanes, iterations, 2), the value and the height of each trial; NaN where there was none.
    """

    def __init__(
        self,
        problem: Problem,
        quantity: ProfiledQuantity,
        origin: ProfileOrigin,
        refit: ProfileRefit,
        settings: ProfileSettings,
        attained: AttainmentTest | None = None,
    ) -> None:
        count = len(quantity.estimate)
        self.pairs = problem.pairs
        self.quantity = quantity
        self.origin = origin
        self.refit = refit
        self.settings = settings
        self.attained = attained
        self.sign = np.sign(origin.half_width)
        to_bound = np.abs(distance(quantity.estimate, quantity.bound, quantity.asinh_scale))
        self.room = np.minimum(to_bound, quantity.max_position)  # the farthest position that may be tried

        # The asymptotic covariance gives the first trial, the slope of the height, and the tangent.
        value_per_position = value_per_coordinate(quantity.estimate, quantity.asinh_scale)
        self.asymptotic_position = np.abs(origin.half_width) / value_per_position
        self.position = np.minimum(np.fmin(self.asymptotic_position, settings.first_step), self.room)  # the next trial
        self.slope = 1 / self.asymptotic_position
        self.tangent = self._asymptotic_tangent(problem)  # (lanes, P): each coordinate's derivative by the position
        self.next_start = np.full(origin.parameters.shape, np.nan)  # where the next refit starts, if not on the tangent
        self.starts_from_outside = np.zeros(count, bool)  # that start is predicted from the outer point
        self.has_fallen_short = np.zeros(count, bool)  # the last trial, which has been put where it came to
        self.resumed_refits = np.zeros(count, int)

        self.bracket = Bracket(count, settings)
        at_origin = ProfilePoints(quantity.estimate, origin.parameters, origin.sum_of_squares)
        self.inner_points = at_origin.copy()
        self.outer_points = at_origin.copy()
        self.last = at_origin.copy()
        self.lowest = at_origin.copy()

        self.endpoint = np.where(self.room == 0, quantity.bound, np.nan)
        self.is_on_threshold = np.zeros(count, bool)
        self.is_unproved = np.zeros(count, bool)
        self.is_optimum_at_infinity = np.zeros(count, bool)
        self.is_unattainable = np.zeros(count, bool)
        self.path = np.full((count, SCOUTING_ITERATIONS + settings.max_iterations, 2), np.nan)

    @property
    def is_unfinished(self) -> Array:
        """True for the lanes that have no endpoint yet, unless their run needs a new optimum instead."""
        origin = self.origin
        clearly_lower = origin.sum_of_squares - LOWER_MINIMUM_SHARE * origin.radius**2
        beaten_runs = origin.run[self.lowest.sum_of_squares < np.fmax(clearly_lower, origin.restart_below)]
        is_unfinished: Array = np.isnan(self.endpoint) & ~np.isin(origin.run, beaten_runs)
        return is_unfinished

    def scout(self) -> Array:
        """Make the first trials of the quantities that the data hardly hold, and return a mask of their lanes.

        It is they that meet a lower point, if any profile does. The work of the others would then be lost.
        """
        is_scout = (self.asymptotic_position > MAX_GUIDING_HALF_WIDTH) & np.isfinite(self.origin.restart_below)
        for iteration in range(SCOUTING_ITERATIONS if is_scout.any() else 0):
            lanes = np.flatnonzero(is_scout & self.is_unfinished)
            if len(lanes):
                self._iterate(lanes, iteration)
        return np.asarray(is_scout)

    def find_endpoints(self) -> None:
        """Iterate until every lane has its endpoint, or belongs to a run whose optimum has been beaten."""
        for iteration in range(SCOUTING_ITERATIONS, SCOUTING_ITERATIONS + self.settings.max_iterations):
            lanes = np.flatnonzero(self.is_unfinished)
            if not len(lanes):
                return
            self._iterate(lanes, iteration)

        # The iterations have run out, so err on the wide side.
        unfinished = lanes[np.isnan(self.endpoint[lanes])]
        outer = self.bracket.outer[unfinished]
        is_bracketed = outer < self.room[unfinished]
        outer_value = self._value_at(unfinished, outer)
        self.endpoint[unfinished] = np.where(is_bracketed, outer_value, self.quantity.bound[unfinished])
        self.is_unproved[unfinished] = True

    def begin_at_height(self, height: Array) -> None:
        """Take note that the lanes begin at these heights (lanes,), and so have less far to go."""
        height = np.minimum(height, 1 - self.settings.height_tolerance)
        self.bracket.inner_height[:] = height
        self.position *= np.maximum(1 - height, MIN_FIRST_STEP_SHARE)

    def adopt(self, lanes: Array, points: ProfilePoints, endpoint: Array) -> None:
        """End these lanes at endpoints that have been found in another way, each from a point next to the threshold."""
        every_one = np.ones(len(lanes), bool)
        self.last.put(lanes, points, every_one)
        self.inner_points.put(lanes, points, every_one)
        rise = points.sum_of_squares - self.origin.sum_of_squares[lanes]
        height = np.sqrt(rise) / self.origin.radius[lanes]
        position = distance(self.quantity.estimate[lanes], points.value, self.quantity.asinh_scale[lanes])
        self.bracket.inner[lanes] = np.abs(position)
        self.bracket.inner_height[lanes] = np.minimum(height, 1 - self.settings.height_tolerance)
        bound = self.quantity.bound[lanes]
        self.endpoint[lanes] = np.where(self.sign[lanes] * (endpoint - bound) > 0, bound, endpoint)
        self.is_on_threshold[lanes] = True
        self.path[lanes, -1] = np.column_stack([self.endpoint[lanes], np.ones(len(lanes))])

    def final_points(self) -> ProfilePoints:
        """Return the points on which the endpoints rest: on the threshold, or else the farthest inside it."""
        points = self.inner_points.copy()
        points.put(np.arange(len(self.endpoint)), self.last, self.is_on_threshold)
        return points

    @property
    def is_failed_trial(self) -> Array:
        """A mask (lanes, iterations) of the trials in `path` at which the model had no value."""
        is_failed: Array = np.isfinite(self.path[..., 0]) & ~np.isfinite(self.path[..., 1])
        return is_failed

    def ends_where_model_fails(self) -> Array:
        """Mark the lanes whose endpoint lies next to a trial at which the model had no value."""
        gap = np.abs(distance(self.endpoint[:, None], self.path[..., 0], self.quantity.asinh_scale[:, None]))
        is_next_to_failure = (self.is_failed_trial & (gap < self.settings.overflow_zone)).any(axis=1)
        return np.asarray(is_next_to_failure)

    def decisive_points(self) -> list[tuple[ProfilePoints, Array]]:
        """Return all the points on which the outcome rests, each with a mask of the lanes that have such a point."""
        has_moved = self.is_on_threshold | (self.bracket.inner > 0)
        ends_in_bracket = ~self.is_on_threshold & np.isfinite(self.bracket.outer)
        has_found_lower = self.lowest.sum_of_squares < self.origin.sum_of_squares
        return [(self.final_points(), has_moved), (self.outer_points, ends_in_bracket), (self.lowest, has_found_lower)]

    def _asymptotic_tangent(self, problem: Problem) -> Array:
        """Predict the tangent over the first step. Positive parameters follow by their logarithms, others linearly."""
        start = self.origin.parameters
        asinh_scale = self.origin.asinh_scale
        move = self.origin.trace * (self.position / self.asymptotic_position)[:, None]
        logarithmic_step = move / value_per_coordinate(start, asinh_scale)
        linear_step = distance(start, start + move, asinh_scale)
        step = np.where(problem.low >= 0, logarithmic_step, linear_step)
        for pair in self.pairs:
            step[:, pair.factor] -= pair.reciprocal_rt * move[:, pair.energy]
        tangent = step / self.position[:, None]
        is_guide = self.asymptotic_position <= MAX_GUIDING_HALF_WIDTH
        return np.where(np.isfinite(tangent) & is_guide[:, None], tangent, 0.0)

    def _value_at(self, lanes: Array, position: Array) -> Array:
        return step_values(self.quantity.estimate[lanes], self.sign[lanes] * position, self.quantity.asinh_scale[lanes])

    def _is_far_out(self, lanes: Array, value: Array) -> Array:
        """Mark the values that are far enough out for a level profile to be called open."""
        size = np.maximum(np.abs(self.quantity.estimate[lanes]), self.quantity.scale[lanes])
        is_far_out: Array = self.sign[lanes] * value > self.settings.open_factor * size
        return is_far_out

    def _refit_target(self, lanes: Array, value: Array) -> ProfileTarget:
        """Say how exact the refits must be. Far out on an unbounded side, they must show if the profile is level."""
        rise = self.origin.radius[lanes] ** 2
        must_be_exact = self._is_far_out(lanes, value) & np.isinf(self.quantity.bound[lanes])
        slack = np.where(must_be_exact, 0.0, self.settings.refit_slack)
        return ProfileTarget(self.origin.sum_of_squares[lanes] + rise, rise, slack)

    def _predict_parameters(self, lanes: Array) -> Array:
        """Return the starting points of the next refits: along the tangent from the inner points, unless one is set."""
        advance = self.position[lanes] - self.bracket.inner[lanes]
        predicted = self._moved_along(lanes, self.inner_points.parameters[lanes], self.tangent[lanes], advance)
        next_start = self.next_start[lanes]
        return np.where(np.isnan(next_start), predicted, next_start)

    def _moved_along(self, lanes: Array, points: Array, tangent: Array, advance: Array) -> Array:
        """Return the points (lanes, P) of these lanes, moved along the tangent by an `advance` in position."""
        max_move = self.settings.max_predicted_move
        step = np.clip(tangent * advance[:, None], -max_move, max_move)
        return with_factors_compensated(self.pairs, points, step_values(points, step, self.origin.asinh_scale[lanes]))

    def _refit_at(self, lanes: Array, value: Array) -> tuple[Solution, Array]:
        """Refit these lanes with their quantities held at `value`, and return the refits and their heights."""
        least = self.origin.sum_of_squares[lanes]
        radius = self.origin.radius[lanes]
        target = self._refit_target(lanes, value)
        refits = self.refit(lanes, value, self._predict_parameters(lanes), target)

        is_plausible = refits.sum_of_squares <= least + (self.settings.retry_height * radius) ** 2
        # A long prediction may carry a parameter through zero, into another valley that only seems to end the interval.
        is_outer = self.starts_from_outside[lanes, None]
        predicted_from = np.where(is_outer, self.outer_points.parameters[lanes], self.inner_points.parameters[lanes])
        has_changed_sign = (refits.parameters * predicted_from < 0).any(axis=1)
        is_plausible &= ~(has_changed_sign & (refits.sum_of_squares >= target.threshold))
        doubtful = np.flatnonzero(~is_plausible)
        if len(doubtful):
            inner = self.inner_points.parameters[lanes[doubtful]]
            retries = self.refit(lanes[doubtful], value[doubtful], inner, target[doubtful])
            if refits.tangent is not None and retries.tangent is not None:
                is_lower = retries.sum_of_squares < refits.sum_of_squares[doubtful]
                refits.tangent[doubtful[is_lower]] = retries.tangent[is_lower]
            refits.improve(doubtful, retries)
        self.next_start[lanes] = np.nan
        self.starts_from_outside[lanes] = False
        height = np.sqrt(np.maximum(refits.sum_of_squares - least, 0.0)) / radius
        return refits, height

    def _iterate(self, lanes: Array, iteration: int) -> None:
        """Make one trial in each of these lanes."""
        settings = self.settings
        position = self.position[lanes]
        room = self.room[lanes]
        is_at_bound = (position >= room) & (room < self.quantity.max_position[lanes])
        value = np.where(is_at_bound, self.quantity.bound[lanes], self._value_at(lanes, position))
        refits, height = self._refit_at(lanes, value)
        trials = ProfilePoints(value, refits.parameters, refits.sum_of_squares)
        self.lowest.put(lanes, trials, trials.sum_of_squares < self.lowest.sum_of_squares[lanes])

        # A refit that was still descending shows no crossing, so it goes on from where it stopped.
        seems_to_cross = (height >= 1 - settings.straight_height_tolerance) & (height < settings.retry_height)
        may_resume = self.resumed_refits[lanes] < settings.max_resumed_refits
        resumes = ~refits.converged & seems_to_cross & may_resume
        self.resumed_refits[lanes[resumes]] += 1
        self.next_start[lanes[resumes]] = trials.parameters[resumes]
        done = ~resumes
        if not done.any():
            return

        lanes = lanes[done]
        trials = trials.take(done)
        height = height[done]
        converged = refits.converged[done]
        is_unattainable = self._move_to_attained(lanes, trials, height, converged)
        self.last.put(lanes, trials, np.ones(len(lanes), bool))
        self.path[lanes, iteration] = np.column_stack([trials.value, height])
        tangent = None if refits.tangent is None else refits.tangent[done]
        self._accept_trials(lanes, trials, height, converged, tangent)

        unattainable = lanes[is_unattainable]
        self.is_unattainable[unattainable] = True
        self.endpoint[unattainable] = self.last.value[unattainable]

    def _move_to_attained(self, lanes: Array, trials: ProfilePoints, height: Array, converged: Array) -> Array:
        """Put a trial that has fallen short of its value, in place, where it has come to. Mark the lanes that end.

        To close in on the edge of a formula's range by bisection would cost a failing refit for each step. A lane ends
        if it is still inside the threshold where it has been stopped.
        """
        if not self.attained:
            return np.zeros(len(lanes), bool)
        is_missed, attained = self.attained(lanes, trials)
        quantity = self.quantity
        position = self.sign[lanes] * distance(quantity.estimate[lanes], attained.value, quantity.asinh_scale[lanes])
        rise = np.maximum(attained.sum_of_squares - self.origin.sum_of_squares[lanes], 0.0)
        own_height = np.sqrt(rise) / self.origin.radius[lanes]
        is_moved = is_missed & (position > self.bracket.inner[lanes]) & (position < self.position[lanes])
        is_moved &= np.isfinite(own_height)
        trials.put(np.arange(len(lanes)), attained, is_moved)
        height[is_moved] = own_height[is_moved]
        self.position[lanes[is_moved]] = position[is_moved]
        self.has_fallen_short[lanes] = is_moved
        is_inside = height < 1 + self.settings.height_tolerance
        ends: Array = is_missed & (is_inside | (converged & (own_height < 1)))
        return ends

    def _accept_trials(
        self, lanes: Array, trials: ProfilePoints, height: Array, converged: Array, tangent: Array | None
    ) -> None:
        """Narrow the brackets with these trials, end the lanes that are done, and choose the next trials."""
        settings = self.settings
        position = self.position[lanes]
        room = self.room[lanes]
        bound = self.quantity.bound[lanes]
        step = position - self.bracket.inner[lanes]
        previous_height = self.bracket.inner_height[lanes]
        slope = (height - previous_height) / step

        is_inside = height < 1
        self._update_tangent(lanes, trials, is_inside, step, tangent)
        self.inner_points.put(lanes, trials, is_inside)
        self.outer_points.put(lanes, trials, ~is_inside)
        self.bracket.update(lanes, position, height, self.has_fallen_short[lanes])

        # A lane ends on the threshold or at a jump across it. Or it ends with its side open, which it is also called
        # if its refits have failed too often.
        is_on_threshold = self._meets_threshold(height, slope, self.slope[lanes])
        is_crossing_found = is_on_threshold | self.bracket.has_collapsed(lanes)
        is_level = (np.abs(height**2 - previous_height**2) < settings.level_change) & (step >= MIN_LEVELLING_STEP)
        is_exhausted = (self._is_far_out(lanes, trials.value) & is_level) | (position >= room)
        is_open = is_exhausted & ~np.isfinite(self.bracket.outer[lanes]) & ~is_on_threshold
        is_unreliable = (self.bracket.false_crossings[lanes] >= settings.max_false_crossings) & ~is_on_threshold
        ends_at_bound = is_open | is_unreliable

        crossing = self._interpolate_crossing(lanes, height, slope, is_on_threshold, converged)
        self.endpoint[lanes] = np.where(ends_at_bound, bound, np.where(is_crossing_found, crossing, np.nan))
        self.is_on_threshold[lanes] = is_on_threshold
        shows_crossing = is_on_threshold | (height >= 1)
        self.is_unproved[lanes] = np.where(shows_crossing, ~converged, self.is_unproved[lanes]) & ~ends_at_bound
        self.is_optimum_at_infinity[lanes] = is_open & np.isinf(bound) & (height**2 < settings.infinite_optimum_rise)

        self.position[lanes] = self.bracket.next_position(lanes, position, height, slope, room)
        self.slope[lanes] = slope
        if tangent is not None:
            is_just_outside = ~is_inside & (height < settings.retry_height) & converged
            self._start_from_outer_points(lanes[is_just_outside], tangent[is_just_outside])

    def _start_from_outer_points(self, lanes: Array, tangent: Array) -> None:
        """Let the next refits start along this tangent from the outer points, where those are the nearer.

        Each of those was reached from the present inner point, so a refit from there would only find its way again. A
        second look at an outer point itself still starts from within.
        """
        position = self.position[lanes]
        advance = position - self.bracket.outer[lanes]
        outer = self.outer_points.parameters[lanes]
        starts = self._moved_along(lanes, outer, self.sign[lanes, None] * tangent, advance)
        is_nearer = (advance < 0) & (-advance < position - self.bracket.inner[lanes])
        self.next_start[lanes[is_nearer]] = starts[is_nearer]
        self.starts_from_outside[lanes[is_nearer]] = True

    def _update_tangent(
        self, lanes: Array, trials: ProfilePoints, is_inside: Array, step: Array, tangent: Array | None
    ) -> None:
        """Take the tangent at the trials that are inside: the solver's if it gave one, and otherwise the secant."""
        inside = lanes[is_inside]
        if tangent is not None:
            self.tangent[inside] = self.sign[inside, None] * tangent[is_inside]
            return
        previous = self.inner_points.parameters[inside]
        move = steps_between(self.pairs, previous, trials.parameters[is_inside], self.origin.asinh_scale[inside])
        self.tangent[inside] = move / step[is_inside, None]

    def _meets_threshold(self, height: Array, slope: Array, previous_slope: Array) -> Array:
        """Mark the trials from which a last secant step finds the endpoint well enough.

        The secant errs by the distance that it has to go, times the relative change in its slope.
        """
        tolerance = self.settings.height_tolerance
        gap = np.abs(height - 1)
        secant_error = gap * np.abs(slope / previous_slope - 1)
        is_straight = (gap < self.settings.straight_height_tolerance) & (secant_error < SECANT_ERROR_SHARE * tolerance)
        meets_threshold: Array = (gap < tolerance) | is_straight
        return meets_threshold

    def _interpolate_crossing(
        self, lanes: Array, height: Array, slope: Array, is_on_threshold: Array, converged: Array
    ) -> Array:
        """Return the value that is the endpoint, should these lanes end at their present trials."""
        position = self.position[lanes]
        correction = (1 - height) / slope
        is_correctable = is_on_threshold & (np.abs(correction) < MAX_FINAL_CORRECTION * position)
        crossing = np.where(is_correctable, position + correction, position)

        asymptotic = self.asymptotic_position[lanes]
        is_false = is_on_threshold & ~converged & (crossing < self.settings.suspect_share * asymptotic)
        crossing = np.where(is_false, asymptotic, crossing)

        is_past_bound = crossing > np.maximum(position, self.room[lanes])
        return np.where(is_past_bound, self.quantity.bound[lanes], self._value_at(lanes, crossing))
