"""Bratu's problem −Δw = exp(w) on a disc, whose cells follow the true circle."""

import firedrake as fd
import numpy as np
from firedrake import dot, dx, exp, grad

import adaptive_convection as ac


def onto_circle(points):
    return points / np.linalg.norm(points, axis=1, keepdims=True)


result = ac.solve_adaptively(
    lambda w, v: (dot(grad(w), grad(v)) - exp(w) * v) * dx,
    lambda mesh: fd.FunctionSpace(mesh, "CG", 2),
    fd.UnitDiskMesh(0),
    boundary=onto_circle,
    conditions=lambda space: [fd.DirichletBC(space, 0, "on_boundary")],
    goal=lambda w: exp(w) * dx,
    tolerance=1e-5,
)
exact = 8 * np.pi * (3 - 8**0.5) / (4 - 8**0.5)
fd.PETSc.Sys.Print(f"heat {result.best:.8f} ± {result.bar:.8f}; exact {exact:.8f}")
result.history.plot().savefig("bratu.png")
