"""The shapes of those standard problems that are no plain box."""

from collections.abc import Callable

import numpy as np

from ..mesh.domains.geometry import Geometry
from ..runtime.arrays import Floats, Integers, Mask


class LShape(Geometry):
    """The square from −1 to 1 without its lower right quarter."""

    def mesh(self) -> tuple[Floats, Integers]:
        lines = np.linspace(-1, 1, 9)
        return _squares(lines, lines, lambda x, y: (x < 0) | (y > 0))

    def sides(self, *coordinates: Floats) -> dict[str, Mask]:
        is_outer = np.max(np.abs(coordinates), axis=0) == 1
        return {"outer": is_outer, "inner": ~is_outer}


class SmithHutton(Geometry):
    """The rectangle from (−1, 0) to (1, 1), whose floor is half an inlet and half an outlet."""

    def mesh(self) -> tuple[Floats, Integers]:
        return _squares(np.linspace(-1, 1, 13), np.linspace(0, 1, 7), lambda x, y: y > 0)

    def sides(self, *coordinates: Floats) -> dict[str, Mask]:
        x, y = coordinates
        return {"inlet": (y == 0) & (x < 0), "outlet": (y == 0) & (x > 0), "walls": y > 0}


class Hemker(Geometry):
    """The rectangle from (−3, −3) to (9, 3) without the unit disc, which is meshed as a square."""

    def mesh(self) -> tuple[Floats, Integers]:
        return _squares(np.arange(-3.0, 10), np.arange(-3.0, 4), lambda x, y: np.hypot(x, y) > 1)

    def sides(self, *coordinates: Floats) -> dict[str, Mask]:
        x, y = coordinates
        is_disc = np.hypot(x, y) < 2
        return {"inlet": x == -3, "disc": is_disc, "rest": (x > -3) & ~is_disc}

    def place(self, points: Floats) -> Floats:
        size = abs(points).max(axis=-1, keepdims=True)
        roundness = np.clip(2 - size, 0, 1)
        length = np.linalg.norm(points, axis=-1, keepdims=True)
        return points * (1 + roundness * (size / length - 1))


def _squares(
    xs: Floats, ys: Floats, is_kept: Callable[[Floats, Floats], Mask]
) -> tuple[Floats, Integers]:
    """Return two triangles for each square of a grid whose middle is kept.

    In each quadrant the diagonals point away from the origin, so none crosses the lines y = ±x.
    """
    points = np.stack(np.meshgrid(xs, ys, indexing="ij"), axis=-1).reshape(-1, 2)
    first = np.arange(len(points)).reshape(len(xs), len(ys))[:-1, :-1].ravel()
    corners = np.add.outer(first, [0, len(ys), len(ys) + 1, 1])
    x, y = points[corners].mean(axis=1).T
    corners = np.where((x * y < 0)[:, None], np.roll(corners, 1, axis=1), corners)
    cells = corners[is_kept(x, y)][:, [0, 1, 2, 0, 2, 3]]
    used, numbers = np.unique(cells, return_inverse=True)
    return points[used], numbers.reshape(-1, 3)
