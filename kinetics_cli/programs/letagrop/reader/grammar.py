"""A recursive-descent parser of the instructions that are read alike in every layout (part 6, "Input")."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from kinetics_cli.core.errors import MAX_INSTRUCTIONS, MAX_PARAMETERS, MAX_PRINTED_VALUES, MAX_SPECIES
from kinetics_cli.programs.letagrop.reader import instructions as actions
from kinetics_cli.programs.letagrop.reader.instructions import (
    CommonStep,
    DataGroup,
    GroupStep,
    RurikAction,
    RurikInstruction,
    StreamSizes,
)
from kinetics_cli.programs.letagrop.reader.parameters import ParameterReader
from kinetics_cli.reading.lines import Cards

END_OF_STREAM = -1
MAX_SHOTS = 1000  # for one instruction
VARIED_TWICE = "this parameter is to be varied twice"


class StreamGrammar(ParameterReader, ABC):
    """The reader of one stream in one layout. It keeps the declared sizes up to date, and checks each item by them."""

    def __init__(self, cards: Cards, index: int) -> None:
        super().__init__(cards, index)
        self.data_fit = False  # the Typ and the counts, as far as they go, are those of this layout
        self._data_values = 0  # of the last Rurik 6
        self._printed_values = 0  # of the data, by every Rurik 2

    def read_instructions(self) -> list[RurikInstruction]:
        """Read as far as the final -1."""
        readers = self.readers()
        instructions: list[RurikInstruction] = []
        while True:
            self.rurik = 0
            value = self.number("a Rurik number")
            place = self.place
            if value == END_OF_STREAM:
                self.check_ending()
                return instructions
            if value not in readers:
                cause = f"expected a Rurik number from 1 to 21, or -1 to end, but found {value:g}"
                if instructions:
                    last = instructions[-1]
                    cause += f"; was a value of Rurik {last.rurik} (line {last.place.line}) left out or added?"
                raise self.error(cause)
            if len(instructions) == MAX_INSTRUCTIONS:
                raise self.error(f"this stream passes the limit of {MAX_INSTRUCTIONS:,} instructions")
            self.rurik = int(value)
            action = readers[self.rurik]()
            instructions.append(RurikInstruction(self.rurik, place, action, StreamSizes(**vars(self.sizes))))

    def readers(self) -> dict[int, Callable[[], RurikAction]]:
        """Return the function that reads the values of each Rurik number."""
        return {
            1: self._read_evaluation,
            2: self._read_table,
            3: self._read_steps,
            4: self._read_step_factor,
            5: self._read_shot,
            6: self._read_data,
            7: self.read_parameters,
            8: self.read_tolerances,
            9: self.read_problem_type,
            10: self.read_iteration_limit,
            11: self._read_range_of_groups,
            12: lambda: actions.SetVerbosity(self.integer("Skrikut", -2, 1)),
            13: lambda: actions.PrintParameters(as_logarithms=False),
            14: lambda: actions.PrintHeadline(self.text("the text").card.rstrip()),
            15: lambda: actions.PrintParameters(as_logarithms=True),
            16: actions.NewPage,
            17: self.read_selector,
            18: self.read_error_kind,
            19: self._read_steps,
            20: self._read_steps,
            21: self.read_rurik_21,
        }

    @abstractmethod
    def read_problem_type(self) -> actions.SetProblemType:
        """Read Rurik 9."""

    @abstractmethod
    def read_selector(self) -> actions.SelectSpecies:
        """Read Rurik 17."""

    @abstractmethod
    def read_error_kind(self) -> actions.SetErrorKind:
        """Read Rurik 18."""

    @abstractmethod
    def read_rurik_21(self) -> RurikAction:
        """Read the instruction that came after the paper, and that has another meaning in our own layouts."""

    @abstractmethod
    def check_ending(self) -> None:
        """Check the stream as the final -1 leaves it."""

    @abstractmethod
    def check_shot(self) -> None:
        """Check that the stream has all that a shot needs."""

    def check_problem(self) -> None:
        """Check that the stream has all that U needs."""
        self.require_type()
        self.require_data()
        self.require_parameters()

    # Rurik 1, 2 and 5

    def _read_evaluation(self) -> actions.PrintSquares:
        self.check_problem()
        return actions.PrintSquares(with_table=False)

    def _read_table(self) -> actions.PrintSquares:
        treated = self.sizes.last_group - self.sizes.first_group + 1
        self._printed_values += self._data_values * treated // max(1, self.sizes.groups)
        if self._printed_values > MAX_PRINTED_VALUES:
            raise self.error(f"the printouts of the data together pass the limit of {MAX_PRINTED_VALUES:,} values")
        self.check_problem()
        return actions.PrintSquares(with_table=True)

    def _read_shot(self) -> actions.Shoot:
        self.check_shot()
        return actions.Shoot()

    # Rurik 6

    def _read_data(self) -> actions.LoadData:
        sizes = self.sizes
        # Ns is kept only once Nag has been read too: `matching` takes it for a sign that the data have begun.
        group_count = self.integer("Ns", 1)
        sizes.common_constants = self.integer("Nag", 0)
        sizes.groups = group_count
        sizes.group_constants = self.integer("Nas", 0)
        sizes.point_values = self.integer("Nap", 1)
        constants = self.read_common_constants()
        self.check_room(sizes.groups * (1 + sizes.group_constants + sizes.point_values))  # with one point in each
        groups = [self.read_group(number) for number in range(1, sizes.groups + 1)]
        self._data_values = sizes.point_values * sum(len(group.points) for group in groups)
        sizes.first_group = 1
        sizes.last_group = sizes.groups
        sizes.has_steps = False
        return actions.LoadData(constants, groups)

    def read_common_constants(self) -> list[float]:
        """Read the ag. A layout that has come so far has accepted the counts of the data."""
        self.data_fit = True
        return self.numbers(self.sizes.common_constants, "ag")

    def read_group(self, group: int) -> DataGroup:
        """Read one group of Rurik 6: its count of points, its as, and the points."""
        count = self.read_point_count(f"Np of group {group}")
        constants = self.read_group_constants(group)
        return DataGroup(constants, self.read_points(count, group))

    def read_point_count(self, what: str, low: int = 1) -> int:
        """Read a count of points, and check that the run has room for them."""
        count = self.integer(what, low)
        self.check_room(count * self.sizes.point_values)
        return count

    def read_group_constants(self, group: int) -> list[float]:
        """Read the as of a group."""
        return self.numbers(self.sizes.group_constants, "as", f" of group {group}")

    def read_points(self, count: int, group: int) -> list[list[float]]:
        """Read the points of a group."""
        return [self.read_point(number, group) for number in range(1, count + 1)]

    def read_point(self, number: int, group: int) -> list[float]:
        """Read the ap of one point."""
        return self.numbers(self.sizes.point_values, "ap", f" of point {number} in group {group}")

    # Rurik 3, 19 and 20

    def _read_steps(self) -> actions.SetSteps:
        sizes = self.sizes
        self.require_parameters()
        count = self.integer("N", 0, sizes.parameters)
        if count > MAX_PARAMETERS:
            raise self.error(f"this passes the limit of {MAX_PARAMETERS:,} nonlinear parameters")
        steps = self._read_numbered_steps(count, self.read_varied_k)
        common = [CommonStep(number, step) for number, step in steps.items()]
        sizes.has_steps = True
        if self.rurik == 3:
            return actions.SetSteps(common)
        self.require_data()
        lower_shots = self.integer("Nskott", 1, MAX_SHOTS)
        in_groups = self._read_steps_for_all_groups() if self.rurik == 19 else self._read_steps_by_group()
        return actions.SetSteps(common, lower_shots, in_groups)

    def _read_numbered_steps(self, count: int, read_number: Callable[[], int]) -> dict[int, float]:
        """Read pairs of a parameter's number and its step."""
        steps: dict[int, float] = {}
        for _ in range(count):
            number = read_number()
            if number in steps:
                raise self.error(VARIED_TWICE)
            steps[number] = self.number(f"the step w of parameter {number}")
        return steps

    def _read_steps_for_all_groups(self) -> list[GroupStep]:
        count = self.integer("Nvaks", 0, self.sizes.group_parameters)
        steps = self._read_numbered_steps(count, self.read_varied_ks)
        groups = range(self.sizes.first_group, self.sizes.last_group + 1)
        self.count_implied(len(groups) * len(steps))
        in_groups = []
        for group in groups:
            in_groups += [GroupStep(group, number, step) for number, step in steps.items()]
        return in_groups

    def _read_steps_by_group(self) -> list[GroupStep]:
        count = self.integer("Nvaks", 0, self.sizes.group_parameters * self.sizes.groups)
        steps: dict[tuple[int, int], GroupStep] = {}
        for _ in range(count):
            group = self.read_treated_group()
            number = self.read_varied_ks()
            if (group, number) in steps:
                raise self.error(VARIED_TWICE)
            steps[group, number] = GroupStep(group, number, self.number(f"the step w of ks{number}"))
        return list(steps.values())

    def read_varied_k(self) -> int:
        """Read the number of a k that is to be varied."""
        return self.integer("the number of a k", 1, self.sizes.parameters)

    def read_varied_ks(self) -> int:
        """Read the number of a ks that is to be varied."""
        return self.integer("the number of a ks", 1, self.sizes.group_parameters)

    def read_treated_group(self) -> int:
        """Read the number of a group that the instruction may refer to."""
        return self.integer("Rs, a group", self.sizes.first_group, self.sizes.last_group)

    # Rurik 4, 8, 10 and 11

    def _read_step_factor(self) -> actions.SetStepFactor | actions.SetRounding:
        value = self.number("stekfak, or -tolU")
        if not value:
            raise self.error("expected stekfak, or -tolU, but found 0")
        if value > 0:
            return actions.SetStepFactor(value)
        return actions.SetRounding(-value)

    def read_tolerances(self) -> actions.SetTolerances:
        """Read Rurik 8."""
        count = self.integer("Nok", 0, MAX_SPECIES)
        switch_step = self.number("stegbyt")
        starts = []
        tolerances = []
        for index in range(1, count + 1):
            starts.append(self.number(f"start {index}"))
            tolerance = self.number(f"tol {index}")
            if not tolerance > 0:
                raise self.error(f"expected tol {index}, which is positive, but found {tolerance:g}")
            tolerances.append(tolerance)
        return actions.SetTolerances(switch_step, starts, tolerances)

    def read_iteration_limit(self) -> actions.LimitIterations:
        """Read Rurik 10."""
        return actions.LimitIterations(self.integer("vmax", 1))

    def _read_range_of_groups(self) -> actions.ChooseGroups:
        sizes = self.sizes
        self.require_data()
        sizes.first_group = self.integer("Rs1, the first group", 1, sizes.groups)
        sizes.last_group = self.integer("Rs2, the last group", sizes.first_group, sizes.groups)
        return actions.ChooseGroups(range(sizes.first_group, sizes.last_group + 1))
