"""The unit, known or unknown, of each name of a run: its columns, species, parameters and constants."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from kinetics_cli.cards.builder.scope import Scope
from kinetics_cli.cards.builder.stated_units import irreconcilable_error, stated_unit
from kinetics_cli.cards.builder.units.columns import ColumnUnit, ConventionalUnit, DerivedUnit
from kinetics_cli.cards.builder.units.standard_state import molar_convention
from kinetics_cli.cards.readers.data import ComputedColumn
from kinetics_cli.cards.readers.grids import Sweep, TimeGrid
from kinetics_cli.cards.readers.mechanism import TemperatureLaw
from kinetics_cli.cards.readers.observations import Observe
from kinetics_cli.cards.readers.protocol import FixedAmount, InitialAmount, VesselVolume
from kinetics_cli.cards.scanner import Measure
from kinetics_cli.cards.statements import Let, Statements
from kinetics_cli.core.errors import InputError
from kinetics_cli.core.frozen import NOTHING
from kinetics_cli.core.series import steps_of
from kinetics_cli.formulas.suffixes import StatedUnit
from kinetics_cli.formulas.symbols import SymbolKind
from kinetics_cli.formulas.tree import Definition, Node, Quantity, spellings_in, walk
from kinetics_cli.study.experiment import Experiment
from kinetics_cli.study.injections import INJECTED
from kinetics_cli.study.network import ReactionNetwork
from kinetics_cli.study.reactors import Feed, FlowReactor, HeatBalance
from kinetics_cli.units.equations import PURE_NUMBER, Product, UnitEquations, times
from kinetics_cli.units.table import CONCENTRATION, TEMPERATURE, Dimension
from kinetics_cli.units.unit import KELVIN

SPACE_TIME = "REACTOR="  # the name under which its unit is kept, which no card can use


class ChosenUnits(NamedTuple):
    """The units that are settled before any formula is read."""

    derived: Mapping[str, DerivedUnit] = NOTHING  # by name
    in_kelvin: frozenset[str] = frozenset()  # the names of temperatures


class RunUnits:
    """Looks up the unit of a name. A column is looked at only when something asks for it."""

    def __init__(
        self,
        statements: Statements,
        network: ReactionNetwork,
        loaded: Sequence[tuple[Experiment, Scope]],
        needs_kelvin: bool,
        chosen: ChosenUnits,
    ) -> None:
        self.chosen = chosen
        self.statements = statements
        self.network = network
        self.loaded = loaded
        self.equations = UnitEquations()
        self.named: dict[str, Product] = {}  # the columns, parameters and constants that have been asked for
        self.column_units: dict[str, ColumnUnit] = {}  # those of them that are columns with a unit
        self.unrelated_signals: set[str] = set()  # columns that measure something else in each experiment

        self.named |= {name: {unit: 1.0} for name, unit in chosen.derived.items()}

        self.parameters = statements.parameters()
        self.definitions = self._every_definition()
        self.computed = {card.name.text for card in statements.anywhere(ComputedColumn)}
        self.columns = dict.fromkeys(name for experiment, _ in loaded for name in experiment.rows.columns)
        self.observed = {card.name.text for card in statements.anywhere(Observe)}

        self.is_steady = bool(statements.anywhere(FlowReactor))
        self.kelvin = self._settle_temperature(needs_kelvin)
        self.molar = molar_convention(statements, network)
        self.in_network = self._species_of_one_unit()
        self.amount = self._settle_amounts()
        self.species = {name: self._unit_of_species(name) for name in network.solutes}

    # The Vocabulary of formulas

    def unit_of(self, name: Node) -> Product:
        assert name.symbol
        kind, text, _ = name.symbol
        if kind in (SymbolKind.FITTED, SymbolKind.FIRST) and text in self.columns:
            return self.of_name(text)
        if kind is SymbolKind.FORMED:
            return times(self.amount, self.volume)
        if kind in (SymbolKind.CONVERSION, SymbolKind.FRACTION):
            return PURE_NUMBER
        if kind in (SymbolKind.ACTIVITY, SymbolKind.SLOPE):
            return self.equations.unknown()
        if text in self.species:
            return self.species[text]
        if kind is SymbolKind.TOTAL or (text == "ionic_strength" and not self.is_declared(text)):
            return self.amount
        if text == "pi" and not self.is_declared(text):
            return PURE_NUMBER
        if text not in self.columns and text.partition("@")[0] in self.parameters:  # a copy, as k@run1
            return self.of_name(text.partition("@")[0])
        return self.of_name(text)

    def value_of(self, name: Node) -> float:
        nodes = [definition.node for definition in self.definitions.get(name.spelling, ())]
        values = {node.magnitude if isinstance(node, Quantity) else node.value for node in nodes}
        return values.pop() if len(values) == 1 else math.nan

    def is_number(self, name: Node) -> bool:
        definitions = self.definitions.get(name.spelling)
        return bool(definitions) and all(definition.node.kind == "number" for definition in definitions or ())

    def is_plain(self, name: Node) -> bool:
        if not name.symbol or name.spelling in self.columns:
            return False
        return not any(definition.node.operands for definition in self.definitions.get(name.spelling, ()))

    def curve_variable(self) -> Product:
        if self.network.is_kinetic and not self.is_steady:
            return self.time
        if self.is_steady:
            return self._variable_of_reactor()
        formulas = [card.formula.node for card in self.statements.anywhere(Observe, Let)]
        varying = [name for name in [*spellings_in(*formulas), "v"] if name not in self.observed and self._varies(name)]
        return self.of_name(varying[0]) if len(set(varying)) == 1 else self.equations.unknown()

    def _variable_of_reactor(self) -> Product:
        swept = [sweep.name.text for sweep in self.statements.anywhere(Sweep)]
        swept += ["t" for _ in self.statements.anywhere(TimeGrid)]
        conditions = [name for name in self.columns if name not in self.observed and name not in self.species]
        varying = {*swept, *filter(self._varies, conditions)}
        if len(varying) != 1:
            return self.equations.unknown()
        name = varying.pop()
        return self.species.get(name) or self.of_name(name)

    # What the cards have in common

    @property
    def time(self) -> Product:
        """The unit over which rates are counted. That of a space time may be a mass of catalyst over a flow."""
        return self.of_name(SPACE_TIME if self.is_steady else "t")

    @property
    def volume(self) -> Product:
        is_cell = any(card.overflows for card in self.statements.anywhere(VesselVolume))
        return self.of_name(INJECTED if is_cell else "v")

    @property
    def amount_in_constants(self) -> Product:
        """The unit of the amounts in an equilibrium constant, which may be fixed by convention."""
        if self.molar and self.equations.solve(self.amount).unit() == self.molar.unit:
            return {self.molar: 1.0}
        return self.amount

    def is_declared(self, name: str) -> bool:
        """Tell whether a name has a meaning in this run."""
        known = (self.parameters, self.definitions, self.columns, self.computed, self.network.species)
        return any(name in names for names in known)

    def of_name(self, name: str) -> Product:
        """Return the unit of a column, a parameter or a constant. In every experiment it is to be the same."""
        if name in self.unrelated_signals:
            return self.equations.unknown()
        if name not in self.named:
            column_unit = self._column_unit(name, dict(self._stated_units(name)))
            if name in self.unrelated_signals:
                return self.equations.unknown()
            self.named[name] = {column_unit: 1.0} if column_unit else self.equations.unknown()
        return self.named[name]

    def _every_definition(self) -> dict[str, list[Definition]]:
        definitions = {name: [formula] for name, formula in self.statements.formulas(Let).items()}
        for experiment, _ in self.loaded:
            for name, formula in experiment.definitions.items():
                definitions.setdefault(name, []).append(formula)
        return definitions

    def _varies(self, name: str) -> bool:
        tables = [experiment.rows for experiment, _ in self.loaded if name in experiment.rows.columns]
        return any(steps_of(rows[name][0]).any() for rows in tables)

    # Columns

    def _stated_units(self, name: str) -> Iterator[tuple[str, StatedUnit]]:
        """Yield the unit of a column in each experiment that gives one."""
        if name not in self.columns and name not in self.computed and name != "t":
            return
        for experiment, scope in self.loaded:
            stated = stated_unit(experiment.rows, name) if name in experiment.rows.columns else None
            if name in self.computed and not stated:
                cards = [card for card in scope.of_kind(ComputedColumn) if card.name.text == name]
                stated = cards[-1].unit if cards else None
            grid = scope.last(TimeGrid) if name == "t" and not stated else None
            if grid and isinstance(grid.end, Measure):  # a simulation's times are its table
                stated = StatedUnit(grid.end.unit, grid.place)
            if stated:
                yield experiment.name, stated

    def _column_unit(self, name: str, stated: dict[str, StatedUnit]) -> ColumnUnit | None:
        if not stated:
            return None
        column_unit = ColumnUnit(name, stated)
        for own in dict.fromkeys(stated.values()):
            if own.unit.conversion_to(column_unit.unit) is None:
                if not self._has_own_scales(name):
                    raise irreconcilable_error(name, own, name, column_unit.first)
                self.unrelated_signals.add(name)
                return None
        if name in self.chosen.in_kelvin:
            column_unit.unit = KELVIN
        self.column_units[name] = column_unit
        return column_unit

    def _has_own_scales(self, signal: str) -> bool:
        """Tell whether each experiment may relate a signal to the model in its own way, so that no two are equated."""
        if any(signal in own.formulas(Observe) for own in self.statements.experiments):
            return True
        formula = self.statements.formulas(Observe).get(signal)
        names = spellings_in(formula.node) if formula else []
        return any(name in self.parameters and self.parameters[name].local for name in names)

    def _settle_temperature(self, needs_kelvin: bool) -> ConventionalUnit | None:
        """Make T a temperature in kelvin, if a law needs that."""
        laws = self.statements.of_kind(TemperatureLaw)
        if laws:
            kelvin = ConventionalUnit(KELVIN, laws[0].place, laws[0].keyword)
        elif needs_kelvin:
            kelvin = ConventionalUnit(KELVIN, self.statements.place, "the rate law")
        elif "T" in self.network.physical_states and ("T" in self.chosen.in_kelvin or self._temperature_has_unit()):
            kelvin = ConventionalUnit(KELVIN, self.statements.anywhere(HeatBalance)[0].place, "HEAT")
        else:
            return None
        self.of_name("T")
        column_unit = self.column_units.get("T")
        if column_unit is None:
            self.named["T"] = {kelvin: 1.0}
        elif column_unit.unit.dimension == TEMPERATURE:
            column_unit.unit = KELVIN
        elif not column_unit.unit.labels:
            cause = f"'T' is in {column_unit.unit} {column_unit.first.where}, which is no temperature"
            raise InputError(column_unit.place, f"{cause}, and {kelvin.reason} on line {kelvin.place.line} needs one")
        return kelvin

    def _temperature_has_unit(self) -> bool:
        """Tell whether a column, or a value that T starts from, has one."""
        starts = [
            each.formula.node for each in self.statements.anywhere(InitialAmount, FixedAmount) if each.name.text == "T"
        ]
        names = ["T", *spellings_in(*starts)]
        formulas = [*starts, *(each.node for name in names for each in self.definitions.get(name, ()))]
        if any(isinstance(node, Quantity) for node in walk(formulas)):
            return True
        is_swept = any(
            each.name.text in names and isinstance(each.end, Measure) for each in self.statements.anywhere(Sweep)
        )
        return is_swept or any(dict(self._stated_units(name)) for name in names)

    # Amounts

    def _species_of_one_unit(self) -> set[str]:
        """Return the species that reactions join, and those others that are measured alike. An ODE has its own unit."""
        if not self.network.is_kinetic:
            return set(self.network.solutes)
        equations = [step.equation for step in self.network.steps] + [each.equation for each in self.network.equilibria]
        species_of_each = [{word.text for word in equation.species_words()} for equation in equations]
        joined = [species for species in species_of_each if len(species) > 1] or species_of_each[:1]
        reacting = set[str]().union(*joined)
        others = [name for name in self.network.amounts if name not in reacting and name not in self.network.odes]
        if not equations:  # tracers in a vessel
            return set(others) if self.network.physical_states else set()
        if not others:
            return reacting
        dimensions = self._dimensions_given_to(reacting) or {CONCENTRATION}
        return reacting | {name for name in others if self._dimensions_given_to({name}) <= dimensions}

    def _dimensions_given_to(self, species: set[str]) -> set[Dimension]:
        """Return what the columns and cards of these species measure. A catalyst or a biomass may be weighed."""
        units = []
        for name in filter(self._is_column_of_amounts, species):
            units += [stated.unit for _, stated in self._stated_units(name)]
        for amount in self.statements.anywhere(InitialAmount, FixedAmount):
            if amount.name.text in species and isinstance(amount.formula.node, Quantity):
                units.append(amount.formula.node.unit)
        for feed in self.statements.anywhere(Feed):
            formulas = [formula.node for word, formula in feed.contents if word.text in species]
            units += [node.unit for node in formulas if isinstance(node, Quantity)]
        return {unit.dimension for unit in units}

    def _is_column_of_amounts(self, name: str) -> bool:
        return (name in self.columns or name in self.computed) and name not in self.observed

    def _settle_amounts(self) -> Product:
        """Return the unit of the network's amounts. In each experiment it is that of its first column of a species."""
        names = [name for name in (*self.columns, *sorted(self.computed)) if name in self.in_network]
        stated = {name: dict(self._stated_units(name)) for name in names if self._is_column_of_amounts(name)}
        leading: dict[str, tuple[str, StatedUnit]] = {}  # by experiment
        for experiment, _ in self.loaded:
            for name in (*experiment.rows.columns, *sorted(self.computed)):
                if experiment.name in stated.get(name, ()):
                    leading.setdefault(experiment.name, (name, stated[name][experiment.name]))
        if not leading:
            amount: Product = {self.molar: 1.0} if self.molar else self.equations.unknown()
            self.named |= dict.fromkeys(stated, amount)
            return amount

        by_experiment = {experiment: own for experiment, (_, own) in leading.items()}
        amounts = ColumnUnit(next(iter(leading.values()))[0], by_experiment)
        if self.molar and amounts.unit.dimension == CONCENTRATION:
            amounts.unit = self.molar.unit
        for name, own_units in stated.items():
            for own in dict.fromkeys(own_units.values()):
                if own.unit.conversion_to(amounts.unit) is None:
                    raise irreconcilable_error(name, own, amounts.column, amounts.first)
            column_unit = ColumnUnit(name, by_experiment | own_units)
            column_unit.unit = amounts.unit
            self.column_units[name] = column_unit
            self.named[name] = {column_unit: 1.0}
        return {amounts: 1.0}

    def _unit_of_species(self, name: str) -> Product:
        if name in self.in_network:
            return self.amount
        is_named_like_it = (
            self._is_column_of_amounts(name) or name in self.network.physical_states or (name == "T" and self.kelvin)
        )
        return self.of_name(name) if is_named_like_it else self.equations.unknown()
