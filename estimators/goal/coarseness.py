"""Signs that one degree more does not show the error, because the mesh is too coarse."""

import numpy as np
import ufl
import ufl.classes as nodes
from firedrake import Function, assemble
from ufl.algorithms.analysis import extract_type

from ..fem.geometry import Floats

LENGTHS = (
    nodes.CellDiameter,
    nodes.Circumradius,
    nodes.MinCellEdgeLength,
    nodes.MaxCellEdgeLength,
    nodes.MinFacetEdgeLength,
    nodes.MaxFacetEdgeLength,
)
MOST_CHANGE = 0.25  # of a field's gradient, by one degree more
ROUND_OFF = 1e-12  # of a field; a constant one has a gradient of nothing else
FELT = 0.1  # the share of the estimate from which a field counts


def effect_of_cell_size(weighted: ufl.Form, dimension: int) -> float:
    """Return how the weighted residual changes if the form takes the cells to be half as wide.

    A stabilisation that goes by the cells' size smears a thin layer alike at every degree.
    """
    powers = dict.fromkeys(LENGTHS, 1) | {
        nodes.CellVolume: dimension,
        nodes.FacetArea: dimension - 1,
    }
    sizes = extract_type(weighted, nodes.GeometricQuantity)
    halved = {size: size / 2 ** powers[type(size)] for size in sizes if type(size) in powers}
    return float(assemble(ufl.replace(weighted, halved) - weighted)) if halved else 0.0


def has_changed_much(solution: Function, improved: Function, magnitudes: Floats) -> bool:
    """Tell whether one degree more has changed the gradient of a field that the quantity feels.

    `magnitudes` has each field's part of the estimate. A field of a lower degree, such as a
    pressure, has a poor gradient even where the mesh is fine. A field in H(div) or H(curl) stands
    for a gradient itself.
    """
    degrees = [int(np.max(field.ufl_element().degree())) for field in solution.subfunctions]
    fields = zip(solution.subfunctions, improved.subfunctions, degrees, magnitudes, strict=True)
    for field, better, degree, magnitude in fields:
        if degree == max(*degrees, 1) and magnitude > FELT * magnitudes.sum():
            is_flux = field.ufl_element().sobolev_space in (ufl.HDiv, ufl.HCurl)
            slope = ufl.as_ufl if is_flux else ufl.grad
            change = _square(slope(better - field), degree)
            is_large = change > MOST_CHANGE**2 * _square(slope(better), degree)
            if is_large and _exceeds_round_off(better - field, better, degree):
                return True
    return False


def _exceeds_round_off(change: ufl.core.expr.Expr, field: Function, degree: int) -> bool:
    return _square(change, degree) > ROUND_OFF**2 * _square(field, degree)


def _square(field: ufl.core.expr.Expr, degree: int) -> float:
    return float(assemble(ufl.inner(field, field) * ufl.dx(degree=2 * degree)))
