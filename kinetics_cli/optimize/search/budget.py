"""How much work the multistart search may do on a given problem, and how much evidence it needs."""

import math
from typing import NamedTuple

from kinetics_cli.core.problem import Problem
from kinetics_cli.optimize.search.settings import SearchSettings

MIN_AFFORDABLE_STARTS = 8  # however large a Jacobian is, its size alone cuts the starts no further
MIN_THOROUGH_STARTS = 16  # with fewer, a thorough round would cost hardly less, since its last stages are the long ones
WORK_PER_LANE = 150  # in each step, whatever the size of the model: its algebra, and the integrations that fail
FREE_STEP_WORK = 1000  # a step of so much work takes no longer than the Python around it, so those lanes come free
GUESSES_PER_THOROUGH_START = 4  # screening says little of where a descent will end, so it is given little
GUESSES_PER_PILOT_START = 16
MIN_STARTS_PER_PILOT_START = 3  # of the first round: a narrower one would cost little more than its pilot
USUAL_GENERATIONS = 4  # of a thorough round: the fresh starts, and three of hops


class RoundBudget(NamedTuple):
    """The counts that size one round."""

    guesses: int  # that are screened
    starts: int  # that enter successive halving
    hop_starts: int  # of a hop's guesses, so many of the best are started, and as many again unscreened
    stage_steps: tuple[int, int, int]  # Levenberg-Marquardt steps in each stage of successive halving
    smooth_patience: int  # hops in a row that may find nothing lower, if many starts went to one minimum
    rugged_patience: int  # and if few did
    max_hops: int
    switching_passes: int  # of label switching
    hops_unaided: bool = True  # it hops even if the user has given no initial guess

    @property
    def first_stage_steps(self) -> int:
        return self.stage_steps[0]

    @property
    def second_stage_steps(self) -> int:
        return self.stage_steps[1]


class SearchBudget(NamedTuple):
    """The counts that size a whole search."""

    pilot: RoundBudget | None  # it goes before a first round that is wide
    first_round: RoundBudget
    thorough_round: RoundBudget
    max_rounds: int  # with the first
    max_later_descents: float  # no further round is begun once the later ones have made so many
    is_large: bool  # the model is expensive and has many parameters, so its rounds are small for their space
    needs_rounds_if_rival: bool  # starts that agree are not enough, once another minimum has come near the best
    agreeing_starts: int  # that must reach a minimum which looks like an answer
    agreeing_starts_if_suspect: float  # and one that does not
    agreeing_starts_if_smooth: float  # that spare a large model a thorough round, if their minimum has no rival
    round_strictness: float  # the factor on the rounds that must agree


def plan_search(problem: Problem, effort: float, settings: SearchSettings) -> SearchBudget:
    """Return the budget at this effort. Effort widens the rounds up to a limit, and the rest allows more of them."""
    widening = min(effort, settings.max_widening)
    lengthening = effort / max(widening, 1)
    is_large = problem.model.expensive and _count_parameter_kinds(problem) >= settings.large_model_kinds
    usual_rounds = settings.max_rounds_if_large if is_large else settings.max_rounds
    first_round = _widened(_usual_budget(problem, settings), widening, settings)
    thorough_round = _widened(_thorough_budget(problem, is_large, settings), widening, settings)
    generations = effort * settings.max_later_work / _generation_work(problem, thorough_round.starts, settings)

    strictness = math.sqrt(max(effort, 1))
    agreeing_starts = settings.min_agreeing_starts * (2 if is_large else 1)
    # A model so costly that it has few starts cannot be asked for more than most of them.
    if_suspect = min(settings.agreeing_starts_if_suspect * strictness, first_round.starts // 2 + 1)
    if_smooth = settings.smooth_share_if_large * first_round.starts
    if all(math.isfinite(parameter.initial_guess) for parameter in problem.parameters):
        if_smooth *= settings.agreeing_share_if_guessed
        if_suspect *= settings.agreeing_share_if_guessed
    if_suspect = max(if_suspect, settings.agreeing_share_if_suspect * first_round.starts, agreeing_starts * strictness)
    return SearchBudget(
        pilot=_pilot_budget(problem, first_round, effort, settings),
        first_round=first_round,
        thorough_round=thorough_round,
        max_rounds=math.ceil(usual_rounds * lengthening),
        max_later_descents=generations * thorough_round.starts,
        is_large=is_large,
        needs_rounds_if_rival=problem.model.expensive
        and _count_parameter_kinds(problem) >= settings.rugged_model_kinds,
        agreeing_starts=math.ceil(agreeing_starts * strictness),
        agreeing_starts_if_suspect=if_suspect,
        agreeing_starts_if_smooth=math.floor(if_smooth),
        round_strictness=math.sqrt(max(lengthening, 1)),
    )


def _count_parameter_kinds(problem: Problem) -> int:
    """Count the nonlinear parameters, with all the copies of a LOCAL parameter as one.

    In an expensive model, so are the factor and the energy of an Arrhenius constant. They are moved about the mean
    temperature, where the energy only tilts the constant, and adds few minima to those of an isothermal fit.
    """
    kinds = len({parameter.copy_of or parameter.name for parameter in problem.parameters})
    return kinds - len(problem.pairs) if problem.model.expensive else kinds


def _widened(usual: RoundBudget, widening: float, settings: SearchSettings) -> RoundBudget:
    """Multiply the counts of guesses and starts. A factor below 1 also cuts the hopping and the label switching."""

    def widen(count: int) -> int:
        floor = min(count, settings.min_starts)
        return max(floor, round(count * widening))

    share = min(widening, 1.0)
    return usual._replace(
        guesses=widen(usual.guesses),
        starts=widen(usual.starts),
        hop_starts=widen(usual.hop_starts),
        smooth_patience=int(usual.smooth_patience * share),
        rugged_patience=int(usual.rugged_patience * share),
        switching_passes=int(usual.switching_passes * share),
    )


def _usual_budget(problem: Problem, settings: SearchSettings) -> RoundBudget:
    """Return the budget at an effort of 1. An expensive model's grows only in proportion to its kinds of parameter."""
    kinds = _count_parameter_kinds(problem)
    guesses = min(settings.max_guesses, 16 * 3**kinds)
    affordable_starts = _affordable_starts(problem, settings)
    if problem.model.expensive:
        free_starts = min(int(FREE_STEP_WORK / problem.step_work), 2 * settings.agreeing_starts_if_suspect)
        starts = min(max(4 + 2 * kinds, free_starts), affordable_starts)
        return RoundBudget(
            guesses=min(guesses, 32 + 12 * kinds),
            starts=starts,
            hop_starts=max(3, starts // 4),
            stage_steps=settings.expensive_stage_steps,
            smooth_patience=0,
            rugged_patience=(kinds + 2) // 5,
            max_hops=settings.max_hops,
            switching_passes=1,
            hops_unaided=kinds < settings.large_model_kinds,  # if its starts disagree, thorough rounds will follow
        )

    starts = min(settings.max_starts, 4 * kinds**2, affordable_starts)
    if kinds in (1, 2):  # the guesses cover so small a space well, which leaves little for hops to find
        smooth_patience = kinds - 1
        switching_passes = 1
    else:
        smooth_patience = 3
        switching_passes = 3
    return RoundBudget(
        guesses=guesses,
        starts=starts,
        hop_starts=max(starts // 4, min(starts, 12)),
        stage_steps=settings.stage_steps,
        smooth_patience=smooth_patience,
        rugged_patience=4,
        max_hops=settings.max_hops,
        switching_passes=switching_passes,
    )


def _pilot_budget(
    problem: Problem, first_round: RoundBudget, effort: float, settings: SearchSettings
) -> RoundBudget | None:
    """Return the budget of a pilot, unless it would save little, or more than the usual effort has been asked for."""
    if problem.model.expensive or effort > 1 or first_round.starts < MIN_STARTS_PER_PILOT_START * settings.pilot_starts:
        return None
    guesses = min(first_round.guesses, GUESSES_PER_PILOT_START * settings.pilot_starts)
    return first_round._replace(guesses=guesses, starts=settings.pilot_starts, max_hops=0)


def _thorough_budget(problem: Problem, is_large: bool, settings: SearchSettings) -> RoundBudget:
    """Return the budget of a thorough round at an effort of 1. A costly model's is narrow, to allow for several."""
    first = _usual_budget(problem, settings)
    wanted = min(settings.max_starts, 12 + 8 * _count_parameter_kinds(problem))
    starts = max(MIN_THOROUGH_STARTS, first.starts, min(wanted, _affordable_starts(problem, settings)))
    affordable_work = settings.max_later_work / (settings.affordable_rounds * USUAL_GENERATIONS)
    while starts > MIN_THOROUGH_STARTS and _generation_work(problem, starts, settings) > affordable_work:
        starts -= 1
    affordable_hops = int(settings.max_later_work / 2 / _generation_work(problem, starts, settings))
    return first._replace(
        guesses=max(first.guesses, GUESSES_PER_THOROUGH_START * starts),
        starts=starts,
        hop_starts=starts,
        hops_unaided=True,
        rugged_patience=settings.thorough_patience if is_large or not problem.model.expensive else 1,
        max_hops=min(settings.max_hops, affordable_hops),
    )


def _generation_work(problem: Problem, starts: int, settings: SearchSettings) -> float:
    """Return the most work that so many starts can take in the successive halving of a thorough round."""
    steps = 0
    for stage_steps in (*settings.thorough_stage_steps, *settings.trust_region_stage_steps):
        steps += starts * stage_steps
        starts = max(settings.population, starts // 2)
    return steps * (problem.step_work + WORK_PER_LANE)


def _affordable_starts(problem: Problem, settings: SearchSettings) -> int:
    """Count the starts whose Jacobians together are within the limit of size."""
    basis_size = max(block.linear for block in problem.blocks)
    projection_factor = 1 + basis_size // settings.costly_basis_size
    cost_of_one = problem.size * len(problem.parameters) * projection_factor
    return max(MIN_AFFORDABLE_STARTS, settings.max_jacobian_size // cost_of_one)
