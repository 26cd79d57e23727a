"""The covariance V = I + G G' of the weighted signals of a row, where G is their slope by its K inputs with errors.

All that is asked of V comes from the K by K matrix G'G of each row, by Woodbury's identity. So the cost is linear in
the values, however many signals a row has. An input is measured in its own standard deviations.
"""

import numpy as np

from kinetics_cli.core.lanes import Array, dot, total


def sum_by_row(values: Array, row: Array, rows: int) -> Array:
    """Sum (..., values) to (..., rows)."""
    count = values.size // len(row)
    places = (np.arange(count)[:, None] * rows + row).ravel()
    return np.bincount(places, values.ravel(), count * rows).reshape(*values.shape[:-1], rows)


class RowCovariance:
    """It is made from the `slopes` (lanes, K, values), and the `row` (values,) of each value, of so many `rows`.

    The vectors that it acts on are (lanes, X, values).
    """

    def __init__(self, slopes: Array, row: Array, rows: int) -> None:
        self.slopes = slopes
        self.row = row
        self.rows = rows
        products = sum_by_row(slopes[:, :, None] * slopes[:, None], row, rows)
        if slopes.shape[1] == 1:
            self._axes = np.ones((len(slopes), rows, 1, 1))
            self.principal = slopes
            self.eigenvalues = products[:, 0]
            return
        _, self._axes = np.linalg.eigh(np.nan_to_num(np.moveaxis(products, 3, 1), posinf=0.0, neginf=0.0))
        along_axes = dot(self._axes[:, row].swapaxes(2, 3), slopes.swapaxes(1, 2)[:, :, None])
        self.principal = along_axes.swapaxes(1, 2)  # the slopes by inputs that are turned to make G'G diagonal
        self.eigenvalues = sum_by_row(self.principal**2, row, rows)  # (lanes, K, rows)

    def part(self, values: slice) -> "RowCovariance":
        """Return the covariance of some of the values, with their rows numbered anew."""
        if values == slice(0, len(self.row)):
            return self
        distinct, row = np.unique(self.row[values], return_inverse=True)
        return RowCovariance(self.slopes[..., values], row, len(distinct))

    def components(self, vectors: Array) -> Array:
        """Return G' times the vectors, along the principal axes of each row: (lanes, X, K, rows)."""
        return sum_by_row(vectors[:, :, None] * self.principal[:, None], self.row, self.rows)

    def from_components(self, components: Array) -> Array:
        """Return G times (lanes, X, K, rows), which are along the principal axes."""
        terms = components.take(self.row, axis=3) * self.principal[:, None]
        return total(np.moveaxis(terms, 2, 3))

    def _plus(self, vectors: Array, factors: Array) -> Array:
        changed: Array = vectors + self.from_components(self.components(vectors) * factors[:, None])
        return changed

    def whiten(self, vectors: Array) -> Array:
        """Multiply by the inverse of the symmetric root of V."""
        root = np.sqrt(1 + self.eigenvalues)
        return self._plus(vectors, -1 / (root * (root + 1)))

    def colour(self, vectors: Array) -> Array:
        """Multiply by that root."""
        return self._plus(vectors, 1 / (np.sqrt(1 + self.eigenvalues) + 1))

    def signal_errors(self, residuals: Array) -> Array:
        """Return the part of the residuals (lanes, values) that is most likely the signals' own error."""
        return self.whiten(self.whiten(residuals[:, None]))[:, 0]

    def input_errors(self, residuals: Array) -> Array:
        """Return the shifts (lanes, K, rows) of the inputs that most likely account for the rest."""
        along_axes = self.components(residuals[:, None])[:, 0] / (1 + self.eigenvalues)
        return dot(self._axes, along_axes.swapaxes(1, 2)[:, :, None]).swapaxes(1, 2)

    def own_shares(self) -> Array:
        """Return the diagonal (lanes, values) of the inverse of V: how much of a value's variance is its own error."""
        explained = self.principal**2 / (1 + self.eigenvalues).take(self.row, axis=2)
        shares: Array = np.maximum(1 - total(explained.swapaxes(1, 2)), np.finfo(float).eps)
        return shares

    def log_determinants(self) -> Array:
        """Return ln det V of each row, shared out among its values (lanes, values) as their slopes are."""
        per_square = np.where(self.eigenvalues > 0, np.log1p(self.eigenvalues) / self.eigenvalues, 1.0)
        return total((self.principal**2 * per_square.take(self.row, axis=2)).swapaxes(1, 2))
