"""What the user may choose for a whole job."""

from typing import NamedTuple

DEFAULT_SEED = 1980


class Options(NamedTuple):
    method: str = "best"
    brief: bool = False
    uncert: int = 0
    seed: int = DEFAULT_SEED
    profile: bool = False
    time_limit: float | None = None
    estimates_only: bool = False  # nothing else will be shown, so the rest may be left undone
    curves: bool = False  # also work out what a picture needs
    predicts: bool = False  # let each result keep the means to predict
