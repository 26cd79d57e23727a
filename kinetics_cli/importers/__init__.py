"""Other communities' files, rewritten as decks: so there is one way in, and the user can read what was understood.

This file is the entry point for SBML and PEtab, whose libraries are loaded only when such a file turns up.

- SBML: `sbml_document.py` parses the XML, and `sbml_submodels.py` flattens it. `sbml.py` makes rate equations of it,
  from the names of `sbml_ids.py`, the formulas of `mathml.py`, and the parts that `sbml_reactions.py` and
  `sbml_events.py` read. `sbml_deck.py` writes the cards, with the units that `sbml_units.py` finds.
- PEtab: `petab_files.py` reads the YAML file and the tables, and `petab_formulas.py` parses their formulas. `petab.py`
  and `petab_observables.py` make a problem of them and of its SBML model. `petab_deck.py` writes the cards, with
  `petab_parameters.py` and `petab_conditions.py`.
- SUPERQUAD: `superquad.py` is its own entry point. It writes the cards for what `superquad_file.py` reads.
- MicroCal: `calorimetry.py` writes a binding deck for a run that `tables/calorimeters.py` has read.

`card_text.py` sets numbers and formulas on cards without losing a digit.
"""

import re
from typing import Literal

from kinetics_cli.core.errors import InputError, Place
from kinetics_cli.core.results import Message
from kinetics_cli.reading.lines import Cards, read_all_text

MAX_OPENING_LINES = 60  # in which a file must show what it is

_SBML_OPENING = re.compile(r"\s*<(\?xml|sbml|!DOCTYPE|!--)")
_PETAB_OPENING = re.compile(r"""[\s{]*["']?(format_version|parameter_files?|problems)["']?\s*:""")


def _first_telling_line(cards: Cards) -> str:
    """Return the first line that is not empty, and is no comment, directive or document marker of YAML."""
    for index in range(MAX_OPENING_LINES):
        line = cards.get(index)
        if line is None:
            break
        if line.strip() not in ("", "---") and not line.startswith(("#", "%")):
            return line
    return ""


def detect_format(cards: Cards) -> Literal["sbml", "petab", ""]:
    """Tell whether a source that does not open as a deck does is an SBML model, a PEtab problem or neither."""
    if cards.source.lower().endswith((".yaml", ".yml")):
        return "petab"
    line = _first_telling_line(cards)
    if _SBML_OPENING.match(line):
        return "sbml"
    if _PETAB_OPENING.match(line):
        return "petab"
    return ""


def as_deck(cards: Cards, kind: str, encoding: str | None, evaluating: bool) -> tuple[str, list[Message]]:
    """Rewrite an SBML model or a PEtab problem as a deck, and say what the user should know of it.

    `encoding` is that of the files which a problem names. `evaluating` says that the deck will not be fitted.
    """
    try:
        if kind == "petab":
            from kinetics_cli.importers.petab_deck import deck_from_petab

            return deck_from_petab(read_all_text(cards), cards.source, encoding, evaluating)
        from kinetics_cli.importers.sbml_deck import deck_from_sbml

        return deck_from_sbml(read_all_text(cards), cards.source)
    except ModuleNotFoundError:
        cause = 'SBML and PEtab need the sbml extra: in the source folder, pip install ".[sbml]"'
        raise InputError(Place(cards.source), cause) from None
    except RecursionError:
        raise InputError(Place(cards.source), "a definition uses itself, or formulas are nested too deeply") from None
