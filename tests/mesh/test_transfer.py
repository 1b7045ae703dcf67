import numpy as np
import pytest
from firedrake import Function, SpatialCoordinate, assemble, ds, dx, errornorm, exp, sin

from adaptive_convection.mesh.domains.box import box
from adaptive_convection.mesh.grid import Grid
from adaptive_convection.mesh.transfer import Transfer

pytestmark = pytest.mark.mpi


def two_grids(dimension):
    domain, grids = box([1.0] * dimension, [2] * dimension), []
    for corner in (0.0, 1.0):
        forest = domain.roots
        for _ in range(7):
            distance = np.linalg.norm(forest.points[forest.cells].mean(axis=1) - corner, axis=1)
            forest = forest.refined(distance < 1.5 * distance.min())
        grids.append(Grid(domain, forest))
    return grids


@pytest.mark.wide
@pytest.mark.parametrize(("dimension", "degree"), [(2, 1), (2, 4), (3, 2)])
def test_transfer_is_the_l2_projection(dimension, degree):
    old, new = two_grids(dimension)
    x, y = (SpatialCoordinate(grid.mesh) for grid in (old, new))
    field = Function(old.space(degree)).interpolate(sin(9 * x[0]) * exp(x[dimension - 1]) + 2)
    moved = Transfer(old, new)(field)
    for before, after in ((1, 1), ((x[0] + 2 * x[1]) ** degree, (y[0] + 2 * y[1]) ** degree)):
        assert assemble(moved * after * dx) == pytest.approx(
            assemble(field * before * dx), rel=1e-12
        )

    union = old.with_forest(old.forest.union(new.forest))
    assert errornorm(field, Transfer(union, old)(Transfer(old, union)(field))) < 1e-13
    assert assemble(Transfer(old, union)(field) ** 2 * dx) == pytest.approx(
        assemble(field**2 * dx), rel=1e-12
    )


def test_a_grid_is_balanced_and_keeps_its_sides():
    grid, _ = two_grids(2)
    assert abs(grid.mesh.cell_set.size - len(grid) / grid.comm.size) < 1
    x = SpatialCoordinate(grid.mesh)
    assert assemble(x[1] * ds(grid.domain.sides["top"])) == pytest.approx(1)
    assert assemble(x[0] * ds(grid.domain.sides["left"])) == pytest.approx(0)


@pytest.mark.parametrize("dimension", [2, 3])
def test_block_cells_are_read_in_their_own_frame(dimension):
    grid = Grid(box([1.0] * dimension, [3] * dimension, simplices=False))
    x = SpatialCoordinate(grid.mesh)
    field = Function(grid.space(2)).interpolate(x[0] ** 2 + 3 * x[dimension - 1])
    points = grid.locate(grid.polynomials(field.function_space()).points)
    assert grid.read(field)[..., 0] == pytest.approx(points[..., 0] ** 2 + 3 * points[..., -1])
