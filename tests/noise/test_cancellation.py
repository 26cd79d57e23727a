"""Errors in x where nearly dependent basis functions get huge coefficients, whose rounding spoils the slopes."""

import numpy as np
import pytest

from kinetics_cli.noise import true_inputs
from tests.cases.correlated_errors import table
from tests.cases.errors_in_x import brute_force
from tests.support import result, values

T = np.linspace(0.5, 8, 16)
NOISE = np.random.default_rng(2).standard_normal((2, 16))
TRUE_T = T + 0.05 * NOISE[0]
Y = (1 + 3 * TRUE_T) * np.exp(-0.5 * TRUE_T) + 0.005 * NOISE[1]
GAP = 1e-7  # between two rates, whose exponentials then span the same curves as (c + d*t)*exp(-k*t)
HEAD = f"NONLINEST\nMODEL y = a*exp(-k*t) + b*exp(-(k + {GAP})*t)\nPARAMETER a\nPARAMETER b\nPARAMETER k 0.5 0.4 0.6\n"


def test_the_fit_is_that_of_a_sound_basis_and_the_inner_iteration_ends_early(monkeypatch):
    rounds = []
    solve, attempt = true_inputs.TrueInputs.solve, true_inputs.TrueInputs._try

    def counted_solve(self):
        rounds.append(0)
        return solve(self)

    def counted_attempt(self, *arguments):
        rounds[-1] += 1
        return attempt(self, *arguments)

    monkeypatch.setattr(true_inputs.TrueInputs, "solve", counted_solve)
    monkeypatch.setattr(true_inputs.TrueInputs, "_try", counted_attempt)
    fit = result(f"{HEAD}SIGMA t = 0.05\nSIGMA y = 0.005\n{table('t y', T, Y)}END\n", limits="linear")
    (*_, k), covariance, squares = brute_force(
        lambda p, t: (p[0] + p[1] * t) * np.exp(-p[2] * t), [1, 3, 0.5], T, 0.05, Y, 0.005
    )
    assert values(fit)["k"] == pytest.approx(k, abs=0.05 * np.sqrt(covariance[2, 2]))
    assert fit["sum_of_squares"] == pytest.approx(squares, rel=1e-3)
    assert np.mean(rounds) < true_inputs.MAX_INPUT_ROUNDS / 4
