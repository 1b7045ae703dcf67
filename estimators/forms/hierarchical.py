"""The error as small problems in each cell give it (after Bank and Weiser 1985)."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
import ufl
from firedrake import (
    BrokenElement,
    DirichletBC,
    FiniteElement,
    Function,
    TestFunction,
    TrialFunction,
    assemble,
    derivative,
)

from ..estimate import Estimate
from ..fem.geometry import Floats
from ..fem.internals import Indices, Space, cell_nodes, node_count
from ..fem.simplices import element_of
from .by_cell import integrals_by_cell
from .enrichment import Enrichment, Richer, continuous_part, is_nonconforming
from .fields import joined, mesh_of, require_simplices, shaped
from .loads import cell_loads
from .norms import differentiated_fields, natural_squares
from .problems import (
    Conditions,
    Functional,
    ResidualForm,
    checked_form,
    conditions_in,
    no_conditions,
)
from .reals import is_real

REMARK = "the error that small problems in each cell find, which miss how errors spread"
SINGULAR = 1e-10  # a singular value below this share of the largest counts as zero
SWEEPS = 8  # of scaling rows and columns to one size


class Hierarchical:
    """Solves in each cell for the part of the error that a richer space adds (Bank and Weiser 1985).

    That part is made of the richer functions whose interpolant in the solution's space is zero. Its
    matrix is the form's own derivative. Cells take equal shares of the residual of a shared function.

    Args:
        residual: `residual(w, v)` returns the form F, as for `Goal`.
        conditions: `conditions(space)` returns the strong boundary conditions.
        norm: `norm(e)` returns the form of the squared norm; for a mixed space, e is a tuple of fields.
            By default, it is |∇e|² for a field whose test function is differentiated, |e|² + |curl e|²
            in H(curl), and else |e|².
        richer: `richer(mesh)` returns the richer space, as for `Goal`.

    Example:
        >>> import firedrake as fd, estimators
        >>> def residual(w, v):  # of −Δw = 1
        ...     return (fd.dot(fd.grad(w), fd.grad(v)) - v) * fd.dx
        >>> def ends(space):
        ...     return [fd.DirichletBC(space, 0, (1, 2))]
        >>> space = fd.FunctionSpace(fd.UnitSquareMesh(8, 8), "CG", 1)
        >>> w = fd.Function(space)
        >>> w = fd.solve(residual(w, fd.TestFunction(space)) == 0, w, ends(space))
        >>> round(estimators.Hierarchical(residual, ends).estimate(w).total, 2)  # the error is 0.036
        0.04
    """

    def __init__(
        self,
        residual: ResidualForm,
        conditions: Conditions = no_conditions,
        *,
        norm: Functional | None = None,
        richer: Richer | None = None,
    ) -> None:
        self._residual = residual
        self._conditions = conditions
        self._norm = norm
        self._richer = richer

    def estimate(self, solution: Function) -> Estimate:
        """Return the indicator of a discrete solution on triangles or tetrahedra."""
        mesh = mesh_of(solution)
        error = self.local_errors(solution)
        fields = error.subfunctions
        if self._norm is not None:
            forms = {
                "error": checked_form(
                    self._norm(fields if len(fields) > 1 else error), mesh, "norm", 0
                )
            }
        else:
            space = solution.function_space()
            differentiated = differentiated_fields(self._residual(solution, TestFunction(space)))
            squares = natural_squares(fields, space, differentiated)
            forms = {f"field_{index}": square * ufl.dx for index, square in enumerate(squares)}
        terms = {name: abs(integrals_by_cell(form, mesh)) for name, form in forms.items()}
        return Estimate.from_terms(mesh, terms, remark=REMARK)

    def local_errors(self, solution: Function) -> Function:
        """Return the cells' solutions as one discontinuous function, which estimates w − w_h."""
        mesh = mesh_of(solution)
        require_simplices(mesh, type(self).__name__)
        richer = Enrichment(solution.function_space(), self._richer)
        lifted = richer.lift(richer.conforming(solution))
        form = checked_form(
            self._residual(solution, TestFunction(richer.space)), mesh, "residual", 1
        )
        moments = assemble(-form)
        is_given, gaps = _given(lifted, conditions_in(self._conditions, richer.space))

        broken = joined(mesh, [_broken(field) for field in richer.space])
        rows = _rows(broken)
        tested = self._residual(solution, TestFunction(broken))
        matrices = _cell_matrices(derivative(tested, solution, TrialFunction(broken)), rows)
        extra = scipy.linalg.block_diag(*map(_surplus, richer.own, richer.space))
        loads = _by_cell(moments, is_shared_out=True)
        local = _solved(extra, matrices, loads, _by_cell(is_given) > 0, _by_cell(gaps))

        error = Function(broken)
        with error.dat.vec_wo as values:
            values.array_w[rows] = local
        fields = zip(error.subfunctions, lifted.subfunctions, solution.subfunctions, strict=True)
        for part, conforming, field in fields:
            if is_nonconforming(field.function_space()):
                part += Function(part.function_space()).interpolate(conforming - field)
        return error


def _broken(field: Space) -> Any:
    element = field.ufl_element()
    if is_real(field):
        return FiniteElement("DG", field.mesh().ufl_cell(), 0)
    if element.sobolev_space == ufl.L2:
        return element
    return shaped(BrokenElement(element.sub_elements[0] if field.shape else element), field.shape)


def _given(lifted: Function, conditions: Sequence[DirichletBC]) -> tuple[Function, Function]:
    """Return 1 at each coefficient that a condition gives, and by how much it differs from that."""
    is_free = Function(lifted.function_space())
    for part in is_free.dat:
        part.data_wo[:] = 1.0
    held = lifted.copy(deepcopy=True)
    for condition in conditions:
        condition.zero(is_free)
        condition.apply(held)
    for part in is_free.dat:
        part.data[:] = 1 - part.data_ro
    return is_free, held.assign(held - lifted)


def _by_cell(function: Any, is_shared_out: bool = False) -> Floats:
    """Return the coefficients as (cell, unknown of the cell), field after field."""
    columns = []
    for field in function.subfunctions:
        space = field.function_space()
        space = space.dual() if is_shared_out else space
        if is_real(space):
            columns.append(np.zeros((len(cell_nodes(space.mesh().coordinates)), 1)))
            continue
        if is_shared_out:
            values = cell_loads(field)
        else:
            values = field.dat.data_ro_with_halos.reshape(-1, space.block_size)[cell_nodes(space)]
        columns.append(values.reshape(len(values), values.shape[1] * space.block_size))
    return np.hstack(columns)


def _rows(broken: Space) -> Indices:
    """Return where this rank's part of a vector has each owned cell's unknowns."""
    columns = []
    start = 0
    for field in broken:
        nodes = cell_nodes(field)[:, :, None] * field.block_size + np.arange(field.block_size)
        columns.append(start + nodes.reshape(len(nodes), nodes.shape[1] * field.block_size))
        start += node_count(field) * field.block_size
    return np.hstack(columns)


def _cell_matrices(form: ufl.Form, rows: Indices) -> Floats:
    matrix = assemble(form, mat_type="aij").petscmat.getDiagonalBlock()
    if not len(rows):
        return np.empty((0, rows.shape[1], rows.shape[1]))
    sparse = scipy.sparse.csr_array(matrix.getValuesCSR()[::-1], shape=matrix.getSize())
    first, second = np.broadcast_arrays(rows[:, :, None], rows[:, None])
    return sparse[first.ravel(), second.ravel()].reshape(first.shape)


def _surplus(field: Space, rich: Space) -> Floats:
    """Return as columns the richer functions of one cell whose interpolant is zero."""
    if is_real(field):
        return np.empty((1, 0))
    inner = continuous_part(field) if is_nonconforming(field) else field
    columns = _null_space(element_of(inner), element_of(rich))
    return np.kron(columns, np.eye(rich.block_size)).astype(float)


@cache
def _null_space(own: Any, rich: Any) -> Floats:
    polynomials = rich.get_nodal_basis()
    moments = own.get_dual_set().to_riesz(polynomials)
    coefficients = polynomials.get_coeffs()
    values = moments.reshape(len(moments), -1) @ coefficients.reshape(len(coefficients), -1).T
    columns = scipy.linalg.null_space(values)
    return np.where(abs(columns) > SINGULAR, columns, 0.0)


def _solved(
    extra: Floats, matrices: Floats, loads: Floats, is_given: np.ndarray, gaps: Floats
) -> Floats:
    """Solve each cell's problem in the span of `extra`, with `gaps` as the values that are given."""
    columns = np.broadcast_to(extra, (len(loads), *extra.shape))
    small = extra.T @ matrices @ extra
    for _ in range(SWEEPS):  # the fields may have any units
        largest = np.maximum(abs(small).max(axis=1), abs(small).max(axis=2))
        scales = np.where(largest > 0, largest, 1.0) ** -0.5
        small = small * scales[:, None] * scales[:, :, None]
        columns = columns * scales[:, None]
    constraints = columns * is_given[:, :, None]
    inverse = np.linalg.pinv(constraints, SINGULAR)
    fixed = inverse @ (gaps * is_given)[:, :, None]
    free = np.eye(extra.shape[1]) - inverse @ constraints
    rest = columns.transpose(0, 2, 1) @ loads[:, :, None] - small @ fixed
    # The identity keeps a cell whose functions are all given from being solved for its round-off.
    system = free @ small @ free + np.eye(extra.shape[1]) - free
    return (columns @ (fixed + np.linalg.pinv(system, SINGULAR) @ free @ rest))[:, :, 0]
