"""`pytest --without-firedrake` skips each test at the moment that it needs Firedrake or a process."""

import os
import sys

import pytest

COMPILED = {"firedrake", "pyop2", "tsfc", "petsc4py", "slepc4py"}


class Barrier:
    """An import hook that turns an import of the compiled stack into a skip."""

    def find_spec(self, name, path=None, target=None):
        if name in COMPILED:
            pytest.skip(f"needs {name}", allow_module_level=True)


def refuse_processes(event, arguments):
    """Another Python would not have the barrier."""
    if event == "subprocess.Popen" and "PYTEST_CURRENT_TEST" in os.environ:
        pytest.skip("starts another process")


def pytest_addoption(parser):
    parser.addoption("--without-firedrake", action="store_true", help=__doc__)


def pytest_configure(config):
    if config.getoption("--without-firedrake"):
        sys.meta_path.insert(0, Barrier())
        sys.addaudithook(refuse_processes)
