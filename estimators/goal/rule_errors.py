"""What the quadrature rules of a form get wrong, cell by cell."""

from contextlib import suppress

import numpy as np
import ufl
from firedrake import FunctionSpace, MeshGeometry, TestFunction, assemble
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives

from ..fem.geometry import Floats
from ..fem.internals import owned_cells
from ..resolution.search import FeatureSearch

FINER = 6  # degrees more, for the rule that judges


def quadrature_error(form: ufl.Form, mesh: MeshGeometry) -> Floats:
    """Return what exact integration would add to a form without arguments, interior facets apart.

    It is small unless a coefficient has a jump or a thin layer inside a cell. A finer rule finds
    most of it, and a survey what that rule still misses of the formulas.
    """
    test, errors = TestFunction(FunctionSpace(mesh, "DG", 0)), np.zeros(owned_cells(mesh))
    changes = []
    for integral in form.integrals_by_type("cell") + form.integrals_by_type("exterior_facet"):
        integrand, degree = integral.integrand(), _degree(integral)
        changes += [
            integral.reconstruct(sign * integrand * test, metadata={"quadrature_degree": rule})
            for sign, rule in ((1, degree + FINER), (-1, degree))
        ]
        measure = ufl.Measure(integral.integral_type(), mesh, integral.subdomain_id())
        side = None if integral.integral_type() == "cell" else measure
        with suppress(NotImplementedError):
            if missed := FeatureSearch(integrand, mesh, degree + FINER, side)():
                errors += missed.mean * assemble(test * measure).dat.data_ro
    return errors + assemble(ufl.Form(changes)).dat.data_ro if changes else errors


def has_stated_rules(form: ufl.Form) -> bool:
    """Tell whether the quadrature is the same whatever the elements are."""
    return all("quadrature_degree" in integral.metadata() for integral in form.integrals())


def _degree(integral: ufl.Integral) -> int:
    given = integral.metadata().get("quadrature_degree")
    if isinstance(given, int):
        return given
    return estimate_total_polynomial_degree(expand_derivatives(integral.integrand()))
