"""The symbols at the leaves of a formula. Those of different kinds never clash, whatever a user calls a column."""

from enum import StrEnum
from typing import NamedTuple


class SymbolKind(StrEnum):
    """What a symbol stands for."""

    # As a formula is written. The compiler resolves each of these.
    NAME = "name"
    TOTAL = "total"  # of a component, over all the species that hold it
    ACTIVITY = "activity"
    SLOPE = "slope"
    FITTED = "fitted"
    FIRST = "first"  # the value of a column in the first row of each experiment
    FORMED = "formed"  # the amount of a species that one injection makes
    CONVERSION = "conversion"  # the share of a species that has reacted
    FRACTION = "fraction"  # the mole fraction of a species
    FEATURE = "feature"  # of a curve, such as its peak; the name is the call as it was typed
    CONVOLVED = "convolved"  # the same for a formula that is convolved with the instrument response function
    QUANTITY = "quantity"  # a number with a unit, which becomes a plain number before a Study is made

    # Both as written and once resolved.
    CONCENTRATION = "concentration"

    # Once resolved.
    PARAMETER = "parameter"
    RESPONSE = "response"  # a species' absorptivity or shift in one column
    COLUMN = "column"
    # A convolved function of time. It belongs to one column, if the instrument response differs between them.
    CONVOLVED_STATE = "seen"
    SETTING = "setting"  # a number that differs between experiments
    TIME = "time"  # of an integration; the time of a measurement is a column
    INTERNAL = "internal"  # what a model works out for its own use


_WRITTEN_AS_CALLS = (
    SymbolKind.TOTAL,
    SymbolKind.ACTIVITY,
    SymbolKind.SLOPE,
    SymbolKind.FITTED,
    SymbolKind.FIRST,
    SymbolKind.FORMED,
    SymbolKind.CONVERSION,
    SymbolKind.FRACTION,
)


class Symbol(NamedTuple):
    """A name in a formula, with what it stands for."""

    kind: SymbolKind
    name: str
    owner: str = ""  # the experiment of a LOCAL parameter's copy, or the column of a response

    def __str__(self) -> str:
        """Return it as a user writes and reads it."""
        if self.kind is SymbolKind.CONCENTRATION:
            return f"[{self.name}]"
        if self.kind in _WRITTEN_AS_CALLS:
            return f"{self.kind}({self.name})"
        if self.owner:
            return f"{self.name}@{self.owner}"
        return self.name


TIME = Symbol(SymbolKind.TIME, "t")
FITTED = Symbol(SymbolKind.FITTED, "y")  # the calculated value of the point whose standard deviation is wanted
PREEQUILIBRATING = Symbol(
    SymbolKind.INTERNAL, "resting"
)  # 1 while a steady state is reached before the start, and then 0


def name_symbol(name: str) -> Symbol:
    """Return the symbol for a name that has not been resolved yet."""
    return Symbol(SymbolKind.NAME, name)


def parameter(name: str) -> Symbol:
    """Return the symbol for a parameter."""
    return Symbol(SymbolKind.PARAMETER, name)


def column(name: str) -> Symbol:
    """Return the symbol for a column of data."""
    return Symbol(SymbolKind.COLUMN, name)


def concentration(species: str) -> Symbol:
    """Return the symbol for the concentration of a species."""
    return Symbol(SymbolKind.CONCENTRATION, species)
