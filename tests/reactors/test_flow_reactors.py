"""REACTOR CSTR and REACTOR PLUG, against closed forms and SciPy."""

import csv
import pickle

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, least_squares

from tests.cases.problems import problem_of
from tests.reactors.helpers import assert_follows, assert_inverts, deck, run, simulated
from tests.support import codes, kinetics, rows, said, values

TAU = np.linspace(1, 8, 8)
SWEEP = "SWEEP tau 1 8 8"


def second_order_tank(k, inlet, tau):
    return (np.sqrt(1 + 8 * k * tau * inlet) - 1) / (4 * k * tau)


def test_a_tank_and_its_jacobian_follow_the_closed_form():
    cards = f"REACTION 2 A -> B : k\nREACTOR CSTR v*tau\nINITIAL A=c\n{SWEEP}"
    assert_follows(cards, {"k": 0.4, "c": 2.0, "v": 1.5}, "A", lambda k, c, v: second_order_tank(k, c, v * TAU))


def test_a_gas_plug_with_a_change_of_moles_and_its_jacobian_follow_the_closed_form():
    """Levenspiel's integral for A -> 3 B, of first order, beside an inert gas."""

    def space_time(conversion, k, share):
        growth = 2 * share
        return (-(1 + growth) * np.log(1 - conversion) - growth * conversion) / k

    cards = (
        f"REACTION A -> 3 B : k\nREACTOR PLUG tau GAS\nINITIAL A=40*y N2=40*(1-y)\nREPORT X = conversion(A)\n{SWEEP}"
    )
    assert_inverts(cards, {"k": 0.4, "y": 0.6}, "X", space_time, TAU)


def test_a_gas_tank_and_its_jacobian_follow_the_closed_form():
    def space_time(conversion, k, share):
        return conversion * (1 - share / 2 * conversion) ** 2 / (2 * k * share * (1 - conversion) ** 2)

    cards = f"REACTION 2 A -> B : k\nREACTOR CSTR tau GAS\nINITIAL A=y N2=1-y\nREPORT X = conversion(A)\n{SWEEP}"
    assert_inverts(cards, {"k": 0.4, "y": 0.6}, "X", space_time, TAU)


def test_the_species_of_a_gas_are_its_concentrations_at_the_outlet():
    reports = "REPORT X = conversion(A)\nREPORT y = fraction(B)"
    found = simulated(f"REACTION A -> 3 B : 0.4\nREACTOR PLUG tau GAS\nINITIAL A=24 N2=16\n{reports}\n{SWEEP}")
    expansion = 1 + 1.2 * found["X"]
    assert found["N2"] == pytest.approx(16 / expansion)
    assert found["y"] == pytest.approx(1.8 * found["X"] / expansion)
    assert found["A"] + found["B"] + found["N2"] == pytest.approx(40)


def test_a_liquid_does_not_expand():
    found = simulated(f"REACTION A -> 3 B : 0.4\nREACTOR PLUG tau\nINITIAL A=2\nREPORT y = fraction(A)\n{SWEEP}")
    left = np.exp(-0.4 * TAU)
    assert (found["A"], found["y"]) == (pytest.approx(2 * left), pytest.approx(left / (3 - 2 * left)))


@pytest.mark.parametrize("kind", ["CSTR", "PLUG"])
def test_a_rapid_equilibrium_holds_at_the_outlet(kind):
    found = simulated(f"REACTION A <=> B : K = 3\nREACTION B -> C : 0.4\nREACTOR {kind} tau\nINITIAL A=2\n{SWEEP}")
    left = 1 / (1 + 0.3 * TAU) if kind == "CSTR" else np.exp(-0.3 * TAU)
    assert found["B"] == pytest.approx(1.5 * left)


@pytest.mark.parametrize("kind", ["CSTR", "PLUG"])
def test_a_rapid_equilibrium_changes_the_moles_of_a_gas(kind):
    """D <=> 2 M is fast and M -> P is slow. The oracle solves for the flow of M that the pressure allows."""

    def monomer(flow_of_units, k_eq):
        def excess(flow):
            total = flow + (flow_of_units - flow) / 2 + (1 - flow_of_units) + 0.5
            return flow**2 / total - k_eq * (flow_of_units - flow) / 2

        flow = brentq(excess, 0, flow_of_units, xtol=1e-15)
        return flow / (flow + (flow_of_units - flow) / 2 + (1 - flow_of_units) + 0.5)

    def outlet(k_eq):
        if kind == "PLUG":
            units = solve_ivp(
                lambda _, n: [-0.4 * monomer(n[0], k_eq)], (0, 8), [1], t_eval=TAU, rtol=1e-11, atol=1e-13
            ).y[0]
        else:
            units = [
                brentq(lambda n, tau=tau: 1 - n - 0.4 * tau * monomer(n, k_eq), 1e-9, 1, xtol=1e-15) for tau in TAU
            ]
        return np.array([monomer(each, k_eq) for each in units])

    cards = f"REACTION D <=> 2 M : K = Keq\nREACTION M -> P : k\nREACTOR {kind} tau GAS\nINITIAL D=0.5 N2=0.5\n"
    assert simulated(f"{cards}CONSTANT Keq=0.3 k=0.4\n{SWEEP}")["M"] == pytest.approx(outlet(0.3), rel=1e-8)
    found = run(f"{cards}DATA tau M\n{rows(TAU, outlet(0.3))}")
    assert values(found) == pytest.approx({"Keq": 0.3, "k": 0.4}, rel=1e-6)


def test_a_tank_a_plug_and_a_gas_plug_are_fitted_together():
    conversion = np.linspace(0.1, 0.8, 8)
    of_gas = (-2 * np.log(1 - conversion) - conversion) / 0.4
    cards = "REACTION A -> 2 B : k\nINITIAL A=1\nOBSERVE X = conversion(A)\n"
    cards += f"EXPERIMENT tank\nREACTOR CSTR tau\nDATA tau X\n{rows(TAU, 1 - 1 / (1 + 0.4 * TAU))}"
    cards += f"EXPERIMENT tube\nREACTOR PLUG t\nDATA t X\n{rows(TAU, 1 - np.exp(-0.4 * TAU))}"
    cards += f"EXPERIMENT gas\nREACTOR PLUG tau GAS\nDATA tau X\n{rows(of_gas, conversion)}"
    found = run(cards)
    assert values(found)["k"] == pytest.approx(0.4, rel=1e-7)
    assert found["sum_of_squares"] < 1e-14


RANDOM = np.random.default_rng(3)
KELVIN, INLET, TIMES = RANDOM.uniform([300, 0.5, 1], [340, 2, 8], (24, 3)).T
OUTLET = second_order_tank(0.4 * np.exp(-6000 * (1 / KELVIN - 1 / 320)), INLET, TIMES)
NOISY = OUTLET * (1 + RANDOM.normal(0, 0.01, 24))
TANK = "REACTION 2 A -> B : k\nARRHENIUS k REFERENCE 320\nREACTOR CSTR tau\nINITIAL A=A0\n"
TABLE = f"DATA T A0 tau A\n{rows(KELVIN, INLET, TIMES, NOISY)}"


def outlet_of(x, times=TIMES):
    return second_order_tank(x[0] * np.exp(-1000 * x[1] * (1 / KELVIN - 1 / 320)), INLET, times)


def assert_estimates(found, best):
    assert values(found)["k.ref"] == pytest.approx(best[0], rel=1e-5)
    assert values(found)["k.E"] == pytest.approx(8314.46261815324 * best[1], rel=1e-5)


def test_each_row_has_its_own_temperature_and_inlet():
    found = run(TANK + TABLE)
    assert (found["status"], codes(found)) == ("ok", set())
    assert_estimates(found, least_squares(lambda x: outlet_of(x) - NOISY, [0.4, 6], xtol=1e-14, ftol=1e-14).x)
    predicted = found.predict(T=[320, 320], A0=[1, 3], tau=[2, 5])["A"]
    assert predicted == pytest.approx(second_order_tank(values(found)["k.ref"], np.array([1, 3]), np.array([2, 5])))


def test_lognormal_errors_are_fitted_on_their_scale():
    best = least_squares(lambda x: np.log(outlet_of(x) / NOISY), [0.4, 6], xtol=1e-14, ftol=1e-14).x
    assert_estimates(run(f"{TANK}ERRORS A : LOGNORMAL\n{TABLE}"), best)


def test_errors_in_the_space_time_are_fitted_by_orthogonal_distance():
    def residuals(x):
        return np.concatenate([(outlet_of(x, TIMES + x[2:]) - NOISY) / 0.004, x[2:] / 0.05])

    best = least_squares(residuals, [0.4, 6, *np.zeros(24)], xtol=1e-14, ftol=1e-14, gtol=1e-14).x
    assert_estimates(run(f"{TANK}SIGMA A = 0.004\nSIGMA tau = 0.05\n{TABLE}"), best)


def test_variants_of_the_reactor_are_ranked():
    variants = "VARIANT tank\nENDVARIANT\nVARIANT tube\nREACTOR PLUG tau\nENDVARIANT\n"
    assert [each["name"] for each in run(TANK + variants + TABLE)["ranking"]] == ["tank", "tube"]


def test_a_local_parameter_has_a_copy_for_each_group_of_runs():
    batch, tau = np.repeat([1, 2], 8), np.tile(TAU, 2)
    table = rows(batch, tau, second_order_tank(0.2 * batch, 1, tau))
    found = run(
        f"REACTION 2 A -> B : k\nPARAMETER k LOCAL\nREACTOR CSTR tau\nINITIAL A=1\nDATA lot tau A BY lot\n{table}"
    )
    assert list(values(found).values()) == pytest.approx([0.2, 0.4], rel=1e-7)


def test_a_row_that_lacks_a_condition_is_left_out_with_a_warning():
    table = rows(TAU, second_order_tank(0.4, 1, TAU))
    found = run(f"REACTION 2 A -> B : k\nREACTOR CSTR tau\nINITIAL A=1\nDATA tau A\n? 0.5\n{table}")
    assert (found["points"], values(found)["k"]) == (8, pytest.approx(0.4))
    assert [each["level"] for each in found["messages"]] == ["warning"]


def test_a_table_of_conditions_alone_is_simulated():
    cards = "REACTION 2 A -> B : 0.4\nREACTOR CSTR tau\nINITIAL A=1\n"
    assert simulated(f"{cards}DATA tau\n{rows(TAU)}")["A"] == pytest.approx(second_order_tank(0.4, 1, TAU))
    assert simulated(f"{cards}CONSTANT tau=2")["A"] == pytest.approx([second_order_tank(0.4, 1, 2)])


def test_sweeps_combine_and_one_of_a_species_varies_its_inlet():
    found = run("REACTION 2 A -> B : 0.4\nREACTOR CSTR tau\nSWEEP A 1 2 2\n" + SWEEP)
    inlets = np.repeat([1, 2], 8)
    assert list(found["table"]["A.inlet"]) == inlets.tolist()
    assert found["concentrations"]["A"] == pytest.approx(second_order_tank(0.4, inlets, np.tile(TAU, 2)))
    assert found.predict(A=[3], tau=[2])["A"] == pytest.approx([second_order_tank(0.4, 3, 2)])


def test_a_report_sizes_the_reactor_with_an_interval():
    table = rows(TAU, second_order_tank(0.4, 1, TAU) + RANDOM.normal(0, 0.002, 8))
    report = "REPORT size = reaches(conversion(A), 0.9)"
    found = run(f"REACTION 2 A -> B : k\nREACTOR CSTR tau\nINITIAL A=1\n{report}\nDATA tau A\n{table}")
    k, error = values(found)["k"], values(found, "stderr")["k"]
    assert values(found)["size"] == pytest.approx(45 / k, rel=1e-6)
    assert values(found, "stderr")["size"] == pytest.approx(45 / k**2 * error, rel=1e-4)


def test_a_fixed_species_is_the_same_all_along():
    found = simulated(f"REACTION A + O2 -> B : 2\nFIX O2=0.2\nREACTOR CSTR tau\nINITIAL A=1\n{SWEEP}")
    assert found["A"] == pytest.approx(1 / (1 + 0.4 * TAU))


def test_the_constant_of_a_bed_is_per_mass_of_catalyst():
    flow = np.array([20, 40, 80.0])
    cards = "REACTION A -> B : k\nREACTOR PLUG 2g/flow\nINITIAL A=1mM\n"
    found = run(f"{cards}DATA flow{{mL/min}} A{{uM}}\n{rows(flow, 1000 * np.exp(-30 / flow))}")
    assert (values(found)["k"], values(found, "unit")["k"]) == (pytest.approx(15), "mL/(g min)")


def test_the_published_method_gives_the_same_plug():
    cards = f"REACTION 2 A -> B : 0.4\nREACTOR PLUG tau\nINITIAL A=1\n{SWEEP}"
    assert run(cards, method="paper")["concentrations"]["A"] == pytest.approx(1 / (1 + 0.8 * TAU), rel=1e-6)


def test_a_rate_law_that_takes_more_than_there_is_earns_a_warning():
    found = run(f"REACTION A -> B : rate = 0.3\nREACTOR PLUG tau\nINITIAL A=1\n{SWEEP}")
    assert codes(found) == {"negative_amount"}
    assert "A is below zero at the outlet at tau = 4" in said(found)


def test_an_inhibited_tank_gives_the_state_that_its_inlet_leads_to_and_names_the_other():
    """(10 - S)(1 + S)^2 = 36 S has the roots 1, 2 and 5, of which 2 is unstable."""
    cards = "REACTION S -> P : rate = S/(1 + S)^2\nREACTOR CSTR {}\nINITIAL S=10"
    found = run(cards.format(36))
    assert found["concentrations"]["S"] == pytest.approx([5])
    assert codes(found) == {"several_steady_states"}
    assert "S = 1 in place of 5" in said(found)
    assert codes(run(cards.format(20))) == codes(run(cards.format(60))) == set()


def test_an_autocatalytic_tank_with_no_seed_washes_out_and_says_that_it_need_not():
    found = run("REACTION A + B -> 2 B : 1\nREACTOR CSTR 4\nINITIAL A=1")
    assert found["concentrations"]["B"] == [0]
    assert "B = 0.75 in place of 0" in said(found)


def test_workers_that_share_a_fit_can_be_sent_its_model():
    model = problem_of(deck(TANK + TABLE)).model
    at, only_run = np.array([[3e7, 5e4]]), np.zeros(1, int)
    own, sent = (each.predict(at, only_run, False)[0].offset for each in (model, pickle.loads(pickle.dumps(model))))
    assert np.isfinite(own).all() and np.array_equal(own, sent)


def test_the_command_checks_a_deck_and_writes_its_rows_as_csv():
    cards = deck(TANK + TABLE)
    assert kinetics("check", stdin=cards).returncode == 0
    assert len(kinetics("run", "--format", "points", stdin=cards).stdout.splitlines()) == 1 + 24
    swept = deck("REACTION A -> B : 1\nREACTOR CSTR tau\nINITIAL A=1\nSWEEP tau 1 3 2")
    table = list(csv.DictReader(kinetics("run", "--format", "wide", stdin=swept).stdout.splitlines()))
    assert [(float(row["tau"]), float(row["A"])) for row in table] == [
        (1, pytest.approx(0.5)),
        (3, pytest.approx(0.25)),
    ]
