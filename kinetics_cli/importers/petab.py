"""A PEtab problem of format 1 (Schmiester and others, PLoS Comput. Biol. 17, e1008646, 2021), read and checked."""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

from kinetics_cli.core.errors import InputError, Place, quoted, suggestion
from kinetics_cli.formulas.tree import Definition, constant, name_node, spellings_in
from kinetics_cli.importers.petab_files import PetabPaths, PetabRow, read_named_file, read_petab_table
from kinetics_cli.importers.petab_observables import ObservableTranslator, PetabObservable
from kinetics_cli.importers.sbml import SbmlModel
from kinetics_cli.importers.sbml_deck import used_names
from kinetics_cli.reading.lines import source_name
from kinetics_cli.reading.numbers import parse_number

# The columns that each table must have.
_PARAMETER_COLUMNS = ("parameterId", "estimate")
_CONDITION_COLUMNS = ("conditionId",)
_OBSERVABLE_COLUMNS = ("observableId", "observableFormula", "noiseFormula")
_MEASUREMENT_COLUMNS = ("observableId", "simulationConditionId", "time", "measurement")


class PetabMeasurement(NamedTuple):
    """One row of the table of measurements."""

    time: float  # infinite for the steady state
    value: float  # NaN if it is missing
    overrides: dict[str, Definition]  # the value of each placeholder in the observable's formulas


class PetabExperiment(NamedTuple):
    """What the measurements that share one experiment of the deck have in common."""

    preequilibration: str  # the condition that is brought to its steady state first, if any
    condition: str
    is_steady_state: bool  # it is measured only at a steady state, which can be reached before its clock starts
    variant: int = 0  # one observable may have been measured with other parameters, as on another gel


def _rows_by_id(rows: Sequence[PetabRow], column: str) -> dict[str, PetabRow]:
    rows_by_id: dict[str, PetabRow] = {}
    for row in rows:
        row_id = row.identifier(column)
        if row_id in rows_by_id:
            raise row.error(column, f"{quoted(row_id)} is also on line {rows_by_id[row_id].place.line}")
        rows_by_id[row_id] = row
    return rows_by_id


def _referenced_id(row: PetabRow, column: str, known_ids: Collection[str], table: str) -> str:
    """Return a cell that must be one of the ids of another table."""
    cell = row.identifier(column)
    if cell not in known_ids:
        raise row.error(column, f"{quoted(cell)} is not in the table of {table}{suggestion(cell, known_ids)}")
    return cell


def _condition_columns(rows: Sequence[PetabRow]) -> dict[str, PetabRow]:
    """Return each id that the table of conditions sets, with the first row that has a cell for it."""
    columns = {}
    for row in reversed(rows):
        for column in row.cells:
            if column not in ("", "conditionId", "conditionName"):
                columns[column] = row
    return columns


class PetabProblem:
    """The model and the tables of a problem, with its measurements gathered into experiments."""

    def __init__(self, paths: PetabPaths, encoding: str | None) -> None:
        parameter_rows = read_petab_table(paths.parameters, _PARAMETER_COLUMNS, encoding)
        condition_rows = read_petab_table(paths.conditions, _CONDITION_COLUMNS, encoding)
        observable_rows = read_petab_table(paths.observables, _OBSERVABLE_COLUMNS, encoding)
        measurement_rows = read_petab_table(paths.measurements, _MEASUREMENT_COLUMNS, encoding)

        self.parameters = _rows_by_id(parameter_rows, "parameterId")
        self.conditions = _rows_by_id(condition_rows, "conditionId")
        self.condition_columns = _condition_columns(condition_rows)
        self._observable_rows = _rows_by_id(observable_rows, "observableId")
        table_ids = {*self.parameters, *self.condition_columns}
        self.model = SbmlModel(read_named_file(paths.sbml, encoding), source_name(paths.sbml.text), table_ids)
        self.parameter_names = set(map(self.model.ids.deck_name, self.parameters))
        self.names_in_model = used_names(self.model)
        self._translator = ObservableTranslator(
            self._observable_rows, self.model, self.parameters, self.condition_columns
        )
        self.observables: dict[str, PetabObservable] = {}  # those that are measured, by id
        # The measurements of each experiment, by the id of their observable.
        self.experiments = self._gather_experiments(measurement_rows)
        if not self.experiments:
            raise InputError(paths.measurements[0].place, "this table has no measurements")

        table_formulas = self._table_formulas()
        self.model.define_cited_names()
        self.used_names = used_names(self.model, table_formulas)
        self._check_condition_columns()
        self._check_parameters()

    def _table_formulas(self) -> list[Definition]:
        """Return the formulas of the observables, and the values in the tables of conditions and of measurements."""
        formulas = []
        for observable in self.observables.values():
            formulas += [observable.formula, observable.noise]
        for condition in self.conditions:
            formulas += map(self.model.at_time_zero, self.values_set_by(condition).values())
        for by_observable in self.experiments.values():
            for measurements in by_observable.values():
                formulas += measurements[0].overrides.values()  # the others have the same names
        return formulas

    def values_set_by(self, condition: str) -> dict[str, Definition]:
        """Return the values that a condition sets, by their names in the deck."""
        ids = self.model.ids
        row = self.conditions[condition]
        values = {}
        for column in self.condition_columns:
            text = row.text(column)
            if text in ("", column):
                continue
            if ids.deck_name(text) in ids.places:
                values[ids.deck_name(column)] = Definition(ids.resolve_id(text, row.place), row.place)
            else:
                values[ids.deck_name(column)] = self._read_value(row, column, text)
        return values

    def _read_value(self, row: PetabRow, column: str, text: str) -> Definition:
        """Read a text from this cell, which must be a number or the id of a parameter."""
        value = parse_number(text)
        if value is not None:
            return Definition(constant(value), row.place)
        name = self.model.ids.deck_name(text)
        if text not in self.parameters and name not in self.model.constants:
            raise row.error(column, f"{quoted(text)} is not a number or a parameter{suggestion(text, self.parameters)}")
        return Definition(name_node(name), row.place)

    def _read_overrides(self, row: PetabRow, observable_id: str) -> dict[str, Definition]:
        """Read the values that a measurement gives to the placeholders of its observable."""
        overrides = {}
        for kind, count in self.observables[observable_id].placeholder_counts.items():
            column = f"{kind}s"
            texts = [text.strip() for text in row.text(column).split(";") if text.strip()]
            # Published tables repeat a deviation that their formula has no place for.
            may_have_spare_values = kind == "noiseParameter" and count == 0
            if len(texts) != count and not may_have_spare_values:
                raise row.error(column, f"{quoted(observable_id)} has places for {count}, but {len(texts)} are given")
            for position, text in enumerate(texts[:count], 1):
                overrides[f"{kind}{position}_{observable_id}"] = self._read_value(row, column, text)
        return overrides

    def _read_measurement(self, row: PetabRow, observable_id: str) -> PetabMeasurement:
        """Read a measurement. Its observable is translated if this is the first that has it."""
        time = row.as_number("time")
        value = row.as_number("measurement")
        if not time >= 0:
            raise row.error("time", "a time of zero or more is needed, or inf for the steady state")
        is_logarithmic = self._observable_rows[observable_id].text("observableTransformation").startswith("log")
        if math.isinf(value) or (value <= 0 and is_logarithmic):
            cause = f"{value:g} is not finite, or has no logarithm as {quoted(observable_id)} needs"
            raise row.error("measurement", cause)
        if observable_id not in self.observables:
            self.observables[observable_id] = self._translator.translate(observable_id)
        return PetabMeasurement(time, value, self._read_overrides(row, observable_id))

    def _has_history(self, observable_id: str) -> bool:
        """Tell whether a steady state must be reached by following the run, with its inputs and its events."""
        observable = self.observables[observable_id]
        names = spellings_in(observable.formula.node, observable.noise.node)
        return bool(self.model.events) or "t" in self.names_in_model or "t" in names

    def _gather_experiments(self, rows: Sequence[PetabRow]) -> dict[PetabExperiment, dict[str, list[PetabMeasurement]]]:
        """Group the measurements by their conditions, and by the parameters that stand for their placeholders."""
        experiments: dict[PetabExperiment, dict[str, list[PetabMeasurement]]] = {}
        # For each observable under the same conditions: the number of each set of parameters that it is measured with.
        variant_numbers: dict[tuple[PetabExperiment, str], dict[tuple[str, ...], int]] = {}
        for row in rows:
            observable_id = _referenced_id(row, "observableId", self._observable_rows, "observables")
            condition = _referenced_id(row, "simulationConditionId", self.conditions, "conditions")
            preequilibration = ""
            if row.text("preequilibrationConditionId"):
                preequilibration = _referenced_id(row, "preequilibrationConditionId", self.conditions, "conditions")
                if self.model.events:
                    raise row.error("preequilibrationConditionId", "pre-equilibration with events is not supported")
            measurement = self._read_measurement(row, observable_id)
            is_steady_state = math.isinf(measurement.time) and not (
                preequilibration or self._has_history(observable_id)
            )
            experiment = PetabExperiment(preequilibration, condition, is_steady_state)

            variants = variant_numbers.setdefault((experiment, observable_id), {})
            parameters = tuple(value.node.spelling for value in measurement.overrides.values())
            experiment = experiment._replace(variant=variants.setdefault(parameters, len(variants)))
            by_observable = experiments.setdefault(experiment, {})
            by_observable.setdefault(observable_id, []).append(measurement)
        return experiments

    def _check_condition_columns(self) -> None:
        model = self.model
        for column, row in self.condition_columns.items():
            header = Place(row.place.source, 1)
            name = model.ids.deck_name(column)
            if name not in model.places and name not in self.used_names:
                cause = f"the column {quoted(column)} is not an id of the model{suggestion(column, model.places)}"
                raise InputError(header, cause)
            if name in model.declared_rules or name in model.reactions or column in self.parameters:
                cause = f"{quoted(column)} has a rule, or is in the table of parameters, so no condition can set it"
                raise InputError(header, cause)

    def _check_parameters(self) -> None:
        for parameter_id, row in self.parameters.items():
            name = self.model.ids.deck_name(parameter_id)
            if name in self.model.assignment_rules or name in self.model.varying:
                raise row.error("parameterId", f"{quoted(parameter_id)} changes with time in the model")
