"""The special routes to a matrix and its inverse, against Firedrake's assembly and PETSc."""

import firedrake as fd
import numpy as np
import pytest

from adaptive_convection.runtime.errors import RunError
from adaptive_convection.solvers.assembly import entries
from adaptive_convection.solvers.dissection.solver import DissectionSolver
from estimators.space_time.levels import semidiscrete_rate
from support import state_of

verify = pytest.mark.verify
UNIFORM = {"adapt": {"indicator": "none"}}
LID = {"all": "no-slip", "top": ["x * (1 - x)", 0]}
CASES = [
    pytest.param("plume", {}, id="free-slip"),
    pytest.param(
        "plume", {"physics.viscosity": "exp(-14 * T)", "velocity.boundary": LID}, id="lid"
    ),
    pytest.param(
        "plume", UNIFORM | {"domain.cell_type": "quadrilateral"}, id="quadrilaterals", marks=verify
    ),
    pytest.param(
        "box-3d", UNIFORM | {"domain.cell_type": "hexahedron"}, id="hexahedra", marks=verify
    ),
    pytest.param("annulus", {}, id="annulus", marks=verify),
    pytest.param("box-3d", {}, id="tetrahedra", marks=verify),
    pytest.param("tosi-2", {"time": {"end": 1}}, id="yielding", marks=verify),
    pytest.param(
        "plume",
        {"physics.approximation": "tala", "physics.dissipation_number": 0.5},
        id="anelastic",
        marks=verify,
    ),
]


def first_flow(case, overrides):
    state = state_of(case, overrides)
    forest = state.model.system.domain.roots
    for seed in range(2 * hasattr(forest, "refined")):
        forest = forest.refined(np.random.default_rng(seed).random(len(forest)) < 0.3)
    solution = state.build(forest)
    solution.energy.start(solution.symbols(state.model.temperature.initial))
    solution.flow.solve(0.0)
    return solution.flow


@pytest.mark.mpi
@pytest.mark.parametrize(("case", "overrides"), CASES)
def test_dissection_gives_the_flow_that_mumps_does(case, overrides):
    ours = first_flow(case, overrides)
    theirs = first_flow(case, overrides | {"solver.stokes_options": {"ksp_max_it": 30}})
    assert isinstance(ours.solver, DissectionSolver)
    assert not isinstance(theirs.solver, DissectionSolver)
    assert ours.solver.iterations <= 3  # an inexact factorisation would still converge, but slowly
    comm = ours.grid.comm
    for mine, reference in zip(ours.state.subfunctions, theirs.state.subfunctions, strict=True):
        gap = comm.allreduce(np.square(entries(mine) - entries(reference)).sum())
        assert gap < 1e-14 * comm.allreduce(np.square(entries(reference)).sum())


@pytest.mark.wide
@pytest.mark.mpi
def test_a_singular_front_on_one_rank_is_an_error_on_all():
    solution = state_of("plume", {"physics.viscosity": "max(0, 2 - T)"}).build()
    x, y = fd.SpatialCoordinate(solution.grid.mesh)
    solution.temperature.interpolate(fd.conditional(x + y < 0.7, 3, y))
    with pytest.raises(RunError, match="viscosity of the Stokes equations is not positive"):
        solution.flow.solve(0.0)


@pytest.mark.wide
@pytest.mark.mpi
def test_the_blocks_give_the_first_rate_that_the_forms_do():
    state = state_of("plume")
    state.start()
    solution = state.solution
    expected = semidiscrete_rate(solution.problem, solution.solved_temperature)
    assert fd.errornorm(expected, solution.energy.rate) < 1e-9 * fd.norm(expected)
