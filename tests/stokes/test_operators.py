"""The operators without a matrix give the product of the derivative that UFL takes."""

import numpy as np
import pytest

from adaptive_convection.equations.flow.operators.matrix import FreeMatrix
from adaptive_convection.solvers.assembly import BoundMatrix, entries, set_entries
from support import state_of

THINNING = {"physics.viscosity": "exp(-T) * (0.3 + 1 / (1 + strain_rate)) * (2 + tanh(p / 9))"}
ANELASTIC = {"physics.approximation": "ala", "physics.dissipation_number": 0.5}
SURFACE = {
    "velocity.boundary.top": "free-surface",
    "velocity.boundary.right": "open",
    "physics.rayleigh": None,
    "physics.density": "1e3 - 10 * T",
    "physics.gravity": 1,
}
MODELS = {
    "nonlinear": ("plume", THINNING),
    "anelastic": ("plume", THINNING | ANELASTIC),
    "cubic": ("plume", THINNING | {"velocity.degree": 3}),
    "periodic": ("plume", THINNING | {"domain.periodic": ["x"]}),
    "surface": ("plume", SURFACE | {"physics.viscosity": "exp(-T)"}),
    "curved": ("annulus", THINNING),
    "cube": ("box-3d", THINNING | ANELASTIC | {"domain.cells": [2, 2, 2]}),
    "shell": ("shell", {"adapt.min_level": 0}),
}


@pytest.mark.mpi
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize(
    "name", [n if n == "nonlinear" else pytest.param(n, marks=pytest.mark.wide) for n in MODELS]
)
def test_the_points_give_newton_s_matrix(name, solver):
    case, changes = MODELS[name]
    common = {"solver.stokes": solver, "time": {"end": 1}, "velocity.degree": 2}
    solution = state_of(case, common | changes).build()
    solution.start()
    flow = solution.flow
    set_entries(flow.state, np.random.default_rng(0).random(len(entries(flow.state))))
    flow.is_started = True
    if name == "surface":
        flow.assemble(0.0)
        solution.mesh.coordinates.dat.data[:, 1] *= 1.2
        solution.surface.brace(1e-3)
        flow.follow_mesh()
    flow.assemble(0.7)
    assert isinstance(flow._jacobian, FreeMatrix) or "_points" in vars(flow)

    theirs = BoundMatrix(flow.linearised(flow._form), flow._conditions)()
    for rows in (flow.pressure_rows, ~flow.pressure_rows):
        vector = theirs.createVecRight()
        vector.setRandom()
        vector.array_w[:] *= rows
        expected = theirs @ vector
        assert (flow._jacobian.matrix @ vector - expected).norm() < 1e-11 * expected.norm()
