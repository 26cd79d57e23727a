"""SBML models of our own without events, against closed forms."""

import math

import numpy as np
import pytest

from tests.cases import sbml_models as sbml
from tests.cases.sbml_models import compartment, model, parameters, rate_rule, reaction, rule, species
from tests.cases.sbml_runs import converted, course
from tests.support import codes, result

T = np.linspace(0, 10, 21)


def close(expected):
    return pytest.approx(expected + 0 * T, rel=1e-7, abs=1e-10)


def in_level_2(text):
    for attribute in ('constant="true"', 'reversible="false"'):
        text = text.replace(attribute, "")
    return text.replace("level3/version2/core", "level2/version4").replace('"3" version="2"', '"2" version="4"')


def refusal(text):
    with pytest.raises(ValueError) as raised:
        result(text)
    return str(raised.value)


@pytest.mark.parametrize(("written", "value"), [('<cn type="rational">2<sep/>3</cn>', 2 / 3), ("<cn>1e-5</cn>", 1e-5)])
def test_a_coefficient_keeps_its_denominator_and_its_exponent(written, value):
    text = in_level_2(model(species("A", 1), species("B", 0), reaction("r", "A -> 7 B", "0.3*A")))
    formula = sbml.math(1).replace('<cn type="integer"> 1 </cn>', written)
    text = text.replace('stoichiometry="7" >', f"><stoichiometryMath>{formula}</stoichiometryMath>")
    assert course(text, T)["B"] == close(value * (1 - np.exp(-0.3 * T)))


def test_level_1_has_its_denominators_and_its_default_volume():
    text = """<?xml version="1.0" encoding="UTF-8"?>
    <sbml xmlns="http://www.sbml.org/sbml/level1" level="1" version="2"><model name="m">
    <listOfCompartments><compartment name="c"/></listOfCompartments><listOfSpecies>
    <species name="A" compartment="c" initialAmount="2"/><species name="B" compartment="c" initialAmount="0"/>
    </listOfSpecies><listOfReactions><reaction name="r">
    <listOfReactants><speciesReference species="A"/></listOfReactants>
    <listOfProducts><speciesReference species="B" stoichiometry="3" denominator="4"/></listOfProducts>
    <kineticLaw formula="0.3*A"/></reaction></listOfReactions></model></sbml>"""
    assert course(text, T)["B"] == close(1.5 * (1 - np.exp(-0.3 * T)))


def test_ids_that_a_deck_reserves_stay_apart():
    text = model(species("t", 1), species("t_", 2), parameters(t__=0.2), reaction("r", "t -> t_", "t__*t*time"))
    found = course(text, T)
    assert found["t___"] == close(np.exp(-0.1 * T**2))
    assert found["t_"] == close(3 - np.exp(-0.1 * T**2))


@pytest.mark.parametrize(
    "name", ["y", "T", "e", "volume", "exp", "floor", "piecewise", "rate", "SET", "DELAY", "SNAPSHOT", "END", "K", "_1"]
)
def test_a_species_keeps_an_id_that_is_a_word_of_the_cards(name):
    text = model(species(name, 2), reaction("r", f"{name} ->", f"piecewise(0.1*{name}, {name} > 0, 0)"))
    assert course(text, T)[name] == close(2 * np.exp(-0.1 * T))


@pytest.mark.parametrize(
    ("right", "wrong", "cause"),
    [
        ("listOfProducts", "listOfProduct", "did you mean 'listOfProducts'"),
        ("stoichiometry=", "stoichometry=", "did you mean 'stoichiometry'"),
        ("0.25", "0,25", "'0,25' is not a number"),
        ("<cn> 0.25", '<cn type="integer"> 0.25', "'0.25' is not a number of the type 'integer'"),
    ],
)
def test_a_slip_that_libsbml_would_pass_over_is_refused(right, wrong, cause):
    text = in_level_2(model(species("A", 1), species("B", 0), reaction("r", "A -> 2 B", "0.25*A")))
    assert course(text, T)["B"] == close(2 - 2 * np.exp(-0.25 * T))
    assert cause in refusal(text.replace(right, wrong))


def test_a_species_y_is_integrated_as_y_underscore():
    found = course(model(species("y", 2), reaction("r", "y ->", "0.1*y")), T)
    assert found["y_"] == close(2 * np.exp(-0.1 * T))


@pytest.mark.parametrize("name", ["and", "or", "not", "pi"])
def test_an_id_may_be_a_word_of_the_conditions(name):
    text = model(species("X", 2), reaction("r", "X ->", "piecewise(0.1*X, X > 0 && !(X < 0) || X > 5, 0)"))
    assert course(text.replace("X", name), T)[name] == close(2 * np.exp(-0.1 * T))


def test_a_piece_that_is_not_chosen_may_have_no_value():
    rate = "piecewise(ln(time - 2), time > 3, A/A, A > 5, 0)"
    late = np.maximum(T - 2, 1)
    found = course(model(species("A", 0), species("B", 0), reaction("r", "-> B", rate)), T)
    assert found["B"] == close(late * np.log(late) - late + 1)


def test_a_threshold_in_a_concentration_is_found():
    elements = [reaction("r", "A ->", "0.4*A"), reaction("s", "-> B", "piecewise(2, A < 0.3, 0)")]
    found = course(model(species("A", 1), species("B", 0), *elements), T)
    assert found["B"] == close(2 * np.maximum(T + math.log(0.3) / 0.4, 0))


@pytest.mark.parametrize("phase", ["time - 3*floor(time/3)", "rem(time, 3)", "time + 3*ceil(-time/3)"])
def test_a_periodic_input_is_followed(phase):
    found = course(model(species("A", 0), reaction("r", "-> A", f"piecewise(1, {phase} < 0.01, 0)")), T)
    assert found["A"] == close(0.01 * (T // 3) + np.minimum(T % 3, 0.01))


FUNCTIONS = {
    "sec(x) + csc(x) + cot(x)": lambda x: 1 / math.cos(x) + 1 / math.sin(x) + 1 / math.tan(x),
    "sech(x) + 2*csch(x) + 3*coth(x)": lambda x: 1 / math.cosh(x) + 2 / math.sinh(x) + 3 / math.tanh(x),
    "arcsin(x/9) + 2*arccos(x/9)": lambda x: math.asin(x / 9) + 2 * math.acos(x / 9),
    "arcsec(x) + 2*arccsc(x) + 3*arccot(x)": lambda x: math.acos(1 / x) + 2 * math.asin(1 / x) + 3 * math.atan(1 / x),
    "arcsinh(x) + arccosh(abs(x)) + arctanh(x/9)": lambda x: math.asinh(x) + math.acosh(abs(x)) + math.atanh(x / 9),
    "arccsch(x) + 2*arccoth(x)": lambda x: math.asinh(1 / x) + 2 * math.atanh(1 / x),
    "arcsech(1/abs(x))": lambda x: math.acosh(abs(x)),
    "floor(x) + 10*ceil(x)": lambda x: math.floor(x) + 10 * math.ceil(x),
    "factorial(floor(abs(x)))": lambda x: math.factorial(int(abs(x))),
    "quotient(x, 2) + 10*rem(x, 2)": lambda x: int(x / 2) + 10 * math.fmod(x, 2),
    "quotient(x, -2) + 10*rem(x, -2)": lambda x: int(x / -2) + 10 * math.fmod(x, -2),
    "xor(x > 0, x > 3, true) + 2*implies(x > 0, x > 3)": lambda x: ((x > 0) ^ (x > 3) ^ 1) + 2 * (x <= 0 or x > 3),
    "piecewise(5, x - 2.5, 7) + (x > 0)*(2 < x < 3) + !x": lambda x: (7 if x == 2.5 else 5) + (2 < x < 3),
    "and() + 2*or() + 4*(x == 2.5) + 8*(x != 2.5)": lambda x: 5 if x == 2.5 else 9,
    "log(3, abs(x)) + root(3, abs(x))": lambda x: math.log(abs(x), 3) + abs(x) ** (1 / 3),
}


@pytest.mark.parametrize("x", [2.5, 4.25, -3.5])
def test_the_functions_of_mathml_have_their_values(x):
    names = [f"p{number}" for number in range(len(FUNCTIONS))]
    text = model(parameters(x=x, **dict.fromkeys(names)), *map(rule, names, FUNCTIONS))
    found = course(text, T)
    assert [found[name][0] for name in names] == pytest.approx([each(x) for each in FUNCTIONS.values()], rel=1e-12)


def test_a_species_in_a_compartment_of_no_dimensions_is_an_amount():
    elements = [species("A", amount=3), species("B", 0, "room"), reaction("r", "A -> B", "0.2*A")]
    found = course(model(compartment("cell", None, spatialDimensions=0), compartment("room", 2), *elements), T)
    assert (found["A"], found["B"]) == (close(3 * np.exp(-0.2 * T)), close(1.5 * (1 - np.exp(-0.2 * T))))


def test_a_reaction_and_a_rule_may_be_cited_at_the_start():
    elements = [species("A", 2), species("B"), parameters(twice=None), rule("twice", "2*r + time")]
    found = course(model(*elements, sbml.initially("B", "twice + r"), reaction("r", "A ->", "0.2*A")), T)
    assert (found["B"], found["twice"]) == (close(1.2), close(0.8 * np.exp(-0.2 * T) + T))


def test_a_coefficient_may_be_cited_and_may_change():
    elements = [species("A", 0), species("B", 0), reaction("r", "-> n=2 A + m=3 B", "m"), rate_rule("n", 1)]
    found = course(model(*elements), T)
    assert (found["A"], found["B"]) == (close(6 * T + 1.5 * T**2), close(9 * T))


@pytest.mark.parametrize("growth", [rate_rule("cell", "0.2*cell"), rule("cell", "2*exp(0.2*time)")])
def test_a_growing_compartment_dilutes_all_but_a_species_with_a_rate_rule(growth):
    elements = [
        compartment("cell", 2),
        species("A", 3),
        species("B", amount=1),
        species("N", 1, hasOnlySubstanceUnits=True),
        species("edge", 5, boundaryCondition=True),
        species("R", 1),
        rate_rule("R", 0.5),
        reaction("r", "A + edge -> B + N", "0.3*A*cell"),
    ]
    found = course(model(*elements, growth), T)
    size = 2 * np.exp(0.2 * T)
    reacted = 6 * (1 - np.exp(-0.3 * T))
    assert (found["A"], found["B"]) == (close((6 - reacted) / size), close((1 + reacted) / size))
    assert (found["N"], found["edge"], found["R"]) == (close(2 + reacted), close(10 / size), close(1 + 0.5 * T))


def test_a_size_may_start_from_the_concentration_in_it():
    elements = [compartment("cell", None), species("A", 3), sbml.initially("cell", "2*A"), rate_rule("cell", 1)]
    assert course(model(*elements), T)["A"] == close(18 / (6 + T))


def test_a_species_takes_its_own_conversion_factor_before_that_of_the_model():
    elements = [species("A", 1), species("B", 0, conversionFactor="own"), parameters(own=5, common=2)]
    found = course(model(*elements, reaction("r", "A -> B", "0.1*A"), conversionFactor="common"), T)
    assert (found["A"], found["B"]) == (close(np.exp(-0.2 * T)), close(2.5 * (1 - np.exp(-0.2 * T))))


def test_rate_of_counts_reactions_dilution_and_rate_rules():
    elements = [compartment("cell", 2), rate_rule("cell", "0.2*cell"), species("A", 3), parameters(k=0.3)]
    rules = {"a": "rateOf(A)", "b": "slope(cell) + rateOf(k)"}
    elements += [parameters(a=None, b=None, c=None), *map(rule, rules, rules.values()), rate_rule("c", 0)]
    elements += [sbml.function("slope", "lambda(x, rateOf(x))"), sbml.initially("c", "rateOf(A)")]
    found = course(model(*elements, reaction("r", "2 A ->", "k*A*cell")), T)
    assert found["a"] == close(-2.4 * np.exp(-0.8 * T))
    assert (found["b"], found["c"]) == (close(0.4 * np.exp(0.2 * T)), close(-2.4))


def test_rate_of_may_be_written_as_copasi_writes_it():
    symbols = (
        '<symbols xmlns="http://sbml.org/annotations/symbols" definition="http://en.wikipedia.org/wiki/Derivative"/>'
    )
    function = sbml.function("slope", "lambda(x, NaN)").replace("<math", f"<annotation>{symbols}</annotation><math")
    text = model(function, species("A", 1), parameters(p=None), rule("p", "slope(A)"), reaction("r", "A ->", "A"))
    assert course(text, T)["p"] == close(-np.exp(-T))


def test_every_species_is_given_though_no_reaction_changes_it():
    elements = [species("A", 2), species("B", 1, constant=True), species("C"), rule("C", "A*time")]
    found = course(model(*elements, species("D", 4), reaction("idle", "D -> D", "D")), T)
    assert [found[name] for name in "ABCD"] == [close(2), close(1), close(2 * T), close(4)]


def test_a_value_that_is_missing_does_no_harm_if_no_rate_needs_it():
    elements = [species("A", 0), species("B"), parameters(p="NaN", q=None), sbml.initially("q", "2*p")]
    assert list(course(model(*elements, reaction("r", "-> A", 1)), T)) == ["A"]


def test_a_reacting_species_may_start_below_zero():
    assert course(model(species("A", -2), reaction("r", "-> A", 1)), T)["A"] == close(T - 2)


def test_what_has_no_formula_has_no_effect():
    elements = [species("A", 2), parameters(k=0.1), rule("k", None), sbml.initially("A", None), sbml.constraint(None)]
    elements += [reaction("r", "A ->", "k*A"), reaction("s", "-> A", None)]
    elements += [sbml.event(None, {"A": 7}), sbml.event("time > 1", {"A": None})]
    assert course(model(*elements), T)["A"] == close(2 * np.exp(-0.1 * T))


def test_a_constraint_is_shown_where_it_holds():
    found = result(model(species("A", 0), reaction("r", "-> A", 1), sbml.constraint("A < 30.5")))
    assert found.signals["constraint.1"] == [1] * 31 + [0] * 70
    assert codes(found) == {"sbml_constraint"}


def test_the_deck_shows_each_reaction_under_its_own_name():
    elements = [compartment("cell", 2), compartment("room", 4), species("A", 1), species("B", 0), parameters(k=1)]
    elements += [species("C", 0, "room"), reaction("out", "B -> C", "k*B")]
    cards = converted(model(*elements, reaction("r1", "2 A -> B", "cell*k*A^2", name="join&#10;END&#x202e;")))
    assert "\nREACTION 2 A -> B : rate = k*A^2  # r1 (join END )\n" in cards
    assert "\nREACTION B -> : rate = out/cell  # out: B -> C\nREACTION -> C : rate = out/room  # out: B -> C\n" in cards


@pytest.mark.parametrize(
    ("elements", "complaint"),
    [
        ([f"<algebraicRule>{sbml.math('A - 1')}</algebraicRule>"], ":5:1: SBML models with algebraic rules are not"),
        ([parameters(p=None), rule("p", "delay(A, 1)")], ":6:1: the function 'delay' is not supported"),
        ([parameters(A=1)], ":5:1: the id 'A' is also declared on line 4"),
        ([rate_rule("A", 1), rule("A", 2)], ":6:1: 'A' also has a rule on line 5"),
        ([rate_rule("A", 1), reaction("r", "A ->", 1)], ":5:1: 'A' is moved by a rule and by a reaction"),
        ([rule("A", 1), sbml.event("time > 1", {"A": 2})], ":6:1: 'A' is set by a rule and by an event"),
        ([sbml.event("time > 1", {"Z": 2})], ":5:1: 'Z' is not an id of the model"),
        ([parameters(k=None), reaction("r", "A ->", "k")], ":5:1: 'k' has no value"),
        ([parameters(k="INF"), reaction("r", "A ->", "1/k")], ":5:1: 'k' is inf, and only finite values"),
        ([parameters(k=None), sbml.event("time > 1", {"k": 2})], ":5:1: 'k' has no value"),
        ([parameters(p=1), rule("p", "time"), rate_rule("A", "rateOf(p)")], ":7:1: rateOf is not supported for 'p'"),
    ],
)
def test_what_is_unsound_or_not_supported_is_refused_at_its_line(elements, complaint):
    assert complaint in refusal(model(species("A", 1), *elements))
