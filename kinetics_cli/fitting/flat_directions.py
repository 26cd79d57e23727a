"""Put into words what the data leave open, when the fit does not change along some direction."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from kinetics_cli.core.errors import listed
from kinetics_cli.core.lanes import Array

SIMPLE = 1e-4  # how near a ratio must be to a small fraction to be taken for it


def _separated(directions: Array, lengths: Array) -> Array:
    """The same space in reduced echelon form, so that unrelated faults get a direction each."""
    scale = np.where(lengths > 0, lengths, 1.0)
    rows = directions * scale
    for index, row in enumerate(rows):
        pivot = np.abs(row).argmax()
        if row[pivot]:
            row /= row[pivot]
            others = np.arange(len(rows)) != index
            rows[others] -= rows[others, pivot, None] * row
    separated: Array = np.where(np.abs(rows) > SIMPLE, rows, 0.0) / scale
    return separated


def _small_fraction(ratio: float) -> Fraction | None:
    if not 0.2 <= abs(ratio) <= 5:
        return None
    fraction = Fraction(ratio).limit_denominator(3)
    return fraction if abs(fraction - ratio) <= SIMPLE else None


def _invariant(names: tuple[str, str], values: Array, moves: Array) -> tuple[str, bool]:
    """The combination of two parameters that stays put as they move, and whether it has a simple form."""
    first, second = names
    slope = float(-moves[0] / moves[1])
    weight, power = _small_fraction(slope), _small_fraction(float(slope * values[1] / values[0]))
    if power is not None and weight is None:
        exponent = "" if abs(power) == 1 else f"^{abs(power)}" if power.denominator == 1 else f"^({abs(power)})"
        return f"{first}{'*' if power > 0 else '/'}{second}{exponent}", True
    multiple = "" if weight is not None and abs(weight) == 1 else f"{abs(slope):.4g}*"
    return f"{first} {'+' if slope > 0 else '-'} {multiple}{second}", weight is not None


def describe_flat(directions: Array, names: Sequence[str], values: Array, lengths: Array) -> str:
    idle, sentences = [], []
    for row in _separated(directions, lengths):
        if not row.any():
            continue
        first, *others = sorted(np.flatnonzero(row).tolist(), key=names.__getitem__)
        if not others:
            idle.append(names[first])
            continue
        forms = [_invariant((names[first], names[i]), values[[first, i]], row[[first, i]]) for i in others]
        sentence = f"{listed(names[i] for i in [first, *others])} cannot be told apart"
        if len(forms) == 1 or all(simple for _, simple in forms):
            sentence += f": only {listed(form for form, _ in forms)} {'is' if len(forms) == 1 else 'are'} determined"
            sentence += "" if forms[0][1] else " (to first order)"
        sentences.append(sentence)
    if idle:
        sentences.insert(0, f"{listed(idle)} {'has' if len(idle) == 1 else 'have'} no effect on the fit here")
    if len(sentences) > 6:
        involved = np.flatnonzero(directions.any(axis=0)).tolist()
        return f"{listed((names[i] for i in involved), 30)} cannot all be told apart"
    return "; ".join(sentences)
