"""Call the formulas of an original program, which are a kernel, at trial values of its parameters.

The values may be complex, for the complex-step differentiation that `kernels/source/complex_step.h` describes.
"""

from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from kinetics_cli.core.lanes import Array
from kinetics_cli.kernels.calling import PackedRecord, check_arguments, pack_record, run_checked
from kinetics_cli.kernels.letagrop_arguments import MAX_COMPONENTS, PointTrials
from kinetics_cli.programs.letagrop.originals.mixtures import BalanceSolver

ErrorCode: TypeAlias = tuple[int, int, int]  # what is compared with what; the kernel of each program says how
MAX_KEPT_SIZES = 8  # of the trials: a profile goes to and fro among a few counts of them


class KernelFormula(NamedTuple):
    """A kernel with its data."""

    name: str
    system: PackedRecord | None  # `SpeciesSystem`, if it solves equilibria
    points: tuple[PackedRecord, ...]


class PointErrors(NamedTuple):
    """The quantity that a val compares. Each field is (points,)."""

    observed: Array
    calculated: Array
    weight: Array
    errors: Array  # (calculated - observed) * weight, whose squares U sums (fel[val])


class GroupResults(NamedTuple):
    """What a table needs of the points of one group."""

    comparisons: list[PointErrors]
    logs: Array  # (points, 4): natural, of the free concentrations
    totals: Array  # (points, 4): as corrected


class _Arguments(NamedTuple):
    """Those of the kernel, for trials of one size."""

    trials: PointTrials
    k: Array  # complex views of its arrays
    ks: Array
    structs: list[bytes]


def _as_complex(pairs: Array) -> Array:
    return pairs.view(complex)[..., 0]


class PointEvaluator:
    """Works out the points of some groups. What it returns is of the last evaluation, and the next may change it."""

    def __init__(
        self,
        formula: KernelFormula,
        solver: BalanceSolver,
        rows_by_group: Sequence[Array],
        errors: Sequence[ErrorCode],
        concentrations: int = 0,
    ) -> None:
        """`rows_by_group` are indices within all the data. Of so many species, the `concentrations` are wanted."""
        self._formula = formula
        self._solver = solver
        self._rows = np.concatenate(rows_by_group, dtype=np.int64)
        self._group_sizes = list(map(len, rows_by_group))
        self._groups = np.repeat(np.arange(len(rows_by_group), dtype=np.int64), self._group_sizes)
        self._definitions = np.array(errors, np.int64).reshape(len(errors), 3)
        self._concentration_count = concentrations
        self._kept: dict[tuple[int, ...], _Arguments] = {}  # by the shape of the k and the count of the ks

    def __getstate__(self) -> dict[str, object]:
        """Make a copy set itself up anew, since addresses mean nothing there."""
        return vars(self) | {"_kept": {}}

    def _new_arguments(self, k_shape: tuple[int, ...], ks_count: int) -> _Arguments:
        lanes = k_shape[:-1] or (1, 1)
        points = len(self._rows)
        trials = PointTrials(
            is_exact=self._solver.is_exact,
            k=np.zeros((*lanes, k_shape[-1], 2)),
            ks=np.zeros((*lanes, len(self._group_sizes), ks_count, 2)),
            rows=self._rows,
            groups=self._groups,
            definitions=self._definitions,
            done=np.zeros(1, np.int64),
            compared=np.zeros((*lanes, len(self._definitions), points, 4, 2)),
            concentrations=np.zeros((*lanes, points, self._concentration_count, 2)),
            squares=np.zeros(1),
            logs=np.zeros((points, MAX_COMPONENTS)),
            totals=np.zeros((points, MAX_COMPONENTS)),
        )
        name, system, data = self._formula
        chemistry = (pack_record(self._solver.known), system) if system else ()
        structs = check_arguments(name, (pack_record(trials), *chemistry, *data))
        return _Arguments(trials, _as_complex(trials.k), _as_complex(trials.ks), structs)

    def evaluate(self, k: Array, ks: Array) -> float:
        """Work out the points, and return U if there is one trial.

        `k` is (Nk,) or (trials, directions, Nk), and `ks` broadcasts to (trials, directions, groups, Nks).
        """
        size = (*k.shape, ks.shape[-1])
        if size not in self._kept:
            if len(self._kept) == MAX_KEPT_SIZES:
                self._kept.clear()
            self._kept[size] = self._new_arguments(k.shape, ks.shape[-1])
        arguments = self._kept[size]
        self._trials = arguments.trials
        arguments.k[...] = k
        arguments.ks[...] = ks
        self._trials.done[0] = 0
        run_checked(self._formula.name, arguments.structs)
        squares: float = self._trials.squares.item()
        return squares

    def comparison(self) -> PointErrors:
        """Return a copy of the real values of the first of the errors, in the first trial."""
        return PointErrors(*self._trials.compared[0, 0, 0, :, :, 0].T.copy())

    def by_group(self) -> Iterator[GroupResults]:
        """Yield a copy of the real results of each group, where there is one trial."""
        trials = self._trials
        compared = trials.compared[0, 0, :, :, :, 0].swapaxes(1, 2)
        for start, end in pairwise([0, *accumulate(self._group_sizes)]):
            comparisons = [PointErrors(*parts) for parts in compared[:, :, start:end].copy()]
            yield GroupResults(comparisons, trials.logs[start:end].copy(), trials.totals[start:end].copy())

    @property
    def complex_errors(self) -> Array:
        """The first of the errors, (trials, directions, points)."""
        return _as_complex(self._trials.compared)[:, :, 0, :, -1]

    @property
    def concentrations(self) -> Array:
        """Complex, (trials, directions, points, species)."""
        return _as_complex(self._trials.concentrations)
