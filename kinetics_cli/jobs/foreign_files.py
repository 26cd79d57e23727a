"""Recognise the input files of other programs, and rewrite them as decks.

The importers are loaded only for a file that does not open as a deck does.
"""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from kinetics_cli.cards.control import control_card, next_card_index
from kinetics_cli.core.frozen import NOTHING
from kinetics_cli.core.results import Message
from kinetics_cli.reading.lines import Cards, read_all_text

if TYPE_CHECKING:
    from kinetics_cli.tables.table import Table

CALORIMETRY_HEADER_CARDS = 3  # they are enough to tell a file of integrated heats by


class ImportedDeck(NamedTuple):
    """Another program's file, as a deck."""

    text: str
    notes: Sequence[Message] = ()
    tables: Mapping[str, "Table"] = NOTHING  # that its DATA FILE cards name


def opens_with_control_card(cards: Cards) -> bool:
    """Say whether the first card that is not blank or a comment is a control card."""
    return control_card(cards.get(next_card_index(cards, 0)) or "") is not None


def import_foreign_file(
    cards: Cards, encoding: str | None, self_contained: bool = False, evaluating: bool = False
) -> ImportedDeck | None:
    """Rewrite another program's file as a deck. Return None if the cards are no such file.

    A deck that is `self_contained` holds its own data, so that it can be saved. One for `evaluating` is not fitted.
    """
    if _is_calorimetry(cards):
        return _import_calorimetry(cards, self_contained)
    # SUPERQUAD's file opens with a title, which may be the name of one of LETAGROP's programs or begin with a slash.
    first = cards.get(0) or ""
    control = control_card(first)
    if control and not control.program and not first.lstrip().startswith("/"):
        return None
    if not opens_with_control_card(cards):
        from kinetics_cli import importers

        if kind := importers.detect_format(cards):
            return ImportedDeck(*importers.as_deck(cards, kind, encoding, evaluating))
    if cards.lines and not first.startswith("#"):
        from kinetics_cli.importers import superquad

        if superquad.is_superquad(cards):
            text, notes = superquad.as_deck(cards)
            return ImportedDeck(text, notes)
    return None


def _is_calorimetry(cards: Cards) -> bool:
    first = (cards.get(0) or "").strip()
    has_suffix = cards.source.lower().endswith((".dh", ".itc"))
    if not (first.isdigit() or first.startswith("$") or has_suffix):
        return False
    from kinetics_cli.tables.calorimeters import is_calorimetry

    if first.startswith("$"):
        return is_calorimetry(cards.source, [first])
    header = [cards.get(index) or "" for index in range(CALORIMETRY_HEADER_CARDS)]
    return is_calorimetry(cards.source, header)


def _import_calorimetry(cards: Cards, self_contained: bool) -> ImportedDeck:
    from kinetics_cli.importers.calorimetry import FIRST_INJECTION_NOTE, binding_deck
    from kinetics_cli.tables.calorimeters import read_calorimetry
    from kinetics_cli.tables.files import table_of_heats

    run = read_calorimetry(cards.source, read_all_text(cards).splitlines())
    data_card = "" if self_contained else "DATA FILE heats"
    text = binding_deck(cards.source, run, data_card)
    return ImportedDeck(text, [FIRST_INJECTION_NOTE], {"heats": table_of_heats(cards.source, run)})
