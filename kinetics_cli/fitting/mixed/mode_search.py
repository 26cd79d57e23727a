"""A search for better conditional modes, which a descent misses if a peak or a wave lies far from its start."""

from typing import NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array, dot, spans
from kinetics_cli.fitting.mixed.modes import ROUGH_MODE_TOLERANCE, Modes, find_modes
from kinetics_cli.fitting.mixed.quadrature import nodes_at_once

MODE_DRAWS = 32  # of the effects, which are screened
DRAW_SPREAD = 2.0  # of those, in standard deviations of the effects
BETTER_MODE = 0.5  # in deviance: by which another mode must be lower to take the place of the first
RIVAL_MODE = 4.0  # in deviance: another mode that is less far behind holds a tenth of the likelihood
DISTINCT_MODE = 16.0  # the squared distance, in its errors, beyond which the nodes about one mode miss another


class ModeSearch(NamedTuple):
    """What the search has found."""

    modes: Modes
    has_moved: bool  # some experiment has a better mode than it had
    has_rival: Array  # (E,): the experiment has a second mode that is nearly as good


def _is_distinct(own: Modes, standard: Array) -> Array:
    offsets = standard - own.standard
    is_distinct: Array = dot(dot(own.curvature, offsets[:, :, None]), offsets) > DISTINCT_MODE
    return is_distinct


def _best_draws(own: Modes, parameters: Array, draws: Array) -> Array:
    """Return two starts (2, E, Q) for each experiment: its best draw, and its best one away from its present mode."""
    model = own.points.model
    by_batch = []
    for span in spans(len(draws), nodes_at_once(model, 1)):
        standard = draws[span, None] + np.zeros(own.standard.shape)
        points = model.evaluate(np.repeat(parameters, len(standard), axis=0), own.distribution.effects(standard), False)
        deviance = points.deviance + dot(standard, standard)
        by_batch.append([deviance, np.where(_is_distinct(own, standard), deviance, np.inf)])
    starts: Array = draws[np.concatenate(by_batch, axis=1).argmin(axis=1)]
    return starts


def search_modes(own: Modes, parameters: Array, random: np.random.Generator, count: int = MODE_DRAWS) -> ModeSearch:
    """Screen so many random effects in every experiment, and descend from the best. `parameters` are (1, P)."""
    model = own.points.model
    _, experiments, effects = own.standard.shape
    half = DRAW_SPREAD * random.standard_normal((count // 2, effects))
    starts = _best_draws(own, parameters, np.vstack([half, -half]))
    lanes = np.zeros(len(starts), int)
    found = find_modes(model, parameters[lanes], own.distribution.take(lanes), starts, ROUGH_MODE_TOLERANCE)
    behind = found.deviance - own.deviance
    has_rival = np.asarray((_is_distinct(own, found.standard) & (behind < RIVAL_MODE)).any(axis=0))
    is_better = behind.min(axis=0) < -BETTER_MODE
    if not is_better.any():
        return ModeSearch(own, False, has_rival)
    lowest = found.standard[behind.argmin(axis=0), np.arange(experiments)]
    standard = np.where(is_better[:, None], lowest, own.standard)
    return ModeSearch(find_modes(model, parameters, own.distribution, standard), True, has_rival)
