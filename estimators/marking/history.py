"""What the maker of a mesh knows about its refinement, and `Marking` cannot see in the mesh."""

from collections.abc import Callable
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from firedrake import MeshGeometry
from numpy.typing import NDArray

Integers = NDArray[np.int64]


class History(NamedTuple):
    """Arrays hold the cells that this rank owns. Nothing may hold the mesh."""

    levels: Integers
    count: Callable[[Integers], int]  # the cells of the next mesh, after these changes of level


_HISTORIES: WeakKeyDictionary[MeshGeometry, History] = WeakKeyDictionary()


def remember(mesh: MeshGeometry, history: History) -> None:
    _HISTORIES[mesh] = history


def history_of(mesh: MeshGeometry) -> History | None:
    return _HISTORIES.get(mesh)
