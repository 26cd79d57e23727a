"""Which variables of ODEs a flow carries, against closed forms."""

import numpy as np
import pytest
from scipy.linalg import expm

from tests.reactors.helpers import run, simulated

T = np.linspace(1, 8, 8)
FED = "VOLUME 1\nFEED 1 T=T\nSIMULATE 1 8 8\n"


@pytest.mark.parametrize("coolant", ["Tj", "Tc\nLET Tc = Tj + 0", "(Tj + 300)/2"])
def test_a_jacket_is_not_diluted_however_the_coolant_is_worked_out_from_it(coolant):
    found = simulated(f"{FED}HEAT 1 1 {coolant}\nODE Tj = 0.1*(280 - Tj)\nINITIAL T=300 Tj=300\nAT 3 DILUTE 2")
    assert found["Tj"] == pytest.approx(280 + 20 * np.exp(-0.1 * T))


def test_a_thermostat_and_its_lagging_sensor_are_not_diluted():
    found = simulated(f"{FED}HEAT 1 1 (300 + I)\nODE I = 310 - Ts\nODE Ts = (T - Ts)/0.5\nINITIAL T=300 Ts=300")
    matrix = np.array([[-1, 1, 0], [0, 0, -1], [2, 0, -2]])
    expected = np.array([[310, 10, 310] - expm(matrix * t) @ [10, 10, 10] for t in T])
    assert np.column_stack([found["T"], found["I"], found["Ts"]]) == pytest.approx(expected)


@pytest.mark.parametrize(("content", "dilution"), [("a=0", 2 + T), ("a=a", 1)])
def test_a_feed_says_whether_a_factor_of_a_rate_is_diluted(content, dilution):
    cards = f"REACTION A -> B : 2*a\nODE a = -0.1*a\nINITIAL A=1 a=1\nVOLUME 1\nFEED 1 {content}\nAT 0 DILUTE 2\n"
    assert simulated(f"{cards}SIMULATE 1 8 8")["a"] == pytest.approx(np.exp(-0.1 * T) / dilution)


@pytest.mark.parametrize(
    ("cards", "expected", "advice"),
    [
        ("VOLUME 1\nFEED 1\nSIMULATE 1 8 8", (T + T * T / 2) / (1 + T), "X=X on every FEED"),
        ("REACTOR CSTR tau\nSWEEP tau 1 8 8", T, "end REACTOR with RETAIN X"),
    ],
)
def test_a_variable_that_the_deck_says_nothing_of_is_carried_with_a_warning(cards, expected, advice):
    found = run(f"ODE X = 1\n{cards}")
    assert found["concentrations"]["X"] == pytest.approx(expected)
    (message,) = found["messages"]
    assert message["level"] == "warning"
    assert advice in message["text"]


def test_a_tank_carries_what_is_at_its_inlet_and_not_what_it_retains():
    cards = "REACTION A -> B : 1\nODE P = A\nODE covered = 3*A*(1 - covered) - covered\nINITIAL A=1 P=0 covered=0\n"
    found = simulated(f"{cards}REACTOR CSTR tau RETAIN covered\nSWEEP tau 1 8 8")
    assert found["P"] == pytest.approx(T / (1 + T))
    assert found["covered"] == pytest.approx(3 / (4 + T))


def test_the_thermostat_of_a_tank_leaves_no_offset():
    cards = "REACTION A -> B : 1 ; dH = -80\nHEAT 1 2 (300 + I)\nODE I = 310 - Ts\nODE Ts = 5*(T - Ts)\n"
    found = simulated(f"{cards}REACTOR CSTR 1\nINITIAL A=1 T=300 Ts=300")
    assert [found[name][0] for name in ("T", "Ts", "I")] == pytest.approx([310, 310, -5])


def test_a_feed_has_the_vessels_own_value_of_a_setting_in_its_capacity():
    cards = "ODE c = 0\nHEAT c*(1 + A)\nVOLUME 1\nFEED 1 A=1 T=400\nINITIAL A=1 T=300 c=4\nSIMULATE 1 8 8"
    assert simulated(cards)["T"] == pytest.approx((300 + 400 * T) / (1 + T))
