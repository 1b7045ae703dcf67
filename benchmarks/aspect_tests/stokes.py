"""The linear Stokes equations with a quadratic velocity and a linear pressure, in SciPy."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from adaptive_convection.runtime.arrays import Floats, Integers

from .blocks import Blocks, Sample, gauss, shapes
from .problem import Problem
from .walls import wall_constraints

SHIFT = 1e-9  # of the scaled diagonal, so that even a singular matrix needs no pivoting
REFINEMENTS = 4  # which take the effect of that shift out again


class Stokes:
    """The pressure's datum and the rigid motions are those that our solver would choose."""

    def __init__(self, problem: Problem, mesh: Blocks, sample: Sample, numbers: Integers) -> None:
        self._problem = problem
        self._mesh = mesh
        self._sample = sample
        self._rows = mesh.dimension * numbers[..., None] + np.arange(mesh.dimension)
        self._pressure_rows = mesh.numbers(1)
        self._gradients = sample.basis_gradients(2)
        self._free, self._given = wall_constraints(problem, mesh, numbers)
        self._motions = [motion.at(mesh.nodes(2)) for motion in problem.system.free_motions]
        self._is_closed = not problem.system.boundaries.has_outlet

    def solve(self, viscosity: Floats, force: Floats) -> tuple[Floats, Floats]:
        """Return the velocity and the pressure, for coefficients at the points of the sample."""
        free = self._free
        stiffness = self._stiffness(viscosity)
        gradient, divergence = self._couplings()
        load = self._load(self._sample, force) + self._tractions() - stiffness @ self._given
        for motion in self._motions:
            moment = self._load(self._sample, self._sample.values(2, motion))
            nodal = np.zeros_like(load)
            nodal[self._rows] = motion
            load -= moment * (nodal @ load) / (nodal @ moment)
        volumes = self._pressure_load(self._sample, 1.0)
        outflow = -divergence @ self._given
        if self._is_closed:
            outflow -= volumes * outflow.sum() / volumes.sum()
        matrix = sparse.block_array(
            [[free.T @ stiffness @ free, free.T @ gradient], [divergence @ free, None]]
        )
        sizes = [
            matrix.diagonal()[: free.shape[1]],
            -self._pressure_load(self._sample, 1 / viscosity),
        ]
        solution = _solved(matrix, np.concatenate([free.T @ load, outflow]), np.concatenate(sizes))
        velocity = (free @ solution[: free.shape[1]] + self._given)[self._rows]
        pressure = solution[free.shape[1] :][self._pressure_rows]
        return self._without_motions(velocity), pressure - self._datum(pressure)

    def _stiffness(self, viscosity: Floats) -> sparse.csr_array:
        cells, points, nodes, dimension = self._gradients.shape
        flat = self._gradients.reshape(cells, points, -1)
        weighted = flat * (viscosity * self._sample.weights)[..., None]
        pairs = (weighted.swapaxes(1, 2) @ flat).reshape(cells, nodes, dimension, nodes, dimension)
        local = pairs.swapaxes(2, 4) + np.einsum("ciaja,bd->cibjd", pairs, np.eye(dimension))
        if self._problem.physics.is_anelastic:
            local -= 2 / 3 * pairs
        return _assembled(local, self._rows, self._rows)

    def _couplings(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Return the matrices of the pressure's gradient, and of the balance of mass."""
        sample = self._sample
        weighted = sample.weights[..., None] * shapes(1, sample.reference)
        local = -np.einsum("cqp,cqna->cpna", weighted, self._gradients)
        gradient = _assembled(local, self._pressure_rows, self._rows).T
        if not self._problem.physics.is_anelastic:
            return gradient, gradient.T
        density = np.zeros(self._given.size)
        density[self._rows] = self._problem.system.density_at(self._mesh.nodes(2))[..., None]
        return gradient, gradient.T * (density / density.mean())

    def _tractions(self) -> Floats:
        problem = self._problem
        load = np.zeros(self._given.size)
        for side, label in problem.domain.sides.items():
            wall = problem.system.boundaries.walls[label]
            sample = self._mesh.sample(gauss(3), side=side)
            if wall.pull:
                load += self._load(sample, problem.vector(wall.pull, sample.points))
            if wall.is_lithostatic:
                heights = problem.domain.heights(sample.points)
                pressure = problem.system.lithostatic_pressures[label](heights.ravel())
                load -= self._load(sample, pressure.reshape(*heights.shape, 1) * sample.normals)
        return load

    def _load(self, sample: Sample, force: Floats) -> Floats:
        local = shapes(2, sample.reference).T @ (sample.weights[..., None] * force)
        return np.bincount(self._rows[sample.cells].ravel(), local.ravel(), self._given.size)

    def _pressure_load(self, sample: Sample, values: Floats | float) -> Floats:
        local = (sample.weights * values) @ shapes(1, sample.reference)
        return np.bincount(self._pressure_rows.ravel(), local.ravel())

    def _without_motions(self, velocity: Floats) -> Floats:
        sample = self._sample
        for motion in self._motions:
            values = sample.values(2, motion)
            moment = sample.integral((values * sample.values(2, velocity)).sum(axis=-1))
            velocity = velocity - motion * moment / sample.integral(np.square(values).sum(axis=-1))
        return velocity

    def _datum(self, pressure: Floats) -> float:
        if not self._is_closed:
            return 0.0
        top = self._mesh.sample(
            gauss(2), side="top" if "top" in self._problem.domain.sides else None
        )
        return top.mean(top.values(1, pressure))


def _assembled(local: Floats, rows: Integers, columns: Integers) -> sparse.csr_array:
    cells = len(rows)
    pairs = np.broadcast_arrays(rows.reshape(cells, -1, 1), columns.reshape(cells, 1, -1))
    return sparse.csr_array((local.ravel(), [each.ravel() for each in pairs]))


def _solved(matrix: sparse.coo_array, load: Floats, diagonal: Floats) -> Floats:
    """`diagonal` has the size and the sign of each pivot."""
    scale = sparse.diags_array(1 / np.sqrt(abs(diagonal)))
    scaled = scale @ matrix @ scale
    shifted = (scaled + SHIFT * sparse.diags_array(np.sign(diagonal))).tocsc()
    factors = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    solution = np.zeros_like(load)
    for _ in range(REFINEMENTS):
        solution += factors.solve(scale @ load - scaled @ solution)
    return scale @ solution
