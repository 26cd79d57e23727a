"""The likelihood of censored values, against R's survreg and against SciPy's distributions."""

import numpy as np
import pytest
from scipy import optimize, stats

import kinetics_cli
from kinetics_cli.core.censoring import ABOVE, BELOW
from kinetics_cli.core.distribution_names import DISTRIBUTIONS
from kinetics_cli.noise.distributions import family_of
from tests.cases import censoring, laws
from tests.support import OUTSIDE, codes, needs_outside, result, rows, values

TIMES = np.linspace(0, 6, 30)
DECAY = "NONLINEST\nMODEL y = a*exp(-k*t)\nPARAMETER a\nPARAMETER k\n"


def decay(seed, deviation=0.3):
    return 10 * np.exp(-0.6 * TIMES) + deviation * np.random.default_rng(seed).standard_normal(len(TIMES))


def tobit_cost(observed, calculated, deviation, limit):
    z = (np.maximum(observed, limit) - calculated) / deviation
    return -np.where(observed <= limit, stats.norm.logcdf(z), stats.norm.logpdf(z) - np.log(deviation)).sum()


@needs_outside
def test_tobins_households_give_the_estimates_and_the_covariance_of_survreg():
    cards = "MODEL durable = a + b*age + c*quant\nPARAMETER a\nPARAMETER b\nPARAMETER c\nCENSORED durable BELOW 0\n"
    found = result(f'NONLINEST\n{cards}DATA FILE "{OUTSIDE / "noise/tobin.csv"}"\nEND\n', noise="independent")
    assert (found.status, found.points) == ("ok", 20)
    assert values(found) == pytest.approx({"a": 15.1449, "b": -0.129059, "c": -0.045542}, rel=1e-5)
    assert (found.sigma["*"], found.log_likelihood) == pytest.approx((5.57254, -28.9401), rel=2e-6)
    inflation = list(values(found, "stderr").values()) / np.array([16.079453, 0.21858360, 0.05825412])
    assert inflation == pytest.approx(inflation[0], rel=1e-6)
    assert (
        np.sqrt(20 / 17) < inflation[0] < np.sqrt(7 / 4)
    )  # for three parameters in 20 points, of which 7 are measured
    assert found.correlations.a.b == pytest.approx(-0.4937707, rel=1e-6)


@pytest.mark.parametrize("name", laws.CASES)
def test_with_no_guesses_each_distribution_reaches_the_maximum_of_scipys_likelihood(name):
    times, observed = laws.data(name, 30, 0)
    found = result(
        laws.deck(laws.CASES[name].cards + "CENSORED y BELOW 5 ABOVE 33\n", times, observed), limits="linear"
    )
    estimates = list(values(found).values()) + list(found.get("sigma", {}).values())
    with np.errstate(all="ignore"):
        cost = lambda p: -censoring.log_likelihood(name, times, observed, p, 5, 33)  # noqa: E731
        best = optimize.minimize(cost, estimates, method="Nelder-Mead", options={"maxfev": 150})
    assert found.status == "ok"
    assert found.log_likelihood == pytest.approx(-cost(estimates), abs=1e-7)
    assert found.log_likelihood > -best.fun - 1e-3
    assert found.log_likelihood > -cost([*laws.TRUTH.values(), *laws.CASES[name].noise])


@pytest.mark.parametrize("side", [BELOW, ABOVE])
@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_the_score_of_a_tail_is_the_derivative_of_its_deviance_even_far_out(name, side):
    calculated = np.array([0.01, 2.0, 4.9, 5.5, 9.0, 40.0, 3000.0])
    step = 1e-6 * calculated

    def terms(at):
        with np.errstate(all="ignore"):
            return family_of(DISTRIBUTIONS[name]).tail_terms(5.0 + 0 * at, at, 1 + 0 * at, np.full(len(at), side))

    derivative = (terms(calculated + step).deviance - terms(calculated - step).deviance) / (2 * step)
    assert -2 * terms(calculated).score * terms(calculated).sensitivity == pytest.approx(derivative, 1e-5, 1e-9)


@pytest.mark.parametrize("cards", ["", "PARAMETER s\nSIGMA y = s\n"])
def test_standard_errors_allow_for_the_deviation_being_estimated(cards):
    """The oracle is the inverse of a numerical Hessian, in which the deviation is a third parameter."""
    observed = decay(1, 1.0)
    found = result(f"{DECAY}{cards}CENSORED y BELOW 4\nDATA t y\n{rows(TIMES, observed)}END\n", noise="independent")
    cost = lambda p: tobit_cost(observed, p[0] * np.exp(-p[1] * TIMES), p[2], 4)  # noqa: E731
    best, _ = censoring.simplex(cost, [10, 0.6, 1.5])
    hessian = optimize.approx_fprime(best, lambda p: optimize.approx_fprime(p, cost, 1e-5), 1e-5)
    measured = (observed > 4).sum()
    expected = np.sqrt(np.diag(np.linalg.inv(hessian))[:2] * measured / (measured - 2))
    assert list(values(found).values())[:2] == pytest.approx(best[:2], rel=1e-5)
    assert list(values(found, "stderr").values())[:2] == pytest.approx(expected, rel=0.06)


def test_a_profile_ends_where_the_censored_likelihood_has_fallen_by_half_of_chi_squared():
    observed = decay(1, 1.0)
    deck = f"{DECAY}SIGMA y = 1 ABSOLUTE\nCENSORED y BELOW 3\nDATA t y\n{rows(TIMES, observed)}END\n"
    found = result(deck, profile=True, noise="independent")
    for k in (found.parameters.k.low, found.parameters.k.high):
        least = optimize.minimize_scalar(lambda a, k=k: tobit_cost(observed, a * np.exp(-k * TIMES), 1, 3), (5, 15))
        assert 2 * (least.fun + found.log_likelihood) == pytest.approx(3.8415, abs=0.02)


def test_limits_that_the_curve_is_far_below_leave_the_figures_of_least_squares():
    times = np.array([0, 1, 2, 3, 4, 5, 30, 40, 50.0])
    measured = [10.02, 6.05, 3.70, 2.21, 1.36, 0.83]
    found = kinetics_cli.fit("y = a*exp(-k*t)", {"t": times, "y": [*measured, *["<0.5"] * 3]}, noise="independent")
    best, covariance = optimize.curve_fit(lambda t, a, k: a * np.exp(-k * t), times[:6], measured, [10, 0.5])
    assert (found.points, codes(found)) == (9, {"censored"})
    assert list(values(found).values()) == pytest.approx(best, rel=1e-6)
    assert list(values(found, "stderr").values()) == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-4)


def test_a_mechanism_with_lognormal_errors_may_be_censored_before_any_product_has_formed():
    times = np.array([0, 0.25, 0.5, 1, 2, 4, 6, 8, 12, 16, 24])
    bateman = lambda k1, k2: 10 * k1 / (k1 - k2) * (np.exp(-k2 * times) - np.exp(-k1 * times))  # noqa: E731
    observed = bateman(1.5, 0.3) * np.random.default_rng(0).lognormal(0, 0.15, len(times))
    cards = "REACTION A -> B : k1\nREACTION B -> C : k2\nINITIAL A=10\nERRORS B : LOGNORMAL\nCENSORED B BELOW 0.3\n"
    found = result(f"NONLINEST\n{cards}DATA t B\n{rows(times, observed)}END\n")
    logs = np.log(observed[1:])
    best, _ = censoring.simplex(
        lambda p: tobit_cost(logs, np.log(bateman(*p[:2])[1:]), p[2], np.log(0.3)), [1, 0.3, 0.2]
    )
    assert (found.status, found.points) == ("ok", 11)
    assert list(values(found).values()) == pytest.approx(best[:2], rel=1e-5)


def test_a_count_less_than_five_is_at_most_four():
    def fitted(cell):
        return kinetics_cli.fit("y = a*t", {"t": [1, 1, 1, 1], "y": [6, 7, 4, cell]}, errors="poisson")

    for cell, tail in (("<5", lambda a: stats.poisson.logcdf(4, a)), (">5", lambda a: stats.poisson.logsf(5, a))):
        best = optimize.minimize_scalar(
            lambda a, tail=tail: -stats.poisson.logpmf([6, 7, 4], a).sum() - tail(a), (4, 6)
        )
        assert (fitted(cell).parameters.a.value, fitted(cell).log_likelihood) == pytest.approx((best.x, -best.fun))
    assert fitted("<=4").log_likelihood == pytest.approx(fitted("<5").log_likelihood)


def test_refits_censor_their_data_again():
    """Uncensored, these data would fix k about twice as well."""
    times, observed, limit = censoring.decays("lognormal", 60, 0.5, 1)
    found = kinetics_cli.fit(
        "y = a*exp(-k*t)", {"t": times, "y": observed[0]}, errors="lognormal", below=limit, uncert=200, resample=200
    )
    k = found.parameters.k
    assert k.uncert == pytest.approx(k.stderr, rel=0.2)
    assert k.resampled_high - k.resampled_low == pytest.approx(k.high - k.low, rel=0.35)


def test_a_baseline_that_only_limits_speak_of_has_an_open_interval():
    table = {"x": [0, 0, 0, 0, 1, 1, 1, 1], "y": ["<1"] * 4 + [5.1, 4.8, 5.3, 4.9]}
    found = kinetics_cli.fit("y = b*(1 - x) + c*x", table)
    assert found.parameters.b.low is None
    assert found.status == "undetermined"
    assert found.parameters.c.value == pytest.approx(5.025)


@pytest.mark.parametrize("noise", censoring.NOISES)
def test_a_long_row_of_censored_points_is_no_trend(noise):
    cards = censoring.DECAY_CARDS + censoring.NOISES[noise][0]
    found = censoring.fit_together(cards, *censoring.decays(noise, 60, 0.5, 12), interval_method="linear")
    assert sum(bool(codes(each) & {"residual_trend", "outlier"}) for each in found) <= 1


def test_a_run_has_the_same_bits_alone_and_in_a_batch():
    times, observed, limit = censoring.decays("normal", 12, 0.4, 4)
    together = censoring.fit_together(censoring.DECAY_CARDS, times, observed, limit)
    (alone,) = censoring.fit_together(censoring.DECAY_CARDS, times, observed[2:3], limit)
    assert alone["parameters"] == together[2]["parameters"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("noise", "points", "share"), [("normal", 12, 0.5), ("normal", 60, 0.1), ("lognormal", 60, 0.5)]
)
def test_intervals_cover_and_are_not_too_wide(noise, points, share):
    found = censoring.coverage(noise, points, share, 300)
    assert 0.92 <= found["a"] <= 0.985 and 0.92 <= found["k"] <= 0.985
    assert 0.85 < found["width"] < 1.5
    assert found["not ok"] < 0.01 and found["flagged"] < 0.04
