"""Checkpoints: NumPy archives that do not depend on the number of ranks.

`docs/parallel.md` describes the format. A change to it needs a new version and a migration.
"""

import json
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from .files import write_atomically

FORMAT_VERSION = 1
KEPT = 3


class Checkpoint(NamedTuple):
    header: dict[str, Any]
    arrays: dict[str, np.ndarray]


def write_checkpoint(folder: Path, step: int, checkpoint: Checkpoint) -> None:
    """Write the new checkpoint, and only then remove old ones."""
    folder.mkdir(exist_ok=True)
    header = np.array(json.dumps({"format_version": FORMAT_VERSION, **checkpoint.header}))
    arrays: dict[str, Any] = {"header": header, **checkpoint.arrays}
    path = folder / f"step-{step:09d}.npz"
    write_atomically(path, lambda file: np.savez(file, **arrays))
    for old in [other for other in _newest_first(folder) if other <= path][KEPT:]:
        old.unlink()


def newest_sound(folder: Path) -> tuple[Path | None, list[Path]]:
    """Return the newest checkpoint that can be read in full, and the damaged ones after it."""
    damaged = []
    for path in _newest_first(folder):
        try:
            read_checkpoint(path)
        except InputError:
            raise
        except (
            OSError,
            ValueError,
            EOFError,
            KeyError,
            TypeError,
            zipfile.BadZipFile,
            NotImplementedError,
        ):
            damaged.append(path)
        else:
            return path, damaged
    if damaged:
        raise InputError(f"every checkpoint in {folder} is damaged or cut short")
    return None, damaged


def read_checkpoint(path: Path) -> Checkpoint:
    """Read a checkpoint; the archive's checksums reveal any damage."""
    with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
        header = json.loads(str(archive["header"]))
        if header["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {header['format_version']}, and this release reads "
                f"up to {FORMAT_VERSION}; upgrade adaptive-convection"
            )
        return Checkpoint(
            header, {name: archive[name] for name in archive.files if name != "header"}
        )


def _newest_first(folder: Path) -> list[Path]:
    return sorted(folder.glob("step-*.npz"), reverse=True)
