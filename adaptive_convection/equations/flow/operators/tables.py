"""Tables of the reference cell that the operators share."""

from typing import Any

import numpy as np

from estimators.fem import basis

from ....runtime.arrays import Floats


def nodes_of(element: Any) -> Floats:
    """Return the reference points of a Lagrange element's nodes."""
    return np.array([next(iter(node.get_point_dict())) for node in element.dual_basis()])


def nodal_slopes(velocity: Any, pressure: Any) -> Floats:
    """Return the gradients of one basis at the nodes of another, as (node, axis, function).

    Whole numbers are exact, so that the compiler can leave out the zeros.
    """
    slopes = basis(velocity, nodes_of(pressure), 1).transpose(1, 0, 2)
    return np.where(abs(slopes - slopes.round()) < 1e-12, slopes.round(), slopes)
