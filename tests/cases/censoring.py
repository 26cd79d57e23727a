"""The decay of `laws`, censored, with its Tobit likelihood written out by SciPy."""

import numpy as np
from scipy import optimize

import kinetics_cli
from kinetics_cli.study.censoring import MarkedColumn, StatedLimits, settle_censoring
from tests.cases import laws


def log_likelihood(name, times, observed, values, lower, upper):
    law = laws.CASES[name].law(laws.curve(times, *values[:3]), *np.abs(values[3:]))
    if name == "poisson":
        measured, above = law.logpmf(observed), law.logsf(upper - 1)
    else:
        measured, above = law.logpdf(observed), law.logsf(upper)
    terms = np.where(observed <= lower, law.logcdf(lower), np.where(observed >= upper, above, measured))
    return np.nan_to_num(terms.sum(), nan=-np.inf)


def simplex(cost, start):
    """The least value and where it is. The simplex is started again until it stays."""
    for _ in range(3):
        options = {"xatol": 1e-7, "fatol": 1e-9, "maxfev": 3000}
        best = optimize.minimize(cost, start, method="Nelder-Mead", options=options)
        start = best.x
    return best.x, best.fun


# The study of coverage: a curve with no baseline, as a limit of detection would hide one.
DECAY = {"a": 40.0, "k": 0.5}
DECAY_CARDS = "MODEL y = a*exp(-k*t)\nPARAMETER a\nPARAMETER k 0.4\nMETHOD BEST search=off\n"
NOISES = {
    "normal": ("", lambda f, random: random.normal(f, 2.0)),
    "absolute": ("SIGMA y = 2 ABSOLUTE\n", lambda f, random: random.normal(f, 2.0)),
    "proportional": ("SIGMA y = fitted(y)\n", lambda f, random: random.normal(f, 0.15 * f)),
    "lognormal": ("ERRORS y : LOGNORMAL\n", lambda f, random: f * random.lognormal(0, 0.25, f.shape)),
    "student": ("ERRORS y : STUDENT\n", lambda f, random: f + 1.5 * random.standard_t(4, f.shape)),
    "laplace": ("ERRORS y : LAPLACE\n", lambda f, random: random.laplace(f, 1.5)),
    "poisson": ("ERRORS y : POISSON\n", lambda f, random: 1.0 * random.poisson(f)),
}


def decays(noise, points, share, fits, seed=0):
    """Times, data (fits, points), and a limit that censors about this share of them."""
    times = np.linspace(0, 6, points)
    curves = np.tile(DECAY["a"] * np.exp(-DECAY["k"] * times), (fits, 1))
    observed = NOISES[noise][1](curves, np.random.default_rng(seed))
    return times, observed, float(np.quantile(observed, share, method="lower"))


def fit_together(cards, times, observed, limit, **options):
    """The records of the fits to all the data sets, made as one batch."""
    rows = "".join(f"{t!r} {1 + t!r}\n" for t in times.tolist())
    columns = [MarkedColumn("y", each, np.zeros(len(each), int), None) for each in observed]
    settled = list(filter(None, (settle_censoring(each, StatedLimits(limit), ("", "")) for each in columns)))
    data = {"t": times, "y": np.array([each.values for each in settled])}
    limits = {"y": np.vstack([each.limits.stacked() for each in settled])}
    return laws.fit_together(f"NONLINEST\n{cards}DATA t y\n{rows}END\n", data, limits, **options)


def coverage(noise, points, share, fits, noise_policy="independent"):
    """Of the fits that have a censored point: how often the intervals hold the truth, and more figures by name."""
    found = fit_together(DECAY_CARDS + NOISES[noise][0], *decays(noise, points, share, fits), noise=noise_policy)
    sound = [each for each in found if each["status"] == "ok"]
    entries = {name: [each["parameters"][name] for each in sound] for name in DECAY}
    figures = {name: np.mean([laws.holds(each, DECAY[name]) for each in entries[name]]) for name in DECAY}
    widths = [each["high"] - each["low"] for each in entries["k"] if None not in (each["low"], each["high"])]
    low, high = np.quantile([each["value"] for each in entries["k"]], [0.025, 0.975])
    doubts = {"outlier", "residual_trend", "excess_scatter"}
    return figures | {
        "width": np.median(widths) / (high - low),  # of the intervals of k, over the spread of its estimates
        "flagged": np.mean([any(message["code"] in doubts for message in each["messages"]) for each in sound]),
        "not ok": 1 - len(sound) / len(found),
    }


def coverage_by_substitution(points, share, fits):
    """How often least squares holds k, with half the limit in place of each censored value, as is often done."""
    times, observed, limit = decays("lognormal", points, share, fits)
    substituted = np.log(np.where(observed <= limit, limit / 2, observed))
    found = [kinetics_cli.fit("y = c - k*t", {"t": times, "y": each}, noise="independent") for each in substituted]
    return np.mean([laws.holds(each.parameters.k, DECAY["k"]) for each in found])
