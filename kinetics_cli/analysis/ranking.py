"""Rank rival models of the same data."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from kinetics_cli.core.details import FitDetail
from kinetics_cli.core.errors import listed
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.results import FAILED, NOT_CONVERGED, Message, Record, Results

LEVEL = 0.05  # a rival with this share of the leader's Akaike weight (six units of AICc behind) is not ruled out


def _standing(results: Results) -> tuple[bool, float, float]:
    aicc, squares = (float(results.columns.get(key, [np.inf])[0]) for key in ("aicc", "sum_of_squares"))
    return results.status[0] == FAILED, np.inf if np.isnan(aicc) else aicc, squares


def _comparable(fits: Sequence[Results]) -> bool:
    """Whether all fit the very same observed values, in whatever order."""
    observed = [each.detail.observed for each in fits if isinstance(each.detail, FitDetail)]
    return len({np.sort(values[np.isfinite(values)] + 0.0).tobytes() for values in observed}) <= 1


def _weights(scores: Array) -> Array:
    if scores[0] == np.inf:
        return np.full(len(scores), np.nan)
    likelihoods: Array = np.exp(-np.where(scores == scores[0], 0.0, scores - scores[0]) / 2)
    return likelihoods / float(likelihoods.sum())


def _entry(name: str, results: Results, weight: float) -> Record:
    record = results.record(0, brief=True)
    figures = {key: record.get(key) for key in ("status", "sum_of_squares", "aicc")}
    return {
        "name": name,
        **figures,
        "weight": weight,
        "parameters": record["parameters"],
        "messages": record["messages"],
    }


def _doubts(fits: Mapping[str, Results], weights: Array, comparable: bool) -> Iterator[Message]:
    """`fits` are in their order of rank."""
    leader, *others = fits
    if not comparable:
        text = "the variants do not fit the same observed values, so their AICc cannot be compared"
        yield Message("variants_unequal", f"{text}, and their order means nothing")
    elif level := [name for name, weight in zip(others, weights[1:], strict=True) if not weight < LEVEL * weights[0]]:
        yield Message("variants_level", f"the data cannot tell {leader} from {listed(level)}")
    unsure = {name for name in others if any(each.code == "search_unsure" for each in fits[name].messages[0])}
    if stopped := [name for name in others if name in unsure or fits[name].status[0] in (FAILED, NOT_CONVERGED)]:
        yield Message(
            "variant_unfinished", f"{listed(stopped)} may not have reached the best minimum, and may rank too low"
        )


def ranked(fits: Mapping[str, Results]) -> Results:
    """The best of rival fits by AICc, with all of them in `ranking`."""
    fits = dict(sorted(fits.items(), key=lambda each: _standing(each[1])))
    leader, comparable = next(iter(fits)), _comparable(list(fits.values()))
    scores = np.array([_standing(each)[1] for each in fits.values()])
    weights = _weights(scores) if comparable else np.full(len(fits), np.nan)
    ranking = [_entry(name, fits[name], weight) for name, weight in zip(fits, weights, strict=True)]
    best = fits[leader]
    best.columns |= {"variant": [leader], "ranking": [ranking]}
    best.messages = {0: [*best.messages[0], *_doubts(fits, weights, comparable)]}
    return best
