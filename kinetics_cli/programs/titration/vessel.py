"""The chemistry of a titration: an equilibrium whose totals come from a vessel and a burette, or from columns."""

from collections.abc import Collection
from itertools import combinations

import numpy as np

from kinetics_cli.core.errors import InputError, quoted
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.problem import Parameter
from kinetics_cli.core.results import Message, Record
from kinetics_cli.formulas.calculus import derivatives
from kinetics_cli.formulas.guesses import Guesser
from kinetics_cli.formulas.program import evaluate
from kinetics_cli.formulas.tree import ZERO, Node, combined, constant, names_in, symbol
from kinetics_cli.language.draft import Declared, Draft, of_kind
from kinetics_cli.language.equilibria import MIXTURE, Mixture
from kinetics_cli.language.equilibrium_cards import LN10, Reaction
from kinetics_cli.language.experiments import Experiment
from kinetics_cli.language.layout import Fitted, Layout
from kinetics_cli.language.scanner import Definition
from kinetics_cli.models.equilibria.mixtures import EFFECT
from kinetics_cli.programs.titration.cards import Candidate, Volume

STRIDE = 3.0  # in ln K: a longer step could take a species from nothing to everything
NEVER = -400.0  # the log K of a candidate that is left out: its concentration is then exactly zero
PROTON_RANGE = (1e-12, 1e-1)


class Titration(Mixture):
    negative_amounts = True
    search_rows = 80

    def __init__(self, draft: Draft, kept: Collection[str]) -> None:
        """`kept` are the species of TRY cards that this fit includes."""
        candidates = list(of_kind(draft.statements, Candidate))
        self.absent = {each.species.text for each in candidates} - set(kept)
        for equation, species in candidates:
            name = f"logK({species.text})"
            draft.parameters.setdefault(name, Declared(Parameter(name), equation.place))
            node = constant(NEVER) if species.text in self.absent else symbol(name, equation.place)
            draft.statements.append(Reaction(equation, "logk", Definition(node, equation.place)))
        super().__init__(draft, draft.named_on("VESSEL", "BURETTE"))
        self.implied_columns = [*self.species, "v"]
        self.formation = self.formation_reactions()
        self.betas: dict[str, Node] = {}
        self.own_quantities: list[str] = []
        for (first, one), (second, other) in combinations(self.formation.items(), 2):
            if one[0] == other[0] and not {first, second} & (self.absent | self.solids):
                text = (
                    f"{first} and {second} are the same species entered twice: "
                    "only the sum of their constants can be found, a ditch"
                )
                self.messages.append(Message("species_twice", text))

    def equations(self) -> list[str]:
        return [line.replace(f" logK = {NEVER:g}", " not kept") for line in super().equations()]

    def declare(self, draft: Draft, experiments: list[Experiment]) -> None:
        for experiment in experiments:
            has_vessel = any(of_kind(experiment.statements, Volume))
            if (burette := experiment.table("BURETTE")) and not has_vessel:
                raise InputError(
                    next(iter(burette.values())).place, "a BURETTE needs a VESSEL card, which gives the first volume"
                )
            if (
                burette
                and experiment.rows.columns
                and "v" not in experiment.rows.columns
                and "v" not in experiment.table("LET")
            ):
                raise InputError(experiment.rows.place, "a BURETTE needs a column v, the volume added")
        logs = [each.natural_log(each.constant.node) for each in self.reactions]
        for reaction, node in zip(self.reactions, logs, strict=True):
            for name in (each for each in names_in(node) if each in draft.parameters):
                declared, slope = draft.parameters[name], derivatives([node], name)[0].value
                if abs(slope) > 0:
                    draft.parameters[name] = declared.amended(stride=STRIDE / abs(slope))
                elif reaction.constant.node.name == name:
                    draft.parameters[name] = declared.not_negative()
        for species, (_, recipe) in self.formation.items():
            terms = [
                (self.reactions[index].constant.node if self.reactions[index].form == "logk" else logs[index] / LN10)
                * count
                for index, count in recipe.items()
            ]
            node = self.betas[species] = combined("+", terms)
            used = names_in(node)
            if node.kind == "name":
                continue
            if (
                used
                and species not in self.absent
                and all(name in draft.parameters and not draft.parameters[name].local for name in used)
            ):
                self.own_quantities.append(name := f"logbeta({species})")
                draft.common.table("LET")[name] = Definition(node, draft.common.place)
                draft.reports.append(name)

    def amount(self, name: str, experiment: Experiment) -> Definition | None:
        """INITIAL is not diluted: it is what vessel and burette have alike."""
        volume = [None, *of_kind(experiment.statements, Volume)][-1]
        if volume is None:
            return super().amount(name, experiment)
        if volume.formula.node.value <= 0:
            raise InputError(volume.formula.place, "the volume in the vessel must be positive")
        if name in experiment.rows.columns and name not in experiment.table("OBSERVE"):
            raise InputError(
                experiment.rows.place,
                f"the column {quoted(name)} would be a total, but the VESSEL card gives the totals; rename it",
            )
        cards = [experiment.table(card).get(name) for card in ("VESSEL", "BURETTE", "INITIAL")]
        vessel, burette, steady = (each.node if each else ZERO for each in cards)
        first, added = (
            volume.formula.node,
            symbol("v") if "v" in experiment.rows.columns or experiment.table("BURETTE") else ZERO,
        )
        place = next((each.place for each in cards if each), None)
        return place and Definition((vessel * first + burette * added) / (first + added) + steady, place)

    def _sizes(self, guesser: Guesser, layout: Layout) -> tuple[dict[str, Array], set[str]]:
        """A likely total of each component; and those, like the proton, whose free amount is no guide from it."""
        known = {
            name: node
            for name, node in zip(self.everything, self.amounts, strict=True)
            if node.value != 0 and not guesser.unknown(node)
        }
        fixed = {name for each in layout.experiments for name in each.table("FIX")}
        sizes = {
            name: np.exp(guesser.sample(node)) if name in fixed else np.abs(guesser.sample(node))
            for name, node in known.items()
        }
        usual = [size for name, size in sizes.items() if name not in fixed] or [np.full((1, guesser.count), 1e-3)]
        for name, node in zip(self.everything, self.amounts, strict=True):
            guesser.complete(node, None if name in fixed else np.maximum.reduce(usual) * guesser.spread(0.3, 3.0))
        for species, (parts, _) in self.formation.items():
            for part in parts if species in sizes else ():
                sizes.setdefault(part, sizes[species])
        wide = {part for parts, _ in self.formation.values() for part, count in parts.items() if count < 0} - fixed
        return {
            name: np.where(size > 0, size, usual[0] + 1e-300)
            for name, size in (dict.fromkeys(self.species, usual[0]) | sizes).items()
        }, wide

    def guess(self, guesser: Guesser, layout: Layout) -> None:
        """Each constant such that its species matters somewhere in the data."""
        rows = np.arange(len(layout.experiment_of))
        guesser.data = layout.inputs(self.nodes, rows[layout.complete(rows, layout.columns_in(self.nodes))]).data
        totals, wide = self._sizes(guesser, layout)
        sizes = dict(totals)
        for species, (parts, _) in self.formation.items():
            limiting = [
                totals[part]
                for part, count in parts.items()
                if count > 0 and part not in wide and not any(part in each.table("FIX") for each in layout.experiments)
            ]
            sizes[species] = np.minimum.reduce(limiting) if limiting else guesser.spread(*PROTON_RANGE)
        for reaction, node in zip(self.reactions, self.constants, strict=True):
            target = 1.5 * guesser.random.standard_normal((1, guesser.count))
            for name, count in reaction.equation.net().items():
                if name in wide:
                    target = target + count * np.log(guesser.spread(*PROTON_RANGE))
                elif name not in self.solvents and name not in self.solids:
                    # Most of a component may be bound in other species.
                    bound = np.where(guesser.chance(0.3) & (name not in self.formation), guesser.spread(1e-5, 1.0), 1.0)
                    target = target + count * np.log(sizes[name] * bound)
            value = {"k": np.exp(target), "lnk": target, "logk": target / LN10, "pk": -target / LN10}[reaction.form]
            guesser.match(node, value, exact=True)
            guesser.complete(node, value)
        guesser.values |= {f"[{name}]": size for name, size in sizes.items()}
        guesser.values[EFFECT] = np.zeros((1, guesser.count))

    def fields(self, fitted: Fitted) -> Record:
        """For each species: its overall constant, and the most that it ever holds of one of its components."""
        states, parameters, layout, rows, estimates = fitted
        amounts = dict(zip(self.everything, states.solve(parameters, False)[0, :, :, 0].T, strict=False))
        made_of = {
            name: self.formation[name][0] if name in self.formation else {name: 1.0}
            for name in self.species
            if name not in self.absent
        }
        unbalanced = {part for parts in made_of.values() for part, count in parts.items() if count < 0}
        unbalanced |= {name for each in layout.experiments for name in each.table("FIX")}
        totals = {
            part: sum(parts.get(part, 0.0) * amounts[name] for name, parts in made_of.items())
            for part in made_of
            if part not in self.formation
        }
        species = {}
        for name, parts in made_of.items():
            shares = {
                part: float(np.nan_to_num(count * amounts[name] / totals[part]).max())
                for part, count in parts.items()
                if part not in unbalanced
            }
            of, log_beta = max(shares, key=shares.__getitem__, default=None), None
            if name in self.betas:
                if (source := self.betas[name].name or f"logbeta({name})") in estimates.names:
                    log_beta = estimates.select([list(estimates.names).index(source)]).record(0)[source]
                else:
                    node = layout.names.resolve(self.betas[name], MIXTURE)
                    values = np.ravel(evaluate(node, layout.inputs([node], rows).values(parameters, np.zeros(1, int))))
                    value = float(values[0]) if (values == values[0]).all() else np.nan
                    log_beta = {"value": value, "stderr": None, "low": None, "high": None}
            formula = (
                " + ".join(part if count == 1 else f"{count:g} {part}" for part, count in parts.items())
                .replace("+ -1 ", "- ")
                .replace("+ -", "- ")
            )
            species[name] = {
                "made_of": formula,
                "log_beta": log_beta,
                "largest_share": shares.get(of or ""),
                "share_of": of,
            }
        return {"species": [species]}
