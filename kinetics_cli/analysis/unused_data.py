"""The columns and rows of a study that take no part in its fit."""

from collections.abc import Iterator

from kinetics_cli.compiling.compiled import Compiled
from kinetics_cli.core.data_messages import left_out, unused_columns
from kinetics_cli.core.results import Message
from kinetics_cli.study.usage import Usage


def data_messages(compiled: Compiled) -> Iterator[Message]:
    experiments, usage = compiled.study.experiments, Usage(compiled.study)
    used = set[str]().union(*map(usage.columns, experiments))
    yield from unused_columns({name: None for each in experiments for name in each.rows.numeric if name not in used})
    yield from left_out(
        sum(each.left_out.count for each in experiments if each.left_out), compiled.observations.missing
    )
