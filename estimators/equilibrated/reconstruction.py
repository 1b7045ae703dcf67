"""A conforming potential and an equilibrated flux, built from a discrete solution."""

import ufl
from firedrake import (
    UNMARKED,
    DirichletBC,
    FiniteElement,
    Function,
    FunctionSpace,
    TestFunction,
    TrialFunction,
    solve,
)
from ufl import avg, curl, div, dot, grad, jump
from ufl.core.expr import Expr

from ..fem.calculus import larger_side
from ..fem.geometry import facet_diameter
from ..fem.internals import boundary_ids
from ..fem.projection import averaged
from ..problem import degree_of
from ..scheme import Scheme, marker

# For matrices with one dense block to a cell or facet, ILU(0) is exact.
BLOCKWISE = {"ksp_type": "preonly", "pc_type": "bjacobi", "sub_pc_type": "ilu"}
FACTORISED = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
RELAXATION = {
    "ksp_type": "cg",
    "pc_type": "jacobi",
    "ksp_max_it": 15,
    "ksp_convergence_test": "skip",
}
GAUGE = 1e-3  # of a mass term, which keeps the potential clear of the gradients that have no curl


def conforming_potential(scheme: Scheme, temperature: Function) -> Function:
    """Average the values at each node, favouring good conductors, and set the boundary values."""
    total = averaged(temperature, _by_cell(scheme))
    space = total.function_space()
    for side, value in scheme.dirichlet:
        DirichletBC(space, value, marker(side)).apply(total)
    return total


def equilibrated_flux(
    scheme: Scheme,
    temperature: Function,
    potential: Expr,
    load: Expr,
    weight: Expr,
    degree: int,
) -> Expr:
    """Return a Raviart–Thomas flux t near −ε∇T, whose divergence has the mean of `load` in each cell.

    On the facets it is the scheme's numerical flux, with convection taken relative to the
    potential. Inside each cell it minimises ‖ε^(−½)(t + ε∇T)‖² + ‖weight·(load − ∇·t)‖². A curl
    then smooths out the penalty's share.
    """
    mesh, problem, normal = scheme.mesh, scheme.problem, scheme.normal
    dx, dS = ufl.dx(domain=mesh, degree=degree), ufl.dS(domain=mesh, degree=degree)
    diffusive, crossing = -scheme.diffusivity * grad(temperature), scheme.crossing()
    upwind = ufl.conditional(ufl.gt(crossing, 0), temperature("+"), temperature("-"))
    own = _by_cell(scheme)
    harmonic = 1 / avg(1 / own)
    # A continuous field has no numerical flux, and the poorer conductor's own is the more accurate.
    is_broken = temperature.ufl_element().sobolev_space == ufl.L2
    mean = avg(diffusive) if is_broken else harmonic * avg(diffusive / own)
    inner = dot(mean, normal("+")) + larger_side(scheme.stiffness) * jump(temperature)
    inner += crossing * (upwind - avg(potential))
    leaving = dot(scheme.flow, normal)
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
        inner += harmonic * jump(shift) / avg(size)
        fixed = [(flux + own * shift / size, side) for flux, side in fixed]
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
    return _relaxed(scheme, on_facets + inside, diffusive, degree_of(temperature))


def _relaxed(scheme: Scheme, flux: Expr, target: Expr, degree: int) -> Expr:
    """Add a curl that brings the flux nearer the target.

    It changes neither the divergence nor the Neumann values. So any curl keeps the bound, and a
    few iterations will do.
    """
    mesh, diffusivity = scheme.mesh, scheme.problem.diffusivity
    if mesh.topological_dimension == 1:
        return flux
    space = FunctionSpace(mesh, "CG" if mesh.topological_dimension == 2 else "N1curl", degree + 1)
    stream, trial, test = Function(space), TrialFunction(space), TestFunction(space)
    shift = GAUGE * ufl.inner(trial, test) / ufl.CellDiameter(mesh) ** 2
    dx = ufl.dx(domain=mesh, degree=2 * degree + 2)
    sides = [marker(side) for side, _ in scheme.neumann]
    if UNMARKED in boundary_ids(mesh) and sides:
        sides = ["on_boundary"]  # a boundary condition cannot name the facets without an id
    solve(
        (dot(curl(trial), curl(test)) + shift) / diffusivity * dx
        == dot(target - flux, curl(test)) / diffusivity * dx,
        stream,
        [DirichletBC(space, 0, ids) for ids in sides],
        solver_parameters=RELAXATION,
    )
    return flux + curl(stream)


def _by_cell(scheme: Scheme) -> Function:
    """Return the diffusivity at the centre of each cell."""
    return Function(FunctionSpace(scheme.mesh, "DG", 0)).interpolate(scheme.problem.diffusivity)


def _with_degree(side: ufl.Measure, degree: int) -> ufl.Measure:
    return side.reconstruct(metadata={"quadrature_degree": degree})
