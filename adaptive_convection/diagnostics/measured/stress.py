"""The normal stress on a wall, by the consistent boundary flux (Zhong, Gurnis and Hulbert 1993).

The residual of the momentum equation at a wall's nodes is the force that the wall exerts. That is far
more accurate than the derivatives of the velocity there.
"""

import numpy as np
import ufl
from firedrake import (
    DirichletBC,
    Function,
    FunctionSpace,
    TestFunction,
    TrialFunction,
    VectorFunctionSpace,
    assemble,
)
from firedrake.petsc import PETSc

from ...mesh.patchwork import Patchwork
from ...model.discrete_model import DiscreteModel
from ...runtime.arrays import Floats
from ...runtime.errors import SolverError
from ...solvers.assembly import BoundVector


class WallStress:
    """Calling it gives the traction on one side, less the layers' weight, in the cells along that side."""

    def __init__(self, solution: DiscreteModel, side: str) -> None:
        mesh, degree, problem = solution.mesh, solution.model.flow_degree, solution.equations.stokes
        self._grid, self._label = solution.grid, solution.grid.domain.label(side)
        stokes, velocity, pressure = solution.stokes()
        self._traction = Function(VectorFunctionSpace(mesh, "CG", degree))
        test, normal = TestFunction(self._traction.function_space()), ufl.FacetNormal(mesh)
        stress = stokes.stress_law().stress(ufl.grad(velocity))
        stress -= pressure * ufl.Identity(len(velocity))
        rule = {"domain": mesh, "degree": 2 * degree + 2}
        form = (ufl.inner(stress, ufl.grad(test)) - ufl.dot(stokes.force, test)) * ufl.dx(**rule)
        # At the rim, the residual also holds the force of the neighbouring sides.
        for other in sorted({*solution.sides.values()} - {self._label}):
            pull = stress * normal
            if other in problem.open_sides and other not in problem.walls:
                pull = stokes.traction[other]
            elif problem.walls.get(other, 0) is None:
                pull = ufl.dot(pull, normal) * normal + stokes.traction.get(other, 0 * normal)
            form -= ufl.dot(pull, test) * ufl.ds(other, **rule)
        self._forces, self._space = BoundVector(form), FunctionSpace(mesh, "CG", degree)
        self._mass: PETSc.Mat | None = None

    def __call__(self) -> Patchwork:
        space, forces = self._space, self._forces().reshape(-1, self._grid.domain.dimension)
        if self._mass is None or self._grid.domain.moves:
            mass = TrialFunction(space) * TestFunction(space) * ufl.ds(self._label)
            self._mass = assemble(mass, mat_type="aij").petscmat
        nodes = DirichletBC(space, 0, self._label).nodes
        nodes = nodes[nodes < len(forces)]
        self._traction.dat.data_wo[:] = 0
        self._traction.dat.data[nodes] = self._spread(nodes, forces[nodes])
        return Patchwork(self._grid.layout.reference_corners, self._grid.read(self._traction))

    def _spread(self, nodes: np.ndarray, forces: Floats) -> Floats:
        """Solve with the side's own mass matrix."""
        assert self._mass is not None
        comm, start = self._grid.comm, self._mass.getOwnershipRange()[0]
        rows = PETSc.IS().createGeneral((start + nodes).astype(PETSc.IntType), comm=comm)
        matrix, solver = self._mass.createSubMatrix(rows, rows), PETSc.KSP().create(comm)
        solver.setOperators(matrix)
        solver.setType("cg")
        solver.getPC().setType("jacobi")
        solver.setTolerances(rtol=1e-12, atol=0.0, max_it=1000)
        (answer, load), result = matrix.createVecs(), np.zeros_like(forces)
        for axis in range(forces.shape[1]):
            load.array[:] = forces[:, axis]
            if load.norm():
                solver.solve(load, answer)
                if solver.getConvergedReason() < 0:
                    raise SolverError("the stress on a wall is not finite")
                result[:, axis] = answer.array_r
        for each in (rows, matrix, solver, answer, load):
            each.destroy()
        return result
