"""The species of a titration: their overall formation constants, and how much each one matters."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from kinetics_cli.analysis.fit import Fit, Plan
from kinetics_cli.analysis.fit_results import FinishedFit
from kinetics_cli.compiler.mixture import CONSTANT_OR_AMOUNT, IONIC_STRENGTH
from kinetics_cli.compiler.stoichiometry import Formation, Stoichiometry
from kinetics_cli.core.details import Fields
from kinetics_cli.core.estimates import Estimate
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.options import Options
from kinetics_cli.core.physics import LN10
from kinetics_cli.core.result_units import PURE_NUMBER
from kinetics_cli.core.results import Message, RunHeader, RunResults
from kinetics_cli.core.study_details import FitDetail
from kinetics_cli.formulas.printing import as_text
from kinetics_cli.formulas.program import evaluate
from kinetics_cli.formulas.tree import Definition, Node, combine_nodes, spellings_in, symbols_in
from kinetics_cli.study import Caption, Study
from kinetics_cli.study.network import ReactionNetwork
from kinetics_cli.study.step_limits import with_step_limits


class SpeciesSummary(NamedTuple):
    """What a titration says of one species."""

    made_of: str  # its components
    log_beta: Estimate | None  # a component has none
    largest_share: float | None  # the most that it ever holds of one of its components
    share_of: str | None  # that component

    def fields(self) -> Fields:
        return self._asdict() | {"log_beta": self.log_beta.entry() if self.log_beta else None}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TitrationDetail(FitDetail):
    """Of a titration's fit that has an answer."""

    species: Sequence[Mapping[str, SpeciesSummary]]  # for each run

    def fields(self, run: int) -> Fields:
        return super().fields(run) | {"species": {name: each.fields() for name, each in self.species[run].items()}}


class TitrationFit(Fit):
    """A fit that also gives the log beta of each species, with its confidence interval."""

    def __init__(self, study: Study, plan: Plan, notes: Sequence[Message]) -> None:
        network = study.network
        self.formations = Stoichiometry(network).formations
        self.log_betas = {name: _log_beta(network, formation) for name, formation in self.formations.items()}
        self.report_names = {}  # of the log betas that are no parameters, and so are fitted as derived quantities
        reports = dict(study.reports)
        captions = list(study.captions)
        for name, node in self.log_betas.items():
            if name not in network.absent and _is_derived(study, node):
                label = f"logbeta({name})"
                self.report_names[name] = label
                reports[label] = Definition(node, study.place)
                captions.append(Caption(f"{label} = {as_text(node)}"))
        captions.sort(key=lambda each: bool(each.experiment))
        super().__init__(with_step_limits(study)._replace(reports=reports, captions=tuple(captions)), plan, notes)

    def describe(self, fit: FinishedFit, headers: Sequence[RunHeader], options: Options, has_time: bool) -> RunResults:
        results = super().describe(fit, headers, options, has_time)
        assert results.derived
        added = set(self.report_names.values())
        kept = [name for name in results.derived.names if name.partition("@")[0] not in added]
        results.derived = results.derived.called(kept)
        results.messages = {run: [*own, *self._species_twice(fit, run)] for run, own in results.messages.items()}
        if has_time and fit.is_finite.all() and not options.estimates_only:
            species = [self._species(fit, run) for run in range(len(headers))]
            results.detail = TitrationDetail(**vars(results.detail), species=species)
        return results

    def _resolved_log_beta(self, name: str) -> Node:
        return self.study_problem.layout.names.resolve(self.log_betas[name], CONSTANT_OR_AMOUNT)

    def _species_twice(self, fit: FinishedFit, run: int) -> Iterator[Message]:
        """Isomers are no fault where their signals, or the way that their constants vary, tell them apart."""
        fit_result = fit.outcome.fit_result
        count = len(fit_result.problem.all_parameters)
        widths = (fit_result.estimates.high - fit_result.estimates.low)[run, :count]
        is_open = fit_result.asymptotics.is_unidentifiable[run, :count] | np.isinf(widths)
        undetermined = {symbol.name for symbol, index in fit.indices.items() if is_open[index]}
        for first, second in _isomers(self.study_problem.study.network, self.formations):
            used = symbols_in(self._resolved_log_beta(first), self._resolved_log_beta(second))
            if any(symbol.name in undetermined for symbol in used):
                text = f"{first} and {second} have one composition, as if one species had been entered twice"
                yield Message("species_twice", f"{text}: only the sum of their constants can be found")

    def _log_beta_estimate(self, name: str, fit: FinishedFit, run: int) -> Estimate:
        """One that was not fitted has a value only if that is the same in every row."""
        estimates = fit.outcome.fit_result.estimates
        unit = PURE_NUMBER if self.study_problem.study.units else None
        source = self.report_names.get(name, self.log_betas[name].spelling)
        if source in estimates.names:
            return estimates.called([source]).of_run(run)[source]._replace(unit=unit)
        node = self._resolved_log_beta(name)
        inputs = self.study_problem.layout.inputs([node], self.study_problem.rows).values(
            fit.nonlinear[[run]], np.array([run])
        )
        values = np.ravel(evaluate(node, inputs))
        is_constant = (values == values[0]).all() and IONIC_STRENGTH not in inputs
        return Estimate(float(values[0]) if is_constant else np.nan, unit=unit)

    def _species(self, fit: FinishedFit, run: int) -> dict[str, SpeciesSummary]:
        study = self.study_problem.study
        network = study.network
        assert self.study_problem.states
        solution = self.study_problem.states.solve(fit.nonlinear[[run]], np.array([run]), False)[0, :, :, 0]
        amounts: dict[str, Array] = dict(zip(network.species, solution.T, strict=False))
        present = [name for name in network.solutes if name not in network.absent]
        parts_of = {name: self.formations[name].parts if name in self.formations else {name: 1.0} for name in present}

        # A share means nothing of a component that can be given off, as protons are, or that is fixed.
        without_total = {name for each in study.experiments for name in each.protocol.fixed}
        for parts in parts_of.values():
            without_total.update(part for part, count in parts.items() if count < 0)
        totals = {}
        for component in present:
            if component not in self.formations:
                totals[component] = sum(parts.get(component, 0.0) * amounts[name] for name, parts in parts_of.items())

        summaries = {}
        for name, parts in parts_of.items():
            shares = {}
            for part, count in parts.items():
                if part not in without_total:
                    shares[part] = float(np.nan_to_num(count * amounts[name] / totals[part]).max())
            most_held = max(shares, key=shares.__getitem__, default=None)
            summaries[name] = SpeciesSummary(
                made_of=_composition(parts),
                log_beta=self._log_beta_estimate(name, fit, run) if name in self.log_betas else None,
                largest_share=shares[most_held] if most_held else None,
                share_of=most_held,
            )
        return summaries


def _log_beta(network: ReactionNetwork, formation: Formation) -> Node:
    """Return the formula of the overall constant: the sum of the log K of the steps that form a species."""
    terms = []
    for index, count in formation.recipe.items():
        step = network.equilibria[index]
        log_k = step.constant.node if step.form == "logK" else step.natural_log(step.constant.node) / LN10
        terms.append(log_k * count)
    return combine_nodes("+", terms)


def _is_derived(study: Study, node: Node) -> bool:
    """Whether it is a formula of shared or RANDOM parameters alone, and so has a confidence interval of its own."""
    used = [study.parameters.get(name) for name in spellings_in(node)]
    return not node.symbol and bool(used) and all(each and (each.random or not each.local) for each in used)


def _isomers(network: ReactionNetwork, formations: Mapping[str, Formation]) -> Iterator[tuple[str, str]]:
    """Yield the pairs of dissolved species that have one composition."""
    dissolved = [name for name in formations if name not in network.absent and name not in network.solids]
    for first, second in combinations(dissolved, 2):
        if formations[first].parts == formations[second].parts:
            yield first, second


def _composition(parts: Mapping[str, float]) -> str:
    """Write the components of a species, as in 'M + 2 L - H'."""
    terms = [part if count == 1 else f"{count:g} {part}" for part, count in parts.items()]
    return " + ".join(terms).replace("+ -1 ", "- ").replace("+ -", "- ")
