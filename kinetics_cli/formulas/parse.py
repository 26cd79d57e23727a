"""From the text of a formula to its tree."""

import math
import re

from kinetics_cli.core.errors import MAX_NESTING, InputError, Place, quoted, suggestion
from kinetics_cli.formulas.symbols import Kind, Symbol, concentration, named
from kinetics_cli.formulas.tree import FUNCTIONS, Feature, Node, apply, combined, constant, leaf

NAME = r"[^\W\d][\w.]*(?:@[\w.]+)?"
UNSIGNED = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?"
_TOKEN = re.compile(rf'\s*(?:(?P<number>{UNSIGNED})|(?P<name>{NAME})|"(?P<text>[^"]+)"|(?P<sign>\*\*|\S)|$)')
_OF_A_NAME = ("activity", "total", "slope", "logK")  # these take a name that may hold signs and brackets
_SPECIAL_FORM = re.compile(r"\[(?P<species>.+)\]|(?P<function>activity|total|slope)\((?P<name>.+)\)")
_SPELLINGS = {"ln": "log"}
_FEATURES = {
    "at": "at(f, x)",
    "reaches": "reaches(f, level)",
    "peak": "peak(f)",
    "peak_at": "peak_at(f)",
    "area": "area(f, from, to)",
    "convolved": "convolved(f)",
}
_LONG_CHAIN = 16


def _spelt(text: str) -> Symbol:
    """Quotes do not change what [A] or total(H) means. logK(ML) is a name like any other."""
    form = _SPECIAL_FORM.fullmatch(text)
    if form is None:
        return named(text)
    return concentration(form["species"]) if form["species"] else Symbol(Kind(form["function"]), form["name"])


class _Parser:
    def __init__(self, text: str, start: int, place: Place) -> None:
        self.text, self.place, self.depth, self.end = text, place, 0, start
        self.advance()

    def advance(self) -> None:
        match = _TOKEN.match(self.text, self.end)
        assert match
        self.last_end, self.end, self.kind = self.end, match.end(), match.lastgroup
        self.token = match[self.kind] if self.kind else ""
        self.start = self.end - len(match[0].lstrip())

    def sees(self, *signs: str) -> bool:
        return self.kind == "sign" and self.token in signs

    def fault(self, cause: str) -> InputError:
        return InputError(self.place.at(self.start, self.end), cause)

    def sum(self) -> Node:
        terms = [self.product()]
        while self.sees("+", "-"):
            negative = self.token == "-"
            self.advance()
            terms.append(-self.product() if negative else self.product())
        return combined("+", terms)

    def product(self) -> Node:
        factors = [("*", self.signed())]
        while self.sees("*", "/"):
            operation = self.token
            self.advance()
            factors.append((operation, self.signed()))
        if len(factors) > _LONG_CHAIN:
            above, below = ([node for operation, node in factors if operation == each] for each in "*/")
            return combined("*", above) / combined("*", below)
        result = factors[0][1]
        for operation, node in factors[1:]:
            result = apply(operation, result, node)
        return result

    def signed(self) -> Node:
        negative = False
        while self.sees("+", "-"):
            negative ^= self.token == "-"
            self.advance()
        node = self.operand()
        if self.sees("^", "**"):
            self.descend()
            node = node ** self.signed()
            self.depth -= 1
        return -node if negative else node

    def descend(self) -> None:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise self.fault(f"this formula passes the limit of brackets {MAX_NESTING} deep")
        self.advance()

    def arguments(self) -> list[Node]:
        opening = self.fault("this bracket is never closed")
        self.descend()
        nodes = [self.sum()]
        while self.sees(","):
            self.advance()
            nodes.append(self.sum())
        if not self.sees(")"):
            raise self.fault(unexpected(self.token)) if self.kind else opening
        self.depth -= 1
        self.advance()
        return nodes

    def enclosed_name(self, closing: str) -> str:
        """The raw text up to the bracket that closes the present one."""
        depth = 0
        for match in re.compile(f"[{re.escape(self.token + closing)}]").finditer(self.text, self.start):
            depth += -1 if match[0] == closing else 1
            if not depth:
                name, self.end = self.text[self.start + 1 : match.start()].strip().strip('"'), match.end()
                self.advance()
                return name
        raise self.fault("this bracket is never closed")

    def operand(self) -> Node:
        kind, token, start = self.kind, self.token, self.start
        if self.sees("("):
            first, *others = self.arguments()
            if others:
                raise InputError(
                    self.place.at(start, self.last_end), "a comma cannot stand here; decimals take a point"
                )
            return first
        if self.sees("["):
            return leaf(concentration(self.enclosed_name("]")), self.place.at(start, self.last_end))
        if kind in (None, "sign"):
            found = f"found {quoted(token)}" if kind else "the formula ends"
            raise self.fault(f"expected a number, a name or '(', but {found}")
        place = self.place.at(start, self.end)
        self.advance()
        if kind == "number":
            if not math.isfinite(value := float(token.lower().replace("d", "e"))):
                raise InputError(place, f"{quoted(token)} is too large for a finite number")
            return constant(value)
        if (
            kind == "name"
            and self.sees("(")
            and (token in _OF_A_NAME or self.start == self.last_end or token in FUNCTIONS)
        ):
            return self.call(token, place)
        if kind == "name" and token in FUNCTIONS and self.sees("["):
            raise self.fault(f"a function takes round brackets: {token}(...)")
        return leaf(_spelt(token), place)

    def call(self, function: str, place: Place) -> Node:
        if function in _OF_A_NAME:
            return leaf(_spelt(f"{function}({self.enclosed_name(')')})"), place.at(place.column - 1, self.last_end))
        if function in (Kind.FITTED, Kind.FIRST, Kind.FORMED):
            symbol = Symbol(Kind(function), self.enclosed_name(")"))
            return leaf(symbol, place.at(place.column - 1, self.last_end))
        if form := _FEATURES.get(function):
            arguments, start = self.arguments(), place.column - 1
            if len(arguments) != 1 + form.count(","):
                raise InputError(place, f"this is written {form}")
            return Feature(function, arguments, self.text[start : self.last_end], place.at(start, self.last_end))
        kind = _SPELLINGS.get(function, function)
        if kind not in FUNCTIONS:
            hint = suggestion(function, [*FUNCTIONS, *_SPELLINGS, *_FEATURES]) if len(function) > 2 else ""
            raise InputError(
                place, f"{quoted(function)} is not a function{hint or '; for a product, put * before the bracket'}"
            )
        nodes = self.arguments()
        if kind not in ("min", "max"):
            if len(nodes) > 1:
                raise InputError(place, f"{function} takes one argument, not {len(nodes)}")
            return apply(kind, nodes[0])
        if len(nodes) < 2:
            raise InputError(place, f"{function} takes two arguments or more")
        while len(nodes) > 1:
            nodes = [apply(kind, *pair) for pair in zip(nodes[::2], nodes[1::2], strict=False)] + nodes[
                len(nodes) & ~1 :
            ]
        return nodes[0]


def unexpected(token: str) -> str:
    """What to say of a token that follows a whole formula."""
    if token[0].isalnum() or token[0] in '(["_':
        return f"an operator is missing before {quoted(token)}; a product needs *"
    hints = {")": ": no bracket is open", ",": "; decimals take a point"}
    return f"{quoted(token)} cannot stand here{hints.get(token[0], '')}"


def parse(text: str, start: int, place: Place) -> tuple[Node, int]:
    """The longest formula from text[start] on, and where it ends."""
    parser = _Parser(text, start, place)
    return parser.sum(), parser.last_end
