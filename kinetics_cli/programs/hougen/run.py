"""One rate law fitted to the data of a HOUGEN run."""

from collections.abc import Sequence

import numpy as np

from kinetics_cli.core.errors import InputError
from kinetics_cli.core.options import DEFAULT_SEED, Options
from kinetics_cli.core.results import FAILED, NOT_CONVERGED, OK, Head, Message, Results
from kinetics_cli.language.draft import Draft, of_kind
from kinetics_cli.language.experiments import Files
from kinetics_cli.language.fit import Fit, prepared_experiments
from kinetics_cli.programs.hougen.generator import RUN, WEIGHT, Noise, generate, truth_of
from kinetics_cli.programs.hougen.laws import CONDITIONS, ArrheniusPairs, add_law
from kinetics_cli.programs.hougen.linearised import Linearised, RefusalError, linearised
from kinetics_cli.solvers import Method

PUBLISHED = (Method("descent"),)
THESIS_DELTA = 1.0  # the change in A by which appendix F-7 finds the scale factors


def _with_starts(draft: Draft, values: dict[str, float], replacing: bool) -> None:
    for name, declared in draft.parameters.items():
        if name in values and (replacing or np.isnan(declared.parameter.start)):
            draft.parameters[name] = declared.amended(start=values[name])


class HougenRun:
    def __init__(self, draft: Draft, files: Files, law: str | None, variant: bool) -> None:
        self.draft, self.files, self.law, self.variant = draft, files, law, variant
        names = [method.name for method, _ in draft.methods]
        if "linearize" in names[1:] or ("linearize" in names and (variant or draft.common.table("OBSERVE"))):
            raise InputError(
                draft.methods[names.index("linearize")][1],
                "LINEARIZE is for the thesis's law alone, and must be the first METHOD",
            )
        self.linearises = "linearize" in names
        self.checked = self._fit(DEFAULT_SEED)
        if self.linearises and ((rates := self.checked.points[2][0]) <= 0).any():
            cause = (
                f"LINEARIZE takes the square root of pA pB / r, but the rate is {rates.min():g} "
                f"in row {self.checked.points[0][rates.argmin()] + 1}"
            )
            raise InputError(draft.methods[0][1], cause + "; a negative or zero rate needs another method")

    def _fit(self, seed: int, starts: dict[str, float] | None = None) -> Fit:
        draft, messages, truth = self.draft.copy(), list[Message](), truth_of(self.draft)
        generate(draft, seed)
        add_law(draft, self.law)
        at = ",".join(f"{name}:{value!r}" for name, value in truth.items())
        draft.methods = [
            (Method(name, {"at": at, "delta": THESIS_DELTA, **options} if name == "descent4" else options), place)
            for (name, options), place in draft.methods[self.linearises :]
        ]
        if starts:
            _with_starts(draft, starts, replacing=True)
            draft.methods = draft.methods or [(Method("none"), draft.common.place)]
        elif draft.methods and draft.methods[0][0].name == "none":
            _with_starts(draft, dict.fromkeys(draft.parameters, 1.0) if self.linearises else truth, replacing=False)
        chemistry = ArrheniusPairs()
        experiments = prepared_experiments(draft, chemistry, self.files, messages)
        for experiment in experiments:
            experiment.rows.used.update((*CONDITIONS, RUN, WEIGHT))
        return Fit(draft, experiments, chemistry, self.files, PUBLISHED, messages, self.variant)

    @staticmethod
    def _linearised(fit: Fit) -> Linearised:
        rows, _, rates = fit.points
        layout = fit.assembly.layout
        values = [np.broadcast_to(layout.value(name, rows), rows.shape) for name in CONDITIONS]
        return linearised(values[0], np.array(values[1:]), rates[0])

    def results(self, heads: Sequence[Head], options: Options) -> Results:
        noisy = any(of_kind(self.draft.statements, Noise))
        fit, classical = self._fit(options.seed) if noisy and options.seed != DEFAULT_SEED else self.checked, None
        if self.linearises:
            try:
                classical = self._linearised(fit)
            except RefusalError as refusal:
                return Results.without_answer(heads[0], "linearize", FAILED, Message(FAILED, f"LINEARIZE: {refusal}"))
            fit = self._fit(options.seed, classical.constants)
        results = fit.results(heads, options)
        messages = list(results.messages[0])
        if classical:
            messages += classical.messages
            if len(self.draft.methods) == 1:
                text = "the classical fit does not minimise the errors in the rates; METHOD BEST after it does"
                results.method, results.status = (
                    "linearize",
                    results.status if classical.isothermal else [NOT_CONVERGED],
                )
                messages.append(Message("linearized" if results.status == [OK] else NOT_CONVERGED, text))
        results.messages = {0: messages}
        if results.table:
            self._add_figures(results, fit, classical)
        return results

    def _add_figures(self, results: Results, fit: Fit, classical: Linearised | None) -> None:
        layout, rows, table = fit.assembly.layout, fit.points[0][fit.order], results.table
        conditions = {name: np.broadcast_to(layout.value(name, rows), (1, len(rows))) for name in CONDITIONS}
        results.table = conditions | {name: column for name, column in table.items() if name not in conditions}
        if any(WEIGHT in each.rows.columns for each in layout.experiments):
            results.table["weight"] = layout.column(WEIGHT)[:, rows]
        figures = results.columns.setdefault("paper", [{}])[0]
        figures["mean_percent_error"] = float(np.mean(np.abs(100 * table["residual"] / table["observed"])))
        if classical:
            figures["temperatures"] = classical.levels
        starts = {name: each.parameter.start for name, each in fit.draft.parameters.items()}
        results.detail |= {"runs": layout.column(RUN)[0, rows], "truth": truth_of(self.draft), "starts": starts}
