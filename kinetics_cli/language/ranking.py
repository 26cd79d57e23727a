"""Rank rival models of the same data."""

import numpy as np

from kinetics_cli.core.errors import listed
from kinetics_cli.core.results import FAILED, NOT_CONVERGED, Message, Results

LEVEL = 0.05  # a rival with this share of the leader's Akaike weight (six units of AICc behind) is not ruled out


def ranked(fits: dict[str, Results]) -> Results:
    """The best of rival fits by AICc, with all of them in `ranking`."""

    def standing(results: Results) -> tuple[bool, float, float]:
        aicc, squares = (float(results.columns[key][0]) for key in ("aicc", "sum_of_squares"))
        return results.status[0] == FAILED, np.inf if np.isnan(aicc) else aicc, squares

    order = sorted(fits, key=lambda name: standing(fits[name]))
    best = fits[order[0]]
    scores = np.array([standing(fits[name])[1] for name in order])
    behind = np.where(scores == scores[0], 0.0, scores - scores[0])
    weights = np.exp(-behind / 2) / np.exp(-behind / 2).sum() if scores[0] < np.inf else np.full(len(order), np.nan)
    ranking = []
    for name, weight in zip(order, weights, strict=True):
        record = fits[name].record(0, brief=True)
        fields = {key: record[key] for key in ("status", "sum_of_squares", "aicc")}
        ranking.append(
            {
                "name": name,
                **fields,
                "weight": weight,
                "parameters": record["parameters"],
                "messages": record["messages"],
            }
        )
    best.columns |= {"variant": [order[0]], "ranking": [ranking]}
    notes = []
    if level := [name for name, weight in zip(order[1:], weights[1:], strict=True) if not weight < LEVEL * weights[0]]:
        notes.append(Message("variants_level", f"the data cannot tell {order[0]} from {listed(level)}"))
    if len({results.columns["points"][0] for results in fits.values()}) > 1:
        notes.append(
            Message(
                "variants_unequal", "the variants fit different numbers of points, so their AICc cannot be compared"
            )
        )
    if stopped := [name for name in order[1:] if fits[name].status[0] in (FAILED, NOT_CONVERGED)]:
        notes.append(Message("variant_unfinished", f"{listed(stopped)} reached no minimum, and may rank too low"))
    best.messages = {0: [*best.messages[0], *notes]}
    return best
