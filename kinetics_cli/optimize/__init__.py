"""Nonlinear least squares: Levenberg-Marquardt from an initial guess, or a multistart search without one.

The search also descends by `trust_region.py`, which fails in other places than Levenberg-Marquardt does.

The solvers move the parameters in the asinh coordinates of `core/coordinates.py`. Steps, gradients and Hessians in this
package are all in those coordinates, and shapes are named as in `core/problem.py`.
"""
