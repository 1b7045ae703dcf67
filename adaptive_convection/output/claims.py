"""Hold a folder for all ranks while they write to it. The first rank keeps the lock."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from mpi4py import MPI

from ..runtime.parallel import on_first_rank
from .files import claim_folder
from .locks import FolderLock


@contextmanager
def claimed(
    comm: MPI.Comm,
    wanted: str | Path | None,
    name: str,
    products: Iterable[str],
    overwrite: bool,
    inputs: Iterable[Path] = (),
) -> Iterator[Path]:
    """Yield a folder that is free of earlier `products`. By default, it is a new one in `results`."""
    folder = None if wanted is None else Path(wanted)
    with FolderLock() as lock:
        yield on_first_rank(
            comm, lambda: claim_folder(lock, folder, name, products, overwrite, inputs)
        )
        on_first_rank(comm, lock.release)  # no rank goes on until the folder is free


@contextmanager
def held(comm: MPI.Comm, folder: Path) -> Iterator[None]:
    """Hold a folder as it is. If there is no such folder, the caller will find that out."""
    with FolderLock() as lock:
        on_first_rank(comm, lambda: lock.take(folder) if folder.is_dir() else None)
        yield
        on_first_rank(comm, lock.release)
