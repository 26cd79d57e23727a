"""Settle the units of a run: convert the numbers that its model equates, and work out the unit of every name.

This happens once the tables are loaded and before anything is calculated from them. What comes out has plain numbers
in one consistent set of units, so that nothing later needs to know of units. The steps are:

1. `names.py` gives a unit, known or unknown, to each column, species, parameter and constant.
2. `slots.py` says what unit each formula or number of a card must have, as the amount on an INITIAL card.
3. `inference.py` makes equations of those, and solves them. `card_units.py` settles what the tables leave open.
   `absolute_temperatures.py` tells temperatures from differences. `reactor_units.py` may ask for a second inference.
4. `values.py` converts the numbers on the cards, and `tables.py` the columns. `eyring.py` scales Eyring's law.
5. `doubts.py`, `temperature_doubts.py` and `reactor_doubts.py` refuse numbers that could be meant in two ways.
6. `notes.py` and `number_warnings.py` make the messages.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from kinetics_cli.cards.builder.experiments import Loaded
from kinetics_cli.cards.builder.scope import Scope
from kinetics_cli.cards.builder.units.as_given import with_units_as_given
from kinetics_cli.cards.builder.units.doubts import refuse_doubtful_numbers
from kinetics_cli.cards.builder.units.eyring import with_scaled_eyring_laws
from kinetics_cli.cards.builder.units.inference import Inference
from kinetics_cli.cards.builder.units.names import ChosenUnits, RunUnits
from kinetics_cli.cards.builder.units.notes import UnitNotes
from kinetics_cli.cards.builder.units.reactor_doubts import refuse_doubts_of_reactors
from kinetics_cli.cards.builder.units.reactor_units import better_units
from kinetics_cli.cards.builder.units.tables import with_converted_columns
from kinetics_cli.cards.builder.units.temperature_doubts import refuse_bare_temperatures
from kinetics_cli.cards.builder.units.values import ValueConverter
from kinetics_cli.cards.readers.units import PreferredUnits
from kinetics_cli.cards.statements import Let, Statements
from kinetics_cli.core.results import Message
from kinetics_cli.study.network import ReactionNetwork
from kinetics_cli.study.units import StudyUnits


class SettledRun(NamedTuple):
    """A run whose numbers are in consistent units."""

    statements: Statements
    loaded: list[Loaded]
    units: StudyUnits
    notes: list[Message]


def settle_units(
    statements: Statements, network: ReactionNetwork, loaded: Sequence[Loaded], needs_kelvin: bool
) -> SettledRun:
    """Convert the statements and the data of a run. Raises InputError where units cannot be reconciled."""
    inference = Inference(RunUnits(statements, network, loaded, needs_kelvin, ChosenUnits()))
    while (chosen := better_units(inference)) != inference.run.chosen:
        inference = Inference(RunUnits(statements, network, loaded, needs_kelvin, chosen))
    refuse_doubtful_numbers(inference)
    refuse_bare_temperatures(inference)
    refuse_doubts_of_reactors(inference)
    notes = UnitNotes(inference)
    converter = ValueConverter(inference, notes)
    experiments = with_converted_columns(inference, notes)

    sections = {own.name: converter.converted(own) for own in statements.experiments}
    common = replace(converter.converted(statements), experiments=tuple(sections.values()))
    common = with_scaled_eyring_laws(common, inference, notes)
    converted = []
    for experiment, (_, scope) in zip(experiments, loaded, strict=True):
        own = sections.get(scope.own.name, scope.own)
        definitions = {**experiment.definitions, **own.formulas(Let), **converter.table_constants(experiment)}
        converted.append((experiment._replace(definitions=definitions), Scope(common, own)))

    preferred = tuple(unit for card in statements.of_kind(PreferredUnits) for unit in card.units)
    units = with_units_as_given(inference.study_units(), inference)._replace(preferred=preferred)
    return SettledRun(common, converted, units, notes.messages())
