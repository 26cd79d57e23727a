"""The Nyquist limit of a fitted frequency: on evenly spaced points, every higher one fits just as a lower one does."""

import math

import numpy as np

from kinetics_cli.compiler.layout import Layout
from kinetics_cli.compiler.resolved import ResolvedStudy
from kinetics_cli.core.lanes import Array
from kinetics_cli.formulas.calculus import derivatives
from kinetics_cli.formulas.program import evaluate
from kinetics_cli.formulas.symbols import Symbol, SymbolKind
from kinetics_cli.formulas.tree import ZERO, Node, rewrite_trees, symbols_in, walk

MAX_OFFSET_FROM_GRID = 1e-3  # of the spacing: what the rounding of printed times may leave
MIN_GRID_POINTS = 4  # fewer may be evenly spaced by chance


def nyquist_limits(resolved: ResolvedStudy, layout: Layout, rows: Array) -> dict[Symbol, float]:
    """Return the limit of each parameter that only multiplies an evenly spaced column within a sine or a cosine."""
    waves = _waves_in(resolved)
    if not waves:
        return {}
    without_waves = rewrite_trees(resolved.nodes, lambda node: ZERO if node.kind in ("sin", "cos") else node)
    used_elsewhere = set(symbols_in(*without_waves))
    phases = [wave.operands[0] for wave in waves]
    limits = {}
    for symbol in layout.uses(phases):
        multipliers = [each for each in derivatives(phases, symbol) if each.value != 0]
        is_of_columns = all(name.kind is SymbolKind.COLUMN for name in symbols_in(*multipliers))
        if symbol in used_elsewhere or not multipliers or not is_of_columns:
            continue
        data = layout.inputs(multipliers, rows).data
        spacings = [_spacing(np.ravel(evaluate(multiplier, data))) for multiplier in multipliers]
        if min(spacings) > 0:
            limits[symbol] = math.pi / min(spacings)
    return limits


def _waves_in(resolved: ResolvedStudy) -> list[Node]:
    """Return the sines and cosines in the formulas of the signals, unless a rate holds one too."""
    if any(node.kind in ("sin", "cos") for node in walk(resolved.chemistry.nodes)):
        return []  # what a rate does between the points shows in them
    return [node for node in walk([each.node for each in resolved.channels]) if node.kind in ("sin", "cos")]


def _spacing(values: Array) -> float:
    """Return the step of the even grid on which all the values lie, or zero if there is none."""
    distinct = np.array(sorted(set(values[np.isfinite(values)].tolist())))
    if len(distinct) < MIN_GRID_POINTS:
        return 0.0
    gaps = np.diff(distinct)
    spacing = float(gaps.sum() / np.round(gaps / gaps.min()).sum())
    in_steps = (distinct - distinct[0]) / spacing
    is_even = np.abs(in_steps - np.round(in_steps)).max() <= MAX_OFFSET_FROM_GRID
    return spacing if is_even else 0.0
