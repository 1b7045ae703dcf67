"""The data of a Stokes problem."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import ufl
from firedrake import MeshGeometry
from ufl.core.expr import Expr

from ..fem.calculus import Scalar, Vector, as_expression
from ..fem.internals import boundary_ids
from .stress import StressLaw


class NaturalSide(NamedTuple):
    measure: ufl.Measure
    traction: Expr
    is_open: bool  # otherwise nothing crosses it, and only the tangential traction counts
    given_axes: tuple[int, ...] = ()  # along which the velocity is given, and no traction counts


@dataclass(frozen=True, eq=False, kw_only=True)
class Stokes:
    """The problem −∇·τ + ∇p = force and ∇·(ρu) = 0, with τ = 2μ sym∇u.

    Boundary data are keyed as for `ConvectionDiffusion`. Sides that are not named add nothing.

    Args:
        viscosity: μ.
        force: The force per volume.
        dirichlet: The velocity on each side where it is given. A component that is None is free,
            and takes its traction, which is zero by default.
        free_slip: The sides that nothing crosses, and along which the fluid slides.
        traction: (τ − pI)n on each side where it is given. On a free-slip side, only the part along the
            side counts. Any other side with a traction and no velocity is open.
        density: ρ, if the flow is compressible. The strain rate then loses a third of its trace.
        hydrostatic: A pressure whose gradient you have taken out of `force`. It only sets the size
            of round-off.
        surface: The velocity with which each free surface moves, for the kinematic condition.
        region: A DG0 function that is 1 where the equations hold, and 0 where the velocity is given.
        rim: The velocity with which the given cells drag the others. By default it is their own.

    Example:
        >>> import estimators
        >>> channel = estimators.Stokes(
        ...     viscosity=1, force=(0, 0), dirichlet={(3, 4): (0, 0)},
        ...     traction={1: (1, 0), 2: (0, 0)},
        ... )
    """

    viscosity: Scalar
    force: Vector
    dirichlet: Mapping[Any, Any] = field(default_factory=dict)
    free_slip: Sequence[Any] = ()
    traction: Mapping[Any, Vector] = field(default_factory=dict)
    density: Expr | None = None
    hydrostatic: Scalar = 0.0
    surface: Mapping[Any, Vector] = field(default_factory=dict)
    region: Expr | None = None
    rim: Vector | None = None

    def stress_law(self) -> StressLaw:
        """Return how the stress follows from the velocity."""
        return StressLaw(as_expression(self.viscosity), self.density is not None)

    def unknown_terms(self) -> frozenset[str]:
        """Name the terms that a subclass or its law has added, of which the estimators know nothing."""
        added = {entry.name for entry in fields(self)} - {entry.name for entry in fields(Stokes)}
        return self.stress_law().terms() | added

    def walls(self) -> list[tuple[Any, Expr, tuple[int, ...]]]:
        """Return each side with a velocity, that velocity, and the axes along which it is given."""
        found = []
        for side, value in self.dirichlet.items():
            axes = tuple(axis for axis in range(len(value)) if value[axis] is not None)
            if len(axes) < len(value):
                value = [0.0 if part is None else part for part in value]
            found.append((side, as_expression(value), axes))
        return found

    def natural_sides(self, mesh: MeshGeometry) -> list[NaturalSide]:
        """Return the sides on which some or all of the traction is given."""
        zero, sliding = ufl.zero(mesh.geometric_dimension), _ids(mesh, *self.free_slip)
        held = {one: axes for side, _, axes in self.walls() for one in _ids(mesh, side)}
        partly = {one: axes for one, axes in held.items() if len(axes) < len(zero)}
        free = set(boundary_ids(mesh)) - (held.keys() - partly.keys())
        sides = []
        for side, value in self.traction.items():
            ids, traction = _ids(mesh, side), as_expression(value)
            for one in ids - free:
                if one in boundary_ids(mesh):
                    raise ValueError(f"boundary {one} is given two conditions")
                raise ValueError(f"the mesh has no boundary {one!r}")
            if traction.ufl_shape != zero.ufl_shape:
                raise ValueError(f"the traction on {side!r} must have the shape {zero.ufl_shape}")
            free -= ids
            if side == "on_boundary" and not (sliding or partly):
                sides.append(NaturalSide(side_measure(side), traction, True))
                continue
            for part, is_open in ((ids & sliding, False), (ids - sliding - partly.keys(), True)):
                sides += (
                    [NaturalSide(ufl.ds(tuple(sorted(part))), traction, is_open)] if part else []
                )
            for one in sorted(ids & partly.keys()):
                sides.append(NaturalSide(ufl.ds(one), traction, True, partly[one]))
        sides += [NaturalSide(ufl.ds(i), zero, True, partly[i]) for i in sorted(free & {*partly})]
        loaded = _ids(mesh, *self.traction)
        for side in self.free_slip:
            rest = tuple(sorted(_ids(mesh, side) - loaded)) if loaded else side
            sides += [NaturalSide(side_measure(rest), zero, False)] if rest != () else []
        return sides

    def names_every_side(self, mesh: MeshGeometry) -> bool:
        return _ids(mesh, *self.dirichlet, *self.free_slip, *self.traction) >= {*boundary_ids(mesh)}


def along(vector: Expr, axes: tuple[int, ...]) -> Expr:
    """Return a vector without its components along any other axes."""
    if len(axes) == len(vector):
        return vector
    return ufl.as_vector([vector[axis] if axis in axes else 0 for axis in range(len(vector))])


def side_measure(side: Any) -> ufl.Measure:
    return ufl.ds("everywhere" if side == "on_boundary" else side)


def _ids(mesh: MeshGeometry, *sides: Any) -> set[int]:
    if "on_boundary" in sides:
        return set(boundary_ids(mesh))
    return {one for side in sides for one in (side if isinstance(side, tuple | list) else [side])}
