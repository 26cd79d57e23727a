"""Confidence intervals of a mixed fit: Wald's where the likelihood bears them out, or else profiles."""

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kinetics_cli.core.deadline import OutOfTimeError, overtime
from kinetics_cli.core.errors import listed
from kinetics_cli.core.estimates import Estimates
from kinetics_cli.core.lanes import ONLY_RUN, Array, spans
from kinetics_cli.core.options import Options
from kinetics_cli.core.problem import Problem
from kinetics_cli.core.results import OK, Message
from kinetics_cli.fitting.confidence_intervals import IntervalFinder
from kinetics_cli.fitting.fit_result import FitResult
from kinetics_cli.fitting.mixed.marginal import MarginalLikelihood
from kinetics_cli.fitting.mixed.posing import lanes_at_once, marginal_problem
from kinetics_cli.fitting.mixed.quadrature import Rule
from kinetics_cli.fitting.mixed.wald import WaldIntervals
from kinetics_cli.fitting.residual_scale import IntervalWidening
from kinetics_cli.uncertainty.covariance import asymptotic_covariance
from kinetics_cli.uncertainty.linearity import LINEARITY_TOLERANCE

if TYPE_CHECKING:
    from kinetics_cli.uncertainty.profile_likelihood.profiler import ProfileEndpoints

FEW_DEGREES = 3.0  # of freedom: below them, Student's t grows too fast for an approximate count to be trusted
BALANCED_SHARE = 0.75  # of the degrees of freedom that like experiments would give
PROFILE_ACCURACY = 1e-7  # of an integration: its error is far below any noise that leaves a profile to be wanted


class Profiled(NamedTuple):
    """Some profiles, in the terms of the marginal problem."""

    result: FitResult
    profiles: "ProfileEndpoints"
    likelihood: MarginalLikelihood  # its anchor is the best point that they have met


class MixedIntervals:
    """The estimates of all the entries. They have Wald intervals until `improve` has been called."""

    _coarse: MarginalLikelihood  # by which the intervals are tested and profiled

    def __init__(self, likelihood: MarginalLikelihood, wald: WaldIntervals) -> None:
        self.likelihood = likelihood
        self.entries = entries = wald.entries
        self.corrections = wald.corrections
        self.wald = wald
        self.estimates = self.wald.estimates
        self.messages: list[Message] = []

        # The same in the terms of the marginal problem, where the entries that use no effect have a place.
        derived = dict(entries.of_population())
        self.problem = marginal_problem(likelihood.detached(), list(derived.values()))
        self.asymptotics = asymptotic_covariance(self.problem, likelihood.anchor.parameters[None], ONLY_RUN)
        own = np.flatnonzero(~entries.is_conditional[: entries.first_derived])
        self.own = np.array([*own, *derived], int)
        self.place = np.array([*entries.row[own], *(len(self.problem.parameters) + np.arange(len(derived)))], int)

    def _probes(self, chosen: Array) -> tuple[Array, Array]:
        """Return the population parameters (entries, 2, P) at which the linear theory puts the ends of these entries.

        The variances are held, unless the entry is one of them. The second result is how far each entry should move.
        """
        entries = self.entries
        population = self.likelihood.population
        optimum = self.likelihood.anchor.parameters
        errors = np.sqrt(self.wald.uncorrected.variances[chosen])[:, None]
        of_population = self.corrections.at_maximum.shared[: len(optimum)]
        directions = self.wald.uncorrected.shared[chosen] @ of_population.T / errors  # for one standard error
        distances = np.sqrt(self.wald.rises[chosen]) * [-1.0, 1.0]
        for row in np.flatnonzero(np.isin(chosen, entries.deviations)).tolist():
            entry = chosen[row]
            ends = np.array([self.estimates.low[0, entry], self.estimates.high[0, entry]])
            distances[row] = (ends**2 - entries.values[entry] ** 2) / directions[row, entries.row[entry]]
        steps = distances[:, :, None] * directions[:, None]
        probes = optimum + steps
        logarithmic = population.medians[population.is_log]
        probes[..., logarithmic] = optimum[logarithmic] * np.exp(steps[..., logarithmic] / optimum[logarithmic])
        return probes.clip(self.problem.low, self.problem.high), errors * distances

    def _follows_wald(self, chosen: Array) -> Array:
        """Return which of these entries pass Barnes's test of linearity at both ends, with no bound in their way."""
        entries = self.entries
        problem = self.problem
        probes, moves = self._probes(chosen)
        place_of = dict(zip(self.own.tolist(), self.place.tolist(), strict=True))
        follows = np.zeros(len(chosen), bool)
        for row, entry in enumerate(chosen.tolist()):
            place = place_of[entry]
            if entry < entries.first_derived:
                ends = probes[row, :, place]
                follows[row] = problem.low[place] < ends.min() and ends.max() < problem.high[place]
                continue
            quantity = problem.derived[place - len(problem.parameters)]
            found, _ = quantity.evaluate(probes[row][:, list(quantity.uses)], np.zeros(2, int))
            is_linear = np.abs((found - entries.values[entry]) / moves[row] - 1) < LINEARITY_TOLERANCE
            follows[row] = is_linear.all() and not quantity.is_nonsmooth
        # Where one experiment tells far more than the others, that holds only while the variances stay small.
        experiments = entries.population.has_copy.sum(axis=0).min()
        is_lopsided = self.wald.degrees[chosen] < min(FEW_DEGREES, BALANCED_SHARE * (experiments - 1))
        follows &= ~is_lopsided | np.isin(chosen, entries.deviations)
        if follows.any():
            rises = self._rises_at(np.concatenate(probes[follows])).reshape(-1, 2)
            ratios = np.sqrt(np.maximum(rises, 0.0) / self.wald.rises[chosen[follows]])
            follows[follows] = (np.abs(ratios - 1) < LINEARITY_TOLERANCE).all(axis=1)
        return follows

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
        radius = float(np.sqrt(self.wald.rises[self.own[is_needed]].min()))
        widening = IntervalWidening.none(marginal)
        widening.factor[0, self.place] = np.sqrt(self.wald.rises[self.own]) / radius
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
        is_open = marginal.high[0, places[is_deviation]] >= self.problem.high[places[is_deviation]]
        self.estimates.high[0, entries[is_deviation][is_open]] = np.inf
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
