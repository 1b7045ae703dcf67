"""What the Stokes estimate assumes, and what its quadrature misses of the data."""

from functools import cached_property
from typing import Any

import numpy as np
import ufl
from firedrake import DirichletBC, TestFunction, TrialFunction, VectorFunctionSpace
from ufl import dot, grad, inner
from ufl.algorithms import extract_coefficients, extract_type
from ufl.core.expr import Expr
from ufl.domain import extract_unique_domain

from ..checks.faults import Fault
from ..checks.hidden import HiddenParts
from ..checks.hypotheses import DualNorm
from ..checks.jumps import InnerJumps
from ..fem.calculus import Parameter, as_expression, magnitude
from ..fem.geometry import Floats, cell_diameters, domain_extent, facet_diameter
from ..fem.sampling import Sampler
from ..fem.sides import one_sided
from .stokes_problem import Stokes, side_measure

UNSOLVED_SHARE = 0.5  # as for the temperature
SLIP_PENALTY = 100.0  # keeps the test functions nearly tangential on free-slip sides


class StokesChecks:
    """Returns the hypotheses that fail, given the estimate and the round-off in it."""

    def __init__(self, problem: Stokes, velocity: Expr, pressure: Expr | None, degree: int) -> None:
        self._problem, self._velocity, self._pressure = problem, velocity, pressure
        self._mesh, self._degree = extract_unique_domain(velocity), degree
        self._viscosity, self._force = map(as_expression, (problem.viscosity, problem.force))
        self._jumps = InnerJumps(self._viscosity, self._mesh)

        data = [self._viscosity, self._force, *map(as_expression, problem.traction.values())]
        unknowns = _functions(velocity) | (set() if pressure is None else _functions(pressure))
        broken = {
            Fault.UNKNOWN_TERM: problem.unknown_terms(),
            Fault.UNNAMED_SIDE: not problem.names_every_side(self._mesh),
            Fault.PART_OF_MESH: problem.region is not None,
            Fault.NO_PRESSURE: pressure is None,
            Fault.COMPRESSIBLE: problem.density is not None,
            Fault.NONLINEAR: any(unknowns & _functions(each) for each in data),
        }
        self._structural = [fault for fault, applies in broken.items() if applies]

    def __call__(self, estimate: float, noise: float) -> list[Fault]:
        faults = self._structural + [Fault.VISCOSITY_JUMP] * self._jumps()
        if faults or self._dual_norm() <= UNSOLVED_SHARE * estimate + noise:
            return faults
        return [Fault.NOT_SOLVED]

    @cached_property
    def _dual_norm(self) -> DualNorm:
        """Of the momentum residual, on continuous piecewise linear velocities."""
        mesh = self._mesh
        law = self._problem.stress_law().on_facets(mesh)
        viscosity = law.viscosity
        space, normal = VectorFunctionSpace(mesh, "CG", 1), ufl.FacetNormal(mesh)
        trial, test = TrialFunction(space), TestFunction(space)
        rule = {"domain": mesh, "degree": 2 * self._degree + 2}
        stress = law.stress(grad(self._velocity))
        stress -= self._pressure * ufl.Identity(mesh.geometric_dimension)
        form = (dot(self._force, test) - inner(stress, grad(test))) * ufl.dx(**rule)
        # The small mass term makes this a norm where the walls allow a rotation.
        mass = Parameter(1e-3 / domain_extent(mesh).max() ** 2) * dot(trial, test)
        energy = viscosity * (2 * inner(ufl.sym(grad(trial)), grad(test)) + mass) * ufl.dx(**rule)
        for side, traction, is_open, _ in self._problem.natural_sides(mesh):
            wall, through = ufl.ds(side.subdomain_id(), **rule), dot(test, normal)
            form += dot(traction, test) * wall
            if is_open:
                continue
            form += dot(stress * normal - traction, normal) * through * wall
            stiffness = SLIP_PENALTY * viscosity / facet_diameter(mesh)
            energy += stiffness * dot(trial, normal) * through * wall
        conditions = [
            DirichletBC(part, 0, side)
            for side, value, axes in self._problem.walls()
            for part in ([space] if len(axes) == len(value) else map(space.sub, axes))
        ]
        return DualNorm(form, energy, conditions)


class HiddenFlow(HiddenParts):
    """The terms are the hidden parts of `momentum`, `traction_jump` and `velocity_jump`, weighted."""

    def __init__(self, problem: Stokes, velocity: Expr, degree: int) -> None:
        super().__init__(extract_unique_domain(velocity), max(2 * degree + 2, 8))
        self._velocity, self._viscosity = velocity, as_expression(problem.viscosity)
        self._order, self._force = degree, self._surveys(as_expression(problem.force))
        self._stiffness, self._region = self._surveys(self._viscosity)[0], problem.region
        self._walls = [
            survey
            for side, value, _ in problem.walls()
            for survey in self._surveys(value, side_measure(side))
        ]
        self._tractions = [
            survey
            for side, value in problem.traction.items()
            for part in _for_each_axis(as_expression(value))
            for survey in self._surveys(part, side_measure(side))
        ]

    def _terms(self) -> dict[str, Any]:
        force = np.sum([self._missed(part).square for part in self._force], axis=0)
        force *= (cell_diameters(self.mesh) / self._order) ** 2
        walls = sum((self._trace(self._missed(part)) for part in self._walls), 0 * force)
        pull = sum((self._missed(part).square for part in self._tractions), 0 * force)
        pull *= cell_diameters(self.mesh) / self._order
        terms = {
            "traction_jump": self._times(pull, lambda: 1 / self._size("root")),
            "momentum": self._times(force, lambda: 1 / self._size("root"))
            + self._conduction(self._stiffness, self._size)[0],
            "velocity_jump": self._times(walls, lambda: self._order * self._size("root")),
        }
        if self._region is None:
            return terms
        is_solved = Sampler(self.mesh, 1, region=self._region)()["region"][:, 0] > 0.5
        return {name: np.where(is_solved, term, 0.0) for name, term in terms.items()}

    def _size(self, name: str) -> Floats:
        return self._sizes()[name].mean(axis=1)

    @cached_property
    def _sizes(self) -> Sampler:
        viscosity = one_sided(self._viscosity, self.mesh)
        slope = magnitude(ufl.sym(grad(self._velocity)))
        return Sampler(self.mesh, root=abs(viscosity) ** 0.5, slope=slope, flux=viscosity * slope)


def _functions(expression: Expr) -> set[Expr]:
    return set(extract_coefficients(expression))


def _for_each_axis(traction: Expr) -> list[Expr]:
    """A search knows no normals. What a traction hides, the columns of the stress hide too."""
    normals, axes = extract_type(traction, ufl.FacetNormal), np.eye(len(traction))
    if not normals:
        return [traction]
    return [ufl.replace(traction, dict.fromkeys(normals, as_expression(axis))) for axis in axes]
