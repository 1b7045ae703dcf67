"""The solver's fast paths give what the forms give, and step aside for a term that they do not know."""

import dataclasses

import firedrake as fd
import numpy as np
import pytest

from adaptive_convection.equations.heat.galerkin import GalerkinEnergy
from adaptive_convection.solvers.assembly import entries
from adaptive_convection.solvers.dissection.cell_matrices import CELL_MATRICES, integral_kinds
from adaptive_convection.solvers.dissection.solver import DissectionSolver
from estimators import ConvectionDiffusion
from estimators.fem import fast_paths
from support import state_of

SWEEP = [
    pytest.param(
        dimension,
        degree,
        marks=pytest.mark.mpi if (dimension, degree) == (2, 2) else pytest.mark.verify,
    )
    for dimension in (2, 3)
    for degree in (1, 2, 3, 4)
]


def started(dimension=2, degree=2, **changes):
    """Return the plume on an unevenly refined mesh."""
    changes |= {"domain.size": [1] * dimension, "domain.cells": [5 - dimension] * dimension}
    changes |= {"temperature.degree": degree, "velocity.degree": max(degree, 2)}
    state = state_of("plume", changes | {"temperature.initial": "x * y"})
    forest = state.model.system.domain.roots
    for seed in range(4 - dimension):
        forest = forest.refined(np.random.default_rng(seed).random(len(forest)) < 0.2)
    state.start(forest)
    return state.solution


@pytest.mark.wide
@pytest.mark.parametrize(("dimension", "degree"), SWEEP)
def test_the_blocks_and_the_dissection_are_the_forms(dimension, degree, monkeypatch):
    fast = started(dimension, degree)
    with fast_paths(False):
        general = started(dimension, degree)
    assert isinstance(fast.flow.solver, DissectionSolver) and fast.energy._blocks is not None
    assert not isinstance(general.flow.solver, DissectionSolver) and general.energy._blocks is None

    def gap(ours, theirs):
        squares = [
            np.square(entries(ours) - entries(theirs)).sum(),
            np.square(entries(theirs)).sum(),
        ]
        return np.sqrt(np.divide(*fast.grid.comm.allreduce(np.array(squares))))

    assert gap(fast.flow.velocity_values, general.flow.velocity_values) < 1e-8
    blocks, forms = fast.energy._blocks(1.0), fast.energy._matrix()
    vector, (first, second) = forms.createVecRight(), forms.createVecs()
    vector.setRandom()
    blocks.mult(vector, first)
    forms.mult(vector, second)
    assert (first - second).norm() < 1e-12 * second.norm()


@pytest.mark.parametrize(
    "changes",
    [
        {"physics.reaction": "t"},  # which is zero at first
        {"physics.reference_density": 2},
        {"temperature.flux.left": "-T"},
        {"velocity.boundary.top": [1, 0]},
    ],
    ids=lambda changes: next(iter(changes)),
)
def test_the_blocks_step_aside_for_a_term_of_the_model(changes):
    energy = state_of("plume", changes).build().energy
    energy._inertia.assign(1.0)
    assert energy._blocks is None


def test_the_blocks_step_aside_for_a_term_that_is_yet_to_be_invented():
    @dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
    class Richer(ConvectionDiffusion):
        latent_heat: float = 0.0

    solution = state_of("plume").build()
    for latent_heat in (0.0, 1.0):
        problem = Richer(**vars(solution.problem), latent_heat=latent_heat)
        energy = GalerkinEnergy(solution.grid, solution.temperature, problem, is_closed=True)
        energy._inertia.assign(1.0)
        assert (energy._blocks is None) == bool(latent_heat)


def test_the_dissection_steps_aside_for_other_integrals():
    test = fd.TestFunction(fd.FunctionSpace(fd.UnitSquareMesh(1, 1), "CG", 1))
    known = test * fd.dx + test * fd.ds(1)
    assert CELL_MATRICES.applies(integral_kinds(known))
    for other in (fd.avg(test) * fd.dS, test * fd.dx(1), test * fd.ds):
        assert not CELL_MATRICES.applies(integral_kinds(known + other))
