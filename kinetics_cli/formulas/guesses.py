"""Random initial guesses for a formula's parameters, by dimensional analysis of the formula and its data.

The terms of a sum are of one size, the argument of a function is of order one, and the whole is of the size of what was
observed. Each rule is applied at a row that is drawn afresh, with a random factor. So the guesses change with the units
of the data exactly as the parameters do.
"""

from collections.abc import Callable, Collection, Mapping
from functools import cache

import numpy as np

from kinetics_cli.core.deadline import check_time
from kinetics_cli.core.errors import UnlikeRunsError
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.problem import Parameter
from kinetics_cli.formulas.flatten import MINUS_ONE, WeightedNode, flatten_product, flatten_sum, is_product
from kinetics_cli.formulas.program import FormulaProgram
from kinetics_cli.formulas.symbols import Symbol
from kinetics_cli.formulas.tree import Node, symbols_in

MAX_ROW_REDRAWS = 3  # where a row gives zero or infinity, as x = 0 does

# The share of the guesses at a parameter that:
SIGNED_SHARE = 0.35  # may be negative; people write formulas so that most constants are not
ANYWHERE_SHARE = 0.25  # lie anywhere between its two bounds, whatever the formula suggests
USER_GUESS_SHARE = 0.25  # are the user's own initial guess
BOUND_DISTANCES = (0.01, 10)  # times a single bound: how far inside it a guess is put that fell outside

# The logarithm of a number "of order one" is normal, with this mean and standard deviation.
ORDER_ONE_LOG_MEAN = 0.5
ORDER_ONE_LOG_DEVIATION = 1.8

EXPONENT_SIZES = (0.3, 4.0)  # of a fitted exponent, such as an order of reaction
POSITIVE_EXPONENT_SHARE = 0.7
MIN_PHASE = 0.3  # in radians over all the data: less is no oscillation
MAX_PHASE_PER_ROW = 2.0  # much more could not be told from a slower one
_PERIODIC_FUNCTIONS = ("sin", "cos", "tan")

# The share of the guesses in which a term of a sum:
CONSTANT_CANCELS_SHARE = 0.5  # is constant, and cancels another at some row, as in x - x0
VARYING_CANCELS_SHARE = 0.1  # varies with the data, and does so
CORRECTION_SHARE = 0.55  # is a small correction to another constant, as in 1 + error
CORRECTION_SIZE = 0.01

AT_SWITCH_SHARE = 0.85  # of the guesses put a switch within the data. Outside them it would have no gradient


def _suggests_a_size(size: Array) -> bool:
    """Return whether a size is of any use. That of a term which is always zero, as G - H may be, is not.

    Runs that disagree on this cannot share their random numbers, and so cannot be guessed together.
    """
    by_run = (np.isfinite(size) & (size != 0)).any(axis=-1)
    if by_run.any() and not by_run.all():
        raise UnlikeRunsError
    return bool(by_run.all())


class Guesser:
    """Makes `count` guesses at each parameter, for several runs at once.

    Arrays are (runs, guesses), or (1, guesses) if they are the same for all. The runs share the random numbers, so none
    depends on its neighbours. An `exact` size is to be met with its sign, and even if it is zero.
    """

    def __init__(
        self,
        parameters: Mapping[Symbol, Parameter],
        linear: Collection[Symbol],
        count: int,
        random: "np.random.Generator",
    ) -> None:
        self.parameters = parameters
        self.linear = linear
        self.count = count
        self.random = random
        self.values: dict[Symbol, Array] = {}  # the guesses so far
        self.data: Mapping[Symbol, Array] = {}  # the columns that the formulas may use, each (runs, rows)
        self._symbols_in: Callable[[Node], frozenset[Symbol]] = cache(lambda node: frozenset(symbols_in(node)))
        self._program_for: Callable[[Node], FormulaProgram] = cache(lambda node: FormulaProgram([node]))
        self._visited: set[Node] = set()  # in the present pass over a formula

    def random_mask(self, share: float) -> Array:
        """Draw a mask that is true for about this share of the guesses."""
        return self.random.random((1, self.count)) < share

    def log_uniform(self, low: Array | float, high: Array | float) -> Array:
        """Draw from the log-uniform distribution between these bounds."""
        values: Array = low * np.exp(np.log(high / low) * self.random.random((1, self.count)))
        return values

    def _order_one(self) -> Array:
        """Draw numbers of order one, of either sign."""
        normal = self.random.standard_normal((1, self.count))
        size: Array = np.exp(ORDER_ONE_LOG_MEAN + ORDER_ONE_LOG_DEVIATION * normal)
        return np.where(self.random_mask(0.5), size, -size)

    def _row_count(self) -> int:
        return max((column.shape[1] for column in self.data.values()), default=1)

    def _random_rows(self) -> Array:
        """Draw one row of the data for each guess."""
        return self.random.integers(self._row_count(), size=self.count)

    def _evaluate(self, node: Node, rows: Array) -> Array:
        """Evaluate a formula whose parameters have all been guessed, with each guess at its own row."""
        columns = {name: self.data[name][:, rows] for name in self._symbols_in(node) if name in self.data}
        (value,) = self._program_for(node).run(self.values | columns)
        filled: Array = value + np.zeros((1, self.count))
        return filled

    def _draw_usable(self, draw: Callable[[], Array]) -> Array:
        """Draw values, and draw again in place of those that are zero or not finite.

        One that stays so, as a term does while it is switched off, takes the value of an earlier guess.
        """
        value = draw()
        for _ in range(MAX_ROW_REDRAWS):
            value = np.where(np.isfinite(value) & (value != 0), value, draw())
        is_usable = np.isfinite(value) & (value != 0)
        if is_usable.all():
            return value
        last_usable = np.maximum.accumulate(is_usable * np.arange(self.count), axis=1)
        return np.take_along_axis(value, last_usable, axis=1)

    def sample(self, node: Node) -> Array:
        """Return typical values of a formula whose parameters have all been guessed, from random rows."""
        return self._draw_usable(lambda: self._evaluate(node, self._random_rows()))

    def has_unguessed(self, node: Node) -> bool:
        """Return whether a formula holds a parameter that has not been guessed yet."""
        return any(name in self.parameters and name not in self.values for name in self._symbols_in(node))

    def _varies(self, node: Node) -> bool:
        """Return whether a formula depends on the data."""
        return any(name in self.data for name in self._symbols_in(node))

    def assign(self, name: Symbol, value: Array, exact: bool = False) -> None:
        """Make these values the guesses at a parameter, once its bounds and the user's own guess have had their say."""
        parameter = self.parameters[name]
        value = np.where(np.isfinite(value), value, 1.0)
        if not exact:
            value = np.where(self.random_mask(SIGNED_SHARE), value, np.abs(value))
        value = self._move_within_bounds(value, parameter.low, parameter.high)
        if np.isfinite(parameter.initial_guess):
            value = np.where(self.random_mask(USER_GUESS_SHARE), parameter.initial_guess, value)
        self.values[name] = value

    def _move_within_bounds(self, value: Array, low: float, high: float) -> Array:
        """Give a value that is out of bounds the other sign, or if that does not help, draw another."""
        value = np.where((value < low) | (value > high), -value, value)
        outside = (value < low) | (value > high)
        if np.isfinite(high - low):
            anywhere = low + (high - low) * self.random.random((1, self.count))
            if low > 0:
                anywhere = np.where(self.random_mask(0.5), self.log_uniform(low, high), anywhere)
            return np.where(outside | self.random_mask(ANYWHERE_SHARE), anywhere, value)
        if not outside.any():
            return value
        bound = low if np.isfinite(low) else high
        inwards = 1 if np.isfinite(low) else -1
        distance = np.maximum(np.abs(value), abs(bound) * self.log_uniform(*BOUND_DISTANCES))
        return np.where(outside, bound + inwards * distance, value)

    def match(self, node: Node, size: Array | None, exact: bool = False) -> None:
        """Guess whatever in the formula can be guessed, so that it comes out about `size`, if that is known."""
        check_time()
        while self.has_unguessed(node):
            known_before = len(self.values)
            self._visited = set()
            self._match(node, size, exact)
            if len(self.values) == known_before:
                return

    def put_at_zero(self, switch: Node) -> None:
        """Guess the one unknown term of a switching function, such as t - t0, so that most guesses make it zero."""
        terms = flatten_sum(switch)
        unknown = [term for term in terms if self.has_unguessed(term.node)]
        if len(unknown) != 1 or len(terms) == 1:
            return
        (target,) = unknown
        rest = sum(term.weight * self.sample(term.node) for term in terms if term is not target)
        factor = np.where(self.random_mask(AT_SWITCH_SHARE), 1.0, np.abs(self._order_one()))
        self.match(target.node, -rest * factor / target.weight, exact=True)

    def complete(self, node: Node, size: Array | None) -> None:
        """Guess every parameter of the formula: by `match`, and as of order one where nothing constrains it."""
        self.match(node, size)
        nonlinear_first = sorted(symbols_in(node), key=lambda name: name in self.linear)
        for name in nonlinear_first:
            if name in self.parameters and name not in self.values:
                self.assign(name, self._order_one())
                self.match(node, size)

    def _match(self, node: Node, size: Array | None, exact: bool = False, by_range: bool = False) -> None:
        """Make one pass over a formula, handing a size down to its parts.

        With `by_range` it is within a function, where its change over the data may matter more than its value.
        """
        if not self.has_unguessed(node) or (size is None and node in self._visited):
            return
        self._visited.add(node)
        if node.symbol:
            if size is not None and (exact or _suggests_a_size(size)):
                self.assign(node.symbol, size, exact)
        elif node.kind in ("+", "-"):
            self._match_sum(node, size, by_range)
        elif node.kind in ("min", "max"):
            self._match_sum(node.operands[0] - node.operands[1], size, by_range)
        elif is_product(node):
            self._match_product(node, size, exact, by_range)
        elif node.kind in ("when", "abs", "floor"):
            self._match(node.operands[-1], size, exact, by_range)
            self._match(node.operands[0], None)  # the condition of a piece
        elif node.kind == "exp":
            self._match_exponential(node.operands[0], 1.0, size)
        elif node.kind == "^" and node.operands[0].kind == "number":
            self._match_exponential(node.operands[1], np.log(node.operands[0].value), size)
        elif node.kind == "^":
            self._match_power(node, size)
        elif node.kind == "step":
            self._match(node.operands[0], None, by_range=True)
        elif node.kind in _PERIODIC_FUNCTIONS:
            phase = self.log_uniform(MIN_PHASE, MAX_PHASE_PER_ROW * self._row_count())
            self._match(node.operands[0], phase, by_range=True)
        else:
            self._match(node.operands[0], self._order_one(), by_range=True)

    def _match_exponential(self, exponent: Node, log_base: float, size: Array | None) -> None:
        """Match a power of a fixed base."""
        if self._varies(exponent):
            self._match(exponent, self._order_one() / log_base, by_range=True)
        elif size is not None:  # a constant that is written as its logarithm
            self._match(exponent, np.log(np.abs(size)) / log_base, exact=True)

    def _match_power(self, node: Node, size: Array | None) -> None:
        """Match a power of which neither the base nor the exponent is a number."""
        base, exponent = node.operands
        exponent_size = self.log_uniform(*EXPONENT_SIZES)
        exponent_sign = np.where(self.random_mask(POSITIVE_EXPONENT_SHARE), 1, -1)
        self._match(exponent, exponent_size * exponent_sign)
        if self.has_unguessed(exponent):
            return
        base_size = None
        if size is not None:
            base_size = np.abs(size) ** (1 / self.sample(exponent))
        self._match(base, base_size)

    def _match_sum(self, node: Node, size: Array | None, by_range: bool) -> None:
        """Give each term about the size of one that is known; or that of the whole, if none is."""
        terms = sorted(flatten_sum(node), key=lambda term: not self._varies(term.node))  # those that vary are first
        for term in terms:
            self._match(term.node, None)
        for term in terms:
            if not self.has_unguessed(term.node):
                continue
            known = [other for other in terms if not self.has_unguessed(other.node)]
            if known:
                reference = known[self.random.integers(len(known))]
                ratio = self._ratio_of_terms(term.node, reference.node)
                self._match(term.node, reference.weight / term.weight * self.sample(reference.node) * ratio)
            else:
                term_size = None if size is None else size / term.weight
                self._match(term.node, term_size, by_range=by_range)

    def _ratio_of_terms(self, term: Node, reference: Node) -> Array:
        """Draw the ratio of a term to another of the same sum: -1, or of order one, or small."""
        is_constant = not self._varies(term)
        cancels_share = CONSTANT_CANCELS_SHARE if is_constant else VARYING_CANCELS_SHARE
        ratio = np.where(self.random_mask(cancels_share), -1.0, self._order_one() / 2)
        if is_constant and not self._varies(reference):
            ratio = np.where(self.random_mask(CORRECTION_SHARE), CORRECTION_SIZE * self._order_one(), ratio)
        return ratio

    def _match_product(self, node: Node, size: Array | None, exact: bool, by_range: bool) -> None:
        """If just one factor is unknown, give it the size that the others leave to it."""
        sign = 1.0
        factors = []
        for factor in flatten_product(node):
            if factor.node is not MINUS_ONE:
                factors.append(factor)
            elif factor.weight % 2 == 1:
                sign = -1.0
        for factor in factors:
            self._match(factor.node, None)
        unguessed = [factor for factor in factors if self.has_unguessed(factor.node)]
        if size is None or len(unguessed) != 1:
            return

        (target,) = unguessed
        others = [factor for factor in factors if factor is not target]
        quotient = size / self._sample_cofactor(sign, others, by_range)
        self._match(target.node, np.sign(quotient) * np.abs(quotient) ** (1 / target.weight), exact, by_range)

    def _sample_cofactor(self, sign: float, factors: list[WeightedNode], by_range: bool) -> Array:
        """Return typical values of a product of known factors. With `by_range`, half are changes between two rows."""

        def draw_product() -> Array:
            rows = self._random_rows()
            value = np.full((1, self.count), sign)
            for factor in factors:
                value = value * self._evaluate(factor.node, rows) ** factor.weight
            return value

        cofactor = self._draw_usable(draw_product)
        if by_range:
            change = self._draw_usable(lambda: np.abs(draw_product() - draw_product()))
            cofactor = np.where(self.random_mask(0.5) & (change > 0), np.sign(cofactor) * change, cofactor)
        return cofactor
