"""A thorough round of the multistart search, for a run whose first round has not earned confidence.

It differs from the first round in three ways. Half of its starts are spread far beyond the sizes that the data suggest.
Its descents are longer, and end in a trust region. And its basin hopping keeps a small population of minima, from which
it makes many starts at once, as scatter search does (Egea, Marti and Banga, Comput. Oper. Res. 37, 315, 2010).
"""

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.core.problem import Problem
from kinetics_cli.optimize.search.budget import RoundBudget
from kinetics_cli.optimize.search.candidates import (
    CandidateSet,
    add_candidates,
    descend_from,
    descend_in_trust_region,
    level_margin,
    merge_duplicates,
    merge_levels,
    screen_guesses,
)
from kinetics_cli.optimize.search.perturbations import breed, spread_guesses
from kinetics_cli.optimize.search.round import GuessSampler, MultistartRound
from kinetics_cli.optimize.search.settings import SearchSettings


class ThoroughRound(MultistartRound):
    """One attempt at the global minimum of every run. It shares no start and no minimum with any other round."""

    def __init__(
        self,
        problem: Problem,
        budget: RoundBudget,
        draw_guesses: GuessSampler,
        random: np.random.Generator,
        settings: SearchSettings,
        explored: Array,
    ) -> None:
        """`explored` (runs,) is the best sum of squares of the earlier thorough rounds. This one ends there."""
        super().__init__(problem, settings.later_round_accuracy, budget, draw_guesses, random, settings)
        self.explored = explored

    def _is_new(self, best: Array) -> Array:
        is_explored: Array = np.abs(best - self.explored) <= level_margin(self.coarse, best, self.settings)
        return ~is_explored

    def _draw_starts(self) -> tuple[Array, Array]:
        """Each sort of guess is screened by itself, since the likely ones would crowd the others out."""
        likely_count = self.budget.starts // 2
        likely = self.draw_guesses(self.budget.guesses // 2, self.random)
        spread = spread_guesses(self.problem, likely, self.random, self.settings)
        best_likely = self._screen(likely).points[:, :likely_count]
        best_spread = screen_guesses(self.coarse, spread, self.runs, self.budget.starts - likely_count).points
        return np.hstack([likely, spread]), np.hstack([best_likely, best_spread])

    def _halve(self, starts: CandidateSet, runs: Array) -> tuple[CandidateSet, Array]:
        """Candidates that fit alike take one place between them, so that a wide plateau cannot fill all the places."""
        settings = self.settings
        problem = self.coarse
        first_steps, second_steps = settings.thorough_stage_steps
        survivors = descend_from(problem, starts, runs, first_steps, settings.stage_tolerance)
        survivors = descend_from(
            problem, self._better_half(survivors, runs), runs, second_steps, settings.stage_tolerance
        )
        for steps in settings.trust_region_stage_steps:
            survivors = descend_in_trust_region(problem, self._better_half(survivors, runs), runs, steps, settings)
        return survivors.with_width(max(survivors.width, settings.finalists)), np.zeros(len(runs))

    def _better_half(self, candidates: CandidateSet, runs: Array) -> CandidateSet:
        settings = self.settings
        keep = max(settings.population, candidates.width // 2)
        distinct = merge_levels(self.coarse, candidates, runs, settings.same_level_share, settings)
        return merge_duplicates(self.coarse, distinct, runs, keep, settings)

    def _hop_basins(self, candidates: CandidateSet, is_smooth: Array) -> None:
        """Improve the candidates in place, by generations of hops from the few lowest minima of each run."""
        problem = self.coarse
        budget = self.budget
        settings = self.settings
        population = self._population_of(candidates, self.runs)
        misses = np.zeros(problem.runs, int)
        for _ in range(budget.max_hops):
            best = candidates.best_sum_of_squares
            can_improve = np.isfinite(best) & (best > problem.exact_fit_norm**2)
            runs = np.flatnonzero(can_improve & self._is_new(best) & (misses < budget.rugged_patience))
            if not len(runs):
                return
            points = breed(problem, population, self._draw_donors(), self.hop_random, settings)[runs]
            found, _ = self._halve(CandidateSet.from_starts(points).as_dependent(), runs)
            self.descents[runs] += points.shape[1]

            has_gained = found.best_sum_of_squares < best[runs] - level_margin(problem, best[runs], settings)
            misses[runs] = np.where(has_gained, 0, misses[runs] + 1)
            population.put(runs, self._population_of(population.take(runs).merged_with(found), runs))
            add_candidates(problem, candidates, runs, found, settings)

    def _population_of(self, candidates: CandidateSet, runs: Array) -> CandidateSet:
        """Return one point at each of the few lowest levels."""
        return merge_levels(self.coarse, candidates, runs, 1.0, self.settings).sorted(self.settings.population)

    def _draw_donors(self) -> Array:
        """Draw one guess (runs, K, P) for each hop, from which it may take some values. Half are spread."""
        likely = self.draw_guesses(self.budget.hop_starts, self.hop_random)
        spread = spread_guesses(self.problem, likely, self.hop_random, self.settings)
        is_spread = self.hop_random.random((self.budget.hop_starts, 1)) < 0.5
        return np.where(is_spread, spread, likely)
