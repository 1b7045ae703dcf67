import numpy as np
import pytest
from firedrake import (
    Function,
    FunctionSpace,
    SpatialCoordinate,
    UnitSquareMesh,
    assemble,
    conditional,
    dx,
)

from estimators import Marking

SQUARES = np.array([64.0, 16, 9, 4, 4, 1, 1, 1])


def marked(marking, squares=SQUARES, levels=None):
    masks = marking.select(squares, levels, lambda refine, _: len(refine) + refine.sum())
    return [np.flatnonzero(mask).tolist() for mask in masks]


@pytest.mark.parametrize(
    ("marking", "expected"),
    [
        (Marking("dorfler", 0.5, 0.05), [[0], [5, 6, 7]]),
        (Marking("dorfler", 0.7), [[0, 1], []]),
        (Marking("error-fraction", 0.5, 0.35), [[0, 1], [3, 4, 5, 6, 7]]),
        (Marking("cell-fraction", 0.25, 0.4), [[0, 1], [5, 6, 7]]),
        (Marking("cell-fraction", 0.5), [[0, 1, 2, 3, 4], []]),  # a tie is not split
        (Marking("cell-fraction", 0.0, 0.0), [[], []]),
        (Marking("dorfler", 1.0, max_cells=12), [[0, 1, 2], []]),
    ],
)
def test_strategies(marking, expected):
    assert marked(marking) == expected


def test_cells_at_a_level_limit_do_not_use_up_the_share():
    levels = np.array([3, 1, 1, 1, 1, 0, 1, 1])
    assert marked(Marking("dorfler", 0.4, 0.05, max_level=3), levels=levels) == [[1], [6, 7]]


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="not negative"):
        marked(Marking(), -SQUARES)
    with pytest.raises(ValueError, match="unknown strategy 'doerfler'"):
        Marking("doerfler")
    with pytest.warns(UserWarning, match="refine has no effect"):
        Marking("equidistribute", refine=0.3)


@pytest.mark.wide
@pytest.mark.mpi
def test_marks_are_global():
    mesh = UnitSquareMesh(4, 4, quadrilateral=True)
    cells = Function(FunctionSpace(mesh, "DG", 0)).interpolate(SpatialCoordinate(mesh)[0])
    marks = Marking("cell-fraction", 0.25, 0.5).mark(cells)
    assert assemble(marks.refine * cells * dx) == pytest.approx(0.25 * 0.875)
    assert assemble(marks.coarsen * cells * dx) == pytest.approx(0.5 * 0.25)


@pytest.mark.wide
@pytest.mark.mpi
def test_equidistribution_on_a_mesh_without_a_history():
    """Two bisections divide a square by 64 at degree 2, so they even these values out."""
    mesh = UnitSquareMesh(4, 4)
    x, cells = SpatialCoordinate(mesh)[0], Function(FunctionSpace(mesh, "DG", 0))
    cells.interpolate(conditional(x < 0.25, 64, 1))
    marks = Marking("equidistribute", max_cells=8 * 4 + 24).mark(cells)
    assert assemble(abs(marks.refine - conditional(x < 0.25, 2, 0)) * dx + marks.coarsen * dx) == 0
    with pytest.warns(UserWarning, match="no level limit"):
        Marking(max_level=2).mark(cells)


def test_cells_at_the_level_limit_can_use_up_the_share():
    squares, levels = np.array([100.0, 4, 1, 1]), np.array([3, 1, 1, 1])
    found = [
        Marking("dorfler", max_level=3, rank_all=flag).select(squares, levels, len)[0]
        for flag in (False, True)
    ]
    assert np.flatnonzero(found[0]).tolist() == [1] and not found[1].any()
