"""The first solve of a translated case by ASPECT's method, in NumPy.

The physics is all from the translation, and the numerics all ASPECT's: fields that are set at the
nodes of quadratic elements, a linear pressure, three Gauss points along each axis, averaged
properties and Picard's iteration. So a right translation gives ASPECT's numbers on any mesh.
"""

from collections.abc import Mapping

import numpy as np

from adaptive_convection.formulas.coefficients import Coefficient
from adaptive_convection.runtime.arrays import Floats

from .averaging import averaged
from .blocks import Blocks, Sample, gauss
from .meshes import side_name
from .problem import Problem, State
from .scheme import Scheme
from .stokes import Stokes

MOST_ITERATIONS = 40
CONVERGED = 1e-4  # the relative change of the velocity in one iteration


class Replica:
    """Each field is held as (cell, node), or as (cell, node, component)."""

    def __init__(self, problem: Problem, scheme: Scheme, mesh: Blocks) -> None:
        self.problem = problem
        self.scheme = scheme
        self.mesh = mesh
        self.numbers = mesh.numbers(2)
        self.sample = mesh.sample(gauss(3))
        nodes = mesh.nodes(2)
        self.fields = {n: problem.at(each, nodes) for n, each in problem.system.initial.items()}
        self._hold_sides(nodes)
        prescribed = problem.system.prescribed
        self.velocity = problem.vector(prescribed, nodes) if prescribed else 0 * nodes
        self.pressure = self._first_pressure()
        self.change = 0.0  # of the velocity in the last iteration
        self._has_flow = bool(prescribed)
        self._stokes: Stokes | None = None

    def solve(self, iterations: int | None = None) -> None:
        """Take some of Picard's iterations, or else as many as it needs."""
        if not (self.problem.system.is_flow_nonlinear or self._feels_compression):
            if not self._has_flow:
                self._solve_linear()
            return
        for _ in range(iterations or MOST_ITERATIONS):
            before = self.velocity
            self._solve_linear()
            self.change = float(abs(self.velocity - before).max() / (abs(before).max() or 1e-100))
            if self.change < (1e-8 if iterations else CONVERGED):
                break

    def state(self, sample: Sample) -> State:
        state = {name: sample.values(2, field) for name, field in self.fields.items()}
        rate = self.strain_rate(sample) if self._has_flow else self.scheme.reference_rate
        return state | {"p": sample.values(1, self.pressure), "strain_rate": rate}

    def strain_rate(self, sample: Sample) -> Floats:
        """Return the second invariant of the deviator."""
        gradient = sample.gradients(2, self.velocity)
        strain = (gradient + gradient.swapaxes(-1, -2)) / 2
        trace = np.trace(strain, axis1=-1, axis2=-2)[..., None, None]
        share = 3 if self.problem.physics.is_anelastic else self.mesh.dimension
        deviator = strain - trace / share * np.eye(self.mesh.dimension)
        return np.sqrt(np.square(deviator).sum(axis=(-1, -2)) / 2).clip(1e-100)

    def material(self, name: str, sample: Sample, is_averaged: bool = False) -> Floats:
        """Return one of the properties in `[physics]`."""
        values = self.problem.at(
            getattr(self.problem.physics, name), sample.points, self.state(sample)
        )
        return averaged(values, name, self.scheme, sample) if is_averaged else values

    def force(self) -> Floats:
        problem = self.problem
        points = self.sample.points
        state = self.state(self.sample)
        force = 0 * points
        if problem.physics.density is not None:
            density = self.material("density", self.sample, is_averaged=True)
            if self._feels_compression and self._has_flow:
                density += self._compression(state["p"])
            force += density[..., None] * problem.gravity(points, state)
        if problem.physics.force:
            force += problem.vector(problem.physics.force, points, state)
        return force

    @property
    def _feels_compression(self) -> bool:
        return self.problem.physics.approximation == "ala"

    def _compression(self, pressure: Floats) -> Floats:
        """Return the density that the pressure beyond the reference state's adds."""
        problem = self.problem
        points = self.sample.points
        excess = pressure - problem.overburden(problem.physics.reference_density or 0.0, points, {})
        compressibility = problem.at(problem.physics.compressibility or 0.0, points)
        return compressibility * problem.system.density_at(points) * excess

    def _solve_linear(self) -> None:
        self._stokes = self._stokes or Stokes(self.problem, self.mesh, self.sample, self.numbers)
        viscosity = self.material("viscosity", self.sample, is_averaged=True)
        self.velocity, self.pressure = self._stokes.solve(viscosity, self.force())
        self._has_flow = True

    def _hold_sides(self, nodes: Floats) -> None:
        """ASPECT sets the nodes of a side to the value that is given for it."""
        problem = self.problem
        boundaries = problem.system.boundaries
        if self.scheme.is_continuous("temperature"):
            inflows = {problem.domain.name_of(s): v for s, v in boundaries.inflows.items()}
            self._hold("T", {s: v for s, v in inflows.items() if not self._is_outlet(s)}, nodes)
            given = {problem.domain.name_of(s): v for s, v in boundaries.temperatures.items()}
            self._hold("T", given, nodes)
        fixed = self.scheme.words(
            "Boundary composition model/Fixed composition boundary indicators"
        )
        sides = [side_name(self.mesh, word) for word in fixed]
        if self.scheme.is_continuous("composition") and problem.has_inflow:
            for name, inflow in problem.inflows.items():
                self._hold(name, dict.fromkeys(sides, inflow or 0.0), nodes)

    def _is_outlet(self, side: str) -> bool:
        """Before the first solve, the only flow that is known is that which the side is given."""
        problem = self.problem
        parts = problem.system.boundaries.walls[problem.domain.sides[side]].velocity
        if not parts:
            return False
        sample = self.mesh.sample(gauss(3), side=side)
        velocity = problem.vector([part or 0.0 for part in parts], sample.points)
        return bool(((velocity * sample.normals).sum(axis=-1) > 0).all())

    def _hold(self, name: str, given: Mapping[str, Coefficient | float], nodes: Floats) -> None:
        held = np.full(self.numbers.max() + 1, np.nan)
        for side in reversed(self.mesh.sides):  # a corner belongs to the first of its sides
            if side in given:
                cells, local = self.mesh.on_side(side, 2)
                held[self.numbers[cells][:, local]] = self.problem.at(
                    given[side], nodes[cells][:, local]
                )
        held = held[self.numbers]
        self.fields[name] = np.where(np.isnan(held), self.fields[name], held)

    def _first_pressure(self) -> Floats:
        """Before the first solve, the material sees the weight of ASPECT's reference column."""
        temperature = self.scheme.number("Adiabatic surface temperature", 0)
        density = self.problem.physics.density or 0.0
        return self.problem.overburden(density, self.mesh.nodes(1), {"T": temperature})
