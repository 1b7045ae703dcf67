"""The extension point for the shape of a model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...runtime.arrays import Floats, Integers, Mask
from ...runtime.errors import InputError
from ...runtime.keys import attributes
from ...runtime.registry import Registry
from ..domain import Domain
from ..forest.roots import greedy_colours, plant


class Geometry:
    """The base class of shapes. Subclass it for a shape of your own.

    Give `mesh` and `sides`. For a curved shape, mesh a simple one and give `place` too: each new
    vertex then goes to its true place. That map should be smooth within each of your cells; a run
    stops if it folds one. Set `is_radial` if up is away from the origin, and not along the last axis.

    Example:
        >>> import adaptive_convection as ac
        >>> class Wedge(ac.Geometry):
        ...     def mesh(self):
        ...         return [(0, 1), (2, 0), (2, 1)], [(0, 1, 2)]
        ...
        ...     def sides(self, x, y):
        ...         return {"top": y == 1, "right": x == 2, "slab": (y < 1) & (x < 2)}
        >>> model = ac.Model(domain=Wedge(), time=ac.Time(end=1))
        >>> list(model.sides)
        ['top', 'right', 'slab']
    """

    is_radial = False

    def mesh(self) -> tuple[Any, Any]:
        """Return the vertices' coordinates, and the vertices of each triangle or tetrahedron."""
        raise NotImplementedError(f"{type(self).__name__} must define mesh()")

    def sides(self, *coordinates: Floats) -> Mapping[str, Mask]:
        """Given x, y and perhaps z of the middles of boundary facets, mark those of each side."""
        raise NotImplementedError(f"{type(self).__name__} must define sides()")

    def place(self, points: Floats) -> Floats:
        """Return where points of `mesh` truly lie. The last axis holds the coordinates."""
        return points

    def build(self, has_pressure: bool) -> Domain:
        """Return the checked domain. You need not override this."""
        from .soundness import warn_of_defects  # its parts of SciPy are slow to import

        is_mapped = type(self).place is not Geometry.place
        try:
            points, cells = _checked(*self.mesh())
            labels: dict[str, int] = {}
            roots = plant(
                points,
                cells,
                greedy_colours(cells),
                lambda facets: self._labels(points[facets].mean(axis=1), labels),
            )
            warn_of_defects(roots, labels, has_pressure)
        except (ValueError, NotImplementedError) as error:
            raise InputError(f"domain: {type(self).__name__}: {error}") from None
        return Domain(roots, labels, curve=self.place if is_mapped else None, radial=self.is_radial)

    def signature(self) -> dict[str, Any]:
        """Return what must not change when a run is resumed. You need not override this."""
        values = {"shape": type(self).__name__} | attributes(self)
        return {f"domain.{key}": value for key, value in values.items() if key != "file"}

    def _labels(self, middles: Floats, names: dict[str, int]) -> Integers:
        masks = {
            name: np.broadcast_to(mask, len(middles))
            for name, mask in self.sides(*middles.T).items()
        }
        counts = np.sum([np.zeros(len(middles)), *masks.values()], axis=0)
        if (counts != 1).any():
            wrong = np.flatnonzero(counts != 1)[0]
            raise ValueError(
                f"the boundary near {middles[wrong].round(6).tolist()} is on {counts[wrong]:.0f} "
                "sides, and must be on one"
            )
        for name, mask in masks.items():
            if not mask.any():
                raise ValueError(f"the side '{name}' has no facet")
            names[name] = len(names) + 1
        return 1 + np.argmax(list(masks.values()), axis=0)


GEOMETRIES = Registry(Geometry, "shape")


def _checked(vertices: Any, corners: Any) -> tuple[Floats, Integers]:
    points, cells = np.array(vertices, dtype=float), np.array(corners, dtype=np.int64)
    if points.ndim != 2 or points.shape[1] not in (2, 3) or not np.isfinite(points).all():
        raise ValueError("each vertex needs 2 or 3 finite coordinates")
    if cells.ndim != 2 or cells.shape[1] != points.shape[1] + 1:
        raise ValueError(f"each cell needs {points.shape[1] + 1} vertices")
    if cells.min() < 0 or cells.max() >= len(points):
        raise ValueError(f"vertices are numbered from 0 to {len(points) - 1}")
    return points, cells
