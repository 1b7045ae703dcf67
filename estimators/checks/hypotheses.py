"""Checks of what the bounds assume about a convection-diffusion problem and its discrete solution."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import ufl
from firedrake import DirichletBC, Function, FunctionSpace, TestFunction, TrialFunction
from ufl import dot, grad
from ufl.core.expr import Expr
from ufl.domain import extract_domains

from ..estimate import CellIntegrals
from ..fem.calculus import Parameter, magnitude
from ..fem.geometry import domain_extent, largest
from ..fem.loops import bound_assembly
from ..fem.sides import one_sided
from ..fitting.fitted import FittedProblem
from ..fitting.potential import positive_definite_solver
from ..problem import ConvectionDiffusion, degree_of
from ..scheme import Scheme, marker, positive_part
from .faults import Fault
from .jumps import InnerJumps

ROUND_OFF = 1e-10


class FlowChecks:
    """Convection is harmless only if ∫(b·∇v)v is at least −½∫(∇·b)v², cell by cell.

    That fails where the flow b enters through a Neumann side, or leaves a surface to both sides.
    """

    def __init__(self, problem: ConvectionDiffusion, flow: Expr, mesh: ufl.Mesh) -> None:
        self._comm, self._jumps = mesh.comm, InnerJumps(problem.convection, mesh)
        normal, flow = ufl.FacetNormal(mesh), one_sided(flow, mesh)
        neumann = problem.boundary(mesh)[1]
        terms = {
            "entering": [(positive_part(-dot(flow, normal)), side) for side, _ in neumann],
            "passing": [(magnitude(flow), ufl.ds)],
            "spreading": [],
        }
        if extract_domains(problem.convection):
            crossing = one_sided(problem.convection, mesh)
            terms["spreading"] = [(positive_part(-ufl.jump(crossing, normal)), ufl.dS)]
            terms["passing"].append((ufl.avg(magnitude(crossing)), ufl.dS))
        self._integrals = CellIntegrals(mesh, terms, 8)

    def __call__(self) -> list[Fault]:
        sums = {name: self._comm.allreduce(v.sum()) for name, v in self._integrals().items()}
        noise = ROUND_OFF * sums["passing"]
        faults = [Fault.NEUMANN_INFLOW] * (not sums["entering"] <= noise)
        faults += [Fault.SPREADING_JUMP] * (not sums["spreading"] <= noise)
        return faults + [Fault.VELOCITY_JUMP] * self._jumps()


class DualNorm:
    """Measures a linear form against an energy, over the functions that the conditions allow."""

    def __init__(self, form: ufl.Form, energy: ufl.Form, conditions: Sequence[DirichletBC]) -> None:
        self._moments = bound_assembly(form, bcs=conditions)[1]
        self._matrix = bound_assembly(energy, bcs=conditions, mat_type="aij")[1]
        self._dimension = form.ufl_domain().topological_dimension
        self.representer = Function(form.arguments()[0].function_space())

    def __call__(self) -> float:
        solver = positive_definite_solver(self._matrix().petscmat, self._dimension)
        with self._moments().dat.vec_ro as moments, self.representer.dat.vec_wo as representer:
            solver.solve(moments, representer)
            square = moments.dot(representer) if solver.getConvergedReason() > 0 else np.inf
        solver.destroy()
        return abs(square) ** 0.5


def energy_of(fitted: FittedProblem, degree: int) -> tuple[Expr, ufl.Form, list[DirichletBC]]:
    """Return a continuous test function, and the energy and the conditions for its `DualNorm`."""
    problem, mesh = fitted.problem, fitted.mesh
    space = FunctionSpace(mesh, "CG", degree)
    trial, test = TrialFunction(space), TestFunction(space)
    # The small mass term makes this a norm where there is no Dirichlet side.
    mass = Parameter(1e-3 / domain_extent(mesh).max() ** 2) * problem.diffusivities[0]
    energy = dot(problem.diffusivity * grad(trial), grad(test))
    energy += (mass + positive_part(fitted.coercivity)) * trial * test
    conditions = [DirichletBC(space, 0, marker(side)) for side, _ in problem.boundary(mesh)[0]]
    return test, energy / fitted.weight * ufl.dx(degree=2 * degree), conditions


class ResidualChecks:
    """The hypotheses that the steady residual estimate shares with the space-time bound.

    Its proof needs the residual to vanish on continuous piecewise linear functions. This measures
    how nearly it does, and so admits any consistent scheme that was solved well enough.
    """

    def __init__(self, fitted: FittedProblem, temperature: Function, rate: Expr | None) -> None:
        self._fitted, self._temperature, self._rate = fitted, temperature, rate
        problem, mesh = fitted.problem, fitted.mesh
        self._dual_norms: dict[ConvectionDiffusion, DualNorm] = {}
        self._diffusivity_jumps = InnerJumps(problem.diffusivity, mesh)

    def __call__(self, problem: ConvectionDiffusion, allowed: float) -> list[Fault]:
        """`problem` is the fitted one, perhaps with corrected means.

        The error is at most a constant times ζ, plus the dual norm that may be as large as `allowed`.
        """
        faults = self._flow_checks() + [Fault.DIFFUSIVITY_JUMP] * self._diffusivity_jumps()
        if problem.inflow:
            faults.append(Fault.SWITCHED_SIDE)
        if problem.unknown_terms():
            faults.append(Fault.UNKNOWN_TERM)
        if problem not in self._dual_norms:
            self._dual_norms[problem] = self._dual_norm(problem)
        is_solved = self._dual_norms[problem]() <= allowed + self._noise()
        return faults + [Fault.NOT_SOLVED] * (not is_solved)

    @cached_property
    def _flow_checks(self) -> Callable[[], list[Fault]]:
        return FlowChecks(self._fitted.problem, self._fitted.crossing_flow, self._fitted.mesh)

    def _dual_norm(self, problem: ConvectionDiffusion) -> DualNorm:
        fitted, mesh, temperature = self._fitted, self._fitted.mesh, self._temperature
        test, energy, conditions = energy_of(fitted, 1)
        scheme = Scheme(problem, mesh, degree_of(temperature), problem.penalty_for(temperature))
        form = scheme.residual(temperature, test)
        if self._rate is not None:
            form += problem.capacity * self._rate * test * ufl.dx(degree=2 * scheme.degree + 4)
        return DualNorm(form, energy, conditions)

    def _noise(self) -> float:
        """Return the energy of a field that differs from the solution by round-off."""
        mesh, samples = self._fitted.mesh, self._fitted.samples
        size, length = largest(mesh, abs(self._temperature.dat.data_ro)), domain_extent(mesh).max()
        if isinstance(self._rate, Function):
            diffusion_time = largest(mesh, samples["capacity"] / samples["diffusivity"]) * length**2
            size += largest(mesh, abs(self._rate.dat.data_ro)) * diffusion_time
        energy = largest(mesh, samples["diffusivity"] * samples["weight"])
        return ROUND_OFF * size * (energy * length ** (mesh.topological_dimension - 2)) ** 0.5
