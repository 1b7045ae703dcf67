"""Keeping the ranks in step when one of them does something that can fail."""

from collections.abc import Callable
from typing import Any, TypeVar

from mpi4py import MPI

from .errors import InputError, RunError, WriteError

Result = TypeVar("Result")


def on_first_rank(comm: MPI.Comm, action: Callable[[], Result]) -> Result:
    """Run an action on rank 0 alone; every rank gets its result, or its error."""
    outcome = comm.bcast(_outcome(action) if comm.rank == 0 else None)
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def on_every_rank(comm: MPI.Comm, action: Callable[[], Result]) -> Result:
    """Run an action that needs no other rank. If it fails on any, all get the first one's error."""
    outcome = _outcome(action)
    first = comm.allreduce(comm.rank if isinstance(outcome, Exception) else comm.size, MPI.MIN)
    if first < comm.size:
        raise comm.bcast(outcome if comm.rank == first else None, first)
    return outcome


def _outcome(action: Callable[[], Any]) -> Any:
    try:
        return action()
    except OSError as error:
        return write_failure(error)
    except (InputError, RunError) as error:
        return error


def write_failure(error: OSError) -> WriteError:
    return WriteError(f"cannot write {error.filename or 'the output'}: {error.strerror or error}")
