"""Declare the parameters of a mechanism that need no PARAMETER card: its constants, and their laws of temperature.

Arrhenius:  k = A exp(-E / RT), with the parameters k.A and k.E.
Eyring:     k = (kB T / h) exp(dS / R) exp(-dH / RT), with the parameters k.dH and k.dS.
"""

from collections.abc import Iterator

from kinetics_cli.cards.builder.scope import Scopes
from kinetics_cli.cards.builder.species import model_formulas
from kinetics_cli.cards.readers.mechanism import TemperatureLaw
from kinetics_cli.cards.readers.protocol import ResponseChoice
from kinetics_cli.cards.statements import Statements
from kinetics_cli.core.errors import InputError, Place, Word, declared_twice, quoted, suggestion
from kinetics_cli.core.physics import BOLTZMANN_OVER_PLANCK, GAS_CONSTANT
from kinetics_cli.core.problem import Parameter
from kinetics_cli.formulas.symbols import SymbolKind
from kinetics_cli.formulas.tree import Definition, Node, apply, constant, name_node, spellings_in
from kinetics_cli.study import Activation, DeclaredParameter, Study
from kinetics_cli.study.network import ReactionNetwork
from kinetics_cli.study.step_limits import with_step_limits


def with_rate_constants(study: Study, statements: Statements, scopes: Scopes) -> Study:
    """Declare each constant that is a bare name with no other meaning, and define those that depend on temperature."""
    laws = {law.constant.text: law for law in statements.of_kind(TemperatureLaw)}
    defined = {name for name, _ in study.every_definition()}
    taken = {*study.network.species, "t", "pi", *laws, *defined}
    for experiment in study.experiments:
        taken.update(experiment.rows.columns)

    parameters = dict(study.parameters)
    for formula, may_be_negative in _constants(study.network):
        name = formula.node.spelling
        is_bare_name = formula.node.symbol and formula.node.symbol.kind is SymbolKind.NAME and name.isidentifier()
        if is_bare_name and name not in taken:
            _declare(parameters, name, formula.place, may_be_negative)
    for choice in statements.anywhere(ResponseChoice):
        width = choice.response.width
        if width and width.node.spelling in parameters:
            _declare(parameters, width.node.spelling, width.place, may_be_negative=False)

    definitions = dict(study.definitions)
    reports = dict(study.reports)
    activations = []
    in_use = set(spellings_in(*model_formulas(study.network, statements))) if laws else set()
    for name, law in laws.items():
        _check_law(law, study, in_use)
        _check_temperatures(law, study, scopes)
        activation = _activation(law)
        for part in _parameter_names(law):
            if part not in defined:
                _declare(parameters, part, law.place, may_be_negative=part != activation.factor)
        definitions[name] = Definition(_law_formula(law, name_node("T", law.place)), law.place)
        if law.reference is not None:
            reports[f"{name}.ref"] = definitions[f"{name}.ref"] = _at_reference(law, law.reference, study)
        activations.append(activation)

    study = study._replace(
        parameters=parameters, definitions=definitions, reports=reports, activations=tuple(activations)
    )
    return with_step_limits(study)


def _constants(network: ReactionNetwork) -> Iterator[tuple[Definition, bool]]:
    """Yield each rate constant and equilibrium constant, and whether it may be negative, as a logarithm may."""
    for step in network.steps:
        for rate_constant in step.constants:
            yield rate_constant, False
    for equilibrium in network.equilibria:
        yield equilibrium.constant, equilibrium.form != "K"


def _declare(parameters: dict[str, DeclaredParameter], name: str, place: Place, may_be_negative: bool) -> None:
    """Add a parameter unless a card has, and keep it from going negative unless it may or a card has bounded it."""
    declared = parameters.get(name, DeclaredParameter(Parameter(name), place))
    parameters[name] = declared if may_be_negative else declared.with_nonnegative_default()


def _parameter_names(law: TemperatureLaw) -> tuple[str, str]:
    name = law.constant.text
    if law.is_eyring:
        return f"{name}.dH", f"{name}.dS"
    return f"{name}.A", f"{name}.E"


def _activation(law: TemperatureLaw) -> Activation:
    if law.is_eyring:
        enthalpy, _ = _parameter_names(law)
        return Activation(None, enthalpy, GAS_CONSTANT, either_sign=False, place=law.place)
    factor, energy = _parameter_names(law)
    return Activation(factor, energy, GAS_CONSTANT, either_sign=False, place=law.place)


def _boltzmann_factor(energy: Node, temperature: Node) -> Node:
    return apply("exp", -energy / (constant(GAS_CONSTANT) * temperature))


def _at_reference(law: TemperatureLaw, temperature: float, study: Study) -> Definition:
    """Return the formula of the constant at its reference temperature."""
    name = f"{law.constant.text}.ref"
    if earlier := study.parameters.get(name) or study.definitions.get(name):
        raise declared_twice(Word(name, earlier.place), law.place)
    if temperature <= 0:
        raise InputError(law.place, "the REFERENCE temperature must be above absolute zero")
    return Definition(_law_formula(law, constant(temperature)), law.place)


def _law_formula(law: TemperatureLaw, temperature: Node) -> Node:
    parameters = [name_node(name, law.place) for name in _parameter_names(law)]
    if law.is_eyring:
        enthalpy, entropy = parameters
        frequency = constant(BOLTZMANN_OVER_PLANCK * law.scale) * temperature
        return frequency * apply("exp", entropy / GAS_CONSTANT) * _boltzmann_factor(enthalpy, temperature)
    factor, energy = parameters
    return factor * _boltzmann_factor(energy, temperature)


def _check_law(law: TemperatureLaw, study: Study, in_use: set[str]) -> None:
    """Refuse a law for a constant that is not used, or that a card has given another meaning."""
    name = law.constant.text
    if name not in in_use:
        raise InputError(law.place, f"{quoted(name)} is in no reaction or formula{suggestion(name, in_use)}")
    earlier = study.parameters.get(name) or study.definitions.get(name)
    if earlier:
        parts = " and ".join(_parameter_names(law))
        raise InputError(earlier.place, f"{quoted(name)} depends on temperature, so its parameters are {parts}")


def _check_temperatures(law: TemperatureLaw, study: Study, scopes: Scopes) -> None:
    """Refuse an experiment that has no T."""
    for experiment in study.experiments:
        scope = scopes[experiment.name]
        if not scope.has_value("T", experiment) and "T" not in study.network.species:
            lack = f"has no temperature, which {law.keyword} needs: give T, as in T=298.15 or T=25°C"
            if len(study.experiments) > 1:
                raise InputError(experiment.place, f"experiment {quoted(experiment.name)} {lack}")
            raise InputError(law.place, f"this run {lack}")
