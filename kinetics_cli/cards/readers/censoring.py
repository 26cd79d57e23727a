"""The CENSORED card, which gives the limits within which some columns could be measured."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from kinetics_cli.cards.scanner import Scanner
from kinetics_cli.cards.statements import Statement
from kinetics_cli.core.censoring import ABOVE, BELOW
from kinetics_cli.core.errors import InputError, Place, Word, quoted
from kinetics_cli.formulas.tree import Definition
from kinetics_cli.reading.marks import SIGN
from kinetics_cli.reading.numbers import parse_number

_SIDES = {"BELOW": BELOW, "ABOVE": ABOVE}


class CensoringLimit(NamedTuple):
    """CENSORED: the values of these columns are censored at this limit, and on one side of it."""

    columns: tuple[Word, ...]
    side: int
    formula: Definition

    @property
    def place(self) -> Place:
        return self.columns[0].place

    @property
    def keyword(self) -> str:
        return "BELOW" if self.side == BELOW else "ABOVE"


def _missing_side(card: Scanner, words: Sequence[Word]) -> InputError:
    """Blame the word that stands where BELOW or ABOVE should: that before the limit, or else the limit itself."""
    for index, word in enumerate(words[1:], 1):
        follows_name = parse_number(words[index - 1].text) is None
        if parse_number(word.text) is not None and follows_name:
            wrong = words[max(index - 1, 1)]
            return InputError(wrong.place, f"expected BELOW or ABOVE, but found {quoted(wrong.text)}")
    return card.fault("BELOW or ABOVE and a limit")


def read_censored(card: Scanner) -> Iterator[Statement]:
    """CENSORED column ... [BELOW formula] [ABOVE formula]"""
    columns = [card.label("the name of a column")]
    while not (keyword := card.keyword(*_SIDES)):
        if card.sees(SIGN):
            raise card.fault("BELOW or ABOVE")
        if card.done():
            raise _missing_side(card, columns)
        columns.append(card.label("a column, BELOW or ABOVE"))
    limits = {}
    while keyword:
        if keyword in limits:
            raise InputError(card.place, f"this card has {keyword} twice")
        limits[keyword] = card.formula()
        keyword = card.keyword(*_SIDES)
    card.end()
    for keyword, formula in limits.items():
        yield CensoringLimit(tuple(columns), _SIDES[keyword], formula)
