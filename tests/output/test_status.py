"""However a run ends, short of a kill, its summary says neither "running" nor "finished" falsely."""

import errno
import os
import signal
from pathlib import Path

import pytest

from adaptive_convection import RunError, resume, run
from adaptive_convection.cases import running
from adaptive_convection.simulation.accuracy import Effort
from support import TINY, command, errors_of, python, statistics, summary

# The command, with a mishap on the last rank once a step has been shown.
MISHAP = """
import resource, sys
from mpi4py import MPI
from adaptive_convection.cli import main, terminal

step, mishap = int(sys.argv.pop(1)), sys.argv.pop(1)

def show(self, case, row):
    if row["step"] == step and MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
        if mishap == "bug":
            raise KeyError("only here")
        resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))

terminal._Log.__call__ = show
main()
"""
UNHEARD = """
import signal, sys
signal.signal(signal.SIGHUP, signal.SIG_IGN)
case, folder = sys.argv[1:]
del sys.argv[1:]
from adaptive_convection import run

def watch(case, row):
    signal.raise_signal(signal.SIGHUP)
    if row["step"] == 3:
        print(row, flush=True)

run(case, folder, watch=watch)
"""


@pytest.fixture
def closed_pipe():
    reading, writing = os.pipe()
    os.close(reading)
    yield writing
    os.close(writing)


def fill_disk_at(name, monkeypatch):
    """From the first write of the file `name` on, no file of its folder can be written."""
    original = Path.open
    full = set()

    def open_or_fail(path, mode="r", *arguments, **options):
        if mode not in ("r", "rb") and (name in path.name or path.parent in full):
            full.add(path.parent)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(path))
        return original(path, mode, *arguments, **options)

    monkeypatch.setattr(Path, "open", open_or_fail)


@pytest.mark.wide
def test_a_closed_pipe_stops_a_run_with_a_checkpoint(tmp_path, closed_pipe):
    result = command("run", TINY, "-o", tmp_path, stdout=closed_pipe)
    (message,) = result.stderr.splitlines()
    assert result.returncode == 1 and "stopped by a closed pipe; continue with" in message
    assert summary(tmp_path)["status"] == "interrupted"
    assert (tmp_path / "checkpoints" / "step-000000000.h5").exists()
    assert resume(tmp_path)["status"] == "finished"


@pytest.mark.wide
def test_a_run_needs_no_standard_output(tmp_path):
    result = command("run", TINY, "-o", tmp_path, preexec_fn=lambda: os.close(1))
    assert (result.returncode, summary(tmp_path)["status"]) == (0, "finished")


@pytest.mark.wide
def test_a_script_outlives_a_hang_up_under_nohup_and_fails_on_a_closed_pipe(tmp_path, closed_pipe):
    assert python("-c", UNHEARD, TINY, tmp_path, stdout=closed_pipe).returncode != 0
    found = summary(tmp_path)
    assert (found["status"], found["step"]) == ("failed", 3) and "Broken pipe" in found["message"]


@pytest.mark.skipif(signal.getsignal(signal.SIGHUP) == signal.SIG_IGN, reason="under nohup")
def test_a_hang_up_stops_a_run(tmp_path):
    found = run(TINY, tmp_path, watch=lambda *_: signal.raise_signal(signal.SIGHUP))
    assert (found["status"], found["stopped_by"]) == ("interrupted", "a signal")


@pytest.mark.wide
def test_a_full_log_stops_a_run_though_nothing_can_be_said(tmp_path):
    with Path("/dev/full").open("w") as full:
        assert command("run", TINY, "-o", tmp_path, stdout=full, stderr=full).returncode == 1
    assert summary(tmp_path)["stopped_by"] == "a log that cannot be written"


@pytest.mark.wide
def test_a_command_that_only_prints_fails_if_it_cannot(closed_pipe):
    with Path("/dev/full").open("w") as full:
        result = command("cases", "plume", stdout=full)
    assert result.returncode == 1
    assert result.stderr == "error: cannot write to the standard output: No space left on device\n"
    result = command("cases", stdout=closed_pipe)
    assert (result.returncode, result.stderr) == (1, "")


@pytest.mark.wide
@pytest.mark.parametrize(
    ("ranks", "step", "mishap", "frames", "cause"),
    [
        (1, 3, "full disk", False, "cannot write"),
        (2, 3, "full disk", True, "cannot write"),
        (2, 3, "bug", False, "only here"),
        pytest.param(1, 10, "full disk", False, "cannot write", marks=pytest.mark.verify),
        pytest.param(2, 3, "full disk", False, "cannot write", marks=pytest.mark.verify),
    ],
)
def test_a_failure_that_cannot_be_written_down(tmp_path, ranks, step, mishap, frames, cause):
    arguments = ["run", TINY, "-o", tmp_path, f"--set=output.paraview={str(frames).lower()}"]
    result = python("-c", MISHAP, step, mishap, *arguments, ranks=ranks)
    (message,) = errors_of(result)
    assert result.returncode == 1 and cause in message
    assert "--set" not in message
    assert mishap == "bug" or f"cannot write {tmp_path}" in message
    assert summary(tmp_path)["status"] == "failed"
    resume(tmp_path)
    assert statistics(tmp_path)["step"].tolist() == list(range(11))


@pytest.mark.parametrize(
    ("name", "status"),
    [
        ("case.toml", "finished"),  # the folder is as it was
        ("summary.json.failed", None),
        ("summary.json.partial", "failed"),
        ("statistics.csv", "failed"),
    ],
)
def test_a_full_disk_as_a_finished_run_is_extended(tmp_path, monkeypatch, name, status):
    run(TINY, tmp_path, {"time.end": 4e-5})
    case = (tmp_path / "case.toml").read_text()
    fill_disk_at(name, monkeypatch)
    with pytest.raises(RunError, match="No space left"):
        resume(tmp_path, {"time.end": 2e-4})
    assert ((tmp_path / "case.toml").read_text() == case) == (status == "finished")
    found = summary(tmp_path)["status"] if (tmp_path / "summary.json").exists() else None
    assert found == status


def test_a_run_that_is_to_be_repeated_has_not_finished(tmp_path, monkeypatch):
    def repeat(*_):
        fill_disk_at("case.toml", monkeypatch)
        return Effort(100)

    monkeypatch.setattr(running, "next_effort", repeat)
    with pytest.warns(UserWarning, match="running again"), pytest.raises(RunError):
        run(TINY, tmp_path)
    assert summary(tmp_path)["status"] == "failed"


def test_an_exit_from_a_callback_is_a_failure(tmp_path):
    def leave(*_):
        raise SystemExit

    with pytest.raises(SystemExit):
        run(TINY, tmp_path, watch=leave)
    assert summary(tmp_path)["status"] == "failed"
