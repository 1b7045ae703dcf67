"""Properties of the forest that hold whatever is marked."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import Delaunay

from adaptive_convection.mesh.domain import Domain
from adaptive_convection.mesh.domains.box import box
from adaptive_convection.mesh.domains.shell import shell
from adaptive_convection.mesh.forest.roots import boundary_facets, greedy_colours, plant


def unstructured(dimension):
    corners = np.indices([2] * dimension).reshape(dimension, -1).T
    points = np.vstack([corners, np.random.default_rng(1).uniform(0.2, 0.8, (6, dimension))])
    cells = Delaunay(points).simplices.astype(np.int64)
    cells = cells[abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]])) > 1e-12]
    return plant(points, cells, greedy_colours(cells), lambda facets: np.ones(len(facets), int))


ROOTS = [
    box([2.0, 1.0], [3, 2]).roots,
    box([1.0, 2.0, 1.0], [1, 2, 1]).roots,
    shell(2, [1, 2], [2, 12]).roots,
    shell(3, [1, 2], [1, 8]).roots,
    unstructured(2),
    unstructured(3),
]
roots_and_seeds = given(st.sampled_from(ROOTS), st.integers(0, 10**6))


def random_meshes(forest, seed, rounds=6):
    random = np.random.default_rng(seed)
    for _ in range(rounds):
        share = min(0.3, 20 / len(forest))
        forest = forest.adapted(
            random.choice(
                [-2, -1, 0, 1, 2], len(forest), p=[0.4, 0.3 - share, 0.3, *[share / 2] * 2]
            )
        )
        yield forest


def side_areas(forest):
    vertices, labels = boundary_facets(forest)
    edges = forest.points[vertices[:, 1:]] - forest.points[vertices[:, :1]]
    return np.bincount(labels, np.sqrt(np.linalg.det(edges @ edges.transpose(0, 2, 1))))


def assert_conforming(forest, roots):
    """Every facet has two cells, or one and a label; a hanging vertex would leave it with one."""
    facets = np.sort(forest.cells[:, forest.reference_facets].reshape(-1, forest.dimension), axis=1)
    _, inverse, counts = np.unique(facets, axis=0, return_inverse=True, return_counts=True)
    assert (counts[inverse.ravel()] == np.where(forest.labels.ravel() > 0, 1, 2)).all()
    assert forest.volumes.sum() == pytest.approx(roots.volumes.sum(), rel=1e-13)
    assert side_areas(forest) == pytest.approx(side_areas(roots), rel=1e-12)


@roots_and_seeds
def test_any_marks_leave_a_conforming_mesh_with_its_sides(roots, seed):
    for forest in random_meshes(roots, seed):
        assert_conforming(forest, roots)


@roots_and_seeds
def test_coarsening_undoes_refinement(roots, seed):
    *_, forest = random_meshes(roots, seed)
    while len(coarser := forest.coarsened(np.ones(len(forest), bool))) < len(forest):
        forest = coarser
    for name in ("keys", "cells", "labels", "points"):
        assert np.array_equal(getattr(forest, name), getattr(roots, name))


@roots_and_seeds
def test_marking_nothing_changes_nothing(roots, seed):
    *_, forest = random_meshes(roots, seed, 2)
    assert forest.adapted(np.zeros(len(forest), int)).same_mesh(forest)


@roots_and_seeds
def test_the_union_is_the_coarsest_common_refinement(roots, seed):
    (*_, first), (*_, second) = random_meshes(roots, seed, 3), random_meshes(roots, seed + 1, 3)
    union = first.union(second)
    assert_conforming(union, roots)
    assert np.array_equal(union.keys, np.union1d(first.keys, second.keys))


@roots_and_seeds
def test_the_keys_alone_rebuild_the_mesh(roots, seed):
    *_, forest = random_meshes(roots, seed)
    rebuilt = roots.regrown(forest.keys, roots.ranks)
    assert np.array_equal(rebuilt.cells, forest.cells)
    assert np.array_equal(rebuilt.points, forest.points)


@pytest.mark.parametrize("roots", ROOTS)
def test_deep_refinement_keeps_the_cells_in_shape(roots):
    forest = roots
    for _ in range(18):
        forest = forest.refined(np.arange(len(forest)) == 0)
    assert Domain(forest, {}).distortion <= 1.5 * Domain(roots, {}).distortion
