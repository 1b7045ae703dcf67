"""The search for features between quadrature points, against integrals known in closed form."""

import firedrake as fd
import numpy as np
import pytest
import ufl

from estimators.checks.jumps import InnerJumps
from estimators.resolution.intervals import Ranges
from estimators.resolution.search import FeatureSearch

pytestmark = pytest.mark.mpi
MESHES = {
    "triangles": lambda: fd.UnitSquareMesh(3, 3),
    "quadrilaterals": lambda: fd.UnitSquareMesh(3, 3, quadrilateral=True),
    "tetrahedra": lambda: fd.UnitCubeMesh(2, 2, 2),
    "hexahedra": lambda: fd.UnitCubeMesh(3, 3, 3, hexahedral=True),
}


@pytest.mark.parametrize("width", [3e-3, 1e-5])
@pytest.mark.parametrize("centre", [(0.51, 0.117, 0.83), (1 / 3, 0.5, 0.5)])
@pytest.mark.parametrize("cells", MESHES)
def test_a_peak_of_any_width_is_found(cells, centre, width):
    mesh = MESHES[cells]()
    x = fd.SpatialCoordinate(mesh)
    offset = x - fd.Constant(centre[: len(x)])
    peak = fd.exp(-fd.dot(offset, offset) / width**2)
    found = mesh.comm.allreduce(FeatureSearch(peak + 0.1 * x[0], mesh, 8)().square.sum())
    assert found == pytest.approx((np.pi / 2 * width**2) ** (len(x) / 2), rel=0.3)


@pytest.mark.parametrize("cells", MESHES)
def test_a_patch_on_a_side_is_found(cells):
    mesh = MESHES[cells]()
    x = fd.SpatialCoordinate(mesh)
    distance = sum((axis - 0.3) ** 2 for axis in list(x)[1:])
    patch = fd.conditional(fd.And(x[0] >= 1, distance < 1e-6), 1, 0)
    found = mesh.comm.allreduce(FeatureSearch(patch, mesh, 8, fd.ds(2))().square.sum())
    assert found == pytest.approx(2e-3 if len(x) == 2 else np.pi * 1e-6, rel=0.05)
    assert FeatureSearch(patch, mesh, 8, fd.ds(1))() is None


@pytest.mark.parametrize("cells", MESHES)
def test_the_whole_of_a_thin_sheet_is_counted(cells):
    mesh = MESHES[cells]()
    x, y = list(fd.SpatialCoordinate(mesh))[:2]
    sheet = fd.conditional(abs(x + 0.2 * y - 0.47) < 1e-5, 1, 0)
    found = mesh.comm.allreduce(FeatureSearch(sheet, mesh, 8)().square.sum())
    assert 0.3 < found / 2e-5 < 3


def test_resolved_data_need_no_search():
    mesh = fd.UnitSquareMesh(8, 8)
    x, y = fd.SpatialCoordinate(mesh)
    smooth = fd.sin(5 * x) * fd.exp(y) / (1 + x**2) + fd.conditional(x < 0.5, 1, 10)
    assert FeatureSearch(smooth, mesh, 8)() is None


@pytest.mark.parametrize("cells", ["quadrilaterals", "hexahedra"])
def test_functions_on_boxes_have_their_values_at_any_point(cells):
    mesh = MESHES[cells]()
    x = fd.SpatialCoordinate(mesh)
    exact = x[0] ** 2 * x[1] + 3 * x[len(x) - 1] ** 2
    miss = fd.Function(fd.FunctionSpace(mesh, "CG", 2)).interpolate(exact) - exact
    values = Ranges(mesh, [miss, miss.dx(1)])
    values.update()
    points = np.random.default_rng(0).random((5, len(x)))
    assert abs(values(np.arange(mesh.cell_set.size), points)).max() < 1e-12


def test_the_ranges_hold_every_value():
    mesh, random = fd.UnitSquareMesh(3, 3), np.random.default_rng(0)
    x, y = 6 * fd.SpatialCoordinate(mesh) - fd.as_vector([2.9, 3.1])
    unary = [
        fd.sin,
        fd.cos,
        fd.tan,
        fd.exp,
        fd.cosh,
        fd.sinh,
        fd.tanh,
        fd.erf,
        fd.atan,
        abs,
        fd.sign,
    ]
    formulas = [function(x * y - x) for function in unary]
    formulas += [
        x**2,
        x**3,
        x**-2,
        1 / y,
        abs(x) ** y,
        fd.sqrt(x + 3),
        fd.ln(y + 4),
        fd.acos(x / 4),
    ]
    formulas += [fd.atan2(y, x), fd.max_value(x, y), fd.conditional(fd.Or(x < y, y > 1), x, -y)]
    formulas += [fd.conditional(ufl.eq(fd.min_value(x, y), x), 1, x * x)]
    ranges = Ranges(mesh, formulas)
    ranges.update()
    cells = np.repeat(np.arange(mesh.cell_set.size), 20)
    sizes = 10 ** random.uniform(-2, 0, (len(cells), 1, 1))
    corners = (random.dirichlet([1] * 3, (len(cells), 1)) * (1 - sizes) + sizes * np.eye(3))[
        ..., 1:
    ]
    values = ranges(cells, random.dirichlet([1] * 3, 50) @ corners)
    for formula, inside, bounds in zip(formulas, values, ranges.over(cells, corners), strict=True):
        assert (bounds.low <= inside.min(axis=1)).all(), str(formula)
        assert (inside.max(axis=1) <= bounds.high).all(), str(formula)


@pytest.mark.parametrize("cells", MESHES)
def test_jumps_inside_cells_are_told_from_kinks_and_from_jumps_along_facets(cells):
    mesh = MESHES[cells]()
    x = fd.SpatialCoordinate(mesh)[0]
    on_facets = 0.5 if cells == "tetrahedra" else 1 / 3
    assert InnerJumps(fd.conditional(x < 0.4, x, x + 0.01), mesh)()
    assert not InnerJumps(fd.conditional(x < 0.4, x, 0.4), mesh)()
    assert not InnerJumps(fd.sign(x - on_facets), mesh)()
