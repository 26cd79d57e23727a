"""The cards that only TITRATION has."""

from typing import NamedTuple

from kinetics_cli.core.errors import InputError
from kinetics_cli.language.draft import Card, Draft, of_kind, twice
from kinetics_cli.language.equilibrium_cards import reversible_equation
from kinetics_cli.language.reactions import Equation, amounts_card
from kinetics_cli.language.scanner import Definition, Scanner, Word


class Volume(NamedTuple):
    formula: Definition


class Candidate(NamedTuple):
    equation: Equation
    species: Word  # the first on the right


def _vessel(card: Scanner, draft: Draft) -> None:
    draft.scope.statements.append(Volume(card.formula()))
    if not card.done():
        amounts_card("VESSEL")(card, draft)


def _try(card: Scanner, draft: Draft) -> None:
    equation = reversible_equation(card)
    card.end()
    if not equation.right:
        raise InputError(card.place, "TRY needs the new species first on the right")
    for earlier in of_kind(draft.statements, Candidate):
        if earlier.species.text == equation.right[0][1].text:
            raise twice(equation.right[0][1], earlier.species.place)
    draft.statements.append(Candidate(equation, equation.right[0][1]))


TITRATION_CARDS: dict[str, Card] = {"VESSEL": _vessel, "BURETTE": amounts_card("BURETTE"), "TRY": _try}
