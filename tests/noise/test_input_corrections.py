"""The fitted true x in the table of points, the test of their corrections, and a deviation of y that falls to zero."""

import numpy as np
import pytest

from tests.cases.correlated_errors import table
from tests.cases.errors_in_x import MICHAELIS_MENTEN
from tests.support import codes, result, said, values

LINE = "NONLINEST\nMODEL y = a*x + b\nPARAMETER a\nPARAMETER b\n"
NOISE = np.random.default_rng(11).standard_normal((3, 16))
X = np.arange(16.0, 0.0, -1.0)
T = np.linspace(0.5, 8, 16)


def test_the_table_has_the_true_x_of_demings_regression():
    y = 2 * (X + 0.1 * NOISE[0]) + 1 + 0.3 * NOISE[1]
    fit = result(f"{LINE}SIGMA x = 0.1\nSIGMA y = 0.3\n{table('x y', X, y)}END\n")
    a, b = values(fit).values()
    assert list(fit.table["x"]) == list(X)
    assert fit.table["x_fitted"] == pytest.approx(X + a * (y - a * X - b) / (a * a + 9), abs=1e-6)
    assert "x_fitted" not in result(f"{LINE}{table('x y', X, y)}END\n").table


def spectra_with(cards, error_in_time):
    left = 1 / (1 + 0.4 * (T + error_in_time * NOISE[0]))
    y = np.outer(np.linspace(1, 2, 10), left) + np.outer(np.linspace(3, 0.5, 10), (1 - left) / 2)
    y += 0.0003 * np.random.default_rng(1).standard_normal(y.shape)
    data = table(" ".join(["t", *map(str, range(400, 410))]), T, *y)
    return result(f"NONLINEST\nREACTION 2 A -> B : k\nINITIAL A=1\nABSORBANCE 400..500 : A B\n{cards}{data}END\n")


def test_corrections_that_reject_the_deviation_of_x_are_named():
    fit = spectra_with("SIGMA t = 0.01\n", 0.04)
    assert "excess_scatter" in codes(fit) and "the fit corrects t by" in said(fit)


@pytest.mark.parametrize("cards", ["SIGMA t = 0.04\n", "SIGMA t = 0.01\nSIGMA * = 0.000075\n", "SIGMA t = 1e-6\n"])
def test_a_deviation_of_x_that_is_right_or_relative_or_negligible_is_not_blamed(cards):
    assert "excess_scatter" not in codes(spectra_with(cards, 0.04))


@pytest.mark.parametrize("options", [{}, {"noise": "independent"}, {"limits": "linear"}])
def test_a_deviation_of_y_that_ends_at_zero_has_no_standard_error(options):
    s = np.geomspace(0.5, 64, 16)
    v = 10 / (4 / (s * (1 + 0.02 * NOISE[0])) + 1)
    cards = "PARAMETER s 0.01\nSIGMA S = 0.05*S\nSIGMA v = s*fitted(v)\n"
    fit = result(f"{MICHAELIS_MENTEN}{cards}{table('S v', s, v)}END\n", **options)
    deviation = fit["parameters"]["s"]
    assert deviation["value"] < 1e-6 and deviation["stderr"] is None
    assert deviation["high"] is None if "limits" in options else 0 < deviation["high"] < 0.05
    assert values(fit, "stderr")["Km"] > 0
