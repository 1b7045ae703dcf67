"""One time level of the space-time bound, packed into a DG function that can change meshes."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import ufl
from firedrake import DirichletBC, Function, FunctionSpace, TestFunction, VectorFunctionSpace
from ufl.core.expr import Expr

from ..checks.faults import Fault
from ..estimate import CellIntegrals
from ..fem.calculus import Parameter
from ..fem.geometry import Floats, domain_extent, facet_diameter, smallest
from ..fem.loops import bound_assembly, bound_interpolation
from ..fem.projection import LocalMass, averaged
from ..fem.sampling import Sampler
from ..fem.sides import one_sided
from ..fitting.fitted import FittedProblem, Fitting
from ..problem import ConvectionDiffusion, degree_of
from ..residual.thermal import AssembledTerms, ResidualTerms
from ..scheme import Scheme, marker
from .pulses import PulseSearch


class Snapshot(NamedTuple):
    values: Function  # the components that `Level.names` lists
    spatial: float  # ζ²
    gronwall_rate: float


class Level:
    """Takes snapshots of a solution and its problem.

    Data are interpolated above the solution's degree. Only their differences in time enter the
    bound, so the interpolation error is relative to those differences.
    """

    def __init__(
        self,
        problem: ConvectionDiffusion,
        temperature: Function,
        fitting: Fitting | None,
        is_bent: bool,
    ) -> None:
        """If it `is_bent`, the solution is taken to be a parabola in time within each step."""
        self.problem, self.temperature, self._fitting = problem, temperature, fitting
        self.mesh = mesh = problem.check(temperature)
        if temperature.ufl_element().sobolev_space != ufl.L2:
            raise ValueError("the space-time bound needs a discontinuous solution")
        self.degree = max(degree_of(temperature) + 1, 3)
        self.fitted = FittedProblem(problem, mesh, fitting)
        self.rate = Function(temperature.function_space())
        self.residual = ResidualTerms(self.fitted, temperature, self.rate)
        assembled = self.residual.seen
        assert isinstance(assembled, AssembledTerms)
        problem.require_classical("the space-time bound")
        self.dirichlet, self.neumann = problem.boundary(mesh)
        self.length = domain_extent(mesh).max()  # stands in for Poincaré's constant

        data = {"source": problem.source, "reaction": problem.reaction}
        data |= {f"flow{i}": problem.convection[i] for i in range(mesh.geometric_dimension)}
        data = {name: one_sided(value, mesh) for name, value in data.items()}
        data |= {f"dirichlet{i}": value for i, (_, value) in enumerate(self.dirichlet)}
        data |= {f"neumann{i}": value for i, (_, value) in enumerate(self.neumann)}
        self._given = list(data.values())
        weights, capacity = assembled.weights, one_sided(problem.capacity, mesh)
        self._dual_weight = Function(FunctionSpace(mesh, "DG", 0))
        state = {
            "temperature": temperature,
            "operator": one_sided(assembled.discrete_operator, mesh),
            "exponent": -self.fitted.alpha * self.fitted.potential,
            "capacity": capacity,
            "cell_weight": weights.cell,
            "dual_weight": self._dual_weight,
            "diffusivity": 1 / weights.maximum("inverse_diffusivity", interior=False),
        }
        self._lead = Function(self.rate.function_space())
        self._bend = Function(FunctionSpace(mesh, "CG", degree_of(temperature)))
        state |= {"lead": self._lead, "bend": self._bend} if is_bent else {}
        self.names = [*data, *state]
        self._data, self._all = self._packer(data), self._packer(data | state)

        self._material = Sampler(mesh, diffusivity=problem.diffusivity, capacity=problem.capacity)

        size = facet_diameter(mesh)
        inside = weights.maximum("weight", True) * ufl.avg(capacity * size)
        outside = weights.maximum("weight", False) * capacity * size
        jumps = [(inside * ufl.jump(temperature) ** 2, ufl.dS)]
        jumps += [(outside * (temperature - value) ** 2, side) for side, value in self.dirichlet]
        self._jumps = CellIntegrals(mesh, {"s3": jumps}, 2 * self.degree)

    @cached_property
    def pulses(self) -> PulseSearch:
        return PulseSearch(self._given, self.mesh)

    def is_of(
        self, problem: ConvectionDiffusion, temperature: Function, fitting: Fitting | None
    ) -> bool:
        is_same = self.temperature is temperature and self.problem is problem
        return is_same and getattr(fitting, "alpha", None) == getattr(self._fitting, "alpha", None)

    def use_rates(self, secant: Floats, rate: Expr | None) -> None:
        """Take the step's mean rate of change, and the scheme's own if that is another.

        The lead of the second over the first is about ½Δt T_tt. The bend is twice that, made
        continuous and zero on the Dirichlet sides.
        """
        if rate is None:
            self.rate.dat.data_wo[:] = secant
            return
        self._lead.dat.data_wo[:] = self.rate.interpolate(rate).dat.data_ro - secant
        self._bend.dat.data_wo[:] = 2 * averaged(self._lead, Parameter(1.0)).dat.data_ro
        for side, _ in self.dirichlet:
            DirichletBC(self._bend.function_space(), 0, marker(side)).apply(self._bend)

    def use_semidiscrete_rate(self) -> None:
        self.rate.assign(semidiscrete_rate(self.problem, self.temperature))

    def nonconformity(self) -> float:
        """Return S3 = Σ ⌈ψ⌉ h_F ‖⟦T⟧‖²."""
        return self.mesh.comm.allreduce(float(self._jumps()["s3"].sum()))

    def faults(self, estimate: float) -> list[Fault]:
        """Return the hypotheses that this level breaks, if its ζ is `estimate`."""
        faults, samples = self.residual.faults(estimate), self.fitted.samples
        # Where L is as large as ε/D², the dual weight is 1/L and needs no Poincaré inequality.
        surplus = samples["coercivity"] - samples["diffusivity"] / self.length**2
        return faults + [Fault.NO_POINCARE] * (
            not self.dirichlet and smallest(self.mesh, surplus) < 0
        )

    def material(self) -> Floats:
        """Return samples of the diffusivity and the capacity, which the bound takes to be steady."""
        return np.array(list(self._material().values()))

    def data(self) -> Function:
        """Return the present values of the problem's data, the first components of a snapshot."""
        return _finite(self._data())

    def snapshot(self) -> Function:
        samples = self.fitted.samples
        strength = np.maximum(
            samples["coercivity"].min(axis=1), samples["diffusivity"].min(axis=1) / self.length**2
        )
        self._dual_weight.dat.data_wo[:] = 1 / strength
        return _finite(self._all()).copy(deepcopy=True)

    def space(self, mesh: ufl.Mesh, components: int) -> ufl.FunctionSpace:
        return VectorFunctionSpace(mesh, "DG", self.degree, dim=components, variant="equispaced")

    def _packer(self, values: dict[str, Expr]) -> Callable[[], Function]:
        vector = ufl.as_vector(list(values.values()))
        return bound_interpolation(vector, Function(self.space(self.mesh, len(values))))


def semidiscrete_rate(problem: ConvectionDiffusion, temperature: Function) -> Function:
    """Return the T_t that the scheme gives a DG field before any step is taken."""
    space = temperature.function_space()
    scheme = Scheme(problem, space.mesh(), degree_of(temperature), problem.penalty_for(temperature))
    moments = bound_assembly(scheme.residual(temperature, TestFunction(space)))[1]().dat.data_ro
    rate = Function(space)
    is_unit = isinstance(problem.capacity, ufl.classes.ScalarValue)
    rate.dat.data_wo[:] = -LocalMass(
        space, float(problem.capacity) if is_unit else problem.capacity
    ).solve(moments)
    return rate


def _finite(function: Function) -> Function:
    """Boundary data need not be defined away from their side."""
    np.nan_to_num(function.dat.data, copy=False, nan=0.0, posinf=0.0, neginf=0.0)
    return function
