"""The four programs that were written on LETAGROP: NYTIT, SPEFO, DISTR and MODFNK.

Each has its formulas once. The shots evaluate them with the equilibrium solver of part 8, whose tolerances show in the
last digits of every published run. The diagnostics evaluate them exactly.

    parts                  puts each layout together
    nytit, distr, modfnk   their points and tables, as `equations` describes; `pointwise_model` makes a model of them
    spefo                  its solutions and spectra; `spectra_model` makes a model of them
    evaluator              calls the formulas, which are kernels with the names of the programs
    model                  what the two models share
    mixtures               the species, and the two solvers of their mass balances
    predictions            the exact model with its Jacobian, for the diagnostics
    shots                  how the shots are made
    selector               Rurik 17 (STYRE)
    listing                the page, with `shot_lines` and `fields`
"""
