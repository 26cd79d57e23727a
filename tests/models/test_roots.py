"""Kinks, jumps and narrow features in the rates. The expected values are closed forms, and their differences."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import erf

from tests.cases.closed_forms import assert_follows
from tests.cases.event_fits import supplied_and_used_up, two_rates
from tests.support import result, rows, said, values


def simulated(cards, end, count=3):
    found = result(f"NONLINEST\n{cards}\nSIMULATE 0 {end} {count}\nEND\n")
    assert found["status"] == "ok", said(found)
    return {name: np.array(amounts) for name, amounts in found["concentrations"].items()}


def decay_to_threshold(t, k, c):
    return np.maximum(np.exp(-k * t), c)


def saturated_then_first_order(t, k, c):
    crossing = (1 - c) / (k * c)
    return np.where(t < crossing, 1 - k * c * t, c * np.exp(-k * (t - crossing)))


def time_in_window(t, k, c):
    return np.clip(t, -np.log(c + 0.001) / k, -np.log(c) / k) + np.log(c + 0.001) / k


def supply_that_grows(t, k, s):
    """What a step of zero order at the rate k makes of a supply s t, which passes k at last."""
    passes = k / s
    return np.where(t < passes, s * t**2 / 2, k * passes / 2 + k * (t - passes))


def held_on_a_parabola(t, s, c):
    """y, where A + y = 0.1 + s t, and A turns into y so fast that its square stays at most c (1 + y)."""
    whole = 0.1 + s * t
    most = np.sqrt(c * c / 4 + c * (1 + whole)) - c / 2
    return np.maximum(whole - most, 0)


def on_for_half_of_each_period(t, k, p):
    return k * (np.floor(t / p) * p / 2 + np.minimum(t % p, p / 2))


def staircase(t, k):
    """The integral of floor(k t)."""
    steps = np.floor(k * t)
    return steps * (steps - 1) / (2 * k) + steps * (t - steps / k)


CASES = {
    "step": ("ODE y = -k*y*step(y - c)\nINITIAL y=1", {"k": 0.4, "c": 0.3}, decay_to_threshold),
    "piecewise": (
        "ODE y = -y*piecewise(k, y > c, slow)\nINITIAL y=1",
        {"k": 0.4, "c": 0.3, "slow": 0.05},
        two_rates,
    ),
    "min": ("ODE y = -k*min(y, c)\nINITIAL y=1", {"k": 0.6, "c": 0.4}, saturated_then_first_order),
    "max": ("ODE y = k*max(-y, -c)\nINITIAL y=1", {"k": 0.6, "c": 0.4}, saturated_then_first_order),
    "abs": ("ODE y = -k*(y + c - abs(y - c))/2\nINITIAL y=1", {"k": 0.6, "c": 0.4}, saturated_then_first_order),
    "window": (
        "REACTION A -> B : k\nODE y = step(A - c)*step(c + 0.001 - A)\nINITIAL A=1",
        {"k": 0.4, "c": 0.3},
        time_in_window,
    ),
    "window by a square": (
        "REACTION A -> B : k\nODE y = piecewise(1, (A - c - 0.0005)^2 < 0.0005^2, 0)\nINITIAL A=1",
        {"k": 0.4, "c": 0.3},
        time_in_window,
    ),
    "window among rapid equilibria": (
        "REACTION A + L <=> AL : K = 1\nREACTION AL -> L : 2*k\nFIX L=1\nINITIAL A=1\n"
        "ODE y = piecewise(1, c < 2*AL < c + 0.001, 0)",
        {"k": 0.4, "c": 0.3},
        time_in_window,
    ),
    "sliding": (
        "REACTION -> A : s\nREACTION A -> y : rate = k*step(A)\nINITIAL A=1",
        {"k": 0.5, "s": 0.2},
        supplied_and_used_up,
    ),
    "sliding in pieces": (
        "REACTION -> A : s\nREACTION A -> y : rate = piecewise(k, A > 0, 0)\nINITIAL A=1",
        {"k": 0.5, "s": 0.2},
        supplied_and_used_up,
    ),
    "sliding with two steps on one root": (
        "REACTION -> A : s\nREACTION A -> : rate = k*step(A - 0.5)\nODE y = step(0.5 - A)\nINITIAL A=1",
        {"k": 0.5, "s": 0.2},
        lambda t, k, s: (1 - s / k) * np.maximum(t - 0.5 / (k - s), 0),
    ),
    "an overflow": (
        "REACTION A -> B : 0.1\nVOLUME 1\nFEED q A=1\nOUTFLOW 0.3*step(volume - brim)\nOBSERVE y = volume",
        {"q": 0.1, "brim": 1.5},
        lambda t, q, brim: np.minimum(1 + q * t, brim),
    ),
    "feed on demand": (
        "REACTION A -> B : k\nINITIAL A=1\nVOLUME 1\nFEED (5*step(c - A)) A=2\nOBSERVE y = volume",
        {"k": 0.1, "c": 0.8},
        lambda t, k, c: np.exp(k * c / (2 - c) * np.maximum(t + np.log(c) / k, 0)),
    ),
    "sliding that ends": (
        "REACTION -> A : rate = s*t\nREACTION A -> y : rate = k*step(A - 1)\nINITIAL A=1",
        {"k": 0.5, "s": 0.12},
        supply_that_grows,
    ),
    "sliding along a curve": (
        "REACTION -> A : s\nREACTION A -> y : rate = 10*step(A^2 - c*(1 + y))\nINITIAL A=0.1",
        {"s": 0.5, "c": 0.3},
        held_on_a_parabola,
    ),
    "floor in time": ("ODE y = k*step(p/2 - (t - p*floor(t/p)))", {"k": 2.0, "p": 1.13}, on_for_half_of_each_period),
    "floor of a species": ("ODE x = k\nODE y = floor(x)", {"k": 0.73}, staircase),
    "a step in the square of the time": ("ODE y = step(t^2 - c)", {"c": 7.0}, lambda t, c: np.maximum(t - c**0.5, 0)),
    "a branch with no value past its root": (
        "ODE x = k\nODE y = k*piecewise(asin(x), x < 1, 0)",
        {"k": 0.3},
        lambda t, k: (x := np.minimum(k * t, 1)) * np.arcsin(x) + np.sqrt(1 - x * x) - 1,
    ),
}


@pytest.mark.parametrize(("cards", "parameters", "closed_form"), CASES.values(), ids=CASES)
def test_the_values_and_sensitivities_through_a_root_are_those_of_the_closed_form(cards, parameters, closed_form):
    assert_follows(cards, parameters, closed_form)


def test_a_lag_of_zero_beside_a_threshold_has_the_sensitivity_of_a_longer_one():
    def closed_form(t, k, lag):
        return decay_to_threshold(np.maximum(t - lag, 0), k, 0.3)

    assert_follows("ODE y = -k*y*step(y - 0.3)*step(t - lag)\nINITIAL y=1", {"k": 0.4, "lag": 0.0}, closed_form)


def test_a_step_in_a_measured_input_is_located():
    t = np.linspace(0, 10, 21)
    table = rows(t, 300 + 5 * t, 2 * np.maximum(t - 3.3, 0))
    deck = f"NONLINEST\nODE y = k*step(T - onset)\nPARAMETER k\nPARAMETER onset\nINPUT T\nDATA t T y\n{table}END\n"
    assert values(result(deck)) == pytest.approx({"k": 2, "onset": 316.5})


@pytest.mark.parametrize("width", [1e-2, 1e-4, 1e-6])
@pytest.mark.parametrize(
    ("feature", "function"),
    [
        ("exp(-((A - 0.5)/w)^2)", lambda x: np.exp(-x * x)),
        ("10^(-((A - 0.5)/w)^2)", lambda x: 10 ** (-x * x)),
        ("1/(1 + ((A - 0.5)/w)^8)", lambda x: 1 / (1 + x**8)),
        ("(1 + ((A - 0.5)/w)^2)^-6", lambda x: (1 + x * x) ** -6),
        ("1e60*exp(-log(1e60) - ((A - 0.5)/w)^2)", lambda x: np.exp(-x * x)),
        ("1/cosh(min(abs(A - 0.5)/w, 300))", lambda x: 1 / np.cosh(x)),
        ("tanh((A - 0.5)/w + 1) - tanh((A - 0.5)/w - 1)", lambda x: np.tanh(x + 1) - np.tanh(x - 1)),
        ("erf((A - 0.5)/w + 1) - erf((A - 0.5)/w - 1)", lambda x: erf(x + 1) - erf(x - 1)),
        ("max(0, 1 - abs(A - 0.5)/w)", lambda x: max(0, 1 - abs(x))),
        ("max(0, 1 - ((A - 0.5)/w)^2)", lambda x: max(0, 1 - x * x)),
    ],
)
def test_a_narrow_feature_in_a_concentration_is_never_stepped_over(feature, function, width):
    found = simulated(f"REACTION A -> B : 0.1\nODE P = {feature}\nCONSTANT w={width}\nINITIAL A=1", end=50)
    area, _ = quad(lambda x: function(x) / (0.1 * (0.5 + width * x)), -30, 30, points=[-1, 0, 1], epsabs=1e-12)
    assert found["P"][-1] == pytest.approx(width * area, rel=2e-5)


def test_a_window_between_two_steep_hill_functions_is_found():
    window = "1/(1 + (0.499/A)^2000)/(1 + (A/0.501)^2000)"
    found = simulated(f"ODE A = -0.01\nODE P = {window}\nINITIAL A=0.6", end=20)
    area, _ = quad(lambda a: 100 / (1 + (0.499 / a) ** 2000) / (1 + (a / 0.501) ** 2000), 0.48, 0.52, points=[0.5])
    assert found["P"][-1] == pytest.approx(area, rel=1e-6)


@pytest.mark.parametrize("base", ["1 - 4*(A - 0.5)^2", "4*A*B"])
def test_a_high_power_of_what_just_reaches_one_is_a_narrow_feature(base):
    found = simulated(f"REACTION A -> B : 1\nODE P = ({base})^1e6\nINITIAL A=1", end=100)
    assert found["P"][-1] == pytest.approx(np.sqrt(np.pi / 1e6), rel=1e-5)


@pytest.mark.parametrize("beside", ["", "ODE z = step(1 - z)"])
def test_a_fast_wave_is_followed_only_within_its_piece_and_a_pulse_within_a_piece_is_found(beside):
    wave = "piecewise(sin(pi*(t - 1800)/0.01), 1800 <= t <= 1800.01, 0)"
    pulse = "piecewise(exp(-((t - 2500)/1e-4)^2), t > 7, 0)"
    found = simulated(f"ODE x = {wave}\nODE y = {pulse}\n{beside}", end=4000)
    assert found["x"][-1] == pytest.approx(0.02 / np.pi, rel=1e-7)
    assert found["y"][-1] == pytest.approx(1e-4 * np.sqrt(np.pi), rel=1e-6)


def test_a_peak_that_only_just_passes_a_threshold_is_seen():
    found = simulated("ODE x = cos(t)\nODE P = step(x - 0.999999)", end=20)
    assert found["P"][-1] == pytest.approx(3 * 2 * np.arccos(0.999999), rel=1e-4)


def test_a_threshold_far_below_the_peak_is_located():
    found = simulated("REACTION N -> : 1\nODE P = step(N - 1e-3)\nINITIAL N=1e15", end=100)
    assert found["P"][-1] == pytest.approx(np.log(1e18), rel=1e-8)


@pytest.mark.parametrize("order", [0.02, 0.5])
def test_a_trace_of_a_catalyst_has_its_effect_under_a_fractional_order(order):
    beside_a_solvent = f"REACTION S -> : 0.1\nINITIAL S=1\nREACTION -> y : rate = C^{order}"
    rising = simulated(f"{beside_a_solvent}\nREACTION -> C : rate = 3e-12*t^2", end=1)
    assert rising["y"][-1] == pytest.approx(1e-12**order / (1 + 3 * order), rel=1e-6)
    falling = simulated(f"{beside_a_solvent}\nREACTION C -> : 1\nINITIAL C=1", end=80)
    assert falling["y"][-1] == pytest.approx(-np.expm1(-80 * order) / order, rel=1e-6)


def test_a_concentration_that_only_creeps_up_to_a_threshold_does_not_pass_it():
    found = simulated("REACTION A -> B : 50\nODE P = piecewise(1, A < 0, 0)\nINITIAL A=1", end=1000)
    assert found["P"][-1] == 0


def test_a_steady_state_before_the_start_may_lie_on_a_threshold():
    cards = "REACTION -> A : 0.2\nREACTION A -> : rate = step(A - 2)*step(5 - t) + 0.1*step(t - 5)\nEQUILIBRATE"
    assert simulated(cards, end=10)["A"] == pytest.approx([2, 2, 2.5], rel=1e-7)


@pytest.mark.parametrize("left", [0, 2.5e-7])
def test_a_steady_state_may_be_a_small_difference_of_constant_rates(left):
    found = simulated(f"ODE A = 1 - A - used\nCONSTANT used={1 - left!r}\nINITIAL A=1\nEQUILIBRATE", end=1)
    assert found["A"][0] == pytest.approx(left, abs=1e-14)


def test_a_threshold_is_fitted_with_no_initial_guess():
    t = np.linspace(0.3, 12, 30)
    noisy = two_rates(t, 0.4, 0.3, 0.05) + np.random.default_rng(1).normal(0, 0.003, len(t))
    declared = "PARAMETER k\nPARAMETER c\nPARAMETER slow"
    by_rates = "ODE y = -y*piecewise(k, y > c, slow)\nINITIAL y=1"
    by_formula = "MODEL y = piecewise(exp(-k*t), t < -log(c)/k, c*exp(-slow*(t + log(c)/k)))"
    found, expected = (
        result(f"NONLINEST\n{cards}\n{declared}\nDATA t y\n{rows(t, noisy)}END\n") for cards in (by_rates, by_formula)
    )
    assert found["status"] == "ok"
    assert values(found) == pytest.approx({"k": 0.4, "c": 0.3, "slow": 0.05}, rel=0.05)
    for field in ("value", "stderr", "low", "high"):
        assert values(found, field) == pytest.approx(values(expected, field), rel=1e-3)
