"""Find the fields that add up to a constant, as the fractions of a mixture do.

No model declares them. Transport, sources and remeshing all keep such a sum, so it can be seen in
the values just before they are limited, and nothing about it has to be stored.
"""

from collections.abc import Sequence
from functools import cache
from itertools import combinations
from math import comb

import numpy as np
from mpi4py import MPI

from ...runtime.arrays import Floats

EVEN = 1e-3  # a sum is constant if it varies by less than this share of its most varied field
ROUND_OFF = 1e-14  # of the fields' size
MOST_SUBSETS = 10_000  # which covers all subsets of 13 fields


def partitions(fields: Sequence[Floats], comm: MPI.Comm) -> list[list[int]]:
    """Return disjoint groups of fields with a constant sum, given this rank's values at the nodes.

    The result is the same on all ranks. Among groups that are equally good, earlier fields win.
    """
    if len(fields) < 2:
        return []
    # The triangular factor gives the norm of any sum to round-off, and a Gram matrix to its root.
    columns = np.column_stack([np.ones(len(fields[0])), *fields])
    factors = comm.gather(_triangular(columns))
    groups = None if factors is None else _groups(_triangular(np.vstack(factors)))
    return comm.bcast(groups)


def _triangular(matrix: Floats) -> Floats:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _groups(factor: Floats) -> list[list[int]]:
    """The first row and column of the factor belong to the constant, and the rest to variations."""
    variations = factor[1:, 1:]
    subsets = _subsets(variations.shape[1])
    unevenness = np.linalg.norm(subsets @ variations.T, axis=1)
    most_varied = (subsets * np.linalg.norm(variations, axis=0)).max(axis=1)
    noise = ROUND_OFF * subsets @ np.linalg.norm(factor[:, 1:], axis=0)
    # A field belongs to a group only if the sum is at least twice as even with it as without it.
    scores = np.maximum(unevenness, noise) * 2 ** subsets.sum(axis=1)
    candidates = np.flatnonzero(unevenness < EVEN * most_varied)
    groups = []
    while len(candidates):
        is_best = scores[candidates] <= 1.01 * scores[candidates].min()
        best = subsets[candidates[is_best][0]]
        groups.append(np.flatnonzero(best).tolist())
        candidates = candidates[subsets[candidates] @ best == 0]
    return groups


@cache
def _subsets(count: int) -> Floats:
    """Return a row of ones and zeros for each subset. Of many fields, take the small and the large."""
    sizes = sorted(range(2, count + 1), key=lambda size: comb(count, size))
    totals = np.cumsum([float(comb(count, size)) for size in sizes])
    return np.array(
        [
            np.bincount(members, minlength=count)
            for size, total in zip(sizes, totals, strict=True)
            if total <= MOST_SUBSETS
            for members in combinations(range(count), size)
        ],
        dtype=float,
    )
