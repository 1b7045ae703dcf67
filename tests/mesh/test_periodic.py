"""Periodic sides, sectors and chunks."""

import firedrake as fd
import numpy as np
import pytest

import adaptive_convection as ac
from adaptive_convection.mesh.communication import ranks_of
from adaptive_convection.mesh.domains.box import box
from adaptive_convection.mesh.grid import Grid
from support import FLOW_ONLY, MESHES, case_of, final, history, measure, slope, states, whole

mpi, verify = pytest.mark.mpi, pytest.mark.verify


def seam_facets(forest, label, axis):
    cell, facet = np.nonzero(forest.labels == label)
    corners = forest.points[forest.cells[cell[:, None], forest.reference_facets[facet]]]
    return sorted(map(tuple, np.delete(corners.mean(axis=1), axis, axis=1).round(12)))


@mpi
@pytest.mark.parametrize(
    ("cells", "axes"),
    [([4, 2], [0]), ([3, 5], [0, 1]), ([3, 4, 2], [0, 1]), ([3, 3, 3], [0, 1, 2])],
)
def test_both_sides_of_a_seam_refine_and_coarsen_alike(cells, axes):
    roots = box([1.0] * len(cells), cells, periodic=axes).roots
    forest, alone = roots.spread(ranks_of(fd.COMM_WORLD)), roots

    def change(part, corner):
        is_near = np.linalg.norm(part.points[part.cells] - corner, axis=2).min(axis=1) < 0.1
        return part.adapted(np.where(is_near, 2, -1)).balanced()

    for corner in [0.0] * 3 + [1.0] * 2 + [0.5] * 2:
        forest, alone = change(forest, corner), change(alone, corner)
        assert np.array_equal(whole(forest).keys, alone.keys)
        for axis in axes:
            assert seam_facets(alone, 2 * axis + 1, axis) == seam_facets(alone, 2 * axis + 2, axis)
    for _ in range(30):
        forest = forest.coarsened(forest.levels > 0)
    assert forest.total == len(roots)


@verify
@mpi
@pytest.mark.parametrize("simplices", [True, False])
@pytest.mark.parametrize("dimension", [2, 3])
def test_a_periodic_function_has_no_jumps(dimension, simplices):
    domain = box([1.0] * dimension, [3] * dimension, simplices=simplices, periodic=[0])
    layout = domain.roots
    for _ in range(3 * simplices):
        layout = layout.refined(layout.points[layout.cells].mean(axis=1).sum(axis=1) < 0.7)
    mesh = Grid(domain, layout).mesh
    x = fd.SpatialCoordinate(mesh)
    wave = fd.sin(2 * fd.pi * x[0] + 1) * fd.exp(x[1] + x[dimension - 1] ** 2)
    assert fd.assemble(fd.jump(wave) ** 2 * fd.dS(degree=4)) < 1e-24
    assert fd.assemble(fd.Constant(1) * fd.ds(domain=mesh)) == pytest.approx(2 * dimension - 2)


BLOB = {
    "constants": {"d2": "(sin(pi * (x - t - 0.8)) / pi)^2 + (y - 0.5)^2"},
    "domain": {"cells": [4, 4], "periodic": ["x"]},
    "physics": {"diffusivity": 1e-9},
    "temperature": {"initial": "exp(-d2 / 0.004)", "exact": "exp(-d2 / 0.004)"},
    "velocity": {"prescribed": [1, 0]},
    "time": {"end": 0.45},
    "adapt": {"max_cells": 600},
}


@verify
@mpi
def test_the_mesh_follows_a_blob_through_the_seam(figure):
    run = states(BLOB)
    heat = measure(next(run))["mean_temperature"]
    *_, state = run
    row, forest = measure(state), whole(state.solution.grid.forest)
    figure(row["l2_error"])
    assert row["mean_temperature"] == pytest.approx(heat, rel=1e-8)
    assert row["l2_error"] < 0.05 * np.sqrt(np.pi * 0.002)
    assert np.median(forest.points[forest.cells][..., 0]) == pytest.approx(0.25, abs=0.08)


WAVE = FLOW_ONLY | {
    "constants": {"k": "2 * pi", "a": "k * (x - 0.3)"},
    "domain": {"cells": [4, 4], "periodic": ["x"]},
    "physics": {"force": [0, "(k^2 + pi^2)^2 / k * cos(a) * sin(pi * y)"]},
    "velocity": {"exact": ["-pi * sin(a) * cos(pi * y)", "k * cos(a) * sin(pi * y)"]},
}


@pytest.mark.wide
@mpi
@pytest.mark.parametrize("solver", ["direct", pytest.param("iterative", marks=verify)])
def test_the_mean_flow_between_free_slip_walls_is_removed(solver):
    rows = history(
        WAVE, {"adapt": {"indicator": "uniform", "max_cells": 520}, "solver.stokes": solver}
    )
    assert 2 * slope(rows["cells"][::2], rows["velocity_error"][::2]) > 2.8


@verify
def test_a_net_force_along_periodic_sides_is_refused_and_a_wall_holds_it():
    with pytest.raises(ac.InputError, match="net force of 2"):
        final(WAVE, {"physics.force": [2, 0]})
    upright = {
        "domain.periodic": ["y"],
        "physics": {"density": 2},
        "velocity": {"boundary": {"all": "no-slip"}, "exact": [0, "x * (x - 1)"]},
    }
    assert measure(final(WAVE, upright))["velocity_error"] < 1e-9


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"domain.cells": [2, 4]}, "at least 3 cells"),
        ({"domain.periodic": ["z"]}, "no 'z'"),
        ({"temperature.boundary.right": 0}, "'right' is periodic"),
        ({"velocity.method": "hdg"}, "cannot have periodic sides"),
        ({"domain": {"shape": "sector", "angles": [45, 0]}}, "rising angles"),
        ({"domain": {"shape": "chunk", "longitudes": [0, 9], "latitudes": [0, 90]}}, "pole"),
        ({"domain": {"lines": [[0, 1], [1, 0]]}}, "rising numbers"),
        ({"domain.lines": [[0, 1], [0, 1]]}, "lines or cells"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_shapes_are_named(changes, message):
    with pytest.raises(ac.InputError, match=message):
        case_of(WAVE, changes)


FILES = [f"periodic-{name}.msh" for name in ("2.2-text", "2.2-binary", "4.1-text", "4.1-binary")]


@pytest.mark.parametrize("name", FILES)
def test_a_gmsh_file_gives_its_seams_and_regions(name):
    domain = ac.Gmsh(file=MESHES / name).build(True)
    assert set(domain.sides) == {"top", "bottom"} and set(domain.periodic_sides) == {
        "left",
        "right",
    }
    assert sorted(shift[0] for shift in domain.seams.values()) == [-1, 1]
    assert domain.roots.volumes[domain.regions["upper_crust"]].sum() == pytest.approx(0.25)
    assert len(ac.Gmsh(file=MESHES / name, periodic=False).build(True).sides) == 4


@verify
@mpi
def test_flow_and_conduction_on_a_periodic_gmsh_mesh_with_regions():
    domain = {"shape": "gmsh", "file": str(MESHES / FILES[-1])}
    rows = history(
        WAVE, {"domain": domain, "adapt": {"max_cells": 2000, "strategy": "equidistribute"}}
    )
    assert 2 * slope(rows["cells"], rows["velocity_error"]) > 2.6
    layers = {
        "domain": domain,
        "physics": {"conductivity": "where(upper_crust, 1, 3)", "heating": "0 * mantle"},
        "temperature": {"boundary": {"bottom": 1, "top": 0}},
        "velocity": {"prescribed": [1, 0]},
        "time": {"steady": True},
    }
    row = measure(final(layers), estimate=True)
    assert row["heat_flux_top"] == pytest.approx(2, rel=1e-9) and row["estimate"] < 1e-7


@verify
@mpi
def test_a_chunk_conducts_as_a_shell_does_and_passes_a_uniform_flow():
    """A uniform flow has no error in any shape, if the sides get their true fluxes."""
    domain = {"shape": "chunk", "longitudes": [170, 215], "latitudes": [10, 50], "cells": [3, 3, 3]}
    case = {
        "domain": domain,
        "temperature": {"boundary": {"inner": 1, "outer": 0}},
        "physics": {"rayleigh": 100},
        "time": {"steady": True},
        "adapt": {"indicator": "none"},
    }
    row = measure(final(case))
    assert row["nusselt_top"] == pytest.approx(1, abs=2e-3) and row["vrms"] < 0.01
    through = {"domain": domain, "velocity": {"boundary": {"all": [1, 2, 3]}, "exact": [1, 2, 3]}}
    assert measure(final(FLOW_ONLY | through))["velocity_error"] < 1e-4
