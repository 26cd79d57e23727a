"""The balances of many mixtures, each kept in a basis of its own major species.

In that basis no balance holds a species much larger than its own, so trace species are not lost when the major ones
cancel. The coefficients are whole numbers, which a change of basis keeps exact. Mixtures are on the last axis.
"""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import EPSILON, Array
from kinetics_cli.kernels.thresholds import OUTGROWN, RANGE
from kinetics_cli.models.equilibria.network import Structure

NOTHING = -1e300  # the logarithm of no amount, in a form that can be subtracted from itself


class Lead(NamedTuple):
    """Where solved mixtures ended: a good start for others like them, since the major species change little."""

    rows: Array
    basis: Array
    potential: Array  # of the basis species

    def take(self, index: Array) -> "Lead":
        return Lead(*(array.take(index, axis=-1) for array in self))


@dataclass
class Balances:
    potential: Array  # (N, m): log activities, which always obey mass action
    shift: Array  # (N, m): log amount less log activity; NOTHING for a solid
    given: Array  # (N, m): the amounts as made up
    rows: Array  # (C, N, m)
    basis: Array  # (C, m)
    held: Array  # (C, m): the basis species is a solid at saturation, whose amount makes up the balance
    shares: Array  # (C, N, m): the rows, with 1 for the basis species
    totals: Array  # (C, m)

    @classmethod
    def of(cls, structure: Structure, potential: Array, shift: Array, given: Array) -> "Balances":
        count = potential.shape[1]
        rows, basis = structure.rows[..., None].repeat(count, axis=2), structure.basis[:, None].repeat(count, axis=1)
        return cls(potential, shift, given, rows, basis, np.zeros(basis.shape, bool), *_normalised(rows, basis, given))

    def take(self, index: Array) -> "Balances":
        return Balances(*(getattr(self, field.name).take(index, axis=-1) for field in fields(self)))

    @classmethod
    def following(cls, lead: Lead, potential: Array, given: Array) -> "Balances":
        """Mixtures that start in the bases of others, and with the same amounts of their basis species."""
        held = np.zeros(lead.basis.shape, bool)
        mixtures = cls(potential.copy(), np.zeros(given.shape), given, *lead[:2], held, *_normalised(*lead[:2], given))
        mixtures.move(lead.potential - mixtures.of_basis(potential))
        return mixtures

    def lead(self) -> Lead:
        return Lead(self.rows, self.basis, self.of_basis(self.potential))

    def put(self, index: Array, other: "Balances") -> None:
        if other.rows.dtype == object:
            self.rows = self.rows.astype(object)
        for field in fields(self):
            getattr(self, field.name)[..., index] = getattr(other, field.name)

    def of_basis(self, values: Array) -> Array:
        """(N, m, ...) -> (C, m, ...)."""
        chosen: Array = values[self.basis, np.arange(self.basis.shape[1])]
        return chosen

    def move(self, steps: Array) -> None:
        """Raise the potentials of the basis species by `steps` (C, m); the others follow."""
        self.potential += np.einsum("inm,im->nm", self.shares, steps)

    def exchange(self, points: Array, row: Array, entering: Array) -> None:
        rows, each = self.rows.take(points, axis=2), np.arange(len(points))
        if rows.dtype != object and np.abs(rows).max() >= 1 << 30:
            self.rows, rows = self.rows.astype(object), rows.astype(object)
        pivot_row = rows[row, :, each].T
        pivot_row = pivot_row * np.where(pivot_row[entering, each] < 0, -1, 1)
        pivot = pivot_row[entering, each]
        rows = rows * pivot - rows[:, entering, each][:, None] * pivot_row
        rows[row, :, each] = pivot_row.T
        if np.abs(rows).max() > 1 << 10:
            rows //= np.gcd.reduce(rows, axis=1, keepdims=True)
        self.rows[..., points], self.basis[row, points], self.held[row, points] = rows, entering, False
        self.shares[..., points], self.totals[:, points] = _normalised(
            rows, self.basis[:, points], self.given[:, points]
        )

    def rebase(self) -> None:
        logs, points, count = self.potential + self.shift, np.arange(self.basis.shape[1]), len(self.potential)
        shares, own = self.shares, np.where(self.held, np.inf, self.of_basis(logs))
        while True:
            excess = np.where(shares != 0, logs - own[:, None], 0.0).reshape(-1, len(points))
            if not len(wrong := np.flatnonzero(excess.max(axis=0, initial=0.0) > OUTGROWN)):
                return
            row, entering = np.divmod(excess[:, wrong].argmax(axis=0), count)
            points, logs, own = points[wrong], logs[:, wrong], own[:, wrong]
            self.exchange(points, row, entering)
            shares, own[row, np.arange(len(points))] = self.shares[..., points], logs[entering, np.arange(len(points))]

    def imbalance(self, rows: slice = slice(None)) -> tuple[Array, Array]:
        """Each balance as the logarithm of one side over the other (C, m), and its slopes by the log amounts (C, N, m).

        In logarithms a balance is nearly straight over hundreds of decades. It is infinite where one side is empty.
        """
        shares, totals, logs = self.shares[rows], self.totals[rows], self.potential + self.shift
        if logs.max() < RANGE:  # the plain way, if no side is empty or out of range
            terms = shares * np.exp(logs)
            gains = np.maximum(terms, 0.0)
            losses = terms - gains
            above, below = gains.sum(axis=1) - np.minimum(totals, 0.0), np.maximum(totals, 0.0) - losses.sum(axis=1)
            if min(above.min(), below.min()) > np.exp(-RANGE) and not self.held.any():
                return np.log(above) - np.log(below), gains / above[:, None] + losses / below[:, None]
        positive, log_total = shares > 0, np.log(np.abs(totals))
        logs = np.where(shares != 0, logs, NOTHING)
        top = np.maximum(np.where(positive, logs, NOTHING).max(axis=1), np.where(totals < 0, log_total, NOTHING))
        bottom = np.maximum(np.where(positive, NOTHING, logs).max(axis=1), np.where(totals > 0, log_total, NOTHING))
        terms = shares * np.exp(
            np.maximum(logs - np.maximum(np.where(positive, top[:, None], bottom[:, None]), NOTHING / 2), -700.0)
        )
        above = np.maximum(terms, 0.0).sum(axis=1) + np.where(totals < 0, np.exp(log_total - top), 0.0)
        below = np.where(totals > 0, np.exp(log_total - bottom), 0.0) - np.minimum(terms, 0.0).sum(axis=1)
        no_top, no_bottom = top < NOTHING / 2, bottom < NOTHING / 2
        error = np.where(no_top, -np.inf, np.where(no_bottom, np.inf, top - bottom + np.log(above / below)))
        idle = self.held[rows] | (no_top & no_bottom)
        slopes = terms / np.where(positive, above[:, None], below[:, None])
        if (void := idle | no_top | no_bottom).any():
            error, slopes = np.where(idle, 0.0, error), np.where(void[:, None] | (shares == 0), 0.0, slopes)
        return error, np.where(shares != 0, slopes, 0.0)

    def solid_amounts(self) -> tuple[Array, Array]:
        """(C, m): what the dissolved species leave of each total, and the rounding in that."""
        logs = self.potential + self.shift
        excess = np.maximum(logs.max(axis=0) - RANGE, 0.0)  # with the wrong solids, only the signs matter
        terms, totals = self.shares * np.exp(logs - excess), self.totals * np.exp(-excess)
        return totals - terms.sum(axis=1), 1e-12 * (np.abs(totals) + np.abs(terms).sum(axis=1))


def _normalised(rows: Array, basis: Array, given: Array) -> tuple[Array, Array]:
    """Amounts that cancel to within their rounding, as 0.1 and 0.3 do at one to three, cancel exactly."""
    whole = rows.astype(float)
    own, terms = np.take_along_axis(whole, basis[:, None], axis=1), whole * given
    totals, sizes = terms.sum(axis=1), np.abs(terms).sum(axis=1)
    if (cancelled := (np.abs(totals) < 1e-4 * sizes)).any():
        line, point = np.nonzero(cancelled)
        totals[line, point] = _careful_totals(whole[line, :, point], given.T[point])
    return whole / own, totals / own[:, 0]


def _careful_totals(coefficients: Array, amounts: Array) -> Array:
    """Sums (k, N) in twice the precision, largest first: once the large terms have cancelled, the small ones count."""
    split = amounts * 134217729.0
    high = split - (split - amounts)
    order = np.argsort(-np.abs(coefficients * amounts), axis=1)[:, : int((amounts != 0).sum(axis=1).max())]
    highs, lows = (np.take_along_axis(coefficients * part, order, axis=1).T for part in (high, amounts - high))
    total, carry, size = np.zeros((3, len(amounts)))
    for upper, lower in zip(highs, lows, strict=True):
        new = total + upper
        part = new - total
        carry, total, size = carry + (total - (new - part)) + (upper - part) + lower, new, size + np.abs(upper)
        kept = np.abs(total + carry) > 2 * EPSILON * size
        total, carry, size = total * kept, carry * kept, size * kept
    summed: Array = total + carry
    return summed
