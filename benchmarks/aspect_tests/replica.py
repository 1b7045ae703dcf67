"""The first solve of a translated case by ASPECT's method, in NumPy.

The physics is all from the translation, and the numerics all ASPECT's: fields that are set at the
nodes of quadratic elements, a linear pressure, three Gauss points along each axis, averaged
properties and Picard's iteration. So a right translation gives ASPECT's numbers on any mesh.
"""

import numpy as np

from adaptive_convection.runtime.arrays import Floats

from .averaging import averaged
from .blocks import Blocks, Sample, gauss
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
        if scheme.has_continuous_temperature:
            self._hold_side_temperatures(nodes)
        prescribed = problem.system.prescribed
        self.velocity = problem.vector(prescribed, nodes) if prescribed else 0 * nodes
        self.pressure = self._first_pressure()
        self.change = 0.0  # of the velocity in the last iteration
        self._has_flow = bool(prescribed)
        self._stokes: Stokes | None = None

    def solve(self, iterations: int | None = None) -> None:
        """Take some of Picard's iterations, or else as many as it needs."""
        if not self.problem.system.is_flow_nonlinear:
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
        values = self.problem.at(getattr(self.problem.physics, name), sample.points, self.state(sample))
        return averaged(values, name, self.scheme.averaging, sample) if is_averaged else values

    def force(self) -> Floats:
        problem = self.problem
        points = self.sample.points
        state = self.state(self.sample)
        force = 0 * points
        if problem.physics.density is not None:
            density = self.material("density", self.sample, is_averaged=True)
            force += density[..., None] * problem.gravity(points, state)
        if problem.physics.force:
            force += problem.vector(problem.physics.force, points, state)
        return force

    def _solve_linear(self) -> None:
        self._stokes = self._stokes or Stokes(self.problem, self.mesh, self.sample, self.numbers)
        viscosity = self.material("viscosity", self.sample, is_averaged=True)
        self.velocity, self.pressure = self._stokes.solve(viscosity, self.force())
        self._has_flow = True

    def _hold_side_temperatures(self, nodes: Floats) -> None:
        """There is no flow yet, so a temperature for inflow holds on its whole side."""
        boundaries = self.problem.system.boundaries
        held = np.full(self.numbers.max() + 1, np.nan)
        for given in (boundaries.inflows, boundaries.temperatures):
            for side in reversed(self.mesh.sides):  # a corner belongs to the first of its sides
                if (label := self.problem.domain.sides.get(side)) in given:
                    cells, local = self.mesh.on_side(side, 2)
                    values = self.problem.at(given[label], nodes[cells][:, local])
                    held[self.numbers[cells][:, local]] = values
        held = held[self.numbers]
        self.fields["T"] = np.where(np.isnan(held), self.fields["T"], held)

    def _first_pressure(self) -> Floats:
        """Before the first solve, the material sees the weight of ASPECT's reference column."""
        temperature = self.scheme.number("Adiabatic surface temperature", 0)
        density = self.problem.physics.density or 0.0
        return self.problem.overburden(density, self.mesh.nodes(1), {"T": temperature})
