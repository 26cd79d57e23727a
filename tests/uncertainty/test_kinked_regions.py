"""The confidence intervals of a model with a kink take in every lobe of the region, and no mirror image of it."""

import numpy as np
import pytest
from scipy import stats

import kinetics_cli
from tests.cases import kinked_fits
from tests.cases.kinked_fits import KINDS, compare, wrong_limits
from tests.cases.mechanisms import table
from tests.cases.places import OUTSIDE

FOCUS_B = OUTSIDE / "degradation" / "FOCUS_2006_B.csv"
THEOPHYLLINE = OUTSIDE / "noise" / "theoph.csv"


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
    wrong = [ratio for ratios in fits for ratio in wrong_limits(ratios).values()]
    assert len(wrong) <= 2  # the tip of a lobe may lie between two slices
    assert min(wrong, default=1) > 0.9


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

    threshold = result["sum_of_squares"] * (1 + stats.t.ppf(0.975, 4) ** 2 / 4)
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


def test_a_parameter_that_only_places_a_step_is_not_taken_for_a_linear_one():
    data = {"x": np.arange(1.0, 9), "y": [1.02, 0.98, 1.01, 0.99, 2.01, 1.99, 2.03, 1.97]}
    result = kinetics_cli.fit("y = a + d*step(x - x0)", data)
    assert 4 < result["parameters"]["x0"]["value"] <= 5
    assert result["sum_of_squares"] == pytest.approx(0.003)  # about the means of the two halves


ABSORPTION_PARAMETERS = "PARAMETER ka ? 0.3 inf\nPARAMETER ke ? 0 0.29\n"
ABSORPTION_FORMULA = "MODEL C = A0*ka/(ka - ke)*(exp(-ke*max(t - lag, 0)) - exp(-ka*max(t - lag, 0)))\n"


@pytest.mark.parametrize(
    "mechanism",
    ["REACTION G -> C : ka*step(t - lag)\nINITIAL G=A0\n", "REACTION G -> C : ka\nAT lag ADD G=A0\n"],
    ids=["switch", "event"],
)
@pytest.mark.parametrize("lag", [-0.05, 0.03])
def test_a_mechanism_whose_lag_is_at_or_near_zero_has_the_intervals_of_its_closed_form(mechanism, lag):
    times = np.array([0, 0.3, 0.6, 1, 2, 3.5, 5, 7, 9, 12, 24])
    curve = 12 * (np.exp(-0.08 * (times - lag)) - np.exp(-0.7 * (times - lag)))
    observed = np.append(0.4, curve[1:] + 0.1 * np.random.default_rng(0).standard_normal(10))
    rest = f"{ABSORPTION_PARAMETERS}PARAMETER A0\nPARAMETER lag ? 0 inf\nDATA t C\n{table(times, observed)}\nEND\n"
    (found,) = kinetics_cli.run_text(f"NONLINEST\n{mechanism}REACTION C -> : ke\n{rest}", noise="independent")
    (expected,) = kinetics_cli.run_text(f"NONLINEST\n{ABSORPTION_FORMULA}{rest}", noise="independent")
    assert found["status"] == expected["status"] == "ok"
    assert (found["parameters"]["lag"]["value"] == 0) == (lag < 0)
    for name, estimate in expected["parameters"].items():
        for field in ("value", "stderr", "low", "high"):
            assert found["parameters"][name][field] == pytest.approx(estimate[field], rel=2e-3, abs=1e-6), (name, field)


@pytest.mark.skipif(not THEOPHYLLINE.exists(), reason="set KINETICS_OUTSIDE_DATA to other people's data")
def test_a_lobe_is_found_that_needs_the_lags_of_two_subjects_in_other_gaps():
    rows = np.genfromtxt(THEOPHYLLINE, delimiter=",", names=True)
    subjects = [rows[rows["Subject"] == number] for number in (7, 8, 9)]
    cards = f"{ABSORPTION_FORMULA}{ABSORPTION_PARAMETERS}PARAMETER A0 LOCAL\nPARAMETER lag ? 0 inf LOCAL\n"
    for index, subject in enumerate(subjects):
        cards += f"EXPERIMENT s{index}\nDATA t C\n{table(subject['Time'], subject['conc'])}\n"
    (result,) = kinetics_cli.run_text(f"NONLINEST\n{cards}END\n", noise="independent")

    def least_squares_at(ka):
        """On a grid of ke, and of each subject's own lag."""
        ke = np.arange(0.05, 0.1, 0.0005)[:, None, None]
        total = 0
        for subject in subjects:
            elapsed = np.maximum(subject["Time"] - np.arange(0, 1.1, 0.001)[:, None], 0)
            shape = np.exp(-ke * elapsed) - np.exp(-ka * elapsed)
            explained = (shape @ subject["conc"]) ** 2 / (shape**2).sum(axis=2)
            total += subject["conc"] @ subject["conc"] - explained.max(axis=1)
        return total.min()

    freedom = result["degrees_of_freedom"]
    threshold = result["sum_of_squares"] * (1 + stats.t.ppf(0.975, freedom) ** 2 / freedom)
    low = result["parameters"]["ka"]["low"]
    assert least_squares_at(1.02 * low) < threshold < least_squares_at(0.98 * low)
