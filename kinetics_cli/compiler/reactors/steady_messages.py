"""Say what is amiss with the runs of a flow reactor, and in which of them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kinetics_cli.compiler.events import Limit
from kinetics_cli.compiler.layout import Layout
from kinetics_cli.compiler.reactors.card_values import Requirement
from kinetics_cli.compiler.reactors.multiplicity import OtherState
from kinetics_cli.core.errors import counted
from kinetics_cli.core.lanes import Array
from kinetics_cli.core.results import Message
from kinetics_cli.models.flow_reactors import OutletFailure
from kinetics_cli.study.reactors import FlowReactor

NEGATIVE_SHARE = 1e-6  # of a row's largest concentration: one that is lower than minus this is no error of rounding


class SteadyRuns(NamedTuple):
    """The rows at which a flow reactor is solved. A sample is a position among them."""

    layout: Layout
    rows: Array

    def _experiment_of(self, sample: int) -> int:
        return int(self.layout.experiment_of[self.rows[sample]])

    def _reactor_of(self, sample: int) -> FlowReactor:
        reactor = self.layout.experiments[self._experiment_of(sample)].protocol.reactor
        assert reactor
        return reactor

    def _whereabouts(self, sample: int) -> str:
        """Name a run by its line, or by its conditions if it has none. The text is empty if it is the only one."""
        layout = self.layout
        if len(layout.all_rows) == 1:
            return ""
        row = self.rows[sample]
        experiment = layout.experiments[self._experiment_of(sample)]
        if experiment.rows.origins and not experiment.swept:
            place = layout.place_of(row)
            return f" for the run at {place.source}:{place.line}"
        conditions = [f"{name} = {layout.column(name)[0, row]:.6g}" for name in experiment.rows.numeric]
        text = f" at {', '.join(conditions)}" if conditions else ""
        if len(layout.experiments) > 1:
            text += f" in experiment {experiment.name}"
        return text

    def describe_failure(
        self,
        requirements: Sequence[Requirement],
        limits: Sequence[Limit],
        columns: Sequence[str],
        failure: OutletFailure,
    ) -> str:
        """`requirements` and `limits` are those that the solver knows, and `columns` those that it needs."""
        experiment = self._experiment_of(failure.sample)
        where = self._whereabouts(failure.sample)
        if failure.violation is not None:
            requirement = requirements[failure.violation]
            return f"line {requirement.place_in(experiment).line}: {requirement.cause}{where}"
        if failure.limit is not None:
            limit = limits[failure.limit]
            return f"line {limit.places[experiment].line}: {limit.cause}{where}"
        for name in columns:
            if not self.layout.complete(self.rows[[failure.sample]], [name])[0]:
                return f"{name} has no value{where}"
        reactor = self._reactor_of(failure.sample)
        if reactor.is_tank:
            fault = f"the tank reaches no steady state from its inlet{where}: it oscillates or runs away"
        else:
            fault = f"the plug cannot be followed to its outlet{where}: it runs away"
        return f"line {reactor.place.line}: {fault}, or a rate is not finite"

    def negative_outlets(self, species: Sequence[str], amounts: Array) -> Iterator[Message]:
        """Yield a warning for the first of the `amounts` (samples, species) that is below zero."""
        is_negative = amounts < -NEGATIVE_SHARE * np.abs(amounts).max(axis=1, keepdims=True, initial=0.0)
        if is_negative.any():
            sample, index = np.argwhere(is_negative)[0]
            text = f"{species[index]} is below zero at the outlet{self._whereabouts(sample)}"
            yield Message("negative_amount", f"{text}: a rate law takes more than there is")

    def washouts(self, autocatalysts: Mapping[str, Array]) -> Iterator[Message]:
        """Yield a warning for each species that only itself can form, if none leaves (samples,) in any run."""
        experiments = [self.layout.experiments[index] for index in np.unique(self.layout.experiment_of[self.rows])]
        for name, outlets in autocatalysts.items():
            inlets = [each.protocol.fixed.get(name) or each.protocol.initial.get(name) for each in experiments]
            if outlets.any() or any(inlet and inlet.node.value != 0 for inlet in inlets):
                continue
            reactor = self._reactor_of(0)
            vessel = "tank" if reactor.is_tank else "plug"
            cause = f"the {vessel} is washed out: it takes {name} to form {name}, and the inlet has none to start with"
            remedy = f"put a trace in the inlet, as in INITIAL {name}=1e-9"
            yield Message("washed_out", f"{cause}; {remedy}", place=reactor.place)

    def several_steady_states(self, other: OtherState) -> Message:
        sample = int(other.samples[0])
        example = f"{other.state} = {other.value:.5g} in place of {other.reached_value:.5g}"
        text = f"the tank has another steady state{self._whereabouts(sample)}, with {example}"
        if len(other.samples) > 1:
            text += f", and so it has in {counted(len(other.samples) - 1, 'further row')}"
        text += "; the one given is that reached from the inlet"
        return Message("several_steady_states", text, place=self._reactor_of(sample).place)
