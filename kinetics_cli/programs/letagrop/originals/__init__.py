"""The four programs that were written on LETAGROP: NYTIT, SPEFO, DISTR and MODFNK.

Each has its formulas once. The shots evaluate them with the equilibrium solver of part 8, whose tolerances show in the
last digits of every published run. The diagnostics evaluate them exactly.

    parts                  puts each layout together
    nytit, distr, modfnk   their formulas, each as `equations` describes; `pointwise_model` makes a model of them
    spefo                  its formulas; `spectra_model` makes a model of them
    model                  what the two models share
    mixtures               the mass balances; `solvers` solves them as published, and exactly
    predictions            the exact model with its Jacobian, for the diagnostics
    shots                  how the shots are made
    selector               Rurik 17 (STYRE)
    listing                the page, with `shot_lines` and `fields`
"""
