"""python -m benchmarks.studies.published_optima SEEDS [NAME...] [-- OPTION...]: published problems with no start.

SEEDS is a count, or a range such as 10-19. The options go to `kinetics run`. Each search is printed as it ends, and a
table follows. It counts the searches that reach the best known optimum, and those that miss it with no warning.
"""

import statistics
import sys

from tests.cases.published_optima import KNOWN, search


def seeds_of(text):
    first, is_range, last = text.partition("-")
    if is_range:
        return range(int(first), int(last) + 1)
    return range(int(first))


def table_row(name, searches):
    hits = [each for each in searches if each.has_reached]
    misses = [each for each in searches if not each.has_reached]
    seconds = [each.seconds for each in searches]
    cells = [
        name,
        f"{len(hits)} of {len(searches)}",
        sum(each.is_unsure for each in hits),
        sum(not each.is_unsure for each in misses),
        f"{statistics.median(seconds):.1f}; {max(seconds):.0f}",
        f"{KNOWN[name].seconds / statistics.median(seconds):.2g}",
    ]
    return f"| {' | '.join(map(str, cells))} |"


def main(seeds, *arguments):
    end_of_names = arguments.index("--") if "--" in arguments else len(arguments)
    options = arguments[end_of_names + 1 :]
    searches = {name: [] for name in arguments[:end_of_names] or KNOWN}
    for seed in seeds_of(seeds):
        for name, of_problem in searches.items():
            found = search(name, seed, *options)
            of_problem.append(found)
            doubt = "unsure" if found.is_unsure else "sure"
            print(f"{name} {seed}: {found.excess:+.3f} {doubt} {found.seconds:.1f} s", flush=True)
    print("| Problem | Reached | Of those, unsure | Missed unflagged | Seconds: median; most | Persson's over ours |")
    print("|---|---|---|---|---|---|")
    for name, of_problem in searches.items():
        print(table_row(name, of_problem))


if __name__ == "__main__":
    main(*sys.argv[1:])
