"""The first round of the multistart search. Where that would be wide, a narrow pilot is tried first.

Most formulas have one minimum to which nearly every start leads, and a dozen starts are enough to show that.
"""

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.core.problem import Problem
from kinetics_cli.optimize.search.budget import RoundBudget, SearchBudget
from kinetics_cli.optimize.search.candidates import count_starts_at_best, merge_duplicates
from kinetics_cli.optimize.search.confidence import has_earned_confidence
from kinetics_cli.optimize.search.round import GuessSampler, MultistartRound, RoundResult
from kinetics_cli.optimize.search.settings import SearchSettings

MAX_MINIMA_PER_FINALIST = 4  # the places that are kept for the minima of a round, with those of its label switching
PILOT_STREAM = 1 << 30  # with the seed, it gives the pilot random numbers that no round has


def make_first_round(
    problem: Problem,
    draw_guesses: GuessSampler,
    user_minimum: Array | None,
    seed: int,
    budget: SearchBudget,
    settings: SearchSettings,
) -> RoundResult:
    """Make the pilot if the budget has one, and the whole round for the runs that it leaves in any doubt."""

    def make_round(runs: Array, size: RoundBudget, random: np.random.Generator) -> RoundResult:
        def draw(count: int, random: np.random.Generator) -> Array:
            return draw_guesses(count, random)[runs]

        own_problem = problem if len(runs) == problem.runs else problem.copies(runs)
        own_minimum = None if user_minimum is None else user_minimum[runs]
        attempt = MultistartRound(own_problem, settings.first_round_accuracy, size, draw, random, settings)
        return attempt.find_minima(own_minimum, use_windows=np.zeros(len(runs), bool))

    all_runs = np.arange(problem.runs)
    if budget.pilot is None:
        return make_round(all_runs, budget.first_round, np.random.default_rng(seed))

    pilot = make_round(all_runs, budget.pilot, np.random.default_rng([seed, PILOT_STREAM]))
    width = MAX_MINIMA_PER_FINALIST * settings.finalists
    result = pilot._replace(minima=pilot.minima.with_width(width))
    doubtful = np.flatnonzero(~_is_convincing(problem, pilot, budget, settings))
    if len(doubtful):
        found = make_round(doubtful, budget.first_round, np.random.default_rng(seed))
        both = found.minima.merged_with(result.minima.take(doubtful))
        result.minima.put(doubtful, merge_duplicates(problem, both, doubtful, width, settings))
        result.descents[doubtful] += found.descents
        result.fresh_starts[doubtful] += found.fresh_starts
        result.unaided_sum_of_squares[doubtful] = np.minimum(
            result.unaided_sum_of_squares[doubtful], found.unaided_sum_of_squares
        )
    return result


def _is_convincing(problem: Problem, pilot: RoundResult, budget: SearchBudget, settings: SearchSettings) -> Array:
    """Mark the runs whose minimum looks like an answer, and has been reached by a good share of the pilot's starts."""
    runs = np.arange(problem.runs)
    squares = pilot.minima.sum_of_squares[:, None]
    is_convincing: Array = count_starts_at_best(problem, pilot.minima, runs, settings) >= settings.agreeing_pilot_starts
    if is_convincing.any():
        is_convincing &= has_earned_confidence(problem, pilot.minima, runs, squares, budget, settings)
    return is_convincing
