"""Give a reactor's volume, time and temperatures plain units, where a first inference has left them others.

A flow in L/h over a time in minutes makes the volume L min/h. It is then put in L, and the inference is made again,
which converts the flow.
"""

from kinetics_cli.cards.builder.scope import Scope
from kinetics_cli.cards.builder.units.columns import ColumnUnit, DerivedUnit, as_read
from kinetics_cli.cards.builder.units.inference import Inference
from kinetics_cli.cards.builder.units.names import SPACE_TIME, ChosenUnits
from kinetics_cli.cards.readers.reactors import InitialVolume
from kinetics_cli.cards.statements import Let
from kinetics_cli.formulas.suffixes import StatedUnit
from kinetics_cli.formulas.tree import Quantity
from kinetics_cli.study.experiment import Experiment
from kinetics_cli.study.reactors import TEMPERATURE, VOLUME, FlowReactor
from kinetics_cli.units.equations import Solution
from kinetics_cli.units.preferred import reduced
from kinetics_cli.units.unit import KELVIN

_MEANINGS = {VOLUME: "the volume", "t": "the time", SPACE_TIME: "the space time"}


def _unit_on_volume_card(experiment: Experiment, scope: Scope) -> StatedUnit | None:
    """Return the unit of the value on an experiment's VOLUME card, or of the constant that it names."""
    card = scope.last(InitialVolume)
    if card is None:
        return None
    definitions = {**scope.common.formulas(Let), **experiment.definitions}
    formula = definitions.get(card.formula.node.spelling, card.formula)
    return StatedUnit(formula.node.unit, formula.place) if isinstance(formula.node, Quantity) else None


def _plain_unit(name: str, solution: Solution, inference: Inference) -> DerivedUnit:
    """Return the unit that the volume or the time is to have, in the terms of each experiment."""
    run = inference.run
    place = run.statements.anywhere(InitialVolume, FlowReactor)[0].place
    is_from_column = len(solution.givens) == 1 and isinstance(solution.givens[0], ColumnUnit)
    stated = {}
    for experiment, scope in run.loaded:
        own = as_read(solution, experiment.name)
        assert own is not None
        on_card = _unit_on_volume_card(experiment, scope) if name == VOLUME and not is_from_column else None
        is_usable = on_card and on_card.unit.dimension == own.dimension
        stated[experiment.name] = on_card if on_card and is_usable else StatedUnit(reduced(own), place)
    return DerivedUnit(_MEANINGS[name], stated)


def _plain_units(inference: Inference) -> dict[str, DerivedUnit]:
    """Return the units of the volume and the time, if either has to change."""
    run = inference.run
    names = [SPACE_TIME] if run.is_steady else [VOLUME, "t"] if VOLUME in run.network.physical_states else []
    units = {}
    changes = False
    for name in names:
        solution = inference.solve(run.of_name(name))
        if name in run.column_units or not run.loaded or inference.analysis.unit(run.of_name(name)) is None:
            continue
        units[name] = _plain_unit(name, solution, inference)
        changes |= any(own.unit != as_read(solution, each) for each, own in units[name].stated.items())
    return units if changes else {}


def _columns_for_kelvin(inference: Inference) -> frozenset[str]:
    """Return the columns of absolute temperatures that a formula adds to one in kelvin, or compares with one."""
    if not inference.run.kelvin:
        return frozenset()
    names = set[str]()
    for mismatch, _ in inference.analysis.contradictions:
        if mismatch.conversion and any(given.unit == KELVIN for given in mismatch.ratio.givens):
            names.update(given.column for given in mismatch.ratio.givens if given.unit.zero)
    return frozenset(name for name in names if inference.counts.count(name))


def better_units(inference: Inference) -> ChosenUnits:
    """Return the units that had better be chosen before the inference, with those that were."""
    run = inference.run
    in_kelvin = run.chosen.in_kelvin | _columns_for_kelvin(inference)
    if TEMPERATURE in run.network.physical_states and not run.kelvin:
        unit = inference.solve(run.species[TEMPERATURE]).unit()
        if unit and unit.zero:
            in_kelvin |= {TEMPERATURE}
    return ChosenUnits(run.chosen.derived or _plain_units(inference), in_kelvin)
