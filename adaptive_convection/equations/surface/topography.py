"""What the vertices of a mesh miss of the first topography."""

from collections.abc import Sequence
from contextlib import suppress

import ufl
from firedrake import Function, FunctionSpace, MeshGeometry
from ufl.core.expr import Expr

from estimators import CellIntegrals
from estimators.resolution import FeatureSearch

from ...runtime.arrays import Floats

RULE = 12
UNSEEN = 0.6  # the share of the squared error that twice as many vertices may leave
ROUND_OFF = 1e-12  # of the squared height


def lost_relief(topography: Expr, mesh: MeshGeometry, sides: Sequence[int]) -> Floats | None:
    """Return each cell's squared error of the height, if a mesh twice as fine would miss most of it.

    Such a feature shows neither in the kinks of the surface, nor in the error bars.
    """
    border = ufl.ds(tuple(sides), domain=mesh)
    terms = {"height": [(topography**2, border)]}
    for name, degree in {"own": 1, "finer": 2}.items():
        taken = Function(FunctionSpace(mesh, "CG", degree)).interpolate(topography)
        terms[name] = [((topography - taken) ** 2, border)]
    cells = CellIntegrals(mesh, terms, RULE)()
    hidden = 0 * cells["own"]
    with suppress(NotImplementedError):
        if missed := FeatureSearch(topography, mesh, RULE, border)():
            hidden = missed.square
    own, finer = (mesh.comm.allreduce((cells[name] + hidden).sum()) for name in ("own", "finer"))
    noise = ROUND_OFF * mesh.comm.allreduce(cells["height"].sum())
    return cells["own"] + hidden if finer > UNSEEN * own + noise else None
