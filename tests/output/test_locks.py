"""A folder has one writer, any number of readers, and no lock that outlives its holder."""

import errno
import fcntl
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Barrier, get_ident

import pytest
from mpi4py import MPI

import adaptive_convection as ac
from adaptive_convection.output import files, locks
from adaptive_convection.output.locks import LOCK, FolderLock, is_in_use
from support import TINY, launch, statistics

WORLD = MPI.COMM_WORLD
# Takes a lock, and starts two children that live until their input ends.
PARENT = """
import os, pathlib, subprocess, sys
from adaptive_convection.output.locks import FolderLock

FolderLock().take(pathlib.Path(sys.argv[1]))
subprocess.Popen(["cat"], close_fds=False)
if os.fork() == 0:
    print("ready", flush=True)
sys.stdin.read()
"""


@pytest.fixture(autouse=True)
def _no_patience(monkeypatch):
    monkeypatch.setattr(locks, "PATIENCE", 0.0)


@pytest.fixture
def folder(tmp_path):
    return WORLD.bcast(tmp_path)


@contextmanager
def in_use(folder):
    with FolderLock() as lock:
        if WORLD.rank == 0:
            lock.take(folder)
        WORLD.barrier()
        yield
        WORLD.barrier()


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_killed_holder_leaves_no_lock_even_with_its_children(tmp_path):
    with launch("-c", PARENT, tmp_path, stdin=subprocess.PIPE) as parent:
        assert parent.stdout.readline() == "ready\n"
        with pytest.raises(ac.InputError, match=f"in use by process {parent.pid} on "):
            FolderLock().take(tmp_path)
        parent.kill()
        parent.wait()
        with FolderLock() as lock:
            lock.take(tmp_path)
            assert is_in_use(tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_lock_on_a_file_that_its_holder_has_removed_does_not_count(tmp_path, monkeypatch):
    """Between the second's open and its lock, the first lets go and a third takes the folder."""
    flock = fcntl.flock
    with FolderLock() as first, FolderLock() as second, FolderLock() as third:

        def late(*arguments):
            monkeypatch.setattr(fcntl, "flock", flock)
            first.release()
            third.take(tmp_path)
            flock(*arguments)

        first.take(tmp_path)
        monkeypatch.setattr(fcntl, "flock", late)
        with pytest.raises(ac.InputError, match="in use"):
            second.take(tmp_path)


def test_a_holder_that_is_about_to_end_is_waited_for(tmp_path, monkeypatch):
    with FolderLock() as first, FolderLock() as second:
        first.take(tmp_path)
        monkeypatch.setattr(locks, "PATIENCE", 600.0)
        monkeypatch.setattr(locks.time, "sleep", lambda _: first.release())
        second.take(tmp_path)
        assert is_in_use(tmp_path)


def test_runs_that_start_together_get_default_folders_of_their_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mkdir = Path.mkdir
    barrier = Barrier(4)
    arrived = set()

    def together(path, *arguments, **options):
        if path.name.startswith("tiny") and get_ident() not in arrived:
            arrived.add(get_ident())
            barrier.wait()  # each has chosen a name, and none has made its folder
        mkdir(path, *arguments, **options)

    def claim(_):
        with FolderLock() as lock:
            return str(files.claim_folder(lock, None, "tiny", files.RUN_FILES, False))

    monkeypatch.setattr(Path, "mkdir", together)
    with ThreadPoolExecutor(4) as pool:
        found = sorted(pool.map(claim, range(4)))
    assert found == ["results/tiny", "results/tiny-2", "results/tiny-3", "results/tiny-4"]


def test_overwriting_spares_a_folder_within_that_is_in_use(tmp_path):
    inner = tmp_path / "runs" / "1"
    inner.mkdir(parents=True)
    (tmp_path / "sweep.csv").touch()
    with in_use(inner), FolderLock() as lock, pytest.raises(ac.InputError, match="1 is in use"):
        files.claim_folder(lock, tmp_path, "", ["sweep.csv", "runs"], True)
    assert inner.exists() and (tmp_path / "sweep.csv").exists()


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS], ids=["NFS", "Lustre"])
def test_a_file_system_without_locks_gets_a_warning(tmp_path, monkeypatch, number):
    flock = fcntl.flock

    def unsupported(file, operation):
        if isinstance(file, int) and Path(f"/proc/self/fd/{file}").resolve().name == LOCK:
            raise OSError(number, "no locks here")
        flock(file, operation)

    monkeypatch.setattr(fcntl, "flock", unsupported)
    with pytest.warns(UserWarning, match="cannot lock .*no locks here"):
        assert ac.run(TINY, tmp_path)["status"] == "finished"


@pytest.mark.mpi
def test_a_run_can_be_read_but_not_written_while_it_goes_on(folder):
    from adaptive_convection.study.experiments import experiment

    seen = []

    def intrude(_, row):
        if row["step"] != 5:
            return
        before = contents(folder)
        reader = ac.Simulation.load(folder)
        seen.append(reader.statistics()["step"])
        for write in (
            lambda: ac.run(TINY, folder),
            lambda: ac.run(TINY, folder, overwrite=True),
            lambda: ac.resume(folder, {"physics.rayleigh": 2e5}),
            lambda: ac.compare("boundary-layer", ["kelly"], folder, overwrite=True),
            lambda: ac.survey(["boundary-layer"], ["kelly"], folder, overwrite=True),
            lambda: experiment("cox-box", folder, {}, True, print),
            lambda: reader.add(ac.Statistics(folder)),
            lambda: reader.save(folder / "checkpoints" / "step-000000009.h5"),
        ):
            with pytest.raises(ac.InputError, match="is in use"):
                write()
        assert contents(folder) == before
        WORLD.barrier()

    ac.run(TINY, folder, watch=intrude)
    assert seen == [4] and statistics(folder)["step"].tolist() == list(range(11))
    assert not list(folder.glob(".*"))


@pytest.mark.wide
@pytest.mark.mpi
def test_a_resumed_run_holds_its_folder_and_a_failed_one_lets_go(folder):
    with suppress(ZeroDivisionError):
        ac.run(TINY, folder, watch=lambda _, row: 1 / (row["step"] - 3))
    held = []
    ac.resume(folder, watch=lambda *_: held.append(is_in_use(folder)))
    assert held and all(held) and not is_in_use(folder)


@pytest.mark.mpi
def test_a_simulation_holds_the_folders_of_its_callbacks_while_it_works(folder):
    simulation = ac.Simulation.from_case(TINY)
    held = []
    simulation.add(ac.Statistics(folder))
    simulation.add(ac.Checkpoints(folder / "sub" / ".."))
    simulation.add(lambda _: held.append(WORLD.bcast(is_in_use(folder))))
    simulation.step()
    with in_use(folder):
        for work in (simulation.step, simulation.run):
            with pytest.raises(ac.InputError, match="is in use"):
                work()
    simulation.run()
    assert held == [True] * 11 and not is_in_use(folder)
