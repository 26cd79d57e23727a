"""Guesses for a mechanism with no starts: each step should do something within the times observed."""

from collections.abc import Mapping, Sequence

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.formulas.guesses import Guesser
from kinetics_cli.formulas.program import evaluate
from kinetics_cli.formulas.tree import Node
from kinetics_cli.language.layout import Layout
from kinetics_cli.models.rate_equations import Change
from kinetics_cli.programs.nonlinest.cards import Step


def guess_amounts(
    guesser: Guesser, layout: Layout, initial: Mapping[str, Node], changes: Sequence[Change]
) -> dict[str, Array]:
    """A likely concentration of each species: as it is put in, as it is seen, or else among those of the others."""
    sources = {
        name: [node, *(change.additions[index] for change in changes)]
        for index, (name, node) in enumerate(initial.items())
    }
    known = {}
    for name, nodes in sources.items():
        given = [
            np.abs(evaluate(node, guesser.data))
            for node in nodes
            if not guesser.unknown(node) and not layout.uses([node])
        ]
        values = np.concatenate([np.zeros(1), *map(np.ravel, given)])
        if not values.any() and any(name in each.rows.columns for each in layout.experiments):
            values = np.nan_to_num(np.abs(layout.column(name))).max(axis=1)
        if values.any():
            known[name] = values[values > 0][guesser.random.integers((values > 0).sum(), size=(1, guesser.count))]
    columns = [name for each in layout.experiments for name in each.table("OBSERVE") if name in each.rows.columns]
    fallback = float(np.nan_to_num(np.abs(layout.column(columns[0]))).max()) if columns else 1.0
    amounts = list(known.values()) or [np.full((1, guesser.count), fallback or 1.0)]
    least, most = np.minimum.reduce(amounts), np.maximum.reduce(amounts)
    sizes = {
        name: known[name]
        if name in known
        else guesser.spread(0.2 * least, np.asarray(np.where(guesser.chance(0.5), least, most)))
        for name in initial
    }
    for name, nodes in sources.items():
        for node in nodes:
            guesser.complete(node, sizes[name] * guesser.spread(0.3, 3.0))
    for node in (node for change in changes for node in change.factors):
        guesser.complete(node, guesser.spread(0.01, 1.0))
    return sizes


def guess_rates(
    guesser: Guesser,
    layout: Layout,
    sizes: Mapping[str, Array],
    steps: Sequence[tuple[Step, Node]],
    slopes: Mapping[str, Node],
) -> None:
    """`steps` come with their rates, and `slopes` are those of the ODE cards."""
    times = layout.column("t")[0]
    times = times[times > 0] if (times > 0).any() else np.ones(1)

    def pace() -> Array:
        drawn: Array = guesser.spread(0.15, 8.0) / times[guesser.random.integers(len(times), size=guesser.count)]
        return drawn

    guesser.values |= {f"[{name}]": size for name, size in sizes.items()} | {"t": 1 / pace()}
    targets, most = [], np.maximum.reduce(list(sizes.values()))
    for step, rate in steps:
        # A step turns over anything from its scarcest reactant (binding) to the most abundant species (catalysis).
        own = np.minimum.reduce([sizes[word.text] for _, word in step.equation.left or step.equation.right])
        targets.append((rate, np.where(guesser.chance(0.5), own, guesser.spread(own, most)) * pace()))
    targets += [(slope, sizes[name] * pace()) for name, slope in slopes.items()]
    for guess in (guesser.match, guesser.complete):
        for node, size in targets:
            guess(node, size)
