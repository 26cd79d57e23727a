"""The laws that errors may follow."""

from typing import Literal, NamedTuple

USUAL_FREEDOM = 4.0  # of Student's law: it costs a tenth in variance on normal errors, and shrugs off a wild point


class Law(NamedTuple):
    shape: Literal["normal", "poisson", "laplace", "student"] = "normal"
    logarithmic: bool = False  # the errors are those of ln y
    freedom: float = USUAL_FREEDOM

    @property
    def positive(self) -> bool:
        """Whether it has no meaning for a calculated value below zero."""
        return self.logarithmic or self.shape == "poisson"

    def __str__(self) -> str:
        """As on an ERRORS card."""
        name = "LOG" * self.logarithmic + self.shape.upper()
        return f"{name} {self.freedom:g}" if self.shape == "student" else name


NORMAL = Law()
LAWS = {
    "normal": NORMAL,
    "lognormal": Law("normal", logarithmic=True),
    "poisson": Law("poisson"),
    "laplace": Law("laplace"),
    "loglaplace": Law("laplace", logarithmic=True),
    "student": Law("student"),
}
