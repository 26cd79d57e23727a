"""Writing of the cards for a PEtab problem: its parameters, its model, its observables and then each experiment."""

import math
from collections import Counter
from collections.abc import Collection, Iterator, Sequence

from kinetics_cli.core.results import Message
from kinetics_cli.importers.card_text import assignment_cards, format_exact, nonlinest_deck, unit_suffix
from kinetics_cli.importers.petab import PetabMeasurement, PetabProblem
from kinetics_cli.importers.petab_conditions import CLOCK_CARDS, condition_cards, needs_clock
from kinetics_cli.importers.petab_files import read_petab_paths
from kinetics_cli.importers.petab_parameters import ParameterCards
from kinetics_cli.importers.sbml_deck import constraint_notes, model_cards
from kinetics_cli.importers.sbml_units import DeclaredUnits, deck_with_units

STEADY_STATE_TIME = 1e12  # by which every step of an input has come, and every mixture has reached its steady state


def _names_set_by_tables(problem: PetabProblem) -> set[str]:
    """Return the names that the model's cards need not set. A constant keeps its value for conditions that lack it."""
    model = problem.model
    set_by_conditions = set(map(model.ids.deck_name, problem.condition_columns))
    return problem.parameter_names | set_by_conditions.difference(model.constants)


def _varies(placeholder: str, measurements: Sequence[PetabMeasurement]) -> bool:
    """Tell whether measurements give different numbers to a placeholder."""
    # The node of a parameter has the value NaN, which equals itself only as text.
    values = {str(measurement.overrides[placeholder].node.value) for measurement in measurements}
    return len(values) > 1


def _data_row(measurement: PetabMeasurement, placeholders: Sequence[str], is_steady_state: bool) -> str:
    time = measurement.time
    comment = ""
    if math.isinf(time):
        time = 0.0 if is_steady_state else STEADY_STATE_TIME  # the first has been equilibrated before it starts
        comment = "  # at the steady state"
    value = "?" if math.isnan(measurement.value) else format_exact(measurement.value)
    overrides = [format_exact(measurement.overrides[placeholder].node.value) for placeholder in placeholders]
    return " ".join([format_exact(time), value, *overrides]) + comment


def _data_cards(
    signal: str, measurements: Sequence[PetabMeasurement], is_steady_state: bool, units: DeclaredUnits
) -> Iterator[str]:
    """Yield the data of one observable. A placeholder becomes a column if it varies, and else a constant."""
    overrides = measurements[0].overrides
    varying = [placeholder for placeholder in overrides if _varies(placeholder, measurements)]
    constants = {placeholder: value for placeholder, value in overrides.items() if placeholder not in varying}
    yield from assignment_cards("CONSTANT", constants)
    yield " ".join([f"DATA t{unit_suffix(units.time)}", signal + unit_suffix(units.columns.get(signal, "")), *varying])
    # PEtab gives the order of its rows no meaning, and replicates that followed each other would look like traces.
    for measurement in sorted(measurements, key=lambda each: each.time):
        yield _data_row(measurement, varying, is_steady_state)


def _experiment_cards(problem: PetabProblem, units: DeclaredUnits, clocked: Collection[str]) -> Iterator[str]:
    """Yield the cards of every experiment. Each is named for its condition, with .2, .3, ... if that comes again.

    `clocked` are the conditions whose pre-equilibration depends on the time.
    """
    counts: Counter[str] = Counter()
    for experiment, by_observable in problem.experiments.items():
        counts[experiment.condition] += 1
        card = f"EXPERIMENT {experiment.condition}"
        if counts[experiment.condition] > 1:
            card += f".{counts[experiment.condition]}"
        if experiment.preequilibration:
            card += f"  # after {experiment.preequilibration}"
        yield ""
        yield card
        yield from condition_cards(problem, experiment, experiment.preequilibration in clocked)
        for observable_id, measurements in by_observable.items():
            signal = problem.observables[observable_id].signal
            yield from _data_cards(signal, measurements, experiment.is_steady_state, units)


def deck_from_petab(text: str, source: str, encoding: str | None, evaluating: bool) -> tuple[str, list[Message]]:
    """Rewrite a PEtab problem as a deck that fits it, and say what the user should know of it. `text` is its YAML file.

    If the deck is only for `evaluating` the model, every nominal value is kept, even one outside its bounds.
    """
    problem = PetabProblem(read_petab_paths(text, source), encoding)
    parameters = ParameterCards(problem.parameters, problem.model.ids.deck_name, evaluating)
    preequilibrations = {each.preequilibration for each in problem.experiments if each.preequilibration}
    clocked = {condition for condition in preequilibrations if needs_clock(problem, condition)}

    def write(units: DeclaredUnits) -> str:
        cards = list(parameters.cards(units.by_name))
        cards += model_cards(problem.model, _names_set_by_tables(problem), problem.used_names, units.by_name)
        if clocked:
            cards += CLOCK_CARDS
        for observable in problem.observables.values():
            cards += observable.cards
        cards += _experiment_cards(problem, units, clocked)
        return nonlinest_deck("PEtab problem", source, cards)

    deck = deck_with_units(problem.model, write)
    return deck, [*parameters.notes(), *constraint_notes(problem.model)]
