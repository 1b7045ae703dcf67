"""The Stokes problem of a model on one mesh, whose data may depend on the flow itself."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace

import ufl
from ufl.core.expr import Expr

from estimators import Stokes
from estimators.fem import as_expression
from estimators.residual import StressLaw, strain_rate

from ...physics.motions import Motion
from ...physics.wall_flow import WallFlow
from .prescribed_regions import PrescribedRegions


@dataclass(frozen=True, eq=False, kw_only=True)
class StokesProblem:
    """The equations −∇·τ + ∇p = force + p·pressure_force and ∇·(ρu) = 0, where `law` gives τ.

    p is the dynamic pressure, and `force` lacks what the `hydrostatic` one balances.
    """

    viscosity: Callable[[Expr, Expr], Expr]  # of the strain rate ε̇ and the full pressure
    force: Expr
    walls: Mapping[int, Expr | None]  # the velocity of each side that has one; None is free slip
    law: Callable[[Expr, bool], StressLaw] = StressLaw  # given the viscosity, and if ρ varies
    # In place of those two, the law of an elastic rock for a gradient and the full pressure.
    elastic_law: Callable[[Expr, Expr | None], StressLaw] | None = None
    idle_speed: Callable[[], float] | None = None  # below it, an elastic rock's flow is round-off
    free_axes: Mapping[int, tuple[int, ...]] = field(default_factory=dict)  # of a wall
    open_sides: tuple[int, ...] = ()  # those whose normal velocity is free
    # The traction as a function of the velocity.
    tractions: Mapping[int, Callable[[Expr], Expr]] = field(default_factory=dict)
    datum_side: int | None = None  # over which p has a mean of zero; None is the whole domain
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
    undeclared: tuple[str, ...] = ()  # the model's features that this package does not know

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
        return self.density is None and not (
            self.is_nonlinear or self.surface or self.unknown_terms()
        )

    def terms(self) -> frozenset[str]:
        """Name each field that is in use, so that a fast path can tell if it knows them all."""
        values = {entry.name: getattr(self, entry.name) for entry in fields(self)}
        in_use = {name for name, value in values.items() if isinstance(value, Expr) or value}
        return self.unknown_terms() | in_use

    def unknown_terms(self) -> frozenset[str]:
        """Name what another law or an undeclared feature has added."""
        return self.law(ufl.as_ufl(1.0), False).terms().union(self.undeclared)

    def given_axes(self, side: int) -> list[int]:
        """Return the axes along which a wall's velocity is given."""
        return [axis for axis in range(len(self.force)) if axis not in self.free_axes.get(side, ())]

    def rate_invariant(self, gradient: Expr) -> Expr:
        """Return √(ε̇:ε̇/2). A tiny addition keeps it and its derivative finite at rest."""
        rate = strain_rate(gradient, self.density is not None)
        return ufl.sqrt(ufl.inner(rate, rate) / 2 + 1e-60)

    def law_at(self, gradient: Expr, pressure: Expr | None) -> StressLaw:
        """Return the stress law with the viscosity of a flow, given its full pressure."""
        if self.elastic_law is not None:
            return self.elastic_law(gradient, pressure)
        viscosity = self.viscosity(self.rate_invariant(gradient), pressure)
        return self.law(viscosity, self.density is not None)

    def full_pressure(self, dynamic: Expr | None) -> Expr | None:
        """Return the pressure that the viscosity sees, from the one that is solved for."""
        if dynamic is None or self.hydrostatic is None:
            return dynamic
        return dynamic + self.hydrostatic

    def body_force(self, pressure: Expr) -> Expr:
        if self.pressure_force is None:
            return self.force
        return self.force + pressure * self.pressure_force

    def at(self, velocity: Expr, dynamic_pressure: Expr | None) -> Stokes:
        """Return the problem with the data that it has in one flow, as the estimators take it."""
        law = self.law_at(ufl.grad(velocity), self.full_pressure(dynamic_pressure))
        sliding = tuple(side for side, wall in self.walls.items() if wall is None)
        given = {side: wall for side, wall in self.walls.items() if wall is not None}
        for side, axes in self.free_axes.items():
            given[side] = [None if axis in axes else part for axis, part in enumerate(given[side])]
        return _StokesInFlow(
            law=law,
            unknown=self.unknown_terms() | law.terms(),
            viscosity=law.viscosity,
            force=self.body_force(dynamic_pressure),
            dirichlet=given,
            free_slip=[sliding] if sliding else [],
            traction={side: pull(velocity) for side, pull in self.tractions.items()},
            density=self.density,
            hydrostatic=self.full_pressure(ufl.zero()),
            surface=self.surface,
            region=self.held.free if self.held else None,
            rim=self.held.rim if self.held else None,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class _StokesInFlow(Stokes):
    """The library's problem, with the solver's own law."""

    law: StressLaw
    unknown: frozenset[str]

    def stress_law(self) -> StressLaw:
        return replace(self.law, viscosity=as_expression(self.viscosity))

    def unknown_terms(self) -> frozenset[str]:
        return self.unknown
