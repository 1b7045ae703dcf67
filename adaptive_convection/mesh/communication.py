"""Rows of arrays on their way between ranks, through PETSc's star forests."""

from collections.abc import Sequence
from copy import copy
from functools import cache
from math import prod
from typing import Any, Self

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from ..runtime.arrays import Floats, Integers
from .forest.ranks import ALONE, Answer, Ranks
from .forest.sorting import morton_codes


def ranks_of(comm: MPI.Comm) -> Ranks:
    return ALONE if comm.size == 1 else _Several(comm)


class Links:
    """Links each of some rows to a row of another array, which has `count` rows on this rank."""

    def __init__(self, comm: MPI.Comm, count: int, ranks: Integers, rows: Integers) -> None:
        self._count = count
        self._rows = rows
        self._star = None
        if comm.size > 1:
            self._star = PETSc.SF().create(comm)
            self._star.setGraph(count, None, np.column_stack([ranks, rows]).astype(PETSc.IntType))

    def fetch(self, values: np.ndarray) -> np.ndarray:
        """Return the row at the end of each link."""
        if self._star is None:
            return values.take(self._rows, axis=0)
        result = np.empty((len(self._rows), *values.shape[1:]), values.dtype)
        arguments = _row_type(values), np.ascontiguousarray(values), result, MPI.REPLACE
        self._star.bcastBegin(*arguments)
        self._star.bcastEnd(*arguments)
        return result

    def deliver(self, values: np.ndarray) -> np.ndarray:
        """Undo `fetch`, if exactly one link ends at each row."""
        result = np.empty((self._count, *values.shape[1:]), values.dtype)
        return self._reduce(_row_type(values), values, result, MPI.REPLACE)

    def add(self, values: Floats, sums: Floats | None = None) -> Floats:
        """Add each number to the one at the end of its link, which is zero by default."""
        sums = np.zeros(self._count) if sums is None else sums
        if self._star is None:
            np.add.at(sums, self._rows, values)
            return sums
        return self._reduce(MPI.DOUBLE, values, sums, MPI.SUM)

    def queue(self, counts: Integers) -> tuple[np.ndarray, np.ndarray]:
        """Return the sum of the counts at each row, and for each link the sum of those before it."""
        assert self._star is not None
        totals = np.zeros(self._count, np.intc)
        before = np.zeros(len(counts), np.intc)
        arguments = MPI.INT, totals, counts.astype(np.intc), before, MPI.SUM
        self._star.fetchAndOpBegin(*arguments)
        self._star.fetchAndOpEnd(*arguments)
        return totals, before

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type | None, *_: object) -> None:
        if self._star is not None and failure is None:  # all ranks have to take part
            self._star.destroy()

    def _reduce(self, unit: MPI.Datatype, values: Any, result: Any, operation: MPI.Op) -> Any:
        if self._star is None:
            result[self._rows] = values
        else:
            arguments = unit, np.ascontiguousarray(values), result, operation
            self._star.reduceBegin(*arguments)
            self._star.reduceEnd(*arguments)
        return result


class _Several(Ranks):
    def __init__(self, comm: MPI.Comm) -> None:
        self._comm = comm
        self.size = comm.size
        self.rank = comm.rank

    def sum(self, value: Any) -> Any:
        return self._comm.allreduce(value)

    def listed(self, value: Any) -> np.ndarray:
        return np.array(self._comm.allgather(value))

    def send(self, ranks: Integers, *arrays: np.ndarray) -> Sequence[np.ndarray]:
        with self._route(ranks) as route:
            return _unpacked(route.deliver(_packed(arrays)))

    def ask(self, ranks: Integers, answer: Answer, *arrays: np.ndarray) -> Sequence[np.ndarray]:
        with self._route(ranks) as route:
            questions = _unpacked(route.deliver(_packed(arrays)))
            return _unpacked(route.fetch(_packed(answer(*questions))))

    def around(self, points: Floats) -> Self:
        """Each rank hosts the stretch of the Z curve that ends at the centre of its points."""
        box = [points.min(axis=0, initial=np.inf), points.max(axis=0, initial=-np.inf)]
        low, high = self.listed(box).transpose(1, 0, 2)
        other = copy(self)
        busy = np.flatnonzero(np.isfinite(low[:, 0]))
        other._low, other._width = low.min(axis=0), (high.max(axis=0) - low.min(axis=0)).max()
        codes = other._codes((low[busy] + high[busy]) / 2)
        other._hosts, other._ends = busy[np.argsort(codes, kind="stable")], np.sort(codes)[:-1]
        return other

    def hosts(self, places: Floats) -> Integers:
        return self._hosts[np.searchsorted(self._ends, self._codes(places))]

    _low: Floats
    _width: float
    _hosts: Integers
    _ends: Integers

    def _codes(self, places: Floats) -> Integers:
        return morton_codes((places - self._low) / self._width)

    def _route(self, ranks: Integers) -> Links:
        """Give each row a place of its own on the rank that it goes to."""
        order = np.argsort(ranks, kind="stable")
        targets, starts, counts = np.unique(ranks[order], return_index=True, return_counts=True)
        with Links(self._comm, 1, targets, 0 * targets) as links:
            totals, before = links.queue(counts)
        rows = np.empty_like(order)
        rows[order] = np.arange(len(order)) + np.repeat(before - starts, counts)
        return Links(self._comm, int(totals[0]), ranks, rows)


def _packed(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Join the arrays' rows, so that they travel in one message."""
    fields = [(f"f{i}", array.dtype, array.shape[1:]) for i, array in enumerate(arrays)]
    records = np.empty(len(arrays[0]), np.dtype(fields, align=True))
    for (name, *_), array in zip(fields, arrays, strict=True):
        records[name] = array
    return records


def _unpacked(records: np.ndarray) -> list[np.ndarray]:
    return [np.ascontiguousarray(records[name]) for name in records.dtype.names or ()]


def _row_type(array: np.ndarray) -> MPI.Datatype:
    return _bytes_type(array.itemsize * prod(array.shape[1:]))


@cache
def _bytes_type(size: int) -> MPI.Datatype:
    return MPI.BYTE.Create_contiguous(size).Commit()
