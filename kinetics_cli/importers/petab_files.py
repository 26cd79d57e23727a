"""Reading of the files that a PEtab problem is made of: its YAML file and its tables, with the place of everything."""

import csv
import os
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import yaml

from kinetics_cli.core.errors import InputError, Place, Word, quoted
from kinetics_cli.importers.sbml_ids import SBML_ID
from kinetics_cli.reading.lines import STANDARD_INPUT, Cards, open_source, read_all_text, source_name
from kinetics_cli.reading.numbers import describe_bad_number, parse_number

_KNOWN_YAML_KEYS = (
    "format_version",
    "parameter_file",
    "problems",
    "sbml_files",
    "condition_files",
    "observable_files",
    "measurement_files",
    "visualization_files",  # these say how to draw, and are passed over since they change no fit
)


class PetabPaths(NamedTuple):
    """The files of a problem, each with the place where the YAML file names it."""

    sbml: Word
    conditions: list[Word]
    observables: list[Word]
    measurements: list[Word]
    parameters: list[Word]


class PetabRow(NamedTuple):
    """A row of one of the tables."""

    cells: dict[str, str]  # by column
    place: Place

    def error(self, column: str, cause: str) -> InputError:
        """Make the error for one of its cells."""
        return InputError(self.place, f"in column {quoted(column)}, {cause}")

    def text(self, column: str) -> str:
        """Return a cell, or nothing if it is left out or is NaN."""
        cell = self.cells.get(column, "")
        return "" if cell.lower() == "nan" else cell

    def identifier(self, column: str) -> str:
        """Return a cell that must be an id."""
        text = self.text(column)
        if not text:
            raise self.error(column, "an id is needed")
        if not SBML_ID.fullmatch(text):
            raise self.error(column, f"{quoted(text)} is not an id")
        return text

    def as_number(self, column: str) -> float:
        """Return a cell that must be a number, which may be infinite. It is NaN if it is left empty."""
        text = self.text(column) or "nan"
        value = parse_number(text)
        if value is not None:
            return value
        if text.lower().lstrip("+-") in ("nan", "inf", "infinity"):
            return float(text)
        raise self.error(column, describe_bad_number(text))

    def choice(self, column: str, choices: Sequence[str]) -> str:
        """Return a cell that must be one of these choices. The first is the default."""
        text = self.text(column) or choices[0]
        if text not in choices:
            raise self.error(column, f"{quoted(text)} is not supported, only {', '.join(choices)}")
        return text


def read_named_file(path: Word, encoding: str | None) -> str:
    """Read a file that the YAML file names. If it cannot be opened, the error points to where it is named."""
    try:
        with open_source(path.text) as stream:
            return read_all_text(Cards(stream, source_name(path.text), encoding))
    except InputError as error:
        if error.place.line:
            raise
        raise InputError(path.place, str(error)) from None


def _read_table_file(path: Word, required_columns: Sequence[str], encoding: str | None) -> Iterator[PetabRow]:
    source = source_name(path.text)
    reader = csv.reader(read_named_file(path, encoding).splitlines(keepends=True), "excel-tab")
    try:
        header = [cell.strip() for cell in next(reader, [])]
        for column in required_columns:
            if column not in header:
                raise InputError(Place(source, 1), f"there is no column {quoted(column)}; tabs must part the columns")
        for raw_cells in reader:
            cells = [cell.strip() for cell in raw_cells]
            if not any(cells):
                continue
            place = Place(source, reader.line_num)
            if any(cells[len(header) :]):
                raise InputError(place, "this row has more cells than the header")
            yield PetabRow(dict(zip(header, cells, strict=False)), place)
    except csv.Error as error:
        raise InputError(Place(source, reader.line_num), f"this table cannot be read: {error}") from None


def read_petab_table(paths: Sequence[Word], required_columns: Sequence[str], encoding: str | None) -> list[PetabRow]:
    """Read a table, which may be spread over several tab-separated files."""
    rows: list[PetabRow] = []
    for path in paths:
        rows += _read_table_file(path, required_columns, encoding)
    return rows


def _compose_yaml(text: str, source: str) -> yaml.Node | None:
    """Parse YAML only as far as its nodes, so that no tag is acted on and no alias is expanded."""
    try:
        root: yaml.Node | None = yaml.compose(text, yaml.SafeLoader)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        line = mark.line + 1 if mark else 1
        reason = getattr(error, "problem", None) or getattr(error, "reason", "")
        raise InputError(Place(source, line), f"this is not YAML: {reason}") from None
    return root


def _place_of_node(node: yaml.Node | None, source: str) -> Place:
    line = node.start_mark.line + 1 if node else 1
    return Place(source, line)


def _path_beside(source: str, file_name: str) -> str:
    """Return the path of a file that the YAML file `source` names."""
    folder = "" if source == STANDARD_INPUT else os.path.dirname(source)
    path = os.path.join(folder or ".", file_name)
    if file_name == "-":  # without its ./ this would be the standard input
        return path
    return path.removeprefix("./")


class _YamlMapping:
    """A mapping in the YAML file. A key that it lacks is reported at the node `reported_at`."""

    def __init__(self, node: yaml.Node | None, reported_at: yaml.Node | None, source: str) -> None:
        if not isinstance(node, yaml.MappingNode):
            cause = "a PEtab problem has keys here, such as 'format_version: 1'"
            raise InputError(_place_of_node(node, source), cause)
        self._source = source
        self._place = _place_of_node(reported_at, source)
        self._entries: dict[str, yaml.Node] = {
            key.value: value for key, value in node.value if isinstance(key, yaml.ScalarNode)
        }

    def required(self, key: str) -> yaml.Node:
        """Return the value of a key, which must be there and must not be empty."""
        if key not in self._entries or not self._entries[key].value:
            raise InputError(self._place, f"this PEtab problem has no {quoted(key)}")
        return self._entries[key]

    def paths(self, key: str) -> list[Word]:
        """Return the file, or the list of files, that a key must name."""
        node = self.required(key)
        entries = node.value if isinstance(node, yaml.SequenceNode) else [node]
        if not all(isinstance(entry, yaml.ScalarNode) for entry in entries):
            raise InputError(_place_of_node(node, self._source), "the name of a file is needed here, or a list of them")
        return [Word(_path_beside(self._source, entry.value), _place_of_node(entry, self._source)) for entry in entries]

    def refuse_unknown_keys(self) -> None:
        """Refuse any key that is not acted on, unless it is empty."""
        for key, node in self._entries.items():
            if key not in _KNOWN_YAML_KEYS and node.value:
                raise InputError(_place_of_node(node, self._source), f"{quoted(key)} is not supported")


def _check_format_version(node: yaml.Node, source: str) -> None:
    version = node.value if isinstance(node, yaml.ScalarNode) else "?"
    major_version, _, _ = version.partition(".")
    if major_version != "1":
        raise InputError(_place_of_node(node, source), f"PEtab format {version} is not supported, only format 1")


def read_petab_paths(text: str, source: str) -> PetabPaths:
    """Read the YAML file of a problem, which names its other files."""
    root = _compose_yaml(text, source)
    top_level = _YamlMapping(root, root, source)
    _check_format_version(top_level.required("format_version"), source)
    problems = top_level.required("problems")
    if not isinstance(problems, yaml.SequenceNode) or len(problems.value) != 1:
        cause = "several problems in one file are not supported; list just one"
        raise InputError(_place_of_node(problems, source), cause)
    problem = _YamlMapping(problems.value[0], problems, source)
    problem.refuse_unknown_keys()
    top_level.refuse_unknown_keys()

    sbml_files = problem.paths("sbml_files")
    paths = PetabPaths(
        sbml=sbml_files[0],
        conditions=problem.paths("condition_files"),
        observables=problem.paths("observable_files"),
        measurements=problem.paths("measurement_files"),
        parameters=top_level.paths("parameter_file"),
    )
    if len(sbml_files) > 1:
        raise InputError(sbml_files[1].place, "several SBML files in one problem are not supported")
    return paths
