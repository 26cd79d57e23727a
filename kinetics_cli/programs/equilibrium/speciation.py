"""Solve the mixtures of a run by either method, and check every answer before it is called ok."""

from collections.abc import Sequence

import numpy as np

from kinetics_cli.core.errors import InputError, quoted, suggestion
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.options import Options
from kinetics_cli.core.results import FAILED, NOT_CONVERGED, Head, Message, Record, Results, left_out, unused_columns
from kinetics_cli.language.calculation import Direct
from kinetics_cli.language.draft import Draft, of_kind
from kinetics_cli.language.equilibria import Mixture
from kinetics_cli.language.equilibrium_cards import LN10
from kinetics_cli.language.experiments import Experiment
from kinetics_cli.language.names import Context
from kinetics_cli.language.scanner import Word
from kinetics_cli.models.equilibria.mixtures import EFFECT, Equilibria, Solved, no_equilibrium
from kinetics_cli.models.equilibria.network import dense
from kinetics_cli.programs.equilibrium.sweeps import Sweep

CHECKED = 1e-8  # mass action and the balances must hold this well
PROTONS = ("H+", "H3O+", "H")
LARGEST_TABLE = 40  # reactions: past it, the page leaves out Table I


class Speciation(Direct):
    def __init__(self, draft: Draft, experiments: list[Experiment], mixture: Mixture, messages: list[Message]) -> None:
        super().__init__(draft, experiments, mixture, "EQUILIBRIUM")
        assert isinstance(self.states, Equilibria)
        self.mixture, self.model, self.messages = mixture, self.states, messages
        self.starts = np.full((len(experiments), len(mixture.everything)), np.nan)
        for index, experiment in enumerate(experiments):
            for sweep in of_kind(experiment.statements, Sweep):
                if (name := sweep.name.text) not in experiment.rows.used:
                    raise InputError(
                        sweep.name.place,
                        f"{quoted(name)} is no species and is in no formula{suggestion(name, mixture.species)}",
                    )
            for name, definition in experiment.table("START").items():
                value = self.layout.names.resolve(definition.node, Context("a first estimate"), (index,)).value
                if not value >= 0:
                    raise InputError(definition.place, "a first estimate cannot be negative")
                self.starts[index] = np.nan_to_num(self.starts[index])
                self.starts[index, mixture.index[mixture.known_species(Word(name, definition.place))]] = value
        unused = dict.fromkeys(name for each in experiments for name in each.rows.numeric if name not in each.rows.used)
        messages += unused_columns(unused, ", being no species of a reaction")
        messages += left_out(sum(each.left_out.count for each in experiments if each.left_out), 0)

    def _faults(self, solved: Solved, values: Array) -> Array:
        """True for each mixture that breaks mass action or a balance, as the deck has them."""
        mixture, reactions = self.mixture, len(self.mixture.rows)
        amounts, wrong = np.exp(solved.logs), np.isnan(solved.logs).sum(axis=0) > 0
        potential = solved.logs - mixture.medium.sensitivity[:, None] * solved.effect
        solids = self.model.solids
        wrong |= (solved.potential[solids] > CHECKED).any(axis=0)
        potential[solids] = np.where(amounts[solids] > 0, 0.0, solved.potential[solids])
        for index, row in enumerate(mixture.rows):
            terms = [float(count) * potential[species] for species, count in row.items()]
            gap = np.abs(sum(terms) - values[:, index, 0])
            # A deck's dependent constants need only agree to the figures that it is likely to give.
            allowed = (
                CHECKED
                + 1e-13 * sum(map(np.abs, terms))
                + 3e-6 * any(index in each for net in self.model.networks for each in net.reduction.null)
            )
            wrong |= np.isfinite(gap) & (gap > allowed)
        for number, network in enumerate(self.model.networks):
            own = self.model.network_of == number
            for total in network.totals.values():
                terms = [
                    float(count) * each
                    for species, count in total.items()
                    for each in (amounts[species], -values[:, reactions + species, 0])
                ]
                wrong |= own & ~(np.abs(sum(terms)) <= CHECKED * sum(map(np.abs, terms)))
        return np.asarray(wrong)

    def _acidity(self, solved: Solved) -> Record:
        charges, fields = self.mixture.charges, {}
        if charges.any():
            fields["ionic_strength"] = [np.tensordot(charges**2 / 2 * ~self.model.solids, np.exp(solved.logs), 1)]
            for name in PROTONS:
                if name in self.mixture.index and charges[index := self.mixture.index[name]] == 1:
                    fields["pH"] = [
                        (self.mixture.medium.sensitivity[index] * solved.effect - solved.logs[index]) / LN10
                    ]
                    break
        return fields

    def results(self, heads: Sequence[Head], options: Options) -> Results:
        mixture, messages, trace = self.mixture, list(self.messages), None
        solved, values = self.model.solved(self.values, False), self.model.coefficients(self.values, False)[0]
        if len(failed := np.flatnonzero(self._faults(solved, values))):
            messages.insert(0, Message(FAILED, no_equilibrium(failed)))
            solved.logs[:, failed] = np.nan
        elif options.method == "paper":
            from kinetics_cli.programs.equilibrium.by_projection import by_projection

            solved, trace, lost = by_projection(
                mixture, self.model, values, solved, self.starts[self.layout.experiment_of]
            )
            if len(lost):
                others = f" and {len(lost) - 1:,} more" * (len(lost) > 1)
                text = f"the projection method did not reach the equilibrium at point {lost[0] + 1}{others}"
                messages.insert(0, Message(NOT_CONVERGED, f"{text}; --method best does"))
        found = dict(zip(self.model.symbols, np.exp(solved.logs), strict=False)) | {EFFECT: solved.effect}
        results = self.gathered(heads, options, found, messages)
        results.columns["log10_concentrations"] = [
            {name: solved.logs[mixture.index[name]] / LN10 for name in mixture.species}
        ]
        results.columns |= self._acidity(solved)
        if trace:
            results.columns["paper"] = [trace]
            if len(mixture.rows) <= LARGEST_TABLE:
                first = values[0, :, 0]
                given = np.where(
                    np.isin(np.arange(len(mixture.everything)), self.model.networks[self.model.network_of[0]].imposed),
                    np.nan,
                    first[len(mixture.rows) : -1],
                )
                results.detail["problem"] = (
                    mixture.everything,
                    dense(mixture.rows, len(mixture.everything)),
                    first[: len(mixture.rows)] / LN10,
                    given,
                )
        results.detail["imposed"] = [name for each in self.layout.experiments for name in each.table("FIX")]
        results.detail["gas"] = mixture.medium.kind == "gas"
        return results
