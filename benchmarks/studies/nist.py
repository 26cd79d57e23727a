"""The cases of tests/cases/nist.py, in full."""

import sys
import time

from tests.cases.nist import deck, digits, fitted, load, names, reaches_minimum, units_for


def main(seeds=20):
    solved = dict.fromkeys(["6 and 4 digits", "no start", "other units", "Barnes", "Rosenbrock and Barnes"], 0)
    for name in names():
        certified, line, began = load(name), f"{name:9}", time.perf_counter()
        for start in (0, 1):
            result = fitted(deck(certified, start))
            figures = digits(result, "value", certified.values), digits(result, "stderr", certified.deviations)
            solved["6 and 4 digits"] += (
                result.status == "ok" and figures[0] >= 6 and (figures[1] >= 4 or name == "Lanczos1")
            )
            line += f"  {figures[0]:4.1f} {figures[1]:4.1f} {result.status}"
        line += f"  {(time.perf_counter() - began) / 2:.2f} s"
        for label, units in (("no start", (1, 1)), ("other units", units_for(name))):
            hits = sum(
                reaches_minimum(fitted(deck(certified, units=units), seed=seed), certified, units[1])
                for seed in range(seeds)
            )
            solved[label] += hits / seeds
            line += f"  {label} {hits}/{seeds}"
        for label, cards in (("Barnes", "METHOD NONLINEST"), ("Rosenbrock and Barnes", "")):
            results = [fitted(deck(certified, start, cards), method="paper") for start in (0, 1)]
            hits = sum(
                each.status == "ok"
                and (each.sum_of_squares <= 1.001 * certified.sum_of_squares or each.sum_of_squares < 1e-22)
                for each in results
            )
            solved[label] += hits
            line += f"  {label} {hits}/2"
        print(line, flush=True)
    print("NIST:", solved)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
