"""The 27 nonlinear sets of NIST's Statistical Reference Datasets, from each start, from none, and in other units."""

import math
import re
from typing import NamedTuple

import numpy as np

import kinetics_cli
from tests.cases.places import OUTSIDE

FOLDER = OUTSIDE / "nist"


class Certified(NamedTuple):
    formula: str
    names: list
    starts: np.ndarray  # (2, parameters)
    values: np.ndarray
    deviations: np.ndarray
    sum_of_squares: float
    columns: list
    data: np.ndarray


def names():
    return sorted(path.stem for path in FOLDER.glob("*.dat"))


def load(name):
    text = (FOLDER / f"{name}.dat").read_text()
    left, right = re.search(r"^ +(y|log\[y\]) += (.*?)\+ +e\s*$", text, re.S | re.M).groups()
    formula = " ".join(right.split()).replace("[", "(").replace("]", ")").replace("arctan", "atan")
    rows = re.findall(r"^ +(b\d) = +(\S+) +(\S+) +(\S+) +(\S+)", text, re.M)
    numbers = np.array([row[1:] for row in rows], float).T
    header, *lines = text[text.rindex("Data:") + 5 :].splitlines()
    data = np.array([line.split() for line in lines if line.strip()], float)
    if left != "y":
        data[:, 0] = np.log(data[:, 0])
    squares = float(re.search(r"Residual Sum of Squares: +(\S+)", text)[1])
    return Certified(formula, [row[0] for row in rows], numbers[:2], *numbers[2:], squares, header.split(), data)


def deck(certified, start=None, cards="", units=(1, 1)):
    starts = [""] * len(certified.names) if start is None else certified.starts[start].tolist()
    lines = ["NONLINEST", f"MODEL y = {certified.formula}", cards]
    lines += [f"PARAMETER {name} {value}" for name, value in zip(certified.names, starts, strict=True)]
    scaled = certified.data * [units[1], *[units[0]] * (len(certified.columns) - 1)]
    lines += ["DATA " + " ".join(certified.columns), *(" ".join(map(repr, row)) for row in scaled.tolist()), "END"]
    return "\n".join(lines)


def fitted(text, **options):
    """NIST certifies the classical standard deviations."""
    return next(kinetics_cli.run_text(text, brief=True, noise="independent", **options))


def digits(result, key, expected):
    found = np.array([entry[key] for entry in result.parameters.values()], float)
    worst = np.abs(found / expected - 1).max()
    return 0.0 if np.isnan(worst) else -math.log10(max(worst, 1e-11))


def reaches_minimum(result, certified, y_unit=1):
    # Lanczos1's sum of squares is the rounding of its 13-digit data, known to about three figures.
    slack = 1e-27 * (certified.data[:, 0] ** 2).sum()
    return (
        result.status == "ok"
        and abs(result.sum_of_squares / y_unit**2 - certified.sum_of_squares) <= 1e-7 * certified.sum_of_squares + slack
    )


def units_for(name):
    """Other units for x and y, where the formula has no number in it that ties them down."""
    x_unit, y_unit = 1e-4 if len(name) % 2 else 1e5, 1e7 if len(name) % 3 else 1e-6
    return 1 if name == "ENSO" else x_unit, 1 if name == "Roszman1" else y_unit
