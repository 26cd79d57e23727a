"""From equilibria and protocols to the model of a mixture, with every check that its numbers make sense."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kinetics_cli.compiler.chemistry import Chemistry
from kinetics_cli.compiler.dependence import check_dependent
from kinetics_cli.compiler.layout import Layout
from kinetics_cli.compiler.mixture_guesses import guess_constants, guess_totals
from kinetics_cli.compiler.names import Among, Context, Names
from kinetics_cli.compiler.stoichiometry import Stoichiometry
from kinetics_cli.compiler.titration_vessel import amount_put_in
from kinetics_cli.core.errors import InputError, Place, Word, listed, quoted
from kinetics_cli.core.lanes import Array
from kinetics_cli.formulas.guesses import Guesser
from kinetics_cli.formulas.printing import as_text
from kinetics_cli.formulas.program import evaluate
from kinetics_cli.formulas.symbols import Symbol, SymbolKind, column, concentration
from kinetics_cli.formulas.tree import ONE, ZERO, Node, apply, combine_nodes, constant, leaf, rewrite_trees, symbols_in
from kinetics_cli.models.equilibria import network as algebra
from kinetics_cli.models.equilibria.injections import Injections, before_injection
from kinetics_cli.models.equilibria.media import Medium
from kinetics_cli.models.equilibria.mixtures import MEDIUM_EFFECT, Equilibria
from kinetics_cli.models.signals import States
from kinetics_cli.study import Study
from kinetics_cli.study.experiment import Experiment
from kinetics_cli.study.injections import INJECTED, INJECTION_COLUMNS, REMAINING
from kinetics_cli.study.network import Equilibrium
from kinetics_cli.study.protocol import Vessel

CONSTANT_OR_AMOUNT = Context("a constant or amount", rows=True)
SWITCHED_OFF_LOG_K = -400.0  # of a species that is left out: its concentration is then exactly zero
IONIC_STRENGTH = Symbol(SymbolKind.SETTING, "ionic strength")
LIKELY_IONIC_STRENGTH = 0.1  # it stands for that in checks and guesses, until the mixture has been solved
EARLIER_AMOUNT_FACTORS = (0.8, 1.0)  # of a concentration: the guesses at what it was an injection earlier


class _SignCheck(NamedTuple):
    """A value that must be positive, wherever it can be worked out before the fit."""

    node: Node
    places: Mapping[int, Place]  # where it is written, for each experiment that it holds for
    what: str
    may_be_zero: bool = False


class Mixture(Chemistry):
    """Each row is a mixture at equilibrium."""

    search_rows = 80

    def __init__(self, study: Study) -> None:
        super().__init__(Names(study, self._resolve_total_or_activity))
        self.stoichiometry = Stoichiometry(self.network)
        self.medium = self._medium()
        if self.network.charges:
            self.names.built_in["ionic_strength"] = self._resolve_ionic_strength
        self._cells = [_overflow_cell(each) for each in study.experiments]
        if any(self._cells):
            self.names.readers[SymbolKind.FORMED] = self._resolve_formed
            self.columns = INJECTION_COLUMNS

        self._sign_checks: list[_SignCheck] = []
        self.constants = [
            self.names.resolve(each.constant.node, CONSTANT_OR_AMOUNT) for each in self.network.equilibria
        ]
        logs = []
        for equilibrium, node in zip(self.network.equilibria, self.constants, strict=True):
            logs.append(equilibrium.natural_log(node))
            if equilibrium.form == "K":
                self._sign_checks.append(_SignCheck(node, self._everywhere(equilibrium.constant.place), "K"))
        self.amounts = [self._amount(name) for name in self.network.species]  # or log activities, where they are fixed
        pressures = [each.protocol.pressure for each in study.experiments]
        pressure = self.names.each(pressures, CONSTANT_OR_AMOUNT, default=ONE)
        if pressures[0]:
            self._sign_checks.append(_SignCheck(pressure, self._everywhere(pressures[0].place), "the pressure"))
        self.nodes = [*logs, *self.amounts, apply("log", pressure)]

    def _everywhere(self, place: Place) -> dict[int, Place]:
        return dict.fromkeys(self.names.everywhere, place)

    def _medium(self) -> Medium:
        network = self.network
        protocols = [each.protocol for each in self.study.experiments]
        pure_phases = network.solids | network.solvents
        is_fluid = np.array([name not in pure_phases for name in network.species]) * 1.0
        pressures = [each.pressure for each in protocols if each.pressure]
        if pressures:
            if len(pressures) < len(protocols) or network.activity or any(each.fixed for each in protocols):
                cause = "GAS must hold for every experiment, and goes with neither ACTIVITY nor FIX"
                raise InputError(pressures[0].place, cause)
            return Medium("gas", is_fluid, is_fluid)
        if not network.activity or not any(network.activity.charges.values()):
            return Medium("ideal", 0 * is_fluid, 0 * is_fluid)
        charges = np.array([network.activity.charges[name] for name in network.species])
        squared_charges = is_fluid * charges**2
        return Medium("ions", squared_charges, squared_charges / 2, **network.activity.constants)

    def _amount(self, name: str) -> Node:
        """Return one formula for all the experiments, and note the checks of its sign."""
        if name in self.network.solvents:
            return ZERO
        experiments = self.study.experiments
        groups = []
        for is_fixed in (True, False):
            among = tuple(index for index, each in enumerate(experiments) if (name in each.protocol.fixed) == is_fixed)
            if not among:
                continue
            definitions = [amount_put_in(name, experiments[index]) for index in among]
            node = self.names.each(definitions, CONSTANT_OR_AMOUNT, among)
            groups.append((among, apply("log", node) if is_fixed else node))
            places = {index: each.place for index, each in zip(among, definitions, strict=True) if each}
            if places and is_fixed:
                self._sign_checks.append(_SignCheck(node, places, f"the activity of {name}"))
            elif places and not self._may_be_negative(name):
                self._sign_checks.append(_SignCheck(node, places, f"the amount of {name}", may_be_zero=True))
        return self.names.merged(groups)

    def _may_be_negative(self, name: str) -> bool:
        """Base may be given as a negative amount of protons."""
        return self.network.signed_amounts and any(count < 0 for count in self.stoichiometry.contents(name).values())

    def _resolve_total_or_activity(self, node: Node) -> Node:
        assert node.symbol
        name = node.symbol.name
        if node.symbol.kind is SymbolKind.ACTIVITY and name in self.network.solids | self.network.solvents:
            return ONE
        self.network.require_solute(Word(name, node.place or self.study.place))
        if node.symbol.kind is SymbolKind.TOTAL:
            return _weighted_sum(self.stoichiometry.contents(name))
        sensitivity = self.medium.sensitivity[self.stoichiometry.index[name]]
        return leaf(concentration(name)) * apply("exp", leaf(MEDIUM_EFFECT) * -sensitivity)

    def _resolve_ionic_strength(self, context: Context) -> Node:
        """In a constant or an amount it is a setting, which the solver makes agree with the mixture."""
        if context.species:
            return _weighted_sum(self._ionic_strength_weights())
        self.names.settings[IONIC_STRENGTH] = np.full((1, len(self.study.experiments)), LIKELY_IONIC_STRENGTH)
        return leaf(IONIC_STRENGTH)

    def _ionic_strength_weights(self) -> dict[str, float]:
        dissolved = [name for name in self.network.solutes if name not in self.network.solids]
        return {name: self.network.charges[name] ** 2 / 2 for name in dissolved}

    def _cell_volume(self, among: Among) -> Node:
        """It is infinite for an experiment that has no cell, so that nothing flows out of it."""
        cells = [self._cells[index] for index in among]
        volumes = [cell and cell.volume for cell in cells]
        return self.names.each(volumes, CONSTANT_OR_AMOUNT, among, default=constant(np.inf))

    def _resolve_formed(self, node: Node, among: Among) -> Node:
        """Rewrite `formed(A)`: the amount in the cell now, less what is left there from before the injection."""
        assert node.symbol
        place = node.place or self.study.place
        now = concentration(self.network.require_solute(Word(node.symbol.name, place)))
        for index in among:
            if not self._cells[index]:
                name = quoted(self.study.experiments[index].name)
                raise InputError(place, f"{quoted(node.spelling)} needs a CELL card, and experiment {name} has none")
        volume = self._cell_volume(among)
        return volume * leaf(now) - (volume - leaf(column(INJECTED))) * leaf(before_injection(now))

    def shares(self, component: Word) -> dict[str, Node]:
        held = {}
        for name, count in self.stoichiometry.contents(self.network.require_solute(component)).items():
            if count > 0 and name not in self.network.solids:
                held[name] = leaf(concentration(name)) * count
        whole = combine_nodes("+", list(held.values()))
        return {name: node / whole for name, node in held.items()}

    def states(self, layout: Layout, rows: Array) -> States:
        for check in self._sign_checks:
            _check_sign(check, layout, rows)
        networks, network_of = self._reduced_networks(layout, rows)
        after = self._solver(self.nodes, networks, network_of, layout, rows)
        if not any(self._cells):
            return after
        kept_by_injection = ONE - leaf(column(INJECTED)) / self._cell_volume(self.names.everywhere)
        remaining_before = leaf(column(REMAINING)) / kept_by_injection
        nodes_before = rewrite_trees(
            self.nodes, lambda node: remaining_before if node.symbol == column(REMAINING) else node
        )
        return Injections(after, self._solver(nodes_before, networks, network_of, layout, rows))

    def true_range(self, column: Word, layout: Layout, rows: Array) -> tuple[Array, Array]:
        """A volume cannot be negative, nor can most amounts."""
        name = column.text
        if name in self.columns:
            cause = f"an error in {quoted(name)} would change every later injection too, so it takes no SIGMA"
            raise InputError(column.place, cause)
        low, high = super().true_range(column, layout, rows)
        is_amount = name in self.network.species and not self._may_be_negative(name)
        if is_amount or (name == "v" and any(each.protocol.vessel for each in layout.experiments)):
            low = np.zeros(len(rows))
        return low, high

    def _reduced_networks(self, layout: Layout, rows: Array) -> tuple[list[algebra.EquilibriumNetwork], Array]:
        """Return a network for each set of imposed activities, and which of them holds in each row."""
        imposed_by_experiment = []
        for experiment in layout.experiments:
            names = (*experiment.protocol.fixed, *self.network.solvents)
            imposed_by_experiment.append(frozenset(self.stoichiometry.index[name] for name in names))
        distinct = list(dict.fromkeys(imposed_by_experiment))
        network_of = np.array([distinct.index(each) for each in imposed_by_experiment])[layout.experiment_of[rows]]

        preference = self.stoichiometry.preference()
        count = len(self.network.species)
        networks = [
            algebra.EquilibriumNetwork(self.stoichiometry.rows, count, imposed, preference) for imposed in distinct
        ]
        for number, network in enumerate(networks):
            own_rows = rows[network_of == number]
            if len(own_rows):
                log_activities = {index: self.amounts[index] for index in network.imposed}
                check_dependent(self.stoichiometry, network, self.nodes, log_activities, layout, own_rows)
        return networks, network_of

    def _solver(
        self,
        nodes: Sequence[Node],
        networks: list[algebra.EquilibriumNetwork],
        network_of: Array,
        layout: Layout,
        rows: Array,
    ) -> Equilibria:
        species = self.network.species
        is_solid = np.array([name in self.network.solids for name in species])
        uses = layout.uses(self.nodes)
        needs_ionic_strength = IONIC_STRENGTH in symbols_in(*self.nodes)
        suits_kernel = self.medium.kind == "ideal" and not is_solid.any() and not needs_ionic_strength
        solver_class = Equilibria
        if uses and suits_kernel:
            from kinetics_cli.models.equilibria.on_kernel import KernelEquilibria

            solver_class = KernelEquilibria
        inputs = layout.inputs(nodes, rows)
        solver = solver_class(species, networks, network_of, nodes, is_solid, self.medium, inputs, uses)
        if needs_ionic_strength:
            from kinetics_cli.models.equilibria.strength import SelfConsistentCoefficients

            weights = self._ionic_strength_weights()
            by_species = np.array([weights.get(name, 0.0) for name in species])
            solver.coefficients = SelfConsistentCoefficients(nodes, solver, IONIC_STRENGTH, by_species)
        return solver

    def guess(self, guesser: Guesser, layout: Layout) -> None:
        complete_rows = np.flatnonzero(layout.complete(layout.all_rows, layout.columns_in(self.nodes)))
        guesser.data = layout.inputs(self.nodes, complete_rows).data
        fixed = {name for each in layout.experiments for name in each.protocol.fixed}
        totals = guess_totals(guesser, self.stoichiometry, self.amounts, fixed)
        sizes = guess_constants(guesser, self.stoichiometry, self.constants, totals, fixed)
        guesser.values |= {concentration(name): size for name, size in sizes.items()}
        if any(self._cells):
            for name, size in sizes.items():
                guesser.values[before_injection(concentration(name))] = size * guesser.log_uniform(
                    *EARLIER_AMOUNT_FACTORS
                )
        guesser.values[MEDIUM_EFFECT] = np.zeros((1, guesser.count))

    def equations(self) -> list[str]:
        lines = [self._equilibrium_line(each) for each in self.network.equilibria]
        for title, names in (("solvent", self.network.solvents), ("solids", self.network.solids)):
            if names:
                lines.append(f"{title}: {listed(sorted(names), 30)}")
        lines += self._fixed_activity_lines()
        medium = self.medium
        if medium.kind == "ions":
            lines.append(f"log gamma = -{medium.a:g} z^2 (sqrt(I)/(1 + {medium.b:g} sqrt(I)) - {medium.c:g} I)")
        elif medium.kind == "gas":
            lines.append("an ideal gas")
        return lines

    def _equilibrium_line(self, equilibrium: Equilibrium) -> str:
        node = equilibrium.constant.node
        is_switched_off = self.network.absent and node.value == SWITCHED_OFF_LOG_K
        value = "not kept" if is_switched_off else f"{equilibrium.form} = {as_text(node)}"
        return f"{equilibrium.equation!s:<40} {value}"

    def _fixed_activity_lines(self) -> Iterator[str]:
        """Yield a line for each activity that one card fixes for all the experiments."""
        first, *others = self.study.experiments
        for name, definition in first.protocol.fixed.items():
            is_shared = all(each.protocol.fixed.get(name) is definition for each in others)
            if is_shared and (symbols_in(definition.node) or name not in first.rows.columns):
                yield f"activity of {name} fixed at {as_text(definition.node)}"


def _overflow_cell(experiment: Experiment) -> Vessel | None:
    vessel = experiment.protocol.vessel
    return vessel if vessel and vessel.overflows else None


def _weighted_sum(weights: Mapping[str, float]) -> Node:
    """Return the sum of these species' concentrations, each times its weight."""
    return combine_nodes("+", [leaf(concentration(name)) * weight for name, weight in weights.items()])


def _check_sign(check: _SignCheck, layout: Layout, rows: Array) -> None:
    if len(layout.experiments) > 1:
        rows = rows[np.isin(layout.experiment_of[rows], list(check.places))]
    if layout.uses([check.node]) or not len(rows):
        return
    values = np.atleast_2d(evaluate(check.node, layout.inputs([check.node], rows).data))
    has_right_sign = values >= 0 if check.may_be_zero else values > 0
    is_wrong = ~(np.isfinite(values) & has_right_sign)
    if not is_wrong.any():
        return
    run, point = np.argwhere(is_wrong)[0]
    value = values[run, point]
    if np.isnan(value):
        fault = "is missing"
    elif check.may_be_zero:
        fault = f"cannot be negative, but is {value:g}"
    else:
        fault = f"must be positive, but is {value:g}"
    if values.shape[1] > 1:
        fault += f" in row {layout.row_number(rows[point])}"
    raise InputError(check.places[layout.experiment_of[rows[point]]], f"{check.what} {fault}")
