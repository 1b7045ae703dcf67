"""What a checkpoint is in memory, whatever the format of its file."""

from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI

from ...mesh.forest.cells import equal_shares
from ...runtime.errors import InputError

FORMAT_VERSION = 2


class Checkpoint(NamedTuple):
    header: dict[str, Any]
    arrays: dict[str, Any]  # this rank's rows of each array, and plain numbers or lists of them


class DamagedError(Exception):
    """The file is not as it was written. All ranks raise this together."""


def own_rows(count: int, comm: MPI.Comm) -> slice:
    """Return the rows of a stored array that this rank reads."""
    return slice(*equal_shares(count, comm.size)[comm.rank : comm.rank + 2].tolist())


def check_version(path: Path, header: dict[str, Any]) -> None:
    if header["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {header['format_version']}, and this release "
            f"reads up to {FORMAT_VERSION}; upgrade adaptive-convection"
        )
