"""With no initial guess, the search crosses end points, finds oscillations, and covers the whole of a wide range."""

import re

import numpy as np
import pytest
from scipy.integrate import odeint
from scipy.optimize import least_squares

import kinetics_cli
from tests.cases import published_optima
from tests.cases.experiments import DISPERSED_STARTS, dispersed_deck
from tests.cases.places import OUTSIDE
from tests.support import codes, needs_outside, result, rows, values

SEEDS = range(20)
NOISE = np.random.default_rng(11).standard_normal(100)
NERNST_SLOPE = 25.69  # mV for a factor of e
WATER = 1e-14


def emf_of_titration(base, standard_emf, volumes):
    """The closed form for 50 mL of strong base, titrated with 0.1 M strong acid."""
    excess = (0.1 * volumes - 50 * base) / (50 + volumes)
    root = np.sqrt(excess**2 + 4 * WATER)
    protons = np.where(excess > 0, (excess + root) / 2, 2 * WATER / (root - excess))
    return standard_emf + NERNST_SLOPE * np.log(protons)


@pytest.mark.parametrize(
    "volumes",
    [np.linspace(2.2, 3.5, 14), np.linspace(2.3, 3, 6), np.linspace(0.2, 1.7, 14), np.linspace(1, 3.1, 20)],
    ids=["after the end point", "six points after it", "before it", "across it"],
)
def test_a_titration_ends_on_the_right_side_of_its_end_point(volumes):
    """The salt is twenty times as concentrated as the base, so its total is no guide."""
    emf = emf_of_titration(0.004, 400, volumes) + 0.03 * NOISE[: len(volumes)]
    expected = least_squares(lambda p: emf_of_titration(1e-3 * p[0], p[1], volumes) - emf, [4, 400], xtol=1e-14)
    deck = (
        "TITRATION\nSOLVENT H2O\nREACTION H2O <=> H + OH : pK = 14\nREACTION Na + X <=> NaX : K = 0.1\n"
        "PARAMETER base\nPARAMETER E0\nVESSEL 50 OH=base Na=0.08 X=0.08\nBURETTE H=0.1\n"
        f"OBSERVE E = E0 + {NERNST_SLOPE}*log([H])\nDATA v E\n{rows(volumes, emf)}END\n"
    )
    for seed in SEEDS:
        found = result(deck, seed=seed, limits="linear")
        assert values(found)["base"] == pytest.approx(1e-3 * expected.x[0], rel=1e-5), seed
        assert "search_unsure" not in codes(found)


@needs_outside
def test_dicksons_alkalinity_is_found_from_every_seed():
    for seed in SEEDS:
        (found,) = kinetics_cli.run(OUTSIDE / "solutions" / "alkalinity.deck", seed=seed, limits="linear")
        assert values(found)["AT"] == pytest.approx(2259.98e-6, abs=0.01e-6), seed


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_all_four_constants_of_a_predator_and_its_prey_are_found_from_the_prey_alone(seed):
    truth = [1.4, 0.9, 0.6, 1.1]
    times = np.linspace(0, 32, 70)

    def prey(constants):
        a, b, c, d = constants
        return odeint(lambda y, _: [(a - b * y[1]) * y[0], (c * y[0] - d) * y[1]], [3, 0.4], times, rtol=1e-11)[:, 0]

    observed = prey(truth) + 0.04 * NOISE[:70]
    expected = least_squares(lambda constants: prey(constants) - observed, truth, diff_step=1e-6)
    cards = "ODE X = a*X - b*X*Y\nODE Y = c*X*Y - d*Y\nINITIAL X=3 Y=0.4\n"
    cards += "".join(f"PARAMETER {name}\n" for name in "abcd")
    found = result(f"NONLINEST\n{cards}DATA t X\n{rows(times, observed)}END\n", seed=seed, limits="linear")
    assert list(values(found).values()) == pytest.approx(expected.x, rel=1e-3)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_minimum_far_from_the_likely_sizes_is_found_within_wide_bounds(seed):
    """Away from the true value, by a factor of a few, the model is flat."""
    x = np.linspace(1, 2, 25)
    observed = x * np.exp(-(np.log(3e-7 * x / 4e-7) ** 2)) + 0.01 * NOISE[:25]
    expected = least_squares(lambda p: x * np.exp(-(np.log(p[0] * x / 4) ** 2)) - observed, [3], xtol=1e-14)
    cards = "MODEL y = x*exp(-(log(c*x) + 14.7318012898)^2)\nPARAMETER c ? 1e-12 1e6\n"
    found = result(f"NONLINEST\n{cards}DATA x y\n{rows(x, observed)}END\n", seed=seed)
    assert values(found)["c"] == pytest.approx(1e-7 * expected.x[0], rel=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_a_rate_that_is_switched_on_and_off_late_in_the_run_is_found(seed):
    times = np.linspace(0, 80, 41)

    def left(constants):
        dark, light, on, off = constants
        return np.exp(-dark * times - light * np.clip(times - on, 0, off - on))

    observed = left([0.008, 0.09, 51, 59]) + 0.005 * NOISE[:41]
    expected = least_squares(lambda constants: left(constants) - observed, [0.008, 0.09, 51, 59], xtol=1e-14)
    cards = "REACTION A -> B : rate = (dark + light*step(t - on)*step(off - t))*A\nINITIAL A=1\n"
    cards += "".join(f"PARAMETER {name}\n" for name in ("dark", "light", "on", "off"))
    found = result(f"NONLINEST\n{cards}DATA t A\n{rows(times, observed)}END\n", seed=seed, limits="linear")
    assert found.sum_of_squares < 1.0001 * 2 * expected.cost


@pytest.mark.parametrize(("guess", "is_alias_wanted"), [("?", False), ("117", True)])
def test_a_frequency_is_the_lowest_of_its_aliases_unless_another_is_guessed(guess, is_alias_wanted):
    times = np.linspace(0, 7, 100).round(5)  # the rounding lets some alias fit a little better
    observed = np.exp(-0.3 * times) * np.cos(28 * times + 0.5) + 0.02 * NOISE
    cards = f"MODEL y = a*exp(-k*t)*cos(w*t + p)\nPARAMETER w {guess}\nPARAMETER a\nPARAMETER k\nPARAMETER p\n"
    for seed in range(5):
        found = result(f"NONLINEST\n{cards}DATA t y\n{rows(times, observed)}END\n", seed=seed, limits="linear")
        if is_alias_wanted:
            assert abs(values(found)["w"]) > np.pi / times[1]
        else:
            assert abs(values(found)["w"]) == pytest.approx(28, abs=0.05)


def test_a_table_with_one_run_in_each_row_is_searched_on_some_rows_and_fitted_on_all():
    random = np.random.default_rng(4)
    first_amount = random.uniform(0.5, 2, 100)
    times = random.uniform(0.2, 6, 100)

    def left(constants):
        """The closed form for A -> B beside 2 A -> C."""
        k1, k2 = constants
        return k1 * first_amount / ((k1 + 2 * k2 * first_amount) * np.exp(k1 * times) - 2 * k2 * first_amount)

    observed = left([0.2, 0.3]) + 0.005 * NOISE
    expected = least_squares(lambda constants: left(constants) - observed, [0.2, 0.3], xtol=1e-14)
    cards = "REACTION A -> B : k1\nREACTION 2 A -> C : k2\nINITIAL A=a\nDATA FILE runs BY a\n"
    found = result(f"NONLINEST\n{cards}END\n", tables={"runs": {"t": times, "a": first_amount, "A": observed}})
    assert list(values(found).values()) == pytest.approx(expected.x, rel=1e-6)
    assert "search_unsure" not in codes(found)


@needs_outside
@pytest.mark.slow
def test_shallow_minima_that_only_all_the_data_tell_apart_are_not_passed_off_as_sure():
    """The published initial guesses lead to a lower one than most starts do."""
    deck = dispersed_deck(**DISPERSED_STARTS)
    guided = result(deck.replace("END\n", "METHOD BEST search=off\nEND\n"), limits="linear", brief=True)
    unaided = result(re.sub(r"(PARAMETER \w+) \S+", r"\1", deck), limits="linear", brief=True)
    assert unaided.sum_of_squares < (1 + 1e-5) * guided.sum_of_squares or "search_unsure" in codes(unaided)


@needs_outside
@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "seed"),
    [("Rahman", 0), ("Bruno", 0), ("Fiedler", 0), ("Oliveira", 0), ("Okuonghae", 0), ("Crauste", 1)]
    + [("Boehm", seed) for seed in (0, 1, 2, 14, 21)],
)
def test_a_published_problem_reaches_its_best_known_optimum(name, seed):
    assert published_optima.search(name, seed, "--limits", "linear").has_reached


@needs_outside
@pytest.mark.slow
def test_a_search_that_is_cut_short_of_the_optimum_says_so():
    options = ("--limits", "linear", "--effort", "0.05")
    names = ("Crauste", "Okuonghae", "Fujita")
    searches = [published_optima.search(name, seed, *options) for name in names for seed in (0, 1)]
    misses = [each for each in searches if not each.has_reached]
    assert misses
    assert all(each.is_unsure for each in misses)
