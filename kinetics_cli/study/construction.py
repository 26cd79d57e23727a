"""Build a Study in code, with no cards.

    decay = make_study(
        make_experiment({"t": times, "y": signal}, observe={"y": "e*[A]"}, initial={"A": 1}),
        reactions=[make_reaction("2 A -> B", "k")],
        parameters=[Parameter("k", low=0), Parameter("e")],
    )

Each function returns one of the ordinary frozen records, so whatever it has no argument for can be set with
`_replace`. A fault is an InputError, which shows the text at fault as it would show a card.
"""

import math
import re
from collections.abc import Collection, Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from kinetics_cli.core.errors import InputError, Place, Word, quoted
from kinetics_cli.core.frozen import NOTHING
from kinetics_cli.core.problem import Parameter
from kinetics_cli.formulas.parse import parse
from kinetics_cli.formulas.tree import Definition, constant
from kinetics_cli.study import DeclaredParameter, Study
from kinetics_cli.study.events import ConditionalEvent, Event
from kinetics_cli.study.experiment import Experiment, Observable
from kinetics_cli.study.network import Equation, Equilibrium, Form, ReactionNetwork, ReactionStep, Side
from kinetics_cli.study.protocol import ExperimentProtocol
from kinetics_cli.study.rows import Rows

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

IN_CODE = Place("<study>", 1)  # the place of whatever was not read from a file

_ARROW = re.compile(r"(?<!\S)(->|<=>)(?!\S)")
_PLUS = re.compile(r"\s\+\s")  # with blanks, since a sign that ends a name is a charge
_TERM = re.compile(r"(?:(?P<coefficient>\d+\.?\d*|\.\d+)\s+)?(?P<species>[^\s\d+]\S*)")


def make_formula(text: str | float) -> Definition:
    """Parse a formula such as "a*exp(-k*t)". A number stands for itself."""
    if not isinstance(text, str):
        if not math.isfinite(text):
            raise InputError(IN_CODE, f"{text} is not a finite number")
        return Definition(constant(text), IN_CODE)
    place = IN_CODE._replace(card=text)
    node, end, _ = parse(text, 0, place)
    rest = text[end:].strip()
    if rest:
        raise InputError(place.at(end, len(text)), f"expected the end of the formula, but found {quoted(rest)}")
    return Definition(node, place.at(0, end))


def make_formulas(texts: Mapping[str, str | float]) -> dict[str, Definition]:
    """Parse a formula for each name."""
    return {name: make_formula(text) for name, text in texts.items()}


def _parse_side(text: str, place: Place) -> Side:
    if not text.strip():
        return ()
    terms = []
    for term in _PLUS.split(text):
        match = _TERM.fullmatch(term.strip())
        if not match:
            raise InputError(place, f"expected a species, as in 'A' or '2 A', but found {quoted(term.strip())}")
        coefficient = float(match["coefficient"] or 1)
        terms.append((coefficient, Word(match["species"], place)))
    return tuple(terms)


def make_equation(text: str) -> Equation:
    """Parse a chemical equation such as "2 A + B -> C" or "H+ + L- <=> HL". One side may be empty."""
    place = IN_CODE._replace(card=text).at(0, len(text))
    parts = _ARROW.split(text)
    if len(parts) != 3:
        raise InputError(place, "an equation needs one arrow, '->' or '<=>', with blanks around it")
    left, arrow, right = parts
    equation = Equation(_parse_side(left, place), _parse_side(right, place), arrow == "<=>", place)
    if not any(equation.net_coefficients().values()):
        raise InputError(place, "this reaction changes nothing")
    return equation


def make_reaction(equation: str, *rate_constants: str | float, rate: str | None = None) -> ReactionStep:
    """Make a step that follows mass action, with a rate constant for each direction, or else the rate law `rate`."""
    parsed = make_equation(equation)
    if rate is not None:
        if rate_constants:
            raise InputError(parsed.place, "a reaction takes rate constants or a rate law, and not both")
        return ReactionStep(parsed, (), make_formula(rate))
    directions = 2 if parsed.reversible else 1
    if len(rate_constants) != directions:
        raise InputError(parsed.place, "a reaction takes one rate constant with '->', and two with '<=>'")
    return ReactionStep(parsed, tuple(map(make_formula, rate_constants)))


def make_equilibrium(equation: str, equilibrium_constant: str | float, form: Form = "K") -> Equilibrium:
    """Make a reaction that is always at equilibrium. `form` says whether K itself is given, or a logarithm of it."""
    parsed = make_equation(equation)
    if not parsed.reversible:
        raise InputError(parsed.place, "an equilibrium is written with <=>")
    return Equilibrium(parsed, form, make_formula(equilibrium_constant))


def make_experiment(
    data: Mapping[str, "ArrayLike"],
    observe: Mapping[str, str] = NOTHING,
    *,
    initial: Mapping[str, str | float] = NOTHING,
    events: Iterable[Event | ConditionalEvent] = (),
    definitions: Mapping[str, str | float] = NOTHING,
    name: str = "1",
) -> Experiment:
    """Make an experiment from columns of data, each of shape (rows,), or (runs, rows) for a batch.

    `observe` gives the formula that predicts each measured column, and `initial` the amount of each species at the
    start. `definitions` hold in this experiment alone.
    """
    columns = {column: np.array(values, float, ndmin=1) for column, values in data.items()}
    lengths = {values.shape[-1] for values in columns.values()}
    if len(lengths) > 1:
        raise InputError(IN_CODE, f"the columns of experiment {quoted(name)} differ in length")
    return Experiment(
        name,
        IN_CODE,
        Rows.of(columns, IN_CODE),
        observables={column: Observable(make_formula(text)) for column, text in observe.items()},
        protocol=ExperimentProtocol(initial=make_formulas(initial), events=tuple(events)),
        definitions=make_formulas(definitions),
    )


def add_reactions(network: ReactionNetwork, reactions: Iterable[ReactionStep | Equilibrium]) -> ReactionNetwork:
    """Return a network with further reactions. New species follow the others, in the order of their appearance."""
    species = dict.fromkeys(network.species)
    steps = list(network.steps)
    equilibria = list(network.equilibria)
    for reaction in reactions:
        species.update(dict.fromkeys(reaction.equation.net_coefficients()))
        if isinstance(reaction, ReactionStep):
            steps.append(reaction)
        else:
            equilibria.append(reaction)
    return network._replace(species=tuple(species), steps=tuple(steps), equilibria=tuple(equilibria))


def make_study(
    *experiments: Experiment,
    parameters: Iterable[Parameter] = (),
    reactions: Iterable[ReactionStep | Equilibrium] = (),
    definitions: Mapping[str, str | float] = NOTHING,
    local: Collection[str] = (),
) -> Study:
    """Make a study of one or more experiments. Each has a copy of its own of the parameters named in `local`."""
    names = {experiment.name for experiment in experiments}
    if not experiments or len(names) < len(experiments):
        raise InputError(IN_CODE, "a study needs one or more experiments, each with a name of its own")
    declared = {each.name: DeclaredParameter(each, IN_CODE, each.name in local) for each in parameters}
    for name in local:
        if name not in declared:
            raise InputError(IN_CODE, f"{quoted(name)} is not a parameter, so it cannot be local")
    network = add_reactions(ReactionNetwork(), reactions)
    return Study(IN_CODE, experiments, network, declared, make_formulas(definitions))
