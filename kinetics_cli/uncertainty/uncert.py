"""UNCERT (Swain, Swain and Strong, 1980): refit from data perturbed by their own scatter.

The uncertainty of any quantity is its root-mean-square change over the trials. Every run draws the same deviates, so
its result depends on its data and the seed, and not on its place in the job.
"""

from dataclasses import replace

import numpy as np

from kinetics_cli.core.lanes import Array, dot, spans
from kinetics_cli.core.problem import Problem, Solver
from kinetics_cli.uncertainty.refits import BLOCK_VALUES, refitted, with_derived


def _trials(problem: Problem, runs: Array, start: Array, errors: Array, solver: Solver) -> tuple[Array, Array]:
    """Refit with `errors` (lanes, values) added to the weighted data."""
    copies, blocks, first = problem.copies(runs), [], 0
    for block in copies.blocks:
        error = errors[:, first : first + block.observed[0].size].reshape(block.observed.shape)
        if block.weight is not None:
            error = np.where(block.weight > 0, error / block.weight, 0.0)
        blocks.append(block._replace(observed=block.observed + error))
        first += block.observed[0].size
    return refitted(replace(copies, blocks=tuple(blocks)), start, solver)


def uncert(
    problem: Problem, values: Array, runs: Array, deviation: Array, solver: Solver, trials: int, seed: int
) -> tuple[Array, Array]:
    """The uncertainties (runs, N + derived) about `values` (runs, N), and how many trials converged (runs,)."""
    random = np.random.default_rng(seed)
    centre = with_derived(problem, values, runs)
    squares, used = np.zeros(centre.shape), np.zeros(len(runs), int)
    lanes = max(1, BLOCK_VALUES // problem.size)
    for span in spans(trials, lanes):
        deviates = random.standard_normal((len(range(trials)[span]), problem.size))
        for group in spans(len(runs), lanes // len(deviates)):
            owner = np.repeat(np.arange(len(runs))[group], len(deviates))
            errors = (deviation[group, None, None] * deviates).reshape(len(owner), -1)
            found, converged = _trials(problem, runs[owner], values[owner, : len(problem.parameters)], errors, solver)
            change = np.where(converged[:, None], found - centre[owner], 0.0)
            change = change.reshape(-1, len(deviates), centre.shape[1]).swapaxes(1, 2)
            squares[group] += dot(change, change)
            used[group] += converged.reshape(-1, len(deviates)).sum(axis=1)
    return np.sqrt(squares / used[:, None]), used
