"""True errors against integrals known in closed form, and the heat flux against conduction."""

import warnings

import firedrake as fd
import numpy as np
import pytest
import ufl

import estimators
from adaptive_convection import compare
from adaptive_convection.study.distance import MeshNorm
from estimators.fem.pointwise import Pointwise
from support import final, measure, state_of

MESHES = {
    "triangles": lambda: fd.UnitSquareMesh(4, 4),
    "quadrilaterals": lambda: fd.UnitSquareMesh(3, 3, quadrilateral=True),
    "tetrahedra": lambda: fd.UnitCubeMesh(2, 2, 2),
}


def energy_of(mesh, exact):
    """Return the error of a zero solution, whose square is ∫|∇exact|²."""
    problem = estimators.ConvectionDiffusion(velocity=[0] * mesh.geometric_dimension, diffusivity=1)
    return estimators.Equilibrated(problem).error(
        fd.Function(fd.FunctionSpace(mesh, "DG", 1)), exact
    )


@pytest.mark.wide
@pytest.mark.mpi
@pytest.mark.parametrize(
    "cells", ["triangles", "quadrilaterals", pytest.param("tetrahedra", marks=pytest.mark.verify)]
)
def test_a_layer_along_a_wall_is_found_however_thin(cells):
    mesh, width = MESHES[cells](), fd.Constant(1)
    for thinness in (1e-1, 1e-4, 1e-7):
        width.assign(thinness)
        error = energy_of(mesh, fd.exp((fd.SpatialCoordinate(mesh)[0] - 1) / width))
        assert error.total**2 == pytest.approx(1 / (2 * thinness), rel=0.01)
        assert not error.remark


@pytest.mark.wide
@pytest.mark.mpi
def test_a_slanting_front_is_found_or_reported():
    mesh, width = MESHES["triangles"](), fd.Constant(1e-3)
    x, y = fd.SpatialCoordinate(mesh)
    front = fd.erf((x - 0.31 - 0.2 * y) / width)
    error = energy_of(mesh, front)
    assert error.total**2 == pytest.approx(1.04 * (8 / np.pi) ** 0.5 / 1e-3, rel=0.01)
    assert not error.remark
    width.assign(1e-9)
    assert "unresolved" in energy_of(mesh, front).remark


def test_a_peak_between_the_points_of_a_coarse_mesh_is_found():
    mesh, centre = fd.UnitSquareMesh(3, 3), fd.Constant((0, 0))
    offset = fd.SpatialCoordinate(mesh) - centre
    for place in [
        (0.51, 0.117),
        (1 / 3, 2 / 3),
        *np.random.default_rng(0).uniform(0.1, 0.9, (3, 2)),
    ]:
        centre.assign(place)
        error = energy_of(mesh, fd.exp(-1e5 * fd.dot(offset, offset)))
        assert error.total**2 == pytest.approx(np.pi, rel=0.01)


def test_a_singular_corner_is_integrated():
    mesh = MESHES["triangles"]()
    x, y = fd.SpatialCoordinate(mesh)
    error = energy_of(mesh, (x**2 + y**2) ** 0.25)  # |∇√r|² = 1/(4r)
    assert error.total**2 == pytest.approx(np.arcsinh(1) / 2, rel=0.01)
    assert not error.remark


@pytest.mark.wide
def test_numpy_and_kernels_agree_on_a_curved_mesh():
    flat = fd.UnitSquareMesh(2, 2)
    x, y = fd.SpatialCoordinate(flat)
    bent = fd.as_vector([x + 0.1 * y**2, y + 0.2 * x * y])
    mesh = fd.Mesh(fd.Function(fd.VectorFunctionSpace(flat, "CG", 2)).interpolate(bent))
    mixed = fd.Function(fd.FunctionSpace(mesh, "RT", 2) * fd.VectorFunctionSpace(mesh, "CG", 2))
    for part in mixed.dat:
        part.data[:] = np.random.default_rng(0).normal(size=part.data.shape)
    (flux, velocity), position = fd.split(mixed), fd.SpatialCoordinate(mesh)
    value = fd.div(flux) * fd.atan2(*position) + fd.div(fd.grad(velocity))[1]
    value += fd.conditional(ufl.Or(flux[0] > 0, velocity[1] < 0), fd.tr(fd.grad(velocity)), 2)
    found = Pointwise(mesh, [value])
    found.update()
    expected = fd.Function(fd.FunctionSpace(mesh, "DG", 0)).interpolate(value)
    centres = found(np.arange(8), np.full((1, 2), 1 / 3))
    assert centres.ravel() == pytest.approx(expected.dat.data_ro)


@pytest.mark.wide
@pytest.mark.mpi
def test_a_run_measures_layers_and_jumps_that_its_mesh_misses():
    """All fields are zero, so each error is the norm of the exact one."""
    case = {
        "domain": {"cells": [4, 4]},
        "physics": {"diffusivity": 1e-5},
        "temperature": {"exact": "exp(-y / 1e-5)"},
        "velocity": {"prescribed": [0, 0], "exact": [0, "exp(-x / 1e-4)"]},
        "composition": {"fields": {"C": {"initial": 0, "exact": "abs(x - 0.3) < 0.01"}}},
        "time": {"end": 1},
    }
    state = state_of(case)
    state.build()
    with warnings.catch_warnings(action="error", category=UserWarning):
        errors = state.diagnostics.errors()
    squares = {"error": 0.5, "l2_error": 5e-6, "velocity_error": 5e-5, "composition_error": 0.02}
    assert {name: value**2 for name, value in errors.items()} == pytest.approx(squares, rel=0.02)

    state = state_of(case, {"temperature.exact": "y < 0.3"})
    state.build()
    with pytest.warns(UserWarning, match="'error' is unresolved"):
        assert state.diagnostics.errors()["l2_error"] ** 2 == pytest.approx(0.3, rel=0.02)


@pytest.mark.wide
@pytest.mark.mpi
def test_the_distance_to_a_reference_does_not_see_the_boundary_data():
    case = {
        "domain": {"cells": [4, 4], "layers": False},
        "temperature": {"boundary": {"left": "y < 0.3"}, "penalty": 40},
        "velocity": {"prescribed": [0, 0]},
        "time": {"steady": True},
    }
    state = state_of(case)
    solution = state.build()
    forest = solution.grid.forest
    for _ in range(3):
        forest = forest.refined(np.arange(len(forest)) % 3 == 0)
    finer = solution.grid.with_forest(forest)
    x, y = fd.SpatialCoordinate(finer.mesh)
    reference = fd.Function(finer.space(2)).interpolate(y)
    norm, total = MeshNorm.of(state), finer.comm.allreduce
    local, l2_error, *_ = norm.distance(solution.temperature, finer, reference)
    assert (total(local.sum()), l2_error**2) == pytest.approx((1 + 40 * 4 / 3, 1 / 3))

    is_right = fd.Function(finer.space(0)).interpolate(fd.conditional(x > 0.5, 1, 0))
    local, *_ = norm.distance(solution.temperature, finer, reference.interpolate(is_right))
    assert total(local.sum()) == pytest.approx(40 * 4)

    # On the union each facet of the wall adds σ, however short it is.
    facets = total(np.count_nonzero(forest.labels == state.model.system.domain.label("left")))
    local, *_, on_union = norm.distance(solution.temperature, finer, reference.assign(1))
    assert facets > 4
    assert (total(local.sum()), on_union**2) == pytest.approx((40 * 4, 40 * facets))


def test_compare_says_that_its_reference_is_no_better(tmp_path):
    overrides = {"temperature.exact": None, "adapt.max_cells": 140, "compare.reference_cells": 150}
    with pytest.warns(UserWarning, match="the reference is unresolved"):
        compare("boundary-layer", ["residual"], tmp_path, overrides)


def conduction(boundary, **physics):
    case = {
        "domain": {"size": [3, 2], "cells": [6, 4]},
        "physics": physics,
        "temperature": {"boundary": boundary},
        "velocity": {"prescribed": [0, 0]},
        "time": {"steady": True},
        "adapt": {"indicator": "none"},
    }
    return measure(final(case))


@pytest.mark.wide
@pytest.mark.mpi
@pytest.mark.parametrize(("top", "contrast"), [(0, 1), (273, 1300), (1e6, 1), (0, 1e-9), (5, -2)])
def test_the_heat_flux_follows_fouriers_law(top, contrast):
    row = conduction({"top": top, "bottom": top + contrast}, diffusivity=1e-6, heat_capacity=4e6)
    for side in ("top", "bottom"):
        assert row[f"heat_flux_{side}"] == pytest.approx(4 * contrast / 2, rel=1e-5, abs=0)
        assert row[f"nusselt_{side}"] == pytest.approx(1, rel=1e-5)


@pytest.mark.wide
@pytest.mark.parametrize("top", [0, 1000])
def test_a_tiny_contrast_gives_the_nusselt_number_of_none(top):
    equal = conduction({"top": top, "bottom": top}, heating=3)
    with pytest.warns(UserWarning, match="nearly the same mean temperature"):
        near = conduction({"top": top, "bottom": top + 1e-6}, heating=3)
    assert (near["heat_flux_top"], near["heat_flux_bottom"]) == pytest.approx((3, -3), rel=1e-5)
    assert near["nusselt_top"] == pytest.approx(equal["nusselt_top"], rel=1e-5)


@pytest.mark.wide
def test_heat_is_conserved_where_the_boundary_temperature_jumps_inside_a_facet():
    row = conduction({"top": "x < 1.13", "bottom": 2})
    assert row["heat_flux_top"] == pytest.approx(row["heat_flux_bottom"], rel=1e-8)
    assert row["heat_flux_top"] == pytest.approx((2 - 1.13 / 3) / 2, rel=0.02)
