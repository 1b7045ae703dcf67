"""Indicators for any equation that is given as a UFL form, and the tools that they share."""

from .boundaries import Boundary, onto, remember_boundary
from .by_cell import integrals_by_cell
from .enrichment import Enrichment, Richer
from .fields import copied_to, degree_of_field, entries, joined, mesh_of, shaped
from .hierarchical import Hierarchical
from .localised import FormResidual
from .norms import differentiated_fields, natural_squares
from .problems import (
    Conditions,
    Functional,
    Regularisation,
    ResidualForm,
    checked_form,
    conditions_in,
    no_conditions,
    require_slope,
)
from .reals import is_real
from .stability import amplification
from .systems import LinearSystem, factorisation

__all__ = [
    "Boundary",
    "Conditions",
    "Enrichment",
    "FormResidual",
    "Functional",
    "Hierarchical",
    "LinearSystem",
    "Regularisation",
    "ResidualForm",
    "Richer",
    "amplification",
    "checked_form",
    "conditions_in",
    "copied_to",
    "degree_of_field",
    "differentiated_fields",
    "entries",
    "factorisation",
    "integrals_by_cell",
    "is_real",
    "joined",
    "mesh_of",
    "natural_squares",
    "no_conditions",
    "onto",
    "remember_boundary",
    "require_slope",
    "shaped",
]
