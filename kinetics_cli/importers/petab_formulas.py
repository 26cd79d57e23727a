"""Parsing of the formulas in PEtab's tables.

libSBML parses them, but it has its own meanings for words such as pi, time and inf, which a problem may use as ids, and
it reads log(a, b) with the base first. So such words are disguised for it, and are put back in the tree that it gives.
"""

import re
from typing import Any

import libsbml

from kinetics_cli.core.errors import InputError, Place, quoted
from kinetics_cli.importers.card_text import MAX_FORMULA_TERMS
from kinetics_cli.importers.mathml import PETAB_FUNCTION_SUFFIX, PETAB_FUNCTIONS, children_of

_DISGUISE = "id_"
# A number is matched too, so that the e of 1e5 is not taken for a word.
_NUMBER_OR_WORD = re.compile(r"[0-9.]+(?:[eE][+-]?[0-9]+)?|(?P<word>[A-Za-z_][A-Za-z0-9_]*)(?P<call>\s*\()?")


def _disguise(match: re.Match[str]) -> str:
    is_name = match["word"] and not match["call"]
    if is_name or match["word"] in PETAB_FUNCTIONS:
        return _DISGUISE + match[0]
    return match[0]


def _restore_words(tree: Any) -> None:
    if tree.getType() in (libsbml.AST_NAME, libsbml.AST_FUNCTION):
        word = tree.getName().removeprefix(_DISGUISE)
        if tree.getType() == libsbml.AST_NAME:
            tree.setName(word)
        elif word in PETAB_FUNCTIONS:
            tree.setName(word + PETAB_FUNCTION_SUFFIX)
    for child in children_of(tree):
        _restore_words(child)


def parse_petab_formula(text: str, model: Any, place: Place) -> Any:
    """Parse a formula to a tree of libSBML's, in which every word but a function is a name. `model` is libSBML's."""
    settings = libsbml.L3ParserSettings()
    settings.setParseUnits(False)
    settings.setComparisonCaseSensitivity(True)
    settings.setModel(model)
    tree = None
    if len(text) < MAX_FORMULA_TERMS:
        disguised = _NUMBER_OR_WORD.sub(_disguise, text.replace("**", "^"))
        tree = libsbml.parseL3FormulaWithSettings(disguised, settings)
    if tree is None:
        raise InputError(place, f"{quoted(text)} cannot be read as a formula")
    _restore_words(tree)
    return tree
