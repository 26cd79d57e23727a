"""HEAT and dH, against closed forms and SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import expi

from tests.reactors.helpers import assert_follows, assert_inverts, run, simulated
from tests.support import codes, rows, said, values

R = 8.31446261815324
T = np.linspace(1, 8, 8)
TIGHT = {"rtol": 1e-11, "atol": 1e-13, "method": "LSODA"}


def ei(z):
    """The exponential integral, to first order in the imaginary part, which SciPy's would lose."""
    return expi(np.real(z)) + 1j * np.imag(z) * np.exp(np.real(z)) / np.real(z)


@pytest.mark.parametrize("grid", ["SIMULATE 1 8 8", "REACTOR PLUG tau\nSWEEP tau 1 8 8"])
def test_an_adiabatic_batch_and_its_jacobian_follow_the_closed_form(grid):
    """For first order under Arrhenius's law, the time to each temperature is a sum of exponential integrals."""

    def time_to(temperature, factor, energy, enthalpy, capacity, first):
        last, theta = first - 2 * enthalpy / capacity, energy / R

        def integral(at):
            return ei(theta / at) - np.exp(theta / last) * ei(theta / at - theta / last)

        return (integral(temperature) - integral(first)) / factor

    cards = f"REACTION A -> B : k ; dH = dH\nARRHENIUS k\nHEAT cp\nINITIAL A=2 T=T0\n{grid}"
    parameters = {"k.A": 5e5, "k.E": 4e4, "dH": -8e4, "cp": 4000.0, "T0": 300.0}
    assert_inverts(cards, parameters, "T", time_to, T)


def test_a_cooled_batch_and_its_jacobian_follow_the_closed_form():
    def temperature(k, enthalpy, exchange, coolant):
        cooling = exchange / 4
        released = -2 * enthalpy / 4 * k * (np.exp(-k * T) - np.exp(-cooling * T)) / (cooling - k)
        return coolant + (300 - coolant) * np.exp(-cooling * T) + released

    cards = "REACTION A -> B : k ; dH = dH\nHEAT 4 ua Tc\nINITIAL A=2 T=300\nSIMULATE 1 8 8"
    assert_follows(cards, {"k": 0.7, "dH": -80.0, "ua": 1.0, "Tc": 290.0}, "T", temperature)


def test_a_trace_keeps_its_digits_beside_the_temperature():
    found = simulated("REACTION 2 A -> B : 5e12 ; dH = -1\nHEAT 4\nINITIAL A=1e-12 T=300\nSIMULATE 1 8 8")
    assert 1e12 * found["A"] == pytest.approx(1 / (1 + 10 * T), rel=1e-8)


def test_a_feed_brings_its_heat_and_a_dilution_none():
    found = simulated("VOLUME 1\nHEAT 4\nINITIAL T=300\nFEED 0.5 T=360\nAT 8 DILUTE 2\nSIMULATE 1 8 8")
    assert found["T"] == pytest.approx((300 + 180 * T) / (1 + 0.5 * T))
    as_warm = simulated("VOLUME 1\nHEAT 4\nINITIAL T=300\nFEED 0.5 T=T\nSIMULATE 1 8 8")
    assert as_warm["T"] == pytest.approx(300)


def test_a_feed_has_the_capacity_of_its_own_composition():
    found = simulated("VOLUME 1\nHEAT 75*W + 110*E\nINITIAL W=55 T=300\nFEED 0.5 E=17 T=360\nSIMULATE 1 8 8")
    water, ethanol = 75 * 55, 110 * 17 * 0.5 * T
    assert found["T"] == pytest.approx((300 * water + 360 * ethanol) / (water + ethanol))


CAPACITIES = [  # each with its integral
    ("2 + 0.01*T", lambda at: 2 * at + 0.005 * at**2),
    ("1 + 1e-8*T^3 - 5e4/T^2", lambda at: at + 2.5e-9 * at**4 + 5e4 / at),
]
CHEMOSTAT = "VOLUME 1\nFEED 1 A=1 T=300\nOUTFLOW 1\nSIMULATE 60 60 1"


@pytest.mark.parametrize(("capacity", "enthalpy"), CAPACITIES)
@pytest.mark.parametrize("reactor", ["REACTOR PLUG 1", "REACTOR CSTR 1", CHEMOSTAT])
def test_the_heat_of_reaction_is_the_integral_of_a_capacity_that_follows_the_temperature(capacity, enthalpy, reactor):
    found = simulated(f"REACTION A -> B : 3 ; dH = -2000\nHEAT {capacity}\nINITIAL A=1 T=300\n{reactor}")
    assert enthalpy(found["T"]) - enthalpy(300) == pytest.approx(2000 * found["B"], rel=1e-7)


def test_mixing_conserves_the_enthalpy_and_so_does_its_jacobian():
    def temperature(a, b, fed):
        mean = (a * 300 + b / 2 * 300**2 + T * (a * fed + b / 2 * fed**2)) / (1 + T)
        return (np.sqrt(a * a + 2 * b * mean) - a) / b

    cards = "VOLUME 1\nHEAT a + b*T\nINITIAL T=300\nFEED 1 T=Tf\nSIMULATE 1 8 8"
    assert_follows(cards, {"a": 2.0, "b": 0.01, "Tf": 400.0}, "T", temperature)


@pytest.mark.parametrize("kind", ["CSTR", "PLUG"])
@pytest.mark.parametrize("moles", ["(A + B + N2)", "2000/T", "2000/T*(fraction(A) + fraction(B) + fraction(N2))"])
def test_a_gas_whose_molar_capacity_follows_the_temperature_conserves_its_enthalpy(kind, moles):
    cards = f"REACTION A -> B : 0.4 ; dH = -30000\nHEAT (20 + 0.03*T)*{moles}\nREACTOR {kind} 3 GAS\n"
    found = simulated(f"{cards}INITIAL A=1 N2=3 T=500\nREPORT X = conversion(A)")
    absorbed = 4 * (20 * (found["T"] - 500) + 0.015 * (found["T"] ** 2 - 500**2))
    assert absorbed == pytest.approx(30000 * found["T"] / 500 * found["B"])


def test_the_constant_of_a_rapid_equilibrium_follows_the_temperature():
    cards = "REACTION 2 A <=> D : K = exp(2000/T - 6)\nHEAT 4 1 350\nINITIAL A=1 T=300\nSIMULATE 1 8 8"
    constant = np.exp(2000 / (350 - 50 * np.exp(-T / 4)) - 6)
    assert simulated(cards)["A"] == pytest.approx((np.sqrt(1 + 8 * constant) - 1) / (4 * constant))


@pytest.mark.parametrize("kind", ["CSTR", "PLUG"])
def test_a_gas_of_constant_capacity_has_the_textbook_rise_and_expands_with_it(kind):
    cards = f"REACTION A -> 2 B : 0.4 ; dH = -300\nHEAT 2\nREACTOR {kind} tau GAS\nINITIAL A=1 N2=3 T=500\n"
    found = simulated(f"{cards}REPORT X = conversion(A)\nSWEEP tau 1 8 8")

    def rate(conversion):
        return 0.4 * (1 - conversion) / ((1 + conversion / 4) * (1 + 0.3 * conversion))

    if kind == "PLUG":
        expected = solve_ivp(lambda _, x: rate(x), (0, 8), [0], t_eval=T, **TIGHT).y[0]
    else:
        expected = [brentq(lambda x, tau=tau: x - tau * rate(x), 0, 1, xtol=1e-14) for tau in T]
    assert found["X"] == pytest.approx(expected)
    assert found["T"] == pytest.approx(500 + 150 * found["X"])
    assert found["A"] == pytest.approx(rate(found["X"]) / 0.4)


@pytest.mark.parametrize("kind", ["CSTR", "PLUG"])
def test_a_gas_with_molar_capacities_conserves_its_enthalpy(kind):
    """Kirchhoff's law gives dH at each temperature, so the outlet's temperature depends on the conversion alone."""
    cards = "REACTION A -> 2 B : 0.4 ; dH = -30000 + (2*40 - 50)*(T - 500)\nHEAT 50*A + 40*B + 30*N2\n"
    found = simulated(
        f"{cards}REACTOR {kind} tau GAS\nINITIAL A=1 N2=3 T=500\nREPORT X = conversion(A)\nSWEEP tau 1 8 8"
    )
    assert found["T"] == pytest.approx(500 + 30000 * found["X"] / (140 + 30 * found["X"]))


def test_a_tank_that_can_ignite_stays_cold_and_names_the_hot_state():
    def excess(temperature):
        k = 7.2e10 * np.exp(-8750 / temperature)
        return 300 - temperature + 200 * k / (1 + k) + 0.5 * (300 - temperature)

    cold, hot = brentq(excess, 300, 320), brentq(excess, 400, 500)
    cards = "REACTION A -> B : 7.2e10*exp(-8750/T) ; dH = -200\nHEAT 1 0.5 300\nREACTOR CSTR 1\nINITIAL A=1 T=300"
    found = run(cards)
    assert found["concentrations"]["T"] == pytest.approx([cold])
    assert f"T = {hot:.5g} in place of {cold:.5g}" in said(found)


def test_a_tank_that_has_ignited_comes_to_rest():
    """There the temperature would run away by itself, and it is the want of A that holds it."""
    hot = brentq(lambda at: 1.5 * (340 - at) + 200 / (1 + np.exp(8750 / at) / 7.2e10), 400, 500)
    cards = "REACTION A -> B : 7.2e10*exp(-8750/T) ; dH = -200\nHEAT 1 0.5 340\nREACTOR CSTR 1\nINITIAL A=1 T=340"
    assert simulated(cards)["T"] == pytest.approx([hot], rel=1e-9)


def test_the_jacket_of_a_tank_has_its_own_balance():
    cards = "REACTION A -> B : 1 ; dH = -80\nHEAT 1 2 Tj\nODE Tj = 3*(280 - Tj) + (T - Tj)\nREACTOR CSTR 1\n"
    found = simulated(f"{cards}INITIAL A=1 T=300 Tj=280")
    expected = np.linalg.solve([[3, -2], [-1, 4]], [340, 840])
    assert [found["T"][0], found["Tj"][0]] == pytest.approx(expected)


def runaway(first, t):
    def balances(_, state):
        rate = 5e5 * np.exp(-4e4 / (R * state[1])) * state[0]
        return [-rate, (8e4 * rate + 300 * (295 - state[1])) / 4000]

    return solve_ivp(balances, (0, t[-1]), [2, first], t_eval=t, **TIGHT).y


def test_the_search_finds_a_barrier_an_enthalpy_and_an_exchange_from_the_temperature_alone():
    t = np.linspace(0, 30, 31)
    cards = (
        "REACTION A -> B : k ; dH = dH\nARRHENIUS k\nPARAMETER dH\nPARAMETER ua\nHEAT 4000 ua 295\nINITIAL A=2 T=300\n"
    )
    found = run(f"{cards}DATA t T\n{rows(t, runaway(300, t)[1])}")
    assert values(found) == pytest.approx({"dH": -8e4, "ua": 300, "k.A": 5e5, "k.E": 4e4}, rel=1e-4)


def test_an_isothermal_experiment_joins_one_that_heats_itself():
    cards = "REACTION A -> B : k ; dH = -8e4\nARRHENIUS k\nINITIAL A=2\n"
    cards += f"EXPERIMENT bath\nFIX T=310\nDATA t A\n{rows(T, 2 * np.exp(-5e5 * np.exp(-4e4 / (R * 310)) * T))}"
    cards += f"EXPERIMENT dewar\nHEAT 4000 300 295\nINITIAL T=300\nDATA t A\n{rows(T, runaway(300, T)[0])}"
    assert values(run(cards)) == pytest.approx({"k.A": 5e5, "k.E": 4e4}, rel=1e-5)


def test_temperatures_and_heats_with_units_are_converted():
    t = np.linspace(0, 30, 31)
    cards = "REACTION A -> B : k ; dH = -80kJ/mol\nARRHENIUS k\n"
    cards += "HEAT 4{J/(mL K)} 5{W/(L K)} 21.85°C\nINITIAL A=2M T=26.85°C\n"
    found = run(f"{cards}DATA t{{min}} T{{°C}}\n{rows(t, runaway(300, t)[1] - 273.15)}")
    assert values(found) == pytest.approx({"k.A": 5e5, "k.E": 4e4}, rel=1e-5)


def test_an_enthalpy_with_no_heat_card_earns_a_warning():
    assert codes(run("REACTION A -> B : 1 ; dH = -5\nINITIAL A=1\nSIMULATE 0 1 2")) == {"unused_enthalpy"}
