"""The equilibrium model: the concentrations in many mixtures, with exact sensitivities to the constants and amounts.

A mixture is described by its coefficients (nodes, W): the log constant of each reaction, then each species' amount or
imposed log activity, and last the log pressure. On the last axis each value is followed by its Q derivatives, if they
are wanted. A sample is a mixture of the experiment, and each lane has its own version of every sample.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array, of_runs, spans
from kinetics_cli.core.model import Shifts
from kinetics_cli.formulas.symbols import Symbol, SymbolKind, concentration
from kinetics_cli.formulas.tree import Node
from kinetics_cli.kernels.thresholds import INITIAL_SHARE_OF_TOTAL, INITIAL_TRACE_AMOUNT, MAX_GUESSED_EXCESS
from kinetics_cli.models.equilibria.balances import MixtureBalances, WarmStart
from kinetics_cli.models.equilibria.media import Medium
from kinetics_cli.models.equilibria.network import EquilibriumNetwork, MixtureStructure
from kinetics_cli.models.equilibria.newton import BalanceOptions, solve_balances
from kinetics_cli.models.equilibria.nonideal import NO_GAS_LEVEL, solve_in_medium
from kinetics_cli.models.equilibria.sensitivities import Conditions, amount_sensitivities
from kinetics_cli.models.inputs import Coefficients, FormulaInputs
from kinetics_cli.models.signals import States

MEDIUM_EFFECT = Symbol(SymbolKind.INTERNAL, "effect")  # log amount less log activity, per unit of sensitivity
MAX_BALANCE_ENTRIES = 1 << 16  # of the mixtures that are solved together, so that their arrays stay in the cache
PILOT_SPACING = 32  # of a long series, one mixture in this many is solved first, and the others start from it
MAX_UNPILOTED_MIXTURES = 8 * PILOT_SPACING  # so short a series does not repay a second call of the solver


class EquilibriumSolution(NamedTuple):
    """The equilibria of m mixtures."""

    log_amounts: (
        Array  # (species, m): of the amounts; minus infinity for what is absent, NaN where there is no solution
    )
    log_activity: Array  # (species, m): log activities
    effect: Array  # (m,): of the medium
    sensitivities: Array  # (species + 1, m, Q): the sensitivities of the amounts, then of the effect

    def as_states(self) -> Array:
        """Return the amounts and the effect, each followed by its sensitivities: (m, species + 1, W)."""
        values = np.vstack([np.exp(self.log_amounts), self.effect])
        states = np.concatenate([values[..., None], self.sensitivities], axis=2)
        return states.transpose(1, 0, 2)


class _LastSolutions(NamedTuple):
    """Where each sample ended when it was last solved."""

    known: Array  # (samples,): False for one that has not been solved yet
    starts: WarmStart


def _cold_start(structure: MixtureStructure, log_activity: Array, initial_amounts: Array) -> MixtureBalances:
    """Return mixtures in which each basis species is guessed from the size of its total."""
    mixtures = MixtureBalances.from_structure(structure, log_activity, initial_amounts)
    magnitudes = np.abs(mixtures.unit_rows * initial_amounts).sum(axis=1)
    guesses = np.where(magnitudes > 0, INITIAL_SHARE_OF_TOTAL * magnitudes, INITIAL_TRACE_AMOUNT)
    mixtures.move(np.log(guesses) - mixtures.of_basis(mixtures.log_activity))
    for row in np.flatnonzero((structure.rows >= 0).all(axis=1)).tolist():
        _lower_to_total(mixtures, row)
    return mixtures


def _lower_to_total(mixtures: MixtureBalances, row: int) -> None:
    """Lower the basis species of a balance that has no negative term, where a guess puts some term far above its total.

    Polynuclear species can be guessed many decades too high. The totals then count for nothing beside them, so that
    Newton's method has a singular Jacobian.
    """
    coefficients = mixtures.unit_rows[row]
    is_term = (coefficients > 0) & (mixtures.totals[row] > 0)
    shares = np.divide(coefficients, mixtures.totals[row], out=np.ones(coefficients.shape), where=is_term)
    log_excess = np.where(is_term, mixtures.log_activity + np.log(shares), 0.0)
    lowering = (log_excess / np.where(is_term, coefficients, 1.0)).max(axis=0)
    mixtures.log_activity -= coefficients * np.where(log_excess.max(axis=0) > MAX_GUESSED_EXCESS, lowering, 0.0)


def _pilot_start(
    structure: MixtureStructure, log_activity: Array, initial_amounts: Array, effort: BalanceOptions
) -> WarmStart | None:
    """Solve a few mixtures of a long series, and start each from the nearest. Return None if it is short, or fails."""
    count = log_activity.shape[1]
    if count <= MAX_UNPILOTED_MIXTURES:
        return None
    pilots = _cold_start(structure, log_activity[:, ::PILOT_SPACING], initial_amounts[:, ::PILOT_SPACING])
    no_solids = np.zeros(0, int)
    if not solve_balances(pilots, no_solids, effort).all():
        return None
    nearest = (np.arange(count) + PILOT_SPACING // 2) // PILOT_SPACING
    return pilots.warm_start().take(np.minimum(nearest, pilots.count - 1))


def _solve_block(
    mixtures: MixtureBalances, conditions: Conditions, solids: Array, medium: Medium, effort: BalanceOptions
) -> EquilibriumSolution:
    """Bring mixtures of one structure to equilibrium in place, and return the result for that structure's species."""
    log_pressure = conditions.log_pressure[:, 0]
    converged, level = solve_in_medium(mixtures, solids, medium, log_pressure, effort)
    logs = mixtures.log_amounts()
    logs[solids] = -np.inf
    if medium.kind == "gas":
        logs[:, level < NO_GAS_LEVEL] = -np.inf
    if mixtures.saturated.any():
        row, point = np.nonzero(mixtures.saturated)
        amounts, _rounding = mixtures.solid_amounts()
        logs[mixtures.basis[row, point], point] = np.log(np.maximum(amounts, 0.0))[row, point]

    if medium.kind == "ideal":
        effect = np.zeros(mixtures.count)
    else:
        effect, _derivative = medium.effect(level)
        effect = effect - log_pressure
    has_derivatives = conditions.initial_amounts.shape[2] > 1
    if has_derivatives:
        sensitivities = amount_sensitivities(mixtures, conditions, medium, level)
    else:
        sensitivities = np.zeros((len(logs) + 1, mixtures.count, 0))
    return EquilibriumSolution(np.where(converged, logs, np.nan), mixtures.log_activity, effect, sensitivities)


def _group_by_structure(
    network: EquilibriumNetwork, present: Array, points: Array
) -> list[tuple[MixtureStructure, Array]]:
    """Group the points by the species that they come to hold, given those `present` (points, species) at first."""
    if len(points) and (present == present[0]).all():
        return [(network.structure(present[0]), points)]

    # Each row of bits is viewed as one value, since rows are slow to sort.
    bits = np.ascontiguousarray(np.packbits(present, axis=1))
    if bits.shape[1] > 1:
        bits = bits.view(f"V{bits.shape[1]}")
    _, examples, pattern_of = np.unique(bits[:, 0], return_index=True, return_inverse=True)
    structures = [network.structure(present[example]) for example in examples]

    # Different starting materials may lead to the same species.
    keys = [structure.species.tobytes() for structure in structures]
    groups = []
    for key, structure in dict(zip(keys, structures, strict=True)).items():
        pattern_matches = np.array([other == key for other in keys])
        groups.append((structure, points[pattern_matches[pattern_of]]))
    return groups


class Equilibria(States):
    """The equilibrium concentrations of a fixed set of samples, solved in NumPy."""

    accuracy = 1e-14
    effort = BalanceOptions()
    independent = False  # each solution starts from the last
    coefficients_class: type[Coefficients] = Coefficients

    def __init__(
        self,
        species: Sequence[str],
        networks: Sequence[EquilibriumNetwork],
        network_of: Array,
        nodes: Sequence[Node],
        solids: Array,
        medium: Medium,
        inputs: FormulaInputs,
        uses: Sequence[Symbol],
    ) -> None:
        """`nodes` are the formulas of the coefficients, and `uses` are the parameters in them."""
        self.symbols = [*map(concentration, species), MEDIUM_EFFECT]
        self.uses = uses
        self.count = len(species)
        self.networks = networks  # they differ in which species are imposed
        self.network_of = network_of  # (samples,)
        self.solids = solids  # (species,): a mask
        self.medium = medium
        self.coefficients = self.coefficients_class(nodes, uses, inputs)
        self.kinked = self.coefficients.kinked or bool(solids.any())  # where a solid begins to form
        self._last_solutions: dict[int, _LastSolutions] = {}  # by the id of the structure

    def reaction_count(self, values: Array) -> int:
        """Return how many of the coefficients (m, nodes, W) are log constants."""
        return int(values.shape[1] - self.count - 1)

    def structure_groups(
        self, values: Array, network_of: Array
    ) -> Iterator[tuple[Array, EquilibriumNetwork, MixtureStructure]]:
        """Yield each set of mixtures that hold the same species. Those with a coefficient not finite are left out."""
        reactions = self.reaction_count(values)
        plain_values = np.ascontiguousarray(values[..., 0])  # without their derivatives
        for number, network in enumerate(self.networks):
            points = np.flatnonzero((network_of == number) & np.isfinite(plain_values).all(axis=1))
            present = plain_values[points, reactions:-1] != 0
            present[:, network.imposed] = False
            for structure, members in _group_by_structure(network, present, points):
                yield members, network, structure

    def blocks(
        self, values: Array, network_of: Array
    ) -> Iterator[tuple[Array, EquilibriumNetwork, MixtureStructure, Conditions]]:
        """Yield the same sets of mixtures in blocks of a limited size, each with its conditions."""
        reactions = self.reaction_count(values)
        for members, network, structure in self.structure_groups(values, network_of):
            entries_each = max(1, structure.rows.size, self.count)
            constant_nodes = network.constant_nodes(reactions)
            for span in spans(len(members), MAX_BALANCE_ENTRIES // entries_each):
                points = members[span]
                by_node = values[points].transpose(1, 0, 2)
                log_activity = np.tensordot(network.particular[structure.species], by_node[constant_nodes], 1)
                amounts = np.array(by_node[reactions:-1], order="C")
                amounts[network.imposed] = 0.0
                yield points, network, structure, Conditions(log_activity, amounts[structure.species], by_node[-1])

    def _recall(self, structure: MixtureStructure, samples: Array) -> WarmStart | None:
        """Return where these samples last ended, if all of them have been solved with this structure."""
        last = self._last_solutions.get(id(structure))
        if last is None or not last.known[samples].all():
            return None
        return last.starts.take(samples)

    def _remember(
        self, structure: MixtureStructure, samples: Array, mixtures: MixtureBalances, converged: Array
    ) -> None:
        """Keep the first solution of each sample. A fit solves the same samples again and again."""
        _, points = np.unique(samples, return_index=True)
        points = points[converged[points]]
        if mixtures.rows.dtype == object or not len(points):
            return
        new = mixtures.warm_start().take(points)
        if id(structure) not in self._last_solutions:
            sample_count = len(self.network_of)
            placeholders = new.take(np.zeros(sample_count, int))
            self._last_solutions[id(structure)] = _LastSolutions(np.zeros(sample_count, bool), placeholders)
        last = self._last_solutions[id(structure)]
        solved_samples = samples[points]
        last.known[solved_samples] = True
        for stored, update in zip(last.starts, new, strict=True):
            stored[..., solved_samples] = update

    def with_shifts(self, shifts: Shifts) -> "Equilibria":
        """Return the solver of these mixtures at other values of some columns."""
        other = copy(self)
        other.coefficients = self.coefficients.with_shifts(shifts)
        return other

    def with_samples_doubled(self) -> "Equilibria":
        """Return a solver for two sets of these samples, end to end."""
        other = copy(self)
        other.network_of = np.tile(self.network_of, 2)
        other._last_solutions = {}
        return other

    def solve_samples(self, parameters: Array, runs: Array, with_sensitivities: bool) -> EquilibriumSolution:
        """Solve every sample of every lane. The mixtures of the result are in order by lane."""
        return self._solve_lanes(self.coefficients(parameters, runs, with_sensitivities))

    def _solve_lanes(self, values: Array) -> EquilibriumSolution:
        """Solve the mixtures with these coefficients (lanes, samples, nodes, W)."""
        values = values.reshape(-1, *values.shape[2:])
        sample_of = np.arange(len(values)) % len(self.network_of)
        return self.solve_mixtures(values, sample_of, warm_start=True)

    def solve_mixtures(self, values: Array, sample_of: Array, warm_start: bool) -> EquilibriumSolution:
        """Solve the mixtures with these coefficients (m, nodes, W), which are versions of the samples `sample_of` (m,).

        With `warm_start`, each starts from where its sample ended in the last such call, and is kept for the next.
        """
        count, _, width = values.shape
        logs, log_activity = np.full((2, self.count, count), -np.inf)
        logs[:, ~np.isfinite(values[..., 0]).all(axis=1)] = np.nan
        effect = np.zeros(count)
        sensitivities = np.zeros((self.count + 1, count, width - 1))
        is_one_lane = count <= len(self.network_of)
        for points, _, structure, conditions in self.blocks(values, self.network_of[sample_of]):
            species = structure.species
            samples = sample_of[points]
            solids = np.flatnonzero(self.solids[species])
            all_fluid = not len(solids)
            any_log_activity = conditions.log_activity[..., 0]
            initial_amounts = conditions.initial_amounts[..., 0]

            start = None
            if all_fluid and warm_start:
                start = self._recall(structure, samples)
            if all_fluid and is_one_lane and start is None:
                start = _pilot_start(structure, any_log_activity, initial_amounts, self.effort)
            if start is None:
                mixtures = _cold_start(structure, any_log_activity, initial_amounts)
            else:
                mixtures = MixtureBalances.from_warm_start(start, any_log_activity, initial_amounts)

            block = _solve_block(mixtures, conditions, solids, self.medium.for_species(species), self.effort)
            if all_fluid and warm_start and self.uses:
                converged = np.isnan(block.log_amounts).sum(axis=0) == 0
                self._remember(structure, samples, mixtures, converged)
            cells = np.ix_(species, points)
            logs[cells] = block.log_amounts
            log_activity[cells] = block.log_activity
            effect[points] = block.effect
            sensitivities[np.ix_(np.append(species, self.count), points)] = block.sensitivities
        return EquilibriumSolution(logs, log_activity, effect, sensitivities)

    def states_from(self, values: Array) -> Array:
        """Return the states (lanes, samples, symbols, W) for these coefficients (lanes, samples, nodes, W)."""
        lanes, samples = values.shape[:2]
        return self._solve_lanes(values).as_states().reshape(lanes, samples, self.count + 1, -1)

    def solve(self, parameters: Array, runs: Array, with_sensitivities: bool) -> Array:
        """Return the states (lanes, samples, symbols, W) for these parameters."""
        return self.states_from(self.coefficients(parameters, runs, with_sensitivities))

    def solve_at(
        self, parameters: Array, runs: Array, with_sensitivities: bool, along: Symbol, positions: Array
    ) -> Array:
        """Solve one sample with the column `along` at each of `positions`, by making each a lane of its own."""
        per_lane = positions.shape[1]
        coefficients = copy(self.coefficients)
        run_of_place = runs.repeat(per_lane)
        data = {name: of_runs(column, run_of_place) for name, column in coefficients.inputs.data.items()}
        if along in data:
            data[along] = positions.reshape(-1, 1)
        coefficients.inputs = coefficients.inputs._replace(data=data)
        values = coefficients(parameters.repeat(per_lane, axis=0), np.arange(positions.size), with_sensitivities)[:, 0]
        solution = self.solve_mixtures(values, np.zeros(positions.size, int), warm_start=False)
        return solution.as_states().reshape(*positions.shape, self.count + 1, -1)

    def failure_reason(self, parameters: Array, run: int) -> str:
        """Say where one lane (1, P) has no equilibrium, or nothing if every sample has one."""
        solution = self.solve_samples(parameters, np.array([run]), False)
        failed = np.flatnonzero(np.isnan(solution.log_amounts).any(axis=0))
        return no_equilibrium_message(failed) if len(failed) else ""


def no_equilibrium_message(points: Array, whereabouts: str = "") -> str:
    """Return the message for points that have no equilibrium. `whereabouts` says where the first was read from."""
    others = f" and {len(points) - 1:,} more" if len(points) > 1 else ""
    causes = (
        "a total may be impossible, a solid may grow without end, or the ionic strength may be past the activity model"
    )
    return f"there is no equilibrium at point {points[0] + 1}{whereabouts}{others}: {causes}"
