"""Lets PyOP2 take a kernel's source from us where we know all of it, and else from Loopy."""

import hashlib
from functools import cache
from pathlib import Path
from typing import Any

from mpi4py import MPI
from pyop2 import global_kernel
from pyop2.caching import disk_only_cache

from estimators.fem import FastPath

from .expressions import UnknownCodeError
from .loop import INSERTIONS, loop_source

OWN_SOURCE = FastPath(frozenset({"LoopyLocalKernel"}))

loopy_source = global_kernel._generate_code_from_global_kernel


def write_plain_kernels() -> None:
    global_kernel._generate_code_from_global_kernel = _source


def _source(kernel: Any, comm: MPI.Comm) -> str:
    is_wanted = OWN_SOURCE.applies([type(kernel.local_kernel).__name__])
    if not (is_wanted and (source := _own_source(kernel, comm))):
        return loopy_source(kernel, comm)
    if INSERTIONS not in source:  # to link PETSc takes a third of a small kernel's time
        kernel._ldargs = tuple(flag for flag in kernel._ldargs if flag != "-lpetsc")
    return source


@cache
def _digest() -> str:
    """A stored source is of use only to the code that wrote it."""
    files = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


@disk_only_cache(hashkey=lambda kernel, _: (_digest(), *kernel.cache_key), bcast=True)
def _own_source(kernel: Any, comm: MPI.Comm) -> str:
    try:
        return loop_source(kernel)
    except UnknownCodeError:
        return ""
