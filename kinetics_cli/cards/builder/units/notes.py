"""What the user is told of the conversions, and of the units that were assumed."""

from collections.abc import Iterator, Sequence

from kinetics_cli.cards.builder.units.columns import CardUnit, ColumnUnit, as_read, origin_of
from kinetics_cli.cards.builder.units.inference import Inference
from kinetics_cli.cards.builder.units.number_warnings import Applied, NumberWarnings
from kinetics_cli.cards.builder.units.standard_state import unusual_standard_state
from kinetics_cli.cards.readers.mechanism import TemperatureLaw
from kinetics_cli.core.errors import Place, listed, quoted
from kinetics_cli.core.results import NOTE, Message
from kinetics_cli.formulas.printing import as_text
from kinetics_cli.formulas.tree import Definition
from kinetics_cli.study.experiment import Experiment
from kinetics_cli.units.equations import Mismatch, Product, Solution
from kinetics_cli.units.unit import Unit


class UnitNotes:
    """Collects what is done, and makes few messages of it."""

    def __init__(self, inference: Inference) -> None:
        self._inference = inference
        self._columns: dict[tuple[str, Unit, Unit], list[Experiment]] = {}  # by name, old unit and new
        self._values: dict[str, Place] = {}  # by what is said of each
        self._others: list[Message] = []
        self._applied = Applied(set(), set(), set())

    def add_column(self, name: str, experiment: Experiment, old: Unit, new: Unit) -> None:
        self._columns.setdefault((name, old, new), []).append(experiment)
        self._applied.factors.add(old.size / new.size)

    def add_value(self, text: str, old: Unit, value: float, position: Product, place: Place) -> None:
        solution = self._inference.solve(position)
        new = solution.unit()
        assert new is not None
        has_unit = not text[-1].isdigit()
        for given in solution.givens:
            if isinstance(given, CardUnit) and given.place == place and given.is_arbitrary:
                self._applied.restated.add(given)
        before = text if has_unit else f"{text} {old.simplified()}"
        self._values[f"{before} on line {place.line} to {value:.12g} {new.simplified()}"] = place

    def add_formula(self, formula: Definition, mismatch: Mismatch) -> None:
        old = mismatch.left.unit() or mismatch.ratio.unit()
        new = mismatch.right.unit() or "a pure number"
        self._values[f"{quoted(as_text(formula.node))} on line {formula.place.line} from {old} to {new}"] = (
            formula.place
        )

    def add_eyring(self, law: TemperatureLaw, standard: Unit, unit: Unit, factor: float) -> None:
        text = f"EYRING gives {quoted(law.constant.text)} in {standard}, which is converted to {unit}"
        self._others.append(Message("units_converted", text, NOTE, law.place))
        self._applied.eyring_factors.add(factor)

    def add_assumed_seconds(self, law: TemperatureLaw) -> None:
        """Say so if a file's times have no unit, since the deck then does not show what they are."""
        if any("t" in experiment.rows.headings for experiment, _ in self._inference.run.loaded):
            text = "the times have no unit, and EYRING takes them to be in seconds"
            self._others.append(Message("unit_assumed", text, NOTE, law.place))

    def add_assumed_unit(self, name: str, experiments: Sequence[Experiment], solution: Solution) -> None:
        """Say so if a column with no unit has taken one from a card, or from another experiment's table."""
        first = experiments[0]
        given = solution.givens[0] if len(solution.givens) == 1 else None
        is_from_other_table = isinstance(given, ColumnUnit) and first.name not in given.stated
        if not (isinstance(given, CardUnit) or is_from_other_table):
            return
        subject = self._of_experiments(quoted(name), [experiment.name for experiment in experiments])
        text = (
            f"{subject} has no unit, and is taken to be in {as_read(solution, first.name)}, since {origin_of(solution)}"
        )
        self._others.append(Message("unit_assumed", text, NOTE, first.rows.place))

    def _of_experiments(self, subject: str, names: Sequence[str]) -> str:
        if len(names) == len(self._inference.run.loaded):
            return subject
        return f"{subject} of experiment{'s' if len(names) > 1 else ''} {listed(map(quoted, names))}"

    def messages(self) -> list[Message]:
        """Return all that is to be said."""
        run = self._inference.run
        messages = [*self._column_notes(), *self._value_notes(), *self._others, *self._inference.analysis.warnings()]
        messages += [*self._inference.warnings, *NumberWarnings(self._inference, self._applied).messages()]
        messages += unusual_standard_state(run.network, run.statements, self._inference.analysis.unit(run.amount))
        return list(dict.fromkeys(messages))

    def _column_notes(self) -> Iterator[Message]:
        """Columns that are converted alike share a note."""
        alike: dict[tuple[Unit, Unit, tuple[str, ...]], list[str]] = {}
        places = {}
        for (name, old, new), experiments in self._columns.items():
            key = old, new, tuple(experiment.name for experiment in experiments)
            alike.setdefault(key, []).append(name)
            places[key] = experiments[0].rows.place
        for (old, new, names), columns in alike.items():
            subject = self._of_experiments(listed(map(quoted, columns)), names)
            text = f"{subject} {'is' if len(columns) == 1 else 'are'} converted from {old} to {new}"
            yield Message("units_converted", text, NOTE, places[old, new, names])

    def _value_notes(self) -> Iterator[Message]:
        if self._values:
            in_order = sorted(self._values, key=lambda text: self._values[text].line)
            yield Message("units_converted", f"converted {listed(in_order)}", NOTE, self._values[in_order[0]])
