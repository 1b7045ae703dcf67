"""The fields of a function that may be mixed, and their coefficients."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from firedrake import (
    Cofunction,
    Function,
    FunctionSpace,
    MeshGeometry,
    MixedFunctionSpace,
    TensorElement,
    VectorElement,
)

from ..fem.geometry import Floats
from ..fem.internals import Space
from .reals import is_real


def mesh_of(function: Function) -> MeshGeometry:
    return function.subfunctions[0].function_space().mesh()


def require_simplices(mesh: MeshGeometry, subject: str) -> None:
    is_flat = mesh.geometric_dimension == mesh.topological_dimension
    if mesh.extruded or not is_flat or mesh.ufl_cell().cellname not in ("triangle", "tetrahedron"):
        raise ValueError(f"{subject} needs triangles in 2D or tetrahedra in 3D")


def joined(mesh: MeshGeometry, elements: Sequence[Any]) -> Space:
    """Return the space with one field for each element."""
    spaces = [FunctionSpace(mesh, element) for element in elements]
    return MixedFunctionSpace(spaces) if len(spaces) > 1 else spaces[0]


def shaped(element: Any, shape: tuple[int, ...]) -> Any:
    """Return an element that has a copy of a scalar one for each component."""
    if not shape:
        return element
    if len(shape) == 1:
        return VectorElement(element, dim=shape[0])
    return TensorElement(element, shape=shape)


def degree_of_field(space: Space) -> int:
    """Return the highest degree of the polynomials in one field."""
    return int(np.max(space.ufl_element().embedded_superdegree))


def owned_values(function: Function | Cofunction) -> list[Floats]:
    """Return this rank's coefficients of each field. A real one belongs to the first rank."""
    is_first = function.comm.rank == 0
    fields = zip(function.function_space(), function.dat, strict=True)
    return [
        part.data_ro.ravel() if is_first or not is_real(space) else np.empty(0)
        for space, part in fields
    ]


def entries(function: Function | Cofunction) -> Floats:
    """Return this rank's coefficients, field after field."""
    return np.concatenate(owned_values(function))


def sizes(function: Function | Cofunction) -> Floats:
    """Return the Euclidean norm of each field's coefficients, over all ranks."""
    squares = np.array([values @ values for values in owned_values(function)])
    return np.sqrt(function.comm.allreduce(squares))


def copied_to(space: Space, function: Function) -> Function:
    """Return a function with the same coefficients, in a space with the same numbering."""
    copy = Function(space)
    for target, source in zip(copy.dat, function.dat, strict=True):
        target.data_wo[:] = source.data_ro
    return copy
