"""The profile likelihood of the parameters themselves, each held in turn while the others are refitted.

The profiles of one run help each other, since they often follow one valley: a point inside the threshold lies within
the intervals of all its parameters, whichever was held when it was found.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from kinetics_cli.core.coordinates import distance, with_factors_compensated
from kinetics_cli.core.lanes import Array, first_of_each
from kinetics_cli.core.problem import Problem, Solution
from kinetics_cli.core.solver import LocalOptimizer, ProfileTarget
from kinetics_cli.uncertainty.profile_likelihood.endpoint_search import EndpointSearch
from kinetics_cli.uncertainty.profile_likelihood.records import ProfiledQuantity, ProfileOrigin
from kinetics_cli.uncertainty.profile_likelihood.settings import ProfileSettings
from kinetics_cli.uncertainty.profile_likelihood.slices import LobeStarts, Slices


class ParameterEndpointSearch(EndpointSearch):
    """The search for the endpoints of parameters. `held` (lanes, P) is true for the one parameter of each lane."""

    def __init__(
        self,
        problem: Problem,
        quantity: ProfiledQuantity,
        origin: ProfileOrigin,
        held: Array,
        solver: LocalOptimizer,
        settings: ProfileSettings,
    ) -> None:
        super().__init__(problem, quantity, origin, partial(_refit_others, problem, held, solver), settings)
        self.held = held
        self.problem = problem
        self._correct_tangent_at_bounds(problem)

    def find_endpoints(self) -> None:
        """Find the endpoints, and then open the sides that have ended only because the model overflowed."""
        super().find_endpoints()
        for lane in np.flatnonzero(self.is_failed_trial.any(axis=1)).tolist():
            if self._ends_by_overflow(lane):
                self.endpoint[lane] = self.quantity.bound[lane]

    def enter_lobes(self, slices: Slices, sources: Sequence[int], solver: LocalOptimizer) -> None:
        """Carry on with each finished lane from any slice in which its parameter can go beyond the endpoint.

        `sources` says where the parameters of the lanes stand among the values of a slice.
        """
        every_lane = np.arange(len(self.endpoint))
        goal = self._refit_target(every_lane, self.quantity.estimate)
        has_moved = np.ones(len(every_lane), bool)
        for _ in range(self.settings.max_lobes):
            wanted = has_moved & np.isfinite(self.endpoint) & (self.endpoint != self.quantity.bound)
            starts = slices.starts(self.problem, sources, self.origin.run, wanted, goal, self.final_points().parameters)
            lanes, position, points = self._pass_endpoints(starts, solver)
            if not len(lanes):
                return
            before = self.endpoint.copy()
            self._send_to(lanes, position, points)
            self.find_endpoints()
            has_moved = self.endpoint != before

    def _pass_endpoints(self, lobes: LobeStarts, solver: LocalOptimizer) -> tuple[Array, Array, Array]:
        """Refit from these starts, with each lane's parameter just beyond its endpoint.

        This returns the lanes that have such a point inside the threshold, with its position and its parameters.
        """
        quantity = self.quantity
        lanes, starts, is_kink = lobes
        held = self.held[lanes]
        beyond = np.minimum((1 + self.settings.refuting_margin) * self._endpoint_positions, self.room)[lanes]
        own = self.sign[lanes] * distance(quantity.estimate[lanes], starts[held], quantity.asinh_scale[lanes])
        position = np.clip(own, beyond, self.room[lanes])
        value = self._value_at(lanes, position)

        # A kink that is moved leaves its slice. And one of many copies hardly feels the kinks of the others.
        is_one_of_many = self.problem.has_many_copies[held.argmax(axis=1)]
        tried = np.flatnonzero(np.where(held[is_kink], own >= beyond, ~is_one_of_many))
        if not len(tried):
            return lanes[tried], position[tried], starts[tried]
        lanes = lanes[tried]
        position = position[tried]
        at_values = np.where(held, value[:, None], starts)
        starts = with_factors_compensated(self.pairs, starts, at_values)[tried]
        target = self._refit_target(lanes, value[tried])
        refits = solver(self.problem, starts, lanes, (held | is_kink)[tried], target=target)

        inside = np.flatnonzero(refits.sum_of_squares < target.threshold)
        best_first = inside[np.lexsort((refits.sum_of_squares[inside], -position[inside]))]
        lanes, best = first_of_each(lanes, best_first)
        return lanes, position[best], refits.parameters[best]

    @property
    def _endpoint_positions(self) -> Array:
        position: Array = self.sign * distance(self.quantity.estimate, self.endpoint, self.quantity.asinh_scale)
        return position

    def _send_to(self, lanes: Array, position: Array, points: Array) -> None:
        """Let the next trials of these lanes, finished or not, start from points that are inside the threshold."""
        self.bracket.outer[lanes] = np.inf
        self.endpoint[lanes] = np.nan
        self.is_on_threshold[lanes] = False
        self.is_unproved[lanes] = False
        self.position[lanes] = position
        self.next_start[lanes] = points
        self.starts_from_outside[lanes] = False

    def _correct_tangent_at_bounds(self, problem: Problem) -> None:
        """Ask the solver for the first tangent wherever another parameter is on its bound.

        The asymptotic covariance takes that parameter for a free one, and so misjudges how the others follow.
        """
        start = self.origin.parameters
        is_on_bound = (start <= problem.low) | (start >= problem.high)
        lanes = np.flatnonzero((is_on_bound & ~self.held).any(axis=1) & np.isnan(self.endpoint))
        if not len(lanes):
            return
        estimate = self.quantity.estimate[lanes]
        without_steps = replace(self._refit_target(lanes, estimate), slack=np.full(len(lanes), np.inf))
        tangent = self.refit(lanes, estimate, start[lanes], without_steps).tangent
        if tangent is not None:
            self.tangent[lanes] = self.sign[lanes, None] * tangent

    def _iterate(self, lanes: Array, iteration: int) -> None:
        super()._iterate(lanes, iteration)
        if self.held.shape[1] > 1:
            self._share_inner_points(lanes)

    def _share_inner_points(self, donors: Array) -> None:
        """Send each lane straight to a donor's inner point, if that lies beyond its next trial or its endpoint."""
        bracket = self.bracket
        donor, position = self._farthest_inner_points(donors)
        is_refuted = position > (1 + self.settings.refuting_margin) * np.fmin(self._endpoint_positions, bracket.outer)
        is_overtaken = np.isnan(self.endpoint) & np.isinf(bracket.outer) & (position > self.position)
        lanes = np.flatnonzero((is_refuted | is_overtaken) & (position > bracket.inner))
        self._send_to(lanes, position[lanes], self.inner_points.parameters[donor[lanes]])

    def _farthest_inner_points(self, donors: Array) -> tuple[Array, Array]:
        """Return, for every lane, the donor of its run whose inner point is farthest its way, and that position."""
        quantity = self.quantity
        run = self.origin.run
        every_lane = np.arange(len(run))
        held_index = self.held.argmax(axis=1)
        # The lanes are in the order of their runs, so each lane's donors are one stretch of them.
        first = np.searchsorted(run[donors], run, "left")
        stop = np.searchsorted(run[donors], run, "right")
        threshold = self.origin.sum_of_squares + self.origin.radius**2  # each quantity may have its own
        best_donor = np.zeros(len(run), int)
        best_position = np.zeros(len(run))
        for offset in range(int((stop - first).max())):
            donor = donors[np.minimum(first + offset, len(donors) - 1)]
            is_usable = (first + offset < stop) & (donor != every_lane)
            is_usable &= self.inner_points.sum_of_squares[donor] <= threshold
            value = self.inner_points.parameters[donor, held_index]
            position = self.sign * distance(quantity.estimate, value, quantity.asinh_scale)
            is_farther = is_usable & (position > best_position)
            best_donor[is_farther] = donor[is_farther]
            best_position[is_farther] = position[is_farther]
        return best_donor, np.minimum(best_position, self.room)

    def _ends_by_overflow(self, lane: int) -> bool:
        """Say if a level profile ends only where the model loses its value, as x^n/(c^n + x^n) does for a large n."""
        settings = self.settings
        estimate = self.quantity.estimate[lane]
        asinh_scale = self.quantity.asinh_scale[lane]
        was_tried = np.isfinite(self.path[lane, :, 0])
        values, heights = self.path[lane, was_tried].T
        positions = np.append(0.0, np.abs(distance(estimate, values, asinh_scale)))
        heights = np.append(0.0, heights)

        zone_start = positions[~np.isfinite(heights)].min() - settings.overflow_zone
        ends_in_zone = abs(distance(estimate, self.endpoint[lane], asinh_scale)) > zone_start
        if not ends_in_zone:
            return False
        last_position = positions[positions <= zone_start].max(initial=0.0)
        earlier_positions = positions[positions <= last_position - settings.plateau_length]
        if not len(earlier_positions):
            return False
        last_rise = heights[positions == last_position].min() ** 2
        earlier_rise = heights[positions == earlier_positions.max()].min() ** 2
        return bool(last_rise - earlier_rise < settings.level_change + settings.plateau_rise * (1 - last_rise))


def _refit_others(
    problem: Problem,
    held: Array,
    solver: LocalOptimizer,
    lanes: Array,
    values: Array,
    starts: Array,
    target: ProfileTarget,
) -> Solution:
    """Refit these lanes with their held parameters at `values`.

    This is no method, since a search that held its own bound method would be a cycle, and keep a batch's arrays alive.
    """
    at_values = np.where(held[lanes], values[:, None], starts)
    starts = with_factors_compensated(problem.pairs, starts, at_values)
    solution = solver(problem, starts, lanes, held[lanes], target=target)
    if problem.model.is_nonsmooth:  # the tangent on one side of a kink is no guide to the other
        return solution._replace(tangent=None)
    return solution
