"""The data of a convection-diffusion-reaction problem."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import ufl
from firedrake import Function, MeshGeometry
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from .fem.calculus import Fixed, Scalar, Vector, as_expression
from .fem.geometry import facet_diameter
from .fem.internals import boundary_ids
from .fem.sides import one_sided
from .fem.tensors import eigenvalue_range

__all__ = ["ConvectionDiffusion", "degree_of"]


Side = int | str | tuple[int, ...]
BoundaryPart = tuple[ufl.Measure, Expr]
AT_REST = 1e-9  # an outflow with a smaller Péclet number is round-off
COVERED = frozenset(
    {"velocity", "diffusivity", "tensor", "source", "reaction", "capacity", "penalty"}
    | {"dirichlet", "neumann", "inflow"}
)
RAMP = 0.25  # the share of a facet over which an inflow value fades out


@dataclass(frozen=True, eq=False, kw_only=True)
class ConvectionDiffusion:
    """The problem ρ(T_t + u·∇T) − ∇·(ε∇T) + cT = f, with T = g_D or ε∂T/∂n = g_N on the boundary.

    Coefficients are UFL expressions or numbers. Boundary data are keyed by a Firedrake boundary
    id, a tuple of ids or "on_boundary"; the rest of the boundary is insulating.

    Args:
        velocity: u.
        diffusivity: ε, which is positive, or a symmetric and positive definite matrix.
        source: f.
        reaction: c.
        capacity: ρ, which must be positive.
        dirichlet: g_D on each side where it is given.
        neumann: g_N on each side where it is given. For a Robin condition, write it with your
            discrete solution, as in `g - h * temperature`.
        penalty: σ of your scheme's penalty σ(n·εn)/h_F, where h_F is the facet's diameter. By
            default it is 10k² at degree k.
        inflow: g_D on each side where it holds only unless the flow leaves. Where that leaves, the
            side is insulating.

    Example:
        >>> import estimators
        >>> problem = estimators.ConvectionDiffusion(
        ...     velocity=(1, 0), diffusivity=1, source=1, dirichlet={1: 0, 2: 1}
        ... )
    """

    velocity: Vector
    diffusivity: Any  # a matrix may come as nested sequences, and is UFL from then on
    source: Scalar = 0.0
    reaction: Scalar = 0.0
    capacity: Scalar = 1.0
    dirichlet: Mapping[Any, Scalar] = field(default_factory=dict)
    neumann: Mapping[Any, Scalar] = field(default_factory=dict)
    penalty: Scalar | None = None
    inflow: Mapping[Any, Scalar] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("diffusivity", "capacity", "penalty"):
            value = getattr(self, name)
            if isinstance(value, int | float) and not 0 < value < np.inf:
                raise ValueError(f"{name} must be positive, not {value}")
        for name in ("velocity", "diffusivity", "source", "reaction", "capacity", "penalty"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, as_expression(getattr(self, name)))
        for name in ("dirichlet", "neumann", "inflow"):
            data = {side: as_expression(value) for side, value in getattr(self, name).items()}
            object.__setattr__(self, name, data)

    @property
    def convection(self) -> Expr:
        """The field ρu that multiplies ∇T."""
        return self.capacity * ufl.as_ufl(self.velocity)

    @property
    def diffusivities(self) -> tuple[Expr, Expr]:
        """The least and the largest diffusivity in any direction."""
        return eigenvalue_range(self.diffusivity)

    @property
    def is_anisotropic(self) -> bool:
        return bool(ufl.as_ufl(self.diffusivity).ufl_shape)

    def held(self, side: ufl.Measure) -> Expr | int:
        """Return 1 where the value of a Dirichlet part holds, and 0 where the flow lifts it.

        Just before an inflow turns into an outflow, it falls steadily. A jump would keep Newton's
        method from a steady state.
        """
        if not self.is_switched(side):
            return 1
        mesh = side.ufl_domain()
        flow, normal, size = (
            one_sided(self.convection, mesh),
            ufl.FacetNormal(mesh),
            facet_diameter(mesh),
        )
        least = AT_REST * self.diffusivities[0] / size
        slope = ufl.dot(normal, ufl.grad(flow)) if extract_domains(flow) else 0 * normal
        slope -= ufl.dot(slope, normal) * normal
        span = ufl.sqrt((RAMP * size) ** 2 * ufl.dot(slope, slope) + (least / 2) ** 2)
        return ufl.max_value(ufl.min_value((least - ufl.dot(flow, normal)) / span, 1), 0)

    def is_switched(self, side: ufl.Measure) -> bool:
        """Tell whether a Dirichlet part is among `inflow`."""
        return side.subdomain_id() in map(_subdomain, self.inflow)

    def require_classical(self, user: str) -> None:
        """Refuse what the theory of the two strict bounds does not cover."""
        if self.is_anisotropic:
            raise ValueError(f"{user} needs a scalar diffusivity")
        if self.inflow:
            raise ValueError(f"{user} cannot have a value that holds only where the flow enters")

    def terms(self) -> frozenset[str]:
        """Name every term that this problem has, so that a fast path can tell if it knows them all.

        Each field counts that is not zero or empty, also one that is added later or by a subclass.
        One that is no constant counts as "variable NAME" too.
        """
        found = set()
        for name in (entry.name for entry in fields(self)):
            value = getattr(self, name)
            if not _is_absent(value, 1.0 if name == "capacity" else 0.0):
                found.add(name)
                if isinstance(value, Expr) and extract_domains(value):
                    found.add(f"variable {name}")
        return frozenset(found | {"tensor"} if self.is_anisotropic else found)

    def unknown_terms(self) -> frozenset[str]:
        """Name the terms that the theory of the bounds does not cover, such as those of a subclass."""
        return frozenset(term.removeprefix("variable ") for term in self.terms()) - COVERED

    def penalty_for(self, temperature: Function) -> Expr:
        """Return σ."""
        return (
            as_expression(10 * degree_of(temperature) ** 2)
            if self.penalty is None
            else self.penalty
        )

    def boundary(self, mesh: MeshGeometry) -> tuple[list[BoundaryPart], list[BoundaryPart]]:
        """Return the Dirichlet and the Neumann parts, which together cover the boundary."""
        known = boundary_ids(mesh)
        free = set(known)

        def part(side: Side, value: Expr) -> BoundaryPart:
            ids: tuple = side if isinstance(side, tuple) else (side,)
            ids = known if side == "on_boundary" else ids
            for one in ids:
                if one not in known:
                    raise ValueError(f"the mesh has no boundary {one!r}; it has {list(known)}")
                if one not in free:
                    raise ValueError(f"boundary {one} is given two conditions")
                free.remove(one)
            return ufl.ds(_subdomain(side), domain=mesh), value

        dirichlet = [part(*given) for given in (*self.dirichlet.items(), *self.inflow.items())]
        neumann = [part(side, value) for side, value in self.neumann.items()]
        if free:
            neumann.append(part(tuple(sorted(free)), ufl.zero()))
        return dirichlet, neumann

    def check(self, temperature: Function) -> MeshGeometry:
        """Return the mesh of a discrete solution, or say why it cannot solve this problem."""
        if not isinstance(temperature, Function) or temperature.ufl_shape:
            raise TypeError("the discrete solution must be a scalar Firedrake Function")
        if degree_of(temperature) < 1:
            raise ValueError("the discrete solution must have degree 1 or more")
        mesh = temperature.function_space().mesh()
        if mesh.extruded:
            raise ValueError("extruded meshes are not supported")
        shape = ufl.as_ufl(self.velocity).ufl_shape
        if shape != (mesh.geometric_dimension,):
            raise ValueError(
                f"the velocity has shape {shape} on a {mesh.geometric_dimension}D mesh"
            )
        if (tensor := ufl.as_ufl(self.diffusivity).ufl_shape) not in ((), shape * 2):
            raise ValueError(f"the diffusivity has shape {tensor} on a {shape[0]}D mesh")
        return mesh


def _subdomain(side: Side) -> str | tuple:
    return "everywhere" if side == "on_boundary" else side if isinstance(side, tuple) else (side,)


def _is_absent(value: Any, neutral: float) -> bool:
    """A `Constant` may change later, so its present value does not count."""
    if isinstance(value, int | float | Fixed | ufl.classes.ScalarValue):
        return not getattr(value, "ufl_shape", ()) and float(value) == neutral
    return value is None or (isinstance(value, Mapping | tuple | list) and not value)


def degree_of(function: Function) -> int:
    return int(np.max(function.ufl_element().degree()))
