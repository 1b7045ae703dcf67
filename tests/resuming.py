"""`pytest --record FILE` notes each test that passes, and leaves out those that are noted already."""

import sys
from pathlib import Path

import pytest


class Record:
    def __init__(self, path, writes):
        self.path = path
        self.writes = writes
        self.passed = set(path.read_text().splitlines()) if path.exists() else set()
        self.passing = set()

    def pytest_collection_modifyitems(self, config, items):
        config.hook.pytest_deselected(items=[item for item in items if item.nodeid in self.passed])
        items[:] = [item for item in items if item.nodeid not in self.passed]

    @pytest.hookimpl(trylast=True)
    def pytest_runtest_logreport(self, report):
        if not report.passed:
            self.passing.discard(report.nodeid)
        elif report.when == "call":
            self.passing.add(report.nodeid)
        if report.when == "teardown" and self.writes:
            self._note(report.nodeid)

    def pytest_sessionfinish(self, session):
        if session.exitstatus == pytest.ExitCode.NO_TESTS_COLLECTED:
            session.exitstatus = pytest.ExitCode.OK  # nothing was left to do

    def _note(self, test):
        is_first_rank = True
        has_passed = test in self.passing
        mpi = sys.modules.get("mpi4py.MPI")
        if mpi and mpi.Is_initialized():
            is_first_rank = mpi.COMM_WORLD.rank == 0
            has_passed = mpi.COMM_WORLD.allreduce(has_passed, mpi.LAND)
        if has_passed and is_first_rank:
            with self.path.open("a") as file:
                print(test, file=file)


def pytest_addoption(parser):
    parser.addoption("--record", type=Path, help=__doc__)


def pytest_configure(config):
    if path := config.getoption("--record"):
        is_worker = hasattr(config, "workerinput")  # it reports to the process that writes
        config.pluginmanager.register(Record(path.absolute(), writes=not is_worker))
