"""Which column measures what: OBSERVE, ABSORBANCE and SHIFT cards matched to the data, and SIGMA to both."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kinetics_cli.core.errors import InputError, Place, listed, quoted, suggestion
from kinetics_cli.core.lanes import Array, finite_pairs
from kinetics_cli.formulas.program import evaluate
from kinetics_cli.formulas.tree import ZERO, Node, names_in, symbol
from kinetics_cli.language.draft import of_kind
from kinetics_cli.language.experiments import Experiment, Files
from kinetics_cli.language.fit_cards import KnownSpectrum, Sigma, Spectral, span_of
from kinetics_cli.language.layout import Chemistry, Layout
from kinetics_cli.language.names import SIGNAL, Among, Context, Names
from kinetics_cli.language.scanner import Definition, Word

_WAVELENGTH = re.compile(r"[A-Za-z_ ]*(-?[0-9]+(?:[.,][0-9]+)?) ?(?:nm)?(?: ?\(.*\))?")
_SLOPE = re.compile(r"slope\((.+)\)")


class Channel(NamedTuple):
    """One column with one formula."""

    column: str
    among: Among
    node: Node
    kind: str  # signals of one kind are taken to share their units
    place: Place


class SpectralGroup(NamedTuple):
    """Columns that are sums over the same species."""

    columns: list[str]
    among: Among
    fitted: dict[str, Node]  # what each species' coefficient multiplies
    known: dict[str, Node]
    values: Array  # (columns, known)
    nonnegative: bool
    kind: str
    place: Place


def wavelength(column: str) -> float:
    """The number in a name such as 400, A400 or '400 nm'; NaN if there is none."""
    match = _WAVELENGTH.fullmatch(column)
    return float(match[1].replace(",", ".")) if match else math.nan


def _matching(word: Word, columns: Sequence[str], spare: Sequence[str]) -> list[str]:
    if word.text in columns:
        return [word.text]
    if span := span_of(word.text):
        return [column for column in spare if span[0] <= wavelength(column) <= span[1]]
    return list(spare) if word.text == "*" else []


def _no_column(word: Word, experiments: Sequence[Experiment]) -> InputError:
    known = list(dict.fromkeys(name for each in experiments for name in each.rows.columns))
    if not known:
        return InputError(word.place, f"there are no data for {quoted(word.text)}: this run has no DATA card")
    hint = suggestion(word.text, known) or f"; the data have {listed(map(quoted, known))}"
    return InputError(word.place, f"there is no column {quoted(word.text)}{hint}")


def channels_of(names: Names, chemistry: Chemistry) -> list[Channel]:
    groups: defaultdict[tuple[str, Definition | None], list[int]] = defaultdict(list)
    for index, experiment in enumerate(names.experiments):
        observes = experiment.table("OBSERVE")
        spectral = {word.text for card in of_kind(experiment.statements, Spectral) for word in card.columns}
        for column in experiment.rows.columns:
            implied = chemistry.observes_species and column in names.species and column not in spectral
            if column in observes or implied:
                groups[column, observes.get(column)].append(index)
                experiment.rows.used.add(column)
    matched = {definition for _, definition in groups}
    for scope in names.draft.scopes:
        for column, definition in scope.table("OBSERVE").items():
            if definition not in matched and (
                scope is not names.draft.common or all(name != column for name, _ in groups)
            ):
                raise _no_column(
                    Word(column, definition.place),
                    [each for each in names.experiments if each.table("OBSERVE").get(column) is definition],
                )
    channels = []
    for (column, own), among in groups.items():
        place = own.place if own else names.experiments[among[0]].rows.place
        if declared := names.draft.parameters.get(column) or names.experiments[among[0]].table("LET").get(column):
            raise InputError(declared.place, f"{quoted(column)} is declared twice: it is also a column of the data")
        node = names.resolve(own.node, SIGNAL, tuple(among)) if own else symbol(f"[{column}]")
        if column in names_in(node):
            raise InputError(
                place, f"{quoted(column)} is on both sides: a formula cannot use the column that it predicts"
            )
        channels.append(Channel(column, tuple(among), node, f"column {column}" if own else "concentration", place))
    return channels


def _known_value(card: KnownSpectrum, column: str, files: Files) -> float:
    """NaN if the card says nothing of this column."""
    at = wavelength(column)
    if math.isfinite(card.span[0]) and not card.span[0] <= at <= card.span[1]:
        return math.nan
    if card.file is None:
        return card.value
    table = files.table(card.file)
    if len(table.numeric) < 2:
        raise InputError(card.file.place, "a spectrum needs two columns: wavelength and absorptivity")
    own = table.find(card.species.text) if table.has_header else None
    if len(table.numeric) > 2 and own is None:
        raise InputError(
            card.file.place, f"this file has several spectra, and none is headed {quoted(card.species.text)}"
        )
    x, y = finite_pairs(table.numbers(table.numeric[0]), table.numbers(table.numeric[1] if own is None else own))
    if not (len(x) and x[0] <= at <= x[-1]):
        extent = f"it runs from {x[0]:g} to {x[-1]:g}" if len(x) else "it is empty"
        raise InputError(card.file.place, f"this SPECTRUM does not cover the column {quoted(column)}: {extent}")
    return float(np.interp(at, x, y))


def _spectral_columns(names: Names) -> dict[str, dict[int, Spectral]]:
    """The card that speaks for each column in each experiment. `*` comes last, and takes what is left."""
    cards: defaultdict[str, dict[int, Spectral]] = defaultdict(dict)
    idle: dict[Word, bool] = {}
    for index, experiment in enumerate(names.experiments):
        rows = experiment.rows
        spare = [name for name in rows.numeric if name not in rows.used]
        pairs = [(word, card) for card in of_kind(experiment.statements, Spectral) for word in card.columns]
        for word, card in sorted(pairs, key=lambda pair: pair[0].text == "*"):
            taken = {column for column in spare if index in cards.get(column, ())} if word.text == "*" else ()
            found = [
                column
                for column in _matching(word, list(rows.columns), spare)
                if column not in taken or cards[column][index].columns[0].text == "*"
            ]
            idle[word] = idle.get(word, True) and not found
            for column in found:
                if column in experiment.table("OBSERVE"):
                    raise InputError(word.place, f"{quoted(column)} already has an OBSERVE card")
                cards[column][index] = card
                rows.used.add(column)
    for word in (word for word, unmatched in idle.items() if unmatched):
        raise _no_column(word, names.experiments)
    return cards


def spectral_groups(names: Names, chemistry: Chemistry, files: Files) -> list[SpectralGroup]:
    def terms(card: Spectral, among: Among) -> dict[str, Node]:
        if card.shift:
            return chemistry.shares(card.species[0], names)
        path = names.resolve(card.path.node, SIGNAL, among)
        return {word.text: path * symbol(f"[{chemistry.known_species(word)}]") for word in card.species}

    spectra = list(of_kind(names.draft.statements, KnownSpectrum))
    grouped: defaultdict[tuple[object, ...], list[tuple[str, dict[int, Spectral], dict[str, float]]]] = defaultdict(
        list
    )
    for column, cards in _spectral_columns(names).items():
        absorbing = {word.text for card in cards.values() if not card.shift for word in card.species}
        values = [
            (card.species.text, _known_value(card, column, files)) for card in spectra if card.species.text in absorbing
        ]
        known = {species: value for species, value in values if not math.isnan(value)}
        grouped[(*((index, card.place) for index, card in cards.items()), *known)].append((column, cards, known))
    groups = []
    for members in grouped.values():
        _, cards, known = members[0]
        by_card = {
            card.place: (card, tuple(index for index in cards if cards[index] is card)) for card in cards.values()
        }
        found = [(among, terms(card, among)) for card, among in by_card.values()]
        species = dict.fromkeys(name for _, each in found for name in each)
        species = {name: None for name in species if name not in chemistry.absent}
        known = {name: value for name, value in known.items() if name in species}
        nodes = {name: names.merged([(among, each.get(name, ZERO)) for among, each in found]) for name in species}
        first = next(iter(cards.values()))
        groups.append(
            SpectralGroup(
                columns=[column for column, _, _ in members],
                among=tuple(cards),
                fitted={name: node for name, node in nodes.items() if name not in known},
                known={name: nodes[name] for name in known},
                values=np.array([[each[name] for name in known] for _, _, each in members]),
                nonnegative=any(card.nonnegative for card in cards.values()),
                kind="shift" if first.shift else "absorbance",
                place=first.place,
            )
        )
    for card in spectra:
        if card.species.text not in chemistry.absent and not any(card.species.text in group.known for group in groups):
            chemistry.known_species(card.species)
            raise InputError(
                card.species.place, "this SPECTRUM applies to no column of an ABSORBANCE card that lists its species"
            )
    return groups


class Deviations:
    """The SIGMA cards. A later card overrides an earlier one, so an experiment's own override the common ones."""

    def __init__(self, names: Names) -> None:
        self.names, self.matched = names, set[Word]()
        self.nodes: dict[tuple[Place, int], Node] = {}
        for index, experiment in enumerate(names.experiments):
            for card in of_kind(experiment.statements, Sigma):
                present = any(
                    word.text in experiment.rows.columns or word.text == "*" or span_of(word.text)
                    for word in card.columns
                )
                if card.formula and present:
                    late = ["y", *(name for name in names_in(card.formula.node) if _SLOPE.fullmatch(name))]
                    context = Context("SIGMA", rows=True, parameters=False, late=late)
                    self.nodes[card.formula.place, index] = names.resolve(card.formula.node, context, (index,))

    def card(self, column: str, index: int) -> Sigma | None:
        found = None
        for card in of_kind(self.names.experiments[index].statements, Sigma):
            if words := [word for word in card.columns if _matching(word, [column], [column])]:
                found = card
                self.matched.update(words)
        return found

    def at(self, layout: Layout, column: str, rows: Array) -> tuple[Array, dict[str, Array], bool]:
        """Deviations (runs, rows), NaN for a missing value; the rows of each `?`; whether every row has a card."""
        deviation, estimated, covered = np.ones(layout.column(column)[:, rows].shape), dict[str, Array](), True
        owners = layout.experiment_of[rows]
        for index in dict.fromkeys(owners.tolist()) if len(layout.experiments) > 1 else [0]:
            card, own = self.card(column, index), owners == index
            if card is None:
                covered = False
            elif card.formula is None:
                name = " ".join(word.text for word in card.columns)
                if any(card is each for scope in self.names.draft.experiments for each in scope.statements):
                    name += f"@{layout.experiments[index].name}"
                estimated[name] = estimated.get(name, False) | own
            else:
                deviation[:, own] = self._evaluated(layout, card.formula, column, index, rows[own])
        return deviation, estimated, covered

    def _evaluated(self, layout: Layout, formula: Definition, column: str, index: int, rows: Array) -> Array:
        node, observed = self.nodes[formula.place, index], layout.column(column)[:, rows]
        inputs = {"y": observed} | dict(layout.inputs([node], rows).data)
        for name in names_in(node):
            if match := _SLOPE.fullmatch(name):
                if match[1] not in layout.experiments[index].rows.columns:
                    raise _no_column(Word(match[1], formula.place), [layout.experiments[index]])
                inputs[name] = np.full(observed.shape, np.nan)
                seen = np.isfinite(observed[0])
                if seen.sum() > 1:
                    inputs[name][:, seen] = np.gradient(observed[:, seen], axis=1) / np.gradient(
                        layout.column(match[1])[:, rows[seen]], axis=1
                    )
        deviation = evaluate(node, inputs) + np.zeros(observed.shape)
        given = layout.complete(rows, [column, *layout.columns_in([node])])
        if (wrong := given & ~((deviation > 0) & np.isfinite(deviation)).all(axis=0)).any():
            at = int(wrong.argmax())
            where = f"row {rows[at] - layout.first_row[index] + 1}" + (
                f" of experiment {quoted(layout.experiments[index].name)}" if len(layout.experiments) > 1 else ""
            )
            raise InputError(
                formula.place,
                f"SIGMA must be positive, but is {deviation[0, at]:g} in {where}, where {column} = {observed[0, at]:g}",
            )
        return np.where(given, deviation, np.nan)

    def check_matched(self) -> None:
        for card in self.names.draft.scoped(Sigma):
            for word in card.columns:
                if word not in self.matched:
                    cause = f"{quoted(word.text)} is not a column that is fitted, so SIGMA has nothing to weight"
                    raise InputError(word.place, cause)
