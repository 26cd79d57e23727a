"""The operations that a formula can hold, as functions of NumPy arrays. kernels/source/tapes.c must agree."""

from collections.abc import Callable
from typing import Any

import numpy as np


def _erf(value: Any) -> Any:
    from scipy.special import erf  # SciPy is slow to import

    return erf(value)


def _factorial(value: Any) -> Any:
    from scipy.special import gamma

    return np.where(value >= 0, gamma(value + 1.0), np.nan)


def _power(base: Any, exponent: Any) -> Any:
    """Raise to a power, with an array of exponents filled out to the shape of the base.

    NumPy takes short cuts for some exponents when they are broadcast, which would make a lane depend on its batch.
    """
    if np.ndim(exponent) != 0:
        exponent = exponent + np.zeros(np.shape(base))
    return np.power(base, exponent)


def _chain(outer: Any, inner: Any) -> Any:
    """Multiply, but let zero beat infinity, as it does in the derivative of x^p at x = 0."""
    value = outer * inner
    return np.where(np.isnan(value), 0.0, value)


def _when(condition: Any, value: Any) -> Any:
    """Return the value where the condition is positive, and zero elsewhere. A condition that is NaN gives NaN."""
    return np.where(condition > 0, value, np.heaviside(condition, 0.0))


def _step(value: Any) -> Any:
    """Heaviside's step function, which is 1 at zero."""
    return np.heaviside(value, 1.0)


# What a user can call by name.
FUNCTIONS: dict[str, Callable[..., Any]] = {
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "asinh": np.arcsinh,
    "acosh": np.arccosh,
    "atanh": np.arctanh,
    "erf": _erf,
    "floor": np.floor,
    "factorial": _factorial,  # its argument is a whole number, since the parser puts it in `floor`
    "step": _step,
    "min": np.minimum,
    "max": np.maximum,
}

# Those, the operators, and three that only the program itself writes, as in derivatives.
OPERATIONS: dict[str, Callable[..., Any]] = {
    **FUNCTIONS,
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": _power,
    "negate": np.negative,
    "sign": np.sign,
    "chain": _chain,
    "when": _when,
}

JUMP_FUNCTIONS = ("step", "floor")  # each is constant between its jumps, so no derivative shows it
NONSMOOTH_FUNCTIONS = ("abs", "min", "max", *JUMP_FUNCTIONS)  # each has a kink or a jump
