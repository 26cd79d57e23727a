"""What a REPORT reads off a curve; steps and events at fitted times; and a steady state under other conditions."""

import csv

import numpy as np
import pytest

from kinetics_cli.jobs.stream import Source, deck_tasks
from tests.cases.places import OUTSIDE
from tests.support import codes, needs_outside, numbers_of, result, rows, said, values

T = np.linspace(0, 6, 13)
NOISE = 0.01 * np.random.default_rng(0).standard_normal((2, len(T)))
RISE_AND_FALL = 2 * (np.exp(-0.4 * T) - np.exp(-0.8 * T))
READ_REPORTS = "REPORT half = reaches(y, a/2)\nREPORT far = reaches(y, 1e-4*at(y, 0))\nREPORT sum = area(y, 1, 50)\n"
CLOSED_REPORTS = "REPORT half = log(2)/k\nREPORT far = log(1e4)/k\nREPORT sum = a/k*(exp(-k) - exp(-50*k))\n"
MODELS = ["MODEL y = a*exp(-k*t)\nPARAMETER k\n", "REACTION A -> : k\nINITIAL A=1\nOBSERVE y = a*A\n"]


@pytest.mark.parametrize("model", MODELS)
def test_what_is_read_off_a_curve_has_the_value_and_confidence_interval_of_its_closed_form(model):
    data = f"PARAMETER a\nDATA t y\n{rows(T, np.exp(-0.5 * T) + 4 * NOISE[0])}END\n"
    read = result(f"NONLINEST\n{model}{READ_REPORTS}{data}", limits="profile").derived
    closed = result(f"NONLINEST\n{model}{CLOSED_REPORTS}{data}", limits="profile").derived
    for name, entry in closed.items():
        assert read[name].value == pytest.approx(entry.value, rel=1e-6)
        assert numbers_of(read[name]) == pytest.approx(numbers_of(entry), rel=2e-3)


@pytest.mark.parametrize(
    "model",
    [
        "REACTION A -> : k\nINITIAL A=1\nAT lag ADD A=2\nOBSERVE y = A",
        "MODEL y = exp(-k*t) + 2*step(t - lag)*exp(-k*(t - lag))",
        "MODEL y = exp(-k*t) + 2*(1 - step(1 - t/lag))*exp(-k*(t - lag))",
    ],
)
def test_what_is_read_at_or_across_a_jump_moves_with_its_fitted_time(model):
    pairs = [
        ("peak(y)", "exp(-k*lag) + 2"),
        ("peak(3 - y*step(3 - t) - 3*step(t - 3))", "3 - exp(-k*lag)"),
        ("reaches(y, 1.5)", "lag"),
        ("area(y, 0, 6)", "(3 - exp(-6*k) - 2*exp(-k*(6 - lag)))/k"),
        ("area(y, 1, 0)", "(exp(-k) - 1)/k"),
    ]
    reports = "".join(
        f"REPORT read{n} = {read}\nREPORT closed{n} = {closed}\n" for n, (read, closed) in enumerate(pairs)
    )
    observed = np.exp(-0.5 * T) + 2 * (T > 2.2) * np.exp(-0.5 * (T - 2.2)) + NOISE[0]
    cards = f"{model}\nPARAMETER k 0.4\nPARAMETER lag 2.3\nMETHOD BEST search=off\n{reports}"
    found = result(f"NONLINEST\n{cards}DATA t y\n{rows(T, observed)}END\n").derived
    for n in range(len(pairs)):
        assert found[f"read{n}"].value == pytest.approx(found[f"closed{n}"].value, rel=1e-7)
        assert numbers_of(found[f"read{n}"]) == pytest.approx(numbers_of(found[f"closed{n}"]), rel=1e-3)


def test_the_peak_of_an_intermediate_is_read_in_each_experiment():
    cards = "REACTION A -> B : k1\nREACTION B -> : k2\nPARAMETER k1 1\nREPORT top = peak(B)\n"
    data = "".join(
        f"EXPERIMENT e{n}\nINITIAL A={n}\nDATA t B\n{rows(T, n * RISE_AND_FALL + NOISE[n - 1])}" for n in (1, 2)
    )
    found = values(result(f"NONLINEST\n{cards}{data}END\n"))
    top = (found["k1"] / found["k2"]) ** (found["k2"] / (found["k2"] - found["k1"]))
    assert [found["top@e1"], found["top@e2"]] == pytest.approx([top, 2 * top], rel=1e-7)


def test_a_curve_is_read_along_a_titration_as_along_time():
    cards = "REACTION H + G <=> HG : logK = b\nPARAMETER b\nINITIAL H=1\nOBSERVE y = [HG]\n"
    reports = "REPORT read = reaches([HG], 0.5)\nREPORT closed = 10^(-b) + 0.5\n"
    found = result(f"TITRATION\n{cards}{reports}DATA G y\n0 0\n1 0.38\n2 0.59\n4 0.76\n8 0.88\nEND\n").derived
    assert numbers_of(found.read) == pytest.approx(numbers_of(found.closed), rel=1e-4)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("level", ["2*a", "0", "-1"])
def test_a_level_that_is_never_reached_is_null_with_its_line(model, level):
    data = f"DATA t y\n{rows(T, np.exp(-T) + NOISE[0])}"
    found = result(f"NONLINEST\nREPORT x = reaches(y, {level})\n{model}PARAMETER a\n{data}END\n")
    assert found.derived.x.value is None and "never reaches that level (<text>:2:12)" in said(found)


@pytest.mark.parametrize(
    ("cards", "cause"),
    [
        ("MODEL y = a*peak(x)", "can stand only on a REPORT card"),
        ("MODEL y = a*x*z\nREPORT p = peak(y)", "'x' and 'z' all vary"),
        ("MODEL y = a*x\nREPORT p = area(y, 1)", "this is written area(f, from, to)"),
    ],
)
def test_a_curve_that_cannot_be_read_is_refused(cards, cause):
    assert cause in said(result(f"NONLINEST\nPARAMETER a\n{cards}\nDATA x z y\n1 2 3\n2 5 4\n3 1 2\nEND\n"))


@needs_outside
@pytest.mark.parametrize(
    ("name", "cards", "by_mkin"),
    [
        (
            "C",
            "MODEL parent = C0*(g*exp(-k1*t) + (1 - g)*exp(-k2*t))\n"
            "PARAMETER k1 1\nPARAMETER k2 0.1\nPARAMETER g ? 0 1\n"
            "REPORT DT50 = reaches(parent, C0/2)\nREPORT DT90 = reaches(parent, C0/10)\n",
            {"C0": 85.00, "k1": 0.4596, "k2": 0.01785, "g": 0.8539, "DT50": 1.887, "DT90": 21.25},
        ),
        (
            "D",
            "REACTION parent -> m1 : f*k\nREACTION parent -> : (1 - f)*k\nREACTION m1 -> : km\nINITIAL parent=C0\n"
            "PARAMETER k\nPARAMETER f ? 0 1\nREPORT DT50 = reaches(parent, C0/2)\nREPORT DT50m = log(2)/km\n",
            {"C0": 99.60, "k": 0.09870, "km": 0.005261, "f": 0.5145, "DT50": 7.023, "DT50m": 131.76},
        ),
    ],
)
def test_the_focus_sets_give_mkins_figures(name, cards, by_mkin):
    _, *table = csv.reader((OUTSIDE / "degradation" / f"FOCUS_2006_{name}.csv").read_text().splitlines())
    data = "".join(f"DATA t {compound}\n{time} {value}\n" for compound, time, value in table)
    assert values(result(f"NONLINEST\nPARAMETER C0\n{cards}{data}END\n")) == pytest.approx(by_mkin, rel=3e-4)


def _after_lag(k, lag):
    return 1 / (1 + k * (T - lag) * (np.real(lag) <= T))


def _dosed(k, lag):
    return np.exp(-k * T) + (np.real(lag) <= T) * (2 - np.exp(-k * lag) / 2) * np.exp(-k * (T - lag))


@pytest.mark.parametrize(
    ("cards", "exact"),
    [
        ("ODE A = -k*A^2*step(t - lag)", _after_lag),
        ("ODE A = -k*A^2*(1 - step(2*lag - 2*t))", _after_lag),
        ("REACTION A -> : k\nAT lag DILUTE 2 ADD A=2\nAT 4 ADD A=0", _dosed),
    ],
)
def test_the_sensitivities_to_a_fitted_time_are_exact(cards, exact):
    data = f"DATA t A\n{rows(T, exact(0.7, 2.2) + NOISE[0])}"
    deck = f"NONLINEST\nPARAMETER k\nPARAMETER lag\n{cards}\nINITIAL A=1\n{data}END\n"
    (task,) = filter(None, deck_tasks([Source.text(deck, "<text>")]))
    trials = np.array([[0.7, 2.2], [0.3, 4.7]])
    with np.errstate(all="ignore"):
        (prediction,) = task.fit.problem.model.predict(trials, np.zeros(2, int), True)
    jacobians = prediction.jacobian(np.zeros((2, 1, 0)))
    for (k, lag), curve, jacobian in zip(trials, prediction.offset, jacobians, strict=True):
        assert curve[0] == pytest.approx(exact(k, lag), rel=1e-7)
        by_complex_step = np.array([exact(k + 1e-20j, lag), exact(k, lag + 1e-20j)]).imag * 1e20
        assert jacobian[0] == pytest.approx(by_complex_step, abs=1e-7)
    fitted = values(result(deck))
    assert (fitted["k"], fitted["lag"]) == pytest.approx((0.7, 2.2), rel=0.05)


def test_a_mixture_comes_to_steady_state_under_other_conditions_and_before_any_step():
    cards = "REACTION A <=> B : kf*(1 + 5*step(t - 100)), 1\nCONSTANT kf=1 a0=7\nINITIAL A=a0\nEQUILIBRATE kf=3 a0=1\n"
    found = result(f"NONLINEST\n{cards}REPORT x = reaches(A, 0.4)\nSIMULATE 0 6 13\nEND\n")
    assert found.concentrations["A"] == pytest.approx(0.5 - 0.25 * np.exp(-2 * T), rel=1e-8) and not codes(found)
    assert found.derived.x.value == pytest.approx(np.log(2.5) / 2, rel=1e-7)
