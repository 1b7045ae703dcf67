"""`compare` and `survey` on a user's own problem."""

import firedrake as fd
import pandas as pd
import pytest
from firedrake import dx
from lab_problems import problem
from mpi4py import MPI

import adaptive_convection as ac
from adaptive_convection.study.ranking import over_best, ranking_table
from support import command

SMALL = {"adapt.max_cells": 300}


@pytest.fixture
def folder(tmp_path):
    return MPI.COMM_WORLD.bcast(tmp_path)


def corner(solution):
    """A poor indicator, which looks only at the place."""
    mesh = solution.function_space().mesh()
    x, y = fd.SpatialCoordinate(mesh)
    size = fd.CellVolume(mesh) * fd.exp(-12 * (x + y))
    return fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(size**2)


@pytest.mark.wide
@pytest.mark.mpi
def test_a_finer_solution_gives_the_errors_that_the_exact_one_does(folder):
    indicators = ["hierarchical", corner]
    known = problem("CG", name="<known>")
    unknown = problem("CG", exact=None, exact_goal=None, name="unknown")
    scores = ac.survey([known, unknown], indicators, folder, SMALL)
    assert [score["over_best"] > 2 for score in scores] == [False, True] * 2
    exact, finer = (
        pd.read_csv(folder / "cases" / n / "comparison.csv") for n in ("<known>", "unknown")
    )
    for column in ("error", "l2_error", "goal_true_error"):
        assert finer[column].tolist() == pytest.approx(exact[column].tolist(), rel=0.02)
    assert exact[exact["indicator"] == "hierarchical"]["rank_correlation"].iloc[-1] > 0.7
    assert "<known>" not in (folder / "report.html").read_text()


@pytest.mark.verify
@pytest.mark.mpi
@pytest.mark.parametrize("kind", ["RT", "CR", "Real"])
def test_mixed_and_nonconforming_problems_are_measured_against_a_finer_one(kind, folder):
    runs = [
        ac.compare(problem(kind, **changes), ["residual"], folder / str(len(changes)), SMALL)
        for changes in ({}, {"exact": None})
    ]
    assert runs[1][-1]["error"] == pytest.approx(runs[0][-1]["error"], rel=0.05)


@pytest.mark.wide
def test_the_ranking_follows_the_norm_or_the_goal_that_is_asked_for(tmp_path):
    def near_corner(error):
        x, y = fd.SpatialCoordinate(error)
        return fd.exp(-40 * (x + y)) * fd.grad(error) ** 2 * dx(degree=6)

    def winner(rank_by):
        scores = ac.survey(
            [problem("CG")], ["goal", corner], tmp_path, SMALL, rank_by=rank_by, overwrite=True
        )
        return min(scores, key=lambda score: score["over_best"])["indicator"]

    assert (winner("goal"), winner(near_corner)) == ("goal", "corner")


@pytest.mark.verify
def test_a_model_is_ranked_by_its_goal(tmp_path):
    overrides = {"adapt.max_cells": 400, "temperature.degree": 2, "velocity.degree": 2}
    rows = ac.compare("blankenbach-1a", ["kelly"], tmp_path, overrides, rank_by="goal")
    for row in rows:
        assert row["nusselt_top"] + row["goal_true_error"] == pytest.approx(4.884409, abs=2e-5)


@pytest.mark.wide
def test_the_command_finds_a_problem_in_a_module(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import sys\n"
        f"sys.path.append({__file__.rpartition('/')[0]!r})\n"
        "from lab_problems import problem\n"
        "hill = problem('CG')\n"
    )
    arguments = "compare", "mine:hill", "--indicators", "kelly,uniform", "--ranking", "l2"
    result = command(*arguments, "-o", "out", overrides=SMALL, cwd=tmp_path, ranks=2)
    assert result.returncode == 0, result.stderr
    assert "l2_error over that of the best" in result.stdout


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"overrides": {"physics.rayleigh": 1}}, "takes only adapt.max_cells"),
        ({"rank_by": "gaol"}, "did you mean 'goal'"),
        ({"indicators": ["robust"]}, "no indicator for a problem of your own"),
        ({"indicators": [corner, corner]}, "two indicators are called 'corner'"),
    ],
)
def test_a_bad_comparison_is_refused_before_anything_is_written(options, message, tmp_path):
    with pytest.raises(ac.InputError, match=message):
        ac.compare(problem("CG"), output=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_an_indicator_may_win_by_unknowns_and_lose_by_time():
    def rows(factor, cost):
        sizes = [10, 100, 1000, 10_000]
        return [{"mean_dofs": n, "wall_seconds": cost * n, "error": factor / n} for n in sizes]

    series = {"cheap": rows(2, 1), "dear": rows(1, 6)}
    assert over_best(series, "error", "mean_dofs") == pytest.approx({"cheap": 2, "dear": 1})
    assert ranking_table(series, "error")[1:] == [
        ["dear", "1.00", "3.00"],
        ["cheap", "2.00", "1.00"],
    ]
