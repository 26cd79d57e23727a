"""Formulas at some points, with their slopes by the parameters: directly, and through the concentrations."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from kinetics_cli.core.frozen import NOTHING
from kinetics_cli.core.lanes import Array
from kinetics_cli.formulas.calculus import derivatives
from kinetics_cli.formulas.program import Program
from kinetics_cli.formulas.symbols import Symbol
from kinetics_cli.formulas.tree import ZERO, Node, has_kink, substituted, symbols_in
from kinetics_cli.models.inputs import Inputs


class Formulas:
    """Stage 0 gives the `values`. Stage 1 gives the slopes of the `wholes` by parameters and by concentrations."""

    def __init__(
        self, values: Sequence[Node], wholes: Sequence[Node], nonlinear: Sequence[Symbol], symbols: Sequence[Symbol]
    ) -> None:
        present = set(symbols_in(*wholes))
        self.wholes, self.kinked = len(wholes), has_kink(wholes, {*nonlinear, *symbols})
        self.symbols = {name: index for index, name in enumerate(symbols) if name in present}
        self.partials, slopes = [], []
        for name in [*(each for each in nonlinear if each in present), *self.symbols]:
            for index, slope in enumerate(derivatives(wholes, name)):
                if slope.value != 0:
                    self.partials.append((index, name))
                    slopes.append(slope)
        self.program = Program(values, slopes)

    @classmethod
    def of_signal(
        cls, whole: Node, linear: Sequence[Symbol], nonlinear: Sequence[Symbol], symbols: Sequence[Symbol]
    ) -> "Formulas":
        """The values are the offset, then one basis function per linear parameter."""
        offset = substituted(whole, dict.fromkeys(linear, ZERO))
        return cls([offset, *(derivatives([whole], name)[0] for name in linear)], [whole], nonlinear, symbols)


class Piece(NamedTuple):
    """One set of formulas at some points."""

    formulas: Formulas
    inputs: Inputs
    samples: Array  # (points,): where the states are to be read
    linear: dict[Symbol, int]  # each linear parameter's place among the block's
    places_of_uses: Array  # (points or 1, uses): where the parameters of the states stand. No two are in one place
    kinds: Mapping[Symbol, int] | None = None  # the row of each name's slopes, if the copies are not to be told apart
    direct: "Array | None" = None  # the places of further states, which its block reads by itself

    def places(self, uses: Sequence[Symbol]) -> dict[Symbol, Array]:
        """Of every parameter that it may depend on, each (points,)."""
        through = (
            dict(zip(uses, self.places_of_uses.T, strict=True))
            if self.formulas.symbols or self.direct is not None
            else {}
        )
        everything = {**self.inputs.parameters, **through}
        return {name: np.broadcast_to(index, self.inputs.points) for name, index in everything.items()}


class Evaluation:
    def __init__(
        self,
        piece: Piece,
        parameters: Array,
        runs: Array,
        states: "Array | None",
        more: Mapping[Symbol, Array] = NOTHING,
    ) -> None:
        self.piece, self.shape = piece, parameters.shape
        self.inputs: dict[Symbol, Any] = {**piece.inputs.values(parameters, runs), **more}
        self.states, self.every_state = {}, states
        for name, index in piece.formulas.symbols.items():
            assert states is not None
            self.states[name] = np.asarray(states)[:, piece.samples, index]
            self.inputs[name] = np.ascontiguousarray(self.states[name][..., 0])
        self.registers = piece.formulas.program.registers()
        self.values = piece.formulas.program.run(self.inputs, 0, self.registers)

    def row(self, value: Any) -> Array:
        """(lanes or 1, 1, points)."""
        array = np.atleast_2d(value)
        points = self.piece.inputs.points
        return (array if array.shape[1] == points else np.repeat(array, points, axis=1))[:, None]

    def slopes(self) -> Array:
        """(lanes, wholes, P, points)."""
        formulas, inputs = self.piece.formulas, self.piece.inputs
        kinds = self.piece.kinds
        result = np.zeros((self.shape[0], formulas.wholes, len(kinds) if kinds else self.shape[1], inputs.points))

        partials = list(zip(formulas.partials, formulas.program.run(self.inputs, 1, self.registers), strict=True))
        for (whole, name), partial in partials:
            if name not in self.states:
                index = np.array([kinds[name]]) if kinds else inputs.parameters[name]
                if len(index) == 1:
                    result[:, whole, index[0]] += partial
                else:
                    result[:, whole, index, np.arange(inputs.points)] += partial
        # Where the value is finite, NaN is zero times an overflow, as in the tail of 1/(1 + exp(x)).
        if np.isnan(result.max(initial=0.0)):
            result[np.isnan(result)] = 0.0
        through: dict[int, Array] = {}  # for each whole: (lanes, points, uses)
        for (whole, name), partial in partials:
            if name in self.states:
                moves = self.states[name][..., 1:]
                part = np.asarray(partial)[..., None] * moves
                if not np.isfinite(partial).all():
                    part = np.where((moves == 0) | np.isnan(partial)[..., None], 0.0, part)
                through[whole] = through[whole] + part if whole in through else part
        for whole, part in through.items():
            places = self.piece.places_of_uses
            if places.shape[0] == 1:
                result[:, whole, places[0]] += part.swapaxes(1, 2)
            else:
                result[:, whole, places, np.arange(inputs.points)[:, None]] += part
        return result
