"""Find which names, and so which columns of the data, a study has a use for."""

from collections.abc import Callable, Iterable
from functools import cache

from kinetics_cli.formulas.tree import Node, spellings_in
from kinetics_cli.study import Study
from kinetics_cli.study.experiment import Experiment
from kinetics_cli.study.injections import INJECTION_COLUMNS
from kinetics_cli.study.protocol import ExperimentProtocol


def _implied_columns(protocol: ExperimentProtocol) -> list[str]:
    """Return the columns that a protocol reads though no formula names them."""
    names = list(protocol.inputs)
    if protocol.vessel and protocol.vessel.overflows:
        names.extend(INJECTION_COLUMNS)
    elif protocol.vessel:
        names.append("v")
    if protocol.instrument_response:
        names.append("t")
    return names


class NameUsage:
    """The names that each experiment of one study uses. What the experiments share is looked through only once."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._names_in: Callable[[Node], list[str]] = cache(spellings_in)
        reports = [report.node for report in study.reports.values()]
        self._used_everywhere = set(spellings_in(*study.network.formulas(), *reports))
        if study.follows_time:
            self._used_everywhere.add("t")
        elif not study.network.is_kinetic:  # a column named after a species gives its amount
            self._used_everywhere.update(study.network.solutes)

    def names(self, experiment: Experiment, also: Iterable[Node] = ()) -> set[str]:
        """Return the names that an experiment's formulas, or those in `also`, lead to through any definitions."""
        used = self._used_everywhere.union(_implied_columns(experiment.protocol))
        for node in {*experiment.formulas(), *also}:
            used.update(self._names_in(node))

        to_look_up = list(used)
        while to_look_up:
            definition = self._study.definition(to_look_up.pop(), experiment)
            if definition:
                new_names = set(self._names_in(definition.node)) - used
                used |= new_names
                to_look_up += new_names
        return used

    def columns(self, experiment: Experiment, also: Iterable[Node] = (), with_reserved: bool = True) -> set[str]:
        """Return the columns that an experiment observes, and those among its `names`."""
        used = self.names(experiment, also)
        first_readings = [name for name in used if name.startswith("first(")]
        for call in first_readings:
            used.add(call.removeprefix("first(")[:-1])
        used.update(experiment.observables)
        if with_reserved:
            used.update(experiment.rows.reserved_columns)
        return used.intersection(experiment.rows.columns)
