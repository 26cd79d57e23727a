"""Multistart search for the global minimum and for other local minima, with no initial guess or a poor one.

The first round (`first_round.py`) is quick. If it has not earned confidence (`confidence.py`), thorough rounds follow
(`thorough_round.py`) until they have, or until the budget is spent (`budget.py`). `settings.py` tunes all of them.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.activity import FIT_PROGRESS
from kinetics_cli.core.lanes import Array, of_runs
from kinetics_cli.core.problem import LocalMinima, Problem, Solution
from kinetics_cli.core.projection import project
from kinetics_cli.optimize.refinement import MEDIUM_ACCURACY, minimize_to_full_accuracy
from kinetics_cli.optimize.search.budget import plan_search
from kinetics_cli.optimize.search.candidates import (
    CandidateSet,
    add_candidates,
    count_starts_at_best,
    finish_descents,
    is_level_with_best,
    merge_levels,
)
from kinetics_cli.optimize.search.confidence import has_earned_confidence, is_poor_fit, rounds_at_best
from kinetics_cli.optimize.search.evidence import SearchEvidence
from kinetics_cli.optimize.search.first_round import make_first_round
from kinetics_cli.optimize.search.jumps import cross_jumps_again
from kinetics_cli.optimize.search.periodicity import has_periodic_residuals
from kinetics_cli.optimize.search.round import GuessSampler, initial_guesses_of
from kinetics_cli.optimize.search.settings import DEFAULT_SEARCH_SETTINGS, SearchSettings
from kinetics_cli.optimize.search.ties import choose_among_ties

ALIAS_BOUND_SHARE = 0.5  # of the Nyquist limit: a lower bound above it shows that the user means a higher frequency


class MultistartResult(NamedTuple):
    """The result of a multistart search: the best minimum, the other local minima, and the evidence for the best."""

    solution: Solution
    local_minima: LocalMinima
    evidence: SearchEvidence


def multistart_search(
    problem: Problem,
    thinned: Problem,
    guesses: GuessSampler,
    user_solution: Solution | None,
    seed: int,
    effort: float = 1.0,
    *,
    settings: SearchSettings = DEFAULT_SEARCH_SETTINGS,
) -> MultistartResult:
    """Search for the global minimum of every run of the problem, from many starts.

    `thinned` is the problem on fewer points if it has very many, and otherwise the problem itself. `guesses` draws the
    random starting points. If the user's initial guess has led to a solution, the answer is never worse than that.
    `effort` multiplies the work that the search may do, and `settings` holds all else that tunes it.
    """
    runs = np.arange(problem.runs)
    medium = problem.at_accuracy(MEDIUM_ACCURACY)
    user_minimum = user_solution.parameters if user_solution else None

    FIT_PROGRESS.begin("searching")
    rounds_settings = settings
    if thinned is not problem:  # which of two minima is a little lower then depends on the points that were kept
        rounds_settings = settings._replace(min_level_share=settings.same_fit_share)
    rounds = _Multistart(_without_aliases(thinned), guesses, user_minimum, seed, effort, rounds_settings)
    rounds.repeat_while_unsure()
    minima = rounds.minima
    evidence = rounds.evidence()

    FIT_PROGRESS.begin("refining")
    if thinned is not problem:
        minima = finish_descents(medium, _thinned_finalists(thinned, minima, settings), runs, settings)
        evidence = evidence.after_refinement(problem, minima.sum_of_squares, settings.same_fit_share)
    solution = minimize_to_full_accuracy(problem, choose_among_ties(medium, minima, runs, settings), runs)
    if problem.model.is_nonsmooth:
        cross_jumps_again(problem, solution, rounds.budget.first_round.second_stage_steps, settings)
    if user_solution:
        evidence = evidence.after_improvement(problem, solution.sum_of_squares, user_solution.sum_of_squares)
        tied_with_user = user_solution.sum_of_squares * (1 + settings.tie_share) + problem.exact_fit_norm**2
        worse_than_user = np.flatnonzero(tied_with_user < solution.sum_of_squares)
        solution.improve(worse_than_user, user_solution.take(worse_than_user))
    return MultistartResult(solution, _local_minima(problem, minima, solution, settings), evidence)


class _Multistart:
    """The rounds that have been made, and what they have found between them. Creating it makes the first round."""

    def __init__(
        self,
        problem: Problem,
        draw_guesses: GuessSampler,
        user_minimum: Array | None,
        seed: int,
        effort: float,
        settings: SearchSettings,
    ) -> None:
        self.problem = problem
        self.medium = problem.at_accuracy(MEDIUM_ACCURACY)
        self.runs = np.arange(problem.runs)
        self.draw_guesses = draw_guesses
        self.seed = seed
        self.settings = settings

        self.budget = plan_search(problem, effort, settings)

        first = make_first_round(problem, draw_guesses, user_minimum, seed, self.budget, settings)
        self.minima = first.minima
        self.unaided_sum_of_squares = first.unaided_sum_of_squares  # (runs,)
        self.descents = first.descents  # (runs,): of every sort
        if user_minimum is not None:
            self.descents += 1
        self.later_descents = np.zeros(problem.runs, int)
        self.fresh_starts = first.fresh_starts
        # (runs, rounds, K): the sums of squares of the minima that each round has found by itself
        self.squares_by_round = self.minima.with_width(settings.finalists).sum_of_squares[:, None]
        self.is_sure = self._has_earned_confidence(self.runs)  # (runs,)

    def repeat_while_unsure(self) -> None:
        """Make further rounds for the runs that need them, until none does or no more are allowed."""
        has_missed_oscillation = np.zeros(len(self.runs), bool)
        for index in range(1, self.budget.max_rounds):
            is_second_round = index == 1
            misses_oscillation = self._misses_an_oscillation()
            needs_windows = misses_oscillation | (is_second_round & self._may_have_missed_an_oscillation())
            has_missed_oscillation |= misses_oscillation  # what has found the oscillation is needed to confirm it too
            use_windows = needs_windows | has_missed_oscillation
            wanted = (~self.is_sure | needs_windows) & ~self._is_unanimous()
            wanted &= self.later_descents < self.budget.max_later_descents
            if not is_second_round:  # a model that has no value anywhere gets only one more round
                wanted &= np.isfinite(self.minima.best_sum_of_squares)
            runs = np.flatnonzero(wanted)
            if not len(runs):
                return
            self._make_later_round(index, runs, use_windows[runs])

    def evidence(self) -> SearchEvidence:
        """Sum up the evidence for the best minimum of each run."""
        settings = self.settings
        is_unanimous = self._is_unanimous()
        reached = count_starts_at_best(self.medium, self.minima, self.runs, settings)
        few_agree = reached < settings.agreeing_share_if_periodic * self.fresh_starts
        is_rugged = self._misses_an_oscillation() & few_agree
        best = self.minima.best_sum_of_squares
        is_very_poor = is_poor_fit(self.medium, best, self.runs, settings.very_poor_fit_residual)
        is_model_at_fault = is_unanimous & ~is_very_poor
        is_sure = self.is_sure & (~is_rugged | is_model_at_fault)
        return SearchEvidence(self.descents, reached, is_sure)

    def _make_later_round(self, index: int, runs: Array, use_windows: Array) -> None:
        """Make the round of this index for some of the runs, and take in what it finds."""
        from kinetics_cli.optimize.search.thorough_round import ThoroughRound

        settings = self.settings
        budget = self.budget.thorough_round
        FIT_PROGRESS.begin(f"searching, attempt {index + 1} of at most {self.budget.max_rounds}")
        draw_guesses = partial(_draw_unaided_guesses, self.problem, self.draw_guesses, runs)
        random = np.random.default_rng([self.seed, index])
        explored = self.squares_by_round[runs, 1:, 0].min(axis=1, initial=np.inf)
        later_round = ThoroughRound(self.problem.copies(runs), budget, draw_guesses, random, settings, explored)
        found = later_round.find_minima(None, use_windows)
        add_candidates(self.medium, self.minima, runs, found.minima, settings)
        self.descents[runs] += found.descents
        self.later_descents[runs] += found.descents
        self.fresh_starts[runs] += found.fresh_starts
        of_this_round = np.full(self.squares_by_round[:, :1].shape, np.inf)
        of_this_round[runs, 0] = found.minima.with_width(settings.finalists).sum_of_squares
        self.squares_by_round = np.hstack([self.squares_by_round, of_this_round])
        self.is_sure[runs] = self._has_earned_confidence(runs)

    def _has_earned_confidence(self, runs: Array) -> Array:
        minima = self.minima.take(runs)
        return has_earned_confidence(self.medium, minima, runs, self.squares_by_round[runs], self.budget, self.settings)

    def _is_unanimous(self) -> Array:
        """Mark the runs that are sure, and in which enough rounds have each ended at the best sum of squares."""
        best = self.minima.best_sum_of_squares
        is_at_best = rounds_at_best(self.medium, best, self.squares_by_round, self.runs, self.settings)
        is_unanimous: Array = self.is_sure & (is_at_best.sum(axis=1) >= self.settings.unanimous_rounds)
        return is_unanimous

    def _misses_an_oscillation(self) -> Array:
        """Mark the runs whose fit is poor and leaves periodic residuals. Those of noisy data have no such shape."""
        problem = self.medium
        best = self.minima.best_sum_of_squares
        misses: Array = is_poor_fit(problem, best, self.runs, self.settings.poor_fit_residual) & np.isfinite(best)
        if misses.any() and problem.has_ordered_points:
            poor_runs = self.runs[misses]
            fits = project(problem, self.minima.best_points[poor_runs], poor_runs)
            misses[poor_runs] = has_periodic_residuals(problem, fits, poor_runs)
        return misses

    def _may_have_missed_an_oscillation(self) -> Array:
        """Mark the poor fits that get one round with windows, which is all but the sure ones of a cheap model."""
        best = self.minima.best_sum_of_squares
        judged = np.where(self.is_sure, best, self.unaided_sum_of_squares)
        is_poor = is_poor_fit(self.medium, judged, self.runs, self.settings.poor_fit_residual) & np.isfinite(best)
        may_have_missed: Array = is_poor & (~self.is_sure | self.problem.model.expensive)
        return may_have_missed


def _draw_unaided_guesses(
    problem: Problem, draw_guesses: GuessSampler, runs: Array, count: int, random: np.random.Generator
) -> Array:
    """Draw guesses for these runs that borrow nothing from the user's initial guess, which would vouch for itself.

    A value that equals the user's is replaced by that of the guess before it.
    """
    guesses = draw_guesses(count, random)[runs]
    initial_guesses = initial_guesses_of(problem)
    has_other_value = (guesses != initial_guesses).any(axis=1, keepdims=True)
    while True:
        is_borrowed = (guesses == initial_guesses) & has_other_value
        if not is_borrowed.any():
            return guesses
        guesses = np.where(is_borrowed, np.roll(guesses, 1, axis=1), guesses)


def _without_aliases(problem: Problem) -> Problem:
    """Bound each frequency by its Nyquist limit, unless the user's initial guess or bounds ask for a higher one."""
    parameters = list(problem.parameters)
    for index, parameter in enumerate(parameters):
        limit = parameter.nyquist_limit
        lowest_allowed = max(parameter.low, -parameter.high)
        wants_higher = abs(parameter.initial_guess) >= limit or lowest_allowed > ALIAS_BOUND_SHARE * limit
        if np.isfinite(limit) and not wants_higher:
            parameters[index] = parameter._replace(low=max(parameter.low, -limit), high=min(parameter.high, limit))
    if all(new is old for new, old in zip(parameters, problem.parameters, strict=True)):
        return problem
    return replace(problem, parameters=tuple(parameters))


def _thinned_finalists(thinned: Problem, minima: CandidateSet, settings: SearchSettings) -> CandidateSet:
    """Choose the minima to finish on all the data: the best with its equals, and the next few that may overtake it."""
    runs = np.arange(thinned.runs)
    is_level = is_level_with_best(thinned, minima.sum_of_squares, runs, settings)
    equals = minima.only(is_level).sorted(settings.thinned_equals)
    others = merge_levels(thinned, minima.only(~is_level).sorted(), runs, 1.0, settings)
    return equals.merged_with(others.sorted(settings.thinned_rivals))


def _local_minima(problem: Problem, minima: CandidateSet, solution: Solution, settings: SearchSettings) -> LocalMinima:
    """Return the minima that were found, without the points that have only run off along a valley."""
    scale = of_runs(problem.scale, np.arange(problem.runs))
    largest = settings.runaway_factor * np.maximum(np.abs(solution.parameters), scale)
    is_minimum = (np.abs(minima.points) < largest[:, None]).all(axis=2)
    return LocalMinima(minima.points, np.where(is_minimum, minima.sum_of_squares, np.inf))
