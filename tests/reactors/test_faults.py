"""What has no meaning is refused, and what goes wrong on the way fails, each with its card's line and its cause."""

import math

import pytest

from tests.reactors.helpers import run
from tests.support import codes, result, said

STEP = "REACTION A -> B : 1\n"  # on line 2
TIMES = "\nSIMULATE 0 10 3"

REFUSED = [
    ("VOLUME 1\nFEED -0.1 A=1" + TIMES, 4, "the flow of a feed is negative: it is -0.1"),
    ("VOLUME 1\nOUTFLOW q\nCONSTANT q=-2" + TIMES, 4, "the outflow is negative"),
    ("VOLUME 1\nFEED 1 A=-1" + TIMES, 4, "a concentration in a feed is negative"),
    ("VOLUME 0\nFEED 1 A=1" + TIMES, 3, "the volume is not positive"),
    ("VOLUME 1\nFEED 1 A=1 FROM 5 TO 2" + TIMES, 4, "ends before it begins"),
    ("VOLUME 1\nFEED 1 A=1 FROM A" + TIMES, 4, "the time of a feed cannot depend on the concentration 'A'"),
    ("VOLUME 1\nFEED A=1" + TIMES, 4, "gives its flow first"),
    ("VOLUME 1\nFEED 1 A=1 A=2" + TIMES, 4, "twice"),
    ("VOLUME 1\nFEED 1 A=1 T=300" + TIMES, 4, "unless HEAT"),
    ("VOLUME 1\nOUTFLOW 1 FROM 3" + TIMES, 4, "step(t - t0)"),
    ("FEED 1 A=1" + TIMES, 3, "needs a VOLUME card"),
    ("VOLUME 1\nVOLUME 2" + TIMES, 4, "line 3 is a VOLUME card already"),
    ("VOLUME 1\nCONSTANT volume=2" + TIMES, 4, "makes 'volume' that of the vessel"),
    ("VOLUME 1\nINITIAL volume=2" + TIMES, 4, "the VOLUME card gives the volume"),
    ("SIMULATE 0 1 2\nEXPERIMENT a\nVOLUME 1\nEXPERIMENT b", 6, "'b' has no VOLUME card"),
    ("VOLUME 1\nFEED 1 A=1\nODE T = 1" + TIMES, 5, "a FEED would dilute this 'T'"),
    ("VOLUME 1\nFEED 1 X=X\nFEED 1\nODE X = A*X" + TIMES, 6, "whether a feed dilutes 'X'"),
    ("VOLUME 1\nFEED 1 T=T\nHEAT 1 1 300 + P\nODE P = A\nINITIAL T=300" + TIMES, 6, "whether a feed dilutes 'P'"),
    ("REACTOR CSTR 1\nHEAT 1 1 300 + I\nODE I = A - 0.5\nINITIAL T=300 I=0", 5, "REACTION -> I"),
    ("REACTOR CSTR 1 RETAIN A", 3, "RETAIN is for the variable of an ODE"),
    ("CONSTANT q=1\nVOLUME 1\nFEED q A=1\nAT 5 SET q=0" + TIMES, 6, "ODE q = 0 instead, and give its first value"),
    ("PARAMETER q 1\nINITIAL A=q\nWHEN A < 0.5 ADD q=1" + TIMES, 5, "ODE q = 0"),
    ("VOLUME 1\nFEED 1 A=1 UNTIL 2" + TIMES, 4, "follows TO"),
    ("VOLUME 1\nFEED 1 FROM 1 UNTIL 2" + TIMES, 4, "follows TO"),
    ("HEAT 4\nINITIAL A=1" + TIMES, 3, "HEAT needs a starting temperature"),
    ("HEAT 4\nREACTOR PLUG 1\nINITIAL A=1", 3, "HEAT needs the inlet's temperature"),
    ("HEAT 4\nCONSTANT T=300" + TIMES, 4, "its starting value goes on INITIAL"),
    ("HEAT 0\nINITIAL T=300" + TIMES, 3, "the heat capacity is not positive"),
    ("HEAT 4 + step(T - 320)\nINITIAL T=300\nREACTOR CSTR 1", 3, "a step or a kink in T"),
    ("HEAT 4 1\nINITIAL T=300" + TIMES, 3, "the temperature of the coolant"),
    ("HEAT 4\nINITIAL T=300\nVOLUME 1\nFEED 1 A=1" + TIMES, 6, "a FEED needs its temperature"),
    ("HEAT 4\nINITIAL T=300\nREACTION B -> C : 1 ; dH = -5" + TIMES, 2, "this one has none"),
    ("REACTION B <=> C : K = 2 ; dH = -5" + TIMES, 3, "a rapid equilibrium takes no dH"),
    ("REACTION B -> C : 1 ; H = -5" + TIMES, 3, "'dH ='"),
    ("REACTOR TANK 1", 3, "CSTR or PLUG"),
    ("REACTOR PLUG GAS", 3, "the space time"),
    ("REACTOR CSTR 1\nREACTOR PLUG 1", 4, "line 3 is a REACTOR card already"),
    ("REACTOR CSTR 1/q\nINITIAL A=1\nDATA q\n1\n-2", 3, "the space time is negative: it is -0.5 at <text>:7"),
    ("REACTOR CSTR 1/q\nINITIAL A=1\nDATA q\n1\n0", 3, "the space time is not finite"),
    ("REACTOR CSTR A\nINITIAL A=1", 3, "the space time cannot depend on the concentration 'A'"),
    ("REACTOR CSTR 1\nINITIAL A=c\nDATA c\n-1", 4, "a concentration at the inlet is negative"),
    ("REACTOR CSTR 1\nAT 1 ADD A=1", 4, "AT is for a vessel that is followed in time"),
    ("REACTOR CSTR 1\nVOLUME 1", 4, "VOLUME is for a vessel that is followed in time"),
    ("REACTOR CSTR 1\nINPUT q\nDATA t q\n0 1", 4, "INPUT is for a vessel that is followed in time"),
    ("REACTOR PLUG 1 GAS\nFIX A=1", 4, "none can be fixed"),
    ("REACTOR PLUG 1 GAS\nODE P = -1", 4, "no stoichiometry"),
    ("REACTOR PLUG 1 GAS\nHEAT 1\nINITIAL A=1 T=-5", 5, "the absolute temperature of the gas is not positive"),
    ("REACTOR PLUG 1 GAS\nHEAT 1\nINITIAL A=1 T=300\nSWEEP x 0 1 2", 6, "'x' is no species and is in no formula"),
    ("REACTOR PLUG 5\nINITIAL A=1" + TIMES, 5, "let t be its space time"),
    ("REACTOR PLUG tau\nINITIAL A=A\nDATA tau A\n1 0.5", 5, "fitted as the outlet"),
    ("INITIAL A=1\nEXPERIMENT a\nREACTOR PLUG 1\nEXPERIMENT b", 6, "'b' has no REACTOR card"),
    ("REACTOR PLUG tau\nINITIAL A=1\nOBSERVE X = conversion(A)\nDATA tau X{%}\n1 60", 5, "write 100*conversion(A)"),
    ("INITIAL A=1\nSWEEP A 0 1 2", 4, "SWEEP varies the conditions of a REACTOR"),
    ("INITIAL A=1\nREPORT X = conversion(B)" + TIMES, 4, "no 'B' is put in"),
    ("FIX A=1\nREPORT X = conversion(A)" + TIMES, 4, "FIX holds 'A'"),
    ("INITIAL A=1\nREPORT X = conversion(Q)" + TIMES, 4, "'Q' is not a species"),
    ("VOLUME 1\nREPORT X = fraction(volume)" + TIMES, 4, "is no amount"),
    ("ODE T = 1\nREPORT y = fraction(A)" + TIMES, 4, "write the sum out"),
]


@pytest.mark.parametrize(("cards", "line", "cause"), REFUSED)
def test_cards_with_no_meaning_are_refused(cards, line, cause):
    found = run(STEP + cards)
    assert found["status"] == "invalid"
    assert f"<text>:{line}:" in said(found) and cause in said(found), said(found)


FAILURES = [
    ("VOLUME 1\nINITIAL A=1\nOUTFLOW 0.25" + TIMES, 5, ["runs dry", "t = 4"]),
    ("VOLUME 1\nFEED 0.25 A=1\nOUTFLOW 0.5" + TIMES, 5, ["runs dry", "t = 4"]),
    ("VOLUME 1\nAT 2 ADD volume=-3" + TIMES, 4, ["runs dry", "t = 2"]),
    (
        "VOLUME 1\nSIMULATE 0 10 3\nEXPERIMENT a\nOUTFLOW 0.01\nEXPERIMENT b\nOUTFLOW 0.5",
        8,
        ["runs dry", "experiment b"],
    ),
    ("VOLUME 1\nFEED 0.3 - 0.1*t A=1" + TIMES, 4, ["the flow of a feed is negative", "t = 3"]),
    ("VOLUME 1\nFEED q A=1\nINPUT q\nSIMULATE 0 10 3\nDATA t q\n0 1\n10 -1", 4, ["is negative", "t = 5"]),
    ("REACTION B -> 2 B : 2\nREACTOR CSTR tau\nINITIAL A=1\nSWEEP tau 0.25 1 2", 4, ["no steady state", "tau = 1"]),
    ("REACTION 2 B -> 3 B : 9\nREACTOR PLUG 5\nINITIAL A=1", 4, ["cannot be followed to its outlet"]),
    ("PARAMETER v 1\nREACTOR PLUG v - 2\nINITIAL A=1", 4, ["the space time is negative"]),
]


@pytest.mark.parametrize(("cards", "line", "phrases"), FAILURES)
def test_a_run_that_cannot_go_on_names_its_card(cards, line, phrases):
    found = run(STEP + cards)
    assert found["status"] == "failed"
    for phrase in [f"line {line}", *phrases]:
        assert phrase in said(found)


def test_a_tank_that_oscillates_has_no_steady_state():
    """The Brusselator, whose one steady state is an unstable focus within a limit cycle."""
    steps = "REACTION -> X : 1\nREACTION X -> Y : 3\nREACTION 2 X + Y -> 3 X : 1\nREACTION X -> : 1\n"
    found = run(f"{steps}REACTOR CSTR 1000")
    assert found["status"] == "failed"
    assert "line 6: the tank reaches no steady state" in said(found)


def test_a_feed_may_be_negative_outside_its_times():
    assert run(STEP + "VOLUME 1\nFEED 0.3 - 0.1*t A=1 TO 2" + TIMES)["status"] == "ok"


def test_a_mistyped_species_in_a_feed_is_questioned():
    found = run(STEP + "VOLUME 1\nFEED 1 a=1" + TIMES)
    assert codes(found) == {"spectator"}
    assert found["messages"][0]["level"] == "warning" and "did you mean 'A'" in said(found)


@pytest.mark.parametrize(
    "title", ["HEAT TREATMENT", "HEAT INACTIVATION OF UREASE", "VOLUME 2", "FEED STOCK", "REACTOR PLUG FLOW"]
)
def test_a_title_in_capitals_that_opens_with_a_reactors_keyword_is_still_a_title(title):
    assert result(f"NONLINEST 1\n{title}\n{STEP}INITIAL A=1{TIMES}\nEND")["status"] == "ok"


@pytest.mark.parametrize("card", ["OUTFLOW q", "FEED 0.1", "FEED q A=1"])
def test_a_stream_that_is_counted_as_a_title_is_refused(card):
    found = result(f"NONLINEST 1\n{card}\n{STEP}VOLUME 1\nCONSTANT q=0.01\nINITIAL A=1{TIMES}\nEND")
    assert "counted as a title" in said(found)


COOLING = "HEAT 1\nREACTION A -> B : k ; dH = 500\n"  # the HEAT card is on line 2
KELVIN = ["CONSTANT k=1\nINITIAL A=1 T=300K", "ARRHENIUS k\nCONSTANT k.A=1 k.E=0\nINITIAL A=1 T=300"]


@pytest.mark.parametrize("cards", KELVIN)
@pytest.mark.parametrize(
    ("reactor", "where"),
    [
        (TIMES, f"at t = {math.log(2.5):.5g}"),
        ("\nREACTOR PLUG tau\nSWEEP tau 0.9 1 2", "at tau = 1"),
        ("\nREACTOR CSTR tau\nSWEEP tau 1.4 1.6 2", "at tau = 1.6"),
    ],
)
def test_a_temperature_in_kelvin_cannot_fall_to_zero(cards, reactor, where):
    found = run(COOLING + cards + reactor)
    assert found["status"] == "failed"
    assert f"line 2: the temperature is at or below absolute zero {where}" in said(found)


@pytest.mark.parametrize(
    "cards",
    [
        "HEAT 1 1 300\nREACTION A -> B : 50 ; dH = 900\nREACTOR PLUG 20",  # it is warm again at the outlet
        "HEAT 1\nREACTION A -> B : rate = fraction(A) ; dH = 500\nREACTOR PLUG 20 GAS",
        "HEAT 1\nREACTION A -> B : rate = fraction(A) ; dH = 500\nREACTOR CSTR 20 GAS",
        "HEAT 1\nREACTION A -> B : 1 ; dH = 900\nREACTION 2 B <=> C : K = 2\nREACTOR CSTR 20",
    ],
)
def test_no_flow_reactor_passes_through_absolute_zero(cards):
    found = run(f"{cards}\nINITIAL A=1 T=300")
    assert found["status"] == "failed"
    assert "line 2: the temperature is at or below absolute zero" in said(found)


@pytest.mark.parametrize(("first", "status"), [(230, "ok"), (220, "failed")])
def test_a_temperature_with_no_unit_may_be_in_celsius(first, status):
    assert run(f"{COOLING}CONSTANT k=1\nINITIAL A=1 T={first}{TIMES}")["status"] == status


def test_a_sterile_chemostat_is_said_to_be_washed_out_and_a_trace_mends_it():
    cards = "REACTION S -> X : rate = 2*X*S/(3 + S)\nREACTOR CSTR 1\nINITIAL S=10"
    assert "the tank is washed out" in said(run(cards)) and "INITIAL X=1e-9" in said(run(cards))
    seeded = run(f"{cards} X=1e-9")
    assert not codes(seeded)
    assert seeded["concentrations"]["X"] == pytest.approx([7])
