import numpy as np
import pytest
from firedrake import Function, FunctionSpace, SpatialCoordinate, UnitSquareMesh, assemble, dx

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


@pytest.mark.mpi
def test_marks_are_global():
    mesh = UnitSquareMesh(4, 4, quadrilateral=True)
    cells = Function(FunctionSpace(mesh, "DG", 0)).interpolate(SpatialCoordinate(mesh)[0])
    marks = Marking("cell-fraction", 0.25, 0.5).mark(cells)
    assert assemble(marks.refine * cells * dx) == pytest.approx(0.25 * 0.875)
    assert assemble(marks.coarsen * cells * dx) == pytest.approx(0.5 * 0.25)
