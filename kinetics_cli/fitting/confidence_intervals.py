"""The 95% confidence intervals: Wald intervals where the model is linear enough, and profile likelihood elsewhere.

An "entry" is one of the N parameters or one of the derived quantities that follow them. The "confidence radius" is the
square root of the rise in the sum of squares at the end of an interval.
"""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from kinetics_cli.core.deadline import OutOfTimeError
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.options import Options
from kinetics_cli.core.problem import Problem
from kinetics_cli.core.results import Message
from kinetics_cli.fitting.fit_result import FitResult
from kinetics_cli.fitting.residual_scale import IntervalWidening
from kinetics_cli.uncertainty.linearity import LINEARITY_TOLERANCE, fails_linearity_test, nearby_tipping_points

if TYPE_CHECKING:
    from kinetics_cli.core.derived_quantity import TippingPoint
    from kinetics_cli.uncertainty.profile_likelihood.profiler import ProfileEndpoints, Profiler

TAIL = 0.05  # the probability that an interval misses the true value
PROFILE_MODEL_ERROR = 1e-3  # of a cheaper model, as a share of the confidence radius
MAX_ACCURACY_AT_RADIUS = 1e-3  # however noisy the data are, the radius counts as no larger a share of them
PROFILE_REFIT_TOLERANCE = 4e-5  # the share of the variance that a refit may leave ungained
PROFILE_TRUSTED_GAIN = 1e-3  # the share of the variance that a refit may gain by a last step that it does not check
MAX_PROFILE_REFIT_STEPS = 100
MAX_EXPENSIVE_PROFILE_REFIT_STEPS = 40
MAX_SLICE_STEPS = 20  # with its kink held a model is smooth, and a refit need only get inside the threshold
PLOTTED_RADII = (0.3, 0.65, 1.4)  # in confidence radii: profiles to these give a figure its further points
PROFILE_BUDGET = 4e6  # profiles of copies, times the work of each: enough for two in each well of a 96-well plate
# An allowance for real noise is itself uncertain by a fifth or more. So the test of linearity leaves out up to this
# factor of it, which lets a Wald endpoint be off by 15%.
MAX_UNTESTED_WIDENING = 3.0
LARGE_RELATIVE_ERROR = 0.5  # a standard error of this share of a parameter's size leaves its interval taking in zero


def _cheaper_problem(problem: Problem, radius: Array) -> Problem:
    """Return the problem with a model whose error is only just small beside the confidence radius."""
    accuracy_at_radius = problem.model.accuracy * float(np.min(radius / problem.rounding_norm))
    accuracy = PROFILE_MODEL_ERROR * min(MAX_ACCURACY_AT_RADIUS, accuracy_at_radius)
    if accuracy > problem.model.accuracy:
        return problem.at_accuracy(accuracy)
    return problem


class IntervalFinder:
    """Replaces the Wald intervals in a result's estimates by profile intervals, where they are needed.

    `radius` (runs,) is the confidence radius. All masks are (runs, entries). If the caller will start the fit again
    from any sum of squares under `restart_below` (runs,), the profiles stop as soon as they meet one.
    """

    def __init__(
        self, result: FitResult, radius: Array, widening: IntervalWidening, restart_below: Array | float = np.nan
    ) -> None:
        self.restart_below = np.broadcast_to(restart_below, len(radius))
        self.result = result
        self.problem = result.problem
        self.estimates = result.estimates
        self.radius = radius
        self.widening = widening
        self.first_derived = len(result.problem.all_parameters)
        shape = result.estimates.value.shape
        self.is_set_by_formula = np.zeros(shape, bool)  # an end is a bound, or an edge or jump of the formula
        self.is_unproved = np.zeros(shape, bool)  # an end rests on a refit that did not converge
        self.tipping_points: dict[tuple[int, int], list[TippingPoint]] = {}  # by run and entry

    def find(self, is_possible: Array, options: Options) -> "ProfileEndpoints | None":
        """Find the intervals of the entries that can have one. Return the profiles that were needed, if any."""
        wald_low = self.estimates.low.copy()
        wald_high = self.estimates.high.copy()
        is_pending = is_possible.copy()
        is_one_run = self.problem.runs == 1
        found = []
        try:
            needs_profile = self._needs_profile(is_possible, options)
            keeps_wald = self._keeps_wald_interval(needs_profile, options)
            text = "the Wald confidence intervals may be well off, since the fit is not linear; use --limits profile"
            self._warn(keeps_wald, "limits_linear", text)
            needs_profile &= ~keeps_wald
            is_pending &= needs_profile
            if needs_profile.any():
                for profiles in self._profile(needs_profile):
                    self._repeat_unconfirmed(profiles)
                    if (profiles.lowest_sum_of_squares < self.restart_below[profiles.run]).any() and is_one_run:
                        return profiles
                    found.append(profiles)
                    self._store(profiles)
                    is_pending[profiles.run, profiles.entry] = False
            if found and options.profile and options.with_figures:
                found = [self._with_points_to_plot(found[0].concatenate(found), needs_profile)]
        except OutOfTimeError:
            if not is_one_run:  # a batch is tried again in parts, since the time limit is for each run
                raise
        self._map_functions_of_one_parameter(is_pending)
        self.is_set_by_formula &= ~self._agrees_with_wald(wald_low, wald_high)
        self._report(is_pending)
        return found[0].concatenate(found) if found else None

    def _is_nonlinear(self) -> Array:
        """Return which entries fail the test of linearity."""
        problem = self.problem
        runs = np.arange(problem.runs)
        for_noise = self.result.interval_factors
        reach = self.widening.factor.max(axis=2) / np.minimum(for_noise, MAX_UNTESTED_WIDENING)
        is_far = for_noise > MAX_UNTESTED_WIDENING
        radius = self.radius * np.where(is_far, 1.0, reach).max(axis=1, initial=1.0)
        is_nonlinear = fails_linearity_test(problem, self.result.asymptotics, runs, radius)
        runs = np.flatnonzero((is_far & ~is_nonlinear).any(axis=1))
        if len(runs):  # these entries alone are tested again, farther out
            radius = self.radius[runs] * reach[runs].max(axis=1)
            fails = fails_linearity_test(problem, self.result.asymptotics.of_runs(runs), runs, radius)
            is_nonlinear[runs] |= is_far[runs] & fails
        is_nonlinear |= self.widening.is_asymmetric
        if problem.model.is_nonsmooth:  # past a kink, the region may have a lobe that the test sees from only one side
            is_nonlinear |= is_nonlinear[:, : len(problem.parameters)].any(axis=1, keepdims=True)
        return is_nonlinear

    def _may_have_lobes(self) -> bool:
        """Say whether the model has a kink that moves. The test of linearity cannot then rule out a lobe."""
        problem = self.problem
        has_moving_kink = problem.model.is_nonsmooth and bool(problem.moves_kink.any())
        return has_moving_kink and not problem.has_many_copies.any()

    def _needs_profile(self, is_possible: Array, options: Options) -> Array:
        """Return which entries need a profile. Spectra get one only if profiles are wanted everywhere."""
        problem = self.problem
        if options.profile:
            needed = np.ones(is_possible.shape, bool)
        else:
            skips_test = options.interval_method != "linear" and self._may_have_lobes()
            needed = np.ones(is_possible.shape, bool) if skips_test else self._is_nonlinear()
            needed[:, : self.first_derived] &= ~problem.spectral
        for entry, quantity in enumerate(problem.derived, self.first_derived):
            needed[:, entry] |= quantity.is_nonsmooth
            if quantity.expensive:
                for run in np.flatnonzero(is_possible[:, entry]).tolist():
                    radius = self.radius[run] * self.widening.factor[run, entry].max()
                    self.tipping_points[run, entry] = nearby_tipping_points(
                        quantity, self.result.asymptotics, run, radius
                    )
                    needed[run, entry] |= bool(self.tipping_points[run, entry])
            if len(quantity.uses) == 1:  # its interval follows from that of its parameter
                needed[:, quantity.uses[0]] |= needed[:, entry] & is_possible[:, entry]
        for entry, quantity in enumerate(problem.derived, self.first_derived):
            if len(quantity.uses) == 1:
                needed[:, entry] |= needed[:, quantity.uses[0]]
        needed &= is_possible
        return needed

    def _keeps_wald_interval(self, needs_profile: Array, options: Options) -> Array:
        """Return which of the entries that need a profile are to go without one."""
        if options.interval_method == "linear":
            return needs_profile.copy()
        if options.interval_method == "profile" or not self.problem.has_many_copies.any():
            return np.zeros(needs_profile.shape, bool)
        return self._is_over_budget(needs_profile, options.effort)

    def _is_over_budget(self, needs_profile: Array, effort: float) -> Array:
        """Of the copies of a parameter that has many, those with the largest relative errors are profiled first."""
        problem = self.problem
        nonlinear = len(problem.parameters)
        size = np.abs(self.estimates.value)
        size[:, :nonlinear] = np.fmax(size[:, :nonlinear], problem.scale)
        has_own_profile = [quantity.local and len(quantity.uses) > 1 for quantity in problem.derived]
        is_candidate = needs_profile & np.append(problem.has_many_copies, np.array(has_own_profile, bool))
        relative_error = np.where(is_candidate, np.nan_to_num(self.estimates.stderr / size), -1.0)
        rank = np.argsort(np.argsort(-relative_error, axis=1, kind="stable"), axis=1)
        is_over: Array = is_candidate & (rank >= effort * PROFILE_BUDGET / problem.work)
        # A parameter with a large error may have run off to infinity, which only its profile can show.
        is_over[:, : self.first_derived] &= relative_error[:, : self.first_derived] < LARGE_RELATIVE_ERROR
        for entry, quantity in enumerate(problem.derived, self.first_derived):
            if len(quantity.uses) == 1:
                is_over[:, entry] = needs_profile[:, entry] & is_over[:, quantity.uses[0]]
        return is_over

    def _profiler(self, careful: bool, radii: float) -> "Profiler":
        from kinetics_cli.optimize.boundary_newton import maximize_on_boundary
        from kinetics_cli.optimize.levenberg_marquardt import levenberg_marquardt
        from kinetics_cli.optimize.nonsmooth import minimize_over_kinks
        from kinetics_cli.uncertainty.profile_likelihood.profiler import Profiler

        problem = self.problem
        trusted_gain = 0.0 if careful else PROFILE_TRUSTED_GAIN
        tolerance = np.sqrt(PROFILE_REFIT_TOLERANCE / problem.points)
        solver = partial(
            minimize_over_kinks,
            tolerance=tolerance,
            extrapolation_tolerance=np.sqrt(trusted_gain / problem.points),
            steps=MAX_EXPENSIVE_PROFILE_REFIT_STEPS if problem.model.expensive else MAX_PROFILE_REFIT_STEPS,
        )
        radius = radii * self.radius[:, None, None] * self.widening.factor
        to_refit = problem if careful else _cheaper_problem(problem, self.radius)
        boundary_solver = None if careful or problem.noise.has_corners else maximize_on_boundary
        asymptotics = self.result.asymptotics
        return Profiler(
            to_refit,
            problem.model.accuracy,
            asymptotics,
            radius,
            solver,
            boundary_solver=boundary_solver,
            restart_below=self.restart_below,
            slice_solver=partial(levenberg_marquardt, tolerance=tolerance, steps=MAX_SLICE_STEPS, stops_at_kinks=True),
        )

    def _profile(self, chosen: Array, careful: bool = False, radii: float = 1.0) -> Iterator["ProfileEndpoints"]:
        """Follow the profiles of the chosen entries out to so many confidence radii; with no short cut if `careful`.

        Those of the parameters come first, so that the caller can store them before the derived quantities need them.
        """
        profiler = self._profiler(careful, radii)
        yield from profiler.parameter_endpoints(chosen[:, : self.first_derived])
        for entry, quantity in enumerate(self.problem.derived, self.first_derived):
            runs = np.flatnonzero(chosen[:, entry])
            if len(quantity.uses) > 1 and len(runs):
                from kinetics_cli.uncertainty.profile_likelihood.penalty_method import DerivedQuantityProfiler

                known_ends = np.stack([self.estimates.low, self.estimates.high], axis=-1)
                tipping_points = {run: self.tipping_points.get((run, entry), []) for run in runs.tolist()}
                yield DerivedQuantityProfiler(profiler, runs, entry, known_ends).find_endpoints(tipping_points)

    def _repeat_unconfirmed(self, profiles: "ProfileEndpoints") -> None:
        """Replace the profiles that the full model did not bear out by careful ones."""
        # A lower point that stopped the other profiles of its run may be among those that are in doubt.
        was_stopped = np.isnan(profiles.endpoint) & np.isin(profiles.run, profiles.run[~profiles.confirmed])
        is_confirmed = (profiles.confirmed & ~was_stopped).reshape(-1, 2).all(axis=1)  # on both sides
        lanes = np.flatnonzero(np.repeat(~is_confirmed, 2))
        if not len(lanes):
            return
        chosen = np.zeros(self.estimates.value.shape, bool)
        chosen[profiles.run[lanes], profiles.entry[lanes]] = True
        (repeated,) = self._profile(chosen, careful=True)
        for field, repeated_field in zip(profiles, repeated, strict=True):
            field[lanes] = repeated_field

    def _store(self, profiles: "ProfileEndpoints") -> None:
        """Write the ends that the profiles have found into the estimates."""

        def places(lanes: Array) -> tuple[Array, Array]:
            return profiles.run[lanes], profiles.entry[lanes]

        is_found = ~np.isnan(profiles.endpoint)
        is_lower = is_found & ~profiles.is_upper
        is_upper = is_found & profiles.is_upper
        self.estimates.low[places(is_lower)] = profiles.endpoint[is_lower]
        self.estimates.high[places(is_upper)] = profiles.endpoint[is_upper]
        self.estimates.profiled[places(is_found)] = True
        self.is_set_by_formula[places(profiles.is_set_by_formula)] = True
        self.is_unproved[places(profiles.unproved)] = self.problem.model.expensive

    def _map_functions_of_one_parameter(self, is_pending: Array) -> None:
        """Give each pending function of one parameter its range over the interval of that parameter."""
        estimates = self.estimates
        for run, index in np.argwhere(is_pending[:, self.first_derived :]):
            from kinetics_cli.uncertainty.profile_likelihood.ranges import COARSE_GRID, FINE_GRID, range_over_interval

            quantity = self.problem.derived[index]
            if len(quantity.uses) > 1 or is_pending[run, quantity.uses[0]]:
                continue
            of_parameter = (run, quantity.uses[0])
            own = (run, self.first_derived + index)
            value = estimates.value[of_parameter]
            low = estimates.low[of_parameter]
            high = estimates.high[of_parameter]
            if np.isnan([value, low, high]).any():
                estimates.low[own] = estimates.high[own] = np.nan
            else:
                sampling = COARSE_GRID if quantity.expensive else FINE_GRID
                ends, is_set_by_formula = range_over_interval(partial(quantity.along, run), value, low, high, sampling)
                estimates.low[own], estimates.high[own] = ends
                self.is_set_by_formula[own] = is_set_by_formula
            estimates.profiled[own] = True
            is_pending[own] = False

    def _with_points_to_plot(self, profiles: "ProfileEndpoints", chosen: Array) -> "ProfileEndpoints":
        paths = [profiles.path]
        for radii in PLOTTED_RADII:
            path = np.concatenate([each.path for each in self._profile(chosen, radii=radii)])
            paths.append(path * [1, radii])
        return profiles._replace(path=np.concatenate(paths, axis=1))

    def _agrees_with_wald(self, wald_low: Array, wald_high: Array) -> Array:
        """Return where both ends have come out as the standard error said that they would."""
        allowed = LINEARITY_TOLERANCE * (wald_high - wald_low) / 2
        is_low_near = np.abs(self.estimates.low - wald_low) <= allowed
        is_high_near = np.abs(self.estimates.high - wald_high) <= allowed
        agrees: Array = is_low_near & is_high_near
        return agrees

    def _warn(self, chosen: Array, code: str, text: str) -> None:
        """Give each run that has chosen entries a message that opens with their names."""
        for run in np.flatnonzero(chosen.any(axis=1)).tolist():
            self.result.messages[run].append(Message(code, f"{self.result.names(chosen[run])}: {text}"))

    def _report(self, is_unfinished: Array) -> None:
        self.estimates.low[is_unfinished] = np.nan
        self.estimates.high[is_unfinished] = np.nan
        for run in np.flatnonzero(is_unfinished.any(axis=1)).tolist():
            names = self.result.names(is_unfinished[run])
            text = f"the time limit came before the confidence intervals of {names} were found"
            self.result.messages[run].append(Message("limits_unfinished", text))
        text = (
            "the other parameters could not be refitted beyond one end of the confidence interval, so it may be wider"
        )
        self._warn(self.is_unproved, "limits_unsure", text)
        text = (
            "a confidence limit is set by a bound, or an edge or jump of the formula, so the standard error is no guide"
        )
        self._warn(self.is_set_by_formula, "limit_of_formula", text)
