"""The first half of compiling: look up every formula of a Study, and gather the observables that are alike."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from kinetics_cli.compiler.chemistry import Chemistry
from kinetics_cli.compiler.names import SIGNAL, Among, Names
from kinetics_cli.core.errors import Place
from kinetics_cli.core.lanes import Array
from kinetics_cli.formulas.operations import NONSMOOTH_FUNCTIONS
from kinetics_cli.formulas.symbols import Symbol, SymbolKind, concentration
from kinetics_cli.formulas.tree import ONE, ZERO, Definition, Node, leaf, structural_ids, symbols_in, walk
from kinetics_cli.study import Study
from kinetics_cli.study.experiment import SpectralSignal

BASELINE = "BASELINE"  # among the species of a spectrum, it stands for a constant


class Channel(NamedTuple):
    """One observed column with one formula."""

    column: str
    among: Among
    node: Node
    kind: str  # signals of one kind share their units. A formula's column is a kind of its own, under its name
    place: Place


class SpectralGroup(NamedTuple):
    """Observed columns that are sums over the same species."""

    columns: list[str]
    among: Among
    fitted: dict[str, Node]  # what each species' coefficient multiplies
    known: dict[str, Node]  # the same, for the species whose coefficients are given
    values: Array  # (columns, known): those coefficients
    nonnegative: bool
    kind: str
    place: Place
    by_column: Sequence[list[Node]] = ()  # the `nodes` of each column, if they differ

    @property
    def nodes(self) -> list[Node]:
        return [*self.fitted.values(), *self.known.values()]

    def coefficients(self, column: str) -> list[Symbol]:
        """Return the parameters that are the fitted species' coefficients in one column."""
        return [Symbol(SymbolKind.RESPONSE, species, column) for species in self.fitted]


class ResolvedStudy(NamedTuple):
    """A Study whose formulas hold symbols in place of names."""

    names: Names
    chemistry: Chemistry
    channels: list[Channel]
    groups: list[SpectralGroup]

    @property
    def nodes(self) -> list[Node]:
        """All the formulas that the calculated values come from."""
        nodes = [*self.chemistry.nodes, *(each.node for each in self.channels)]
        for group in self.groups:
            nodes += group.nodes
        return nodes

    @property
    def kinks(self) -> list[Node]:
        """Those parts of the formulas that have a kink or a jump, and the times of the events."""
        return [*(node for node in walk(self.nodes) if node.kind in NONSMOOTH_FUNCTIONS), *self.chemistry.event_times]


def resolve_study(study: Study) -> ResolvedStudy:
    """Look up the names of a Study. Raises InputError for one that is unknown, or out of place."""
    chemistry = _chemistry_of(study)
    if any(each.protocol.instrument_response for each in study.experiments):
        from kinetics_cli.compiler.instrument import Instrument

        chemistry = Instrument(chemistry)
    return ResolvedStudy(chemistry.names, chemistry, _channels(chemistry), _spectral_groups(chemistry))


def _chemistry_of(study: Study) -> Chemistry:
    """Each kind is loaded only when it is needed, to keep the start-up short."""
    if study.is_steady:
        from kinetics_cli.compiler.reactors.steady import SteadyReactor

        return SteadyReactor(study)
    if study.network.physical_states:
        from kinetics_cli.compiler.reactors.stirred import StirredReactor

        return StirredReactor(study)
    if study.network.is_kinetic:
        from kinetics_cli.compiler.mechanism import Mechanism

        return Mechanism(study)
    if study.network.species:
        from kinetics_cli.compiler.mixture import Mixture

        return Mixture(study)
    return Chemistry(Names(study))


def _channels(chemistry: Chemistry) -> list[Channel]:
    names = chemistry.names
    channels = []
    for (column, formula), experiments in _experiments_by_formula(chemistry.study).items():
        among = tuple(experiments)
        if formula:
            node = chemistry.in_column(names.resolve(formula.node, SIGNAL, among), column, formula.place)
            channels.append(Channel(column, among, node, column, formula.place))
        else:
            place = names.experiments[among[0]].rows.place
            channels.append(Channel(column, among, leaf(concentration(column)), "concentration", place))
    return channels


def _experiments_by_formula(study: Study) -> dict[tuple[str, Definition | None], list[int]]:
    """Return the experiments that observe each column by each formula, or as a concentration, which is None.

    Experiments that each repeat one formula are worked out together, as if it had been written once.
    """
    signals = []
    for index, experiment in enumerate(study.experiments):
        for column, observable in experiment.observables.items():
            if not isinstance(observable.signal, SpectralSignal):
                signals.append((index, column, observable.signal))
    shape_of = structural_ids([formula.node for _, _, formula in signals if formula])
    first_of_shape: dict[tuple[str, int], Definition] = {}
    experiments: defaultdict[tuple[str, Definition | None], list[int]] = defaultdict(list)
    for index, column, formula in signals:
        if formula:
            formula = first_of_shape.setdefault((column, shape_of[formula.node]), formula)
        experiments[column, formula].append(index)
    return experiments


def _spectral_groups(chemistry: Chemistry) -> list[SpectralGroup]:
    """Columns go together if the same cards describe them in the same experiments, with the same species known."""
    signals: defaultdict[str, dict[int, SpectralSignal]] = defaultdict(dict)  # by column, then by experiment
    known_species: dict[str, tuple[str, ...]] = {}
    for index, experiment in enumerate(chemistry.study.experiments):
        for column, observable in experiment.observables.items():
            if isinstance(observable.signal, SpectralSignal):
                signals[column][index] = observable.signal
                known_species[column] = tuple(observable.known_coefficients)
    alike: defaultdict[Hashable, list[str]] = defaultdict(list)
    for column, by_experiment in signals.items():
        cards = tuple((index, signal.place) for index, signal in by_experiment.items())
        alike[cards, known_species[column]].append(column)
    return [_spectral_group(columns, signals[columns[0]], chemistry) for columns in alike.values()]


def _spectral_group(columns: list[str], signals: dict[int, SpectralSignal], chemistry: Chemistry) -> SpectralGroup:
    """`signals` go by experiment."""
    terms = _merged_terms(signals, chemistry)
    first_experiment, first_signal = next(iter(signals.items()))
    observables = chemistry.study.experiments[first_experiment].observables
    known = [name for name in observables[columns[0]].known_coefficients if name in terms]
    values = np.empty((len(columns), len(known)))
    for index, column in enumerate(columns):
        values[index] = [observables[column].known_coefficients[name] for name in known]
    group = SpectralGroup(
        columns=columns,
        among=tuple(signals),
        fitted={name: node for name, node in terms.items() if name not in known},
        known={name: terms[name] for name in known},
        values=values,
        nonnegative=any(each.nonnegative for each in signals.values()),
        kind=first_signal.kind,
        place=first_signal.place,
    )
    if not (
        chemistry.disperses and any(symbol.kind is SymbolKind.CONVOLVED_STATE for symbol in symbols_in(*group.nodes))
    ):
        return group
    by_column = []
    for column in columns:
        by_column.append([chemistry.in_column(node, column, group.place) for node in group.nodes])
    return group._replace(by_column=by_column)


def _merged_terms(signals: dict[int, SpectralSignal], chemistry: Chemistry) -> dict[str, Node]:
    """Return what each species' coefficient multiplies, as one formula for all the experiments."""
    experiments: defaultdict[SpectralSignal, list[int]] = defaultdict(list)
    for index, signal in signals.items():
        experiments[signal].append(index)
    terms = {tuple(among): _terms(signal, tuple(among), chemistry) for signal, among in experiments.items()}
    merged = {}
    for name in dict.fromkeys(name for own in terms.values() for name in own):
        if name in chemistry.network.without_spectrum:
            merged[name] = ZERO
        elif name not in chemistry.network.absent:
            merged[name] = chemistry.names.merged([(among, own.get(name, ZERO)) for among, own in terms.items()])
    return merged


def _terms(signal: SpectralSignal, among: Among, chemistry: Chemistry) -> dict[str, Node]:
    """Return the mole fractions of a fast exchange, or else the terms of Beer's law."""
    if signal.kind == "shift":
        return chemistry.shares(signal.species[0])
    path = chemistry.names.resolve(signal.path.node, SIGNAL, among)
    terms = {}
    for word in signal.species:
        is_baseline = word.text.upper() == BASELINE and word.text not in chemistry.network.species
        terms[word.text] = (
            ONE if is_baseline else path * chemistry.absorbing(chemistry.network.require_solute(word), among)
        )
    return terms
