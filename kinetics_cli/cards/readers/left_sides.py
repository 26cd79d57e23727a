"""A formula in columns on the left of MODEL, such as log(y). It becomes a column, named as it was written."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from kinetics_cli.cards.scanner import Scanner
from kinetics_cli.core.censoring import Limits
from kinetics_cli.core.errors import InputError, Place, Word, quoted
from kinetics_cli.core.lanes import Array
from kinetics_cli.formulas.program import evaluate
from kinetics_cli.formulas.symbols import Symbol, name_symbol
from kinetics_cli.formulas.tree import Definition, Node, constant, spellings_in, substitute_symbols, symbols_in
from kinetics_cli.study.censoring import transformed_limits
from kinetics_cli.study.rows import Rows


class LeftSide(NamedTuple):
    """A transform of the data that is to be fitted in their place."""

    name: Word
    formula: Definition

    @property
    def place(self) -> Place:
        return self.name.place


def read_left_side(card: Scanner, expected: str) -> tuple[Word, LeftSide | None]:
    """Read what stands before '='. Return the name of the column, and its formula if it reads as one.

    Text such as A-1 may be either. That is settled when the data are known, and a column of that very name comes first.
    """
    start = card.position
    label = card.label(expected)
    after_label = card.position
    is_one_label = card.sees("=")

    card.position = start
    try:
        formula = card.formula()
    except InputError:
        formula = None
    if not formula or not formula.node.operands or not card.sees("="):
        card.position = after_label
        return label, None

    name = label
    if not is_one_label:
        name = Word(card.text[start : card.position].strip(), formula.place)
    return name, LeftSide(name, formula)


def with_left_side(rows: Rows, side: LeftSide, definitions: Mapping[str, Definition]) -> Rows:
    """Add the column that the formula makes, unless the rows have it already or lack the columns that it needs."""
    constants = {name_symbol("pi"): constant(np.pi)}
    for name, definition in definitions.items():
        if definition.node.kind == "number":
            constants[name_symbol(name)] = definition.node
    node = substitute_symbols(side.formula.node, constants)
    names = spellings_in(node)
    if side.name.text in rows.columns or not names or not set(names).issubset(rows.columns):
        return rows

    inputs = {symbol: rows[str(symbol)] for symbol in symbols_in(node)}
    values = evaluate(node, inputs)
    has_inputs = np.isfinite(sum(inputs.values()))
    is_undefined = has_inputs & ~np.isfinite(values)
    if is_undefined.any():
        run, row = np.argwhere(is_undefined)[0].tolist()
        where = ", ".join(f"{symbol} = {column[run % len(column), row]:g}" for symbol, column in inputs.items())
        raise InputError(rows.place_of(row), f"{quoted(side.name.text)} has no finite value in this row, where {where}")
    if not rows.censoring.keys().isdisjoint(names):
        rows = rows.with_limits({side.name.text: _limits_of_left_side(rows, side, node, inputs).stacked()})
    return rows.with_column(side.name.text, values).with_reserved_columns(names)


def _limits_of_left_side(rows: Rows, side: LeftSide, node: Node, inputs: Mapping[Symbol, Array]) -> Limits:
    """Carry the limits of the one censored column through the formula, or raise InputError."""
    signal, *others = (symbol for symbol in inputs if str(symbol) in rows.censoring)
    name = quoted(str(signal))
    if others:
        cause = f"both {name} and {quoted(str(others[0]))} have censored values, which leave no limit on this formula"
        raise InputError(side.place, cause)
    own_limits = Limits.of(rows.limits_of(str(signal)))
    limits = transformed_limits(own_limits, inputs[signal], lambda values: evaluate(node, {**inputs, signal: values}))
    if limits is None:
        cause = f"{name} has censored values, so this formula must only rise or only fall with it"
        raise InputError(side.place, f"{cause}; fit {name} itself")
    return limits
