"""Reading format 1: a NumPy archive, which every rank goes through whole."""

import hashlib
import json
import os
import struct
import zipfile
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from mpi4py import MPI

from ...runtime.errors import InputError
from .contents import Checkpoint, DamagedError, check_version, own_rows

CHUNK = 1 << 20  # bytes
# A zip archive ends with this record, of which we read the mark, the number of entries and the
# length of the comment that follows. A comment is the SHA-256 of all that comes before it.
END, END_MARK, SEAL = struct.Struct("<4s6xH8xH"), b"PK\x05\x06", 64


def read_archive(path: Path, comm: MPI.Comm) -> Checkpoint:
    try:
        with path.open("rb") as file:
            _check_entries(file)
            file.seek(0)
            with np.load(file, allow_pickle=False) as archive:
                check_version(path, header := json.loads(str(archive["header"])))
                if not _is_whole(file, len(archive.files)):
                    raise DamagedError
                names = [name for name in archive.files if name != "header"]
                return Checkpoint(header, {n: _migrated(n, archive[n], comm) for n in names})
    except (InputError, MemoryError):
        raise
    except Exception as error:  # damaged bytes can make the readers fail in any way
        raise DamagedError from error


def _migrated(name: str, array: np.ndarray, comm: MPI.Comm) -> Any:
    is_common = array.ndim == 0 or name.endswith(("/times", "/bounds"))
    return array.tolist() if is_common else array[own_rows(len(array), comm)].copy()


def _check_entries(file: BinaryIO) -> None:
    """Read each entry to its checksum. NumPy believes an array's header, and may stop short."""
    with zipfile.ZipFile(file) as archive:
        for entry in archive.infolist():
            with archive.open(entry) as content:
                while content.read(CHUNK):
                    pass


def _is_whole(file: BinaryIO, entries: int) -> bool:
    """Check the seal, or in a file without one, that no entry is hidden."""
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
