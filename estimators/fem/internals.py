"""The uses that this package makes of Firedrake's internals; check each at a new release of it.

Those that run kernels are in `loops`.
"""

from typing import Any

import numpy as np
import ufl
from firedrake import UNMARKED, DirichletBC, Function, MeshGeometry, assemble, interpolate, op2
from firedrake.functionspaceimpl import WithGeometry as Space
from mpi4py import MPI
from numpy.typing import NDArray
from pyop2.compilation import LinuxGnuCompiler
from ufl.core.expr import Expr
from ufl.domain import extract_domains

Indices = NDArray[np.integer]
_USUAL_FLAGS = LinuxGnuCompiler.bugfix_cflags.fget
LAST_SOUND_GCC = 14


def avoid_wrong_kernels() -> None:
    """Keep a later GCC from vectorising loops.

    With Firedrake's flags for them, GCC 15.3 and 16.2 turn a plain interpolation of a vector into code
    that gives wrong numbers.
    """

    def flags(compiler: Any) -> tuple[str, ...]:
        is_sound = compiler._version and compiler._version.major <= LAST_SOUND_GCC
        return (*_USUAL_FLAGS(compiler), *(() if is_sound else ("-fno-tree-loop-vectorize",)))

    LinuxGnuCompiler.bugfix_cflags = property(flags)


class Floor(ufl.classes.MathFunction):
    """The largest whole number that is not above a scalar.

    UFL has no such function, but the form compiler passes the name of a `MathFunction` on to C. This
    class keeps the type code of that abstract base, which no other node has. So all of UFL's
    algorithms know it without a registration, and a kernel's signature tells it from any other.
    """

    __slots__ = ()

    def __init__(self, argument: Expr | float) -> None:
        super().__init__("floor", ufl.as_ufl(argument))

    def derivative(self) -> Expr:
        """UFL asks for this. Like a conditional, the function adds nothing at its jumps."""
        return ufl.zero()

    def _ufl_expr_reconstruct_(self, argument: Expr) -> Expr:
        return Floor(argument)

    def __repr__(self) -> str:
        return f"Floor({self.ufl_operands[0]!r})"


def summed_at_nodes(expression: Expr, space: Space) -> Function:
    """Return the sum at each node of the values that the cells around it give the expression."""
    return assemble(interpolate(expression, space, access=op2.INC))


def collected(work: Function, sums: np.ndarray) -> np.ndarray:
    """Add the halo's values to their owners', and return the owned ones; this overwrites `work`."""
    work.dat.data_wo_with_halos[:] = sums
    work.dat.local_to_global_begin(op2.INC)
    work.dat.local_to_global_end(op2.INC)
    return work.dat.data_ro.copy()


def given_value(condition: DirichletBC) -> Any:
    """Return a condition's value as the user gave it, before Firedrake has interpolated it."""
    return condition._original_arg


def meshes_in(form: ufl.Form) -> set[MeshGeometry]:
    """Return the meshes of a form's measures, functions and geometry."""
    found = {integral.ufl_domain() for integral in form.integrals()}
    for integral in form.integrals():
        found.update(extract_domains(integral.integrand()))
    return found


def owned_cells(mesh: MeshGeometry) -> int:
    """Return the number of cells that this rank owns."""
    return mesh.cell_set.size


def cell_nodes(field: Function | Space, halo: bool = False) -> Indices:
    """Return a row of nodes for each owned cell, and if asked for each cell of the halo too."""
    nodes = field.cell_node_map()
    return nodes.values_with_halo if halo else nodes.values


def node_count(field: Function | Space, halo: bool = False) -> int:
    """Return the number of nodes that this rank owns, with or without those of the halo."""
    return field.dof_dset.total_size if halo else field.dof_dset.size


def boundary_nodes(space: Space, side: int | str = "on_boundary") -> Indices:
    """Return the nodes on the boundary, or on one side, that this rank owns."""
    nodes = space.boundary_nodes(side)
    return nodes[nodes < node_count(space)]


def scalar_element(space: Space) -> Any:
    """Return the FInAT element of one component."""
    return getattr(space.finat_element, "base_element", space.finat_element)


def tensor_factors(element: Any) -> tuple[Any, ...]:
    """Return the FIAT elements on intervals whose product is a FInAT element, if it is one."""
    factors = getattr(getattr(element, "product", None), "factors", ())
    return tuple(factor.fiat_equivalent for factor in factors)


def interior_facets(mesh: MeshGeometry) -> tuple[Indices, Indices]:
    """Return the two cells of each interior facet, and their numbers for it, halo included.

    The halo's outermost facets have −1 for one cell.
    """
    facets = mesh.interior_facets
    return facets.facet_cell_map.values_with_halo, facets.local_facet_dat.data_ro_with_halos


def exterior_facets(mesh: MeshGeometry, ids: Any = "everywhere") -> tuple[Indices, Indices]:
    """Return the cell of each facet on some sides, and its number for the facet, halo included."""
    facets = mesh.exterior_facets
    chosen = slice(None) if ids == "everywhere" else facets.subset(ids).indices
    return (
        facets.facet_cell_map.values_with_halo.ravel()[chosen],
        facets.local_facet_dat.data_ro_with_halos.ravel()[chosen],
    )


def boundary_ids(mesh: MeshGeometry) -> tuple[int, ...]:
    """Return the ids that exterior facets carry on any rank, with UNMARKED if some carry none."""
    facets, plex = mesh.exterior_facets, mesh.topology_dm
    unmarked = np.ones(len(facets.facets), dtype=bool)
    found = []
    for marker in map(int, facets.unique_markers):
        here = np.zeros_like(unmarked)
        if plex.getStratumSize("Face Sets", marker):
            here = np.isin(facets.facets, plex.getStratumIS("Face Sets", marker).indices)
        unmarked &= ~here
        found += [marker] * bool(here.any())
    found += [UNMARKED] * bool(unmarked[: facets.set.size].any())
    return tuple(sorted(set(mesh.comm.allreduce(found, MPI.SUM))))


def with_operands(node: Expr, operands: list[Expr]) -> Expr:
    """Return the same UFL operation on other operands, or the node itself if they are its own."""
    is_same = all(new is old for new, old in zip(operands, node.ufl_operands, strict=True))
    return node if is_same else node._ufl_expr_reconstruct_(*operands)
