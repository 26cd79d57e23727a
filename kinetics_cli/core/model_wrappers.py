"""Models that stand in front of another model."""

from collections.abc import Sequence

from kinetics_cli.core.lanes import Array
from kinetics_cli.core.model import BlockStructuredModel, DataBlock, Model, Prediction, Shifts


class ModelWrapper(Model):
    """A model that changes another's parameters or predictions, and is as accurate and as expensive."""

    def __init__(self, inner: Model) -> None:
        self.inner = inner
        self.accuracy = inner.accuracy
        self.expensive = inner.expensive
        self.integration_work = inner.integration_work
        self.block_values = inner.block_values
        self.is_nonsmooth = inner.is_nonsmooth
        self.independent = inner.independent
        self.jacobian_rows = inner.jacobian_rows

    def at_accuracy(self, accuracy: float) -> Model:
        return self._around(self.inner.at_accuracy(accuracy))

    def with_shifts(self, shifts: Shifts) -> Model:
        return self._around(self.inner.with_shifts(shifts))

    def _around(self, inner: Model) -> Model:
        if inner is self.inner:
            return self
        duplicate = object.__new__(type(self))
        vars(duplicate).update(vars(self))
        duplicate.inner = inner
        duplicate.accuracy = inner.accuracy
        return duplicate


class RenumberedModel(ModelWrapper):
    """A model whose run number i is run `originals[i]` of another."""

    def __init__(self, inner: Model, originals: Array) -> None:
        super().__init__(inner)
        self.originals = originals

    def predict(self, parameters: Array, runs: Array, with_jacobian: bool) -> Sequence[Prediction]:
        return self.inner.predict(parameters, self.originals[runs], with_jacobian)

    def grouped(self, blocks: Sequence[DataBlock], parameters: int) -> BlockStructuredModel | None:
        inner = self.inner.grouped(blocks, parameters)
        if inner is None:
            return None
        return inner._replace(model=RenumberedModel(inner.model, self.originals))
