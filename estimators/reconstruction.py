"""A conforming potential and an equilibrated flux, built from a discrete solution."""

import ufl
from firedrake import (
    DirichletBC,
    FiniteElement,
    Function,
    FunctionSpace,
    TestFunction,
    TrialFunction,
    assemble,
    interpolate,
    op2,
    solve,
)
from ufl import avg, div, dot, grad, jump
from ufl.core.expr import Expr

from .calculus import Parameter, larger_side
from .geometry import facet_diameter
from .problem import degree_of
from .scheme import Scheme

# For matrices with one dense block to a cell or facet, ILU(0) is exact.
BLOCKWISE = {"ksp_type": "preonly", "pc_type": "bjacobi", "sub_pc_type": "ilu"}
FACTORISED = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}


def conforming_potential(scheme: Scheme, temperature: Function) -> Function:
    """Average the values that meet at each node (Oswald 1993), and set the boundary values."""
    space = FunctionSpace(scheme.mesh, "CG", degree_of(temperature))
    total, count = (
        assemble(interpolate(value, space, access=op2.INC))
        for value in (temperature, Parameter(1.0))
    )
    total.dat.data[:] /= count.dat.data_ro
    for side, value in scheme.dirichlet:
        ids = side.subdomain_id()
        DirichletBC(space, value, "on_boundary" if ids == "everywhere" else ids).apply(total)
    return total


def equilibrated_flux(
    scheme: Scheme,
    temperature: Function,
    potential: Function,
    load: Expr,
    weight: Expr,
    degree: int,
) -> Expr:
    """Return a Raviart–Thomas flux t near −ε∇θ, whose divergence has the mean of `load` in each cell.

    On the facets it is the scheme's numerical flux, with convection taken relative to the
    potential. Inside each cell it minimises ‖ε^(−½)(t + ε∇θ)‖² + ‖weight·(load − ∇·t)‖².
    """
    mesh, problem, normal = scheme.mesh, scheme.problem, scheme.normal
    dx, dS = ufl.dx(domain=mesh, degree=degree), ufl.dS(domain=mesh, degree=degree)
    diffusive, crossing = -problem.diffusivity * grad(temperature), scheme.crossing()
    upwind = ufl.conditional(ufl.gt(crossing, 0), temperature("+"), temperature("-"))
    inner = dot(avg(diffusive), normal("+")) + larger_side(scheme.stiffness) * jump(temperature)
    inner += crossing * (upwind - avg(potential))
    leaving = dot(problem.convection, normal)
    fixed = []
    for side, value in scheme.dirichlet:
        carried = ufl.conditional(ufl.gt(leaving, 0), temperature, value) - potential
        fixed.append(
            (scheme.heat_loss(temperature, value) + leaving * carried, _with_degree(side, degree))
        )
    given = [(-value, _with_degree(side, degree)) for side, value in scheme.neumann]

    if fixed:
        # The scheme balances each cell only if it is this one, solved exactly, with ∇·u = 0. A
        # cell-wise constant potential carries whatever is left over to the Dirichlet boundary.
        cells, size = FunctionSpace(mesh, "DG", 0), facet_diameter(mesh)
        shift, test = Function(cells), TestFunction(cells)
        inner += jump(shift) / avg(size)
        fixed = [(flux + shift / size, side) for flux, side in fixed]
        imbalance = inner * jump(test) * dS - load * test * dx
        imbalance += sum(flux * test * side for flux, side in fixed + given)
        solve(imbalance == 0, shift, solver_parameters={"snes_type": "ksponly", **FACTORISED})

    element = FiniteElement("RT", mesh.ufl_cell(), degree_of(temperature) + 1)
    on_facets, inside = (
        Function(FunctionSpace(mesh, element[part])) for part in ("facet", "interior")
    )
    trial, test = (
        dot(kind(on_facets.function_space()), normal) for kind in (TrialFunction, TestFunction)
    )
    solve(
        trial("+") * test("+") * dS + trial * test * ufl.ds(degree=degree)
        == inner * test("+") * dS + sum(flux * test * side for flux, side in fixed + given),
        on_facets,
        solver_parameters={**BLOCKWISE, "ksp_type": "gmres", "ksp_rtol": 1e-14},
    )
    flux, test = (
        on_facets + TrialFunction(inside.function_space()),
        TestFunction(inside.function_space()),
    )
    form = (
        dot(flux - diffusive, test) / problem.diffusivity
        + weight**2 * (div(flux) - load) * div(test)
    ) * dx
    solve(ufl.lhs(form) == ufl.rhs(form), inside, solver_parameters=BLOCKWISE)
    return on_facets + inside


def _with_degree(side: ufl.Measure, degree: int) -> ufl.Measure:
    return side.reconstruct(metadata={"quadrature_degree": degree})
