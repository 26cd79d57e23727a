"""Units that cannot be reconciled are refused, and those that stay in doubt get a warning."""

import pytest

from tests.cards.decay_in_units import DECAY, FIRST, MILLIMOLAR, MINUTES, SECOND, levels, run
from tests.support import codes, rows, said, values

TWO = f"EXPERIMENT a\n{FIRST}EXPERIMENT b\n"


@pytest.mark.parametrize(
    ("cards", "fragments"),
    [
        (f"INITIAL A=10\n{TWO}DATA t{{s}} A{{mg/L}}\n1 2", [":12:", "mg/L on line 12", "mM on line 5", "A{mM}"]),
        (f"INITIAL A=10\n{TWO}DATA t{{cycles}} A\n1 2", ["cycles on line 12", "min on line 5"]),
        ("INITIAL A=10\nDATA t A{mM} B{g}\n1 2 3", ["'B' is in g", "'A' is in mM"]),
        (f"INITIAL A=10g\n{FIRST}", [":3:11:", "'10g'", "mM on line 4"]),
        (f"INITIAL A=10\nAT 2mM ADD A=1\n{FIRST}", [":4:4:", "min on line 5"]),
        ("INITIAL A=c\nDATA t A{mM} c{mg}\n1 2 3", [":3:", "'c' is in mg", "'A' is in mM"]),
        (f"PARAMETER k 1mM\nINITIAL A=10\n{FIRST}", [":3:", "1/min"]),
        ("PARAMETER k 1{1/s} 0 5mM", ["mM cannot be converted to 1/s"]),
        (f"INITIAL A=10\nRANGE t 30 120s\n{FIRST}", ["30 has no unit", "min on line 5"]),
        (f"INITIAL A=10\n{TWO}{SECOND}EXPERIMENT c\nDATA t A{{mM}}\n1 2", ["'t' has no unit", "in min", "in s"]),
        ("INITIAL A=10mM B=5uM\nDATA t A\n1 2", ["'A' has no unit", "in mM", "in µM"]),
        (f"INITIAL A=0.9*c\nCONSTANT c=1\n{TWO}CONSTANT c=1000\n{SECOND}", ["give 'c' its unit"]),
        (
            "ARRHENIUS k\nEXPERIMENT a T=25°C\nDATA t A\n1 2\nEXPERIMENT b T=35\nDATA t A\n1 2",
            [":7:", "line 4", "35°C"],
        ),
        ("ARRHENIUS k REFERENCE 25", ["25°C"]),
        ("ARRHENIUS k\nOBSERVE y = A*(T - 25)\nDATA t T{°C} y\n1 20 2", ["25°C or 25K"]),
        ("ARRHENIUS k\nDATA t T{mM} A\n1 300 2", ["no temperature", "line 3"]),
        ("EYRING k\nCONSTANT T=300\nDATA t{cycles} A\n1 2", ["EYRING needs a known unit of time", "line 5"]),
        ("OBSERVE y = A*(T + dT)\nCONSTANT dT=5°C\nDATA t T{K} y\n1 300 2", ["temperature or a difference"]),
        ("SIGMA y z = 1mV\nOBSERVE y = 7*A\nOBSERVE z = 7*B\nDATA t y{mV} z{V}\n1 2 3", ["columns of different units"]),
        ("PARAMETER K\nOBSERVE y = 2K*A\nDATA t y\n1 2", ["'K' is a name of this run, and a unit too"]),
        ("ARRHENIUS k\nREPORT x = 1/(T + 273.15)\nDATA t T{°C} A\n1 20 2", [":4:", "kelvin already", "line 3"]),
        ("CONSTANT T=25C", ["25°C"]),
        ("PARAMETER k 0.3/min", ["0.3{1/min}"]),
        ("UNITS s furlong", [":3:9:", "'furlong' is not a known unit"]),
        ("UNITS s MM", ["did you mean 'mM' or 'mm'?"]),
        ("UNITS s min", ["both in s and in min"]),
        ("INITIAL A=10 mM", ["no blank, as in 10mM"]),
        ("CONSTANT k=0.1s-1", ["braces, as in {s-1}"]),
        ("CONSTANT k=0.1{1/s", ["never closed"]),
        ("CONSTANT k=0.1{5 per 3}", ["not in the form of a unit"]),
        ("CONSTANT k=0.1/s\nDATA t A\n1 2", ["write 0.1{1/s}"]),
    ],
)
def test_what_cannot_be_reconciled_is_refused_with_its_places(cards, fragments):
    found = run(DECAY + cards)
    assert found.status == "invalid"
    assert [fragment for fragment in fragments if fragment not in said(found)] == [], said(found)


@pytest.mark.parametrize(
    ("cards", "code", "fragment"),
    [
        ("REACTION A -> B : 0.1d-1\nINITIAL A=1\nSIMULATE 0 1 2", "fortran_exponent", "0.1{1/d}"),
        (
            f"REACTION A -> B : k*c\nPARAMETER k\nCONSTANT c=1\n{TWO}CONSTANT c=1000\n{SECOND}",
            "units_differ",
            "but 'c' is not",
        ),
        ("MODEL y = k*(T + 25)\nARRHENIUS k\nCONSTANT k.A=1 k.E=1\nDATA T{°C} y\n20 3", "units_differ", "write 25°C"),
        ("MODEL y = x/K\nPARAMETER K\nREPORT p = -log10(K)\nDATA x{nM} y{1}\n1 2\n2 4", "standard_state", "1{M}"),
        ("MODEL y = 0.7*x*c\nCONSTANT c=2{1/M}\nDATA x{mM} y\n1 2\n2 4", "units_differ", "the factor 0.7 has no unit"),
        ("REACTION 2 A -> B : 1e4\nINITIAL A=1mM\nSIMULATE 0 1s 2", "units_differ", "taken to be in 1/(mM s)"),
        ("MODEL y = 320/V\nPARAMETER V 30L\nDATA y{ng/mL}\n1\n2", "units_differ", "320 has no unit"),
        ("MODEL y = 8000*c\nPARAMETER c 40uM\nDATA y\n1\n2", "units_differ", "must suit the µM"),
        ("MODEL y = x + z\nDATA x{mM} z{uM} y\n1 2 3", "units_differ", "'x' in mM and 'z' in µM"),
        ("MODEL y = step(x - z)\nDATA x{s} z{min} y\n1 2 3", "units_differ", "with no factor"),
        ("MODEL y = x*exp(-z)\nDATA x{mM} z y{uM}\n1 2 3", "units_differ", "with no factor"),
        ("MODEL y = exp(-100/T)\nDATA T{°C} y\n20 3", "units_differ", "seems to need kelvin"),
        (f"{DECAY}INITIAL A=0.9*c\nDATA t A{{mM}} c{{uM}}\n1 2 3\n2 1 3", "units_differ", "0.9{1}"),
        (f"{DECAY}INITIAL A=10 B=50\nDATA t A{{mM}} B{{uM}}\n1 2 3", "units_differ", "50 is taken to be in mM"),
        (
            f"MODEL A = 10*exp(-k*t)\nPARAMETER k\n{TWO}MODEL A = 10*exp(-k*t/60)\n{SECOND}",
            "units_differ",
            "60",
        ),
    ],
)
def test_what_stays_in_doubt_gets_a_warning(cards, code, fragment):
    found = run(cards)
    assert levels(found, code) == {"warning"}, said(found)
    assert fragment in said(found)


@pytest.mark.parametrize(
    "formula", ["x + z/1000", "x + f*z", "x/(1 + f*z)", "exp(-f/(T + 273.15))", "f*T", "1/(1 + exp((T - f)/3))"]
)
def test_a_formula_with_its_factor_gets_no_warning(formula):
    found = run(f"CONSTANT f=7\nMODEL y = {formula}\nDATA x{{mM}} z{{uM}} T{{°C}} y\n1 2 20 3")
    assert found.status == "ok"
    assert "units_differ" not in codes(found)


def test_a_column_with_no_unit_is_said_to_take_that_of_the_others():
    bare = f"DATA t A\n{rows(MINUTES, MILLIMOLAR)}"
    for cards in (f"INITIAL A=10mM\n{bare}", f"INITIAL A=10\n{TWO}{bare}"):
        found = run(DECAY + cards)
        assert values(found)["k"] == pytest.approx(0.3)
        assert levels(found, "unit_assumed") == {"note"}
