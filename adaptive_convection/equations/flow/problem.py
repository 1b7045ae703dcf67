"""The data of a Stokes problem."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import ufl
from ufl.core.expr import Expr

from ...physics.motions import Motion
from ...physics.wall_flow import WallFlow
from .prescribed_regions import PrescribedRegions


@dataclass(frozen=True, eq=False, kw_only=True)
class StokesProblem:
    """−∇·τ + ∇p = force + p·pressure_force and ∇·(ρu) = 0, with τ = 2μ(sym∇u − ⅓(∇·u)I).

    p is the dynamic pressure, and `force` lacks what the `hydrostatic` one balances.
    """

    viscosity: Callable[[Expr, Expr], Expr]  # of the strain rate ε̇ and the full pressure
    force: Expr
    walls: Mapping[
        int, Expr | None
    ]  # the velocity on each side that has one, or None for free slip
    free_axes: Mapping[int, tuple[int, ...]] = field(
        default_factory=dict
    )  # which a wall leaves free
    open_sides: tuple[int, ...] = ()  # those whose normal velocity is free
    # The traction as a function of the velocity.
    tractions: Mapping[int, Callable[[Expr], Expr]] = field(default_factory=dict)
    wall_flow: WallFlow | None = None  # the moving ones, if any, at points, and their fluxes
    refresh: Callable[[], None] = lambda: None  # makes `force` and `hydrostatic` follow the fields
    hydrostatic: Expr | None = None
    whole_force: Expr | None = None  # with its hydrostatic part; None if it has none but upwards
    density: Expr | None = None  # ρ; None if the flow is incompressible
    pressure_force: Expr | None = None
    held: PrescribedRegions | None = None
    surface: Mapping[int, Expr] = field(default_factory=dict)  # the velocity of each free surface
    free_motions: Sequence[Motion] = ()
    is_nonlinear: bool = False  # the viscosity or a traction uses its arguments
    feels_pressure: bool = False  # the viscosity uses its second
    is_evolving: bool = False  # the viscosity changes between solves

    @property
    def moving_walls(self) -> dict[int, Expr]:
        walls = self.walls.items()
        return {s: wall for s, wall in walls if not isinstance(wall, ufl.classes.Zero | None)}

    @property
    def fixes_pressure(self) -> bool:
        """Whether a side is open. Otherwise the pressure is free by a constant."""
        return bool(self.open_sides)

    @property
    def is_symmetric(self) -> bool:
        return self.density is None and not (self.is_nonlinear or self.surface)

    def given_axes(self, side: int) -> list[int]:
        """Return the axes along which a wall's velocity is given."""
        return [axis for axis in range(len(self.force)) if axis not in self.free_axes.get(side, ())]

    def strain_rate(self, gradient: Expr) -> Expr:
        """Return the deviatoric strain rate; the factor stays ⅓ in 2D, as for plane strain."""
        rate = ufl.sym(gradient)
        if self.density is None:
            return rate
        return rate - ufl.tr(gradient) / 3 * ufl.Identity(gradient.ufl_shape[0])

    def rate_invariant(self, gradient: Expr) -> Expr:
        """Return √(sym∇u:sym∇u/2); a tiny addition keeps it and its derivative finite at rest."""
        rate = self.strain_rate(gradient)
        return ufl.sqrt(ufl.inner(rate, rate) / 2 + 1e-60)

    def viscosity_at(self, gradient: Expr, pressure: Expr) -> Expr:
        return self.viscosity(self.rate_invariant(gradient), pressure)

    def full_pressure(self, dynamic: Expr) -> Expr:
        """Return the pressure that the viscosity sees, from the one that is solved for."""
        return dynamic if self.hydrostatic is None else dynamic + self.hydrostatic

    def body_force(self, pressure: Expr) -> Expr:
        return (
            self.force
            if self.pressure_force is None
            else self.force + pressure * self.pressure_force
        )
