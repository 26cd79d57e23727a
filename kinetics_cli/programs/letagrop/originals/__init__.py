"""The four programs that were written on LETAGROP: NYTIT, SPEFO, DISTR and MODFNK.

Each has its formulas once. The shots evaluate them with the equilibrium solver of part 8 (`nested_search`), whose
tolerances show in the last digits of every published run. The statistics evaluate them exactly (`newton`).
"""
