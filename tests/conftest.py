import sys
from importlib import import_module

import pytest
from hypothesis import settings

pytest_plugins = ["figures", "resuming", "without_firedrake"]

settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    del sys.argv[1:]  # PETSc would take pytest's flags for its own


@pytest.hookimpl(trylast=True)
def pytest_runtest_logreport(report):
    """End all ranks when a test fails on one, since the others would wait for it for ever."""
    mpi = sys.modules.get("mpi4py.MPI")
    if report.failed and mpi and mpi.Is_initialized() and mpi.COMM_WORLD.size > 1:
        heading = f"{report.nodeid} failed on rank {mpi.COMM_WORLD.rank}"
        print(f"\n{heading}\n{report.longreprtext}", file=sys.__stderr__, flush=True)
        mpi.COMM_WORLD.Abort(1)


@pytest.fixture(autouse=True, scope="session")
def _faster_compiler(request):
    """Not sooner: workers that inherit a started MPI's variables could not start mpiexec."""
    if request.config.getoption("--without-firedrake"):
        return
    import_module("adaptive_convection.runtime.internals")
