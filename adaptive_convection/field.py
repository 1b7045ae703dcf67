"""What the rest of the program knows about a temperature or a composition."""

from functools import cached_property
from typing import Self

import numpy as np
import ufl
from firedrake import Function, assemble
from ufl.core.expr import Expr

from estimators import CellIntegrals
from estimators.geometry import facet_diameter
from estimators.projection import Projection

from .clock import Clock
from .errors import SolverError
from .evolving import Evolving
from .mesh.forest import Floats, Forest
from .mesh.grid import Grid
from .mesh.transfer import Transfer

INITIAL_QUADRATURE = 8  # added to twice the degree, so that coarse cells notice small features


class Field(Evolving):
    """A scalar that stays as it started; the methods that move it override `advance`.

    Whatever the method, `value` is a discontinuous polynomial. It is what the flow feels.
    """

    iterations = 0  # of the linear solver in the latest step
    tracks_interface = False

    def __init__(self, grid: Grid, value: Function, density: Expr | None = None) -> None:
        self.grid, self.value, self.density = grid, value, density
        self.degree = int(np.max(value.ufl_element().degree()))
        self.rate = Function(value.function_space())  # the time derivative of the latest step

    tracks_interface = False

    @property
    def unknowns(self) -> int:
        return self.value.function_space().dim()

    def start(self, initial: Expr) -> None:
        Projection(initial, self.value, 2 * self.degree + INITIAL_QUADRATURE)()
        if not np.isfinite(self.grid.comm.allreduce(self.value.dat.data_ro.sum())):
            raise SolverError(f"the initial {self.value.name()} is not finite everywhere (NaN)")

    def advance(self, clock: Clock) -> None:
        """Take the step that brought the clock to its present time."""

    def functions(self) -> dict[str, Function]:
        return {"value": self.value}

    def receive(self, old: Self, transfer: Transfer) -> None:
        super().receive(old, transfer)
        if self.density is not None or self.grid.domain.curve is not None:
            # The projection conserves the integral over straight cells, without the density.
            self.restore_content(old.content(old.value) - self.content(self.value))

    def restore_content(self, deficit: float) -> None:
        shift = deficit / self.content(ufl.as_ufl(1.0))
        for name, function in self.functions().items():
            if name in ("value", "previous"):
                function.dat.data[:] += shift

    def content(self, value: Expr) -> float:
        """Return ∫ρ·value."""
        weighted = value if self.density is None else self.density * value
        return assemble(weighted * self.volume)

    @property
    def volume(self) -> ufl.Measure:
        """The one quadrature rule of all integrals that conservation is about."""
        return ufl.dx(domain=self.grid.mesh, degree=2 * self.degree + 4)

    def roughness(self) -> Floats | None:
        """Return a composition's own indicator, squared, for the cells that this rank owns."""
        return self._jumps()["jumps"]

    def band(self, forest: Forest, level: int, duration: float) -> Forest:
        """Refine to `level` wherever a tracked interface can be within that time."""
        return forest

    @cached_property
    def _jumps(self) -> CellIntegrals:
        """Σ ‖⟦C⟧‖² + h²‖⟦∂C/∂n⟧‖², the facet terms of a residual estimator for transport."""
        mesh = self.grid.mesh
        kink = ufl.avg(facet_diameter(mesh)) * ufl.jump(ufl.grad(self.value), ufl.FacetNormal(mesh))
        integrand = ufl.jump(self.value) ** 2 + (kink / self.degree**2) ** 2
        return CellIntegrals(mesh, {"jumps": [(integrand, ufl.dS)]}, 2 * self.degree)
