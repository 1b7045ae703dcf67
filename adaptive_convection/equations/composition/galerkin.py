"""Composition by upwind DG: the rate of change of one field, and its bounds."""

from functools import cached_property
from typing import Self

import numpy as np
import ufl
from firedrake import Function, TestFunction
from mpi4py import MPI
from ufl import avg, dot, jump
from ufl.core.expr import Expr

from estimators.fem import Parameter, Sampler, largest, smallest
from estimators.scheme import positive_part

from ...fields.evolving import Arrays
from ...fields.medium import Medium
from ...formulas.coefficients import Coefficient
from ...mesh.transfer import Transfer
from ...runtime.arrays import Floats
from ...runtime.errors import SolverError
from ...solvers.assembly import BoundVector
from ..tracers.settings import Tracers
from .base import CarriedField
from .currents import Currents
from .settings import Composition, CompositionField


class GalerkinComposition(CarriedField):
    """Each cell's mean follows the conservative form with balanced fluxes, and the rest of its
    polynomial the advective form. So the amount is conserved, and a constant stays constant.

    An `Ensemble` advances these fields, and limits them. While they move, their sources stand at
    the middle of the step, so the inflow is moved to that time too. The limiter then gives `leeway`.
    """

    currents: Currents  # which the ensemble shares out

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

    def slope(self, since_halfway: float, swept: tuple[Floats, Floats] | None) -> Floats:
        """Return the coefficients of ∂C/∂t. `swept` is what the sweep has found, if there is one."""
        currents = self.currents
        weights = self.cell_weights
        masses = self.cell_masses
        if self._source_rate is not None:
            self._lead.assign(-since_halfway)
        moments, gain = swept or (np.zeros(weights.size), np.zeros(len(masses)))
        if self._forms is not None:
            moments = moments + self._forms[0]()
        slope = currents.mass.solve(moments).reshape(weights.shape)
        if currents.balance is not None:
            if self._forms is not None:
                gain = gain + self._forms[1]()
            if self.grid.domain.moves:
                values = self.value.dat.data_ro.reshape(weights.shape)
                means = np.einsum("cn,cn->c", values, weights) / masses
                gain += means * (currents.excess - currents.growth)
                gain *= masses / (masses + since_halfway * currents.growth)
            slope += ((gain - np.einsum("cn,cn->c", slope, weights)) / masses)[:, None]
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
        felt = entering > 1e-9 * largest(self.grid.mesh, abs(self.currents.gross_flow))
        self.admit(carried[felt] / entering[felt])

    def _range(self, values: Floats) -> Floats:
        return np.array([smallest(self.grid.mesh, values), largest(self.grid.mesh, values)])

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
    def _forms(self) -> tuple[BoundVector, BoundVector] | None:
        """The advective form and the conservative form of the means, less what a sweep gives."""
        value = self.value
        test = TestFunction(value.function_space())
        cell = TestFunction(self.grid.space(0))
        parts = [] if self.currents.sweep else [self._inner_forms(test, cell)]
        for sides, leaving, is_eroded in self.medium.crossings():
            inflow = self.deposit if is_eroded else self._led_inflow
            border = ufl.ds(sides, degree=2 * self.degree + 2)
            arriving = positive_part(-leaving) * (inflow - value)
            parts.append((arriving * test * border, (arriving - leaving * value) * cell * border))
        if not parts:
            return None
        advective, conservative = zip(*parts, strict=True)
        return BoundVector(sum(advective)), BoundVector(sum(conservative))

    def _inner_forms(self, test: Expr, cell: Expr) -> tuple[ufl.Form, ufl.Form]:
        value = self.value
        flux = self.medium.mass_flux
        degree = 2 * self.degree + 2
        facets = ufl.dS(degree=degree)
        crossing = dot(avg(flux), ufl.FacetNormal(self.grid.mesh)("+"))
        downwind = positive_part(crossing) * test("-") - positive_part(-crossing) * test("+")
        advective = jump(value) * downwind * facets
        advective -= dot(flux, ufl.grad(value)) * test * ufl.dx(degree=degree)
        if self.currents.balance is not None:
            crossing += self.currents.balance.correction
        upwind = positive_part(crossing) * value("+") - positive_part(-crossing) * value("-")
        return advective, -upwind * jump(cell) * facets
