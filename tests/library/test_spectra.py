import firedrake as fd
import numpy as np
import pytest
import scipy.linalg

import estimators
from adaptive_convection import InputError, critical_rayleigh
from estimators.scheme import Scheme

pytestmark = pytest.mark.mpi


def dense(form, bcs=None):
    return fd.assemble(form, bcs=bcs).petscmat.convert("dense").getDenseArray().copy()


def diffusion(**data):
    return estimators.ConvectionDiffusion(
        velocity=(0, 0), diffusivity=1, dirichlet={"on_boundary": 0}, **data
    )


@pytest.mark.parametrize(("width", "exact"), [(1, 8 * np.pi**4), (2**0.5, 27 * np.pi**4 / 4)])
def test_critical_rayleigh_numbers(width, exact, figure):
    found = critical_rayleigh(
        "blankenbach-1a", {"domain.size": [width, 1], "domain.cells": [12, 12]}
    )
    figure(f"{found:.6f}, off by {found / exact - 1:.1e}")
    assert found == pytest.approx(exact, rel=1e-5)


def test_a_prescribed_flow_has_no_onset():
    with pytest.raises(InputError, match="prescribed"):
        critical_rayleigh("boundary-layer")


@pytest.mark.wide
@pytest.mark.parametrize("growth", [10, 30])
def test_coercivity_is_lost_at_the_first_eigenvalue(growth):
    space = fd.FunctionSpace(fd.UnitSquareMesh(8, 8), "DG", 2)
    found = estimators.coercivity_constant(diffusion(reaction=-growth, penalty=1000), space)
    assert found == pytest.approx(1 - growth / (2 * np.pi**2), abs=2e-3)


@pytest.mark.wide
def test_the_matrix_turns_indefinite_at_the_smallest_penalty():
    least = estimators.smallest_penalty(
        diffusion(), fd.FunctionSpace(fd.UnitSquareMesh(4, 4), "DG", 2)
    )
    space = fd.FunctionSpace(fd.UnitSquareMesh(4, 4, comm=fd.COMM_SELF), "DG", 2)
    for factor in (0.999, 1.001):
        scheme = Scheme(diffusion(), space.mesh(), 2, fd.Constant(factor * least))
        lowest = np.linalg.eigvalsh(
            dense(scheme.diffusion(fd.TrialFunction(space), fd.TestFunction(space)))
        )[0]
        assert (lowest > 0) == (factor > 1)


@pytest.mark.wide
def test_the_inf_sup_constant_against_dense_algebra():
    def pair(comm):
        mesh = fd.UnitSquareMesh(6, 6, diagonal="crossed", comm=comm)
        return fd.VectorFunctionSpace(mesh, "CG", 2), fd.FunctionSpace(mesh, "CG", 1)

    velocities, pressures = pair(fd.COMM_SELF)
    u, v, q = fd.TrialFunction(velocities), fd.TestFunction(velocities), fd.TestFunction(pressures)
    wall = fd.DirichletBC(velocities, 0, "on_boundary")
    coupling = dense(fd.div(u) * q * fd.dx)
    coupling.reshape(len(coupling), -1, 2)[:, wall.nodes] = 0
    schur = coupling @ np.linalg.solve(
        dense(fd.inner(fd.grad(u), fd.grad(v)) * fd.dx, wall), coupling.T
    )
    expected = (
        scipy.linalg.eigvalsh(schur, dense(fd.TrialFunction(pressures) * q * fd.dx))[1] ** 0.5
    )
    assert estimators.inf_sup_constant(*pair(fd.COMM_WORLD)) == pytest.approx(expected, rel=1e-5)
