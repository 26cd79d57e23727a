"""All that the figure of one run shows, as numbers and labels. It is worked out only if a figure is wanted."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from kinetics_cli.core.frozen import NOTHING
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.options import PlotOptions


def conditions(experiment: str, level: str) -> str:
    """Return the label of a curve. An experiment that is only a number says so."""
    if experiment.isdigit():
        experiment = f"experiment {experiment}"
    return ", ".join(filter(None, (experiment, level)))


def wavelength_label(columns: Iterable[str]) -> str:
    """Return the label of an axis of wavelengths. It has a unit only if the name of every column gives it."""
    return "wavelength (nm)" if all("nm" in name for name in columns) else "wavelength"


class Band(NamedTuple):
    """The 95% confidence band of a curve."""

    x: Array
    low: Array
    high: Array


class Series(NamedTuple):
    """Points that are drawn alike. They have a curve only if they differ in nothing but their x."""

    experiment: str  # nothing if there is only one
    signal: str
    level: str  # of any second variable, as in "I = 5"
    x: Array
    observed: Array
    calculated: Array
    residual: Array
    curve: tuple[Array, Array] | None = None
    band: Band | None = None
    omitted: tuple[Array, Array] | None = None
    side: Array | None = None  # BELOW or ABOVE for a censored point, which is observed at its limit; else 0
    inputs: Mapping[str, Array] = NOTHING  # of a parity plot: each condition that varies, by its label

    @property
    def conditions(self) -> str:
        return conditions(self.experiment, self.level)


class Diagram(NamedTuple):
    """Curves with no data."""

    kind: str  # "amounts", "shares" or "spectra" of species; other "states", such as a temperature; or "values"
    title: str
    xlabel: str
    ylabel: str
    x: Array
    curves: Mapping[str, Array]
    unit: str | None = None  # of the curves, which the ylabel leaves out
    is_kinetic: bool = False  # its curves are read for their shape, and not in decades as those of equilibria are
    is_joined: bool = True  # else its points are unrelated runs
    tabulated_x: Array | None = None  # if x has been refined, the rows that were asked for, which decide its scale


class ProfilePath(NamedTuple):
    """The profile likelihood of one quantity, as far as it was followed."""

    name: str
    best: float
    path: Array  # (points, 2): the values that were met, and the height of the profile at each
    unit: str | None = None


class Thermogram(NamedTuple):
    """A calorimeter's raw trace, in s and µcal/s."""

    times: Array
    power: Array
    baseline: Array


class FrogLeaps(NamedTuple):
    """The leaps that the frog method tried from the point where it ended."""

    names: Sequence[str]  # of the parameters
    percents: Sequence[float]  # the range of each pass
    sums_of_squares: Sequence[Array]  # for each pass (2P,): after each parameter's leap up, then after its leap down


class FigureData(NamedTuple):
    """What `analysis/figures` works out, and `report/figures` draws."""

    options: PlotOptions
    series: Sequence[Series] = ()
    xlabel: str = ""  # nothing if the inputs are too many to draw against, and x is the calculated value
    is_time: bool = False
    weighted: bool = False  # the residuals are over their standard deviations
    labels: Mapping[str, str] = NOTHING  # of the signals, with their units
    units: Mapping[str, str] = NOTHING  # of the signals, where they are known
    x_unit: str | None = None  # which the xlabel shows already
    spectrum: Mapping[str, float] = NOTHING  # the signals that form one, with their wavelengths or NaN
    diagrams: Sequence[Diagram] = ()
    profiles: Sequence[ProfilePath] = ()
    leaps: Sequence[FrogLeaps] = ()  # of each stage of the frog method
    traces: Mapping[str, Thermogram] = NOTHING  # by experiment
    variants: Mapping[str, "FigureData"] = NOTHING  # by caption, the best first
