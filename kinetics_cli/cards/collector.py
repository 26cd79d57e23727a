"""Sort the statements of a run by experiment as they are read, and refuse whatever is declared twice."""

from kinetics_cli.cards.readers.censoring import CensoringLimit
from kinetics_cli.cards.readers.data import ComputedColumn
from kinetics_cli.cards.readers.observations import Correlation, DistributionChoice, Sigma
from kinetics_cli.cards.readers.reactors import ONCE_IN_A_SECTION
from kinetics_cli.cards.statements import (
    Assignment,
    ExperimentHeading,
    ForWholeRun,
    Let,
    MethodChoice,
    ParameterDeclaration,
    Statement,
    Statements,
)
from kinetics_cli.core.errors import InputError, Place, Word, declared_twice, quoted


class _OpenSection:
    """The statements so far of one experiment, or the common ones."""

    def __init__(self, place: Place) -> None:
        self.place = place
        self.assignments: dict[tuple[type[Assignment], str], Assignment] = {}  # by kind and name
        self.others: list[Statement] = []
        self.described: dict[str, dict[str, Word]] = {}  # the columns that have each kind of limit, or a correlation
        self.weightings: dict[tuple[str, frozenset[str]], Place] = {}  # of SIGMA and ERRORS, by keyword and columns
        self.single_cards: dict[str, Place] = {}  # of those that a section may have once, by keyword

    def statements(self) -> tuple[Statement, ...]:
        return (*self.assignments.values(), *self.others)


class StatementCollector:
    """Collects the statements outside the variants, and then those of one variant, which may override them."""

    def __init__(self, place: Place) -> None:
        self._common = _OpenSection(place)
        self._current = self._common
        self._experiments: dict[str, _OpenSection] = {}
        self._parameters: dict[str, ParameterDeclaration] = {}
        self._methods: list[MethodChoice] = []
        self._overridable_lines: frozenset[int] = frozenset()

    def begin_variant(self, outside_lines: frozenset[int]) -> None:
        """Let the statements that follow override those of the cards on these lines."""
        self._current = self._common
        self._overridable_lines = outside_lines

    def add(self, statement: Statement) -> None:
        """Take the next statement. Raises InputError if it declares a name again."""
        section = self._current
        if isinstance(statement, ForWholeRun):
            section = self._common
            statement = statement.statement

        if isinstance(statement, Assignment):
            self._assign(statement, section)
        elif isinstance(statement, ParameterDeclaration):
            self._declare(statement)
        elif isinstance(statement, ExperimentHeading):
            self._open_experiment(statement)
        elif isinstance(statement, MethodChoice):
            self._choose_method(statement)
        else:
            if isinstance(statement, CensoringLimit):
                self._describe_once(statement.columns, f"a limit {statement.keyword}", section)
            elif isinstance(statement, Correlation):
                self._describe_once(statement.columns, "a CORRELATION", section)
            elif isinstance(statement, Sigma | DistributionChoice):
                self._weight_once(statement, section)
            elif isinstance(statement, ComputedColumn):
                self._describe_once((statement.name,), "a formula", section)
            elif type(statement) in ONCE_IN_A_SECTION:
                self._give_once(statement, section)
            section.others.append(statement)

    def statements(self, variant_count: int) -> Statements:
        """Return all that has been collected, without what has been overridden."""
        experiments = []
        for name, section in self._experiments.items():
            experiments.append(Statements(section.place, section.statements(), name=name))
        common = (*self._parameters.values(), *self._common.statements(), *self._methods)
        return Statements(self._common.place, common, tuple(experiments), variant_count=variant_count)

    def _check_may_override(self, name: Word, earlier: Statement | None) -> None:
        if earlier and earlier.place.line not in self._overridable_lines:
            raise declared_twice(name, earlier.place)

    def _describe_once(self, columns: tuple[Word, ...], what: str, section: _OpenSection) -> None:
        """Refuse a card that would undo an earlier one of its section, by naming the same column or all of them."""
        described = section.described.setdefault(what, {})
        for word in columns:
            undone = list(described) if word.text == "*" else [word.text]
            for earlier in map(described.get, undone):
                if earlier and earlier.place.line not in self._overridable_lines:
                    cause = f"{quoted(earlier.text)} has {what} already, on line {earlier.place.line}"
                    remedy = "keep one of the two" if earlier.text == word.text else "put the card for * first"
                    raise InputError(word.place, f"{cause}; {remedy}")
        described.update({word.text: word for word in columns})

    def _weight_once(self, card: Sigma | DistributionChoice, section: _OpenSection) -> None:
        """A later card may override an earlier one for some of its columns, but one for the very same is a slip."""
        keyword = "SIGMA" if isinstance(card, Sigma) else "ERRORS"
        key = (keyword, frozenset(word.text for word in card.columns))
        earlier = section.weightings.get(key)
        if earlier and earlier.line not in self._overridable_lines:
            cause = f"line {earlier.line} has {keyword} for the same columns already"
            raise InputError(card.place, f"{cause}; keep one of the two")
        section.weightings[key] = card.place

    def _give_once(self, card: Statement, section: _OpenSection) -> None:
        keyword = ONCE_IN_A_SECTION[type(card)]
        earlier = section.single_cards.get(keyword)
        if earlier and earlier.line not in self._overridable_lines:
            raise InputError(card.place, f"line {earlier.line} is a {keyword} card already, and an experiment has one")
        section.single_cards[keyword] = card.place

    def _assign(self, assignment: Assignment, section: _OpenSection) -> None:
        name = assignment.name
        if isinstance(assignment, Let) and section is self._common:  # these share their names with the parameters
            self._check_may_override(name, self._parameters.get(name.text))
            self._parameters.pop(name.text, None)
        key = (type(assignment), name.text)
        self._check_may_override(name, section.assignments.get(key))
        section.assignments[key] = assignment

    def _declare(self, declaration: ParameterDeclaration) -> None:
        name = declaration.name
        earlier = self._parameters.get(name.text) or self._common.assignments.get((Let, name.text))
        self._check_may_override(name, earlier)
        self._common.assignments.pop((Let, name.text), None)
        self._parameters[name.text] = declaration

    def _open_experiment(self, heading: ExperimentHeading) -> None:
        name = heading.name
        self._check_may_override(name, self._experiments.get(name.text))
        self._current = self._experiments.setdefault(name.text, _OpenSection(heading.place))

    def _choose_method(self, choice: MethodChoice) -> None:
        """Add to the chain of methods. A variant's first METHOD card starts a chain of its own."""
        if self._methods and self._methods[-1].place.line in self._overridable_lines:
            self._methods.clear()
        self._methods.append(choice)
