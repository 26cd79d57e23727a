"""Studies built with no cards, each with its solution in closed form."""

import numpy as np

from kinetics_cli.core.errors import Word
from kinetics_cli.core.problem import Parameter
from kinetics_cli.study.construction import IN_CODE as HERE
from kinetics_cli.study.construction import (
    make_equation,
    make_equilibrium,
    make_experiment,
    make_reaction,
    make_study,
)
from kinetics_cli.study.construction import make_formula as formula
from kinetics_cli.study.events import Action, Event
from kinetics_cli.study.network import ReactionNetwork
from kinetics_cli.study.protocol import ExperimentProtocol

TIMES = np.linspace(0, 6, 13)
GUESTS = np.linspace(0.2, 5, 13)
POSITIVE_A_AND_B = [Parameter("a", low=0.0), Parameter("b", low=0.0)]


def equation(left, right, reversible=False):
    """Each side is its species with blanks between them."""
    arrow = "<=>" if reversible else "->"
    return make_equation(f"{' + '.join(left.split())} {arrow} {' + '.join(right.split())}")


def study(signal, columns, parameters, network=None, protocol=None):
    """It observes the column y. The parameters are positive, but for those named in capitals."""
    declared = [Parameter(name, low=-np.inf if name.isupper() else 0.0) for name in parameters.split()]
    experiment = make_experiment(columns, {"y": signal})._replace(protocol=protocol or ExperimentProtocol())
    return make_study(experiment, parameters=declared)._replace(network=network or ReactionNetwork())


def _curve(columns):
    experiment = make_experiment({"t": TIMES} | columns, {"y": "a*t/(b + t)"})
    return make_study(experiment, parameters=POSITIVE_A_AND_B)


def _in_series(columns):
    experiment = make_experiment({"t": TIMES} | columns, {"y": "B"}, initial={"A": "amount"})
    reactions = [make_reaction("A -> B", "a"), make_reaction("B -> C", "b")]
    return make_study(experiment, parameters=POSITIVE_A_AND_B, reactions=reactions)


def _second_order(columns):
    dose = Event(formula(3), (Action("ADD", Word("A", HERE), formula("b")),))
    experiment = make_experiment({"t": TIMES} | columns, {"y": "A"}, initial={"A": "amount"}, events=[dose])
    return make_study(experiment, parameters=POSITIVE_A_AND_B, reactions=[make_reaction("A + A -> B", "a")])


def _binding(columns):
    experiment = make_experiment({"L": GUESTS} | columns, {"y": "b*[ML]"}, initial={"M": "amount"})
    return make_study(experiment, parameters=POSITIVE_A_AND_B, reactions=[make_equilibrium("M + L <=> ML", "a")])


def _dosed(a, b, amount):
    before = amount / (1 + 2 * a * amount * TIMES)
    dosed = amount / (1 + 2 * a * amount * 3) + b
    return np.where(TIMES < 3, before, dosed / (1 + 2 * a * dosed * np.abs(TIMES - 3)))


def _bound(a, b, amount):
    half = (amount + GUESTS + 1 / a) / 2
    return b * (half - np.sqrt(half * half - amount * GUESTS))


# From the columns y and amount to a study; and y in closed form, from the two parameters and the amount.
MODELS = {
    "formula": (_curve, lambda a, b, amount: a * TIMES / (b + TIMES)),
    "first order": (_in_series, lambda a, b, amount: amount * a * (np.exp(-a * TIMES) - np.exp(-b * TIMES)) / (b - a)),
    "second order with an event": (_second_order, _dosed),
    "equilibrium": (_binding, _bound),
}


def plate(name, truths, amounts, noise=0.0):
    """One run for each pair of parameters, each with an amount of its own."""
    build, exact = MODELS[name]
    observed = np.array([exact(*truth, amount) for truth, amount in zip(truths, amounts, strict=True)])
    observed += noise * np.random.default_rng(0).standard_normal(observed.shape)
    return build({"y": observed, "amount": np.outer(amounts, np.ones(len(TIMES)))})
