"""Radau IIA collocation of eight stages with exact sensitivities: the setting up of the kernel that does the steps.

One method serves stiff and non-stiff systems alike, so there is nothing to choose.
"""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.kernels.arguments import (
    INTEGER,
    SIMD_WIDTH,
    SUPPLY_FLOOR,
    EventBatch,
    EventWorkspace,
    IntegratorSettings,
    RadauBatch,
    Tableau,
    TapeStage,
)
from kinetics_cli.kernels.calling import PackedRecord, allocate_record, call_kernel, pack_record
from kinetics_cli.kernels.elimination import plan_factorisation
from kinetics_cli.kernels.thresholds import MAX_PENDING_EVENTS
from kinetics_cli.models.ode.breakpoints import TimeSpan
from kinetics_cli.models.ode.system import OdeSystem, OdeTrajectory
from kinetics_cli.models.ode.triggers import EventRecord, KnownChanges

# How many attempts at a step a lane may make, if the accuracy that is asked for is looser than the first figure.
STEP_BUDGETS = (
    (5e-4, 150),  # a search drops a laborious trial
    (1e-4, 600),  # a search that has failed asks again, for a little more
    (1e-8, 3000),
    (1e-10, 100_000),  # a fit's last steps take their time
    (0.0, 3_000_000),  # and a simulation, which is made once, takes more
)
MAX_STEADY_STATE_STEPS = 3000
MIN_STEADY_ERROR = 1e-15  # of a species' peak: less may be the rounding of rates that cancel, which never settles

# Costs are counted in products of a block and a vector, which take some nanoseconds each.
PRODUCTS_PER_CALL = 2e6  # the kernel then returns, so that signals and the clock are heeded
TAPE_STEPS_PER_PRODUCT = 3
PRODUCTS_PER_POWER = 20  # the cost of solving rapid equilibria, for each pair of a species and a component
USUAL_NEWTON_ITERATIONS = 6  # in one step

MAX_PREPARED_SYSTEMS = 8  # a fit has one or two


class _Collocation(NamedTuple):
    tableau: PackedRecord
    error_constant: float  # the largest error within a step, for a unit defect in the derivative at its start


def _collocation_nodes() -> Array:
    """Return 0, and then the eight Radau nodes, of which the last is 1.

    The inner nodes are the zeros of a Jacobi polynomial, and so the eigenvalues of its recurrence (Golub and Welsch).
    """
    k = np.arange(SIMD_WIDTH - 1.0)
    diagonal = -1 / ((2 * k + 1) * (2 * k + 3))
    subdiagonal = np.sqrt(k * (k + 1)) / (2 * k + 1)
    recurrence = np.diag(diagonal) + np.diag(subdiagonal[1:], -1)
    inner_nodes = (1 + np.linalg.eigvalsh(recurrence)) / 2
    return np.array([0.0, *inner_nodes, 1.0])


@cache
def _collocation() -> _Collocation:
    """Work out the method's coefficients, by barycentric differentiation of the polynomial through the nodes."""
    nodes = _collocation_nodes()
    identity = np.eye(SIMD_WIDTH + 1)
    gaps = nodes[:, None] - nodes + identity
    weights = 1 / gaps.prod(axis=1)
    differentiation = weights / weights[:, None] / gaps - identity
    differentiation -= np.diag(differentiation.sum(axis=1))

    defect = np.poly(nodes[1:])  # the polynomial that vanishes at every stage
    errors = np.polyval(np.polyint(defect), np.linspace(0, 1, 101))
    error_constant = np.abs(errors).max() / abs(defect[-1])

    at_stages = differentiation[1:, 1:].T
    at_ends = differentiation[[0, -1], 1:]
    degrees = np.arange(1, SIMD_WIDTH + 1)
    binomials = [math.comb(SIMD_WIDTH, degree) for degree in degrees.tolist()]
    bernstein_basis = binomials * nodes[1:, None] ** degrees * (1 - nodes[1:, None]) ** (SIMD_WIDTH - degrees)
    to_bernstein = np.linalg.inv(bernstein_basis).T
    tableau = Tableau._make(map(np.ascontiguousarray, (nodes[1:], at_stages, at_ends, weights[1:], to_bernstein)))
    return _Collocation(pack_record(tableau), float(error_constant))


class _PreparedSystem(NamedTuple):
    """What all integrations of one system have in common."""

    elimination: PackedRecord  # the plan for factoring its sparse Newton matrix
    blocks: int  # in that matrix
    iteration_cost: float
    factoring_cost: float
    workspaces: dict[int, PackedRecord]  # by W; one that is in use is taken out, so that no two threads share it
    event_workspaces: dict[int, PackedRecord]


@lru_cache(MAX_PREPARED_SYSTEMS)
def _prepare(system: OdeSystem) -> _PreparedSystem:
    species = len(system.order)
    sparsity = system.kernel_input.rates.record.jacobian[:, :2].tolist()
    plan = plan_factorisation(species, sparsity)
    stage_costs = np.diff(system.kernel_input.tape.record.stage_starts) / TAPE_STEPS_PER_PRODUCT
    rhs_cost = stage_costs[TapeStage.RIGHT_HAND_SIDE] + PRODUCTS_PER_POWER * system.forcing.equilibria.powers.size
    return _PreparedSystem(
        elimination=pack_record(plan.elimination),
        blocks=plan.blocks,
        iteration_cost=plan.blocks + 3 * species + rhs_cost,
        factoring_cost=SIMD_WIDTH * plan.products + plan.blocks + stage_costs[TapeStage.JACOBIAN],
        workspaces={},
        event_workspaces={},
    )


def _take_workspace(
    system: OdeSystem, width: int, accuracy: float, peak_share: float, to_steady_state: bool
) -> PackedRecord:
    """Return a workspace that is reset, and holds the settings for one batch of integrations."""
    prepared = _prepare(system)
    workspace = prepared.workspaces.pop(width, None) or system.kernel_input.new_workspace(prepared.blocks, width)
    workspace.record.progress[0] = 0

    attempts = next(budget for looser_than, budget in STEP_BUDGETS if accuracy > looser_than)
    if to_steady_state:
        attempts = min(attempts, MAX_STEADY_STATE_STEPS)
        peak_share = max(peak_share, MIN_STEADY_ERROR / accuracy)
    step_cost = 2 * prepared.factoring_cost + (USUAL_NEWTON_ITERATIONS + width) * prepared.iteration_cost
    workspace.record.settings[0] = IntegratorSettings(
        accuracy=accuracy,
        peak_share=peak_share,
        last_correction=accuracy ** (2 / 3),  # its square is well within the accuracy
        error_constant=_collocation().error_constant,
        min_steps=system.min_steps,
        factorisation_cost=prepared.factoring_cost / prepared.iteration_cost,
        max_attempts=attempts,
        attempts_per_call=1 + int(PRODUCTS_PER_CALL / step_cost),
        linear=system.is_linear,
        time_dependent=system.is_time_dependent,
        to_steady_state=to_steady_state,
    )
    return workspace


def _take_event_workspace(system: OdeSystem, formulas: PackedRecord, width: int) -> PackedRecord:
    """Return a workspace for the events, which the kernel resets for each lane."""
    triggers = system.events.triggers
    lengths = {
        "W": width,
        "species": len(system.order),
        "pending": len(triggers) + MAX_PENDING_EVENTS if triggers else 0,
        "amounts": 2 * max((trigger.change_count for trigger in triggers), default=0),
    }
    kept = _prepare(system).event_workspaces.pop(width, None)
    return kept or allocate_record(EventWorkspace, formulas.lengths | lengths)


def _empty_record(system: OdeSystem, lanes: int, width: int, logged: int) -> EventRecord:
    triggers = len(system.events.triggers)
    found_times = np.zeros((lanes, logged, width))
    found_times[..., 0] = np.inf
    return EventRecord(
        found_times=found_times,
        found_count=np.zeros(lanes, INTEGER),
        firings=np.zeros((lanes, triggers), INTEGER),
        has_always_held=np.zeros((lanes, triggers), bool),
        faults=np.zeros((lanes, 2), INTEGER),
    )


def _no_changes(state: Array) -> KnownChanges:
    lanes, species, width = state.shape
    no_amounts = np.zeros((lanes, 0, species, width))
    return KnownChanges(np.zeros((lanes, 0, width)), no_amounts, no_amounts)


def integrate(
    system: OdeSystem,
    slots: Array,
    state: Array,
    span: TimeSpan,
    times: Array,
    accuracy: float,
    steady_after: Array | None = None,
) -> OdeTrajectory:
    """Integrate from `state` (lanes, S, W) over `span`, with values at those `times` (lanes, T) that are finite.

    With `steady_after` (lanes,), a lane stops once that time has passed and it is at steady state. If it never reaches
    one, it fails.
    """
    return integrate_with_events(system, slots, state, span, times, accuracy, steady_after)[0]


def integrate_with_events(
    system: OdeSystem,
    slots: Array,
    state: Array,
    span: TimeSpan,
    times: Array,
    accuracy: float,
    steady_after: Array | None = None,
    changes: KnownChanges | None = None,
    logged: int = 0,
) -> tuple[OdeTrajectory, EventRecord | None]:
    """Do the same through the `changes` of a guarded system, and record what happens, with the first `logged` times.

    There is no record if the system has nothing to watch.
    """
    start, end = span
    amounts = state[..., 0]
    width = state.shape[2]
    to_steady_state = steady_after is not None
    peak_share, floor = system.error_scale(amounts, accuracy)
    breakpoints = system.breakpoints(slots, span, accuracy)
    time_scale = end - start if steady_after is None else steady_after
    if system.is_time_dependent and not floor.all():  # an empty vessel that is fed later
        supply = system.estimate_supply(slots, amounts, TimeSpan(start, start + time_scale), breakpoints)
        floor = np.where(floor > 0, floor, SUPPLY_FLOOR * supply)

    # The kernel carries this forward in place.
    trajectory = OdeTrajectory(
        values=np.zeros((*times.shape, *state.shape[1:])),
        final=state.copy(),
        reached=start.copy(),
        failed=breakpoints.unresolved & (end > start),
    )
    inputs = (slots, start, end, time_scale, floor[:, 0], breakpoints.before, breakpoints.after, times)
    problems = pack_record(RadauBatch._make(map(np.ascontiguousarray, (*inputs, *trajectory))))

    workspace = _take_workspace(system, width, accuracy, peak_share, to_steady_state)
    prepared = _prepare(system)
    formulas = system.kernel_input
    arguments = (formulas.tape, formulas.rates, prepared.elimination, _collocation().tableau, problems, workspace)
    record = None
    if formulas.events:
        record = _empty_record(system, len(state), width, logged)
        batch = EventBatch._make(map(np.ascontiguousarray, (*(changes or _no_changes(state)), *record)))
        event_workspace = _take_event_workspace(system, formulas.events, width)
        call_kernel("integrate_with_events", *arguments, formulas.events, pack_record(batch), event_workspace)
        prepared.event_workspaces[width] = event_workspace
    else:
        call_kernel("integrate", *arguments)
    prepared.workspaces[width] = workspace
    return trajectory, record
