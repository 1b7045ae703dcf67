"""The command among other processes: its rivals, its children and its launcher."""

import csv
import os
import select
import signal
from contextlib import contextmanager

import pytest

from adaptive_convection.output.locks import FolderLock, is_in_use
from support import TINY, command, errors_of, launch, python, statistics, summary, wait_until

ENDLESS = ("--set", "time.end=1", "--set", "output.checkpoint_every=1")
# Starts the helpers that compile ahead, as a run does.
WITH_HELPERS = """
import signal, sys
from adaptive_convection.cli import compiling

sys.executable = sys.argv[1]
compiling.cores = lambda: 2
compiling.has_no_kernels = lambda: True
helpers = compiling.Helpers("plume", [])
print("ready", flush=True)
signal.pause()
"""


@contextmanager
def started(*arguments):
    with launch(*arguments) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for_checkpoint(process, folder):
    wait_until(lambda: process.poll() is not None or any(folder.glob("checkpoints/*2.h5")))
    assert process.poll() is None


def assert_refused(*arguments, ranks=1):
    result = command(*arguments, ranks=ranks)
    (message,) = errors_of(result)
    assert result.returncode == 2 and "is in use by process" in message


@pytest.mark.wide
def test_a_run_keeps_others_out_until_it_is_killed(tmp_path):
    with started("-m", "adaptive_convection", "run", TINY, "-o", tmp_path, *ENDLESS) as first:
        wait_for_checkpoint(first, tmp_path)
        first.send_signal(signal.SIGSTOP)
        assert_refused("resume", tmp_path, "--set", "physics.rayleigh=2e5", ranks=2)
        assert_refused("run", TINY, "-o", tmp_path, "--overwrite")
        assert summary(tmp_path)["status"] == "running"
    steps = len(statistics(tmp_path)["step"]) + 2
    assert command("resume", tmp_path, overrides={"time.end": steps * 2e-5}).returncode == 0
    assert statistics(tmp_path)["step"].tolist() == list(range(steps + 1))


@pytest.mark.wide
def test_a_sweep_keeps_others_out_and_its_runs_end_when_it_is_killed(tmp_path):
    sweep = ("sweep", TINY, "-o", tmp_path, "--vary", "physics.rayleigh=1e5,2e5", "--jobs", 1)
    child = tmp_path / "runs" / "1"
    with started("-m", "adaptive_convection", *sweep, *ENDLESS) as first:
        wait_for_checkpoint(first, child)
        assert is_in_use(child)
        assert_refused(*sweep)
        assert_refused(*sweep, "--overwrite")
        assert_refused("resume", tmp_path, ranks=2)
    wait_until(lambda: not is_in_use(child))
    assert summary(child)["status"] == "running" and not is_in_use(tmp_path)
    with FolderLock() as lock:
        lock.take(child)
        assert_refused(*sweep, "--overwrite")


@pytest.mark.verify
@pytest.mark.skipif(signal.getsignal(signal.SIGHUP) == signal.SIG_IGN, reason="under nohup")
def test_a_hang_up_stops_a_sweep_and_its_table_names_a_killed_run(tmp_path):
    sweep = ("sweep", TINY, "-o", tmp_path, "--vary", "physics.rayleigh=1e5,2e5", "--jobs", 1)
    with started("-m", "adaptive_convection", *sweep, *ENDLESS) as process:
        wait_for_checkpoint(process, tmp_path / "runs" / "1")
        (tmp_path / "runs" / "2" / "summary.json").write_text('{"status": "running"}')
        process.send_signal(signal.SIGHUP)
        assert process.wait() == 1
    with (tmp_path / "sweep.csv").open() as table:
        assert [row["status"] for row in csv.DictReader(table)] == ["interrupted", "killed"]


@pytest.mark.verify
def test_a_closed_pipe_stops_a_sweep(tmp_path):
    sweep = ("sweep", TINY, "-o", tmp_path, "--vary", "physics.rayleigh=1e5,2e5", "--jobs", 1)
    with started("-m", "adaptive_convection", *sweep) as process:
        process.stdout.readline()
        process.stdout.close()
        assert process.wait() == 1 and process.stderr.read() == ""
    with (tmp_path / "sweep.csv").open() as table:
        assert [row["status"] for row in csv.DictReader(table)] == ["finished", "not run"]


def test_a_helper_and_its_compiler_end_when_the_run_is_killed(tmp_path):
    """Both hold a named pipe open, so it ends only when both have."""
    os.mkfifo(pipe := tmp_path / "pipe")
    helper = tmp_path / "helper"
    helper.write_text(f"#!/bin/sh\nexec >'{pipe}'\nsleep 120 &\necho started\nwait\n")
    helper.chmod(0o755)
    with started("-c", WITH_HELPERS, helper) as process, pipe.open() as output:
        assert process.stdout.readline() == "ready\n" and output.readline() == "started\n"
        process.kill()
        assert select.select([output], [], [], 60)[0] and output.read() == ""


@pytest.mark.parametrize(
    ("variables", "speaks"),
    [
        ({"SLURM_PROCID": "5", "SLURM_STEP_NUM_TASKS": "8"}, False),
        ({"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "8"}, True),
        ({"SLURM_PROCID": "0", "PMI_RANK": "3"}, False),
        (
            {"SLURM_PROCID": "1", "OMPI_COMM_WORLD_RANK": "0"},
            True,
        ),  # mpiexec, on a job's second node
    ],
)
def test_only_the_first_rank_speaks(monkeypatch, variables, speaks):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    result = command("--version")
    assert result.returncode == 0 and bool(result.stdout) == speaks


@pytest.mark.wide
def test_ranks_that_mpi_has_not_joined_get_a_warning(monkeypatch):
    monkeypatch.setenv("SLURM_PROCID", "0")
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "8")
    result = python("-c", "from adaptive_convection.cli.startup import load_solver; load_solver()")
    assert "has started 8 processes, but MPI has not joined them" in result.stderr
