"""The rapid-equilibrium approximation: among slow steps, integrate only the totals that the equilibria conserve."""

from collections.abc import Mapping, Sequence

import numpy as np

from kinetics_cli.compiler.dependence import check_dependent
from kinetics_cli.compiler.layout import Layout
from kinetics_cli.compiler.names import Context, Names
from kinetics_cli.compiler.stoichiometry import Stoichiometry
from kinetics_cli.core.errors import InputError, quoted
from kinetics_cli.core.lanes import Array
from kinetics_cli.formulas.symbols import Symbol, SymbolKind, concentration, name_symbol
from kinetics_cli.formulas.tree import Node, apply, combine_nodes, leaf, rewrite_trees
from kinetics_cli.models.equilibria import network as algebra
from kinetics_cli.models.ode.forcing import MassActionSystem
from kinetics_cli.models.ode.switches import steps_in


class FastEquilibria:
    """The equilibria of a mechanism. A species that is in none of them, or is fixed, is a total by itself."""

    def __init__(self, names: Names, rate_context: Context) -> None:
        network = names.study.network
        species = network.species
        self.stoichiometry = Stoichiometry(network)
        reacting = {index for row in self.stoichiometry.rows for index in row}
        members = [species[index] for index in sorted(reacting)]
        self.fixed = _fixed_members(names, members)
        _check_none_is_set(names, set(members) - set(self.fixed))
        imposed = [species.index(name) for name in self.fixed]
        self._algebra = algebra.EquilibriumNetwork(
            self.stoichiometry.rows, len(species), imposed, self.stoichiometry.preference()
        )

        states = {name_symbol(name): leaf(concentration(name)) for name in network.physical_states}
        context = rate_context._replace(what="the constant of an equilibrium", species=False, signals=states)
        self.constants = [names.resolve(each.constant.node, context) for each in network.equilibria]
        self.logs = []  # the natural logarithms of those
        for equilibrium, node in zip(network.equilibria, self.constants, strict=True):
            if equilibrium.form == "K" and node.value < 0:
                raise InputError(equilibrium.constant.place, "K cannot be negative")
            if steps_in([node]):
                raise InputError(equilibrium.constant.place, "the constant of an equilibrium cannot hold a step")
            self.logs.append(equilibrium.natural_log(node))

        conserved: dict[int, algebra.SparseRow] = dict(self._algebra.totals)
        conserved |= {index: {index: 1} for index in imposed}
        self.totals: dict[str, dict[str, float]] = {}  # for each component, how much of it every species holds
        self.symbols = []  # of those totals
        for component, row in sorted(conserved.items()):
            name = species[component]
            self.totals[name] = {species[index]: float(count) for index, count in sorted(row.items())}
            self.symbols.append(Symbol(SymbolKind.TOTAL, name) if len(row) > 1 else concentration(name))
        self.fast, self.concentrations = self._concentrations_from_totals()

    def _formation_constant(self, name: str) -> Node:
        """Return beta: the concentration of a species, where those of the free components are one."""
        equilibria = self.stoichiometry.network.equilibria
        powers = self._algebra.particular[self.stoichiometry.index[name]].tolist()
        factors = []
        for equilibrium, node, log, power in zip(equilibria, self.constants, self.logs, powers, strict=False):
            factors.append(node**power if equilibrium.form == "K" else apply("exp", log * power))
        for index, power in zip(self._algebra.imposed, powers[len(equilibria) :], strict=True):
            factors.append(leaf(concentration(self.stoichiometry.species[index])) ** power)
        return combine_nodes("*", factors)

    def _concentrations_from_totals(self) -> tuple[MassActionSystem, dict[Symbol, Node]]:
        """Return the balances that must be solved, and each concentration as a formula.

        A component whose species hold nothing else, and only one of it, is shared out with no solving.
        """
        total_of = dict(zip(self.totals, map(leaf, self.symbols), strict=True))
        holders = [name for row in self.totals.values() for name in row]
        formulas = {}
        coupled = []
        for component, row in self.totals.items():
            if len(row) == 1:
                formulas[component] = total_of[component]
            elif all(count == 1 and holders.count(name) == 1 for name, count in row.items()):
                whole = combine_nodes("+", [self._formation_constant(name) for name in row])
                for name in row:
                    formulas[name] = total_of[component] * (self._formation_constant(name) / whole)
            else:
                coupled.append(component)

        solved_for = list(dict.fromkeys(name for component in coupled for name in self.totals[component]))
        powers = np.zeros((len(solved_for), len(coupled)))
        for index, name in enumerate(solved_for):
            powers[index] = [self.totals[component].get(name, 0.0) for component in coupled]
        betas = [self._formation_constant(name) for name in solved_for]
        fast = MassActionSystem(powers, betas, [total_of[name] for name in coupled])
        formulas |= dict(zip(solved_for, fast.concentrations(), strict=True))

        concentrations = {}
        for name in self.stoichiometry.species:  # one that is in no total is made of fixed species alone
            concentrations[concentration(name)] = formulas.get(name) or self._formation_constant(name)
        return fast, concentrations

    def totals_of(self, amounts: Sequence[Node]) -> list[Node]:
        """Return the amount of each total, from those of the species."""
        totals = []
        for row in self.totals.values():
            terms = [amounts[self.stoichiometry.index[name]] * count for name, count in row.items()]
            totals.append(combine_nodes("+", terms))
        return totals

    def of_components(self, nodes: Sequence[Node]) -> list[Node]:
        """Return, of a formula for each species, those of the components."""
        return [nodes[self.stoichiometry.index[name]] for name in self.totals]

    def in_totals(self, nodes: Sequence[Node]) -> list[Node]:
        """Rewrite formulas in concentrations as formulas in the totals."""
        return rewrite_trees(nodes, lambda node: self.concentrations.get(node.symbol, node) if node.symbol else node)

    def check(self, layout: Layout, initial: Mapping[str, Node], rows: Array | None = None) -> None:
        """Raise InputError if equilibria that depend on each other disagree."""
        species = self.stoichiometry.species
        imposed = {index: apply("log", initial[species[index]]) for index in self._algebra.imposed}
        check_dependent(self.stoichiometry, self._algebra, self.logs, imposed, layout, rows)


def _fixed_members(names: Names, members: Sequence[str]) -> list[str]:
    """Return those of the species in equilibria that FIX holds."""
    fixed = []
    for name in members:
        cards = [each.protocol.fixed[name] for each in names.experiments if name in each.protocol.fixed]
        if len(cards) == len(names.experiments):
            fixed.append(name)
        elif cards:
            cause = f"{quoted(name)} is in an equilibrium, so FIX must hold it in every experiment or in none"
            raise InputError(cards[0].place, cause)
    return fixed


def _check_none_is_set(names: Names, free_members: set[str]) -> None:
    for experiment in names.experiments:
        for event in experiment.protocol.events:
            for action in event.actions:
                word = action.species
                if action.verb == "SET" and word and word.text in free_members:
                    cause = f"{quoted(word.text)} is in an equilibrium, so it cannot be SET; use ADD, or FIX it"
                    raise InputError(word.place, cause)
