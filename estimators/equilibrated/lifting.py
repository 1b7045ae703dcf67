"""A continuous function that makes up what the elements lose of the Dirichlet data."""

import numpy as np
import ufl
from firedrake import DirichletBC, Function, FunctionSpace, TestFunction, assemble
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from ..checks.hypotheses import ROUND_OFF
from ..checks.jumps import InnerJumps
from ..fem.calculus import Parameter
from ..fem.geometry import largest
from ..fem.sides import one_sided
from ..scheme import Scheme, marker

TINY = 1e-14  # keeps a distance from zero
AGREEMENT = 0.02  # of two rules on the lifting's energy, without which that may be infinite


def lifted(scheme: Scheme, potential: Function, degree: int) -> Expr:
    """Return the potential plus Σ χ_i φ_i (g_i − Ig_i), which takes the true boundary values.

    The formula g_i of each side is read a little way into the domain. χ_i is linear in each cell,
    and 1 at the facets where g_i is lost. The shares φ_i go as the inverse distances from the sides.
    If that sum is not sure to have a finite energy, the potential is returned as it is.
    """
    mesh, vertices = scheme.mesh, FunctionSpace(scheme.mesh, "CG", 1)
    noise = Parameter(ROUND_OFF * largest(mesh, abs(potential.dat.data_ro)))
    nearness, lifting, jumps = [], ufl.zero(), []
    for side, value in scheme.dirichlet:
        on_side = Function(vertices)
        DirichletBC(vertices, 1, marker(side)).apply(on_side)
        nearness.append(1 / (abs(1 - on_side) + TINY))
        if not extract_domains(value):
            continue
        rest = value - Function(potential.function_space()).interpolate(value)
        rule = side.reconstruct(metadata={"quadrature_degree": degree})
        excess = assemble((rest**2 - noise**2) * TestFunction(vertices) * rule)
        cutoff = Function(vertices)
        cutoff.dat.data_wo[:] = excess.dat.data_ro > 0
        if largest(mesh, cutoff.dat.data_ro) > 0:
            if InnerJumps(value, mesh)():
                return potential
            lifting += nearness[-1] * ufl.conditional(cutoff > 0, cutoff * rest, 0)
            jumps.append(ufl.conditional(cutoff > 0, cutoff * one_sided(value, mesh), 0))
    if not jumps:
        return potential
    lifting /= sum(nearness)

    energy = scheme.problem.diffusivity * ufl.dot(ufl.grad(lifting), ufl.grad(lifting))
    low, high = (assemble(energy * ufl.dx(degree=rule)) for rule in (degree, degree + 6))
    broken = assemble(ufl.avg(scheme.stiffness) * ufl.jump(sum(jumps)) ** 2 * ufl.dS(degree=degree))
    is_sound = np.isfinite(high) and abs(high - low) + broken <= AGREEMENT * high
    return potential + lifting if is_sound else potential
