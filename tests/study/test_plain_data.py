"""A Study is plain data: it can be pickled, and its rows can be compared, however they were read."""

import pickle
import re

import numpy as np
import pytest

from kinetics_cli.core.errors import InputError
from kinetics_cli.formulas.printing import as_text
from kinetics_cli.jobs.stream import Source, deck_tasks
from kinetics_cli.programs import equilibrium, nonlinest, titration
from kinetics_cli.programs.hougen import run as hougen
from kinetics_cli.study.construction import IN_CODE
from kinetics_cli.study.rows import Rows, concatenate_rows
from tests.support import DECKS

CONTROL_CARD = re.compile(r"^(NONLINEST|EQUILIBRIUM|TITRATION|HOUGEN)\b", re.MULTILINE)
KEYWORD_DECKS = [path for path in sorted(DECKS.glob("*.deck")) if CONTROL_CARD.search(path.read_text("utf-8"))]
DECAY = "PARAMETER a\nPARAMETER k\nMODEL y = a*exp(-k*t)"


@pytest.fixture
def studies_in(monkeypatch):
    """A function that reads a deck, and returns every Study that the programs build from it."""
    built = []
    build_study = nonlinest.build_study

    def build_and_keep(*arguments):
        result = build_study(*arguments)
        built.append(result.study)
        return result

    for program in (equilibrium, hougen, nonlinest, titration):
        monkeypatch.setattr(program, "build_study", build_and_keep)

    def read(text, name="<text>"):
        tasks = [task for task in deck_tasks([Source.text(text, name)]) if task]
        assert not [task.error for task in tasks if hasattr(task, "error")]
        return built

    return read


def formulas_of(study):
    nodes = [*study.network.formulas(), *(definition.node for _, definition in study.every_definition())]
    for experiment in study.experiments:
        nodes += experiment.formulas()
    return [as_text(node) for node in nodes]


def pickled(value):
    return pickle.loads(pickle.dumps(value))


@pytest.mark.parametrize("deck", KEYWORD_DECKS, ids=lambda path: path.stem)
def test_the_study_of_a_bundled_deck_survives_pickling(deck, studies_in):
    studies = studies_in(deck.read_text(encoding="utf-8"), str(deck))
    assert studies
    for study in studies:
        copy = pickled(study)
        assert [each.rows for each in copy.experiments] == [each.rows for each in study.experiments]
        assert [each.left_out for each in copy.experiments] == [each.left_out for each in study.experiments]
        assert formulas_of(copy) == formulas_of(study)
        assert repr(copy.parameters) == repr(study.parameters)  # as text, since NaN equals nothing


def test_a_pickled_series_keeps_its_blank_its_range_and_its_lost_reading(tmp_path, studies_in):
    table = tmp_path / "plate.csv"
    table.write_text("t,A1,A2,H1,note\n0,9,17,1,start\n1,5,9,1,ok\n2,4,OVRFLW,2,ok\n3,3,4,2,ok\n4,2,3,1,late\n")
    (study,) = studies_in(f'NONLINEST\n{DECAY}\nDATA FILE "{table}" SERIES y BLANK H1\nRANGE t 0 3\nEND\n')
    table.unlink()

    first, second = pickled(study).experiments
    np.testing.assert_array_equal(first.rows["y"], [[8, 4, 2, 1]])
    np.testing.assert_array_equal(first.left_out["y"], [[1]])
    np.testing.assert_array_equal(second.rows["y"], [[16, 8, np.nan, 2]])
    assert [loss.place.line for loss in second.rows.losses_of("y") if loss] == [4]
    assert first.rows == study.experiments[0].rows != second.rows
    with pytest.raises(InputError, match="in column 'note'"):
        first.rows["note"]


def test_a_pickled_column_of_labels_is_a_fault_only_when_it_is_read(studies_in):
    rows = "low 0 4\nlow 1 2\nlow 2 1\nhigh 0 4\nhigh 1 2.1\nhigh 2 0.9"
    (study,) = studies_in(f"NONLINEST\n{DECAY}\nDATA dose t y BY dose\n{rows}\nEND\n")
    low, _ = pickled(study).experiments
    np.testing.assert_array_equal(low.rows["y"], [[4, 2, 1]])
    with pytest.raises(InputError, match="in column 'dose'"):
        low.rows["dose"]


def test_rows_are_equal_if_they_read_the_same_however_they_were_made():
    rows = Rows.of({"t": np.array([0.0, 1.0, 2.0]), "y": np.array([5.0, np.nan, 7.0])}, IN_CODE)
    assert rows.take(np.array([1, 2])) == Rows.of({"t": np.array([1.0, 2.0]), "y": np.array([np.nan, 7.0])}, IN_CODE)
    assert rows.take(np.array([1, 2])) != rows.take(np.array([0, 2]))


def test_stacked_tables_have_missing_values_in_each_others_columns():
    first = Rows.of({"t": np.array([0.0, 1.0]), "A": np.array([5.0, 6.0])}, IN_CODE)
    second = Rows.of({"t": np.array([2.0]), "B": np.array([7.0])}, IN_CODE)
    both = pickled(concatenate_rows([first, second]))
    np.testing.assert_array_equal(both["t"], [[0, 1, 2]])
    np.testing.assert_array_equal(both["A"], [[5, 6, np.nan]])
    np.testing.assert_array_equal(both["B"], [[np.nan, np.nan, 7]])
