"""Constants that depend on the ionic strength of the very mixture that they determine."""

from collections.abc import Sequence

import numpy as np

from kinetics_cli.core.lanes import Array, total
from kinetics_cli.formulas.symbols import Symbol
from kinetics_cli.formulas.tree import Node
from kinetics_cli.models.equilibria.mixtures import Equilibria
from kinetics_cli.models.inputs import Coefficients

MOST_ROUNDS = 60
SETTLED = 1e-12  # of the strength
LEAST_STRENGTH = 1e-30  # a square root has no slope at zero
LONGEST_STEP = 3.0  # in its logarithm, beyond what plain substitution would take


class AtOwnStrength(Coefficients):
    """Each mixture's coefficients at the strength that gives itself back, with their slopes through it."""

    def __init__(self, nodes: Sequence[Node], model: Equilibria, strength: Symbol, weights: Array) -> None:
        """`weights` (species,) give the strength from the concentrations."""
        super().__init__(nodes, [*model.uses, strength], model.coefficients.inputs)
        self._model, self._strength, self._weights = model, strength, weights

    def _at(self, given: dict[Symbol, Array], strength: Array) -> tuple[Array, Array]:
        """The coefficients (m, nodes, W), and the strength they lead to (m, W). The last slope is by `strength`."""
        values = self.tabulated(given | {self._strength: strength}, len(strength), True).reshape(
            strength.size, self.count, -1
        )
        samples = np.arange(len(values)) % len(self._model.network_of)
        states = self._model.solved_from(values, samples, remembering=False).as_states()[:, :-1]
        return values, total(states.transpose(0, 2, 1) * self._weights)

    def __call__(self, parameters: Array, runs: Array, slopes: bool) -> Array:
        given, shape = self.inputs.values(parameters, runs), (len(parameters), self.inputs.points)
        strength = np.broadcast_to(given[self._strength], shape).ravel()
        for turn in range(MOST_ROUNDS):
            values, found = self._at(given, strength.reshape(shape))
            own = np.maximum(found[:, 0], LEAST_STRENGTH)
            error, feedback = np.log(own / strength), found[:, -1] * strength / own
            if not (np.abs(error) > SETTLED).any():
                break
            step = np.where((feedback < 1) & (turn > 0), error / (1 - feedback), error)  # Newton's, on the logarithm
            strength = strength * np.exp(np.clip(step, error - LONGEST_STEP, error + LONGEST_STEP))
        moves = found[:, None, 1:-1] / (1 - found[:, None, -1:])
        values[..., 1:-1] += np.where(values[..., -1:] == 0, 0.0, values[..., -1:] * moves)
        values[~(np.abs(error) <= SETTLED)] = np.nan
        return values[..., : -1 if slopes else 1].reshape(*shape, self.count, -1)
