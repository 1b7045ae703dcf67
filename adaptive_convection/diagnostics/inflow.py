"""A warning for flow that enters where nothing says how warm it is."""

import warnings

import ufl
from firedrake import assemble

from estimators.fem import facet_diameter

from ..model.discrete_model import DiscreteModel

PECLET = 2  # of the facets along a side, on average; above it, conduction cannot impose a flux


def warn_of_unknown_inflow(solution: DiscreteModel) -> None:
    """The cells there extrapolate their own polynomials, which grow without bound in time."""
    model, mesh = solution.model, solution.mesh
    system, boundaries = model.system, model.system.boundaries
    if model.time.steady or model.temperature.method not in ("dg", "cg"):
        return
    for side in filter(system.may_cross, system.open_sides):
        if side in boundaries.temperatures | boundaries.inflows:
            continue
        entering = ufl.max_value(-ufl.dot(solution.flow.velocity, ufl.FacetNormal(mesh)), 0)
        wall = ufl.ds(side, domain=mesh, degree=4)
        carried = assemble(entering * facet_diameter(mesh) * wall)
        if carried > PECLET * system.diffusivity * assemble(1 * wall):
            warnings.warn(
                f"the flow enters fast through the side '{system.domain.name_of(side)}', which has no "
                "temperature, so the temperature there can drift without bound; give temperature.inflow",
                stacklevel=1,
            )
