"""The container of a checkpoint: a sealed NumPy archive.

`docs/parallel.md` describes the format. A change to it needs a new version and a migration.
"""

import hashlib
import json
import os
import struct
import zipfile
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from ..runtime.errors import InputError
from .files import write_atomically

FORMAT_VERSION = 1
KEPT = 3
CHUNK = 1 << 20  # bytes
# A zip archive ends with this record, of which we read the mark, the number of entries and the
# length of the comment that follows. Our comment is the SHA-256 of all that comes before it.
END, END_MARK, SEAL = struct.Struct("<4s6xH8xH"), b"PK\x05\x06", 64


class Checkpoint(NamedTuple):
    header: dict[str, Any]
    arrays: dict[str, np.ndarray]


def write_checkpoint(folder: Path, step: int, checkpoint: Checkpoint) -> None:
    """Write the new checkpoint, and only then remove old ones."""
    folder.mkdir(exist_ok=True)
    path = folder / f"step-{step:09d}.npz"
    write_archive(path, checkpoint)
    for old in [other for other in _newest_first(folder) if other <= path][KEPT:]:
        old.unlink()


def write_archive(path: Path, checkpoint: Checkpoint) -> None:
    header = np.array(json.dumps({"format_version": FORMAT_VERSION, **checkpoint.header}))
    arrays: dict[str, Any] = {"header": header, **checkpoint.arrays}
    write_atomically(path, lambda file: _write_sealed(file, arrays))


def newest_sound(place: Path) -> tuple[Path | None, list[Path]]:
    """Return the newest checkpoint that can be read in full, and the damaged ones after it.

    `place` is a folder of checkpoints, or a single one.
    """
    damaged = []
    for path in [place] if place.is_file() else _newest_first(place):
        try:
            read_checkpoint(path)
        except (InputError, MemoryError):
            raise
        except Exception:  # damaged bytes can make the readers fail in any way
            damaged.append(path)
        else:
            return path, damaged
    if damaged:
        what = (
            f"{place} is no checkpoint, or" if place.is_file() else f"every checkpoint in {place}"
        )
        raise InputError(f"{what} is damaged or cut short")
    return None, damaged


def read_checkpoint(path: Path) -> Checkpoint:
    """Read a checkpoint, or fail if it is damaged."""
    with path.open("rb") as file:
        _check_entries(file)
        file.seek(0)
        with np.load(file, allow_pickle=False) as archive:
            header = json.loads(str(archive["header"]))
            if header["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {header['format_version']}, and this release "
                    f"reads up to {FORMAT_VERSION}; upgrade adaptive-convection"
                )
            if not _is_whole(file, len(archive.files)):
                raise zipfile.BadZipFile("the archive is not as it was written")
            arrays = {name: archive[name] for name in archive.files if name != "header"}
    return Checkpoint(header, arrays)


def _write_sealed(file: BinaryIO, arrays: dict[str, Any]) -> None:
    np.savez(file, **arrays)
    file.seek(-2, os.SEEK_END)
    file.write(struct.pack("<H", SEAL))
    file.write(_digest(file, file.tell()))


def _check_entries(file: BinaryIO) -> None:
    """Read each entry to its checksum. NumPy believes an array's header, and may stop short."""
    with zipfile.ZipFile(file) as archive:
        for entry in archive.infolist():
            with archive.open(entry) as content:
                while content.read(CHUNK):
                    pass


def _is_whole(file: BinaryIO, entries: int) -> bool:
    """Check the seal. The first release wrote none; there, check that no entry is hidden."""
    size = file.seek(-END.size, os.SEEK_END) + END.size
    if END.unpack(file.read()) == (END_MARK, entries, 0):
        return True
    return _digest(file, size - SEAL) == file.read()


def _digest(file: BinaryIO, size: int) -> bytes:
    """Return the seal of the first bytes of a file, and leave it just after them."""
    digest = hashlib.sha256()
    file.seek(0)
    for start in range(0, size, CHUNK):
        digest.update(file.read(min(CHUNK, size - start)))
    return digest.hexdigest().encode()


def _newest_first(folder: Path) -> list[Path]:
    return sorted(folder.glob("step-*.npz"), reverse=True)
