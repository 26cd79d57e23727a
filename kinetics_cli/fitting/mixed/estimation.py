"""Maximise the marginal likelihood, by Fisher's method of scoring from several starts.

Each climbs under the coarsest quadrature, and the best of the maxima is refined under ever finer rules until two agree.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.activity import FIT_PROGRESS
from kinetics_cli.core.lanes import ONLY_RUN, Array
from kinetics_cli.fitting.mixed.conditional import ConditionalModel
from kinetics_cli.fitting.mixed.marginal import Anchor, MarginalLikelihood
from kinetics_cli.fitting.mixed.mode_search import ModeSearch, search_modes
from kinetics_cli.fitting.mixed.posing import marginal_problem
from kinetics_cli.fitting.mixed.quadrature import Rule, rules_for
from kinetics_cli.fitting.mixed.starts import first_anchor
from kinetics_cli.optimize.levenberg_marquardt import levenberg_marquardt
from kinetics_cli.optimize.refinement import MEDIUM_ACCURACY

# What a scoring step may be left to gain, in deviance. Its root is the distance from the maximum in standard errors.
SEARCH_GAIN = 1e-2
FINAL_GAIN = 1e-7
FINAL_GAIN_PER_EXPERIMENT = 1e-7  # with many experiments each step costs more, and a standard error is smaller
CONVERGED_GAIN = 1e-2  # a fit that can go no further has converged if it is within a tenth of a standard error
SEARCH_STEPS = 25
FINAL_STEPS = 100
HOPELESS_DEVIANCE = 30.0  # a start that is so far behind after its first steps is dropped
HOPELESS_PER_EXPERIMENT = 0.5
FIRST_STEPS = 3

# By how much the deviances of two rules may differ. The error of the finer rule is then far smaller still.
PROFILE_ERROR = 0.05
ERROR_PER_EXPERIMENT = 2e-3  # the errors of many experiments add up, but move no estimate more than those of a few
CHEAP_ERROR = 2e-3  # the rules go on to this while they cost little
CHEAP_RULE_VALUES = 20_000  # nodes times values
MAX_MODE_SEARCHES = 6  # each of which finds a better mode, so that the fit must go on
TIE_DEVIANCE = 0.05  # a later start must do better by this: the order of the starts then chooses among equal maxima


class Maximum(NamedTuple):
    """Where the estimation has ended."""

    likelihood: MarginalLikelihood  # its anchor is the maximum
    converged: bool
    quadrature_error: float  # the difference in deviance between the last two rules, unless they agree
    has_rival_mode: Array  # (E,): the effects of the experiment have a second mode that the quadrature misses
    profile_rule: Rule  # the coarsest that is good enough for the differences that a profile needs
    others: Sequence[Anchor]  # the maxima from the other starts, each with its deviance above that of the best


class Estimation:
    """The course of one fit. If the time limit stops it, `best` has the best point so far."""

    _mode_search: ModeSearch  # the latest

    def __init__(self, model: ConditionalModel, seed: int) -> None:
        self.model = model
        self.random = np.random.default_rng(seed)
        self.experiments, self.effects = model.population.copy.shape
        self._climbers: list[MarginalLikelihood] = []  # their deviances can be compared

    @property
    def best(self) -> MarginalLikelihood | None:
        """The likelihood that is anchored at the best point so far."""
        finite = [each for each in self._climbers if np.isfinite(each.anchor.deviance)]
        return min(finite, key=lambda each: each.anchor.deviance, default=None)

    def maximize(self, starts: Array) -> Maximum | None:
        """Find the best maximum from the starts (starts, P), or return None if the model has no value near any."""
        FIT_PROGRESS.begin("estimating the random effects")
        rough = self.model.at_accuracy(MEDIUM_ACCURACY)
        coarsest = next(rules_for(self.effects))
        for start in starts:
            likelihood = MarginalLikelihood(rough, coarsest, first_anchor(rough, start, self.random)).renewed()
            if np.isfinite(likelihood.anchor.deviance):
                self._climbers.append(likelihood)
        if self.best is None:
            return None
        for steps in (FIRST_STEPS, SEARCH_STEPS):
            for likelihood in self._climbers:
                _climb(likelihood, SEARCH_GAIN, steps)
            hopeless = self.best.anchor.deviance + HOPELESS_DEVIANCE + HOPELESS_PER_EXPERIMENT * self.experiments
            self._climbers = [each for each in self._climbers if each.anchor.deviance < hopeless]

        tie = self.best.anchor.deviance + TIE_DEVIANCE
        best = next(each for each in self._climbers if each.anchor.deviance < tie)
        others = [each.anchor for each in self._climbers if each is not best]
        best = self._with_best_modes(best)
        others = [each._replace(deviance=each.deviance - best.anchor.deviance) for each in others]
        return self.refine(best)._replace(others=others)

    def _with_best_modes(self, likelihood: MarginalLikelihood) -> MarginalLikelihood:
        """Seek better modes than the anchor's, and climb on from them for as long as any are found."""
        self._adopt(likelihood)
        for _ in range(MAX_MODE_SEARCHES):
            parameters = likelihood.anchor.parameters[None]
            found = search_modes(likelihood.modes(parameters), parameters, self.random)
            self._mode_search = found
            if not found.has_moved:
                break
            likelihood.anchor = Anchor.at(parameters, likelihood.anchor.deviance, found.modes)
            likelihood = self._adopt(likelihood.renewed())
            _climb(likelihood, SEARCH_GAIN, SEARCH_STEPS)
        return likelihood

    def refine(self, likelihood: MarginalLikelihood) -> Maximum:
        """Go on from the anchor to the maximum of the full model, under a rule that is fine enough."""
        FIT_PROGRESS.begin("refining the quadrature")
        rules = rules_for(self.effects)
        likelihood = self._adopt(likelihood.renewed(next(rules), self.model, to_climb=False))
        profile_rule = None
        error = 0.0
        for rule in rules:
            coarser = likelihood
            likelihood = self._adopt(coarser.renewed(rule))
            error = abs(likelihood.anchor.deviance - coarser.anchor.deviance)
            if profile_rule is None and error < max(PROFILE_ERROR, ERROR_PER_EXPERIMENT * self.experiments):
                profile_rule = coarser.rule
            is_cheap = len(rule.weights) * self.model.problem.size < CHEAP_RULE_VALUES
            if profile_rule and (error < CHEAP_ERROR or not is_cheap):
                error = 0.0
                break
            if not profile_rule:
                _climb(likelihood, SEARCH_GAIN, SEARCH_STEPS)
        converged = _climb(likelihood, max(FINAL_GAIN, FINAL_GAIN_PER_EXPERIMENT * self.experiments), FINAL_STEPS)
        found = self._mode_search
        return Maximum(
            likelihood, converged and not found.has_moved, error, found.has_rival, profile_rule or likelihood.rule, ()
        )

    def _adopt(self, likelihood: MarginalLikelihood) -> MarginalLikelihood:
        self._climbers = [likelihood]
        return likelihood


def _climb(likelihood: MarginalLikelihood, gain: float, steps: int) -> bool:
    """Move the anchor towards the nearest maximum, until a step would gain no more. Return whether it is there."""
    problem = marginal_problem(likelihood)
    baseline = likelihood.anchor.deviance
    solution = levenberg_marquardt(
        problem,
        likelihood.anchor.parameters[None],
        ONLY_RUN,
        tolerance=np.sqrt(gain / problem.points),
        steps=steps,
        stall_tolerance=CONVERGED_GAIN / problem.points,
    )
    # The last steps go by the gradient, so the solver's point may be a trifle higher than the lowest that it has seen.
    if np.isfinite(baseline + solution.sum_of_squares[0]):
        likelihood.anchor = likelihood.anchor._replace(parameters=solution.parameters[0])
    return bool(solution.converged[0])
