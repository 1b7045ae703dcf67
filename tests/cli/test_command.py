"""The command as a user meets it: its output, its exit status and its messages."""

import csv
import re
import tomllib

import numpy as np
import pytest

from adaptive_convection import InputError, RunError, compare, run
from support import QUIET, SMALL_PLUME, command, errors_of, python, statistics, summary

CONTRACT = ("step", "time", "cells", "temperature_dofs", "nusselt_top", "nusselt_bottom", "vrms",
            "mean_temperature", "estimate", "wall_seconds")  # fmt: skip
INDICATORS = """
import estimators

class Own(estimators.Kelly):
    factor = 1.0
    def estimate(self, temperature):
        cells = super().estimate(temperature).cells
        cells.dat.data[:] *= self.factor
        return cells

class Negative(Own):
    factor = -1.0

class Undefined(Own):
    factor = float("nan")

class Lopsided(Own):
    def estimate(self, temperature):
        if temperature.comm.rank == 1:
            raise KeyError("only here")
        return super().estimate(temperature)
"""


@pytest.fixture
def workplace(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(INDICATORS)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.wide
def test_cases_can_be_listed_printed_and_checked(tmp_path):
    assert "blankenbach-1a" in command("cases").stdout
    (path := tmp_path / "my case.toml").write_text(command("cases", "plume").stdout)
    result = python("-X", "importtime", "-m", "adaptive_convection", "check", path)
    assert result.returncode == 0 and "is valid" in result.stdout
    assert not re.search(r"\| +firedrake$", result.stderr, re.MULTILINE)


@pytest.mark.wide
def test_the_library_stands_alone():
    assert (
        python(
            "-c", "import sys, estimators; assert 'adaptive_convection' not in sys.modules"
        ).returncode
        == 0
    )


@pytest.mark.parametrize("ranks", [1, 2])
def test_bad_input_exits_2_with_one_line_and_writes_nothing(tmp_path, ranks):
    result = command("run", "plume", "-o", tmp_path / "out", "--set", "adapt.evry=3", ranks=ranks)
    assert result.returncode == 2
    assert errors_of(result) == ["error: adapt.evry: unknown key; did you mean 'every'?"]
    assert not (tmp_path / "out").exists()


def test_a_run_on_two_ranks_leaves_the_promised_folder(tmp_path):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader

    result = command("run", "blankenbach-1a", "-o", tmp_path, ranks=2)
    assert result.returncode == 0, result.stderr
    assert result.stdout.count("Time by phase") == 1 and "\x1b" not in result.stdout
    rows, last = statistics(tmp_path), summary(tmp_path)
    assert set(CONTRACT) <= rows.keys() & last.keys()
    assert last["nusselt_top"] == rows["nusselt_top"][-1] == pytest.approx(4.884409, rel=1e-4)
    assert last["vrms"] == pytest.approx(42.864947, rel=1e-4)
    assert tomllib.loads((tmp_path / "case.toml").read_text())["adapt"]["indicator"] == "residual"
    for name in ("temperature", "mesh", "indicator", "history"):
        assert (tmp_path / f"{name}.png").stat().st_size > 10_000

    reader = vtkXMLPUnstructuredGridReader()
    reader.SetFileName(
        str(tmp_path / re.search(r'file="(.*?)"', (tmp_path / "solution.pvd").read_text())[1])
    )
    reader.Update()
    assert reader.GetOutput().GetNumberOfCells() == last["cells"]
    squares = vtk_to_numpy(reader.GetOutput().GetPointData().GetArray("indicator"))
    points = vtk_to_numpy(reader.GetOutput().GetCells().GetConnectivityArray())
    assert squares[points].mean() * last["cells"] == pytest.approx(last["estimate"] ** 2)


def test_earlier_results_are_kept_unless_asked(workplace):
    short = SMALL_PLUME | QUIET | {"time.end": 1e-5, "adapt.indicator": "none"}
    assert [run("plume", overrides=short)["folder"] for _ in range(2)] == [
        "results/plume",
        "results/plume-2",
    ]
    folder = workplace / "results" / "plume"
    (folder / "notes.txt").write_text("mine")
    before = (folder / "statistics.csv").read_bytes()
    with pytest.raises(InputError, match="--overwrite"):
        run("plume", folder, short)
    with pytest.raises(InputError, match="would replace the input"):
        run(folder / "case.toml", folder, overwrite=True)
    assert (folder / "statistics.csv").read_bytes() == before
    run("plume", folder, short | {"time.end": 2e-5}, overwrite=True)
    assert len(statistics(folder)["step"]) == 3 and (folder / "notes.txt").exists()


@pytest.mark.wide
def test_a_nan_exits_1_says_where_and_keeps_the_output(tmp_path):
    overrides = (
        SMALL_PLUME | QUIET | {"physics.heating": "sqrt(2.5e-5 - t)", "adapt.indicator": "none"}
    )
    result = command("run", "plume", "-o", tmp_path, overrides=overrides, ranks=2)
    assert result.returncode == 1
    (message,) = errors_of(result)
    assert re.search("step 3 .*temperature.*NaN", message)
    assert statistics(tmp_path)["step"].tolist() == [0, 1, 2]
    assert summary(tmp_path)["status"] == "failed"


def test_an_error_on_one_rank_ends_them_all(workplace):
    result = command(
        "run", "plume", overrides=SMALL_PLUME | {"adapt.indicator": "mine:Lopsided"}, ranks=2
    )
    assert result.returncode == 1
    (message,) = errors_of(result)
    assert "only here" in message and "mine.py" in message and "rank 1" in message


@pytest.mark.wide
def test_bad_input_on_one_rank_aborts_them_all(monkeypatch):
    """Rank 1 fails before it has started MPI, while rank 0 waits for it."""
    # Like Slurm, the launcher now leaves the other ranks running when one merely exits.
    monkeypatch.setenv("OMPI_MCA_orte_abort_on_non_zero_status", "0")
    script = (
        "from adaptive_convection.cli import main\n"
        "from adaptive_convection.runtime.processes import launched_rank\n"
        "if launched_rank() == 0:\n"
        "    from mpi4py import MPI; MPI.COMM_WORLD.recv(source=1, tag=0)\n"
        "main()"
    )
    result = python("-c", script, "check", "plume", "--set", "adapt.evry=3", ranks=2)
    assert result.returncode == 2
    (message,) = errors_of(result)
    assert "adapt.evry" in message and "rank 1" in message


@pytest.mark.parametrize(
    ("name", "kind", "message"),
    [
        ("absent:Own", InputError, "cannot import 'absent:Own'"),
        ("mine:Absent", InputError, "no attribute 'Absent'"),
        ("mine:Negative", RunError, "negative values"),
        ("mine:Undefined", RunError, "not finite"),
    ],
)
def test_a_faulty_indicator_is_named(workplace, name, kind, message):
    with pytest.raises(kind, match=message):
        run("plume", overrides=SMALL_PLUME | QUIET | {"adapt.indicator": name})


@pytest.mark.wide
def test_petsc_options_reach_the_solver(tmp_path):
    options = {"ksp_type": "gmres", "pc_type": "none", "ksp_max_it": 1}
    with pytest.raises(RunError, match="Stokes solver failed after 1 iterations"):
        run("plume", tmp_path / "a", SMALL_PLUME | QUIET | {"solver.stokes_options": options})
    with pytest.raises(InputError, match="nonsense"):
        run(
            "plume",
            tmp_path / "b",
            SMALL_PLUME | QUIET | {"solver.stokes_options.pc_type": "nonsense"},
        )


@pytest.mark.wide
def test_compare_against_the_exact_solution(workplace):
    overrides = {
        "adapt.max_cells": 600,
        "adapt.strategy": "equidistribute",
        "description": "<script>x</script>",
    }
    result = command(
        "compare",
        "boundary-layer",
        "-o",
        "out",
        "--indicators",
        "residual,kelly,mine:Own,uniform",
        overrides=overrides,
        ranks=2,
    )
    assert result.returncode == 0, result.stderr
    with (workplace / "out" / "comparison.csv").open() as file:
        last = {row["indicator"]: row for row in csv.DictReader(file)}
    assert float(last["mine:Own"]["error"]) == pytest.approx(float(last["kelly"]["error"]))
    assert float(last["residual"]["error"]) < 0.4 * float(last["uniform"]["error"])
    assert float(last["residual"]["rank_correlation"]) > 0.7
    page = (workplace / "out" / "report.html").read_text()
    assert "<script>" not in page and "&lt;script&gt;" in page
    assert len(re.findall('src="data:image/png', page)) == page.count("src=") >= 5


@pytest.mark.wide
def test_a_reference_run_gives_nearly_the_true_errors(tmp_path):
    overrides = {
        "adapt.max_cells": 400,
        "adapt.strategy": "equidistribute",
        "compare.reference_cells": 4000,
    }
    true = compare("boundary-layer", ["residual"], tmp_path / "a", overrides)
    found = compare(
        "boundary-layer", ["residual"], tmp_path / "b", overrides | {"temperature.exact": None}
    )
    for name in ("error", "l2_error"):
        assert np.array([row[name] for row in found]) == pytest.approx(
            [row[name] for row in true], rel=0.05
        )
