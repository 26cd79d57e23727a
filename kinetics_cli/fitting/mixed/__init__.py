"""Nonlinear mixed effects by maximum likelihood (Pinheiro and Bates, J. Comput. Graph. Stat. 4, 12, 1995).

The effect of a random parameter in one experiment is its value there, or the logarithm of that. It is
centre + deviation * u, where u is standard normal. The likelihood is integrated over u, and maximised in the
"population" parameters, which are all the others.

| Module | Job |
|---|---|
| `population`, `segments` | Where each parameter stands, and sums over the points of each experiment |
| `conditional` | The likelihood of the points at given effects |
| `modes`, `quadrature` | The most likely effects, and the integral about them |
| `information` | Fisher's information, from the model linearised at those modes |
| `marginal`, `posing` | The marginal likelihood, and its form as a `Problem` for the ordinary solver and profiles |
| `starts`, `mode_search`, `estimation` | From fits without random effects to the maximum of that likelihood |
| `small_sample`, `quantities`, `wald`, `intervals` | Errors and intervals that hold with few experiments |
| `noise_allowance` | Wider ones, where the residuals about each curve show structure |
| `diagnosis`, `checks`, `result` | The status, the warnings and the `FitResult` |

Shapes are written as in `core/problem.py`, with these further letters:

E   the experiments
K   the kinds of parameter in the model: all the copies of one count as one
Q   the random kinds
P   the population parameters
V   the values of all the blocks, end to end
"""
