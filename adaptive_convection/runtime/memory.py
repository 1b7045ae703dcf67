"""Freeing old meshes promptly, without paying for a full collection each time."""

import gc
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from firedrake import MeshGeometry
from firedrake.petsc import PETSc
from mpi4py import MPI

from .internals import forget_kernel_wrappers, petsc_comm

# A collection waits for this many cells of garbage; each mesh also counts for its symbolic objects.
COLLECT_AFTER, MESH_OVERHEAD = 30_000, 2000
COLLECTING_SHARE = 0.02  # of the time, for full collections between many short runs
_next_collection = [0.0]


@contextmanager
def young_objects_only() -> Iterator[None]:
    """Hide what exists now from the collector. A pass over Firedrake's imports takes 0.1 s."""
    if gc.get_freeze_count():
        yield
        return
    started = time.perf_counter()
    if started > _next_collection[0]:  # or garbage would be hidden for good
        gc.collect()
        _next_collection[0] = started + (time.perf_counter() - started) / COLLECTING_SHARE
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()


class MeshCollector:
    """Frees old meshes. They sit in cycles, and in parallel PETSc frees only when all ranks agree."""

    def __init__(self) -> None:
        self._cells = 0

    def note(self, mesh: MeshGeometry, cells: int) -> None:
        """Call on all ranks when a new mesh replaces the last."""
        if mesh.comm == MPI.COMM_WORLD:
            _pin_world()
        self._cells += cells + MESH_OVERHEAD
        if self._cells > COLLECT_AFTER:
            self._cells = 0
            forget_kernel_wrappers()
            gc.collect()
            PETSc.garbage_cleanup(petsc_comm(mesh))


@cache
def _pin_world() -> None:
    """Leak one empty object, so that PETSc keeps its communicator to the end on every rank.

    As PETSc ends, the ranks that still have that communicator clean up together. If one of them has
    freed its last object and another has not, they wait for each other for ever.
    """
    PETSc.Vec().create(MPI.COMM_WORLD).incRef()
