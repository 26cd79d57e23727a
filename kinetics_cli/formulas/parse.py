"""A recursive descent parser, from the text of a formula to its tree.

The grammar, of which each rule is a method of `_Parser`:

    sum     = product {("+" | "-") product}
    product = signed {("*" | "/") signed}
    signed  = {"+" | "-"} operand [("^" | "**") signed]
    operand = number [unit] | name | "quoted name" | "[" species "]" | "(" sum ")" | call

A condition stands only within `piecewise` and on a WHEN card:

    condition   = conjunction {"or" conjunction}
    conjunction = comparison {"and" comparison}
    comparison  = {"not"} ("(" condition ")" | sum sign sum {sign sum})
"""

import math
import re
from typing import NamedTuple

from kinetics_cli.core.errors import MAX_NESTING, InputError, Place, quoted, suggestion
from kinetics_cli.formulas.conditions import COMPARISONS, all_of, any_of, negation, piecewise
from kinetics_cli.formulas.operations import FUNCTIONS
from kinetics_cli.formulas.suffixes import read_unit_suffix
from kinetics_cli.formulas.symbols import Symbol, SymbolKind, concentration, name_symbol
from kinetics_cli.formulas.tree import MAX_CHAIN_LENGTH, Feature, Node, Quantity, apply, combine_nodes, constant, leaf

NAME_PATTERN = r"[^\W\d][\w.]*(?:@[\w.]+)?"
UNSIGNED_NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?"
_FORMULA_TOKEN = re.compile(
    rf'\s*(?:(?P<number>{UNSIGNED_NUMBER})|(?P<name>{NAME_PATTERN})|"(?P<text>[^"]+)"|(?P<sign>\*\*|[<>=!]=|\S)|$)'
)
_SPECIAL_FORM = re.compile(r"\[(?P<species>.+)\]|(?P<function>activity|total|slope)\((?P<name>.+)\)")

# These take a name, which may hold signs and brackets, and not a formula. Only the first group may have a space before
# the bracket, and keeps its meaning in quotes.
_CALLS_ON_A_NAME = ("activity", "total", "slope", "logK")
_TIGHT_CALLS_ON_A_NAME = (
    SymbolKind.FITTED,
    SymbolKind.FIRST,
    SymbolKind.FORMED,
    SymbolKind.CONVERSION,
    SymbolKind.FRACTION,
)

_FUNCTION_SYNONYMS = {"ln": "log"}
_FUNCTION_NAMES = (*FUNCTIONS, *_FUNCTION_SYNONYMS, "ceil", "piecewise")
_PIECEWISE_USAGE = "piecewise(value, condition, ..., otherwise)"
_BRACKET = re.compile(r"[()]")
_FORMULA_GOES_ON = re.compile(r"\s*[-+*/^<>=!≤≥]")
_FEATURE_USAGES = {
    "at": "at(f, x)",
    "reaches": "reaches(f, level)",
    "peak": "peak(f)",
    "peak_at": "peak_at(f)",
    "area": "area(f, from, to)",
    "convolved": "convolved(f)",
}
_MAX_UNHINTED_LENGTH = 2  # so short a name before a bracket is more likely a factor than a misspelt function


class ParsedFormula(NamedTuple):
    """A formula that has been read from a text."""

    node: Node
    end: int  # the index after it
    has_units: bool


def _symbol_for(text: str) -> Symbol:
    """Return the symbol that a name spells. Quotes do not change what [A] or total(H) means; logK(ML) is a name."""
    form = _SPECIAL_FORM.fullmatch(text)
    if form is None:
        return name_symbol(text)
    if form["species"]:
        return concentration(form["species"])
    return Symbol(SymbolKind(form["function"]), form["name"])


def _unknown_function(function: str, place: Place) -> InputError:
    """Return the error for a call of something that is no function, with a hint."""
    hint = ""
    if len(function) > _MAX_UNHINTED_LENGTH:
        hint = suggestion(function, [*_FUNCTION_NAMES, *_FEATURE_USAGES])
    hint = hint or "; for a product, put * before the bracket"
    return InputError(place, f"{quoted(function)} is not a function{hint}")


def _apply_function(function: str, arguments: list[Node], place: Place) -> Node:
    """Return the node for a call of a known function, once its arguments have been counted."""
    kind = _FUNCTION_SYNONYMS.get(function, function)
    if kind not in ("min", "max"):
        if len(arguments) > 1:
            raise InputError(place, f"{function} takes one argument, not {len(arguments)}")
        (argument,) = arguments
        if kind == "ceil":
            return -apply("floor", -argument)
        if kind == "factorial" and argument.kind != "floor":
            argument = apply("floor", argument)
        return apply(kind, argument)
    if len(arguments) < 2:
        raise InputError(place, f"{function} takes two arguments or more")

    # Neighbours are paired off, so that the tree stays shallow.
    while len(arguments) > 1:
        paired = [apply(kind, arguments[index], arguments[index + 1]) for index in range(0, len(arguments) - 1, 2)]
        if len(arguments) % 2:
            paired.append(arguments[-1])
        arguments = paired
    return arguments[0]


class _Parser:
    """Reads a formula with one token of look-ahead. Positions are indices into the text."""

    def __init__(self, text: str, start: int, place: Place, with_units: bool) -> None:
        self.text = text
        self.with_units = with_units
        self.has_units = False  # whether any has been read
        self.place = place
        self.depth = 0  # of the brackets and powers that are open
        self.end = start
        self.advance()

    def advance(self) -> None:
        """Move on to the next token."""
        match = _FORMULA_TOKEN.match(self.text, self.end)
        assert match
        self.previous_end = self.end
        self.end = match.end()
        self.start = self.end - len(match[0].lstrip())
        self.kind = match.lastgroup  # "number", "name", "text" or "sign"; None at the end of the text
        self.token = match[self.kind] if self.kind else ""

    def is_at(self, *signs: str) -> bool:
        """Return whether the present token is one of these signs."""
        return self.kind == "sign" and self.token in signs

    def error(self, cause: str) -> InputError:
        """Return an error that points at the present token."""
        return InputError(self.place.at(self.start, self.end), cause)

    def place_from(self, start: int) -> Place:
        """Return the place of all that has been read since `start`."""
        return self.place.at(start, self.previous_end)

    def descend(self) -> None:
        """Pass an opening bracket or the sign of a power. The depth is limited, as Python's recursion is."""
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise self.error(f"this formula passes the limit of brackets {MAX_NESTING} deep")
        self.advance()

    def ascend(self, never_closed: InputError) -> None:
        """Pass the closing bracket that must come next."""
        if not self.kind:
            raise never_closed
        if not self.is_at(")"):
            raise self.error(unexpected_token_message(self.token))
        self.depth -= 1
        self.advance()

    def sum(self) -> Node:
        """Read terms that are joined by + and -."""
        terms = [self.product()]
        while self.is_at("+", "-"):
            is_subtracted = self.token == "-"
            self.advance()
            term = self.product()
            if is_subtracted:
                term = -term
            terms.append(term)
        return combine_nodes("+", terms)

    def product(self) -> Node:
        """Read factors that are joined by * and /."""
        first = self.signed()
        others = []
        while self.is_at("*", "/"):
            operator = self.token
            self.advance()
            others.append((operator, self.signed()))

        if 1 + len(others) > MAX_CHAIN_LENGTH:
            multipliers = [factor for operator, factor in others if operator == "*"]
            divisors = [factor for operator, factor in others if operator == "/"]
            return combine_nodes("*", [first, *multipliers]) / combine_nodes("*", divisors)
        result = first
        for operator, factor in others:
            result = apply(operator, result, factor)
        return result

    def signed(self) -> Node:
        """Read an operand with any signs before it and any power after it. The power binds more tightly."""
        is_negative = False
        while self.is_at("+", "-"):
            if self.token == "-":
                is_negative = not is_negative
            self.advance()
        node = self.operand()
        if is_negative and isinstance(node, Quantity) and not self.is_at("^", "**"):  # -10°C is not minus 283 K
            return Quantity(-node.magnitude, node.unit, node.place or self.place, "-" + node.spelling)
        if self.is_at("^", "**"):
            self.descend()
            node = node ** self.signed()
            self.depth -= 1
        return -node if is_negative else node

    def operand(self) -> Node:
        """Read a number, a name, a concentration, a call, or a formula in brackets."""
        kind = self.kind
        token = self.token
        start = self.start
        if self.is_at("("):
            contents = self.arguments()
            if len(contents) > 1:
                raise InputError(self.place_from(start), "a comma cannot stand here; decimals take a point")
            return contents[0]
        if self.is_at("["):
            species = self.enclosed_name("]")
            return leaf(concentration(species), self.place_from(start))
        if kind in (None, "sign"):
            found = f"found {quoted(token)}" if kind else "the formula ends"
            raise self.error(f"expected a number, a name or '(', but {found}")

        if kind == "number":
            return self.number()
        place = self.place.at(start, self.end)
        self.advance()
        if kind == "name" and self.is_at("("):
            bracket_touches = self.start == self.previous_end
            if bracket_touches or token in FUNCTIONS or token in _CALLS_ON_A_NAME:
                return self.call(token, place)
        if kind == "name" and token in FUNCTIONS and self.is_at("["):
            raise self.error(f"a function takes round brackets: {token}(...)")
        return leaf(_symbol_for(token), place)

    def number(self) -> Node:
        """Read a number, and any unit that follows it with no blank."""
        start = self.start
        value = float(self.token.lower().replace("d", "e"))  # Fortran writes an exponent with D
        if not math.isfinite(value):
            raise self.error(f"{quoted(self.token)} is too large for a finite number")
        suffix = read_unit_suffix(self.text, self.end, self.place) if self.with_units else None
        if suffix is None:
            self.advance()
            return constant(value)
        self.end = suffix.end
        self.has_units = True
        self.advance()
        return Quantity(value, suffix.unit, self.place_from(start), self.text[start : suffix.end])

    def call(self, function: str, place: Place) -> Node:
        """Read the brackets after the name of a function, which was at this place."""
        start = place.column - 1
        if function in _CALLS_ON_A_NAME:
            name = self.enclosed_name(")")
            return leaf(_symbol_for(f"{function}({name})"), self.place_from(start))
        if function in _TIGHT_CALLS_ON_A_NAME:
            name = self.enclosed_name(")")
            return leaf(Symbol(SymbolKind(function), name), self.place_from(start))
        if function in _FEATURE_USAGES:
            usage = _FEATURE_USAGES[function]
            arguments = self.arguments()
            if len(arguments) != 1 + usage.count(","):
                raise InputError(place, f"this is written {usage}")
            return Feature(function, arguments, self.text[start : self.previous_end], self.place_from(start))
        if function == "piecewise":
            return self.pieces(place)
        if function not in _FUNCTION_NAMES:
            raise _unknown_function(function, place)
        return _apply_function(function, self.arguments(), place)

    def arguments(self) -> list[Node]:
        """Read formulas that are separated by commas, and the round brackets around them."""
        never_closed = self.error("this bracket is never closed")
        self.descend()
        nodes = [self.sum()]
        while self.is_at(","):
            self.advance()
            nodes.append(self.sum())
        self.ascend(never_closed)
        return nodes

    def pieces(self, place: Place) -> Node:
        """Read the brackets of `piecewise`, which was at this place."""
        never_closed = self.error("this bracket is never closed")
        self.descend()
        nodes = [self.sum()]
        if self.is_at(*COMPARISONS):
            raise self.error(f"each value comes before its condition: {_PIECEWISE_USAGE}")
        while self.is_at(","):
            self.advance()
            is_condition = len(nodes) % 2 == 1
            nodes.append(self.condition() if is_condition else self.sum())
        self.ascend(never_closed)
        if len(nodes) % 2 == 0 or len(nodes) == 1:
            raise InputError(place, f"this is written {_PIECEWISE_USAGE}; the last value holds where no condition does")
        return piecewise(*nodes)

    def takes_word(self, word: str) -> bool:
        """Pass this word, in any case, if it is the present token."""
        is_there = self.kind == "name" and self.token.lower() == word
        if is_there:
            self.advance()
        return is_there

    def condition(self) -> Node:
        """Read conditions that are joined by `or`."""
        parts = [self.conjunction()]
        while self.takes_word("or"):
            parts.append(self.conjunction())
        return any_of(*parts)

    def conjunction(self) -> Node:
        """Read conditions that are joined by `and`."""
        parts = [self.comparison()]
        while self.takes_word("and"):
            parts.append(self.comparison())
        return all_of(*parts)

    def comparison(self) -> Node:
        """Read a condition in brackets, or formulas that are compared, with any `not` before it."""
        is_negated = False
        while self.takes_word("not"):
            is_negated = not is_negated
        if self.opens_condition():
            never_closed = self.error("this bracket is never closed")
            self.descend()
            node = self.condition()
            self.ascend(never_closed)
        else:
            node = self.compared_formulas()
        return negation(node) if is_negated else node

    def opens_condition(self) -> bool:
        """Tell whether the present token is a bracket around a condition. One around a formula has a sign after it."""
        if not self.is_at("("):
            return False
        depth = 0
        for match in _BRACKET.finditer(self.text, self.start):
            depth += 1 if match[0] == "(" else -1
            if not depth:
                return not _FORMULA_GOES_ON.match(self.text, match.end())
        return True

    def compared_formulas(self) -> Node:
        """Read a < b, or a chain such as a < b <= c."""
        left = self.sum()
        parts = []
        while self.is_at(*COMPARISONS):
            compare = COMPARISONS[self.token]
            self.advance()
            right = self.sum()
            parts.append(compare(left, right))
            left = right
        if not parts:
            found = f"found {quoted(self.token)}" if self.kind else "the formula ends"
            raise self.error(f"a condition needs one of < <= > >= == and !=, but {found}")
        return all_of(*parts)

    def enclosed_name(self, closing: str) -> str:
        """Read the raw text up to the bracket that closes the present one, and return it without spaces or quotes."""
        brackets = re.compile(f"[{re.escape(self.token + closing)}]")
        depth = 0
        for match in brackets.finditer(self.text, self.start):
            if match[0] == closing:
                depth -= 1
            else:
                depth += 1
            if not depth:
                name = self.text[self.start + 1 : match.start()]
                self.end = match.end()
                self.advance()
                return name.strip().strip('"')
        raise self.error("this bracket is never closed")


def unexpected_token_message(token: str) -> str:
    """Return the message for a token that follows a whole formula."""
    begins_operand = token[0].isalnum() or token[0] in '(["_'
    if begins_operand:
        return f"an operator is missing before {quoted(token)}; a product needs *"
    if token in COMPARISONS:
        return f"{quoted(token)} cannot stand here; a condition goes in {_PIECEWISE_USAGE}"
    hints = {")": ": no bracket is open", ",": "; decimals take a point"}
    return f"{quoted(token)} cannot stand here{hints.get(token[0], '')}"


def parse(text: str, start: int, place: Place, with_units: bool = False) -> ParsedFormula:
    """Read the longest formula from text[start] on. Its numbers may have units only if that is asked for."""
    parser = _Parser(text, start, place, with_units)
    root = parser.sum()
    return ParsedFormula(root, parser.previous_end, parser.has_units)


def parse_condition(text: str, start: int, place: Place, with_units: bool = False) -> ParsedFormula:
    """Read the longest condition from text[start] on, as `parse` reads a formula."""
    parser = _Parser(text, start, place, with_units)
    root = parser.condition()
    return ParsedFormula(root, parser.previous_end, parser.has_units)
