"""The multistart search keeps the user's initial guess, converges on kinks, and says how sure it is."""

import re

import numpy as np
import pytest
from scipy.integrate import odeint
from scipy.optimize import least_squares

from kinetics_cli.models.curves.chebyshev import WEIGHTS
from kinetics_cli.optimize.levenberg_marquardt import levenberg_marquardt
from kinetics_cli.optimize.search.multistart import multistart_search
from kinetics_cli.optimize.search.settings import SearchSettings
from tests.cases.honesty.cases import Prior
from tests.cases.honesty.judging import judged
from tests.cases.places import OUTSIDE
from tests.support import codes, needs_outside, result, rows, said, values

NOISE = np.random.default_rng(5).standard_normal(200)


def run(cards, **options):
    return result(f"NONLINEST\n{cards}\nEND\n", **options)


def brusselator():
    t = np.linspace(0, 70, 30)

    def rates(state, _):
        x, y = state
        return [1.1 - 4.2 * x + x**2 * y, 3.2 * x - x**2 * y]

    x = odeint(rates, [1, 1], t, rtol=1e-10)
    cards = "ODE x = a - 4.2*x + x^2*y\nODE y = 3.2*x - x^2*y\nINITIAL x=1 y=1\nPARAMETER a 1.1\n"
    return f"{cards}DATA t x\n{rows(t, x[:, 0] + 0.02 * NOISE[:30])}"


def test_a_correct_start_is_kept_where_the_coarse_model_cannot_follow_it():
    found = run(brusselator())
    assert values(found)["a"] == pytest.approx(1.1, abs=1e-3)
    assert found.sum_of_squares <= 0.02**2 * sum(NOISE[:30] ** 2)


def test_an_oscillator_is_found_with_no_start_by_fitting_its_first_turns_first():
    t = np.linspace(0, 60, 40)
    x = odeint(lambda y, _: [(1.3 - y[1]) * y[0], (y[0] - 0.7) * y[1]], [2, 1], t, rtol=1e-10)[:, 0]
    cards = "REACTION X -> 2 X : a\nREACTION X + Y -> 2 Y : 1\nREACTION Y -> : c\nINITIAL X=2 Y=1\n"
    found = run(f"{cards}DATA t X\n{rows(t, x + 0.03 * NOISE[:40])}")
    assert values(found) == pytest.approx({"a": 1.3, "c": 0.7}, rel=0.02)


def test_the_full_model_goes_the_whole_way_where_the_rough_one_misleads(monkeypatch):
    t = np.linspace(0, 5, 12)
    cards = (
        f"REACTION 2 A -> B : k\nPARAMETER k 40\nINITIAL A=1\nMETHOD BEST search=off\nDATA t A\n{rows(t, 1 / (1 + t))}"
    )

    def misled_descent(problem, starts, runs, **_):
        return levenberg_marquardt(problem, 1e30 * starts, runs, steps=0)

    monkeypatch.setattr("kinetics_cli.optimize.refinement.levenberg_marquardt", misled_descent)
    monkeypatch.setattr("kinetics_cli.optimize.refinement.FINAL_DESCENT_STEPS", 1)
    assert values(run(cards))["k"] == pytest.approx(0.5)


def test_a_minimum_that_one_start_alone_reaches_is_called_unsure():
    x = np.sort(np.random.default_rng(2).uniform(0, 1, 60))
    data = f"DATA x y\n{rows(x, np.sin(9000 * x) + 0.05 * NOISE[:60])}"
    found = run(f"MODEL y = sin(w*x)\nPARAMETER w 9000\n{data}")
    assert (found.status, found.search.reached, codes(found)) == ("ok", 1, {"search_unsure"})
    assert values(found)["w"] == pytest.approx(9000, abs=0.1)
    assert found.search.starts > 10
    lost = run(f"MODEL y = p*q*sin(w*x)\nPARAMETER w 9000\nPARAMETER p\nPARAMETER q\n{data}")
    assert lost.status == "not_converged"
    assert "undetermined" not in codes(lost)
    assert "only p*q" in said(lost)


def test_a_wave_that_the_search_has_missed_makes_it_unsure_and_mere_noise_does_not(monkeypatch):
    lenient = SearchSettings(
        agreeing_starts_if_suspect=2, agreeing_share_if_suspect=0
    )  # so that the count alone would pass
    monkeypatch.setitem(multistart_search.__kwdefaults__, "settings", lenient)
    x = np.arange(60.0)
    wave = "MODEL y = a*sin(w*x) + b*x\nPARAMETER a\nPARAMETER b\nPARAMETER w ? 0.1 1\nDATA x y\n"
    missed = run(wave + rows(x, np.sin(2 * x) + 0.3 * NOISE[:60]))
    assert "search_unsure" in codes(missed)
    cards = "MODEL y = a*x/(K + x)\nPARAMETER a\nPARAMETER K\nDATA x y\n"
    assert "search_unsure" not in codes(run(cards + rows(x, x / (9 + x) + 0.2 * NOISE[:60])))


def test_an_easy_fit_is_reached_repeatedly_and_a_real_flat_valley_is_still_blamed_on_the_data():
    t = np.linspace(0, 10, 20)
    cards = f"PARAMETER p\nPARAMETER k\nDATA t y\n{rows(t, np.exp(-0.3 * t) + 0.01 * NOISE[:20])}"
    easy = run(f"MODEL y = p*exp(-k*t)\n{cards}")
    assert easy.messages == []
    assert 2 <= easy.search.reached <= easy.search.starts
    flat = run(f"MODEL y = exp(-p*k*t)\n{cards}")
    assert (flat.status, codes(flat)) == ("undetermined", {"undetermined"})
    assert "search" not in run(f"MODEL y = p*exp(-k*t)\nMETHOD BEST search=off\n{cards}")


def test_another_local_minimum_is_reported_with_all_its_parameters():
    t = np.linspace(0.5, 20, 25)
    y = 3 * 0.8 / (0.2 - 0.8) * (np.exp(-0.8 * t) - np.exp(-0.2 * t)) + 1e-4 * NOISE[:25]
    cards = "REACTION A -> B : k1\nREACTION B -> : k2\nINITIAL A=1\nPARAMETER e\nPARAMETER k1 1\nOBSERVE y = e*B\n"
    messages = said(run(f"{cards}DATA t y\n{rows(t, y)}"))
    other_minimum = {name: float(value) for name, value in re.findall(r"(\w+) = ([\d.]+)", messages)}
    assert other_minimum == pytest.approx({"k1": 0.2, "k2": 0.8, "e": 12}, 1e-3)


def test_an_equal_minimum_is_named_even_within_the_confidence_interval():
    t = np.linspace(0.5, 20, 15)
    y = 0.4 / (0.25 - 0.4) * (np.exp(-0.4 * t) - np.exp(-0.25 * t)) + 0.01 * np.cos(11 * t)
    cards = "REACTION A -> B : k1\nREACTION B -> : k2\nINITIAL A=1\nPARAMETER e\nOBSERVE y = e*B\n"
    found = run(f"{cards}DATA t y\n{rows(t, y)}")
    assert found.parameters.k1.low < values(found)["k2"] < found.parameters.k1.high
    assert "other_minimum" in codes(found)


def least_squares_with_break_at(t, y, at):
    """Return SciPy's least sum of squares for two decays in turn, with the break between them held."""

    def residuals(p):
        return p[0] * np.exp(-p[1] * np.minimum(t, at) - p[2] * np.maximum(t - at, 0)) - y

    return 2 * least_squares(residuals, [y[0], 0.1, 0.1], xtol=1e-14, ftol=1e-14).cost


@pytest.mark.slow
@pytest.mark.parametrize("break_at", ["b", "1/b", "(b*k1)"])
def test_a_minimum_on_a_kink_is_a_minimum_however_the_kink_lies(break_at):
    t = np.arange(11.0)
    y = 10 * np.exp(-0.05 * np.minimum(t, 4) - 0.4 * np.maximum(t - 4, 0)) + 0.02 * NOISE[:11] + 0.5 * (t == 4)
    cards = f"MODEL y = a*exp(-k1*min(t, {break_at}) - k2*max(t - {break_at}, 0))\nREPORT at = {break_at}\n"
    found = run(f"{cards}PARAMETER a\nPARAMETER k1\nPARAMETER k2\nPARAMETER b\nDATA t y\n{rows(t, y)}")
    assert (found.status, values(found)["at"]) == ("ok", pytest.approx(4, abs=1e-6))
    assert found.sum_of_squares == pytest.approx(least_squares_with_break_at(t, y, 4), rel=1e-7)


@needs_outside
def test_focus_set_b_has_its_optimum_on_the_kink():
    path = OUTSIDE / "degradation" / "FOCUS_2006_B.csv"
    cards = "MODEL value = a*exp(-k1*min(time, b) - k2*max(time - b, 0))\n"
    found = run(f'{cards}PARAMETER a\nPARAMETER k1\nPARAMETER k2\nPARAMETER b\nDATA FILE "{path}"')
    t, y = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(1, 2)).T
    assert (found.status, values(found)["b"]) == ("ok", pytest.approx(7, abs=1e-6))
    assert found.sum_of_squares == pytest.approx(least_squares_with_break_at(t, y, 7), rel=1e-8)


# A slice of the study, and cases that have found faults.
CASES = [(1, number, False) for number in range(40)]
CASES += [(2, 43, True), (2, 98, True), (2, 442, True), (2, 491, True), (3, 100, True), (3, 265, True), (5, 751, True)]
CASES += [(6, 155, True), (6, 907, True), (6, 1011, True)]
CASES += [(102, 394, False), (102, 570, False), (102, 856, False)]
CASES += [(104, 405, False), (104, 518, False), (104, 595, False), (105, 840, False), (106, 1819, False)]


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "number", "basic"), CASES)
def test_a_random_deck_agrees_with_scipy_and_with_its_own_rewording(seed, number, basic):
    assert judged(seed, number, basic)[2] == []


@pytest.mark.slow
def test_a_profile_goes_on_after_an_iteration_in_which_no_refit_has_finished(monkeypatch):
    """The maxima of this oscillation differ only by the integrator's error, so no refit can part them."""
    monkeypatch.setattr("kinetics_cli.uncertainty.linearity.NEGLIGIBLE_PEAK_SHARE", 0.0)
    monkeypatch.setattr("kinetics_cli.compiler.tipping_points.PEAK_TOLERANCE", 0.0)
    assert judged(104, 595)[2] == []


@pytest.mark.parametrize(
    ("name", "wrong", "words"),
    [
        ("kinetics_cli.fitting.diagnostics.TAIL", 0.2, "SciPy's profile"),
        ("kinetics_cli.models.ode.rate_equations.RateEquations.accuracy", 0.03, "the curve is off"),
    ],
)
def test_the_study_sees_a_fault_that_is_put_in(name, wrong, words, monkeypatch):
    monkeypatch.setattr(name, wrong)
    assert words in " ".join(judged(1, 48, basic=True)[2])


def test_the_study_sees_a_wrong_area_and_a_wrong_prior(monkeypatch):
    monkeypatch.setattr("kinetics_cli.models.curves.area.WEIGHTS", WEIGHTS * 1.0001)
    assert "area is" in " ".join(judged(1, 4)[2])
    monkeypatch.setattr(Prior, "residual", lambda prior, value: (value / prior.mean - 1.05) / prior.deviation)
    assert "SciPy finds" in " ".join(judged(1, 29)[2])
