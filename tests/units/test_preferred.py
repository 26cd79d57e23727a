"""Restating a unit in those that UNITS asks for."""

import random

import pytest

from kinetics_cli.units.preferred import in_preferred_units, result_unit
from kinetics_cli.units.spelling import known_unit, parse_unit
from kinetics_cli.units.table import SYMBOLS
from tests.units.test_spelling import random_unit


def listed(text):
    return [known_unit(each) for each in text.split()]


@pytest.mark.parametrize(
    ("unit", "preferred", "text", "factor"),
    [
        ("1/min", "s", "1/s", 1 / 60),
        ("1/(mM min)", "s M", "1/(M s)", 1000 / 60),
        ("mM^2/h", "µM", "µM^2/h", 1e6),
        ("cm3 mol-1 s-1", "M", "1/(M s)", 1e-3),
        ("AU/(mM cm)", "mol/L", "AU/(M cm)", 1000),
        ("cal/mol", "s M kJ/mol", "kJ/mol", 4.184e-3),
        ("J/(mol K)", "kJ/mol", "kJ/(mol K)", 1e-3),
        ("µcal", "kJ/mol", "µcal", 1),
        ("µmol", "M kJ/mol", "µmol", 1),
        ("mM/min", "µM/s", "µM/s", 1000 / 60),
        ("cells/(mL h)", "min", "cells/(mL min)", 1 / 60),
        ("mM/M", "M", "1", 1e-3),
        ("°C", "K", "°C", 1),
        ("K/°F", "s", "1", 1.8),
        ("mL/(L min)", "min", "1/min", 1e-3),
        ("L min/cm3", "s", "s", 6e4),
        ("bar mL mol/(J min)", "min", "mol/min", 0.1),
        ("kJ mM/(mol K)", "s", "kJ/(K L)", 1e-3),
        ("mg/(kg h)", "h", "mg/(kg h)", 1),
        ("°C/min", "K s", "K/s", 1 / 60),
    ],
)
def test_a_unit_is_restated_in_the_preferred_ones(unit, preferred, text, factor):
    assert result_unit(parse_unit(unit), listed(preferred)) == (text, pytest.approx(factor, rel=1e-12))


def test_a_card_overrules_the_option_for_its_own_dimensions():
    assert result_unit(known_unit("1/(mM min)"), listed("h"), ("s", "M")).text == "1/(M h)"
    assert result_unit(known_unit("J/(mol K)"), listed("kJ/mol"), ("cal",)).text == "kJ/(mol K)"


def test_restating_keeps_the_dimension_takes_no_offset_and_is_done_after_one_step():
    generator = random.Random(4)
    choices = [["s", "h"], ["M", "µM"], ["kJ/mol", "kcal/mol"], ["K", "°C"], ["mL"], ["bar"]]
    for _ in range(1500):
        unit = random_unit(generator, list(SYMBOLS))
        preferred = [known_unit(generator.choice(each)) for each in generator.sample(choices, 3)]
        restated = in_preferred_units(unit, preferred)
        assert unit.conversion_to(restated).offset == 0
        assert in_preferred_units(restated, preferred) == restated, (unit, preferred)
