"""The arguments of the kernels: records of arrays and numbers. Each array is annotated with its dtype and its axes.

The build writes the C structs from these annotations, so the two sides cannot disagree. It has no NumPy, and so this
module imports none. Axes of one name have one length within a call. W is 1, or 1 + the number of parameters if
sensitivities are wanted: a value comes first along that axis, and its derivatives follow. A slot is an input of the
rate equations that is constant in time.
"""

from enum import IntEnum
from typing import TYPE_CHECKING, Annotated, NamedTuple

if TYPE_CHECKING:
    from kinetics_cli.core.lanes import Array
else:
    Array = object

SIMD_WIDTH = 8  # the count of doubles in one SIMD vector, which fills one, two or four of a processor's registers
RADAU_STAGES = SIMD_WIDTH  # so that the values of a species at all the stages of a step are one vector
SUPPLY_FLOOR = 1e-6  # an empty vessel takes the scale of its errors from this share of what flows in

# The dtypes of arrays. A record of numbers alone can serve as one too, for what a kernel keeps between its calls.
REAL = "float64"
INTEGER = "int64"
INDEX = "uint32"
FLAG = "bool"


class InstructionSet(IntEnum):
    """The kernels are built once for each of these that the platform has. The later ones have wider vectors."""

    BASELINE = 0
    AVX2 = 1
    AVX512 = 2


class Operation(IntEnum):
    """The opcodes of a tape. The commonest come first."""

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
    FLOOR = 25
    FACTORIAL = 26
    ASIN = 27
    ACOS = 28
    ASINH = 29
    ACOSH = 30
    ATANH = 31


class TapeStage(IntEnum):
    """The stages of the tape of a system of rate equations, in the order in which they run."""

    PRELUDE = 0  # the constants and totals from which the rapid equilibria are solved
    RIGHT_HAND_SIDE = 1  # the right-hand side
    WATCHED = 2  # the functions that are watched along each step, for roots and for narrow features
    JACOBIAN = 3  # of the right-hand side, by the species
    GUARD_JACOBIAN = 4  # of the functions that are watched for roots
    SLOT_JACOBIAN = 5  # of the right-hand side, by the slots
    EVENTS = 6  # the conditions, priorities, delays and amounts of the triggers
    EVENT_JACOBIAN = 7  # of those delays and amounts
    CONCENTRATIONS = 8  # the concentrations, where it is their totals that are integrated
    CONCENTRATION_JACOBIAN = 9  # their Jacobian


class Watch(IntEnum):
    """Why a function is watched. The first four are guards: each has a level, which changes only at its roots."""

    RATE_STEP = 0  # it is the argument of a step in a rate
    CONDITION_STEP = 1  # or of one in the condition of a trigger
    KINK = 2  # its sign chooses the branch of abs, min or max
    FLOOR = 3  # it is the argument of floor
    ARGUMENT = 4  # of a function such as exp or tanh, which does all that it does near zero
    PHASE = 5  # of a periodic function
    DIVISOR = 6


class EventFault(IntEnum):
    """Why the events have ended an integration."""

    NONE = 0
    LIMIT = 1  # a trigger that marks the limit of the model has fired
    ENDLESS_FIRING = 2
    ENDLESS_SWITCHING = 3
    TOO_MANY_PENDING = 4
    BAD_DELAY = 5
    BAD_AMOUNT = 6
    BAD_CONDITION = 7
    TOO_MANY_FIRINGS = 8


class Tape(NamedTuple):
    """Formulas as instructions for a register machine. A later stage uses the registers of the earlier ones."""

    steps: Annotated[Array, INDEX, "steps", 4]  # the opcode, and the registers of two operands and the result
    stage_starts: Annotated[Array, INDEX, "stages and one"]  # the first step of each stage, and the end of the last
    constants: Annotated[Array, REAL, "registers"]  # what each register holds at first
    inputs: Annotated[Array, INDEX, "inputs"]  # the register of each
    outputs: Annotated[Array, INDEX, "outputs"]  # the register of each


class Tabulation(NamedTuple):
    """A request to evaluate a tape at many points."""

    inputs: Annotated[Array, REAL, "inputs", "points"]
    outputs: Annotated[Array, REAL, "points", "columns"]  # the kernel fills this in
    columns: Annotated[Array, INDEX, "wanted"]  # where each of the first outputs goes
    stages: int  # how many to run
    registers: Annotated[Array, REAL, "registers", SIMD_WIDTH]


class RateRegisters(NamedTuple):
    """A system of rate equations: where its quantities are among a tape's registers, and what the tape lacks."""

    species: Annotated[Array, INDEX, "driving"]  # the leading species, which are those that the rates depend on
    slots: Annotated[Array, INDEX, "slots"]
    time: int
    right_hand_side: Annotated[Array, INDEX, "species"]  # the right-hand side
    is_amount: Annotated[Array, FLAG, "species"]  # and not a state such as a temperature, which is no guide to errors
    least_sizes: Annotated[Array, REAL, "species"]  # to which it keeps its relative accuracy; infinite if none is set
    # The entries of its two Jacobians that are not zero:
    jacobian: Annotated[Array, INDEX, "partials", 3]  # row, species, register
    slot_jacobian: Annotated[Array, INDEX, "slot partials", 3]  # row, slot, register
    # Forcing functions that are interpolated in measured records. Each has a register for its value, and one that
    # holds the number of its record.
    forcing: Annotated[Array, INDEX, "measured", 2]
    knots: Annotated[Array, REAL, "records", "knots"]  # times that ascend, padded with infinity
    levels: Annotated[Array, REAL, "records", "knots"]  # the values at those times
    # Rapid equilibria. Each of their species is its constant times powers of the free components.
    powers: Annotated[Array, REAL, "bound", "components"]
    betas: Annotated[Array, INDEX, "bound"]  # those constants
    totals: Annotated[Array, INDEX, "components"]
    free: Annotated[Array, INDEX, "components"]
    free_jacobian: Annotated[Array, INDEX, "components", "components"]  # d(free component) / d(total)


class EliminationPlan(NamedTuple):
    """The pivot order and fill-in of a sparse matrix of blocks. A diagonal block has the number of its species."""

    pivots: Annotated[Array, INDEX, "species"]
    block_at: Annotated[Array, INDEX, "species", "species"]  # the number of the block in each row and column
    is_thin: Annotated[Array, FLAG, "blocks"]  # it is off the diagonal, and the elimination adds nothing to it
    lower_rows: Annotated[Array, INDEX, "lower"]  # the rows under each pivot, end to end
    lower_starts: Annotated[Array, INDEX, "species and one"]  # where those of each pivot begin
    upper_columns: Annotated[Array, INDEX, "upper"]  # the columns to the right of each pivot, end to end
    upper_starts: Annotated[Array, INDEX, "species and one"]


class Tableau(NamedTuple):
    """The coefficients of the Radau IIA method."""

    nodes: Annotated[Array, REAL, RADAU_STAGES]
    inverse_matrix: Annotated[Array, REAL, RADAU_STAGES, RADAU_STAGES]  # the inverse of Butcher's A, by columns
    # From the increments to the derivative of the collocation polynomial, at the start and at the end of the step:
    end_derivatives: Annotated[Array, REAL, 2, RADAU_STAGES]
    weights: Annotated[Array, REAL, RADAU_STAGES]  # barycentric: the inverted denominators of Lagrange's polynomials
    # From the increments to the coefficients of their polynomial in Bernstein's basis, all but the first, by columns:
    bernstein_matrix: Annotated[Array, REAL, RADAU_STAGES, RADAU_STAGES]


class IntegratorSettings(NamedTuple):
    """What an integrator is asked for. Merson's method reads only the first two."""

    accuracy: float  # the relative tolerance
    peak_share: float  # an error is relative to the value itself, or to this share of its peak
    last_correction: float = 0.0  # of the scale of errors: Newton's method may stop after one so small
    error_constant: float = 0.0  # the largest error within a step, for a unit defect at its start
    min_steps: float = 1.0  # no step is longer than the span over this
    factorisation_cost: float = 0.0  # the cost of one factorisation, in Newton iterations
    max_attempts: int = 0  # at a step: the budget of one lane
    attempts_per_call: int = 0  # then the kernel returns, so that signals and the clock are heeded
    linear: bool = False  # the right-hand side is linear in the species
    time_dependent: bool = False  # it depends on the time
    to_steady_state: bool = False  # a lane ends at its steady state, and fails if it reaches none


class IntegratorProgress(NamedTuple):
    """How far the work has come. Time counts from the last event, so short steps after a late one count."""

    lane: int
    started: bool  # that lane is under way
    origin: float  # the time of that event, or of the start
    time: float
    end: float
    target: float  # the next breakpoint or event, or the end
    max_step: float
    step_ceiling: float  # it is lowered where a step may hide something, and then rises again
    step: float
    free_step: float  # the step that would be taken, were no breakpoint in the way
    error_floor: float  # it is added to the scale of every error
    next_breakpoint: int
    next_output: int  # among the times wanted
    attempts_left: int
    factorisations: int  # in this attempt
    active_count: int  # of the columns that are integrated


class RadauBatch(NamedTuple):
    """A batch of initial value problems for Radau's method, one in each lane."""

    slots: Annotated[Array, REAL, "lanes", "slots", "W"]
    start: Annotated[Array, REAL, "lanes"]
    end: Annotated[Array, REAL, "lanes"]
    time_scale: Annotated[Array, REAL, "lanes"]  # the time in which something is expected to happen
    error_floor: Annotated[Array, REAL, "lanes"]  # of the scale of errors; zero if none is known
    before: Annotated[Array, REAL, "lanes", "stops"]  # the time just before each breakpoint
    after: Annotated[Array, REAL, "lanes", "stops"]  # the time just after it
    times: Annotated[Array, REAL, "lanes", "times"]  # ascending, but infinite where no value is wanted
    values: Annotated[Array, REAL, "lanes", "times", "species", "W"]  # zeros, which the kernel fills in
    state: Annotated[Array, REAL, "lanes", "species", "W"]  # it is carried forward in place
    reached: Annotated[Array, REAL, "lanes"]  # the time at which each lane ended
    failed: Annotated[Array, FLAG, "lanes"]  # a lane that has failed already is not begun


class MersonBatch(NamedTuple):
    """A batch of initial value problems for Merson's method, one in each lane."""

    slots: Annotated[Array, REAL, "lanes", "slots"]
    end: Annotated[Array, REAL, "lanes"]
    error_floor: Annotated[Array, REAL, "lanes"]  # of the scale of errors
    stops: Annotated[Array, REAL, "lanes", "stops"]  # the times to land on: ascending, with the end among them
    at_stops: Annotated[Array, REAL, "lanes", "stops", "species"]  # the kernel fills this in
    state: Annotated[Array, REAL, "lanes", "species"]  # it is carried forward in place, as the time is
    time: Annotated[Array, REAL, "lanes"]
    failed: Annotated[Array, FLAG, "lanes"]  # a lane that has failed already is not begun
    # Working space for the right-hand side at each stage, times a third of the step:
    stages: Annotated[Array, REAL, "species", SIMD_WIDTH]


class IntegratorWorkspace(NamedTuple):
    """The workspace of an integrator, which serves the lane that is under way."""

    settings: Annotated[Array, IntegratorSettings, 1]
    progress: Annotated[Array, IntegratorProgress, 1]
    registers: Annotated[Array, REAL, "registers", SIMD_WIDTH]
    blocks: Annotated[Array, REAL, "blocks", RADAU_STAGES, RADAU_STAGES]  # Newton's matrix, factorised
    active_columns: Annotated[Array, INDEX, "W"]  # the value's, and those of the sensitivities that are not all zero
    increments: Annotated[Array, REAL, "W", "species", RADAU_STAGES]  # of those, from the state to each stage
    corrections: Annotated[Array, REAL, "W", "species", RADAU_STAGES]  # Newton's, to the increments
    derivative: Annotated[Array, REAL, "species"]  # of the state by the time, at the start of the step
    peak: Annotated[Array, REAL, "species"]  # the largest size so far
    error_scale: Annotated[Array, REAL, "species"]
    least_threshold: Annotated[Array, REAL, "species"]  # at which a guard has a root; a species is followed down to it
    turnover: Annotated[Array, REAL, "species"]  # the rates that make and use up a species, added without their signs
    # For rapid equilibria:
    log_free: Annotated[Array, REAL, "components"]  # where the last solution ended; NaN if there is none
    positive_sides: Annotated[Array, REAL, "components"]  # of the balances
    negative_sides: Annotated[Array, REAL, "components"]
    newton_step: Annotated[Array, REAL, "components"]
    log_betas: Annotated[Array, REAL, "bound"]
    bound_amounts: Annotated[Array, REAL, "bound"]
    inverse_hessian: Annotated[Array, REAL, "components", "components"]


class TriggerRecord(NamedTuple):
    """One trigger. The options are those of `ConditionalEvent` in `study/events.py`."""

    condition: int  # the row of that formula, in `EventFormulas`
    priority: int  # the same
    delay: int  # the same. The next rows hold a factor and an addition for each species that it changes
    first_change: int  # where those species begin, among the `changed_species`
    change_count: int
    has_priority: bool
    initially: bool
    cancellable: bool
    snapshot: bool
    is_limit: bool  # the integration fails when it fires


class EventFormulas(NamedTuple):
    """The formulas of a system's events, one in each row: the watched functions, and then the triggers'."""

    values: Annotated[Array, INDEX, "rows"]  # the register of each
    # The derivatives that are not zero, by column and register. The columns are the driving species, the time, the
    # forcing functions and the slots.
    partials: Annotated[Array, INDEX, "event partials", 2]
    partial_starts: Annotated[Array, INDEX, "rows and one"]  # where those of each row begin
    kinds: Annotated[Array, INDEX, "watched"]  # each a `Watch`
    switches: Annotated[Array, INDEX, "guards", 2]  # the registers of a guard's level and of its gain
    triggers: Annotated[Array, TriggerRecord, "triggers"]
    changed_species: Annotated[Array, INDEX, "changed"]


class EventBatch(NamedTuple):
    """For each lane of a `RadauBatch`: the changes whose times are known, and the record of what has happened."""

    change_times: Annotated[Array, REAL, "lanes", "changes", "W"]  # they ascend
    factors: Annotated[
        Array, REAL, "lanes", "changes", "species", "W"
    ]  # each amount becomes factor * itself + addition
    additions: Annotated[Array, REAL, "lanes", "changes", "species", "W"]
    # The kernel fills these in:
    found_times: Annotated[Array, REAL, "lanes", "logged", "W"]  # of the first roots and delayed events
    found_count: Annotated[Array, INTEGER, "lanes"]  # of all of them
    firings: Annotated[Array, INTEGER, "lanes", "triggers"]  # how often each has happened
    has_always_held: Annotated[Array, FLAG, "lanes", "triggers"]  # its condition has been true from the start
    faults: Annotated[Array, INTEGER, "lanes", 2]  # an `EventFault`, and the trigger that is to blame


class GuardState(NamedTuple):
    """What is known of one guard."""

    level: float  # the formulas have level + gain * guard in place of a step
    gain: float  # zero, unless the solution slides along the root
    low: float  # the level holds from this value of the guard,
    high: float  # to just short of this
    tolerance: float  # the error of the guard, by which it must pass a bound to be believed
    is_crossing: bool
    arrival_rate: float  # at which a step in a rate has come to its root, in this instant; else zero
    exit_fraction: float  # of the step, at which one that slides comes to an end of its ramp
    exits_at_top: bool


class TriggerState(NamedTuple):
    """What is known of one trigger."""

    holds: bool  # its condition
    last_time: float  # at which it fired
    last_gap: float  # between that and the time before
    last_instant: int
    halved_gaps: int  # how many gaps in a row have been less than half the one before
    quick_firings: int  # how many in a row have followed each other almost at once


class EventProgress(NamedTuple):
    """How far the events of the lane have come. An instant is a time at which the integration stops for them."""

    next_change: int
    pending_count: int
    instants: int
    random_state: int
    has_changed_amounts: bool  # at this instant
    is_late: bool  # the instant has come to what happens just after its time, as t > 2 turns true just after 2


class EventWorkspace(NamedTuple):
    """The workspace for the events of the lane that is under way."""

    progress: Annotated[Array, EventProgress, 1]
    guards: Annotated[Array, GuardState, "guards"]
    triggers: Annotated[Array, TriggerState, "triggers"]
    watched_values: Annotated[Array, REAL, "watched"]  # at the start of the step
    event_time: Annotated[Array, REAL, "W"]  # of the event in hand, with its sensitivities
    # The events that have fired, and are yet to happen:
    pending_triggers: Annotated[Array, INDEX, "pending"]
    pending_late: Annotated[Array, FLAG, "pending"]  # it was fired late in an instant, and happens late in one
    pending_times: Annotated[Array, REAL, "pending", "W"]
    pending_amounts: Annotated[Array, REAL, "pending", "amounts", "W"]  # factors and additions, in turn


class BalanceSystem(NamedTuple):
    """The mass balances of mixtures that hold the same species, and where their numbers are among the coefficients."""

    species: Annotated[Array, INDEX, "species"]  # among all that there are
    rows: Annotated[Array, INTEGER, "balances", "species"]
    basis: Annotated[Array, INDEX, "balances"]  # the species that is in each balance and no other
    log_constants: Annotated[Array, INDEX, "log constants"]  # the imposed log activities count among them
    particular: Annotated[Array, REAL, "species", "log constants"]  # from those to log amounts that obey mass action
    initial_amounts: Annotated[Array, INDEX, "species"]  # the amounts as made up
    is_amount: Annotated[Array, REAL, "species"]  # 0 where that coefficient is an imposed activity, and else 1


class MixtureBatch(NamedTuple):
    """Mixtures to bring to equilibrium."""

    coefficients: Annotated[Array, REAL, "mixtures", "coefficients", "W"]
    states: Annotated[Array, REAL, "mixtures", "symbols", "W"]  # the kernel fills this in
    chosen: Annotated[Array, INDEX, "chosen"]  # the mixtures to solve, in order
    opens_lane: Annotated[Array, FLAG, "chosen"]  # such a one does not start from the solution before it
    failed: Annotated[Array, FLAG, "chosen"]
    done: Annotated[Array, INTEGER, 1]  # how many of the chosen have been tried


class BalanceWorkspace(NamedTuple):
    """The workspace for the mixture that is being solved, whose balances are kept in a basis of its major species."""

    basis: Annotated[Array, INDEX, "balances"]
    rows: Annotated[Array, INTEGER, "balances", "species"]
    unit_rows: Annotated[Array, REAL, "balances", "species"]  # the rows, scaled to have 1 for the basis species
    totals: Annotated[Array, REAL, "balances"]
    initial_amounts: Annotated[Array, REAL, "species"]
    logs: Annotated[Array, REAL, "species"]  # of the amounts
    previous_logs: Annotated[Array, REAL, "species"]  # those of the mixture before; NaN if there is none
    amounts: Annotated[Array, REAL, "species"]
    residuals: Annotated[Array, REAL, "balances"]
    diagonal: Annotated[Array, REAL, "balances"]  # of the Jacobian, which the elimination overwrites
    jacobian: Annotated[Array, REAL, "balances", "balances"]
    newton_step: Annotated[Array, REAL, "balances"]
    inverse: Annotated[Array, REAL, "balances", "balances"]  # of the Jacobian at the solution
    # Derivatives by one SIMD vector of parameters at a time:
    d_coefficients: Annotated[Array, REAL, "coefficients", SIMD_WIDTH]
    d_logs: Annotated[Array, REAL, "species", SIMD_WIDTH]
    d_balances: Annotated[Array, REAL, "balances", SIMD_WIDTH]


class GaussianConvolution(NamedTuple):
    """A request to convolve each exp(rate t) with a Gaussian response, which may differ between wavelengths."""

    rates: Annotated[Array, REAL, "rates"]
    x: Annotated[Array, REAL, "wavelengths", "times"]  # the time less the response's centre
    widths: Annotated[Array, REAL, "wavelengths"]  # standard deviations
    # The kernel fills this in. There is one output, the value, or four: its derivatives by x, width and rate follow.
    outputs: Annotated[Array, REAL, "wavelengths", "outputs", "rates", "times"]
    scaled_x: Annotated[Array, REAL, "times"]  # workspace: x over the width
    bells: Annotated[Array, REAL, "times"]  # workspace: the standard normal density of that
    done: Annotated[Array, INTEGER, 1]  # how many wavelengths


_RADAU_RECORDS = (Tape, RateRegisters, EliminationPlan, Tableau, RadauBatch, IntegratorWorkspace)

# The records that each kernel takes. A kernel returns True once it has finished, and is called again until then.
KERNELS: dict[str, tuple[type, ...]] = {
    "tabulate": (Tape, Tabulation),
    "integrate": _RADAU_RECORDS,
    "integrate_with_events": (*_RADAU_RECORDS, EventFormulas, EventBatch, EventWorkspace),
    "march": (Tape, RateRegisters, MersonBatch, IntegratorWorkspace),
    "tabulate_rates": (Tape, RateRegisters, Tabulation, IntegratorWorkspace),
    "equilibrate": (BalanceSystem, MixtureBatch, BalanceWorkspace),
    "convolve_gaussian": (GaussianConvolution,),
}
