"""Confidence intervals of a mixed fit: Wald's with Student's t where the likelihood bears them out, or else profiles.

A profile ends where it would in a linear model that had the same corrected interval. In the logarithm, such a model's
likelihood has the shape of Student's distribution in a parameter of the mean, and of chi squared in a variance.
"""

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kinetics_cli.core.deadline import OutOfTimeError, overtime
from kinetics_cli.core.errors import listed
from kinetics_cli.core.estimates import Estimates
from kinetics_cli.core.lanes import ONLY_RUN, Array, spans
from kinetics_cli.core.options import Options
from kinetics_cli.core.problem import Problem
from kinetics_cli.core.quantiles import chi_squared_quantile, t_quantile
from kinetics_cli.core.results import OK, Message
from kinetics_cli.fitting.confidence_intervals import TAIL, IntervalFinder
from kinetics_cli.fitting.fit_result import FitResult
from kinetics_cli.fitting.mixed.marginal import MarginalLikelihood
from kinetics_cli.fitting.mixed.posing import lanes_at_once, marginal_problem
from kinetics_cli.fitting.mixed.quadrature import Rule
from kinetics_cli.fitting.mixed.quantities import Entries
from kinetics_cli.fitting.mixed.small_sample import SmallSample
from kinetics_cli.fitting.residual_scale import IntervalWidening
from kinetics_cli.uncertainty.covariance import asymptotic_covariance
from kinetics_cli.uncertainty.linearity import LINEARITY_TOLERANCE

if TYPE_CHECKING:
    from kinetics_cli.uncertainty.profile_likelihood.profiler import ProfileEndpoints

DEGREE_FIGURES = 3  # to which degrees of freedom are rounded, so that thousands of effects need only a few quantiles
MIN_END_SHARE = 0.25  # of its distance without the correction: the least that the bias may leave to one end
PROFILE_ACCURACY = 1e-7  # of an integration: its error is far below any noise that leaves a profile to be wanted


class Profiled(NamedTuple):
    """Some profiles, in the terms of the marginal problem."""

    result: FitResult
    profiles: "ProfileEndpoints"
    likelihood: MarginalLikelihood  # its anchor is the best point that they have met


def t_values(degrees: Array) -> Array:
    """Return Student's quantile for each number of degrees of freedom."""
    return np.array([t_quantile(TAIL, float(f"{each:.{DEGREE_FIGURES}g}")) for each in degrees.tolist()])


class MixedIntervals:
    """The estimates of all the entries. They have Wald intervals until `improve` has been called."""

    _coarse: MarginalLikelihood  # by which the intervals are tested and profiled

    def __init__(self, likelihood: MarginalLikelihood, entries: Entries, corrections: SmallSample) -> None:
        self.likelihood = likelihood
        self.entries = entries
        self.corrections = corrections
        self.uncorrected = entries.factors(corrections.at_maximum)
        self.factors = entries.factors(corrections.corrected, corrections.shrinkage_variance())
        shifted = np.array([entries.factors(each).variances for each in corrections.shifted])
        self.degrees = corrections.degrees_of_freedom(self.uncorrected.variances, shifted)
        # What an effect owes to the errors of the variances is in its standard error already.
        _, between_degrees, _ = corrections.between_experiments()
        self.degrees = np.where(entries.is_conditional, np.fmax(self.degrees, between_degrees.min()), self.degrees)

        t_value = t_values(self.degrees)
        values = entries.values
        stderr = np.sqrt(self.factors.variances)
        inflation = np.nan_to_num(self.factors.variances / self.uncorrected.variances, nan=1.0, posinf=1.0)
        rise = self.degrees * inflation * np.log1p(t_value**2 / self.degrees)
        self.rises = np.column_stack([rise, rise])  # (entries, 2): of the deviance, at the two ends
        half_width = (t_value * stderr)[:, None] * [-1.0, 1.0]
        in_logarithm = values[:, None] * np.exp(half_width / values[:, None])
        ends = np.where(entries.is_log[:, None], in_logarithm, values[:, None] + half_width)
        self._set_deviations(stderr, ends)
        self._set_noise_parameters(ends)
        profiled = np.zeros((1, len(values)), bool)
        low, high = ends.T[:, None].copy()
        self.estimates = Estimates(entries.names, values[None].copy(), stderr[None], low, high, profiled)
        self.messages: list[Message] = []

        # The same in the terms of the marginal problem, where the entries that use no effect have a place.
        derived = dict(entries.of_population())
        self.problem = marginal_problem(likelihood.detached(), list(derived.values()))
        self.asymptotics = asymptotic_covariance(self.problem, likelihood.anchor.parameters[None], ONLY_RUN)
        own = np.flatnonzero(~entries.is_conditional[: entries.first_derived])
        self.own = np.array([*own, *derived], int)
        self.place = np.array([*entries.row[own], *(len(self.problem.parameters) + np.arange(len(derived)))], int)

    def _set_deviations(self, stderr: Array, ends: Array) -> None:
        """An experiment's own estimate of its effect has a variance, of which the sum of squares is chi squared."""
        entries = self.entries
        corrections = self.corrections
        by_effect = zip(entries.deviations, *corrections.between_experiments(), strict=True)
        for effect, (entry, count, degrees, total_variance) in enumerate(by_effect):
            deviation = entries.values[entry]
            variance_error = np.sqrt(corrections.of_components[effect, effect])
            stderr[entry] = variance_error / (2 * deviation) if deviation else np.nan
            if not np.isfinite(count):  # the effect does nothing
                continue
            quantiles = np.array([chi_squared_quantile(tail, degrees) for tail in (TAIL / 2, 1 - TAIL / 2)])
            self.rises[entry] = quantiles - count - count * np.log(quantiles / count)
            ends[entry] = np.sqrt(np.maximum(deviation**2 + total_variance * (count / quantiles - 1), 0.0))

    def _set_noise_parameters(self, ends: Array) -> None:
        """The interval of a parameter of a variance function is moved by the bias of maximum likelihood."""
        entries = self.entries
        corrections = self.corrections
        points = self.likelihood.model.problem.points
        t_value = t_quantile(TAIL, max(points - len(entries.copies) - len(corrections.parameters), len(entries.copies)))
        for number, index in enumerate(corrections.components.tolist()):
            for entry in np.flatnonzero(entries.row[: entries.first_median] == index).tolist():
                error = np.sqrt(self.uncorrected.variances[entry])
                bias = np.nan_to_num(corrections.bias[number] / error, posinf=0.0, neginf=0.0)
                distances = np.maximum(t_value + np.array([-bias, bias]), MIN_END_SHARE * t_value)
                self.rises[entry] = distances**2
                ends[entry] = entries.values[entry] + error * distances * [-1.0, 1.0]

    def _follows_wald(self, chosen: Array) -> Array:
        """Return which of these entries pass Barnes's test of linearity, at both ends.

        The deviance is worked out where the linear theory puts each end, with the variances held unless the entry is
        one of them.
        """
        entries = self.entries
        population = self.likelihood.population
        optimum = self.likelihood.anchor.parameters
        of_population = self.corrections.at_maximum.shared[: len(optimum)]
        errors = np.sqrt(self.uncorrected.variances[chosen])
        directions = self.uncorrected.shared[chosen] @ of_population.T / errors[:, None]  # for one standard error
        distances = np.sqrt(self.rises[chosen]) * [-1.0, 1.0]
        for row in np.flatnonzero(np.isin(chosen, entries.deviations)).tolist():
            entry = chosen[row]
            ends = np.array([self.estimates.low[0, entry], self.estimates.high[0, entry]])
            distances[row] = (ends**2 - entries.values[entry] ** 2) / directions[row, entries.row[entry]]
        steps = (distances[:, :, None] * directions[:, None]).reshape(-1, len(optimum))
        probes = optimum + steps
        logarithmic = population.medians[population.is_log]
        probes[:, logarithmic] = optimum[logarithmic] * np.exp(steps[:, logarithmic] / optimum[logarithmic])
        is_inside = ((probes > self.problem.low) & (probes < self.problem.high) | (steps == 0)).reshape(len(chosen), -1)
        is_on_bound = np.tile((optimum <= self.problem.low) | (optimum >= self.problem.high), 2)
        is_own = np.tile(np.arange(len(optimum)), 2) == entries.row[np.minimum(chosen, entries.first_derived - 1), None]
        follows = (is_inside | (is_on_bound & ~is_own)).all(axis=1)
        probes = probes.clip(self.problem.low, self.problem.high).reshape(len(chosen), 2, -1)

        for row in np.flatnonzero(follows & (chosen >= entries.first_derived)).tolist():
            quantity = self.problem.derived[self.place[self.own == chosen[row]][0] - len(optimum)]
            found, _ = quantity.evaluate(probes[row][:, list(quantity.uses)], np.zeros(2, int))
            ratios = (found - entries.values[chosen[row]]) / (errors[row] * distances[row])
            follows[row] = (np.abs(ratios - 1) < LINEARITY_TOLERANCE).all() and not quantity.is_nonsmooth
        if follows.any():
            rises = self._rises_at(probes[follows].reshape(-1, len(optimum))).reshape(-1, 2)
            ratios = np.sqrt(np.maximum(rises, 0.0) / self.rises[chosen[follows]])
            follows[follows] = (np.abs(ratios - 1) < LINEARITY_TOLERANCE).all(axis=1)
        return np.asarray(follows)

    def _rises_at(self, probes: Array) -> Array:
        coarse = self._coarse.detached()
        baseline = coarse.anchor.deviance
        batches = spans(len(probes), lanes_at_once(coarse))
        return np.concatenate([coarse.evaluate(probes[span], False).deviance - baseline for span in batches])

    def _needs_profile(self, has_errors: Array, options: Options) -> Array:
        """Return which of the `own` entries need one. Spectra, and the copies of many, get one only on request."""
        entries = self.entries
        conditional = self.likelihood.model.problem
        is_wanted = has_errors.copy()
        uses = [len(quantity.uses) for quantity in entries.derived]
        is_wanted[entries.first_derived :] &= np.array(uses, int) > 1  # the others follow from their parameters
        if options.profile:
            return np.asarray(is_wanted[self.own])
        is_wanted[: entries.first_median] &= ~(conditional.spectral | conditional.has_many_copies)
        if conditional.has_many_copies.any():
            is_wanted[entries.first_derived :] &= ~np.array([quantity.local for quantity in entries.derived], bool)
        is_needed: Array = is_wanted[self.own]
        if is_needed.any():
            is_needed[is_needed] = ~self._follows_wald(self.own[is_needed])
        return is_needed

    def improve(self, has_errors: Array, rule: Rule, options: Options) -> Profiled | None:
        """Profile under this rule where that is needed, and return any profiles."""
        try:
            model = self.likelihood.model.at_accuracy(PROFILE_ACCURACY)
            self._coarse = self.likelihood.renewed(rule, model, to_climb=False)
            is_needed = self._needs_profile(has_errors, options)
            if options.interval_method == "linear" and is_needed.any():
                text = "the Wald confidence intervals may be well off, since the fit is not linear"
                names = listed(self.entries.names[entry] for entry in self.own[is_needed])
                self.messages.append(Message("limits_linear", f"{names}: {text}; use --limits profile"))
                is_needed[:] = False
            profiled = self._profile(is_needed, options) if is_needed.any() else None
        except OutOfTimeError:
            profiled = None
            self.estimates.low[0, self.own] = self.estimates.high[0, self.own] = np.nan
            text = "the time limit came before the confidence intervals of the population were found"
            self.messages.append(Message("limits_unfinished", text))
        with overtime():
            self._map_functions_of_one_entry(has_errors)
        return profiled

    def _profile(self, is_needed: Array, options: Options) -> Profiled | None:
        marginal = self._marginal_result(marginal_problem(self._coarse, self.problem.derived))
        chosen = np.zeros(marginal.estimates.value.shape, bool)
        chosen[0, self.place[is_needed]] = True
        radius = float(np.sqrt(self.rises[self.own[is_needed]].min()))
        widening = IntervalWidening.none(marginal)
        widening.factor[0, self.place] = np.sqrt(self.rises[self.own]) / radius
        everywhere = options._replace(interval_method="profile", with_figures=options.with_figures and options.profile)
        profiles = IntervalFinder(marginal, np.array([radius]), widening).find(chosen, everywhere)
        self.messages += marginal.messages[0]
        self._take_over(marginal.estimates, is_needed)
        return None if profiles is None else Profiled(marginal, profiles, self._coarse)

    def _marginal_result(self, problem: Problem) -> FitResult:
        names = [each.name for each in problem.parameters] + [each.name for each in problem.derived]
        values = np.append(self.asymptotics.values, np.zeros(len(problem.derived)))
        estimates = Estimates.bare(names, values[None])
        power = np.where(np.isin(self.own, self.entries.deviations), 2, 1)
        estimates.value[0, self.place] = self.estimates.value[0, self.own] ** power
        estimates.stderr[0, self.place] = self.estimates.stderr[0, self.own]
        estimates.low[0, self.place] = self.estimates.low[0, self.own] ** power
        estimates.high[0, self.place] = self.estimates.high[0, self.own] ** power
        asymptotics = self.asymptotics._replace(sum_of_squares=np.full(1, float(problem.points)))
        return FitResult(problem, asymptotics, estimates, [OK])

    def _take_over(self, marginal: Estimates, is_profiled: Array) -> None:
        entries = self.own[is_profiled]
        places = self.place[is_profiled]
        is_deviation = np.isin(entries, self.entries.deviations)
        for ours, theirs in ((self.estimates.low, marginal.low), (self.estimates.high, marginal.high)):
            ours[0, entries] = np.where(is_deviation, np.sqrt(np.abs(theirs[0, places])), theirs[0, places])
        self.estimates.profiled[0, entries] = marginal.profiled[0, places]

    def _map_functions_of_one_entry(self, has_errors: Array) -> None:
        """Give each such quantity its range over the interval of that entry."""
        estimates = self.estimates
        for entry, quantity in enumerate(self.entries.derived, self.entries.first_derived):
            if len(quantity.uses) != 1 or not has_errors[entry]:
                continue
            from kinetics_cli.uncertainty.profile_likelihood.ranges import COARSE_GRID, FINE_GRID, range_over_interval

            (used,) = quantity.uses
            interval = (estimates.value[0, used], estimates.low[0, used], estimates.high[0, used])
            ends = [np.nan, np.nan]
            if not np.isnan(interval).any():
                sampling = COARSE_GRID if quantity.expensive or quantity.local else FINE_GRID
                ends, _ = range_over_interval(partial(quantity.along, 0), *interval, sampling)
            estimates.low[0, entry], estimates.high[0, entry] = ends
            estimates.profiled[0, entry] = estimates.profiled[0, used]
