"""Writing of the cards for a PEtab condition: its constants, its initial values and its pre-equilibration."""

from collections.abc import Iterator, Mapping

from kinetics_cli.core.errors import InputError, quoted
from kinetics_cli.formulas.symbols import name_symbol
from kinetics_cli.formulas.tree import Definition, Node, name_node, spellings_in, substitute_symbols
from kinetics_cli.importers.card_text import assignment_cards, format_assignment, format_formula
from kinetics_cli.importers.petab import PetabExperiment, PetabProblem
from kinetics_cli.importers.sbml_ids import INITIAL_SUFFIX

# A steady state is sought only until nothing changes, which may be before an input has begun. So an input that acts
# during pre-equilibration takes its time from a state variable, which goes on changing until about t = 1e9. It grows as
# tanh(t/1e9), and so keeps time to nine digits as far as t = 5e4.
CLOCK_CARDS = (
    "# Inputs that act during pre-equilibration follow this clock, which stops long after the last of them.",
    "CONSTANT clock.rate.1=0",
    "ODE clock.1 = clock.rate.1*(1 - clock.1^2)",
)
_CLOCK_SETTINGS = ("t=(1e9*clock.1)", "clock.rate.1=1e-9")


def needs_clock(problem: PetabProblem, condition: str) -> bool:
    """Tell whether a rate depends on the time under a condition. An input whose height is zero does not count."""
    model = problem.model
    definitions = {name: value for name, value in model.constants.items() if name not in problem.parameter_names}
    definitions |= model.assignment_rules
    definitions |= {
        name: value for name, value in problem.values_set_by(condition).items() if name not in model.varying
    }
    expansions: dict[str, Node] = {}

    def expand(node: Node) -> Node:
        replacements = {}
        for name in spellings_in(node):
            if name in definitions:
                if name not in expansions:
                    expansions[name] = expand(definitions[name].node)
                replacements[name_symbol(name)] = expansions[name]
        return substitute_symbols(node, replacements)

    rates = [*model.rate_rules.values(), *(card.rate for card in model.reaction_cards)]
    return "t" in spellings_in(*(expand(rate.node) for rate in rates))


def _equilibrate_card(
    problem: PetabProblem, before: Mapping[str, Definition], after: Mapping[str, Definition], with_clock: bool
) -> str:
    """Write the card that brings the model to a steady state, with the constants that are different `before` t = 0."""
    model = problem.model
    cited = spellings_in(*(value.node for value in before.values()))
    assignments = []
    for name in {**before, **after}:
        has_effect = name in problem.names_in_model or name in cited
        if name in model.varying or not has_effect:
            continue
        value = before.get(name) or model.constants.get(name)
        if not value:
            raise InputError(after[name].place, f"{quoted(name)} has no value before this condition")
        if name not in after or format_formula(value) != format_formula(after[name]):
            assignments.append(format_assignment(name, value))
    if with_clock:
        assignments += _CLOCK_SETTINGS
    elif "t" in problem.names_in_model:  # it has no effect here, and so needs no steps of its own
        assignments.append("t=0")
    return " ".join(["EQUILIBRATE", *assignments])


def _check_after_preequilibration(problem: PetabProblem, values: Mapping[str, Definition]) -> None:
    """Refuse what a condition cannot do to a model that has been running."""
    model = problem.model
    volumes = {**model.changing_volumes.by_amount, **model.changing_volumes.by_concentration}
    in_changing_volumes = {*volumes, *(volume.spelling for volume in volumes.values())}
    for name, value in values.items():
        if name in in_changing_volumes:
            cause = f"to set {quoted(name)} after pre-equilibration is not supported, since its compartment changes"
            raise InputError(value.place, cause)
        if name not in model.varying and value.node.spelling in model.varying:
            cause = f"to set the constant {quoted(name)} from {quoted(value.node.spelling)} after pre-equilibration"
            raise InputError(value.place, f"{cause} is not supported")


def _values_at_start(problem: PetabProblem, condition: str) -> dict[str, Definition]:
    """Return what a condition sets when it comes first, so that a species that it cites has its initial value."""
    return {name: problem.model.at_time_zero(value) for name, value in problem.values_set_by(condition).items()}


def _reset_cards(values: Mapping[str, Definition], cites_states: bool) -> Iterator[str]:
    """Yield the cards that set state variables after pre-equilibration, all from the values that it left."""
    if cites_states:
        assignments = [format_assignment(name, value) for name, value in values.items()]
        yield " ".join(["WHEN t >= 0 INITIALLY SET", *assignments])
    else:
        yield from assignment_cards("AT 0 SET", values)


def condition_cards(problem: PetabProblem, experiment: PetabExperiment, with_clock: bool) -> Iterator[str]:
    """Yield the cards that set the constants and the initial state of an experiment."""
    model = problem.model
    first_values = _values_at_start(problem, experiment.preequilibration or experiment.condition)
    main_values = first_values
    if experiment.preequilibration:
        main_values = problem.values_set_by(experiment.condition)
        _check_after_preequilibration(problem, main_values)
    # A species that nothing changes keeps what it had before, and a parameter does not.
    unchanging_species = model.volumes.keys() - model.varying
    carried_over = {name: value for name, value in first_values.items() if name in unchanging_species}
    main_values = carried_over | main_values

    constants = {name: value for name, value in main_values.items() if name not in model.varying}
    initial_values = {}
    for name, value in first_values.items():
        if name not in model.varying:
            continue
        if name + INITIAL_SUFFIX in problem.used_names or value.node.value < 0:
            constants[name + INITIAL_SUFFIX] = value
            value = value._replace(node=name_node(name + INITIAL_SUFFIX))
        if name in model.initial_values:
            initial_values[name] = value
    yield from assignment_cards("CONSTANT", constants)
    yield from assignment_cards("INITIAL", initial_values)
    if experiment.preequilibration or experiment.is_steady_state:
        yield _equilibrate_card(problem, first_values, main_values, with_clock)
    if experiment.preequilibration:
        resets = {name: value for name, value in main_values.items() if name in model.varying}
        yield from _reset_cards(resets, any(value.node.spelling in model.varying for value in resets.values()))
