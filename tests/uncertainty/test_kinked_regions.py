"""The confidence intervals of a model with a kink take in every lobe of the region, and no mirror image of it."""

import numpy as np
import pytest

import kinetics_cli
from tests.cases import kinked_fits
from tests.cases.kinked_fits import KINDS, compare, wrong_limits
from tests.cases.mechanisms import table
from tests.cases.places import OUTSIDE

FOCUS_B = OUTSIDE / "degradation" / "FOCUS_2006_B.csv"


@pytest.mark.parametrize(
    ("kind", "seed"),
    [
        ("hockey stick", 5),  # one exponential is within the threshold, so k1 may be anything
        ("hockey stick", 14),  # the same, with k2 on its bound
        ("hockey stick", 26),  # DT50 is greatest where it passes the kink
        ("switched rate", 17),
        ("broken line", 0),
        ("lag", 0),
        ("late dose", 0),
    ],
)
def test_the_limits_are_those_of_a_random_search_of_the_region(kind, seed):
    assert wrong_limits(compare(KINDS[kind], seed)) == {}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_so_are_nearly_all_the_limits_of_further_fits(kind):
    fits = [ratios for seed in range(100, 108) if (ratios := compare(KINDS[kind], seed))]
    assert len(fits) >= 6
    assert sum(len(wrong_limits(ratios)) for ratios in fits) <= 1


@pytest.mark.skipif(not FOCUS_B.exists(), reason="set KINETICS_OUTSIDE_DATA to other people's data")
def test_a_quantity_keeps_to_its_own_threshold_where_the_noise_has_widened_the_parameters(monkeypatch):
    times, observed = np.loadtxt(FOCUS_B, delimiter=",", skiprows=1, usecols=(1, 2)).T
    monkeypatch.setattr(kinked_fits, "TIMES", times)
    kind = KINDS["hockey stick"]
    (result,) = kinetics_cli.run_text(kinked_fits.deck_of(kind, observed))
    (classical,) = kinetics_cli.run_text(kinked_fits.deck_of(kind, observed), noise="independent", limits="linear")
    lifetime = result["derived"]["DT90"]
    assert result["parameters"]["P0"]["stderr"] > 3 * classical["parameters"]["P0"]["stderr"]
    assert lifetime["stderr"] == pytest.approx(classical["derived"]["DT90"]["stderr"])

    threshold = result["sum_of_squares"] * (1 + 2.7764**2 / 4)  # Student's t on four degrees of freedom
    expected = kinked_fits.searched_limits(kind, observed, threshold)[kind.names.index("DT90")]
    assert [lifetime["low"], lifetime["high"]] == pytest.approx(expected, rel=0.005)


def fitted_with_profiles(formula, times, curve):
    noisy = curve + np.random.default_rng(0).standard_normal(len(times))
    names = ("a", "b", "c", "d", "t1", "t2", "w")
    cards = "".join(f"PARAMETER {name}\n" for name in names if name in formula.replace("abs", "").replace("max", ""))
    deck = f"NONLINEST\nMODEL y = {formula}\n{cards}DATA t y\n{table(times, noisy)}\nEND\n"
    (result,) = kinetics_cli.run_text(deck, noise="independent", limits="profile")
    assert result["status"] == "ok"
    return result["parameters"]


def test_two_kinks_do_not_trade_places():
    times = np.linspace(0, 100, 41)
    curve = 2 * np.maximum(times - 30, 0) - 3 * np.maximum(times - 60, 0)
    found = fitted_with_profiles("a + b*t + c*max(t - t1, 0) + d*max(t - t2, 0)", times, curve)
    first, second = sorted([found["t1"], found["t2"]], key=lambda each: each["value"])
    assert 28 < first["low"] < 30 < first["high"] < 32
    assert 58 < second["low"] < 60 < second["high"] < 62


def test_a_width_keeps_its_sign():
    times = np.linspace(-10, 10, 21)
    width = fitted_with_profiles("a*exp(-abs(t/w))", times, 8 * np.exp(-np.abs(times / 3)))["w"]
    assert width["low"] * width["high"] > 0
