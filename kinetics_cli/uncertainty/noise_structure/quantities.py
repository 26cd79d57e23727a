"""The estimates whose uncertainty is to be widened, with their influence directions."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.core.problem import Problem
from kinetics_cli.uncertainty.covariance import AsymptoticCovariance, belongs_to_one_experiment
from kinetics_cli.uncertainty.noise_structure.directions import Directions


class Quantities(NamedTuple):
    """The masks are (entries,), and each is a part of the one before."""

    is_estimated: Array
    is_named: Array  # not an absorptivity
    is_common: Array  # to the experiments, so that their differences bear on it
    directions: Callable[[Array], Iterator[Directions]]  # those of some ascending entries, in one piece or several


def quantities_of(problem: Problem, asymptotics: AsymptoticCovariance, gradients: Sequence[Array]) -> Quantities:
    """Describe the parameters, and then the derived quantities, which have these `gradients` (runs, uses)."""
    count = len(problem.all_parameters)

    def directions(entries: Array) -> Iterator[Directions]:
        yield Directions.of_parameters(asymptotics, entries[entries < count])
        for index in (entries[entries >= count] - count).tolist():
            yield Directions.of_function(asymptotics, problem.derived[index].uses, gradients[index])

    is_estimated = np.append(problem.fitted, np.array([bool(each.uses) for each in problem.derived], bool))
    is_named = is_estimated & np.append(~problem.spectral, np.ones(len(problem.derived), bool))
    return Quantities(is_estimated, is_named, is_named & ~belongs_to_one_experiment(problem), directions)
