"""The residuals of any form in the cells and on the facets (Rognes and Logg 2013)."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
import ufl
from FIAT import DiscontinuousLagrange
from firedrake import (
    Cofunction,
    DirichletBC,
    FiniteElement,
    Function,
    TestFunction,
    assemble,
)
from ufl.core.expr import Expr

from ..estimate import CellIntegrals, Estimate, Integral
from ..fem.geometry import Floats, cell_diameters
from ..fem.internals import Space, boundary_nodes, cell_nodes
from ..fem.simplices import Simplices, basis, cell_rule, element_of, facet_rule
from .by_cell import equal_shares
from .fields import degree_of_field, joined, mesh_of, require_simplices, shaped
from .norms import differentiated_fields
from .problems import Conditions, ResidualForm, checked_form, conditions_in, no_conditions
from .reals import is_real

REMARK = "the residuals of the form, weighted by the cells' sizes and by none of its coefficients"


class FormResidual:
    """The classical residual indicator of a problem F(w; v) = 0, found from its form alone.

    Bubble functions split −F(w_h; v) into a polynomial R_K in each cell and R_F on each facet
    (Rognes and Logg 2013). A field whose test function is differentiated adds h²‖R_K‖² + h‖R_F‖²,
    and ‖⟦w_h⟧‖²/h if it is discontinuous. Any other field adds ‖R_K‖². A field in H(div) or H(curl)
    also adds the curl or the divergence of R_K, with its jumps.

    Args:
        residual: `residual(w, v)` returns the form F, as for `Goal`.
        conditions: `conditions(space)` returns the strong boundary conditions. Their sides have no R_F.

    Example:
        >>> import firedrake as fd, estimators
        >>> def residual(w, v):  # of −Δw = 1
        ...     return (fd.dot(fd.grad(w), fd.grad(v)) - v) * fd.dx
        >>> zero = fd.Function(fd.FunctionSpace(fd.UnitSquareMesh(2, 2), "CG", 1))
        >>> round(estimators.FormResidual(residual).estimate(zero).total ** 2, 12)  # h² = 1/2
        0.5
    """

    def __init__(self, residual: ResidualForm, conditions: Conditions = no_conditions) -> None:
        self._residual = residual
        self._conditions = conditions

    def estimate(self, solution: Function) -> Estimate:
        """Return the indicator of a discrete solution on triangles or tetrahedra."""
        mesh = mesh_of(solution)
        space = solution.function_space()
        in_cells = self.cell_residuals(solution)
        on_facets = self._facet_moments(solution, in_cells)
        form = self._residual(solution, TestFunction(space))
        differentiated = differentiated_fields(form)
        is_coupled = bool(form.integrals_by_type("interior_facet"))
        conditions = conditions_in(self._conditions, space)
        size = cell_diameters(mesh)
        terms: dict[str, Floats] = {}
        for index, field in enumerate(solution.subfunctions):
            own = field.function_space()
            if is_real(own):
                continue
            is_volume = is_coupled and len(space) == 1 and not degree_of_field(own)
            has_slope = differentiated[index] or is_volume
            rest = in_cells.subfunctions[index]
            pieces = list(_pieces(field, rest, has_slope))
            integrals = {name: [integral] for name, _, integral in pieces}
            squares = CellIntegrals(mesh, integrals, 2 * _degree(own))()
            found = {name: size**power * squares[name] for name, power, _ in pieces}
            if has_slope:
                moments = on_facets.subfunctions[index]
                _forget_sides(moments, index, conditions)
                found["facet"] = size * _facet_squares(moments, _degree(own))
            suffix = f"_{index}" if len(space) > 1 else ""
            terms |= {name + suffix: values for name, values in found.items()}
        return Estimate.from_terms(mesh, terms or {"none": 0 * size}, remark=REMARK)

    def cell_residuals(self, solution: Function) -> Function:
        """Return R_K as a discontinuous function, with as many fields as the solution.

        It is the equation's strong residual, such as f + Δw_h, as far as polynomials can hold that.
        """
        mesh = mesh_of(solution)
        require_simplices(mesh, type(self).__name__)
        test = TestFunction(_space(solution, "B", mesh.topological_dimension + 1))
        moments = assemble(-self._tested(solution, test))
        result = Function(_space(solution, "DG", 0))
        geometry = Simplices(mesh)
        scales = geometry.scales[: geometry.owned, None, None]
        for part, field in zip(result.subfunctions, moments.subfunctions, strict=True):
            spaces = field.function_space().dual(), part.function_space()
            inverse = _inverse_moments(*map(element_of, spaces))
            rows = field.dat.data_ro.reshape(-1, spaces[1].block_size)[cell_nodes(field)]
            values = part.dat.data_wo.reshape(-1, spaces[1].block_size)
            values[cell_nodes(part)] = inverse @ rows / scales
        return result

    def _facet_moments(self, solution: Function, in_cells: Function) -> Cofunction:
        """Return the moments of R_F: what the cells' residuals leave of F for each facet's bubbles."""
        dimension = mesh_of(solution).topological_dimension
        test = TestFunction(_space(solution, "FB", dimension))
        degree = 2 * max(map(_degree, solution.function_space())) + dimension
        inside = ufl.inner(in_cells, test) * ufl.dx(degree=degree)
        return assemble(-self._tested(solution, test) - inside)

    def _tested(self, solution: Function, test: ufl.Argument) -> ufl.Form:
        """A stated quadrature rule must grow with the degree of the test function."""
        form = checked_form(self._residual(solution, test), mesh_of(solution), "residual", 1)
        pairs = zip(test.function_space(), solution.function_space(), strict=True)
        gain = max(degree_of_field(new) - degree_of_field(old) for new, old in pairs)
        integrals = []
        for integral in form.integrals():
            metadata = dict(integral.metadata())
            if isinstance(metadata.get("quadrature_degree"), int):
                metadata["quadrature_degree"] += gain
            integrals.append(integral.reconstruct(metadata=metadata))
        return ufl.Form(integrals)


def _degree(field: Space) -> int:
    """Return the degree of a field's residuals. That of a DG field has no part in its own space."""
    return degree_of_field(field) + (field.ufl_element().sobolev_space == ufl.L2)


def _space(solution: Function, family: str, gain: int) -> Space:
    mesh = mesh_of(solution)
    elements = [
        shaped(FiniteElement(family, mesh.ufl_cell(), _degree(field) + gain), field.value_shape)
        for field in solution.function_space()
    ]
    return joined(mesh, elements)


def _pieces(
    field: Function, rest: Function, has_slope: bool
) -> Iterator[tuple[str, int, Integral]]:
    """Yield the name of each term but R_F's, its power of h, and its integral."""
    kind = field.ufl_element().sobolev_space
    normal = ufl.FacetNormal(mesh_of(field))("+")
    step = ufl.jump(rest)
    yield "cell", 2 if has_slope else 0, (_square(rest), ufl.dx)
    if not has_slope:
        return
    if kind == ufl.L2:
        yield "jump", -1, (_square(ufl.jump(field)), ufl.dS)
    elif kind == ufl.HCurl and len(rest.ufl_shape) == 1:
        yield "divergence", 2, (_square(ufl.div(rest)), ufl.dx)
        yield "normal_jump", 1, (_square(ufl.dot(step, normal)), ufl.dS)
    elif kind == ufl.HDiv and len(rest.ufl_shape) == 1:
        yield "curl", 2, (_square(ufl.curl(rest)), ufl.dx)
        yield "tangential_jump", 1, (_square(step - ufl.dot(step, normal) * normal), ufl.dS)


def _square(value: Expr) -> Expr:
    return ufl.inner(value, value)


def _forget_sides(moments: Cofunction, index: int, conditions: Sequence[DirichletBC]) -> None:
    """Set the moments to zero where a condition gives the field, or one of its components."""
    bubbles = moments.function_space().dual()
    values = moments.dat.data.reshape(-1, bubbles.block_size)
    for condition in conditions:
        held = condition.function_space()
        field = held if held.component is None else held.parent
        component = slice(None) if held.component is None else held.component
        # A subclass chooses its own nodes, and a tuple of sides stands for the place where they meet.
        is_plain = type(condition) is DirichletBC and (field.index or 0) == index
        for side in condition.sub_domain if is_plain else ():
            if not isinstance(side, tuple):
                values[boundary_nodes(bubbles, side), component] = 0.0


def _facet_squares(moments: Cofunction, degree: int) -> Floats:
    """Return each cell's share of ‖R_F‖² over its facets."""
    bubbles = moments.function_space().dual()
    geometry = Simplices(bubbles.mesh())
    element = element_of(bubbles)
    facets = list(element.entity_dofs()[geometry.dimension - 1].values())
    rows = moments.dat.data_ro_with_halos.reshape(-1, bubbles.block_size)[cell_nodes(moments)]
    shares = equal_shares(bubbles, np.ones(len(moments.dat.data_ro)))[:, facets][..., 0]
    areas = np.linalg.norm(geometry.normals, axis=1).T[: geometry.owned]
    on_facets = rows[:, facets]
    squares = np.einsum("cfik,ij,cfjk->cf", on_facets, _facet_gram(element, degree), on_facets)
    return (shares * np.maximum(squares, 0.0) / areas).sum(axis=1)


@cache
def _inverse_moments(bubbles: Any, polynomials: Any) -> Floats:
    """Return the matrix from a polynomial's moments against the bubbles to its coefficients."""
    points, weights = cell_rule(bubbles.get_reference_element(), 2 * bubbles.degree())
    moments = basis(bubbles, points).T * weights @ basis(polynomials, points)
    return np.linalg.inv(moments).astype(float)


@cache
def _facet_gram(bubbles: Any, degree: int) -> Floats:
    """Return the quadratic form that gives a polynomial's squared norm on a facet from its moments."""
    cell = bubbles.get_reference_element()
    below = cell.get_spatial_dimension() - 1
    facet = cell.construct_subelement(below)
    points, weights = cell_rule(facet, 2 * bubbles.degree())
    polynomials = basis(DiscontinuousLagrange(facet, degree), points)
    tests = basis(bubbles, facet_rule(cell, 2 * bubbles.degree())[0][0])
    tests = tests[:, bubbles.entity_dofs()[below][0]]
    values = polynomials @ np.linalg.inv(tests.T * weights @ polynomials)
    return values.T * weights @ values
