import sys
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    del sys.argv[1:]  # PETSc would take pytest's flags for its own


@pytest.fixture(autouse=True, scope="session")
def _faster_compiler():
    """Not sooner: workers that inherit a started MPI's variables could not start mpiexec."""
    from adaptive_convection.runtime.internals import tune_compiler

    tune_compiler()


@pytest.fixture
def figure(request):
    """Note a measured figure in results/figures.txt, from which the docs are kept current."""

    def note(text):
        from mpi4py import MPI

        if MPI.COMM_WORLD.size == 1:
            path = Path(request.config.rootpath, "results", "figures.txt")
            path.parent.mkdir(exist_ok=True)
            with path.open("a") as file:
                print(f"{request.node.name}: {text}", file=file)

    return note
