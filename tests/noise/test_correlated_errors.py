"""CORRELATION, against nlme's published fit and against the normal density with its whole covariance matrix."""

import numpy as np
import pytest
from scipy.linalg import solve_triangular
from scipy.optimize import minimize

from tests.cases.correlated_errors import autoregressive, decay, study, table
from tests.cases.places import OUTSIDE
from tests.support import codes, kinetics, needs_outside, result, said, values

DECAY = "NONLINEST\nMODEL y = a*exp(-k*t) + b\nPARAMETER a\nPARAMETER k\nPARAMETER b\n"
RANDOM = np.random.default_rng(5)
T = np.sort(RANDOM.uniform(0, 10, 40))
ERRORS = autoregressive(0.2 ** np.diff(T), RANDOM)
OTHER_ERRORS = autoregressive(np.full(39, 0.5), RANDOM)
Y = decay(T) + 0.03 * ERRORS
ROWS = np.arange(40.0)


def log_density(errors, deviation, phi, positions):
    distance = np.abs(positions[:, None] - positions)
    factor = np.linalg.cholesky(phi**distance) * (deviation + 0 * errors)[:, None]
    z = solve_triangular(factor, errors, lower=True)
    return -(z @ z + len(z) * np.log(2 * np.pi)) / 2 - np.log(np.diag(factor)).sum()


def maximum(log_likelihood, start):
    """Return the values by name, and the maximum. The parameters are moved as multiples of their starts."""
    size = np.array(list(start.values()))

    def deviance(multiples):
        try:
            return -2 * log_likelihood(*multiples * size)
        except (np.linalg.LinAlgError, ValueError):
            return 1e9

    with np.errstate(all="ignore"):
        rough = minimize(deviance, np.ones(len(size)), method="Nelder-Mead", options={"adaptive": True})
        found = minimize(deviance, rough.x, method="BFGS", jac="3-point")
    return dict(zip(start, found.x * size, strict=True)), -found.fun / 2


def assert_agrees(fit, log_likelihood, start, prior=None):
    expected, greatest = maximum(log_likelihood, start)
    found = values(fit) | fit.get("sigma", {})
    assert fit["status"] == "ok", said(fit)
    assert {name: found[name] for name in start} == pytest.approx(expected, rel=2e-4)
    assert fit["log_likelihood"] == pytest.approx(greatest - (prior(found) if prior else 0), abs=1e-4)


def curve(a, k, b, t=T):
    return a * np.exp(-k * t) + b


START = {"a": 2.0, "k": 0.5, "b": 0.3, "y.phi": 0.4, "*": 0.03}


@needs_outside
def test_the_dialyzer_fit_of_nlme_is_found_with_no_initial_guesses():
    names = ["Asym", "dAsym", "lrc", "dlrc", "c0", "power", "s"]
    fit = result(
        "NONLINEST\nLET high = (QB - 200)/100\n"
        "MODEL rate = (Asym + dAsym*high)*(1 - exp(-exp(lrc + dlrc*high)*(pressure - c0)))\n"
        + "".join(f"PARAMETER {name}\n" for name in names)
        + "SIGMA rate = s*pressure^power\nCORRELATION rate : AR1\n"
        + f'DATA FILE "{OUTSIDE / "noise" / "dialyzer.csv"}" BY Subject\nEND\n'
    )
    found = [values(fit)[name] for name in (*names[:-1], "rate.phi")]
    assert found == pytest.approx([46.911, 16.400, 0.54166, -0.33947, 0.21478, 0.57232, 0.74441], rel=3e-5)
    assert fit["log_likelihood"] == pytest.approx(-322.521, abs=5e-4)


@pytest.mark.parametrize(("kind", "positions"), [("AR1", ROWS), ("CAR1", T)])
def test_the_fit_is_the_maximum_of_the_whole_normal_density(kind, positions):
    fit = result(f"{DECAY}CORRELATION y : {kind}\n{table('t y', T, Y)}END\n")
    assert_agrees(fit, lambda a, k, b, phi, s: log_density(Y - curve(a, k, b), s, phi, positions), START)
    phi = fit["parameters"]["y.phi"]
    assert phi["low"] < phi["value"] < phi["high"] and 0 < phi["stderr"] < 0.5


def test_a_negative_correlation_is_found():
    y = decay(T) + 0.03 * autoregressive(np.full(39, -0.7), np.random.default_rng(1))
    fit = result(f"{DECAY}CORRELATION y : AR1\n{table('t y', T, y)}END\n")
    assert_agrees(fit, lambda a, k, b, phi, s: log_density(y - curve(a, k, b), s, phi, ROWS), START | {"y.phi": -0.5})


@pytest.mark.parametrize("way", ["missing", "omitted"])
def test_a_row_that_is_missing_or_omitted_leaves_a_gap(way):
    kept = (ROWS < 7) | (ROWS > 8)
    y = np.where(kept, Y, np.nan) if way == "missing" else Y
    omit = "" if way == "missing" else f"OMIT t {T[7] - 1e-9} {T[8] + 1e-9}\n"
    fit = result(f"{DECAY}{omit}CORRELATION y : AR1\n{table('t y', T, y)}END\n")
    assert_agrees(fit, lambda a, k, b, phi, s: log_density((Y - curve(a, k, b))[kept], s, phi, ROWS[kept]), START)


@pytest.mark.parametrize("unit", [1e-2, 3600.0, 1e-9])
def test_car1_depends_neither_on_the_unit_of_time_nor_on_the_order_of_the_rows(unit):
    plain = result(f"{DECAY}CORRELATION y : CAR1\n{table('t y', T, Y)}END\n")
    order = np.random.default_rng(0).permutation(40)
    other = result(f"{DECAY}CORRELATION y : CAR1\nREPORT tau = y.tau\n{table('t y', unit * T[order], Y[order])}END\n")
    assert other["log_likelihood"] == pytest.approx(plain["log_likelihood"], abs=1e-7)
    for field in ("value", "stderr", "low", "high"):
        assert values(other, field)["k"] * unit == pytest.approx(values(plain, field)["k"], rel=2e-3)
    assert values(other)["y.phi"] == pytest.approx(values(plain)["y.phi"] ** (1 / unit), rel=1e-3)
    assert values(other)["tau"] == pytest.approx(-unit / np.log(values(plain)["y.phi"]), rel=1e-4)


def test_the_standard_error_of_phi_is_that_of_the_closed_form():
    t = np.linspace(0, 10, 3000)
    y = decay(t) + 0.03 * autoregressive(np.full(2999, 0.8), np.random.default_rng(2))
    phi = result(f"{DECAY}CORRELATION y : AR1\n{table('t y', t, y)}END\n")["parameters"]["y.phi"]
    error = np.sqrt((1 - phi["value"] ** 2) / 3000)
    assert phi["stderr"] == pytest.approx(error, rel=0.01)
    assert phi["high"] - phi["low"] == pytest.approx(2 * 1.96 * error, rel=0.03)


def test_with_many_wavelengths_the_interval_of_phi_reaches_past_its_bias():
    random = np.random.default_rng(6)
    t = np.linspace(0, 10, 15)
    columns = [np.exp(-0.5 * t) + 0.01 * autoregressive(np.full(14, 0.6), random) for _ in range(150)]
    head = "NONLINEST\nREACTION A -> B : k\nINITIAL A=1\nABSORBANCE 400..600 : A B\nCORRELATION * : AR1\n"
    names = " ".join(["t", *map(str, range(400, 550))])
    phi = result(f"{head}{table(names, t, *columns)}END\n", brief=True)["parameters"]["*.phi"]
    assert phi["value"] + 5 * phi["stderr"] < 0.6 < phi["high"] < 0.75


def test_it_goes_with_known_deviations():
    fit = result(f"{DECAY}SIGMA y = 0.03 + 0.001*t ABSOLUTE\nCORRELATION y : CAR1\n{table('t y', T, Y)}END\n")
    start = {name: START[name] for name in ("a", "k", "b", "y.phi")}
    assert_agrees(fit, lambda a, k, b, phi: log_density(Y - curve(a, k, b), 0.03 + 0.001 * T, phi, T), start)


def test_it_goes_with_a_deviation_that_follows_the_fit():
    y = decay(T) * (1 + 0.1 * ERRORS)
    fit = result(f"{DECAY}SIGMA y = fitted(y)\nCORRELATION y : CAR1\n{table('t y', T, y)}END\n")
    assert_agrees(fit, lambda a, k, b, phi, s: log_density(y - curve(a, k, b), s * curve(a, k, b), phi, T), START)


def test_it_goes_with_lognormal_errors_and_priors():
    y = decay(T) * np.exp(0.1 * ERRORS)
    cards = "ERRORS y : LOGNORMAL\nPRIOR k 0.45 0.05 LOG\nPRIOR y.phi 0.3 0.1\nCORRELATION y : CAR1\n"

    def prior(found):
        return -((np.log(found["k"] / 0.45) / 0.05) ** 2 + ((found["y.phi"] - 0.3) / 0.1) ** 2) / 2

    def posterior(a, k, b, phi, s):
        return log_density(np.log(y / curve(a, k, b)), s, phi, T) - np.log(y).sum() + prior({"k": k, "y.phi": phi})

    assert_agrees(result(f"{DECAY}{cards}{table('t y', T, y)}END\n"), posterior, START, prior)


def test_each_column_that_is_named_has_a_phi_and_signals_of_two_kinds_a_scale():
    z = 50 * np.exp(-0.5 * T) + 2 * OTHER_ERRORS
    cards = "MODEL z = a*c*exp(-k*t)\nPARAMETER c\nCORRELATION y z : AR1\n"
    fit = result(f"{DECAY}{cards}{table('t y z', T, Y, z)}END\n")

    def both(a, k, b, phi, s, c, phi_z, s_z):
        return log_density(Y - curve(a, k, b), s, phi, ROWS) + log_density(z - curve(a * c, k, 0), s_z, phi_z, ROWS)

    start = {"a": 2.0, "k": 0.5, "b": 0.3, "y.phi": 0.4, "y": 0.03, "c": 25.0, "z.phi": 0.4, "z": 2.0}
    assert_agrees(fit, both, start)


def test_the_experiments_of_a_global_fit_are_independent_of_each_other():
    second = curve(1, 0.5, 0.3) + 0.03 * OTHER_ERRORS
    head = "NONLINEST\nREACTION A -> B : k\nPARAMETER a LOCAL\nPARAMETER b\nINITIAL A=a\nOBSERVE y = A + b\n"
    data = f"EXPERIMENT one\n{table('t y', T, Y)}EXPERIMENT two\n{table('t y', T, second)}"
    fit = result(f"{head}CORRELATION y : AR1\n{data}END\n")

    def both(a, k, b, phi, s, a_two):
        return log_density(Y - curve(a, k, b), s, phi, ROWS) + log_density(second - curve(a_two, k, b), s, phi, ROWS)

    assert_agrees(fit, both, {"a@one": 2.0, "k": 0.5, "b": 0.3, "y.phi": 0.4, "*": 0.03, "a@two": 1.0})


def test_a_range_of_wavelengths_shares_one_phi():
    random = np.random.default_rng(3)
    columns = [e * np.exp(-0.5 * T) + 0.02 * autoregressive(np.full(39, 0.6), random) for e in (1.0, 2.0, 3.0)]
    columns[1][11] = np.nan
    head = "NONLINEST\nREACTION A -> B : k\nINITIAL A=1\nABSORBANCE 400..420 : A\nCORRELATION 400..420 : AR1\n"
    fit = result(f"{head}{table('t 400 410 420', T, *columns)}END\n")

    def all_three(k, phi, s, *spectrum):
        errors = [column - e * np.exp(-k * T) for column, e in zip(columns, spectrum, strict=True)]
        return sum(log_density(each[each == each], s, phi, ROWS[each == each]) for each in errors)

    assert_agrees(fit, all_three, {"k": 0.5, "400..420.phi": 0.5, "*": 0.02, "A@400": 1, "A@410": 2, "A@420": 3})


def test_a_phi_that_is_fixed_at_zero_gives_the_fit_without_the_card():
    data = table("t y", T, Y)
    plain = result(f"{DECAY}{data}END\n", noise="independent", profile=True)
    fixed = result(f"{DECAY}CONSTANT y.phi = 0\nCORRELATION y : AR1\n{data}END\n", noise="independent", profile=True)
    assert (fixed["aicc"], fixed["log_likelihood"]) == pytest.approx((plain["aicc"], plain["log_likelihood"]))
    for field in ("value", "stderr", "low", "high"):
        assert values(fixed, field) == pytest.approx(values(plain, field), rel=2e-3)


def test_variants_rank_the_card_against_its_absence():
    variants = "VARIANT white\nENDVARIANT\nVARIANT drifting\nCORRELATION y : CAR1\nENDVARIANT\n"
    fit = result(f"{DECAY}{table('t y', T, Y)}{variants}END\n")
    first, second = fit["ranking"]
    _, white = maximum(
        lambda a, k, b, s: log_density(Y - curve(a, k, b), s, 0.0, T), {"a": 2, "k": 0.5, "b": 0.3, "*": 0.03}
    )
    penalties = 2 * 5 * 40 / 34 - 2 * 4 * 40 / 35
    assert first["name"] == "drifting"
    assert second["aicc"] - first["aicc"] == pytest.approx(2 * (fit["log_likelihood"] - white) - penalties, abs=1e-4)


def test_refits_bands_reports_and_predictions_allow_for_the_correlation():
    t = np.linspace(0, 10, 400)
    y = decay(t) + 0.02 * autoregressive(np.full(399, 0.8), np.random.default_rng(4))
    deck = f"{DECAY}REPORT rate = a*k\nCORRELATION y : AR1\n{table('t y', t, y)}END\n"
    fit = result(deck, noise="independent", uncert=200, resample=200, bands=True)
    a, k, b, phi = (values(fit)[name] for name in ("a", "k", "b", "y.phi"))
    jacobian = np.array([np.exp(-k * t), -a * t * np.exp(-k * t), np.ones(400)])
    rows = np.arange(400)
    covariance = np.linalg.inv(jacobian @ np.linalg.solve(phi ** np.abs(rows - rows[:, None]), jacobian.T))
    gradient = np.array([k, a, 0])
    rate = fit["derived"]["rate"]
    expected = fit["sigma"]["*"] * np.sqrt(gradient @ covariance @ gradient)
    assert expected < rate["stderr"] < 1.25 * expected
    assert rate["uncert"] == pytest.approx(expected, rel=0.25)
    assert rate["resampled_high"] - rate["resampled_low"] == pytest.approx(3.92 * expected, rel=0.3)
    assert fit.predict(t=[1.0])["y"][0] == pytest.approx(curve(a, k, b, 1.0))
    assert not codes(fit)


@pytest.mark.parametrize("kind", ["AR1", "CAR1"])
def test_phi_is_in_the_csv_and_the_figure_is_made_with_its_band(kind, tmp_path):
    deck = f"{DECAY}CORRELATION y : {kind}\n{table('t y', T, Y)}END\n"
    done = kinetics("run", "-", "--bands", "--plot", tmp_path / "fit.svg", "--format", "csv", stdin=deck)
    assert (done.returncode, done.stderr) == (0, "")
    assert "y.phi," in done.stdout and (tmp_path / "fit.svg").stat().st_size


SHORT = "DATA t y\n0 2.3\n1 1.5\n2 1.0\n3 0.8\n4 0.55\n5 0.45\n"


@pytest.mark.parametrize(
    ("cards", "cause"),
    [
        (f"CORRELATION y : CAR1\n{SHORT}2 1.1\n", "two values at t = 2 (<text>:10 and <text>:14)"),
        (f"CORRELATION y : ARMA\n{SHORT}", "not a kind of correlation"),
        (f"CORRELATION t : AR1\n{SHORT}", "not a column that is fitted"),
        (f"CORRELATION y : AR1\nERRORS y : STUDENT\n{SHORT}", "needs NORMAL or LOGNORMAL"),
        (f"CORRELATION y : AR1\nPRIOR k 1 1 LAPLACE\n{SHORT}", "LAPLACE prior"),
        (f"CORRELATION y : AR1\n{SHORT}6 <0.4\n", "censored"),
        ("CORRELATION y : AR1\nDATA t y\n0 2.3\n", "none has two"),
        ("CORRELATION y : CAR1\nLET t = u*w\nDATA u w y\n0 1 2\n1 2 1\n2 3 0.5\n3 3 0.4\n", "there are several"),
    ],
)
def test_what_cannot_be_fitted_is_refused_at_the_card(cards, cause):
    fit = result(f"{DECAY}{cards}END\n")
    assert fit["status"] == "invalid" and cause in said(fit) and "<text>:6:" in str(fit["messages"]), fit["messages"]


def test_a_simulation_refuses_the_card():
    fit = result("NONLINEST\nMODEL y = t\nCORRELATION y : AR1\nSIMULATE 0 1 3\nEND\n")
    assert fit["status"] == "invalid" and "<text>:3:13: this card is for a fit" in said(fit)


def test_a_random_parameter_is_refused_at_the_card():
    data = "".join(f"EXPERIMENT {name}\n{SHORT}" for name in "abcd")
    fit = result(f"{DECAY.replace('ETER k', 'ETER k RANDOM')}CORRELATION y : AR1\n{data}END\n")
    assert fit["status"] == "invalid" and "RANDOM" in said(fit) and "<text>:6:" in str(fit["messages"])


@pytest.mark.slow
def test_intervals_hold_on_a_short_series_and_are_no_wider_than_they_need_be():
    held, width = study("AR1", 30, 0.9, 50)["k"]
    assert held >= 0.88 and width < 1.5


@pytest.mark.parametrize("unit", [1.0, 1e-6])
def test_a_constant_correlation_time_fixes_the_correlation(unit):
    fit = result(f"{DECAY}CORRELATION y : CAR1\nCONSTANT y.tau = {0.7 * unit}\n{table('t y', unit * T, Y)}END\n")
    start = {"a": 2.0, "k": 0.5 / unit, "b": 0.3, "*": 0.03}
    assert_agrees(fit, lambda a, k, b, s: log_density(Y - curve(a, k * unit, b), s, np.exp(-1 / 0.7), T), start)
    assert "y.phi" not in fit["parameters"]


def test_the_correlation_time_is_given_unasked_where_phi_underflows():
    phi = result(f"{DECAY}CORRELATION y : CAR1\n{table('t y', T, Y)}END\n")["parameters"]["y.phi"]
    fit = result(f"{DECAY}CORRELATION y : CAR1\nREPORT rate = a*k\n{table('t y', 1e-6 * T, Y)}END\n")
    tau = fit["derived"]["y.tau"]
    for field in ("value", "low", "high"):
        assert tau[field] == pytest.approx(-1e-6 / np.log(phi[field]), rel=0.01)
    assert tau["stderr"] == pytest.approx(1e-6 * phi["stderr"] / phi["value"] / np.log(phi["value"]) ** 2, rel=0.01)
    assert fit["parameters"]["y.phi"]["stderr"] is None and list(fit["derived"]) == ["rate", "y.tau"]


@pytest.mark.parametrize("seed", range(3))
def test_independent_errors_under_car1_get_no_warning(seed):
    t = np.linspace(0, 10, 30)
    y = decay(t) + 0.03 * autoregressive(np.zeros(29), np.random.default_rng(seed))
    fit = result(f"{DECAY}CORRELATION y : CAR1\n{table('t y', t, y)}END\n")
    assert codes(fit) <= {"at_bound"} and all(message["level"] == "note" for message in fit["messages"])
    assert fit["derived"]["y.tau"]["low"] < t[1]
