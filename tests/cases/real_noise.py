"""How often the default intervals hold the truth under drifting, unequal and shared noise, on unlike models.

The true curves are closed forms. Each case is fitted as one batch, from the true values, with no card about its noise.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kinetics_cli.analysis.fit import Fit
from kinetics_cli.core.errors import Word
from kinetics_cli.core.options import Options
from kinetics_cli.core.problem import Parameter
from kinetics_cli.core.results import RunHeader
from kinetics_cli.study.construction import (
    IN_CODE,
    make_equilibrium,
    make_experiment,
    make_formula,
    make_reaction,
    make_study,
)
from kinetics_cli.study.experiment import ColumnNoise, Observable, SpectralSignal

DEVIATION = 0.005  # of the noise, where the signals are about one
WAVELENGTHS = np.linspace(0, 1, 12)


class Model(NamedTuple):
    """The quantity that is checked is the first of `truth`. It has two signals, of which most cases use the first."""

    truth: dict
    column: str
    span: tuple
    signals: Callable  # x, the parameters by name -> the values of each signal
    formulas: tuple = ()  # of each signal; none for spectra
    reactions: tuple = ()
    initial: dict = {}  # noqa: RUF012


def _consecutive(t, k2, k1):
    a = np.exp(-k1 * t)
    b = k1 / (k2 - k1) * (a - np.exp(-k2 * t))
    return b, a, 1 - a - b


def _bound(guest, logK, e):
    total = 1 + guest + 10**-logK
    complexed = (total - np.sqrt(total * total - 4 * guest)) / 2
    return e * complexed, 1 - complexed


def _spectra(t, k2, k1):
    amounts = _consecutive(t, k2, k1)
    bands = [np.exp(-(((WAVELENGTHS - centre) / 0.3) ** 2)) for centre in (0.5, 0.15, 0.85)]
    return [sum(band[index] * amount for band, amount in zip(bands, amounts, strict=True)) for index in range(12)]


_TWO_STEPS = (make_reaction("A -> B", "k1"), make_reaction("B -> C", "k2"))
MODELS = {
    "decay": Model(
        {"k": 0.5, "a": 0.1, "b": 1.0},
        "t",
        (0, 10),
        lambda t, k, a, b: (a + b * np.exp(-k * t), b * (1 - np.exp(-k * t))),
        ("a + b*exp(-k*t)", "b*(1 - exp(-k*t))"),
    ),
    "saturation": Model(
        {"K": 4.0, "V": 1.0},
        "x",
        (0.3, 20),
        lambda x, K, V: (V * x / (K + x), V * x / (2 * K + x)),
        ("V*x/(K + x)", "V*x/(2*K + x)"),
    ),
    "logistic": Model(
        {"r": 1.0, "m": 5.0, "h": 1.0},
        "t",
        (0, 10),
        lambda t, r, m, h: (h / (1 + np.exp(r * (m - t))), h / (1 + np.exp(r * (t - m)))),
        ("h/(1 + exp(r*(m - t)))", "h/(1 + exp(r*(t - m)))"),
    ),
    "mechanism": Model({"k2": 0.3, "k1": 1.0}, "t", (0.2, 12), _consecutive, ("[B]", "[A]"), _TWO_STEPS, {"A": 1}),
    "titration": Model(
        {"logK": 0.6, "e": 1.0},
        "G",
        (0.1, 4),
        _bound,
        ("e*[HG]", "[H]"),
        (make_equilibrium("H + G <=> HG", "logK", "logK"),),
        {"H": 1},
    ),
    "spectra": Model({"k2": 0.3, "k1": 1.0}, "t", (0, 12), _spectra, (), _TWO_STEPS, {"A": 1}),
}


def white(random, curves):
    """`curves` are (runs, signals, points), as the noise is."""
    return DEVIATION * random.standard_normal(curves.shape)


def autoregressive(phi):
    def noise(random, curves):
        values = white(random, curves)
        for point in range(1, curves.shape[2]):
            values[..., point] = phi * values[..., point - 1] + np.sqrt(1 - phi * phi) * values[..., point]
        return values

    return noise


def random_walk(share):
    """White noise, and a walk that has come to `share` times its size at the end."""
    return lambda random, curves: (
        white(random, curves) + share * white(random, curves).cumsum(axis=2) / np.sqrt(curves.shape[2])
    )


def proportional(noise):
    return lambda random, curves: 4 * curves * noise(random, curves)


def unequal(random, curves):
    """Every other signal is ten times as noisy."""
    return white(random, curves) * np.where(np.arange(curves.shape[1]) % 2, 0.3, 3.0)[:, None]


def shared_by_row(noise):
    """One pipetting error scales all the signals of a row."""
    return lambda random, curves: 0.2 * white(random, curves) + 3 * curves * noise(random, curves[:, :1])


def opposite_in_row(random, curves):
    """Half the signals lose what the others gain, as area percentages do."""
    sign = np.where(np.arange(curves.shape[1]) < curves.shape[1] / 2, 1.0, -1.0)[:, None]
    return 0.2 * white(random, curves) + sign * white(random, curves[:, :1])


class Case(NamedTuple):
    noise: Callable
    points: int
    target: float  # the least coverage that will do
    signals: int = 1
    experiments: int = 1
    sigma: str = "1"
    difference: float = 0.0  # of the experiments, over the standard error that each would have alone


SOUND = {
    "sound, 12 points": Case(white, 12, 0.93),
    "sound, 30 points": Case(white, 30, 0.93),
    "sound, 200 points": Case(white, 200, 0.93),
    "sound, two signals": Case(white, 15, 0.93, signals=2),
    "sound, SIGMA y = y": Case(proportional(white), 60, 0.0, sigma="y"),
    "sound, 4 experiments": Case(white, 12, 0.93, experiments=4),
    "sound, 8 experiments": Case(white, 12, 0.93, experiments=8),
}
STRUCTURED = {
    **{f"AR(1) {phi}, 200 points": Case(autoregressive(phi), 200, 0.92) for phi in (0.3, 0.7, 0.9)},
    **{f"AR(1) {phi}, 30 points": Case(autoregressive(phi), 30, 0.88) for phi in (0.3, 0.7, 0.9)},
    "AR(1) 0.9, 12 points": Case(autoregressive(0.9), 12, 0.0),
    "AR(1) 0.9, 1,000 points": Case(autoregressive(0.9), 1000, 0.92),
    **{f"random walk {share}, 200 points": Case(random_walk(share), 200, 0.75) for share in (1, 5)},
    "proportional, 16 points": Case(proportional(white), 16, 0.90),
    "proportional, 100 points": Case(proportional(white), 100, 0.90),
    "unequal signals": Case(unequal, 12, 0.90, signals=2),
    "shared by a row": Case(shared_by_row(white), 12, 0.90, signals=2),
    "opposite errors in a row": Case(opposite_in_row, 12, 0.90, signals=2),
    "4 experiments differ by 3 errors": Case(white, 12, 0.90, experiments=4, difference=3),
    "8 experiments differ by 3 errors": Case(white, 12, 0.90, experiments=8, difference=3),
    **{
        f"4 experiments differ by {size} errors": Case(white, 12, 0.85, experiments=4, difference=size)
        for size in (1, 1.7, 10)
    },
    "proportional AR(1) 0.7": Case(proportional(autoregressive(0.7)), 100, 0.90),
    "AR(1) 0.7 shared by a row": Case(shared_by_row(autoregressive(0.7)), 100, 0.90, signals=2),
    "proportional, experiments differ": Case(proportional(white), 16, 0.85, experiments=5, difference=6),
}
CASES = SOUND | STRUCTURED


def _experiment(model, x, observed, name, sigma):
    """`observed` is (runs, signals, points). The signals have one weight, as if they were of one kind."""
    names = [f"y{index}" for index in range(observed.shape[1])]
    data = {model.column: x, **dict(zip(names, observed.swapaxes(0, 1), strict=True))}
    experiment = make_experiment(data, initial=model.initial, name=name)
    alike = ColumnNoise(make_formula(sigma))
    if model.formulas:
        pairs = zip(names, model.formulas, strict=False)
        return experiment._replace(observables={name: Observable(make_formula(text), alike) for name, text in pairs})
    species = tuple(Word(each, IN_CODE) for each in "ABC")
    spectrum = Observable(SpectralSignal("absorbance", species, False, make_formula(1), IN_CODE), alike)
    return experiment._replace(observables=dict.fromkeys(names, spectrum))


def _fits(model, case, count, random, spread, policies):
    """Return the estimates of the checked quantity under each of the policies for noise."""
    x = np.linspace(*model.span, case.points)
    name = next(iter(model.truth))
    experiments = []
    for number in range(case.experiments):
        own = model.truth | {name: model.truth[name] + spread * random.standard_normal((count, 1))}
        curves = np.stack(np.broadcast_arrays(*model.signals(x, **own)), axis=1)
        curves = curves[:, : case.signals] if model.formulas else curves
        experiments.append(_experiment(model, x, curves + case.noise(random, curves), f"e{number}", case.sigma))
    parameters = [Parameter(*pair) for pair in model.truth.items()]
    headers = [RunHeader(run, "<study>", 1, "nonlinest", ()) for run in range(count)]
    with np.errstate(all="ignore"):
        fit = Fit(make_study(*experiments, parameters=parameters, reactions=model.reactions))
        options = [Options(guess_policy="polish", estimates_only=True, noise=each) for each in policies]
        return [fit.results(headers, each).parameters.called([name]) for each in options]


class Outcome(NamedTuple):
    coverage: float
    classical: float  # the coverage under --noise independent
    mean_widening: float  # the mean width, over that under --noise independent
    width: float  # the median width, over the range that holds 95% of the estimates if they are normal

    def __str__(self):
        return f"{self.classical:4.0%} ->{self.coverage:6.1%} x{self.mean_widening:<5.2f} w{self.width:.2f}"


def size_of(model_name, case_name):
    """The values in one fit."""
    case = CASES[case_name]
    return case.points * case.experiments * (case.signals if MODELS[model_name].formulas else len(WAVELENGTHS))


def study(model_name, case_name, count, seed=1):
    model = MODELS[model_name]
    case = CASES[case_name]
    random = np.random.default_rng(seed)
    spread = 0.0
    if case.difference:
        (alone,) = _fits(model, case._replace(experiments=1), 200, random, 0.0, ["independent"])
        spread = case.difference * np.sqrt(np.mean(alone.stderr**2))
    default, classical = _fits(model, case, count, random, spread, ["auto", "independent"])
    truth = next(iter(model.truth.values()))

    def coverage(estimates):
        return float(np.mean((estimates.low <= truth) & (truth <= estimates.high)))

    widths = default.high - default.low
    deviation = np.quantile(np.abs(default.value - truth), 0.6827)  # unlike the root mean square, it minds no long tail
    return Outcome(
        coverage(default),
        coverage(classical),
        float(np.nanmean(widths) / np.nanmean(classical.high - classical.low)),
        float(np.nanmedian(widths) / (2 * 1.96 * deviation)),
    )
