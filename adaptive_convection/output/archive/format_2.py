"""Format 2: a sealed HDF5 file, of which each rank writes, checks and reads its own part.

The first rank has HDF5 lay out contiguous arrays, and then all ranks fill in their rows as plain
bytes. So a full disk on any rank is an ordinary error, which it is not inside a collective call.
"""

import io
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
from mpi4py import MPI

from ...runtime.errors import InputError, RunError, WriteError
from ...runtime.parallel import on_every_rank, on_first_rank
from ..files import draft_of
from .contents import FORMAT_VERSION, Checkpoint, DamagedError, check_version, own_rows
from .seal import MARK, USER_BLOCK, Piece, seal_of_pieces
from .seal import seal_of_file as _seal


def write_archive(path: Path, checkpoint: Checkpoint, comm: MPI.Comm) -> None:
    """Replace a file in one move, once every rank's part is on the disk and has been read back."""
    arrays = {n: a for n, a in checkpoint.arrays.items() if isinstance(a, np.ndarray)}
    values = {name: value for name, value in checkpoint.arrays.items() if name not in arrays}
    header = json.dumps({**checkpoint.header, "format_version": FORMAT_VERSION, "values": values})
    counts = np.array([len(array) for array in arrays.values()], dtype=np.int64)
    before: Any = comm.scan(counts)  # type: ignore[attr-defined]
    starts, totals, draft = before - counts, comm.allreduce(counts), draft_of(path)
    layout: list[Piece] = []  # on the first rank, all but the arrays' rows

    def lay_out() -> tuple[list[int], int]:
        sketch, offsets = _lay_out(header, arrays, totals)
        layout.extend(sketch.pieces)
        with _writing(path, "wb") as file:
            _put(file, layout)
            file.truncate(sketch.size)
        return offsets, sketch.size

    def fill() -> None:
        with _writing(path) as file:
            _put(file, rows)

    def finish() -> None:
        with _writing(path) as file:
            file.write(seal)
        draft.replace(path)

    try:
        offsets, size = on_first_rank(comm, lay_out)
        rows: list[Piece] = [
            (offset + int(start) * array[0].nbytes, _bytes_of(array))
            for array, offset, start in zip(arrays.values(), offsets, starts, strict=True)
            if array.size
        ]
        on_every_rank(comm, fill)
        seal = seal_of_pieces(layout + rows, size, comm)
        if _seal(draft, comm) != seal:
            raise WriteError(
                f"cannot write {path}: it does not read back as it was written; use a file system "
                "on which several processes can write to one file"
            )
        on_first_rank(comm, finish)
    except RunError:
        with suppress(OSError):
            draft.unlink()
        raise


def is_sealed(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return file.read(len(MARK)) == MARK
    return False


def read_archive(path: Path, comm: MPI.Comm) -> Checkpoint:
    """HDF5 sees the file only once its seal holds, since damage can crash that library."""

    def check_seal() -> None:
        with path.open("rb") as file:
            if file.read(USER_BLOCK) != seal:
                raise RunError

    def read() -> Checkpoint:
        try:
            with path.open("rb") as content, h5py.File(content, "r") as file:
                check_version(path, header := json.loads(file["header"][()].tobytes()))
                names = file.attrs["arrays"].split()
                arrays = {name: file[name][own_rows(len(file[name]), comm)] for name in names}
                return Checkpoint(header, header.pop("values") | arrays)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error}") from None

    try:
        seal = _seal(path, comm)
        on_first_rank(comm, check_seal)
    except RunError as error:
        raise DamagedError from error
    return on_every_rank(comm, read)


def _lay_out(
    header: str, arrays: dict[str, np.ndarray], totals: np.ndarray
) -> tuple["_Sketch", list[int]]:
    """Return all but the arrays' rows, and the byte at which each array begins."""
    offsets, sketch = [], _Sketch()
    with h5py.File(sketch, "w", userblock_size=USER_BLOCK) as file:
        file["header"], file.attrs["arrays"] = np.bytes_(header), " ".join(arrays)
        for (name, array), total in zip(arrays.items(), totals, strict=True):
            plan = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
            plan.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
            plan.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
            dataset = file.create_dataset(name, (total, *array.shape[1:]), array.dtype, dcpl=plan)
            offsets.append(dataset.id.get_offset())
    return sketch, offsets


def _bytes_of(array: np.ndarray) -> memoryview:
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8).data


def _put(file: BinaryIO, pieces: list[Piece]) -> None:
    for offset, piece in pieces:
        file.seek(offset)
        file.write(piece)


class _Sketch(io.RawIOBase):
    """A file that only notes what is written. HDF5 does not recover from a failed write."""

    def __init__(self) -> None:
        self.pieces: list[tuple[int, bytes]] = []
        self.size = self._place = 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._place = offset + {os.SEEK_CUR: self._place, os.SEEK_END: self.size}.get(whence, 0)
        return self._place

    def readinto(self, buffer: Any) -> int:
        start, view = self._place, memoryview(buffer).cast("B")
        view[:] = bytes(len(view))
        for offset, piece in self.pieces:
            low, high = max(offset, start), min(offset + len(piece), start + len(view))
            if low < high:
                view[low - start : high - start] = piece[low - offset : high - offset]
        self._place += len(view)
        return len(view)

    def write(self, content: Any) -> int:
        self.pieces.append((self._place, piece := bytes(content)))
        self._place += len(piece)
        self.size = max(self.size, self._place)
        return len(piece)

    def truncate(self, size: int | None = None) -> int:
        self.size = self._place if size is None else size
        return self.size


@contextmanager
def _writing(path: Path, mode: str = "r+b") -> Iterator[Any]:
    """Open the draft of a file. What is written is on the disk when this ends."""
    try:
        with draft_of(path).open(mode) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
