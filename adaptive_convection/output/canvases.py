"""Two ways to bring a section from all ranks to one picture. Neither grows with the mesh for ever."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm
from matplotlib.tri import Triangulation
from mpi4py import MPI

from ..runtime.arrays import Floats
from .sections import CrossSection

MOST_POLYGONS = 50_000  # that are drawn one by one
PIXELS = 640  # along the longer side, beyond that
SLIVER = 1e-4  # the height over the length of a triangle whose shading would leave specks
BATCH = 50_000  # pixels that are tested at once


def canvas_for(section: CrossSection, comm: MPI.Comm) -> "Outlines | Pixels":
    is_small = comm.allreduce(len(section.leaves)) <= MOST_POLYGONS
    return Outlines(section, comm) if is_small else Pixels(section, comm)


class _Canvas:
    """Making one and calling `collect` need all ranks. Any rank can then draw what was collected."""

    def __init__(self, section: CrossSection, comm: MPI.Comm) -> None:
        self._comm, points = comm, section.outlines.reshape(-1, 2)
        self.low = comm.allreduce(points.min(axis=0, initial=np.inf), np.minimum)
        self.high = comm.allreduce(points.max(axis=0, initial=-np.inf), np.maximum)


class Outlines(_Canvas):
    """The polygons themselves."""

    def __init__(self, section: CrossSection, comm: MPI.Comm) -> None:
        super().__init__(section, comm)
        self._outlines, self._points = self.collect(section.outlines), self.collect(section.points)
        self._pattern = section.triangles

    def collect(self, values: Floats) -> Floats:
        """Take values for each polygon of the section, or for each of its points."""
        return np.concatenate(self._comm.allgather(values))

    def draw(self, axes: Axes, values: Floats, **style: Any) -> Any:
        if values.ndim == 1:
            cells = PolyCollection(list(self._outlines), array=values, antialiased=False, **style)
            return axes.add_collection(cells)
        offsets = np.arange(len(values)) * values.shape[1]
        triangles = (offsets[:, None, None] + self._pattern).reshape(-1, 3)
        x, y = self._points.reshape(-1, 2).T
        first, second = np.diff((x + 1j * y)[triangles]).T
        is_sliver = abs((first.conj() * second).imag) <= SLIVER * (abs(first) + abs(second)) ** 2
        mesh = Triangulation(x, y, triangles, is_sliver)
        return axes.tripcolor(mesh, values.ravel(), shading="gouraud", **style)

    def draw_mesh(self, axes: Axes) -> None:
        width = float(np.clip(18 / len(self._outlines) ** 0.5, 0.08, 0.7))
        style: dict[str, Any] = {"facecolors": "none", "edgecolors": "0.15", "linewidths": width}
        axes.add_collection(PolyCollection(list(self._outlines), **style))


class Pixels(_Canvas):
    """An image, in which each rank colours the pixels whose centres lie in its own polygons."""

    def __init__(self, section: CrossSection, comm: MPI.Comm) -> None:
        super().__init__(section, comm)
        extent, self._pattern = self.high - self.low, section.triangles
        self._shape = np.ceil(PIXELS * extent / extent.max()).astype(np.int64)
        self._points = (section.points - self.low) / extent * self._shape - 0.5
        self._widths = self.collect(np.ptp(section.outlines, axis=1).max(axis=1))

    def collect(self, values: Floats) -> Floats:
        values = np.broadcast_to(values.T, self._points.T.shape[1:]).T
        image = np.full(self._shape[::-1], -np.inf, dtype=np.float32)
        for triangle in self._pattern:
            _paint(image, self._points[:, triangle], values[:, triangle])
        self._comm.Allreduce(MPI.IN_PLACE, image, MPI.MAX)
        image[np.isinf(image)] = np.nan
        return image

    def draw(self, axes: Axes, values: Floats, **style: Any) -> Any:
        (left, bottom), (right, top) = self.low, self.high
        return axes.imshow(values, origin="lower", extent=(left, right, bottom, top), **style)

    def draw_mesh(self, axes: Axes) -> None:
        """The edges would blacken the picture, so show the cells' widths, unless a field is there."""
        if not axes.images:
            picture = self.draw(axes, self._widths, cmap="cividis", norm=LogNorm())
            axes.figure.colorbar(picture, ax=axes, shrink=0.85, label="width of a cell")


def _paint(image: Floats, corners: Floats, values: Floats) -> None:
    """Interpolate in triangles, whose corners are given in units of pixels."""
    edges = corners[:, 1:] - corners[:, :1]
    low = np.ceil(corners.min(axis=1)).astype(np.int64)
    sizes = np.floor(corners.max(axis=1)).astype(np.int64) + 1 - low
    counts = sizes.prod(axis=1) * (abs(np.linalg.det(edges)) > 1e-12)
    ends = np.cumsum(counts)
    for start in range(0, counts.sum(), BATCH):
        trials = np.arange(start, min(start + BATCH, ends[-1]))
        rows = np.searchsorted(ends, trials, side="right")
        pixels = low[rows] + np.column_stack(np.divmod(ends[rows] - 1 - trials, sizes[rows, 1]))
        shares = np.einsum("pa,pab->pb", pixels - corners[rows, 0], np.linalg.inv(edges[rows]))
        shares = np.column_stack([1 - shares.sum(axis=1), shares])
        is_inside = shares.min(axis=1) > -1e-9
        image[*pixels[is_inside].T[::-1]] = np.vecdot(shares, values[rows])[is_inside]
