"""Diagrams of species and other states: their values, or the shares of one component (a distribution diagram)."""

from collections.abc import Collection, Iterator, Mapping

from kinetics_cli.analysis.figures.plot_options import shared_component_counts
from kinetics_cli.analysis.figures.quantities import state_quantities
from kinetics_cli.core.figures import Diagram
from kinetics_cli.core.groups import grouped
from kinetics_cli.core.lanes import Array
from kinetics_cli.study import Plot, Study


def names_to_show(names: Collection[str], plot: Plot) -> list[str]:
    """Return those that are asked for by name, or all if none of them is."""
    return [name for name in names if name in plot.options.show] or list(names)


def species_diagram(
    study: Study,
    plot: Plot,
    title: str,
    xlabel: str,
    x: Array,
    amounts: Mapping[str, Array],
    units: Mapping[str, str | None],
) -> Iterator[Diagram]:
    """Yield a diagram for each kind of quantity among these states, and for each of their `units`."""
    hidden = set(study.network.absent)
    if plot.options.share:
        held = {name: count * amounts[name] for name, count in shared_component_counts(study, plot).items()}
        total = sum(held.values())
        shown = names_to_show([name for name in held if name not in hidden], plot)
        if shown:
            shares = {name: 100 * held[name] / total for name in shown}
            yield Diagram("shares", title, xlabel, f"% of {plot.options.share}", x, shares)
        return

    # Unless it is asked for, a species that is imposed is left out: it would flatten all the others.
    imposed = {name for each in study.experiments for name in each.protocol.fixed}
    hidden |= imposed.difference(plot.options.show)
    shown = names_to_show([name for name in amounts if name not in hidden], plot)
    quantities = state_quantities(study)
    for (quantity, unit), names in grouped(shown, lambda name: (quantities[name], units.get(name))).items():
        curves = {name: amounts[name] for name in names}
        yield Diagram(quantity.kind, title, xlabel, quantity.label, x, curves, unit, study.network.is_kinetic)
