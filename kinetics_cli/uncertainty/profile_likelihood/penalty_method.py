"""The profile likelihood of a quantity that is derived from several parameters, by the penalty method.

A stiff penalty draws the quantity outward while all the parameters are refitted. It can ask for a value that the
formula cannot give. So an endpoint is always what the quantity really was at a point inside the threshold, and where
the formula is irregular, `extremes.py` goes first. Where it is regular, the profiler's boundary solver does, and the
penalty is needed only in the lanes that it gives up.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.coordinates import value_per_coordinate
from kinetics_cli.core.derived_quantity import DerivedQuantity, TippingPoint
from kinetics_cli.core.lanes import Array, first_of_each
from kinetics_cli.core.projection import sum_of_squares
from kinetics_cli.core.solver import ProfileTarget
from kinetics_cli.uncertainty.profile_likelihood.endpoint_search import EndpointSearch
from kinetics_cli.uncertainty.profile_likelihood.extremes import ExtremeFinder
from kinetics_cli.uncertainty.profile_likelihood.penalty import PenalizedModel, QuadraticPenalty
from kinetics_cli.uncertainty.profile_likelihood.profiler import ProfileEndpoints, Profiler
from kinetics_cli.uncertainty.profile_likelihood.records import ParameterEnds, ProfiledQuantity, ProfileOrigin
from kinetics_cli.uncertainty.profile_likelihood.slices import LobeStarts


class _Frontier(NamedTuple):
    """The farthest that each lane has taken the quantity inside the threshold. It is updated in place."""

    value: Array  # (lanes,): infinite on an open side
    points: Array  # (lanes, P): the parameters that give it


class _PenaltyPass(NamedTuple):
    """The outcome of one search under one penalty."""

    endpoints: ProfileEndpoints
    points: Array  # (lanes, P): at which the quantity has those values
    may_go_farther: Array  # (lanes,): under a penalty that is made anew for those points


class DerivedQuantityProfiler:
    """Finds the profile-likelihood interval of one derived quantity in some runs, with the profiler's settings.

    `entry` indexes all the parameters, followed by the derived quantities. The intervals of the parameters themselves,
    (runs, N, 2), must be known. A `substitute`, which is another function of the same parameters, may take the
    quantity's place.
    """

    def __init__(
        self,
        profiler: Profiler,
        runs: Array,
        entry: int,
        parameter_intervals: Array,
        substitute: DerivedQuantity | None = None,
    ) -> None:
        quantity = substitute or profiler.problem.derived[entry - len(profiler.problem.all_parameters)]
        self.profiler = profiler
        self.settings = profiler.settings
        self.entry = entry
        self.parameter_intervals = parameter_intervals
        self.released = [use for use in quantity.uses if use >= profiler.nonlinear_count]
        self.lanes = profiler.make_lanes(runs, np.full(len(runs), entry), self.released)
        self.quantity = quantity.for_runs(self.lanes.run)
        self.slots = [self.lanes.sources.index(use) for use in quantity.uses]  # among the lanes' parameters

        lane_count = len(self.lanes.run)
        self.every_lane = np.arange(lane_count)
        self.optimum = profiler.asymptotics.values[self.lanes.run][:, self.lanes.sources]
        self.least_squares = profiler.asymptotics.sum_of_squares[self.lanes.run]
        self.is_irregular = np.zeros(lane_count, bool)  # it has a kink, a turn or a pole in the confidence region
        self._profile_ends_by_run: dict[int, ParameterEnds] = {}
        self._extreme_finders: dict[tuple[int, float], ExtremeFinder] = {}  # by run and threshold

    def find_endpoints(self, tipping_points: Mapping[int, Sequence[TippingPoint]]) -> ProfileEndpoints:
        """Return both endpoints in each run. `tipping_points` has, by run, the places where the quantity may jump."""
        frontier, is_final = self._sample_irregular_lanes()

        # Where the quantity may jump, a search from the optimum would spend its time against the cliff.
        has_jumped = np.zeros(len(is_final), bool)
        for run, own_points in tipping_points.items():
            if own_points:
                has_jumped[self._jump_ahead(frontier, run, own_points)] = True

        is_open = np.isinf(frontier.value)
        frontier.points[is_open] = self.optimum[is_open]
        endpoints = self._push_outward(frontier, ~is_final & ~is_open)

        # A kink in the model can give the region a lobe that the search from the optimum has not entered.
        is_in_lobe = np.zeros(len(is_final), bool)
        for run in tipping_points:
            is_in_lobe[self._jump_ahead(frontier, run, ())] = True
        if is_in_lobe.any():
            self._push_outward(frontier, is_in_lobe & np.isfinite(frontier.value))
        if self.lanes.problem.model.is_nonsmooth:
            self._enter_lobes(frontier)

        endpoints.unproved[has_jumped] = False
        is_unknown = np.isnan(endpoints.endpoint) & ~has_jumped
        stops_short = self._share_of_rise(frontier.points, self.every_lane) < self.settings.formula_limit_rise
        is_set_by_formula = np.isfinite(frontier.value) & stops_short
        return endpoints._replace(
            endpoint=np.where(is_unknown, np.nan, frontier.value), is_set_by_formula=is_set_by_formula | has_jumped
        )

    def _quantity_at(self, points: Array, lanes: Array) -> Array:
        value, _ = self.quantity.evaluate(points[:, self.slots], lanes)
        return value

    def _quantity_and_gradient(self, points: Array, lanes: Array) -> tuple[Array, Array]:
        """Return the quantity at these points, with its gradient (lanes, P) by all the parameters."""
        value, own_gradient = self.quantity.evaluate(points[:, self.slots], lanes)
        gradient = np.zeros(points.shape)
        gradient[:, self.slots] = own_gradient
        return value, gradient

    def _extreme_finder(self, lane: int) -> ExtremeFinder:
        """Return the one of this lane. The two sides of a run share one, if they have the same threshold."""
        threshold = self.least_squares[lane] + self.lanes.radius[lane] ** 2
        key = (int(self.lanes.run[lane]), float(threshold))
        if key not in self._extreme_finders:
            full_problem = self.lanes.problem.at_accuracy(self.profiler.accuracy)
            self._extreme_finders[key] = ExtremeFinder(
                full_problem, lane, self.quantity, self.slots, self.optimum[lane], threshold, self.settings
            )
        return self._extreme_finders[key]

    def _share_of_rise(self, points: Array, lanes: Array) -> Array:
        """Return how far the full model's sum of squares has risen at each lane's point; 1 is the threshold."""
        full_problem = self.lanes.problem.at_accuracy(self.profiler.accuracy)
        squares = sum_of_squares(full_problem, points, lanes)
        share: Array = (squares - self.least_squares[lanes]) / self.lanes.radius[lanes] ** 2
        return share

    def _sample_irregular_lanes(self) -> tuple[_Frontier, Array]:
        """Find which lanes are irregular, and seek their extremes by sampling. The others stay at the optimum.

        This returns how far each lane has come, and a mask of the lanes that need go no farther.
        """
        lanes = self.lanes
        points = self.optimum.copy()
        frontier = _Frontier(self._quantity_at(points, self.every_lane).copy(), points)
        is_final = np.zeros(len(points), bool)
        for lane, run in enumerate(lanes.run.tolist()):
            finder = self._extreme_finder(lane)
            self.is_irregular[lane] = not finder.is_regular(self.parameter_intervals[run, list(self.quantity.uses)])
            if self.is_irregular[lane]:
                extreme = finder.find_extreme(self._profile_ends(run), lanes.sign[lane], self.profiler.solver)
                frontier.value[lane] = extreme.value
                frontier.points[lane] = extreme.point
                is_final[lane] = extreme.converged
        return frontier, is_final

    def _push_outward(self, frontier: _Frontier, active: Array) -> ProfileEndpoints:
        """Advance the frontier of the `active` lanes (a mask) by passes of the penalty method.

        This returns the result of the first pass, which is confirmed only where those that gained on it are too.
        """
        first = None
        for _ in range(self.settings.max_penalty_passes):
            endpoints, points, may_go_farther = self._make_pass(frontier.points, active)
            if first is None:
                first = endpoints
            gain = np.where(active, self.lanes.sign * (endpoints.endpoint - frontier.value), 0.0)
            is_worth_another = gain > self.settings.min_pass_gain * np.abs(frontier.value)
            active = active & may_go_farther & np.isfinite(endpoints.endpoint) & is_worth_another
            has_gained = gain > 0
            frontier.value[has_gained] = endpoints.endpoint[has_gained]
            frontier.points[has_gained] = points[has_gained]
            first.confirmed[has_gained] &= endpoints.confirmed[has_gained]
            has_vanished = active & self._has_vanished(frontier.value)
            frontier.value[has_vanished] = 0.0
            active &= ~has_vanished
            if not active.any():
                break
        assert first is not None
        return first

    def _has_vanished(self, value: Array) -> Array:
        """Mark the lanes in which a quantity that is read off a curve is nearing zero, and is as good as there."""
        estimate = self._quantity_at(self.optimum, self.every_lane)
        is_negligible = np.abs(value) < self.settings.vanished_share * np.abs(estimate)
        has_vanished: Array = is_negligible & (self.lanes.sign * value <= 0) & self.quantity.expensive
        return has_vanished

    def _make_pass(self, starts: Array, active: Array) -> _PenaltyPass:
        """Search for the endpoints of the `active` lanes from `starts` (lanes, P), under a penalty made for those."""
        value, gradient = self._quantity_and_gradient(starts, self.every_lane)
        origin = self.profiler.origin(self.lanes, gradient)._replace(parameters=starts)
        direct = self.profiler.solve_directly(
            self.lanes, origin, active & ~self.is_irregular, self._quantity_and_gradient
        )
        needs_penalty = active.copy()
        needs_penalty[direct.lanes] = False
        penalty = self._make_penalty(value, origin, needs_penalty)
        asinh_scale = penalty.model.asinh_scale
        quantity = ProfiledQuantity(
            estimate=value,
            asinh_scale=asinh_scale,
            scale=asinh_scale,
            bound=self.lanes.sign * np.inf,
            max_position=np.full(len(starts), self.settings.max_position),
        )
        search = EndpointSearch(self.lanes.problem, quantity, origin, penalty.refit, self.settings, penalty.attained)
        search.endpoint[~active] = value[~active]
        has_moved = needs_penalty & (starts != self.optimum).any(axis=1)
        if has_moved.any():
            height = np.sqrt(np.fmax(self._share_of_rise(starts, self.every_lane), 0.0))
            search.begin_at_height(np.where(has_moved, height, 0.0))
        search.adopt(*direct)
        search.find_endpoints()
        endpoints = self.profiler.confirm(self.lanes, search, penalty.penalized_problem)
        return self._replace_targets_by_attained(endpoints, search)

    def _make_penalty(self, value: Array, origin: ProfileOrigin, is_needed: Array) -> QuadraticPenalty:
        """Make a penalty that is stiff beside the data's own hold on the quantity, which starts at `value`."""
        settings = self.settings
        half_width = np.abs(origin.half_width)
        scale_at_zero = np.where(np.isfinite(half_width), half_width, 1.0)
        asinh_scale = np.where(value != 0, np.abs(value), scale_at_zero)
        for lane in np.flatnonzero(is_needed).tolist():  # a quantity that spans decades is moved by its logarithm
            asinh_scale[lane] = min(asinh_scale[lane], self._extreme_finder(lane).logarithmic_scale)
        first_step = np.fmin(half_width / value_per_coordinate(value, asinh_scale), settings.first_step)
        problem = self.lanes.problem
        return QuadraticPenalty(
            problem=problem,
            model=PenalizedModel(problem.model, self.quantity, self.slots, value, asinh_scale),
            solver=self.profiler.solver,
            weight=settings.penalty_weight * origin.radius / first_step,
            max_residual=settings.max_penalty_residual * origin.radius,
        )

    def _replace_targets_by_attained(self, endpoints: ProfileEndpoints, search: EndpointSearch) -> _PenaltyPass:
        """Turn the endpoints of a search, which are targets of the penalty, into values that the quantity has had."""
        settings = self.settings
        final = search.final_points()
        attained = self._quantity_at(final.parameters, self.every_lane)

        # The search's last short step is by interpolation, which is sound only where the quantity is smooth.
        last_step = endpoints.endpoint - final.value
        is_short = np.abs(last_step) < settings.near_zero_share * np.abs(attained)
        is_smooth = ~search.is_unattainable & ~self.is_irregular & (not self.quantity.is_nonsmooth)
        interpolated = np.where(is_short & is_smooth, attained + last_step, attained)
        endpoint = np.where(np.isfinite(endpoints.endpoint), interpolated, endpoints.endpoint)

        # Refits that fail against the edge of a formula's range do not show that it has none.
        estimate = self._quantity_at(self.optimum, self.every_lane)
        is_far_out = self.lanes.sign * attained > settings.open_factor * np.abs(estimate)
        is_falsely_open = np.isinf(endpoints.endpoint) & self.is_irregular & ~is_far_out
        endpoint = np.where(is_falsely_open, attained, endpoint)

        is_too_coarse = np.abs(attained) < settings.near_zero_share * search.quantity.asinh_scale
        may_go_farther = search.is_unattainable | is_too_coarse
        return _PenaltyPass(endpoints._replace(endpoint=endpoint), final.parameters, may_go_farther)

    def _jump_ahead(self, frontier: _Frontier, run: int, tipping_points: Sequence[TippingPoint]) -> list[int]:
        """Move a run's frontier to any point that a search from the optimum may never reach, if that is farther out.

        Those are the far sides of the tipping points and, for a model with kinks, the ends of the parameters' own
        profiles. This returns the lanes that have moved.
        """
        lanes = np.flatnonzero((self.lanes.run == run) & ~self.is_irregular & np.isfinite(frontier.value))
        if not len(lanes):
            return []
        found = [self._far_side_of(point, run) for point in tipping_points]
        if self.lanes.problem.model.is_nonsmooth:
            found.append(self._profile_ends(run).points)
        if not found:
            return []

        points = np.vstack(found)
        values = self._quantity_at(points, np.full(len(points), lanes[0]))
        moved = []
        for lane in lanes.tolist():
            gains = np.nan_to_num(self.lanes.sign[lane] * (values - frontier.value[lane]), nan=-np.inf)
            best = gains.argmax()
            if gains[best] > 0:
                frontier.value[lane] = values[best]
                frontier.points[lane] = points[best]
                moved.append(lane)
        return moved

    def _enter_lobes(self, frontier: _Frontier) -> None:
        """Carry on with each lane from any slice of the region in which the quantity can go beyond its frontier."""
        slices = self.profiler.slices(self.lanes.run)
        lanes = self.lanes
        goal = ProfileTarget(self.least_squares + lanes.radius**2, lanes.radius**2, np.zeros(len(lanes.run)))
        has_moved = np.ones(len(lanes.run), bool)
        for _ in range(self.settings.max_lobes):
            wanted = has_moved & np.isfinite(frontier.value)
            starts = slices.starts(lanes.problem, lanes.sources, lanes.run, wanted, goal, frontier.points)
            if not len(starts.lanes):
                return
            points = self._draw_past_frontier(frontier, starts)
            has_moved = self._advance(frontier, np.tile(starts.lanes, 2), np.vstack([starts.points, points]))
            if not has_moved.any():
                return
            self._push_outward(frontier, has_moved & np.isfinite(frontier.value))

    def _draw_past_frontier(self, frontier: _Frontier, starts: LobeStarts) -> Array:
        """Refit from these starts, with the quantity drawn just past the frontier."""
        lanes = starts.lanes
        estimate, gradient = self._quantity_and_gradient(self.optimum, self.every_lane)
        origin = self.profiler.origin(self.lanes, gradient)
        penalty = self._make_penalty(estimate, origin, np.isin(self.every_lane, lanes))
        targets = frontier.value + self.settings.refuting_margin * (frontier.value - estimate)
        penalized = penalty.penalized_problem(lanes, targets[lanes])
        return self.profiler.slice_solver(penalized, starts.points, lanes, starts.held).parameters

    def _advance(self, frontier: _Frontier, lanes: Array, points: Array) -> Array:
        """Move each lane's frontier to the farthest of its `points` that is inside the threshold and clearly beyond it.

        This returns a mask of the lanes that have moved.
        """
        values = self._quantity_at(points, lanes)
        gain = self.lanes.sign[lanes] * (values - frontier.value[lanes])
        way_come = np.abs(frontier.value - self._quantity_at(self.optimum, self.every_lane))[lanes]
        is_inside = self._share_of_rise(points, lanes) < 1
        usable = np.flatnonzero(is_inside & (gain > self.settings.refuting_margin / 2 * way_come))
        best_first = usable[np.argsort(-gain[usable], kind="stable")]
        moved, best = first_of_each(lanes, best_first)
        frontier.value[moved] = values[best]
        frontier.points[moved] = points[best]
        return np.isin(self.every_lane, moved)

    def _far_side_of(self, tipping_point: TippingPoint, run: int) -> Array:
        """Return the point (1, P) inside the threshold at which a tipping point's function goes farthest toward zero.

        It may pass through zero on the way.
        """
        function = DerivedQuantity("", self.quantity.uses, tipping_point.evaluate)
        other = DerivedQuantityProfiler(self.profiler, np.array([run]), self.entry, self.parameter_intervals, function)
        points = other.optimum.copy()
        frontier = _Frontier(other._quantity_at(points, other.every_lane), points)
        is_toward_zero = other.lanes.sign * tipping_point.value <= 0
        other._push_outward(frontier, is_toward_zero)
        farthest: Array = frontier.points[is_toward_zero]
        return farthest

    def _profile_ends(self, run: int) -> ParameterEnds:
        """Return the points at which the profiles of the quantity's parameters end. They are found once for a run."""
        if run not in self._profile_ends_by_run:
            profiled = set(self.quantity.uses)
            if self.lanes.problem.model.is_nonsmooth:  # the region may have a lobe that only another profile enters
                profiled.update(range(self.profiler.nonlinear_count))
            profiler = self.profiler.within(run, float(self.lanes.radius[self.lanes.run == run].min()))
            ends = profiler.parameter_ends(run, sorted(profiled))
            self._profile_ends_by_run[run] = ends._replace(points=ends.points[:, self.lanes.sources])
        return self._profile_ends_by_run[run]
