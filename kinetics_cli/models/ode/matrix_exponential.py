"""The matrix exponential by eigendecomposition, which solves a network of first-order steps as a sum of exponentials.

That form loses its figures where two rates nearly coincide or span too many decades. So each lane bounds its own
error, and those that cannot vouch for the accuracy asked are left to the integrator, as are growth and oscillation.

N counts the S species and one more, a constant 1 that carries the sources. Q counts the parameters.
"""

from typing import NamedTuple

import numpy as np

from kinetics_cli.core.deadline import check_time
from kinetics_cli.core.lanes import EPSILON, Array, product, solve, spans, total
from kinetics_cli.models.ode.breakpoints import TimeSpan
from kinetics_cli.models.ode.system import OdeSystem, OdeTrajectory

MAX_MODAL_SENSITIVITIES = 50  # species times fitted constants: past it, the compiled integrator is the quicker
MAX_MODAL_SPECIES = 24  # past it, the eigenvectors cost more than an integration
MODAL_BATCH_VALUES = 1 << 19  # to work on at once
MAX_MODE_AMPLITUDE = 1e3  # of cancelling modes, for a unit amount: sensitivities lose twice the figures that this does
MAX_MODE_GROWTH = 0.1  # of a rate times the duration: the error bound holds only for modes that do not grow
COINCIDENT_RATES = 3e-5  # two rates differ by less than this over the time that they last: then exp(-kt) comes times t
CLOSED_FORM_TOLERANCE = 1e-9  # of the largest initial amount
PROBE_CONCENTRATION = 2.0**100  # beside it, any source is rounding


class ExponentialSum(NamedTuple):
    """The closed form of each lane's solution."""

    rates: Array  # (lanes, N)
    terms: Array  # (lanes, N, S, W): what multiplies each exp(rate t); with sensitivities, N more for t exp(rate t)
    trusted: Array  # (lanes,)


class _RateMatrix(NamedTuple):
    value: Array  # (lanes, N, N)
    by_parameters: Array  # (lanes, Q, N, N)


class _Modes(NamedTuple):
    rates: Array  # (lanes, N): the eigenvalues
    vectors: Array  # (lanes, N, N)
    inverse: Array  # of the vectors
    lifetimes: Array  # (lanes, N, N): for how long both of two modes count


def applies(system: OdeSystem) -> bool:
    """Return whether the system is of first order, and small enough for the closed form to be the quicker way."""
    species = len(system.order)
    is_small = species <= MAX_MODAL_SPECIES and species * system.fitted_count <= MAX_MODAL_SENSITIVITIES
    return system.is_first_order and is_small


def _rate_matrix(system: OdeSystem, slots: Array) -> _RateMatrix:
    """Read the rate matrix off the right-hand side, at zero and with each driving species alone present."""
    lanes = len(slots)
    species = len(system.order)
    driving = system.driving_count
    parameter_count = slots.shape[2] - 1
    probes = PROBE_CONCENTRATION * np.eye(1 + driving, species, -1)
    probes = np.broadcast_to(probes, (lanes, 1 + driving, species))
    table = system.linearise(slots, np.zeros(probes.shape[:2]), probes, by_slots=parameter_count > 0)

    matrix = np.zeros((lanes, species + 1, species + 1))
    matrix[:, :-1, :driving] = table[:, 0, :, 1 : 1 + driving]
    matrix[:, :-1, -1] = table[:, 0, :, 0]

    by_parameters = np.zeros((lanes, parameter_count, species + 1, species + 1))
    if parameter_count:
        by_slots = table[..., 1 + driving :]
        slot_gradients = slots[:, None, : system.fitted_count, 1:]
        at_probes = product(by_slots, slot_gradients).transpose(0, 3, 2, 1)  # (lanes, Q, S, probes)
        by_parameters[..., :-1, :driving] = (at_probes[..., 1:] - at_probes[..., :1]) / PROBE_CONCENTRATION
        by_parameters[..., :-1, -1] = at_probes[..., 0]
    return _RateMatrix(matrix, by_parameters)


def has_overflowed(system: OdeSystem, slots: Array) -> Array:
    """Return, for each lane, whether a rate constant is not finite."""
    matrix = _rate_matrix(system, slots[..., :1]).value
    overflowed: Array = ~np.isfinite(total(total(matrix)))
    return overflowed


def _find_modes(matrix: Array, duration: Array) -> _Modes:
    """Diagonalise the rate matrices. A lane with complex modes gets wrong ones, and its error bound shows it."""
    try:
        eigenvalues, eigenvectors = np.linalg.eig(np.where(np.isfinite(matrix), matrix, 0.0))
        rates = np.real(eigenvalues).copy()
        vectors = np.real(eigenvectors).copy()
    except np.linalg.LinAlgError:
        rates = np.full(matrix.shape[:2], np.nan)
        vectors = np.full(matrix.shape, np.nan)
    identity = np.broadcast_to(np.eye(rates.shape[1]), vectors.shape)
    lifetimes = np.minimum(1 / np.abs(rates), duration[:, None])
    of_pairs = np.minimum(lifetimes[:, :, None], lifetimes[:, None])
    return _Modes(rates, vectors, solve(vectors, identity), of_pairs)


def _error_bound(matrix: Array, modes: _Modes, initial: Array) -> Array:
    """Bound the error (lanes, S) of each species to first order, from the initial state (lanes, N, W).

    It comes from the rounding of the amplitudes, and from the drift that the eigenvectors' residual causes.
    """
    vectors = np.abs(modes.vectors)
    inverse = np.abs(modes.inverse)
    amplitudes = product(inverse, np.abs(initial[..., :1]))
    residual = np.abs(product(matrix, modes.vectors) - modes.vectors * modes.rates[:, None])
    rounding = EPSILON * product(np.abs(matrix), vectors)
    drift = product(inverse, residual + rounding) * modes.lifetimes
    bound = product(vectors, EPSILON * amplitudes + product(drift, amplitudes))[:, :-1, 0]
    is_well_conditioned = product(vectors, inverse)[:, :-1, :-1].max(axis=(1, 2)) < MAX_MODE_AMPLITUDE
    return np.where(is_well_conditioned[:, None], bound, np.inf)


def _modal_terms(modes: _Modes, matrix_by_parameters: Array, initial: Array) -> Array:
    """Return the terms of the closed form, as `ExponentialSum` holds them."""
    amplitudes = product(modes.inverse, initial).transpose(0, 2, 1)
    terms = modes.vectors[:, None] * amplitudes[:, :, None]  # (lanes, W, N, modes)
    if matrix_by_parameters.shape[1]:
        # A change in the matrix lets mode j feed mode i, by (exp(rate_i t) - exp(rate_j t)) / (rate_i - rate_j).
        coupling = product(modes.inverse[:, None], product(matrix_by_parameters, terms[:, :1]))
        gaps = (modes.rates[:, :, None] - modes.rates[:, None])[:, None]
        are_distinct = np.abs(gaps) * modes.lifetimes[:, None] > COINCIDENT_RATES
        distinct = np.where(are_distinct, coupling / gaps, 0.0)
        coincident = np.where(are_distinct, 0.0, coupling / 2)

        vectors = modes.vectors[:, None]
        terms[:, 1:] += vectors * total(distinct)[:, :, None] - product(vectors, distinct)
        secular_terms = np.zeros(terms.shape)
        secular_terms[:, 1:] = vectors * total(coincident)[:, :, None] + product(vectors, coincident)
        terms = np.concatenate([terms, secular_terms], axis=3)
    return terms[:, :, :-1].transpose(0, 3, 2, 1)


def _with_source(state: Array) -> Array:
    """Extend a state (lanes, S, W) by the constant 1, whose sensitivities are zero."""
    source = np.broadcast_to(np.eye(1, state.shape[2]), state[:, :1].shape)
    return np.concatenate([state, source], axis=1)


def _expand(system: OdeSystem, slots: Array, state: Array, duration: Array) -> tuple[ExponentialSum, Array]:
    """Return the closed form, trusted so far as it is finite and does not grow, and its error bound (lanes, S)."""
    matrix = _rate_matrix(system, slots)
    modes = _find_modes(matrix.value, duration)
    initial = _with_source(state)
    terms = _modal_terms(modes, matrix.by_parameters, initial)
    decays = modes.rates.max(axis=1) * duration < MAX_MODE_GROWTH
    is_finite = np.isfinite(terms).all(axis=(1, 2, 3))
    return ExponentialSum(modes.rates, terms, decays & is_finite), _error_bound(matrix.value, modes, initial)


def closed_form(system: OdeSystem, slots: Array, state: Array, duration: Array) -> ExponentialSum:
    """Return the solution from `state` at t = 0 as a sum of exponentials, for use over the `duration` (lanes,)."""
    solution, error = _expand(system, slots, state, duration)
    is_accurate = error.max(axis=1) <= CLOSED_FORM_TOLERANCE * np.abs(state[..., 0]).max(axis=1)
    return solution._replace(trusted=solution.trusted & is_accurate)


def _evaluate(system: OdeSystem, slots: Array, state: Array, elapsed: Array, accuracy: float) -> tuple[Array, Array]:
    """Return the values (lanes, T, S, W), and which lanes can be trusted. The last time elapsed is the longest."""
    solution, error = _expand(system, slots, state, elapsed[:, -1])
    functions = np.exp(elapsed[..., None] * solution.rates[:, None])
    has_sensitivities = slots.shape[2] > 1
    if has_sensitivities:
        functions = np.concatenate([functions, elapsed[..., None] * functions], axis=2)
    flat_terms = solution.terms.reshape(*solution.terms.shape[:2], -1)
    values = product(functions, flat_terms).reshape(*elapsed.shape, *state.shape[1:])
    lane, column = np.nonzero(elapsed == 0)
    values[lane, column] = state[lane]

    peak_share, floor = system.error_scale(state[..., 0], accuracy)
    peak = np.maximum(np.abs(values[..., 0]).max(axis=1), np.abs(state[..., 0]))
    is_accurate = (error <= accuracy * (peak_share * peak + floor)).all(axis=1)
    return values, solution.trusted & is_accurate


def integrate(
    system: OdeSystem, slots: Array, state: Array, span: TimeSpan, times: Array, accuracy: float
) -> OdeTrajectory:
    """Do what `radau.integrate` does. A lane that has `failed` here may yet succeed there."""
    elapsed = np.column_stack([times, span.end]) - span.start[:, None]
    elapsed = np.where(np.isfinite(elapsed) & (elapsed > 0), elapsed, 0.0)
    lanes, species, width = state.shape
    size = species + 1
    values_per_lane = size * (size * width + elapsed.shape[1])
    values = np.empty((*elapsed.shape, species, width))
    trusted = np.zeros(lanes, bool)
    for batch in spans(lanes, MODAL_BATCH_VALUES // values_per_lane):
        check_time()
        values[batch], trusted[batch] = _evaluate(system, slots[batch], state[batch], elapsed[batch], accuracy)
    return OdeTrajectory(
        values=values[:, :-1],
        final=values[:, -1],
        reached=np.maximum(span.start, span.end),
        failed=~trusted & (span.end > span.start),  # over a span of no length the state stands, whatever the rates
    )
