"""The units that an SBML model declares, as far as a deck can carry them.

SBML never converts a number, whereas a deck does. So units are written on the cards only if they agree with one another
and with the formulas, which is found by reading those cards.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import libsbml

from kinetics_cli.cards.builder.study import StudyRules, build_study
from kinetics_cli.cards.control import KeywordRun
from kinetics_cli.cards.files import Files
from kinetics_cli.cards.keyword_run import read_statements
from kinetics_cli.cards.readers.data import DATA_CARDS
from kinetics_cli.cards.readers.declarations import DECLARATION_CARDS
from kinetics_cli.cards.readers.grids import read_simulate
from kinetics_cli.cards.readers.mechanism import MECHANISM_CARDS
from kinetics_cli.cards.readers.observations import OBSERVATION_CARDS
from kinetics_cli.cards.readers.protocol import TIME_COURSE_CARDS
from kinetics_cli.core.errors import InputError, Place
from kinetics_cli.core.frozen import NOTHING
from kinetics_cli.core.results import RunHeader
from kinetics_cli.importers.sbml import SbmlModel
from kinetics_cli.units.table import SYMBOLS, TIME
from kinetics_cli.units.unit import NUMBER, Unit

SIZE_TOLERANCE = 1e-9  # relative, between a unit of the file and a symbol
CODES_OF_DISAGREEMENT = ("units_converted", "units_differ", "standard_state")

_SYMBOL_OF_KIND = {
    "second": "s",
    "mole": "mol",
    "litre": "L",
    "liter": "L",
    "metre": "m",
    "meter": "m",
    "gram": "g",
    "kilogram": "kg",
    "kelvin": "K",
    "joule": "J",
    "pascal": "Pa",
    "volt": "V",
    "ampere": "A",
    "siemens": "S",
    "watt": "W",
    "hertz": "Hz",
}
_CARDS = {
    **DECLARATION_CARDS,
    **OBSERVATION_CARDS,
    **DATA_CARDS,
    **MECHANISM_CARDS,
    **TIME_COURSE_CARDS,
    "SIMULATE": read_simulate,
}


class DeclaredUnits(NamedTuple):
    """The units that are to be written on the cards."""

    time: str = ""  # empty if there is none
    by_name: Mapping[str, str] = NOTHING
    columns: Mapping[str, str] = NOTHING  # of the observables, as they follow from the others


def _unit_of_kind(kind: str, size: float) -> Unit | None:
    """Return the symbol for so many of one of SBML's base units, as min for 60 seconds, or None if there is none."""
    if kind in ("dimensionless", "item"):
        unit = NUMBER if kind == "dimensionless" else Unit.of(kind)
        return unit if size == 1 else None
    if kind not in _SYMBOL_OF_KIND:
        return None
    base = SYMBOLS[_SYMBOL_OF_KIND[kind]]
    for symbol, meaning in SYMBOLS.items():
        is_alike = meaning.dimension == base.dimension and not meaning.zero
        if is_alike and math.isclose(meaning.size, size * base.size, rel_tol=SIZE_TOLERANCE):
            return Unit.of(symbol)
    return None


def _unit_called(model: Any, unit_id: str) -> Unit | None:
    """Return a unit by its id. Level 2's defaults for 'time' and the like are no declaration, and give none."""
    definition = model.getUnitDefinition(unit_id) if unit_id else None
    if definition is None:
        return _unit_of_kind(unit_id, 1.0)
    unit = NUMBER
    for part in definition.getListOfUnits():
        exponent = part.getExponentAsDouble()
        size = part.getMultiplier() * float(f"1e{part.getScale()}")
        factor = _unit_of_kind(libsbml.UnitKind_toString(part.getKind()), size)
        if factor is None or part.getOffset() or not math.isfinite(exponent):
            return None
        unit *= factor**exponent
    return unit if definition.getNumUnits() else None


def _unit_of_compartment(model: Any, compartment: Any) -> Unit | None:
    if compartment.isSetUnits():
        return _unit_called(model, compartment.getUnits())
    if compartment.getSpatialDimensionsAsDouble() != 3:
        return None
    return _unit_called(model, model.getVolumeUnits() if model.getLevel() > 2 else "volume")


def _unit_of_species(model: Any, species: Any) -> Unit | None:
    by_default = model.getSubstanceUnits() if model.getLevel() > 2 else "substance"
    substance = _unit_called(model, species.getSubstanceUnits() or by_default)
    if substance is None or species.getHasOnlySubstanceUnits():
        return substance
    compartment = model.getCompartment(species.getCompartment())
    volume = None if compartment is None else _unit_of_compartment(model, compartment)
    return None if volume is None else substance / volume


def _texts(units: Mapping[str, Unit | None]) -> dict[str, str]:
    return {name: str(unit.simplified()) for name, unit in units.items() if unit is not None}


def _candidates(contents: SbmlModel) -> Iterator[DeclaredUnits]:
    """Yield all that the model declares, and then less and less of it."""
    model = contents.libsbml_model
    name_of = contents.ids.deck_name
    time = _unit_called(model, model.getTimeUnits() if model.getLevel() > 2 else "time")
    species = {name_of(each.getId()): _unit_of_species(model, each) for each in model.getListOfSpecies()}
    others = {name_of(each.getId()): _unit_of_compartment(model, each) for each in model.getListOfCompartments()}
    for parameter in model.getListOfParameters():
        others[name_of(parameter.getId())] = _unit_called(model, parameter.getUnits())
    for name, parameter in contents.local_parameters.items():
        others[name] = _unit_called(model, parameter.getUnits())

    for name, initial in contents.initial_values.items():  # a parameter that is an initial value has its unit
        source = initial.node.spelling if initial else ""
        if source in others and others[source] is None:
            species[source] = species.get(name)
            del others[source]

    of_time = "" if time is None else str(time)
    yield DeclaredUnits(of_time, _texts(species | others))
    yield DeclaredUnits(of_time, _texts(species))
    yield DeclaredUnits(of_time, {})


def _units_of_columns(deck: str, declared: DeclaredUnits, source: str) -> Mapping[str, Unit] | None:
    """Read a deck of one title and one run. Return None if a number is converted, or a unit is in doubt."""
    _, title, *cards, _ = deck.removesuffix("\n").split("\n")
    run = KeywordRun(RunHeader(1, source, 1, "nonlinest", [title]), Place(source, 1), cards)
    try:
        built = build_study(read_statements(run, _CARDS)[""], StudyRules("NONLINEST", network="mechanism"), Files(run))
    except InputError:
        return None
    found = built.study.units
    if found is None or any(note.code in CODES_OF_DISAGREEMENT for note in built.notes):
        return None
    time = found.columns.get("t")
    is_time_sound = not declared.time if time is None else time.dimension == TIME  # some files call all dimensionless
    are_kept = all(name in found.names for name in built.study.parameters if name in declared.by_name)
    return found.columns if is_time_sound and are_kept else None


def deck_with_units(model: SbmlModel, write: Callable[[DeclaredUnits], str]) -> str:
    """Return the deck that `write` gives with the most of the model's units that leave every number as it is."""
    plain = write(DeclaredUnits())
    tried = {plain}
    for units in _candidates(model):
        if not (units.time or units.by_name):
            break
        deck = write(units)
        columns = None if deck in tried else _units_of_columns(deck, units, model.ids.source)
        tried.add(deck)
        if columns is None:
            continue
        # Measurements are in the units of the model. Their cards say so, since a column with none earns a note.
        texts = _texts(columns)
        units = units._replace(time=texts.get("t", ""), columns=texts)
        completed = write(units)
        return completed if completed == deck or _units_of_columns(completed, units, model.ids.source) else deck
    return plain
