"""Solve a reactor's deck, and compare it with a closed form."""

import numpy as np
import pytest

from kinetics_cli.jobs.stream import Source, deck_tasks
from tests.support import result, said

COMPLEX_STEP = 1e-30


def deck(cards):
    return "NONLINEST\n" + "\n".join(line.strip() for line in cards.strip().splitlines()) + "\nEND\n"


def run(cards, **options):
    return result(deck(cards), **options)


def simulated(cards):
    """Every column of a simulation, by name."""
    found = run(cards)
    assert found["status"] == "ok", said(found)
    return {name: np.array(each) for name, each in (found["concentrations"] | found.get("signals", {})).items()}


def with_jacobian(cards, parameters, name):
    """One species or REPORT of a simulation at these parameters, and its derivatives by them (rows, parameters)."""
    declarations = "".join(f"PARAMETER {each} {value!r}\n" for each, value in parameters.items())
    (task,) = filter(None, deck_tasks([Source.text(deck(declarations + cards), "deck")]))
    model = task.calculations[""].model
    with np.errstate(all="ignore"):
        found = model.predict(model.values(), with_jacobian=True, accuracy=1e-11)
    order = [[str(symbol) for symbol in model.parameters].index(each) for each in parameters]
    values = found.concentrations | found.signals
    jacobians = found.concentration_jacobians | found.signal_jacobians
    return values[name][0], jacobians[name][0][:, order]


def derivatives_of(function, parameters):
    """(rows, parameters), by the complex step, which is exact."""
    stepped = [{**parameters, name: value + 1j * COMPLEX_STEP} for name, value in parameters.items()]
    return np.column_stack([function(*each.values()).imag / COMPLEX_STEP for each in stepped])


def assert_same_columns(found, expected, rel):
    scale = np.abs(expected).max(axis=0)
    assert scale.all()
    assert found / scale == pytest.approx(expected / scale, abs=rel)


def assert_follows(cards, parameters, name, closed_form, rel=1e-7):
    """The values and the Jacobian are those of `closed_form(*parameters)`."""
    values, jacobian = with_jacobian(cards, parameters, name)
    assert_same_columns(values, closed_form(*parameters.values()).real, rel)
    assert_same_columns(jacobian, derivatives_of(closed_form, parameters), rel)


def assert_inverts(cards, parameters, name, time_of, times, rel=1e-7):
    """The same where the closed form `time_of(value, *parameters)` gives the time at which a value is reached."""
    values, jacobian = with_jacobian(cards, parameters, name)
    assert time_of(values, *parameters.values()).real == pytest.approx(times, rel=rel)
    by_value = time_of(values + 1j * COMPLEX_STEP, *parameters.values()).imag / COMPLEX_STEP
    by_parameters = derivatives_of(lambda *each: time_of(values, *each), parameters)
    assert_same_columns(jacobian, -by_parameters / by_value[:, None], rel)
