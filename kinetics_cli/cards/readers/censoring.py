"""The CENSORED card, which gives the limits within which some columns could be measured."""

from collections.abc import Iterator
from typing import NamedTuple

from kinetics_cli.cards.scanner import Scanner
from kinetics_cli.cards.statements import Statement
from kinetics_cli.core.censoring import ABOVE, BELOW
from kinetics_cli.core.errors import InputError, Place, Word
from kinetics_cli.formulas.tree import Definition

_SIDES = {"BELOW": BELOW, "ABOVE": ABOVE}


class CensoringLimit(NamedTuple):
    """CENSORED: the values of these columns are censored at this limit, and on one side of it."""

    columns: tuple[Word, ...]
    side: int
    formula: Definition

    @property
    def place(self) -> Place:
        return self.columns[0].place


def read_censored(card: Scanner) -> Iterator[Statement]:
    """CENSORED column ... [BELOW formula] [ABOVE formula]"""
    columns = [card.label("the name of a column")]
    while not (keyword := card.keyword(*_SIDES)):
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
