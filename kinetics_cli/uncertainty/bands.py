"""Confidence bands of calculated values, by the delta method."""

from collections.abc import Iterator, Sequence

import numpy as np

from kinetics_cli.core.lanes import product
from kinetics_cli.core.model import Prediction
from kinetics_cli.uncertainty.covariance import AsymptoticCovariance
from kinetics_cli.uncertainty.noise_structure.directions import Directions


def prediction_directions(
    asymptotics: AsymptoticCovariance, predictions: Sequence[Prediction], points: Sequence[int], first: int
) -> Iterator[Directions]:
    """Yield the influence directions of each block's predictions. Their lengths are the errors for unit variance.

    The predictions need their Jacobians. They may be at other points than those of the fit: there are so many `points`
    in each block. The linear parameters begin at entry `first` of all the parameters.
    """
    runs = len(asymptotics.values)
    first_column = 0
    for fit, prediction, count in zip(asymptotics.fits, predictions, points, strict=False):
        columns, functions = fit.coefficients.shape[1:]
        jacobian = prediction.jacobian(fit.coefficients)
        # The Jacobian by all the parameters, times each of the two factors of their covariance.
        shared = product(jacobian.swapaxes(2, 3), asymptotics.shared_factor[:, None, : jacobian.shape[2]])
        shared = shared + np.zeros((runs, columns, count, 1))
        own = np.zeros((runs, columns, count, asymptotics.column_factor.shape[2]))
        for index, function in enumerate(prediction.basis):
            entries = first + index + functions * np.arange(columns)
            shared += function[..., None] * asymptotics.shared_factor[:, entries, None]
            own += function[..., None] * asymptotics.column_factor[:, entries, None]
        values = columns * count
        column = np.repeat(first_column + np.arange(columns), count)[:, None]
        yield Directions(
            shared.reshape(runs, values, shared.shape[3]), own.reshape(runs, values, 1, own.shape[3]), column
        )
        first_column += columns
        first += columns * functions
