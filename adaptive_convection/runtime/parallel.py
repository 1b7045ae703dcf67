"""Keeping the ranks in step when one of them does something that can fail."""

from collections.abc import Callable
from typing import TypeVar

from mpi4py import MPI

from .errors import InputError, RunError

Result = TypeVar("Result")


def on_first_rank(comm: MPI.Comm, action: Callable[[], Result]) -> Result:
    """Run an action on rank 0 alone; every rank gets its result, or its error."""
    outcome: object = None
    if comm.rank == 0:
        try:
            outcome = action()
        except OSError as error:
            outcome = write_failure(error)
        except (InputError, RunError) as error:
            outcome = error
    outcome = comm.bcast(outcome)
    if isinstance(outcome, Exception):
        raise outcome
    return outcome  # type: ignore[return-value]


def write_failure(error: OSError) -> RunError:
    return RunError(f"cannot write {error.filename or 'the output'}: {error.strerror or error}")
