"""Compile errors in x: the standard deviations of independent columns, and how far their true values may lie."""

from collections.abc import Sequence

import numpy as np

from kinetics_cli.compiler.layout import Layout
from kinetics_cli.compiler.names import Context
from kinetics_cli.compiler.normal_errors import check_normal_errors
from kinetics_cli.compiler.observations import FormulaPart, Observations
from kinetics_cli.compiler.resolved import ResolvedStudy
from kinetics_cli.core.errors import InputError, Word, quoted
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.model import DataBlock
from kinetics_cli.core.problem import Problem
from kinetics_cli.formulas.printing import as_text
from kinetics_cli.formulas.program import evaluate
from kinetics_cli.noise.maximum_likelihood import DeviationGroup, MaximumLikelihood
from kinetics_cli.noise.orthogonal_distance import OrthogonalDistance
from kinetics_cli.noise.true_inputs import InputErrors
from kinetics_cli.study import Caption, Study
from kinetics_cli.study.experiment import InputNoise

WHAT = "a SIGMA on an independent column"

_DEVIATION = Context("the SIGMA of an independent column", rows=True, parameters=False, of_data=True)


def _joined_by_rows(blocks: Sequence[list[FormulaPart]], row_count: int) -> list[list[FormulaPart]]:
    """Return the blocks with those that have a row in common made one."""
    joined: dict[int, list[FormulaPart]] = {}
    block_of_row = np.full(row_count, -1)
    for number, parts in enumerate(blocks):
        rows = np.concatenate([part.column.rows for part in parts])
        earlier = sorted(set(block_of_row[rows].tolist()) - {-1})
        joined[number] = [part for each in earlier for part in joined.pop(each)] + parts
        for part in joined[number]:
            block_of_row[part.column.rows] = number
    return list(joined.values())


class InputErrorCompiler:
    """The errors of a Study's `inputs`. Making it finds their faults, and regroups the blocks of the `observations`.

    The signals of a row share its true x, which ties their linear parameters together, so their formulas get one block.
    """

    def __init__(
        self, resolved: ResolvedStudy, layout: Layout, observations: Observations, inputs: Sequence[str]
    ) -> None:
        self._layout = layout
        self._chemistry = resolved.chemistry
        self._rows = observations.rows
        self._cards: dict[str, InputNoise] = {}  # the first for each column
        for experiment in layout.experiments:
            for name, card in experiment.input_noise.items():
                self._cards.setdefault(name, card)
        self._place = next(iter(self._cards.values())).place
        self._check(inputs)

        blocks = observations.formula_blocks
        if observations.spectral_blocks and blocks:
            blocks = [[part for parts in blocks for part in parts]]
        observations.formula_blocks = _joined_by_rows(blocks, len(layout.experiment_of))
        of_formulas = [[part.column for part in parts] for parts in observations.formula_blocks]
        observations.by_block = [*of_formulas, *observations.spectral_blocks]

    def _check(self, inputs: Sequence[str]) -> None:
        experiments = self._layout.experiments
        for name, card in self._cards.items():
            is_logged = any(name in each.protocol.inputs for each in experiments)
            if is_logged or name in self._layout.names.held_columns:
                cause = f"{quoted(name)} bears on a whole experiment, and only an error of each row can have a SIGMA"
                remedy = "" if is_logged else f"; {self._layout.study.how_to_fit_condition(name)}"
                raise InputError(card.place, cause + remedy)
            if name not in inputs:
                cause = f"{quoted(name)} is not a column that is fitted, and no formula of the model uses it"
                raise InputError(card.place, f"{cause}, so SIGMA has nothing to weight")
            if name == "t" and any(each.protocol.instrument_response for each in experiments):
                raise InputError(card.place, "errors in t do not go with a RESPONSE, whose width allows for jitter")
        check_normal_errors(self._layout.study, self._place, WHAT)
        for experiment in experiments:
            for observable in experiment.observables.values():
                if observable.correlation:
                    line = observable.correlation.place.line
                    raise InputError(self._place, f"{WHAT} does not go with the CORRELATION card of line {line}")

    def published_method_fault(self) -> InputError:
        """Return the error for a method that cannot repeat its fit until the weights have settled."""
        return InputError(self._place, f"{WHAT} needs the default method, METHOD BEST, and not a published one")

    def check_reports(self, problem: Problem) -> None:
        """An error in x ties the columns of spectra together, and the covariance between two of them is not kept."""
        if not problem.spectral.any():
            return
        widths = [block.linear for block in problem.blocks for _ in range(block.observed.shape[1])]
        column_of = np.append(np.full(len(problem.parameters), -1), np.repeat(np.arange(len(widths)), widths))
        reports = self._layout.study.reports
        for quantity in problem.derived:
            if len(set(column_of[list(quantity.uses)].tolist()) - {-1}) > 1:
                report = reports.get(quantity.name) or reports[quantity.name.rpartition("@")[0]]
                cause = f"with {WHAT}, as on line {self._place.line}, a REPORT cannot join the coefficients of a column"
                raise InputError(report.place, f"{cause} of spectra with those of another signal")

    def _deviations(self, name: str) -> Array:
        """Return those of one column (samples,). They are zero in an experiment that has no card for it."""
        layout = self._layout
        experiments_of: dict[InputNoise, list[int]] = {}
        for index, experiment in enumerate(layout.experiments):
            if name in experiment.input_noise:
                experiments_of.setdefault(experiment.input_noise[name], []).append(index)
        deviations = np.zeros(len(self._rows))
        has_value = np.isfinite(layout.column(name)[0, self._rows])
        for card, experiments in experiments_of.items():
            is_own = has_value & np.isin(layout.experiment_of[self._rows], experiments)
            rows = self._rows[is_own]
            if not len(rows):
                continue
            node = layout.names.resolve(card.formula.node, _DEVIATION, tuple(experiments))
            own = np.ravel(evaluate(node, layout.inputs([node], rows).data)) + np.zeros(len(rows))
            is_wrong = ~(np.isfinite(own) & (own >= 0))
            if is_wrong.any():
                place = layout.place_of(rows[is_wrong.argmax()])
                value = own[is_wrong.argmax()]
                found = "has no value" if np.isnan(value) else f"is {value:g}"
                cause = f"the SIGMA of {quoted(name)} must be zero or positive, but {found}"
                raise InputError(card.formula.place, f"{cause} at {place.source}:{place.line}")
            deviations[is_own] = own
        return deviations

    def _column_errors(self, name: str) -> tuple[Array, ...]:
        """Return the fields of `InputErrors` for one column."""
        values = np.nan_to_num(self._layout.column(name)[0, self._rows])
        low, high = self._chemistry.true_range(Word(name, self._cards[name].place), self._layout, self._rows)
        deviation = np.where(values > low, self._deviations(name), 0.0)
        extent = np.ptp(values) or np.abs(values).max() or deviation.max()
        span = np.clip(np.abs(values), np.minimum(deviation, extent), extent)
        has_error = deviation > 0
        unit = np.where(has_error, deviation, 1.0)
        in_deviations = (np.where(has_error, each / unit, 0.0) for each in (low - values, high - values, span))
        return deviation, *in_deviations

    def _shares_the_scale(self, independent: MaximumLikelihood) -> bool:
        """Return whether every column, fitted or not, has a deviation that is only relative, in units of its own."""
        experiments = self._layout.experiments
        if any(card.absolute for each in experiments for card in each.input_noise.values()):
            return False
        noises = [observable.noise for each in experiments for observable in each.observables.values()]
        has_known = any((noise.group < 0).any() for noise in independent.block_noises)
        return all(noises) and independent.groups == (DeviationGroup(""),) and not has_known

    def captioned(self, study: Study, independent: MaximumLikelihood) -> Study:
        """Return the study with a line for its listing on each column, which says how its deviation is taken."""
        way = "on one scale with the signals" if self._shares_the_scale(independent) else "absolute"
        captions = list(study.captions)
        for experiment in study.experiments:
            for name, card in experiment.input_noise.items():
                captions.append(Caption(f"errors of {name}: sigma = {as_text(card.formula.node)}, {way}"))
        return study._replace(captions=tuple(dict.fromkeys(captions)))

    def noise_model(self, independent: MaximumLikelihood, blocks: Sequence[DataBlock]) -> OrthogonalDistance:
        """Return the noise model that adds the errors of the inputs to the `independent` ones of the signals."""
        by_field = zip(*map(self._column_errors, self._cards), strict=True)
        deviation, low, high, span = map(np.array, by_field)
        samples = []
        for block in blocks:
            assert block.row is not None
            samples.append(np.tile(np.searchsorted(self._rows, block.row), block.observed.shape[1]))
        errors = InputErrors(tuple(self._cards), deviation, low, high, span, np.concatenate(samples))
        return OrthogonalDistance.of(
            independent, blocks, errors=errors, shares_scale=self._shares_the_scale(independent)
        )
