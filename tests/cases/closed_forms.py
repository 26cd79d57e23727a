"""Compare the species y of a mechanism, and its sensitivities, with a closed form."""

import numpy as np
import pytest

from kinetics_cli.core.linear_fit import joined_jacobian
from kinetics_cli.core.projection import project
from tests.cases.problems import problem_of

SAMPLE_TIMES = np.linspace(0.0, 9.7, 24) ** 1.01  # none falls on a round time, at which an event may come
DIFFERENCE_STEP = 1e-6


def model_at(cards, parameters, times=SAMPLE_TIMES):
    """Return y at the times, and its derivatives by each parameter."""
    declared = "".join(f"PARAMETER {name}\n" for name in parameters)
    table = "".join(f"{time!r} 1\n" for time in times.tolist())
    problem = problem_of(f"NONLINEST\n{cards}\n{declared}DATA t y\n{table}END\n")
    names = [each.name for each in problem.parameters]
    with np.errstate(all="ignore"):
        (fit,) = project(problem, np.array([[parameters[name] for name in names]]), np.zeros(1, int), True)
        jacobian = joined_jacobian([fit._replace(jacobian=fit.prediction.jacobian(fit.coefficients))])[0]
        return fit.calculated().ravel(), dict(zip(names, jacobian, strict=True))


def assert_follows(cards, parameters, closed_form, times=SAMPLE_TIMES):
    """The closed form takes the times, and the parameters by name. It is differenced forwards, to second order."""
    found, derivatives = model_at(cards, parameters, times)
    expected = closed_form(times, **parameters)
    assert found == pytest.approx(expected, abs=2e-7 * np.abs(expected).max())
    for name, value in parameters.items():
        near, far = (closed_form(times, **(parameters | {name: value + n * DIFFERENCE_STEP})) for n in (1, 2))
        difference = (4 * near - far - 3 * expected) / (2 * DIFFERENCE_STEP)
        assert derivatives[name] == pytest.approx(difference, abs=1e-5 * np.abs(difference).max() + 1e-8), name
