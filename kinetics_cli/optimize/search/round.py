"""One round of the multistart search: successive halving, then basin hopping, then label switching.

Many guesses are screened by their sum of squares, and the best descend in stages, after each of which half drop out.
Then a few parameters of the best point are redrawn at a time, for as long as that finds anything lower (basin hopping:
Wales and Doye, J. Phys. Chem. A 101, 5111, 1997; here no hop is taken uphill). Last, its parameters are exchanged with
each other, since a symmetry of the model hides equal minima there.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.activity import FIT_PROGRESS
from kinetics_cli.core.errors import UnlikeRunsError
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.problem import Problem, data_variation
from kinetics_cli.core.projection import sum_of_squares
from kinetics_cli.optimize.refinement import MEDIUM_ACCURACY
from kinetics_cli.optimize.search.budget import RoundBudget
from kinetics_cli.optimize.search.candidates import (
    CandidateSet,
    add_candidates,
    count_starts_at_best,
    descend_from,
    finish_descents,
    merge_duplicates,
    screen_guesses,
    successive_halving,
)
from kinetics_cli.optimize.search.jumps import cross_jumps
from kinetics_cli.optimize.search.perturbations import nudge_parameters, redraw_some_parameters, relabel_parameters
from kinetics_cli.optimize.search.settings import SearchSettings
from kinetics_cli.optimize.search.term_placement import place_terms
from kinetics_cli.optimize.search.ties import choose_among_ties

GuessSampler = Callable[[int, np.random.Generator], Array]  # draws so many guesses for every run: (runs, count, P)

RELABELLINGS_PER_START = 3  # that are screened, so that doing so costs a small part of the round
NUDGE_PASSES = 2  # the second starts from whatever the first has found
TRIMMING_PASSES = 2  # the same, since some outliers show only once others are gone
SAME_BEST_POINT = 1e-4  # a relative change in the best point that is too small to need relabelling again


class RoundResult(NamedTuple):
    """What one round has found."""

    minima: CandidateSet
    descents: Array  # (runs,): how many it made
    fresh_starts: Array  # (runs,): how many of them were from fresh guesses
    unaided_sum_of_squares: Array  # (runs,): the least that successive halving found, without the user's initial guess


def initial_guesses_of(problem: Problem) -> Array:
    """Return the user's initial guess (P,) for each nonlinear parameter, or NaN where there is none."""
    return np.array([parameter.initial_guess for parameter in problem.parameters])


class MultistartRound:
    """One attempt at the global minimum of every run, from fresh guesses.

    The runs share the random numbers, so that none depends on its neighbours. `accuracy` is the relative error that is
    allowed to the coarse model, on which most of the descents are made.
    """

    def __init__(
        self,
        problem: Problem,
        accuracy: float,
        budget: RoundBudget,
        draw_guesses: GuessSampler,
        random: np.random.Generator,
        settings: SearchSettings,
    ) -> None:
        self.problem = problem
        self.coarse = _coarse_problem(problem, accuracy)
        self.medium = problem.at_accuracy(MEDIUM_ACCURACY)
        self.budget = budget
        self.draw_guesses = draw_guesses
        self.settings = settings
        # Hops draw from a stream of their own, since how many a batch takes depends on its other runs.
        self.random, self.hop_random = random.spawn(2)
        self.runs = np.arange(problem.runs)
        self.descents = np.zeros(problem.runs, int)

    def find_minima(self, user_minimum: Array | None, use_windows: Array) -> RoundResult:
        """Make the round.

        `user_minimum` (runs, P) is the minimum to which the user's initial guess has led. `use_windows` (runs,) marks
        the runs that should also be fitted over growing windows of their data.
        """
        runs = self.runs
        settings = self.settings
        candidates, agreement = self._descend_from_guesses(use_windows)
        unaided = candidates.best_sum_of_squares.copy()
        FIT_PROGRESS.found(self.problem.points, unaided)
        if user_minimum is not None:
            from_user = screen_guesses(self.coarse, user_minimum[:, None], runs, 1).as_dependent()
            candidates = self._finalists(candidates.merged_with(from_user))

        if user_minimum is not None or self.budget.hops_unaided:
            self._hop_basins(candidates, is_smooth=agreement > settings.smooth_agreement)
        minima = self._finish_across_jumps(candidates)
        FIT_PROGRESS.found(self.problem.points, minima.best_sum_of_squares)
        if user_minimum is not None:  # it stays, whatever the coarse model made of it, and however many equals it has
            minima = minima.merged_with(screen_guesses(self.medium, user_minimum[:, None], runs, 1))

        is_new = self._is_new(minima.best_sum_of_squares)[:, None]
        if self.problem.model.is_nonsmooth:
            for _ in range(NUDGE_PASSES):
                minima = self._step_over_kinks(minima, is_new)
        minima = self._switch_labels(minima, is_new)

        # A minimum that only a chain of hops has reached counts as reached by one start.
        is_uncounted = count_starts_at_best(self.medium, minima, runs, settings) == 0
        minima.start_counts[is_uncounted, 0] += 1
        return RoundResult(minima, self.descents, self.budget.starts * (1 + use_windows), unaided)

    def _is_new(self, best: Array) -> Array:
        """Mark the runs whose best minimum is not one around which an earlier round has searched already."""
        return np.ones(len(best), bool)

    def _descend_from_guesses(self, use_windows: Array) -> tuple[CandidateSet, Array]:
        """Return the finalists from fresh guesses, and the share (runs,) of starts that went straight to the best."""
        settings = self.settings
        guesses, points = self._draw_starts()
        starts = CandidateSet.from_starts(points)._replace(start_counts=self._count_if_independent(points))
        candidates, agreement = self._halve(starts, self.runs)
        self.descents += starts.width

        if len(self.problem.terms) >= settings.min_placed_terms:
            candidates = self._place_terms(self._finalists(candidates))
        candidates = self._finalists(candidates)

        windowed_runs = np.flatnonzero(use_windows)
        if len(windowed_runs) and self.problem.has_ordered_points:
            found = self._fit_growing_windows(guesses[windowed_runs], windowed_runs)
            add_candidates(self.coarse, candidates, windowed_runs, found, settings)
        return candidates, agreement

    def _draw_starts(self) -> tuple[Array, Array]:
        """Return all the guesses, and those from which to descend. Both are (runs, K, P)."""
        budget = self.budget
        guesses = self.draw_guesses(budget.guesses, self.random)
        screened = self._screen(guesses)
        # The best of a screening are much alike, so a quarter of the starts are taken as they come.
        unscreened_count = budget.starts // 4
        screened_count = budget.starts - unscreened_count
        return guesses, np.hstack([screened.points[:, :screened_count], guesses[:, :unscreened_count]])

    def _halve(self, starts: CandidateSet, runs: Array) -> tuple[CandidateSet, Array]:
        """Descend by successive halving. Return the survivors, and the share of starts that agreed at once."""
        return successive_halving(self.coarse, starts, runs, self.budget.stage_steps, self.settings)

    def _screen(self, guesses: Array) -> CandidateSet:
        """Keep the best guesses. If the coarse model has no value at any, the medium one takes its place for good."""
        start_count = self.budget.starts
        screened = screen_guesses(self.coarse, guesses, self.runs, start_count)
        has_no_value = np.isinf(screened.best_sum_of_squares)
        if self.coarse is self.problem or not has_no_value.any():
            return screened
        # The coarse model has a smaller budget of work, and the integration may have been too long for it.
        if not has_no_value.all():
            raise UnlikeRunsError
        self.coarse = self.medium
        return screen_guesses(self.coarse, guesses[:, :start_count], self.runs, start_count)

    def _count_if_independent(self, points: Array) -> Array:
        """Return 1 for each point (runs, K) that is further evidence, and 0 for the others.

        A point is none if it repeats an earlier one, or shares half of the user's initial guesses.
        """
        initial_guesses = initial_guesses_of(self.problem)
        is_equal = (points[:, :, None] == points[:, None]).all(axis=3)
        is_repeat = np.tril(is_equal, -1).any(axis=2)
        given_count = max(1, np.isfinite(initial_guesses).sum())
        is_borrowed = 2 * (points == initial_guesses).sum(axis=2) >= given_count
        return np.where(is_repeat | is_borrowed, 0, 1)

    def _finalists(self, candidates: CandidateSet) -> CandidateSet:
        """Keep the few lowest distinct candidates of every run."""
        return merge_duplicates(self.coarse, candidates, self.runs, self.settings.finalists, self.settings)

    def _descend_coarsely(self, candidates: CandidateSet, runs: Array) -> CandidateSet:
        """Descend on the coarse model, for as long as in the second stage of successive halving."""
        steps = self.budget.second_stage_steps
        return descend_from(self.coarse, candidates, runs, steps, self.settings.stage_tolerance)

    def _place_terms(self, candidates: CandidateSet) -> CandidateSet:
        """Place the terms of a long sum anew, one at a time, and descend from there."""
        (random,) = self.hop_random.spawn(1)

        def draw(count: int) -> Array:
            return self.draw_guesses(count, random)

        placed = place_terms(self.coarse, candidates, draw, self.settings)
        return self._descend_coarsely(placed, self.runs)

    def _fit_growing_windows(self, guesses: Array, runs: Array) -> CandidateSet:
        """Fit the early part of each series first, and then ever more of it.

        An oscillation that is out of step has a minimum for every period, but its first period has only the right one.
        """
        budget = self.budget
        settings = self.settings
        first_window = _restrict_to_window(self.coarse, settings.window_shares[0])
        candidates = screen_guesses(first_window, guesses, runs, budget.starts)
        candidates = candidates._replace(start_counts=self._count_if_independent(candidates.points))
        self.descents[runs] += candidates.width
        for share in settings.window_shares:
            window = _restrict_to_window(self.coarse, share)
            candidates = descend_from(window, candidates, runs, budget.first_stage_steps, settings.stage_tolerance)
            candidates = merge_duplicates(window, candidates, runs, budget.starts, settings)
        return self._descend_coarsely(candidates, runs)

    def _hop_basins(self, candidates: CandidateSet, is_smooth: Array) -> None:
        """Improve the candidates in place, by basin hopping from the best point of each run.

        `is_smooth` (runs,) is true where many starts went to one minimum, so that there are probably few others.
        """
        problem = self.coarse
        budget = self.budget
        settings = self.settings
        patience = np.where(is_smooth, budget.smooth_patience, budget.rugged_patience)
        patience[~np.isfinite(candidates.best_sum_of_squares)] = 0
        misses = np.zeros(len(patience), int)
        for _ in range(budget.max_hops):
            runs = np.flatnonzero(misses < patience)
            if not len(runs):
                return
            guesses = self.draw_guesses(budget.guesses // 2, self.hop_random)
            hops = redraw_some_parameters(candidates.best_points, guesses, self.hop_random)[runs]
            screened = screen_guesses(problem, hops, runs, budget.hop_starts)
            points = np.hstack([screened.points, hops[:, : budget.hop_starts]])
            starts = CandidateSet.from_starts(points).as_dependent()
            found, _ = self._halve(starts, runs)
            self.descents[runs] += starts.width

            rounding = problem.rounding_norm[runs] ** 2
            to_beat = (1 - settings.same_fit_share) * candidates.best_sum_of_squares[runs] - rounding
            misses[runs] = np.where(found.best_sum_of_squares < to_beat, 0, misses[runs] + 1)
            add_candidates(problem, candidates, runs, found, settings)
            is_exact = candidates.best_sum_of_squares[runs] <= problem.exact_fit_norm[runs] ** 2
            patience[runs[is_exact]] = 0

    def _finish_across_jumps(self, candidates: CandidateSet) -> CandidateSet:
        """Finish the descents on the medium model, whose jumps lie a little apart from those of the coarse one."""
        if not self.problem.model.is_nonsmooth:
            return finish_descents(self.medium, candidates, self.runs, self.settings)
        steps = self.budget.second_stage_steps
        for _ in range(TRIMMING_PASSES):
            candidates = cross_jumps(self.coarse, candidates, steps, self.settings)
        minima = finish_descents(self.medium, candidates, self.runs, self.settings)
        return cross_jumps(self.medium, minima, steps, self.settings)

    def _step_over_kinks(self, minima: CandidateSet, wanted: Array) -> CandidateSet:
        """Add the minima that are reached after small moves from the best, since each kink may hide another."""
        points = nudge_parameters(minima.best_points, self.problem.scale, self.random, self.settings)
        starts = CandidateSet.from_starts(points).as_dependent().only(wanted)
        self.descents += starts.width * wanted[:, 0]
        return self._add_minima_from(starts, minima)

    def _switch_labels(self, minima: CandidateSet, is_new: Array) -> CandidateSet:
        """Add the minima that are reached after two parameters of the best are exchanged, or a sign is changed."""
        problem = self.problem
        settings = self.settings
        previous_best = np.full(minima.best_points.shape, np.nan)
        for _ in range(self.budget.switching_passes):
            best = choose_among_ties(self.medium, minima, self.runs, settings)
            points = relabel_parameters(best, self.random, settings)
            margin = np.minimum(points - problem.low, problem.high - points)
            wanted = (margin.min(axis=2) > 0) & is_new
            tries_every_move = points.shape[1] < settings.max_moves
            if tries_every_move:  # so only a new best point is worth another pass
                wanted &= ~np.isclose(best, previous_best, rtol=SAME_BEST_POINT, atol=0).all(axis=1, keepdims=True)
            previous_best = best

            relabellings = CandidateSet.from_starts(points).only(wanted)
            minima = self._add_minima_from(self._worth_a_descent(relabellings, minima).as_dependent(), minima)
        return minima

    def _worth_a_descent(self, relabellings: CandidateSet, minima: CandidateSet) -> CandidateSet:
        """Choose among the relabellings. Where descents are costly, one must fit at once, as a true symmetry would.

        So must the other sign of a single parameter, which the starts have covered already.
        """
        problem = self.problem
        settings = self.settings
        if problem.model.expensive or len(problem.parameters) == 1:
            screened = self._screen_relabellings(relabellings, settings.expensive_relabellings)
            small_residual = settings.relabelling_residual * data_variation(problem, self.runs)[:, None]
            highest = settings.promising_ratio * minima.sum_of_squares[:, :1] + small_residual**2
            return screened.only(screened.sum_of_squares < highest)
        if relabellings.width > self.budget.starts:  # they would cost more than the round itself
            return self._screen_relabellings(relabellings, self.budget.starts // 2)
        return relabellings

    def _screen_relabellings(self, relabellings: CandidateSet, keep: int) -> CandidateSet:
        """Evaluate the first few relabellings of each run that are within the bounds, and keep the best of them."""
        max_occupied = np.isfinite(relabellings.sum_of_squares).sum(axis=1).max()
        first_few = relabellings.sorted(min(max_occupied, RELABELLINGS_PER_START * self.budget.starts))
        runs, places = np.nonzero(np.isfinite(first_few.sum_of_squares))
        first_few.sum_of_squares[runs, places] = sum_of_squares(self.coarse, first_few.points[runs, places], runs)
        return first_few.sorted(keep)

    def _add_minima_from(self, starts: CandidateSet, minima: CandidateSet) -> CandidateSet:
        """Descend from these starts, and return the known `minima` together with any new ones."""
        finalists = self._finalists(self._descend_coarsely(starts, self.runs))
        new_minima = finish_descents(self.medium, finalists, self.runs, self.settings, known=minima)
        return minima.merged_with(new_minima)


def _coarse_problem(problem: Problem, accuracy: float) -> Problem:
    """Return the problem at this accuracy, for descents that treat it as if it had the medium one.

    An integrator's tolerance is a cautious bound, and its error changes little between neighbouring points. Descents
    that took the bound for noise would stall far above their minima, and would all seem to have reached the same one.
    """
    coarse = problem.at_accuracy(accuracy)
    if coarse.model.accuracy <= MEDIUM_ACCURACY:
        return coarse
    return replace(coarse, assumed_accuracy=MEDIUM_ACCURACY)


def _restrict_to_window(problem: Problem, share: float) -> Problem:
    """Return the problem with weight on only this early share of each series."""
    blocks = []
    for block in problem.blocks:
        assert block.position is not None
        is_early = block.position <= np.quantile(block.position, share, axis=1, keepdims=True)
        weight = 1.0 if block.weight is None else block.weight
        blocks.append(block._replace(weight=is_early[:, None] * weight))
    return replace(problem, blocks=tuple(blocks))
