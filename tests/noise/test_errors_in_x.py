"""SIGMA on an independent column, against ODRPACK's example and a least-squares fit of every true x."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from tests.cases.correlated_errors import table
from tests.cases.errors_in_x import MICHAELIS_MENTEN, brute_force, study
from tests.cases.places import OUTSIDE
from tests.support import codes, kinetics, needs_outside, result, said, values

RANDOM = np.random.default_rng(7)
S = np.geomspace(0.5, 64, 16)
V = 10 / (4 / (S * (1 + 0.05 * RANDOM.standard_normal(16))) + 1) + 0.1 * RANDOM.standard_normal(16)
RATES = table("S v", S, V)
T = np.linspace(0.5, 8, 16)
TRUE_T = T + 0.05 * RANDOM.standard_normal(16)
NOISE = RANDOM.standard_normal((30, 16))


def rate(parameters, s):
    return parameters[0] * s / (parameters[1] + s)


def assert_agrees(fit, names, oracle, is_absolute=False):
    expected, covariance, squares = oracle
    variance = 1.0 if is_absolute else squares / (fit["points"] - len(expected))
    assert fit["status"] == "ok", said(fit)
    errors = np.sqrt(variance * np.diag(covariance))
    assert ([values(fit)[name] for name in names] - expected) / errors == pytest.approx(0, abs=1e-3)
    assert [values(fit, "stderr")[name] for name in names] == pytest.approx(errors, rel=1e-3)
    assert fit["sum_of_squares"] == pytest.approx(squares, rel=1e-6)


@needs_outside
def test_the_example_of_odrpack_is_found_with_no_initial_guesses():
    head = "NONLINEST\nMODEL y = b1*10^(b2*x/(b3 + x))\nPARAMETER b1\nPARAMETER b2\nPARAMETER b3\n"
    fit = result(f'{head}SIGMA x = 1\nSIGMA y = 1\nDATA FILE "{OUTSIDE / "noise" / "toms676.csv"}"\nEND\n')
    assert list(values(fit).values()) == pytest.approx([4.4879, 7.1882, 221.838], rel=1e-5)
    assert fit["sum_of_squares"] == pytest.approx(15.263, abs=5e-4)


@pytest.mark.parametrize("factor", [1.0, 1e-4, 1e5])
def test_relative_deviations_of_x_and_y_share_one_scale(factor):
    fit = result(f"{MICHAELIS_MENTEN}SIGMA S = {0.05 * factor}*S\nSIGMA v = {0.05 * factor}\n{RATES}END\n")
    expected, covariance, squares = brute_force(rate, [10, 4], S, 0.05 * S, V, 0.05)
    assert_agrees(fit, ["V", "Km"], (expected, covariance * factor**2, squares / factor**2))


def test_beside_an_absolute_deviation_of_y_that_of_x_is_absolute_too():
    fit = result(f"{MICHAELIS_MENTEN}SIGMA S = 0.05*S\nSIGMA v = 0.05 ABSOLUTE\n{RATES}END\n")
    assert_agrees(fit, ["V", "Km"], brute_force(rate, [10, 4], S, 0.05 * S, V, 0.05), is_absolute=True)


@pytest.mark.parametrize("cards", ["SIGMA S = 0.05*S\n", "SIGMA S = 0.05*S\nSIGMA v = ?\n"])
def test_a_deviation_of_y_that_is_not_given_is_the_most_likely_one_in_any_unit(cards):
    fit = result(f"{MICHAELIS_MENTEN}{cards}{RATES}END\n")
    (sigma,) = fit["sigma"].values()
    (top, km), _, _ = brute_force(rate, [10, 4], S, 0.05 * S, V, sigma)
    assert list(values(fit).values()) == pytest.approx([top, km], rel=1e-5)

    def true_substrate(s, v):
        return minimize_scalar(
            lambda x: ((v - rate([top, km], x)) / sigma) ** 2 + (20 * (x / s - 1)) ** 2, (s, 1.01 * s)
        ).x

    true = np.array([true_substrate(s, v) for s, v in zip(S, V, strict=True)])
    slope = top * km / (km + true) ** 2
    residuals = V - rate([top, km], true) + slope * (true - S)

    def deviance(own):
        variance = own**2 + (0.05 * S * slope) ** 2
        return (residuals**2 / variance + np.log(2 * np.pi * variance)).sum()

    best = minimize_scalar(deviance, bounds=(0.001, 1), options={"xatol": 1e-9})
    assert (sigma, fit["log_likelihood"]) == pytest.approx((best.x, -best.fun / 2), rel=1e-4)
    other = result(f"{MICHAELIS_MENTEN}{cards}{table('S v', S, 1e6 * V)}END\n")
    for field in ("value", "stderr", "low", "high"):
        assert values(other, field)["Km"] == pytest.approx(values(fit, field)["Km"], rel=1e-3)


@pytest.mark.parametrize("cards", ["SIGMA S = 1e-9*S\n", "SIGMA S = 1e-9*S\nSIGMA v = 1\n"])
def test_tiny_errors_in_x_give_the_fit_without_the_card(cards):
    plain = result(f"{MICHAELIS_MENTEN}{RATES}END\n", noise="independent", profile=True)
    fit = result(f"{MICHAELIS_MENTEN}{cards}{RATES}END\n", profile=True)
    assert (fit["aicc"], fit["log_likelihood"]) == pytest.approx((plain["aicc"], plain["log_likelihood"]))
    for field in ("value", "low", "high"):
        assert values(fit, field) == pytest.approx(values(plain, field), rel=2e-3)


def test_errors_in_x_alone_give_the_regression_of_x_on_y():
    y = 2 * TRUE_T + 1
    head = "NONLINEST\nMODEL y = a*t + b\nPARAMETER a\nPARAMETER b\nSIGMA t = 1\nSIGMA y = 1e-6\n"
    slope, intercept = np.polyfit(y, T, 1)
    fit = result(f"{head}{table('t y', T, y)}END\n")
    assert fit["status"] == "ok" and list(values(fit).values()) == pytest.approx([1 / slope, -intercept / slope])


def test_several_columns_may_have_errors_and_the_signals_of_a_row_share_them():
    u = np.tile([1.0, 2.0, 3.0, 4.0], 4)

    def signals(p, t, u):
        return np.array([p[0] * u * np.exp(-p[1] * t), p[2] * np.sqrt(u) * t + p[3]])

    y = signals([2, 0.3, 1, 0.5], TRUE_T, u + 0.1 * NOISE[0]) + 0.02 * NOISE[1:3]
    y[1, 4] = np.nan
    head = "NONLINEST\nMODEL y = a*u*exp(-k*t)\nMODEL z = c*sqrt(u)*t + d\nREPORT sum = a + c\n"
    cards = "".join(f"PARAMETER {name}\n" for name in "akcd") + "SIGMA t = 0.05\nSIGMA u = 0.1\nSIGMA y z = 0.02\n"
    fit = result(f"{head}{cards}{table('t u y z', T, u, *y)}END\n")
    oracle = brute_force(signals, [2, 0.3, 1, 0.5], [T, u], np.array([[0.05], [0.1]]), y, 0.02)
    assert_agrees(fit, "akcd", oracle)
    variance = oracle[1][np.ix_([0, 2], [0, 2])].sum() * oracle[2] / 27
    assert values(fit, "stderr")["sum"] == pytest.approx(np.sqrt(variance), rel=1e-3)


def test_the_times_of_a_global_fit_of_a_mechanism_may_have_errors():
    times = np.append(T, T[:8])  # the second experiment has replicates, in no order
    times[16:] = times[[3, 0, 3, 9, 1, 1, 14, 6]]

    def amounts(p, t):
        start = np.repeat(p[1:], [16, 8])
        left = start / (1 + 2 * p[0] * start * t)
        return np.array([left, (start - left) / 2])

    y = amounts([0.2, 1, 2], times + 0.05 * NOISE[3:5].ravel()[:24]) + 0.003 * NOISE[5:8].reshape(2, 24)
    head = "NONLINEST\nREACTION 2 A -> B : k\nPARAMETER a LOCAL\nINITIAL A=a\nSIGMA t = 0.05\nSIGMA A B = 0.003\n"
    data = (
        f"EXPERIMENT p\n{table('t A B', times[:16], *y[:, :16])}EXPERIMENT q\n{table('t A B', times[16:], *y[:, 16:])}"
    )
    fit = result(f"{head}{data}END\n", noise="independent")
    assert_agrees(fit, ["k", "a@p", "a@q"], brute_force(amounts, [0.2, 1, 2], times, 0.05, y, 0.003))


def test_a_sample_at_the_start_or_at_a_dose_has_an_exact_time():
    times = np.arange(0.0, 8.0, 0.5)
    deviation = np.where((times == 0) | (times == 4), 0.0, 0.05)

    def amount(p, t):
        return p[1] * np.exp(-p[0] * t) + (times >= 4) * np.exp(-p[0] * (t - 4))

    y = amount([0.5, 1], times + deviation * NOISE[8]) + 0.005 * NOISE[9]
    head = "NONLINEST\nREACTION A -> B : k\nPARAMETER a\nINITIAL A=a\nAT 4 ADD A=1\nSIGMA t = 0.05\nSIGMA A = 0.005\n"
    fit = result(f"{head}{table('t A', times, y)}END\n")
    assert_agrees(fit, "ka", brute_force(amount, [0.5, 1], times, deviation, y, 0.005))


@pytest.mark.parametrize("wavelengths", [3, 10])
def test_all_the_wavelengths_of_a_spectrum_share_its_time(wavelengths):
    def spectra(p, t):
        left = 1 / (1 + p[0] * 2 * t)
        return np.outer(p[1::2], left) + np.outer(p[2::2], (1 - left) / 2)

    truth = np.append(0.2, np.linspace([1, 3], [2, 0.5], wavelengths))
    y = spectra(truth, TRUE_T) + 0.003 * NOISE[10 : 10 + wavelengths]
    y[1, 2] = np.nan
    columns = [str(400 + index) for index in range(wavelengths)]
    head = "NONLINEST\nREACTION 2 A -> B : k\nINITIAL A=1\nABSORBANCE 400..500 : A B\nSIGMA t = 0.05\nSIGMA * = 0.003\n"
    fit = result(f"{head}{table(' '.join(['t', *columns]), T, *y)}END\n")
    names = ["k", *(f"{species}@{column}" for column in columns for species in "AB")]
    assert_agrees(fit, names, brute_force(spectra, truth, T, 0.05, y, 0.003))


def test_the_volumes_of_a_titration_may_have_errors():
    def free(p, v):
        host, guest = 0.01 * 10 / (10 + v), 0.1 * v / (10 + v)
        both = host + guest + 10 ** -p[0]
        return p[1] + 30 * np.log10(host - (both - np.sqrt(both**2 - 4 * host * guest)) / 2)

    v = np.linspace(0, 1.5, 16)
    deviation = 0.005 * (v > 0)
    y = free([4.0, 100], v + deviation * NOISE[20]) + 0.1 * NOISE[21]
    head = "TITRATION\nREACTION M + L <=> ML : logK = p\nPARAMETER p\nPARAMETER E0\nOBSERVE E = E0 + 30*log10([M])\n"
    cards = "VESSEL 10 M=0.01\nBURETTE L=0.1\nSIGMA v = 0.005\nSIGMA E = 0.1\n"
    fit = result(f"{head}{cards}{table('v E', v, y)}END\n")
    assert_agrees(fit, ["p", "E0"], brute_force(free, [4.0, 100], v, deviation, y, 0.1))


def test_it_goes_with_lognormal_errors():
    fit = result(f"{MICHAELIS_MENTEN}SIGMA S = 0.05*S\nSIGMA v = 0.02\nERRORS v : LOGNORMAL\n{RATES}END\n")
    assert_agrees(fit, ["V", "Km"], brute_force(lambda p, s: np.log(rate(p, s)), [10, 4], S, 0.05 * S, np.log(V), 0.02))


def test_a_fitted_deviation_is_the_scale_that_would_be_estimated():
    estimated = result(f"{MICHAELIS_MENTEN}SIGMA S = 0.05*S ABSOLUTE\nSIGMA v = sqrt(fitted(v))\n{RATES}END\n")
    fit = result(f"{MICHAELIS_MENTEN}PARAMETER s\nSIGMA S = 0.05*S\nSIGMA v = s*sqrt(fitted(v))\n{RATES}END\n")
    assert values(fit) == pytest.approx(values(estimated) | {"s": estimated["sigma"]["*"]}, rel=2e-4)
    assert fit["aicc"] == pytest.approx(estimated["aicc"], abs=1e-3)


def test_a_prior_is_one_more_observation():
    fit = result(f"{MICHAELIS_MENTEN}SIGMA S = 0.05*S\nSIGMA v = 0.05 ABSOLUTE\nPRIOR Km 3.7 0.1\n{RATES}END\n")
    observed, deviation = np.append(V, 3.7), np.append(np.full(16, 0.05), 0.1)
    expected, _, _ = brute_force(lambda p, s: np.append(rate(p, s), p[1]), [10, 4], S, 0.05 * S, observed, deviation)
    assert list(values(fit).values()) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("of_rates", ["SIGMA v = 0.05\n", ""])
def test_refits_and_predictions_allow_for_the_errors(of_rates):
    deck = f"{MICHAELIS_MENTEN}LET ds = share*S\nREPORT ratio = V/Km\nSIGMA S = ds\n{of_rates}"
    fit = result(f"{deck}{table('S v share', S, V, np.full(16, 0.05))}END\n", uncert=300, resample=300, bands=True)
    ratio = fit["derived"]["ratio"]
    assert ratio["uncert"] == pytest.approx(ratio["stderr"], rel=0.2)
    # On so few points the block bootstrap errs on the wide side, as it does with no errors in x.
    assert 0.9 < (ratio["resampled_high"] - ratio["resampled_low"]) / (ratio["high"] - ratio["low"]) < 2
    assert fit.predict(S=[3.0])["v"][0] == pytest.approx(rate(list(values(fit).values()), 3.0))
    assert not codes(fit)


def test_the_figure_is_made_with_its_band(tmp_path):
    deck = f"{MICHAELIS_MENTEN}SIGMA S = 0.05*S\n{RATES}END\n"
    done = kinetics("run", "-", "--bands", "--plot", tmp_path / "fit.svg", stdin=deck)
    assert (done.returncode, done.stderr) == (0, "") and (tmp_path / "fit.svg").stat().st_size


SHORT = "DATA S v w\n1 2 1\n2 3.3 1\n4 5.1 1\n8 6.6 1\n16 8 1\n"


@pytest.mark.parametrize(
    ("cards", "cause"),
    [
        ("SIGMA w = 0.1\n", "no formula of the model uses it"),
        ("SIGMA S = ?\n", "cannot be estimated"),
        ("SIGMA S = Km\n", "cannot depend on the parameter"),
        ("SIGMA S = 3 - S\n", "is -1 at <text>:9"),
        ("SIGMA S = 0.1\nERRORS v : LAPLACE\n", "needs NORMAL or LOGNORMAL"),
        ("SIGMA S = 0.1\nCORRELATION v : AR1\n", "CORRELATION card of line 6"),
        ("SIGMA S = 0.1\nMETHOD ROSENBROCK\n", "METHOD BEST"),
        ("SIGMA w = 0.1\nREACTION A -> B : k\nINITIAL A=w\n", "bears on a whole experiment"),
    ],
)
def test_what_cannot_be_fitted_is_refused_at_the_card(cards, cause):
    fit = result(f"{MICHAELIS_MENTEN}{cards}{SHORT}END\n")
    assert fit["status"] == "invalid" and cause in said(fit) and "<text>:5:" in str(fit["messages"]), fit["messages"]


def test_the_methods_of_the_paper_are_refused():
    fit = result(f"{MICHAELIS_MENTEN}SIGMA S = 0.1\n{RATES}END\n", method="paper")
    assert fit["status"] == "invalid" and "METHOD BEST" in said(fit)


@pytest.mark.slow
def test_intervals_hold_on_eight_points_and_are_no_wider_than_they_need_be():
    held, width = study("v estimated", 1, 0.1, 25)["Km"]
    assert held >= 0.88 and width < 2
