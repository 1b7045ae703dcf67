"""Composition by upwind DG: the rate of change of one field, its stable step and its bounds."""

import math
from functools import cached_property
from typing import Self

import numpy as np
import ufl
from firedrake import Function, TestFunction
from mpi4py import MPI
from ufl import avg, dot, jump
from ufl.core.expr import Expr

from estimators.fem import LocalMass, Parameter, Sampler, largest, magnitude, smallest
from estimators.fitting import HelmholtzPotential
from estimators.scheme import positive_part

from ...fields.balance import FluxBalance
from ...fields.clock import Clock
from ...fields.evolving import Arrays
from ...fields.medium import Medium
from ...formulas.coefficients import Coefficient
from ...mesh.transfer import Transfer
from ...runtime.arrays import Floats
from ...runtime.errors import SolverError
from ...solvers.assembly import BoundVector
from ..tracers.settings import Tracers
from .base import CarriedField
from .settings import Composition, CompositionField

MOST_SUBSTEPS = 100_000


class GalerkinComposition(CarriedField):
    """Each cell's mean follows the conservative form with balanced fluxes, and the rest of its
    polynomial the advective form. So the amount is conserved, and a constant stays constant.

    An `Ensemble` advances these fields, and limits them. While they move, their sources stand at
    the middle of the step, so the inflow is moved to that time too. The limiter then gives `leeway`.
    """

    def __init__(
        self,
        value: Function,
        medium: Medium,
        data: CompositionField,
        method: Composition,
        tracers: Tracers,
    ) -> None:
        super().__init__(value, medium, data, method, tracers)
        self.is_limited = method.limiter
        self.bounds = np.array([0.0, 1.0])
        self._deficit = 0.0
        self._inflow = medium.symbols(data.inflow)
        self._growth: Floats | float = 0.0  # the rate at which a moving mesh adds to a cell's mass
        self.leeway = 0.0
        self._lead = Parameter(0.0)  # the time until the middle of the step
        is_led = bool(data.source and medium.open_sides)
        self._source_rate = Function(value.function_space()) if is_led else None

    def start(self, initial: Expr, source: Coefficient | None = None) -> None:
        if source is not None and source.region is not None:
            self.bounds = np.array([0.0, 1.0])
        else:
            self.bounds = self._range(Sampler(self.grid.mesh, 6, value=initial)()["value"])
        super().start(initial, source)

    def begin_step(self, clock: Clock) -> int:
        """Prepare the step that brought the clock to its time, and return its number of sub-steps."""
        if self.grid.domain.moves:  # which is now halfway through the step
            self._growth = 2 * (self.cell_weights.sum(axis=1) - self._masses) / clock.step
        count = 1
        for time in (clock.time - clock.step, clock.time):
            self.medium.flow.predict(time, clock.order)
            count = max(count, math.ceil(min(clock.step * self._fastest_rate(), MOST_SUBSTEPS)))
        if count >= MOST_SUBSTEPS:
            raise SolverError(
                f"the composition {self.value.name()} would need over {count:,} sub-steps"
            )
        return count

    def lead_inflow(self, made: Floats, duration: float) -> None:
        """Take the coefficients that the source has added in the first half of a step."""
        if self._source_rate is None:
            return
        self._source_rate.dat.data_wo[:] = made / duration
        is_entered = self._entering[0]() > 0
        samples = made.reshape(self.cell_weights.shape)[is_entered] @ self.sampling
        self.leeway = self.grid.comm.allreduce(abs(samples).max(initial=0.0), MPI.MAX)

    def check_finite(self) -> None:
        if not np.isfinite(self.grid.comm.allreduce(self.value.dat.data_ro.sum())):
            raise SolverError(f"the composition {self.value.name()} is not finite (NaN)")

    def prepare_move(self) -> None:
        self._masses = self.cell_weights.sum(axis=1)

    def follow_mesh(self) -> None:
        super().follow_mesh()
        vars(self).pop("_mass", None)
        if vars(self).get("_balance"):
            vars(self)["_balance"].follow_mesh()

    def admit(self, values: Floats) -> None:
        """Widen the bounds to some values, such as those that a source has made."""
        low, high = self._range(values)
        self.bounds = np.array([min(low, self.bounds[0]), max(high, self.bounds[1])])

    def receive(self, old: Self, transfer: Transfer) -> None:
        self.bounds = old.bounds
        super().receive(old, transfer)

    def restore_content(self, deficit: float) -> None:
        if self.is_limited:
            self._deficit = deficit
        else:
            super().restore_content(deficit)

    def take_deficit(self) -> float:
        """Return, only once, the amount that remeshing has lost and the limiter has to put back."""
        deficit = self._deficit
        self._deficit = 0.0
        return deficit

    def save(self) -> Arrays:
        return super().save() | {"bounds": self.bounds.tolist()}

    def load(self, arrays: Arrays) -> None:
        super().load(arrays)
        self.bounds = np.array(arrays["bounds"])
        self.leeway = 0.0

    def slope(self, since_halfway: float) -> Floats:
        """Return the coefficients of ∂C/∂t."""
        advective, outflow, conservative = self._forms
        if self._source_rate is not None:
            self._lead.assign(-since_halfway)
        slope = self._mass.solve(advective()).reshape(self.cell_weights.shape)
        if self._balance is not None:
            excess = outflow() + self._growth
            masses = self.cell_weights.sum(axis=1)
            self._balance.cancel(excess)
            gain = conservative()
            if self.grid.domain.moves:
                means = (
                    np.vecdot(self.value.dat.data_ro.reshape(slope.shape), self.cell_weights)
                    / masses
                )
                gain += means * (self.grid.ranks.sum(excess.sum()) / len(self.grid) - self._growth)
                gain *= masses / (masses + since_halfway * self._growth)
            slope += ((gain - np.einsum("cn,cn->c", slope, self.cell_weights)) / masses)[:, None]
        if self.is_limited and (self.medium.open_sides or self._deposit is not None):
            self._admit_inflow()
        return slope.ravel()

    def _admit_inflow(self) -> None:
        """Widen the bounds to the values that come in."""
        if self._deposit is not None:
            self.admit(np.array([self._deposit]))
        if not self.medium.open_sides:
            return
        entering, carried = (vector() for vector in self._entering)
        felt = entering > 1e-9 * largest(self.grid.mesh, abs(self._gross_flow))
        self.admit(carried[felt] / entering[felt])

    def _range(self, values: Floats) -> Floats:
        return np.array([smallest(self.grid.mesh, values), largest(self.grid.mesh, values)])

    def _fastest_rate(self) -> float:
        """Return the inverse of the stable step, from the flow through each cell's boundary."""
        self._gross_flow = self._throughflow()
        exchange = largest(self.grid.mesh, self._gross_flow / self.cell_weights.sum(axis=1))
        return exchange * (self.degree + 1) * (self.degree + 2) / 4

    @cached_property
    def _mass(self) -> LocalMass:
        return LocalMass(self.value.function_space(), 1.0 if self.density is None else self.density)

    @cached_property
    def _balance(self) -> FluxBalance | None:
        """A prescribed flow that really diverges has nothing to conserve."""
        is_given = self.medium.is_flow_given
        if is_given and HelmholtzPotential(self.medium.mass_flux, self.grid.mesh).diverges():
            return None
        return FluxBalance(self.grid)

    @cached_property
    def _throughflow(self) -> BoundVector:
        speed = magnitude(self.medium.mass_flux) * TestFunction(self.grid.space(0))
        return BoundVector(2 * avg(speed) * ufl.dS(degree=2) + speed * ufl.ds(degree=2))

    @cached_property
    def _entering(self) -> tuple[BoundVector, ...]:
        inward = positive_part(-dot(self.medium.mass_flux, ufl.FacetNormal(self.grid.mesh)))
        inward *= TestFunction(self.grid.space(0))
        border = ufl.ds(self.medium.open_sides, degree=2 * self.degree + 2)
        return BoundVector(inward * border), BoundVector(self._inflow * inward * border)

    @property
    def _led_inflow(self) -> Expr:
        if self._source_rate is None:
            return self._inflow
        return self._inflow + self._lead * self._source_rate

    @cached_property
    def _forms(self) -> tuple[BoundVector, ...]:
        """The advective form, each cell's net outflow, and the conservative form of its mean."""
        value = self.value
        flux = self.medium.mass_flux
        normal = ufl.FacetNormal(self.grid.mesh)
        test = TestFunction(value.function_space())
        cell = TestFunction(self.grid.space(0))
        degree = 2 * self.degree + 2
        facets = ufl.dS(degree=degree)
        crossing = dot(avg(flux), normal("+"))
        downwind = positive_part(crossing) * test("-") - positive_part(-crossing) * test("+")
        advective = jump(value) * downwind * facets - dot(flux, ufl.grad(value)) * test * ufl.dx(
            degree=degree
        )
        outflow = crossing * jump(cell) * facets
        if self._balance is not None:
            crossing += self._balance.correction
        upwind = positive_part(crossing) * value("+") - positive_part(-crossing) * value("-")
        conservative = -upwind * jump(cell) * facets
        for sides, leaving, is_eroded in self.medium.crossings():
            inflow = self.deposit if is_eroded else self._led_inflow
            border = ufl.ds(sides, degree=degree)
            arriving = positive_part(-leaving) * (inflow - value)
            advective += arriving * test * border
            outflow += leaving * cell * border
            conservative += (arriving - leaving * value) * cell * border
        return tuple(BoundVector(form) for form in (advective, outflow, conservative))
