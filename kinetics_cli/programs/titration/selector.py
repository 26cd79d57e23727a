"""TRY: choose among candidate species, by adding, dropping and exchanging them for as long as that helps."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from kinetics_cli.core.errors import InputError
from kinetics_cli.core.options import Options
from kinetics_cli.core.results import Head, Results
from kinetics_cli.language.fit import Fit

# A species must lower the deviance by this: three deviations, as in Sillén's selector. Each of its absorptivities
# or shifts must earn ln(points) more, as in Schwarz's criterion.
PRICE = 9.0


class _Trial(NamedTuple):
    score: float
    sum_of_squares: float
    values: dict[str, float]


class Selector:
    def __init__(self, fit: Callable[[frozenset[str]], Fit], candidates: Sequence[str]) -> None:
        self.fit, self.candidates = fit, candidates
        for kept in (frozenset[str](), *(frozenset([name]) for name in candidates)):  # finds the faults of the cards
            fit(kept)

    def _try(self, kept: frozenset[str], starts: dict[str, float], options: Options) -> _Trial:
        try:
            fit = self.fit(kept)
        except InputError:  # more parameters than points
            return _Trial(math.inf, math.inf, {})
        deviance, squares, values = fit.lowest(starts, options)
        price = PRICE * len(kept) + math.log(fit.problem.points) * int(fit.problem.spectral.sum())
        return _Trial(deviance + price, squares, values)

    def results(self, heads: Sequence[Head], options: Options) -> Results:
        kept = frozenset[str]()
        trials = {kept: self._try(kept, {}, options)}
        steps = [{"change": "start", "sum_of_squares": trials[kept].sum_of_squares, "species": []}]
        while True:
            inside, outside = (
                [name for name in self.candidates if (name in kept) == within] for within in (True, False)
            )
            single = {f"drop {name}": kept - {name} for name in inside} | {
                f"add {name}": kept | {name} for name in outside
            }
            exchanges = {f"{new} for {old}": kept - {old} | {new} for old in inside for new in outside}
            for moves in (single, exchanges):
                for other in moves.values():
                    trials[other] = trials.get(other) or self._try(other, trials[kept].values, options)
                change = min(moves, key=lambda each: trials[moves[each]].score, default=None)
                if change and trials[moves[change]].score < trials[kept].score - 1e-6:
                    kept = moves[change]
                    steps.append(
                        {
                            "change": change,
                            "sum_of_squares": trials[kept].sum_of_squares,
                            "species": [name for name in self.candidates if name in kept],
                        }
                    )
                    break
            else:
                break
        results = self.fit(kept).results(heads, options, trials[kept].values)
        results.columns.pop("initial_sum_of_squares", None)  # the starts were the selector's, not the user's
        results.columns |= {"selected": [steps[-1]["species"]], "selection": [steps]}
        return results
