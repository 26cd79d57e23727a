"""Chemical equilibria: the stoichiometry of a set of reactions, and the concentrations that it leads to.

network.py finds the components and the mass balances. mixtures.py is the model that a fit calls. It keeps the balances
as balances.py describes, and solves them through nonideal.py and newton.py; sensitivities.py differentiates the result.

The package has three modern Newton solvers for equilibria. (The published methods, which must reproduce printed digits,
are kept with their papers.)

newton.py, in NumPy
    The only one that handles solids, activity coefficients and integers of any size.

kernels/source/balances.c, through on_kernel.py
    The same method, compiled, for ideal solutions with no solids. The two share their constants, in
    kernels/thresholds.py. compiler/mixture.py chooses it for every such model that has parameters, and any mixture at
    which it fails goes back to newton.py. Speed is its only reason: for 100 mixtures of 8 species with sensitivities
    to 6 constants, it was 6 times as fast in one lane, and 4 times in 32.

kernels/source/rapid_equilibria.c
    For equilibria within a mechanism. It is called by the compiled integrators at every stage of every step, where it
    cannot hand a failure back to NumPy. So it takes damped steps that are sure to descend, where the other two take
    bolder ones and have a fallback. It also keeps to fixed components, since the formulas of the rates are written in
    those and need their Jacobian, while the other two change their basis as they go.
"""
