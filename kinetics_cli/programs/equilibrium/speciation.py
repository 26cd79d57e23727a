"""Speciation: solve the mixtures of a run by either method, and check every answer before it is called ok."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kinetics_cli.analysis.simulation import Simulation
from kinetics_cli.analysis.unused_data import simulation_messages
from kinetics_cli.compiler.mixture import Mixture
from kinetics_cli.compiler.names import Context
from kinetics_cli.core.errors import InputError, Word
from kinetics_cli.core.lanes import ONLY_RUN, Array
from kinetics_cli.core.options import Options
from kinetics_cli.core.physics import LN10
from kinetics_cli.core.results import FAILED, NOT_CONVERGED, Message, RunHeader, RunResults
from kinetics_cli.core.study_details import SolutionDetail
from kinetics_cli.models.equilibria.mixtures import Equilibria, EquilibriumSolution, no_equilibrium_message
from kinetics_cli.models.equilibria.network import dense_matrix
from kinetics_cli.programs.equilibrium.detail import EquilibriumDetail, ProblemStatement
from kinetics_cli.study import Study

ANSWER_TOLERANCE = 1e-8  # mass action and the balances must hold this well
LOG_ROUNDING = 1e-13  # relative, of the logarithms that a law of mass action sums
DEPENDENT_CONSTANT_TOLERANCE = 3e-6  # such constants need only agree to the figures that a deck is likely to give
PROTON_NAMES = ("H+", "H3O+", "H")  # in the order in which they are taken for the pH
MAX_TABULATED_REACTIONS = 40  # with more, the page leaves out Table I


def _projection_failure(points: Sequence[int] | Array) -> Message:
    text = f"the projection method did not reach the equilibrium at point {points[0] + 1}"
    if len(points) > 1:
        text += f" and {len(points) - 1:,} more"
    return Message(NOT_CONVERGED, f"{text}; --method best does")


class Speciation(Simulation):
    """The calculation of an EQUILIBRIUM run."""

    def __init__(self, study: Study, notes: Sequence[Message]) -> None:
        super().__init__(study, "EQUILIBRIUM", notes)
        assert isinstance(self.states, Equilibria) and isinstance(self.model.chemistry, Mixture)
        self.equilibria = self.states
        self.stoichiometry = self.model.chemistry.stoichiometry
        self.charges = np.array([study.network.nominal_charges[name] for name in study.network.species])
        self.notes += simulation_messages(study, ", being no species of a reaction")
        self.first_estimates = np.array([self._first_estimates(index) for index in range(len(study.experiments))])

    def _first_estimates(self, experiment_index: int) -> Array:
        """Return (species,): the amounts from which Avery's iteration sets out. All are NaN with no START card."""
        given = self.study.experiments[experiment_index].first_estimates
        estimates = np.full(len(self.stoichiometry.species), 0.0 if given else np.nan)
        for name, definition in given.items():
            value = self.layout.names.resolve(definition.node, Context("a first estimate"), (experiment_index,)).value
            if not value >= 0:
                raise InputError(definition.place, "a first estimate cannot be negative")
            species = self.study.network.require_solute(Word(name, definition.place))
            estimates[self.stoichiometry.index[species]] = value
        return estimates

    def _breaks_mass_action(self, solved: EquilibriumSolution, ln_constants: Array) -> Array:
        """Return (mixtures,): True where a law of mass action does not hold, or a solid is supersaturated."""
        solids = self.equilibria.solids
        is_unsolved = np.isnan(solved.log_amounts).any(axis=0)
        is_supersaturated = (solved.log_activity[solids] > ANSWER_TOLERANCE).any(axis=0)
        is_wrong = np.asarray(is_unsolved | is_supersaturated)

        ln_activities = solved.log_amounts - self.equilibria.medium.sensitivity[:, None] * solved.effect
        is_present = np.exp(solved.log_amounts[solids]) > 0
        ln_activities[solids] = np.where(is_present, 0.0, solved.log_activity[solids])
        dependent_reactions: set[int] = set()
        for network in self.equilibria.networks:
            for recipe in network.echelon_form.dependencies:
                dependent_reactions.update(recipe)

        for reaction, row in enumerate(self.stoichiometry.rows):
            terms = [float(count) * ln_activities[species] for species, count in row.items()]
            error = np.abs(sum(terms) - ln_constants[:, reaction])
            tolerance = ANSWER_TOLERANCE + LOG_ROUNDING * sum(map(np.abs, terms))
            if reaction in dependent_reactions:
                tolerance += DEPENDENT_CONSTANT_TOLERANCE
            is_wrong |= np.isfinite(error) & (error > tolerance)
        return is_wrong

    def _breaks_mass_balance(self, solved: EquilibriumSolution, given: Array) -> Array:
        """Return (mixtures,): True where a conserved total differs from what was given."""
        amounts = np.exp(solved.log_amounts)
        is_wrong = np.zeros(len(given), bool)
        for number, network in enumerate(self.equilibria.networks):
            for total in network.totals.values():
                terms = []
                for species, count in total.items():
                    terms.append(float(count) * amounts[species])
                    terms.append(float(count) * -given[:, species])
                holds = np.abs(sum(terms)) <= ANSWER_TOLERANCE * sum(map(np.abs, terms))
                is_wrong |= (self.equilibria.network_of == number) & ~holds
        return is_wrong

    def _ph(self, solved: EquilibriumSolution) -> Array | None:
        """Return (mixtures,): the pH, if one of the species is the proton."""
        for name in PROTON_NAMES:
            index = self.stoichiometry.index.get(name)
            if index is not None and self.charges[index] == 1:
                ph: Array = (
                    self.equilibria.medium.sensitivity[index] * solved.effect - solved.log_amounts[index]
                ) / LN10
                return ph
        return None

    def _problem_statement(self, ln_constants: Array, given: Array) -> ProblemStatement | None:
        species = self.stoichiometry.species
        rows = self.stoichiometry.rows
        if len(rows) > MAX_TABULATED_REACTIONS:
            return None
        first_network = self.equilibria.networks[self.equilibria.network_of[0]]
        amounts = given[0].copy()
        amounts[first_network.imposed] = np.nan
        return ProblemStatement(species, dense_matrix(rows, len(species)), ln_constants[0] / LN10, amounts)

    def _cite_row(self, row: int) -> str:
        """Return the file and line of a mixture for a message, or nothing if it was not read from one."""
        experiment = self.study.experiments[self.layout.experiment_of[row]]
        if not experiment.rows.origins:
            return ""
        place = self.layout.place_of(row)
        return f" ({place.source}:{place.line})"

    def results(self, heads: Sequence[RunHeader], options: Options) -> RunResults:
        """Solve every mixture. For `--method paper`, solve them again by Avery's method, and hold it to that answer."""
        model = self.equilibria
        messages = list(self.notes)
        solved = model.solve_samples(self.parameters, ONLY_RUN, False)
        coefficients = model.coefficients(self.parameters, ONLY_RUN, False)[0]
        ln_constants, given, _ = np.split(coefficients[..., 0], [len(self.stoichiometry.rows), -1], axis=1)
        is_wrong = self._breaks_mass_action(solved, ln_constants) | self._breaks_mass_balance(solved, given)
        failed = np.flatnonzero(is_wrong)

        trace = None
        if len(failed):
            messages.insert(0, Message(FAILED, no_equilibrium_message(failed, self._cite_row(int(failed[0])))))
            solved.log_amounts[:, failed] = np.nan
        elif options.method == "paper":
            from kinetics_cli.programs.equilibrium.by_projection import by_projection

            starts = self.first_estimates[self.layout.experiment_of]
            solved, trace, unconverged = by_projection(self.stoichiometry, model, coefficients, solved, starts)
            if len(unconverged):
                messages.insert(0, _projection_failure(unconverged))

        amounts = np.exp(solved.log_amounts)
        solution = np.vstack([amounts, solved.effect]).T[None, :, :, None]  # as `solve` gives it
        results = self.results_from(solution, messages, heads, options)
        assert isinstance(results.detail, SolutionDetail)
        ionic_strength = None
        if self.charges.any():
            ionic_strength = np.tensordot(self.charges**2 / 2 * ~model.solids, amounts, 1)
        detail = replace(results.detail, acidity=self._ph(solved), ionic_strength=ionic_strength)
        logarithms = {
            name: solved.log_amounts[self.stoichiometry.index[name]] / LN10 for name in self.study.network.solutes
        }
        results.detail = EquilibriumDetail(
            **vars(detail),
            log10_concentrations=logarithms,
            is_gas=model.medium.kind == "gas",
            statement=self._problem_statement(ln_constants, given) if trace else None,
            trace=trace,
        )
        self.finish(results, solution, options)
        return results
