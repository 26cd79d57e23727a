"""Reactor and event cards with units, against closed forms."""

import math

import pytest

from tests.reactors.helpers import run, simulated
from tests.support import said, values

INERT = "REACTION A -> B : 0 ; dH=0\n"
START = 293.15  # the 20 °C at which the vessels start


def last(cards, name):
    return simulated(cards)[name][-1]


def refusal(cards):
    found = run(cards)
    assert found["status"] == "invalid"
    return said(found)


@pytest.mark.parametrize(
    ("cards", "change"),
    [
        ("AT 1 ADD T=7°C", 7),
        ("AT 1 ADD T=-9°F", -5),
        ("AT 1 ADD T=7", 7),
        ("AT 0.5 EVERY 0.6 ADD T=2degC", 6),
        ("CONSTANT step_up=7°C\nAT 1 ADD T=step_up", 7),
        ("CONSTANT rise=7°C\nAT 1 ADD T=2*rise", 14),
        ("AT 1 ADD T=(50°C - T)", 30),
        ("AT 1 ADD T=(50°C - 45°C)", 5),
        ("AT 1 SET T=50°C", 30),
        ("AT 1 SET T=(T + 20°C)", 20),
        ("AT 1 SET T=(T - 20°C)", -20),
        ("AT 1 SET T=(300K + 9°F)", 305 - START),
        ("AT 1 SET T=(5K + 30°C)", 15),
        ("AT 1 SET T=(30°C + 5)", 15),
        ("AT 1 SET T=(T + 40°C)/2", 10),
        ("AT 1 SET T=(30°C + 104°F)/2", 15),
        ("CONSTANT f=0.25\nAT 1 SET T=(f*60°C + (1 - f)*T)", 10),
        ("AT 1 SET T=min(T + 8°C, 25°C)", 5),
        ("AT 1 SET T=max(T + 8°C, 25°C)", 8),
        ("AT 1 SET T=piecewise(30°C, t < 0.5, 40°C)", 20),
        ("AT 1 SET T=(30°C + piecewise(4°C, t > 0.5, 0))", 14),
        ("AT 1 SET T=(30°C + 4°C*step(t - 0.5))", 14),
        ("CONSTANT hot=50°C gap=4°C\nLET target = hot - gap\nAT 1 SET T=target", 26),
    ],
)
def test_an_event_tells_a_difference_from_a_temperature(cards, change):
    found = last(f"{INERT}HEAT 4\nINITIAL A=1 T=20°C\n{cards}\nSIMULATE 0 2 2", "T")
    assert found == pytest.approx(START + change, abs=1e-8)


@pytest.mark.parametrize(
    ("coolant", "change"),
    [
        ("(T - 6°C)", -12),
        ("(T + 9°F)", 10),
        ("(20°C + 3{K/min}*t)", 3 * (1 + math.exp(-2))),
        ("(20°C + 180°C*t/1h)", 3 * (1 + math.exp(-2))),
        ("(20°C + 180°C/1h*t)", 3 * (1 + math.exp(-2))),
        ("(20°C + 3*t)", 3 * (1 + math.exp(-2))),
        ("ramp\nLET rate = 180°C/1h\nLET ramp = 20°C + rate*t", 3 * (1 + math.exp(-2))),
        ("Tj\nODE Tj = 180°C/1h\nINITIAL Tj=20°C", 3 * (1 + math.exp(-2))),
    ],
)
def test_a_coolant_may_be_a_sum_of_a_temperature_and_differences(coolant, change):
    found = last(f"{INERT}HEAT 4 4 {coolant}\nINITIAL A=1 T=20°C\nSIMULATE 0 2min 2", "T")
    assert found == pytest.approx(START + change, abs=1e-5)


@pytest.mark.parametrize(
    "condition",
    [
        "Tj - T < 8°C",
        "T + 8°C > Tj",
        "T > Tj - 14.4°F",
        "abs(T - Tj) < 8°C",
        "Tj - T < 8",
        "T > 52°C",
        "T - 20°C > 32°C",
        "gap < 8°C",
        "T > limit - 8°C",
    ],
)
def test_a_comparison_counts_its_temperatures(condition):
    cards = f"{INERT}HEAT 1 1 Tj\nODE Tj=0\nODE when=0\nINITIAL A=1 T=20°C Tj=60°C\n"
    cards += "LET gap = Tj - T\nCONSTANT limit=60°C\n"
    found = last(f"{cards}WHEN {condition} SET when=t\nSIMULATE 0 3 2", "when")
    assert found == pytest.approx(math.log(40 / 8), rel=1e-6)


def test_a_column_in_celsius_that_meets_the_temperature_is_brought_to_kelvin():
    cards = f"{INERT}HEAT 1 1 60°C\nODE when=0\nINITIAL A=1 T=20°C\nINPUT limit\nWHEN T > limit SET when=t\n"
    found = last(f"{cards}DATA t limit{{°C}}\n0 52\n3 52\nSIMULATE 0 3 2", "when")
    assert found == pytest.approx(math.log(40 / 8), rel=1e-6)


def test_a_rise_is_reported_as_a_difference():
    found = run(f"{INERT}HEAT 4\nINITIAL A=1 T=20°C\nAT 1 ADD T=7°C\nREPORT rise = at(T, 2) - 20°C\nSIMULATE 0 2 2")
    assert values(found)["rise"] == pytest.approx(7)


@pytest.mark.parametrize(
    "cards",
    [
        "HEAT 4 1 35",
        "HEAT 4 1 180",
        "HEAT 4 1 (35 + 2*t)",
        "HEAT 4 1 Tc\nCONSTANT Tc=35",
        "HEAT 4 1 Tc\nPARAMETER Tc 35",
        "HEAT 4 1 Tj\nODE Tj=0\nINITIAL Tj=35",
        "HEAT 4\nVOLUME 1\nFEED 1 T=35",
        "HEAT 4\nAT 1 SET T=35",
        "HEAT (4 + 0.01*(T - 35))",
        "HEAT 4\nWHEN T - 35 > 2K SET A=0",
        "HEAT 4 1 Tj\nODE Tj = 2*(35 - Tj)\nINITIAL Tj=20°C",
        "HEAT 4\nWHEN T > 35 SET A=0",
        "HEAT 4\nWHEN T < 0 SET A=0",
        "HEAT 4\nREPORT x = reaches(T, 35)",
        "HEAT 4\nEXPERIMENT one\nFIX T=35",
        "HEAT 4 1 Tc\nINPUT Tc\nDATA t Tc\n0 35\n2 35",
    ],
)
def test_a_bare_temperature_beside_one_in_celsius_is_refused(cards):
    text = refusal(f"{INERT}INITIAL A=1 T=20°C\nSIMULATE 0 2 2\n{cards}")
    assert "no unit" in text and "°C" in text


def test_a_bare_start_beside_a_coolant_in_celsius_is_refused():
    assert "300°C or 300K" in refusal(f"{INERT}HEAT 4 1 20°C\nINITIAL A=1 T=300\nSIMULATE 0 2 2")


def test_bare_kelvin_serve_where_no_other_scale_is_in_use():
    found = last(f"{INERT}HEAT 1 1 310\nINITIAL A=1 T=300K\nSIMULATE 0 1 2", "T")
    assert found == pytest.approx(310 - 10 / math.e)


def test_one_constant_cannot_be_both_a_temperature_and_a_difference():
    cards = f"{INERT}HEAT 4\nCONSTANT x=20°C\nINITIAL A=1 T=x\nAT 1 ADD T=x\nSIMULATE 0 2 2"
    assert "a temperature or a difference" in refusal(cards)


FED = "REACTION A -> B : 0\nFEED q A=1M\nINPUT q\n"


@pytest.mark.parametrize(
    ("cards", "flow", "volume", "unit"),
    [
        ("VOLUME 2", "q{L/h}\n0 3\n40 3", 4, "L"),
        ("VOLUME 2000", "q{mL/s}\n0 1\n40 1", 4400, "mL"),
        ("VOLUME 2L\nAT 5 ADD volume=-0.25", "q{mL/h}\n0 3000\n40 3000", 3.75, "L"),
        ("VOLUME 2L\nAT 5 ADD volume=-0.25", "q{mL/min}\n0 50\n40 50", 3.75, "L"),
        ("VOLUME V\nCONSTANT V=2L\nWHEN volume > 3.5 ADD volume=-1", "q{cm3/h}\n0 3000\n40 3000", 3, "L"),
    ],
)
def test_the_volume_has_a_plain_unit_whatever_that_of_the_flow(cards, flow, volume, unit):
    found = run(f"{FED}{cards}\nDATA t{{min}} {flow}\nSIMULATE 0 40 2")
    assert found["concentrations"]["volume"][-1] == pytest.approx(volume, rel=1e-7)
    assert found["units"]["concentrations"]["volume"] == unit


@pytest.mark.parametrize(
    ("space_time", "table"),
    [
        ("V/q", "V{L} q{mL/min}\n2 500"),
        ("2L/q", "q{cm3/min}\n500"),
        ("V/q\nCONSTANT V=2{dm3}", "q{mL/min}\n500"),
    ],
)
def test_a_bare_rate_constant_is_per_unit_of_the_reduced_space_time(space_time, table):
    found = last(f"REACTION A -> B : 0.75\nINITIAL A=1\nREACTOR CSTR {space_time}\nDATA {table}", "A")
    assert found == pytest.approx(1 / (1 + 0.75 * 4))


def test_the_constants_of_a_tank_and_of_a_bed_have_reduced_units():
    tank = run("REACTION A -> B : k\nINITIAL A=1\nREACTOR CSTR V/q\nDATA V{L} q{mL/min} A\n2 500 0.25\n1 750 0.5")
    assert (values(tank)["k"], values(tank, "unit")["k"]) == (pytest.approx(0.75), "1/min")
    molar_flow = 1e5 * 20e-6 / (8.314 * 300)
    cards = "REACTION A -> B : rate = k*2bar*fraction(A)\nINITIAL A=1{1}\nREACTOR PLUG W/F GAS\n"
    cards += "PARAMETER k\nLET F = q*1bar/(8.314{J/(mol K)}*300K)\nDATA W{g} q{mL/min} A\n"
    bed = run(cards + "\n".join(f"{w} 20 {math.exp(-2 * 3e-4 * w / molar_flow)!r}" for w in (0.5, 1, 2)))
    assert (values(bed)["k"], values(bed, "unit")["k"]) == (pytest.approx(3e-4), "mol/(bar g min)")


@pytest.mark.parametrize(("enthalpy", "capacity"), [("-50kJ/mol", "4.2"), ("-50", "4.2{kJ/(L K)}")])
def test_a_bare_heat_is_taken_beside_mol_per_litre_and_refused_beside_other_amounts(enthalpy, capacity):
    cards = f"REACTION A -> B : 1 ; dH={enthalpy}\nHEAT {capacity}\nSIMULATE 0 40 2\nINITIAL T=20°C A="
    assert last(cards + "0.42M", "T") == pytest.approx(START + 5)
    assert "give it its unit" in refusal(cards + "420mM")


LAW = "REACTION A -> B : k\nARRHENIUS k\nCONSTANT k.A=1 k.E=1000\nINITIAL A=1\nSIMULATE 0 1 2\n"


@pytest.mark.parametrize(
    "cards", ["EXPERIMENT a T=180°C\nEXPERIMENT b T=210", "ODE T=0\nINITIAL T=20°C\nAT 0.5 SET T=210"]
)
def test_a_bare_temperature_of_a_law_is_refused_where_it_may_be_in_celsius(cards):
    assert "210°C or 210K" in refusal(LAW + cards)


PUMPED = "REACTION A -> B : 0\nINPUT q\nDATA t{min} q{mL/h}\n0 3000\n40 3000\nSIMULATE 0 40 2\n"


@pytest.mark.parametrize(
    "cards",
    [
        "VOLUME 2\nFEED 0.5*q",
        "VOLUME 2L\nFEED 0.5*q",
        "VOLUME 2L\nFEED half\nLET half = q/2",
        "VOLUME 2L\nFEED q\nOUTFLOW 0.01",
        "VOLUME 2L\nFEED q\nWHEN volume/q > 50 ADD B=1",
        "VOLUME 2L\nFEED q\nWHEN q*t/volume > 0.3 ADD B=1",
    ],
)
def test_a_bare_number_beside_a_flow_in_other_units_is_refused(cards):
    assert "give it its unit" in refusal(PUMPED + cards)


@pytest.mark.parametrize(
    ("cards", "volume"),
    [("VOLUME 2L\nFEED 0.5{1}*q", 3), ("VOLUME 2000\nFEED q/60", 4000), ("VOLUME 2L\nFEED q/60000", 4)],
)
def test_a_factor_that_is_plainly_pure_or_plainly_converts_is_taken(cards, volume):
    assert last(PUMPED + cards, "volume") == pytest.approx(volume)


def test_a_bare_volume_over_a_flow_per_hour_suits_a_constant_per_minute():
    cards = "REACTION A -> B : 0.1{1/min}\nREACTOR CSTR 2/q\nINITIAL A=1\nDATA q{mL/h}\n1"
    assert last(cards, "A") == pytest.approx(1 / (1 + 0.1 * 120))


def test_terms_in_minutes_and_in_hours_are_not_compared():
    assert "different units" in refusal(PUMPED + "VOLUME 2L\nFEED q\nWHEN t > volume/q ADD B=1")


def test_a_factor_of_an_enthalpy_in_celsius_is_refused_and_one_in_kelvin_is_taken():
    cards = "REACTION A -> B : 1 ; dH=-rise*cp/A0\nHEAT cp\nINITIAL A=A0 T=20°C\nSIMULATE 0 40 2\n"
    cards += "CONSTANT cp=4{kJ/(L K)} A0=2M rise="
    assert "a temperature or a difference" in refusal(cards + "15°C")
    assert last(cards + "15K", "T") == pytest.approx(START + 15)


def test_a_temperature_beside_a_fitted_term_must_show_whether_it_is_a_difference():
    cards = (
        f"{INERT}HEAT 1{{J/(L K)}} 1{{W/(L K)}} (dT + 25°C)\nPARAMETER dT\nINITIAL A=1M T=25°C\nDATA t{{s}} T{{°C}}\n"
    )
    cards += "".join(f"{t} {30 - 5 * math.exp(-t)}\n" for t in (1, 2, 3))
    assert "may be a temperature or a difference" in refusal(cards)
    assert values(run(cards.replace("dT + 25°C", "dT + 298.15K")))["dT"] == pytest.approx(5)
