"""The search with no starts, on models that are not NIST's, with random constants and units.

It succeeds if it does as well as SciPy does from the true values.
"""

import re

import numpy as np
from scipy.optimize import least_squares
from scipy.special import erf

import kinetics_cli

# formula, the same for SciPy, the range of x, and the range of each constant
MODELS = {
    "Hill": (
        "a*x^n/(K^n + x^n)",
        lambda x, a, n, K: a * x**n / (K**n + x**n),
        (0.05, 10),
        [(1, 3), (0.7, 4), (0.5, 5)],
    ),
    "logistic in years": (
        "c + a/(1 + exp(-(x - m)/w))",
        lambda x, c, a, m, w: c + a / (1 + np.exp(-(x - m) / w)),
        (1990, 2020),
        [(-1, 1), (1, 3), (1998, 2012), (0.5, 3)],
    ),
    "damped wave": (
        "a*exp(-k*x)*cos(w*x + p)",
        lambda x, a, k, w, p: a * np.exp(-k * x) * np.cos(w * x + p),
        (0, 10),
        [(1, 3), (0.1, 0.4), (1, 8), (0, 6)],
    ),
    "two Lorentzians": (
        "a/(1 + ((x - m)/w)^2) + b/(1 + ((x - n)/v)^2) + c",
        lambda x, a, m, w, b, n, v, c: a / (1 + ((x - m) / w) ** 2) + b / (1 + ((x - n) / v) ** 2) + c,
        (400, 500),
        [(1, 3), (410, 445), (2, 8), (1, 3), (455, 490), (2, 8), (0, 1)],
    ),
    "stretched decay": (
        "a*exp(-(x/u)^b) + c",
        lambda x, a, u, b, c: a * np.exp(-((x / u) ** b)) + c,
        (0, 10),
        [(1, 3), (0.5, 3), (0.4, 2.5), (0, 1)],
    ),
    "Arrhenius": ("A*exp(-E/x)", lambda x, A, E: A * np.exp(-E / x), (300, 340), [(1e8, 1e9), (4000, 9000)]),
    "substrate inhibition": (
        "V*x/(K + x + x^2/I)",
        lambda x, V, K, I_: V * x / (K + x + x * x / I_),
        (0.1, 20),
        [(1, 3), (0.5, 3), (3, 20)],
    ),
    "tight binding": (
        "a*(x + E + K - sqrt((x + E + K)^2 - 4*x*E))",
        lambda x, a, E, K: a * (x + E + K - np.sqrt((x + E + K) ** 2 - 4 * x * E)),
        (0, 10),
        [(1, 3), (2, 5), (0.05, 1)],
    ),
    "rise and fall": (
        "a*k*(exp(-k*x) - exp(-m*x))/(m - k)",
        lambda x, a, k, m: a * k * (np.exp(-k * x) - np.exp(-m * x)) / (m - k),
        (0, 20),
        [(1, 3), (1, 4), (0.05, 0.4)],
    ),
    "breakpoint": (
        "c + b*max(x - m, 0)",
        lambda x, c, b, m: c + b * np.maximum(x - m, 0),
        (0, 10),
        [(1, 3), (0.5, 2), (2, 8)],
    ),
    "edge": (
        "c + a*erf((x - m)/w)",
        lambda x, c, a, m, w: c + a * erf((x - m) / w),
        (-50, 10),
        [(0, 1), (1, 3), (-40, 0), (1, 8)],
    ),
}


def study(name, count):
    formula, curve, span, ranges = MODELS[name]
    random, hits = np.random.default_rng(len(name)), 0
    parameters = "".join(f"PARAMETER {each}\n" for each in sorted(set(re.findall(r"\b[A-Za-wz]\b", formula))))
    for _ in range(count):
        x, truth = np.linspace(*span, 60), np.array([random.uniform(*each) for each in ranges])
        y = curve(x, *truth)
        y = y + 0.01 * np.ptp(y) * random.standard_normal(len(x))
        with np.errstate(all="ignore"):
            least = 2 * least_squares(lambda p, x=x, y=y, t=truth: curve(x, *(p * t)) - y, np.ones(len(truth))).cost
        x_unit, y_unit = 10 ** random.uniform(-8, 8, 2)
        data = "".join(f"{a!r} {b!r}\n" for a, b in zip((x * x_unit).tolist(), (y * y_unit).tolist(), strict=True))
        (found,) = kinetics_cli.run_text(f"NONLINEST\nMODEL y = {formula}\n{parameters}DATA x y\n{data}END")
        hits += found.status == "ok" and found.sum_of_squares / y_unit**2 <= least * (1 + 1e-6)
    return hits
