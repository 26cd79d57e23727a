"""The interface of a model, and the blocks of data that it predicts.

The shapes of the arrays are explained in `core/problem.py`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from kinetics_cli.core.lanes import EPSILON, Array

if TYPE_CHECKING:
    from kinetics_cli.core.block_structure import BlockStructure


# What is added to some independent columns, by name. Each is (lanes, samples), for the rows in which a model is solved.
Shifts = Mapping[str, Array]


class DataBlock(NamedTuple):
    """Observations that share linear parameters: LETAGROP's "group"."""

    observed: Array  # (runs, C, n)
    weight: Array | None = None  # (runs, C, n): one over the standard deviation; 0 where nothing was observed
    linear: int = 0  # L
    free: Array | None = None  # (C, L): False where a coefficient is not fitted
    nonnegative: bool = False
    spectral: bool = False  # the coefficients are spectra or shifts, which a run can do without
    position: Array | None = None  # (runs, n): where each point lies along its series
    series: Array | None = None  # (n,): which series a point belongs to, where there are several
    experiment: Array | None = None  # (n,): the same for experiments
    row: Array | None = None  # (n,): the row of the data that a point was read in, which other signals may share
    signal: Array | None = None  # (C or 1, n or 1): the number of the observed column

    @property
    def coefficient_count(self) -> int:
        """The number of linear parameters in all the columns together."""
        columns: int = self.observed.shape[1]
        return columns * self.linear


class NoiseScale(NamedTuple):
    """The values of a variance function: factors on the given standard deviations that depend on the fit."""

    value: Array  # (lanes, C, n)
    log_derivative: Array | None  # the derivative of its logarithm by the calculated value
    jacobian: Callable[[], Array]  # (lanes, C, P, n): of its logarithm, at a fixed calculated value


class Prediction(NamedTuple):
    """The calculated values of one block, as offset + sum of coefficient * basis function.

    A lane that cannot be computed holds NaN. `jacobian` may be called only if the Jacobian was asked for.
    """

    offset: Array | None  # (lanes, C, n)
    basis: Sequence[Array]  # L of (lanes, C, n)
    jacobian: Callable[[Array], Array]  # coefficients (lanes, C, L) -> (lanes, C, P, n)
    noise_scale: Callable[[Array], NoiseScale] | None = None  # from the calculated values


class BlockStructuredModel(NamedTuple):
    """A model whose Jacobian is compressed to one row for each of the G + L kinds of parameter."""

    model: "Model"
    grouping: "BlockStructure"


class Model(ABC):
    """Turns nonlinear parameters into predictions, for many lanes at once."""

    accuracy: float = EPSILON  # the relative error of a prediction
    expensive: bool = False  # a prediction takes an inner iteration or integration
    integration_work: float = 0.0  # of one prediction with its Jacobian, in the units of `Problem.step_work`
    is_nonsmooth: bool = False  # its derivatives may jump, as those of abs, min and max do
    independent: bool = False  # a lane's bits are known to depend neither on its neighbours nor on earlier calls
    jacobian_rows: int = 0  # if they are fewer than the parameters
    block_values: int = 1 << 16  # how many values to work on at once: the cache's size, unless calls are expensive

    @abstractmethod
    def predict(self, parameters: Array, runs: Array, with_jacobian: bool) -> Sequence[Prediction]:
        """Return one prediction for each block, at the parameters (lanes, P)."""

    def at_accuracy(self, accuracy: float) -> "Model":
        """Return the same model, made cheaper where accuracy has a price."""
        return self

    def grouped(self, blocks: Sequence[DataBlock], parameters: int) -> BlockStructuredModel | None:
        """Return the model with a compressed Jacobian, if most parameters are copies that few values depend on."""
        return None

    def with_shifts(self, shifts: Shifts) -> "Model":
        """Return the model at other values of its independent columns. It serves only as many lanes as they have."""
        raise NotImplementedError
