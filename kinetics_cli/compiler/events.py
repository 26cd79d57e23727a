"""Compile the events of the protocols, such as doses and dilutions, for a mechanism.

`event_times.py` makes a change of each event whose time is known before the integration. `event_triggers.py` makes a
trigger of each of the others, and `event_effects.py` works out what the actions of either do.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from kinetics_cli.compiler.event_times import compile_changes, sort_events
from kinetics_cli.compiler.event_triggers import compile_triggers
from kinetics_cli.compiler.names import Names
from kinetics_cli.core.errors import Place
from kinetics_cli.core.frozen import NOTHING
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.results import Message
from kinetics_cli.formulas.tree import ONE, ZERO, Node
from kinetics_cli.models.ode.rate_equations import RateEquations
from kinetics_cli.models.ode.schedule import StateChange
from kinetics_cli.models.ode.triggers import Trigger

if TYPE_CHECKING:
    from kinetics_cli.compiler.fast_equilibria import FastEquilibria


class Limit(NamedTuple):
    """A resolved condition under which the model has no meaning, so that the integration fails there."""

    condition: Node
    cause: str  # a clause, such as "the vessel runs dry"
    places: Sequence[Place]  # of the card that is to blame, in each experiment


class ProtocolEvents:
    """The events of all the experiments of a mechanism.

    `dilution_powers` are for states that are no concentrations: the power of a dilution's factor that each goes with.
    """

    def __init__(
        self, names: Names, dilution_powers: Mapping[str, float] = NOTHING, limits: Sequence[Limit] = ()
    ) -> None:
        self.species = names.study.network.species
        by_experiment = sort_events(names)
        self.changes = compile_changes([each.timed for each in by_experiment], names, dilution_powers)
        self.triggers = compile_triggers([each.conditional for each in by_experiment], names, dilution_powers)
        self.can_overdraw = bool(self.triggers)  # since what a trigger takes is not known beforehand
        self.times = [change.fitted_time for change in self.changes]
        self.times += [trigger.delay for trigger in self.triggers]
        self.triggers += [self._ending_trigger(limit) for limit in limits]

        self.nodes: list[Node] = []
        for change in self.changes:
            self.nodes += [change.fitted_time, *change.factors, *change.additions]
        for trigger in self.triggers:
            self.nodes += trigger.formulas()

    def _ending_trigger(self, limit: Limit) -> Trigger:
        count = len(self.species)
        lines = [place.line for place in limit.places]
        return Trigger(limit.condition, [ONE] * count, [ZERO] * count, lines, initially=True, failure=limit.cause)

    def in_species(self) -> tuple[list[StateChange], list[Trigger]]:
        """Return the changes and the triggers, for rate equations in the concentrations."""
        return self.changes, self.triggers

    def in_totals(self, fast: "FastEquilibria") -> tuple[list[StateChange], list[Trigger]]:
        """Return the same, for rate equations in the totals that rapid equilibria conserve."""
        changes = []
        for each in self.changes:
            additions = fast.totals_of(each.additions)
            changes.append(each._replace(factors=fast.of_components(each.factors), additions=additions))
        triggers = []
        for trigger in self.triggers:
            additions = fast.totals_of(trigger.additions)
            of_totals = trigger._replace(factors=fast.of_components(trigger.factors), additions=additions)
            triggers.append(of_totals.rewritten(fast.in_totals))
        return changes, triggers

    def cautions(self, states: RateEquations, parameters: Array, run: int) -> Iterator[Message]:
        """Warn of each WHEN that never fires at these parameters (1, P), because its condition is never false."""
        if not self.triggers:
            return
        always_true = states.always_true_conditions(parameters, run)
        for trigger, by_experiment in zip(self.triggers, always_true.T, strict=True):
            if by_experiment.any() and not trigger.initially:
                experiment = int(by_experiment.argmax())
                label = states.schedule.labels[experiment]
                where = f" in {label}" if label else ""
                line = trigger.lines[experiment]
                text = f"line {line}: this WHEN never fires{where}, because its condition holds from t = 0 on"
                yield Message(
                    "event_never_fires", f"{text}; to let it fire at t = 0, put INITIALLY after the condition"
                )
