"""The forms that the fast direct solver knows. This file needs no Numba, which is slow to start."""

import ufl

from estimators.fem import FastPath

CELL_MATRICES = FastPath(frozenset({"cell, everywhere", "exterior_facet, by label"}))


def integral_kinds(form: ufl.Form) -> set[str]:
    """Name the kinds of integral in a form."""
    return {
        f"{each.integral_type()}, {'everywhere' if each.subdomain_id() == 'everywhere' else 'by label'}"
        for each in form.integrals()
    }
