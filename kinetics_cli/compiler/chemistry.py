"""The interface of every kind of chemistry: a network and its protocols, with their formulas looked up.

`Mechanism` (a closed vessel) and `Mixture` (equilibria) implement it, and `Instrument` wraps either. Those in
`reactors` derive from `Mechanism`. `_chemistry_of` in `resolved.py` chooses among them.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from kinetics_cli.compiler.layout import Layout
from kinetics_cli.compiler.names import Among, Names
from kinetics_cli.core.errors import InputError, Place, Word
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.results import Message
from kinetics_cli.formulas.guesses import Guesser
from kinetics_cli.formulas.symbols import concentration
from kinetics_cli.formulas.tree import Node, leaf
from kinetics_cli.models.signals import States


class Chemistry:
    """This base class serves a Study of formulas alone. Each kind is whole once it has been made."""

    nodes: Sequence[Node] = ()  # its resolved formulas: what they use is not linear, and is needed in every row
    event_times: Sequence[Node] = ()  # those among them that say when something happens at once
    columns: Sequence[str] = ()  # further columns that every row needs; the first is the abscissa
    onset = 0.0  # about when t = 0 of the chemistry comes, on the clock of the data
    disperses = False  # the instrument response differs from one column to the next
    search_rows = 2000  # a search needs no more than this to find its way

    def __init__(self, names: Names) -> None:
        self.names = names
        self.study = names.study
        self.network = names.study.network

    def shares(self, component: Word) -> dict[str, Node]:
        """Return the fraction of a component that is in each species."""
        raise InputError(component.place, "SHIFT needs the fast exchange of a TITRATION; here, use OBSERVE")

    def absorbing(self, species: str, among: Among) -> Node:
        """Return the concentration of a species as a spectrometer records it."""
        return leaf(concentration(species))

    def in_column(self, node: Node, column: str, place: Place) -> Node:
        """Return a signal's formula for one column, where an instrument treats each column differently."""
        return node

    def states(self, layout: Layout, rows: Array) -> States | None:
        """Return the means to find the concentrations at these rows. Raises InputError if they cannot be had."""
        return None

    def true_range(self, column: Word, layout: Layout, rows: Array) -> tuple[Array, Array]:
        """Return the least and the most (rows,) that a column with errors can truly be. A value at the least is exact.

        Raises InputError if a row's value of that column bears on other rows too.
        """
        return np.full(len(rows), -np.inf), np.full(len(rows), np.inf)

    def guess(self, guesser: Guesser, layout: Layout) -> None:
        """Draw initial guesses for its parameters, and put each concentration's likely size in `guesser.values`."""

    def equations(self) -> list[str]:
        """Return its equations as they were understood, for the listing."""
        return []

    def cautions(self, states: States, parameters: Array, run: int) -> Iterator[Message]:
        """Yield what is amiss with the concentrations at these parameters (1, P)."""
        yield from ()
