"""Steady-state multiplicity: start a tank with other contents and at other temperatures, and see where it settles.

This finds stable states only, and need not find them all.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kinetics_cli.compiler.activations import ROOM_TEMPERATURE
from kinetics_cli.compiler.reactors.base import Reactor
from kinetics_cli.core.lanes import Array
from kinetics_cli.formulas.symbols import Symbol, SymbolKind
from kinetics_cli.formulas.tree import ONE, Node, apply, combine_nodes, leaf
from kinetics_cli.models.flow_reactors import FlowBalances, SteadyOutlets

MAX_EXAMINED_ROWS = 200  # evenly spread through a longer table
MAX_PURE_STARTS = 12  # in which the tank is filled with one species
SEED_SHARE = 1e-3  # of every species beside that one, so that none that catalyses its own making is missing
TEMPERATURE_STEPS = (0.0, -0.15, 0.15, 0.5)  # shares of the inlet's temperature: as it is, quenched, warm and ignited
SEARCH_ACCURACY = 1e-7
DISTINCT_SHARE = 1e-3  # of a state: two that differ by less are one
NEGLIGIBLE_SHARE = 1e-5  # of a row's largest concentration

SolverFactory = Callable[[FlowBalances, tuple[Symbol, ...]], SteadyOutlets]  # also takes the names that will be given


class OtherState(NamedTuple):
    """The samples that have a further steady state, and how that differs in the first of them."""

    samples: Array
    state: str
    value: float
    reached_value: float


def _evenly_spaced(count: int, at_most: int) -> Array:
    indices: Array = np.linspace(0, count - 1, min(count, at_most)).round().astype(int)
    return indices


def _start_symbol(index: int) -> Symbol:
    return Symbol(SymbolKind.INTERNAL, f"start {index}")


def _from_any_start(reactor: Reactor, balances: FlowBalances) -> FlowBalances:
    """Let each species start at a share of all that is fed, and the temperature at a step from the inlet's."""
    inlet = dict(zip(reactor.species, reactor.initial, strict=True))
    all_fed = combine_nodes("+", [apply("abs", inlet[name]) for name in reactor.network.amounts])
    starts: list[Node] = []
    for index, (name, at_inlet) in enumerate(inlet.items()):
        share = leaf(_start_symbol(index))
        is_temperature = name in reactor.network.physical_states
        change = share * apply("max", at_inlet, ROOM_TEMPERATURE) if is_temperature else share * all_fed - at_inlet
        is_held = [
            name in each.protocol.fixed or name in reactor.network.controls for each in reactor.study.experiments
        ]
        is_free = ONE - reactor.values.switch(name, is_held)
        starts.append(at_inlet + is_free * change)
    if reactor.fast:
        starts = reactor.fast.totals_of(starts)
    return balances._replace(initial=[*starts, *balances.initial[len(starts) :]])


def _starting_shares(reactor: Reactor) -> Array:
    """Return (starts, species): a tank that is almost empty, one with as much of each species, and one full of each."""
    count = len(reactor.network.amounts)
    pure = np.eye(count)[_evenly_spaced(count, MAX_PURE_STARTS)]
    fillings: Array = SEED_SHARE / count + np.vstack([np.zeros(count), np.full(count, 1 / count), pure])
    if not reactor.has_heat:
        return fillings
    return np.vstack([np.column_stack([fillings, np.full(len(fillings), step)]) for step in TEMPERATURE_STEPS])


def examined_rows(rows: Array) -> Array:
    """Return those of a table's rows that are worth the search."""
    chosen: Array = rows[_evenly_spaced(len(rows), MAX_EXAMINED_ROWS)]
    return chosen


def find_other_state(
    reactor: Reactor, balances: FlowBalances, solver_of: SolverFactory, parameters: Array, run: int
) -> OtherState | None:
    """Look for a steady state besides that which the inlet leads to, at the parameters (1, P)."""
    species = len(reactor.species)
    reached = solver_of(balances, ()).solve(parameters, np.array([run]), False)[0, :, :species, 0]

    shares = _starting_shares(reactor)
    given = {_start_symbol(index): shares[:, index, None].repeat(len(reached), axis=1) for index in range(species)}
    restarted = solver_of(_from_any_start(reactor, balances), tuple(given)).at_accuracy(SEARCH_ACCURACY)
    others = restarted.solve_with(given, parameters.repeat(len(shares), axis=0), np.full(len(shares), run), False)
    others = others[:, :, :species, 0]  # (starts, samples, species)

    amounts = len(reactor.network.amounts)
    negligible = NEGLIGIBLE_SHARE * np.abs(reached[:, :amounts]).max(axis=1, keepdims=True)
    distance = np.abs(others - reached) / (DISTINCT_SHARE * np.maximum(np.abs(others), np.abs(reached)) + negligible)
    is_physical = (others[..., :amounts] >= -negligible).all(axis=2)
    is_other = is_physical & (distance > 1).any(axis=2)
    samples = np.flatnonzero(is_other.any(axis=0))
    if not len(samples):
        return None

    first = samples[0]
    start = is_other[:, first].argmax()
    shown = species - 1 if reactor.has_heat else int(distance[start, first].argmax())
    return OtherState(samples, reactor.species[shown], float(others[start, first, shown]), float(reached[first, shown]))
