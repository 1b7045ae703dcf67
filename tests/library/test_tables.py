"""The tabulated estimator gives what the forms give, and steps aside for a term that it does not know."""

import dataclasses

import firedrake as fd
import numpy as np
import pytest

import estimators
from adaptive_convection import AdaptiveMesh
from estimators.fem import fast_paths

DATA = {"diffusivity": 0.3, "source": 2, "reaction": 0.1, "capacity": 1.5}
DATA |= {"dirichlet": {(1, 3): 0.5}, "neumann": {2: -1}}
SWEEP = [
    pytest.param(*case, marks=pytest.mark.mpi if case[:2] == (2, 2) else pytest.mark.verify)
    for dimension in (2, 3)
    for degree in (1, 2, 3, 4)
    for case in [(dimension, degree, (dimension + degree) % 2 == 0)]
]


def fields(dimension, degree):
    """Return a velocity, a temperature and a rate on a distorted and unevenly refined mesh."""
    mesh = fd.UnitSquareMesh(3, 3) if dimension == 2 else fd.UnitCubeMesh(2, 1, 1)
    mesh.coordinates.dat.data[:] += 0.1 * np.sin(3 * mesh.coordinates.dat.data_ro[:, ::-1])
    refine = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    refine.dat.data[::3] = 2
    mesh = AdaptiveMesh(mesh).adapt(estimators.Marks(refine, None)).mesh
    x, random = fd.SpatialCoordinate(mesh), np.random.default_rng(0)
    velocity = fd.Function(fd.VectorFunctionSpace(mesh, "CG", 2))
    velocity.interpolate(fd.as_vector([fd.sin(4 * x[i] + x[0]) for i in range(dimension)]))
    scalars = [fd.Function(fd.FunctionSpace(mesh, "DG", degree)) for _ in range(2)]
    for scalar in scalars:
        scalar.dat.data[:] = random.random(len(scalar.dat.data))
    return velocity, *scalars


def is_tabulated(residual):
    return type(residual.fitted) is not estimators.FittedProblem


@pytest.mark.wide
@pytest.mark.parametrize(("dimension", "degree", "is_step"), SWEEP)
def test_tables_and_forms_give_the_same_terms(dimension, degree, is_step):
    velocity, temperature, rate = fields(dimension, degree)
    problem, found = estimators.ConvectionDiffusion(velocity=velocity, **DATA), []
    for enabled in (True, False):
        residual = estimators.Residual(problem, estimators.Fitting(alpha=2.0))
        with fast_paths(enabled):
            found.append(residual.estimate(temperature, rate if is_step else None))
        assert is_tabulated(residual) == enabled
    assert list(found[0].terms) == list(found[1].terms)
    for name, term in found[0].terms.items():
        assert term.dat.norm > 0
        assert term.dat.data_ro == pytest.approx(found[1].terms[name].dat.data_ro, rel=1e-8)


def test_the_tables_step_aside_for_a_term_that_is_yet_to_be_invented():
    @dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
    class Richer(estimators.ConvectionDiffusion):
        latent_heat: float = 0.0

    velocity, temperature, rate = fields(2, 2)
    for latent_heat in (0.0, 1.0):
        residual = estimators.Residual(Richer(velocity=velocity, latent_heat=latent_heat, **DATA))
        residual.estimate(temperature, rate)
        assert is_tabulated(residual) != bool(latent_heat)
