"""Seeded decays with correlated errors, and how often their 95% confidence intervals hold the true values."""

import numpy as np

import kinetics_cli

TRUTH = {"a": 2.0, "k": 0.5, "b": 0.3}
DEVIATION = 0.02


def autoregressive(rho, random):
    """Errors of unit variance, of which each has the correlation `rho[i]` with the one before."""
    errors = random.standard_normal(len(rho) + 1)
    for index, each in enumerate(rho, 1):
        errors[index] = each * errors[index - 1] + np.sqrt(1 - each**2) * errors[index]
    return errors


def decay(t):
    return TRUTH["a"] * np.exp(-TRUTH["k"] * t) + TRUTH["b"]


def table(names, *columns):
    lines = (" ".join(repr(float(value)) for value in row) for row in zip(*columns, strict=True))
    return f"DATA {names}\n" + "\n".join(lines).replace("nan", "NA") + "\n"


def case(kind, points, phi, random):
    """Return a deck and its true values. `phi` is the correlation at the mean spacing."""
    t = np.linspace(0, 10, points)
    spacing = t[1]
    cards = "CORRELATION y : AR1\n"
    truth = TRUTH | {"y.phi": phi}
    if kind == "CAR1":
        t = t + spacing * random.uniform(0, 0.9, points)
        cards = "CORRELATION y : CAR1\n"
        truth["y.phi"] = phi ** (1 / spacing)
    rho = phi ** (np.diff(t) / spacing)
    deviation = DEVIATION
    if kind == "variance function":
        deviation = DEVIATION * decay(t)
        cards += "PARAMETER s 0.02\nSIGMA y = s*fitted(y)\n"
        truth["s"] = DEVIATION
    if kind == "ABSOLUTE":
        cards += f"SIGMA y = {DEVIATION} ABSOLUTE\n"
    columns = [t, decay(t) + deviation * autoregressive(rho, random)]
    if kind == "two signals":
        columns.append(100 * (1 - np.exp(-TRUTH["k"] * t) + 0.01 * autoregressive(rho, random)))
        cards += "MODEL z = c*(1 - exp(-k*t))\nPARAMETER c\nCORRELATION z : AR1\n"
        truth |= {"c": 100.0, "z.phi": phi}
    head = "NONLINEST\nMODEL y = a*exp(-k*t) + b\nPARAMETER a\nPARAMETER k 0.5\nPARAMETER b\n"
    cards += "METHOD BEST search=off\n"
    return head + cards + table("t y z"[: 2 * len(columns) - 1], *columns) + "END\n", truth


def coverage(cases, ends=("low", "high"), **options):
    """Return for each parameter the share of the intervals that hold it, and their median width.

    The width is over that of the middle 95% of the estimates themselves. A fit with no interval counts as a miss.
    """
    found = {}
    for deck, truth in cases:
        (fit,) = kinetics_cli.run_text(deck, **options)
        for name, true_value in truth.items():
            entry = fit["parameters"][name]
            has_interval = entry["stderr"] is not None or entry[ends[1]] is not None
            low = -np.inf if entry[ends[0]] is None else entry[ends[0]]
            high = np.inf if entry[ends[1]] is None else entry[ends[1]]
            holds = has_interval and low <= true_value <= high
            found.setdefault(name, []).append((holds, high - low, entry["value"] - true_value))
    summary = {}
    for name, rows in found.items():
        holds, widths, errors = np.array(rows, float).T
        scatter = np.ptp(np.quantile(errors, [0.025, 0.975]))
        summary[name] = (round(float(holds.mean()), 3), round(float(np.median(widths) / scatter), 2))
    return summary


def study(kind, points, phi, count, seed=0, **options):
    random = np.random.default_rng([seed, points, round(100 * phi)])
    return coverage((case(kind, points, phi, random) for _ in range(count)), **options)
