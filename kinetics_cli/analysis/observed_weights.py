"""Warn of the bias that comes of taking each point's standard deviation from its own observed value.

A point that is low by chance then gets more weight, and draws the curve down, however many points there are.
"""

from collections.abc import Iterator

import numpy as np

from kinetics_cli.compiler.deviations import OBSERVED_VALUE, observed_inputs, resolve_sigma
from kinetics_cli.compiler.study_problem import StudyProblem
from kinetics_cli.core.lanes import Array, dot
from kinetics_cli.core.linear_fit import joined_residuals
from kinetics_cli.core.results import OK, Message
from kinetics_cli.fitting.fit_result import FitResult
from kinetics_cli.formulas.program import evaluate
from kinetics_cli.formulas.symbols import SymbolKind, column
from kinetics_cli.formulas.tree import Definition, symbols_in
from kinetics_cli.uncertainty.noise_structure.directions import Directions
from kinetics_cli.uncertainty.noise_structure.residuals import fit_residuals

MAX_HARMLESS_BIAS = 0.75  # standard errors: with more, an interval holds the truth less than 88% of the time
_OF_THE_FIT = (SymbolKind.PARAMETER, SymbolKind.FITTED, SymbolKind.CONCENTRATION)


def _weight_ratios(study_problem: StudyProblem, calculated: Array) -> tuple[Array, Definition | None]:
    """Return each squared weight (runs, values) at the calculated value over that at the observed one, and a card."""
    layout = study_problem.layout
    ratios = np.ones(calculated.shape)
    card = None
    first = 0
    for observed in (each for of_block in study_problem.observations.by_block for each in of_block):
        experiments = layout.experiment_of[observed.rows]
        for experiment in dict.fromkeys(experiments.tolist()):
            noise = layout.experiments[experiment].observables[observed.signal].noise
            if not (noise and noise.formula):
                continue
            node = resolve_sigma(layout.names, noise.formula, observed.signal, (experiment,))
            symbols = symbols_in(node)
            own_symbols = {OBSERVED_VALUE, column(observed.signal)}.intersection(symbols)
            if not own_symbols or any(symbol.kind in _OF_THE_FIT for symbol in symbols):
                continue
            own = np.flatnonzero(experiments == experiment)
            rows = observed.rows[own]
            inputs = {**layout.inputs([node], rows).data, **observed_inputs(layout, node, observed.signal, rows)}
            at_calculated = evaluate(node, inputs | dict.fromkeys(own_symbols, calculated[:, first + own]))
            ratios[:, first + own] = (observed.deviations.values[:, own] / at_calculated) ** 2
            card = card or noise.formula
        first += len(observed.rows)
    return np.where(np.isfinite(ratios), ratios, 1.0), card


def biased_weights(study_problem: StudyProblem, result: FitResult) -> Iterator[tuple[int, Message]]:
    """Yield each run that one Gauss-Newton step would move far, if its weights came from the calculated values."""
    ratios, card = _weight_ratios(study_problem, result.calculated())
    named = np.flatnonzero(result.problem.fitted & ~result.problem.spectral & ~result.problem.has_many_copies)
    if card is None or not len(named):
        return
    is_ok = np.array(result.status) == OK
    residuals = fit_residuals(result.problem, result.asymptotics, is_ok)
    directions = Directions.of_parameters(result.asymptotics, named).on_axes_of(residuals).at_points(residuals)
    is_observed = np.isfinite(study_problem.points.observed[0])
    # The change is taken to first order in the noise, so that a point with a calculated value near zero cannot rule it.
    change = (np.clip(np.log(ratios), -1.0, 1.0) * joined_residuals(result.data_fits))[:, is_observed]
    bias = np.abs(dot(directions, change[:, None])) / np.sqrt(residuals.variance)[:, None]
    for run in np.flatnonzero(is_ok & (bias.max(axis=1) > MAX_HARMLESS_BIAS)).tolist():
        worst = int(bias[run].argmax())
        text = "a SIGMA from the observed values gives the low points too much weight, which biases"
        text += f" {result.estimates.names[named[worst]]} by about {bias[run, worst]:.1f} standard errors"
        yield run, Message("biased_weights", f"{text}; write fitted(y) in place of y", place=card.place)
