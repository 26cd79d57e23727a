import pytest
from click.testing import CliRunner

from kinetics_cli.cli.commands import kinetics as command
from kinetics_cli.solvers import overrelaxation
from tests.support import kinetics


@pytest.mark.parametrize(
    ("paper", "explained"), [("kore", 2), ("nonlinest", 0), ("projection", 0), ("letagrop", 0), ("hougen", 5)]
)
def test_every_published_figure_agrees_or_has_its_reason(paper, explained):
    done = kinetics("reproduce", paper)
    assert (done.returncode, done.stderr) == (0, "")
    assert (
        f", {explained} differ for a stated reason, and 0 differ unexplained" in done.stdout
        and "  agrees\n" in done.stdout
    )


def test_a_broken_solver_is_found_out(monkeypatch):
    monkeypatch.setattr(overrelaxation, "FAST", 3.0)
    done = CliRunner().invoke(command, ["reproduce", "kore"])
    assert done.exit_code == 1 and "UNEXPLAINED" in done.output
