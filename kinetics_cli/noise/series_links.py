"""The first-order autoregressive process, at any spacing: an error is rho times the last, plus an innovation."""

from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array

MIN_DIFFERENTIATED = 1e-12  # a power below one has no derivative at zero, so a smaller correlation gets that of this


class SeriesLinks(NamedTuple):
    """How the points of a block follow one another. Each array is (C, n), or (1, n) if the columns are alike."""

    previous: Array  # the point before it in its column; itself, for the first of a series or an independent point
    distance: Array  # from that point, in the unit at which the parameter holds
    entry: Array  # the parameter that is its correlation at unit distance; -1 if there is none
    fixed: Array  # that correlation where it is no parameter

    def compacted(self) -> "SeriesLinks":
        """Return the links with a single row, if all the columns have the same."""
        if all((each == each[:1]).all() for each in self):
            return SeriesLinks._make(each[:1] for each in self)
        return self

    def _phi(self, parameters: Array) -> Array:
        if not parameters.shape[1]:
            return self.fixed[None]
        return np.where(self.entry >= 0, parameters[:, self.entry], self.fixed)

    def correlations(self, parameters: Array) -> Array:
        """Return rho (lanes, C, n): the correlation of each point with the one before it."""
        rho: Array = self._phi(parameters) ** self.distance
        return rho

    def correlation_derivatives(self, parameters: Array) -> Array:
        """Return the derivative (lanes, C, n) of each rho by its own parameter."""
        phi = self._phi(parameters)
        phi = np.where(np.abs(phi) < MIN_DIFFERENTIATED, MIN_DIFFERENTIATED, phi)
        return np.where(self.entry >= 0, self.distance * phi ** (self.distance - 1), 0.0)

    def before(self, values: Array) -> Array:
        """Return what the point before each has, of values (lanes, C, n) or (lanes, C, K, n)."""
        if len(self.previous) == 1:
            in_all_columns: Array = values.take(self.previous[0], axis=-1)
            return in_all_columns
        previous = self.previous[None] if values.ndim == 3 else self.previous[None, :, None]
        return np.take_along_axis(values, previous, axis=-1)

    def accumulate(self, innovations: Array, rho: Array) -> Array:
        """Solve z = innovations + rho z_before for (trials, C, n), by doubling the reach of each link in turn."""
        links = self
        errors = innovations
        rho = rho[None]
        for _ in range(int(self.previous.shape[1]).bit_length()):
            errors = errors + rho * links.before(errors)
            rho = rho * links.before(rho)
            links = links._replace(previous=links.before(links.previous[None])[0])
        return errors
