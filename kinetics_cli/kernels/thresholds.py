"""Constants that two solvers share, so that they cannot drift apart. The build gives each to the C code too."""

# The equilibrium solvers, compiled and in NumPy.

BALANCE_TOLERANCE = 1e-9  # in the log residual. One more Newton step is taken from here, which squares it
BASIS_EXCHANGE_MARGIN = 1.0  # in the logarithm: a species this much larger than a basis species takes its place
MAX_LOG_AMOUNT = 600.0  # amounts whose logarithms are within this of zero can be added up with no scaling
DEKKER_SPLITTER = 134217729.0  # 2^27 + 1, with which Dekker's method cuts a double into two halves of 26 bits
INITIAL_SHARE_OF_TOTAL = 0.5  # the initial guess at a basis species, as a share of its total
INITIAL_TRACE_AMOUNT = 1e-7  # the initial guess where that total is zero
MAX_GUESSED_EXCESS = 10.0  # in the logarithm: from a guess no farther above its total, Newton's method needs no help
MAX_STEP_PER_RESIDUAL = 50.0  # a Newton step so many times the worst residual comes from a singular Jacobian
MIN_JACOBIAN_DIAGONAL = 0.1  # bounds the diagonal (Jacobi) step that is taken in its place

# The two integrators.

MIN_ERROR_SCALE = 1e-300  # what errors are measured against when there is nothing at all in the vessel
LEFTOVER_SHARE = 1e-9  # of the largest amount: less may be the error of an earlier span, and is no guide to the scale
ERROR_FLOOR_SHARE = 0.03  # of the least amount that is present, times the peak share
LEAST_TRACE = 1e-40  # of a catalyst with an order below one: it is followed down to this, in any unit
MAX_FOLLOWED_EXPONENT = 40.0  # exp(-40) is below rounding. An exponent is followed down to it, for faint pulses
MAX_INSTANTS = 100_000  # roots and delayed events in one integration, which take some seconds
MAX_PENDING_EVENTS = 2_000  # that have fired and wait for their delay to pass, beside one for each trigger

# The convolution with a Gaussian response, in closed form and by quadrature.

GAUSSIAN_REACH = 8.5  # in widths: past this a Gaussian is below rounding

# LETAGROP's shots and mass balances, and the Python around them.

NOISE_IN_TOLERANCES = 10.0  # a change in U counts as real if it is this many times tolU
IMAGINARY_STEP = 1e-30  # of complex-step differentiation, as a share of the parameter
MILLIMOLAR_PER_MOLAR = 1000.0  # NYTIT's errors in a total are in mM
