"""The numbers of a run that have no unit, and are no factors."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from kinetics_cli.cards.builder.units.absolute_temperatures import Term
from kinetics_cli.cards.builder.units.inference import FilledSlot, Inference
from kinetics_cli.cards.scanner import Measure
from kinetics_cli.core.errors import Place
from kinetics_cli.formulas.tree import Definition
from kinetics_cli.units.equations import Product


class BareNumber(NamedTuple):
    """A number with no unit, which is no factor."""

    value: float
    term: Term
    position: Product
    place: Place
    filled: FilledSlot


def bare_numbers(inference: Inference) -> Iterator[BareNumber]:
    for filled in inference.filled:
        value = filled.slot.value
        if isinstance(value, Definition):
            for node, position, is_factor in filled.numbers:
                if node.kind == "number" and not is_factor:
                    yield BareNumber(node.value, node, position, value.place, filled)
        elif filled.slot.name and not isinstance(value, Measure) and math.isfinite(value):
            yield BareNumber(value, filled.slot.name, filled.slot.unit, filled.place, filled)
