"""What the cards of a run say, before any name is looked up."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

from kinetics_cli.core.errors import InputError, Place, quoted
from kinetics_cli.core.problem import Parameter
from kinetics_cli.language.scanner import Definition, Scanner, Word
from kinetics_cli.solvers import Method

_Statement = TypeVar("_Statement")


class Declared(NamedTuple):
    parameter: Parameter
    place: Place
    local: bool = False

    def amended(self, **changes: Any) -> "Declared":
        return self._replace(parameter=self.parameter._replace(**changes))

    def not_negative(self) -> "Declared":
        """Unless its card gives it bounds."""
        return self if self.parameter.bounded else self.amended(low=0.0)


def of_kind(statements: list[Any], kind: type[_Statement]) -> Iterator[_Statement]:
    return (each for each in statements if isinstance(each, kind))


@dataclass
class Scope:
    """The cards of one experiment, or those before the first."""

    name: str
    place: Place
    # By card ("LET", "OBSERVE", "INITIAL", ...), then by name. An experiment's entries override the common ones.
    tables: dict[str, dict[str, Definition]] = field(default_factory=dict)
    statements: list[Any] = field(default_factory=list)

    def table(self, card: str) -> dict[str, Definition]:
        return self.tables.setdefault(card, {})

    def copy(self) -> "Scope":
        tables = {card: dict(table) for card, table in self.tables.items()}
        return replace(self, tables=tables, statements=list(self.statements))


@dataclass
class Draft:
    common: Scope
    scope: Scope
    experiments: list[Scope] = field(default_factory=list)
    parameters: dict[str, Declared] = field(default_factory=dict)
    reports: list[str] = field(default_factory=list)
    methods: list[tuple[Method, Place]] = field(default_factory=list)
    statements: list[Any] = field(default_factory=list)  # a program's own, which hold for the whole run
    outside_lines: frozenset[int] = frozenset()  # while a variant is read: the lines that its cards may override

    @classmethod
    def empty(cls, place: Place) -> "Draft":
        common = Scope("", place)
        return cls(common, common)

    def copy(self) -> "Draft":
        """One that a chemistry can add to, leaving this as the cards have it."""
        common = self.common.copy()
        return replace(
            self,
            common=common,
            scope=common,
            experiments=[scope.copy() for scope in self.experiments],
            parameters=dict(self.parameters),
            reports=list(self.reports),
            statements=list(self.statements),
        )

    @property
    def scopes(self) -> list[Scope]:
        return [self.common, *self.experiments]

    def entries(self, *cards: str) -> list[tuple[str, Definition]]:
        """What these cards define, in every scope."""
        return [entry for scope in self.scopes for card in cards for entry in scope.table(card).items()]

    def named_on(self, *cards: str) -> list[Word]:
        return [Word(name, definition.place) for name, definition in self.entries(*cards)]

    def scoped(self, kind: type[_Statement]) -> list[_Statement]:
        """The statements of one kind, in every scope."""
        return [each for scope in self.scopes for each in of_kind(scope.statements, kind)]

    def overrides(self, earlier: Place) -> bool:
        return earlier.line in self.outside_lines

    def set(self, card: str, name: Word, definition: Definition) -> None:
        table = self.scope.table(card)
        if name.text in table and not self.overrides(table[name.text].place):
            raise twice(name, table[name.text].place)
        table[name.text] = definition

    def define(self, name: Word, definition: Definition) -> None:
        if self.scope is self.common and (declared := self.parameters.get(name.text)):
            if not self.overrides(declared.place):
                raise twice(name, declared.place)
            del self.parameters[name.text]
        self.set("LET", name, definition)

    def declare(self, name: Word, declared: Declared) -> None:
        definitions = self.common.table("LET")
        if earlier := self.parameters.get(name.text) or definitions.get(name.text):
            if not self.overrides(earlier.place):
                raise twice(name, earlier.place)
            definitions.pop(name.text, None)
        self.parameters[name.text] = declared


def twice(name: Word, earlier: Place) -> InputError:
    return InputError(name.place, f"{quoted(name.text)} is declared twice; it is also on line {earlier.line}")


Card = Callable[[Scanner, Draft], None]  # reads what follows its keyword
