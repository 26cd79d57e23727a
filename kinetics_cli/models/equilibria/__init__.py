"""Chemical equilibria: the structure of a set of reactions, and two ways to solve it."""
