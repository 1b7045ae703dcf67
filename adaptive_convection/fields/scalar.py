"""What the rest of the program knows about a temperature, a composition or a user's field."""

from functools import cached_property
from typing import Self

import numpy as np
import ufl
from firedrake import Function, TestFunction
from ufl.core.expr import Expr

from estimators import CellIntegrals, ConvectionDiffusion
from estimators.fem import Projection, cell_nodes, facet_diameter, largest, smallest

from ..formulas.coefficients import Coefficient
from ..mesh.grid import Grid
from ..mesh.lattices import lattice
from ..mesh.transfer import Transfer
from ..runtime.arrays import Floats
from ..runtime.errors import InputError, SolverError
from ..solvers.assembly import BoundVector
from .clock import Clock
from .evolving import Evolving
from .limiter import sampled_extremes

INITIAL_QUADRATURE = 8  # added to twice the degree, so that coarse cells notice small features
EVEN = 1e-7  # jumps under this share of a field's size are round-off, which must not draw the mesh
LEAST_SPREAD = 1e-3  # the share of its mean that stands in for the spread of an even field


class Field(Evolving):
    """A scalar that stays as it started; the methods that move it override `advance`.

    Whatever the method, `value` is a discontinuous polynomial. It is what the flow feels.
    """

    iterations = 0  # of the linear solver in the latest step

    def __init__(
        self, grid: Grid, value: Function, density: Expr | None = None, datum: float = 0.0
    ) -> None:
        """The field's content and size count from `datum`, such as 273 K."""
        self.grid = grid
        self.value = value
        self.density = density
        self.datum = datum
        self.degree = int(np.max(value.ufl_element().degree()))
        self.rate = Function(value.function_space())  # the time derivative of the latest step

    @property
    def unknowns(self) -> int:
        return self.value.function_space().dim()

    def start(self, initial: Expr, source: Coefficient | None = None) -> None:
        """Set the field anew. `source` is the same as a coefficient of position and time, if any."""
        Projection(initial, self.value, 2 * self.degree + INITIAL_QUADRATURE)()
        if not np.isfinite(self.grid.comm.allreduce(self.value.dat.data_ro.sum())):
            raise SolverError(f"the initial {self.value.name()} is not finite everywhere (NaN)")

    def check_start(self, initial: Expr) -> None:
        """Refuse values that `start` cannot take, and change nothing."""
        trial = Function(self.value.function_space())
        Projection(initial, trial, 2 * self.degree + INITIAL_QUADRATURE)()
        if not np.isfinite(self.grid.comm.allreduce(trial.dat.data_ro.sum())):
            raise InputError(f"the new {self.value.name()} is not finite everywhere (NaN)")

    def start_rate(self, problem: ConvectionDiffusion) -> None:
        """Set `rate` before the first step, once the flow is known."""

    def advance(self, clock: Clock) -> None:
        """Take the step that brought the clock to its present time."""

    def follow_mesh(self) -> None:
        """Call when the vertices have moved."""
        vars(self).pop("cell_weights", None)
        vars(self).pop("cell_masses", None)

    def functions(self) -> dict[str, Function]:
        return {"value": self.value}

    def receive(self, old: Self, transfer: Transfer) -> None:
        super().receive(old, transfer)
        if self.density is not None or self.grid.domain.curve or self.grid.domain.moves:
            # The projection conserves the integral over straight cells, without the density.
            deficit = old.content(old.value) - self.content(self.value)
            self.restore_content(deficit - self.datum * (old.mass - self.mass))

    def restore_content(self, deficit: float) -> None:
        for name, function in self.functions().items():
            if name in ("value", "previous"):
                function.dat.data[:] += deficit / self.mass

    def content(self, function: Function) -> float:
        """Return ∫ρ·function, for a function in the space of `value`."""
        return self.grid.comm.allreduce(float(self.cell_weights.ravel() @ function.dat.data_ro))

    @property
    def mass(self) -> float:
        return self.grid.comm.allreduce(float(self.cell_weights.sum()))

    def spread(self) -> float:
        """Return about the standard deviation, or a small share of the mean if that is more."""
        mean = self.content(self.value) / self.mass
        return max(self.size(self.value.dat.data_ro - mean), LEAST_SPREAD * abs(mean))

    def size(self, values: Floats) -> float:
        """Return about the root mean square of a function in the space of `value`."""
        squares = np.square(values).reshape(self.cell_weights.shape)
        total = float((self.cell_masses @ squares).mean())
        return (self.grid.comm.allreduce(total) / self.mass) ** 0.5

    def samples(self) -> Floats:
        """Return the values on a fine lattice in each cell, in Firedrake's order of cells."""
        return self.value.dat.data_ro.reshape(-1, len(self.sampling)) @ self.sampling

    def cell_extremes(self) -> tuple[Floats, Floats]:
        """Return the least and the largest of each cell's `samples`."""
        return sampled_extremes(self.value.dat.data_ro, self.sampling)

    def pictures(self, name: str) -> dict[str, Function]:
        """Return the functions to show in ParaView."""
        return {name: self.value}

    def extremes(self) -> tuple[float, float]:
        lows, highs = self.cell_extremes()
        return smallest(self.grid.mesh, lows), largest(self.grid.mesh, highs)

    def roughness(self) -> Floats | None:
        """Return this field's own indicator, squared, for the cells that this rank owns."""
        jumps = self._jumps()["jumps"]
        domain = self.grid.domain
        size = largest(self.grid.mesh, abs(self.value.dat.data_ro))
        area = np.ptp(domain.roots.points, axis=0).max() ** (domain.dimension - 1)
        return jumps * (self.grid.ranks.sum(jumps.sum()) > (EVEN * size) ** 2 * area)

    @cached_property
    def _jumps(self) -> CellIntegrals:
        """Σ ‖⟦C⟧‖² + (h/k²)²‖⟦∂C/∂n⟧‖², the facet terms of a residual estimator for transport."""
        mesh = self.grid.mesh
        kink = ufl.avg(facet_diameter(mesh)) * ufl.jump(ufl.grad(self.value), ufl.FacetNormal(mesh))
        integrand = ufl.jump(self.value) ** 2 + (kink / self.degree**2) ** 2
        return CellIntegrals(mesh, {"jumps": [(integrand, ufl.dS)]}, 2 * self.degree)

    @cached_property
    def cell_weights(self) -> Floats:
        """∫ρφ for each basis function φ, with a row for each cell that this rank owns."""
        return self._weighing().reshape(-1, cell_nodes(self.value).shape[1])

    @cached_property
    def cell_masses(self) -> Floats:
        return self.cell_weights.sum(axis=1)

    @cached_property
    def _weighing(self) -> BoundVector:
        test = TestFunction(self.value.function_space())
        return BoundVector((test if self.density is None else self.density * test) * self.volume)

    @cached_property
    def sampling(self) -> Floats:
        """From a cell's unknowns to a fine lattice, whose symmetry makes their order immaterial."""
        points = lattice(self.grid.layout.reference_corners, max(6, 2 * self.degree))
        return self.grid.polynomials(self.value.function_space()).basis(points).T

    @property
    def volume(self) -> ufl.Measure:
        """The one quadrature rule of all integrals that conservation is about."""
        return ufl.dx(domain=self.grid.mesh, degree=2 * self.degree + 4)
