"""Forward-mode differentiation: a formula's gradient, from the gradients of the names in it."""

from collections.abc import Collection, Mapping

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.formulas.calculus import gradients
from kinetics_cli.formulas.program import Program
from kinetics_cli.formulas.symbols import Symbol
from kinetics_cli.formulas.tree import Node


def chained(partial: Array, gradient: Array) -> Array:
    """partial (...) times gradient (..., P). What does not move adds nothing, even through an infinite partial."""
    return np.where(gradient == 0, 0.0, np.asarray(partial)[..., None] * gradient)


class Differentiable:
    def __init__(self, node: Node, moving: Collection[Symbol]) -> None:
        (partials,) = gradients([node], set(moving))
        self._names = list(partials)
        self._program = Program([node], list(partials.values()))

    def __call__(
        self, inputs: Mapping[Symbol, Array], seeds: Mapping[Symbol, Array], shape: tuple[int, ...]
    ) -> tuple[Array, Array]:
        """The value and its gradient, which has this shape (..., P). `seeds` are the gradients of the moving names."""
        registers = self._program.registers()
        (value,) = self._program.run(inputs, 0, registers)
        gradient = np.zeros(shape)
        for name, partial in zip(self._names, self._program.run(inputs, 1, registers), strict=True):
            gradient += chained(partial, seeds[name])
        return value + np.zeros(shape[:-1]), gradient
