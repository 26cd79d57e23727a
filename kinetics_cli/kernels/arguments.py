"""What the kernels are handed: records of arrays, each annotated with its type of number and its axes.

Both sides are made from these annotations, so they cannot disagree. Axes of one name have one length within a call.
W is 1, or 1 + the parameters if sensitivities are wanted.
"""

from enum import IntEnum
from functools import cache
from typing import Annotated, Any, NamedTuple

import numpy as np

from kinetics_cli.core.lanes import Array

EIGHT = 8  # numbers are worked on so many at a time, which is one or two of a processor's vectors
REAL, WHOLE, INDEX, FLAG = np.dtype(np.float64), np.dtype(np.int64), np.dtype(np.uint32), np.dtype(np.bool_)
SUPPLY_FLOOR = 1e-6  # an empty vessel takes the scale of its errors from this share of what flows in
SYMBOL_PREFIX = "kinetics_"


class Operation(IntEnum):
    """Of a formula. The commonest come first."""

    MULTIPLY = 0
    ADD = 1
    SUBTRACT = 2
    DIVIDE = 3
    NEGATE = 4
    POWER = 5
    EXP = 6
    LOG = 7
    LOG10 = 8
    SQRT = 9
    ABS = 10
    SIN = 11
    COS = 12
    TAN = 13
    ATAN = 14
    SINH = 15
    COSH = 16
    TANH = 17
    ERF = 18
    MIN = 19
    MAX = 20
    SIGN = 21
    CHAIN = 22
    WHEN = 23
    STEP = 24


class Stage(IntEnum):
    """Of the tape of rate equations."""

    PRELUDE = 0  # what the fast equilibria are solved from
    SLOPES = 1
    BY_SPECIES = 2  # the partials of the slopes
    BY_SLOTS = 3
    READINGS = 4  # the concentrations, where it is their totals that are integrated
    OF_READINGS = 5  # their partials


class Tape(NamedTuple):
    """Formulas as data. A later stage uses the registers of the earlier ones."""

    steps: Annotated[Array, INDEX, "steps", 4]  # the operation, and the registers of two operands and the result
    stage_starts: Annotated[Array, INDEX, "stages and one"]
    constants: Annotated[Array, REAL, "registers"]
    inputs: Annotated[Array, INDEX, "inputs"]  # the register of each
    outputs: Annotated[Array, INDEX, "outputs"]


class Tabulation(NamedTuple):
    given: Annotated[Array, REAL, "inputs", "points"]
    found: Annotated[Array, REAL, "points", "columns"]
    columns: Annotated[Array, INDEX, "wanted"]  # where each of the first outputs goes
    stages: Annotated[Array, INDEX, 1]  # how many to run
    registers: Annotated[Array, REAL, "registers", EIGHT]


class Rates(NamedTuple):
    """Registers of a tape whose stages are the `Stage`s, and what is worked out outside it."""

    species: Annotated[Array, INDEX, "driving"]
    slots: Annotated[Array, INDEX, "slots"]
    time: Annotated[Array, INDEX, 1]
    slopes: Annotated[Array, INDEX, "species"]
    by_species: Annotated[Array, INDEX, "partials", 3]  # row, species, register
    by_slots: Annotated[Array, INDEX, "slot partials", 3]  # row, slot, register
    inputs: Annotated[Array, INDEX, "measured", 2]  # the registers of each one's value, and of the number of its record
    knots: Annotated[Array, REAL, "records", "knots"]  # times that ascend, padded with infinity
    levels: Annotated[Array, REAL, "records", "knots"]
    powers: Annotated[Array, REAL, "bound", "components"]  # of the species in fast equilibria
    betas: Annotated[Array, INDEX, "bound"]  # each is its constant times those powers of the free components
    totals: Annotated[Array, INDEX, "components"]
    free: Annotated[Array, INDEX, "components"]
    inverse: Annotated[Array, INDEX, "components", "components"]  # the slopes of the free components by the totals


class Elimination(NamedTuple):
    """The plan for factoring a sparse matrix of blocks. A species' own block has the number of the species."""

    pivots: Annotated[Array, INDEX, "species"]
    block_at: Annotated[Array, INDEX, "species", "species"]
    below: Annotated[Array, INDEX, "below"]  # the rows under each pivot, end to end
    below_starts: Annotated[Array, INDEX, "species and one"]
    beside: Annotated[Array, INDEX, "beside"]  # the columns after it
    beside_starts: Annotated[Array, INDEX, "species and one"]


class Tableau(NamedTuple):
    """Blocks are kept by columns."""

    nodes: Annotated[Array, REAL, EIGHT]
    derivative: Annotated[Array, REAL, EIGHT, EIGHT]  # the inverse of Butcher's A
    ends: Annotated[Array, REAL, 2, EIGHT]  # the polynomial's slope at the start and at the end of the step
    weights: Annotated[Array, REAL, EIGHT]  # the denominators of Lagrange's polynomials, inverted


ORDERS = np.dtype(
    [
        ("accuracy", REAL),
        ("error_constant", REAL),  # the largest error within a step, for a unit fault in its first slope
        ("memory", REAL),  # an error is relative to the value itself, or to this share of its peak
        ("fewest_steps", REAL),
        ("dearness", REAL),  # of factoring, in Newton iterations
        ("attempts", np.int64),  # at a step: the budget of one lane
        ("attempts_at_once", np.int64),  # after so many the kernel returns, so that signals and the clock are heeded
        ("linear", FLAG),
        ("timed", FLAG),
        ("to_rest", FLAG),
    ],
    align=True,
)

# How far the work has come. Time counts from the start of the span, so short steps after a late event are not lost.
PROGRESS = np.dtype(
    [
        ("lane", np.int64),
        ("under_way", FLAG),
        ("time", REAL),
        ("end", REAL),
        ("goal", REAL),  # the next stop, or the end
        ("step", REAL),
        ("unhindered", REAL),  # the step that would be taken, were no stop in the way
        ("floor", REAL),
        ("stop", np.int64),
        ("output", np.int64),  # the next of the times wanted
        ("attempts_left", np.int64),
        ("factorings", np.int64),  # in this attempt
    ],
    align=True,
)


class Journeys(NamedTuple):
    """One integration for each lane."""

    slots: Annotated[Array, REAL, "lanes", "slots", "W"]
    start: Annotated[Array, REAL, "lanes"]
    end: Annotated[Array, REAL, "lanes"]
    eventful: Annotated[Array, REAL, "lanes"]  # the time in which something is expected to happen
    floor: Annotated[Array, REAL, "lanes"]  # of the scale of errors; zero if none is known
    before: Annotated[Array, REAL, "lanes", "stops"]
    after: Annotated[Array, REAL, "lanes", "stops"]
    times: Annotated[Array, REAL, "lanes", "times"]  # ascending, but infinite where no value is wanted
    values: Annotated[Array, REAL, "lanes", "times", "species", "W"]
    state: Annotated[Array, REAL, "lanes", "species", "W"]  # it is carried forward in place
    reached: Annotated[Array, REAL, "lanes"]
    failed: Annotated[Array, FLAG, "lanes"]  # a lane that has failed already is not begun


class Marches(NamedTuple):
    """One integration by Merson's method for each lane."""

    slots: Annotated[Array, REAL, "lanes", "slots"]
    end: Annotated[Array, REAL, "lanes"]
    floor: Annotated[Array, REAL, "lanes"]  # of the scale of errors
    stops: Annotated[Array, REAL, "lanes", "stops"]  # ascending, with the end among them
    at_stops: Annotated[Array, REAL, "lanes", "stops", "species"]
    state: Annotated[Array, REAL, "lanes", "species"]  # it is carried forward in place, as the time is
    time: Annotated[Array, REAL, "lanes"]
    failed: Annotated[Array, FLAG, "lanes"]  # a lane that has failed already is not begun
    thirds: Annotated[Array, REAL, "species", EIGHT]  # room for each stage's slope, times a third of the step


class Bench(NamedTuple):
    """Room for the lane that is under way."""

    orders: Annotated[Array, ORDERS, 1]
    progress: Annotated[Array, PROGRESS, 1]
    registers: Annotated[Array, REAL, "registers", EIGHT]
    blocks: Annotated[Array, REAL, "blocks", EIGHT, EIGHT]
    rise: Annotated[Array, REAL, "W", "species", EIGHT]  # from the state to each stage
    change: Annotated[Array, REAL, "W", "species", EIGHT]
    slope: Annotated[Array, REAL, "species"]
    peak: Annotated[Array, REAL, "species"]  # the largest size so far
    scale: Annotated[Array, REAL, "species"]  # of errors
    flow: Annotated[Array, REAL, "species"]
    logs: Annotated[Array, REAL, "components"]  # of the free ones, where the last solution ended; NaN if there is none
    sides: Annotated[Array, REAL, 3, "components"]  # of each balance: what it has, what it should have, and its step
    bound: Annotated[Array, REAL, 2, "bound"]  # the log constants, and the concentrations
    matrix: Annotated[Array, REAL, "components", "components"]


class Makeup(NamedTuple):
    """Mixtures that hold the same species, and where among their values the numbers for those are."""

    species: Annotated[Array, INDEX, "species"]  # among all that there are
    rows: Annotated[Array, WHOLE, "balances", "species"]
    basis: Annotated[Array, INDEX, "balances"]
    drivers: Annotated[Array, INDEX, "drivers"]  # the log constants and imposed log activities
    particular: Annotated[Array, REAL, "species", "drivers"]  # from those to log amounts that obey mass action
    sources: Annotated[Array, INDEX, "species"]  # the amounts as made up
    is_given: Annotated[Array, REAL, "species"]  # 0 where that value is an imposed activity, and else 1


class Mixtures(NamedTuple):
    values: Annotated[Array, REAL, "mixtures", "nodes", "W"]
    found: Annotated[Array, REAL, "mixtures", "symbols", "W"]
    chosen: Annotated[Array, INDEX, "chosen"]
    opens_lane: Annotated[Array, FLAG, "chosen"]
    failed: Annotated[Array, FLAG, "chosen"]
    next: Annotated[Array, WHOLE, 1]


class Basis(NamedTuple):
    """Room for the mixture that is being solved, whose balances are kept in a basis of its major species."""

    species: Annotated[Array, INDEX, "balances"]
    rows: Annotated[Array, WHOLE, "balances", "species"]
    shares: Annotated[Array, REAL, "balances", "species"]  # the rows, with 1 for the basis species
    totals: Annotated[Array, REAL, "balances"]
    given: Annotated[Array, REAL, "species"]
    logs: Annotated[Array, REAL, "species"]
    earlier: Annotated[Array, REAL, "species"]  # the logs of the mixture before; NaN if there is none
    amounts: Annotated[Array, REAL, "species"]
    errors: Annotated[Array, REAL, "balances"]
    diagonal: Annotated[Array, REAL, "balances"]
    matrix: Annotated[Array, REAL, "balances", "balances"]
    sides: Annotated[Array, REAL, "balances", "balances"]  # Newton's step in the first column; at last, the inverse
    # Slopes by eight parameters at a time:
    of_nodes: Annotated[Array, REAL, "nodes", EIGHT]
    of_logs: Annotated[Array, REAL, "species", EIGHT]
    of_balances: Annotated[Array, REAL, "balances", EIGHT]


# Each kernel returns True once it has finished, and is called again until then.
KERNELS: dict[str, tuple[type, ...]] = {
    "tabulate": (Tape, Tabulation),
    "integrate": (Tape, Rates, Elimination, Tableau, Journeys, Bench),
    "march": (Tape, Rates, Marches, Bench),
    "tabulate_rates": (Tape, Rates, Tabulation, Bench),
    "equilibrate": (Makeup, Mixtures, Basis),
}


class Field(NamedTuple):
    dtype: np.dtype[np.generic]
    axes: tuple[str | int, ...]


@cache
def fields_of(record: Any) -> dict[str, Field]:
    notes = {name: annotation.__metadata__ for name, annotation in record.__annotations__.items()}
    return {name: Field(dtype, tuple(axes)) for name, (dtype, *axes) in notes.items()}
