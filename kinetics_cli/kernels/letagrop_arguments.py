"""The arguments of LETAGROP's kernels, in the form that `arguments` describes. They are apart to save start-up time."""

from enum import IntEnum
from typing import TYPE_CHECKING, Annotated, NamedTuple

from kinetics_cli.kernels.arguments import FLAG, INTEGER, REAL

if TYPE_CHECKING:
    from kinetics_cli.core.lanes import Array
else:
    Array = object

MAX_COMPONENTS = 4  # in the original programs: A, B, C and L

# The most arrays of each kind that pit mapping borrows between two surveys, which is when it rejects a species.
SHOT_VECTORS = 19
SHOT_MATRICES = 14
SHOT_FLAGS = 7
SHOT_LISTS = 4


class ShotAction(IntEnum):
    """What pit mapping is asked to do. `published/pit_mapping/shots.py` describes each."""

    EVALUATE_INITIAL_GUESS = 0
    EVALUATE_IN_PLACE = 1
    SEARCH_LINE = 2
    SHOOT = 3
    SHOOT_AND_REJECT = 4


class ShotNews(IntEnum):
    """What a shot calls back about. The first four are requests, and the rest are the captions of `ShotCaption`."""

    WANTS_SQUARES = 0
    RETURNS_TO_LOWEST = 1
    VARIES_OTHERS = 2
    STILL_WORKING = 3
    TRIAL = 4
    BEFORE_CHECK = 5
    CHECK = 6
    STEP_SHORTENED = 7
    STEP_LENGTHENED = 8
    CENTRE_LOWERED = 9
    SINGULAR = 10
    RESIDUAL_DEVIATION = 11
    NEGATIVE_MINIMUM = 12
    TOO_FEW_POINTS = 13
    ESTIMATES_FOLLOW = 14
    ESTIMATE = 15
    TWIST = 16
    NO_IMPROVEMENT = 17
    CHANCE_MINIMUM = 18
    CONCAVE_TO_ZERO = 19
    NEGATIVE_PARAMETERS = 20
    HELD_AT_ZERO = 21
    ALL_HELD_AT_ZERO = 22
    REDUCED_MINIMUM = 23
    REDUCED_ESTIMATE = 24
    REJECTED_FOLLOWS = 25
    REJECTED = 26


class ShotParameters(NamedTuple):
    """The arrays of a `ParameterSet`, which a shot changes in place."""

    values: Annotated[Array, REAL, "parameters"]
    is_protected: Annotated[Array, FLAG, "parameters"]
    step_basis: Annotated[Array, REAL, "parameters"]
    deviation: Annotated[Array, REAL, "parameters"]
    twist: Annotated[Array, REAL, "parameters", "parameters"]


class ShotRequest(NamedTuple):
    """One call of pit mapping. The fields from `step_factor` on are those of `ShotSettings` and `Pit`."""

    action: int
    argument: float  # the initial guess of a line search, or the threshold of rejection
    callback: int  # the address of the function that deals with each `ShotMessage`
    heard: int  # a bit for each caption of `ShotNews` that is wanted
    linear_row: int  # of the `LinearResiduals` that give U; -1 if U is to be asked for
    step_factor: float
    tolerance: float
    variance: float
    min_eigenvalue: float
    points: int
    lower_parameters: int
    rounding: float
    zero_share: float
    is_lower_level: bool
    twists_by_position: bool
    min_squares: float


class LinearResiduals(NamedTuple):
    """Sets of data whose errors are linear in the parameters: (basis . parameters - observed) * weight."""

    basis: Annotated[Array, REAL, "points", "basis functions"]
    observed: Annotated[Array, REAL, "sets", "points"]
    weight: Annotated[Array, REAL, "sets", "points"]


class ShotMessage(NamedTuple):
    """What a shot says when it calls back, and when it ends."""

    news: int
    index_count: int  # of the workspace's `indices` that go with it; at the end, -1 if a rejection is undecided
    figure_count: int  # the same, of its `figures`
    slot: int  # in which to keep what the lower level finds at this trial
    lowest_slot: int  # that of the lowest point
    min_squares: float
    variance: float


class ShotReply(NamedTuple):
    """The answer to WANTS_SQUARES. A lower level may have changed the last two."""

    squares: float
    variance: float
    lower_parameters: int


class ShotWorkspace(NamedTuple):
    """The workspace of a shot. Its axes are the varied parameters."""

    message: Annotated[Array, ShotMessage, 1]
    reply: Annotated[Array, ShotReply, 1]
    indices: Annotated[Array, INTEGER, "axes"]  # of parameters; at first, of those that are varied
    figures: Annotated[Array, REAL, "axes and three"]
    trial: Annotated[Array, REAL, "parameters"]  # the values at which U is wanted
    varied: Annotated[Array, INTEGER, "axes"]
    centre: Annotated[Array, REAL, "axes"]
    rejected: Annotated[Array, FLAG, "axes"]
    # Arrays that the steps of a shot borrow:
    vectors: Annotated[Array, REAL, SHOT_VECTORS, "axes"]
    matrices: Annotated[Array, REAL, SHOT_MATRICES, "axes", "axes"]
    flags: Annotated[Array, FLAG, SHOT_FLAGS, "axes"]
    lists: Annotated[Array, INTEGER, SHOT_LISTS, "axes"]


class PointTrials(NamedTuple):
    """Parameters at which to work out some points of an original LETAGROP program, and what comes of it.

    A last axis of 2 holds a complex number. Each direction of a trial has one parameter moved along the imaginary axis.
    """

    is_exact: bool  # solve the equilibria to full accuracy, and not as published
    k: Annotated[Array, REAL, "trials", "directions", "k", 2]
    ks: Annotated[Array, REAL, "trials", "directions", "groups", "ks", 2]
    rows: Annotated[Array, INTEGER, "points"]  # within all the data
    groups: Annotated[Array, INTEGER, "points"]  # along that axis of the ks
    definitions: Annotated[Array, INTEGER, "comparisons", 3]  # of the errors, in the terms of each program
    done: Annotated[Array, INTEGER, 1]  # how many points of all the trials have been worked out
    # The kernel fills in the rest. The four parts of a comparison are observed, calculated, weight and error.
    compared: Annotated[Array, REAL, "trials", "directions", "comparisons", "points", 4, 2]
    concentrations: Annotated[Array, REAL, "trials", "directions", "points", "wanted", 2]  # by SPEFO only
    # These are of use where there is one trial and one direction:
    squares: Annotated[Array, REAL, 1]  # of the errors of the first comparison
    logs: Annotated[Array, REAL, "points", MAX_COMPONENTS]  # natural, of the free concentrations
    totals: Annotated[Array, REAL, "points", MAX_COMPONENTS]  # as corrected


class SpeciesSystem(NamedTuple):
    """The complexes of an original program, and after them the free components unless the stream lists those."""

    composition: Annotated[Array, REAL, "species", "components"]
    powers: Annotated[Array, REAL, "species"]  # of ten, which go with the k
    first_complex: int  # the index of its k
    complexes: int  # how many species have a k
    is_sought: Annotated[Array, FLAG, "components"]  # its free concentration is to be found from its total
    given: Annotated[Array, REAL, "rows", "components"]  # that total, or else log10 of the free concentration
    # Working space:
    constants: Annotated[Array, REAL, "species", 2]
    offsets: Annotated[Array, REAL, "species"]
    amounts: Annotated[Array, REAL, "species"]
    species_logs: Annotated[Array, REAL, MAX_COMPONENTS + 1, "species"]


class NytitPoints(NamedTuple):
    """What NYTIT knows of each point besides its totals. A last axis of 2 is for the electrodes of A and of B."""

    dilution: Annotated[Array, REAL, "rows"]  # of the first solution in the vessel
    emfs: Annotated[Array, REAL, "rows", 2]
    slopes: Annotated[Array, REAL, 2]  # mV for a factor of e
    water_scale: float  # the power of ten that goes with the k of Kw


class DistrMeasure(IntEnum):
    """The errors of DISTR."""

    PLAIN = 0  # calculated - observed
    LOG_RATIO = 1  # log(calculated/observed)
    OVER_CALCULATED = 2  # observed/calculated - 1
    OVER_OBSERVED = 3  # calculated/observed - 1
    DIFFERENCE = 4  # observed - calculated


class DistrPoints(NamedTuple):
    """What DISTR knows of each point besides its totals."""

    volume_ratio: Annotated[Array, REAL, "rows"]  # phase 1 over phase 0
    measured: Annotated[Array, REAL, "rows"]
    phase: Annotated[Array, REAL, "species"]  # 0 or 1


class ModfnkPoints(NamedTuple):
    """The data of MODFNK."""

    observed: Annotated[Array, REAL, "rows"]
    weight: Annotated[Array, REAL, "rows"]
    basis: Annotated[Array, REAL, "rows", "terms"]  # what each k multiplies, if the function is linear in them


class StrongAcidPoints(NamedTuple):
    """The titration of MODFNK's Typ 5."""

    in_vessel: Annotated[Array, REAL, "rows"]  # H0
    in_burette: Annotated[Array, REAL, "rows"]  # Ht
    first_volume: Annotated[Array, REAL, "rows"]
    added: Annotated[Array, REAL, "rows"]
    scales: Annotated[Array, REAL, 4]  # the power of ten that goes with each k


class KnownSolutions(NamedTuple):
    """The last solution at each point of a stream's data, and the values of Rurik 8 in its own order."""

    logs: Annotated[Array, REAL, "rows", "components"]
    is_solved: Annotated[Array, FLAG, "rows"]
    opens_group: Annotated[Array, FLAG, "rows"]
    switch_step: Annotated[Array, REAL, 1]
    starts: Annotated[Array, REAL, MAX_COMPONENTS]
    tolerances: Annotated[Array, REAL, MAX_COMPONENTS]


LETAGROP_KERNELS: dict[str, tuple[type, ...]] = {
    "map_pit": (ShotRequest, ShotParameters, LinearResiduals, ShotWorkspace),
    "compare_nytit": (PointTrials, KnownSolutions, SpeciesSystem, NytitPoints),
    "compare_distr": (PointTrials, KnownSolutions, SpeciesSystem, DistrPoints),
    "compare_linear_terms": (PointTrials, ModfnkPoints),
    "compare_strong_acid": (PointTrials, ModfnkPoints, StrongAcidPoints),
    "speciate_spefo": (PointTrials, KnownSolutions, SpeciesSystem),
}
