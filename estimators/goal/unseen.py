"""What neither the solution's space nor the richer one sees of the data, cell by cell.

These sizes widen a bar and draw the mesh to themselves. They are too rough to correct a value.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import ufl
import ufl.classes as nodes
from firedrake import DirichletBC, Function, FunctionSpace, MeshGeometry, TestFunction, assemble
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_type
from ufl.core.expr import Expr

from ..fem.geometry import Floats
from ..fem.internals import given_value, owned_cells, summed_at_nodes
from ..forms.by_cell import integrals_by_cell
from ..forms.fields import degree_of_field, mesh_of, shaped
from ..resolution.search import FeatureSearch, formulas_of_position

SHEET = 2.0  # the search may find only half of a barrier that no quadrature point meets
ROUGH = 50.0  # at a jump, a rule's error is over a fiftieth of the gap between the two means
RULE = 8  # the degree from which a search along a side starts


def missed_boundary_values(conditions: Sequence[DirichletBC], state: Function) -> Function | None:
    """Return a function with the mean of what the nodes miss of the data on each facet, if any."""
    missed = None
    for condition in conditions:
        with suppress(NotImplementedError):
            if (gaps := _mean_gaps(condition)) is not None:
                missed = Function(state.function_space()) if missed is None else missed
                values = summed_at_nodes(gaps, condition.function_space().collapse())
                condition.reconstruct(g=values).apply(missed)
    return missed


def missed_barriers(residual: ufl.Form, state: Function, dual: Function) -> Floats:
    """Return the effect of layers inside cells, whose diffusivity is below that around them.

    A flux across layers goes by the mean of the coefficient's reciprocal. So a layer can stop it,
    although it adds next to nothing to the residual.
    """
    mesh = mesh_of(state)
    effects = np.zeros(owned_cells(mesh))
    form = expand_derivatives(ufl.Form(residual.integrals_by_type("cell")))
    degree = 2 * max(map(degree_of_field, state.function_space()))
    parts = (formulas_of_position(integral.integrand()) for integral in form.integrals())
    for formula in dict.fromkeys(part for each in parts for part in each):
        share = Function(FunctionSpace(mesh, "DG", 0))
        scaled = ufl.replace(form, {formula: (1 + share) * formula})
        if share not in scaled.coefficients():
            continue
        terms = expand_derivatives(ufl.derivative(scaled, share, ufl.as_ufl(1.0)))
        if _is_diffusion(terms, state):
            with suppress(NotImplementedError):
                if (shares := _missed_resistance(formula, mesh, degree)) is not None:
                    (test,) = terms.arguments()
                    effects += shares * abs(
                        integrals_by_cell(ufl.replace(terms, {test: dual}), mesh)
                    )
    return effects


def _mean_gaps(condition: DirichletBC) -> Function | None:
    data = given_value(condition)
    sides = condition.sub_domain
    is_plain = type(condition) is DirichletBC and not any(isinstance(each, tuple) for each in sides)
    if not (is_plain and isinstance(data, Expr)):
        return None
    mesh = condition.function_space().mesh()
    side = ufl.ds("everywhere" if "on_boundary" in sides else tuple(sides), domain=mesh)
    indices = list(np.ndindex(data.ufl_shape))
    found = [FeatureSearch(data[index], mesh, RULE, side)() for index in indices]
    if not any(found):
        return None
    cells = FunctionSpace(mesh, "DG", 0)
    test = TestFunction(cells)
    areas = assemble(test * side).dat.data_ro
    gaps = Function(FunctionSpace(mesh, shaped(cells.ufl_element(), data.ufl_shape)))
    for index, missed in zip(indices, found, strict=True):
        seen = assemble((data - condition.function_arg)[index] * test * side(degree=RULE))
        means = seen.dat.data_ro / np.where(areas > 0, areas, 1.0)
        gaps.dat.data[(slice(None), *index)] = means + (missed.mean if missed else 0.0)
    return gaps


def _is_diffusion(terms: ufl.Form, state: Function) -> bool:
    """Tell whether terms join the gradients of the solution and the test function, or two fluxes."""
    if terms.empty() or state not in terms.coefficients():
        return False
    if any(field.ufl_element().sobolev_space == ufl.HDiv for field in state.function_space()):
        return True
    derived = {gradient.ufl_operands[0] for gradient in extract_type(terms, nodes.Grad)}
    return state in derived and terms.arguments()[0] in derived


def _missed_resistance(formula: Expr, mesh: MeshGeometry, degree: int) -> Floats | None:
    """Return by what share a positive formula's mean exceeds its harmonic mean, where it is rough.

    Polynomials cannot bend at a jump inside a cell, so they feel the first even if a rule meets it.
    """
    missed = FeatureSearch(formula, mesh, degree)(lambda values: values**-0.5)
    if missed is None or not mesh.comm.allreduce(np.count_nonzero(missed.square)):
        return None
    volume = ufl.dx(domain=mesh, degree=degree)
    if assemble(ufl.conditional(formula > 0, 0.0, 1.0) * volume):
        return None
    parts = ufl.as_ufl(1.0), formula, 1 / formula
    sizes, direct, inverse = (integrals_by_cell(part * volume, mesh) for part in parts)
    hidden = np.where(missed.height > 0, SHEET, 1.0) * missed.square
    gap = np.maximum(direct * (inverse + hidden) / sizes**2 - 1, 0.0)
    return np.minimum(gap, ROUGH * hidden * direct / sizes**2)
