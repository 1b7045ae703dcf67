"""The largest value of a formula in a region, and how far the region's edge leaves it in doubt."""

import numpy as np

from ....mesh.pieces import Pieces, Sampler
from ....runtime.arrays import Floats
from ..probe import BATCH
from .edge import WILDEST, Edge
from .region import HALVINGS, CutRegion
from .sorting import Sorter

CANDIDATES = 12  # pieces that are searched at once
ZOOMS = 10  # halvings of their width
DEGREE = 4  # of the lattice on each


def largest_in(region: CutRegion, sorter: Sorter, sample: Sampler) -> Floats:
    """Return the largest value on this rank, a lower and an upper bound, and the largest size of any.

    The pieces that may hold the most are halved again and again, and the region is found anew in them.
    """
    whole = Pieces.joined(region.whole)
    pool = Pieces.joined([whole, region.edge.pieces])
    table = np.vstack([_of_whole(whole, sample), _of_edge(region.edge, sorter, sample)])
    size = abs(table[np.isfinite(table[:, 0]), 0]).max(initial=0.0)
    for count in range(HALVINGS * pool.dimension if len(pool) else 0):
        if np.isnan(table).any():
            return np.full(4, np.nan)
        order = np.argsort(-table[:, 2], kind="stable")
        # A part of the region that is far smaller than its piece takes longer to appear.
        is_hidden = len(order) and table[order[0], 1] == -np.inf
        if count >= ZOOMS * pool.dimension and not is_hidden:
            break
        inside, cut = sorter(pool[order[:CANDIDATES]].halved())
        # A piece that cannot hold more than is certain elsewhere needs no further thought.
        kept = order[CANDIDATES:]
        kept = kept[: max(np.count_nonzero(table[kept, 2] > table[:, 1].max(initial=-np.inf)), 1)]
        pool = Pieces.joined([inside, cut.pieces, pool[kept]])
        table = np.vstack([_of_whole(inside, sample), _of_edge(cut, sorter, sample), table[kept]])
    if not len(table):
        return np.array([-np.inf, -np.inf, -np.inf, size])
    value, lower, _ = table[table[:, 1].argmax()]
    return np.array([value, lower, table[:, 2].max(), size])


def _values(pieces: Pieces, sample: Sampler) -> Floats:
    batches = pieces.batches(BATCH) or [pieces]
    return np.vstack([sample(batch.leaves, batch.nodes(DEGREE)) for batch in batches])


def _of_whole(pieces: Pieces, sample: Sampler) -> Floats:
    """Return for each piece the largest value that is seen, and a lower and an upper bound."""
    return np.repeat(_values(pieces, sample).max(axis=1, keepdims=True), 3, axis=1)


def _of_edge(edge: Edge, sorter: Sorter, sample: Sampler) -> Floats:
    """Likewise for cut pieces. The formula need not be a number beyond the region."""
    parts, owners = edge.inside(sorter.condition)
    peaks = np.full(len(edge), -np.inf)
    np.fmax.at(peaks, owners, np.fmax.reduce(_values(parts, sample), axis=1))
    around = _values(edge.pieces, sample)
    around = np.where(np.isfinite(around), around, np.nan)
    highest = np.fmax.reduce(around, axis=1, initial=-np.inf)
    spread = np.maximum(highest - np.fmin.reduce(around, axis=1, initial=np.inf), 0)
    bends = edge.bends.sum(axis=1)
    is_unknown = (bends >= WILDEST) | ((bends > 0) & (peaks == -np.inf))
    lower = np.where(is_unknown, -np.inf, peaks - bends * spread)
    upper = np.where(is_unknown, highest, peaks + bends * spread)
    return np.column_stack([peaks, lower, upper])
