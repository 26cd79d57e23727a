"""A decay under each law of errors, with its likelihood written out by SciPy."""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import optimize, signal, stats

import kinetics_cli
from kinetics_cli.analysis.fit import Fit
from kinetics_cli.core.options import Options
from kinetics_cli.jobs.stream import Source, deck_tasks
from kinetics_cli.report.record import public_record
from kinetics_cli.study.rows import Rows

TRUTH = {"a": 40.0, "k": 0.5, "b": 4.0}
CARDS = "MODEL y = a*exp(-k*t) + b\nPARAMETER a\nPARAMETER k\nPARAMETER b\n"


class Case(NamedTuple):
    cards: str
    law: object  # from the calculated values and the parameters of the noise, to a frozen distribution
    noise: tuple = ()


CASES = {
    "absolute": Case("SIGMA y = 0.7 ABSOLUTE\n", lambda f: stats.norm(f, 0.7)),
    "fitted": Case("PARAMETER s\nSIGMA y = s\n", stats.norm, (0.7,)),
    "proportional": Case("SIGMA y = fitted(y)\n", lambda f, s: stats.norm(f, s * f), (0.08,)),
    "two parts": Case(
        "PARAMETER s0\nPARAMETER s1\nSIGMA y = sqrt(s0^2 + (s1*fitted(y))^2)\n",
        lambda f, s0, s1: stats.norm(f, np.hypot(s0, s1 * f)),
        (0.4, 0.05),
    ),
    "lognormal": Case("ERRORS y : LOGNORMAL\n", lambda f, s: stats.lognorm(s, scale=f), (0.08,)),
    "poisson": Case("ERRORS y : POISSON\n", stats.poisson),
    "laplace": Case("ERRORS y : LAPLACE\n", stats.laplace, (0.5,)),
    "student": Case("ERRORS y : STUDENT\n", lambda f, s: stats.t(4, f, s), (0.5,)),
}


def curve(times, a, k, b):
    return a * np.exp(-k * times) + b


def data(name, points, seed):
    times, case = np.linspace(0, 10, points), CASES[name]
    return times, case.law(curve(times, *TRUTH.values()), *case.noise).rvs(random_state=seed) * 1.0


def deck(cards, times, observed):
    rows = "".join(f"{t!r} {y!r}\n" for t, y in zip(times.tolist(), observed.tolist(), strict=True))
    return f"NONLINEST\n{CARDS}{cards}DATA t y\n{rows}END\n"


def log_likelihood(name, times, observed, values):
    law = CASES[name].law(curve(times, *values[:3]), *np.abs(values[3:]))
    return np.nan_to_num((law.logpmf if name == "poisson" else law.logpdf)(observed).sum(), nan=-np.inf)


def likeliest(name, times, observed):
    """By the simplex, started again until it stays."""
    values, options = [*TRUTH.values(), *CASES[name].noise], {"xatol": 1e-8, "fatol": 1e-10, "maxfev": 4000}
    for _ in range(3):
        best = optimize.minimize(
            lambda p: -log_likelihood(name, times, observed, p), values, (), "Nelder-Mead", options=options
        )
        values = best.x
    return values, -best.fun


def holds(entry, truth, low="low", high="high"):
    """An open side holds it."""
    return (entry[low] is None or entry[low] <= truth) and (entry[high] is None or truth <= entry[high])


def batch(name, points, seeds, cards="METHOD BEST search=off\n"):
    """The fits to all these data sets, made together."""
    sets = [data(name, points, seed) for seed in seeds]
    text = deck(CASES[name].cards + cards, *sets[0]).replace("PARAMETER k", "PARAMETER k 0.4")
    return fit_together(text, {"t": sets[0][0], "y": np.array([observed for _, observed in sets])})


def fit_together(text, columns, limits=None, **options):
    """The records of a deck's fits to these columns in place of its own. `y` has a row for each fit."""
    (task,) = filter(None, deck_tasks([Source.text(text, "<text>")]))
    study = task.fit.study_problem.study
    rows = Rows.of(columns, study.place).with_limits(limits or {})
    count = len(columns["y"])
    with np.errstate(all="ignore"):
        fit = Fit(study.with_rows(lambda _: rows), task.fit.plan)
        results = fit.results([task.head] * count, Options(**options))
    return [public_record(results, run, brief=True) for run in range(count)]


def coverage(name, points, seeds):
    """The share of fits whose limits hold each true value, and the share that are not ok."""
    fits = batch(name, points, seeds)
    truth = TRUTH | dict(zip(list(fits[0]["parameters"])[len(TRUTH) :], CASES[name].noise, strict=False))
    sound = [each["parameters"] for each in fits if each["status"] == "ok"]
    shares = {key: np.mean([holds(each[key], value) for each in sound]) for key, value in truth.items()}
    return shares, 1 - len(sound) / len(fits)


class Curve(NamedTuple):
    cards: str  # with the true values as initial guesses; the column x is the input
    truth: dict
    inputs: object  # from the number of points
    formula: object  # from the inputs and the true values
    column: str = "x"


def _two_steps(t, k1, k2, a):
    return 4 + a * k1 / (k2 - k1) * (np.exp(-k1 * t) - np.exp(-k2 * t))


def _bound(guest, log_k, b, a):
    """The signal of 1 mM of a host, as a guest is added."""
    total = 1e-3 + guest + 10**-log_k
    return b + a * (total - np.sqrt(total**2 - 4e-3 * guest)) / 2e-3


# Each runs from about 4 to 44 as the decay does, so that the noise of every case suits it.
CURVES = {
    "decay": Curve("MODEL y = a*exp(-k*x) + b\n", TRUTH, partial(np.linspace, 0, 10), curve),
    "Michaelis-Menten": Curve(
        "MODEL y = V*x/(Km + x)\n", {"V": 48, "Km": 2}, partial(np.geomspace, 0.2, 20), lambda x, v, k: v * x / (k + x)
    ),
    "logistic": Curve(
        "MODEL y = b + a/(1 + exp((m - x)/w))\n",
        {"a": 40, "b": 4, "m": 5, "w": 1},
        partial(np.linspace, 0, 10),
        lambda x, a, b, m, w: b + a / (1 + np.exp((m - x) / w)),
    ),
    "two steps": Curve(
        "REACTION A -> B : k1\nREACTION B -> C : k2\nINITIAL A=1\nOBSERVE y = 4 + a*B\n",
        {"k1": 2, "k2": 0.3, "a": 56},
        lambda points: np.linspace(0, 12**0.5, points) ** 2,
        _two_steps,
        column="t",
    ),
    "binding": Curve(
        "LET S = 0.001 + x + 10^(-logK)\nMODEL y = b + a*(S - sqrt(S^2 - 0.004*x))/0.002\n",
        {"logK": 3.5, "b": 4, "a": 44},
        partial(np.linspace, 0, 0.005),
        _bound,
    ),
}


def coverage_on(name, shape, points, fits, seed=0):
    """Under classical intervals: the coverage of each true value, the width, and the share of fits that are not ok.

    The width is the median over the curve's parameters of their intervals, over the spread of their estimates.
    """
    case, chosen = CASES[name], CURVES[shape]
    x = chosen.inputs(points)
    law = case.law(chosen.formula(x, *chosen.truth.values()), *case.noise)
    observed = law.rvs((fits, points), random_state=seed) * 1.0
    declared = "".join(f"PARAMETER {key} {value}\n" for key, value in chosen.truth.items())
    table = "".join(f"{each!r} {y!r}\n" for each, y in zip(x.tolist(), observed[0].tolist(), strict=True))
    text = (
        f"NONLINEST\n{chosen.cards}{declared}{case.cards}METHOD BEST search=off\nDATA {chosen.column} y\n{table}END\n"
    )
    found = fit_together(text, {chosen.column: x, "y": observed}, noise="independent")
    sound = [each["parameters"] for each in found if each["status"] == "ok"]
    of_noise = [key for key in found[0]["parameters"] if key not in chosen.truth]
    truth = chosen.truth | dict(zip(of_noise, case.noise, strict=False))
    shares = {key: np.mean([holds(each[key], value) for each in sound]) for key, value in truth.items()}
    widths = []
    for key in chosen.truth:
        value, low, high = (np.array([each[key][field] for each in sound], float) for field in ("value", "low", "high"))
        widths.append(np.nanmedian(high - low) / np.ptp(np.quantile(value, [0.025, 0.975])))
    return shares, np.median(widths), 1 - len(sound) / fits


def drifting(seed, correlation=0.9, points=200):
    """Each error keeps so much of the last."""
    random, times = np.random.default_rng(seed), np.linspace(0, 10, points)
    errors = signal.lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], random.standard_normal(5 * points))
    return deck("METHOD BEST search=off\n", times, curve(times, *TRUTH.values()) + 0.7 * errors[-points:])


def differing(seed, experiments=6):
    """Each experiment has a rate constant of its own, by a tenth."""
    random, times, text = (
        np.random.default_rng(seed),
        np.linspace(0, 10, 30),
        f"NONLINEST\n{CARDS}METHOD BEST search=off\n",
    )
    for index in range(experiments):
        observed = curve(times, 40, random.normal(0.5, 0.05), 4) + 0.2 * random.standard_normal(len(times))
        text += f"EXPERIMENT e{index}\nDATA t y\n" + "".join(f"{t} {y}\n" for t, y in zip(times, observed, strict=True))
    return text + "END\n"


def resampled_coverage(make, seeds, resamples=100):
    """How often the plain limits hold k, and the resampled ones; and the ratio of their widths."""
    text = "".join(map(make, seeds)).replace("PARAMETER k", "PARAMETER k 0.4")
    rates = [
        each.parameters.k for each in kinetics_cli.run_text(text, brief=True, resample=resamples, noise="independent")
    ]
    plain, resampled = (
        [holds(k, TRUTH["k"], f"{kind}low", f"{kind}high") for k in rates] for kind in ("", "resampled_")
    )
    return (
        np.mean(plain),
        np.mean(resampled),
        np.median([(k.resampled_high - k.resampled_low) / (k.high - k.low) for k in rates]),
    )
