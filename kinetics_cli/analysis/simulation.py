"""Simulation: solve a Study that has no data, at the given values of its constants."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from kinetics_cli.analysis.captions import caption_text
from kinetics_cli.analysis.prediction import predict_at
from kinetics_cli.compiler.activations import low_temperature
from kinetics_cli.compiler.model import compile_study
from kinetics_cli.compiler.reports import quantities
from kinetics_cli.core.details import PointTable
from kinetics_cli.core.errors import InputError, listed, quoted
from kinetics_cli.core.estimates import Estimates
from kinetics_cli.core.lanes import ONLY_RUN, Array
from kinetics_cli.core.options import Options
from kinetics_cli.core.results import FAILED, NOT_CONVERGED, OK, Message, RunHeader, RunResults
from kinetics_cli.core.study_details import SolutionDetail
from kinetics_cli.core.undefined import undefined_values
from kinetics_cli.formulas.symbols import Symbol
from kinetics_cli.study import Study

SIMULATION_ACCURACY = 1e-11  # asked of a model that is not exact, so that all eight printed figures hold


class Simulation:
    """Observables and reports are worked out beside the concentrations, as signals. `what` names it in messages.

    `notes` are what the reading of the Study has found to say.
    """

    def __init__(self, study: Study, what: str, notes: Sequence[Message] = ()) -> None:
        self.study = study
        self.notes = list(dict.fromkeys(notes))
        self.model = compile_study(study)
        if study.is_steady:
            from kinetics_cli.analysis.unused_data import simulation_messages

            self.notes += simulation_messages(study)
        self.layout = self.model.layout
        if not (study.network.species or self.model.resolved.channels or study.reports):
            raise InputError(study.place, f"{what} has nothing to work out: there is no REACTION, ODE or MODEL")
        self.values = self._given_values(what)
        self.parameters = self.model.parameter_matrix(self.values)  # (1, P)
        self.states = self.model.states
        of_curves = {name: each for name, each in study.reports.items() if name not in self.model.row_reports}
        self._readings = list(quantities(self.layout, list(self.values), of_curves))
        if study.plot:
            from kinetics_cli.analysis.figures.plot_options import check_plot

            check_plot(study, study.plot, has_data=False)

    def _given_values(self, what: str) -> dict[Symbol, Array]:
        values = {}
        for symbol in self.layout.nonlinear:
            declared = self.study.parameters[symbol.name]
            if np.isnan(declared.parameter.initial_guess):
                cause = f"{what} makes no fit, so {quoted(symbol.name)} needs a value: give it a CONSTANT card"
                raise InputError(declared.place, cause)
            values[symbol] = np.array([declared.parameter.initial_guess])
        return values

    def results(self, headers: Sequence[RunHeader], options: Options) -> RunResults:
        """Solve the model."""
        solution, messages = self._solve(options)
        messages += [*self.notes, *low_temperature(self.layout)]
        results = self.results_from(solution, messages, headers, options)
        self.finish(results, solution, options)
        return results

    def _solve(self, options: Options) -> tuple[Array | None, list[Message]]:
        """Return the solution of the states, if there are species, and what is amiss with it."""
        if not self.states:
            return None, []
        states = self.states.with_published_method() if options.method == "paper" else self.states
        states = states.at_accuracy(SIMULATION_ACCURACY)
        solution = states.solve(self.parameters, ONLY_RUN, False)
        if np.isnan(np.asarray(solution)).any():
            failure = states.failure_reason(self.parameters, 0)
            if failure:
                return solution, [Message(FAILED, failure)]
        return solution, list(self.model.chemistry.cautions(self.states, self.parameters, 0))

    def results_from(
        self, solution: Array | None, messages: Sequence[Message], headers: Sequence[RunHeader], options: Options
    ) -> RunResults:
        """Work out the signals and reports from a solution of the states. A message of failure sets the status."""
        predictions = self.model.predict_from(solution, self.values)
        signals = {name: values[0] for name, values in predictions.signals.items()}
        concentrations = {name: values[0] for name, values in predictions.concentrations.items()}
        failures = [message.code for message in messages if message.code in (FAILED, NOT_CONVERGED)]
        status = failures[0] if failures else OK

        messages = list(messages)
        derived = None
        if status == OK:
            undefined = [name for name, values in signals.items() if self._lacks_values(name, values)]
            if undefined:
                text = f"{listed(undefined)}: the formula has no finite value at some or all of the points"
                messages.append(Message("undefined_value", text))
            if self._readings:
                derived = self._read_off_curves()
                messages += self._undefined_readings(derived)

        captions = [caption_text(self.study, each) for each in self.study.captions if not each.experiment]
        predict = partial(predict_at, self.study, self.values, simulated_to=SIMULATION_ACCURACY)
        detail = SolutionDetail(
            equations=[*self.model.chemistry.equations(), *captions],
            concentrations=concentrations,
            signals=signals,
            experiment=[self.study.lone_experiment_name],
            predict=predict if options.predicts else None,
        )
        return RunResults(
            headers,
            options.method,
            [status],
            {0: messages},
            derived=derived,
            points=len(self.layout.all_rows),
            table=self._input_table(),
            detail=detail,
        )

    def finish(self, results: RunResults, solution: Array | None, options: Options) -> None:
        """Put the results in their units, and add what the figure shows if one is wanted."""
        if self.study.units:
            from kinetics_cli.analysis.solution_units import SolutionUnits

            SolutionUnits(self.study, options).restate(results)
        if options.with_figures:
            self._add_figure(results, solution, options)

    def _add_figure(self, results: RunResults, solution: Array | None, options: Options) -> None:
        from kinetics_cli.analysis.figures.plot_options import figure_or_fault
        from kinetics_cli.analysis.figures.solutions import figure_of_solution

        assert results.table and isinstance(results.detail, SolutionDetail)
        parts = (self.study, results.table, results.detail, self.values, solution, options)
        results.detail = replace(results.detail, figures=[figure_or_fault(partial(figure_of_solution, *parts))])

    def _read_off_curves(self) -> Estimates:
        values = [each.evaluate(self.parameters[:, list(each.uses)], ONLY_RUN)[0] for each in self._readings]
        return Estimates.bare([each.name for each in self._readings], np.column_stack(values))

    def _undefined_readings(self, derived: Estimates) -> list[Message]:
        undefined = np.flatnonzero(~np.isfinite(derived.value[0])).tolist()
        return undefined_values([self._readings[index] for index in undefined], self.parameters[0], 0)

    def _lacks_values(self, name: str, values: Array) -> bool:
        """Whether a signal is not finite somewhere in the experiments that define it."""
        is_defined = np.array(
            [name in each.observables or name in self.study.reports for each in self.study.experiments]
        )
        return not np.isfinite(values[is_defined[self.layout.experiment_of]]).all()

    def _input_table(self) -> PointTable:
        names = list(self.model.chemistry.columns)
        for experiment in self.study.experiments:
            names += experiment.rows.numeric
        labels = None
        if len(self.study.experiments) > 1:
            labels = self.layout.experiment_names(self.layout.all_rows)
        return PointTable({name: self.layout.column(name) for name in names}, experiment=labels)
