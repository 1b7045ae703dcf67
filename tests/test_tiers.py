"""The options of pytest that the tiers of tests rest on, tried on a few made-up tests."""

import pytest

from support import python

TESTS = """
import pathlib, pytest
from mpi4py import MPI

def test_passes():
    with open("calls", "a") as file:
        print("passes", file=file)

def test_is_skipped():
    pytest.skip()

def test_fails_on_the_last_rank():
    assert MPI.COMM_WORLD.rank < MPI.COMM_WORLD.size - 1 or pathlib.Path("mended").exists()
"""


def run(folder, *options, ranks=1):
    plugins = "-p", "resuming", "-p", "without_firedrake", "-p", "no:cacheprovider"
    return python("-m", "pytest", "-q", *plugins, *options, cwd=folder, ranks=ranks)


@pytest.mark.parametrize(
    ("ranks", "options"),
    [
        (1, []),
        pytest.param(1, ["--numprocesses", 2], marks=pytest.mark.wide),
        pytest.param(2, [], marks=pytest.mark.wide),
    ],
)
def test_only_a_test_that_has_passed_on_every_rank_is_left_out(tmp_path, ranks, options):
    (tmp_path / "test_some.py").write_text(TESTS)
    options = ["--record", "record", *options]
    assert run(tmp_path, *options, ranks=ranks).returncode == 1
    assert (tmp_path / "record").read_text() == "test_some.py::test_passes\n"

    (tmp_path / "mended").touch()
    assert run(tmp_path, *options, ranks=ranks).returncode == 0
    assert "test_fails_on_the_last_rank" in (tmp_path / "record").read_text()
    assert (tmp_path / "calls").read_text() == "passes\n" * ranks


def test_without_firedrake_a_test_is_skipped_once_it_needs_it(tmp_path):
    (tmp_path / "test_some.py").write_text(
        "def test_imports(): import firedrake\n"
        "def test_starts(): import subprocess; subprocess.run('true')\n"
        "def test_plain(): import numpy\n"
    )
    assert "1 passed, 2 skipped" in run(tmp_path, "--without-firedrake").stdout
