"""Sources of compositions that the nodes of the mesh do not resolve."""

from collections.abc import Iterator

import ufl
from firedrake import Function, FunctionSpace, assemble

from estimators.fem import one_sided

from ..model.discrete_model import DiscreteModel

DEGREE = 14  # of the rule that looks between the nodes
MISSED = 0.1  # the share of a source that the nodes may miss


def unresolved_sources(solution: DiscreteModel) -> Iterator[str]:
    """Yield each composition whose source, a formula of the position, has the wrong total now."""
    mesh = solution.mesh
    volume = ufl.dx(domain=mesh, degree=DEGREE)
    for name, field in solution.compositions.items():
        source = field.data.source
        if source is None or not source.variables & {"x", "y", "z", "r"}:
            continue
        rate = solution.symbols(source, **solution.variables())
        nodal = Function(FunctionSpace(mesh, "DG", field.degree, variant="equispaced"))
        nodal.interpolate(one_sided(rate, mesh))
        if abs(assemble((rate - nodal) * volume)) > MISSED * assemble(abs(rate) * volume):
            yield name
