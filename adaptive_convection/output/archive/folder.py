"""A folder of checkpoints. All ranks make each call."""

from pathlib import Path

from mpi4py import MPI

from ...runtime.errors import InputError
from ...runtime.parallel import on_first_rank
from . import format_1, format_2
from .contents import Checkpoint, DamagedError

KEPT = 3


def write_checkpoint(folder: Path, step: int, checkpoint: Checkpoint, comm: MPI.Comm) -> None:
    """Write the new checkpoint, and only then remove old ones."""
    path = folder / f"step-{step:09d}.h5"

    def remove_old() -> None:
        for old in [other for other in _newest_first(folder) if other.stem <= path.stem][KEPT:]:
            old.unlink()

    on_first_rank(comm, lambda: folder.mkdir(exist_ok=True))
    format_2.write_archive(path, checkpoint, comm)
    on_first_rank(comm, remove_old)


def newest_sound(place: Path, comm: MPI.Comm) -> tuple[Path | None, Checkpoint | None, list[Path]]:
    """Read the newest checkpoint that is whole, and list the damaged ones after it.

    `place` is a folder of checkpoints, or a single one.
    """

    def candidates() -> list[tuple[Path, bool]]:
        paths = [place] if place.is_file() else _newest_first(place)
        return [(path, format_2.is_sealed(path)) for path in paths]

    damaged: list[Path] = []
    for path, is_sealed in on_first_rank(comm, candidates):
        try:
            return path, (format_2 if is_sealed else format_1).read_archive(path, comm), damaged
        except DamagedError:
            damaged.append(path)
    if damaged:
        what = (
            f"{place} is no checkpoint, or" if place.is_file() else f"every checkpoint in {place}"
        )
        raise InputError(f"{what} is damaged or cut short")
    return None, None, damaged


def _newest_first(folder: Path) -> list[Path]:
    paths = [*folder.glob("step-*.h5"), *folder.glob("step-*.npz")]
    return sorted(paths, key=lambda path: path.stem, reverse=True)
