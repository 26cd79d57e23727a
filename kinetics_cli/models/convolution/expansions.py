"""Sensitivities of convolved functions in factored form, as multiples of a few basis functions of time.

Wide spectra need only weighted sums of the sensitivities, and in this form a sum costs far less than all of its terms.
V counts the wavelengths that each have a response of their own, and n the times.
"""

from typing import Any, NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array, spans

WAVELENGTHS_AT_ONCE = 16  # their basis functions stay in the cache


class ExpansionPart(NamedTuple):
    """Some basis functions, with the multiple of each in every sensitivity."""

    multiples: Array  # (V or 1, M, functions, uses)
    basis: Array  # (V, M, n)


class SensitivityExpansion(NamedTuple):
    """The sensitivities of the convolved functions in one experiment of one trial."""

    trial: int
    samples: slice
    parts: list[ExpansionPart]

    def weighted_sums(self, weights: Array) -> Array:
        """Return the sensitivities (V, K, uses, n) of K sums of the functions, with these weights (V, K, functions)."""
        wavelengths, sums, _ = weights.shape
        multiples, basis = self.parts[0]
        sensitivities = np.empty((wavelengths, sums * multiples.shape[3], basis.shape[2]))
        self.put_weighted_sums(weights, sensitivities)
        return sensitivities.reshape(wavelengths, sums, multiples.shape[3], -1)

    def put_weighted_sums(self, weights: Array, out: Array) -> None:
        """Write those sensitivities into `out` (V, K * uses, n)."""
        multiples = np.concatenate([weights[:, None] @ part.multiples for part in self.parts], axis=1)
        wavelengths, basis_size = multiples.shape[:2]
        flat = multiples.reshape(wavelengths, basis_size, -1).swapaxes(1, 2)
        for batch in spans(wavelengths, WAVELENGTHS_AT_ONCE):
            basis = np.concatenate([part.basis[batch] for part in self.parts], axis=1)
            np.matmul(flat[batch], basis, out=out[batch])


class ConvolvedValues(np.ndarray[Any, Any]):
    """A solution (lanes, samples, symbols, W) that brings the expansions of its sensitivities with it."""

    expansions: list[SensitivityExpansion]
    species_count: int  # so many of the symbols come before the convolved functions
    function_count: int  # at each wavelength
    parameter_count: int  # the length of the axis `uses`

    def weighted_sensitivities(self, symbols: Array, weights: Array) -> Array:
        """Return the sensitivities (lanes, C, uses, samples) of one sum of convolved functions for each of C columns.

        The terms of each are at the indices `symbols` (C, terms), and have the `weights` (lanes, C, terms).
        """
        lanes, samples, symbol_count, _ = self.shape
        wavelengths = (symbol_count - self.species_count) // self.function_count
        wavelength, function = np.divmod(symbols - self.species_count, self.function_count)
        dense_weights = np.zeros((lanes, wavelengths, 1, self.function_count))
        dense_weights[:, wavelength, 0, function] = weights

        sensitivities = np.zeros((lanes, wavelengths, self.parameter_count, samples))
        for expansion in self.expansions:
            expansion.put_weighted_sums(
                dense_weights[expansion.trial], sensitivities[expansion.trial, ..., expansion.samples]
            )
        wavelength_of_column = wavelength[:, 0]
        if np.array_equal(wavelength_of_column, np.arange(wavelengths)):
            return sensitivities
        return sensitivities[:, wavelength_of_column]
