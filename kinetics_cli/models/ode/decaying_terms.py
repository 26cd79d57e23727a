"""Breakpoints in closed form, for rates in which t stands only in terms like t*exp(-k*t), as where a stimulus fades.

All that such a term does, it does within a few of its own lifetimes from where it is largest. So the breakpoints are
known outright, and are not sought as `BreakpointFinder` seeks them, which would take longer than the integration.
"""

from collections.abc import Collection, Sequence

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.formulas.calculus import derivatives
from kinetics_cli.formulas.program import FormulaProgram
from kinetics_cli.formulas.symbols import TIME, Symbol
from kinetics_cli.formulas.tree import Node, dependent_nodes, symbols_in, walk
from kinetics_cli.kernels.thresholds import MAX_FOLLOWED_EXPONENT
from kinetics_cli.models.ode.breakpoints import TIME_RESOLUTION, Breakpoints, TimeSpan

# After how many lifetimes a term has a breakpoint. The eight stages of a step miss nothing between two of these.
BREAKPOINT_LIFETIMES = np.array([1.0, 6.0, MAX_FOLLOWED_EXPONENT])
MIN_DELAY_RATIO = 1.5  # of two breakpoints whose delays are nearer than this in ratio, the first serves for both


class DecayingTerms:
    """Finds the breakpoints of exponentials in t, from their `rates`: the derivatives of the exponents by t."""

    min_steps = 1

    def __init__(self, rates: Sequence[Node]) -> None:
        self.names = symbols_in(*rates)  # of the constants that it needs
        self._program = FormulaProgram(rates)

    @classmethod
    def recognise(cls, formulas: Sequence[Node], unknowns: Collection[Symbol]) -> "DecayingTerms | None":
        """Return a finder for these formulas, if t stands only in sums and products of itself and such exponentials.

        `unknowns` are the names, other than t, that change as the integration goes.
        """
        time_dependent = dependent_nodes(formulas, {TIME})
        exponents = []
        for node in walk(formulas):
            if node not in time_dependent or node.kind in ("name", "+", "-", "*", "negate"):
                continue
            if node.kind == "/" and node.operands[1] not in time_dependent:
                continue
            if node.kind != "exp":
                return None
            exponents.append(node.operands[0])
        rates = derivatives(exponents, TIME)
        if TIME in symbols_in(*rates) or not set(symbols_in(*exponents)).isdisjoint(unknowns):
            return None
        return cls(rates)

    def find(self, constants: Array, span: TimeSpan) -> Breakpoints:
        """Return the breakpoints within the span, for the `constants` (lanes, names).

        A term that grows needs none. It is largest at the end of each step, where the integrator sees it.
        """
        start = span.start[:, None]
        end = span.end[:, None]
        rates = self._program.run(dict(zip(self.names, constants.T[..., None], strict=True)))
        for_each_lane = 0 * start  # a rate may be one number for all
        by_term = [BREAKPOINT_LIFETIMES / -rate + for_each_lane for rate in rates]
        delays = np.hstack([np.full(start.shape, np.inf), *by_term])
        is_inside = (delays > TIME_RESOLUTION * start) & (MIN_DELAY_RATIO * delays < end - start)
        delays = np.sort(np.where(is_inside, delays, np.inf), axis=1)
        for column in range(1, delays.shape[1]):
            earlier = delays[:, :column]
            last_kept = earlier.max(axis=1, where=np.isfinite(earlier), initial=0.0)
            is_too_close = delays[:, column] < MIN_DELAY_RATIO * last_kept
            delays[is_too_close, column] = np.inf
        times = start + np.sort(delays, axis=1)
        return Breakpoints(times, times, np.zeros(len(start), bool))
