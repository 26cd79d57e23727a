"""The reaction network: species, and the steps and equilibria that join them."""

from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple

from kinetics_cli.core.errors import InputError, Place, Word, quoted, suggestion
from kinetics_cli.core.frozen import NOTHING
from kinetics_cli.core.physics import LN10
from kinetics_cli.formulas.symbols import concentration
from kinetics_cli.formulas.tree import Definition, Node, apply, combine_nodes, leaf

Side = tuple[tuple[float, Word], ...]  # of an equation: each species after its stoichiometric coefficient
Form = Literal["logK", "lnK", "pK", "K"]  # in which an equilibrium constant is given

_TO_NATURAL_LOG = {"logK": LN10, "pK": -LN10, "lnK": 1.0}


def _side_as_text(side: Side) -> str:
    terms = []
    for coefficient, species in side:
        if coefficient == 1:
            terms.append(species.text)
        else:
            terms.append(f"{coefficient:g} {species.text}")
    return " + ".join(terms)


class Equation(NamedTuple):
    """A chemical equation."""

    left: Side
    right: Side
    reversible: bool
    place: Place

    def species_words(self) -> list[Word]:
        """Return the species as they were written, from left to right."""
        return [species for _, species in (*self.left, *self.right)]

    def net_coefficients(self) -> dict[str, float]:
        """Return the net stoichiometric coefficient of each species, which is negative for a reactant."""
        changes: dict[str, float] = {}
        for coefficient, species in self.left:
            changes[species.text] = changes.get(species.text, 0.0) - coefficient
        for coefficient, species in self.right:
            changes[species.text] = changes.get(species.text, 0.0) + coefficient
        return changes

    def __str__(self) -> str:
        arrow = "<=>" if self.reversible else "->"
        return f"{_side_as_text(self.left)} {arrow} {_side_as_text(self.right)}".strip()


def _mass_action(rate_constant: Node, reactants: Side) -> Node:
    orders: dict[str, float] = {}
    for coefficient, species in reactants:
        orders[species.text] = orders.get(species.text, 0.0) + coefficient
    factors = [leaf(concentration(name)) ** order for name, order in orders.items()]
    return combine_nodes("*", [rate_constant, *factors])


class ReactionStep(NamedTuple):
    """A reaction that takes time. It follows the law of mass action, unless it has a rate law of its own."""

    equation: Equation
    constants: tuple[Definition, ...]  # the forward rate constant, and the backward one if it is reversible
    rate_law: Definition | None = None  # in their place
    enthalpy: Definition | None = None  # of the reaction as it is written; negative if it gives off heat

    @property
    def place(self) -> Place:
        return self.equation.place

    def rate(self) -> Node:
        """Return the formula of the net forward rate."""
        if self.rate_law:
            return self.rate_law.node
        forward = _mass_action(self.constants[0].node, self.equation.left)
        if not self.equation.reversible:
            return forward
        backward = _mass_action(self.constants[1].node, self.equation.right)
        return forward - backward


class Equilibrium(NamedTuple):
    """A reaction that is always at equilibrium."""

    equation: Equation
    form: Form
    constant: Definition

    @property
    def place(self) -> Place:
        return self.equation.place

    def natural_log(self, value: Node) -> Node:
        """Return the formula of ln K, given that of the constant in this reaction's form."""
        if self.form == "K":
            return apply("log", value)
        return value * _TO_NATURAL_LOG[self.form]


class ActivityModel(NamedTuple):
    """The extended law of Debye and Hückel, for the activity coefficients of the ions."""

    constants: Mapping[str, float]  # those of a, b and c that are not the medium's own
    charges: Mapping[str, float]


class ReactionNetwork(NamedTuple):
    """The chemistry of a study. It is empty if the model is formulas alone."""

    species: tuple[str, ...] = ()  # the solvents among them
    steps: tuple[ReactionStep, ...] = ()
    odes: Mapping[str, Definition] = NOTHING  # the right-hand side, for species with a rate equation of their own
    equilibria: tuple[Equilibrium, ...] = ()
    solids: frozenset[str] = frozenset()
    solvents: frozenset[str] = frozenset()
    components: tuple[str, ...] = ()  # that the others are to be built from, where there is a choice
    activity: ActivityModel | None = None  # None for an ideal mixture
    charges: Mapping[str, float] = NOTHING  # known to balance; given only if a formula needs the ionic strength
    signed_amounts: bool = False  # base may be given as a negative amount of protons
    without_spectrum: frozenset[str] = frozenset()  # species that are too scarce to add anything to a spectrum
    absent: frozenset[str] = frozenset()  # species that may be named, but are never formed
    nominal_charges: Mapping[str, float] = NOTHING  # unchecked, for display; NaN where a name leaves one in doubt
    physical_states: tuple[str, ...] = ()  # the last of the species, which are no amounts: T and the volume
    inert: frozenset[str] = frozenset()  # species of a reactor that no reaction or formula names, as a carrier gas
    controls: frozenset[str] = frozenset()  # variables of ODEs that no flow carries, such as the rate of a pump

    @property
    def is_kinetic(self) -> bool:
        """Whether anything in it takes time."""
        return bool(self.steps or self.odes or self.physical_states)

    @property
    def solutes(self) -> list[str]:
        """The species that have a concentration."""
        return [name for name in self.species if name not in self.solvents]

    @property
    def amounts(self) -> list[str]:
        """The solutes, without a temperature or a volume that is followed beside them."""
        return [name for name in self.solutes if name not in self.physical_states]

    def require_solute(self, word: Word) -> str:
        """Return the name of the solute that a word stands for. Raises InputError if there is none."""
        if word.text not in self.species or word.text in self.solvents:
            raise InputError(word.place, f"{quoted(word.text)} is not a species{suggestion(word.text, self.solutes)}")
        return word.text

    def formulas(self) -> Iterator[Node]:
        """Yield the formula of every rate, enthalpy, right-hand side and equilibrium constant."""
        for step in self.steps:
            yield step.rate()
            if step.enthalpy:
                yield step.enthalpy.node
        for right_hand_side in self.odes.values():
            yield right_hand_side.node
        for equilibrium in self.equilibria:
            yield equilibrium.constant.node
