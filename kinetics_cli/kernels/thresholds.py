"""What the compiled solver of equilibria and the one in NumPy must agree on."""

BALANCED = 1e-9  # one more step is taken from here, which squares it
OUTGROWN = 1.0  # in the logarithm: a species this much larger than a basis species takes its place
RANGE = 600.0  # of the logarithms of amounts that can be added up as they are
