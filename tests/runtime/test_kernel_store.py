"""Firedrake's stored kernels, tried in scripts that each have one small interpolation to make."""

import shutil
import sqlite3
from contextlib import closing

import pytest

import support
from adaptive_convection.runtime import caches

SCRIPT = """
import os, sys
from pathlib import Path
from mpi4py import MPI

world = MPI.COMM_WORLD
os.environ["FIREDRAKE_CACHE_DIR"] = os.environ["FIREDRAKE_CACHE_DIR"].format(rank=world.rank)
import adaptive_convection as ac
ac.AdaptiveMesh
from firedrake import Function, FunctionSpace, SpatialCoordinate, UnitIntervalMesh
from adaptive_convection.runtime import caches, internals

if sys.argv[1:]:
    caches.CPU_INFO = Path(sys.argv[1 + world.rank])
compiled = []
internals.watch_compiler(lambda: compiled.append(1))
try:
    mesh = UnitIntervalMesh(4)
    square = Function(FunctionSpace(mesh, "CG", 1)).interpolate(SpatialCoordinate(mesh)[0] ** 2)
    outcome = f"{world.allreduce(square.dat.data_ro.sum()):.6f}"
except ac.RunError as error:
    outcome = str(error)
(outcome,) = set(world.allgather(outcome))
counts = world.gather(len(compiled))
if world.rank == 0:
    print(outcome, *counts)
"""
SUM = f"{sum((node / 4) ** 2 for node in range(5)):.6f}"
X86 = "processor: 0\nvendor_id: GenuineIntel\nmodel\t: 85\ncpu MHz: 2100.0\nflags\t: sse2 avx2\n\n"
ARM = "processor: 0\nBogoMIPS: 50.00\nFeatures\t: fp asimd\nCPU part: 0xd0c\n\n"


def flipped(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


DAMAGES = {"empty": lambda _: b"", "truncated": lambda content: content[:300], "flipped": flipped}


def use_cache(monkeypatch, folder):
    for name in ("PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)  # importing Firedrake has set them in this process
    monkeypatch.setenv("FIREDRAKE_CACHE_DIR", str(folder))


def printed(*processors, ranks=1):
    """Return the sum of the nodal values or else the error, and how much each rank compiled."""
    result = support.python("-c", SCRIPT, *processors, ranks=ranks)
    assert result.returncode == 0, result.stderr
    return result.stdout.strip()


def damage(folder, change):
    for ending in ("so", "pickle", "sqlite"):
        paths = list(folder.rglob(f"*.{ending}"))
        assert paths
        for path in paths:
            path.write_bytes(change(path.read_bytes()))


def is_sound(folder):
    return all(map(caches.read_sealed, [*folder.rglob("*.so"), *folder.rglob("*.pickle")]))


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    with pytest.MonkeyPatch.context() as monkeypatch:
        use_cache(monkeypatch, folder := tmp_path_factory.mktemp("kernels"))
        assert printed() == f"{SUM} 1"
    return folder


@pytest.fixture
def cache(filled, tmp_path, monkeypatch):
    use_cache(monkeypatch, folder := shutil.copytree(filled, tmp_path / "cache-0"))
    return folder


@pytest.fixture
def hide_compiler(monkeypatch):
    """Leave the wrapper of either MPI library with nothing behind it."""

    def hide():
        monkeypatch.setenv("OMPI_CC", "no-such-compiler")
        monkeypatch.setenv("MPICH_CC", "no-such-compiler")

    return hide


@pytest.mark.wide
@pytest.mark.parametrize(
    ("kind", "ranks"),
    [
        ("truncated", 1),
        pytest.param("empty", 1, marks=pytest.mark.verify),
        pytest.param("flipped", 2, marks=pytest.mark.verify),
    ],
)
def test_damaged_entries_are_built_again_by_one_rank(cache, kind, ranks):
    damage(cache, DAMAGES[kind])
    assert not is_sound(cache)
    assert printed(ranks=ranks).split() == [SUM, "1", "0"][: 1 + ranks]
    assert is_sound(cache)


def test_an_entry_under_another_key_is_not_read(tmp_path):
    first = tmp_path / f"{'a' * 30}.so"
    caches.write_sealed(first, b"a kernel")
    second = shutil.copy(first, tmp_path / f"{'a' * 29}b.so")
    assert caches.read_sealed(first) == b"a kernel"
    assert caches.read_sealed(second) is None


@pytest.mark.verify
def test_a_sound_entry_from_other_libraries_is_built_again(cache):
    foreign = b"cno_such_module\nKernel\n."
    for path in cache.rglob("*.pickle"):
        caches.write_sealed(path, foreign)
    assert printed() == f"{SUM} 0"
    assert foreign not in [caches.read_sealed(path) for path in cache.rglob("*.pickle")]


@pytest.mark.verify
def test_processes_that_share_a_cache_mend_it_together(cache):
    damage(cache, DAMAGES["truncated"])
    processes = [support.launch("-c", SCRIPT) for _ in range(3)]
    for process in processes:
        output, errors = process.communicate(timeout=900)
        assert output.startswith(SUM), errors
    assert is_sound(cache)
    assert not list(cache.rglob("*.part"))


@pytest.mark.wide
@pytest.mark.parametrize(
    ("damaged", "counts"), [([1], "0 1"), pytest.param([0, 1], "1 0", marks=pytest.mark.verify)]
)
def test_ranks_need_not_see_the_same_disk(cache, tmp_path, monkeypatch, damaged, counts):
    shutil.copytree(cache, tmp_path / "cache-1")
    use_cache(monkeypatch, tmp_path / "cache-{rank}")
    for rank in damaged:
        damage(tmp_path / f"cache-{rank}", flipped)
    assert printed(ranks=2) == f"{SUM} {counts}"
    assert is_sound(tmp_path)


@pytest.mark.verify
def test_each_kind_of_processor_gets_its_own_machine_code(cache, tmp_path):
    (older := tmp_path / "older").write_text(X86)
    (newer := tmp_path / "newer").write_text(X86.replace("avx2", "avx2 avx512f"))
    assert printed(older, newer, ranks=2) == f"{SUM} 1 1"
    assert len(list(cache.rglob("*.so"))) == 3
    assert printed(newer) == f"{SUM} 0"


def test_a_processor_is_known_by_its_features_or_else_by_its_host(tmp_path, monkeypatch):
    def described(text, host="first"):
        monkeypatch.setattr("platform.node", lambda: host)
        monkeypatch.setattr(caches, "CPU_INFO", tmp_path / "cpuinfo")
        caches.CPU_INFO.write_text(text)
        return caches.processor.__wrapped__()

    assert described(X86) == described(X86.replace("2100", "3400") * 2, "second")
    assert described(X86) != described(X86.replace("85", "106"))
    assert described(ARM) == described(ARM, "second")
    assert described(ARM) != described(ARM.replace("asimd", "asimd sve"))
    assert described("cpu: POWER9\n") != described("cpu: POWER9\n", "second")


@pytest.mark.wide
def test_stored_kernels_need_no_compiler(cache, hide_compiler):
    hide_compiler()
    assert printed() == f"{SUM} 0"


@pytest.mark.verify
def test_other_flags_need_the_compiler_and_all_ranks_hear_that_it_is_missing(
    cache, hide_compiler, monkeypatch
):
    hide_compiler()
    monkeypatch.setenv("PYOP2_CFLAGS", "-O1")
    (line,) = printed(ranks=2).splitlines()
    assert line.startswith("a kernel is not in the cache, and the compiler")
    assert "no-such-compiler" in line


def test_a_missing_wrapper_is_named(monkeypatch):
    from adaptive_convection import RunError
    from adaptive_convection.runtime import internals, kernel_store

    monkeypatch.setattr(kernel_store._AnyCompiler, "_cc", "no-such-mpicc")
    with pytest.raises(RunError, match=r"'no-such-mpicc' does not start \(No such file"):
        internals.c_library("int missing;", kernel_store.MPI.COMM_SELF)


def test_code_that_does_not_compile_is_reported_with_its_log():
    from adaptive_convection import RunError
    from adaptive_convection.runtime import internals, kernel_store

    with pytest.raises(RunError, match=r"^a kernel did not compile: .* errors in \S+\.err$"):
        internals.c_library("this is not C", kernel_store.MPI.COMM_SELF)


def test_a_database_that_is_in_use_is_not_taken_for_damaged(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    (folder := tmp_path / "pytools").mkdir()
    (folder / "pdict-v5-loopy-damaged.sqlite").write_text("not a database")
    with closing(sqlite3.connect(folder / "pdict-v5-loopy-busy.sqlite")) as database:
        database.execute("CREATE TABLE dict (key)")
        database.execute("BEGIN EXCLUSIVE")
        caches.remove_damaged_databases()
    assert [path.name for path in folder.iterdir()] == ["pdict-v5-loopy-busy.sqlite"]
