"""A checkpoint is sealed against what the ranks meant to write."""

import hashlib

import numpy as np
import pytest
from mpi4py import MPI

from adaptive_convection.output.archive import Checkpoint, format_2
from adaptive_convection.runtime.errors import RunError

pytestmark = pytest.mark.mpi
WORLD = MPI.COMM_WORLD


@pytest.fixture
def path(tmp_path):
    return WORLD.bcast(tmp_path) / "step-1.h5"


@pytest.mark.parametrize(("rows", "letters"), [(0, 1), (7, 1), (150_001, 1), (9, 2_500_000)])
def test_the_seal_is_the_documented_sum(path, rows, letters):
    """The rows and the header each lie within one block, or fill some and share others."""
    random = np.random.default_rng(WORLD.rank)
    arrays = {
        "strided": random.random((3, rows)).T,
        "uneven": random.integers(9, size=rows * WORLD.rank),
        "flags": random.random(rows) < 0.5,
    }
    format_2.write_archive(path, Checkpoint({"text": "a" * letters}, arrays), WORLD)
    content = path.read_bytes()
    total = 0
    for start in range(512, len(content), 2**20):
        block = start.to_bytes(8, "big") + content[start : start + 2**20]
        total += int(hashlib.sha256(block).hexdigest(), 16)
    assert f"{total % 2**256:064x}".encode() in content[:512]
    found = format_2.read_archive(path, MPI.COMM_SELF).arrays
    for name, own in arrays.items():
        np.testing.assert_equal(found[name], np.concatenate(WORLD.allgather(own)))


@pytest.mark.parametrize("rows", [64, 400_000])
@pytest.mark.parametrize("fate", ["rows lost", "rows misplaced", "layout lost", "too long"])
def test_a_write_that_goes_astray_is_an_error_and_replaces_nothing(path, monkeypatch, rows, fate):
    format_2.write_archive(path, Checkpoint({}, {"T": np.ones(2)}), WORLD)
    before = path.read_bytes()
    put = format_2._put

    def faulty(file, pieces):
        is_layout = isinstance(pieces[0][1], bytes)
        is_last = not is_layout and WORLD.rank == WORLD.size - 1
        if (fate == "rows lost" and is_last) or (fate == "layout lost" and is_layout):
            pieces = []
        if fate == "rows misplaced" and is_last:
            pieces = [(offset - 8, piece) for offset, piece in pieces]
        put(file, pieces)
        if fate == "too long" and is_last:
            file.seek(0, 2)
            file.write(b"\0")

    monkeypatch.setattr(format_2, "_put", faulty)
    with pytest.raises(RunError, match=r"step-1\.h5: it does not read back as it was written"):
        format_2.write_archive(path, Checkpoint({}, {"T": np.full(rows, 1600.0)}), WORLD)
    WORLD.barrier()
    assert path.read_bytes() == before and list(path.parent.iterdir()) == [path]
