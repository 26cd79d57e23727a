"""The expansion of an ideal gas that flows at constant pressure.

What is integrated is each molar flow over the inlet's volumetric flow. The volumetric flow is the inlet's, times the
ratio of the moles and that of the temperatures, and a concentration is the first over the second.
"""

from collections.abc import Iterable, Mapping, Sequence

from kinetics_cli.formulas.symbols import Symbol, SymbolKind
from kinetics_cli.formulas.tree import ONE, Node, leaf, rewrite_trees
from kinetics_cli.models.flow_reactors import FlowBalances
from kinetics_cli.study.network import Equilibrium, ReactionStep

EXPANSION = Symbol(SymbolKind.INTERNAL, "expansion")  # the volumetric flow over that at the inlet
MOLE_RATIO = Symbol(SymbolKind.INTERNAL, "mole ratio")  # the same for the molar flow

# Where rapid equilibria change the moles, their ratio solves an algebraic equation. It is followed as a state that
# relaxes to that solution at this rate, so it lags by less than the integration's own error.
RELAXATION_RATE = 1e12
MAX_ROUNDED_CHANGE = 1e-12  # of the moles in a reaction, from the sum of coefficients such as 0.1


def change_in_moles(reaction: ReactionStep | Equilibrium) -> float:
    change = sum(reaction.equation.net_coefficients().values())
    return change if abs(change) > MAX_ROUNDED_CHANGE else 0.0


def changes_moles(reactions: Iterable[ReactionStep | Equilibrium]) -> bool:
    return any(map(change_in_moles, reactions))


def with_mole_ratio(balances: FlowBalances, rate_of_change: Node) -> FlowBalances:
    """Add the ratio of the moles as a state."""
    return balances._replace(
        symbols=[*balances.symbols, MOLE_RATIO],
        right_hand_sides=[*balances.right_hand_sides, rate_of_change],
        initial=[*balances.initial, ONE],
        forcing=balances.forcing._replace(unlike_states=[*balances.forcing.unlike_states, MOLE_RATIO]),
    )


def in_molar_flows(
    balances: FlowBalances, amounts: Iterable[Symbol], outputs: Mapping[Symbol, Node], expansion: Node
) -> FlowBalances:
    """Let those states that are `amounts` stand for flows, in formulas that were written for concentrations."""
    replacements: dict[Symbol | None, Node] = {symbol: leaf(symbol) / expansion for symbol in amounts}
    replacements[EXPANSION] = expansion

    def rewritten(nodes: Sequence[Node]) -> list[Node]:
        return rewrite_trees(nodes, lambda node: replacements.get(node.symbol, node))

    forcing = balances.forcing
    equilibria = forcing.equilibria._replace(totals=rewritten(forcing.equilibria.totals))
    concentrations = dict(zip(outputs, rewritten(list(outputs.values())), strict=True))
    forcing = forcing._replace(equilibria=equilibria, outputs={**concentrations, EXPANSION: expansion})
    return balances._replace(right_hand_sides=rewritten(balances.right_hand_sides), forcing=forcing)
