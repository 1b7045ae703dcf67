"""Random values that follow from the position alone, so that every mesh and every rank agrees."""

from typing import Any

import numpy as np

from ..mesh.forest.sorting import mixed

# The coordinates at which noise is looked up. Only the whole model knows if it has a third one.
NOISE_AXES = ("noise x", "noise y", "noise z")


def noise(seed: Any, size: Any, *coordinates: Any) -> Any:
    """Return a value in [0, 1) for each point, which is the same throughout a cube of the lattice.

    The bits of the seed and of the cube's three indices, as doubles, are hashed one after another.
    """
    numbers = np.broadcast_arrays(seed, *(np.floor(np.divide(each, size)) for each in coordinates))
    state = np.zeros(numbers[0].size, np.uint64)
    for number in numbers:
        bits = (number.ravel() + 0.0).view(np.uint64)  # the sum turns −0 into 0
        state = mixed(mixed(state) ^ bits)
    return ((state >> np.uint64(11)) / 2**53).reshape(numbers[0].shape)
