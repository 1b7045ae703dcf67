"""One ParaView frame as polynomials on cells."""

from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..mesh.lattices import lattice
from ..mesh.patchwork import Patchwork
from ..runtime.arrays import Floats, Integers
from ..runtime.errors import InputError

BATCH = 100_000  # points
SAME_CELL = (
    1e-8  # cells that a point lies outside of by no more than this share of them both hold it
)


class Places(NamedTuple):
    """Points that have been found. One on a facet appears once for each cell that holds it."""

    points: Integers  # their numbers
    cells: Integers
    reference: Floats  # as (pair, 1, axis)


class Frame:
    """`arrays` have the values on each cell's lattice, as (cell, lattice point, component)."""

    def __init__(self, path: Path) -> None:
        from vtkmodules.util.numpy_support import vtk_to_numpy  # VTK is slow to import

        mesh = _read(path)
        cell = mesh.GetCell(0)
        self.dimension = dimension = cell.GetCellDimension()
        is_simplex = cell.GetNumberOfEdges() == dimension * (dimension + 1) // 2
        shape = np.zeros((dimension + 1 if is_simplex else 2**dimension, dimension))
        self.corners = lattice(shape, 1)[[0, *range(len(shape) - 1, 0, -1)]]
        nodes = np.reshape(cell.GetParametricCoords(), (-1, 3))[:, :dimension]
        order = np.lexsort(nodes.round(6).T[::-1])
        rows = vtk_to_numpy(mesh.GetCells().GetConnectivityArray()).reshape(-1, len(order))[
            :, order
        ]

        points = vtk_to_numpy(mesh.GetPoints().GetData()).astype(float)[rows, :dimension]
        self.positions = _simplest(Patchwork(self.corners, points))
        self._last: tuple[Floats, float, Places] | None = None
        data = mesh.GetPointData()
        self.arrays: dict[str, Floats] = {}
        for array in map(data.GetArray, range(data.GetNumberOfArrays())):
            values = vtk_to_numpy(array).astype(float).reshape(array.GetNumberOfTuples(), -1)
            self.arrays[array.GetName()] = values[rows, :dimension]

    @cached_property
    def bounds(self) -> Floats:
        """The least and the largest of each coordinate, as (axis, end)."""
        points = self.positions.values
        return np.column_stack([points.min(axis=(0, 1)), points.max(axis=(0, 1))])

    def field(self, name: str) -> Patchwork:
        return Patchwork(self.corners, self.arrays[name])

    def find(self, points: Floats, reach: float) -> Places:
        """Leave out the points that lie more than `reach` widths of a cell outside the mesh.

        The last answer is kept, since a picture asks for several fields at the same points.
        """
        if self._last and self._last[1] == reach and np.array_equal(self._last[0], points):
            return self._last[2]
        starts = range(0, max(len(points), 1), BATCH)
        parts = [self._found(points[start : start + BATCH], reach, start) for start in starts]
        places = Places(*map(np.concatenate, zip(*parts, strict=True)))
        self._last = points.copy(), reach, places
        return places

    def _found(self, points: Floats, reach: float, start: int) -> Places:
        usable = np.flatnonzero(np.isfinite(points).all(axis=1))
        which, cells, reference, outside = self.positions.find(points[usable])
        least = np.full(len(usable), np.inf)
        np.minimum.at(least, which, outside)
        is_best = outside <= np.minimum(least[which] + SAME_CELL, reach)
        return Places(start + usable[which[is_best]], cells[is_best], reference[is_best, None])


def _simplest(positions: Patchwork) -> Patchwork:
    """Hold straight cells by their corners, in which a point is found faster."""
    corners = positions.corners
    cells = np.arange(len(positions.values))
    straight = Patchwork(corners, positions.at(cells, lattice(corners, 1)[None]))
    gaps = straight.at(cells, lattice(corners, positions.degree)[None]) - positions.values
    return straight if abs(gaps).max() <= 1e-12 * abs(positions.values).max() else positions


def _read(path: Path) -> Any:
    from vtkmodules.vtkCommonCore import vtkObject
    from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader, vtkXMLUnstructuredGridReader

    kind = vtkXMLPUnstructuredGridReader if path.suffix == ".pvtu" else vtkXMLUnstructuredGridReader
    reader = kind()
    reader.SetFileName(str(path))
    pieces = sorted(path.parent.glob(f"{path.stem}_*.vtu")) if path.suffix == ".pvtu" else [path]
    is_whole = path.is_file() and all(map(_is_whole, pieces))
    was_shown = vtkObject.GetGlobalWarningDisplay()
    vtkObject.GlobalWarningDisplayOff()
    if is_whole:
        reader.Update()
    vtkObject.SetGlobalWarningDisplay(was_shown)
    if is_whole and path.suffix == ".pvtu":
        is_whole = reader.GetNumberOfPieces() == len(pieces)
    if not (is_whole and reader.GetOutput().GetNumberOfCells()):
        raise InputError(f"the frame {path} is missing or damaged")
    return reader.GetOutput()


def _is_whole(piece: Path) -> bool:
    """VTK reads a file that was cut short as far as it goes."""
    with piece.open("rb") as file:
        file.seek(max(piece.stat().st_size - 32, 0))
        return file.read().rstrip().endswith(b"</VTKFile>")
