"""Translation of libSBML's syntax trees, from MathML or from PEtab's tables, into our formulas.

Our formulas keep numbers and conditions apart, whereas SBML lets either stand for the other: true is 1, false is 0, and
any number but 0 is true.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from itertools import pairwise
from typing import Any, NamedTuple

import libsbml

from kinetics_cli.core.errors import InputError, Place, quoted
from kinetics_cli.formulas import conditions
from kinetics_cli.formulas.tree import ONE, ZERO, Node, apply, combine_nodes, constant, name_node
from kinetics_cli.importers.card_text import MAX_FORMULA_TERMS, formula_too_long_error

TIME_NODE = name_node("t")
SBML_AVOGADRO = 6.02214179e23  # as SBML defines it

IdResolver = Callable[[str, Place], Node]  # gives the node for an id, or raises InputError at the place
RateResolver = Callable[[Node, Place], Node]  # the same for the rate of change of a name
_Builder = Callable[..., Node]  # makes the node of an operator from those of its arguments


class _Value(NamedTuple):
    """A translated formula, which may be asked for as either kind."""

    node: Node
    is_condition: bool = False

    def as_number(self) -> Node:
        return conditions.piecewise(ONE, self.node, ZERO) if self.is_condition else self.node

    def as_condition(self) -> Node:
        return self.node if self.is_condition else conditions.unequal(self.node, ZERO)


def _minus(first: Node, second: Node | None = None) -> Node:
    return -first if second is None else first - second


def _root(degree: Node, radicand: Node) -> Node:
    if degree.value == 2:
        return apply("sqrt", radicand)
    return radicand ** (ONE / degree)


def _logarithm(base: Node, argument: Node) -> Node:
    if base.value == 10:
        return apply("log10", argument)
    return apply("log", argument) / apply("log", base)


def _petab_logarithm(argument: Node, base: Node | None = None) -> Node:
    return apply("log", argument) if base is None else _logarithm(base, argument)


def _ceiling(argument: Node) -> Node:
    return -apply("floor", -argument)


def _quotient(dividend: Node, divisor: Node) -> Node:
    """Divide, and round towards zero."""
    ratio = dividend / divisor
    return conditions.piecewise(apply("floor", ratio), conditions.at_least(ratio, ZERO), _ceiling(ratio))


def _remainder(dividend: Node, divisor: Node) -> Node:
    return dividend - divisor * _quotient(dividend, divisor)


def _sign(argument: Node) -> Node:
    is_positive = conditions.greater(argument, ZERO)
    is_negative = conditions.less(argument, ZERO)
    return conditions.piecewise(ONE, is_positive, -ONE, is_negative, ZERO)


def _exclusive_or(left: Node, right: Node) -> Node:
    not_both = conditions.negation(conditions.all_of(left, right))
    return conditions.all_of(conditions.any_of(left, right), not_both)


def _implies(premise: Node, conclusion: Node) -> Node:
    return conditions.any_of(conditions.negation(premise), conclusion)


def _piecewise(arguments: Sequence[_Value]) -> _Value:
    """Take a value and its condition for each piece, and then perhaps the value that holds otherwise."""
    nodes = []
    for index, argument in enumerate(arguments):
        is_condition = index % 2 == 1
        nodes.append(argument.as_condition() if is_condition else argument.as_number())
    if len(nodes) % 2 == 0:
        nodes.append(ZERO)
    return _Value(conditions.piecewise(*nodes))


def _chained(compare: Callable[[Node, Node], Node]) -> _Builder:
    """Extend a comparison to any number of arguments, as in a < b < c."""
    return lambda *arguments: conditions.all_of(*[compare(left, right) for left, right in pairwise(arguments)])


def _unary(function: str) -> _Builder:
    return lambda argument: apply(function, argument)


def _reciprocal_of(function: str) -> _Builder:
    return lambda argument: ONE / apply(function, argument)


def _of_reciprocal(function: str) -> _Builder:
    return lambda argument: apply(function, ONE / argument)


def _folded(function: str) -> _Builder:
    """Extend a function of two arguments to any number."""
    return lambda *arguments: reduce(lambda left, right: apply(function, left, right), arguments)


# From numbers to a number.
_ARITHMETIC: dict[int, _Builder] = {
    libsbml.AST_PLUS: lambda *terms: combine_nodes("+", terms),
    libsbml.AST_MINUS: _minus,
    libsbml.AST_TIMES: lambda *factors: combine_nodes("*", factors),
    libsbml.AST_DIVIDE: Node.__truediv__,
    libsbml.AST_POWER: Node.__pow__,
    libsbml.AST_FUNCTION_POWER: Node.__pow__,
    libsbml.AST_FUNCTION_ROOT: _root,
    libsbml.AST_FUNCTION_LOG: _logarithm,
    libsbml.AST_FUNCTION_LN: _unary("log"),
    libsbml.AST_FUNCTION_EXP: _unary("exp"),
    libsbml.AST_FUNCTION_ABS: _unary("abs"),
    libsbml.AST_FUNCTION_FLOOR: _unary("floor"),
    libsbml.AST_FUNCTION_CEILING: _ceiling,
    libsbml.AST_FUNCTION_FACTORIAL: lambda argument: apply("factorial", apply("floor", argument)),
    libsbml.AST_FUNCTION_QUOTIENT: _quotient,
    libsbml.AST_FUNCTION_REM: _remainder,
    libsbml.AST_FUNCTION_MIN: _folded("min"),
    libsbml.AST_FUNCTION_MAX: _folded("max"),
    libsbml.AST_FUNCTION_SIN: _unary("sin"),
    libsbml.AST_FUNCTION_COS: _unary("cos"),
    libsbml.AST_FUNCTION_TAN: _unary("tan"),
    libsbml.AST_FUNCTION_CSC: _reciprocal_of("sin"),
    libsbml.AST_FUNCTION_SEC: _reciprocal_of("cos"),
    libsbml.AST_FUNCTION_COT: _reciprocal_of("tan"),
    libsbml.AST_FUNCTION_SINH: _unary("sinh"),
    libsbml.AST_FUNCTION_COSH: _unary("cosh"),
    libsbml.AST_FUNCTION_TANH: _unary("tanh"),
    libsbml.AST_FUNCTION_CSCH: _reciprocal_of("sinh"),
    libsbml.AST_FUNCTION_SECH: _reciprocal_of("cosh"),
    libsbml.AST_FUNCTION_COTH: _reciprocal_of("tanh"),
    libsbml.AST_FUNCTION_ARCSIN: _unary("asin"),
    libsbml.AST_FUNCTION_ARCCOS: _unary("acos"),
    libsbml.AST_FUNCTION_ARCTAN: _unary("atan"),
    libsbml.AST_FUNCTION_ARCCSC: _of_reciprocal("asin"),
    libsbml.AST_FUNCTION_ARCSEC: _of_reciprocal("acos"),
    libsbml.AST_FUNCTION_ARCCOT: _of_reciprocal("atan"),
    libsbml.AST_FUNCTION_ARCSINH: _unary("asinh"),
    libsbml.AST_FUNCTION_ARCCOSH: _unary("acosh"),
    libsbml.AST_FUNCTION_ARCTANH: _unary("atanh"),
    libsbml.AST_FUNCTION_ARCCSCH: _of_reciprocal("asinh"),
    libsbml.AST_FUNCTION_ARCSECH: _of_reciprocal("acosh"),
    libsbml.AST_FUNCTION_ARCCOTH: _of_reciprocal("atanh"),
    libsbml.AST_CONSTANT_PI: lambda: constant(math.pi),
    libsbml.AST_CONSTANT_E: lambda: constant(math.e),
    libsbml.AST_NAME_AVOGADRO: lambda: constant(SBML_AVOGADRO),
    libsbml.AST_NAME_TIME: lambda: TIME_NODE,
}
# From numbers to a condition.
_COMPARISONS: dict[int, _Builder] = {
    libsbml.AST_RELATIONAL_GEQ: _chained(conditions.at_least),
    libsbml.AST_RELATIONAL_LEQ: _chained(conditions.at_most),
    libsbml.AST_RELATIONAL_LT: _chained(conditions.less),
    libsbml.AST_RELATIONAL_GT: _chained(conditions.greater),
    libsbml.AST_RELATIONAL_EQ: _chained(conditions.equal),
    libsbml.AST_RELATIONAL_NEQ: conditions.unequal,
}
# From conditions to a condition.
_LOGIC: dict[int, _Builder] = {
    libsbml.AST_LOGICAL_AND: conditions.all_of,
    libsbml.AST_LOGICAL_OR: conditions.any_of,
    libsbml.AST_LOGICAL_NOT: conditions.negation,
    libsbml.AST_LOGICAL_XOR: lambda *arguments: reduce(_exclusive_or, arguments, ZERO),
    libsbml.AST_LOGICAL_IMPLIES: _implies,
    libsbml.AST_CONSTANT_TRUE: lambda: ONE,
    libsbml.AST_CONSTANT_FALSE: lambda: ZERO,
}
# The functions of PEtab's tables that MathML lacks, or spells otherwise. No id of a model can have such a name.
PETAB_FUNCTION_SUFFIX = ".petab"
PETAB_FUNCTIONS: dict[str, _Builder] = {
    "log": _petab_logarithm,
    "log2": lambda argument: _logarithm(constant(2), argument),
    "sign": _sign,
    "Abs": _unary("abs"),
    "Min": _folded("min"),
    "Max": _folded("max"),
}
# Before SBML had rateOf, COPASI and libSBML wrote it as a function with no value, and with this in its annotation.
_RATE_OF_ANNOTATION = 'definition="http://en.wikipedia.org/wiki/Derivative"'
_NUMBER_TYPES = (libsbml.AST_INTEGER, libsbml.AST_REAL, libsbml.AST_REAL_E, libsbml.AST_RATIONAL)


class MathTranslator:
    """Translates the formulas of one model. Its `functions`, by id, are written out wherever they are called."""

    def __init__(self, functions: Mapping[str, Any], resolve_rate: RateResolver) -> None:
        self._functions = functions
        self._resolve_rate = resolve_rate
        self._term_count = 0  # of the formula in hand

    def translate(self, tree: Any, place: Place, resolve_id: IdResolver) -> Node:
        """Translate one of libSBML's trees to a number. What our formulas cannot hold is refused at `place`."""
        return self._translate_root(tree, place, resolve_id).as_number()

    def translate_condition(self, tree: Any, place: Place, resolve_id: IdResolver) -> Node:
        """Translate one of libSBML's trees to a condition."""
        return self._translate_root(tree, place, resolve_id).as_condition()

    def _translate_root(self, tree: Any, place: Place, resolve_id: IdResolver) -> _Value:
        if tree is None:
            raise InputError(place, "a formula is missing here")
        self._term_count = 0
        return self._translate_node(tree, place, lambda name: _Value(resolve_id(name, place)))

    def _expand_call(self, function: str, arguments: Sequence[_Value], place: Place) -> _Value:
        if function.endswith(PETAB_FUNCTION_SUFFIX):
            build = PETAB_FUNCTIONS[function.removesuffix(PETAB_FUNCTION_SUFFIX)]
            return _Value(build(*[each.as_number() for each in arguments]))
        definition = self._functions.get(function)
        if definition is None or definition.getBody() is None or definition.getNumArguments() != len(arguments):
            raise InputError(place, f"there is no function {quoted(function)} that takes these arguments")
        if _RATE_OF_ANNOTATION in definition.getAnnotationString():
            return _Value(self._resolve_rate(arguments[0].node, place))
        bindings = {definition.getArgument(index).getName(): value for index, value in enumerate(arguments)}

        def look_up_argument(name: str) -> _Value:
            if name not in bindings:
                raise InputError(place, f"a function uses {quoted(name)}, which is not among its arguments")
            return bindings[name]

        return self._translate_node(definition.getBody(), place, look_up_argument)

    def _translate_node(self, tree: Any, place: Place, look_up: Callable[[str], _Value]) -> _Value:
        self._term_count += 1
        if self._term_count > MAX_FORMULA_TERMS:
            raise formula_too_long_error(place)
        node_type = tree.getType()
        if node_type in _NUMBER_TYPES:
            return _Value(constant(tree.getValue()))
        if node_type == libsbml.AST_NAME:
            return look_up(tree.getName())
        arguments = [self._translate_node(child, place, look_up) for child in children_of(tree)]
        try:
            return self._apply_operator(tree, arguments, place)
        except (TypeError, IndexError):
            raise InputError(place, "an operator here has the wrong number of arguments") from None

    def _apply_operator(self, tree: Any, arguments: Sequence[_Value], place: Place) -> _Value:
        node_type = tree.getType()
        if node_type in _ARITHMETIC:
            return _Value(_ARITHMETIC[node_type](*[each.as_number() for each in arguments]))
        if node_type in _COMPARISONS:
            return _Value(_COMPARISONS[node_type](*[each.as_number() for each in arguments]), is_condition=True)
        if node_type in _LOGIC:
            return _Value(_LOGIC[node_type](*[each.as_condition() for each in arguments]), is_condition=True)
        if node_type == libsbml.AST_FUNCTION_PIECEWISE:
            return _piecewise(arguments)
        if node_type == libsbml.AST_FUNCTION:
            return self._expand_call(tree.getName(), arguments, place)
        if node_type == libsbml.AST_FUNCTION_RATE_OF:
            return _Value(self._resolve_rate(arguments[0].node, place))
        name = "delay" if node_type == libsbml.AST_FUNCTION_DELAY else str(tree.getName())  # a file may rename it
        raise InputError(place, f"the function {quoted(name)} is not supported")


def children_of(tree: Any) -> list[Any]:
    """Return the arguments of a node of libSBML's."""
    return [tree.getChild(index) for index in range(tree.getNumChildren())]
