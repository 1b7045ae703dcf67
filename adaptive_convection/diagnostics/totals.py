"""From integrals over each cell to integrals over the whole mesh."""

from collections.abc import Mapping

import numpy as np
from mpi4py import MPI

from ..model.resolved import ResolvedModel
from ..runtime.arrays import Floats


def totals(comm: MPI.Comm, cells: Mapping[str, Floats]) -> dict[str, float]:
    sums = comm.allreduce(np.array([values.sum() for values in cells.values()]))
    return dict(zip(cells, sums.tolist(), strict=True))


def integration_degree(model: ResolvedModel) -> int:
    """Return the degree of a product of two of the model's fields."""
    return 2 * max(model.temperature.degree, model.flow_degree)
