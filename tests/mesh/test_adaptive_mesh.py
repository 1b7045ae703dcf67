"""`AdaptiveMesh` on meshes and functions that plain Firedrake made."""

import gc
import weakref

import firedrake as fd
import numpy as np
import pytest
from firedrake import assemble, dS, ds, dx
from mpi4py import MPI

from adaptive_convection import AdaptiveMesh, InputError
from estimators import Marking, Marks
from support import MESHES, ROOT, slope


@pytest.fixture(params=["serial", pytest.param("parallel", marks=pytest.mark.mpi)])
def ranks():
    """Run a test in the serial suite, and again in the parallel one."""


def cellwise(mesh, values):
    """Return a DG0 function, from a number or a NumPy function of the cells' centres."""
    function = fd.Function(fd.FunctionSpace(mesh, "DG", 0))
    function.dat.data[:] = values(*centres(mesh).T) if callable(values) else values
    return function


def centres(mesh):
    coordinates = mesh.coordinates
    return coordinates.dat.data_ro_with_halos[coordinates.cell_node_map().values].mean(axis=1)


def all_centres(mesh):
    return sorted(map(tuple, np.concatenate(mesh.comm.allgather(centres(mesh))).round(12)))


def count(adaptive):
    return fd.FunctionSpace(adaptive.mesh, "DG", 0).dim()


def adapted(old, refine=0, coarsen=0):
    return old.adapt(Marks(cellwise(old.mesh, refine), cellwise(old.mesh, coarsen)))


def left(x, *_):
    return 2 * (x < 0.4)


def right(x, *_):
    return 2 * (x > 0.6)


def crooked(dimension, **options):
    mesh = fd.UnitSquareMesh(4, 3, **options) if dimension == 2 else fd.UnitCubeMesh(2, 2, 1)
    points = mesh.coordinates.dat.data
    points += 0.5 * points * (1 - points) * np.sin(7 * np.roll(points, 1, axis=1) + 1)
    return mesh


def noise(space):
    function = fd.Function(space, name="noise")
    for part in function.subfunctions:
        part.dat.data[:] = np.random.default_rng(space.comm.rank).random(part.dat.data.shape)
    return function


def distance(first, second):
    pairs = zip(first.subfunctions, second.subfunctions, strict=True)
    gap = max(abs(a.dat.data_ro - b.dat.data_ro).max(initial=0) for a, b in pairs)
    return first.comm.allreduce(gap, MPI.MAX)


def at(function, points):
    return np.array(fd.PointEvaluator(function.function_space().mesh(), points).evaluate(function))


def check_element(dimension, make_space):
    """Firedrake's point evaluation must see no change, and coarsening must undo refinement."""
    root = AdaptiveMesh(crooked(dimension))
    old = noise(make_space(root.mesh))
    fine = adapted(root, left)
    new = fine.transfer(old)
    assert (new.name(), new.ufl_element()) == ("noise", old.ufl_element())
    points = np.random.default_rng(1).random((40, dimension))
    assert at(new, points) == pytest.approx(at(old, points), abs=1e-9)
    back = fine.adapt(Marks(None, fine.levels))
    assert at(back.transfer(new), points) == pytest.approx(at(old, points), abs=1e-9)


@pytest.mark.wide
@pytest.mark.parametrize(
    ("dimension", "family", "degree", "variant"),
    [(2, "DG", 2, "integral"), (2, "CG", 3, None), (2, "RT", 2, None), (3, "N1curl", 1, None)],
)
def test_refinement_changes_no_function(ranks, dimension, family, degree, variant):
    check_element(dimension, lambda mesh: fd.FunctionSpace(mesh, family, degree, variant=variant))


@pytest.mark.verify
@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize(
    "make_space",
    [
        lambda mesh: fd.FunctionSpace(mesh, "DG", 0),
        lambda mesh: fd.FunctionSpace(mesh, "Discontinuous Taylor", 2),
        lambda mesh: fd.FunctionSpace(mesh, "Bernstein", 3),
        lambda mesh: fd.FunctionSpace(mesh, "CG", 4, variant="integral"),
        lambda mesh: fd.TensorFunctionSpace(mesh, "CG", 2, symmetry=True),
        lambda mesh: fd.FunctionSpace(mesh, "BDM", 2, variant="point"),
        lambda mesh: fd.VectorFunctionSpace(mesh, "RT", 1),
        lambda mesh: fd.FunctionSpace(mesh, "N2curl", 2),
    ],
)
def test_refinement_changes_no_function_of_any_element(dimension, make_space):
    check_element(dimension, make_space)


def shifted(dimension):
    """Return two meshes, of which each is the finer one somewhere."""
    old = adapted(AdaptiveMesh(crooked(dimension)), left)
    new = adapted(old, right, coarsen=9)
    assert new.union(old).mesh not in (old.mesh, new.mesh)
    return old, new


def test_a_dg_function_is_projected(ranks):
    old, new = shifted(2)
    field, test = (noise(fd.FunctionSpace(each.mesh, "DG", 2)) for each in (old, new))
    union, moved = new.union(old), new.transfer(field)
    product = assemble(union.from_old(field) * union.from_new(test) * dx)
    assert assemble(moved * test * dx) == pytest.approx(product, rel=1e-13)
    assert assemble(moved * dx) == pytest.approx(assemble(field * dx), rel=1e-13)


def test_a_cg_function_is_interpolated(ranks):
    old, new = shifted(2)
    field = noise(fd.FunctionSpace(old.mesh, "CG", 2))
    fd.DirichletBC(field.function_space(), 7, "on_boundary").apply(field)
    moved = new.transfer(field)
    assert distance(moved, fd.Function(moved.function_space()).interpolate(field)) < 1e-12
    assert assemble((moved - 7) ** 2 * ds) < 1e-25


@pytest.mark.parametrize(
    ("dimension", "family", "degree", "derivative"),
    [
        (2, "RT", 2, fd.div),
        pytest.param(3, "BDM", 2, fd.div, marks=pytest.mark.verify),
        pytest.param(2, "N1curl", 2, fd.curl, marks=pytest.mark.verify),
    ],
)
def test_the_derivative_of_a_vector_field_is_projected(
    ranks, dimension, family, degree, derivative
):
    old, new = shifted(dimension)
    field = noise(fd.FunctionSpace(old.mesh, family, degree))
    before, after = (
        fd.Function(fd.FunctionSpace(f.function_space().mesh(), "DG", 1)).interpolate(derivative(f))
        for f in (field, new.transfer(field))
    )
    assert distance(new.transfer(before), after) < 1e-8


def test_mixed_functions_move_whole_and_in_parts(ranks):
    old = AdaptiveMesh(crooked(2))
    velocity = fd.VectorFunctionSpace(old.mesh, "CG", 2)
    stress = fd.TensorFunctionSpace(old.mesh, "DG", 1)
    state = noise(velocity * stress * fd.FunctionSpace(old.mesh, "R", 0))
    state.sub(2).assign(3.5)
    state.sub(0).rename("velocity")
    new = adapted(old, left)
    moved = new.transfer(state)
    assert (moved.name(), moved.sub(0).name(), float(moved.sub(2))) == ("noise", "velocity", 3.5)
    for index in range(3):
        assert distance(new.transfer(state.sub(index)), moved.sub(index)) == 0
    assert distance(new.transfer(state.sub(0).sub(1)), moved.sub(0).sub(1)) < 1e-14
    assert fd.norm(moved.sub(0)) == pytest.approx(fd.norm(state.sub(0)), rel=1e-13)


def test_ids_of_sides_interior_facets_and_cells_are_kept(ranks):
    mesh = fd.UnitSquareMesh(4, 4)
    x, y = fd.SpatialCoordinate(mesh)
    facets = fd.FunctionSpace(mesh, "HDiv Trace", 0)
    middle, low = (
        fd.Function(facets).interpolate(fd.conditional(abs(s) < 1e-9, 1, 0)) for s in (x - 0.5, y)
    )
    parts = [cellwise(mesh, lambda x, y: x < 0.25), cellwise(mesh, lambda x, y: y < 0.5)]
    mesh.coordinates.dat.data[:] = mesh.coordinates.dat.data_ro * [3e6, 1e6] + 6e6
    assert mesh.coordinates.dat.data_ro_with_halos.min() == 6e6  # the new mesh cannot fill its halo
    mesh = fd.RelabeledMesh(mesh, [middle, low, *parts], [0, 10**9, 0, 7])
    fine = adapted(AdaptiveMesh(mesh), 3)
    new = adapted(fine, lambda x, y: x > 8e6, coarsen=1)
    one = cellwise(new.mesh, 1)
    lengths = [assemble(one * ds(side)) for side in (1, 3, 10**9)]
    assert lengths == pytest.approx([1e6, 3e6, 3e6])
    assert assemble(one("+") * dS(0)) == pytest.approx(1e6)
    assert [assemble(one * dx(part)) for part in (0, 7)] == pytest.approx([0.75e12, 1.5e12])


@pytest.mark.parametrize("name", ["square-4.1-text.msh", "cube.msh"])
def test_coarsening_returns_to_an_unstructured_mesh(ranks, name):
    root = adaptive = AdaptiveMesh(fd.Mesh(str(MESHES / name)))
    for turn in range(4):
        adaptive = adapted(
            adaptive, lambda x, y, *_, turn=turn: np.sin(99 * x + 70 * y + turn) > 0.8
        )
    before, after = (assemble(cellwise(each.mesh, 1) * ds) for each in (root, adaptive))
    assert after == pytest.approx(before)  # a hanging vertex would add to the boundary
    assert np.ptp(root.mesh.comm.allgather(len(centres(adaptive.mesh)))) <= 1
    assert all_centres(adapted(adaptive, coarsen=1e9).mesh) == all_centres(root.mesh)


@pytest.mark.parametrize(
    "make", [lambda: fd.UnitSquareMesh(3, 3), lambda: fd.UnitCubeMesh(2, 2, 2)]
)
def test_marks_count_bisections_and_refinement_wins(ranks, make):
    root = AdaptiveMesh(make())
    fine = adapted(root, 3, coarsen=1)
    assert count(fine) == 8 * count(root)
    assert (fine.levels.dat.data_ro == 3).all()
    assert count(adapted(fine, coarsen=2)) == 2 * count(root)
    same, field = adapted(fine), noise(fd.FunctionSpace(fine.mesh, "CG", 2))
    assert same.mesh is fine.mesh is same.union(fine).mesh
    assert same.transfer(field) is not field
    assert distance(same.transfer(field), field) == 0


@pytest.mark.mpi
@pytest.mark.parametrize("overlap", [("NONE", 0), ("VERTEX", 2)])
def test_the_mesh_does_not_depend_on_the_partition(overlap):
    overlap = fd.DistributedMeshOverlapType[overlap[0]], overlap[1]
    spread = {"overlap_type": overlap, "partitioner_type": "simple"}
    results = []
    for options in ({"comm": MPI.COMM_SELF, "reorder": False}, {"distribution_parameters": spread}):
        old = AdaptiveMesh(crooked(2, **options))
        new = adapted(old, left)
        x, y = fd.SpatialCoordinate(old.mesh)
        field = fd.Function(fd.FunctionSpace(old.mesh, "CG", 2)).interpolate(x * y)
        assert assemble(new.transfer(field) * dx) == pytest.approx(0.25)
        results.append(all_centres(new.mesh))
    assert results[0] == results[1]


@pytest.mark.mpi
def test_a_rank_may_own_no_cell_of_the_first_mesh():
    from firedrake.mesh import plex_from_cell_list

    points = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])
    old = AdaptiveMesh(fd.Mesh(plex_from_cell_list(2, [[0, 1, 2]], points, MPI.COMM_WORLD)))
    spaces = [fd.FunctionSpace(old.mesh, family, 2) for family in ("DG", "CG", "RT")]
    field = noise(fd.MixedFunctionSpace(spaces))
    fine = adapted(old, 3)
    assert count(fine) == 8
    assert fd.norm(fine.transfer(field)) == pytest.approx(fd.norm(field))
    assert count(adapted(fine, coarsen=3)) == 1


@pytest.mark.wide
def test_old_meshes_are_freed(ranks):
    adaptive = AdaptiveMesh(fd.UnitSquareMesh(2, 2))
    field, meshes = noise(fd.FunctionSpace(adaptive.mesh, "CG", 2)), []
    for _ in range(4):
        meshes.append(weakref.ref(adaptive.mesh))
        adaptive = adapted(adaptive, 1)
        field = adaptive.transfer(field)
    gc.collect()
    assert [mesh() is None for mesh in meshes] == [True, True, True, False]


def scaled(factor):
    mesh = fd.UnitSquareMesh(2, 2)
    mesh.coordinates.dat.data[:, 0] *= factor
    return mesh


@pytest.mark.parametrize(
    ("word", "make"),
    [
        ("quadrilateral", lambda: fd.UnitSquareMesh(2, 2, quadrilateral=True)),
        ("interval", lambda: fd.UnitIntervalMesh(4)),
        ("extruded", lambda: fd.ExtrudedMesh(fd.UnitSquareMesh(2, 2), 2)),
        ("manifold", lambda: fd.UnitIcosahedralSphereMesh(0)),
        ("flat cell", lambda: scaled(0)),
        ("not finite", lambda: scaled(np.nan)),
    ],
)
def test_other_meshes_are_refused(ranks, word, make):
    with pytest.raises(InputError, match=word):
        AdaptiveMesh(make())


def test_wrong_marks_are_refused_on_all_ranks(ranks):
    old = AdaptiveMesh(fd.UnitSquareMesh(2, 2))
    for value, words in [(np.nan, "finite"), (0.5, "whole"), (-1, "negative"), (1e9, "more than")]:
        with pytest.raises(InputError, match=words):
            adapted(old, value if old.mesh.comm.rank == 0 else 0)
    with pytest.raises(InputError, match="another mesh"):
        old.adapt(Marks(None, cellwise(fd.UnitSquareMesh(2, 2), 1)))
    with pytest.raises(InputError, match="DG0"):
        old.adapt(Marks(fd.Function(fd.FunctionSpace(old.mesh, "DG", 1)), None))
    with pytest.raises(TypeError, match="Marks"):
        old.adapt(old.levels)


def test_the_deepest_level_gives_a_warning():
    adaptive = AdaptiveMesh(fd.UnitSquareMesh(1, 1, diagonal="right"))
    with pytest.warns(UserWarning, match="level 38"):
        for _ in range(8):
            adaptive = adapted(adaptive, lambda x, y: 5 * (x + y == (x + y).min()))
    assert adaptive.levels.dat.data_ro.max() == 38


def test_wrong_functions_are_refused(ranks):
    old = AdaptiveMesh(fd.UnitSquareMesh(2, 2))
    new, linear = adapted(old, 1), fd.FunctionSpace(old.mesh, "CG", 1)
    bubble = fd.FiniteElement("Bubble", "triangle", 3)
    for words, space in {
        "new mesh already": fd.FunctionSpace(new.mesh, "CG", 1),
        "another mesh": fd.FunctionSpace(fd.UnitSquareMesh(2, 2), "CG", 1),
        "Crouzeix-Raviart": linear * fd.FunctionSpace(old.mesh, "CR", 1),
        "Enriched": fd.VectorFunctionSpace(old.mesh, linear.ufl_element() + bubble),
        "alfeld": fd.FunctionSpace(old.mesh, "DG", 1, variant="alfeld"),
        "Restricted": fd.RestrictedFunctionSpace(linear, [1]),
    }.items():
        with pytest.raises(InputError, match=words):
            new.transfer(fd.Function(space))
    with pytest.raises(TypeError, match="Cofunction"):
        new.transfer(fd.Cofunction(linear.dual()))
    with pytest.raises(InputError, match="no previous mesh"):
        old.transfer(old.levels)
    with pytest.raises(InputError, match="same call"):
        new.union(AdaptiveMesh(old.mesh))
    new.mesh.coordinates.dat.data[:] *= 2 if new.mesh.comm.rank == 0 else 1
    for call in (lambda: new.transfer(old.levels), lambda: adapted(new)):
        with pytest.raises(InputError, match="coordinates have changed"):
            call()


@pytest.mark.verify
def test_a_corner_singularity_converges_at_the_optimal_rate(figure):
    """The energy error of quadratics falls as N^(−2/3) in 3D; on uniform meshes, as N^(−1/3)."""
    adaptive, sizes, errors = AdaptiveMesh(fd.UnitCubeMesh(2, 2, 2)), [], []
    while not sizes or sizes[-1] < 8000:
        mesh = adaptive.mesh
        x, space = fd.SpatialCoordinate(mesh), fd.FunctionSpace(mesh, "CG", 2)
        exact, u, v = fd.dot(x, x) ** 0.25, fd.Function(space), fd.TestFunction(space)
        residual = fd.dot(fd.grad(u - exact), fd.grad(v)) * dx(degree=6)
        fd.solve(residual == 0, u, fd.DirichletBC(space, exact, (2, 4, 6)))
        cells = cellwise(mesh, 0)
        square = fd.dot(fd.grad(u - exact), fd.grad(u - exact))
        cells.dat.data[:] = assemble(
            square * fd.TestFunction(cells.function_space()) * dx(degree=6)
        ).dat.data_ro
        sizes.append(space.dim())
        errors.append(cells.dat.data_ro.sum() ** 0.5)
        adaptive = adaptive.adapt(Marking("dorfler", 0.7).mark(cells))
    rate = slope(sizes[-6:], errors[-6:])
    figure(f"rate {rate:.2f}")
    assert 0.6 < rate < 0.85


@pytest.mark.wide
@pytest.mark.parametrize(
    ("dimension", "strategy"), [(2, "equidistribute"), (3, "equidistribute"), (2, "dorfler")]
)
def test_marking_knows_the_levels_and_keeps_to_its_budget(ranks, dimension, strategy):
    """A peak moves across the box. Its squares fall with the cells' volume as those of quadratics do."""
    shares = {"refine": 0.9, "coarsen": 0.01} if strategy == "dorfler" else {}
    marking = Marking(strategy, max_cells=500, max_level=8, **shares)
    adaptive, sizes = AdaptiveMesh(crooked(dimension)), []
    for place in [0.2] * 9 + [0.8] * 9:
        squares = cellwise(adaptive.mesh, lambda x, *_, at=place: np.exp(-150 * (x - at) ** 2))
        squares.dat.data[:] *= 2 ** (-(1 + 4 / dimension) * adaptive.levels.dat.data_ro)
        adaptive = adaptive.adapt(marking.mark(squares))
        sizes.append(count(adaptive))
    assert max(sizes) <= 500 and sizes[-1] > 400
    places = np.array(all_centres(adaptive.mesh))[:, 0]
    assert (places > 0.6).sum() > 5 * (places < 0.4).sum()
    assert adaptive.levels.dat.data_ro.max() <= 8


def test_equidistribution_meets_a_tolerance_with_the_fewest_cells():
    """With ζ_K² = |K|³, ζ is 1/N on N equal cells."""
    adaptive = AdaptiveMesh(fd.UnitSquareMesh(2, 2))
    for tolerance, cells in [(1 / 100, 128), (1 / 20, 32)]:
        for _ in range(3):
            squares = cellwise(adaptive.mesh, (2**-adaptive.levels.dat.data_ro / 8) ** 3)
            adaptive = adaptive.adapt(Marking("equidistribute", tolerance=tolerance).mark(squares))
        assert count(adaptive) == cells


def test_the_manuals_example():
    names = {}
    page = (ROOT / "docs" / "adaptive-mesh.md").read_text()
    exec(page.split("```python")[1].partition("```")[0], names)
    assert 80 < count(names["new"]) <= 100
