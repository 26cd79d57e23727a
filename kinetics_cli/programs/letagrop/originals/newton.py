"""The balances to full accuracy, for many trials at once, from where the shots left them."""

import numpy as np

from kinetics_cli.core.deadline import check_time
from kinetics_cli.core.lanes import EPSILON, Array, product, solve
from kinetics_cli.programs.letagrop.originals.mixtures import ABSENT, A, Mixtures, Solver

LONGEST_STEP = 2.0  # in a logarithm. The balances are the slopes of a convex function, so short steps must arrive
ARRIVED = 1e-9  # one more step is taken from here, which squares it
ROUNDINGS = 8.0  # of the terms of a balance: what is left of it then is no guide
MOST_STEPS = 200
LOWEST_START = -100.0


class _Balances:
    """The real parts, with the mixtures of all trials along one axis."""

    def __init__(self, mixtures: Mixtures, shape: tuple[int, ...]) -> None:
        def flat(values: Array, *inner: int) -> Array:
            """Directions differ in their imaginary parts alone, so the first stands for all."""
            whole = np.broadcast_to(values.real, (*shape, *inner))
            return whole[:, 0].reshape(-1, *inner)

        sought, (species, components) = list(mixtures.sought), mixtures.composition.shape
        known = np.where(np.isin(np.arange(components), sought), 0.0, mixtures.logs.real)
        self.coefficients = mixtures.composition[:, sought]
        self.constants = flat(mixtures.constants, species)
        self.offsets = flat(mixtures.offsets + known @ mixtures.composition.T, species)
        self.totals = flat(mixtures.totals[..., sought], len(sought))
        self.impurity, self.acidity = flat(mixtures.impurity), flat(mixtures.acidity)
        self.of_a = np.array(sought) == A
        self.absent = (self.totals == 0) & mixtures.never_negative[sought]

    def at(self, logs: Array, chosen: Array) -> tuple[Array, Array, Array]:
        """Each balance's excess, the rounding in it, and its slopes by the logs."""
        exponents = self.offsets[chosen] + product(logs[:, None], self.coefficients.T)[:, 0]
        terms = (self.constants[chosen] * np.exp(exponents))[:, None] * self.coefficients.T
        excess, slopes = terms.sum(axis=2) - self.totals[chosen], product(terms, self.coefficients)
        if self.of_a.any():
            a = int(self.of_a.argmax())
            share = self.acidity[chosen] / (self.acidity[chosen] + np.exp(logs[:, a]))
            excess[:, a] -= self.impurity[chosen] * share
            slopes[:, a, a] += self.impurity[chosen] * share * (1 - share)
        slopes += self.absent[chosen, :, None] * np.eye(len(self.of_a))
        return excess, EPSILON * (np.abs(terms).sum(axis=2) + np.abs(self.totals[chosen])), slopes

    def settle(self, logs: Array) -> Array:
        logs, going = np.where(self.absent, ABSENT, logs), np.arange(len(logs))
        for _ in range(MOST_STEPS):
            check_time()
            excess, rounding, slopes = self.at(logs[going], going)
            step = solve(slopes, -excess)
            longest = np.abs(step).max(axis=1)
            is_rounding = (np.abs(excess) <= ROUNDINGS * rounding).all(axis=1)
            logs[going] += np.where(is_rounding, 0.0, LONGEST_STEP / np.maximum(longest, LONGEST_STEP))[:, None] * step
            going = going[(longest > ARRIVED) & ~is_rounding]
            if not len(going):
                break
        logs[going] = np.nan
        return logs


class Newton(Solver):
    """Its arrays are (trials, directions, points, ...)."""

    emf_tolerance, passes = 1e-11, 50

    def __init__(self, starts: Array) -> None:
        self.starts = np.maximum(starts, LOWEST_START)

    def last_logs(self, rows: Array) -> Array:
        return self.starts[rows]

    def solve(self, mixtures: Mixtures, rows: Array) -> Array:
        sought, count = list(mixtures.sought), len(mixtures.sought)
        shape = np.broadcast_shapes(*(each.shape[:-1] for each in (mixtures.constants, mixtures.totals, mixtures.logs)))
        logs = np.broadcast_to(mixtures.logs, (*shape, len(self.starts[0]))).astype(mixtures.constants.dtype)
        if not sought:
            return logs
        balances = _Balances(mixtures, shape)
        found = balances.settle(np.tile(self.starts[rows][:, sought], (shape[0], 1)))
        slopes = balances.at(found, np.arange(len(found)))[2]
        inverse = solve(slopes, np.broadcast_to(np.eye(count), slopes.shape))
        logs[..., sought] = found.reshape(shape[0], 1, -1, count)
        # One more step, in which the imaginary parts follow.
        excess = (mixtures.totals_at(logs) - mixtures.totals)[..., sought]
        logs[..., sought] -= (inverse.reshape(shape[0], 1, -1, count, count) * excess[..., None, :]).sum(axis=-1)
        return logs
