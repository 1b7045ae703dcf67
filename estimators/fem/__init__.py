"""Finite-element tools that the estimators are made from, and that the solver borrows."""

from .arithmetic import require_real_doubles
from .calculus import Fixed, Parameter, as_expression, divergence, gradient, larger_side, magnitude
from .contexts import Borrowed
from .fast_paths import FastPath, fast_paths
from .geometry import (
    Floats,
    cell_diameters,
    domain_extent,
    facet_diameter,
    has_straight_simplices,
    largest,
    smallest,
)
from .internals import (
    Floor,
    Indices,
    Space,
    avoid_wrong_kernels,
    boundary_nodes,
    cell_nodes,
    exterior_facets,
    node_count,
    owned_cells,
    scalar_element,
    summed_at_nodes,
)
from .loops import Loop, bound_assembly, bound_interpolation
from .pointwise import Pointwise
from .projection import LocalMass, Projection
from .sampling import Sampler
from .sides import inset, one_sided
from .simplices import (
    Simplices,
    basis,
    cell_rule,
    element_of,
    facet_rule,
    invert,
    reference_normals,
)

__all__ = [
    "Borrowed",
    "FastPath",
    "Fixed",
    "Floats",
    "Floor",
    "Indices",
    "LocalMass",
    "Loop",
    "Parameter",
    "Pointwise",
    "Projection",
    "Sampler",
    "Simplices",
    "Space",
    "as_expression",
    "avoid_wrong_kernels",
    "basis",
    "bound_assembly",
    "bound_interpolation",
    "boundary_nodes",
    "cell_diameters",
    "cell_nodes",
    "cell_rule",
    "divergence",
    "domain_extent",
    "element_of",
    "exterior_facets",
    "facet_diameter",
    "facet_rule",
    "fast_paths",
    "gradient",
    "has_straight_simplices",
    "inset",
    "invert",
    "larger_side",
    "largest",
    "magnitude",
    "node_count",
    "one_sided",
    "owned_cells",
    "reference_normals",
    "require_real_doubles",
    "scalar_element",
    "smallest",
    "summed_at_nodes",
]
