"""One file per method, each a `Solver`. Solvers know nothing of cards or chemistry, and never print."""

# What a METHOD card may name. Each is the function of that name in this module of `solvers`, and its printout is the
# function of that name in the same module of `reporting.methods`.
PUBLISHED = {
    "nonlinest": "nonlinest",
    "rosenbrock": "rosenbrock",
    "letagrop": "letagrop",
    "frog": "frog",
    "descent": "descent",
    "descent3": "descent",
    "descent4": "descent",
}
