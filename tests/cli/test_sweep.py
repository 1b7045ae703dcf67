"""The command `sweep`."""

import signal
import time

import pandas as pd
import pytest

from support import QUIET, command, launch, settings

SMALL = QUIET | {"adapt.max_cycles": 2}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--vary", "physics.rayleigh"], "--vary needs KEY=A,B"),
        (
            ["--vary", "physics.viscosity=1,-1"],
            "with physics.viscosity=-1: physics.viscosity: must be",
        ),
        (["--vary", "tracers.seed=1,2"], "tracers.seed has no effect"),
    ],
)
def test_a_bad_sweep_starts_no_run(tmp_path, arguments, message):
    result = command("sweep", "blankenbach-1a", "-o", tmp_path / "out", *arguments)
    assert result.returncode == 2 and message in result.stderr and not (tmp_path / "out").exists()


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.verify)])
def test_a_sweep_gives_one_table_and_plot(tmp_path, ranks):
    vary = "--vary", "physics.rayleigh=1e4,1e5", "--vary", 'description="=1+1, $a$"'
    result = command("sweep", "blankenbach-1a", "-o", tmp_path, *vary, overrides=SMALL, ranks=ranks)
    assert result.returncode == 0, result.stderr
    table = pd.read_csv(tmp_path / "sweep.csv")
    assert list(table["physics.rayleigh"]) == [1e4, 1e5] and (tmp_path / "sweep.png").exists()
    assert list(table["nusselt_top"]) == pytest.approx([4.884409, 10.534095], rel=0.03)
    assert list(table["description"]) == ['"=1+1, $a$"'] * 2


@pytest.mark.verify
def test_a_sweep_survives_a_stop_and_a_run_that_fails(tmp_path):
    vary = "--vary", "solver.nonlinear_iterations=25,1,24", "--jobs", 1
    line = "-m", "adaptive_convection", "sweep", "blankenbach-1a", "-o", tmp_path, *vary
    process = launch(*line, *settings(QUIET | {"adapt.max_cells": 1000}))
    while not (tmp_path / "runs" / "1" / "statistics.csv").exists() and process.poll() is None:
        time.sleep(0.05)
    process.send_signal(signal.SIGINT)
    assert "did not finish" in process.communicate()[1] and process.returncode == 1
    assert pd.read_csv(tmp_path / "sweep.csv")["status"][2] == "not run"
    assert "1 of 3 runs did not finish" in command("resume", tmp_path).stderr
    table = pd.read_csv(tmp_path / "sweep.csv")
    assert list(table["status"]) == ["finished", "failed", "finished"] and table["vrms"].isna()[1]
    assert table["vrms"][0] == pytest.approx(table["vrms"][2], rel=1e-6)
