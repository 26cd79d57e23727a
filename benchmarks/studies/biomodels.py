"""python -m benchmarks.studies.biomodels FOLDER [FIRST LAST]: curated BioModels, against libroadrunner.

FOLDER has a file such as BIOMD0000000005.xml for each model. They are shuffled with a fixed seed, and those from FIRST
up to LAST are run as `kinetics run` runs them, from t = 0 to 100. Those from 150 to 450 were kept out of development.

A model agrees if every species, and everything with a rule, is within a thousandth of its own greatest size. A model
counts against us whenever libroadrunner can run it, unless its answer changes by that much with its own tolerance.
"""

import random
import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np

import kinetics_cli
from tests.cases.sbml_runs import by_roadrunner

SEED = 31
TIMES = (0, 100, 101)
AGREEMENT = 1e-3
NEGLIGIBLE = 1e-12  # of the greatest value in a model: the rounding noise in a quantity that should be zero
TIME_LIMIT = 60


def worst_difference(ours, theirs):
    """Return the greatest difference as a share of the size of its quantity, and the name of that."""
    sizes = {name: np.abs(values[np.isfinite(values)]).max(initial=0) for name, values in theirs.items()}
    floor = NEGLIGIBLE * min(max(sizes.values(), default=1), 1) + 1e-100
    worst = (0.0, "")
    for name, expected in theirs.items():
        found = np.array(ours.get("t_" if name == "t" else name, np.nan), float) + np.zeros_like(expected)
        has_value = np.isfinite(expected)
        difference = np.abs(found - expected)[has_value].max(initial=0) / (sizes[name] + floor / AGREEMENT)
        worst = max(worst, (float(np.nan_to_num(difference, nan=np.inf)), name))
    return worst


def _references(text):
    """Return libroadrunner's answers at two tolerances, the finer first, as far as it can give them."""
    answers = []
    for relative, absolute in ((1e-12, 1e-22), (1e-10, 1e-16), (1e-8, 1e-12)):
        try:
            answers.append(by_roadrunner(text, TIMES, relative, absolute))
        except RuntimeError:
            continue
        if len(answers) == 2:
            break
    return answers


def _ours(path):
    """Return our values by id, or else the reason why there are none."""
    try:
        (found,) = kinetics_cli.run(path, time_limit=TIME_LIMIT)
    except ValueError as error:
        return f"refused: {error}"
    if found.status != "ok":
        return f"{found.status}: " + " | ".join(message.text for message in found.messages)
    return {**found.get("concentrations", {}), **found.get("signals", {})}


def judge(path):
    ours = _ours(path)
    references = _references(path.read_text(encoding="utf-8"))
    if not references:
        return "no reference", ours if isinstance(ours, str) else "we run it"
    if isinstance(ours, str):
        return "not run", ours
    difference, name = worst_difference(ours, references[0])
    if difference <= AGREEMENT:
        return "agrees", ""
    doubt, _ = worst_difference(references[-1], references[0])
    remark = f"{name} by {difference:.2g}; libroadrunner differs from itself by {doubt:.2g}"
    return "reference in doubt" if doubt > AGREEMENT else "differs", remark


def main(folder, first=150, last=450):
    paths = sorted(Path(folder).glob("BIOMD*.xml"))
    random.Random(SEED).shuffle(paths)
    outcomes = Counter()
    for path in paths[int(first) : int(last)]:
        began = time.perf_counter()
        outcome, remark = judge(path)
        outcomes[outcome] += 1
        print(path.stem, f"{time.perf_counter() - began:5.1f} s", outcome, remark[:300], flush=True)
    print("BioModels:", dict(outcomes))


if __name__ == "__main__":
    main(*sys.argv[1:])
