"""Spectra in which each column sees the species in its own way, as when time zero moves with the wavelength."""

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.core.problem import Prediction
from kinetics_cli.models.pieces import Evaluation
from kinetics_cli.models.seen import SeenValues
from kinetics_cli.models.signals import SpectralBlock

NO_STATE = -1  # for a baseline


class DispersedBlock(SpectralBlock):
    """The formulas of its piece are the paths, and its `direct` states (columns, species) are what they multiply."""

    def predict(self, evaluations: list[Evaluation]) -> Prediction:
        (evaluation,) = evaluations
        piece, states, lanes = evaluation.piece, evaluation.every_state, evaluation.shape[0]
        assert states is not None and piece.direct is not None
        seen = np.asarray(states).transpose(0, 2, 3, 1)[:, :, 0]  # (lanes, symbols, samples), as they lie in memory
        samples = piece.samples if len(piece.samples) < seen.shape[2] else slice(None)
        paths = [evaluation.row(value) for value in evaluation.values]
        amounts = [
            np.ones((1, 1, 1)) if places[0] == NO_STATE else seen[:, places][..., samples] for places in piece.direct.T
        ]
        rows = [path * amount for path, amount in zip(paths, amounts, strict=True)]
        fitted = len(rows) - self.known.shape[1]
        offset = sum(row * column[:, None] for row, column in zip(rows[fitted:], self.known.T, strict=True))

        def slopes(coefficients: Array) -> Array:
            assert piece.direct is not None and isinstance(states, SeenValues)
            every = np.concatenate([coefficients, np.broadcast_to(self.known, (lanes, *self.known.shape))], axis=2)
            absorbing, of_paths = piece.direct[0] != NO_STATE, evaluation.slopes()
            through = states.weighted_slopes(piece.direct[:, absorbing], every[..., absorbing])[..., samples]
            through *= paths[int(absorbing.argmax())][:, :, None]  # it is the same for all
            found = np.zeros((lanes, len(self.known), *of_paths.shape[2:]))
            if len(piece.places_of_uses) == 1:
                found[:, :, piece.places_of_uses[0]] = through
            else:
                found[:, :, piece.places_of_uses.T, np.arange(found.shape[3])] = through
            for species in np.flatnonzero(of_paths.any(axis=(0, 2, 3))):
                found += (every[:, :, species, None] * amounts[species])[:, :, None] * of_paths[:, None, species]
            return found

        return Prediction(offset if isinstance(offset, np.ndarray) else None, rows[:fitted], slopes)
