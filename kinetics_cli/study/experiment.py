"""One experiment: how it was done, what was measured, and the data."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Literal, NamedTuple

from kinetics_cli.core.distribution_names import NORMAL, ErrorDistribution
from kinetics_cli.core.errors import Place, Word
from kinetics_cli.core.frozen import NOTHING
from kinetics_cli.formulas.tree import Definition, Node
from kinetics_cli.study.protocol import ExperimentProtocol
from kinetics_cli.study.rows import Rows


class SpectralSignal(NamedTuple):
    """A signal that is a sum over species, each with a coefficient of its own in every column."""

    kind: Literal["absorbance", "shift"]
    species: tuple[Word, ...]  # for a shift, the one component whose species are in fast exchange
    nonnegative: bool  # the coefficients are kept from going below zero
    path: Definition  # the length of the light's path
    place: Place


class ColumnNoise(NamedTuple):
    """The standard deviation of the values in a column."""

    formula: Definition | None  # None if it is to be estimated
    group: str = ""  # the name of that estimate, which several columns may share
    absolute: bool = False  # the formula is the standard deviation itself, and not only in proportion to it


class SerialCorrelation(NamedTuple):
    """How the errors of a column are correlated within an experiment."""

    kind: Literal["AR1", "CAR1"]  # by the order of the rows, or by their distance
    name: str  # of the correlation at unit distance, which several columns may share
    place: Place
    # These are settled when a fit is prepared.
    along: str = ""  # the column in which distances are measured
    spacing: float = 1.0  # the correlation that is fitted is the one at this distance
    rows: int = 0  # how many the experiment has, before a search thins them

    @property
    def time_name(self) -> str:
        """The name of the correlation time, -1/ln(phi)."""
        return self.name.removesuffix("phi") + "tau"


class InputNoise(NamedTuple):
    """The standard deviation of the values in an independent column."""

    formula: Definition
    absolute: bool  # it is never scaled together with the relative deviations of the signals
    place: Place


class Observable(NamedTuple):
    """What one column measures, and with what errors."""

    # None stands for the concentration of the species that the column is named after.
    signal: Definition | SpectralSignal | None
    noise: ColumnNoise | None = None
    known_coefficients: Mapping[str, float] = (
        NOTHING  # by species: the coefficients of a spectral signal that are not fitted
    )
    distribution: ErrorDistribution = NORMAL
    correlation: SerialCorrelation | None = None


class Experiment(NamedTuple):
    """A table of data, with the protocol that produced it and the meaning of its observed columns."""

    name: str
    place: Place
    rows: Rows
    observables: Mapping[str, Observable] = NOTHING  # by column
    protocol: ExperimentProtocol = ExperimentProtocol()
    definitions: Mapping[str, Definition] = NOTHING  # those that hold in this experiment alone
    left_out: Rows | None = None  # rows that the user has set aside
    swept: tuple[Word, ...] = ()  # the columns that are grids of values to simulate at, and not data
    first_estimates: Mapping[str, Definition] = NOTHING  # by species: where an iteration for the equilibrium starts
    rows_as_read: Sequence[Rows] = ()  # of a batch: each run's own rows, which know their files and lines
    input_noise: Mapping[str, InputNoise] = NOTHING  # by column: the errors in x

    def is_input_column(self, name: str) -> bool:
        """Tell whether this is a column that says how the experiment was done, and not what came of it."""
        return name in self.rows.columns and name not in self.observables

    def formulas(self) -> Iterator[Node]:
        """Yield the formulas of the protocol and of the observables."""
        yield from self.protocol.formulas()
        for observable in self.observables.values():
            signal = observable.signal
            if isinstance(signal, Definition):
                yield signal.node
            elif isinstance(signal, SpectralSignal):
                yield signal.path.node
            if observable.noise and observable.noise.formula:
                yield observable.noise.formula.node
