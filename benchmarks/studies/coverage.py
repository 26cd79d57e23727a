"""How often the 95% intervals of formula fits hold the truth."""

import io
import json
import subprocess

import numpy as np

from benchmarks.measure import KINETICS

# formula, true values, x, noise
MODELS = {
    "decay": ("a*exp(-k*x) + c", {"a": 2, "k": 0.5, "c": 0.3}, np.linspace(0, 10, 25), 0.02),
    "power": ("a*x^n", {"a": 2, "n": 1.5}, np.linspace(1, 4, 8), 0.5),
    "saturation, strongly nonlinear": ("V*x/(K + x)", {"V": 10, "K": 6}, np.linspace(0.5, 4, 8), 0.3),
}
CURVES = {
    "a*exp(-k*x) + c": lambda x, a, k, c: a * np.exp(-k * x) + c,
    "a*x^n": lambda x, a, n: a * x**n,
    "V*x/(K + x)": lambda x, V, K: V * x / (K + x),
}


def covers(entry, value):
    known = entry["low"] is not None or entry["high"] is not None  # no limits at all is a miss
    return known and (entry["low"] or -np.inf) <= value <= (entry["high"] or np.inf)


def study(name, count):
    formula, truth, x, noise = MODELS[name]
    signals = CURVES[formula](x, **truth) + noise * np.random.default_rng(1).standard_normal((count, len(x)))
    table = io.StringIO()
    np.savetxt(table, np.vstack([x, signals]).T, header=" ".join(["x", *(f"y{i}" for i in range(count))]), comments="")
    command = [*KINETICS, "fit", f"y = {formula}", "--signal", "*", "--format", "json", "--brief"]
    lines = subprocess.run(command, input=table.getvalue(), capture_output=True, text=True).stdout.splitlines()
    fits = [json.loads(line)["parameters"] for line in lines]
    return {parameter: sum(covers(fit[parameter], value) for fit in fits) / count for parameter, value in truth.items()}


def main():
    for name in MODELS:
        print(f"Coverage in 10,000 fits, {name}:", study(name, 10_000))


if __name__ == "__main__":
    main()
