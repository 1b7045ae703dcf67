"""`AdaptiveMesh` on periodic meshes, on curved ones, and towards a true boundary."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import assemble, ds, dx
from test_adaptive_mesh import adapted, count, noise

from adaptive_convection import AdaptiveMesh, InputError
from estimators import Marks
from support import slope

pytestmark = [pytest.mark.mpi, pytest.mark.wide]
PERIODIC = {
    "both ways": (lambda: fd.PeriodicUnitSquareMesh(3, 4), 0),
    "along x": (lambda: fd.PeriodicRectangleMesh(5, 2, 0.7, 1, direction="x"), 1.4),
    "cube": (lambda: fd.PeriodicUnitCubeMesh(3, 3, 3), 0),
}


def sphere(points):
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def near_origin(x, y, *_):
    return 2 * (x + y < 0.6)


def size(mesh, measure=dx):
    return assemble(fd.Constant(1) * measure(domain=mesh, degree=8))


@pytest.mark.parametrize("name", PERIODIC)
def test_a_periodic_mesh_stays_joined_and_coarsens_again(name):
    """A hanging vertex or an open seam would add to the boundary."""
    make, boundary = PERIODIC[name]
    root = AdaptiveMesh(make())
    fields = [noise(fd.FunctionSpace(root.mesh, *each)) for each in (("CG", 2), ("RT", 1))]
    norms = [fd.norm(fields[0], "H1"), fd.norm(fields[1], "Hdiv")]
    fine = root
    for _ in range(3):
        fine = adapted(fine, near_origin)
        fields = [fine.transfer(field) for field in fields]
    assert count(fine) > 5 * count(root)
    assert size(fine.mesh) == pytest.approx(size(root.mesh))
    assert size(fine.mesh, ds) == pytest.approx(boundary)
    assert [fd.norm(fields[0], "H1"), fd.norm(fields[1], "Hdiv")] == pytest.approx(norms)
    assert count(fine.adapt(Marks(None, fine.levels))) == count(root)


def test_a_curved_mesh_keeps_its_shape_and_its_functions():
    flat = fd.UnitSquareMesh(3, 2)
    x, y = fd.SpatialCoordinate(flat)
    bent = fd.as_vector([x + 0.1 * fd.sin(3 * y), y * (1 + 0.3 * x * x)])
    mesh = fd.Mesh(fd.Function(fd.VectorFunctionSpace(flat, "CG", 3)).interpolate(bent))
    root = AdaptiveMesh(mesh)
    fine = adapted(root, near_origin)
    assert root.mesh is mesh and count(fine) > count(root)
    assert size(fine.mesh) == pytest.approx(size(mesh), rel=1e-13)
    flux = noise(fd.FunctionSpace(mesh, "RT", 2))
    outflows = [
        assemble(fd.dot(each, fd.FacetNormal(each.function_space().mesh())) * ds(4, degree=8))
        for each in (flux, fine.transfer(flux))
    ]
    assert outflows[1] == pytest.approx(outflows[0], rel=1e-10)


@pytest.mark.parametrize(("dimension", "degree"), [(2, 1), (2, 3), (3, 2)])
def test_the_cells_approach_a_sphere_at_the_order_of_their_degree(dimension, degree):
    """The interpolant of a smooth function keeps its order too, so the cells' insides are smooth."""
    adaptive = AdaptiveMesh(
        fd.UnitDiskMesh(0) if dimension == 2 else fd.UnitBallMesh(0), sphere, degree
    )
    gaps, errors = [], []
    for _ in range(3):
        adaptive = adapted(adaptive, dimension)
        x = fd.SpatialCoordinate(adaptive.mesh)
        wave = fd.Function(fd.FunctionSpace(adaptive.mesh, "CG", degree)).interpolate(fd.sin(x[0]))
        gaps.append(assemble((fd.dot(x, x) - 1) ** 2 * ds(degree=8)) ** 0.5)
        errors.append(assemble((wave - fd.sin(x[0])) ** 2 * dx(degree=8)) ** 0.5)
    assert slope([1, 2], gaps[1:]) > degree + 0.7
    assert slope([1, 2], errors[1:]) > degree + 0.7


def test_only_the_named_side_of_a_periodic_channel_is_bent():
    def wavy(points):
        return np.column_stack([points[:, 0], 1 + 0.1 * np.cos(2 * np.pi * points[:, 0]) ** 2])

    mesh = fd.PeriodicUnitSquareMesh(6, 3, direction="x")
    top = max(map(int, mesh.exterior_facets.unique_markers))
    fine = adapted(AdaptiveMesh(mesh, {top: wavy}, degree=3), 2)
    assert size(fine.mesh) == pytest.approx(1.05, rel=1e-5)


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (lambda: fd.UnitSquareMesh(2, 2), {"boundary": {7: sphere}}, "no facet has the id 7"),
        (lambda: fd.UnitSquareMesh(2, 2), {"boundary": sphere}, "finite points"),
        (lambda: fd.UnitDiskMesh(1), {"boundary": lambda p: 0.2 * sphere(p)}, "folds over"),
        (lambda: fd.UnitDiskMesh(0), {"degree": 0}, "degree must be"),
    ],
)
def test_a_wrong_shape_is_refused(make, options, message):
    with pytest.raises(InputError, match=message):
        AdaptiveMesh(make(), **options)


def test_cells_that_merely_lie_apart_are_refused():
    mesh = fd.UnitSquareMesh(3, 3)
    apart = fd.Function(fd.VectorFunctionSpace(mesh, "DG", 1)).interpolate(mesh.coordinates)
    apart += 0.01 * noise(apart.function_space())
    with pytest.raises(InputError, match="coordinates are discontinuous"):
        AdaptiveMesh(fd.Mesh(apart))
