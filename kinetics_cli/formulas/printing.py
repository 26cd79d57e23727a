"""The text of a formula or a condition, as it was understood. It can be read back to give the same values."""

from collections.abc import Callable
from typing import NamedTuple

from kinetics_cli.formulas.conditions import negated_part
from kinetics_cli.formulas.tree import ZERO, Node, walk

# How tightly each kind of node binds.
_SUM_PRECEDENCE = 1
_PRODUCT_PRECEDENCE = 2
_ATOM_PRECEDENCE = 4
_PRECEDENCE = {"+": 1, "-": 1, "negate": 1, "*": 2, "/": 2, "^": 3}

_OPPOSITE_SIGNS = {">=": "<", "<": ">=", "<=": ">", ">": "<=", "==": "!=", "!=": "==", "and": "or", "or": "and"}

NumberFormat = Callable[[float], str]
_USUAL_DIGITS = "{:.12g}".format


class _Condition(NamedTuple):
    """A comparison of two texts, or two conditions that are joined by a word."""

    sign: str
    left: str
    right: str
    opposite_left: str  # the same parts, as they stand in the opposite condition
    opposite_right: str

    def __str__(self) -> str:
        return f"{self.left} {self.sign} {self.right}"

    def opposite(self) -> "_Condition":
        """Return the condition that holds where this one does not, by De Morgan's laws."""
        return _Condition(_OPPOSITE_SIGNS[self.sign], self.opposite_left, self.opposite_right, self.left, self.right)

    def as_part_of(self, word: str) -> str:
        """Return its text, in brackets if it is joined by the other of `and` and `or`."""
        return f"({self})" if self.sign == _OPPOSITE_SIGNS[word] else str(self)


def _comparison(sign: str, left: str, right: str) -> _Condition:
    return _Condition(sign, left, right, left, right)


def _conjunction(first: _Condition, second: _Condition) -> _Condition:
    """Join two conditions by `and`. That a is at least b and at most b reads as a == b."""
    if {first.sign, second.sign} <= {">=", "<="}:
        same_sides = (first.left, first.right) == (second.left, second.right)
        swapped_sides = (first.left, first.right) == (second.right, second.left)
        if swapped_sides if first.sign == second.sign else same_sides:
            return _comparison("==", first.left, first.right)
    opposites = first.opposite().as_part_of("or"), second.opposite().as_part_of("or")
    return _Condition("and", first.as_part_of("and"), second.as_part_of("and"), *opposites)


def _is_choice(node: Node) -> bool:
    """Tell whether a sum is of one value where a condition holds, and another where it does not."""
    if node.kind != "+" or any(operand.kind != "when" for operand in node.operands):
        return False
    first, second = (operand.operands[0] for operand in node.operands)
    return negated_part(first) is second or negated_part(second) is first


def _is_ceiling(node: Node) -> bool:
    """Tell whether a node is -floor(-x)."""
    if node.kind != "negate" or node.operands[0].kind != "floor":
        return False
    return node.operands[0].operands[0].kind == "negate"


class _Printer:
    """Writes every node of a formula, from the leaves to the root."""

    def __init__(self, root: Node, number: NumberFormat) -> None:
        self._number = number
        self.texts: dict[Node, str] = {ZERO: "0"}
        self._conditions: dict[Node, _Condition] = {}  # of the nodes whose value is always 1 or 0
        self._pieces: dict[Node, str] = {}  # the arguments of those that are written as piecewise
        for node in walk([root]):
            self.texts[node] = self._text(node)
            if condition := self._as_condition(node):
                self._conditions[node] = condition

    def condition_text(self, node: Node) -> str:
        """Return the condition under which a node is positive."""
        return str(self._conditions.get(node) or _comparison(">", self.texts[node], "0"))

    def _as_condition(self, node: Node) -> _Condition | None:
        if node.kind == "step":
            return self._step_as_comparison(node.operands[0])
        if node.kind == "when" and all(operand in self._conditions for operand in node.operands):
            return _conjunction(*(self._conditions[operand] for operand in node.operands))
        part = negated_part(node)
        if part and part in self._conditions:
            return self._conditions[part].opposite()
        return None

    def _step_as_comparison(self, argument: Node) -> _Condition:
        if argument.kind == "-":
            left, right = argument.operands
        elif argument.kind == "negate":
            left, right = ZERO, argument.operands[0]
        else:
            left, right = argument, ZERO
        if left.kind == "number":
            return _comparison("<=", self.texts[right], self.texts[left])
        return _comparison(">=", self.texts[left], self.texts[right])

    def _text(self, node: Node) -> str:
        if not node.operands:
            return node.spelling or self._number(node.value)
        if node.kind == "when":
            return self._piecewise_text(node, node, otherwise=ZERO)
        if _is_choice(node):
            first, second = node.operands
            return self._piecewise_text(node, first, otherwise=second.operands[1])
        if _is_ceiling(node):
            return f"ceil({self.texts[node.operands[0].operands[0].operands[0]]})"
        if node.kind == "negate":
            return "-" + self._operand_text(node.operands[0], _PRODUCT_PRECEDENCE)
        if node.kind in _PRECEDENCE:
            return self._infix_text(node)
        arguments = ", ".join(self.texts[operand] for operand in node.operands)
        return f"{node.kind}({arguments})"

    def _piecewise_text(self, node: Node, piece: Node, otherwise: Node) -> str:
        condition, value = piece.operands
        rest = self._pieces.get(otherwise) or self.texts[otherwise]
        self._pieces[node] = f"{self.texts[value]}, {self.condition_text(condition)}, {rest}"
        return f"piecewise({self._pieces[node]})"

    def _operand_text(self, node: Node, min_precedence: int) -> str:
        """Return the text of an operand, in brackets if it binds less tightly than it must."""
        default = _SUM_PRECEDENCE if node.value < 0 else _ATOM_PRECEDENCE
        is_call = node in self._pieces or _is_ceiling(node)
        if _PRECEDENCE.get(node.kind, default) < min_precedence and not is_call:
            return f"({self.texts[node]})"
        return self.texts[node]

    def _infix_text(self, node: Node) -> str:
        left, right = node.operands
        precedence = _PRECEDENCE[node.kind]
        if precedence == _PRODUCT_PRECEDENCE and left.kind == "negate":  # -a*b means the same either way
            left_text = self.texts[left]
        elif node.kind == "^":
            left_text = self._operand_text(left, precedence + 1)
        else:
            left_text = self._operand_text(left, precedence)

        if node.kind == "+" and right.value < 0:
            return f"{left_text} - {self._number(-right.value)}"
        right_precedence = precedence if node.kind == "*" else precedence + 1
        right_text = self._operand_text(right, right_precedence)
        if precedence == _SUM_PRECEDENCE:
            return f"{left_text} {node.kind} {right_text}"
        return left_text + node.kind + right_text


def as_text(root: Node, number: NumberFormat = _USUAL_DIGITS) -> str:
    """Return a formula with no more brackets than it needs. `number` formats its numbers."""
    return _Printer(root, number).texts[root]


def condition_as_text(root: Node, number: NumberFormat = _USUAL_DIGITS) -> str:
    """Return a condition as it is written in `piecewise` or on a WHEN card."""
    return _Printer(root, number).condition_text(root)
