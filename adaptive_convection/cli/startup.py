"""A quick start for the command, which owns its process. Importing takes longer than a small run."""

import gc
import os
import sys
import warnings
from importlib import import_module

from ..runtime.errors import RunError
from ..runtime.processes import keep_ignoring_signals, launched_size

LAUNCHERS = ("OMPI_COMM_WORLD_SIZE", "PMIX_RANK", "PMI_RANK", "SLURM_PROCID")
# A process on its own needs neither Open MPI's daemon nor its search for networks.
ALONE = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self"}
# Firedrake and pyadjoint import these if they can, for features that the solver does not use.
OPTIONAL = ("firedrake.pyplot", "numba")


def load_solver(is_lean: bool = False) -> None:
    """Import Firedrake and the solver. `is_lean` promises that no user's code is imported later."""
    is_alone = not any(name in os.environ for name in LAUNCHERS)
    settings = {name: value for name, value in ALONE.items() if is_alone and name not in os.environ}
    hidden = [name for name in OPTIONAL if is_lean and name not in sys.modules]
    os.environ.update(settings)
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    gc.disable()
    try:
        # Pydantic finds a class's docstrings by a search of all modules, so this one comes early.
        import_module("..simulation.callbacks", __package__)
        import_module("firedrake")
    finally:
        for name in settings:
            del os.environ[name]
        for name in hidden:
            del sys.modules[name]
    try:
        import_module("estimators")
    except ImportError as error:  # it refuses a PETSc for complex numbers or single precision
        raise RunError(str(error)) if error.name == "petsc4py" else error from None
    import_module("..cases.running", __package__)
    gc.freeze()  # also spares the collector's passes at exit
    gc.enable()
    keep_ignoring_signals()
    if launched_size() > 1 and import_module("mpi4py.MPI").COMM_WORLD.size == 1:
        warnings.warn(
            f"the launcher has started {launched_size()} processes, but MPI has not joined them, so "
            "each works alone and only the first prints; start them with this installation's "
            "mpiexec, or with srun --mpi=pmix or --mpi=pmi2",
            stacklevel=1,
        )
