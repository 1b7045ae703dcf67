"""The Stokes solver without a matrix, against Firedrake's assembly and against direct solves."""

import firedrake as fd
import numpy as np
import pytest

from adaptive_convection.equations.flow.operators.matrix import FreeMatrix
from adaptive_convection.solvers.assembly import BoundMatrix
from support import FLOW_ONLY, ROOT, final, measure, state_of

verify = pytest.mark.verify
ITERATIVE, DIRECT = {"solver.stokes": "iterative"}, {"solver.stokes": "direct"}
SPHERES = ROOT / "benchmarks" / "cases" / "spheres.toml"


@pytest.mark.wide
@pytest.mark.mpi
@pytest.mark.parametrize(
    ("case", "degree"),
    [("plume", 3), pytest.param("plume", 2, marks=verify), pytest.param("box-3d", 2, marks=verify)],
)
def test_the_cells_give_the_product_that_the_assembled_matrix_does(case, degree):
    changes = {"physics.viscosity": "exp(-3 * T - x)", "velocity.boundary": {"top": "no-slip"}}
    state = state_of(case, ITERATIVE | changes | {"velocity.degree": degree})
    roots = state.model.system.domain.roots
    solution = state.build(roots.refined(np.arange(len(roots)) % 5 == 0))
    solution.energy.start(solution.symbols(state.model.temperature.initial))
    flow = solution.flow
    assert isinstance(flow._jacobian, FreeMatrix)
    flow._jacobian()
    ours = flow._jacobian.matrix
    theirs = BoundMatrix(fd.derivative(flow._form, flow.state), flow._conditions)()
    vector = theirs.createVecRight()
    vector.setRandom()
    for found, expected in (
        (ours @ vector, theirs @ vector),
        (ours.getDiagonal(), theirs.getDiagonal()),
    ):
        assert (found - expected).norm() < 1e-13 * expected.norm()


@pytest.mark.wide
@pytest.mark.mpi
@pytest.mark.filterwarnings("ignore:the flow is unresolved")
@pytest.mark.parametrize(
    "inside",
    ["gap < 0", pytest.param("exp(-200 * max(gap, 0)^2)", marks=verify)],
    ids=["sharp", "soft"],
)
def test_stiff_discs_in_si_units(inside):
    gaps = [f"sqrt((x / 1e6 - {x})^2 + (y / 1e6 - {y})^2)" for x, y in ((0.3, 0.4), (0.7, 0.66))]
    case = FLOW_ONLY | {
        "constants": {"gap": f"min({', '.join(gaps)}) - 0.08", "inside": inside},
        "domain": {"size": [1e6, 1e6], "cells": [40, 40]},
        "physics": {
            "viscosity": "1e19 + 1e25 * inside",
            "density": "3300 + 100 * inside",
            "gravity": 10,
        },
    }
    state = final(case, ITERATIVE)
    assert state.solution.flow.iterations <= 60
    assert measure(state)["vrms"] == pytest.approx(
        measure(final(case, DIRECT))["vrms"], rel=1e-5, abs=0
    )


@verify
@pytest.mark.filterwarnings("ignore:the flow is unresolved")
@pytest.mark.parametrize("edge", ["soft", "sharp"])
def test_eight_stiff_spheres(edge, figure):
    iterations = final(SPHERES, {"constants.outside": edge}).solution.flow.iterations
    figure(iterations)
    assert iterations <= 60


@verify
@pytest.mark.parametrize(
    ("case", "changes"),
    [
        ("annulus", {}),
        ("plume", {"physics.approximation": "ala", "physics.dissipation_number": 0.5}),
        ("plume", {"physics.viscosity": "0.3 + 1 / (1 + strain_rate / 3000)"}),
    ],
    ids=["curved", "anelastic", "nonlinear"],
)
def test_it_also_preconditions_an_assembled_matrix(case, changes):
    speeds = []
    for solver in (ITERATIVE, DIRECT):
        state = state_of(case, changes | solver | {"time": {"end": 1}})
        state.start()
        speeds.append(state.diagnostics.statistics()["vrms"])
    assert speeds[0] == pytest.approx(speeds[1], rel=1e-6)
