"""Events that wait for a condition, and events that repeat. The expected values are closed forms, or SciPy's."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import least_squares

from tests.cases.closed_forms import SAMPLE_TIMES, assert_follows
from tests.cases.event_fits import thermostat, topped_up
from tests.support import codes, result, rows, said, values

DECAY = "REACTION y -> : k\nINITIAL y=1"


def simulation(cards, end=10, count=11, **options):
    return result(f"NONLINEST\n{cards}\nSIMULATE 0 {end} {count}\nEND\n", **options)


def final(cards, end=10):
    found = simulation(cards, end)
    assert found["status"] == "ok", said(found)
    return {name: amounts[-1] for name, amounts in found["concentrations"].items()}


def doses(t, k, dose, first, period, count=100):
    times = first + period * np.arange(count)[:, None]
    return np.exp(-k * t) + np.where(t >= times, dose * np.exp(-k * (t - times)), 0).sum(axis=0)


CASES = {
    "set": (f"{DECAY}\nWHEN y < c SET y=top", {"k": 0.4, "c": 0.5, "top": 1.2}, topped_up),
    "add": (f"{DECAY}\nWHEN y <= c ADD y=(top - c)", {"k": 0.4, "c": 0.5, "top": 1.2}, topped_up),
    "an amount from the state": (f"{DECAY}\nWHEN y < c SET y=y*top/c", {"k": 0.4, "c": 0.5, "top": 1.2}, topped_up),
    "dilute": (f"{DECAY}\nWHEN y < c DILUTE c/top", {"k": 0.4, "c": 0.5, "top": 1.2}, topped_up),
    "equality": (f"{DECAY}\nWHEN y == c SET y=1", {"k": 0.4, "c": 0.5}, topped_up),
    "delay": (f"{DECAY}\nWHEN y < c DELAY delay SET y=1", {"k": 0.4, "c": 0.5, "delay": 0.7}, topped_up),
    "a delay from the state": (
        f"{DECAY}\nWHEN y < c DELAY y SET y=1",
        {"k": 0.4, "c": 0.5},
        lambda t, k, c: topped_up(t, k, c, delay=c),
    ),
    "snapshot": (
        f"{DECAY}\nWHEN y < c DELAY delay SNAPSHOT SET y=y/c",
        {"k": 0.4, "c": 0.5, "delay": 0.7},
        topped_up,
    ),
    "no snapshot": (
        f"{DECAY}\nWHEN y < c DELAY delay SET y=y/c*exp(k*delay)",
        {"k": 0.4, "c": 0.5, "delay": 0.7},
        topped_up,
    ),
    "a stiff chain": (
        "REACTION A -> y : k\nREACTION y -> : 1e9\nINITIAL A=1e9\nWHEN y < c*k AND t > 0.1 SET A=1e9",
        {"k": 0.4, "c": 0.5},
        lambda t, k, c: k * topped_up(t, k, c) * (t > 0),
    ),
    "rapid equilibria": (
        "REACTION A + L <=> y : K = 1\nREACTION y -> L : 2*k\nFIX L=1\nINITIAL A=2\nWHEN y < c ADD A=2*(1 - y)",
        {"k": 0.4, "c": 0.5},
        topped_up,
    ),
    "a switch that events turn": (
        "ODE y = k*on - (1 - on)\nODE on = 0\nINITIAL on=1\nWHEN y > high SET on=0\nWHEN y < low SET on=1",
        {"k": 1.3, "low": 1.0, "high": 2.1},
        thermostat,
    ),
    "the time of an event as an amount": (
        "REACTION A -> : k\nINITIAL A=1\nODE y = 0\nWHEN A < c SET y=t",
        {"k": 0.4, "c": 0.5},
        lambda t, k, c: np.where(t > -np.log(c) / k, -np.log(c) / k, 0),
    ),
    "a fitted time that fires a trigger": (
        f"{DECAY}\nODE x = 0\nAT first SET x=1\nWHEN x > 0.5 ADD y=dose",
        {"k": 0.4, "dose": 2.0, "first": 3.1},
        lambda t, k, dose, first: doses(t, k, dose, first, 0, count=1),
    ),
    "repeated": (
        f"{DECAY}\nAT 0 EVERY 2 UNTIL 6 ADD y=dose",
        {"k": 0.4, "dose": 2.0},
        lambda t, k, dose: doses(t, k, dose, 0, 2, count=4),
    ),
    "repeated without end": (
        f"{DECAY}\nAT 0 EVERY 2 ADD y=dose",
        {"k": 0.4, "dose": 2.0},
        lambda t, k, dose: doses(t, k, dose, 0, 2),
    ),
    "repeated at fitted times": (
        f"{DECAY}\nAT first EVERY period UNTIL 7 ADD y=dose",
        {"k": 0.4, "dose": 2.0, "first": 1.1, "period": 1.7},
        lambda t, **parameters: doses(t, count=4, **parameters),
    ),
    "an amount from the state at a given time": (
        f"{DECAY}\nAT 4 ADD y=dose*y",
        {"k": 0.4, "dose": 2.0},
        lambda t, k, dose: np.exp(-k * t) * (1 + dose * (t >= 4)),
    ),
}


@pytest.mark.parametrize(("cards", "parameters", "closed_form"), CASES.values(), ids=CASES)
def test_the_values_and_sensitivities_through_events_are_those_of_the_closed_form(cards, parameters, closed_form):
    assert_follows(cards, parameters, closed_form)


def chain_by_scipy(t, k1, k2, k3, c, dose):
    """y in A -> y, 2 y -> and A + y ->, where A gets a dose whenever it falls to c."""

    def rates(_, state):
        a, y = state
        return [-k1 * a - k3 * a * y, k1 * a - 2 * k2 * y * y - k3 * a * y]

    def falls(_, state):
        return state[0] - c

    falls.terminal = True
    found = np.zeros(len(t))
    start, state = 0.0, [1.0, 0.0]
    while start < t[-1]:
        part = solve_ivp(
            rates, (start, t[-1]), state, "DOP853", events=falls, dense_output=True, rtol=1e-13, atol=1e-15
        )
        is_within = (t >= start) & (t <= part.t[-1])
        found[is_within] = [part.sol(time)[1] for time in t[is_within]]
        start, state = part.t[-1], part.y[:, -1] + [dose, 0]
    return found


CHAIN = "REACTION A -> y : k1\nREACTION 2 y -> : k2\nREACTION A + y -> : k3\nINITIAL A=1\nWHEN A < c ADD A=dose"


@pytest.mark.parametrize("seed", range(8))
def test_a_random_network_with_doses_on_demand_agrees_with_scipy(seed):
    sizes = 10 ** np.random.default_rng(seed).uniform(-1, -0.1, 5)
    assert_follows(CHAIN, dict(zip(["k1", "k2", "k3", "c", "dose"], sizes.tolist(), strict=True)), chain_by_scipy)


def test_a_threshold_and_a_dose_are_fitted_with_no_initial_guess_at_least_as_well_as_by_scipy_from_the_truth():
    truth = {"k1": 0.3, "k2": 0.2, "c": 0.4, "dose": 0.5}
    t = np.linspace(0.2, 9, 45)

    def curve(numbers):
        return chain_by_scipy(t, k3=0.1, **dict(zip(truth, numbers, strict=True)))

    noisy = curve(truth.values()) + np.random.default_rng(3).normal(0, 0.003, len(t))
    cards = f"{CHAIN}\nCONSTANT k3=0.1\nPARAMETER c\nPARAMETER dose"
    found = result(f"NONLINEST\n{cards}\nDATA t y\n{rows(t, noisy)}END\n", noise="independent")
    from_truth, expected = (
        least_squares(lambda numbers: curve(numbers) - noisy, [start[name] for name in truth], xtol=1e-12)
        for start in (truth, values(found))
    )
    assert found["status"] == "ok"
    assert found["sum_of_squares"] <= 2 * from_truth.cost * (1 + 1e-6)
    assert values(found) == pytest.approx(dict(zip(truth, expected.x, strict=True)), rel=1e-4)


def test_a_point_at_an_event_is_measured_after_it():
    cards = "ODE y = 0\nODE x = 0\nODE z = 0\nWHEN t >= 0.3 SET y=1\nAT 0 EVERY 0.1 ADD x=1\nWHEN t >= 1 SET z=1"
    found = simulation(cards, end=1)["concentrations"]
    assert list(found["y"]) == [0] * 3 + [1] * 8
    assert list(found["x"]) == list(range(1, 12))
    assert list(found["z"]) == [0] * 10 + [1]


def test_a_strict_condition_on_the_time_is_still_false_at_that_time():
    variables = "ODE a = 0\nODE b = 0\nODE c = 0\nODE d = 0"
    events = "WHEN t > 2 SET a=1\nWHEN t > 2 DELAY 1 SET b=1\nWHEN t >= 2 SET c=1\nWHEN t > 4 SET d=1"
    found = simulation(f"{variables}\n{events}", end=4, count=5)["concentrations"]
    assert [sum(found[name]) for name in "abcd"] == [2, 1, 3, 0]


def test_a_trace_that_an_event_adds_beside_a_temperature_keeps_its_digits():
    cards = "REACTION 2 A -> B : 5e12 ; dH = -1\nHEAT 1\nINITIAL T=300\nWHEN t >= 1 ADD A=1e-12"
    assert final(cards)["A"] == pytest.approx(1e-12 / (1 + 10 * 9), rel=1e-8, abs=0)


@pytest.mark.parametrize("sign", ["<", "<="])
def test_an_event_that_leaves_its_own_condition_at_the_threshold_fires_once(sign):
    division = f"ODE V = 0.1*V\nODE X = -0.2*X\nINITIAL V=1 X=1\nWHEN X/V {sign} c SET V=share*V X=share*X"
    shares, thresholds = np.random.default_rng(0).uniform(0.1, 0.9, (2, 60))
    pairs = enumerate(zip(shares, thresholds, strict=True))
    experiments = "".join(f"EXPERIMENT e{number} share={share} c={c}\n" for number, (share, c) in pairs)
    found = result(f"NONLINEST\n{division}\nSIMULATE 0 10 2\n{experiments}END\n")
    assert found["concentrations"]["V"][1::2] == pytest.approx(np.e * shares)


def test_a_condition_that_holds_at_the_start_and_is_due_later_earns_no_warning():
    assert not codes(simulation("ODE y = 1\nWHEN y < 1 or y > 50 SET y=2"))


def test_the_last_repetition_is_the_one_at_until():
    assert final("ODE y = 0\nAT 0.1 EVERY 0.1 UNTIL 0.7 ADD y=1")["y"] == 7


def test_a_condition_that_holds_at_the_start_fires_only_if_that_is_asked_and_else_earns_a_warning():
    idle = simulation("ODE y = 0\nWHEN y < 1 ADD y=5")
    assert idle["concentrations"]["y"][-1] == 0
    assert "line 3: this WHEN never fires" in said(idle)
    fired = simulation("ODE y = 0\nWHEN y < 1 INITIALLY ADD y=5")
    assert fired["concentrations"]["y"][0] == 5
    assert not codes(fired)


def test_the_formulas_of_one_event_see_the_amounts_from_before_it():
    assert final("ODE a = 0\nODE b = 0\nINITIAL a=1 b=2\nWHEN t > 1 SET a=b b=a") == {"a": 2, "b": 1}


@pytest.mark.parametrize(
    ("first", "second", "expected"),
    [("", "", 12), ("PRIORITY 1", "PRIORITY 2", 21), ("", "PRIORITY -5", 21), ("PRIORITY t", "PRIORITY 0.5", 12)],
)
def test_events_at_one_time_go_by_priority_and_then_by_their_cards(first, second, expected):
    cards = f"ODE y = 0\nWHEN t >= 1 {first} SET y=10*y+1\nWHEN 2*t >= 2 {second} SET y=10*y+2"
    assert final(cards)["y"] == expected


def test_equal_priorities_are_settled_by_a_fair_lot():
    race = "WHEN t - last >= 0.01 PRIORITY 1 CANCELLABLE SET last=t ADD {}=1"
    found = final(f"ODE a = 0\nODE b = 0\nODE last = 0\n{race.format('a')}\n{race.format('b')}", end=10.005)
    assert found["a"] + found["b"] == 1000
    assert abs(found["a"] - 500) < 64  # four standard deviations


@pytest.mark.parametrize(("option", "expected"), [("", 1), ("CANCELLABLE", 0)])
def test_a_delayed_event_is_dropped_only_if_it_is_cancellable(option, expected):
    assert final(f"ODE y = 0\nWHEN 1 < t < 2 DELAY 3 {option} ADD y=1")["y"] == expected


def test_each_experiment_has_the_common_events_and_its_own():
    cards = (
        "ODE y = 1\nWHEN y > top SET y=0\nEXPERIMENT a top=4\nEXPERIMENT b top=3\nWHEN t > 9.5 ADD y=1\n"
        "EXPERIMENT c top=7\nWHEN t > 1 DELAY 8 ADD y=2"
    )
    found = result(f"NONLINEST\nSIMULATE 0 10 2\n{cards}\nEND\n")
    assert found["concentrations"]["y"][1::2] == pytest.approx([2, 2, 5])


def test_the_numbers_of_an_event_are_converted_to_the_units_of_the_run():
    cards = "REACTION y -> : 0.4{1/min}\nINITIAL y=1mM\nWHEN y < 500uM DELAY 42s SET y=0.001M\nUNITS min mM"
    found = result(f"NONLINEST\n{cards}\nSIMULATE 0min 9min 7\nEND\n")
    assert found["concentrations"]["y"] == pytest.approx(topped_up(np.linspace(0, 9, 7), 0.4, 0.5, delay=0.7))
    cards = "REACTION y -> : 0.4{1/h}\nINITIAL y=1mM\nAT 30min EVERY 120min UNTIL 0.25d ADD y=2mM\nUNITS h mM"
    found = result(f"NONLINEST\n{cards}\nSIMULATE 0h 9h 4\nEND\n")
    assert found["concentrations"]["y"] == pytest.approx(doses(np.linspace(0, 9, 4), 0.4, 2, 0.5, 2, count=3))


def test_a_curve_is_read_across_the_events_within_the_data_and_beyond_them():
    t = SAMPLE_TIMES[1:]
    noisy = topped_up(t, 0.4, 0.5) + np.random.default_rng(2).normal(0, 0.002, len(t))
    reports = {
        "whole": ("area(y, 0, 30)", "(floor(30/p)*(1 - c) + 1 - exp(-k*(30 - p*floor(30/p))))/k"),
        "least": ("-peak(-y)", "c"),
        "first": ("peak_at(-y)", "p"),
        "tenth": ("reaches(n, 9.5)", "10*p"),
    }
    cards = f"{DECAY}\nODE n = 0\nWHEN y < c SET y=1 ADD n=1\nPARAMETER k 0.4\nPARAMETER c 0.5\nLET p = -log(c)/k\n"
    for name, (reading, closed_form) in reports.items():
        cards += f"REPORT {name} = {reading}\nREPORT {name}.exact = {closed_form}\n"
    found = result(f"NONLINEST\n{cards}DATA t y\n{rows(t, noisy)}END\n", limits="linear")
    for name in reports:
        assert values(found)[name] == pytest.approx(values(found)[f"{name}.exact"], rel=2e-6), name
        assert values(found, "stderr")[name] == pytest.approx(values(found, "stderr")[f"{name}.exact"], rel=1e-3), name


def test_a_level_at_which_an_event_turns_the_curve_back_is_reached():
    found = simulation("REACTION y -> : 0.1\nINITIAL y=1\nWHEN y < 0.5 SET y=1\nREPORT first = reaches(y, 0.5)")
    assert values(found)["first"] == pytest.approx(np.log(2) / 0.1, rel=1e-8)


@pytest.mark.parametrize("events", ["AT 0 EVERY 24 ADD y=1", "INITIAL y=1\nWHEN y < 0.5 SET y=1"])
def test_a_level_that_endless_events_never_bring_is_undefined_and_costs_the_run_nothing_else(events):
    found = simulation(f"REACTION y -> : 0.1\n{events}\nREPORT never = reaches(y, 1.2)", end=100)
    assert found["status"] == "ok"
    assert found["derived"]["never"]["value"] is None
    assert "cannot be followed farther" in said(found)


def test_endless_doses_begin_after_the_steady_state():
    found = final("REACTION -> y : 0.1\nREACTION y -> : 0.1\nEQUILIBRATE\nAT 2 EVERY 5 ADD y=1")
    assert found["y"] == pytest.approx(1 + np.exp(-0.8) + np.exp(-0.3))


def test_experiments_with_unlike_counts_of_events_may_have_a_watched_feature():
    cards = "ODE y = exp(-y)\nSIMULATE 0 4 2\nEXPERIMENT a\nEXPERIMENT b\nAT 2 SET y=0"
    assert result(f"NONLINEST\n{cards}\nEND\n")["concentrations"]["y"][1::2] == pytest.approx(np.log([5, 3]))


def test_a_trial_is_the_same_to_the_last_bit_whatever_was_integrated_before_it():
    cards = f"{CHAIN}\nCONSTANT k1=0.3 k2=0.2 k3=0.1 c=0.4\nWHEN y > 0.3 DELAY 4 DILUTE 2\nSIMULATE 0 10 11"
    alone = result(f"NONLINEST\n{cards}\nCONSTANT dose=0.5\nEND\n")
    second = result(f"NONLINEST\n{cards}\nEXPERIMENT a dose=0.05\nEXPERIMENT b dose=0.5\nEND\n")
    assert list(second["concentrations"]["y"][11:]) == list(alone["concentrations"]["y"])


@pytest.mark.parametrize(
    ("cards", "cause"),
    [
        ("ODE y = -1\nWHEN y < 0.5 SET y=0.5\nINITIAL y=1", "line 3: this event fires without end at t = 0.5"),
        ("ODE y = 0\nWHEN y < 1 INITIALLY SET y=1\nWHEN y > 0 SET y=0", "this event fires without end at t = 0"),
        (
            "ODE y = v\nWHEN y < 0 SET v=-0.5*v\nODE v = -2\nINITIAL y=1",
            "line 3: this event fires without end at t = 3",
        ),
        ("ODE y = v\nWHEN y < 0 SET v=-0.1*v\nODE v = -2\nINITIAL y=1", "line 3: this event fires without end"),
        ("ODE y = 1\nWHEN y > 1e-5 SET y=0", "line 3: this event fires without end"),
        ("ODE y = 1\nWHEN y > 1 DELAY 0.5 - y SET y=0", "line 3: this event has a delay that is negative"),
        ("ODE y = 1\nWHEN y > 1 SET y=log(-y)", "line 3: this event gives an amount that is not finite at t = 1"),
        ("ODE y = 1\nWHEN log(y - 20) > 1 SET y=0", "line 3: this event has a condition with no value at t = 0"),
        ("ODE y = 0\nWHEN sin(2000*t) > 0.5 DELAY 20 ADD y=1", "line 3: this event passes the limit of 2,000"),
    ],
)
def test_events_that_cannot_go_on_fail_with_their_line_and_the_cause(cards, cause):
    found = simulation(cards)
    assert found["status"] == "failed"
    assert cause in said(found)


@pytest.mark.parametrize(
    ("card", "cause"),
    [
        ("WHEN y SET y=1", "a condition needs one of < <= > >= == and !=, but found 'SET'"),
        ("WHEN y = 1 SET y=1", "a condition needs one of"),
        ("WHEN y < 1", "expected DILUTE, ADD or SET, but the card ends"),
        ("WHEN y < 1 SET z=1", "'z' is not a species"),
        ("WHEN z < 1 SET y=1", "'z' is not declared"),
        ("WHEN y < 1 DELAY -1 SET y=1", "a delay cannot be negative"),
        ("WHEN y < 1 DELAY 1 DELAY 2 SET y=1", "DELAY is given twice"),
        ("AT 0 EVERY 0 UNTIL 5 ADD y=1", "the time between repeated events must be positive"),
        ("AT 6 EVERY 1 UNTIL 5 ADD y=1", "UNTIL is before the first of these events"),
        ("AT 0 EVERY 1e-9 UNTIL 5 ADD y=1", "passes the limit of 20,000 events"),
        ("AT 0 EVERY 1 UNTIL 5", "expected DILUTE, ADD or SET"),
    ],
)
def test_a_faulty_event_is_refused_at_its_card(card, cause):
    found = simulation(f"ODE y = 1\n{card}")
    assert found["status"] == "invalid"
    assert said(found).startswith("<text>:3:")
    assert cause in said(found)


def test_an_event_that_takes_more_than_there_is_earns_a_warning():
    assert "negative_amount" in codes(simulation("REACTION -> y : 1\nWHEN y > 2.5 ADD y=-2.6"))
