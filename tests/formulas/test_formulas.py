"""Parsing, evaluation, differentiation and printing, against mpmath and closed forms."""

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kinetics_cli.cards.scanner import Scanner
from kinetics_cli.core.errors import InputError, Place
from kinetics_cli.formulas.calculus import derivatives, linear_symbols
from kinetics_cli.formulas.printing import as_text
from kinetics_cli.formulas.program import evaluate
from kinetics_cli.formulas.symbols import name_symbol

pytestmark = pytest.mark.usefixtures("quiet")


def tree(text):
    return Scanner(Place("test", 1, card=text)).last_formula().node


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("8/4/2", 1),
        ("1-2-3", -4),
        ("1.5D1+.5", 15.5),
        ("min(3,1,2)", 1),
        ("ln(exp(2))", 2),
        ("2\u00d7\u22123", -6),
    ],
)
def test_precedence_and_spellings(text, value):
    assert tree(text).value == pytest.approx(value)


def in_three_pieces(x):
    if x < 0.5:
        return mpmath.sqrt(0.5 - x)
    return x * x if x < 1 else mpmath.log(x - 1)


FUNCTIONS = ["exp", "log", "log10", "sqrt", "sin", "cos", "tan", "atan", "sinh", "cosh", "tanh", "erf"]
FUNCTIONS += ["asin", "acos", "asinh", "atanh"]
CASES = [(f"{name}(x*x/3)", lambda x, name=name: getattr(mpmath, name)(x * x / 3)) for name in FUNCTIONS] + [
    ("abs(1 - x^3)/x^-2", lambda x: abs(1 - x**3) * x * x),
    ("acosh(1 + x)", lambda x: mpmath.acosh(1 + x)),
    ("x*floor(2*x) - ceil(x)*factorial(4*x)", lambda x: x * int(2 * x) - int(x + 1) * mpmath.factorial(int(4 * x))),
    ("2*piecewise(sqrt(0.5 - x), x < 0.5, x^2, x < 1, log(x - 1))^2", lambda x: 2 * in_three_pieces(x) ** 2),
    ("x^x - 2^(1/x)", lambda x: x**x - 2 ** (1 / x)),
    ("max(x, 1/x) * min(2*x, 1, x^2)", lambda x: max(x, 1 / x) * min(2 * x, 1, x * x)),
    ("-(x - (1 - x))/(x/(1 + x))", lambda x: -(2 * x - 1) * (1 + x) / x),
]


@pytest.mark.parametrize(("text", "oracle"), CASES, ids=[text for text, _ in CASES])
def test_values_derivatives_and_printing_agree_with_mpmath(text, oracle):
    points = np.array([0.3, 0.9, 1.7])
    for node in (tree(text), tree(as_text(tree(text)))):
        assert evaluate(node, {name_symbol("x"): points}) == pytest.approx(
            [float(oracle(x)) for x in points], rel=1e-12
        )
        (derivative,) = derivatives([node], name_symbol("x"))
        values = evaluate(derivative, {name_symbol("x"): points})
        assert values == pytest.approx([float(mpmath.diff(oracle, x)) for x in points], rel=1e-11)


@pytest.mark.parametrize("name", ["n", "K"])
def test_a_power_has_a_derivative_where_its_base_is_zero(name):
    (derivative,) = derivatives([tree("(x/K)^n")], name_symbol(name))
    assert evaluate(derivative, {name_symbol("x"): np.zeros(1), name_symbol("K"): 2.0, name_symbol("n"): 0.5}) == 0


def test_linear_parameters_are_found_together():
    candidates = list(map(name_symbol, "abcdke"))
    linear = linear_symbols([tree("a*(b + c*x + d*x^2)*exp(-k*x) + e")], candidates)
    assert linear == list(map(name_symbol, "bcde"))


def test_a_very_long_sum_needs_no_deep_recursion():
    long_sum = tree("+".join(["x*x"] * 20_000))
    (derivative,) = derivatives([long_sum], name_symbol("x"))
    assert evaluate(derivative, {name_symbol("x"): 1.0}) == 40_000


PIECES = [*"+-*/^()[],.\"'#@_ 1x", "**", "exp", "min", "total", "1e999", "1e", "__import__", "\u00b2", "\0"]


@settings(max_examples=3000)
@given(st.lists(st.sampled_from(PIECES), max_size=10).map("".join) | st.text(max_size=10))
def test_any_text_parses_or_is_refused_at_a_column(text):
    try:
        assert tree(text).kind
    except InputError as error:
        assert 1 <= error.place.column <= len(text) + 1
