"""The original programs' formulas as exact models, with Jacobians by complex-step differentiation.

Arrays have two leading axes: trials, and directions. Each direction has one parameter moved along the imaginary axis.
Where no Jacobian is wanted there is one direction, with nothing moved.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array, product
from kinetics_cli.core.model import Model, Prediction
from kinetics_cli.kernels.thresholds import IMAGINARY_STEP
from kinetics_cli.programs.letagrop.layout import VariedParameters
from kinetics_cli.programs.letagrop.originals.evaluator import PointEvaluator
from kinetics_cli.programs.letagrop.originals.mixtures import BalanceSolver
from kinetics_cli.programs.letagrop.originals.spefo import SpefoSpectra

BALANCE_ACCURACY = 1e-13  # relative, of a prediction that has been through the mass balances
_NO_JACOBIAN = np.empty(0)


def _trial_constants(fixed: Array, varied: VariedParameters, trials: Array, directions: int) -> Array:
    """Return all the k as (trials, directions, Nk): the `fixed` values, with the `trials` (trials, P) put in."""
    count = len(varied.common)
    k = np.empty((len(trials), max(1, directions), len(fixed)), complex)
    k[...] = fixed
    k[..., varied.common] = trials[:, None, :count]
    if directions:
        k[:, range(count), varied.common] += 1j * IMAGINARY_STEP * varied.scale[0, :count]
    return k


class _VariedKs(NamedTuple):
    direction: int
    group_index: int  # among the groups that are treated
    position: int  # among the ks of its group
    points: Array  # (points,): True in its group


class ErrorPredictions(Model):
    """The errors of NYTIT, DISTR or MODFNK.

    Their weights may depend on the parameters, so the prediction is a fixed observation plus the weighted error.
    """

    accuracy = BALANCE_ACCURACY

    def __init__(
        self,
        evaluator: PointEvaluator,
        varied: VariedParameters,
        k: Array,
        ks: Array,
        treated: Sequence[int],
        groups: Array,
    ) -> None:
        """The parameters stand at `k` (Nk,) and `ks` (treated groups, Nks). Each point is in one of `groups`."""
        self._evaluator = evaluator
        self._varied = varied
        self._k = k.copy()
        self._ks = ks
        # A ks is felt in its own group only, so one direction serves that ks in all of them.
        kinds = sorted({slot.position for slot in varied.in_groups.nonlinear})
        self._directions = len(varied.common) + len(kinds)
        self._varied_ks = []
        index_of = {group: index for index, group in enumerate(treated)}
        for slot in varied.in_groups.nonlinear:
            direction = len(varied.common) + kinds.index(slot.position)
            self._varied_ks.append(_VariedKs(direction, index_of[slot.group], slot.position, groups == slot.group))
        self._evaluate_at(varied.values, directions=0)
        start = evaluator.comparison()
        self.observed = (np.abs(start.weight) * start.observed)[None, None]

    def _evaluate_at(self, trials: Array, directions: int) -> None:
        k = _trial_constants(self._k, self._varied, trials, directions)
        ks = np.empty((*k.shape[:2], *self._ks.shape), complex)
        ks[...] = self._ks
        scale = self._varied.scale[0]
        for column, (direction, group_index, position, _) in enumerate(self._varied_ks, len(self._varied.common)):
            ks[:, :, group_index, position] = trials[:, column, None]
            if directions:
                ks[:, direction, group_index, position] += 1j * IMAGINARY_STEP * scale[column]
        self._evaluator.evaluate(k, ks)

    def predict(self, parameters: Array, runs: Array, with_jacobian: bool) -> Sequence[Prediction]:
        self._evaluate_at(parameters, self._directions if with_jacobian else 0)
        errors = self._evaluator.complex_errors
        jacobian = _NO_JACOBIAN
        if with_jacobian:
            changes = [errors.imag[:, direction] for direction in range(len(self._varied.common))]
            changes += [errors.imag[:, ks.direction] * ks.points for ks in self._varied_ks]
            jacobian = (np.stack(changes, axis=1) / (IMAGINARY_STEP * self._varied.scale.T))[:, None]
        return [Prediction(self.observed + errors.real[:, :1], (), lambda _: jacobian)]


class AbsorbancePredictions(Model):
    """The spectra of SPEFO, in which the unknown absorptivities are linear parameters."""

    accuracy = BALANCE_ACCURACY

    def __init__(self, spectra: SpefoSpectra, solver: BalanceSolver, varied: VariedParameters, k: Array) -> None:
        """`k` (Nk,) are the constants as they stand."""
        self._spectra = spectra
        self._evaluator = spectra.new_evaluator(solver)
        self._varied = varied
        self._k = k.copy()
        self.unknown = spectra.unknown(k)
        self._known = np.zeros((len(spectra.observed), spectra.species_count))  # with zeros for the unknown
        for index, absorptivities in spectra.known.items():
            self._known[:, index] = absorptivities

    def predict(self, parameters: Array, runs: Array, with_jacobian: bool) -> Sequence[Prediction]:
        count = parameters.shape[1]
        directions = count if with_jacobian else 0
        k = _trial_constants(self._k, self._varied, parameters, directions)
        basis = self._spectra.basis(k, self._evaluator).swapaxes(2, 3)  # (trials, directions, species, solutions)
        values = basis.real[:, 0]

        def jacobian(coefficients: Array) -> Array:
            absorptivities = np.tile(self._known, (len(coefficients), 1, 1))
            absorptivities[..., self.unknown] = coefficients
            sensitivities = basis.imag[:, :count] / (IMAGINARY_STEP * self._varied.scale[..., None, None])
            return product(absorptivities[:, None], sensitivities).swapaxes(1, 2)

        unknown_basis = [values[:, None, index] for index in self.unknown]
        return [Prediction(product(self._known, values), unknown_basis, jacobian)]
