"""Composition by upwind DG, with strong-stability-preserving Runge–Kutta sub-steps."""

import math
from functools import cached_property
from typing import Self

import numpy as np
import ufl
from firedrake import Function, TestFunction
from ufl import avg, dot, jump
from ufl.core.expr import Expr

from estimators.fem import LocalMass, Sampler, largest, magnitude, smallest
from estimators.fitting import HelmholtzPotential
from estimators.scheme import positive_part

from ..fields.clock import Clock
from ..fields.evolving import Arrays
from ..fields.limiter import limit
from ..fields.medium import Medium
from ..mesh.transfer import Transfer
from ..physics.coefficients import Coefficient
from ..runtime.arrays import Floats
from ..runtime.errors import SolverError
from ..solvers.assembly import BoundVector
from ..tracers.settings import Tracers
from .balance import FluxBalance
from .base import CarriedField
from .settings import Composition, CompositionField

# Shu and Osher (1988): the weight of the step's start, and the time of each stage.
STAGES = ((0.0, 0.0), (0.75, 1.0), (1 / 3, 0.5))
MOST_SUBSTEPS = 100_000


class GalerkinComposition(CarriedField):
    """Each cell's mean follows the conservative form with balanced fluxes, and the rest of its
    polynomial the advective form. So the amount is conserved, and a constant stays constant."""

    def __init__(
        self,
        value: Function,
        medium: Medium,
        data: CompositionField,
        method: Composition,
        tracers: Tracers,
    ) -> None:
        super().__init__(value, medium, data, method, tracers)
        self._is_limited = method.limiter
        self._bounds = np.array([0.0, 1.0])
        self._inflow = medium.symbols(data.inflow)
        self._growth: Floats | float = (
            0.0  # the rate at which a moving mesh adds to each cell's mass
        )

    def start(self, initial: Expr, source: Coefficient | None = None) -> None:
        if source is not None and source.region is not None:
            self._bounds = np.array([0.0, 1.0])
        else:
            self._bounds = self._range(Sampler(self.grid.mesh, 6, value=initial)()["value"])
        super().start(initial, source)
        self._limit()

    def advance(self, clock: Clock) -> None:
        flow, symbols, start = (
            self.medium.flow,
            self.medium.symbols,
            clock.time - clock.step,
        )
        if self.grid.domain.moves:  # which is now halfway through the step
            self._growth = 2 * (self.cell_weights.sum(axis=1) - self._masses) / clock.step
        count = 1
        for time in (start, clock.time):
            flow.predict(time, clock.order)
            count = max(count, math.ceil(min(clock.step * self._fastest_rate(), MOST_SUBSTEPS)))
        if count >= MOST_SUBSTEPS:
            raise SolverError(
                f"the composition {self.value.name()} would need over {count:,} sub-steps"
            )
        step = clock.step / count
        for substep in range(count):
            before = self.value.dat.data_ro.copy()
            for kept, moment in STAGES:
                time = start + (substep + moment) * step
                flow.predict(time, clock.order)
                if "t" in self.data.inflow.variables:
                    symbols.set_time(time)
                advanced = self.value.dat.data_ro + step * self._slope(
                    time - start - clock.step / 2
                )
                self.value.dat.data_wo[:] = kept * before + (1 - kept) * advanced
                self._limit()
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
        """Widen the bounds to what a source has made of the field, and limit it."""
        low, high = self._range(values)
        self._bounds = np.array([min(low, self._bounds[0]), max(high, self._bounds[1])])
        self._limit()

    def receive(self, old: Self, transfer: Transfer) -> None:
        self._bounds = old._bounds
        super().receive(old, transfer)
        self._limit()

    def restore_content(self, deficit: float) -> None:
        if self._is_limited:
            self._limit(deficit)
        else:
            super().restore_content(deficit)

    def save(self) -> Arrays:
        return super().save() | {"bounds": self._bounds.tolist()}

    def load(self, arrays: Arrays) -> None:
        super().load(arrays)
        self._bounds = np.array(arrays["bounds"])

    def _limit(self, deficit: float = 0.0) -> None:
        if self._is_limited:
            values = self.value.dat.data.reshape(self.cell_weights.shape)
            limit(values, self._sampling, self.cell_weights, self._bounds, self.grid.comm, deficit)

    def _slope(self, since_halfway: float) -> Floats:
        """Return the coefficients of ∂C/∂t."""
        advective, outflow, conservative = self._forms
        slope = self._mass.solve(advective()).reshape(self.cell_weights.shape)
        if self._balance is not None:
            excess, masses = outflow() + self._growth, self.cell_weights.sum(axis=1)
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
        if self._is_limited and self.medium.open_sides:
            self._admit_inflow()
        return slope.ravel()

    def _admit_inflow(self) -> None:
        """Widen the bounds to the values that come in."""
        entering, carried = (vector() for vector in self._entering)
        felt = entering > 1e-9 * largest(self.grid.mesh, abs(self._gross_flow))
        low, high = self._range(carried[felt] / entering[felt])
        self._bounds = np.array([min(low, self._bounds[0]), max(high, self._bounds[1])])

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

    @cached_property
    def _forms(self) -> tuple[BoundVector, ...]:
        """The advective form, each cell's net outflow, and the conservative form of its mean."""
        value, flux, normal = self.value, self.medium.mass_flux, ufl.FacetNormal(self.grid.mesh)
        test, cell = TestFunction(value.function_space()), TestFunction(self.grid.space(0))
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
        if sides := self.medium.open_sides:
            border, leaving = ufl.ds(sides, degree=degree), dot(flux, normal)
            arriving = positive_part(-leaving) * (self._inflow - value)
            advective += arriving * test * border
            outflow += leaving * cell * border
            conservative += (arriving - leaving * value) * cell * border
        return tuple(BoundVector(form) for form in (advective, outflow, conservative))
