"""Chemical equations, and the cards that give amounts of species."""

from typing import NamedTuple

from kinetics_cli.core.errors import MAX_COEFFICIENT, MAX_SPECIES, InputError, Place
from kinetics_cli.language.draft import Card, Draft
from kinetics_cli.language.scanner import Scanner, Word

_FORWARD = "-+>|=>|\u2192|\u27f6"
_BOTH_WAYS = "<=+>|<-+>|\u21cc|\u21c4|\u21cb|\u2194|\u27f7|\u21d4|=(?!>)"

Side = list[tuple[float, Word]]


class Equation(NamedTuple):
    left: Side
    right: Side
    reversible: bool
    place: Place

    def words(self) -> list[Word]:
        return [word for _, word in (*self.left, *self.right)]

    def net(self) -> dict[str, float]:
        changes: dict[str, float] = {}
        for sign, side in ((-1, self.left), (1, self.right)):
            for count, word in side:
                changes[word.text] = changes.get(word.text, 0.0) + sign * count
        return changes

    def __str__(self) -> str:
        left, right = (
            " + ".join(word.text if count == 1 else f"{count:g} {word.text}" for count, word in side)
            for side in (self.left, self.right)
        )
        return f"{left} {'<=>' if self.reversible else '->'} {right}".strip()


def coefficient(value: float, word: Word) -> float:
    if not 1 / MAX_COEFFICIENT < abs(value) < MAX_COEFFICIENT:
        raise InputError(word.place, f"a coefficient must lie between {1 / MAX_COEFFICIENT:g} and {MAX_COEFFICIENT:g}")
    return value


def _side(card: Scanner) -> Side:
    side: Side = []
    if card.done() or card.sees(f"{_BOTH_WAYS}|{_FORWARD}|:") or card.take(r"(?:0|\u2205)(?![^\s:])"):
        return side
    while not side or card.take(r"\+"):
        count = 1.0
        if word := card.take(r"(?:\d+/\d+|\d+\.?\d*|\.\d+)(?=\s)"):
            above, _, below = word.text.partition("/")
            if not (float(above) and float(below or 1)):
                raise InputError(word.place, "a coefficient cannot be zero")
            count = coefficient(float(above) / float(below or 1), word)
        side.append((count, card.species()))
    return side


def read_equation(card: Scanner) -> Equation:
    left = _side(card)
    reversible = bool(card.take(_BOTH_WAYS))
    if not reversible:
        card.need(_FORWARD, "' + ', '->' or '<=>'")
    equation = Equation(left, _side(card), reversible, card.place)
    if not any(equation.net().values()):
        raise InputError(card.place, "this reaction changes nothing")
    return equation


def amounts_card(keyword: str) -> Card:
    """A card such as INITIAL A=1 B=b0."""

    def read(card: Scanner, draft: Draft) -> None:
        for species, amount in card.settings(card.species):
            draft.set(
                keyword,
                species,
                amount._replace(
                    place=species.place.at(species.place.column - 1, amount.place.column + amount.place.width - 1)
                ),
            )

    return read


def species_of(words: list[Word]) -> list[str]:
    """In the order of their first appearance."""
    species: dict[str, None] = {}
    for word in words:
        species[word.text] = None
        if len(species) > MAX_SPECIES:
            raise InputError(word.place, f"this run passes the limit of {MAX_SPECIES:,} species")
    return list(species)
