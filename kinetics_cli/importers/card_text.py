"""Formatting of numbers, formulas and assignments for the cards of a deck, with every digit kept."""

import math
import os
from collections.abc import Iterable, Iterator, Mapping

from kinetics_cli.core.errors import MAX_CARD_BYTES, InputError, Place
from kinetics_cli.core.frozen import NOTHING
from kinetics_cli.formulas.printing import as_text, condition_as_text
from kinetics_cli.formulas.symbols import name_symbol
from kinetics_cli.formulas.tree import Definition, Node, name_node, substitute_symbols, walk

MAX_FORMULA_TERMS = MAX_CARD_BYTES // 16  # in a formula with its functions written out, so that it fits on a card
ASSIGNMENT_CARD_WIDTH = 110  # characters of a card that sets several names
MAX_COMMENT_LENGTH = 300  # a few lines on a screen

_QUOTED_NAMES = {name_symbol("not"): name_node('"not"')}  # without its quotes it would begin a condition


def formula_too_long_error(place: Place) -> InputError:
    """Make the error for a formula that would not fit on a card."""
    cause = f"with its functions written out, this formula passes the limit of {MAX_FORMULA_TERMS:,} terms"
    return InputError(place, cause)


def format_exact(value: float) -> str:
    """Write a number with the fewest digits that give it back exactly."""
    return repr(value + 0.0).removesuffix(".0")  # the sum turns -0 into 0


def unit_suffix(unit: str) -> str:
    """Write a unit, if there is one, as it follows a number or the name of a column."""
    return f"{{{unit}}}" if unit else ""


def _printable(formula: Definition) -> Node:
    """Return the node to write for a formula, which must fit on a card."""
    # A branch that is shared is written each time that it is used, so the length is counted before anything is written.
    term_counts: dict[Node, int] = {}
    for node in walk([formula.node]):
        term_counts[node] = 1 + sum(term_counts[operand] for operand in node.operands)
        if node.kind == "number" and not math.isfinite(node.value):
            raise InputError(formula.place, "a number here is not finite")
    if term_counts[formula.node] > MAX_FORMULA_TERMS:
        raise formula_too_long_error(formula.place)
    needs_quotes = any(node.symbol in _QUOTED_NAMES for node in term_counts)
    return substitute_symbols(formula.node, _QUOTED_NAMES) if needs_quotes else formula.node


def format_formula(formula: Definition) -> str:
    """Write a formula with every digit of its numbers."""
    return as_text(_printable(formula), format_exact)


def format_condition(condition: Definition) -> str:
    """Write a condition with every digit of its numbers."""
    return condition_as_text(_printable(condition), format_exact)


def with_comment(card: str, comment: str) -> str:
    """Add a comment to a card. It is made one line of visible characters, whatever a file has put in it."""
    visible = "".join(character if character.isprintable() else " " for character in comment[:MAX_COMMENT_LENGTH])
    return f"{card}  # {' '.join(visible.split())}" if visible.strip() else card


def format_assignment(name: str, formula: Definition, unit: str = "") -> str:
    """Write name=value. A number takes the unit. A formula goes in brackets, since blanks part the assignments."""
    text = format_formula(formula)
    if formula.node.kind == "number":
        text += unit_suffix(unit)
    return f"{name}=({text})" if formula.node.operands else f"{name}={text}"


def assignment_cards(
    keyword: str, formulas: Mapping[str, Definition], units: Mapping[str, str] = NOTHING
) -> Iterator[str]:
    """Yield as many cards with this keyword as it takes to give each name its formula."""
    card = keyword
    for name, formula in formulas.items():
        assignment = " " + format_assignment(name, formula, units.get(name, ""))
        if card != keyword and len(card + assignment) > ASSIGNMENT_CARD_WIDTH:
            yield card
            card = keyword
        card += assignment
    if card != keyword:
        yield card


def nonlinest_deck(description: str, source: str, cards: Iterable[str]) -> str:
    """Put cards between a control card and END, under a title that says what kind of file they came from."""
    file_name = " ".join(os.path.basename(source).split())  # on one line, whatever the name holds
    return "\n".join(["NONLINEST 1", f"{description} {file_name}", *cards, "END", ""])
