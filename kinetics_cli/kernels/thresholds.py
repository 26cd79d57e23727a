"""What two solvers must agree on: those of equilibria, compiled and in NumPy, and the two integrators."""

BALANCED = 1e-9  # one more step is taken from here, which squares it
OUTGROWN = 1.0  # in the logarithm: a species this much larger than a basis species takes its place
RANGE = 600.0  # of the logarithms of amounts that can be added up as they are

TINIEST = 1e-300  # the scale of errors where there is nothing at all
