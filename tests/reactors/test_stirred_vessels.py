"""VOLUME, FEED and OUTFLOW, against closed forms and SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from tests.reactors.helpers import assert_follows, deck, run, simulated
from tests.support import codes, listing_of, rows, values

T = np.linspace(0, 10, 11)


def fed_moles(k, q, c, start, end, t=T):
    """Of a first-order reactant that is fed for a while."""
    fed_until = np.where(t < np.real(end), t, end)
    has_begun = t > np.real(start)
    return has_begun * q * c / k * (1 - np.exp(-k * (fed_until - start))) * np.exp(-k * (t - fed_until))


def fed_volume(v, q, start, end, t=T):
    return v + (t > np.real(start)) * q * (np.where(t < np.real(end), t, end) - start)


def test_a_fed_batch_and_its_jacobian_follow_the_closed_form():
    def concentration(k, q, c, v, a, start, end):
        return (a * v * np.exp(-k * T) + fed_moles(k, q, c, start, end)) / fed_volume(v, q, start, end)

    cards = "REACTION A -> B : k\nVOLUME v\nFEED q A=c FROM t0 TO t1\nINITIAL A=a\nSIMULATE 0 10 11"
    parameters = {"k": 0.4, "q": 0.3, "c": 2.0, "v": 1.5, "a": 0.5, "t0": 1.5, "t1": 6.5}
    assert_follows(cards, parameters, "A", concentration)


def test_a_chemostat_and_its_jacobian_follow_the_closed_form():
    def concentration(k, q, v):
        return 2 * q / (q + k * v) * (1 - np.exp(-(k + q / v) * T))

    cards = "REACTION A -> B : k\nVOLUME v\nFEED q A=2\nOUTFLOW q\nSIMULATE 0 10 11"
    assert_follows(cards, {"k": 0.4, "q": 0.3, "v": 1.5}, "A", concentration)


def test_a_tracer_needs_no_reaction_and_a_draining_vessel_washes_it_out_faster():
    found = simulated("VOLUME 2\nINITIAL dye=1\nFEED 0.1\nOUTFLOW 0.25\nSIMULATE 0 10 11")
    assert found["volume"] == pytest.approx(2 - 0.15 * T)
    assert found["dye"] == pytest.approx((found["volume"] / 2) ** (0.1 / 0.15))


def test_a_fed_amount_far_below_the_volume_keeps_its_digits():
    found = simulated("REACTION A -> B : 3\nVOLUME 1000\nFEED 100 A=1e-12\nSIMULATE 0 10 11")
    assert 1e12 * found["A"] == pytest.approx(fed_moles(3, 100, 1, 0, 99) / (1000 + 100 * T), rel=1e-7)


def test_the_conversion_of_a_fed_batch_counts_what_has_been_fed():
    found = simulated(
        "REACTION A -> B : 0.4\nVOLUME 1\nFEED 0.3 A=2 FROM 1 TO 6\nREPORT X = conversion(A)\nSIMULATE 0 10 11"
    )
    supplied = 2 * (fed_volume(1, 0.3, 1, 6) - 1)
    assert found["X"][:2].tolist() == [0, 0]
    assert found["X"][2:] == pytest.approx(1 - fed_moles(0.4, 0.3, 2, 1, 6)[2:] / supplied[2:])
    assert set(found) == {"A", "B", "volume", "X"}


@pytest.mark.parametrize("cards", ["", "AT 3 DILUTE 2", "VOLUME 1\nFEED 0.2\nOUTFLOW 0.25\nAT 3 DILUTE 2"])
def test_dilution_and_outflow_are_no_conversion(cards):
    found = simulated(f"REACTION A -> B : 0.4\nINITIAL A=3\n{cards}\nREPORT X = conversion(A)\nSIMULATE 0 10 11")
    assert found["X"] == pytest.approx(1 - np.exp(-0.4 * T))


def test_a_dose_counts_as_put_in():
    found = simulated("REACTION A -> B : 0.4\nINITIAL A=3\nAT 2.5 ADD A=1\nREPORT X = conversion(A)\nSIMULATE 0 10 11")
    assert found["X"] == pytest.approx(found["B"] / np.where(T > 2.5, 4, 3))


def test_a_mole_fraction_counts_an_inert_species():
    found = simulated("REACTION A -> 2 B : 0.4\nINITIAL A=1 Ar=3\nREPORT y = fraction(B)\nSIMULATE 0 10 11")
    reacted = 1 - np.exp(-0.4 * T)
    assert found["y"] == pytest.approx(2 * reacted / (4 + reacted))


def test_a_dilution_adds_to_the_volume_and_a_sample_takes_from_it():
    found = simulated(
        "REACTION A -> B : 0\nVOLUME 2\nINITIAL A=1\nAT 1.5 DILUTE 3\nAT 2.5 ADD volume=-1\nSIMULATE 1 3 3"
    )
    assert found["volume"] == pytest.approx([2, 6, 5])
    assert found["A"] == pytest.approx([1, 1 / 3, 1 / 3])


def test_a_fixed_species_is_not_diluted():
    found = simulated("REACTION A + O2 -> B : 2\nVOLUME 1\nFIX O2=0.2\nFEED 0.3 A=2\nSIMULATE 0 10 11")
    assert found["A"] == pytest.approx(fed_moles(0.4, 0.3, 2, 0, 99) / (1 + 0.3 * T))


def test_equilibrate_brings_a_chemostat_to_rest_with_the_feeds_that_have_no_start():
    cards = (
        "REACTION A -> B : 0.4\nVOLUME 1\nFEED 0.1 A=2\nFEED 0.1 A=6 FROM 0\nOUTFLOW 0.1\nEQUILIBRATE\nSIMULATE 0 1 2"
    )
    found = simulated(cards)
    assert found["A"][0] == pytest.approx(0.4)
    assert found["volume"] == pytest.approx([1, 1.1])


def test_rapid_equilibria_shift_as_the_feed_dilutes_them():
    found = simulated("REACTION M + L <=> ML : K = 5\nVOLUME 1\nINITIAL M=1\nFEED 0.2 L=1.5\nSIMULATE 0 10 11")
    metal, ligand = 1 / (1 + 0.2 * T), 0.3 * T / (1 + 0.2 * T)
    half = (metal + ligand + 1 / 5) / 2
    assert found["ML"] == pytest.approx(half - np.sqrt(half**2 - metal * ligand), abs=1e-9)


def test_a_measured_flow_drives_the_feed():
    flow = 0.1 + 0.05 * np.sin(T)

    def balances(t, state):
        q, (a, volume) = np.interp(t, T, flow), state
        return [q * (2 - a) / volume - 2 * 0.7 * a * a, q]

    a = solve_ivp(balances, (0, 10), [0, 1], t_eval=T, rtol=1e-11, atol=1e-13, max_step=0.05).y[0]
    found = run(f"REACTION 2 A -> B : k\nVOLUME 1\nFEED q A=2\nINPUT q\nDATA t q A\n{rows(T, flow, a)}")
    assert values(found)["k"] == pytest.approx(0.7, rel=1e-6)


def test_the_search_finds_a_flow_and_its_times_with_no_starts():
    t = np.linspace(0, 10, 41)
    a = fed_moles(0.4, 0.3, 2, 2.1, 6.4, t) / fed_volume(1, 0.3, 2.1, 6.4, t)
    cards = "REACTION A -> B : k\nPARAMETER q\nPARAMETER t0\nPARAMETER t1\nVOLUME 1\nFEED q A=2 FROM t0 TO t1\n"
    found = run(f"{cards}DATA t A\n{rows(t, a)}")
    assert values(found) == pytest.approx({"q": 0.3, "t0": 2.1, "t1": 6.4, "k": 0.4}, rel=1e-5)


def test_each_group_of_a_table_has_its_own_flow():
    flows = np.repeat([0.1, 0.3], len(T))
    t = np.tile(T, 2)
    a = fed_moles(0.4, flows, 2, 0, 99, t) / (1 + flows * t)
    found = run(f"REACTION A -> B : k\nVOLUME 1\nFEED q A=2\nDATA q t A BY q\n{rows(flows, t, a)}")
    assert values(found)["k"] == pytest.approx(0.4, rel=1e-7)
    assert found.predict(t=[2.5], q=[0.2], experiment="0.1")["A"] == pytest.approx(
        fed_moles(0.4, 0.2, 2, 0, 99, np.array([2.5])) / 1.5
    )


def test_an_experiments_own_feeds_replace_the_common_ones():
    cards = "REACTION A -> B : 0\nVOLUME 1\nFEED 1 A=2\nSIMULATE 1 1 1\nEXPERIMENT a\nEXPERIMENT b\nFEED 1 B=4\nFEED 2"
    found = simulated(cards)
    assert (found["A"], found["B"], found["volume"]) == (
        pytest.approx([1, 0]),
        pytest.approx([0, 1]),
        pytest.approx([2, 4]),
    )
    assert " feed1.A = 2    (experiment a)\n" in listing_of(deck(cards))


def test_the_flow_carries_the_variable_of_an_ode_and_a_note_says_so():
    cards = "ODE X = 0.3*X\nINITIAL X=1\nVOLUME 1\nFEED 0.2 X=0\nSIMULATE 0 10 11"
    assert simulated(cards)["X"] == pytest.approx(np.exp(0.3 * T) / (1 + 0.2 * T))
    assert codes(run(cards)) == {"ode_in_a_flow"}


def test_a_pump_that_an_event_stops_is_not_diluted():
    cards = "ODE pump = 0\nINITIAL pump=0.3\nVOLUME 1\nFEED pump A=2\nWHEN volume > 2.95 SET pump=0\n"
    found = simulated(f"{cards}REACTION A -> B : 0.4\nSIMULATE 0 10 11")
    assert found["A"] == pytest.approx(fed_moles(0.4, 0.3, 2, 0, 6.5) / fed_volume(1, 0.3, 0, 6.5))


def test_a_feed_that_has_a_variables_own_value_leaves_it_alone():
    found = simulated("ODE T = 2\nINITIAL T=300\nVOLUME 1\nFEED 0.2 T=T\nSIMULATE 0 10 11")
    assert found["T"] == pytest.approx(300 + 2 * T)


def test_values_with_units_are_converted():
    cards = "REACTION A -> B : 24{1/h}\nVOLUME 1L\nFEED 5{mL/s} A=2M FROM 60s TO 0.1h\n"
    cards += "REPORT n = A*volume\nSIMULATE 0 10min 11"
    assert simulated(cards)["n"] == pytest.approx(fed_moles(0.4, 0.3, 2, 1, 6))


def test_a_deck_with_no_reactor_keeps_the_names_for_itself():
    cards = "CONSTANT volume=2 T=3 conversion=4\nPARAMETER fraction\nREACTION A -> B : volume*T*conversion*fraction"
    found = run(f"{cards}\nINITIAL A=1\nDATA t A\n{rows(T, np.exp(-0.24 * T))}")
    assert values(found)["fraction"] == pytest.approx(0.01)


@pytest.mark.parametrize(("withdrawal", "net_supply"), [("A=-0.3", 0.7), ("volume=-0.3", 1.0)])
def test_a_conversion_is_what_has_reacted_over_the_net_supply(withdrawal, net_supply):
    cards = f"REACTION A -> B : 0.1\nVOLUME 1\nINITIAL A=1\nAT 5 ADD {withdrawal}\nREPORT X = conversion(A)\n"
    left = (net_supply - 1 + np.exp(-0.5)) * np.exp(-0.1)
    assert simulated(f"{cards}SIMULATE 6 6 1")["X"] == pytest.approx([1 - left / net_supply])
