"""The unknowns that a rank's own cells touch, and their exchange with the other ranks."""

import numpy as np

from estimators.fem import Space, cell_nodes, node_count

from ....mesh.communication import Links
from ....runtime.arrays import Floats
from ....runtime.internals import global_rows


class Unknowns:
    """Those of a space that this rank's cells touch: first the `owned` ones, then the ghosts."""

    def __init__(self, space: Space) -> None:
        comm = space.mesh().comm
        width = space.block_size
        nodes = cell_nodes(space)
        owned = int(node_count(space))
        is_ghost = nodes >= node_count(space)
        ghosts, places = np.unique(nodes[is_ghost], return_inverse=True)
        self.space, self.nodes = space, nodes.astype(np.intc)  # of each cell
        self.nodes[is_ghost] = owned + places
        self.owned = width * owned
        self.size = width * (owned + len(ghosts))
        self._links = None
        if comm.size > 1:
            rows = global_rows(space).reshape(-1, width)[ghosts].ravel()
            starts = np.append(0, np.cumsum(comm.allgather(self.owned)))
            owners = np.searchsorted(starts, rows, side="right") - 1
            self._links = Links(comm, self.owned, owners, rows - starts[owners])

    def spread(self, values: Floats) -> Floats:
        """Fill in the ghosts."""
        if self._links is not None:
            values[self.owned :] = self._links.fetch(values[: self.owned])
        return values

    def collect(self, values: Floats) -> Floats:
        """Add the ghosts to their owners, and return the owned part."""
        if self._links is not None:
            self._links.add(values[self.owned :], values[: self.owned])
        return values[: self.owned]
