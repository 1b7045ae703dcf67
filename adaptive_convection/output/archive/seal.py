"""The seal of format 2: the sum of the hashes of a file's numbered blocks. All ranks make each call."""

import hashlib
import os
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mpi4py import MPI

from ...runtime.parallel import on_every_rank
from .contents import own_rows

MARK = b"adaptive-convection checkpoint, seal "
USER_BLOCK, BLOCK = 512, 1 << 20  # bytes: what HDF5 leaves free for the seal; what is hashed as one

Piece = tuple[int, bytes | memoryview]  # bytes, and the offset at which they go into the file


def seal_of_file(path: Path, comm: MPI.Comm) -> bytes:
    """Return the user block that fits the rest of a file."""

    def hash_own_blocks() -> int:
        with path.open("rb") as file:
            starts = range(USER_BLOCK, file.seek(0, os.SEEK_END), BLOCK)
            total = 0
            for start in starts[own_rows(len(starts), comm)]:
                file.seek(start)
                total += _hash(start, file.read(BLOCK))
            return total

    return _user_block(comm.allreduce(on_every_rank(comm, hash_own_blocks)))


def seal_of_pieces(pieces: list[Piece], size: int, comm: MPI.Comm) -> bytes:
    """Return the user block of the file of `size` bytes that the pieces of all ranks should make.

    The ranks take the blocks in turn. Each is sent the parts of its blocks, or only the hash
    where one piece fills a block.
    """
    outgoing: list[list[tuple[int, int, Any]]] = [[] for _ in range(comm.size)]
    for start, place, part in _parts(pieces, size):
        content = _hash(start, part) if len(part) == BLOCK else bytes(part)
        outgoing[start // BLOCK % comm.size].append((start, place, content))
    arrived = defaultdict(list)
    for parcel in comm.alltoall(outgoing):
        for start, place, content in parcel:
            arrived[start].append((place, content))
    own = range(USER_BLOCK, size, BLOCK)[comm.rank :: comm.size]
    total = sum(_hash_of_parts(start, min(BLOCK, size - start), arrived[start]) for start in own)
    return _user_block(comm.allreduce(total))


def _parts(pieces: list[Piece], size: int) -> Iterator[tuple[int, int, memoryview]]:
    """Cut the pieces at the blocks' ends. Yield a block's start, a place within it, and the bytes."""
    for offset, content in pieces:
        low = max(offset, USER_BLOCK)
        end = min(offset + len(content), size)
        while low < end:
            start = low - (low - USER_BLOCK) % BLOCK
            high = min(start + BLOCK, end)
            yield start, low - start, memoryview(content)[low - offset : high - offset]
            low = high


def _hash_of_parts(start: int, length: int, parts: list[tuple[int, bytes | int]]) -> int:
    block = bytearray(length)  # a file holds zeros where nothing was written
    for place, content in parts:
        if isinstance(content, int):
            return content
        block[place : place + len(content)] = content
    return _hash(start, block)


def _hash(start: int, block: bytes | bytearray | memoryview) -> int:
    digest = hashlib.sha256(start.to_bytes(8))
    digest.update(block)
    return int.from_bytes(digest.digest())


def _user_block(total: int) -> bytes:
    return (MARK + f"{total % 2**256:064x}\n".encode()).ljust(USER_BLOCK, b"\0")
