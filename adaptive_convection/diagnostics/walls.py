"""The error that no degree mends: that of the mesh's walls."""

import ufl
from firedrake import assemble

from estimators.fem import Parameter

from ..model.discrete_model import DiscreteModel

# A quantity is taken to grow with at most this power of the layer's depth, as Ra itself does.
DEPTH_EXPONENT = 3


def shape_error(solution: DiscreteModel) -> float:
    """Return the relative error of a quantity that comes from the walls of a round domain."""
    domain, mesh = solution.grid.domain, solution.grid.mesh
    if domain.moves or not (domain.is_round or domain.concentric):
        return 0.0
    radii, gap = domain.vertical_range(radial=True), 0.0
    for side, radius in zip(("bottom", "top"), radii, strict=True):
        wall = ufl.ds(domain.label(side), domain=mesh, degree=8)
        offset = assemble((solution.symbols.radius - Parameter(radius)) * wall)
        gap += abs(offset) / assemble(Parameter(1.0) * wall)
    return DEPTH_EXPONENT * gap / (radii[1] - radii[0])
