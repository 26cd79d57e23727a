"""Conditions and formulas in pieces, against Python's own comparisons."""

import itertools
import operator

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kinetics_cli.cards.scanner import Scanner
from kinetics_cli.core.errors import InputError, Place
from kinetics_cli.formulas.printing import as_text, condition_as_text
from kinetics_cli.formulas.program import evaluate
from kinetics_cli.formulas.symbols import name_symbol
from tests.support import result, rows, values

pytestmark = pytest.mark.usefixtures("quiet")

A, B = np.array(list(itertools.product([-1.0, 0.0, 1.0, 2.0], repeat=2))).T
SIGNS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "==": operator.eq, "!=": operator.ne}
SIDES = {"a": A, "b": B, "0": 0 * A, "1": 0 * A + 1, "-a": -A, "(a - b)": A - B, "(a + 1)*b": (A + 1) * B}


def scanner(text):
    return Scanner(Place("test", 1, card=text))


def evaluated(node):
    return evaluate(node, {name_symbol("a"): A, name_symbol("b"): B}) + 0 * A


def compared(left, sign, right):
    return f"{left} {sign} {right}", SIGNS[sign](SIDES[left], SIDES[right])


def joined(conditions):
    return st.one_of(
        st.builds(lambda one, other: (f"({one[0]}) and ({other[0]})", one[1] & other[1]), conditions, conditions),
        st.builds(lambda one, other: (f"({one[0]}) OR {other[0]}", one[1] | other[1]), conditions, conditions),
        st.builds(lambda one: (f"not ({one[0]})", ~one[1]), conditions),
    )


SIDE = st.sampled_from(list(SIDES))
CONDITIONS = st.recursive(st.builds(compared, SIDE, st.sampled_from(list(SIGNS)), SIDE), joined, max_leaves=8)


@settings(derandomize=True, max_examples=300, deadline=None)
@given(CONDITIONS, CONDITIONS)
def test_a_condition_has_its_truth_as_it_is_written_and_as_it_is_printed(first, second):
    node = scanner(first[0]).condition().node
    for each in (node, scanner(condition_as_text(node)).condition().node):
        assert evaluated(each).tolist() == first[1].tolist()
    node = scanner(f"1 - 2*piecewise(a, {first[0]}, 1, {second[0]}, -b)").last_formula().node
    for each in (node, scanner(as_text(node)).last_formula().node):
        assert evaluated(each).tolist() == (1 - 2 * np.select([first[1], second[1]], [A, 1], -B)).tolist()


def test_and_binds_more_tightly_than_or_and_comparisons_may_be_chained():
    node = scanner("a > 1 or -1 < b <= 1 and not a == 0").condition().node
    assert evaluated(node).tolist() == ((A > 1) | ((B > -1) & (B <= 1) & (A != 0))).tolist()


def test_a_condition_with_no_value_gives_none_unless_it_is_not_needed():
    assert np.isnan(evaluated(scanner("piecewise(1, sqrt(a) > 1, 2)").last_formula().node)[A < 0]).all()
    guarded = scanner("piecewise(1, a > 0 and sqrt(a) > 1, 2)").last_formula().node
    assert evaluated(guarded).tolist() == np.where(A > 1, 1, 2).tolist()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("piecewise(a > 1, 2, 3)", "each value comes before its condition"),
        ("piecewise(1, a > 1)", "the last value holds where no condition does"),
        ("piecewise(1, a, 2)", "a condition needs one of"),
        ("piecewise(1, (a > 1, 2)", "cannot stand here"),
        ("2*(a > 1)", "a condition goes in piecewise"),
        ("piecewise(1, " + "(" * 200 + "a > 1" + ")" * 200 + ", 2)", "limit of brackets"),
    ],
)
def test_a_misplaced_condition_is_explained(text, cause):
    with pytest.raises(InputError, match=cause):
        scanner(text).last_formula()


def test_the_names_of_the_new_functions_are_still_free():
    x = np.arange(6.0)
    cards = "MODEL y = floor + ceil*x + piecewise*x^2\nPARAMETER floor\nPARAMETER ceil\nPARAMETER piecewise"
    found = result(f"NONLINEST\n{cards}\nDATA x y\n{rows(x, 1 + 2 * x + 3 * x**2)}END\n")
    assert values(found) == pytest.approx({"floor": 1, "ceil": 2, "piecewise": 3})


def test_the_area_under_a_staircase_is_the_sum_of_its_steps():
    found = result("NONLINEST\nMODEL y = floor(t/0.7)\nREPORT whole = area(y, 0, 7.1)\nSIMULATE 0 8 3\nEND\n")
    assert found["derived"]["whole"]["value"] == pytest.approx(0.7 * 45 + 0.1 * 10)
