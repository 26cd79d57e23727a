"""Structure that errors in x or a CORRELATION card leave in the residuals widens the intervals, as in a plain fit."""

import numpy as np
import pytest

from tests.cases.correlated_errors import autoregressive, table
from tests.support import result, values

DECAY = "NONLINEST\nMODEL y = a*exp(-k*t)\nPARAMETER a 1\nPARAMETER k 0.3\n"
T = np.linspace(0.5, 10, 30)
TINY_ERROR_IN_T = "SIGMA t = 1e-6\n"
NO_CORRELATION = "CONSTANT y.phi = 0\nCORRELATION y : AR1\n"
SCATTERED_RATES = 0.3 + 0.03 * np.array([-1.5, -0.8, -0.2, 0.3, 0.7, 1.5])


def experiments(rates, phi, random):
    curves = [np.exp(-k * T) + 0.01 * autoregressive(np.full(29, phi), random) for k in rates]
    return "".join(f"EXPERIMENT e{index}\n{table('t y', T, y)}" for index, y in enumerate(curves))


def data_with(structure):
    random = np.random.default_rng(3)
    if structure == "experiments_differ":
        return experiments(SCATTERED_RATES, 0.0, random)
    t = np.linspace(0.5, 10, 200)
    if structure == "follows_signal":
        return table("t y", t, np.exp(-0.3 * t) * (1 + 0.03 * random.standard_normal(200)))
    return table("t y", t, np.exp(-0.3 * t) + 0.01 * autoregressive(np.full(199, 0.7), random))


def band_widths(fit):
    return np.subtract(fit.table["band_high"], fit.table["band_low"])


@pytest.mark.parametrize("card", [TINY_ERROR_IN_T, NO_CORRELATION])
@pytest.mark.parametrize("structure", ["experiments_differ", "follows_signal", "serial_correlation"])
def test_a_card_that_changes_nothing_leaves_the_widened_intervals_and_bands(card, structure):
    data = data_with(structure)
    plain = result(f"{DECAY}{data}END\n", bands=True)
    fit = result(f"{DECAY}{card}{data}END\n", bands=True)
    assert structure in plain["noise"]["found"] and fit["noise"]["found"] == plain["noise"]["found"]
    for end in ("low", "high"):
        distances = [values(each, end)["k"] - values(each)["k"] for each in (fit, plain)]
        assert distances[0] == pytest.approx(distances[1], rel=0.03)
    assert band_widths(fit) == pytest.approx(band_widths(plain), rel=0.03)


def test_experiments_that_differ_widen_a_fit_whose_correlation_is_estimated():
    data = experiments(SCATTERED_RATES, 0.6, np.random.default_rng(3))
    fit = result(f"{DECAY}CORRELATION y : AR1\n{data}END\n")
    error_of_mean = SCATTERED_RATES.std(ddof=1) / np.sqrt(6)
    assert "experiments_differ" in fit["noise"]["found"]
    assert 0.8 < values(fit, "stderr")["k"] / error_of_mean < 1.4
    assert values(fit, "low")["y.phi"] > -1 and values(fit, "high")["y.phi"] < 1


def test_spectra_that_drift_are_widened_alike_with_a_tiny_error_in_time():
    random = np.random.default_rng(3)
    t = np.linspace(0.5, 10, 60)
    left = np.exp(-0.3 * t)
    drifts = np.array([autoregressive(np.full(59, 0.7), random) for _ in range(10)])
    y = np.outer(np.linspace(1, 2, 10), left) + np.outer(np.linspace(3, 0.5, 10), 1 - left) + 0.003 * drifts
    head = "NONLINEST\nREACTION A -> B : k\nINITIAL A=1\nABSORBANCE 400..500 : A B\n"
    data = table(" ".join(["t", *map(str, range(400, 410))]), t, *y)
    plain, fit = (result(f"{head}{card}{data}END\n", bands=True) for card in ("", TINY_ERROR_IN_T))
    assert "serial_correlation" in fit["noise"]["found"]
    assert values(fit, "stderr") == pytest.approx(values(plain, "stderr"), rel=0.03)
    assert band_widths(fit) == pytest.approx(band_widths(plain), rel=0.03)


def test_sound_correlated_errors_are_seldom_widened():
    random = np.random.default_rng(3)
    fits = [result(f"{DECAY}CORRELATION y : AR1\n{experiments([0.3] * 4, 0.7, random)}END\n") for _ in range(20)]
    assert sum(bool(fit.get("noise")) for fit in fits) <= 5


@pytest.mark.parametrize("card", [TINY_ERROR_IN_T, f"{TINY_ERROR_IN_T}SIGMA y = 1\n", NO_CORRELATION])
def test_a_card_that_changes_nothing_leaves_a_widened_profile(card):
    data = experiments([0.1, 0.2, 0.3, 0.6], 0.0, np.random.default_rng(3))
    plain, fit = (result(f"{DECAY}{each}{data}END\n", profile=True) for each in ("", card))
    for end in ("low", "high"):
        assert values(fit, end) == pytest.approx(values(plain, end), rel=0.01)
