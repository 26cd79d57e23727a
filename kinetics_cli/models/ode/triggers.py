"""Events whose times are found as the integration goes."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from kinetics_cli.formulas.tree import ZERO, Node


class Trigger(NamedTuple):
    """Whenever its condition turns true, each concentration becomes factor * itself + addition.

    The options are those of `ConditionalEvent` in `study/events.py`.
    """

    condition: Node
    factors: Sequence[Node]
    additions: Sequence[Node]
    lines: Sequence[int]  # of its card, in each experiment
    delay: Node = ZERO
    priority: Node = ZERO
    has_priority: bool = False
    initially: bool = False
    cancellable: bool = False
    snapshot: bool = False
    failure: str = ""  # if there is one, the integration ends with this cause

    def formulas(self) -> list[Node]:
        return [self.condition, self.delay, self.priority, *self.factors, *self.additions]

    def rewritten(self, rewrite: Callable[[Sequence[Node]], Sequence[Node]]) -> "Trigger":
        """Return the same trigger, with all its formulas put through one function."""
        condition, delay, priority, *amounts = rewrite(self.formulas())
        factors = amounts[: len(self.factors)]
        additions = amounts[len(self.factors) :]
        return self._replace(condition=condition, delay=delay, priority=priority, factors=factors, additions=additions)
