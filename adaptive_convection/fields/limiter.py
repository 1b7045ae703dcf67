"""A conservative limiter that keeps a DG field within bounds (Zhang and Shu 2010)."""

import numpy as np
from mpi4py import MPI

from ..runtime.arrays import Floats

SAMPLES_AT_ONCE = 50_000  # which stay in the cache


def limit(
    values: Floats,
    sampling: Floats,
    weights: Floats,
    bounds: Floats,
    comm: MPI.Comm,
    deficit: float = 0.0,
) -> None:
    """Scale each cell's polynomial towards its mean, in place, and add `deficit` to the amount.

    `values` and the integration `weights` have a row for each cell; `values @ sampling` are the
    point values to bound.
    """
    masses = weights @ np.ones(weights.shape[1])
    means = np.einsum("cn,cn->c", values, weights) / masses
    values -= means[:, None]
    means = bounded_means(means, masses, bounds[0], bounds[1], comm, deficit)
    shrink(values, means, sampling, bounds)
    values += means[:, None]


def shrink(values: Floats, means: Floats, sampling: Floats, bounds: Floats) -> None:
    """Scale polynomials without a mean, in place, until they are within bounds around `means`."""
    low, high = bounds
    least, most = sampled_extremes(values, sampling)
    with np.errstate(divide="ignore", invalid="ignore"):
        room = np.fmin((high - means) / abs(most), (means - low) / abs(least))
    values *= np.fmin(np.fmax(room, 0.0), 1.0)[:, None]


def sampled_extremes(values: Floats, sampling: Floats) -> tuple[Floats, Floats]:
    """Return the least and the largest of `values @ sampling` in each cell."""
    rows = values.reshape(-1, len(sampling))
    lows = np.empty(len(rows))
    highs = np.empty(len(rows))
    stride = max(SAMPLES_AT_ONCE // sampling.shape[1], 1)
    for start in range(0, len(rows), stride):
        run = slice(start, start + stride)
        samples = sampling.T @ rows[run].T  # NumPy reduces fastest across long rows
        samples.min(axis=0, out=lows[run])
        samples.max(axis=0, out=highs[run])
    return lows, highs


def bounded_means(
    means: Floats, masses: Floats, low: float, high: float, comm: MPI.Comm, deficit: float
) -> Floats:
    """Clip the means, and hand what that removes to the cells between the bounds.

    Steps at the limit of linear stability are longer than the theory needs to bound the means,
    so now and then one strays by a little.
    """
    clipped = np.clip(means, low, high)
    share = (clipped - low) * (high - clipped) / ((high - low) or 1.0)
    lost, capacity = comm.allreduce(np.array([masses @ (means - clipped), masses @ share]))
    lost += deficit
    if abs(lost) > capacity:  # hardly any cell is mixed, so all with room must help
        share = high - clipped if lost > 0 else clipped - low
        capacity = comm.allreduce(masses @ share)
    return clipped + share * float(np.clip(lost / capacity, -1, 1)) if capacity > 0 else clipped
