"""Profile-likelihood confidence intervals (Venzon and Moolgavkar, 1988) about one solution.

Every side of every parameter of every run is a lane. A cheaper model may find the way, but the full one confirms it.
Each endpoint is first sought directly, by `optimize/boundary_newton.py`, and else by following the profile to it.
"""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import partial
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.coordinates import LARGEST_VALUE, asinh_scales, distance
from kinetics_cli.core.lanes import Array, dot, of_runs
from kinetics_cli.core.linear_fit import join_blocks, objective_of
from kinetics_cli.core.problem import Problem
from kinetics_cli.core.projection import project_in_chunks, with_linear_parameters
from kinetics_cli.core.release import release_linear_parameters
from kinetics_cli.core.solver import BoundaryGoal, BoundarySolver, LocalOptimizer
from kinetics_cli.uncertainty.covariance import AsymptoticCovariance
from kinetics_cli.uncertainty.profile_likelihood.endpoint_search import EndpointSearch
from kinetics_cli.uncertainty.profile_likelihood.parameters import ParameterEndpointSearch
from kinetics_cli.uncertainty.profile_likelihood.records import (
    DirectEndpoints,
    ParameterEnds,
    ProfiledQuantity,
    ProfileOrigin,
    ProfilePoints,
)
from kinetics_cli.uncertainty.profile_likelihood.settings import DEFAULT_PROFILE_SETTINGS, ProfileSettings
from kinetics_cli.uncertainty.profile_likelihood.slices import Slices, find_slices

CLEARLY_OUTSIDE_MARGIN = 10  # tolerances of confirmation: two models that are both so far outside need agree no better
MAX_RUNAWAY_RISE = 2  # times the rise: a point that is higher shows a crossing, even if a parameter has run off

# Takes points (n, P) and their lanes (n,), and returns a quantity there (n,) with its gradient (n, P).
LaneFunction = Callable[[Array, Array], tuple[Array, Array]]


class ProfileEndpoints(NamedTuple):
    """The endpoints of profile-likelihood intervals, one for each lane. The two sides of a quantity lie together."""

    run: Array
    entry: Array  # an index into all the parameters, followed by the derived quantities
    is_upper: Array  # true for the upper endpoint
    endpoint: Array  # the endpoint; on an open side it is the bound, which may be infinite
    is_optimum_at_infinity: Array  # the side is open, and fits as well as the estimate all the way
    lowest_sum_of_squares: Array  # the least sum of squares met on the way
    lowest_parameters: Array  # (lanes, P): the parameters there
    path: Array  # (lanes, iterations, 2): values and heights, NaN where unused; the endpoint is at height 1
    confirmed: Array  # the full model bears it out
    unproved: Array  # the endpoint rests on a refit that did not converge
    is_set_by_formula: Array  # the endpoint is the most that a derived quantity's formula can give

    @classmethod
    def concatenate(cls, parts: Sequence["ProfileEndpoints"]) -> "ProfileEndpoints":
        """Put the lanes of several results one after another."""
        fields = [np.concatenate(arrays) for arrays in zip(*parts, strict=True)]
        return cls(*fields)


class ProfileLanes(NamedTuple):
    """Both sides of some quantities. All the arrays are (lanes,)."""

    problem: Problem  # with one run for each lane
    run: Array  # in the original problem
    entry: Array  # an index into all the parameters, followed by the derived quantities
    sign: Array  # -1 for a lower side, and 1 for an upper one
    radius: Array
    sources: list[int]  # where each nonlinear parameter of `problem` stands among all those of the original


class _FinishedProfiles(NamedTuple):
    """Profiles of parameters, which are kept because the derived quantities may need them."""

    lanes: ProfileLanes
    endpoints: ProfileEndpoints
    parameters: Array  # (lanes, P): at which they end


class Profiler:
    """Finds the profile-likelihood intervals about one solution.

    The problem may have a cheaper stand-in for the model, and `accuracy` is that of the full one. The asymptotic
    covariance at the solution guides the first steps. The radius, which is (runs, N + derived, 2), is the square root
    of the rise in the sum of squares at each endpoint. `solver` makes the refits. A `boundary_solver` goes first, and
    only the lanes in which it fails are followed step by step. The profiles of a run are given up, with NaN for their
    endpoints, once they meet a sum of squares under `restart_below` (runs,). A `slice_solver` may make the many
    rough refits in the slices of a model with a kink.
    """

    def __init__(
        self,
        problem: Problem,
        accuracy: float,
        asymptotics: AsymptoticCovariance,
        radius: Array,
        solver: LocalOptimizer,
        settings: ProfileSettings = DEFAULT_PROFILE_SETTINGS,
        boundary_solver: BoundarySolver | None = None,
        restart_below: Array | float = np.nan,
        slice_solver: LocalOptimizer | None = None,
    ) -> None:
        self.problem = problem
        self.accuracy = accuracy
        self.asymptotics = asymptotics
        self.radius = radius
        self.solver = solver
        self.slice_solver = slice_solver or solver
        self.settings = settings
        self.boundary_solver = boundary_solver
        self.restart_below = np.broadcast_to(restart_below, problem.runs)
        self.nonlinear_count = len(problem.parameters)
        self._finished: list[_FinishedProfiles] = []
        self._is_sliced = np.zeros(problem.runs, bool)
        self._slices: Slices | None = None

    def parameter_endpoints(self, wanted: Array) -> Iterator[ProfileEndpoints]:
        """Yield both endpoints wherever `wanted` (runs, N) is true.

        The nonlinear parameters come together, and then each linear one by itself.
        """
        count = self.nonlinear_count
        runs, entries = np.nonzero(wanted[:, :count])
        if len(runs):
            yield self._profile_parameters(self.make_lanes(runs, entries, []))
        linear_entries = count + np.flatnonzero(wanted[:, count:].any(axis=0))
        for entry in linear_entries.tolist():
            runs = np.flatnonzero(wanted[:, entry])
            yield self._profile_parameters(self.make_lanes(runs, np.full(len(runs), entry), [entry]))

    def make_lanes(self, runs: Array, entries: Array, released: list[int]) -> ProfileLanes:
        """Make two lanes for each pair of a run and an entry.

        The `released` linear parameters are treated as nonlinear ones, so that a solver can hold them or move them.
        """
        run = np.repeat(runs, 2)
        entry = np.repeat(entries, 2)
        side = np.tile([0, 1], len(runs))
        radius = self.radius[run, entry, side]

        # A coefficient's own size is no scale when it is zero, nor is its half width when that is without bound.
        asymptotics = self.asymptotics
        conditional_factor = asymptotics.column_factor[:, released]
        conditional_error = np.sqrt(dot(conditional_factor, conditional_factor))
        half_width = np.fmin(asymptotics.unit_standard_errors[:, released], conditional_error)[run] * radius[:, None]
        size = np.abs(asymptotics.values[:, released])[run]
        scale = np.fmax(np.fmax(size, half_width), 1e-300)

        problem = release_linear_parameters(self.problem.copies(run), released, scale)
        sources = [*range(self.nonlinear_count), *released]
        return ProfileLanes(problem, run, entry, 2.0 * side - 1, radius, sources)

    def origin(self, lanes: ProfileLanes, gradient: Array) -> ProfileOrigin:
        """Return the optimum of each lane, with the asymptotic profile of a quantity of this `gradient` (lanes, P)."""
        asymptotics = self.asymptotics
        covariance_with_quantity = dot(asymptotics.matrix(lanes.sources)[lanes.run], gradient[:, None])
        standard_error = np.sqrt(dot(covariance_with_quantity, gradient))
        half_width = np.where(standard_error > 0, standard_error * lanes.radius, np.inf)
        return ProfileOrigin(
            parameters=asymptotics.values[lanes.run][:, lanes.sources],
            asinh_scale=asinh_scales(lanes.problem, np.arange(len(lanes.run))),
            sum_of_squares=asymptotics.sum_of_squares[lanes.run],
            radius=lanes.radius,
            half_width=lanes.sign * half_width,
            trace=covariance_with_quantity * (lanes.sign * lanes.radius / standard_error)[:, None],
            run=lanes.run,
            restart_below=self.restart_below[lanes.run],
        )

    def _profile_parameters(self, lanes: ProfileLanes) -> ProfileEndpoints:
        """Return the endpoints for lanes whose entries are parameters."""
        problem = lanes.problem
        held = lanes.entry[:, None] == np.array(lanes.sources)
        held_index = held.argmax(axis=1)
        origin = self.origin(lanes, held.astype(float))
        scale = np.broadcast_to(of_runs(problem.scale, np.arange(len(held))), held.shape)
        quantity = ProfiledQuantity(
            estimate=origin.parameters[held],
            asinh_scale=origin.asinh_scale[held],
            scale=scale[held],
            bound=np.where(lanes.sign > 0, problem.high[held_index], problem.low[held_index]),
            max_position=self._max_positions(lanes, origin, held),
        )
        search = ParameterEndpointSearch(problem, quantity, origin, held, self.solver, self.settings)
        has_begun = search.scout()
        if not problem.model.is_nonsmooth:  # with kinks, the profiles must search the region for its lobes
            wanted = search.is_unfinished & ~has_begun & np.isnan(search.next_start[:, 0])
            search.adopt(*self.solve_directly(lanes, origin, wanted, partial(_held_parameter, held)))
        search.find_endpoints()
        if problem.model.is_nonsmooth:
            search.enter_lobes(self.slices(lanes.run), lanes.sources, self.slice_solver)
        endpoints = self.confirm(lanes, search, lambda _lanes, _values: problem)
        self._finished.append(_FinishedProfiles(lanes, endpoints, search.final_points().parameters))
        return endpoints

    def slices(self, wanted: Array) -> Slices:
        """Return the slices through the confidence regions of the `wanted` runs, and perhaps of others."""
        is_missing = ~self._is_sliced[wanted]
        if self._slices is None or is_missing.any():
            self._is_sliced[wanted] = True
            runs = np.flatnonzero(self._is_sliced)
            radius = np.fmax.reduce(self.radius, axis=(1, 2))
            self._slices = find_slices(self.problem, self.asymptotics, runs, radius, self.slice_solver)
        return self._slices

    def within(self, run: int, radius: float) -> "Profiler":
        """Return a profiler none of whose parameters' profiles go beyond this radius in a run; this one if it will do.

        Each quantity has its own radius, since the allowance for the noise differs among them.
        """
        if self.radius[run, : len(self.problem.all_parameters)].max() <= radius:
            return self
        other = copy(self)
        other.radius = np.minimum(self.radius, radius)
        other._finished = []
        other._is_sliced = self._is_sliced.copy()
        return other

    def parameter_ends(self, run: int, entries: Sequence[int]) -> ParameterEnds:
        """Return the points (sides, N) at which the profiles of these parameters end in one run.

        Only those parameters are profiled that have not been already.
        """
        missing = np.zeros(self.asymptotics.values.shape, bool)
        missing[run, entries] = True
        for _, endpoints, _ in self._finished:
            missing[endpoints.run, endpoints.entry] = False
        list(self.parameter_endpoints(missing))

        points = []
        is_open = []
        for lanes, endpoints, parameters in self._finished:
            chosen = np.flatnonzero((lanes.run == run) & np.isin(lanes.entry, entries))
            if len(chosen):
                values = with_linear_parameters(lanes.problem, parameters[chosen], chosen)
                values = np.delete(values, np.s_[self.nonlinear_count : len(lanes.sources)], axis=1)
                values[:, lanes.sources] = parameters[chosen]
                points.append(values)
                is_open.append(np.isinf(endpoints.endpoint[chosen]))
        return ParameterEnds(np.vstack(points), np.concatenate(is_open))

    def solve_directly(
        self, lanes: ProfileLanes, origin: ProfileOrigin, wanted: Array, quantity: LaneFunction
    ) -> DirectEndpoints:
        """Return those endpoints of the `wanted` lanes (a mask) that the boundary solver finds, if there is one."""
        chosen = np.flatnonzero(wanted & np.isfinite(origin.half_width))
        if not (self.boundary_solver and len(chosen)):
            none = chosen[:0]
            return DirectEndpoints(none, ProfilePoints(np.zeros(0), origin.parameters[none], np.zeros(0)), np.zeros(0))

        def signed_quantity(points: Array, own_lanes: Array) -> tuple[Array, Array]:
            value, gradient = quantity(points, own_lanes)
            return lanes.sign[own_lanes] * value, lanes.sign[own_lanes, None] * gradient

        starts = origin.parameters[chosen]
        rise = origin.radius[chosen] ** 2
        goal = BoundaryGoal(
            quantity=signed_quantity,
            threshold=origin.sum_of_squares[chosen] + rise,
            rise=rise,
            half_width=np.abs(origin.half_width[chosen]),
            shares_start_with=_first_of_equal_rows(
                np.column_stack([lanes.run[chosen], starts, origin.asinh_scale[chosen]])
            ),
        )
        found = self.boundary_solver(lanes.problem, starts, chosen, goal)
        sign = lanes.sign[chosen]
        is_found = np.isfinite(found.extreme)
        points = ProfilePoints(sign * found.value, found.parameters, found.sum_of_squares)
        return DirectEndpoints(chosen[is_found], points.take(is_found), (sign * found.extreme)[is_found])

    def confirm(
        self, lanes: ProfileLanes, search: EndpointSearch, problem_at: Callable[[Array, Array], Problem]
    ) -> ProfileEndpoints:
        """Check the points on which a finished search rests with the full model, and return its endpoints.

        `problem_at` takes some lanes and the values of their quantities, and returns the problem that was refitted.
        """
        tolerance = self.settings.confirmation_tolerance
        bound = search.quantity.bound
        endpoint = search.endpoint.copy()
        confirmed = np.ones(len(lanes.run), bool)
        is_unproved = search.is_unproved.copy()
        usual_sizes = self._usual_sizes(lanes)
        is_at_failure = search.ends_where_model_fails()
        for points, has_point in search.decisive_points():
            checked = np.flatnonzero(has_point)
            if not len(checked):
                continue
            full_problem = problem_at(checked, points.value[checked]).at_accuracy(self.accuracy)
            squares, sizes = _squares_and_sizes(full_problem, points.parameters[checked], checked)
            least = search.origin.sum_of_squares[checked]
            rise = lanes.radius[checked] ** 2
            full_share = (squares - least) / rise
            cheap_share = (points.sum_of_squares[checked] - least) / rise
            are_both_outside = np.minimum(full_share, cheap_share) > 1 + CLEARLY_OUTSIDE_MARGIN * tolerance
            agrees = (np.abs(full_share - cheap_share) <= tolerance) | are_both_outside

            # Where the model is about to fail it has lost its digits. The full one would do no better, and very slowly.
            is_hopeless = ~agrees & is_at_failure[checked] & (cheap_share > 0)
            is_unproved[checked] |= is_hopeless
            confirmed[checked] &= agrees | is_hopeless

            usual = usual_sizes[checked]
            has_run_off = (sizes > self.settings.runaway_factor * usual).any(axis=1, where=usual > 0)
            opened = checked[has_run_off & (full_share < MAX_RUNAWAY_RISE)]
            endpoint[opened] = bound[opened]
            confirmed[opened] = True

        return ProfileEndpoints(
            run=lanes.run,
            entry=lanes.entry,
            is_upper=lanes.sign > 0,
            endpoint=endpoint,
            is_optimum_at_infinity=search.is_optimum_at_infinity,
            lowest_sum_of_squares=search.lowest.sum_of_squares,
            lowest_parameters=search.lowest.parameters[:, : self.nonlinear_count],
            path=search.path,
            confirmed=confirmed,
            unproved=is_unproved & (endpoint != bound),
            is_set_by_formula=np.zeros(len(endpoint), bool),
        )

    def _max_positions(self, lanes: ProfileLanes, origin: ProfileOrigin, held: Array) -> Array:
        """Return how far each lane may go. An Arrhenius energy goes only as far as its factor can follow."""
        max_position = np.full(len(held), self.settings.max_position)
        for pair in lanes.problem.pairs:
            energy = origin.parameters[held]
            log_factor = np.log(np.abs(origin.parameters[:, pair.factor]))
            to_overflow = np.log(LARGEST_VALUE) - lanes.sign * np.sign(pair.reciprocal_rt) * log_factor
            factor_move = np.clip(to_overflow, 0.0, self.settings.max_arrhenius_move)
            last_energy = energy + lanes.sign * factor_move / abs(pair.reciprocal_rt)
            last_position = np.abs(distance(energy, last_energy, origin.asinh_scale[held]))
            max_position = np.where(held[:, pair.energy], last_position, max_position)
        return max_position

    def _usual_sizes(self, lanes: ProfileLanes) -> Array:
        """Return a size for all the parameters of the lanes' problem: the largest of value, half width and scale."""
        count = self.nonlinear_count
        half_width = self.asymptotics.unit_standard_errors * self.radius[:, :1, 0]
        sizes = np.fmax(np.abs(self.asymptotics.values), half_width)[lanes.run]
        sizes[:, :count] = np.fmax(sizes[:, :count], of_runs(self.problem.scale, lanes.run))
        return np.hstack([sizes[:, lanes.sources], sizes[:, count:]])


def _held_parameter(held: Array, points: Array, lanes: Array) -> tuple[Array, Array]:
    """Return the one parameter that is `held` in each of these lanes, with its gradient."""
    return points[held[lanes]], held[lanes].astype(float)


def _first_of_equal_rows(rows: Array) -> Array:
    """Return, for each row, the index of the first that is equal to it."""
    first_index: dict[bytes, int] = {}
    return np.array([first_index.setdefault(row.tobytes(), index) for index, row in enumerate(rows)])


def _squares_and_sizes(problem: Problem, points: Array, runs: Array) -> tuple[Array, Array]:
    """Return the sums of squares at `points` (lanes, P), and the absolute values (lanes, N) of all the parameters."""
    count = points.shape[1]
    squares = np.empty(len(runs))
    sizes = np.zeros((len(runs), len(problem.all_parameters)))
    sizes[:, :count] = np.abs(points)
    for span, fits in project_in_chunks(problem, points, runs, False):
        squares[span] = objective_of(fits)
        sizes[span, count:] = np.abs(join_blocks([fit.coefficients for fit in fits]))
    return squares, sizes
