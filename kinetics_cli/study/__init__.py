"""The Study: what was done and what was measured, as plain data with no trace of the cards that said so.

| Module | What it holds |
|---|---|
| `network` | Species, reaction steps and equilibria |
| `protocol` | How an experiment was run: initial amounts, the vessel or reactor, events, inputs |
| `events` | Sudden changes, at given times or when a condition becomes true |
| `reactors` | Stirred vessels with their streams, flow reactors, and energy balances |
| `experiment` | One protocol with its observables and its data |
| `rows`, `columns` | The data |
| `units` | The unit of each name, as far as it is known |
| `construction`, `editing` | Build a Study in code, and make changed copies of one |

Every type here is frozen: a variant, a thinned search or a curve at other times is a changed copy. Formulas stand as
they were written, and keep their places so that a fault found later can still be shown where it was typed.
"""

from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from kinetics_cli.core.distribution_names import ErrorDistribution
from kinetics_cli.core.errors import Place, Word
from kinetics_cli.core.estimates import SD_SUFFIX as SD_SUFFIX
from kinetics_cli.core.frozen import NOTHING
from kinetics_cli.core.options import PlotOptions
from kinetics_cli.core.problem import Parameter
from kinetics_cli.formulas.tree import Definition
from kinetics_cli.study.experiment import Experiment
from kinetics_cli.study.network import ReactionNetwork
from kinetics_cli.study.rows import Rows

if TYPE_CHECKING:
    from kinetics_cli.study.units import StudyUnits


class DeclaredParameter(NamedTuple):
    """A parameter to be fitted, and where it was declared."""

    parameter: Parameter
    place: Place
    local: bool = False  # each experiment has a copy of its own
    random: Literal["", "normal", "lognormal"] = ""  # the distribution of those copies, if they are a random effect

    def with_changes(self, **changes: Any) -> "DeclaredParameter":
        """Return a copy in which these fields of the `Parameter` are changed."""
        return self._replace(parameter=self.parameter._replace(**changes))

    def with_nonnegative_default(self) -> "DeclaredParameter":
        """Return a copy with a lower bound of zero, unless the parameter has been given bounds."""
        if self.parameter.bounded:
            return self
        return self.with_changes(low=0.0)


class Activation(NamedTuple):
    """The Arrhenius law of a constant: factor * exp(-energy / (gas_constant * T))."""

    factor: str | None  # the name of the pre-exponential factor; Eyring's law has none
    energy: str  # the name of the activation energy
    gas_constant: float  # in the energy's units; -1 for the form exp(energy / T)
    either_sign: bool  # the energy may be a heat of adsorption as well as a barrier
    place: Place


class Prior(NamedTuple):
    """What is known of a parameter beforehand, as if it had been measured."""

    name: Word  # of a parameter, or of one of its copies
    mean: float
    deviation: float
    distribution: ErrorDistribution

    @property
    def place(self) -> Place:
        return self.name.place


class Caption(NamedTuple):
    """A definition as the listing shows it."""

    text: str
    experiment: str = ""  # empty if it holds for all experiments


class Plot(NamedTuple):
    """What the user has asked of the figure."""

    place: Place
    options: PlotOptions = PlotOptions()
    x: Definition | None = None  # the parsed formula of `options.x`

    def overriding(self, other: "Plot") -> "Plot":
        """Return this plot, with the options that it leaves empty taken from the other."""
        return Plot(self.place, self.options.over(other.options), self.x or other.x)


class Study(NamedTuple):
    """A model, and the experiments that it is to be fitted to or simulated for."""

    place: Place
    experiments: tuple[Experiment, ...]
    network: ReactionNetwork = ReactionNetwork()
    parameters: Mapping[str, DeclaredParameter] = NOTHING
    definitions: Mapping[str, Definition] = NOTHING  # an experiment's own come before these
    reports: Mapping[str, Definition] = NOTHING  # derived quantities, to be given beside the parameters
    priors: tuple[Prior, ...] = ()
    activations: tuple[Activation, ...] = ()
    captions: tuple[Caption, ...] = ()
    plot: Plot | None = None
    named_experiments: bool = False  # by the user, so that even a lone one is mentioned
    is_variant: bool = False  # one of several that share declarations, so a parameter that it does not use is dropped
    units: "StudyUnits | None" = None  # None if nothing in the run has a unit

    @property
    def lone_experiment_name(self) -> str:
        """The name of the experiment, to show where the points carry none. It is empty unless the user gave it."""
        if self.named_experiments:
            return self.experiments[0].name
        return ""

    @property
    def is_steady(self) -> bool:
        """Whether each row is one run of a flow reactor. That holds for all experiments, or for none."""
        return self.experiments[0].protocol.reactor is not None

    @property
    def follows_time(self) -> bool:
        """Whether the rows of each experiment are samples of one time course."""
        return self.network.is_kinetic and not self.is_steady

    @property
    def random_parameters(self) -> dict[str, DeclaredParameter]:
        """The parameters that are random effects, by name."""
        return {name: each for name, each in self.parameters.items() if each.random}

    def definition(self, name: str, experiment: Experiment) -> Definition | None:
        """Return what a name stands for in one experiment, or None if it is not defined there."""
        return experiment.definitions.get(name) or self.definitions.get(name)

    def every_definition(self) -> Iterator[tuple[str, Definition]]:
        """Yield the common definitions, and then those of each experiment, each with its name."""
        yield from self.definitions.items()
        for experiment in self.experiments:
            yield from experiment.definitions.items()

    def how_to_fit_condition(self, name: str) -> str:
        """Say for a message how to allow for the error of a value that holds for a whole experiment."""
        advice = "fit its true value as a LOCAL parameter with a PRIOR"
        if name == "T" and self.activations:
            return f"{advice}, and write the rate constant out with LET, since ARRHENIUS and EYRING take T as exact"
        return advice

    def with_rows(self, rows_of: Callable[[Experiment], Rows]) -> "Study":
        """Return the same study with other rows of data in each experiment."""
        experiments = tuple(experiment._replace(rows=rows_of(experiment)) for experiment in self.experiments)
        return self._replace(experiments=experiments)
