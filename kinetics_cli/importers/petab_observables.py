"""Translation of a PEtab table of observables: the formula, the noise and the error distribution of each."""

import math
import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

from kinetics_cli.core.errors import Place, quoted, suggestion
from kinetics_cli.formulas.symbols import Symbol, SymbolKind
from kinetics_cli.formulas.tree import ONE, ZERO, Definition, Node, constant, leaf, name_node
from kinetics_cli.importers.card_text import format_formula
from kinetics_cli.importers.mathml import SBML_AVOGADRO, TIME_NODE
from kinetics_cli.importers.petab_files import PetabRow
from kinetics_cli.importers.petab_formulas import parse_petab_formula
from kinetics_cli.importers.petab_parameters import PETAB_SCALES
from kinetics_cli.importers.sbml import SbmlModel

# A formula may hold placeholders such as noiseParameter1_<id>, to which each measurement gives a value.
PLACEHOLDER_KINDS = ("observableParameter", "noiseParameter")
# What these words mean where they are not ids.
_BUILT_IN_WORDS = {
    "time": TIME_NODE,
    "pi": constant(math.pi),
    "exponentiale": constant(math.e),
    "avogadro": constant(SBML_AVOGADRO),
    "true": ONE,
    "false": ZERO,
}


class PetabObservable(NamedTuple):
    """An observable, in our formulas."""

    signal: str  # its name in the deck
    formula: Definition
    noise: Definition  # the standard deviation, or the scale of a Laplace distribution
    cards: list[str]
    placeholder_counts: dict[str, int]  # by kind


class ObservableTranslator:
    """Translates the `rows` of the table of observables, by id.

    Besides the ids of the model, their formulas may use those of the `parameters` and of the `condition_columns`.
    """

    def __init__(
        self,
        rows: Mapping[str, PetabRow],
        model: SbmlModel,
        parameters: Collection[str],
        condition_columns: Collection[str],
    ) -> None:
        self._rows = rows
        self._model = model
        self._parameters = parameters
        self._condition_columns = condition_columns
        table_names = map(model.ids.deck_name, [*parameters, *condition_columns])
        self._taken_names = {"t", *model.places, *table_names}

    def translate(self, observable_id: str) -> PetabObservable:
        """Translate one observable, and write its cards."""
        row = self._rows[observable_id]
        is_taken = observable_id in self._taken_names
        signal = f"{observable_id}.observed" if is_taken else observable_id
        placeholder_counts = dict.fromkeys(PLACEHOLDER_KINDS, 0)
        formula = self._translate_formula(observable_id, "observableFormula", signal, placeholder_counts)
        noise = self._translate_formula(observable_id, "noiseFormula", signal, placeholder_counts)
        cards = _observable_cards(row, signal, formula, noise)
        return PetabObservable(signal, formula, noise, cards, placeholder_counts)

    def _is_set_by_tables(self, word: str) -> bool:
        return word in self._parameters or word in self._condition_columns

    def _translate_formula(
        self, observable_id: str, column: str, signal: str, placeholder_counts: dict[str, int]
    ) -> Definition:
        """Translate the formula in one column. `placeholder_counts` is raised to the highest numbers that it uses."""
        model = self._model
        row = self._rows[observable_id]
        kinds = "|".join(PLACEHOLDER_KINDS)
        placeholder = re.compile(rf"(?P<kind>{kinds})(?P<number>[1-9][0-9]{{0,2}})_{observable_id}")

        def resolve_id(word: str, place: Place) -> Node:
            if match := placeholder.fullmatch(word):
                kind = match["kind"]
                placeholder_counts[kind] = max(placeholder_counts[kind], int(match["number"]))
                return name_node(word)
            if self._is_set_by_tables(word):
                return name_node(model.ids.deck_name(word))
            if model.ids.deck_name(word) in model.places:
                return model.ids.resolve_id(word, place)
            is_observable_in_noise = column == "noiseFormula" and word in self._rows
            if is_observable_in_noise:
                if word == observable_id:
                    return leaf(Symbol(SymbolKind.FITTED, signal))
                uncounted = dict.fromkeys(PLACEHOLDER_KINDS, 0)
                return self._translate_formula(word, "observableFormula", word, uncounted).node
            if word not in _BUILT_IN_WORDS:
                hint = suggestion(word, [*model.places, *self._parameters])
                raise row.error(column, f"{quoted(word)} is not an id of the model or of a parameter{hint}")
            return _BUILT_IN_WORDS[word]

        tree = parse_petab_formula(row.text(column), model.libsbml_model, row.place)
        return Definition(model.ids.translator.translate(tree, row.place, resolve_id), row.place)


def _observable_cards(row: PetabRow, signal: str, formula: Definition, noise: Definition) -> list[str]:
    """Write the OBSERVE and SIGMA cards, and an ERRORS card unless the errors are normal."""
    scale = row.choice("observableTransformation", PETAB_SCALES)
    distribution = row.choice("noiseDistribution", ("normal", "laplace")).upper()
    if scale != "lin":
        distribution = "LOG" + distribution
    deviation = format_formula(noise)
    if scale == "log10":  # a deck gives the deviation of the natural logarithm
        deviation = f"log(10)*({deviation})"
    cards = [f"OBSERVE {signal} = {format_formula(formula)}", f"SIGMA {signal} = {deviation} ABSOLUTE"]
    if distribution != "NORMAL":
        cards.append(f"ERRORS {signal} : {distribution}")
    return cards
